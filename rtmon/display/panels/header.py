"""The top strip: whether the screen is current, the run's phase, and whose run it is."""

import math

from rtmon.display import theme
from rtmon.display.drawing.geometry import Rect
from rtmon.display.drawing.sketch import LINE_SPACING, Sketch
from rtmon.display.panels import parts
from rtmon.display.scene import Scene, Toast
from rtmon.report import palette
from rtmon.report.operator import identity_line
from rtmon.status import Identity

_PILLS = {"live": palette.GOOD, "idle": palette.NEUTRAL}
# These colour the whole strip, to be seen from across the room.
_BANNERS = {
    "stale": (palette.ERROR, "#FFFFFF"),
    "frozen": (palette.WARNING, theme.GROUND),
    "fitting": (theme.FITTING, theme.GROUND),
    "paused": (theme.INK, theme.GROUND),
}


def header(sketch: Sketch, scene: Scene) -> None:
    notice, row = scene.notice, sketch.rect.inset(14, 0)
    size = theme.DISTANT if scene.choices.view == "bedside" else 17.0
    if notice.kind in _BANNERS:
        sketch.background, ink = _BANNERS[notice.kind]
        word = sketch.text(row.left, row.middle, notice.word, 0.62 * row.height, ink, bold=True)
        faint = ink
    else:
        sketch.background, ink, faint = theme.GROUND, theme.INK, theme.MUTED
        width = sketch.measure(notice.word, size, bold=True) + 1.5 * size
        word = Rect(sketch.rect.left, row.middle - 0.9 * size, width, 1.8 * size)
        sketch.box(word, _PILLS[notice.kind], radius=6)
        sketch.text(*word.centre, notice.word, size, theme.GROUND, "centre", bold=True)
    x = word.right + 0.8 * size
    if scene.run.heartbeat and notice.kind not in ("stale", "frozen"):
        x = sketch.text(x, row.middle, scene.clock, size, ink, bold=True).right + 0.8 * size
    room = row.trim(left=x - row.left)
    if scene.toast:
        _toast(sketch, room, scene.toast, size)
        return
    detail = f"{notice.detail} {scene.obstacle or ''}" if notice.kind == "stale" else notice.detail
    if scene.controls_replay and not detail:
        detail = "Space pauses, [ and ] change speed"
    reserved = min(sketch.measure(detail, size) + size, 0.45 * room.width)
    taken = _identity(sketch, room.trim(left=reserved), scene, ink, faint)
    _sentence(sketch, room.trim(right=taken + size - 1), detail, size, faint)


def _identity(sketch: Sketch, room: Rect, scene: Scene, ink: str, faint: str) -> float:
    """The person above the recording, at the right edge. Returns the width taken."""
    if not (scene.run.heartbeat and scene.run.setup):
        return 0.0
    setup, room = scene.setup, room.inset(0, 2)
    size = 19.0 if scene.choices.view == "bedside" else theme.BODY
    identity, taken = Identity(setup.subject, setup.session, setup.operator, setup.started_at), 0.0
    if identity != Identity():
        row, room = room.rows(1, 1)
        line = identity_line(identity)
        size = max(
            min(size, math.floor(size * row.width / sketch.measure(line, size))), theme.SMALL
        )
        # Long names are cut short, and not the time after them.
        names, dot, recorded = line.rpartition(" · ")
        for text in (dot + recorded, names):
            x, width = row.right - taken, row.width - taken
            taken += sketch.text(x, row.middle, text, size, ink, "right", width=width).width
    facts = [scene.run.heartbeat.source, setup.paradigm]
    if setup.rate:
        facts.append(f"{len(setup.channels)} channels at {setup.rate:g} Hz")
    words = " · ".join(filter(None, facts))
    below = sketch.text(room.right, room.middle, words, size, faint, "right", width=room.width)
    return max(taken, below.width)


def _toast(sketch: Sketch, room: Rect, toast: Toast, size: float) -> None:
    room = room.trim(right=-14)
    sketch.box(room, theme.RAISED)
    if toast.is_refusal:
        parts.problem_mark(sketch, room.left + 1.2 * size, room.middle, 0.7 * size, palette.ERROR)
    indent = (2.4 if toast.is_refusal else 0.8) * size
    _sentence(sketch, room.trim(left=indent, right=8), toast.text, size, theme.INK)


def _sentence(sketch: Sketch, room: Rect, text: str, size: float, colour: str) -> None:
    """On one line, or smaller on two."""
    if sketch.measure(text, size) > room.width:
        size = min(size, room.height / (2 * LINE_SPACING))
    sketch.centred_paragraph(room, text, size, colour)
