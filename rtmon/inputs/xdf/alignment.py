"""Order for a file that another program wrote: its clocks, and each marker ahead of its samples."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtmon.arrays import Floats, Ints
from rtmon.erp.clock_steps import MarkerClock
from rtmon.events import Chunk, Marker
from rtmon.inputs.marker_streams import MarkerDecoder
from rtmon.inputs.translator import Translator
from rtmon.paradigm.sections import Acquisition
from rtmon.report.wording import plural
from rtmon.streams.header import Header
from rtmon.streams.records import Offset, Opened, Packet, merge_packets
from rtmon.streams.xdf.reader import XdfReader

_RESET_S = 0.5  # drift moves an offset by microseconds between two readings
_READINGS_APART_S = 30.0
_SMOOTHING = 5

_JUMP_S = 1.0


class ClockMap:
    """Takes a stream's timestamps to the recorder's clock, through drift and resets.

    Readings of the offset are smoothed and interpolated within each stretch between resets.
    """

    def __init__(self, offsets: list[Offset]) -> None:
        self._times = np.array([offset.time for offset in offsets])
        values = np.array([offset.value for offset in offsets])
        resets = (np.diff(self._times) < -_RESET_S) | (np.abs(np.diff(values)) > _RESET_S)
        self._stretch_of = np.append(0, np.cumsum(resets))
        self._stretches: list[tuple[Floats, Floats]] = []
        for rows in np.split(np.arange(len(offsets)), np.flatnonzero(resets) + 1):
            if len(rows) == 1 and self._is_stray(rows[0]):
                self._stretches.append(self._stretches[-1])
            else:
                self._stretches.append((self._times[rows], _running_median(values[rows])))

    def apply(self, timestamps: Floats, n_passed: int) -> Floats:
        """Correct a packet that follows `n_passed` of the stream's offsets in the file."""
        if not len(self._times):
            return timestamps
        near = np.s_[max(n_passed - 2, 0) : n_passed + 2]
        stretches = self._stretch_of[near]
        if stretches[0] == stretches[-1]:
            return np.asarray(timestamps + np.interp(timestamps, *self._stretches[stretches[0]]))
        # Around a reset, a sample goes with the reading that is nearest on its own clock.
        chosen = stretches[np.abs(timestamps[:, None] - self._times[near]).argmin(axis=1)]
        corrected = timestamps.copy()
        for stretch in np.unique(chosen):
            rows = chosen == stretch
            corrected[rows] += np.interp(timestamps[rows], *self._stretches[stretch])
        return corrected

    def _is_stray(self, row: int) -> bool:
        """Whether a lone reading that disagrees was taken while the clock ran on."""
        return row > 0 and bool(0 <= self._times[row] - self._times[row - 1] < _READINGS_APART_S)


def _running_median(values: Floats) -> Floats:
    if len(values) < _SMOOTHING:
        return values
    padded = np.pad(values, _SMOOTHING // 2, mode="reflect")
    return np.asarray(np.median(sliding_window_view(padded, _SMOOTHING), axis=1))


class Alignment:
    """Reads the file once to place its markers; `read` then plays it in that order."""

    def __init__(
        self,
        path: Path,
        headers: Mapping[int, Header],
        eeg_stream: int,
        offsets: Mapping[int, list[Offset]],
        acquisition: Acquisition,
    ) -> None:
        self.markers: dict[int, list[Marker]] = {s: [] for s in headers if s != eeg_stream}
        self._path, self._headers, self._eeg_stream = path, headers, eeg_stream
        self._clocks = {stream: ClockMap(offsets.get(stream, [])) for stream in headers}
        decoders = {stream: MarkerDecoder(headers[stream], acquisition) for stream in self.markers}
        self.notes = [note for decoder in decoders.values() for note in decoder.notes]
        spans, found, positions = [], [], []
        n_passed = 0
        for packet in self._packets(list(headers)):
            times = packet.timestamps - headers[packet.stream].delay
            if packet.stream == eeg_stream:
                n_passed += len(times)
                spans.append((times.min(), times.max(), n_passed, times[-1]))
                continue
            markers = decoders[packet.stream].push(Packet(packet.stream, packet.values, times))
            self.markers[packet.stream] += markers
            found += markers
            positions += [len(spans)] * len(markers)
        starts, ends, counts, newest = np.array(spans).T
        # After a step back, the engine too goes by how far a marker leads: keep that lead short.
        steps_back = (np.diff(newest) < 0).any()
        self._merged_length = 1 if steps_back else headers[eeg_stream].merged_length
        if rate := headers[eeg_stream].rate:
            found = self._on_the_eegs_clock(found, positions, newest, newest - counts / rate)
        self.eeg_span = float(starts.min()), float(ends.max())
        pieces = _place(found, np.array(positions), starts, ends)
        before = np.append(0, counts).astype(int)[pieces]
        self._due: dict[int, list[Marker]] = defaultdict(list)
        for marker, count in sorted(
            zip(found, before, strict=True), key=lambda x: np.nan_to_num(x[0].timestamp)
        ):
            self._due[int(count)].append(marker)

    def _on_the_eegs_clock(
        self, markers: list[Marker], positions: list[int], newest: Floats, stepped: Floats
    ) -> list[Marker]:
        """Follow steps of the EEG's clock alone. The file's order stands for that of arrival.

        `newest` and `stepped` are the last timestamp of each piece of EEG, and the steps so far.
        """
        clock, shifts = MarkerClock(), np.full(len(markers), np.nan)
        for row, (marker, position) in enumerate(zip(markers, positions, strict=True)):
            piece = max(position - 1, 0)
            if clock.is_sure(marker.timestamp, newest[piece], stepped[piece] - stepped[0]):
                shifts[row] = clock.shift
        if clock.latest_step:
            self.notes.append(clock.describe(clock.latest_step))
        times = np.array([marker.timestamp for marker in markers])
        back = np.flatnonzero(np.diff(newest) < -_JUMP_S)
        pieces = np.array(positions, int) - 1
        # After the last sample before a step back, a time would be taken for one on the new clock.
        shifts[np.isin(pieces, back) & (times > newest[pieces])] = np.nan
        if len(back) and len(set(positions)) < 3 and (np.diff(times) > -_JUMP_S).all():
            shifts[times > newest[back[0] + 1] - _JUMP_S] = np.nan  # the order tells nothing
        if n_unsure := int(np.isnan(shifts).sum()):
            self.notes.append(
                f"After a step of the EEG's clock, {plural(n_unsure, 'marker')} cannot be placed."
            )
        return [Marker(m.code, time) for m, time in zip(markers, times + shifts, strict=True)]

    def read(self, translator: Translator) -> Iterator[Chunk | Marker]:
        header = self._headers[self._eeg_stream]
        translator.push(Opened(self._eeg_stream, header))
        due = sorted(self._due, reverse=True)
        n_passed = 0
        for packet in merge_packets(self._packets([self._eeg_stream]), self._merged_length):
            assert isinstance(packet, Packet)
            n_passed += len(packet.timestamps)
            while due and due[-1] < n_passed:
                yield from translator.mark(self._due[due.pop()])
            yield from translator.push(packet)
            if not translator.needs_samples:
                break
        yield from translator.finish()
        for count in reversed(due):
            yield from translator.mark(self._due[count])

    def _packets(self, streams: Sequence[int]) -> Iterator[Packet]:
        """Packets on the recorder's clock, the EEG in pieces of at most a second."""
        n_offsets: Counter[int] = Counter()
        size = self._headers[self._eeg_stream].merged_length
        for record in XdfReader(self._path, streams.__contains__):
            if isinstance(record, Offset):
                n_offsets[record.stream] += 1
            elif isinstance(record, Packet):
                times = self._clocks[record.stream].apply(
                    record.timestamps, n_offsets[record.stream]
                )
                for part in _pieces(times, size):
                    yield Packet(record.stream, record.values[part], times[part])


def _pieces(times: Floats, size: int) -> Iterator[slice]:
    """Slices of at most `size` samples, none of which spans a step back in time."""
    start = 0
    for stop in (*(np.flatnonzero(np.diff(times) < -_JUMP_S) + 1).tolist(), len(times)):
        for first in range(start, stop, size):
            yield slice(first, min(first + size, stop))
        start = stop


def _place(markers: Sequence[Marker], positions: Ints, starts: Floats, ends: Floats) -> Ints:
    """For each marker, the piece of EEG that it should precede.

    Where a clock has stepped back and two pieces cover a time, the nearer in the file is meant.
    """
    times = np.array([marker.timestamp for marker in markers])
    best = np.zeros(len(times), int)
    least = np.full(len(times), np.inf)
    steps_back = np.flatnonzero(starts[1:] < ends[:-1] - _JUMP_S) + 1
    for run in np.split(np.arange(len(starts)), steps_back):
        reach = np.maximum.accumulate(ends[run])
        pieces = run[0] + np.searchsorted(reach, times)
        miss = np.maximum(np.maximum(starts[run[0]] - times, times - reach[-1]), 0)
        cost = miss + 1e-9 * np.abs(pieces - positions)
        best = np.where(cost < least, pieces, best)
        least = np.minimum(cost, least)
    return np.where(np.isnan(times), positions, best).astype(int)
