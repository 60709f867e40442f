import io
import os
import threading
from dataclasses import replace

import pytest

from rtmon.events import Problem
from rtmon.outputs.terminal import TerminalView
from rtmon.status import Alert
from tests.outputs.finished import operated, run
from tests.support import wait_for

WAITING = Problem("no-eeg", "No EEG stream is there.", "Start the amplifier.")


class Screen(io.TextIOWrapper):
    def __init__(self, encoding, is_terminal):
        super().__init__(io.BytesIO(), encoding)
        self.isatty = lambda: is_terminal

    @property
    def text(self):
        return self.buffer.getvalue().decode(self.encoding)


def show(view, results):
    for _ in range(3):
        view.update(None, [WAITING])
    for trial in results.trials:
        view.trial(trial)
    view.update(results.status, [])


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "ascii"])
def test_a_log_gets_each_thing_once_in_any_encoding(encoding):
    screen, results = Screen(encoding, False), run(90)
    view = TerminalView(screen)
    show(view, results)
    view.close(results.status, "somewhere")
    assert screen.text.count(WAITING.remedy) == screen.text.count("Note: A note on") == 1
    assert screen.text.count(" ok  ") == sum(trial.status == "ok" for trial in results.trials)
    assert "Response detected" in screen.text
    assert screen.text.rstrip().endswith("Results are in somewhere")
    assert "\x1b" not in screen.text


@pytest.mark.parametrize("encoding", ["utf-8", "cp437"])
def test_a_terminal_gets_a_panel_in_which_names_stay_text(encoding, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "200")
    screen, results = Screen(encoding, True), run(90)
    view = TerminalView(screen)
    show(view, results)
    wait_for(lambda: "Evidence" in screen.text)
    assert "[bold]" in screen.text
    view.close(results.status, None)
    assert "\x1b[2J" not in screen.text
    assert "Note: A note on" in screen.text


@pytest.mark.parametrize("is_terminal", [False, True])
def test_the_phase_and_each_command_are_shown(is_terminal, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "200")
    screen, status = Screen("utf-8", is_terminal), operated().status
    view = TerminalView(screen)
    view.update(replace(status, phase="fitting", log=()))
    wait_for(lambda: "Cap fitting, until the first stimulus marker" in screen.text)
    view.trial(replace(operated().trials[0], trial=99, status="paused"))
    view.update(replace(status, phase="paused", log=status.log[:2]))
    wait_for(lambda: "no trial counts until" in screen.text)
    view.writing()
    wait_for(lambda: "Writing the results" in screen.text)
    view.close(status, None)
    for line in ("0:10 Restarted", "0:20 Paused", "0:30 Resumed", "0:35 Marked as bad: Cz"):
        assert screen.text.count(line) == 1
    assert "rejected: paused" not in screen.text
    assert ("trial 99" in screen.text) != is_terminal  # a panel forgets what a restart discards


def test_an_alert_that_outlasts_the_fitting_is_said_once_and_a_relapse_again():
    screen, status = Screen("utf-8", False), operated().status
    fitting = Alert("channel:T8", "warning", "T8 is noisy.", "Add gel.", 2.0)
    running = replace(fitting, raised_at=6.0)
    relapse = (replace(running, cleared_at=9.0), replace(fitting, raised_at=12.0))
    view = TerminalView(screen)
    for alerts in ((fitting,), (running,), relapse):
        view.update(replace(status, alerts=alerts))
    view.close(None, None)
    said = [line[:13] for line in screen.text.splitlines() if "T8 is noisy" in line]
    assert said == ["0:02 Warning:", "0:09 Cleared:", "0:12 Warning:"]


def test_a_closed_pipe_ends_the_output_and_nothing_else():
    reading, writing = os.pipe()
    os.close(reading)
    with os.fdopen(writing, "w", encoding="utf-8") as stream:
        view = TerminalView(stream)
        show(view, run(90))
        view.close(run(90).status, None)
        assert stream.write("Python's own flush at exit must not fail either") > 0


def test_a_stalled_terminal_does_not_hold_up_the_caller():
    stalled, released = threading.Event(), threading.Event()

    class Stalling(io.StringIO):
        def write(self, text):
            stalled.set()
            released.wait()
            return super().write(text)

    stream = Stalling()
    view = TerminalView(stream)
    view.update(None, [WAITING])
    assert stalled.wait(60)
    show(view, run(90))
    assert stream.getvalue() == ""
    released.set()
    view.close(None, None)
    assert "trial 1 " in stream.getvalue()
