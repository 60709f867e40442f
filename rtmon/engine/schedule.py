"""Markers on their way from arrival to a finished epoch."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from heapq import heappop, heappush
from typing import NamedTuple

from rtmon import limits
from rtmon.erp.clock_steps import MarkerClock
from rtmon.erp.epochs import EpochGrid
from rtmon.erp.timeline import Place, Timeline
from rtmon.events import Marker

# A marker that is older than the one before may be the first on a clock that was set back. It waits
# this long for the signal to show the same jump.
_BACKWARD_WAIT_S = 1.5
_MISMATCH_S = 10.0
_LONGEST_RECORDING_S = 86_400.0


@dataclass(frozen=True)
class Stimulus:
    """A marker whose time has come. Without an obstacle, its whole epoch is in the buffer."""

    marker: Marker
    onset: float | None
    sample: int = 0
    obstacle: str | None = None
    serial: int = 0


class Head(NamedTuple):
    """Notice that the head of a stimulus's epoch is in the buffer. It comes before the stimulus."""

    marker: Marker
    sample: int
    serial: int


@dataclass(frozen=True, order=True)
class _Waiting:
    time: float
    serial: int
    arrived_at: int
    ready_at: int
    marker: Marker


class Schedule:
    """Gives every marker back exactly once, in an order that the data alone decides."""

    def __init__(self, timeline: Timeline, grid: EpochGrid, offset_s: float) -> None:
        self._timeline, self._grid, self._offset_s = timeline, grid, offset_s
        self._unready: list[tuple[int, _Waiting]] = []
        self._unplaced: list[_Waiting] = []
        self._placed: list[tuple[int, _Waiting, bool, Place]] = []  # the bool: is it whole?
        self._refused: deque[Stimulus] = deque()
        self._latest: _Waiting | None = None
        self.marker_clock = MarkerClock()
        self._n_markers = 0
        self._reset_at = timeline.reset_at

    def add(self, marker: Marker, n_received: int) -> None:
        time = marker.timestamp + self._offset_s
        if not math.isfinite(time) or abs(time) > 1e15:
            self._refused.append(Stimulus(marker, None, n_received, "bad-timestamp"))
        elif len(self._unready) + len(self._unplaced) >= limits.MAX_WAITING_MARKERS:
            self._refused.append(
                Stimulus(marker, self._timeline.onset(time), n_received, "overflow")
            )
        else:
            ready_at = n_received
            if n_received and self._latest and time < self._latest.time:
                ready_at += round(_BACKWARD_WAIT_S * self._grid.rate)
            self._n_markers += 1
            self._latest = _Waiting(time, self._n_markers, n_received, ready_at, marker)
            heappush(self._unready, (ready_at, self._latest))

    def due(self, n_samples: int, *, last: bool = False) -> Iterator[Head | Stimulus]:
        """The stimuli that `n_samples` complete. With `last`, all that are left."""
        while self._refused:
            yield self._refused.popleft()
        self._place(math.inf if last else n_samples)
        while self._placed and (last or self._placed[0][0] <= n_samples):
            _, waiting, is_whole, place = heappop(self._placed)
            stop = self._grid.stop if is_whole else self._grid.head_stop
            obstacle = self._obstacle(waiting, place, place.sample + stop, n_samples)
            if is_whole:
                yield Stimulus(waiting.marker, place.onset, place.sample, obstacle, waiting.serial)
            elif obstacle is None:
                yield Head(waiting.marker, place.sample, waiting.serial)
        while last and self._unplaced:
            waiting = heappop(self._unplaced)
            onset = self._timeline.onset(waiting.time)
            yield Stimulus(waiting.marker, onset, n_samples, "incomplete")

    @property
    def next_due(self) -> float:
        """The sample count that completes the next head or epoch, of those that have a place."""
        return self._placed[0][0] if self._placed else math.inf

    def clock_mismatch_s(self, n_samples: int) -> float | None:
        """How far ahead of the signal the newest marker is, if it seems to be on another clock."""
        latest = self._latest
        if latest is None or latest.arrived_at <= self._timeline.reset_at:
            return None
        if (onset := self._timeline.onset(latest.time + self.marker_clock.shift)) is None:
            return None
        ahead = onset - self._timeline.elapsed(n_samples - 1)
        came_before_signal = latest.arrived_at == 0  # as from a list, and rightly far ahead
        limit = _LONGEST_RECORDING_S if came_before_signal else _MISMATCH_S
        return ahead if ahead > limit or onset < -limit else None

    def _place(self, n_samples: float) -> None:
        while self._unready and self._unready[0][0] <= n_samples:
            self._admit(heappop(self._unready)[1])
        if self._reset_at != self._timeline.reset_at:
            # Markers on the old clock no longer sort before those on the new one.
            self._reset_at = self._timeline.reset_at
            self._unplaced = [w for w in sorted(self._unplaced) if not self._try_to_place(w)]
        while self._unplaced and self._try_to_place(self._unplaced[0]):
            heappop(self._unplaced)

    def _admit(self, waiting: _Waiting) -> None:
        """Take a marker to the EEG's clock, or into the gap while its own clock is in doubt."""
        clock, arrived_at = self.marker_clock, waiting.arrived_at
        if not arrived_at or clock.is_sure(waiting.time, *self._timeline.newest(arrived_at)):
            heappush(self._unplaced, replace(waiting, time=waiting.time + clock.shift))
        else:
            place = Place(
                arrived_at, arrived_at, self._timeline.elapsed(arrived_at - 1), in_gap=True
            )
            heappush(self._placed, (waiting.ready_at, waiting, True, place))

    def _try_to_place(self, waiting: _Waiting) -> bool:
        place = self._timeline.locate(waiting.time, waiting.arrived_at)
        if place is None:
            return False
        for is_whole, stop in ((False, self._grid.head_stop), (True, self._grid.stop)):
            end = place.sample if place.in_gap else place.sample + stop
            due = max(end, place.known_at, waiting.ready_at)
            heappush(self._placed, (due, waiting, is_whole, place))
        return True

    def _obstacle(self, waiting: _Waiting, place: Place, stop: int, n_samples: int) -> str | None:
        start = place.sample + self._grid.first
        if place.onset < 0 and place.in_gap:
            return "incomplete"
        if waiting.arrived_at - place.sample > limits.MAX_MARKER_DELAY_S * self._grid.rate:
            return "late"
        if place.in_gap:
            return "gap"
        if start < 0 or stop > n_samples:
            return "incomplete"
        segment_start = self._timeline.segment_start(max(stop - 1, place.sample))
        return "gap" if segment_start > min(start, place.sample) else None
