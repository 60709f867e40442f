"""The real window on an X server, driven by real keys and a real pointer, judged by its pixels."""

import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from rtmon.display import launch, theme
from rtmon.outputs.control import ReplayControl
from rtmon.report import palette
from rtmon.simulation.subject import Mix
from tests.display.desk import CANVAS, SIZE, Desk, share, where
from tests.station import Station
from tests.support import RTMON, free_address, rtmon


@pytest.fixture
def run():
    with Station(channels=32, mix=Mix(effect=2, blinks=0)).feed(70) as station:
        yield station


@contextmanager
def window(environment, address, folder):
    command = [*RTMON, "view", address, "--size", "{}x{}".format(*SIZE)]
    with subprocess.Popen(command, env=environment, cwd=folder, stderr=subprocess.PIPE) as process:
        try:
            yield process
        finally:
            process.kill()


def peak_height(pixels):
    """How far above the control's line the target's lies, at its furthest, in pixels."""
    target, control = (where(pixels[60:], colour)[0] for colour in palette.ROLES.values())
    offsets = np.median(control) - target if len(target) and len(control) else [0]
    return max(offsets, key=abs)


def test_keys_and_mouse_change_what_is_drawn(environment, run, viewer, tmp_path):
    desk = Desk(environment, viewer(run.address, CANVAS).wait_until_whole())
    control = ReplayControl(1.0)
    run.change(speed=1.0, control=control.address)
    with window(environment, run.address, tmp_path) as process:
        desk.point("header", 600, 5)
        upright = peak_height(desk.wait("averages", lambda pixels: peak_height(pixels) > 25))
        desk.wait("verdict", lambda pixels: share(pixels, palette.GOOD) > 0)
        desk.focus()

        # The simulated response is positive at the back of the head, and the nose is up.
        scalp = desk.wait("scalp_map", lambda pixels: share(pixels, theme.CARD) < 0.6).astype(int)
        redness = (scalp[..., 0] - scalp[..., 2])[40:-30]
        rows, columns = np.nonzero(redness > 0.8 * redness.max())
        assert 0.5 < rows.mean() / redness.shape[0] < 0.8
        assert 0.4 < columns.mean() / redness.shape[1] < 0.6

        desk.do("key", "p")
        desk.wait("averages", lambda pixels: peak_height(pixels) < -25)
        desk.do("key", "p", "minus", "minus")
        desk.wait("averages", lambda pixels: 0 < peak_height(pixels) < 0.8 * upright)
        desk.do("key", "0")
        region = desk.wait("averages", lambda pixels: peak_height(pixels) == upright)

        desk.point("averages", 100, 80)
        desk.wait("scalp_map", lambda pixels: np.abs(pixels - scalp).mean() > 3)

        rows, columns = where(desk.see("electrodes"), palette.ERROR)  # the one bad electrode
        desk.point("electrodes", columns.mean(), rows.mean())
        desk.wait("averages", lambda pixels: np.array_equal(pixels, region))
        desk.do("click", 1)
        desk.wait("averages", lambda pixels: abs(peak_height(pixels) - upright) > 3)

        signal = desk.see("signal")
        desk.point("signal", 300, 5)
        desk.do("click", 5)
        desk.wait("signal", lambda pixels: not np.array_equal(pixels[50:, :50], signal[50:, :50]))

        desk.do("key", "space")
        assert control.poll(60)
        desk.do("key", "bracketright")
        assert (control.poll(60), control.paused, control.speed) == (True, True, 2)

        desk.do("key", "question")
        desk.focus("^Keys$")
        desk.do("key", "Escape")
        desk.focus()
        desk.do("key", "Tab")
        desk.wait(None, lambda pixels: share(pixels, palette.EVIDENCE) > 0.005)
        desk.do("key", "f")
        desk.wait("header", lambda pixels: share(pixels, palette.WARNING) > 0.5)
        desk.do("key", "s", "ctrl+q")
        assert (process.wait(60), process.stderr.read()) == (0, b"")
    control.close()
    with Image.open(next(tmp_path.glob("rtmon-*.png"))) as saved:
        assert saved.size == SIZE
        pixels = np.asarray(saved.convert("RGB"))
    assert share(pixels[:36], theme.RAISED) > 0.1  # the toolbar's buttons
    assert share(pixels[36:96], palette.WARNING) > 0.5


def test_a_window_shows_a_loss_recovers_and_equals_one_opened_late(
    environment, run, viewer, tmp_path
):
    desk = Desk(environment, viewer(run.address, CANVAS).wait_until_whole())
    desk.do("mousemove", 1390, 790)
    with window(environment, run.address, tmp_path):
        desk.wait("averages", lambda pixels: share(pixels, palette.TARGET) > 0)
        run.hung = True
        desk.wait("header", lambda pixels: share(pixels, palette.ERROR) > 0.5)
        desk.wait("averages", lambda pixels: pixels.max() < 110)
        run.hung = False
        desk.do("search", "--name", "rtmon:", "windowsize", "--sync", 800, 600)
        desk.do("search", "--name", "rtmon:", "windowsize", "--sync", *SIZE)
        run.feed(12)
        picture = tmp_path / "late.png"
        arguments = "view", run.address, "--size", "1280x720", "--screenshot", picture
        assert rtmon(*arguments, env=environment).returncode == 0
        with Image.open(picture) as saved:
            late = np.asarray(saved.convert("RGB"))
        assert share(late, palette.TARGET) > 0
        desk.wait(None, lambda pixels: np.array_equal(pixels, late))
    # That window was killed, and the monitor goes on.
    screen = viewer(run.feed(3).address).wait_until_whole()
    screen.wait_to_read("verdict", f"{len(run.monitor.trials)} of 200")


def test_on_a_dense_screen_a_frame_drawn_by_parts_equals_one_drawn_whole(environment):
    command = [sys.executable, "-m", "tests.display.by_parts"]
    dense = environment | {"QT_SCALE_FACTOR": "1.25"}
    subprocess.run(["xdotool", "mousemove", "1390", "790"], env=environment, check=True)
    subprocess.run(command, env=dense, cwd=Path(__file__).parents[2], check=True, timeout=300)


def test_without_opengl_the_window_says_so_in_one_line(environment):
    ended = rtmon("view", free_address(), env=environment | {"QT_XCB_GL_INTEGRATION": "none"})
    assert ended.returncode == 2
    assert ended.stderr.count("\n") == 1
    assert "needs OpenGL" in ended.stderr


def test_without_a_screen_the_remedy_is_named(monkeypatch):
    monkeypatch.setattr(launch.sys, "platform", "linux")
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)
    assert "where there is a screen" in launch.why_no_window()


@pytest.mark.parametrize("flags", [("--size", "big"), ("--screenshot", "picture.jpg")])
def test_a_mistaken_flag_is_explained(flags):
    ended = rtmon("view", *flags)
    assert (ended.returncode, flags[0] in ended.stderr) == (2, True)
