"""The step "dics": the sources of the time-frequency windows, beside eLORETA's."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtmon.analysis.sources.figures import source_maps
from rtmon.analysis.sources.head.cortex import template_cortex
from rtmon.analysis.sources.head.files import FORWARD_FILE
from rtmon.analysis.sources.head.model import forward_head
from rtmon.analysis.sources.head.space import SourceSpace
from rtmon.analysis.sources.inverse.dics import dics
from rtmon.analysis.sources.steps import common
from rtmon.analysis.sources.trials import SourceTrials, Span, samples, window_mean
from rtmon.analysis.sources.truth.scores import overlap
from rtmon.analysis.step import Cohort, Member, Outcome, Subject, UnsuitableError, require
from rtmon.analysis.timefrequency import Window, distinct
from rtmon.arrays import Floats, Ints
from rtmon.paradigm import Paradigm
from rtmon.report import wording
from rtmon.report.page import Block, Table
from rtmon.storage.table_writer import write_table

_MOST_WINDOWS = 4
_MARGIN_S = 0.3  # beyond the epoch, for the longest wavelet
_WIDEST_SHARE = 0.15  # of the cortex above half the peak; one simulated patch gives up to 0.11
_NOTHING_TO_PLACE = (
    "No change in power is established, so none is placed. The maps may show only noise."
)
_METHODS = (
    "In up to four time-frequency windows, DICS (real Morlet cross-spectra, 50% loading, one "
    "filter for all trials) gave the difference in source power, divided by baseline power. Its "
    "overlap with eLORETA is Dice's coefficient of the strongest 5% of sources."
)


class _Row(NamedTuple):
    tmin: float
    tmax: float
    fmin: float
    fmax: float
    dics_peak: str
    eloreta_peak: str
    distance_mm: float
    overlap: float
    condition: str
    change: float  # at the peak, as a share of the baseline's power
    p: float | None  # of the window, at the scalp
    extent: float  # the share of the cortex that changes by over half the peak


def run(subject: Subject) -> Outcome:
    found, paradigm = common.localised(subject), subject.trials.paradigm
    windows, baseline = _windows(subject.earlier.get("morlet")), _baseline(paradigm)
    trials = SourceTrials.from_epochs(subject.trials.broadband(), found.head)
    kept = samples(trials.times, (paradigm.epoch.tmin - _MARGIN_S, paradigm.epoch.tmax + _MARGIN_S))
    # Mean power does not grow as trials get fewer, so no trial need be left out.
    members = subject.trials.members
    every: dict[str, Ints] = {role: np.flatnonzero(members[role]) for role in members}
    trials = replace(trials, data=trials.data[..., kept], times=trials.times[kept], chosen=every)
    # A cohort has windows of its own, so it needs the trials again.
    common.write_arrays(
        subject.folder / "dics-trials.npz",
        data=trials.data.astype(np.float32),
        times=trials.times,
        channels=trials.head.channels,
        **trials.chosen,
    )
    pairs = [
        (dics(trials, band, span, baseline), window_mean(found.current, found.times, span))
        for band, span in map(_box, windows)
    ]
    paired = "control" in trials.chosen
    return _outcome(subject.folder, found.head.cortex, windows, np.array(pairs), paired)


def combine(cohort: Cohort) -> Outcome:
    members, notes = common.comparable(cohort)
    windows = _windows(cohort.earlier.get("morlet"))
    pairs = np.array([_on_template(member, cohort, windows) for member in members])
    paired = members[0].summary["has_controls"]
    outcome = _outcome(
        cohort.folder, template_cortex(), windows, common.mean_of_known(pairs), paired
    )
    about = f"The mean of {len(members)} subjects, in the windows of their grand average."
    return replace(outcome, blocks=[about, *notes, *outcome.blocks])


def _windows(found: Sequence[Window] | None) -> Sequence[Window]:
    if not found:
        raise UnsuitableError('It needs the windows of the step "morlet", and there are none.')
    return distinct(found)[:_MOST_WINDOWS]


def _box(window: Window) -> tuple[tuple[float, float], Span]:
    return (window.fmin, window.fmax), (window.tmin, window.tmax)


def _baseline(paradigm: Paradigm) -> Span:
    baseline = paradigm.epoch.baseline_span or (paradigm.epoch.tmin, 0.0)
    require(baseline[0] < baseline[1], "It needs a baseline before the stimulus.")
    return baseline


def _on_template(member: Member, cohort: Cohort, windows: Sequence[Window]) -> Floats:
    """(windows, 2, 5124) of one member."""
    (stored,) = common.read_arrays([member], "dics-trials.npz")
    anatomy = cohort.options.for_recording(member.name).anatomy
    head = forward_head(member.folder / FORWARD_FILE, anatomy)
    chosen = {role: stored[role] for role in common.ROLES if role in stored}
    data, channels = stored["data"].astype(float), stored["channels"].tolist()
    trials = SourceTrials(head.pick(channels), data, stored["times"], chosen)
    current, times = common.read_on_template(member, common.CURRENT)
    pairs = []
    for band, span in map(_box, windows):
        power = dics(trials, band, span, _baseline(cohort.paradigm))
        pairs.append((common.on_template(head.cortex, power), window_mean(current, times, span)))
    return np.array(pairs)


def _outcome(
    folder: Path, cortex: SourceSpace, windows: Sequence[Window], pairs: Floats, paired: bool
) -> Outcome:
    """`pairs` are (windows, 2, sources)."""
    rows, power, current, places = [], {}, {}, []
    for number, (window, both) in enumerate(zip(windows, pairs, strict=True), 1):
        by_dics, by_eloreta = map(cortex.without_wall, both)
        common.write_estimate(folder, f"dics-{number}", cortex, by_dics)
        # A decrease at the scalp is placed by the deepest decrease, whatever else has risen.
        along = window.significant * window.direction * by_dics > 0
        peak = cortex.peak(by_dics * along if along.any() else by_dics)
        rows.append(_compare(cortex, window, peak, by_dics, by_eloreta))
        band = f"{window.fmin:.0f} to {window.fmax:.0f} Hz"
        span = wording.milliseconds((window.tmin, window.tmax))
        title = f"{number}: {band}\n{span}"
        # Each by its own peak, or a slow increase of 200% would hide a decrease of 30%.
        scaled = by_dics / (np.nanmax(np.abs(by_dics)) or 1.0)
        note = "" if window.significant else "\nmay be noise"
        power[title + note] = cortex, scaled
        current[title] = cortex, by_eloreta
        if window.significant:
            kind = "increase" if window.direction > 0 else "decrease"
            place = _place(cortex, window, peak, rows[-1])
            places.append(f"The {kind} at {band} from {span} {place}.")
    write_table(folder / "dics.tsv", _Row._fields, rows)

    what = "target minus control" if paired else "target minus baseline"
    blocks: list[Block] = [
        Table(
            ("Window", "p at the scalp", "DICS peak", "Change", "eLORETA peak", "Apart", "Overlap"),
            [
                (
                    title.replace("\n", ", "),
                    wording.p_value(row.p),
                    row.dics_peak,
                    f"{row.change:+.0%}",
                    row.eloreta_peak,
                    f"{row.distance_mm:.0f} mm",
                    f"{row.overlap:.2f}",
                )
                for title, row in zip(current, rows, strict=True)
            ],
            "The change is a share of the baseline's power. Overlap of the strongest 5% of "
            "sources: 1 where the maps agree, 0.05 by chance.",
        ),
        source_maps(
            power,
            "Share of the row's peak",
            f"DICS: power of the {what}, over the baseline's. The maps are no test, and a window "
            "that was picked from noise still has a peak.",
        ),
        source_maps(
            current,
            "Current (pA·m)",
            "eLORETA at the same times, over all frequencies. It sees only phase-locked activity.",
        ),
    ]
    summary = {"has_controls": paired, "windows": [row._asdict() for row in rows]}
    return Outcome(blocks, _METHODS, summary, finding=" ".join(places) or _NOTHING_TO_PLACE)


def _compare(
    cortex: SourceSpace, window: Window, peak: int, by_dics: Floats, by_eloreta: Floats
) -> _Row:
    peaks, change = [peak, cortex.peak(by_eloreta)], float(by_dics[peak])
    counted = cortex.regions >= 0 if cortex.has_regions else cortex.searched
    return _Row(
        *(window.tmin, window.tmax, window.fmin, window.fmax),
        cortex.region_name(peaks[0]),
        cortex.region_name(peaks[1]),
        1000 * float(np.linalg.norm(np.diff(cortex.positions[peaks], axis=0))),
        overlap(by_dics, by_eloreta),
        window.condition,
        change,
        window.p,
        float(np.mean(np.abs(by_dics[counted]) > abs(change) / 2)),
    )


def _place(cortex: SourceSpace, window: Window, peak: int, row: _Row) -> str:
    if row.change * window.direction <= 0:
        return "does not show at the sources"
    if row.extent > _WIDEST_SHARE:
        whole = "cortex" if cortex.has_regions else cortex.kind
        return f"has no one place: it spreads over {row.extent:.0%} of the {whole}"
    return f"peaks {cortex.place(peak)}"
