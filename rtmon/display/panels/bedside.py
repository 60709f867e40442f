"""The bedside view: few words, large enough to read from two metres."""

import math

from rtmon.display import theme
from rtmon.display.drawing.axes import Axes
from rtmon.display.drawing.geometry import Rect
from rtmon.display.drawing.sketch import Sketch
from rtmon.display.messages import Contrast
from rtmon.display.panels import parts
from rtmon.display.panels.electrodes import count_good, name_faults
from rtmon.display.panels.verdict import progress, share_done
from rtmon.display.scene import Scene
from rtmon.display.waves import Waves, has_difference, voltage_span
from rtmon.report import palette, wording
from rtmon.status import ContrastStatus

MOST_CONTRASTS = 3


def findings(sketch: Sketch, scene: Scene) -> None:
    """A card for each contrast, a page at a time."""
    sketch.background = theme.GROUND
    contrasts = scene.setup.contrasts
    first = contrasts.index(scene.contrast) // MOST_CONTRASTS * MOST_CONTRASTS
    room = sketch.rect
    if len(contrasts) > MOST_CONTRASTS:
        foot, room = room.cut_bottom(theme.DISTANT + 6)
        page = f"{first // MOST_CONTRASTS + 1} of {math.ceil(len(contrasts) / MOST_CONTRASTS)}"
        sketch.text(*foot.centre, f"Page {page}: press C for more", theme.DISTANT, align="centre")
    cards = room.rows(*[1] * min(len(contrasts), MOST_CONTRASTS), gap=8)
    for contrast, card in zip(contrasts[first:], cards, strict=False):
        sketch.box(card, theme.CARD)
        words, plot = card.inset(26, 12).columns(1.15, 1, gap=24)
        if status := scene.statuses.get(contrast.name):
            _verdict(sketch, words, status)
        _waveform(sketch, plot, scene, contrast)


def quality(sketch: Sketch, scene: Scene) -> None:
    if not scene.run.quality:
        return
    states = scene.run.channel_states
    n_faulty = sum(state not in ("good", "excluded") for state in states.values())
    room = sketch.rect.inset(26, 10).trim(left=66)
    top, middle, bottom = room.rows(1.25, 1, 1)
    if n_faulty:
        colour = palette.ERROR if n_faulty > len(states) / 4 else palette.WARNING
        parts.problem_mark(sketch, room.left - 42, top.middle + 4, 24, colour)
    else:
        is_checked = scene.run.quality.checks_channels
        mark: wording.Outcome = "component" if is_checked else "insufficient-data"
        parts.verdict_mark(sketch, room.left - 42, top.middle + 4, 24, mark)
    title = f"Electrodes: {count_good(scene)}"
    sketch.text(top.left, top.middle, title, 34, theme.INK, bold=True, width=top.width)
    lines = [name_faults(states)] if name_faults(states) else []
    if scene.run.evidence and scene.run.evidence.sensory.applies:
        lines.append(f"Sensory response {wording.sensory(scene.run.evidence.sensory)}")
    for row, line in zip((middle, bottom), lines, strict=False):
        sketch.text(row.left, row.middle, line, theme.DISTANT, width=row.width)


def alert(sketch: Sketch, scene: Scene) -> None:
    room = sketch.rect.inset(26, 8).trim(left=66)
    if not scene.problems:
        sketch.text(*sketch.rect.centre, "No alerts", 34, align="centre")
        return
    problem, n_others = scene.problems[0], len(scene.problems) - 1
    colour = palette.LEVELS[problem.level]
    sketch.box(sketch.rect, colour, 0.3 if problem.level == "error" else 0.1)
    parts.problem_mark(sketch, room.left - 42, room.top + 30, 24, colour)
    if n_others:
        x, y = room.left - 42, room.top + 80
        sketch.text(x, y, f"+{n_others}", theme.DISTANT, theme.INK, "centre", width=76)
    rest = sketch.paragraph(room, problem.message, theme.DISTANT, theme.INK, bold=True)
    sketch.paragraph(rest, problem.remedy, theme.DISTANT, theme.TRACE)
    sketch.on_click = {"view": "operator", "enlarged": "alerts"}


def _verdict(sketch: Sketch, room: Rect, status: ContrastStatus) -> None:
    spacious = room.height > 400
    if spacious:
        name, headline, reason, trials, evidence = room.inset(0, 14).rows(1, 1.5, 4.2, 1.3, 1.3)
        room, sizes = reason.trim(top=6, bottom=46), (theme.DISTANT, 26, theme.LARGE, 21, 18)
        size = sketch.paragraph_size(status.explanation, room, sizes) or sizes[-1]
        rest = sketch.paragraph(room, status.explanation, size, theme.TRACE).trim(bottom=-48)
        counts = f"{status.n_target} {status.target.name}"
        counts += f", {status.n_control} {status.control.name}" * status.has_control
        sketch.paragraph(rest.trim(top=10), f"Trials kept: {counts}", theme.DISTANT)
    else:
        name, headline, meters = room.rows(1, 1.7, 1.7)
        trials, evidence = meters.columns(1, 1, gap=30)
    title = status.name
    if not spacious and (status.caveats or status.verdict == "not-detected"):
        title += f": {'; '.join(status.caveats) or 'a response is still possible'}"
    sketch.text(name.left, name.middle, title, 34 if spacious else 30, width=name.width)
    words, size = wording.headline(status), 62.0 if spacious else 54.0
    size = sketch.headline_size(words, size, headline.width - 90)
    parts.verdict_mark(sketch, headline.left + 29, headline.middle, 29, wording.outcome(status))
    sketch.text(headline.left + 76, headline.middle, words, size, theme.INK, bold=True)

    _meter(sketch, trials, "Trials", progress(status), share_done(status), theme.TRACE)
    if not status.has_control:
        return
    reached = round(status.log10_evidence / max(status.log10_threshold, 0.1), 2)
    amount = (
        f"{parts.e_value(status.log10_evidence)}, needs {parts.e_value(status.log10_threshold)}"
    )
    if status.finding == "artefact":
        reached, amount = 0.0, "does not count"
    elif status.finding == "other-difference":
        reached, amount = 0.0, "other wave"
    elif status.detected_by == "final":
        reached, amount = 1.0, "final test passed"
    elif status.verdict == "detected":
        reached, amount = 1.0, "enough"
    _meter(sketch, evidence, "Evidence", amount, reached, palette.EVIDENCE)


def _meter(sketch: Sketch, room: Rect, name: str, text: str, fraction: float, colour: str) -> None:
    y = room.middle - 13
    label = sketch.text(room.left, y, name, theme.DISTANT)
    width = room.right - label.right - 12
    sketch.text(room.right, y, text, theme.DISTANT, theme.INK, "right", width=width)
    parts.bar(sketch, Rect(room.left, y + 22, room.width, 16), fraction, colour)


def _waveform(sketch: Sketch, room: Rect, scene: Scene, contrast: Contrast) -> None:
    if (status := scene.statuses.get(contrast.name)) and not status.region:
        parts.placeholder(sketch, room, parts.NO_REGION, theme.DISTANT)
        return
    averages, size = scene.run.averages.get(contrast.name), 22.0
    waves = Waves.at(averages, None) if averages else None
    key, plot = room.trim(left=2.4 * size, bottom=size + 8).cut_top(size + 4, gap=12)
    name, colour = f"{contrast.target} − {contrast.control}", theme.INK
    if not has_difference(contrast, averages):
        name, colour = contrast.target, palette.TARGET
    parts.legend(sketch, key, [(f"{name}, µV", colour)], size)
    span = voltage_span(waves.drawn if waves else [], scene.choices)
    axes = Axes(sketch, plot, scene.setup.epoch, span, size)
    parts.epoch_frame(axes, contrast.window)
    axes.x_axis("ms", parts.in_ms)
    if waves:
        axes.band(waves.times, *waves.effect.band, colour, 0.2)
        axes.curve(waves.times, waves.effect.mean, colour, 5)
