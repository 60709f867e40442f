"""A run as seen in a terminal: a live panel, or plain lines where output goes to a file."""

import sys
import threading
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO, TextIO, cast

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.panel import Panel
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from rtmon.events import Problem, Trial
from rtmon.report import operator, wording
from rtmon.report.console import SafeStream
from rtmon.status import Alert, ContrastStatus, Status
from rtmon.storage.text import printable

_OUTCOME_STYLES = {"component": "bold green", "artefact": "yellow", "insufficient-data": "dim"}
_LEVEL_STYLES = {"warning": "yellow", "error": "bold red"}
_PHASES = {
    "fitting": "Cap fitting, until the first stimulus marker or `rtmon control DIR start`.",
    "paused": "Paused: no trial counts until `rtmon control DIR resume`. The recording goes on.",
}
_REPLAYED_PHASES = {"fitting": "Cap fitting: no stimulus yet.", "paused": "Paused by the operator."}
_WRITING = "Writing the results…"

_REDRAW_S = 0.5
_PROGRESS_LINE_S = 10.0
_RECENT_TRIALS = 4
_MOST_UNWRITTEN = 10_000


def trial_line(trial: Trial) -> str:
    """One trial in a line."""
    values = [
        f"{label}{wording.number(value, spec, unit)}"
        for label, value, spec, unit in (
            ("", trial.amplitude_uv, "6.1f", "µV"),
            ("score ", trial.score, ".2f", ""),
            ("latency ", trial.latency_ms, ".0f", "ms"),
        )
        if value is not None
    ]
    is_rejected = trial.status not in ("ok", "paused")
    outcome = f"rejected: {trial.status}" if is_rejected else "  ".join([trial.status, *values])
    return f"{trial.contrast} trial {trial.trial:<4} {trial.role:<7}  {outcome}"


def problem_line(problem: Problem | Alert) -> str:
    return f"{problem.level.capitalize()}: {problem.message} {problem.remedy}".strip()


def signal_line(status: Status) -> str:
    """The quality of the signal in a line."""
    n_channels, bad = len(status.channel_states), status.bad_channels
    named = f" (bad: {wording.listing(bad, 6)})" if bad else ""
    state = "good" if status.checks_channels else "used unchecked"
    return (
        f"{n_channels - len(bad)} of {n_channels} channels {state}{named}, "
        f"{wording.plural(status.n_blinks, 'blink')}, {wording.plural(status.timing.n_gaps, 'gap')}"
    )


def draw(
    status: Status | None,
    problems: Sequence[Problem],
    trials: Sequence[Trial],
    footer: str,
    phases: Mapping[str, str] = _PHASES,
) -> Panel:
    """The whole panel; `problems` are those from outside the engine."""
    active = [alert for alert in status.alerts if alert.cleared_at is None] if status else []
    alarms: list[Problem | Alert] = [*problems, *active]
    parts: list[RenderableType] = [
        Text(printable(problem_line(alarm)), _LEVEL_STYLES[alarm.level]) for alarm in alarms
    ]
    if status:
        parts += [Text(phases[status.phase], "bold cyan")] if status.phase in phases else []
        parts += [_contrasts(status.contrasts)] if status.phase != "fitting" else []
        parts.append(Text(printable(signal_line(status))))
        parts += [Text(printable(trial_line(trial)), "dim", no_wrap=True) for trial in trials]
    title = f"rtmon  {_time_of(status)}" if status else "rtmon"
    body = Group(*parts or [Text("Waiting for the signal.")])
    return Panel(body, title=title, title_align="left", subtitle=footer)


def _contrasts(contrasts: Sequence[ContrastStatus]) -> Table:
    table = Table(box=None, pad_edge=False, header_style="dim", padding=(0, 1, 0, 0))
    is_paired = any(contrast.has_control for contrast in contrasts)
    measures = ("Evidence", "Trials", "Kept T/C", "Difference")
    for heading in ("", "Verdict", *(measures if is_paired else ("", "Trials", "Kept", "Mean"))):
        table.add_column(heading)
    for contrast in contrasts:
        planned = f"/{contrast.n_planned}" if contrast.n_planned else ""
        reached = contrast.log10_evidence / contrast.log10_threshold
        evidence = ProgressBar(1, min(max(reached, 0), 1), width=10, complete_style="cyan")
        table.add_row(
            Text(printable(contrast.name), "bold"),
            Text(
                wording.headline(contrast), _OUTCOME_STYLES.get(wording.outcome(contrast), "bold")
            ),
            evidence if contrast.has_control else "",
            f"{contrast.n_counted}{planned}",
            str(contrast.n_target) + f"/{contrast.n_control}" * contrast.has_control,
            _amplitude(contrast),
        )
    return table


class TerminalView:
    """Shows a run. `trial` and `update` only take note, and a thread of its own does the writing,
    so a slow or stalled terminal never holds up the caller.
    """

    def __init__(self, stream: TextIO | None = None) -> None:
        self._stream = SafeStream(stream or sys.stdout)
        console = Console(file=cast(IO[str], self._stream), highlight=False)
        self._live = None
        if self._stream.isatty() and not console.is_dumb_terminal:
            self._live = Live(console=console, auto_refresh=False, transient=True)
        self._news: deque[Trial | str | tuple[Status | None, Sequence[Problem]]]
        self._news = deque(maxlen=_MOST_UNWRITTEN)
        self._status: Status | None = None
        self._problems: Sequence[Problem] = ()
        self._recent: deque[Trial] = deque(maxlen=_RECENT_TRIALS)
        self._said: set[object] = set()
        self._lasting: set[tuple[str, float]] = set()  # the key and time of each active alert
        self._n_logged = 0
        self._phases = _PHASES
        self._footer = "Ctrl-C ends the run"
        self._next_progress_s = _PROGRESS_LINE_S
        self._closing = threading.Event()
        self._writer = threading.Thread(target=self._run, name="terminal", daemon=True)
        self._writer.start()

    def replaying(self) -> None:
        """Advise no commands: the run is over."""
        self._phases = _REPLAYED_PHASES

    def trial(self, trial: Trial) -> None:
        self._news.append(trial)

    def update(self, status: Status | None, waiting: Sequence[Problem] = ()) -> None:
        """The state now; `waiting` holds the problems that the engine cannot know of."""
        self._news.append((status, tuple(waiting)))

    def writing(self) -> None:
        """Say that the run has ended, and that its files take a moment."""
        self._news.append(_WRITING)

    def close(self, status: Status | None, folder: Path | None) -> None:
        """Take the panel down, and leave the results on the screen."""
        self._closing.set()
        self._writer.join()
        if self._live:
            self._said.clear()  # what the panel showed has gone with it
            self._lasting.clear()
        for line in (*self._commands(status), *self._changes(status, self._problems)):
            self._say(line)
        for line in _conclusion(status) if status else ():
            self._say(line)
        if folder:
            self._say(f"Results are in {folder}")

    def _run(self) -> None:
        try:
            while not self._closing.wait(_REDRAW_S):
                self._catch_up()
            self._catch_up()
        finally:
            if self._live:
                self._live.stop()

    def _catch_up(self) -> None:
        news = [self._news.popleft() for _ in range(len(self._news))]
        for item in news:
            lasting: list[str] = []  # lines that the panel does not stand in for
            if isinstance(item, Trial):
                self._recent.append(item)
                lines = [trial_line(item)]
            elif isinstance(item, str):
                self._footer, lines = item, [item]
            else:
                before = self._status.phase if self._status else None
                self._status, self._problems = item
                lasting = self._commands(self._status)
                lines = [*lasting, *self._changes(*item), *self._progress(before)]
            if self._live:
                for line in lasting:
                    self._live.console.print(Text(printable(line)))
            for line in () if self._live else lines:
                self._say(line)
        if self._live and news and not self._closing.is_set():
            self._live.start()
            panel = draw(self._status, self._problems, self._recent, self._footer, self._phases)
            self._live.update(panel, refresh=True)

    def _commands(self, status: Status | None) -> list[str]:
        """A line for each entry of the log that has had none."""
        entries = status.log[self._n_logged :] if status else ()
        self._n_logged += len(entries)
        if any(entry.command in ("restart", "codes") for entry in entries):
            self._recent.clear()  # trials are numbered anew
        return [f"{wording.clock(entry.time_s)} {operator.command(entry)}" for entry in entries]

    def _changes(self, status: Status | None, problems: Sequence[Problem]) -> Iterator[str]:
        """A line for each thing that was not so at the last look."""
        now: dict[object, str] = {problem.key: problem_line(problem) for problem in problems}
        if status:
            listed = {(alert.key, alert.raised_at) for alert in status.alerts}
            # The end of the cap fitting gives the alerts that go on a new time, and no new cause.
            redated = {key for key, raised_at in self._lasting - listed}
            self._said |= {(key, raised_at) for key, raised_at in listed if key in redated}
            self._lasting = {(a.key, a.raised_at) for a in status.alerts if a.cleared_at is None}
            now |= {note: f"Note: {note}" for note in status.notes}
            for alert in status.alerts:
                raised = f"{wording.clock(alert.raised_at)} {problem_line(alert)}"
                now[alert.key, alert.raised_at] = raised
                if alert.cleared_at is not None:
                    over = f"{wording.clock(alert.cleared_at)} Cleared: {alert.message}"
                    now[alert.key, alert.raised_at, "cleared"] = over
        yield from (line for key, line in now.items() if key not in self._said)
        self._said = set(now)

    def _progress(self, phase_before: str | None) -> Iterator[str]:
        if not (status := self._status) or self._footer == _WRITING:
            return
        lines = []
        if is_due := status.elapsed_s >= self._next_progress_s:
            self._next_progress_s = status.elapsed_s + _PROGRESS_LINE_S
            contrasts = () if status.phase == "fitting" else status.contrasts
            lines = [*map(_contrast_line, contrasts), signal_line(status)]
        if status.phase in self._phases and (is_due or status.phase != phase_before):
            lines.insert(0, self._phases[status.phase])
        yield from (f"{_time_of(status)} {line}" for line in lines)

    def _say(self, line: str) -> None:
        self._stream.write(printable(line) + "\n")


def _time_of(status: Status) -> str:
    return wording.clock(status.elapsed_s + status.timing.lost_s)


def _amplitude(contrast: ContrastStatus) -> str:
    measured = contrast if contrast.has_control else contrast.target
    return wording.with_error(measured.amplitude_uv, measured.sme_uv, "µV")


def _contrast_line(contrast: ContrastStatus) -> str:
    what, kept = "Mean", f"{wording.kept(contrast.target)} trials"
    if contrast.has_control:
        what = "Difference"
        kept = (
            f"{wording.kept(contrast.target)} targets and {wording.kept(contrast.control)} controls"
        )
    paused = f"; {contrast.n_paused} more came during a pause" * bool(contrast.n_paused)
    return (
        f"{contrast.name}: {wording.headline(contrast)}. {what} {_amplitude(contrast)}; "
        f"kept {kept}{paused}."
    )


def _conclusion(status: Status) -> Iterator[str]:
    yield ""
    yield f"{wording.clock(status.elapsed_s)} of signal: {signal_line(status)}."
    for contrast in status.contrasts:
        yield _contrast_line(contrast)
        yield f"  {contrast.explanation}"
    if interventions := operator.interventions(status):
        yield interventions
    if status.sensory.applies:
        yield status.sensory.explanation
