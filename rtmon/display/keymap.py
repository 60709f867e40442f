"""What the keys do. A key is the character typed, in lower case, or Qt's name for it."""

from dataclasses import replace
from typing import Any, get_args

from rtmon.display.choices import Choices, Measure, View
from rtmon.display.scene import Scene
from rtmon.protocol.codec import Command

COMMAND_KEYS = (
    ("Ctrl+Enter", "Start: the cap is fitted"),
    ("Space", "Pause or resume, also a replay"),
    ("Ctrl+E", "Stop the run"),
    ("Ctrl+R", "Restart: discard the trials so far"),
    ("N", "Write a note"),
    ("B", "Mark the chosen channel bad, or good again"),
    ("T", "Test sound, if the run plays its own"),
    ("K", "Marker codes"),
    ("L", "Log of commands"),
    ("[  ]", "Slower or faster replay"),
)
KEYS = (
    ("V", "Operator or bedside view"),
    ("E", "Fitting view: electrode contact"),
    ("A", "All channels, in the cap's layout"),
    ("C, 1 to 9", "Next contrast, or that one"),
    ("O", "Overlay all conditions, or the contrast's"),
    ("R", "Raw or cleaned traces"),
    ("+  −  0", "Larger or smaller averages; automatic scale"),
    ("Up, Down", "Larger or smaller signal"),
    ("PgUp, PgDn", "Other channels of the signal"),
    ("Left, Right", "Move the cursor"),
    ("P", "Polarity: positive or negative up"),
    ("M", "Score, adapted score or amplitude"),
    ("Z", "Enlarge the panel under the pointer"),
    ("Esc", "Back to all panels, the region and the peak"),
    ("F", "Freeze the screen; the run goes on"),
    ("S", "Save a picture in the current folder"),
    ("F11", "Full screen"),
    ("?", "This list"),
    ("Ctrl+Q", "Close the window; the run goes on"),
)
MOUSE = (
    ("Point", "Values; the scalp map follows the time"),
    ("Click an electrode", "Choose it; again for the region"),
    ("Click a waveform", "Put the cursor there"),
    ("Wheel", "Scale the averages, or page the signal"),
)
REPLAY_KEYS: dict[str, Command] = {"Space": "pause", "[": "slower", "]": "faster"}

_VIEW_KEYS: dict[str, View] = {"v": "bedside", "Tab": "bedside", "e": "fitting", "a": "channels"}
_WAVE_LIMITS_UV = (0.5, 1, 1.5, 2, 3, 4, 6, 8, 10, 15, 20, 30, 40, 60, 80, 100, 200, 500)
_SIGNAL_STEPS_UV = (5, 10, 20, 50, 100, 200, 500, 1000, 5000)
_CURSOR_STEP_S = 0.01


def choose(key: str, scene: Scene) -> Choices:
    """The choices after a key."""
    now = scene.choices
    if view := _VIEW_KEYS.get(key):
        return now.in_view("operator" if now.view == view else view)
    changes = _of_the_window(key, now)
    if not changes and scene.has_channels:
        changes = _of_the_averages(key, scene) or _of_the_signal(key, scene)
    return replace(now, **changes)


def _of_the_window(key: str, now: Choices) -> dict[str, Any]:
    match key:
        case "p":
            return {"negative_up": not now.negative_up}
        case "r":
            return {"raw": not now.shows_raw}
        case "Esc":
            return {"enlarged": None} if now.enlarged else {"electrode": None, "cursor": None}
    return {}


def _of_the_averages(key: str, scene: Scene) -> dict[str, Any]:
    match key:
        case "c":
            return {"contrast": (scene.choices.contrast + 1) % len(scene.setup.contrasts)}
        case "+" | "=" | "-":
            limit = round(max(map(abs, scene.span_uv)), 6)
            return {"wave_limit_uv": _step(_WAVE_LIMITS_UV, limit, key == "-")}
        case "o":
            return {"overlay": not scene.is_overlaid}
        case "0":
            return {"wave_limit_uv": None}
        case "Left" | "Right":
            start, end = scene.setup.epoch
            step = max(_CURSOR_STEP_S, (end - start) / 100) * (1 if key == "Right" else -1)
            now = scene.cursor if scene.choices.cursor is None else scene.choices.cursor
            return {"cursor": min(max(now + step, start), end)}
        case "m":
            measures = get_args(Measure)
            return {"measure": measures[(measures.index(scene.measure) + 1) % len(measures)]}
    numbers = [str(count) for count in range(1, len(scene.setup.contrasts) + 1)]
    return {"contrast": int(key) - 1} if key in numbers else {}


def _of_the_signal(key: str, scene: Scene) -> dict[str, Any]:
    n_channels, page = len(scene.setup.channels), scene.page
    match key:
        case "Up" | "Down":
            name = "raw_step_uv" if scene.choices.shows_raw else "signal_step_uv"
            return {name: _step(_SIGNAL_STEPS_UV, scene.choices.step_uv, key == "Down")}
        case "PgUp":
            return {"first_row": (page.start - 1) % n_channels}
        case "PgDown":
            return {"first_row": page.stop % n_channels}
    return {}


def _step(steps: tuple[float, ...], now: float, upwards: bool) -> float:
    if upwards:
        return min((step for step in steps if step > now), default=now)
    return max((step for step in steps if step < now), default=now)
