"""eLORETA as one matrix, its current magnitudes, and their z-scores against sign-flipped noise."""

import mne
import numpy as np

from rtmon.analysis.sources.inverse.kernels import magnitude, unit_scaled
from rtmon.analysis.sources.regions import REGIONS
from rtmon.analysis.sources.trials import SourceTrials, rank_of, second_moment
from rtmon.arrays import Floats

LAMBDA2 = 1 / 9  # an amplitude SNR of 3, usual for averages
NOISE_AVERAGES = 100

_SHORTEST_BASELINE_S = 0.05
_PICO = 1e12


def inverse_operator(trials: SourceTrials) -> mne.minimum_norm.InverseOperator:
    """MNE's operator, whitened with the baseline of all trials.

    Without a baseline, the trials' deviations from their average are the noise.
    """
    if trials.times[0] <= -_SHORTEST_BASELINE_S:
        noise = trials.data[..., trials.times <= 0]
    else:
        noise = trials.data - trials.data.mean(axis=0)
    moment, info = second_moment(noise), trials.info
    rank, is_free = rank_of(moment), trials.head.is_free
    with mne.use_log_level("error"):
        covariance = mne.Covariance(moment, info.ch_names, [], info["projs"], noise[:, 0].size)
        # Without this, whitening magnifies the faint patterns that the head model has most wrong.
        covariance = mne.cov.regularize(covariance, info, eeg=0.1, rank=rank)
        return mne.minimum_norm.make_inverse_operator(
            info, trials.head.forward, covariance, depth=None, fixed=not is_free, rank=rank
        )


def eloreta_kernel(trials: SourceTrials) -> Floats:
    """The eLORETA inverse for dipoles normal to the cortex, or free on a grid, with λ² = 1/9.

    Parameters
    ----------
    trials
        Their head gives the lead field, and their baseline the noise covariance.

    Returns
    -------
    (sources, channels), or on a grid (sources, 3, channels)
        Volts times this are currents in A·m. The three directions are those of the head frame.

    References
    ----------
    Pascual-Marqui et al. (2011).
    """
    identity = mne.EvokedArray(np.eye(trials.data.shape[1]), trials.info, verbose="error")
    directions = "vector" if trials.head.is_free else None
    estimate = mne.minimum_norm.apply_inverse(
        identity, inverse_operator(trials), LAMBDA2, "eLORETA", directions, verbose="error"
    )
    return np.asarray(estimate.data)


def region_kernel(trials: SourceTrials, kernel: Floats, signal: Floats | None = None) -> Floats:
    """The first principal component of each Desikan-Killiany region's sources, as one filter.

    On `signal`, the filter gives what MNE's `pca_flip` does, up to a region's sign. On a grid,
    it is fitted to all three directions together.

    Parameters
    ----------
    trials
        From `SourceTrials.from_epochs`.
    kernel : (sources, channels) or (sources, 3, channels)
        From `eloreta_kernel`.
    signal : (channels, times)
        In V: what the components are fitted to. By default the average of the compared trials.

    Returns
    -------
    (68, channels)
        In A·m per V, in the order of `REGIONS`. A region without sources has NaN.

    References
    ----------
    Desikan et al. (2006).
    """
    if signal is None:
        signal = np.mean(list(trials.averages().values()), axis=0)
    filters = np.full((len(REGIONS), kernel.shape[-1]), np.nan)
    for region in np.unique(trials.head.cortex.regions):
        if region < 0:
            continue
        own = kernel[trials.head.cortex.regions == region]
        rows = own.reshape(-1, own.shape[-1])
        weights, strengths, _ = np.linalg.svd(rows @ signal, full_matrices=False)
        first = weights[:, 0] * np.copysign(1, weights[:, 0].sum())
        scale = np.linalg.norm(strengths) / (strengths[0] * np.sqrt(len(own)))
        filters[region] = scale * first @ rows
    return filters


def currents(trials: SourceTrials, kernel: Floats) -> dict[str, Floats]:
    """The current magnitude of each condition's average. Its peak is eLORETA's place for a source.

    Parameters
    ----------
    trials
        From `SourceTrials.from_epochs`.
    kernel : (sources, channels) or (sources, 3, channels)
        From `eloreta_kernel`.

    Returns
    -------
    dict of (sources, times)
        In pA·m, for "target" and, if there are any, "control".

    References
    ----------
    Pascual-Marqui et al. (2011).
    """
    return {role: _PICO * magnitude(kernel, wave) for role, wave in trials.averages().items()}


def z_scores(trials: SourceTrials, kernel: Floats, seed: int = 0) -> dict[str, Floats]:
    """The current magnitude of each condition's average, in SDs of noise.

    The noise is 100 averages in which the response cancels, as half their trials are inverted.
    z peaks where the noise is low as readily as at a source: to place one, use `currents`.

    Parameters
    ----------
    trials
        From `SourceTrials.from_epochs`.
    kernel : (rows, channels) or (rows, 3, channels)
        From `eloreta_kernel` or `region_kernel`.
    seed
        Of the inversions.

    Returns
    -------
    dict of (rows, times)
        For "target" and, if there are any, "control".

    References
    ----------
    Depuydt (2025).
    """
    noise = np.tensordot(_flips(trials, np.random.default_rng(seed)), trials.data, axes=1)
    kernel = unit_scaled(kernel)
    total, squares = np.zeros((2, len(kernel), len(trials.times)), np.float32)
    for average in noise.astype(np.float32):
        size = magnitude(kernel, average)
        total += size
        squares += size**2
    mean = total / len(noise)
    sd = np.sqrt(np.maximum(squares - total * mean, 0) / (len(noise) - 1))
    sd[sd == 0] = np.inf  # the one sample of a baseline is zero in every trial
    averages = trials.averages()
    return {role: (magnitude(kernel, wave) - mean) / sd for role, wave in averages.items()}


def effect(by_role: dict[str, Floats]) -> Floats:
    """Target minus control, or the target alone where there are no controls."""
    return by_role["target"] - by_role.get("control", 0.0)


def _flips(trials: SourceTrials, rng: np.random.Generator) -> Floats:
    """(averages, trials) weights that cancel each condition and keep an average's noise."""
    pairs = trials.count // (2 * len(trials.chosen))
    weights = np.zeros((NOISE_AVERAGES, len(trials.data)))
    for draw in weights:
        for rows in trials.chosen.values():
            draw[rng.choice(rows, 2 * pairs, replace=False)] = np.repeat([1, -1], pairs)
    return np.asarray(weights / np.sqrt(np.count_nonzero(weights[0]) * trials.count))
