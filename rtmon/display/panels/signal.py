"""The scrolling signal, raw or cleaned, a page at a time, with markers and rejected stretches."""

from collections.abc import Mapping
from itertools import compress

import numpy as np

from rtmon.arrays import Floats
from rtmon.display import theme
from rtmon.display.drawing.axes import Axes, ticks
from rtmon.display.drawing.geometry import Rect, rects
from rtmon.display.drawing.sketch import Sketch
from rtmon.display.link import SIGNAL_S, Signal
from rtmon.display.messages import Quality
from rtmon.display.panels import parts
from rtmon.display.panels.head import choose
from rtmon.display.scene import Scene
from rtmon.display.waves import nearest
from rtmon.report import palette
from rtmon.report.wording import clock, plural
from rtmon.status import ChannelState

_NAMES_WIDTH = 52.0
_MOST_MARKERS = 120
_MOST_EOG = 6
_FITTING_S = 5.0  # short enough to see the mains
_OFFSET_S = 2.0
_DASH_S = 0.16
_REACH_ROWS = 2.5  # how far a trace may stray from its own row


def signal(sketch: Sketch, scene: Scene) -> None:
    is_raw, setup = scene.choices.shows_raw, scene.setup
    trace = scene.run.raw if is_raw else scene.run.signal
    names = setup.channels + setup.eog
    # The EOG is on every page: it explains what the frontal channels do.
    eog = range(len(setup.channels), len(names))[: _MOST_EOG * is_raw]
    rows, n_places = [*scene.page, *eog], scene.rows_per_page + len(eog)
    body = parts.titled(sketch, "Signal", _note(scene)).trim(left=_NAMES_WIDTH, top=-4)
    if quality := scene.run.quality:
        top = sketch.rect.top + 19
        sketch.text(body.right, top, _input_facts(quality), align="right", optional=True)
    codes, plot = body.trim(bottom=parts.X_LABELS - 2).cut_top(14, gap=1)
    span_s = _FITTING_S if scene.choices.view == "fitting" else SIGNAL_S
    end = trace.end if trace else span_s
    axes = Axes(sketch, plot, (end - span_s, end), (n_places - 0.4, -0.6))
    sketch.on_scroll = "PgUp", "PgDown"
    _time_axis(axes)
    if trace:
        _markers(axes, codes, scene, trace)
    elif is_raw:
        parts.placeholder(sketch, plot, "No raw signal has come. R shows the cleaned one.")
    states, colours = _states(scene), []
    for place, row in enumerate(rows):
        state, chosen = states.get(names[row], "good"), names[row] == scene.choices.electrode
        colour = theme.TRACE if state == "good" else palette.CHANNEL_STATES[state]
        colour = theme.MUTED if row in eog else colour
        ink = theme.INK if chosen else theme.MUTED if state == "good" else colour
        x, y = plot.left - 8, axes.y(place)
        sketch.text(x, y, names[row], theme.SMALL, ink, "right", chosen, _NAMES_WIDTH + 2)
        colours.append(ink if chosen else colour)
    if trace:
        _traces(axes, scene, trace, rows, colours)
    if trace and not is_raw:
        _name_replaced(axes, scene, trace)
    _rejections(axes, scene)
    if at := sketch.pointed_at(plot.trim(left=-_NAMES_WIDTH)):
        row = rows[nearest(axes.y(np.arange(len(rows), dtype=float)), at[1])]
        if row not in eog:
            sketch.on_click = choose(row, setup, scene.choices.electrode)
        state_now = "EOG" if row in eog else states.get(names[row], "good")
        lines = [(f"{names[row]}: {state_now}", theme.INK)]
        if trace and axes.pointer:
            amount = parts.value(trace.data[row, nearest(trace.times, axes.pointer[0])], unit="µV")
            lines.append((f"{amount} at {axes.pointer[0]:.2f} s", theme.MUTED))
        sketch.tooltip(lines)


def _note(scene: Scene) -> str:
    page, n_channels, choices = scene.page, len(scene.setup.channels), scene.choices
    note = f"{'raw' if choices.shows_raw else 'cleaned'}, {choices.step_uv:g} µV a row"
    note += ", negative up" if choices.negative_up else ""
    if len(page) < n_channels:
        note += f" · channels {page.start + 1}–{page.stop} of {n_channels} (PgUp, PgDn)"
    return note


def _states(scene: Scene) -> Mapping[str, ChannelState]:
    """Beside the electrodes' grades, traces take their faults, which follow a hand sooner."""
    if not (scene.choices.shows_raw and scene.run.contacts):
        return scene.run.channel_states
    faults = {one.channel: one.fault or "good" for one in scene.run.contacts.contacts}
    return faults | dict.fromkeys(scene.run.excluded, "excluded")


def _traces(axes: Axes, scene: Scene, trace: Signal, rows: list[int], colours: list[str]) -> None:
    """Each is dashed for as long as it is not the electrode's own signal."""
    choices, plot, places = scene.choices, axes.rect, np.arange(len(rows), dtype=np.float32)
    recent = slice(int(np.searchsorted(trace.times, axes.x_span[0])), None)
    times, values = trace.times[recent], trace.data[rows, recent]
    # A raw trace jumps when its electrode is touched, and then its newest part must be in view.
    settled = values[:, -round(_OFFSET_S * trace.rate) :] if choices.shows_raw else values[:, ::4]
    gain = choices.downward_sign / choices.step_uv
    heights = axes.y(places[:, None] + gain * (values - _offsets(settled)))
    names = np.array(scene.setup.channels + scene.setup.eog, object)[rows]
    if not choices.shows_raw:
        is_replaced = [name in scene.run.replaced for name in names]
        until = np.where(is_replaced, np.inf, trace.replaced_until[rows])[:, None]
        heights[(times <= until) & (times % _DASH_S >= 0.55 * _DASH_S)] = np.nan
    top, bottom = axes.y(np.add.outer([-_REACH_ROWS, _REACH_ROWS], places)).clip(
        plot.top, plot.bottom
    )
    lanes = rects(plot.left, top, plot.width, bottom - top)
    x, is_chosen = axes.x(times) - plot.left, names == choices.electrode
    for which, width in ((~is_chosen, 1.1), (is_chosen, 1.8)):
        axes.sketch.traces(lanes[which], x, heights[which], [*compress(colours, which)], width)


def _name_replaced(axes: Axes, scene: Scene, trace: Signal) -> None:
    for place, row in enumerate(scene.page):
        if scene.setup.channels[row] in scene.run.replaced:
            # A channel that cannot be interpolated comes as zeros.
            words = "interpolated" if np.nan_to_num(trace.data[row, -1]) else "left out"
            x, y = axes.rect.left + 6, axes.y(place)
            label = axes.sketch.text(x, y, words, colour=theme.INK, optional=True)
            axes.sketch.box(label.inset(-5, -1), theme.OUTLINE, radius=3)


def _input_facts(quality: Quality) -> str:
    timing = quality.timing
    facts = [plural(timing.n_markers, "marker"), plural(quality.n_blinks, "blink")]
    facts.append(plural(timing.n_gaps, "gap") + f" ({timing.lost_s:.1f} s)" * bool(timing.n_gaps))
    if timing.lag_ms is not None:
        facts.append(f"lag {parts.value(timing.lag_ms, '.0f', 'ms')}")
    return " · ".join(facts)


def _offsets(values: Floats) -> Floats:
    """Each row's median as a column: one transient would carry a mean, and its trace, away."""
    middles = np.isfinite(values).sum(axis=1, keepdims=True) // 2
    return np.take_along_axis(np.sort(values), middles, axis=1)  # NaN sorts last


def _time_axis(axes: Axes) -> None:
    sketch, y = axes.sketch, axes.rect.bottom + 11
    sketch.text(axes.rect.left - 8, y, "min:s", align="right")
    seconds = [tick for tick in ticks(axes.x_span, SIGNAL_S + 1, finest=1) if tick >= 0]
    axes.upright(seconds, theme.GRID)
    for second in seconds:
        sketch.text(axes.x(second), y, clock(second), align="centre", optional=True)


def _markers(axes: Axes, row: Rect, scene: Scene, trace: Signal) -> None:
    name, colours = scene.contrast.name, scene.colours
    shown = [m for m in trace.markers if axes.x_span[0] <= m.onset <= trace.end][-_MOST_MARKERS:]
    onsets: dict[str, list[float]] = {}
    # Targets first: where names would collide, theirs are the ones to keep.
    for marker in sorted(shown, key=lambda one: one.roles.get(name) != "target"):
        colour = colours.get(marker.roles.get(name, ""), palette.NEUTRAL)
        onsets.setdefault(colour, []).append(marker.onset)
        x = axes.x(marker.onset)
        axes.sketch.text(x, row.middle, marker.code, colour=colour, optional=True)
    for colour, times in onsets.items():
        axes.upright(times, colour, 0.85, width=1.3)


def _rejections(axes: Axes, scene: Scene) -> None:
    if not (scene.run.signal and (history := scene.history)):
        return
    tmin, tmax = scene.setup.epoch
    recent = (history.status != 0) & (history.onset + tmax > axes.x_span[0])
    stretches: list[tuple[float, float, str]] = []
    for row in np.flatnonzero(recent)[-_MOST_MARKERS:]:
        start, stop = history.onset[row] + tmin, history.onset[row] + tmax
        cause = history.statuses[int(history.status[row])]
        if stretches and stretches[-1][0] <= start <= stretches[-1][1]:  # the epochs overlap
            start, _, earlier = stretches.pop()
            cause = earlier if cause in earlier else f"{earlier}, {cause}"
        stretches.append((start, stop, cause))
    for start, stop, cause in stretches:
        colour = theme.OUTLINE if cause == "paused" else palette.ERROR
        shaded = axes.stretch((start, stop), colour, 0.2)
        x, y = shaded.centre[0], axes.rect.bottom - 9
        if shaded.width > 30:
            words = cause if cause == "paused" else f"rejected: {cause}"
            words = words if axes.sketch.measure(words) < shaded.width else cause
            label = axes.sketch.text(x, y, words, colour=theme.INK, align="centre", optional=True)
            if label.width:
                axes.sketch.box(label.inset(-4, -2), colour, radius=3)
