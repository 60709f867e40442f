"""Evidence, scores and latencies over the run, by trial number."""

import numpy as np

from rtmon.arrays import Floats, Ints
from rtmon.display import theme
from rtmon.display.choices import Measure
from rtmon.display.drawing.axes import Axes, Span, round_up
from rtmon.display.drawing.geometry import Rect
from rtmon.display.drawing.sketch import Sketch
from rtmon.display.messages import History
from rtmon.display.panels import parts
from rtmon.display.scene import Scene
from rtmon.events import Role
from rtmon.report import palette
from rtmon.report.wording import outcome

MEASURES: dict[Measure, tuple[str, str]] = {
    "score": ("Score", "pretrained decoder"),
    "adapted_score": ("Adapted score", "learns from this run"),
    "amplitude_uv": ("Amplitude", "µV in the window"),
}
_MOST_POINTS = 800
_SMOOTHED_OVER = 10


def evidence(sketch: Sketch, scene: Scene) -> None:
    status, history = scene.status, scene.history
    if not (status and history):
        parts.titled(sketch, "Evidence")
        return
    if not status.has_control:
        parts.placeholder(sketch, parts.titled(sketch, "Evidence"), "A test needs a control")
        return
    threshold, curve = float(np.clip(status.log10_threshold, 0, 9)), history.log10_evidence
    note = f"e-value {parts.e_value(status.log10_evidence)}"
    body = parts.titled(sketch, "Evidence", note)
    known = curve[np.isfinite(curve)]
    span = min(known.min(initial=0), -0.5) - 0.1, max(known.max(initial=0), threshold + 0.8) * 1.05
    axes = _over_trials(sketch, body.trim(left=14), scene, span)
    axes.y_axis(parts.e_value, finest=1)
    axes.dashed_level(threshold, theme.INK)
    rows = _thinned(np.arange(len(curve)), keep_last=True)
    axes.curve(np.r_[0.0, rows + 1], np.r_[0.0, curve[rows]], palette.EVIDENCE, 2.2)
    words = f"threshold {parts.e_value(threshold)}"
    # Where the curve is least likely to be: early on while it is low, late once it has risen.
    has_risen, y = status.log10_evidence > threshold, axes.y(threshold) - 10
    x = axes.rect.right - sketch.measure(words) - 2 if has_risen else axes.rect.left + 4
    sketch.text(x, y, words, colour=theme.INK, optional=True)
    if (trial := status.detected_at_trial) and 0 < trial <= len(curve):
        parts.verdict_mark(sketch, axes.x(trial), axes.y(curve[trial - 1]), 7, outcome(status))
    if (row := _pointed(axes, np.arange(len(curve)), curve)) is not None:
        _explain(sketch, scene, history, row, f"evidence {parts.e_value(curve[row])}")


def scores(sketch: Sketch, scene: Scene) -> None:
    title, note = MEASURES[scene.measure]
    body, history = parts.titled(sketch, title, f"{note} (M)"), scene.history
    values = getattr(history, scene.measure) if history else np.empty(0)
    rows = np.flatnonzero(np.isfinite(values) & (history.status == 0 if history else True))
    if not (history and len(rows)):
        lacking = history and (history.status == 0).any()
        parts.placeholder(sketch, body, "None for these trials" if lacking else "No trials yet")
        return
    axes = _over_trials(sketch, body, scene, _padded(values[rows]))
    axes.y_axis()
    roles: tuple[Role, ...] = ("control", "target")
    own = {role: np.intersect1d(rows, history.kept(role)) for role in roles}
    for role in roles:
        shown = _thinned(own[role])
        radius, opacity = (2.6, 0.85) if role == "target" else (2.0, 0.5)
        x, y = axes.x(shown + 1.0), axes.y(values[shown])
        sketch.dots(x, y, radius, scene.colours[role], opacity)
    for role in roles:
        _running_mean(axes, own[role], values, scene.colours[role])
    if (row := _pointed(axes, rows, values)) is not None:
        _explain(sketch, scene, history, row, f"{title.lower()} {parts.value(values[row], '.2f')}")


def latencies(sketch: Sketch, scene: Scene) -> None:
    history = scene.history
    rows = history.kept("target") if history else np.empty(0, int)
    if not (history and np.isfinite(history.latency_ms[rows]).any()):
        body = parts.titled(sketch, "Latency", "ms")
        parts.placeholder(sketch, body, "None for these trials" if len(rows) else "No targets yet")
        return
    values, spreads = history.latency_ms, np.abs(np.nan_to_num(history.latency_sd_ms))
    rows = rows[np.isfinite(values[rows])]
    median = float(np.median(values[rows]))
    body = parts.titled(sketch, "Latency", f"ms ± SD, median {parts.value(median, '.0f')}")
    window = 1000 * np.array(scene.contrast.window)
    axes = _over_trials(sketch, body, scene, _padded(np.r_[values[rows], window]))
    axes.y_axis()
    axes.dashed_level(median, theme.MUTED)
    shown = _thinned(rows)
    x, y = axes.x(shown + 1.0), axes.y(values[shown])
    with sketch.clipped(axes.rect):
        reach = y - axes.y(values[shown] + spreads[shown])
        sketch.dots(x, y, 0.7, scene.colours["target"], 0.4, stretch=reach)
        sketch.dots(x, y, 2.6, scene.colours["target"])
    if (row := _pointed(axes, rows, values)) is not None:
        _explain(sketch, scene, history, row, f"latency {values[row]:.0f} ± {spreads[row]:.0f} ms")


def _over_trials(sketch: Sketch, body: Rect, scene: Scene, span: Span) -> Axes:
    """Axes that reach to the planned count, and grow in round steps beyond it."""
    n_trials = len(scene.history.status) if scene.history else 0
    planned = (scene.status.n_planned if scene.status else None) or 0
    last = (
        planned
        if n_trials <= planned > 0
        else round_up(max(n_trials, 20), (1, 1.5, 2, 3, 5, 7, 10))
    )
    plot = body.trim(left=parts.Y_LABELS - 6, bottom=parts.X_LABELS)
    axes = Axes(sketch, plot, (0, 1.01 * last), span)
    axes.x_axis("trial", finest=1)
    return axes


def _padded(values: Floats) -> Span:
    low, high = float(values.min()), float(values.max())
    margin = max(0.06 * (high - low), 0.05, 1e-4 * abs(high))
    return low - margin, high + margin


def _thinned(rows: Ints, keep_last: bool = False) -> Ints:
    """No more points than a panel has room for."""
    shown = rows[:: len(rows) // _MOST_POINTS + 1]
    return np.union1d(shown, rows[-1:]) if keep_last else shown


def _running_mean(axes: Axes, rows: Ints, values: Floats, colour: str) -> None:
    count = max(_SMOOTHED_OVER, len(rows) // 12)
    sums = np.cumsum(np.column_stack([rows + 1.0, values[rows]]), axis=0)
    means = (sums[count:] - sums[:-count]) / count
    means = means[_thinned(np.arange(len(means)))]
    axes.curve(means[:, 0], means[:, 1], theme.CARD, 4.5)
    axes.curve(means[:, 0], means[:, 1], colour, 2.2)


def _pointed(axes: Axes, rows: Ints, values: Floats) -> int | None:
    """The trial nearest to the pointer, which gets a ring."""
    rows = rows[np.isfinite(values[rows])]
    if not ((at := axes.sketch.pointed_at(axes.rect)) and len(rows)):
        return None
    x, y = axes.x(rows + 1.0), axes.y(values[rows])
    best = np.argmin(np.hypot(x - at[0], (y - at[1]) / 3))
    axes.sketch.ring(x[best], y[best], 6, theme.INK, 1.5)
    return int(rows[best])


def _explain(sketch: Sketch, scene: Scene, history: History, row: int, reading: str) -> None:
    role = "target" if history.is_target[row] else "control"
    status = history.statuses[int(history.status[row])]
    head = f"Trial {row + 1}, {role}" + ("" if status == "ok" else f", {status}")
    sketch.tooltip([(head, scene.colours[role]), (reading, theme.INK)])
