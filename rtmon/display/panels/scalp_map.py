"""The difference, or a target without a control, over the whole head, at the cursor's time."""

from functools import lru_cache

import numpy as np

from rtmon.arrays import Floats, Ints
from rtmon.channels.scalp import ScalpMap
from rtmon.display import theme
from rtmon.display.drawing.geometry import Rect
from rtmon.display.drawing.sketch import Sketch
from rtmon.display.messages import Setup
from rtmon.display.panels import parts
from rtmon.display.panels.head import Head, cap_of, choose, pointed_row
from rtmon.display.scene import Scene
from rtmon.display.waves import nearest, usual_limit

_SIDE = 96
_FEWEST_ELECTRODES = 3


def scalp_map(sketch: Sketch, scene: Scene) -> None:
    setup, averages, cap = scene.setup, scene.averages, cap_of(scene.setup)
    what = "difference" if scene.has_difference else scene.contrast.target[:20]
    body = parts.titled(sketch, "Scalp", f"{what} at {parts.in_ms(scene.cursor)} ms")
    if cap.placed.sum() < _FEWEST_ELECTRODES:
        advice = "A map needs three electrode positions. Give --cap or --positions."
        parts.placeholder(sketch, body, advice)
        return
    key, room = body.cut_bottom(16, gap=4)
    head = Head(sketch, cap, room.inset(-6, 0))
    values = np.full(len(setup.channels), np.nan)
    if averages:
        effect = averages.target_mean - (averages.control_mean if scene.has_difference else 0)
        values = effect[:, nearest(averages.times, scene.cursor)]
        bad = list(scene.run.replaced)
        # A bad channel's average may hold trials from before it was found out.
        rows = np.flatnonzero(cap.placed & np.isfinite(values) & ~np.isin(setup.channels, bad))
        if len(rows) >= _FEWEST_ELECTRODES:
            # One scale for all times, so that moving the cursor shows growth and decay.
            limit = scene.choices.wave_limit_uv or usual_limit(effect[rows])
            _paint(head, setup, rows, values[rows] / limit)
            parts.colour_bar(sketch, key, limit)
    is_painted = bool(sketch.layers[-1].items)
    ink = theme.GROUND if is_painted else theme.MUTED
    head.outline()
    points, size = head.points, head.radius / 100
    shown = list(scene.chosen_rows)
    x, y = points.T
    sketch.dots(x, y, 1.3 * size, ink, 0.6)
    sketch.dots(x[shown], y[shown], 3.8 * size, theme.GROUND)
    sketch.dots(x[shown], y[shown], 2.5 * size, theme.INK)
    if (row := pointed_row(sketch, points, 16 * size)) is not None:
        sketch.ring(x[row], y[row], 6 * size, ink, 1.5)
        sketch.on_click = choose(row, setup, scene.choices.electrode)
        amount = parts.value(values[row], unit="µV")
        sketch.tooltip([(f"{setup.channels[row]}: {amount}", theme.INK)])


def _paint(head: Head, setup: Setup, rows: Ints, fractions: Floats) -> None:
    image = _map_of(setup, tuple(rows))
    (x, y), radius = head.rect.centre, head.radius * head.cap.reach
    head.sketch.picture(
        Rect.around(x, y, radius), theme.voltage_colours(image(fractions), image.opacity)
    )
    head.sketch.ring(x, y, 1.01 * radius, theme.CARD, 0.06 * radius)  # a sharp edge at any size


@lru_cache(maxsize=2)
def _map_of(setup: Setup, rows: tuple[int, ...]) -> ScalpMap:
    return ScalpMap(setup.positions[list(rows)], cap_of(setup).reach, _SIDE)
