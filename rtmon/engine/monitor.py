"""The engine's front door."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import compress

import numpy as np

from rtmon import limits
from rtmon.arrays import Floats, Mask
from rtmon.channels import Channels, row_of
from rtmon.engine.alerts import AlertLog
from rtmon.engine.alerts.markers import MarkerWatch
from rtmon.engine.alerts.timing import SampleWatch, clock_mismatch
from rtmon.engine.averages import ConditionAverage
from rtmon.engine.bad_channels import ELECTRODE_ALERTS
from rtmon.engine.contact import ContactMeter
from rtmon.engine.contrast import ContrastTracker
from rtmon.engine.epochs import Epoch
from rtmon.engine.evidence.binning import Binning
from rtmon.engine.evidence.sensory import SensoryTest
from rtmon.engine.photodiode import Photodiode
from rtmon.engine.schedule import Head, Schedule, Stimulus
from rtmon.engine.scope import Scope
from rtmon.engine.signal import Signal
from rtmon.erp.clock import Clock, Stretch
from rtmon.erp.epochs import EpochGrid
from rtmon.erp.pauses import Pauses, Underruns
from rtmon.erp.rejection import Rejected
from rtmon.erp.timeline import Timeline
from rtmon.erp.timestamps import SampleRepair
from rtmon.errors import InputError
from rtmon.events import UNDERRUN, Chunk, Command, Marker, Problem, Role, Trial
from rtmon.paradigm import Paradigm
from rtmon.paradigm.channel_names import check_channel_names
from rtmon.report.wording import plural
from rtmon.status import (
    Average,
    Contacts,
    LogEntry,
    Phase,
    Results,
    SignalWindow,
    Status,
    TimingStatus,
    Waveforms,
)

# How far the clock and a waiting marker may run ahead of an epoch that is being cut.
_SLACK_S = 5.0


class Monitor:
    """Takes samples and markers, and gives trials and the state of the run.

    It has no sockets, threads, files or wall clock, and how the samples are cut into chunks never
    changes a result.

    Parameters
    ----------
    paradigm
        The settings, or the name or file of a paradigm.
    channels
        The labels of a chunk's rows.
    rate
        The sampling rate in Hz.
    whole_file
        Run the final test at `finish`, and not at the planned trial count. That is valid only if
        nobody chose the length by watching.
    epoched
        Whether the signal is a file's epochs, between which gaps are expected.
    on_trial
        Gets each trial, before any statistic is updated.
    on_epoch
        Gets each kept trial afterwards, with its (EEG channels, `epoch_times`) in µV and the mask
        of good channels.
    """

    def __init__(
        self,
        paradigm: Paradigm | str,
        channels: Channels | Sequence[str],
        rate: float,
        *,
        whole_file: bool = False,
        epoched: bool = False,
        on_trial: Callable[[Trial], object] | None = None,
        on_epoch: Callable[[Trial, Floats, Mask], object] | None = None,
    ) -> None:
        limits.check_signal(len(channels), rate)
        if not isinstance(paradigm, Paradigm):
            paradigm = Paradigm.load(paradigm)
        if not isinstance(channels, Channels):
            channels = Channels.from_labels(channels)
        self.paradigm, self.rate = paradigm, float(rate)
        paradigm, self._notes = check_channel_names(paradigm, channels)
        self._fitted = paradigm
        self._on_trial, self._on_epoch, self._epoched = on_trial, on_epoch, epoched
        self._grid = grid = EpochGrid(paradigm, self.rate)
        self.epoch_times = grid.head_times
        capacity = round((limits.MAX_MARKER_DELAY_S + _SLACK_S) * rate) + grid.reach
        self._timeline = Timeline(2 * capacity)
        self._repair = SampleRepair(channels.names, self.rate)
        self._clock = Clock(self.rate, self._timeline)
        self._schedule = Schedule(self._timeline, grid, paradigm.acquisition.marker_offset)
        self._photodiode = Photodiode(paradigm.acquisition, channels, grid, capacity)
        self.channels = self._photodiode.channels
        self._signal = Signal(paradigm, self.channels, grid, capacity)
        self._scope = Scope(self._signal, self._timeline, self.rate)
        self._contacts = ContactMeter(self._signal, paradigm.rejection.flat_uv, self.rate)
        self._contacts_at_start = Contacts()
        self._pauses = Pauses()
        self._underruns = Underruns(paradigm.epoch.tmin, paradigm.epoch.tmax)
        self._log: list[LogEntry] = []
        self._whole_file = whole_file
        self._begin_trials()
        self._samples = SampleWatch(
            self._clock, self._repair, self._schedule.marker_clock, self.rate, epoched
        )
        self._alerts = AlertLog()
        self._held: Floats = np.empty((len(channels), 0))  # what the clock has not passed yet
        self._lag_s: float | None = None
        self._finished = False
        self._alerts.update("engine", self._review_contrasts(), 0.0)

    @property
    def n_samples(self) -> int:
        return self._signal.n_samples

    @property
    def elapsed_s(self) -> float:
        """Seconds since the first sample, gaps included: the time of onsets and alerts."""
        return self.n_samples / self.rate + self._samples.in_gaps_s

    @property
    def next_trial_in_s(self) -> float:
        """How much more signal the next trial needs before work on it can begin."""
        return (self._schedule.next_due - self._clock.n_received) / self.rate

    @property
    def phase(self) -> Phase:
        """Fitting lasts until the first stimulus or "start", and begins again at a "restart"."""
        return "paused" if self._pauses.is_paused else "fitting" if self._is_fitting else "running"

    def push(self, item: Chunk | Marker) -> list[Trial]:
        """Take samples, a marker or a command, and return the trials that it completes."""
        if self._finished:
            raise InputError("This monitor has finished. Make a new one for more samples.")
        first_new = len(self.trials)
        if isinstance(item, Command):
            self._obey(item)
        elif isinstance(item, Marker) and item.code == UNDERRUN:
            self._underruns.add(float(item.timestamp))
        elif isinstance(item, Marker):
            marker = Marker(str(item.code)[: limits.MAX_MARKER_CHARACTERS], float(item.timestamp))
            self._schedule.add(marker, self._clock.n_received)
            self._scope.mark(
                Marker(marker.code, marker.timestamp + self._schedule.marker_clock.shift)
            )
            self._complete_trials()
        else:
            data, timestamps = self._repair.push(*self._checked(item))
            for start in range(0, len(timestamps), self._signal.second):
                piece = slice(start, start + self._signal.second)
                self._advance(data[:, piece], self._clock.push(timestamps[piece]))
        return self.trials[first_new:]

    def finish(self) -> list[Trial]:
        """End the run, and return the rows of all markers that were still waiting."""
        first_new = len(self.trials)
        if not self._finished:
            self._finished = True
            data, timestamps = self._repair.push(self._held[:, :0], np.empty(0), last=True)
            self._advance(data, self._clock.push(timestamps, last=True))
            self._complete_trials(last=True)
            for tracker in self._trackers if self._whole_file else ():
                tracker.conclude()
            self._end_fitting(self._first_stimulus_s)
            if self._is_fitting:
                self._markers.recall_unknown()
                self.note(["No stimulus marker came, so the run ended during cap fitting."])
            self._signal.finish()
            self._alerts.forget(ELECTRODE_ALERTS, after=self._last_stimulus_s)
            self._review_alerts()
        return self.trials[first_new:]

    def interrupt(self) -> None:
        """Say that a whole file was stopped early, which leaves it without a final test."""
        self._whole_file = False

    def status(self) -> Status:
        """Counts, measures, verdicts, channel states and alerts as they stand."""
        signal, sensory = self._signal, self._sensory.status()
        states = signal.states()
        return Status(
            elapsed_s=self.n_samples / self.rate,
            contrasts=tuple(tracker.status(sensory) for tracker in self._trackers),
            sensory=sensory,
            channel_states=states,
            bad_channels=tuple(name for name, state in states.items() if state != "good"),
            bad_seconds=signal.quality.bad_seconds(),
            reference=signal.reference.description,
            n_blinks=signal.blinks.n_blinks,
            blink_correction=signal.unblink is not None,
            timing=self._timing(),
            alerts=self._alerts.alerts,
            notes=self._notes,
            other_conditions=tuple(average.status() for average in self._others),
            phase=self.phase,
            log=tuple(self._log),
            n_restarts=sum(entry.command == "restart" for entry in self._log),
            marker_codes=self._markers.codes(),
            checks_channels=self.paradigm.cleaning.find_bad_channels,
        )

    def waveforms(self) -> tuple[Waveforms, ...]:
        """Each contrast's averages and single trials."""
        return tuple(tracker.waveforms() for tracker in self._trackers)

    def other_averages(self) -> dict[str, Average]:
        """Those of the conditions that are in no contrast."""
        names = self.paradigm.other_conditions
        return {name: each.average() for name, each in zip(names, self._others, strict=True)}

    def results(self, source: str = "") -> Results:
        contacts = self.contacts() if self._is_fitting else self._contacts_at_start
        return Results(
            self.paradigm,
            self.channels,
            self.rate,
            source,
            tuple(self.trials),
            self.status(),
            self.waveforms(),
            self.other_averages(),
            contacts=contacts.contacts,
        )

    def recent_signal(self, since: int = 0) -> SignalWindow:
        """The cleaned signal from sample `since` on, or its last 10 s, thinned for a screen."""
        return self._scope.window(since)

    def raw_signal(self, since: int = 0) -> SignalWindow:
        """As `recent_signal`, but as recorded, and with the EOG channels after the EEG."""
        return self._scope.raw_window(since)

    def contacts(self) -> Contacts:
        """How well each electrode sat during the last second."""
        return self._contacts.measure()

    def note_impedances(self, kohm: Mapping[str, float]) -> None:
        """Set what the amplifier has measured, by label. It changes no result."""
        rows = {self._signal.eeg.named(label): value for label, value in kohm.items()}
        names = self._signal.eeg.names
        self._contacts.impedances_kohm = {names[r]: v for r, v in rows.items() if r is not None}

    def eeg_channel(self, label: str) -> str:
        """The name of the EEG channel that a user means, or an `InputError`."""
        if self._signal.eeg.named(label) is None and self.channels.named(label) is not None:
            raise InputError(
                f"{label} is no EEG channel, and only those can be marked. Add a note."
            )
        return self._signal.eeg.names[row_of(self._signal.eeg, label, "The command")]

    def note(self, notes: Iterable[str]) -> None:
        """Record what was assumed about the input."""
        self._notes = tuple(dict.fromkeys((*self._notes, *notes)))

    def report(self, problems: Iterable[Problem], lag_s: float | None = None) -> None:
        """Set the present problems of the inputs and outputs. They change no result."""
        self._lag_s = self._lag_s if lag_s is None else lag_s
        self._alerts.update(
            "edges", [*problems, *self._samples.lagging(self._lag_s)], self.elapsed_s
        )

    def _begin_trials(self) -> None:
        """Set up all that depends on trials. A restart does that again."""
        paradigm, signal, grid = self._fitted, self._signal, self._grid
        self.trials: list[Trial] = []
        self._binning = Binning(paradigm, signal.eeg, signal.eog_names, grid)
        self._trackers = [
            ContrastTracker(
                paradigm, each, self._binning, grid, signal.reference, whole_file=self._whole_file
            )
            for each in paradigm.contrasts
        ]
        self._others = [
            ConditionAverage(name, condition.planned, signal.eeg.names, grid, slice(1), 0)
            for name, condition in paradigm.other_conditions.items()
        ]
        self._last_stimulus_s = math.inf
        self._sensory = SensoryTest(paradigm, self._binning)
        self._markers = MarkerWatch(paradigm)
        self._is_fitting = True
        self._first_stimulus_s: float | None = None
        signal.forget_trials()
        signal.enter(self.phase)

    def _end_fitting(self, at_s: float | None) -> None:
        if self._is_fitting and at_s is not None:
            self._is_fitting = False
            self._contacts_at_start = self.contacts()
            self._alerts.begin(at_s)
            self._go_on()

    def _look_for_start(self, due: Head | Stimulus, has_role: bool) -> None:
        """The fitting then ends at the next whole second, which no chunking can move."""
        if has_role:
            self._markers.excuse_unknown()
        if has_role or self._markers.has_unknown_stimuli:
            self._first_stimulus_s = self._timeline.elapsed(min(due.sample, self.n_samples))

    def _go_on(self) -> None:
        self._markers.expect_from(self.n_samples / self.rate)
        self._signal.enter(self.phase)

    def _obey(self, command: Command) -> None:
        """Correcting the codes takes a new monitor, so here that is only logged, as is a stop."""
        sample, text = self._clock.n_received, command.text
        self._pauses.add(command, sample)
        match command.code:
            case "start":
                self._markers.excuse_unknown()
                self._end_fitting(self.elapsed_s)
            case "restart":
                n_trials = max((trial.trial for trial in self.trials), default=0)
                text = f"{plural(n_trials, 'trial')} discarded"
                self._begin_trials()
            # A replay may be told that the channels have other names or types.
            case "bad" | "good" if (row := self._signal.eeg.named(text)) is not None:
                self._signal.mark(row, sample, is_bad=command.code == "bad")
            case "bad" | "good":
                text += " (not an EEG channel here, so nothing changed)"
            case "codes":
                sides = {"target": command.target, "control": command.control}
                text = "; ".join(f"{k} {', '.join(codes)}" for k, codes in sides.items() if codes)
        if command.code in ("start", "pause", "resume"):
            self._go_on()
        self._log.append(LogEntry(self.elapsed_s, command.at or None, command.code, text))

    def _checked(self, chunk: Chunk) -> tuple[Floats, Floats]:
        data, timestamps = np.asarray(chunk.data), np.asarray(chunk.timestamps, np.float64)
        if timestamps.ndim != 1 or data.shape != (len(self.channels), len(timestamps)):
            raise InputError(
                f"A chunk's data must be ({len(self.channels)} channels, samples) with one "
                f"timestamp a sample; got {data.shape} and {timestamps.shape}."
            )
        return data, timestamps

    def _advance(self, data: Floats, stretches: list[Stretch]) -> None:
        signal = self._signal
        if self._held.size:
            data = np.concatenate([self._held, data], axis=1)
        for length, gap in stretches:
            if gap:
                signal.restart()
                self._samples.add(gap)
            while length:
                n = min(length, signal.second - signal.n_samples % signal.second)
                self._photodiode.write(signal.n_samples, data[:, :n])
                signal.append(data[:, :n])
                data, length = data[:, n:], length - n
                self._complete_trials()
                if signal.n_samples % signal.second == 0:
                    self._end_fitting(self._first_stimulus_s)
                    signal.review()
                    self._review_alerts()
        self._held = data.copy()

    def _complete_trials(self, *, last: bool = False) -> None:
        for due in self._schedule.due(self.n_samples, last=last):
            if (fate := self._pauses.fate(due.sample)) == "discarded":
                continue
            roles = self._markers.roles(due.marker.code)
            parts = {t: role for t, role in zip(self._trackers, roles, strict=False) if role}
            is_duplicate = isinstance(due, Stimulus) and self._markers.observe(due)
            if self._is_fitting and self._first_stimulus_s is None and not fate:
                self._look_for_start(due, any(roles))
            if isinstance(due, Stimulus):
                if any(roles):
                    self._complete(due, parts, "duplicate" if is_duplicate else fate)
            elif parts:
                head = self._signal.cut_head(due.sample)
                for tracker in parts:
                    tracker.read(due.serial, head)

    def _complete(
        self, stimulus: Stimulus, parts: dict[ContrastTracker, Role], excuse: str | None
    ) -> None:
        obstacle = excuse or stimulus.obstacle or self._obstacle(stimulus)
        cut = Rejected(obstacle) if obstacle else self._signal.cut(stimulus.sample)
        measured = {each: each.measure(stimulus, role, cut) for each, role in parts.items()}
        for result in measured.values():
            self.trials.append(result.trial)
            if self._on_trial:
                self._on_trial(result.trial)
        binned = self._binning(cut) if isinstance(cut, Epoch) else None
        for tracker, result in measured.items():
            tracker.absorb(result, binned)
            if self._on_epoch and isinstance(result.cut, Epoch):
                head = result.cut.working[:, : len(self.epoch_times)]
                self._on_epoch(result.trial, head, result.cut.spatial.good)
        if excuse == "paused":
            return
        roles = self._markers.roles(stimulus.marker.code)[len(self._trackers) :]
        for average in compress(self._others, roles):
            if isinstance(cut, Epoch):
                average.add(cut.finished, cut.spatial.usable)
            else:
                average.reject(cut)
        self._signal.note_stimulus()
        self._last_stimulus_s = self.elapsed_s
        if isinstance(cut, Epoch) and binned is not None:
            self._sensory.add(binned, cut.weight, stimulus.onset or 0.0)
        if not obstacle:
            self._photodiode.measure(stimulus.sample)

    def _obstacle(self, stimulus: Stimulus) -> str | None:
        if self._samples.has_wrong_rate:
            return "wrong-rate"
        return "underrun" if self._underruns.spoil(stimulus.marker.timestamp) else None

    def _review_alerts(self) -> None:
        expecting = self.phase == "running" and any(each.is_expecting for each in self._trackers)
        of_markers = self._markers.review(self.n_samples / self.rate, expecting, self._epoched)
        mismatch_s = self._schedule.clock_mismatch_s(self.n_samples)
        if mismatch_s and self._first_stimulus_s is None:
            self._first_stimulus_s = self.elapsed_s  # markers come, though their time never will
        problems = [
            *clock_mismatch(mismatch_s),
            *self._samples.problems(self.n_samples),
            *(of_markers if self._finished or not self._is_fitting else ()),
            *self._photodiode.problems(),
            *self._signal.problems(),
            *self._review_contrasts(),
        ]
        has_response = any(tracker.judge.detected_by for tracker in self._trackers)
        problems += self._sensory.problems(has_response=has_response)
        self._alerts.update("engine", problems, self.elapsed_s)

    def _review_contrasts(self) -> list[Problem]:
        for tracker in self._trackers:
            tracker.expect_channels(self._signal.spatial.good)
        return [problem for tracker in self._trackers for problem in tracker.problems()]

    def _timing(self) -> TimingStatus:
        jitter_s, lag_s = self._clock.jitter_s, self._lag_s
        delay_ms, delay_jitter_ms = self._photodiode.delay_and_jitter_ms()
        return TimingStatus(
            nominal_rate_hz=self.rate,
            true_rate_hz=self._clock.true_rate,
            jitter_ms=None if jitter_s is None else 1000 * jitter_s,
            n_gaps=self._samples.n_gaps,
            lost_s=self._samples.lost_s,
            lag_ms=None if lag_s is None else 1000 * lag_s,
            n_markers=self._markers.n_markers,
            n_duplicates=self._markers.n_duplicates,
            unknown_markers=dict(self._markers.unknown),
            median_interval_s=self._markers.median_interval_s,
            stimulus_delay_ms=delay_ms,
            stimulus_jitter_ms=delay_jitter_ms,
        )
