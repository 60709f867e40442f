"""The window: a toolbar above the canvas, the keys, and the dialogs that they open."""
# ruff: noqa: N802 (Qt names the methods)

from datetime import datetime
from itertools import count
from pathlib import Path

from PySide6.QtCore import QBuffer, QIODevice, QSize, Qt, QTimer
from PySide6.QtGui import QCloseEvent, QKeyEvent, QKeySequence, QPainter
from PySide6.QtWidgets import QVBoxLayout, QWidget

from rtmon.display.canvas import Canvas
from rtmon.display.controls import Controls
from rtmon.display.screen import Screen
from rtmon.storage.text import printable

_POLL_MS = 45  # and so at most 22 frames/s of new data
_SMALLEST = QSize(640, 360)


class Window(QWidget):
    def __init__(self, content: Screen) -> None:
        super().__init__()
        self.content = content
        self.controls = Controls(content, self)
        self.canvas = Canvas(content, self.keyPressEvent)
        self._frame = QWidget.createWindowContainer(self.canvas, self)
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(0)
        column.addWidget(self.controls)
        column.addWidget(self._frame, stretch=1)
        self.setMinimumSize(_SMALLEST)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self._timer = QTimer(self, timerType=Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self._poll)
        self._timer.start(_POLL_MS)
        self._name()

    def picture(self) -> bytes:
        """The whole window as PNG, up to date."""
        whole, drawn = self.grab(), self.canvas.picture()  # a grab leaves native windows out
        with QPainter(whole) as painter:
            painter.drawImage(self._frame.geometry(), drawn)
        buffer = QBuffer()
        buffer.open(QIODevice.OpenModeFlag.WriteOnly)
        whole.save(buffer, "PNG")
        return bytes(buffer.data().data())

    def closeEvent(self, event: QCloseEvent) -> None:
        self._timer.stop()
        self.controls.close_dialogs()

    def focusNextPrevChild(self, _: bool) -> bool:
        return False  # Tab changes the view

    def keyPressEvent(self, event: QKeyEvent) -> None:
        typed, name = event.text().strip().lower(), QKeySequence(event.key()).toString()
        key = typed if typed and typed.isprintable() else name
        if (
            event.modifiers() & ~Qt.KeyboardModifier.KeypadModifier
            == Qt.KeyboardModifier.ControlModifier
        ):
            key = "Ctrl+" + name.replace("Return", "Enter")
        if key in ("Ctrl+Q", "Ctrl+W"):
            self.close()
        elif key == "s":
            self._save_picture()
        elif key == "F11":
            self.showNormal() if self.isFullScreen() else self.showFullScreen()
        else:
            self.controls.press(key, event.isAutoRepeat())
            self.canvas.refresh()

    def _poll(self) -> None:
        self.content.poll()
        self.controls.refresh()
        self._name()
        self.canvas.refresh()

    def _name(self) -> None:
        link = self.content.link
        subject = link.run.setup and link.run.setup.subject
        whose = f"{printable(subject[:80])}, " if subject else ""
        if (title := f"rtmon: {whose}{link.subscription.address}") != self.windowTitle():
            self.setWindowTitle(title)

    def _save_picture(self) -> None:
        stem, picture = f"rtmon-{datetime.now():%Y%m%d-%H%M%S}", self.picture()
        names = (f"{stem}-{n}.png" if n > 1 else f"{stem}.png" for n in count(1))
        try:
            path = Path(next(name for name in names if not Path(name).exists())).absolute()
            with path.open("xb") as file:
                file.write(picture)
        except OSError as error:
            self.content.tell(f"The picture was not saved: {error.strerror}.", is_refusal=True)
        else:
            self.content.tell(f"Saved {path.name} in {path.parent}")
