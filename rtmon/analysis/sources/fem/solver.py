"""Conjugate gradients with algebraic multigrid, for several right-hand sides at once.

pyamg builds the hierarchy. Its own solver takes one vector at a time and holds the GIL; products
of a sparse matrix with a block are faster for each column, and threads can share the hierarchy.
"""

from threading import Event
from typing import NamedTuple

import numpy as np
import pyamg
from scipy import sparse

from rtmon.arrays import Floats

TOLERANCE = 1e-6  # of the residual, relative to the right-hand side

_MOST_ITERATIONS = 300
_WEAK_LINK = 0.05  # aggregates do not span weaker links, and so stop at bone and at metal
_DAMPING = 1.7  # of l1-Jacobi, which converges below 2


class ConvergenceError(ArithmeticError):
    """The residual did not reach TOLERANCE."""


class Solution(NamedTuple):
    values: Floats  # (unknowns, columns)
    residuals: Floats  # (columns,) relative to the right-hand sides
    iterations: int


class _Level(NamedTuple):
    matrix: sparse.csr_array
    damping: Floats  # (unknowns, 1)
    restriction: sparse.csr_array
    prolongation: sparse.csr_array


class Solver:
    """Solves a symmetric positive definite system, with smoothed aggregation as preconditioner."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        indices = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)  # for pyamg
        self._matrix = matrix = sparse.csr_array((matrix.data, *indices), matrix.shape)
        *finer, coarsest = pyamg.smoothed_aggregation_solver(
            matrix,
            strength=("symmetric", {"theta": _WEAK_LINK}),
            smooth=("jacobi", {"weighting": "local"}),  # the default draws random numbers
            improve_candidates=None,
            presmoother=None,
            postsmoother=None,
            max_coarse=500,
        ).levels
        self._levels = []
        for level in finer:
            system, down, up = map(sparse.csr_array, (level.A, level.R, level.P))
            damping = _DAMPING / abs(system).sum(axis=1)[:, None]
            self._levels.append(_Level(system, damping, down, up))
        self._inverse = np.linalg.inv(coarsest.A.toarray())

    def solve(self, loads: Floats, stop: Event) -> Solution:
        """Solve for (unknowns, columns) `loads`. Once `stop` is set, it gives up."""
        sizes = _norm(loads)
        values, direction, residual = np.zeros_like(loads), np.zeros_like(loads), loads.copy()
        previous, iterations = np.ones_like(sizes), 0
        while iterations < _MOST_ITERATIONS and not stop.is_set():
            correction = self._v_cycle(residual)
            energy = _dot(residual, correction)
            direction *= energy / previous
            direction += correction
            response = self._matrix @ direction
            step = energy / _dot(direction, response)
            values += step * direction
            residual -= step * response
            previous, iterations = energy, iterations + 1
            if not (_norm(residual) > TOLERANCE / 2 * sizes).any():
                break
        # Rounding parts the updated residual from the true one, most of all beside metal.
        residuals = _norm(loads - self._matrix @ values) / sizes
        if not (residuals <= TOLERANCE).all():
            raise ConvergenceError(
                f"the residual is {residuals.max():.1g} after {iterations} iterations, and "
                f"{TOLERANCE:g} is needed"
            )
        return Solution(values, residuals, iterations)

    def _v_cycle(self, loads: Floats, depth: int = 0) -> Floats:
        if depth == len(self._levels):
            return np.asarray(self._inverse @ loads)
        matrix, damping, restriction, prolongation = self._levels[depth]
        values = damping * loads
        values += prolongation @ self._v_cycle(restriction @ (loads - matrix @ values), depth + 1)
        values += damping * (loads - matrix @ values)
        return values


def _dot(first: Floats, second: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->j", first, second))


def _norm(columns: Floats) -> Floats:
    return np.sqrt(_dot(columns, columns))
