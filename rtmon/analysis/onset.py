"""A component's onset latency: the fractional peak latency of its average."""

import numpy as np

from rtmon.analysis.measures import Estimate, bootstrapped_averages, within
from rtmon.arrays import Floats
from rtmon.erp.measures import gaussian_lowpass

FRACTION = 0.5
LOWPASS_HZ = 10.0


def onset_latency(
    trials: Floats,
    times: Floats,
    span: tuple[float, float],
    sign: int,
    minus: Floats | None = None,
    seed: int = 0,
) -> Estimate:
    """When the average, smoothed at 10 Hz, last rises through half of its peak in the window.

    Parameters
    ----------
    trials : (trials, times)
        One channel or a region's mean, in µV.
    times : (times,)
        In s from the stimulus.
    span
        Where the peak is sought, in s. The onset may lie before it.
    sign
        The component's polarity, 1 or -1.
    minus : (other trials, times)
        Trials whose average is subtracted.
    seed
        Of the bootstrap.

    Returns
    -------
    Estimate
        In ms, with its standardised measurement error. NaN if the window holds nothing of that
        sign, or the wave is over half of its peak from the epoch's start.
    """
    rng = np.random.default_rng(seed)
    waves = bootstrapped_averages(trials, rng)
    if minus is not None:
        waves -= bootstrapped_averages(minus, rng)
    # A filter that rings would add crossings.
    smooth = gaussian_lowpass(sign * waves, LOWPASS_HZ, 1 / (times[1] - times[0]))
    onset, *resampled = 1000 * _crossings(smooth, times, span)
    found = [each for each in resampled if np.isfinite(each)]
    is_known = np.isfinite(onset) and len(found) > 1 and len(trials) > 1
    return Estimate(float(onset), float(np.std(found, ddof=1)) if is_known else np.nan)


def _crossings(waves: Floats, times: Floats, span: tuple[float, float]) -> Floats:
    """(waves,) in s, between samples."""
    rows, samples = np.arange(len(waves)), np.arange(len(times))
    peaks = np.where(within(times, span), waves, -np.inf).argmax(axis=1)
    level = FRACTION * waves[rows, peaks]
    last = np.where((waves < level[:, None]) & (samples < peaks[:, None]), samples, -1).max(axis=1)
    below, above = waves[rows, last], waves[rows, last + 1]
    rise = np.where((last >= 0) & (level > 0), above - below, np.nan)
    return np.asarray(times[last] + (times[1] - times[0]) * (level - below) / rise)
