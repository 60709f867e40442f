"""The step that measures the component, and P1 and N1."""

from collections.abc import Mapping, Sequence
from typing import Any

import mne
import numpy as np
from scipy import stats

from rtmon.analysis.group import paired_test
from rtmon.analysis.measures import (
    N_BOOTSTRAPS,
    SENSORY,
    measure_component,
    measure_sensory,
    within,
)
from rtmon.analysis.record import paragraph
from rtmon.analysis.step import Cohort, Measure, Outcome, Step, Subject, require
from rtmon.analysis.steps.figures import Mean, mean_and_sem, waveforms
from rtmon.analysis.steps.stored import cohort_info, load_averages
from rtmon.analysis.trials import Trials, warn_of_reference
from rtmon.arrays import Floats
from rtmon.channels import Channels
from rtmon.channels.mne_info import VOLTS_PER_UV, write_fif
from rtmon.erp.measures import polarity
from rtmon.paradigm.sections import Contrast
from rtmon.report import maps, wording
from rtmon.report.methods import describe_contrast
from rtmon.report.page import Block, Table
from rtmon.report.plots import maps_over_time

_HEADER = ("", "Mean amplitude", "Peak amplitude", "Peak latency", "50% area latency")
_MARGIN_S = 0.02  # a peak's amplitude is the mean over this much on each side
_SAY = "Give --modality auditory or visual, or set stimuli.modality in the paradigm."


def run(subject: Subject) -> Outcome:
    trials, seed = subject.trials, subject.options.seed
    contrast, times = trials.contrast, trials.times
    sites = _sites(trials.channels, contrast)
    conditions = {role: trials.microvolts[member] for role, member in trials.members.items()}
    waves = {role: data[:, trials.region].mean(axis=1) for role, data in conditions.items()}
    means = {role: each[:, within(times, trials.span)].mean(axis=1) for role, each in waves.items()}
    sign = polarity(contrast.sign, _effect({role: each.mean() for role, each in means.items()}))
    found = {
        role: measure_component(w, times, trials.span, sign, seed=seed) for role, w in waves.items()
    }
    difference, p = None, None
    if len(waves) == 2:
        target, control = waves.values()
        found["difference"] = measure_component(target, times, trials.span, sign, control, seed)
        difference = _difference(target, control)
        if min(trials.counts) > 1 and all(np.ptp(each) > 1e-9 for each in means.values()):
            p = float(stats.ttest_ind(*means.values(), equal_var=False).pvalue)
    measures = [
        Measure(name, role, value, _unit(name), error)
        for role, estimates in found.items()
        for name, (value, error) in estimates.items()
    ]
    sensory, shown, how = _sensory(trials, seed)
    rows = [[role, *(_shown(m) for m in measures if m.condition == role)] for role in found]
    span = wording.milliseconds(trials.span)
    caption = f"Averages at {sites}, with pointwise 95% bands and the measuring window in grey."
    blocks = [
        waveforms(contrast, times, waves, difference, caption),
        Table(_HEADER, rows, f"Measured from {span}, ± the standardised measurement error."),
        *_maps(trials.channels, times, conditions, trials.span),
        *shown,
    ]
    role, estimates = list(found.items())[-1]
    amplitude = estimates["mean_amplitude"]
    what = "Target minus control" if role == "difference" else f"The {role}s alone"
    test = "" if p is None else f", {wording.p_statement(p)} (Welch's test over trials)"
    finding = f"{what}: {wording.with_error(*amplitude, 'µV', 2)} from {span} at {sites}{test}."
    summary = {"amplitude_uv": amplitude.value, "sme_uv": amplitude.error, "of": role, "p": p}
    recorded = trials.amplitude(as_recorded=True).value
    return Outcome(
        blocks,
        f'The contrast "{contrast.name}", {describe_contrast(trials.paradigm, contrast)}, was '
        f"measured from {span} at {sites}. Errors are standardised measurement errors, from "
        f"{N_BOOTSTRAPS} bootstraps for all but the mean amplitude. {how}".strip(),
        summary | {"reference": trials.reference, "as_recorded_uv": recorded},
        [*measures, *sensory],
        finding=paragraph([finding, *trials.warnings]),
    )


def _check_cohort_reference(contrast: Contrast, summaries: Sequence[Mapping[str, Any]]) -> str:
    """A loss that is unclear in every one person may be clear in all of them together."""
    references = {summary["reference"] for summary in summaries}
    if len(references) > 1:
        return ""
    recorded, referenced = (
        (float(np.mean(values)), float(stats.sem(values)))
        for values in (
            [each[key] for each in summaries] for key in ("as_recorded_uv", "amplitude_uv")
        )
    )
    return warn_of_reference(recorded, referenced, len(summaries), contrast, *references)


def combine(cohort: Cohort) -> Outcome:
    contrast = cohort.contrast
    conditions, channels, times = load_averages(cohort)
    sites, region = _sites(channels, contrast), channels.region(contrast.channels)
    waves = {role: data[:, region].mean(axis=1) for role, data in conditions.items()}
    info = cohort_info(cohort, channels, times)
    grand = [
        mne.EvokedArray(
            data.mean(axis=0) * VOLTS_PER_UV, info, times[0], f"{contrast.name}/{role}", len(data)
        )
        for role, data in conditions.items()
    ]
    write_fif(cohort.folder / "grand-ave.fif", grand)
    paired = len(waves) == 2
    caption = f"Grand averages at {sites}, with pointwise 95% bands over subjects."
    blocks = [
        waveforms(
            contrast, times, waves, mean_and_sem(_effect(waves)) if paired else None, caption
        ),
        *_maps(channels, times, conditions, contrast.span),
    ]
    wanted = "difference" if paired else "target"
    summaries = [m.summary for m in cohort.members if m.summary["of"] == wanted]
    test = paired_test(np.array([summary["amplitude_uv"] for summary in summaries], float))
    if test is None:
        return Outcome(blocks)
    finding = (
        f"{'Target minus control' if paired else 'The targets alone'}: {test.mean:z.2f} µV "
        f"(95% CI {test.low:z.2f} to {test.high:z.2f}), t({test.n - 1}) = {test.t:z.2f}, "
        f"{wording.p_statement(test.p)}."
    )
    return Outcome(
        blocks,
        "Mean amplitudes were compared with a two-sided paired t-test.",
        {"amplitude_uv": test.mean, "of": wanted, **test._asdict()},
        finding=paragraph([finding, _check_cohort_reference(contrast, summaries)]),
    )


def _sites(channels: Channels, contrast: Contrast) -> str:
    region = channels.region(contrast.channels)
    require(len(region), f"There is no good channel among {wording.listing(contrast.channels)}.")
    return wording.listing(channels.names[row] for row in region)


def _difference(target: Floats, control: Floats) -> Mean:
    first, second = mean_and_sem(target), mean_and_sem(control)
    return Mean(
        first.values - second.values, np.hypot(first.sem, second.sem), min(first.n, second.n)
    )


def _sensory(trials: Trials, seed: int) -> tuple[list[Measure], list[Block], str]:
    """P1 and N1, their part of the report, and their sentence of the methods text."""
    paradigm, modality, times = trials.paradigm, trials.modality, trials.times
    if paradigm.stimuli.response_locked:
        return [], [], ""
    if modality is None:
        return [], [f"P1 and N1 were not measured, as the stimuli's kind is unknown. {_SAY}"], ""
    sites = paradigm.evidence.sensory_channels
    (p1, _), (n1, _) = SENSORY[modality].values()
    region = trials.channels.region(sites)
    if not len(region):
        return [], [f"P1 and N1 were not measured, for want of {wording.listing(sites)}."], ""
    if times[0] > p1[0] - _MARGIN_S + 1e-9 or times[-1] < n1[1] + _MARGIN_S - 1e-9:
        return [], ["P1 and N1 were not measured, as the epoch does not hold them."], ""
    found = measure_sensory(trials.microvolts[:, region].mean(axis=1), times, seed, modality)
    measures = [
        Measure(name, "all", each.value, _unit(name), each.error) for name, each in found.items()
    ]
    used = wording.listing(trials.channels.names[row] for row in region)
    how = (
        f"The {modality} P1 and N1 to all stimuli were sought from {wording.milliseconds(p1)} and "
        f"{wording.milliseconds(n1)} at {used}."
    )
    note = how if paradigm.modality else f"{how} The stimuli were assumed to be sounds. {_SAY}"
    header = ("P1 amplitude", "P1 latency", "N1 amplitude", "N1 latency")
    return measures, [Table(header, [list(map(_shown, measures))], note)], how


def _maps(
    channels: Channels, times: Floats, conditions: dict[str, Floats], span: tuple[float, float]
) -> list[Block]:
    if not maps.can_map(channels):
        return []
    effect = _effect({role: data.mean(axis=0) for role, data in conditions.items()})
    what = "Target minus control" if len(conditions) == 2 else f"The {next(iter(conditions))}s"
    return [maps_over_time(channels, times, effect, span, what)]


def _effect(conditions: dict[str, Floats]) -> Floats:
    """Target minus control, or the only condition."""
    first, *others = conditions.values()
    return first - others[0] if others else first


def _unit(measure: str) -> str:
    return "ms" if measure.endswith("latency") else "µV"


def _shown(measure: Measure) -> str:
    digits = 0 if measure.unit == "ms" else 2
    return wording.with_error(measure.value, measure.error, measure.unit, digits)


STEP = Step("measures", "Component measures", run, combine)
