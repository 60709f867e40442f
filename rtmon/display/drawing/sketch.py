"""What one panel wants drawn, and what happens when it is clicked."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rtmon.arrays import Floats
from rtmon.display import theme
from rtmon.display.drawing import fonts, mesh, traces
from rtmon.display.drawing.fonts import Font
from rtmon.display.drawing.geometry import Point, Rect
from rtmon.storage.text import printable

Align: TypeAlias = Literal["left", "centre", "right"]
LINE_SPACING = 1.3
_MAX_CHARACTERS = 600


class Label(NamedTuple):
    text: str
    rect: Rect
    font: Font
    colour: str


class Shapes(NamedTuple):
    strips: list[Floats]
    clip: Rect


class Traces(NamedTuple):
    hulls: Floats
    heights: NDArray[np.uint16]


class Picture(NamedTuple):
    rgba: NDArray[np.uint8]
    rect: Rect
    smooth: bool


@dataclass
class Layer:
    """Shapes and pictures in order, and text on top of them."""

    items: list[Shapes | Traces | Picture] = field(default_factory=list)
    labels: list[Label] = field(default_factory=list)


class Sketch:
    """Coordinates are layout units, of `scale` pixels each. Lines break at NaN.

    `pointer` is set while the mouse is over this panel. The panel answers with the
    `hover_time` that it points at, and with what `on_click` and `on_scroll` would do.
    """

    def __init__(self, rect: Rect, scale: float, pointer: Point | None = None) -> None:
        self.rect, self.scale, self.pointer = rect, scale, pointer
        self.background = theme.CARD
        self.layers = [Layer()]
        self.hover_time: float | None = None
        self.on_click: Mapping[str, Any] = {}
        self.on_scroll: tuple[str, str] | None = None  # the keys that up and down stand for
        self._clip = rect

    def pointed_at(self, rect: Rect) -> Point | None:
        return self.pointer if self.pointer and rect.contains(*self.pointer) else None

    @contextmanager
    def clipped(self, rect: Rect) -> Iterator[None]:
        self._clip = rect
        yield
        self._clip = self.rect

    def new_layer(self) -> None:
        """What follows covers what came before, text included."""
        self.layers.append(Layer())

    def box(self, rect: Rect, colour: str, opacity: float = 1.0, radius: float = 0.0) -> None:
        """A box with its edges between pixels, at least one pixel each way."""
        left, top, width, height = rect.in_pixels(self.scale)
        # A rule keeps its thickness wherever it falls, or it would flicker as it scrolls.
        sides = [
            pixels if units > 2 else round(units * self.scale)
            for pixels, units in ((width, rect.width), (height, rect.height))
        ]
        half = np.maximum(sides, 1) / 2
        rounding = min(max(radius * self.scale, 0.5), *half)
        centre = np.array([[left, top]]) + half
        self._add(mesh.boxes(centre, half, rounding, mesh.rgba(colour, opacity)))

    def boxes(self, rects: Floats, colour: str, opacity: float = 1.0) -> None:
        """Many at once, from (n, 4) rows of left, top, width and height."""
        halves = np.maximum(np.rint(self.scale * rects[:, 2:]), 1) / 2
        centres = np.rint(self.scale * rects[:, :2]) + halves
        self._add(mesh.boxes(centres, halves, 0.5, mesh.rgba(colour, opacity)))

    def dots(
        self,
        x: ArrayLike,
        y: ArrayLike,
        radius: float,
        colour: str,
        opacity: float = 1.0,
        stretch: ArrayLike = 0.0,
    ) -> None:
        """Discs, or upright bars if they `stretch` that far above and below."""
        table = np.column_stack(np.broadcast_arrays(x, y, radius, np.add(radius, stretch)))
        table = self.scale * table[np.isfinite(table).all(axis=1)]
        paint = mesh.rgba(colour, opacity)
        self._add(mesh.boxes(table[:, :2], table[:, 2:], radius * self.scale, paint))

    def line(self, x: ArrayLike, y: ArrayLike, colour: str, width: float = 1.0) -> None:
        across, down = np.multiply(x, self.scale), np.multiply(y, self.scale)
        for run in mesh.finite_runs(across + down):
            self._add(mesh.stroke(across[run], down[run], width * self.scale, mesh.rgba(colour)))

    def traces(
        self, lanes: Floats, x: Floats, y: Floats, colours: Sequence[str], width: float
    ) -> None:
        """Thin lines of many points. Each is cut off at its lane, or it would look saturated.

        `lanes` are (lines, 4) rows of left, top, width and height, all of one width. `x` is
        (points,) and rises from a lane's left edge; `y` is (lines, points).
        """
        if len(lanes) and len(x) > 1:
            lanes = np.rint(self.scale * lanes).clip(min=[0, 0, 1, 1])
            across, down = self.scale * x, self.scale * y - lanes[:, 1:2]
            heights = traces.profiles(lanes, across, down, max(width * self.scale, 1))
            hulls = traces.hulls(lanes, heights, np.array([mesh.rgba(one) for one in colours]))
            self.layers[-1].items.append(Traces(hulls, heights))

    def ring(self, x: float, y: float, radius: float, colour: str, width: float = 1.0) -> None:
        angles = np.linspace(0, 2 * np.pi, 24 + int(radius))
        self.line(x + radius * np.cos(angles), y + radius * np.sin(angles), colour, width)

    def band(self, x: Floats, low: Floats, high: Floats, colour: str, opacity: float) -> None:
        for run in mesh.finite_runs(x + low + high):
            across, one, other = (self.scale * values[run] for values in (x, low, high))
            self._add(mesh.band(across, one, other, mesh.rgba(colour, opacity)))

    def picture(self, rect: Rect, rgba: NDArray[np.uint8], smooth: bool = True) -> None:
        """Stretch (rows, columns, 4) over `rect`, the first row at the top."""
        self.layers[-1].items.append(Picture(rgba, rect, smooth))

    def measure(self, text: str, size: float = theme.SMALL, bold: bool = False) -> float:
        return fonts.measure(_plain(text), self._font(size, bold)) / self.scale

    def headline_size(self, headline: str, size: float, width: float) -> float:
        """The size, up to `size`, at which a bold line that must stay whole fits `width`."""
        size *= min(1, width / max(self.measure(headline, size, bold=True), 1))
        while self.measure(headline, size, bold=True) > width and size * self.scale > 1:
            size -= 0.5 / self.scale  # type comes in whole pixels, and may have been rounded up
        return size

    def paragraph_size(self, text: str, rect: Rect, sizes: Sequence[float]) -> float | None:
        """The first of `sizes` at which `paragraph` would leave nothing out."""
        for size in sizes:
            lines = self.wrap(text, rect, size)
            if all(self.measure(line, size) <= rect.width for line in lines):
                return size
        return None

    def text(
        self,
        x: float,
        y: float,
        text: str,
        size: float = theme.SMALL,
        colour: str = theme.MUTED,
        align: Align = "left",
        bold: bool = False,
        width: float | None = None,
        optional: bool = False,
    ) -> Rect:
        """One line, centred on `y`, cut short to fit `width` and the panel. Returns its box.

        An `optional` one is left out if it does not fit, or would touch text that is there.
        """
        font, whole = self._font(size, bold), _plain(text)
        before, after = x - self.rect.left, self.rect.right - x
        room = {"left": after, "centre": 2 * min(before, after), "right": before}[align]
        shown = fonts.elide(whole, font, self.scale * min(room, room if width is None else width))
        taken = fonts.measure(shown, font) / self.scale
        left = x - taken * {"left": 0, "centre": 0.5, "right": 1}[align]
        rect, labels = Rect(left, y - size / 2, taken, size), self.layers[-1].labels
        if optional and (shown != whole or _touches(rect, labels)):
            return Rect(x, rect.top, 0, size)
        if shown:
            labels.append(Label(shown, rect, font, colour))
        return rect

    def wrap(self, text: str, rect: Rect, size: float, bold: bool = False) -> list[str]:
        """The lines that `paragraph` would draw."""
        max_lines = int(rect.height / (LINE_SPACING * size) + 1e-6)
        font = self._font(size, bold)
        return fonts.wrap(_plain(text), font, rect.width * self.scale, max_lines)

    def paragraph(
        self,
        rect: Rect,
        text: str,
        size: float = theme.SMALL,
        colour: str = theme.MUTED,
        align: Align = "left",
        bold: bool = False,
    ) -> Rect:
        """Wrap text into the top of `rect`; returns what is left of it."""
        x = {"left": rect.left, "centre": rect.centre[0], "right": rect.right}[align]
        for words in self.wrap(text, rect, size, bold):
            row, rect = rect.cut_top(LINE_SPACING * size)
            self.text(x, row.middle, words, size, colour, align, bold, row.width)
        return rect

    def centred_paragraph(
        self, rect: Rect, text: str, size: float, colour: str = theme.MUTED, align: Align = "left"
    ) -> None:
        """A `paragraph` halfway down `rect`."""
        height = len(self.wrap(text, rect, size)) * LINE_SPACING * size
        self.paragraph(rect.trim(top=(rect.height - height) / 2), text, size, colour, align)

    def tooltip(self, lines: Sequence[tuple[str, str]]) -> None:
        """Lines of (text, colour) beside the pointer, on top of all else."""
        if self.pointer is None:
            return
        inside, (x, y), pitch = self.rect.inset(4, 4), self.pointer, theme.BODY * LINE_SPACING
        lines = lines[: int((inside.height - 12) / pitch)]
        width = min(max(self.measure(text, theme.BODY) for text, _ in lines) + 21, inside.width)
        height = len(lines) * pitch + 12
        left = x + 16 if x + 16 + width < inside.right else max(x - 16 - width, inside.left)
        top = y + 12 if y + 12 + height < inside.bottom else max(y - 12 - height, inside.top)
        self.new_layer()
        self.box(Rect(left, top, width, height), theme.RAISED, 0.96, radius=6)
        for row, (text, colour) in enumerate(lines):
            middle = top + 6 + (row + 0.5) * pitch
            self.text(left + 10, middle, text, theme.BODY, colour, width=width - 20)

    def _font(self, size: float, bold: bool) -> Font:
        return Font(round(size * self.scale), bold)

    def _add(self, strip: Floats) -> None:
        items = self.layers[-1].items
        if items and isinstance(last := items[-1], Shapes) and last.clip == self._clip:
            last.strips.append(strip)
        else:
            items.append(Shapes([strip], self._clip))


def _touches(rect: Rect, labels: Sequence[Label]) -> bool:
    left, top, right, bottom = rect.left - 4, rect.top, rect.right + 4, rect.bottom
    # Not by `Rect.overlaps`: this runs for a thousand pairs in every frame.
    return any(
        y < bottom and top < y + height and x < right and left < x + width
        for _, (x, y, width, height), _, _ in labels
    )


def _plain(text: str) -> str:
    short = text[:_MAX_CHARACTERS]
    return short if short.isprintable() else printable(short)
