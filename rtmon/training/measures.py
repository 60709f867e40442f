"""How well scores separate two classes, and how well latencies match the truth."""

import numpy as np
from scipy import special

from rtmon.arrays import Floats, Mask
from rtmon.erp.measures import roc_auc


def auc(scores: Floats, is_target: Mask) -> float:
    """The chance that a target outscores a control. Missing scores are left out."""
    scored = np.isfinite(scores)
    has_both = len(set(is_target[scored])) == 2
    return float(roc_auc(scores[scored], is_target[scored])) if has_both else np.nan


def latency_scores(outputs: Floats, truth: Floats) -> dict[str, float]:
    """For a latency model's (trials, 3) outputs; `truth` is NaN in trials without a component."""
    latency, sd, evidence = outputs.T
    present, timed = np.isfinite(truth), evidence > 0
    errors = latency - truth
    given = present & timed
    return {
        "mean absolute error of all estimates, ms": 1000 * np.abs(errors[present]).mean(),
        "mean absolute error of latencies given, ms": 1000 * np.abs(errors[given]).mean(),
        "bias, ms": 1000 * errors[given].mean(),
        "coverage of the 90% interval": np.mean((np.abs(errors) < special.ndtri(0.95) * sd)[given]),
        "share given with a component": timed[present].mean(),
        "share given without one": timed[~present].mean(),
    }
