"""The search over latency and scalp: which waves make up the difference between two conditions.

Each candidate is a Gaussian in time on a smooth map. Candidates are fitted by generalised least
squares, against noise whose covariance is a product of one in time and one in space, and are
chosen one by one (orthogonal matching pursuit; Pati et al., 1993). Some are the component: they
have its time, sign and scalp. The others are its alternatives.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, signal, special

from rtmon.arrays import Floats, Mask
from rtmon.channels import Channels, standard_sites
from rtmon.channels.scalp import directions
from rtmon.engine.evidence.binning import Binning
from rtmon.engine.evidence.sample import Sample
from rtmon.erp.epochs import EpochGrid
from rtmon.erp.filters import design
from rtmon.erp.reference import Reference
from rtmon.paradigm.sections import Contrast, Filter

# Each SD in s, with the step between its latencies. The narrowest ends with the sensory waves.
_WIDTHS = ((0.02, 0.02), (0.045, 0.03), (0.09, 0.05), (0.15, 0.08), (0.35, 0.2))
_SENSORY_S = 0.35
_LEEWAY_S = 0.015  # around the window
_SPREADS = (0.3, 0.8)  # in 1 − cosine, to where a map has fallen to 1/e
_BROAD = 2.0
_SAME_SITE = np.cos(np.radians(20))
_BLINK_RAD = np.array([0.55, 0.95])  # a blink's field falls to 1/e over such an angle
_LEAST_SEEN = 0.5  # some electrode must see this share of a component's peak
_REFERENCE_FREE = 12  # so many sites lose little by ignoring what they have in common
_SPATIAL_FLOOR, _TEMPORAL_FLOOR = 0.03, 0.02  # white noise, which bounds the whitening
_AR_SHARE = 2 / 3  # the order of the noise model, as a share of the bins
_MOST_NOISE_TRIALS = 400
_MOST_ALTERNATIVES = 6
_BY_CHANCE = 0.03  # that noise alone makes any candidate clear, by a count that runs low
# An alternative must explain this much more than the component: as a ratio of z², and besides.
_MARGIN = (1.15, 3.0)
_LEAST_LEFT = 0.25  # a candidate that others explain all but this share of is no longer one


class Wave(NamedTuple):
    """A candidate that was found."""

    z: float  # how clearly it stands out, given the waves found before it
    sign: int
    latency: float
    site: int
    shape: Floats  # (bins,) with a peak near 1
    in_time: Floats  # (bins,) weights that read its amplitude in µV
    in_space: Floats  # (sites,) weights that read it across the cap
    pattern: Floats  # (sites,) its map


class Decomposition(NamedTuple):
    component: Wave | None  # the best one, however weak
    alternatives: list[Wave]  # the clear ones that come before it, the strongest first
    strongest: Wave  # of all candidates
    n_tests: float  # how many independent ones the component's candidates amount to
    clear_z: float  # the best of all candidates seldom reaches this by chance


class Search:
    """One contrast's candidates."""

    def __init__(
        self,
        contrast: Contrast,
        band: Filter,
        binning: Binning,
        grid: EpochGrid,
        reference: Reference,
    ) -> None:
        self.binning, self.contrast = binning, contrast
        self.latencies, widths = _timings(contrast, binning.times)
        self.shapes = _filtered_gaussians(self.latencies, widths, band, grid) @ binning.in_time
        self._brains, eyes, on_scalp = _maps(contrast, binning.eeg)
        self.on_scalp = np.r_[on_scalp, np.zeros(len(eyes), bool)]
        averaging = binning.members / binning.members.sum(axis=1, keepdims=True)
        self.peaks = np.abs(np.vstack([self._brains, eyes]) @ averaging.T)
        everything = np.ones(len(binning.eeg), bool)
        shares = reference.weights(everything, everything)
        assert shares is not None, "no channel is lost"
        self._eyes = (eyes - (eyes @ shares)[:, None]) @ averaging.T
        start, end = contrast.span
        self.in_window = np.abs(self.latencies - (start + end) / 2) <= (end - start) / 2 + _LEEWAY_S
        narrowest, widest = contrast.traits.widths_s
        self.has_width = (widths >= narrowest) & (widths <= widest)

    @property
    def maps(self) -> Floats:
        """(maps, sites). Blink correction bends the brain's, and leaves some of the eyes' own."""
        return np.vstack([self._brains @ self.binning.transfer.T, self._eyes])


class Fit:
    """The candidates, whitened against the noise of a sample. That never looks at a label.

    With `detrended`, lines and parabolas count as no signal, and so does a slow rhythm.
    """

    def __init__(self, search: Search, sample: Sample, *, detrended: bool = False) -> None:
        self._search, self._sample = search, sample
        present = sample.has_row[search.binning.sites]
        self._present = present
        self._maps = maps = search.maps * present
        self.trials = sample.aligned(sample.binned[:, search.binning.sites])
        if present.sum() >= _REFERENCE_FREE:
            centring = (np.diag(present) - np.outer(present, present) / present.sum()).astype("f4")
            self.trials, maps = centring @ self.trials, maps @ centring
        self._some = slice(None, None, len(sample) // _MOST_NOISE_TRIALS + 1)
        self._roots = np.sqrt(sample.weights[self._some, None, None]).astype(np.float32)
        noise = self._roots * self.trials[self._some]
        whitener = _temporal_whitener(noise, search.binning.times, detrended)
        self._in_time, self._time_gram, self._time_gains = _filters(search.shapes, whitener)
        whitener = _spatial_whitener(noise @ self._in_time[search.has_width].T, present)
        self._in_space, self._space_gram, _ = _filters(maps, whitener)
        self._is_component = np.outer(search.on_scalp, search.in_window & search.has_width)
        self._deviations = _root_mean_square(self._scores(noise))

    def statistics(self, effects: Floats) -> Floats:
        """(..., 2) for (..., sites, bins): the component's largest score, and anything's."""
        scores = self._scores(effects) / self._deviations
        component = self._oriented(scores[..., self._is_component])
        anything = np.maximum(scores.max(axis=(-2, -1)), -scores.min(axis=(-2, -1)))
        return np.stack([component.max(axis=-1, initial=0), anything], axis=-1)

    def decompose(self) -> Decomposition:
        """Take out, in turn, each alternative that fits clearly better than the component."""
        sample, search = self._sample, self._search
        shares, unit_error = sample.coefficients(sample.is_target)
        noise = self._roots * sample.residuals(self.trials)[self._some]
        noise *= unit_error * np.sqrt(len(sample) / sample.freedom)
        effect = np.tensordot(shares.astype(np.float32), self.trials, 1)
        scores = self._scores(np.concatenate([effect[None], noise]))  # the effect, then its noise
        left = np.ones(scores.shape[1:])  # the squared length of what is left of each candidate
        overlaps: list[Floats] = []
        alternatives: list[Wave] = []
        strongest = None
        n_all = 2 * self._n_tests(np.ones(len(left), bool), np.ones(len(left.T), bool))
        clear_z = -float(special.stdtrit(sample.freedom, _BY_CHANCE / n_all))
        while True:
            z = np.where(left > _LEAST_LEFT, scores[0] / _root_mean_square(scores[1:]), 0)
            strongest = strongest or self._wave(z, np.abs(z))
            fitting = np.where(self._is_component, self._oriented(z), -np.inf)
            is_alike = np.outer(search.on_scalp, search.in_window) & (self._oriented(z) > 0)
            others = np.where(is_alike, 0, np.abs(z))
            bar = max(clear_z**2, _MARGIN[0] * max(fitting.max(), 0) ** 2 + _MARGIN[1])
            if others.max() ** 2 <= bar or len(alternatives) == _MOST_ALTERNATIVES:
                break
            alternatives.append(self._wave(z, others))
            at = np.unravel_index(others.argmax(), others.shape)
            overlap = np.outer(self._space_gram[at[0]], self._time_gram[at[1]])
            overlap = (overlap - sum(each * each[at] for each in overlaps)) / np.sqrt(left[at])
            share = overlap / np.sqrt(left[at])
            for trial in scores:  # one by one, as all at once would take three times the memory
                trial -= trial[at] * share
            left -= overlap**2
            overlaps.append(overlap)
        component = self._wave(z, fitting) if self._is_component.any() else None
        n_tests = self._n_tests(search.on_scalp, search.in_window & search.has_width)
        n_tests *= 1 if search.contrast.sign else 2
        return Decomposition(component, alternatives, strongest, n_tests, clear_z)

    def _scores(self, trials: Floats) -> Floats:
        """(..., maps, latencies) of (..., sites, bins)."""
        return np.asarray(self._in_space @ trials @ self._in_time.T)

    def _oriented(self, scores: Floats) -> Floats:
        sign = self._search.contrast.sign
        return sign * scores if sign else np.abs(scores)

    def _wave(self, z: Floats, merit: Floats) -> Wave:
        search = self._search
        row, column = np.unravel_index(merit.argmax(), merit.shape)
        return Wave(
            z=float(merit[row, column]),
            sign=1 if z[row, column] > 0 else -1,
            latency=float(search.latencies[column]),
            site=int((search.peaks[row] * self._present).argmax()),
            shape=search.shapes[column],
            in_time=self._in_time[column] / self._time_gains[column],
            in_space=self._in_space[row],
            pattern=self._maps[row],
        )

    def _n_tests(self, maps: Mask, latencies: Mask) -> float:
        """Li and Ji (2005), for each of the two factors."""
        count = 1.0
        for gram, chosen in ((self._space_gram, maps), (self._time_gram, latencies)):
            values = np.linalg.eigvalsh(gram[np.ix_(chosen, chosen)]).clip(0)
            count *= max(float(np.sum((values >= 1) + values % 1)), 1)
        return count


def blink_maps(units: Floats) -> Floats:
    """(2, electrodes): a steep and a gentle field of a blink, with 1 at Fpz."""
    angles = np.arccos(np.clip(units @ directions(standard_sites()["Fpz"]), -1, 1))
    return np.asarray(np.exp(-angles / _BLINK_RAD[:, None]))


def patch_map(units: Floats, centres: Floats, spread: float) -> Floats:
    """(centres, electrodes): the field of a patch of cortex, with 1 above it."""
    return np.asarray(np.exp((centres @ units.T - 1) / spread))


def _maps(contrast: Contrast, eeg: Channels) -> tuple[Floats, Floats, Mask]:
    """The brain's and the eyes' (maps, channels), and which of the first the component may have."""
    region = np.isin(np.arange(len(eeg)), eeg.region(contrast.channels))
    units = directions(eeg.positions)
    if eeg.positioned.mean() < 0.5:
        step = len(eeg) // 24 + 1
        groups = np.arange(len(eeg)) // step == np.arange(0, len(eeg), step)[:, None] // step
        maps = np.vstack([region, groups, np.ones(len(eeg))])
        is_on_scalp = np.r_[region.any(), np.zeros(len(maps) - 1, bool)]
        return maps, maps[:0], is_on_scalp | (contrast.component is None)
    named = Channels.from_labels([*contrast.channels, *contrast.traits.also_at])
    zone = np.vstack(
        [directions(named.positions[named.positioned]), units[region & eeg.positioned]]
    )
    centres = _spaced(np.vstack([zone, units[eeg.positioned]]))
    in_zone = (centres @ zone.T > _SAME_SITE).any(axis=1)
    in_zone &= (patch_map(units, centres, _SPREADS[0]) >= _LEAST_SEEN).any(axis=1)
    blinks = blink_maps(units)
    eyes = np.nan_to_num([*blinks, blinks[1] * units[:, 0]])  # the last is a sideways glance
    patches = [patch_map(units, centres, spread) for spread in _SPREADS]
    maps = np.nan_to_num(np.vstack([*patches, patch_map(units, centres[in_zone], _BROAD)]))
    is_on_scalp = np.r_[np.tile(in_zone, len(_SPREADS)), np.ones(in_zone.sum(), bool)]
    return maps, eyes, is_on_scalp | (contrast.component is None)


def _spaced(units: Floats) -> Floats:
    """The directions that lie well apart from all before them."""
    chosen = [units[0]]
    for unit in units[1:]:
        if np.max(chosen @ unit) < _SAME_SITE**2:
            chosen.append(unit)
    return np.array(chosen)


def _timings(contrast: Contrast, times: Floats) -> tuple[Floats, Floats]:
    """The latency and the SD of each candidate. One lies in the middle of the window."""
    middle, span = float(np.mean(contrast.span)), float(np.ptp(times))
    latencies, widths = [], []
    for width, step in _WIDTHS:
        step = max(step, span / len(times))
        last = times[-1] if width > _WIDTHS[0][0] else min(times[-1], contrast.onset + _SENSORY_S)
        numbers = np.arange(np.ceil((times[0] - middle) / step), (last - middle) / step + 1e-6)
        latencies += list(middle + step * numbers)
        widths += [width] * len(numbers)
    return np.array(latencies or [middle]), np.array(widths or [_WIDTHS[1][0]])


def _filtered_gaussians(latencies: Floats, widths: Floats, band: Filter, grid: EpochGrid) -> Floats:
    """(candidates, working times), with the live filter's delay and undershoot."""
    rate = grid.working_rate
    lead = grid.working_times[0] + np.arange(-round(rate), 0) / rate
    from_peak = np.r_[lead, grid.working_times] - latencies[:, None]
    waves = signal.sosfilt(design(band, rate), np.exp(-0.5 * (from_peak / widths[:, None]) ** 2))
    return np.asarray(waves[:, len(lead) :])


def _temporal_whitener(noise: Floats, times: Floats, detrended: bool) -> Floats:
    """(dimensions, bins). It works on the steps between bins, and so needs no baseline."""
    steps, n = np.diff(noise).reshape(-1, max(len(times) - 1, 1)), len(times) - 1
    if not n:
        return np.ones((1, 1))
    lags = _autocovariance(steps)
    differencing = np.diff(np.eye(n + 1), axis=0)
    floor = (_TEMPORAL_FLOOR * lags[0] + 1e-9) * differencing @ differencing.T
    factor = linalg.cholesky(linalg.toeplitz(lags) + floor, lower=True)
    whitener = linalg.solve_triangular(factor, differencing, lower=True)
    if detrended:
        trends = linalg.orth(whitener @ np.c_[times, times**2])
        whitener -= trends @ (trends.T @ whitener)
    return np.asarray(whitener)


def _autocovariance(series: Floats) -> Floats:
    """That of Burg's autoregression on (series, times).

    Plain products taper with the lag, which smears strong delta over the frequencies beside it.
    """
    # Only the products of the times matter, so a few rows with the same products stand for all.
    series = series.astype(float)
    products = series.T @ series
    powers, axes = np.linalg.eigh(products)
    ahead = behind = (axes * np.sqrt(powers.clip(0))).T
    error = float(products.trace() / series.size)
    lags, predictor = [error], np.zeros(0)
    for order in range(1, series.shape[1]):
        lags.append(float(predictor @ lags[: -len(predictor) - 1 : -1]))
        if order <= _AR_SHARE * series.shape[1]:
            ahead, behind = ahead[:, 1:], behind[:, :-1]
            power = np.vdot(ahead, ahead) + np.vdot(behind, behind) + 1e-12
            reflection = float(2 * np.vdot(ahead, behind) / power)
            ahead, behind = ahead - reflection * behind, behind - reflection * ahead
            predictor = np.r_[predictor - reflection * predictor[::-1], reflection]
            lags[-1] += reflection * error
            error *= 1 - reflection**2
    return np.array(lags)


def _spatial_whitener(scores: Floats, present: Mask) -> Floats:
    """(dimensions, sites) for the (trials, sites, candidates) that the temporal filters give."""
    covariance = np.tensordot(scores, scores, ([0, 2], [0, 2])).astype(float)
    floor = _SPATIAL_FLOOR * covariance.trace() / max(present.sum(), 1) + 1e-12
    factor = linalg.cholesky(covariance / floor + np.eye(len(covariance)), lower=True)
    return np.asarray(linalg.inv(factor))


def _filters(templates: Floats, whitener: Floats) -> tuple[Floats, Floats, Floats]:
    """Matched filters with outputs of one size, their correlations, and their gains."""
    white = templates @ whitener.T
    lengths = np.linalg.norm(white, axis=1)
    white /= np.where(lengths > 1e-6 * lengths.max(), lengths, np.inf)[:, None]
    return (white @ whitener).astype(np.float32), white @ white.T, np.maximum(lengths, 1e-30)


def _root_mean_square(scores: Floats) -> Floats:
    return np.asarray(np.sqrt(np.einsum("i...,i...->...", scores, scores) / len(scores)) + 1e-20)
