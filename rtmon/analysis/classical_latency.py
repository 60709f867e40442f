"""The classical latency estimators M1 to M9 of Depuydt (2025), and the template that they seek."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg, stats

from rtmon.arrays import Floats, Ints, Mask
from rtmon.channels import Channels
from rtmon.decoders.spatial import compressor
from rtmon.erp.measures import area_latency, gaussian_lowpass, polarity
from rtmon.errors import InputError
from rtmon.paradigm.sections import Contrast

_RATE_HZ = 120.0  # decimated to no less than this, which holds the usual band
_TEMPLATE_HZ = 5.0  # for a window of 0.3 s or more; a shorter one holds a quicker wave

# Given a template, the position in the window at which it fits each target best.
Matcher: TypeAlias = Callable[[Floats], Ints]

_ITERATIONS = 10
_NEW_SHARE = 0.2
_TAPS = 9  # samples of each channel that the beamformer weighs
_SHRINKAGE = 0.05
_MAX_SOURCES = 20
_MAX_ICA_SAMPLES = 20_000
_ICA_ALPHA = 0.01


@dataclass(frozen=True)
class Trials:
    """Estimators answer with a sample of `times` for each target, always within `window`."""

    epochs: Floats  # (trials, channels, times), turned so that the component is positive
    is_target: Mask
    times: Floats
    channels: Channels
    window: Ints
    region: Ints
    difference: Floats  # (channels, times)

    @classmethod
    def prepare(
        cls,
        epochs: Floats,
        is_target: Mask,
        times: Floats,
        channels: Channels,
        contrast: Contrast,
        difference: Floats | None,
    ) -> Self:
        rows = np.flatnonzero(np.isfinite(epochs).all(axis=(0, 2)))
        start, end = contrast.span
        stride = max(int((len(times) - 1) / (np.ptp(times) or 1) / _RATE_HZ), 1)
        epochs, times = epochs[:, rows, ::stride].astype(float), times[::stride]
        window = np.flatnonzero((times >= start - 1e-9) & (times <= end + 1e-9))
        if len(window) < 3 or not epochs.any():
            raise InputError(
                f'The epochs hold too little signal in the window of "{contrast.name}" '
                f"({start:g} to {end:g} s) to time a peak. Widen the window or the epoch."
            )
        if difference is None:
            control = epochs[~is_target].mean(axis=0) if not is_target.all() else 0.0
            wave = epochs[is_target].mean(axis=0) - control
        else:
            wave = difference[rows, ::stride]
        channels = channels.pick(rows)
        region = channels.region(contrast.channels)
        sign = polarity(contrast.sign, wave[region][:, window])
        return cls(sign * epochs, is_target, times, channels, window, region, sign * wave)

    @property
    def rate(self) -> float:
        return float(1 / (self.times[1] - self.times[0]))

    @property
    def targets(self) -> Floats:
        return self.epochs[self.is_target]

    @property
    def reach(self) -> int:
        """Samples on each side of a template's peak."""
        return len(self.window) // 2

    def in_region(self) -> Floats:
        """(targets, window): the mean over the region."""
        if not len(self.region):
            raise InputError(
                "This cap has none of the contrast's channels, so there is no wave to time. "
                "Name the cap with --cap or --positions, or choose other channels."
            )
        return np.asarray(self.targets[:, self.region].mean(axis=1)[:, self.window])

    def template(self) -> Floats:
        """(channels, 2 × reach + 1): the smoothed difference wave around its peak."""
        smooth = self.smoothed(self.difference)
        return np.array(self.segments(smooth)[:, self.peak_of(smooth[:, self.window])])

    def peak_of(self, wave: Floats) -> int:
        """The sample at which (channels, samples) is largest: in the region, or else overall."""
        return int(np.argmax(wave[self.region].mean(axis=0) if len(self.region) else wave.std(0)))

    def smoothed(self, waves: Floats, sharpness: float = 1.0) -> Floats:
        """Low-passed without delay, with half the amplitude at `sharpness` times 5 Hz."""
        cutoff = sharpness * _TEMPLATE_HZ * max(0.3 * self.rate / len(self.window), 1)
        return gaussian_lowpass(waves, cutoff, self.rate)

    def around_window(self, waves: Floats) -> Floats:
        """The window and `reach` samples on each side, with zeros beyond the epoch."""
        padded = np.pad(waves, [(0, 0)] * (waves.ndim - 1) + [(self.reach, self.reach)])
        return padded[..., self.window[0] : self.window[-1] + 2 * self.reach + 1]

    def segments(self, waves: Floats) -> Floats:
        """(..., window, 2 × reach + 1): the stretch around each sample of the window."""
        return sliding_window_view(self.around_window(waves), 2 * self.reach + 1, axis=-1)


def peak(trials: Trials) -> Ints:
    return np.asarray(trials.window[trials.in_region().argmax(axis=1)])


def half_area(trials: Trials) -> Floats:
    """Counts the area on the component's side of zero, and gives NaN if there is none."""
    return area_latency(trials.in_region(), trials.window.astype(float))


def match(method: Callable[[Trials], Matcher], trials: Trials, *, iterate: bool = False) -> Ints:
    """Match the template; with `iterate`, update it from this person's realigned average."""
    matcher, template = method(trials), trials.template()
    positions = matcher(template)
    segments = trials.segments(trials.smoothed(trials.targets))
    each = np.arange(len(positions))
    for _ in range(_ITERATIONS if iterate else 0):
        # Keeping the peak in the template's middle stops all latencies from drifting together.
        drift = trials.peak_of(segments[each, :, positions].mean(axis=0)) - trials.reach
        centred = np.clip(positions + drift, 0, len(trials.window) - 1)
        realigned = segments[each, :, centred].mean(axis=0)
        template = (1 - _NEW_SHARE) * template + _NEW_SHARE * realigned
        positions = matcher(template)
    return trials.window[positions]


def cross_correlation(trials: Trials) -> Matcher:
    """The peak of the cross-correlation curve, averaged over channels."""
    segments = trials.segments(trials.targets)
    return lambda template: np.einsum("ncpt,ct->np", segments, template).argmax(axis=1)


def time_warping(trials: Trials) -> Matcher:
    """Where the best warping path, free to start and end anywhere, puts the template's peak.

    It warps one smoothed wave, projected on the template's map, at half to twice the template's
    speed. With all channels or no bound, the path would seek a trial's quietest stretch.
    """
    signals = trials.around_window(trials.smoothed(trials.targets))

    def later(paths: Floats, n: int) -> Floats:
        return np.pad(paths[..., :-n], [(0, 0), (0, 0), (n, 0)], constant_values=np.inf)

    def matcher(template: Floats) -> Ints:
        pattern = template[:, trials.reach]
        waves, wanted = _standardised(pattern @ signals), pattern @ template
        # For each sample that a path may have reached: its cost, and where it met the peak.
        best: Floats = np.zeros((2, *waves.shape))
        moved = best
        for row, point in enumerate(_standardised(wanted)):
            stayed = moved
            moved = _cheaper(later(best, 1), later(best, 2)) if row else best.copy()
            best = _cheaper(moved, stayed)
            for paths in (moved, best):
                paths[0] += (waves - point) ** 2
                if row == trials.reach:
                    paths[1] = np.arange(waves.shape[1])
        met = best[1, np.arange(len(waves)), best[0].argmin(axis=1)] - trials.reach
        return np.asarray(met.clip(0, len(trials.window) - 1), int)

    return matcher


def _standardised(waves: Floats) -> Floats:
    centred = waves - waves.mean(axis=-1, keepdims=True)
    return np.asarray(centred / (centred.std(axis=-1, keepdims=True) + 1e-12))


def _cheaper(paths: Floats, others: Floats) -> Floats:
    return np.where(paths[0] <= others[0], paths, others)


def beamformer(trials: Trials) -> Matcher:
    """The shift at which a spatiotemporal LCMV filter (van Vliet et al., 2016) gives most."""
    reduce = compressor(trials.channels)
    taps = np.unique(np.linspace(0, 2 * trials.reach, _TAPS).round().astype(int))
    segments = trials.segments(trials.smoothed(reduce @ trials.epochs, sharpness=3))[..., taps]
    vectors = segments.transpose(0, 2, 1, 3).reshape(len(segments), len(trials.window), -1)
    spaced = vectors[:, :: max(len(trials.window) // _TAPS, 1)]
    covariance = np.cov(spaced.reshape(-1, vectors.shape[-1]).T)
    covariance += _SHRINKAGE * np.diag(covariance).mean() * np.eye(len(covariance))
    factor, targets = linalg.cho_factor(covariance), vectors[trials.is_target]

    def matcher(template: Floats) -> Ints:
        weights = linalg.cho_solve(factor, (reduce @ template[:, taps]).ravel())
        return np.asarray((targets @ weights).argmax(axis=1))

    return matcher


def several_components(trials: Trials) -> Ints:
    """Cross-correlation in the components whose share of the average resembles the template."""
    return _in_components(trials, lambda r, p: (r > 0) & (p < _ICA_ALPHA) | (r == r.max()))


def one_component(trials: Trials) -> Ints:
    """Cross-correlation in the component that resembles the template most."""
    return _in_components(trials, lambda r, p: r == r.max())


def _in_components(trials: Trials, choose: Callable[[Floats, Floats], Mask]) -> Ints:
    unmixing = _extended_infomax(trials.epochs)
    mixing, template = linalg.pinv(unmixing), trials.template()
    shares = np.einsum("cs,st->sct", mixing, unmixing @ template).reshape(len(unmixing), -1)
    fit = stats.pearsonr(shares, template.reshape(1, -1), axis=1)
    chosen = choose(fit.statistic, fit.pvalue)
    cleaned = mixing[:, chosen] @ (unmixing[chosen] @ trials.epochs)
    return match(cross_correlation, replace(trials, epochs=cleaned))


def _extended_infomax(epochs: Floats) -> Floats:
    """(sources, channels), after reduction to the strongest principal components."""
    from mne.preprocessing import infomax

    samples = epochs.transpose(0, 2, 1).reshape(-1, epochs.shape[1])
    samples = samples[:: len(samples) // _MAX_ICA_SAMPLES + 1]
    samples = samples - samples.mean(axis=0)
    _, sizes, axes = linalg.svd(samples, full_matrices=False)
    n = min(int(np.sum(sizes > 1e-4 * sizes[0])), _MAX_SOURCES)
    whiten = axes[:n] / sizes[:n, None] * np.sqrt(len(samples))
    if n == 1:
        return np.asarray(whiten)
    return np.asarray(infomax(samples @ whiten.T, extended=True, rng=0, verbose="error") @ whiten)
