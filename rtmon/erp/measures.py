"""Measures of waveforms and scores, and averages realigned on single-trial latencies."""

import numpy as np
from scipy import ndimage, stats

from rtmon.arrays import Floats, Mask


def area_latency(waves: Floats, times: Floats, fraction: float = 0.5) -> Floats:
    """When `fraction` of the area above zero has passed, for waves of shape (..., times).

    NaN for a wave that never rises above zero.
    """
    heights = np.maximum(waves, 0)
    areas = np.cumsum(heights, axis=-1)
    wanted = fraction * areas[..., -1:]
    sample = np.argmax(areas >= wanted, axis=-1)[..., None]
    height = np.take_along_axis(heights, sample, axis=-1)
    excess = np.take_along_axis(areas, sample, axis=-1) - wanted
    # A sample's area lies half before it and half after.
    position = sample + 0.5 - excess / np.where(height > 0, height, np.nan)
    return np.asarray(np.interp(position[..., 0], np.arange(len(times)), times))


def polarity(expected: int, effect: Floats | float) -> int:
    """The `expected` sign, or if that is 0, the sign of an effect's values in their window."""
    return expected or (-1 if np.sum(effect) < 0 else 1)


def gaussian_lowpass(waves: Floats, cutoff_hz: float, rate: float) -> Floats:
    """(..., times) smoothed without delay or ringing, to half the amplitude at the cut-off."""
    sd = rate * np.sqrt(2 * np.log(2)) / (2 * np.pi * cutoff_hz)
    return np.asarray(ndimage.gaussian_filter1d(waves, sd, mode="nearest"))


def roc_auc(scores: Floats, is_target: Mask) -> Floats:
    """The area under the ROC curve along the first axis, which must have both classes."""
    n_targets = int(is_target.sum())
    mean_rank = stats.rankdata(scores, axis=0)[is_target].mean(axis=0)
    return np.asarray((mean_rank - (n_targets + 1) / 2) / (len(scores) - n_targets))


class RealignedAverage:
    """Trials of shape (..., times), averaged so that their latencies meet at the median.

    Each sample averages the trials that reach it, and is NaN where none does. Realigning sharpens
    noise too: a peak here is no proof of a response.
    """

    def __init__(self, times: Floats, leading: tuple[int, ...] = ()) -> None:
        self._times = times
        # Twice as long as a trial, with every peak in the middle.
        self._sums, self._counts = np.zeros((*leading, 2 * len(times))), np.zeros(2 * len(times))
        self._peaks: list[int] = []

    def add(self, trial: Floats, latency_s: float) -> None:
        self._peaks.append(peak := int(np.abs(self._times - latency_s).argmin()))
        self._sums[..., self._around(peak)] += trial
        self._counts[self._around(peak)] += 1

    @property
    def mean(self) -> Floats:
        span = self._around(round(float(np.median(self._peaks or [0]))))
        counts = self._counts[span]
        return np.asarray(self._sums[..., span] / np.where(counts > 0, counts, np.nan))

    def _around(self, peak: int) -> slice:
        return slice(len(self._times) - peak, 2 * len(self._times) - peak)


def realigned_average(trials: Floats, times: Floats, latencies_s: Floats) -> Floats:
    """The `RealignedAverage` of (trials, ..., times), without the trials whose latency is NaN."""
    average = RealignedAverage(times, trials.shape[1:-1])
    for timed in np.flatnonzero(np.isfinite(latencies_s)):
        average.add(trials[timed], latencies_s[timed])
    return average.mean
