"""The OpenGL surface on which a `Screen` is drawn.

It is a native window inside the frame, not a QOpenGLWidget: Qt composes such a widget with a pass
over every pixel, which under software rendering costs more than all of the drawing.
"""
# ruff: noqa: N802 (Qt names the methods)

from collections.abc import Callable

from PySide6.QtCore import QEvent, Qt
from PySide6.QtGui import QImage, QKeyEvent, QMouseEvent, QWheelEvent
from PySide6.QtOpenGL import QOpenGLWindow

from rtmon.display.drawing.renderer import Renderer
from rtmon.display.screen import Screen

_WHEEL_NOTCH = 120


class Canvas(QOpenGLWindow):
    """Keeps its pixels between frames, and draws only the panels that have changed."""

    def __init__(self, content: Screen, on_key: Callable[[QKeyEvent], None]) -> None:
        super().__init__()
        self.content, self._on_key = content, on_key
        self.n_frames = 0
        self._wheel = 0

    def refresh(self) -> None:
        """Ask for a frame, if it would differ from the last."""
        if self.isExposed() and self.content.has_changed():
            self.update()

    def picture(self) -> QImage:
        """What it shows, up to date."""
        self.makeCurrent()
        self.paintGL()
        self.update()
        return self._renderer.framebuffer.image()

    def initializeGL(self) -> None:
        self._renderer = Renderer()

    def paintGL(self) -> None:
        size, framebuffer = self.size() * self.devicePixelRatio(), self._renderer.framebuffer
        if (pixels := (size.width(), size.height())) != framebuffer.size:
            self._renderer.resize(*pixels)
            self.content.resize(*pixels)
        self._renderer.draw(self.content.redraw())
        framebuffer.show()
        self.n_frames += 1
        clickable = self.content.pointed and self.content.pointed.on_click
        self.setCursor(
            Qt.CursorShape.PointingHandCursor if clickable else Qt.CursorShape.ArrowCursor
        )

    def event(self, event: QEvent) -> bool:
        if event.type() == QEvent.Type.Leave:
            self.content.point(None)
        return super().event(event)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        self._on_key(event)  # a click gives the canvas the keyboard

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        self._point(event)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self._point(event)
        if event.button() == Qt.MouseButton.LeftButton:
            self.content.click()

    def wheelEvent(self, event: QWheelEvent) -> None:
        self._point(event)
        self._wheel += event.angleDelta().y()  # a touchpad sends many small steps
        if abs(self._wheel) >= _WHEEL_NOTCH:
            self.content.scroll(upwards=self._wheel > 0)
            self._wheel = 0

    def _point(self, event: QMouseEvent | QWheelEvent) -> None:
        pixel = event.position() * self.devicePixelRatio()
        self.content.point((pixel.x(), pixel.y()))
        self.update()  # at once: the pointer does not wait for the next poll
