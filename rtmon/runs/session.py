"""A monitor joined to its outputs: ZeroMQ, the window, the terminal and the results folder."""

import gc
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from subprocess import Popen
from typing import TYPE_CHECKING, Self

from threadpoolctl import threadpool_limits

from rtmon.channels import Channels
from rtmon.display.launch import open_window, why_no_window
from rtmon.events import Chunk, Command, Marker, Problem, Trial
from rtmon.outputs.broadcast import Broadcaster, RunView
from rtmon.outputs.control import ReplayControl
from rtmon.outputs.results import write_results
from rtmon.outputs.terminal import TerminalView
from rtmon.outputs.trial_log import TrialLog
from rtmon.paradigm import Paradigm
from rtmon.report.console import say
from rtmon.status import Identity, Results
from rtmon.storage.folder import claim_folder, locking

if TYPE_CHECKING:
    from rtmon.engine.monitor import Monitor

_TERMINAL_PERIOD_S = 0.5
_COLLECT_EVERY = 50_000  # objects
_RECONNECT_S = 0.35  # an open window tries the address every 0.1 to 0.2 s


@dataclass(frozen=True)
class Outputs:
    """Where a run goes. `None` stands for the default folder or address."""

    out: Path | None = None
    publish: str | None = None
    keys: Path | None = None
    insecure: bool = False
    window: bool = False
    broadcast: bool = True
    trial_lines: bool = True  # whether the terminal hears of each trial
    resumed: bool = False  # the caller has locked `out`, and moves its results aside in time


class Session:
    """Claims its port and folder at once, and writes all results when its `with` block ends.

    Call `start` when the channels are known, `push` for each item, and `tick` after each batch of
    items and at least every 0.1 s. Use it from one thread.
    """

    def __init__(
        self,
        paradigm: Paradigm,
        label: str,
        outputs: Outputs,
        identity: Identity | None = None,
        visit: Broadcaster | None = None,
    ) -> None:
        """As part of a `visit`, it leaves that broadcast open, and the slow files to its end."""
        self.paradigm, self.source, self.identity = paradigm, label, identity or Identity()
        self.commanded_at: Path | None = None  # the folder by which commands reach it
        self.presents = False
        self.visit = ""  # its place in a visit, in words
        self._is_part = visit is not None
        self.monitor: Monitor | None = None
        self.results: Results | None = None
        self.unwritten: list[Problem] = []
        self.control: ReplayControl | None = None
        self.window: Popen[bytes] | None = None
        self._outputs = outputs
        self._problems: Sequence[Problem] = ()
        self._last_chunk_at: float | None = None
        self._next_terminal_at = 0.0
        self._resources = ExitStack()
        self.broadcaster = visit
        if outputs.broadcast and not visit:
            self.broadcaster = Broadcaster(outputs.publish, outputs.keys, outputs.insecure)
        try:
            self.folder = (
                outputs.out
                if outputs.out and outputs.resumed
                else self._resources.enter_context(holding_folder(outputs.out, label))
            )
        except BaseException:
            self._end_broadcast()
            raise
        self._log: TrialLog | None = None
        self.terminal = TerminalView()
        if outputs.window and self.broadcaster:
            self._open_window(self.broadcaster)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._resources:
            try:
                self._finish()
            finally:
                self._end_broadcast()
                self._write_results()

    def start(
        self,
        channels: Channels,
        rate: float,
        source: str,
        notes: Iterable[str] = (),
        *,
        whole_file: bool = False,
        epoched: bool = False,
    ) -> "Monitor":
        """Make the monitor; a second time, for the same signal under a corrected paradigm."""
        with _collecting_rarely():
            from rtmon.engine.monitor import Monitor

        # More threads only spin, and could round differently in a replay.
        self._resources.enter_context(threadpool_limits(1))
        self.source = source
        self.monitor = Monitor(
            self.paradigm,
            channels,
            rate,
            whole_file=whole_file,
            epoched=epoched,
            on_trial=self.broadcaster.trial if self.broadcaster else None,
        )
        self.monitor.note(notes)
        self.monitor.report(self._problems)
        self._log = self._log or TrialLog(self.folder / "trials.tsv", self.monitor.trials)
        self._follow_trials()
        # Or a full collection would walk every loaded library, and hold up a trial.
        gc.freeze()
        self._resources.callback(gc.unfreeze)
        return self.monitor

    def push(self, item: Chunk | Marker, *, is_news: bool = True) -> list[Trial]:
        """The terminal does not show trials again that are no news."""
        assert self.monitor, "start comes first"
        trials = self.monitor.push(item)
        if isinstance(item, Chunk):
            self._last_chunk_at = time.monotonic()
        elif isinstance(item, Command):
            self._follow_trials()
        return self._show(trials) if is_news else trials

    def report(self, problems: Sequence[Problem], lag_s: float | None = None) -> None:
        """Set the present problems of the input and the recorder."""
        self._problems = tuple(problems)
        if self.monitor and self._log:
            self.monitor.report([*problems, *self._log.problems], lag_s)

    def tick(self) -> None:
        if self.broadcaster:
            self.broadcaster.tick(self.view())
        if (now := time.monotonic()) >= self._next_terminal_at:
            self._next_terminal_at = now + _TERMINAL_PERIOD_S
            self.report(self._problems)
            if self.monitor:
                self.terminal.update(self.monitor.status())
            else:
                self.terminal.update(None, self._problems)

    def _follow_trials(self) -> None:
        """A restart and corrected codes replace the trials so far."""
        if self.monitor and self._log:
            self._log.trials = self.monitor.trials
        if self.broadcaster:
            self.broadcaster.follow(self.view())

    def view(self) -> RunView:
        control, last = self.control, self._last_chunk_at
        return RunView(
            "waiting"
            if not self.monitor
            else "paused"
            if control and control.paused
            else "running",
            self.source,
            self.paradigm,
            problems=() if self.monitor else self._problems,
            signal_age_s=None if last is None else time.monotonic() - last,
            speed=control.speed if control else None,
            control=control.address if control else None,
            monitor=self.monitor,
            identity=self.identity,
            folder=self.commanded_at,
            presents=self.presents,
            visit=self.visit,
        )

    def _show(self, trials: list[Trial]) -> list[Trial]:
        for trial in trials if self._outputs.trial_lines else ():
            self.terminal.trial(trial)
        return trials

    def _open_window(self, broadcaster: Broadcaster) -> None:
        if reason := why_no_window():
            print(f"No window, so here is the terminal view. {reason}", file=sys.stderr)
            return
        deadline = time.monotonic() + _RECONNECT_S
        while time.monotonic() < deadline and not broadcaster.has_operator:
            time.sleep(_RECONNECT_S / 20)
            broadcaster.follow(self.view())
        if not broadcaster.has_operator:
            self.window = open_window(broadcaster.address, self._outputs.keys)

    def _finish(self) -> None:
        if self.monitor and self._log:
            try:
                self._show(self.monitor.finish())
            finally:
                self._log.close()
            self.unwritten += self._log.problems
            self.report(self._problems)

    def _end_broadcast(self) -> None:
        if self.broadcaster and not self._is_part:
            self.broadcaster.close(self.view())

    def _write_results(self) -> None:
        if not self.monitor:
            self.terminal.close(None, None)
            say("No signal was monitored, so there are no results.")
            return
        self.terminal.writing()
        self.results = replace(self.monitor.results(self.source), identity=self.identity)
        with _collecting_rarely():
            self.unwritten += write_results(self.folder, self.results, quick=self._is_part)
        self.terminal.update(self.results.status, self.unwritten)
        self.terminal.close(self.results.status, self.folder)


@contextmanager
def _collecting_rarely() -> Iterator[None]:
    """Imports and figures make objects by the million, and hardly any garbage."""
    usual = gc.get_threshold()
    gc.set_threshold(_COLLECT_EVERY)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


@contextmanager
def holding_folder(out: Path | None, label: str) -> Iterator[Path]:
    """A results folder that no other rtmon can take. A default one goes again if it stays empty."""
    folder = claim_folder(out, label)
    try:
        with locking(folder):
            yield folder
    finally:
        if out is None:
            with suppress(OSError):
                folder.rmdir()
