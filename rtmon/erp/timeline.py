"""The map between times and sample numbers, as far back as a marker may still ask."""

from bisect import bisect_left, bisect_right
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple


class Knot(NamedTuple):
    """The smoothed time of one sample, and the sampling period that led up to it."""

    time: float
    sample: int
    period: float

    def sample_at(self, time: float) -> int:
        return self.sample + round((time - self.time) / self.period)


class Place(NamedTuple):
    """Where a time fell. Between segments, `sample` is the first sample after the gap."""

    sample: int
    known_at: int  # the sample count from which this answer could be given
    onset: float
    in_gap: bool = False


@dataclass
class _Segment:
    """Samples with none missing between them."""

    start: Knot
    zero: float  # the time of onset 0, which moves when the clock is set back
    stepped: float  # the sum of the steps in time before it
    knots: deque[Knot] = field(default_factory=deque)

    @property
    def end(self) -> Knot:
        return self.knots[-1] if self.knots else self.start


class Timeline:
    """Written by the clock. Remembers `memory` samples; answers never change once given."""

    def __init__(self, memory: int) -> None:
        self._memory = memory
        self._segments: deque[_Segment] = deque()
        self.reset_at = -1  # the first sample after the clock was last set back

    def begin(self, start: Knot) -> None:
        """Start a segment, at the first sample or after a gap."""
        zero, stepped = start.time, 0.0
        if self._segments:
            previous = self._segments[-1]
            overlap = max(previous.end.time - start.time, 0.0)
            zero = previous.zero - overlap
            stepped = previous.stepped + start.time - previous.end.time
            if overlap > 0:
                self.reset_at = start.sample
        self._segments.append(_Segment(start, zero, stepped))

    def extend(self, knot: Knot) -> None:
        knots = self._segments[-1].knots
        knots.append(knot)
        while knots[0].sample < knot.sample - self._memory:
            knots.popleft()
        while self._segments[0].end.sample < knot.sample - self._memory:
            self._segments.popleft()

    def locate(self, time: float, arrived_at: int) -> Place | None:
        """The sample nearest to `time`, or None while the signal has not got there.

        A clock that was set back shows some times twice. The sample count at which the marker
        arrived then tells which is meant.
        """
        if not self._segments:
            return None
        segments = self._on_same_clock(time, arrived_at)
        for segment in segments:
            if not segment.knots or time >= segment.end.time:
                continue
            onset, start = time - segment.zero, segment.start
            knot = segment.knots[bisect_left(segment.knots, (time,))]
            if (sample := knot.sample_at(time)) < start.sample:
                return Place(start.sample, knot.sample, onset, in_gap=True)
            return Place(sample, knot.sample, onset)
        last = segments[-1]
        if last is self._segments[-1]:
            return None
        return Place(last.end.sample, last.end.sample, time - last.zero, in_gap=True)

    def _on_same_clock(self, time: float, arrived_at: int) -> list[_Segment]:
        segments = list(self._segments)
        if segments[0].zero == segments[-1].zero:
            return segments
        plausible = [
            segment
            for segment in segments
            if segment.start.time <= time
            and (
                segment is segments[-1]
                or time < segment.end.time
                or arrived_at <= segment.end.sample
            )
        ]
        nearest = min(
            plausible or segments[-1:], key=lambda s: abs(s.end.sample_at(time) - arrived_at)
        )
        return [segment for segment in segments if segment.zero == nearest.zero]

    def segment_start(self, sample: int) -> int:
        """The first sample of the segment that holds `sample`."""
        return self._holding(sample).start.sample

    def elapsed(self, sample: int) -> float:
        """Seconds from the first sample to `sample`, gaps included."""
        if not self._segments:
            return 0.0
        segment = self._holding(sample)
        after = bisect_right(segment.knots, sample, key=lambda knot: knot.sample)
        knot = segment.knots[after - 1] if after else segment.start
        return knot.time - segment.zero + (sample - knot.sample) * knot.period

    def newest(self, n_samples: int) -> tuple[float, float]:
        """The time of the last of so many samples, and the sum of the steps in time before it."""
        segment = self._holding(n_samples - 1)
        return segment.zero + self.elapsed(n_samples - 1), segment.stepped

    def onset(self, time: float) -> float | None:
        """Seconds from the first sample to a time on the present clock."""
        return time - self._segments[-1].zero if self._segments else None

    def _holding(self, sample: int) -> _Segment:
        holding = (s for s in reversed(self._segments) if s.start.sample <= sample)
        return next(holding, self._segments[0])
