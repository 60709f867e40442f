"""Affine registration of sources in a volume to the template, from their positions alone.

The sources are taken as a sample from a mixture of three densities in the template: its cortex,
its core (deep structures and the cerebellum), and all that the skull holds. The transform and the
mixture's shares have the highest posterior probability. So the sources may fill the grey matter,
the brain or the skull, and need no labels.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from nibabel import freesurfer
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage, optimize
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation
from scipy.special import softmax

from rtmon.analysis.sources.head.cortex import read_surface, template_cortex
from rtmon.analysis.sources.head.template import template_anatomy
from rtmon.analysis.sources.regions import HEMISPHERES
from rtmon.arrays import Floats

FEWEST_SOURCES = 500  # fewer do not outline a brain

_VOXEL_MM = 3.0  # of the densities, and their blur
_ORIGIN_MM = np.array([-105.0, -135.0, -105.0])
_SHAPE = (71, 81, 75)
_CORNERS = np.ravel_multi_index(tuple(np.indices((2, 2, 2))), _SHAPE)
_MID_CORTEX_MM = 1.5  # beyond the white surface
_STRAY = 0.003  # the density anywhere, where 1 is that of sources that fill the skull
# The prior, per source, as a quadratic form of the three log stretches. Heads differ more in size
# than in proportions.
_STIFFNESS = 2.5 * (np.eye(3) - 1 / 3) + 0.2 / 3

# These make a step in any parameter matter about equally.
_SHIFT_MM = 50.0
_SHARPNESS = 5.0

_SEARCHED, _REFINED = 600, 5000  # sources
_PITCHES = Rotation.from_euler("x", [[0], [-30], [30]], degrees=True).as_matrix()
_DISTINCT_MM = 15.0
_LEAST_LEAD = 0.05  # in log posterior per source; spheres and ellipsoids have under 0.01
_COVERED_M = 0.009
_LEAST_COVERED = 0.8


class _Fit(NamedTuple):
    cost: float  # minus the log posterior, per source
    matrix: Floats  # (3, 4)


def register(positions: Floats) -> Floats | None:
    """The affine transform that lays a brain's sources over the template.

    Parameters
    ----------
    positions : (sources, 3)
        Evenly spread, in m in any right-handed frame.

    Returns
    -------
    (4, 4) or None
        To the template's frame, in m. None if another pose fits almost as well, as for a sphere,
        or if a fifth of the template's cortex is left without a source.
    """
    if len(positions) < FEWEST_SOURCES:
        return None
    cortex, centre = template_cortex(), positions.mean(axis=0)
    points = np.c_[1000 * (positions - centre), np.full(len(positions), _SHIFT_MM)]
    points = points[np.random.default_rng(0).permutation(len(points))[:_REFINED]]

    def rivals(best: _Fit, fits: list[_Fit]) -> list[_Fit]:
        moves = (np.linalg.norm(points @ (fit.matrix - best.matrix).T, axis=1) for fit in fits)
        return [fit for fit, move in zip(fits, moves, strict=True) if move.mean() > _DISTINCT_MM]

    shift = 1000 * cortex.positions.mean(axis=0) / _SHIFT_MM
    starts = [np.c_[turn, shift] for turn in Rotation.create_group("O").as_matrix()]
    best, *others = _fits(points[:_SEARCHED], starts, 25)
    # A brain is nearly round from the side, so a wrong pitch is the usual local optimum.
    starts = [np.c_[pitch @ best.matrix[:, :3], best.matrix[:, 3]] for pitch in _PITCHES]
    best, *others = _fits(points, starts + [fit.matrix for fit in rivals(best, others)[:3]], 60)
    if any(fit.cost - best.cost < _LEAST_LEAD for fit in rivals(best, others)):
        return None
    linear, shift = best.matrix[:, :3], best.matrix[:, 3] * _SHIFT_MM / 1000
    affine = from_matvec(linear, shift - linear @ centre)
    gaps, _ = KDTree(apply_affine(affine, positions)).query(cortex.positions[cortex.regions >= 0])
    return affine if np.mean(gaps < _COVERED_M) >= _LEAST_COVERED else None


def _fits(points: Floats, starts: list[Floats], evaluations: int) -> list[_Fit]:
    """The local optimum from each start, the best first."""
    options = {"maxfun": evaluations, "ftol": 1e-5}
    results = (
        optimize.minimize(
            _cost, np.r_[start.ravel(), 0, 0, 0], (points,), "L-BFGS-B", jac=True, options=options
        )
        for start in starts
    )
    fits = (_Fit(result.fun, result.x[:12].reshape(3, 4)) for result in results)
    return sorted(fits, key=lambda fit: fit.cost)


def _cost(parameters: Floats, points: Floats) -> tuple[float, Floats]:
    """Minus the log posterior per source, and its gradient."""
    matrix, shares = parameters[:12].reshape(3, 4), softmax(_SHARPNESS * parameters[12:])
    parts, slopes = _interpolate(points @ matrix.T, shares)
    density = parts @ shares + _STRAY
    # The Jacobian: without it, all sources would shrink into the densest voxel.
    left, stretches, right = np.linalg.svd(matrix[:, :3])
    logs = np.log(stretches)
    value = np.log(density).mean() + logs.sum() - logs @ _STIFFNESS @ logs
    by_matrix = (slopes / density) @ points / len(points)
    by_matrix[:, :3] += left * ((1 - 2 * _STIFFNESS @ logs) / stretches) @ right
    by_share = (1 / density) @ parts / len(points)
    return -value, -np.r_[by_matrix.ravel(), _SHARPNESS * shares * (by_share - by_share @ shares)]


def _interpolate(points_mm: Floats, shares: Floats) -> tuple[Floats, Floats]:
    """The (points, 3) densities, trilinearly, and the (3, points) gradient of their mixture."""
    voxels = np.clip((points_mm - _ORIGIN_MM) / _VOXEL_MM, 0, np.array(_SHAPE) - 1.001).T
    low = voxels.astype(int)
    x, y, z = np.stack([1 - (voxels - low), voxels - low], axis=1)
    corners = _densities()[np.ravel_multi_index(tuple(low), _SHAPE) + _CORNERS[..., None]]
    parts = np.einsum("abcn,abcnk->nk", x[:, None, None] * y[:, None] * z, corners)
    mixed = corners @ shares
    slopes = [
        np.einsum("abn,an,bn->n", np.diff(mixed, axis=axis).squeeze(axis), *others)
        for axis, others in enumerate(((y, z), (x, z), (x, y)))
    ]
    return parts, np.array(slopes) / _VOXEL_MM


@cache
def _densities() -> Floats:
    """(voxels, 3) of the cortex, the core and the skull's inside, with equal sums."""
    anatomy = template_anatomy()

    def binned(points_mm: Floats, weights: Floats | float = 1.0) -> Floats:
        volume = np.zeros(_SHAPE)
        voxels = np.rint((points_mm - _ORIGIN_MM) / _VOXEL_MM).astype(int)
        np.add.at(volume, tuple(voxels.T), weights)
        return volume

    surfaces = (read_surface(anatomy, f"{side}.white") for side in HEMISPHERES)
    corners = np.concatenate([points[triangles] for points, triangles in surfaces])
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    areas = np.linalg.norm(normals, axis=1)
    cortex = binned(corners.mean(axis=1) + _MID_CORTEX_MM * normals / areas[:, None], areas)

    points, triangles = freesurfer.read_geometry(anatomy / "bem" / "inner_skull.surf")
    skull = binned(np.r_[points, points[triangles].mean(axis=1)]) > 0
    inside = ndimage.binary_fill_holes(skull) - skull / 2
    core = ndimage.binary_erosion((inside == 1) & (cortex == 0), np.ones((3, 3, 3)))
    parts = [ndimage.gaussian_filter(v * inside.sum() / v.sum(), 1) for v in (cortex, core, inside)]
    return np.stack(parts, axis=-1).reshape(-1, len(parts))
