"""Electrode contact, for fitting the cap: every electrode's grade, and the worst by name."""

from collections import Counter
from collections.abc import Set
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from rtmon.display import theme
from rtmon.display.drawing.geometry import Rect
from rtmon.display.drawing.sketch import Sketch
from rtmon.display.panels import parts
from rtmon.display.panels.head import boxes_in, choose, pointed_box
from rtmon.display.scene import Scene
from rtmon.report import palette
from rtmon.report.wording import listing
from rtmon.status import Contact, Grade

_LARGEST_BOX = (120.0, 100.0)
_ROW = 24.0
_NAMED_FROM = 38.0  # the height of a box that has room for a name under the figure
_COLOURS = {"good": palette.GOOD, "fair": palette.WARNING, "poor": palette.ERROR}
_MARKED = "marked bad"


def contact(sketch: Sketch, scene: Scene) -> None:
    """Good is a disc, fair a square and poor a diamond, each with its noise figure."""
    setup, found = scene.setup, _by_name(scene)
    body = parts.titled(sketch, "Electrode contact", "noise in µV over the last second, nose up")
    foot, room = body.cut_bottom(22, gap=6)
    boxes = boxes_in(setup, room, _LARGEST_BOX)
    width, height = map(float, boxes[0, 2:])
    caption = 15.0 * (height >= _NAMED_FROM)
    radius = min(width, height - caption) / 2
    size = float(np.clip(0.85 * radius, 11, theme.DISTANT))
    x, y = boxes[:, 0] + width / 2, boxes[:, 1] + (height - caption) / 2
    excluded = scene.run.excluded
    grades = np.array([_grade(name, found.get(name), excluded) for name in setup.channels])
    pointed = pointed_box(sketch, boxes)
    for row in {scene.row if scene.choices.electrode else None, pointed} - {None}:
        sketch.box(Rect(*boxes[row]).inset(-2, -2), theme.OUTLINE, radius=6)
    for grade in set(grades):
        _marks(sketch, x[grades == grade], y[grades == grade], radius, grade)
    for row, name in enumerate(setup.channels):
        if one := found.get(name):
            ink = theme.GROUND if grades[row] in ("good", "fair") else theme.INK
            sketch.text(x[row], y[row], _figure(one), size, ink, "centre", bold=radius > 16)
        if caption:
            below = y[row] + radius + 8
            name_size = theme.SMALL if sketch.measure(name) <= width else 10.0
            sketch.text(x[row], below, name, name_size, theme.TRACE, "centre", width=width)
    _key(sketch, foot, Counter(grades))
    if pointed is not None:
        name = setup.channels[pointed]
        sketch.on_click = choose(pointed, setup, scene.choices.electrode)
        sketch.tooltip(_details(name, grades[pointed], found.get(name)))


def worst(sketch: Sketch, scene: Scene) -> None:
    """The mains and the markers, then a table of the electrodes with the worst first."""
    body = parts.titled(sketch, "Worst electrodes", "noise and mains in µV")
    contacts = scene.run.contacts
    if not (contacts and (found := _by_name(scene))):
        parts.placeholder(sketch, body, "No measurement yet")
        return
    foot, body = body.cut_bottom(2 * _ROW, gap=6)
    upper, lower = foot.rows(1, 1)
    mains = "Mains" + (f" at {contacts.mains_hz:g} Hz" if contacts.mains_hz else "")
    parts.entry(sketch, upper, mains, parts.value(contacts.mains_uv, unit="µV"))
    parts.entry(sketch, lower, "Markers", _markers(scene))
    has_impedances = any(one.impedance_kohm is not None for one in found.values())
    titles = ("Noise", "Mains", "kΩ") if has_impedances else ("Noise", "Mains")
    row, body = body.cut_top(18)
    _table_row(sketch, row, ("", "", *titles), theme.MUTED)
    excluded = scene.run.excluded
    grades = {name: _grade(name, one, excluded) for name, one in found.items()}
    order = ["poor", "fair", _MARKED, "good"]
    ranked = sorted(found.values(), key=lambda one: (order.index(grades[one.channel]), _rank(one)))
    # Among good electrodes, the order by noise is chance and would never stand still.
    listed = [one for one in ranked if has_impedances or grades[one.channel] != "good"]
    listed = listed[: int(body.height / _ROW) - 1]
    if others := Counter(grades[one.channel] for one in ranked[len(listed) :]):
        words = listing(f"{count} {grade}" for grade, count in others.items())
        words = f"and {words}" if listed else f"All {len(ranked)} are good"
        sketch.text(body.left + 22, body.top + (len(listed) + 0.5) * _ROW, words, theme.BODY)
    for one in listed:
        row, body = body.cut_top(_ROW)
        grade, at = grades[one.channel], scene.setup.channels.index(one.channel)
        if sketch.pointed_at(row):
            sketch.on_click = choose(at, scene.setup, scene.choices.electrode)
        if sketch.pointed_at(row) or one.channel == scene.choices.electrode:
            sketch.box(row.inset(-6, 0), theme.RAISED, radius=4)
        _marks(sketch, row.left + 7, row.middle, 7, grade)
        figures = (one.noise_uv, one.mains_uv, one.impedance_kohm)[: len(titles)]
        cells = one.channel, _fault(grade, one), *(_short(figure) for figure in figures)
        _table_row(sketch, row, cells, theme.MUTED if grade == "good" else theme.INK)


def _by_name(scene: Scene) -> dict[str, Contact]:
    contacts = scene.run.contacts.contacts if scene.run.contacts else ()
    names = set(scene.setup.channels)
    return {one.channel: one for one in contacts if one.channel in names}


def _grade(name: str, one: Contact | None, excluded: Set[str]) -> str:
    if name in excluded:
        return _MARKED
    return one.grade if one else "not judged yet"


def _fault(grade: str, one: Contact) -> str:
    return one.fault if one.fault and grade != _MARKED else grade


def _rank(one: Contact) -> float:
    """One without a noise figure is flat or saturated, and so the worst."""
    if one.grade == "good":
        return -(one.impedance_kohm or 0)
    return -np.inf if one.noise_uv is None else -one.noise_uv


def _short(figure: float | None) -> str:
    """In at most four characters."""
    if figure is None:
        return "–"
    return f"{figure:.0f}" if abs(figure) < 999.5 else f"{min(abs(figure) / 1000, 999):.0f}k"


def _figure(one: Contact) -> str:
    return "×" if one.noise_uv is None else _short(one.noise_uv)


def _marks(sketch: Sketch, x: ArrayLike, y: ArrayLike, radius: float, grade: str) -> None:
    colour = _COLOURS.get(grade, theme.TRACE)
    if grade == "good":
        sketch.dots(x, y, radius, colour)
        return
    for across, down in np.column_stack([x, y]):
        if grade == "fair":
            sketch.box(Rect.around(across, down, 0.92 * radius), colour, radius=2)
        elif grade == "poor":
            reach = 1.1 * radius * np.array([0, 1, 0])
            corners = across + 1.1 * radius * np.array([-1, 0, 1])
            sketch.band(corners, down - reach, down + reach, colour, 1.0)
        else:
            sketch.ring(across, down, radius - 1, colour, 1.5)


def _key(sketch: Sketch, row: Rect, counts: Counter[str]) -> None:
    x = row.left
    for grade in (*get_args(Grade), *[_MARKED] * (_MARKED in counts)):
        _marks(sketch, x + 8, row.middle, 8, grade)
        words = f"{counts[grade]} {grade}"
        x = sketch.text(x + 22, row.middle, words, theme.BODY, theme.INK).right + 14


def _table_row(sketch: Sketch, row: Rect, cells: tuple[str, ...], colour: str) -> None:
    name, fault, *figures = cells
    words, numbers = row.trim(left=22).columns(1.2, 1)
    first, second = words.columns(1, 1.45, gap=4)
    sketch.text(first.left, row.middle, name, theme.BODY, colour, width=first.width)
    sketch.text(second.left, row.middle, fault, colour=colour, width=second.width)
    for place, figure in zip(numbers.columns(*[1] * len(figures)), figures, strict=True):
        sketch.text(
            place.right, row.middle, figure, colour=colour, align="right", width=place.width
        )


def _markers(scene: Scene) -> str:
    codes = scene.run.quality.marker_codes if scene.run.quality else ()
    n_markers = sum(code.count for code in codes)
    if n_markers and not any(code.roles for code in codes):
        return f"{n_markers}, but no trial: press K"
    return str(n_markers or "none yet")


def _details(name: str, grade: str, one: Contact | None) -> list[tuple[str, str]]:
    if not one:
        return [(f"{name}: {grade}", theme.INK)]
    figures = (
        ("noise", one.noise_uv, "µV"),
        ("mains", one.mains_uv, "µV"),
        ("impedance", one.impedance_kohm, "kΩ"),
    )
    return [(f"{name}: {_fault(grade, one)}", theme.INK)] + [
        (f"{what} {parts.value(figure, unit=unit)}", theme.MUTED)
        for what, figure, unit in figures
        if figure is not None
    ]
