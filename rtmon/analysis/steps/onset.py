"""The step that measures when the component begins."""

import numpy as np

from rtmon.analysis.group import paired_test
from rtmon.analysis.measures import within
from rtmon.analysis.onset import FRACTION, LOWPASS_HZ, onset_latency
from rtmon.analysis.step import Cohort, Measure, Outcome, Step, Subject, require
from rtmon.erp.measures import polarity
from rtmon.report import wording
from rtmon.report.page import Facts

_CAUTION = "Noise has an onset too: it means something only where the component is present."


def run(subject: Subject) -> Outcome:
    trials = subject.trials
    require(trials.counts[0], "It needs target trials.")
    require(len(trials.region), "None of the contrast's channels is good.")
    waves = trials.microvolts[:, trials.region].mean(axis=1)
    targets, controls = waves[trials.is_target], waves[~trials.is_target]
    effect = targets.mean(axis=0) - (controls.mean(axis=0) if len(controls) else 0)
    sign = polarity(trials.contrast.sign, effect[within(trials.times, trials.span)])
    minus = controls if len(controls) else None
    onset = onset_latency(targets, trials.times, trials.span, sign, minus, subject.options.seed)
    return Outcome(
        [Facts({f"{FRACTION:.0%} peak latency": wording.with_error(*onset, "ms", 0)}), _CAUTION],
        f"Onset latency was when the component, smoothed at {LOWPASS_HZ:g} Hz, last rose through "
        f"{FRACTION:.0%} of its peak in the window.",
        measures=[
            Measure(
                "onset_latency",
                "target" if minus is None else "difference",
                onset.value,
                "ms",
                onset.error,
            )
        ],
    )


def combine(cohort: Cohort) -> Outcome:
    measures = [member.measures[0] for member in cohort.members]
    paired = [each for each in measures if each.condition == "difference"]
    mean = paired_test(np.array([each.value for each in paired or measures], float))
    if mean is None:
        return Outcome()
    shown = f"{mean.mean:.0f} ms (95% CI {mean.low:.0f} to {mean.high:.0f}), in {mean.n} subjects"
    return Outcome(
        [Facts({f"Mean {FRACTION:.0%} peak latency": shown}), _CAUTION],
        summary={"n": mean.n, "onset_ms": mean.mean, "low": mean.low, "high": mean.high},
    )


STEP = Step("onset", "Onset latency", run, combine)
