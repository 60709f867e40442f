"""Every electrode, coloured and marked by its quality."""

import math
from collections.abc import Mapping

import numpy as np

from rtmon.arrays import Floats
from rtmon.display import theme
from rtmon.display.drawing.geometry import Rect
from rtmon.display.drawing.sketch import Sketch
from rtmon.display.panels import parts
from rtmon.display.panels.head import Head, cap_of, choose, pointed_row
from rtmon.display.scene import Scene
from rtmon.report import palette
from rtmon.report.wording import listing
from rtmon.status import ChannelState

_MOST_NAMED = 21


def electrodes(sketch: Sketch, scene: Scene) -> None:
    setup, states = scene.setup, scene.run.channel_states
    body = parts.titled(sketch, "Electrodes", count_good(scene) if states else "")
    foot, room = body.cut_bottom(16, gap=2)
    points, radius = _arrange(sketch, scene, room)
    colours = [
        palette.CHANNEL_STATES[states[name]] if name in states else palette.NEUTRAL
        for name in setup.channels
    ]
    is_good = np.equal(colours, palette.GOOD)
    sketch.dots(points[is_good, 0], points[is_good, 1], radius, palette.GOOD)
    for row in np.flatnonzero(~is_good):
        parts.problem_mark(sketch, points[row, 0], points[row, 1], max(radius, 7), colours[row])
    sketch.text(foot.left, foot.middle, name_faults(states), colour=theme.INK, width=foot.width)
    if len(points) <= _MOST_NAMED or scene.choices.enlarged:
        for name, (x, y) in zip(setup.channels, points, strict=True):
            sketch.text(x, y + radius + 11, name, align="centre", optional=True)
    pointed = pointed_row(sketch, points, max(radius + 4, 12))
    for marked in {scene.row, pointed}:
        if marked is not None:
            sketch.ring(points[marked, 0], points[marked, 1], max(radius, 6) + 3, theme.INK, 2)
    if pointed is not None:
        name = setup.channels[pointed]
        sketch.on_click = choose(pointed, setup, scene.choices.electrode)
        sketch.tooltip([(f"{name}: {states.get(name, 'not judged yet')}", theme.INK)])


def count_good(scene: Scene) -> str:
    states = scene.run.channel_states
    if scene.run.quality and not scene.run.quality.checks_channels:
        return "not checked"
    return f"{sum(state == 'good' for state in states.values())} of {len(states)} good"


def name_faults(states: Mapping[str, ChannelState]) -> str:
    """Such as "flat: Fp1, T7 · noisy: O2"."""
    by_state: dict[str, list[str]] = {}
    for name, state in states.items():
        if state != "good":
            by_state.setdefault(state, []).append(name)
    return " · ".join(f"{state}: {listing(names, 4)}" for state, names in by_state.items())


def _arrange(sketch: Sketch, scene: Scene, room: Rect) -> tuple[Floats, float]:
    """Places on a head, and in rows below it for channels without a position; a dot's radius."""
    cap = cap_of(scene.setup)
    n_placed, n_loose = int(cap.placed.sum()), int((~cap.placed).sum())
    points, radius = np.zeros(cap.places.shape), room.height / 26
    if n_loose:
        share = max(n_loose / len(points), 0.15)
        below, room = room.cut_bottom(room.height * (min(share, 0.5) if n_placed else 1))
        n_columns = min(math.ceil(math.sqrt(n_loose * below.width / below.height)), n_loose)
        cell = np.array([below.width / n_columns, below.height / math.ceil(n_loose / n_columns)])
        down, across = np.divmod(np.arange(n_loose), n_columns)
        points[~cap.placed] = below[:2] + cell * (np.column_stack([across, down]) + 0.4)
        radius = min(radius, 0.35 * cell.min())
    if n_placed:
        head = Head(sketch, cap, room)
        head.outline()
        points[cap.placed] = head.points[cap.placed]
        radius = min(radius, 0.43 * head.radius * cap.reach / math.sqrt(n_placed))
    return points, radius
