"""Run on an X server: a real window must show, after each change, what it would draw afresh."""

import math
import time
from contextlib import closing
from unittest.mock import patch

import numpy as np
from PySide6.QtGui import QImage

from rtmon.display import app
from rtmon.display.scene import SILENCE_S
from rtmon.events import Problem
from tests.display.viewer import Viewer
from tests.station import Station
from tests.support import wait_for


def pixels(image):
    image = image.convertToFormat(QImage.Format.Format_RGBX8888)
    return np.frombuffer(image.constBits(), np.uint8).reshape(image.height(), -1, 4)[..., :3].copy()


def runs():
    """One run at two times, between which trials, signal and an alert have come."""
    with Station(channels=8).feed(8) as station, closing(Viewer(station.address)) as viewer:
        link = viewer.link
        link.demand({"raw", "contacts"})
        wait_for(lambda: link.receive() or link.is_whole)
        early = link.run
        station.feed(4).report(Problem("disk", "The disk is full.", "Make room.", "error"))
        wait_for(
            lambda: (
                link.receive()
                or (link.run.averages != early.averages and link.run.signal is not early.signal)
            )
        )
        return early, link.run


def main():
    application = app.start_qt()
    early, late = runs()
    screen = Viewer(run=early)
    screen.poll = lambda: None  # or it would drop the topics that its view does not show
    window = app.show(screen, (1000, 600))
    canvas, link = window.canvas, screen.link

    def on_the_screen():
        application.processEvents()
        return pixels(window.screen().grabWindow(canvas.winId()).toImage())

    def check(what):
        wait_for(lambda: application.processEvents() or not screen.has_changed())
        by_parts = pixels(canvas.picture())
        wait_for(lambda: np.array_equal(on_the_screen(), by_parts))
        screen.resize(*by_parts.shape[1::-1])
        assert np.array_equal(by_parts, pixels(canvas.picture())), what

    def point(panel):
        sketch = screen.sketches[panel]
        screen.point(tuple(sketch.scale * side for side in sketch.rect.centre))

    wait_for(lambda: application.processEvents() or canvas.n_frames)
    link.run = late
    check("new trials")
    for panel in ("averages", "signal"):
        point(panel)
        check(f"the pointer on {panel}")
    screen.click()
    screen.point(None)
    check("a chosen electrode")
    for key in "eav":
        screen.press(key)
        link.run = early
        canvas.picture()
        link.run = late
        check(f"new trials after the key {key}")
    screen.press("v")
    canvas.picture()
    link.heard_at = time.monotonic() - 2 * SILENCE_S
    with patch("rtmon.display.scene.clock", return_value="0:02"):  # or the strip would count on
        check("a lost monitor")
        assert "MONITOR LOST" in screen.text("header")
        link.heard_at = math.inf
    check("a monitor that is back")
    window.resize(window.size() * 1.1)
    wait_for(lambda: application.processEvents() or canvas.width() == window.width())
    check("another size")
    window.hide()
    window.show()
    wait_for(lambda: application.processEvents() or canvas.isExposed())
    check("an exposure")
    screen.close()


if __name__ == "__main__":
    main()
