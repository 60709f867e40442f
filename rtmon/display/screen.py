"""The display without its window: it follows the link, takes input, and says what to redraw."""

import logging
import time
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import reduce
from pathlib import Path
from typing import Any, cast

from rtmon.display import keymap, theme
from rtmon.display.choices import Choices, View
from rtmon.display.drawing.geometry import Point, Rect
from rtmon.display.drawing.sketch import Sketch
from rtmon.display.layout import Panel, arrange, scale_for
from rtmon.display.link import Link, Run
from rtmon.display.messages import Evidence, Heartbeat, Quality
from rtmon.display.panels.alerts import alerts, waiting
from rtmon.display.panels.bedside import alert
from rtmon.display.panels.header import header
from rtmon.display.scene import Scene, Toast, notice_for
from rtmon.errors import InputError
from rtmon.events import Command
from rtmon.protocol import control
from rtmon.report import palette

# These change often and in part: what counts is the attribute that was read from them.
_TRACKED_BY_ATTRIBUTE = (Choices, Run, Heartbeat, Evidence, Quality)

_TOAST_S, _REFUSAL_S = 5.0, 12.0
_log = logging.getLogger(__name__)


class Dependencies:
    """The values that a panel has read from a scene, by their path of attributes."""

    def __init__(self) -> None:
        self._read: dict[tuple[str, ...], object] = {}

    def recording(self, scene: Scene) -> Scene:
        """A proxy for `scene` that notes every value read through it."""
        return cast(Scene, _Proxy(scene, (), self._read))

    def differ_in(self, scene: Scene) -> bool:
        # In the order read, so that a value is compared only if all that led to it still holds.
        return any(
            _compared(reduce(getattr, path, scene)) != value for path, value in self._read.items()
        )


class _Proxy:
    def __init__(self, subject: object, path: tuple[str, ...], read: dict[Any, object]) -> None:
        self._subject, self._path, self._read = subject, path, read

    def __getattr__(self, name: str) -> Any:
        value, path = getattr(self._subject, name), (*self._path, name)
        self._read[path] = _compared(value)
        is_tracked = isinstance(value, _TRACKED_BY_ATTRIBUTE)
        return _Proxy(value, path, self._read) if is_tracked else value


def _compared(value: object) -> object:
    return type(value) if isinstance(value, _TRACKED_BY_ATTRIBUTE) else value


@dataclass(frozen=True)
class _Shown:
    sketch: Sketch
    dependencies: Dependencies
    dimmed: bool


class Screen:
    """Sizes and the pointer are in the window's pixels."""

    def __init__(self, link: Link, choices: Choices) -> None:
        self.link, self.choices = link, choices
        self._frozen: Run | None = None
        self._toast, self._toast_until = Toast(""), 0.0
        self._recording: object = None
        self._run_id: object = None
        self._before_fitting: View | None = None
        # A command blocks until it is answered. One thread keeps commands in their order.
        self._sender = ThreadPoolExecutor(1)
        self._unanswered: list[Future[Toast]] = []
        self._pointer: Point | None = None
        self._shown: dict[Panel, _Shown] = {}
        self._scene: Scene | None = None
        self._broken: set[Panel] = set()
        self.resize(1, 1)

    @property
    def sketches(self) -> dict[str, Sketch]:
        """What each panel shows, by name."""
        return {panel.__name__: shown.sketch for panel, shown in self._shown.items()}

    @property
    def pointed(self) -> Sketch | None:
        return next((one.sketch for one in self._shown.values() if one.sketch.pointer), None)

    @property
    def why_no_commands(self) -> str | None:
        link, beat = self.link, self.link.run.heartbeat
        if not link.subscription.address.is_loopback:
            return "This window only watches: commands are given on the monitor's own computer."
        if not link.operates:
            return "This window only watches. To give commands, open rtmon view --operate."
        if not beat or beat.state == "ended":
            return "No run is going on, so there is nothing to command."
        return None if link.folder else "This run takes no commands: only a live one does."

    def poll(self) -> None:
        """Take in messages and answers, and ask the monitor for what is shown."""
        self.link.receive()
        self._follow_run()
        self._follow_phase()
        while self._unanswered and self._unanswered[0].done():
            self.tell(*self._unanswered.pop(0).result())
        view = self.choices.view
        wanted = {
            "raw": self.choices.shows_raw and view in ("fitting", "operator"),
            "contacts": view == "fitting",
        }
        self.link.demand({topic for topic, is_shown in wanted.items() if is_shown})

    def command(self, command: Command) -> Future[Toast] | None:
        """Send it without waiting, or say why not. The header will show the answer."""
        if (reason := self.why_no_commands) or not self.link.folder:
            self.tell(reason or "", is_refusal=True)
            return None
        self._unanswered.append(self._sender.submit(_send, self.link.folder, command))
        return self._unanswered[-1]

    def close(self) -> None:
        self._sender.shutdown(wait=False)
        self.link.close()

    def scene(self) -> Scene:
        link, now, frozen = self.link, time.monotonic(), self._frozen
        frozen_at = frozen.heartbeat.elapsed_s if frozen and frozen.heartbeat else None
        address, silent_s = str(link.subscription.address), now - (link.heard_at or now)
        scene = Scene(
            frozen or link.run,
            link.run,
            self.choices,
            notice_for(link.run.heartbeat, silent_s, address, frozen_at),
            link.subscription.obstacle,
            link.control is not None,
            self._toast if now < self._toast_until else None,
        )
        if self._scene is None or scene != self._scene:  # an equal one has its results cached
            self._scene = scene
        return self._scene

    def resize(self, width: int, height: int) -> None:
        """Also the way to have everything drawn anew."""
        self._scale = scale_for(width, height)
        self._window = Rect(0, 0, width / self._scale, height / self._scale)
        self._shown.clear()
        self._checked: tuple[Scene, Point | None] | None = None
        self._outdated: list[Panel] = []

    def has_changed(self) -> bool:
        return bool(self._outdated_in(self.scene()))

    def redraw(self) -> list[Sketch]:
        """New sketches of the panels that have changed, in the order to draw them."""
        scene, fresh = self.scene(), []
        places, outdated = arrange(self._window, scene), self._outdated_in(scene)
        if places != {panel: shown.sketch.rect for panel, shown in self._shown.items()}:
            self._shown, outdated = {}, list(places)
            fresh.append(Sketch(self._window, self._scale))
            fresh[0].background = theme.GROUND
        for panel in outdated:
            self._shown[panel] = self._sketch(panel, places[panel], scene)
            fresh.append(self._shown[panel].sketch)
        self._outdated = []
        hover_time = self.pointed.hover_time if self.pointed else None
        self.choices = replace(self.choices, hover_time=hover_time)
        return fresh

    def point(self, pixel: Point | None) -> None:
        self._pointer = pixel and (pixel[0] / self._scale, pixel[1] / self._scale)
        if pixel is None:
            self.choices = replace(self.choices, hover_time=None)

    def click(self) -> None:
        if sketch := self._sketch_under_pointer():
            self.choices = replace(self.choices, **sketch.on_click)

    def scroll(self, upwards: bool) -> None:
        if (sketch := self._sketch_under_pointer()) and sketch.on_scroll:
            self.press(sketch.on_scroll[0 if upwards else 1])

    def press(self, key: str) -> None:
        if key in ("Left", "Right"):
            self.point(None)  # or the time under it would hide the cursor's move
        if key == "f":
            self._frozen = None if self._frozen or not self.link.run.heartbeat else self.link.run
        elif key == "z":
            self._toggle_enlarged()
        elif key in keymap.REPLAY_KEYS and self.link.control:
            self.link.send(keymap.REPLAY_KEYS[key])
        elif key in keymap.REPLAY_KEYS:
            self.tell("Only a replay on this computer can be slowed or sped up.", is_refusal=True)
        else:
            self.choices = keymap.choose(key, self.scene())

    def tell(self, text: str, is_refusal: bool = False) -> None:
        """Show a sentence in the header for a few seconds."""
        self._toast = Toast(text, is_refusal)
        self._toast_until = time.monotonic() + (_REFUSAL_S if is_refusal else _TOAST_S)

    def _follow_run(self) -> None:
        """Another run ends a freeze, and another recording the choices that were made for it."""
        if self._run_id != self.link.run_id:
            self._run_id, self._frozen = self.link.run_id, None
        if not (setup := self.link.run.setup):
            return
        recording = setup.started_at, setup.channels, [c.name for c in setup.contrasts]
        if self._recording not in (None, recording):
            old = self.choices
            self.choices = Choices(old.view, negative_up=old.negative_up)
        self._recording = recording

    def _follow_phase(self) -> None:
        """The fitting view comes and goes with its phase, though not in a bedside view's place."""
        if not (beat := self.link.run.heartbeat):
            return
        view, before = self.choices.view, self._before_fitting
        is_fitting = beat.phase == "fitting"
        if is_fitting and not before:
            self._before_fitting = view if view == "channels" else "operator"
            if view != "bedside":
                self.choices = self.choices.in_view("fitting")
        elif before and not is_fitting:
            self._before_fitting = None
            if view == "fitting":
                # An electrode that was chosen to be mended would take the region's place.
                self.choices = replace(self.choices.in_view(before), electrode=None)

    def _toggle_enlarged(self) -> None:
        panel = self._panel_under_pointer()
        can = panel not in (None, header) and self.choices.view != "bedside"
        name = panel.__name__ if panel and can and not self.choices.enlarged else None
        self.choices = replace(self.choices, enlarged=name)

    def _pointer_in(self, rect: Rect) -> Point | None:
        return self._pointer if self._pointer and rect.contains(*self._pointer) else None

    def _panel_under_pointer(self) -> Panel | None:
        places = arrange(self._window, self.scene())
        return next((panel for panel, rect in places.items() if self._pointer_in(rect)), None)

    def _sketch_under_pointer(self) -> Sketch | None:
        """Sketched anew, since a touch or a quick click can come before the next frame."""
        panel, scene = self._panel_under_pointer(), self.scene()
        return panel and self._sketch(panel, arrange(self._window, scene)[panel], scene).sketch

    def _outdated_in(self, scene: Scene) -> list[Panel]:
        if (scene, self._pointer) != self._checked:
            self._checked, places = (scene, self._pointer), arrange(self._window, scene)
            self._outdated = [
                panel for panel, rect in places.items() if self._is_outdated(panel, rect, scene)
            ]
        return self._outdated

    def _is_outdated(self, panel: Panel, rect: Rect, scene: Scene) -> bool:
        shown = self._shown.get(panel)
        return (
            shown is None
            or (shown.sketch.rect, shown.sketch.pointer) != (rect, self._pointer_in(rect))
            or shown.dimmed != _is_dimmed(panel, scene)
            or shown.dependencies.differ_in(scene)
        )

    def _sketch(self, panel: Panel, rect: Rect, scene: Scene) -> _Shown:
        sketch, dependencies = Sketch(rect, self._scale, self._pointer_in(rect)), Dependencies()
        try:
            panel(sketch, dependencies.recording(scene))
        except Exception:
            # Its old pixels would pass for current, and the other panels are still of use.
            sketch = Sketch(rect, self._scale, sketch.pointer)
            sketch.text(*rect.centre, "This panel failed", theme.BODY, palette.ERROR, "centre")
            if panel not in self._broken:
                self._broken.add(panel)
                _log.exception("The panel %s failed.", panel.__name__)
        if dimmed := _is_dimmed(panel, scene):
            sketch.new_layer()
            sketch.box(rect, theme.GROUND, 0.68)
        return _Shown(sketch, dependencies, dimmed)


def _send(folder: Path, command: Command) -> Toast:
    try:
        return Toast(control.send(folder, command))
    except InputError as error:
        return Toast(str(error), is_refusal=True)


def _is_dimmed(panel: Panel, scene: Scene) -> bool:
    """Stale data is dimmed. Alerts stay bright for as long as the monitor keeps them current."""
    if scene.notice.kind != "stale" or panel is header:
        return False
    return scene.notice.monitor_lost or panel not in (alerts, alert, waiting)
