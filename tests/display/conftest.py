import logging
import os
import shutil
import subprocess
from contextlib import ExitStack, closing
from unittest.mock import patch

import pytest

from rtmon.display.launch import why_no_window


@pytest.fixture(scope="session")
def qt():
    """Qt without a screen, which is enough for text and widgets."""
    widgets = pytest.importorskip("PySide6.QtWidgets", exc_type=ImportError)
    from rtmon.display.style import darken

    application = widgets.QApplication.instance() or widgets.QApplication(
        ["", "-platform", "offscreen"]
    )
    darken(application)
    return application


@pytest.fixture
def viewer(qt, caplog):
    """Makes displays without a window, and fails if any of their panels does."""
    from tests.display.viewer import Viewer

    with ExitStack() as stack:
        yield lambda *args, **more: stack.enter_context(closing(Viewer(*args, **more)))
    assert not [one for one in caplog.get_records("call") if one.levelno >= logging.ERROR]


@pytest.fixture(scope="module")
def environment():
    """The environment in which a program uses an X server of the tests' own."""
    if not (shutil.which("Xvfb") and shutil.which("xdotool")):
        pytest.skip("driving a real window needs Xvfb and xdotool")
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1400x800x24", "-nolisten", "tcp"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([*command, "-noreset"], text=True, **pipes) as server:
        try:
            display = f":{int(server.stdout.readline())}"
            own = {"DISPLAY": display, "QT_QPA_PLATFORM": "xcb", "QT_SCALE_FACTOR": "1"}
            with patch.dict(os.environ, own):
                reason = why_no_window()
            if reason:
                pytest.skip(reason)
            yield os.environ | own
        finally:
            server.terminate()
