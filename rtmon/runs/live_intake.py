"""The part of a live run that must never stop: receiving, and recording what is received."""

import math
import secrets
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from threading import Event, Lock, Thread
from typing import Self

from rtmon.events import Command, Problem
from rtmon.inputs.lsl.inlet import unix_offset
from rtmon.inputs.lsl.receiver import Receiver
from rtmon.outputs.recorder import Recorder
from rtmon.paradigm import Paradigm
from rtmon.paradigm.sections import Acquisition
from rtmon.protocol.control import ControlServer
from rtmon.report.console import say
from rtmon.runs.keep_awake import keeping_awake
from rtmon.runs.live_resume import EarlierRun, RecordingClock
from rtmon.status import Identity
from rtmon.streams.commands import COMMAND_STREAM, opening, to_packet
from rtmon.streams.header import Header
from rtmon.streams.liblsl import load_pylsl
from rtmon.streams.records import EEG_STREAM, Packet, Record, merge_packets, weight
from rtmon.streams.xdf import Provenance

_MAX_BACKLOG_BYTES = 512 * 2**20
_WAIT_S = 0.05
_JOINED_BYTES = 2**17


def time_of_day() -> str:
    return datetime.now().astimezone().isoformat(timespec="seconds")


def _is_eeg(*records: Record) -> bool:
    return all(isinstance(each, Packet) and each.stream == EEG_STREAM for each in records)


class Connection:
    """The streams and the operator's commands, for one run or for all runs of a visit.

    `known` is as for `Receiver`. Commands find their way by `folder`.
    """

    def __init__(self, acquisition: Acquisition, known: Mapping[int, Header], folder: Path) -> None:
        self.receiver, self.folder = Receiver(acquisition, known), folder
        self.control: ControlServer | None = None
        self._held = ExitStack()

    def __enter__(self) -> Self:
        self._held.enter_context(keeping_awake())
        self._held.enter_context(self.receiver)
        try:
            self.control = self._held.enter_context(closing(ControlServer(self.folder)))
        except OSError as error:  # which is no reason not to record
            say(f"This run takes no commands: {error.filename}: {error.strerror}.")
        return self

    def __exit__(self, *_: object) -> None:
        self._held.close()


class Intake:
    """Pulls records, has them recorded, and keeps them in order until they are taken.

    The file is made when the first EEG comes, so a run that never starts leaves none.
    """

    def __init__(
        self,
        receiver: Receiver,
        path: Path,
        paradigm: Paradigm,
        identity: Identity,
        earlier: EarlierRun | None,
        seconds: float,
    ) -> None:
        """With `earlier`, `path` is continued. Pulling ends `seconds` after the first sample."""
        self.is_over = False
        self.identity = identity  # with its start time, once there is a recording
        self._receiver, self._path, self._paradigm = receiver, path, paradigm
        self._earlier, self._seconds = earlier, seconds
        self._clock: RecordingClock | None = None
        self._recorder: Recorder | None = None
        self._backlog: deque[Record] = deque()
        self._bytes_in = self._bytes_out = 0  # one each for the thread that pulls and that takes
        self._has_commands = bool(earlier and COMMAND_STREAM in earlier.headers)
        self._in_order = Lock()  # the backlog and the recording must have one order
        self._is_unattended = False

    def pull(self, timeout: float) -> None:
        if self.is_over or self._bytes_in - self._bytes_out > _MAX_BACKLOG_BYTES:
            time.sleep(timeout)  # liblsl's buffers take over, and drop the oldest when full
            return
        records = self._receiver.pull(timeout)
        self.is_over = time.monotonic() > self._receiver.first_eeg_at + self._seconds
        self._add(records)

    def command(self, command: Command) -> None:
        """Put it behind all that has been pulled."""
        now = load_pylsl().local_clock()
        self._add([*(() if self._has_commands else opening(now)), to_packet(command, now)])
        self._has_commands = True

    def catching_up(self) -> Callable[[], bool]:
        """A test of whether the file holds all that has been taken so far."""
        assert self._recorder, "nothing can be taken before that"
        return self._recorder.catching_up()

    def take(self) -> Record | None:
        """The next record. Small packets of EEG that follow each other come as one."""
        if not (self._backlog and self._recorder):
            return None
        run = [self._backlog.popleft()]
        size = weight(run[0])
        while size < _JOINED_BYTES and self._backlog and _is_eeg(run[0], self._backlog[0]):
            run.append(self._backlog.popleft())
            size += weight(run[-1])
        self._bytes_out += size
        [record] = merge_packets(run, math.inf)
        return record

    @contextmanager
    def unattended(self) -> Iterator[None]:
        """Go on pulling, on another thread, while this one does something slow."""
        if self._is_unattended:
            yield
            return
        done, self._is_unattended = Event(), True

        def keep_pulling() -> None:
            while not done.is_set():
                self.pull(_WAIT_S)

        thread = Thread(target=keep_pulling, daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()
            self._is_unattended = False

    def problems(self) -> list[Problem]:
        return self._recorder.problems() if self._recorder else []

    def close(self) -> list[Problem]:
        """Finish the recording, and say what it lacks."""
        if (earlier := self._earlier) and not self._clock:  # no EEG came: put the footers back
            return Recorder(self._path, earlier.provenance, earlier.encoder).close()
        recorder, self._recorder = self._recorder, None
        return recorder.close() if recorder else []

    def discard(self) -> None:
        """For a run that never started: leave its folder free for the next attempt."""
        recorder, self._recorder = self._recorder, None
        if recorder:
            recorder.discard()

    def _add(self, records: list[Record]) -> None:
        with self._in_order:
            if self._clock:
                records = [self._clock.convert(record) for record in records]
            self._backlog += records
            self._bytes_in += sum(map(weight, records))
            if self._recorder:
                self._recorder.write(records)
            else:
                self._start_recording(records)

    def _start_recording(self, records: list[Record]) -> None:
        if any(map(_is_eeg, records)):
            if earlier := self._earlier:
                self._clock = RecordingClock(earlier, self._backlog, unix_offset())
                self._backlog = deque(map(self._clock.convert, self._backlog))
                recorder = Recorder(self._path, earlier.provenance, earlier.encoder)
            else:
                self.identity = replace(self.identity, started_at=time_of_day())
                run = secrets.token_hex(8)
                provenance = Provenance(self._paradigm, True, unix_offset(), run, self.identity)
                recorder = Recorder(self._path, provenance)
            recorder.write(self._backlog)
            self._recorder = recorder  # from now on, records can be taken
        elif self._bytes_in > _MAX_BACKLOG_BYTES / 8:
            # A flood of markers, with no signal to go with them, must not block the EEG.
            self._backlog = deque(
                r for r in self._backlog if not isinstance(r, Packet) or r.stream == COMMAND_STREAM
            )
            self._bytes_in = sum(map(weight, self._backlog))
