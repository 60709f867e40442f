"""Concentric spheres: their exact lead field, and their label volume."""

import numpy as np

from rtmon.analysis.sources.fem.volume import Volume

_TERMS = 150  # enough for a dipole at up to 0.85 of the outer radius


def series_gain(electrodes_mm, dipoles_mm, radii_mm, conductivities):
    """(electrodes, dipoles, 3) V per A·m against the mean over the surface, by Legendre series.

    By reciprocity this is the gradient, at the dipole, of the potential of 1 A that enters at the
    electrode and leaves evenly. In each shell, its term n is (a·rⁿ + b·r⁻ⁿ⁻¹)·Pn(cos θ).
    """
    outer_m, radii = radii_mm[-1] / 1000, np.array(radii_mm) / radii_mm[-1]
    n = np.arange(1.0, _TERMS + 1)
    a, b = [np.ones_like(n)], [np.zeros_like(n)]
    for r, inner, outer in zip(radii, conductivities, conductivities[1:], strict=False):
        # The potential and the radial current are continuous; both are scaled by r⁻ⁿ here.
        falling = b[-1] / r ** (2 * n + 1)
        value, slope = a[-1] + falling, inner / outer * (n * a[-1] - (n + 1) * falling)
        a.append(((n + 1) * value + slope) / (2 * n + 1))
        b.append((value - a[-1]) * r ** (2 * n + 1))
    scale = (2 * n + 1) / (4 * np.pi * conductivities[-1] * (n * a[-1] - (n + 1) * b[-1]))

    r = np.maximum(np.linalg.norm(dipoles_mm, axis=1), 1e-9) / radii_mm[-1]
    radial = np.asarray(dipoles_mm) / radii_mm[-1] / r[:, None]
    shell = np.searchsorted(radii, r)
    rising = scale * np.array(a)[shell] * r[:, None] ** (n - 1)
    falling = scale * np.array(b)[shell] * np.maximum(r, radii[0])[:, None] ** (-n - 2)
    towards = electrodes_mm / np.linalg.norm(electrodes_mm, axis=1, keepdims=True)
    cosines = towards @ radial.T
    legendre = np.polynomial.legendre

    def summed(terms, derivative):
        series = legendre.legder(np.pad(terms.T, ((1, 0), (0, 0))), derivative)
        return legendre.legval(cosines, series, tensor=False)[..., None]

    along_radius = summed(n * rising - (n + 1) * falling, 0) * radial
    across = summed(rising + falling, 1) * (towards[:, None] - cosines[..., None] * radial)
    return (along_radius + across) / outer_m**2


def sphere_volume(radii_mm, labels, axes_mm):
    """Shells around the origin, on voxels whose sides are the columns of (3, 3) `axes_mm`."""
    shape = np.ceil(2 * radii_mm[-1] / np.linalg.norm(axes_mm, axis=0)).astype(int) + 4
    affine = np.eye(4)
    affine[:3] = np.c_[axes_mm, -axes_mm @ (shape - 1) / 2]
    steps = np.ix_(*(np.arange(n) - (n - 1) / 2 for n in shape))
    squares = sum(
        sum(side * step for side, step in zip(row, steps, strict=True)) ** 2 for row in axes_mm
    )
    shells = np.searchsorted(np.square(radii_mm), squares)
    return Volume(np.array([*labels, 0], np.int16)[shells], affine)


def spiral(n):
    """(n, 3) unit vectors that cover the sphere evenly."""
    z, azimuth = 1 - (2 * np.arange(n) + 1) / n, np.pi * (3 - np.sqrt(5)) * np.arange(n)
    return np.c_[np.sqrt(1 - z**2) * np.cos(azimuth), np.sqrt(1 - z**2) * np.sin(azimuth), z]
