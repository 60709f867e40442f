"""Orthogonal slices of a label volume, along the world's axes whatever its voxels' are."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb

from rtmon.analysis.sources.fem.tissues import AIR, tissue_colour
from rtmon.analysis.sources.fem.volume import Volume
from rtmon.arrays import Floats

_PIXEL_MM = 0.5
_MARGIN_MM = 8.0


class Plane(NamedTuple):
    """World axes by number: 0 is x, to the right; 1 is y, to the nose; 2 is z, upwards."""

    normal: int
    across: int
    up: int
    sides: str  # the letters at the picture's left and right


PLANES = (Plane(0, 1, 2, "PA"), Plane(1, 0, 2, "LR"), Plane(2, 0, 1, "LR"))


def draw_slices(panels: Sequence[Axes], volume: Volume, through_mm: Floats) -> None:
    """Draw a sagittal, a coronal and an axial slice, with the head's left on the left.

    Parameters
    ----------
    panels
        One for each of PLANES. Their data coordinates become the world's in mm, so that a point p
        is drawn over a slice at (p[plane.across], p[plane.up]).
    volume
        The tissues.
    through_mm : (3,)
        The point that all three slices contain.
    """
    low, high = volume.surface_mm.min(axis=0), volume.surface_mm.max(axis=0)
    low, high = low - _MARGIN_MM, high + _MARGIN_MM
    for axes, (normal, across, up, sides) in zip(panels, PLANES, strict=True):
        steps = (np.arange(low[a] + _PIXEL_MM / 2, high[a], _PIXEL_MM) for a in (across, up))
        columns, rows = np.meshgrid(*steps)
        points = np.full((*rows.shape, 3), through_mm[normal], float)
        points[..., across], points[..., up] = columns, rows
        labels, pixels = np.unique(volume.at(points), return_inverse=True)
        colours = np.array([to_rgb("white" if n == AIR else tissue_colour(n)) for n in labels])
        extent = (low[across], high[across], low[up], high[up])
        axes.imshow(colours[pixels], origin="lower", extent=extent, interpolation="nearest")
        axes.set_title(f"{'xyz'[normal]} = {round(float(through_mm[normal]))} mm")
        axes.set_axis_off()
        for x, letter, align in zip((0, 1), sides, ("left", "right"), strict=True):
            axes.text(x, 0.97, letter, transform=axes.transAxes, ha=align, va="top")
