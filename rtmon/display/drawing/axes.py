"""A pair of axes with round ticks."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from rtmon.arrays import Floats
from rtmon.display import theme
from rtmon.display.drawing.geometry import Point, Rect, rects
from rtmon.display.drawing.sketch import Sketch

Span: TypeAlias = tuple[float, float]
Values = TypeVar("Values", float, Floats)


def round_up(value: float, steps: tuple[float, ...] = (1, 2, 5, 10)) -> float:
    """The first of `steps`, times a power of ten, that is at least `value`."""
    decade = 10.0 ** math.floor(math.log10(value))
    return next(step * decade for step in steps if step * decade >= value * (1 - 1e-9))


def round_limit(*arrays: Floats, at_least: float = 1.0) -> float:
    """A round number that no value exceeds in size. Few steps, so that scales rarely jump."""
    largest = max(float(np.abs(a[np.isfinite(a)]).max(initial=at_least)) for a in arrays)
    return round_up(largest, (1, 1.5, 2, 3, 4, 6, 8, 10))


def ticks(span: Span, most: float, finest: float = 0.0) -> list[float]:
    low, high = sorted(span)
    step = round_up(max((high - low) / max(most, 1.5), finest))
    first, last = math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9)
    return [count * step for count in range(first, last + 1)]


def with_minus(figures: str) -> str:
    """With true minus signs for hyphens."""
    return figures.replace("-", "−")


def signed(value: float, spec: str = "g") -> str:
    return with_minus(format(value, f"z{spec}"))


@dataclass(frozen=True)
class Axes:
    """`x_span` runs from left to right of `rect`, and `y_span` from bottom to top."""

    sketch: Sketch
    rect: Rect
    x_span: Span
    y_span: Span
    size: float = theme.SMALL

    def x(self, values: Values) -> Values:
        low, high = self.x_span
        return self.rect.left + (values - low) * (self.rect.width / (high - low))

    def y(self, values: Values) -> Values:
        low, high = self.y_span
        return self.rect.bottom - (values - low) * (self.rect.height / (high - low))

    @property
    def pointer(self) -> Point | None:
        """The values under the pointer, if it is inside."""
        if not (at := self.sketch.pointed_at(self.rect)):
            return None
        (left, right), (bottom, top) = self.x_span, self.y_span
        return (
            left + (right - left) * (at[0] - self.rect.left) / self.rect.width,
            bottom + (top - bottom) * (self.rect.bottom - at[1]) / self.rect.height,
        )

    def x_axis(
        self, unit: str, label: Callable[[float], str] = signed, finest: float = 0.0
    ) -> None:
        """Ticks below the plot, and the unit at their right end."""
        y = self.rect.bottom + 0.5 * self.size + 7
        self.sketch.text(self.rect.right, y, unit, self.size, align="right")
        for tick in ticks(self.x_span, self.rect.width / (3.6 * self.size), finest):
            x = self.x(tick)
            self.sketch.box(Rect(x, self.rect.bottom, 1, 4), theme.MUTED, 0.6)
            self.sketch.text(x, y, label(tick), self.size, align="centre", optional=True)

    def y_axis(self, label: Callable[[float], str] = signed, finest: float = 0.0) -> None:
        """Ticks on the left, with grid lines."""
        for tick in ticks(self.y_span, min(self.rect.height / (1.3 * self.size), 8), finest):
            self.level(tick, theme.GRID)
            x, y = self.rect.left - 6, self.y(tick)
            self.sketch.text(x, y, label(tick), self.size, align="right", optional=True)

    def level(self, value: float, colour: str, opacity: float = 1.0) -> None:
        if min(self.y_span) <= value <= max(self.y_span):
            self.sketch.box(
                Rect(self.rect.left, self.y(value), self.rect.width, 1), colour, opacity
            )

    def dashed_level(self, value: float, colour: str) -> None:
        lefts = np.arange(self.rect.left, self.rect.right - 6, 11.0)
        self.sketch.boxes(rects(lefts, self.y(value) - 0.75, 7, 1.5), colour)

    def upright(
        self, values: ArrayLike, colour: str, opacity: float = 1.0, width: float = 1.0
    ) -> None:
        """A line from top to bottom at each x that is in the plot."""
        at, (low, high) = np.array(values, float, ndmin=1), self.x_span
        lefts = self.x(at[(low <= at) & (at <= high)])
        self.sketch.boxes(rects(lefts, self.rect.top, width, self.rect.height), colour, opacity)

    def stretch(self, span: Span, colour: str, opacity: float) -> Rect:
        """Shade a span of x; returns the part of the plot that it covers."""
        left, right = (min(max(self.x(end), self.rect.left), self.rect.right) for end in span)
        shaded = Rect(left, self.rect.top, right - left, self.rect.height)
        if right > left:
            self.sketch.box(shaded, colour, opacity)
        return shaded

    def curve(self, x: Floats, y: Floats, colour: str, width: float) -> None:
        with self.sketch.clipped(self.rect):
            self.sketch.line(self.x(x), self.y(y), colour, width)

    def band(self, x: Floats, low: Floats, high: Floats, colour: str, opacity: float) -> None:
        with self.sketch.clipped(self.rect):
            self.sketch.band(self.x(x), self.y(low), self.y(high), colour, opacity)
