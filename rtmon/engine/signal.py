"""The continuous signal: filtered, kept for a while, and judged once a second."""

from collections import deque
from dataclasses import replace

import numpy as np

from rtmon import limits
from rtmon.arrays import Floats, Mask
from rtmon.channels import Channels, row_of
from rtmon.engine.bad_channels import ChannelQuality, FaultFinder
from rtmon.engine.blinks import FLANK_S, Blink, BlinkModel
from rtmon.engine.buffers import FlagRing, Ring
from rtmon.engine.epochs import Epoch
from rtmon.engine.spatial import SpatialStep, fold
from rtmon.erp import rejection
from rtmon.erp.epochs import EpochGrid
from rtmon.erp.filters import CausalFilter
from rtmon.erp.reference import Reference, recorded_reference, repair_matrix
from rtmon.erp.rejection import Rejected
from rtmon.errors import InputError
from rtmon.events import Problem
from rtmon.paradigm import Paradigm
from rtmon.status import ChannelState, Phase

_REVIEW_RATE_HZ = 125.0  # enough to judge channels and blinks by
_RINGING_UV = 1000.0
_BLINK_REFRESH_S = 10
_BLINKS_THAT_EACH_MATTER = 8
_LARGEST_UV = 1e12  # keeps sums of squares finite in single precision


class Signal:
    """Everything that adapts to the signal does so in `review`, at each whole second of samples.

    Its inputs are the EEG channels, then the EOG channels.
    """

    def __init__(
        self, paradigm: Paradigm, channels: Channels, grid: EpochGrid, capacity: int
    ) -> None:
        self._cleaning, self._rules, self._grid = paradigm.cleaning, paradigm.rejection, grid
        self.eeg = channels.pick(channels.rows("eeg"))
        inputs = np.r_[channels.rows("eeg"), channels.rows("eog")]
        n_inputs, rate = len(inputs), grid.rate
        is_leading = np.array_equal(inputs, np.arange(n_inputs))
        self._inputs = slice(n_inputs) if is_leading else inputs  # a slice saves a copy
        _check_size(len(self.eeg), n_inputs * capacity)
        self.second = round(rate)
        self._stride = max(grid.stride, int(rate / _REVIEW_RATE_HZ))
        self.n_samples = 0
        self.segment_start = 0
        self._filter = CausalFilter(paradigm.filter, rate, n_inputs)
        self.recorded = Ring(n_inputs, capacity)
        self.filtered = Ring(n_inputs, capacity)
        self._impossible = FlagRing(n_inputs, capacity)
        self._capacity = capacity
        self.reference = Reference(self._cleaning, self.eeg)
        excluded = [row_of(channels, name, "cleaning.exclude") for name in self._cleaning.exclude]
        self.quality = ChannelQuality(self.eeg.names, np.isin(channels.rows("eeg"), excluded))
        self.silent = recorded_reference(paradigm.acquisition, self.eeg)
        self._background = rejection.Background(self._rules)
        self._faults = FaultFinder(self.eeg, self._rules, rate, self._stride)
        self.eog_names = [channels.names[row] for row in channels.rows("eog")]
        self.blinks = BlinkModel(self.eeg, len(self.eog_names), rate / self._stride)
        self._hum_at_last_stimulus: list[Problem] | None = None
        self._has_finished = False
        self._marks: deque[tuple[int, int, bool]] = deque()  # sample due, row, whether bad
        self._phase: Phase = "running"
        self.unblink: Blink | None = None
        self._repair = repair_matrix(self.eeg, self.quality.good, n_inputs)
        self._steps = deque([(0, self._fold())])

    @property
    def spatial(self) -> SpatialStep:
        return self._steps[-1][1]

    def restart(self) -> None:
        """The next sample follows a gap."""
        self._filter.restart()
        self.segment_start = self.n_samples

    def append(self, samples: Floats) -> None:
        """Add (channels, samples), which must not run past the next whole second."""
        samples = samples[self._inputs]
        start = self.n_samples
        self.n_samples += samples.shape[1]
        filtered, impossible = self._filter.apply(samples)
        self._impossible.write(start, self.n_samples, impossible)
        # Without an impossible step, the other samples are near the last.
        if impossible is not None or np.abs(samples[:, -1]).max() > _LARGEST_UV:
            samples = np.fmin(np.fmax(samples, -_LARGEST_UV), _LARGEST_UV)
        self.recorded.write(start, samples)
        self.filtered.write(start, filtered)

    def cut_head(self, stimulus: int) -> Epoch:
        """What the decoders read of the epoch around a sample."""
        grid = self._grid
        filtered = self.filtered.read(stimulus + grid.first, stimulus + grid.head_stop)
        return Epoch.cut(filtered, grid, self._spatial_for(stimulus))

    def cut(self, stimulus: int) -> Epoch | Rejected:
        """The epoch around a sample, unless the signal in it is not fit to keep."""
        grid, n_eeg = self._grid, len(self.eeg)
        start, stop = stimulus + grid.first, stimulus + grid.stop
        spatial = self._spatial_for(stimulus)
        if not spatial.trusted:
            return Rejected("bad-channels")
        if (blamed := self._impossible.any(start, stop)[:n_eeg] & spatial.good).any():
            return Rejected("invalid-samples", blamed)
        epoch = Epoch.cut(self.filtered.read(start, stop), grid, spatial)
        recorded = self.recorded.read(start, stop, grid.stride)[:n_eeg]
        weight = self._background.weigh(epoch.working, spatial.good)
        return rejection.check(
            epoch.working,
            recorded,
            spatial.good,
            self._rules,
            grid.working_rate,
            self.silent,
            self._background.scale,
        ) or replace(epoch, weight=weight)

    def review(self) -> None:
        """Learn from the second that has just ended."""
        n_blinks = self.blinks.n_blinks
        eyes_moved = self._watch_eyes()
        if self._cleaning.find_bad_channels and self.second >= limits.SLOWEST_EEG_HZ:
            self._judge_channels(eyes_moved)
        self._stop_ringing()
        is_marked = self._apply_marks()
        good = self.quality.good
        channels_changed = is_marked or not np.array_equal(good, self.spatial.good)
        if channels_changed:
            self._repair = repair_matrix(self.eeg, good, len(self._repair))
        if self._phase == "fitting" and (good & ~self.spatial.good).any():
            self.blinks.forget()  # it has learnt them from another cap
        blinks_changed = self._cleaning.correct_blinks and (
            n_blinks < self.blinks.n_blinks <= _BLINKS_THAT_EACH_MATTER
            or (n_blinks > 0 and self.n_samples % (_BLINK_REFRESH_S * self.second) == 0)
        )
        if channels_changed or blinks_changed:
            self._rebuild(good)

    def enter(self, phase: Phase) -> None:
        """In fitting and in a pause, hands are on the cap."""
        if phase != "running":
            self.quality.is_lenient = True
        elif self._phase != "running":
            self.quality.end_leniency()
            self._faults.forget_mains()
        self._phase = phase

    def forget_trials(self) -> None:
        self._background = rejection.Background(self._rules)
        self._hum_at_last_stimulus = None
        self.quality.restart()

    def mark(self, row: int, sample: int, *, is_bad: bool) -> None:
        """Take a channel for bad or good, once no epoch from before `sample` can be affected."""
        self._marks.append((sample + max(self._grid.head_stop, 0), row, is_bad))

    def states(self) -> dict[str, ChannelState]:
        """With the marks that are about to take effect."""
        marked: dict[str, ChannelState] = {
            self.eeg.names[row]: "excluded" if is_bad else "good" for _, row, is_bad in self._marks
        }
        return self.quality.states() | marked

    def last_second(self) -> tuple[Floats, Floats, Mask]:
        """Of the EEG channels: as recorded, filtered and thinned, and which had no valid values."""
        start, stop, n_eeg = self.n_samples - self.second, self.n_samples, len(self.eeg)
        return (
            self.recorded.read(start, stop)[:n_eeg],
            self.filtered.read(start, stop, self._stride)[:n_eeg],
            self._impossible.any(start, stop)[:n_eeg],
        )

    def note_stimulus(self) -> None:
        self.quality.note_stimulus()
        self._hum_at_last_stimulus = self._faults.problems()

    def finish(self) -> None:
        """Judge the electrodes by the time of the stimuli: people take the cap off, then stop."""
        if self.quality.end_at_last_stimulus():
            self._marks.clear()
        self._has_finished = True

    def problems(self) -> list[Problem]:
        hum = self._hum_at_last_stimulus if self._has_finished else None
        return self.quality.problems() + (self._faults.problems() if hum is None else hum)

    def _apply_marks(self) -> bool:
        n_waiting = len(self._marks)
        while self._marks and self._marks[0][0] <= self.n_samples:
            _, row, is_bad = self._marks.popleft()
            self.quality.mark(row, is_bad=is_bad)
        return len(self._marks) < n_waiting

    def _spatial_for(self, stimulus: int) -> SpatialStep:
        stop = stimulus + self._grid.head_stop
        return next((s for since, s in reversed(self._steps) if since < stop), self._steps[0][1])

    def _rebuild(self, good: Mask) -> None:
        if self._cleaning.correct_blinks:
            self.unblink = self.blinks.correction(good)
        self._steps.append((self.n_samples, self._fold()))
        while self._steps[1][0] < self.n_samples - self._capacity:
            self._steps.popleft()

    def _fold(self) -> SpatialStep:
        quality = self.quality
        return fold(self._repair, self.unblink, self.reference, quality.good, quality.watched)

    def _watch_eyes(self) -> bool:
        overlap = round(2 * FLANK_S * self._grid.rate)
        start = max(self.n_samples - self.second - overlap, self.segment_start)
        window = self.filtered.read(start, self.n_samples, self._stride).copy()
        bad = np.flatnonzero(~self.spatial.good)
        window[bad] = self._repair[bad].astype(np.float32) @ window
        return self.blinks.observe(window, self.spatial.good)

    def _judge_channels(self, eyes_moved: bool) -> None:
        faults, pops = self._faults.find(
            *self.last_second(), self.spatial.good, self.blinks.near_the_eyes & eyes_moved
        )
        self.quality.update(np.where(self.silent, 0, faults), pops)

    def _stop_ringing(self) -> None:
        """Restart the filter where an artefact has thrown it off for many seconds to come."""
        last, stop = self.n_samples - 1, self.n_samples
        levels = self.filtered.read(last, stop)[:, 0]
        # What all channels share does no harm if the reference takes it out.
        middle = None
        if self.reference.removes_common_mode:
            middle = int(np.argsort(levels[: len(self.eeg)])[len(self.eeg) // 2])
            levels = levels - levels[middle]
        ringing = np.abs(levels) > _RINGING_UV
        if not ringing.any():
            return
        if ringing.mean() > 0.25:
            ringing[:], middle = True, None
        self._filter.settle(ringing, like=middle)
        self._impossible.write(last, stop, (self._impossible.any(last, stop) | ringing)[:, None])


def _check_size(n_eeg: int, n_values: int) -> None:
    if not n_eeg:
        raise InputError(
            "None of the channels is EEG. Name the EEG channels in acquisition.channel_types."
        )
    if n_values > limits.MAX_BUFFER_VALUES:
        raise InputError(
            f"So many channels at this rate need a buffer of {n_values:,} values; the limit is "
            f"{limits.MAX_BUFFER_VALUES:,}. Lower the rate, or shorten the epoch."
        )
