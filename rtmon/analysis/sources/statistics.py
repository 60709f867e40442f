"""Permutation tests of source maps, across subjects and across one person's trials.

All are two-sided. The observed labelling counts as one of the draws, so that
p = (b + 1) / (m + 1), and every draw is treated exactly as the observed one is.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import sparse, stats
from scipy.sparse.csgraph import connected_components

from rtmon.analysis.sources.inverse.kernels import apply_kernel, length, unit_scaled
from rtmon.analysis.sources.trials import SourceTrials, Span, samples
from rtmon.arrays import Floats, Ints, Mask
from rtmon.erp.significance import ALPHA

TOP_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class Cluster:
    members: Ints  # sources, or edges in the order of `to_edges`
    sign: int  # 1 where the target is stronger
    p: float  # corrected for all clusters of both signs
    p_delay: float | None = None  # of a network: that its delays have no steady direction

    @property
    def significant(self) -> bool:
        return max(self.p, self.p_delay or 0.0) <= ALPHA


@dataclass(frozen=True, eq=False)
class Inference:
    statistic: Floats  # t, or for one person's sources the z-score among the draws
    p: Floats  # of each source or edge, uncorrected
    clusters: tuple[Cluster, ...]  # the strongest first
    draws: int  # no p is below its inverse

    @property
    def q(self) -> Floats:
        """p corrected for the false discovery rate (Benjamini and Hochberg)."""
        return np.asarray(stats.false_discovery_control(self.p))

    @property
    def significant(self) -> list[Cluster]:
        return [cluster for cluster in self.clusters if cluster.significant]

    @property
    def smallest_p(self) -> float:
        """Of any cluster: the p of the test as a whole."""
        return min((cluster.p for cluster in self.clusters), default=1.0)

    @property
    def signs(self) -> Floats:
        """±1 in the significant clusters, and 0 elsewhere."""
        signs = np.zeros(len(self.statistic))
        for cluster in self.significant:
            signs[cluster.members] = cluster.sign
        return signs

    def supports(self, peak: int) -> bool:
        """Whether a peak may be named: there is an effect, and it is beyond the noise there."""
        return bool(self.significant) and bool(self.p[peak] <= ALPHA)


def cohort_sources(
    differences: Floats, adjacency: sparse.csr_array, draws: int = 5000, seed: int = 0
) -> Inference:
    """A cluster permutation test over subjects: paired t, clustered among the strongest 5%.

    Parameters
    ----------
    differences : (subjects, sources)
        Target minus control, in any unit. NaN counts as no difference.
    adjacency : (sources, sources)
        Which are neighbours: `head.cortex.adjacency`.
    draws, seed
        The number of sign flips, and their seed.

    Returns
    -------
    Inference
        A statistic and an uncorrected p for each source, and clusters with corrected p.

    References
    ----------
    Maris and Oostenveld (2007); Depuydt (2025).
    """
    t = paired_t(differences, draws, seed)
    p = 2 * stats.t.sf(np.abs(t[0]), len(differences) - 1)
    return infer(t, p, adjacency, strongest, mass)


def patient_sources(
    trials: SourceTrials,
    kernel: Floats,
    span: Span,
    adjacency: sparse.csr_array,
    draws: int = 1000,
    seed: int = 0,
) -> Inference:
    """A cluster permutation test of one person's difference in mean current magnitude.

    Without controls, trials are inverted at random instead, which tests the target against noise.

    Parameters
    ----------
    trials
        From `SourceTrials.from_epochs`.
    kernel : (sources, channels) or (sources, 3, channels)
        From `eloreta_kernel`.
    span
        The window in s. It must have been chosen without a look at the difference.
    adjacency : (sources, sources)
        Which are neighbours: `head.cortex.adjacency`.
    draws, seed
        The number of permutations of the trials' labels, and their seed.

    Returns
    -------
    Inference
        A statistic and an uncorrected p for each source, and clusters with corrected p.

    References
    ----------
    Maris and Oostenveld (2007); Depuydt (2025).
    """
    rows = np.concatenate(list(trials.chosen.values()))
    data = trials.data[rows][..., samples(trials.times, span)]
    data = (data / np.abs(data).max()).astype(np.float32)
    kernel = np.nan_to_num(unit_scaled(kernel))
    total = apply_kernel(kernel, data.sum(axis=0))
    if paired := "control" in trials.chosen:
        weights = relabellings(trials.count, trials.count, draws, seed)
    else:
        weights = sign_flips(trials.count, draws, seed)
    maps = np.empty((len(weights), len(kernel)), np.float32)
    for row, weight in enumerate(weights):
        current = apply_kernel(kernel, np.tensordot(weight, data, axes=1))
        maps[row] = length(current).mean(axis=1)
        if paired:
            maps[row] -= length(total - current).mean(axis=1)
    sd = maps.std(axis=0)
    z = (maps - maps.mean(axis=0)) / np.where(sd > 0, sd, np.inf)
    return infer(z, np.mean(np.abs(z) >= np.abs(z[0]) - 1e-5, axis=0), adjacency, strongest, mass)


def strongest(values: Floats) -> Mask:
    """The 5% of a map that have the largest magnitude."""
    magnitudes = np.abs(np.nan_to_num(values))
    return np.asarray(magnitudes > np.quantile(magnitudes, 1 - TOP_SHARE))


def connected(chosen: Mask, adjacency: sparse.csr_array) -> list[Ints]:
    """The chosen sources or edges, in groups of neighbours."""
    members = np.flatnonzero(chosen)
    if not len(members):
        return []
    _, labels = connected_components(adjacency[members][:, members], directed=False)
    return np.split(members[np.argsort(labels, kind="stable")], np.cumsum(np.bincount(labels))[:-1])


def sign_flips(n: int, draws: int, seed: int) -> Floats:
    """(draws + 1, n) of ±1, with no flip first. Where there are fewer, each is given once.

    A flip of all signs changes no two-sided statistic, so n subjects have 2**(n - 1) flips.
    """
    rng = np.random.default_rng(seed)
    if n - 1 <= np.log2(draws + 1):
        signs = np.array([(1, *rest) for rest in product((1, -1), repeat=n - 1)], np.float32)
        rng.shuffle(signs[1:])  # so that the first few are a fair sample too
    else:
        signs = rng.choice(np.array([1, -1], np.float32), (draws + 1, n))
        signs[0] = 1
    return signs


def relabellings(n_target: int, n_control: int, draws: int, seed: int) -> Floats:
    """(draws + 1, trials) of 1 for a target and 0 for a control, with the true labels first."""
    labels = np.tile(np.repeat(np.array([1, 0], np.float32), [n_target, n_control]), (draws + 1, 1))
    labels[1:] = np.random.default_rng(seed).permuted(labels[1:], axis=1)
    return labels


def paired_t(differences: Floats, draws: int, seed: int) -> Floats:
    """(draws, tests). A missing value counts as no difference, which can only weaken a test."""
    values, n = np.nan_to_num(differences).astype(float), len(differences)
    norms = np.linalg.norm(values, axis=0)
    unit = (values / np.where(norms > 0, norms, 1) / np.sqrt(n)).astype(np.float32)
    cosines = sign_flips(n, draws, seed) @ unit
    return np.asarray(cosines * np.sqrt((n - 1) / np.maximum(1 - cosines**2, 1e-6)))


def independent_t(values: Floats, n_first: int, draws: int, seed: int) -> Floats:
    """(draws + 1, tests) Student's t of the first rows of (trials, tests) against the rest."""

    def unit(array: Floats) -> Floats:
        centred = array - array.mean(axis=0)
        norms = np.linalg.norm(centred, axis=0)
        return np.asarray(centred / np.where(norms > 0, norms, 1), np.float32)

    labels = relabellings(n_first, len(values) - n_first, draws, seed)
    r = unit(labels.T).T @ unit(values)
    return np.asarray(r * np.sqrt((len(values) - 2) / np.maximum(1 - r**2, 1e-6)))


def mass(values: Floats) -> float:
    """The sum of squares. Every draw has its strongest 5%, so height must outweigh size."""
    return float(values @ values)


def infer(
    draws: Floats,
    p: Floats,
    adjacency: sparse.csr_array,
    choose: Callable[[Floats], Mask],
    score: Callable[[Floats], float],
) -> Inference:
    """Cluster each of (draws, tests), and rank the first draw's clusters among each one's best."""

    def clusters(draw: Floats) -> list[tuple[float, int, Ints]]:
        chosen = choose(draw)
        return [
            (score(draw[members]), sign, members)
            for sign in (1, -1)
            for members in connected(chosen & (sign * draw > 0), adjacency)
        ]

    best = np.array([max((found[0] for found in clusters(draw)), default=0) for draw in draws])
    observed = tuple(
        Cluster(members, sign, float(np.mean(best >= value * (1 - 1e-6))))
        for value, sign, members in sorted(clusters(draws[0]), key=lambda found: -found[0])
    )
    return Inference(draws[0].astype(float), p, observed, len(draws))
