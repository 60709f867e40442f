"""Each kept trial as a row of colour, the first at the top; targets with their latencies."""

import numpy as np

from rtmon.arrays import Floats
from rtmon.display import theme
from rtmon.display.drawing.axes import Axes, round_limit
from rtmon.display.drawing.geometry import Rect
from rtmon.display.drawing.sketch import Sketch
from rtmon.display.messages import History
from rtmon.display.panels import parts
from rtmon.display.scene import Scene
from rtmon.display.waves import nearest
from rtmon.events import Role

_MOST_LATENCIES = 1000
_FEWEST_ROWS = 10


def single_trials(sketch: Sketch, scene: Scene) -> None:
    history, contrast = scene.history, scene.contrast
    timed = history is not None and np.isfinite(history.latency_ms).any()
    body = parts.titled(sketch, "Single trials", "by kept trial" + ", ● latency" * bool(timed))
    values = np.concatenate([history.target_image, history.control_image]) if history else np.nan
    if not (history and np.isfinite(values).any()):
        no_region = scene.status and not scene.status.region
        parts.placeholder(sketch, body, parts.NO_REGION if no_region else parts.NO_TRIALS)
        return
    limit = round_limit(np.nanpercentile(np.abs(values), [98]))
    key, room = body.cut_bottom(16, gap=4)
    parts.colour_bar(sketch, key, limit)
    room = room.trim(left=parts.Y_LABELS - 8, bottom=parts.X_LABELS)
    halves = room.rows(1.7, 1, gap=8) if scene.has_difference else [room]
    sides: list[tuple[Role, str]] = [("target", contrast.target), ("control", contrast.control)]
    plots = {}
    for (role, name), half in zip(sides, halves, strict=False):
        label, plot = half.cut_top(14, gap=6)
        merged = history.trials_per_row[role]
        words = name + f", {merged} trials a row" * (merged > 1)
        parts.legend(sketch, label, [(words, scene.colours[role])])
        n_trials = max(len(history.kept(role)), _FEWEST_ROWS)
        axes = plots[role] = Axes(sketch, plot, scene.setup.epoch, (n_trials + 0.5, 0.5))
        axes.y_axis(finest=1)
        _paint(axes, history, role, limit)
        axes.upright(0, theme.GROUND, 0.6)
    axes.x_axis("ms", parts.in_ms)
    _latencies(plots["target"], history)
    for role, axes in plots.items():
        if pointer := axes.pointer:
            sketch.hover_time, sketch.on_click = pointer[0], {"cursor": pointer[0]}
            _explain(sketch, history, role, scene.colours[role], *pointer)


def _image(history: History, role: Role) -> Floats:
    return history.target_image if role == "target" else history.control_image


def _paint(axes: Axes, history: History, role: Role, limit: float) -> None:
    image, n_kept = _image(history, role), len(history.kept(role))
    if len(image) and n_kept:
        # More rows than pixels would drop some: blend them instead.
        smooth = len(image) > axes.rect.height * axes.sketch.scale
        left, right = np.clip(axes.x(history.times[[0, -1]]), axes.rect.left, axes.rect.right)
        rect = Rect(left, axes.rect.top, right - left, axes.y(n_kept + 0.5) - axes.rect.top)
        axes.sketch.picture(rect, theme.voltage_colours(image / limit), smooth)


def _latencies(axes: Axes, history: History) -> None:
    latencies = history.latency_ms[history.kept("target")] / 1000
    every = slice(None, None, len(latencies) // _MOST_LATENCIES + 1)
    x, y = axes.x(latencies[every]), axes.y(np.arange(1.0, len(latencies) + 1)[every])
    radius = float(np.clip(axes.rect.height / (np.isfinite(x).sum() + 1), 1.2, 2.8))
    with axes.sketch.clipped(axes.rect):
        axes.sketch.dots(x, y, 1.4 * radius, theme.INK)
        axes.sketch.dots(x, y, radius, theme.GROUND)


def _explain(
    sketch: Sketch, history: History, role: Role, colour: str, time: float, place: float
) -> None:
    kept, image, merged = history.kept(role), _image(history, role), history.trials_per_row[role]
    index = round(place) - 1
    if not 0 <= index < min(len(kept), len(image) * merged):
        return
    row, amount = kept[index], image[index // merged, nearest(history.times, time)]
    reading = f"{parts.value(amount, unit='µV')} at {parts.in_ms(time)} ms"
    lines = [
        (f"Trial {row + 1}", colour),
        (reading + f" (mean of {merged})" * (merged > 1), theme.INK),
    ]
    if np.isfinite(history.latency_ms[row]):
        lines.append((f"latency {parts.value(history.latency_ms[row], '.0f', 'ms')}", theme.INK))
    sketch.tooltip(lines)
