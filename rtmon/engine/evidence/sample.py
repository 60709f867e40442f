"""The kept trials of a test, and weighted means of whatever is measured in them."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from rtmon.arrays import Floats, Ints, Mask

MOMENTS = np.arange(3)[:, None]  # the powers of values that add up to a count, a sum and squares


class Observation(NamedTuple):
    """One trial, as the tests see it. A rejected one has no weight."""

    is_target: bool
    weight: float = 0.0
    values: tuple[float, ...] = (np.nan,) * 3  # amplitude, score and adapted score
    binned: Floats | None = None  # see `Binning`
    stratum: int = 0


class Estimate(NamedTuple):
    mean: Floats
    error: Floats

    @property
    def z(self) -> Floats:
        return np.asarray(self.mean / np.maximum(self.error, 1e-9))


@dataclass(frozen=True, eq=False)
class Sample:
    """The effect is target minus control, averaged over the strata; without controls, the mean.

    Arrays of values have the trials on their first axis.
    """

    weights: Floats
    is_target: Mask
    strata: Ints  # numbered from 0
    binned: Floats  # (trials, rows, bins)
    has_row: Mask  # (rows,): those that most trials have. The others are zero

    @classmethod
    def of(cls, observations: Iterable[Observation]) -> Self:
        kept = [each for each in observations if each.weight]
        is_target, weights, _, trials, strata = zip(*kept, strict=True)
        binned = np.zeros((len(kept), 0, 0)) if trials[0] is None else np.array(trials)
        known = np.isfinite(binned[..., :1]).any(axis=2, keepdims=True)
        if not known.all():  # a missing row takes the mean of both conditions
            means = binned.sum(axis=0, where=known) / np.maximum(known.sum(axis=0), 1)
            np.copyto(binned, means, where=~known)
        has_row = known.mean(axis=(0, 2)) > 0.5
        binned[:, ~has_row] = 0
        numbers = np.unique(strata, return_inverse=True)[1]
        return cls(np.array(weights), np.array(is_target), numbers, binned, has_row)

    def __len__(self) -> int:
        return len(self.weights)

    def without_labels(self, chosen: Mask | slice = slice(None)) -> Self:
        """The chosen trials as one condition, whose effect is its mean."""
        weights = self.weights[chosen]
        ones = np.ones(len(weights), int)
        return type(self)(weights, ones > 0, ones - 1, self.binned[chosen], self.has_row)

    def coefficients(self, is_target: Mask) -> tuple[Floats, Floats]:
        """For (..., trials) labels: what gives the effect, and its error for noise of size 1."""
        in_stratum = np.eye(self.strata.max() + 1)[self.strata]
        shares = np.zeros(is_target.shape)
        for sign, members in ((1, is_target), (-1, ~is_target)):
            weights = members * self.weights
            shares += sign * weights / np.maximum(weights @ in_stratum, 1e-9)[..., self.strata]
        shares /= in_stratum.shape[1]
        return shares, np.sqrt(shares**2 @ (1 / self.weights))

    def estimate(self, values: Floats) -> Estimate:
        shares, unit_error = self.coefficients(self.is_target)
        variance = np.tensordot(self.weights, self.residuals(values) ** 2, 1) / self.freedom
        return Estimate(np.tensordot(shares, values, 1), unit_error * np.sqrt(variance))

    @property
    def freedom(self) -> int:
        return max(len(self) - self._cells.shape[1], 1)

    def residuals(self, values: Floats) -> Floats:
        """Each trial less the mean of its condition in its stratum."""
        weights = self._cells.T * self.weights
        means = _weighted(weights / weights.sum(axis=1, keepdims=True), values)
        own = means[self._cells.argmax(axis=1)]
        return np.asarray(np.subtract(values, own, out=own))

    def aligned(self, values: Floats) -> Floats:
        """`values` less all that is not the effect or noise: the mean, and what strata add.

        Under the null hypothesis these are exchangeable (Freedman and Lane, 1983).
        """
        if self.is_target.all():
            return values
        effect = _weighted(self.coefficients(self.is_target)[0], values)
        in_stratum = np.eye(self.strata.max() + 1)[self.strata] * self.weights[:, None]
        centred = self.is_target - (self.is_target @ in_stratum / in_stratum.sum(0))[self.strata]
        aligned = self.residuals(values)
        aligned += np.multiply.outer(centred.astype(values.dtype), effect)
        return aligned

    @cached_property
    def _cells(self) -> Mask:
        """(trials, cells): one for each condition in each stratum."""
        numbers = 2 * self.strata + self.is_target
        return np.asarray(numbers[:, None] == np.unique(numbers))


def _weighted(weights: Floats, values: Floats) -> Floats:
    """Sums over the trials, in the precision of `values`: a copy in double would be large."""
    return np.tensordot(weights.astype(values.dtype), values, 1)
