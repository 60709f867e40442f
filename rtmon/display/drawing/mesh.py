"""Shapes as triangle strips, in pixels.

Each vertex knows its offset from the middle of a rounded box, so that one shader gives smooth
edges to boxes, dots and lines without multisampling, which a software renderer cannot afford.
Every strip repeats its first and last vertex, so strips can be joined end to end.
"""

from functools import cache

import numpy as np

from rtmon.arrays import Floats

# The columns of a vertex.
POSITION, OFFSET, CORE, RADIUS, COLOUR = slice(0, 2), slice(2, 4), slice(4, 6), 6, slice(7, 11)
N_COLUMNS = 11
CORNERS = np.array([[-1, -1], [-1, -1], [1, -1], [-1, 1], [1, 1], [1, 1]], np.float32)


@cache
def rgba(colour: str, opacity: float = 1.0) -> tuple[float, ...]:
    """From "#RRGGBB"."""
    return (*(byte / 255 for byte in bytes.fromhex(colour[1:])), opacity)


def boxes(centres: Floats, halves: Floats, radius: float, colour: tuple[float, ...]) -> Floats:
    """Boxes at (n, 2) centres with (n, 2) or (2,) half sizes. A fully rounded one is a dot."""
    halves = halves[..., None, :]
    vertices = np.empty((len(centres), len(CORNERS), N_COLUMNS), np.float32)
    vertices[..., OFFSET] = CORNERS * (halves + 0.5)
    vertices[..., POSITION] = centres[:, None] + vertices[..., OFFSET]
    vertices[..., CORE] = halves - radius
    vertices[..., RADIUS] = radius
    vertices[..., COLOUR] = colour
    return vertices.reshape(-1, N_COLUMNS)


def quads(rects: Floats, sources: Floats, colours: Floats) -> Floats:
    """Parts of a texture. All are (n, 4); the first two are left, top, width and height."""
    unit = (CORNERS + 1) / 2
    vertices = np.zeros((len(rects), len(CORNERS), N_COLUMNS), np.float32)
    vertices[..., POSITION] = rects[:, None, :2] + unit * rects[:, None, 2:]
    vertices[..., OFFSET] = sources[:, None, :2] + unit * sources[:, None, 2:]
    vertices[..., COLOUR] = colours[:, None]
    return vertices.reshape(-1, N_COLUMNS)


def stroke(x: Floats, y: Floats, width: float, colour: tuple[float, ...]) -> Floats:
    """A line with round joints and ends, through two or more finite points."""
    points = x + 1j * y
    steps = np.diff(points)[:, None]
    core, reach = np.abs(steps) / 2, width / 2 + 0.5
    offsets = CORNERS[:, 0] * (core + reach) + 1j * CORNERS[:, 1] * reach
    positions = points[:-1, None] + steps / 2 + offsets * np.exp(1j * np.angle(steps))
    vertices = np.zeros((*positions.shape, N_COLUMNS), np.float32)
    vertices[..., POSITION] = np.stack([positions.real, positions.imag], axis=-1)
    vertices[..., OFFSET] = np.stack([offsets.real, offsets.imag], axis=-1)
    vertices[..., CORE.start], vertices[..., RADIUS] = core, width / 2
    vertices[..., COLOUR] = colour
    return vertices.reshape(-1, N_COLUMNS)


def band(x: Floats, low: Floats, high: Floats, colour: tuple[float, ...]) -> Floats:
    """The area between two curves."""
    points = np.column_stack([x, low, x, high]).reshape(-1, 2)
    vertices = np.zeros((len(points) + 2, N_COLUMNS), np.float32)
    vertices[:, POSITION] = np.concatenate([points[:1], points, points[-1:]])
    vertices[:, RADIUS], vertices[:, COLOUR] = 1, colour
    return vertices


def finite_runs(values: Floats) -> list[slice]:
    """The stretches of two or more finite values."""
    finite = np.concatenate([[False], np.isfinite(values), [False]])
    edges = np.flatnonzero(finite[1:] != finite[:-1]).reshape(-1, 2)
    return [slice(start, stop) for start, stop in edges if stop - start > 1]
