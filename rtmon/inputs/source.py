"""A file's contents as its reader finds them, before rtmon's checks and the user's overrides."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from rtmon.arrays import Floats, Ints
from rtmon.channels.sites import Points
from rtmon.events import Marker

Fetch: TypeAlias = Callable[[Ints, int, int], Floats]

_BLOCK_VALUES = 2**20
_BETWEEN_EPOCHS_S = 6


class FormatError(ValueError):
    """What is wrong with a file, worded to follow "… cannot be read as EDF:"."""


class Stretch(NamedTuple):
    """The stored samples `start` to `stop`, recorded without a break from `time` on."""

    start: int
    stop: int
    time: float


@dataclass(frozen=True)
class Source:
    """`fetch(rows, start, stop)` gives a new (rows, samples) array of numbers in `units`.

    Times are in seconds from the first sample, unless the file has its own `timestamps`.
    """

    labels: Sequence[str]
    types: Sequence[str]
    units: Sequence[str]
    rate: float
    fetch: Fetch
    stretches: Sequence[Stretch]
    markers: Sequence[Marker] = ()
    timestamps: Floats | None = None
    positions: Points = field(default_factory=dict)
    bad_labels: Sequence[str] = ()
    epoch_span: tuple[float, float] | None = None
    reaction_times: Sequence[float | None] | None = None
    notes: Sequence[str] = ()
    monitored: bool = False

    @property
    def span(self) -> tuple[float, float]:
        """The times of the first and last samples."""
        if self.timestamps is not None:
            return float(self.timestamps[0]), float(self.timestamps[-1])
        last = self.stretches[-1]
        return 0.0, last.time + (last.stop - last.start - 1) / self.rate

    def blocks(self, rows: Ints, stretches: Iterable[Stretch]) -> Iterator[tuple[Floats, Floats]]:
        """The numbers of `rows` and their timestamps, a few megabytes or an epoch at a time."""
        for first, last, time in stretches:
            step = last - first if self.epoch_span else _BLOCK_VALUES // len(self.labels)
            for start in range(first, last, step):
                stop = min(start + step, last)
                timestamps: Floats
                if self.timestamps is None:
                    timestamps = time + np.arange(start - first, stop - first) / self.rate
                else:
                    timestamps = self.timestamps[start:stop]
                with np.errstate(all="ignore"):  # a damaged sample may be NaN or overflow
                    numbers = self.fetch(rows, start, stop)
                if numbers.shape[1] != stop - start:
                    raise FormatError(f"samples are missing after {timestamps[0]:.1f} s")
                yield numbers, timestamps


def as_epochs(
    source: Source, codes: Sequence[str], starts: Iterable[int], length: int, tmin: float
) -> Source:
    """`source` as epochs of `length` samples, far apart in time, each with its own marker."""
    step = float(np.ceil(length / source.rate + abs(tmin))) + _BETWEEN_EPOCHS_S
    return replace(
        source,
        stretches=[Stretch(start, start + length, i * step) for i, start in enumerate(starts)],
        markers=[Marker(code, i * step - tmin) for i, code in enumerate(codes)],
        epoch_span=(tmin, tmin + (length - 1) / source.rate),
    )
