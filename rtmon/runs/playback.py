"""A recording into a session, at full speed or at a pace that a viewer can change."""

import math
import time
from collections.abc import Iterator
from contextlib import closing
from threading import Event

from rtmon.events import Chunk, Marker
from rtmon.inputs.recording import Recording
from rtmon.outputs.control import ReplayControl
from rtmon.runs.session import Session

_STEP_S = 0.02  # of wall time, between chunks
_WINDOW_PATIENCE_S = 20.0
_LONGEST_CATCH_UP_S = 0.5


def play_back(recording: Recording, session: Session, speed: float | None, stop: Event) -> None:
    """Push all of `recording`, unless `stop` is set first."""
    session.terminal.replaying()
    monitor = session.start(
        recording.channels,
        recording.rate,
        recording.path.name,
        recording.notes,
        whole_file=not recording.monitored,
        epoched=recording.epoch_span is not None,
    )
    items = recording.read() if speed is None else _paced(recording, session, speed, stop)
    for item in items:
        if stop.is_set():
            monitor.interrupt()
            return
        session.push(item)
        session.tick()


def _paced(
    recording: Recording, session: Session, speed: float, stop: Event
) -> Iterator[Chunk | Marker]:
    with closing(ReplayControl(speed)) as control:
        session.control = control
        _wait_for_window(session, control, stop)
        due = time.monotonic()
        for item in recording.read():
            if isinstance(item, Marker):
                yield item
                continue
            size = math.ceil(_STEP_S * control.speed * recording.rate)
            for start in range(0, len(item.timestamps), size):
                part = Chunk(
                    item.data[:, start : start + size], item.timestamps[start : start + size]
                )
                due = max(due, time.monotonic() - _LONGEST_CATCH_UP_S)
                due += len(part.timestamps) / recording.rate / control.speed
                control.poll()
                while (control.paused or time.monotonic() < due) and not stop.is_set():
                    control.poll(
                        _STEP_S if control.paused else min(due - time.monotonic(), _STEP_S)
                    )
                    session.tick()
                yield part


def _wait_for_window(session: Session, control: ReplayControl, stop: Event) -> None:
    deadline = time.monotonic() + _WINDOW_PATIENCE_S
    window, broadcaster = session.window, session.broadcaster
    while window and broadcaster and not broadcaster.has_viewer and window.poll() is None:
        if stop.is_set() or time.monotonic() > deadline:
            return
        control.poll(_STEP_S)
        session.tick()
