"""Pieces that several panels share."""

import math
from collections.abc import Sequence

import numpy as np

from rtmon.display import theme
from rtmon.display.drawing.axes import Axes, Span, signed, with_minus
from rtmon.display.drawing.geometry import Rect
from rtmon.display.drawing.sketch import Sketch
from rtmon.report import palette
from rtmon.report.wording import Outcome, number

Y_LABELS, X_LABELS = 36.0, 20.0  # the room that ticks need beside a plot
NO_TRIALS = "No trial has been kept yet"
NO_REGION = "The cap has no electrode in this region"

_STROKES: dict[Outcome, list[list[list[float]]]] = {
    "component": [[[-0.48, -0.14, 0.48], [0.02, 0.36, -0.34]]],
    "other-difference": [
        [[-0.5, 0.5], [-0.2, -0.2]],
        [[-0.5, 0.5], [0.2, 0.2]],
        [[-0.26, 0.26], [0.56, -0.56]],
    ],
    "not-detected": [[[-0.5, 0.5], [0, 0]]],
}


def titled(sketch: Sketch, title: str, note: str = "") -> Rect:
    """Head the panel; returns the rest of it."""
    top, body = sketch.rect.trim(14, 9, 14, 8).cut_top(20, gap=8)
    taken = sketch.text(
        top.left, top.middle, title, theme.BODY, theme.INK, bold=True, width=top.width
    )
    sketch.text(taken.right + 10, top.middle, note, width=top.right - taken.right - 10)
    return body


def placeholder(sketch: Sketch, rect: Rect, text: str, size: float = theme.BODY) -> None:
    """Say why there is nothing to see."""
    sketch.centred_paragraph(rect.inset(12, 0), text, size, align="centre")


def legend(
    sketch: Sketch,
    row: Rect,
    entries: Sequence[tuple[str, str]],
    size: float = theme.SMALL,
    width: float | None = None,
) -> None:
    """(text, colour) in a row, each after a stroke of its colour and at most `width` long."""
    x, room = row.left, width or row.width / len(entries) - 3 * size
    for text, colour in entries:
        sketch.box(Rect(x, row.middle - size / 8, 1.2 * size, size / 4), colour, radius=size)
        x = (
            sketch.text(x + 1.7 * size, row.middle, text, size, colour, width=room).right
            + 1.3 * size
        )


def legend_rows(sketch: Sketch, room: Rect, entries: Sequence[tuple[str, str]]) -> Rect:
    """A legend of any length, in up to a third of `room`; returns the rest."""
    rows: list[list[tuple[str, str]]] = [[]]
    taken, size = 0.0, theme.SMALL
    for text, colour in entries:
        width = min(sketch.measure(text), room.width / 2 - 3 * size) + 3 * size
        if taken + width > room.width + 1e-6:
            rows, taken = [*rows, []], 0.0
        rows[-1].append((text, colour))
        taken += width
    if len(rows) > (most := max(int(room.height / 3 / 18), 2)):
        n_more = sum(map(len, rows[most - 1 :]))
        rows[most - 1 :] = [[(f"and {n_more} more: enlarge with Z", theme.MUTED)]]
    for listed in rows:
        row, room = room.cut_top(14, gap=4)
        legend(sketch, row, listed, width=room.width / 2 - 3 * size + 1)
    return room.trim(top=2)


def entry(sketch: Sketch, row: Rect, name: str, text: str, colour: str = theme.MUTED) -> None:
    """A row of a table: its name on the left, and its value on the right."""
    label = sketch.text(row.left, row.middle, name, theme.BODY, colour, width=0.58 * row.width)
    room = row.right - label.right - 12
    sketch.text(row.right, row.middle, text, theme.BODY, theme.INK, "right", width=room)


def bar(sketch: Sketch, rect: Rect, fraction: float, colour: str) -> None:
    sketch.box(rect, theme.RAISED, radius=rect.height)
    if fraction > 0:
        filled = max(rect.width * min(fraction, 1), rect.height)
        sketch.box(rect._replace(width=filled), colour, radius=rect.height)


def colour_bar(sketch: Sketch, row: Rect, limit_uv: float) -> None:
    x, half = row.centre[0] - 10, min(60.0, row.width / 4)
    ramp = theme.voltage_colours(np.linspace(-1, 1, 64)[None])
    sketch.picture(Rect(x - half, row.middle - 4, 2 * half, 8), ramp)
    sketch.text(x - half - 6, row.middle, signed(-limit_uv), align="right")
    sketch.text(x + half + 6, row.middle, f"+{limit_uv:g} µV")


def verdict_mark(sketch: Sketch, x: float, y: float, radius: float, outcome: Outcome) -> None:
    """A tick, ≠, a warning, a dash, or an open ring until there is a verdict."""
    colour, stroke = palette.OUTCOMES[outcome], radius / 4
    if outcome == "insufficient-data":
        sketch.ring(x, y, radius - stroke / 2, colour, stroke)
    elif outcome == "artefact":
        problem_mark(sketch, x, y, radius, colour)
    else:
        sketch.dots(x, y, radius, colour)
        for line in (lines := _STROKES[outcome]):
            across, down = radius * np.array(line)
            sketch.line(x + across, y + down, theme.GROUND, stroke / len(lines) ** 0.5)


def problem_mark(sketch: Sketch, x: float, y: float, radius: float, colour: str) -> None:
    """A cross for an error, an exclamation mark for a warning, a bare dot otherwise."""
    sketch.dots(x, y, radius, colour)
    if colour == palette.ERROR:
        arm = radius * np.array([-0.42, 0.42])
        sketch.line(x + arm, y + arm, theme.INK, radius / 3.8)
        sketch.line(x + arm, y - arm, theme.INK, radius / 3.8)
    elif colour == palette.WARNING:
        heights, lengths = radius * np.array([[-0.2, 0.5], [0.3, 0]])
        sketch.dots(x, y + heights, radius / 7, theme.GROUND, stretch=lengths)


def epoch_frame(axes: Axes, window: Span) -> None:
    """The voltage grid, time zero and the measuring window."""
    axes.stretch(window, palette.NEUTRAL, 0.13)
    axes.y_axis()
    axes.level(0, theme.MUTED, 0.55)
    axes.upright(0, theme.MUTED, 0.55)


def in_ms(seconds: float) -> str:
    return signed(1000 * seconds, ".0f")


def value(amount: float | None, spec: str = ".1f", unit: str = "") -> str:
    return with_minus(number(amount, spec, unit))


def e_value(log10_evidence: float) -> str:
    """The evidence as a plain number while that stays short, then as a power of ten."""
    if -2 <= log10_evidence < 4:
        amount = 10**log10_evidence
        return f"{amount:,.0f}" if amount >= 9.95 else f"{amount:.2g}"
    power = str(math.floor(log10_evidence))[:8]  # never rounded up
    return "10" + power.translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
