"""Rectangles in layout units, with y downwards."""

from itertools import accumulate
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from rtmon.arrays import Floats

Point: TypeAlias = tuple[float, float]


class Rect(NamedTuple):
    left: float
    top: float
    width: float
    height: float

    @classmethod
    def around(cls, x: float, y: float, radius: float) -> "Rect":
        return cls(x - radius, y - radius, 2 * radius, 2 * radius)

    @property
    def right(self) -> float:
        return self.left + self.width

    @property
    def bottom(self) -> float:
        return self.top + self.height

    @property
    def centre(self) -> Point:
        return self.left + self.width / 2, self.top + self.height / 2

    @property
    def middle(self) -> float:
        return self.top + self.height / 2

    def contains(self, x: float, y: float) -> bool:
        return self.left <= x < self.right and self.top <= y < self.bottom

    def overlaps(self, other: "Rect") -> bool:
        across = self.left < other.right and other.left < self.right
        return across and self.top < other.bottom and other.top < self.bottom

    def trim(self, left: float = 0, top: float = 0, right: float = 0, bottom: float = 0) -> "Rect":
        width, height = self.width - left - right, self.height - top - bottom
        return Rect(self.left + left, self.top + top, max(width, 0), max(height, 0))

    def inset(self, x: float, y: float) -> "Rect":
        return self.trim(x, y, x, y)

    def cut_top(self, height: float, gap: float = 0) -> tuple["Rect", "Rect"]:
        """The top part, and the rest."""
        return self._replace(height=height), self.trim(top=height + gap)

    def cut_bottom(self, height: float, gap: float = 0) -> tuple["Rect", "Rect"]:
        """The bottom part, and the rest."""
        return self.trim(top=self.height - height), self.trim(bottom=height + gap)

    def rows(self, *weights: float, gap: float = 0) -> list["Rect"]:
        spans = _share(self.top, self.height, weights, gap)
        return [Rect(self.left, top, self.width, height) for top, height in spans]

    def columns(self, *weights: float, gap: float = 0) -> list["Rect"]:
        spans = _share(self.left, self.width, weights, gap)
        return [Rect(left, self.top, width, self.height) for left, width in spans]

    def in_pixels(self, scale: float) -> tuple[int, int, int, int]:
        left, top = round(self.left * scale), round(self.top * scale)
        return left, top, round(self.right * scale) - left, round(self.bottom * scale) - top


def rects(left: ArrayLike, top: ArrayLike, width: ArrayLike, height: ArrayLike) -> Floats:
    """Many rectangles as (n, 4) rows. Each side is a number or (n,)."""
    table = np.empty((np.broadcast(left, top, width, height).size, 4))
    table[:, 0], table[:, 1], table[:, 2], table[:, 3] = left, top, width, height
    return table


def _share(
    start: float, length: float, weights: tuple[float, ...], gap: float
) -> list[tuple[float, float]]:
    sizes = [(length - gap * (len(weights) - 1)) * weight / sum(weights) for weight in weights]
    starts = accumulate((size + gap for size in sizes), initial=start)
    return list(zip(starts, sizes, strict=False))
