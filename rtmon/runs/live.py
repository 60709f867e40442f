"""A live run: from LSL through the engine to a session, and into recording.xdf."""

import math
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from importlib import import_module
from threading import Event
from typing import TYPE_CHECKING

from rtmon.errors import InputError
from rtmon.events import Command, Problem
from rtmon.inputs.translator import Signal, Translator
from rtmon.outputs.results import loading_writers
from rtmon.paradigm import Paradigm
from rtmon.report.console import say
from rtmon.runs.ending import is_answered
from rtmon.runs.live_intake import Connection, Intake
from rtmon.runs.live_resume import EarlierRun
from rtmon.runs.operating import Controls
from rtmon.runs.session import Session
from rtmon.storage.folder import RECORDING
from rtmon.streams.commands import COMMAND_STREAM, commands_in, until_command
from rtmon.streams.header import Header
from rtmon.streams.records import EEG_STREAM, Opened, Record, merge_packets
from rtmon.streams.xdf.reader import XdfReader

if TYPE_CHECKING:
    from rtmon.runs.presenting import Presentation

_WAIT_S = 0.05  # for samples, before the session gets its tick
_BUSY_S = 0.05  # with a backlog, before the inlet is emptied again
_REST_S = 0.035  # as often as the window gets the signal
_EARLY_S = 0.015  # by which a chunk may come sooner than its turn
_REVIEW_S = 0.25
_BEHIND_S = 3.0
_DISK_S = 30.0
_NO_MARKERS_YET = ("marker-stream-waiting", "marker-stream-stopped")
_BEHIND = Problem(
    "behind",
    "The monitor is not keeping up, so what it shows is old. The recording is up to date.",
    "Close other programs, or send fewer channels or a lower rate.",
)


class LiveRun:
    """Monitors until `stop` is set, `until()` holds, or `seconds` after the first sample.

    With `sounds`, it also ends once they have been played. A `connection` is left open.
    """

    def __init__(
        self,
        session: Session,
        stop: Event,
        *,
        seconds: float | None = None,
        until: Callable[[], bool] | None = None,
        earlier: EarlierRun | None = None,
        connection: Connection | None = None,
        sounds: "Presentation | None" = None,
    ) -> None:
        self._session, self._stop, self._until, self._earlier = session, stop, until, earlier
        paradigm = session.paradigm
        self._acquisition = (earlier.paradigm if earlier else paradigm).acquisition
        self._translator = Translator(self._acquisition)
        known, self._owns_connection = earlier.headers if earlier else {}, connection is None
        self._connection = connection or Connection(paradigm.acquisition, known, session.folder)
        self._receiver, self._sounds = self._connection.receiver, sounds
        session.presents = sounds is not None
        self._path = path = session.folder / RECORDING
        self._intake = Intake(
            self._receiver, path, paradigm, session.identity, earlier, seconds or math.inf
        )
        self._n_commands = 0  # that the engine has had
        n_earlier = len(earlier.commands) if earlier else 0
        self._controls = Controls(session, self._intake, stop, sounds, n_earlier)
        self._is_done = False
        self._needs_monitor = True
        self._notes: list[str] = list(sounds.presenter.notes) if sounds else []
        self._failure: Exception | None = None
        self._review_at = -math.inf
        self._behind_since: float | None = None

    def run(self, commands: Sequence[Command] = ()) -> None:
        """`commands` go ahead of the first sample."""
        if self._earlier:
            self._earlier.reopen()
        with ExitStack() as held:
            if self._owns_connection:
                held.enter_context(self._connection)
            elif not self._earlier:
                self._receiver.begin_again()
            if self._connection.control:
                self._session.commanded_at = self._connection.folder
            for command in commands:
                self._controls.give(command)
            if self._earlier and self._sounds:  # no sound may come unasked
                self._controls.give(Command("pause"))
            try:
                self._warm_up()
                held.enter_context(loading_writers())
                self._monitor()
            except InputError:
                self._intake.discard()
                raise
            finally:
                if self._sounds:
                    self._sounds.hush()
                if self._owns_connection:
                    self._receiver.stop()
                self._close_recording()
        if self._failure:
            raise self._failure

    def _warm_up(self) -> None:
        """All that is slow, with the streams received and recorded meanwhile."""
        session = self._session
        with self._intake.unattended():
            session.tick()
            import_module("rtmon.engine.monitor")
            for recorded in self._earlier.records() if self._earlier else ():
                self._feed(recorded, is_live=False)
                self._tick()
            while not (session.monitor or self._failure or self._is_over()):
                self._check_choice()
                if record := self._intake.take():
                    self._feed(record)
                else:
                    self._stop.wait(_WAIT_S)
                self._tick()

    def _monitor(self) -> None:
        intake = self._intake
        self._behind_since = rests_until = time.monotonic()
        while not self._is_over():
            intake.pull(0.0 if self._behind_since else _WAIT_S)
            if (now := time.monotonic()) >= rests_until:
                is_done = self._work_off(now + _BUSY_S)
                self._behind_since = None if is_done else self._behind_since or now
                rests_until = now + (self._rest_s() if is_done else 0.0)
            self._tick()
        intake.pull(0.0)
        self._work_off(math.inf)
        self._feed(None)

    def _rest_s(self) -> float:
        """A few chunks at once cost the engine little more than one, so they may gather."""
        monitor = self._session.monitor
        return min(monitor.next_trial_in_s - _EARLY_S, _REST_S) if monitor else 0.0

    def _work_off(self, deadline: float) -> bool:
        """Feed the backlog to the engine, and say whether that was done by the deadline."""
        while record := self._intake.take():
            self._feed(record)
            if time.monotonic() > deadline:
                return False
        return True

    def _feed(self, record: Record | None, *, is_live: bool = True) -> None:
        """`None` is the end of the streams."""
        if self._failure:
            return
        try:
            if isinstance(record, Opened):
                self._note(record.stream, record.header)
            commands = commands_in(record) if record else []
            self._n_commands += len(commands)
            if is_live and any(command.code == "codes" for command in commands):
                self._recompute(self._session.paradigm.corrected(commands))
                return
            items = self._translator.push(record) if record else self._translator.finish()
            if self._needs_monitor and self._translator.signal:
                self._start(self._translator.signal)
            for item in items:
                self._session.push(item, is_news=is_live)
        except Exception as error:
            if isinstance(error, InputError) and self._session.monitor is None:
                raise
            self._fail(error)

    def _is_behind(self) -> bool:
        return bool(self._behind_since and time.monotonic() - self._behind_since > _BEHIND_S)

    def _recompute(self, paradigm: Paradigm) -> None:
        """Take the recording through a new monitor, up to the command that was just taken."""
        is_written, deadline = self._intake.catching_up(), time.monotonic() + _DISK_S
        with self._intake.unattended():
            while not is_written():
                if time.monotonic() > deadline:
                    raise OSError(f"{RECORDING} is behind, so the codes cannot be put right")
                time.sleep(_WAIT_S)
                self._tick()
            signal = self._translator.signal
            records = until_command(XdfReader(self._path), self._n_commands)
            self._session.paradigm, self._translator = paradigm, Translator(self._acquisition)
            self._needs_monitor, self._n_commands = True, 0
            for record in merge_packets(records, signal.header.merged_length if signal else 1):
                self._feed(record, is_live=False)
                self._tick()

    def _start(self, signal: Signal) -> None:
        if not self._session.monitor:
            self._check_choice()
            if self._earlier:
                self._earlier.make_room()
        notes = (*self._notes, *signal.notes)
        if self._earlier:
            notes += ("The run was resumed from its recording.",)
        self._session.identity, self._needs_monitor = self._intake.identity, False
        self._session.report(self._problems())  # a trigger channel ends the wait for markers
        self._session.start(signal.channels, signal.rate, signal.header.name, notes)

    def _note(self, stream: int, header: Header) -> None:
        if stream == COMMAND_STREAM:
            return
        self._notes.append(f"{'EEG is' if stream == EEG_STREAM else 'Markers are'} from {header}.")
        if self._session.monitor:
            self._session.monitor.note(self._notes)

    def _check_choice(self) -> None:
        if (refusal := self._receiver.refusal) and not self._earlier:
            raise refusal

    def _is_over(self) -> bool:
        return self._stop.is_set() or self._is_done or self._intake.is_over

    def _tick(self) -> None:
        try:
            if (now := time.monotonic()) > self._review_at:
                self._review_at = now + _REVIEW_S
                self._session.report(self._problems(), self._receiver.lag_s)
                if monitor := self._session.monitor:
                    monitor.note_impedances(self._receiver.impedances.kohm(monitor.channels.names))
                self._is_done |= bool(self._until and self._until())
            is_fit = self._receiver.is_listening and not (self._failure or self._is_behind())
            self._is_done |= self._controls.steer(self._n_commands, is_fit=is_fit)
            if self._connection.control and not self._is_done:
                self._connection.control.serve(self._controls.accept)
            self._session.tick()
        except Exception as error:
            self._fail(error)

    def _fail(self, error: Exception) -> None:
        """Go on recording: it can be replayed once the fault is mended, but not made again."""
        if not self._failure:
            self._failure, problem = error, _failed(error)
            say(f"ERROR: {problem.message} {problem.remedy}")

    def _problems(self) -> list[Problem]:
        problems = self._receiver.problems(needs_markers=not self._translator.reads_triggers)
        monitor = self._session.monitor
        is_fitting = monitor.phase == "fitting" if monitor else bool(self._translator.signal)
        if is_fitting:
            problems = [problem for problem in problems if problem.key not in _NO_MARKERS_YET]
        problems += self._intake.problems()
        problems += self._sounds.presenter.problems() if self._sounds else []
        if self._is_behind():
            problems.append(_BEHIND)
        if self._failure:
            problems.append(_failed(self._failure))
        return problems

    def _close_recording(self) -> None:
        losses = self._intake.close()
        self._session.unwritten += losses
        self._session.report([*self._problems(), *losses])


def has_verdicts(session: Session) -> bool:
    """Whether more trials could change no contrast's verdict."""
    return session.monitor is not None and is_answered(session.monitor.status())


def _failed(error: Exception) -> Problem:
    return Problem(
        "monitor-failed",
        f"Monitoring has failed ({error!r}), and the results stand still.",
        f"{RECORDING} is still being written. Finish the session, then replay it and report this.",
        "error",
    )
