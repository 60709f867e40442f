"""The toolbar, and what its buttons and their keys do. It needs no OpenGL."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtGui import QAction
from PySide6.QtWidgets import QSizePolicy, QTabBar, QToolBar, QWidget

from rtmon.display.choices import View
from rtmon.display.dialogs import Codes, Confirmation, Dialog, Keys, Log, Note, plain
from rtmon.display.layout import TOOLBAR_HEIGHT
from rtmon.display.scene import Scene
from rtmon.display.screen import Screen
from rtmon.events import Command
from rtmon.report.wording import Outcome, outcome

_VIEWS: dict[View, tuple[str, str]] = {
    "fitting": ("Fitting", "Electrode contact and raw traces (E)"),
    "operator": ("Operator", "Averages, evidence and signal (V)"),
    "channels": ("Channels", "The averages of all channels (A)"),
    "bedside": ("Bedside", "Verdicts in large type (V)"),
}
_MARKS: dict[Outcome, str] = {
    "component": "✓",
    "other-difference": "≠",
    "artefact": "!",
    "not-detected": "–",
    "insufficient-data": "○",
}
_STOP = "Stop the run?", "The recording ends, and the results are written."
_RESTART = (
    "Restart?",
    "The trials so far are discarded, as practice. They stay in the recording, and the report "
    "counts the restarts.",
)


class Controls(QToolBar):
    """Commands on the left, where the window may give any; what to show on the right."""

    def __init__(self, screen: Screen, parent: QWidget | None = None) -> None:
        super().__init__(parent)
        self.setFixedHeight(TOOLBAR_HEIGHT)
        self._screen = screen
        self._scene: Scene | None = None
        self._folder: Path | None = None
        self.dialogs: dict[str, Dialog] = {}
        self._actions: dict[str, Callable[[], object]] = {
            "Ctrl+Enter": partial(screen.command, Command("start")),
            "Space": self._pause,
            "Ctrl+E": partial(self._open, "Stop", Confirmation, Command("stop"), *_STOP),
            "Ctrl+R": partial(self._open, "Restart", Confirmation, Command("restart"), *_RESTART),
            "n": partial(self._open, "Note", Note),
            "b": self._mark,
            "t": partial(screen.command, Command("test-sound")),
        }
        self._commands = {
            key: self._button(name, tip, partial(self.press, key))
            for key, name, tip in (
                ("Ctrl+Enter", "Start", "The cap is fitted (Ctrl+Enter)"),
                ("Space", "Pause", "Paused trials do not count; the recording goes on (Space)"),
                ("Ctrl+E", "Stop", "End the run and write its results (Ctrl+E)"),
                ("Ctrl+R", "Restart", "Discard the trials so far (Ctrl+R)"),
                ("n", "Note", "Add a note to the recording (N)"),
                ("b", "Mark bad", "Click an electrode or a trace first (B)"),
                ("t", "Test sound", "Play it again, before the start or in a pause (T)"),
            )
        }
        # Or the buttons after it would move from under the pointer.
        pause = self.widgetForAction(self._commands["Space"])
        pause.setMinimumWidth(self.fontMetrics().horizontalAdvance("Resume") + 20)
        space = QWidget()
        space.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Preferred)
        self.addWidget(space)
        self.contrasts = QTabBar(drawBase=False, expanding=False)
        self.contrasts.setElideMode(Qt.TextElideMode.ElideRight)
        self.contrasts.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.contrasts.tabBarClicked.connect(self._choose_contrast)
        self._tabs = self.addWidget(self.contrasts)
        self._names: list[str] = []
        self._all_panels = self._button("All panels", "(Esc)", partial(self.press, "Esc"))
        self.addSeparator()
        self._views = {
            view: self._button(name, tip, partial(self._show, view), checkable=True)
            for view, (name, tip) in _VIEWS.items()
        }
        self.addSeparator()
        self._raw = self._button("Raw", "Raw or cleaned traces (R)", partial(self.press, "r"), True)
        self._overlay = self._button(
            "Overlay", "All conditions, or the contrast's (O)", partial(self.press, "o"), True
        )
        self._button("Codes", "The marker codes that have come (K)", partial(self.press, "k"))
        self._button("Log", "The commands given so far (L)", partial(self.press, "l"))
        self._button("Keys", "The list of keys (?)", partial(self.press, "?"))
        self.refresh()

    def press(self, key: str, is_repeat: bool = False) -> None:
        """Act on a key, named as in `keymap`. A key that is held down commands only once."""
        screen = self._screen
        tables = {
            "k": ("Codes", Codes),
            "l": ("Log", Log),
            "?": ("Keys", Keys),
            "F1": ("Keys", Keys),
        }
        if key in tables:
            self._open(*tables[key])
        elif key not in self._actions or (key == "Space" and screen.link.control):
            screen.press(key)
        elif reason := screen.why_no_commands:
            screen.tell(reason, is_refusal=True)
        elif not is_repeat:
            self._actions[key]()

    def refresh(self) -> None:
        """Bring the buttons and the open dialogs up to date."""
        scene, folder = self._screen.scene(), self._screen.link.folder
        if folder != self._folder:
            # What was typed or asked for one run must not reach the next.
            self._folder, self._scene = folder, None
            for name in self.dialogs.keys() - {"Keys", "Log"}:
                self.dialogs[name].close()
        for dialog in list(self.dialogs.values()):
            dialog.refresh()
        if scene is self._scene:
            return
        self._scene = scene
        self._refresh_commands(scene)
        self._refresh_contrasts(scene)
        for view, action in self._views.items():
            action.setChecked(view == scene.choices.view)
        self._all_panels.setVisible(bool(scene.choices.enlarged))
        self._raw.setChecked(scene.choices.shows_raw)
        self._raw.setEnabled(scene.choices.view in ("fitting", "operator"))
        self._overlay.setChecked(scene.is_overlaid)
        self._overlay.setVisible(len(scene.run.averages) + len(scene.run.conditions) > 1)

    def close_dialogs(self) -> None:
        for dialog in list(self.dialogs.values()):
            dialog.close()

    def _button(
        self, name: str, tip: str, act: Callable[[], object], checkable: bool = False
    ) -> QAction:
        def trigger() -> None:
            self._scene = None  # Qt has toggled the button, whatever comes of it
            act()

        action = self.addAction(name)
        action.setToolTip(tip)
        action.setCheckable(checkable)
        action.triggered.connect(trigger)
        self.widgetForAction(action).setFocusPolicy(Qt.FocusPolicy.NoFocus)
        return action

    def _refresh_commands(self, scene: Scene) -> None:
        phase = scene.live.heartbeat.phase if scene.live.heartbeat else None
        channel, commands = scene.choices.electrode, self._commands
        for action in commands.values():
            action.setVisible(self._folder is not None)
        commands["Ctrl+Enter"].setEnabled(phase in ("fitting", "paused"))
        commands["Space"].setEnabled(phase in ("running", "paused"))
        commands["Space"].setText("Resume" if phase == "paused" else "Pause")
        commands["Ctrl+R"].setEnabled(phase in ("running", "paused"))
        can_sound = self._screen.link.presents and phase != "running"
        commands["t"].setVisible(self._folder is not None and can_sound)
        commands["b"].setEnabled(channel is not None)
        mark = self._marking()
        commands["b"].setText(
            _caption(f"Mark {mark.text[:10]} {mark.code}") if mark else "Mark bad"
        )

    def _refresh_contrasts(self, scene: Scene) -> None:
        contrasts = scene.setup.contrasts if scene.has_channels else ()
        names = []
        for contrast in contrasts:
            status = scene.statuses.get(contrast.name)
            mark = _MARKS[outcome(status) if status else "insufficient-data"]
            names.append(_caption(f"{mark} {contrast.name[:24]}"))
        if names != self._names:
            self._names = names
            while self.contrasts.count():
                self.contrasts.removeTab(0)
            for name in names:
                self.contrasts.addTab(name)
        self._tabs.setVisible(len(names) > 1)
        if names:
            self.contrasts.setCurrentIndex(scene.choices.contrast % len(names))

    def _open(self, name: str, kind: Callable[..., Dialog], *arguments: object) -> None:
        if name not in self.dialogs:
            self.dialogs[name] = kind(self._screen, self.window(), *arguments)
            self.dialogs[name].finished.connect(lambda _: self._forget(name))
        self.dialogs[name].refresh()
        self.dialogs[name].show()
        self.dialogs[name].raise_()
        self.dialogs[name].activateWindow()

    def _forget(self, name: str) -> None:
        dialog = self.dialogs.pop(name)
        dialog.deleteLater()

    def _show(self, view: View) -> None:
        self._screen.choices = self._screen.choices.in_view(view)

    def _choose_contrast(self, index: int) -> None:
        if index >= 0:
            self._screen.choices = replace(self._screen.choices, contrast=index)

    def _pause(self) -> None:
        beat = self._screen.link.run.heartbeat
        self._screen.command(Command("resume" if beat and beat.phase == "paused" else "pause"))

    def _marking(self) -> Command | None:
        """The command that would change the chosen channel's mark."""
        if (channel := self._screen.choices.electrode) is None:
            return None
        is_marked = channel in self._screen.link.run.excluded
        return Command("good" if is_marked else "bad", text=channel)

    def _mark(self) -> None:
        if command := self._marking():
            self._screen.command(command)
        else:
            self._screen.tell("Choose a channel first: click its electrode or its trace.", True)


def _caption(text: str) -> str:
    """On a button, Qt would take & for the mark of a shortcut."""
    return plain(text).replace("&", "&&")
