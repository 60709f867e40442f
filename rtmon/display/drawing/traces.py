"""Many long, thin lines at once, as a table of heights that a shader reads for each pixel.

Software OpenGL spends its time on triangles, and a stroked line has several for every sample.
Here a few wide ones enclose each line, however many samples it has.
"""

import math

import numpy as np
from numpy.typing import NDArray

from rtmon.arrays import Floats
from rtmon.display.drawing import mesh

_FULL = np.iinfo(np.uint16).max
_COLUMNS_PER_VERTEX = 32


def profiles(lanes: Floats, x: Floats, y: Floats, width: float) -> NDArray[np.uint16]:
    """Where each line's colour begins, is full, starts to fade and ends, down each pixel column.

    Parameters
    ----------
    lanes
        (lines, 4) left, top, width and height in whole pixels, all of one width.
    x
        (points,) rising pixels from the lanes' left edge, two or more.
    y
        (lines, points) pixels from each lane's top. A line breaks at NaN, and outside its lane.
    width
        Of the lines in pixels, at least 1.

    Returns
    -------
    NDArray[np.uint16]
        (lines, columns, 4) heights, with the largest integer for the bottom of the lane.
    """
    margin = math.ceil(width + 1)  # half pixels that the pen reaches beyond the lane
    centres = np.arange(1 - margin, 2 * lanes[0, 2] + margin) / 2
    top, bottom = _ranges(x, np.ascontiguousarray(y.T, np.float32), centres)
    full, faded = (width - 1) / 2, (width + 1) / 2
    heights = np.array(
        [
            _upper_edge(top, faded, margin),
            _upper_edge(top, full, margin),
            -_upper_edge(-bottom, full, margin),
            -_upper_edge(-bottom, faded, margin),
        ]
    )
    heights *= np.where(np.isnan(heights[1]), 0, (_FULL / lanes[:, 3]).astype(np.float32))
    np.fmin(np.fmax(heights, 0, out=heights), _FULL, out=heights)  # these also make NaN 0
    return heights.T.astype(np.uint16, order="C")


def hulls(lanes: Floats, heights: NDArray[np.uint16], colours: Floats) -> Floats:
    """A strip around each line of `profiles`, in (lines, 4) colours.

    A vertex's offset is its place in the table, and its radius its height in the lane.
    """
    n_lines, n_columns, _ = heights.shape
    starts = np.arange(0, n_columns, _COLUMNS_PER_VERTEX)
    begins, ends = heights[..., 0], heights[..., 3]
    tops = np.minimum.reduceat(np.where(begins < ends, begins, _FULL), starts, axis=1)
    bottoms = np.maximum.reduceat(np.where(begins < ends, ends, 0), starts, axis=1)
    # A vertex serves the columns on both of its sides.
    sides = np.clip(np.add.outer([-1, 0], np.arange(len(starts) + 1)), 0, len(starts) - 1)
    top, bottom = tops[:, sides].min(axis=1), bottoms[:, sides].max(axis=1)
    down = np.stack([top, np.maximum(top, bottom)], axis=-1).reshape(n_lines, -1) / _FULL
    across = np.repeat([*starts, n_columns], 2)
    vertices = np.zeros((*down.shape, mesh.N_COLUMNS), np.float32)
    left, lane_top, _, height = lanes.T[..., None]
    x, y, column, row = np.moveaxis(vertices[..., : mesh.OFFSET.stop], -1, 0)
    x[:], y[:] = left + across, lane_top + height * down
    column[:], row[:] = across / n_columns, (np.arange(n_lines)[:, None] + 0.5) / n_lines
    vertices[..., mesh.RADIUS], vertices[..., mesh.COLOUR] = down, colours[:, None]
    return vertices[:, [0, *range(len(across)), -1]].reshape(-1, mesh.N_COLUMNS)


def _ranges(x: Floats, y: Floats, centres: Floats) -> tuple[Floats, Floats]:
    """The least and greatest of (points, lines) `y` in the half pixel around each centre."""
    place = np.interp(centres, x, np.arange(len(x)), np.nan, np.nan)
    before = np.fmin(place, len(x) - 2).astype(int)
    share = (place - before).astype(np.float32)[:, None]
    least = y[before] + share * np.diff(y, axis=0)[before]
    greatest = least.copy()
    # With every point, so that no peak is lost between two centres.
    bounds = np.searchsorted(x, np.append(centres - 0.25, centres[-1] + 0.25))
    for nth in range((counts := np.diff(bounds)).max()):
        cells = np.flatnonzero(counts > nth)
        points = y[bounds[cells] + nth]
        least[cells] = np.fmin(least[cells], points)
        greatest[cells] = np.fmax(greatest[cells], points)
    return least, greatest


def _upper_edge(top: Floats, radius: float, margin: int) -> Floats:
    """At each pixel's centre, the top of what a round pen covers on its way along `top`."""
    reach, end = int(2 * radius), len(top) - margin
    edge = top[margin:end:2] - radius
    for shift in range(1, reach + 1):
        higher = np.fmin(
            top[margin - shift : end - shift : 2], top[margin + shift : end + shift : 2]
        )
        np.fmin(edge, higher - math.sqrt(radius**2 - (shift / 2) ** 2), out=edge)
    return edge
