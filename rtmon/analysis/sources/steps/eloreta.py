"""The step "sources": eLORETA maps, regions and their tests."""

import numpy as np
from scipy import sparse

from rtmon.analysis.group import common_grid
from rtmon.analysis.sources import statistics
from rtmon.analysis.sources.head.choice import choose_head
from rtmon.analysis.sources.head.cortex import template_cortex
from rtmon.analysis.sources.head.files import FORWARD_FILE
from rtmon.analysis.sources.head.model import MIN_CHANNELS
from rtmon.analysis.sources.inverse.eloreta import (
    currents,
    effect,
    eloreta_kernel,
    region_kernel,
    z_scores,
)
from rtmon.analysis.sources.regions import REGIONS
from rtmon.analysis.sources.steps import common
from rtmon.analysis.sources.steps.findings import Findings
from rtmon.analysis.sources.trials import SourceTrials, component_windows, window_mean
from rtmon.analysis.step import Cohort, Outcome, Subject, require
from rtmon.analysis.trials import Trials
from rtmon.arrays import Floats
from rtmon.channels.mne_info import write_fif
from rtmon.report import wording
from rtmon.report.page import Block, Callout

_FEW_TRIALS = 20
_FEW_CHANNELS = 60
_NO_NEIGHBOURS = sparse.eye_array(len(REGIONS), format="csr")
_REDUCED = "Each of 68 Desikan-Killiany regions was reduced to its first principal component. "


def run(subject: Subject) -> Outcome:
    source, options = subject.trials, subject.options
    head = choose_head(options, source.epochs.info)
    lost = common.bad_channel_caution(source, head) if options.forward else ""
    measured = head.find(
        [name for name in source.channels.names if name not in source.interpolated]
    )
    if len(measured) >= MIN_CHANNELS:  # an interpolated channel adds nothing but its error
        head = head.pick(list(measured.values()))
    trials = SourceTrials.from_epochs(source.epochs, head)
    cortex = head.cortex
    kernel = cortex.without_wall(eloreta_kernel(trials))
    slow = trials.at_most(common.MAP_RATE_HZ)
    regions = region_kernel(slow, kernel)
    z, region_z = (z_scores(slow, rows, options.seed) for rows in (kernel, regions))
    current, paired = effect(currents(slow, kernel)), "control" in trials.chosen

    def test(rows: Floats, adjacency: sparse.csr_array) -> statistics.Inference:
        draws, seed = options.permutations, options.seed
        return statistics.patient_sources(slow, rows, source.span, adjacency, draws, seed)

    wave = np.interp(slow.times, source.times, _difference_wave(source))
    findings = Findings(
        cortex,
        slow.times,
        current,
        z,
        region_z,
        component_windows(wave, slow.times, source.span, source.contrast.sign),
        {"whole": test(kernel, cortex.adjacency)},
        # Regions are fitted to the average, so testing the target alone would be circular.
        test(regions, _NO_NEIGHBOURS) if paired else None,
    )
    findings.write(subject.folder)
    pooled = effect(currents(slow.pooled(), kernel))
    common.write_estimate(subject.folder, common.POOLED_CURRENT, cortex, pooled, slow.times)
    write_fif(subject.folder / FORWARD_FILE, trials.head.forward)
    common.write_arrays(
        subject.folder / "sources.npz",
        counterparts=cortex.counterparts(template_cortex()),
        times=slow.times,
        wave=wave,
        **region_z,
    )
    about = {
        "head": head.name,
        "limits": head.limits,
        "n_channels": len(measured),
        "n_trials": trials.count,
        "has_controls": paired,
        "grid": common.describe_grid(head),
    }
    cautions = _cautions(trials, len(measured), lost)
    shuffled = "relabelled" if paired else "sign-flipped"
    return Outcome(
        [Callout(f"Head model: {head.name}", head.limits), *cautions, *findings.blocks()],
        f"Sources were estimated with eLORETA (λ² = 1/9), using the {head.name}, "
        f"{about['n_channels']} measured channels and {trials.count} trials of each condition. "
        f"{cortex.methods} Responses were placed by the magnitude of the current, which was also "
        f"z-scored against 100 sign-flipped averages. {_REDUCED * cortex.has_regions}The whole "
        f"window was tested against {options.permutations} draws of {shuffled} trials, by the mass "
        "of clusters among the strongest 5% of sources and by the false discovery rate.",
        about | findings.summary(),
        value=common.Localised(trials, regions, current, slow.times),
        finding=findings.finding(),
    )


def combine(cohort: Cohort) -> Outcome:
    members, notes = common.comparable(cohort)
    stored = common.read_arrays(members, "sources.npz")
    roles = [role for role in common.ROLES if role in stored[0]]
    own_times = [own["times"] for own in stored]
    waves, times = common_grid([own["wave"] for own in stored], own_times)
    require(len(times) > 1, "The recordings' epochs have no time in common.")
    cortex, draws = template_cortex(), common.COHORT_DRAWS * cohort.options.permutations

    def read(name: str) -> Floats:
        maps = [cortex.without_wall(common.read_on_template(each, name)[0]) for each in members]
        return common_grid(maps, own_times)[0]

    z = {role: read(f"sources-{role}") for role in roles}
    region_z = {role: common_grid([own[role] for own in stored], own_times)[0] for role in roles}
    span = (max(cohort.contrast.span[0], times[0]), min(cohort.contrast.span[1], times[-1]))
    windows = component_windows(waves.mean(axis=0), times, span, cohort.contrast.sign)

    def test(values: Floats, name: str, adjacency: sparse.csr_array) -> statistics.Inference:
        means = window_mean(values, times, windows[name])
        return statistics.cohort_sources(means, adjacency, draws, cohort.options.seed)

    differences = effect(z)
    findings = Findings(
        cortex,
        times,
        common.mean_of_known(read(common.CURRENT)),
        {role: common.mean_of_known(values) for role, values in z.items()},
        {role: common.mean_of_known(values) for role, values in region_z.items()},
        windows,
        {name: test(differences, name, cortex.adjacency) for name in windows},
        test(effect(region_z), "whole", _NO_NEIGHBOURS) if "control" in roles else None,
    )
    findings.write(cohort.folder)
    heads = wording.listing(dict.fromkeys(member.summary["head"] for member in members), 3)
    limits = " ".join(dict.fromkeys(member.summary["limits"] for member in members))
    counts = [(member.summary["n_channels"], member.summary["n_trials"]) for member in members]
    fewest, most = np.min(counts, axis=0), np.max(counts, axis=0)
    notes.append(
        f"The mean of {len(members)} subjects, with {fewest[0]} to {most[0]} measured channels and "
        f"{fewest[1]} to {most[1]} trials a condition."
    )
    if any(member.summary.get("grid") for member in members):
        notes.append("Of a grid, only the sources in the named cortex count here.")
    return Outcome(
        [Callout(f"Head model: {heads}", limits), *notes, *findings.blocks()],
        f"The eLORETA currents and z-scores of {len(members)} subjects were brought onto 5124 "
        "template sources and averaged in windows set by the grand-average difference wave. "
        "Responses were placed by the mean current. In each window, z was tested "
        f"by paired t-tests, with {findings.tests['whole'].draws} sign flips for the mass of "
        "clusters among the strongest 5% of sources, and by the false discovery rate.",
        {"head": heads, "subjects": [member.name for member in members]} | findings.summary(),
        finding=findings.finding(),
    )


def _difference_wave(trials: Trials) -> Floats:
    """At the contrast's channels; where the cap has none, the global field power, signed."""
    difference = trials.microvolts[trials.is_target].mean(axis=0)
    if trials.counts[1]:
        difference = difference - trials.microvolts[~trials.is_target].mean(axis=0)
    if len(trials.region):
        return np.asarray(difference[trials.region].mean(axis=0))
    return np.asarray((trials.contrast.sign or 1) * difference.std(axis=0))


def _cautions(trials: SourceTrials, n_measured: int, lost: str) -> list[Block]:
    reasons = [lost] if lost else []
    if n_measured < MIN_CHANNELS:
        reasons.append(
            f"Only {n_measured} channels were measured and the rest interpolated, which is too few "
            "to trust where a source is placed."
        )
    elif n_measured < _FEW_CHANNELS:
        reasons.append(f"{n_measured} channels place a source less exactly than a dense cap.")
    if trials.count < _FEW_TRIALS:
        reasons.append(f"With {trials.count} trials a condition, maps are largely noise.")
    if "control" not in trials.chosen:
        reasons.append(
            "There are no controls, so every map shows the whole response to the target, sensory "
            "and motor parts included, against noise."
        )
    return [Callout("Read with care", " ".join(reasons), "unsure")] if reasons else []
