"""Amplitudes and latencies of a component, each with its standardised measurement error.

The error (Luck et al., 2021) is the standard error of the measure over repetitions of the
recording: analytic for the mean amplitude, and bootstrapped over trials for the rest.
"""

from typing import NamedTuple

import numpy as np

from rtmon.arrays import Floats, Ints, Mask
from rtmon.erp.measures import area_latency
from rtmon.paradigm.sections import Modality

N_BOOTSTRAPS = 1000
# Search window in s and sign of the early responses.
SENSORY: dict[Modality, dict[str, tuple[tuple[float, float], int]]] = {
    "auditory": {"p1": ((0.07, 0.11), 1), "n1": ((0.12, 0.18), -1)},
    "visual": {"p1": ((0.07, 0.15), 1), "n1": ((0.13, 0.22), -1)},
}
AROUND_PEAK_S = 0.04

BIN_S = 0.02


class Estimate(NamedTuple):
    value: float
    error: float


def within(times: Floats, span: tuple[float, float]) -> Mask:
    """Which of the times or frequencies lie in the span; the nearest one, if none does."""
    outside = np.maximum(np.maximum(span[0] - times, times - span[1]), 0)
    return np.asarray(outside <= outside.min() + 1e-9)


def measure_component(
    trials: Floats,
    times: Floats,
    span: tuple[float, float],
    sign: int,
    minus: Floats | None = None,
    seed: int = 0,
) -> dict[str, Estimate]:
    """Amplitude and latency of an average, or of a difference wave.

    Parameters
    ----------
    trials : (trials, times)
        One channel or a region's mean, in µV.
    times : (times,)
        In s from the stimulus.
    span
        The measurement window in s, both ends included.
    sign
        The component's polarity, 1 or -1.
    minus : (other trials, times)
        Trials whose average is subtracted.
    seed
        Of the bootstrap.

    Returns
    -------
    dict of Estimate
        `mean_amplitude` and `peak_amplitude` in µV, `peak_latency` and 50% `area_latency` in ms,
        each with its standardised measurement error. A peak at the window's edge has the latency
        NaN.

    References
    ----------
    Luck et al. (2021).
    """
    rng, window = np.random.default_rng(seed), within(times, span)
    waves = bootstrapped_averages(trials[:, window], rng)
    if minus is not None:
        waves -= bootstrapped_averages(minus[:, window], rng)
    amplitude = mean_amplitude(trials, times, span, minus)
    peaks = _local_peaks(sign * waves)
    resampled = {
        "peak_amplitude": waves[np.arange(len(waves)), peaks],
        "peak_latency": _latency_ms(times[window], peaks),
        "area_latency": 1000 * area_latency(sign * waves, times[window]),
    }
    return {"mean_amplitude": amplitude} | {
        name: _estimate(values, np.isfinite(amplitude.error)) for name, values in resampled.items()
    }


def mean_amplitude(
    trials: Floats, times: Floats, span: tuple[float, float], minus: Floats | None = None
) -> Estimate:
    """The `mean_amplitude` of `measure_component` alone, which needs no bootstrap."""
    window = within(times, span)
    means = [each[:, window].mean(axis=1) for each in (trials, minus) if each is not None]
    value = means[0].mean() - sum(each.mean() for each in means[1:])
    return Estimate(float(value), float(np.sqrt(sum(map(_variance_of_mean, means)))))


def measure_sensory(
    trials: Floats, times: Floats, seed: int = 0, modality: Modality = "auditory"
) -> dict[str, Estimate]:
    """P1 and N1: each peak's latency, and the mean of the 40 ms around it.

    Parameters
    ----------
    trials : (trials, times)
        In µV.
    times : (times,)
        In s from the stimulus.
    seed
        Of the bootstrap.
    modality
        Of the stimuli, which chooses the search windows in `SENSORY`.

    Returns
    -------
    dict of Estimate
        `p1_amplitude` and `n1_amplitude` in µV, `p1_latency` and `n1_latency` in ms, each with its
        standardised measurement error.

    References
    ----------
    Luck et al. (2021).
    """
    waves = bootstrapped_averages(trials, np.random.default_rng(seed))
    found = {}
    for name, (span, sign) in SENSORY[modality].items():
        window = within(times, span)
        peaks = _local_peaks(sign * waves[:, window])
        around = np.abs(times - times[window][peaks, None]) <= AROUND_PEAK_S / 2 + 1e-9
        amplitudes = (waves * around).sum(axis=1) / around.sum(axis=1)
        found[f"{name}_amplitude"] = _estimate(amplitudes, len(trials) > 1)
        found[f"{name}_latency"] = _estimate(_latency_ms(times[window], peaks), len(trials) > 1)
    return found


def bootstrapped_averages(trials: Floats, rng: np.random.Generator) -> Floats:
    """The true average, and after it those of the bootstrap's resamples."""
    n = len(trials)
    counts = np.vstack([np.ones(n), rng.multinomial(n, np.full(n, 1 / n), N_BOOTSTRAPS)])
    return np.asarray(counts @ trials / n)


def _variance_of_mean(values: Floats) -> float:
    return float(values.var(ddof=1) / len(values)) if len(values) > 1 else np.nan


def _local_peaks(waves: Floats) -> Ints:
    """The highest sample that tops both neighbours, so a neighbouring wave's flank is no peak."""
    is_peak = np.zeros(waves.shape, bool)
    is_peak[:, 1:-1] = (waves[:, 1:-1] >= waves[:, :-2]) & (waves[:, 1:-1] > waves[:, 2:])
    is_peak[~is_peak.any(axis=1)] = True
    return np.asarray(np.where(is_peak, waves, -np.inf).argmax(axis=1))


def _latency_ms(times: Floats, peaks: Ints) -> Floats:
    """NaN where the extreme is only the window's edge."""
    return np.where((peaks > 0) & (peaks < len(times) - 1), 1000 * times[peaks], np.nan)


def _estimate(values: Floats, has_spread: bool) -> Estimate:
    resampled = values[1:][np.isfinite(values[1:])]
    known = has_spread and np.isfinite(values[0]) and len(resampled) > 1
    return Estimate(float(values[0]), float(resampled.std(ddof=1)) if known else np.nan)


def binned(data: Floats, times: Floats) -> tuple[Floats, Floats]:
    """Means of (..., times) over 20 ms around each multiple of 20 ms, and those multiples.

    The grid does not depend on the rate, so that recordings can be compared bin by bin.
    """
    step = (times[-1] - times[0]) / max(len(times) - 1, 1)
    first, last = np.ceil(times[0] / BIN_S - 1e-6), np.floor(times[-1] / BIN_S + 1e-6)
    centres = np.round(np.arange(first, last + 1) * BIN_S, 6)
    overlap = np.clip((BIN_S + step) / 2 - np.abs(times[:, None] - centres), 0, min(step, BIN_S))
    return data @ (overlap / overlap.sum(axis=0)), centres
