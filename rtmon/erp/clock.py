"""From jittery timestamps to an even grid of samples, with its gaps.

A line is fitted to the timestamps, block by block. A timestamp far from the line puts the samples
from there on in doubt, and the clock holds them back. If the timestamps return to the line, the
sender had only stalled. If they do not, samples were lost or the clock jumped: that is a gap.
"""

import math
from typing import NamedTuple

import numpy as np

from rtmon.arrays import Floats
from rtmon.erp.timeline import Knot, Timeline
from rtmon.erp.timestamps import measure_rate

RATE_TOLERANCE = 0.005  # a true rate that is further from the declared one is worth a warning

_BLOCK_S = 0.25
_FIT_MEMORY_S = 30.0
_DOUBT_S = 1.5
_LONGEST_STALL_S = 8.0
_WARM_UP_BLOCKS = 8
# The tolerance follows the jitter. Its ceiling still shows a 0.1 s dropout under ±30 ms of jitter.
_TOLERANCE_S = (0.008, 0.06)
_TOLERANCE_IN_JITTERS = 3.2


class Gap(NamedTuple):
    at: int  # the first sample after it
    seconds: float  # negative where the clock was set back
    rate: float  # at which the signal goes on


class Stretch(NamedTuple):
    """A number of samples that the clock has passed, with none missing between them."""

    length: int
    gap: Gap | None  # the one before it


class _Line:
    """Least squares of time on sample number. It forgets slowly, and keeps its slope over gaps."""

    def __init__(self, rate: float) -> None:
        self.period = 1 / rate
        # The nominal rate counts for as much as one second of timestamps.
        self._sxx = rate**2 / 12 / _BLOCK_S
        self._sxy = self._sxx * self.period
        self.restart(0, 0.0)

    def restart(self, index: int, time: float) -> None:
        self._origin, self._weight = time, 0.0
        self._mean_index, self._mean_time = float(index), 0.0

    def knot(self, index: int) -> Knot:
        time = self._origin + self._mean_time + (index - self._mean_index) * self.period
        return Knot(time, index, self.period)

    def residuals(self, first: int, timestamps: Floats) -> Floats:
        indices = np.arange(first, first + len(timestamps)) - self._mean_index
        return timestamps - self._origin - (self._mean_time + indices * self.period)

    def update(self, index: float, residual: float) -> None:
        keep = 1 - _BLOCK_S / _FIT_MEMORY_S
        dx = index - self._mean_index
        dy = dx * self.period + residual
        self._weight = self._weight * keep + 1
        self._mean_index += dx / self._weight
        self._mean_time += dy / self._weight
        self._sxx = self._sxx * keep + dx * dx * (1 - 1 / self._weight)
        self._sxy = self._sxy * keep + dx * dy * (1 - 1 / self._weight)
        self.period = self._sxy / self._sxx


class Clock:
    """Takes timestamps, and passes samples on once it knows that they follow without a gap."""

    def __init__(self, rate: float, timeline: Timeline) -> None:
        self._rate = rate
        self._timeline = timeline
        self._line = _Line(rate)
        self._held: Floats = np.empty(0)
        self._block = np.empty(max(round(_BLOCK_S * rate), 1))
        self._doubt = math.ceil(_DOUBT_S * rate)
        self._has_begun = False
        self._filled = 0
        self._n_blocks = 0
        self._variance = 0.0
        self._excused_until = 0
        self._tolerance = _TOLERANCE_S[1]
        self._spanned_s = 0.0
        self.n_received = 0
        self.n_passed = 0

    @property
    def true_rate(self) -> float | None:
        """Samples per second, gaps aside, once there is enough to tell."""
        if self._n_blocks < _WARM_UP_BLOCKS:
            return None
        return (self.n_passed - self._filled) / self._spanned_s

    @property
    def jitter_s(self) -> float | None:
        return math.sqrt(self._variance) if self._n_blocks >= _WARM_UP_BLOCKS else None

    def push(self, timestamps: Floats, *, last: bool = False) -> list[Stretch]:
        """The samples that can now be passed on, oldest first. With `last`, all of them."""
        self.n_received += len(timestamps)
        held = np.concatenate([self._held, timestamps]) if len(self._held) else timestamps
        stretches: list[Stretch] = []
        gap = None
        while len(held):
            if not self._has_begun:
                if not (last or np.isfinite(held).any() or len(held) >= self._doubt):
                    break
                self._begin(held)
            elif length := self._accept(held):
                if stretches and gap is None:
                    stretches[-1] = stretches[-1]._replace(length=stretches[-1].length + length)
                else:
                    stretches.append(Stretch(length, gap))
                held, gap = held[length:], None
            elif (returns_at := self._return_to_line(held)) is not None:
                self._excused_until = returns_at
            elif last or len(held) >= self._patience(held):
                self._close_block()
                gap = Gap(self.n_passed, self._begin(held), 1 / self._line.period)
            else:
                break
        self._held = held.copy()
        if last:
            self._close_block()
        return stretches

    def _begin(self, held: Floats) -> float:
        """Start a segment with these timestamps, and return how much later that is than due."""
        expected = time = self._line.knot(self.n_passed).time
        stamps = held[: self._doubt]
        if self._has_begun and (rate := measure_rate(stamps, 1 / self._line.period)):
            is_even = abs(np.median(np.diff(stamps)) * rate - 1) < 0.02
            if is_even and rate != 1 / self._line.period:  # or a wrong rate would be gap after gap
                self._line = _Line(rate)
        for first in np.flatnonzero(np.isfinite(held[: self._doubt]))[:1]:
            time = float(held[first] - first * self._line.period)
        self._line.restart(self.n_passed, time)
        self._timeline.begin(self._line.knot(self.n_passed))
        self._has_begun, self._excused_until = True, self.n_passed + 1
        return time - expected

    def _accept(self, held: Floats) -> int:
        """Add the leading timestamps that fit the line to the block, and count them."""
        residuals = self._line.residuals(self.n_passed, held[: len(self._block) - self._filled])
        fits = ~(np.abs(residuals) > self._tolerance)  # a missing timestamp tells of no gap
        fits[: max(self._excused_until - self.n_passed, 0)] = True
        length = len(fits) if fits.all() else int(fits.argmin())
        self._block[self._filled : self._filled + length] = residuals[:length]
        self._filled += length
        self.n_passed += length
        if self._filled == len(self._block):
            self._close_block()
        return length

    def _return_to_line(self, held: Floats) -> int | None:
        """The sample at which the timestamps are back on the line, if they are in time."""
        residuals = self._line.residuals(self.n_passed, held[: self._patience(held)])
        back = np.flatnonzero(np.abs(residuals) <= self._tolerance / 2)
        return self.n_passed + int(back[0]) if len(back) else None

    def _patience(self, held: Floats) -> int:
        """How many samples may stay in doubt. A backlog comes at once, so it is given longer."""
        times = held[: self._doubt]
        is_backlog = len(times) == self._doubt and abs(times[-1] - times[0]) < _DOUBT_S / 4
        return math.ceil(_LONGEST_STALL_S * self._rate) if is_backlog else self._doubt

    def _close_block(self) -> None:
        if not self._filled:
            return
        residuals = self._block[: self._filled]
        # Strays do not move the line, but they do widen the tolerance.
        sizes = np.fmin(np.abs(residuals), self._tolerance)
        shift = float(residuals.sum(where=sizes < self._tolerance)) / self._filled
        before = self._line.knot(self.n_passed - self._filled).time
        self._line.update(self.n_passed - (self._filled + 1) / 2, shift)
        knot = self._line.knot(self.n_passed)
        self._timeline.extend(knot)
        self._spanned_s += knot.time - before
        self._n_blocks += 1
        share = max(1 / self._n_blocks, _BLOCK_S / _FIT_MEMORY_S)
        self._variance += share * (float(sizes @ sizes) / self._filled - self._variance)
        self._filled = 0
        if (jitter := self.jitter_s) is not None:
            floor, ceiling = max(_TOLERANCE_S[0], 0.75 / self._rate), _TOLERANCE_S[1]
            self._tolerance = min(max(_TOLERANCE_IN_JITTERS * jitter, floor), ceiling)
