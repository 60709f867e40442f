"""The step "beamformer": phase coherence at the sources, and its decoding across subjects."""

from collections.abc import Sequence
from functools import reduce
from pathlib import Path

import numpy as np

from rtmon.analysis.sources.decoding.course import MIN_SUBJECTS, Decoding, decode_cohort
from rtmon.analysis.sources.figures import decoding_courses, role_courses, source_maps
from rtmon.analysis.sources.head.cortex import template_cortex
from rtmon.analysis.sources.head.space import SourceSpace
from rtmon.analysis.sources.inverse.coherence import source_coherence
from rtmon.analysis.sources.inverse.eloreta import effect
from rtmon.analysis.sources.steps import common
from rtmon.analysis.sources.trials import SourceTrials, Span, window_mean
from rtmon.analysis.step import Cohort, Member, Outcome, Subject, require
from rtmon.analysis.timefrequency import BANDS, upper_limit
from rtmon.arrays import Floats
from rtmon.erp.significance import ALPHA
from rtmon.report import wording
from rtmon.report.page import Block, Callout, Heading, Table
from rtmon.storage.table_writer import write_table

_DECODING_DRAWS = 2  # times the options' permutations: by default 2000, as in Jensen et al. (2019)
_PATTERNS_SHOWN = 4
_RUN_COLUMNS = ("band", "start", "end", "peak", "auc", "p", "p_corrected", "region")

ByBand = dict[str, dict[str, Floats]]  # (sources, times) by band and role


def run(subject: Subject) -> Outcome:
    head, epochs = common.localised(subject).head, subject.trials.broadband()
    trials = SourceTrials.from_epochs(epochs, head)
    ceiling = min(
        epochs.info["lowpass"], 0.45 * trials.rate, upper_limit(trials.data, trials.times)
    )
    bands = [name for name, (_, high) in BANDS.items() if high <= ceiling]
    require(bands, f"The recording holds nothing above {ceiling:.0f} Hz.")
    span = (subject.trials.times[0], subject.trials.times[-1])
    shown: ByBand = {}
    for band in bands:
        coherence, times = source_coherence(trials, BANDS[band], span)
        for role, values in coherence.items():
            common.write_estimate(
                subject.folder, f"beamformer-{band}-{role}", head.cortex, values, times
            )
        shown[band] = coherence
    blocks = _coherence_blocks(head.cortex, shown, times, subject.trials.span)
    if missing := [name for name in BANDS if name not in bands]:
        blocks.append(f"Left out, as the recording ends at {ceiling:.0f} Hz: {', '.join(missing)}.")
    return Outcome(
        blocks,
        "For each band, an LCMV beamformer (all trials, 5% loading, maximum-power orientation, "
        "neural activity index) was applied to Hilbert-transformed trials, and inter-trial phase "
        f"coherence was taken at every source over {trials.count} trials of each condition, in "
        "steps of 10 ms.",
        {"has_controls": "control" in trials.chosen, "bands": bands},
    )


def combine(cohort: Cohort) -> Outcome:
    members, notes = common.comparable(cohort)
    roles = ("target", "control") if members[0].summary["has_controls"] else ("target",)
    bands = [band for band in BANDS if all(band in m.summary["bands"] for m in members)]
    decodable = len(roles) == 2 and len(members) >= MIN_SUBJECTS and cohort.paradigm.epoch.tmin < 0
    cortex, draws = template_cortex(), _DECODING_DRAWS * cohort.options.permutations
    means: ByBand = {}
    decodings = {}
    for band in bands:
        maps, times = _read(members, band, roles)
        means[band] = dict(zip(roles, common.mean_of_known(maps), strict=True))
        if decodable:
            # Sources 12 mm apart already oversample what EEG resolves, and take a quarter the time.
            features = cortex.counterparts(template_cortex(3))
            onset, seed = cohort.contrast.onset, cohort.options.seed
            decodings[band] = decode_cohort(
                maps, times, onset, features=features, draws=draws, seed=seed
            )
    blocks = [*notes, *_coherence_blocks(cortex, means, times, cohort.contrast.span)]
    if not decodable:
        blocks.append(
            f"Decoding across subjects was left out. It needs {MIN_SUBJECTS} subjects with "
            "targets, controls and a baseline."
        )
        return Outcome(blocks, summary={"bands": bands})
    rows = _write_decodings(cohort.folder, decodings, times)
    return Outcome(
        [*blocks, *_decoding_blocks(decodings, times)],
        "Conditions were decoded across subjects from phase coherence at 1284 sources (z-scores, "
        "Lasso selection with 4 folds, logistic regression with C = 1, 5 folds of subjects). "
        f"Scores over 1.5 SD above the baseline were tested with up to {draws} swaps of labels "
        "within subjects, and runs of 10 ms or more were corrected for all times with up to 200.",
        {
            "bands": bands,
            "runs": [dict(zip(_RUN_COLUMNS, row, strict=True)) for row in rows],
            "not_testable": _not_testable(decodings),
        },
        finding=f"{_verdict(decodings)}.",
    )


def _read(members: Sequence[Member], band: str, roles: Sequence[str]) -> tuple[Floats, Floats]:
    """(subjects, roles, 5124, times) at the times that all have."""
    stored = [
        common.read_on_template(member, f"beamformer-{band}-{role}")
        for member in members
        for role in roles
    ]
    times = reduce(np.intersect1d, (own for _, own in stored))
    maps = np.array([values[:, np.isin(own, times)] for values, own in stored])
    return maps.reshape(len(members), len(roles), -1, len(times)), times


def _coherence_blocks(cortex: SourceSpace, bands: ByBand, times: Floats, span: Span) -> list[Block]:
    panels = {
        band: {role: np.nanmean(values, axis=0) for role, values in roles.items()}
        for band, roles in bands.items()
    }
    paired = all("control" in roles for roles in bands.values())
    maps = {}
    for band, roles in bands.items():
        level = 0 if paired else roles["target"].mean(axis=1)
        title = f"{band}\n{BANDS[band][0]:g} to {BANDS[band][1]:g} Hz"
        maps[title] = cortex, window_mean(effect(roles), times, span) - level
    what = "Target minus control" if paired else "The target minus its mean over the epoch"
    caption = f"Phase coherence, averaged over the {cortex.kind}. Noise gives about 0.9/√trials."
    return [
        role_courses(panels, times, span, "Coherence", caption),
        source_maps(
            maps, "Coherence", f"{what}, from {wording.milliseconds(span)}. This is no test.", 0.15
        ),
    ]


def _write_decodings(
    folder: Path, decodings: dict[str, Decoding], times: Floats
) -> list[tuple[object, ...]]:
    cortex = template_cortex()
    rows: list[tuple[object, ...]] = []
    for band, decoding in decodings.items():
        for found in decoding.runs:
            region = cortex.region_name(cortex.peak(found.pattern))
            when, scores = (found.start, found.end, found.peak), (found.auc, found.p)
            rows.append((band, *when, *scores, found.p_corrected, region))
            name = f"beamformer-pattern-{band}-{1000 * found.peak:.0f}ms"
            common.write_estimate(folder, name, cortex, found.pattern)
    write_table(folder / "beamformer-clusters.tsv", _RUN_COLUMNS, rows)
    scores_by_time = (
        (band, *row, decoding.threshold)
        for band, decoding in decodings.items()
        for row in zip(times, decoding.auc, decoding.p, strict=True)
    )
    columns = ("band", "time", "auc", "p", "threshold")
    write_table(folder / "beamformer-decoding.tsv", columns, scores_by_time)
    return rows


def _not_testable(decodings: dict[str, Decoding]) -> list[str]:
    return [band for band, decoding in decodings.items() if not decoding.testable]


def _verdict(decodings: dict[str, Decoding]) -> str:
    passed = [
        band
        for band, decoding in decodings.items()
        if any(found.p_corrected <= ALPHA for found in decoding.runs)
    ]
    untested = _not_testable(decodings)
    outcomes = {
        "passes chance": passed,
        "does not pass chance": [band for band in decodings if band not in passed + untested],
        "is not testable": untested,
    }
    parts = [f"{words} in {', '.join(bands)}" for words, bands in outcomes.items() if bands]
    return f"Decoding across subjects {'; it '.join(parts)}"


def _decoding_blocks(decodings: dict[str, Decoding], times: Floats) -> list[Block]:
    runs = [(band, found) for band, decoding in decodings.items() for found in decoding.runs]
    runs.sort(key=lambda pair: pair[1].p_corrected)
    passed, untested = runs and runs[0][1].p_corrected <= ALPHA, _not_testable(decodings)
    reasons = [
        f" In {band}, the baseline's scores set the threshold at an AUC of "
        f"{decodings[band].threshold:.2f}, which no score can exceed; more subjects steady them."
        for band in untested
    ]
    blocks: list[Block] = [
        Heading("Decoding across subjects"),
        Callout(
            _verdict(decodings),
            "Each band is corrected for its own times, and not for the other bands."
            + "".join(reasons),
            "good" if passed else "unsure" if untested else "neutral",
        ),
        decoding_courses(decodings, times),
        Table(
            ("Band", "After the stimulus", "Peak AUC", "p", "Corrected p"),
            [
                (
                    band,
                    wording.milliseconds((found.start, found.end)),
                    f"{found.auc:.2f}",
                    *map(wording.p_value, (found.p, found.p_corrected)),
                )
                for band, found in runs
            ],
        ),
    ]
    if runs:
        patterns = {
            f"{band}\n{1000 * found.peak:.0f} ms": (template_cortex(), found.pattern)
            for band, found in runs[:_PATTERNS_SHOWN]
        }
        caption = "Patterns of the first runs in the table. Red: more coherence for the target."
        blocks.append(source_maps(patterns, "Coherence", caption))
    return blocks
