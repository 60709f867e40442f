"""Decoding over time (Sassenhagen and Fiebach, 2019). Trials are (trials, channels, times)."""

from dataclasses import dataclass

import numpy as np
from scipy import stats
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import StratifiedKFold

from rtmon.arrays import Floats, Ints, Mask
from rtmon.erp.measures import roc_auc
from rtmon.paradigm.sections import Contrast

N_FOLDS = 5
_HALF_WIDTH_S = 0.05  # on either side of a component's centre


@dataclass(frozen=True, eq=False)
class Decoding:
    """A classifier for each time, and how each does on held-out trials at every time."""

    generalisation: Floats  # (training times, testing times) ROC AUC
    weights: Floats  # (channels, times), the mean over folds
    patterns: Floats  # (channels, times): µV per standard deviation of the classifier's output

    @property
    def auc(self) -> Floats:
        """(times,) each classifier at its own time."""
        return np.asarray(self.generalisation.diagonal())


def decode(trials: Floats, is_target: Mask, seed: int = 0) -> Decoding:
    """Decode target from control at each time, with generalisation across time.

    Class-balanced logistic regression on standardised channels, in five stratified folds.

    Parameters
    ----------
    trials : (trials, channels, times)
        In µV. A classifier is fitted for each time, so bin or decimate first.
    is_target : (trials,)
        True for a target, False for a control.
    seed
        Of the folds.

    Returns
    -------
    Decoding
        (times, times) ROC AUC, and (channels, times) weights and patterns.

    References
    ----------
    Sassenhagen and Fiebach (2019); patterns: Haufe et al. (2014).
    """
    scores, fitted = [], []
    for training, testing in _folds(is_target, seed):
        fitted.append(_fit(trials[training], is_target[training]))
        scores.append(roc_auc(outputs(fitted[-1], trials[testing]), is_target[testing]))
    weights = np.mean(fitted, axis=0)
    # Haufe et al. (2014): the weights cancel noise, so their covariance with the data is read.
    centred = trials - trials.mean(axis=0)
    output = np.einsum("ct,nct->nt", weights, centred)
    spread = np.where(output.std(axis=0) > 0, output.std(axis=0), np.inf)
    patterns = np.einsum("nct,nt->ct", centred, output / spread) / len(trials)
    return Decoding(np.mean(scores, axis=0), weights, patterns)


def outputs(weights: Floats, trials: Floats) -> Floats:
    """(trials, training times, testing times): every classifier applied at every time."""
    return np.asarray(weights.T @ trials)


def cross_decode(decoding: Decoding, trained_at: Mask, trials: Floats) -> Floats:
    """Apply one recording's classifiers to another recording's trials.

    Parameters
    ----------
    decoding
        From `decode`.
    trained_at : (training times,)
        A mask of the classifiers to use.
    trials : (trials, channels, times)
        In µV, with the same channels in the same order.

    Returns
    -------
    (trials, times)
        The classifiers' mean output. Higher is more like a target.

    References
    ----------
    Sassenhagen and Fiebach (2019).
    """
    return np.asarray(outputs(decoding.weights[:, trained_at], trials).mean(axis=1))


def component_window(contrast: Contrast, span: tuple[float, float]) -> tuple[float, float]:
    """The 100 ms, in s, in which a component's classifiers are trained or tested.

    They lie around its centre in Sassenhagen and Fiebach (2019) if that is inside `span`, the
    contrast's window, and otherwise around the window's middle. Their centres are for written
    words: at 400 ms, the N400 to speech has hardly begun.
    """
    centre = round(contrast.onset + (contrast.traits.centre_s or np.inf), 6)
    if not span[0] < centre < span[1]:
        centre = (span[0] + span[1]) / 2
    return round(centre - _HALF_WIDTH_S, 6), round(centre + _HALF_WIDTH_S, 6)


def decode_within(
    trials: Floats, is_target: Mask, trained_at: Mask, seed: int = 0
) -> tuple[Floats, float]:
    """How the classifiers of one window do in their own task, scored as in `cross_decode`.

    Parameters
    ----------
    trials : (trials, channels, times)
        In µV.
    is_target : (trials,)
        True for a target, False for a control.
    trained_at : (times,)
        A mask of the window.
    seed
        Of the folds.

    Returns
    -------
    (times,)
        The ROC AUC of the classifiers' mean output in held-out trials.
    float
        The one-sided p of a stratified rank-sum test of that output within the window.
    """
    window, folds = trials[..., trained_at], _folds(is_target, seed)
    curves = []
    for training, testing in folds:
        output = outputs(_fit(window[training], is_target[training]), trials[testing]).mean(axis=1)
        curves.append(roc_auc(output, is_target[testing]))
    # Folds that train on each other have dependent scores. For the test, each trains only on those
    # before it, which makes their rank sums independent where there is no effect.
    parts, excess, variance = [testing for _, testing in folds], 0.0, 0.0
    for n, testing in enumerate(parts[1:], 1):
        earlier, labels = np.concatenate(parts[:n]), is_target[testing]
        output = outputs(_fit(window[earlier], is_target[earlier]), window[testing])
        pairs = labels.sum() * (~labels).sum()
        excess += pairs * (float(roc_auc(output.mean(axis=(1, 2)), labels)) - 0.5)
        variance += pairs * (len(labels) + 1) / 12
    return np.mean(curves, axis=0), float(stats.norm.sf((excess - 0.5) / np.sqrt(variance)))


def _folds(is_target: Mask, seed: int) -> list[tuple[Ints, Ints]]:
    return list(
        StratifiedKFold(N_FOLDS, shuffle=True, random_state=seed).split(is_target, is_target)
    )


def _fit(trials: Floats, is_target: Mask) -> Floats:
    spread = trials.std(axis=0)
    spread[spread == 0] = np.inf
    standard = (trials - trials.mean(axis=0)) / spread
    model = LogisticRegression(class_weight="balanced", solver="newton-cholesky")
    weights = [model.fit(sample, is_target).coef_[0] for sample in standard.transpose(2, 0, 1)]
    return np.asarray(np.transpose(weights) / spread)
