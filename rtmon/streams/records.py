"""What an inlet delivers and an XDF file stores, untouched."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from rtmon.arrays import Floats
from rtmon.streams.header import Header

EEG_STREAM = 1  # its number in rtmon's own recordings; marker streams follow
UNIX_TIMES_FROM = 1e9  # LSL's clock counts from boot, and would need 31 years to get here
LARGEST_TIME = 1e15
_RECORD_BYTES = 400


@dataclass(frozen=True, slots=True)
class Opened:
    """A stream's header, which comes before its other records."""

    stream: int
    header: Header


@dataclass(frozen=True, slots=True)
class Packet:
    """`values` is (samples, channels), of `bytes` for strings; times are the sender's."""

    stream: int
    values: NDArray[Any]
    timestamps: Floats


@dataclass(frozen=True, slots=True)
class Offset:
    """At `time` on the sender's clock, the receiver's clock read `value` seconds more."""

    stream: int
    time: float
    value: float


Record: TypeAlias = Opened | Packet | Offset


def plausible(timestamps: Floats) -> Floats:
    """A copy with 0, which is long past, for any time that no clock could have given."""
    return np.where(np.abs(timestamps) < LARGEST_TIME, timestamps, 0.0)


def weight(record: Record) -> int:
    """About how many bytes of memory a record takes."""
    if not isinstance(record, Packet):
        return _RECORD_BYTES
    values = record.values
    text = sum(map(len, values.flat)) if values.dtype.hasobject else 0
    return _RECORD_BYTES + values.nbytes + record.timestamps.nbytes + text


def merge_packets(records: Iterable[Record], n_samples: float) -> Iterator[Record]:
    """The same records in the same order, with runs of packets joined to about `n_samples`."""
    run: list[Packet] = []
    length = 0
    for record in records:
        if run and (
            length >= n_samples or not isinstance(record, Packet) or record.stream != run[0].stream
        ):
            yield _join(run)
            run, length = [], 0
        if isinstance(record, Packet):
            run.append(record)
            length += len(record.timestamps)
        else:
            yield record
    if run:
        yield _join(run)


def _join(run: list[Packet]) -> Packet:
    if len(run) == 1:
        return run[0]
    return Packet(
        run[0].stream,
        np.concatenate([packet.values for packet in run]),
        np.concatenate([packet.timestamps for packet in run]),
    )
