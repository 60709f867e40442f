"""The condition averages, and a contrast's difference below them."""

from collections.abc import Sequence

import numpy as np

from rtmon.display import theme
from rtmon.display.drawing.axes import Axes
from rtmon.display.drawing.sketch import Sketch
from rtmon.display.panels import parts
from rtmon.display.scene import Scene
from rtmon.display.waves import Evoked, Wave, nearest
from rtmon.report import palette
from rtmon.report.wording import listing


def averages(sketch: Sketch, scene: Scene) -> None:
    curves, contrast, waves = scene.curves, scene.contrast, scene.waves
    has_bands = len(curves) <= 2  # more would hide each other
    body = parts.titled(sketch, "Averages", f"µV{' with 95% bands' * has_bands}, {_place(scene)}")
    room = body.trim(left=parts.Y_LABELS - 8, bottom=parts.X_LABELS)
    room = parts.legend_rows(sketch, room, condition_key(scene))
    span, halves = scene.span_uv, room.rows(1, 1, gap=28) if scene.has_difference else [room]
    plots = [Axes(sketch, half, scene.setup.epoch, span) for half in halves]
    for axes in plots:
        parts.epoch_frame(axes, contrast.window)
    plots[-1].x_axis("ms", parts.in_ms)
    key = halves[-1]._replace(top=halves[-1].top - 20, height=14)
    if scene.has_difference:
        parts.legend(sketch, key, [(f"{contrast.target} − {contrast.control}", theme.INK)])
    start, end = map(parts.in_ms, contrast.window)
    words = f"window: {start} to {end} ms"
    event = "response" if scene.setup.response_locked else "stimulus"
    for text in (f"{words} from the {event}", words):
        if sketch.text(key.right, key.middle, text, align="right", optional=True).width:
            break
    sketch.on_scroll = "+", "-"
    if not (waves and any(evoked.n for evoked, _ in curves)):
        parts.placeholder(sketch, halves[0].rows(1, 1)[0], parts.NO_TRIALS)
        return
    _draw(plots[0], curves[::-1], scene.cursor, has_bands)
    if scene.has_difference:
        difference = Evoked("difference", theme.INK, 0, waves.times, waves.difference.mean[None])
        _draw(plots[1], [(difference, waves.difference)], scene.cursor, has_bands=True)
        curves = (*curves, (difference, waves.difference))
    if pointer := plots[0].pointer or plots[-1].pointer:
        sketch.hover_time, sketch.on_click = pointer[0], {"cursor": pointer[0]}
        _explain(sketch, curves, waves.times[nearest(waves.times, pointer[0])])


def condition_key(scene: Scene) -> list[tuple[str, str]]:
    """Each condition that is shown, with its count and colour."""
    key = [(f"{evoked.name} ({evoked.n})", evoked.colour) for evoked in scene.evokeds]
    return key or [(f"{scene.contrast.target} (0)", palette.TARGET)]


def _draw(
    axes: Axes, curves: Sequence[tuple[Evoked, Wave]], cursor: float, has_bands: bool
) -> None:
    for evoked, wave in curves if has_bands else ():
        axes.band(evoked.times, *wave.band, evoked.colour, 0.2)
    for evoked, wave in curves:
        axes.curve(evoked.times, wave.mean, evoked.colour, 2.2)
    axes.upright(cursor, theme.INK, 0.45)
    with axes.sketch.clipped(axes.rect):
        for evoked, wave in curves:
            height = axes.y(wave.mean[nearest(evoked.times, cursor)])
            axes.sketch.dots(axes.x(cursor), height, 4, evoked.colour)


def _place(scene: Scene) -> str:
    region = scene.region
    if scene.electrode is None:
        return f"mean of {listing(region, 7)}" if len(region) > 1 else f"at {listing(region)}"
    hint = "Esc: back to the region" if region else "the cap lacks this contrast's region"
    is_bad = scene.electrode in scene.run.replaced
    return f"at {scene.electrode}{', a bad channel' if is_bad else ''} ({hint})"


def _explain(sketch: Sketch, curves: Sequence[tuple[Evoked, Wave]], time: float) -> None:
    lines = [(f"{parts.in_ms(time)} ms", theme.MUTED)]
    for evoked, wave in curves:
        at = nearest(evoked.times, time)
        margin = f" ± {wave.margin[at]:.1f}" if np.isfinite(wave.margin[at]) else ""
        amount = parts.value(wave.mean[at], unit=f"{margin} µV".strip())
        lines.append((f"{evoked.name}: {amount}", evoked.colour))
    sketch.tooltip(lines)
