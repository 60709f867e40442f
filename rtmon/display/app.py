"""Start Qt and OpenGL, and run a window until it is closed."""

import os
import signal
import sys
import time
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

from PySide6.QtCore import QMessageLogContext, QSize, QTimer, QtMsgType, qInstallMessageHandler
from PySide6.QtGui import QOpenGLContext, QSurfaceFormat
from PySide6.QtWidgets import QApplication

from rtmon.display.choices import Choices
from rtmon.display.launch import ELSEWHERE, OPENGL_REMEDY, share_software_opengl
from rtmon.display.layout import WINDOW_SIZE
from rtmon.display.link import Link
from rtmon.display.screen import Screen
from rtmon.display.style import darken
from rtmon.errors import InputError

if TYPE_CHECKING:
    from rtmon.display.window import Window

_NO_OPENGL = f"The window needs OpenGL 2.1, and this screen has none. {OPENGL_REMEDY}"
_SCREENSHOT_PATIENCE_S = 15.0


def view(
    link: Link, choices: Choices, size: tuple[int, int] | None, screenshot: Path | None
) -> None:
    """Show the run until the window closes, or just long enough to save a `screenshot`."""
    with closing(Screen(link, choices)) as screen:
        application = start_qt()
        window = show(screen, size or (WINDOW_SIZE if screenshot else None))
        # Python sees a signal at the window's next poll.
        signal.signal(signal.SIGINT, lambda *_: application.quit())
        if screenshot:
            _save_screenshot(application, window, screenshot)
        else:
            application.exec()


def start_qt() -> QApplication:
    """The application, once it is known that OpenGL works."""
    if isinstance(running := QApplication.instance(), QApplication):
        return running
    qInstallMessageHandler(_end_plainly)
    surface = QSurfaceFormat()
    surface.setRenderableType(QSurfaceFormat.RenderableType.OpenGL)
    QSurfaceFormat.setDefaultFormat(surface)
    application = QApplication(["rtmon"])
    darken(application)
    context = QOpenGLContext()
    if not context.create() or context.format().version() < (2, 1):
        raise InputError(_NO_OPENGL)
    share_software_opengl()
    qInstallMessageHandler(None)
    return application


def show(screen: Screen, size: tuple[int, int] | None = None) -> "Window":
    """Open the window: of that many pixels, or as large as suits the monitor."""
    try:
        from rtmon.display.window import Window
    except (OSError, RuntimeError):  # vispy loads the OpenGL library on import
        raise InputError(_NO_OPENGL) from None
    window = Window(screen)
    if size:
        window.resize(QSize(*size) / window.devicePixelRatio())
    else:
        window.resize(QSize(*WINDOW_SIZE).boundedTo(window.screen().availableSize()))
    window.showNormal()
    return window


def _save_screenshot(application: QApplication, window: "Window", path: Path) -> None:
    link, deadline = window.content.link, time.monotonic() + _SCREENSHOT_PATIENCE_S
    pictures: list[bytes] = []

    def look() -> None:
        is_late = time.monotonic() > deadline
        if window.canvas.n_frames and link.run.heartbeat and (link.is_whole or is_late):
            pictures.append(window.picture())
        if pictures or is_late:
            application.quit()

    timer = QTimer(window)
    timer.timeout.connect(look)
    timer.start(50)
    application.exec()
    if not pictures:
        raise InputError(
            link.subscription.obstacle
            or f"No monitor answered at {link.subscription.address}. Is one running there?"
        )
    try:
        path.write_bytes(pictures[0])
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another path.") from None


def _end_plainly(kind: QtMsgType, _: QMessageLogContext, text: str) -> None:
    """Qt would abort after a page of advice about plugins; no exception can pass through it."""
    if kind == QtMsgType.QtFatalMsg:
        place = os.environ.get("WAYLAND_DISPLAY") or os.environ.get("DISPLAY") or "this screen"
        no_screen = f"No window can be opened on {place}. {ELSEWHERE}"
        print(f"rtmon: {_NO_OPENGL if 'GL' in text else no_screen}", file=sys.stderr, flush=True)
        os._exit(2)
