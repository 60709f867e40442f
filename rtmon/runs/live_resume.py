"""Picking up a live run from its recording."""

import math
import os
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count, islice
from pathlib import Path
from typing import Self

from rtmon.errors import InputError
from rtmon.events import Command
from rtmon.paradigm import Paradigm
from rtmon.paradigm.sounds import StimulusSequence
from rtmon.storage.folder import RECORDING, check_writable, earlier_results, locking
from rtmon.streams.commands import commands_in
from rtmon.streams.header import Header
from rtmon.streams.records import EEG_STREAM, UNIX_TIMES_FROM, Offset, Packet, Record, merge_packets
from rtmon.streams.xdf import Provenance
from rtmon.streams.xdf.reader import XdfReader
from rtmon.streams.xdf.rest import Rest, find_rest
from rtmon.streams.xdf.writer import XdfEncoder

OWN_MARKERS = "rtmon-sounds-"  # how the stream of a run that presents its sounds is named
_QUIET_S = 0.75  # a recorder writes several times in this long
_SAME_CLOCK_S = 5.0  # the LSL clock and Unix time drift apart by less
_OFFSET_JUMP_S = 0.1
# pyxdf fits one line to the timestamps on both sides of any gap that is not longer than both.
_LEAST_GAP_S, _LEAST_GAP_SAMPLES = 1.1, 510


@dataclass(frozen=True)
class EarlierRun:
    """A recording that `rtmon run` made, read once and not yet changed."""

    path: Path
    provenance: Provenance
    headers: dict[int, Header]
    encoder: XdfEncoder  # has counted what the file holds
    n_records: int
    length: int  # in bytes, without the footers or the torn chunk that end the file
    commands: tuple[Command, ...] = ()

    @classmethod
    def read(cls, folder: Path) -> Self:
        path = _recording_in(folder)
        size = path.stat().st_size
        time.sleep(min(max(path.stat().st_mtime + _QUIET_S - time.time(), 0.0), _QUIET_S))
        reader, encoder = XdfReader(path), XdfEncoder()
        n_records, commands = 0, []
        for record in reader:
            if not reader.is_cut:
                encoder.count(record)
                n_records += 1
                commands += commands_in(record)
        if path.stat().st_size != size:
            raise InputError(f"{path} is still being recorded. Stop that run first.")
        if not (reader.provenance and reader.provenance.monitored):
            raise InputError(f"{path} is not from a live run of rtmon. Use `rtmon replay` for it.")
        headers, length = reader.headers, reader.data_end
        return cls(path, reader.provenance, headers, encoder, n_records, length, tuple(commands))

    @property
    def paradigm(self) -> Paradigm:
        return self.provenance.paradigm.corrected(self.commands)

    @property
    def rate(self) -> float:
        return self.headers[EEG_STREAM].rate if EEG_STREAM in self.headers else 0.0

    @property
    def sequence(self) -> StimulusSequence | None:
        """That of its sounds, if it presented them."""
        stream = self.paradigm.acquisition.marker_stream or ""
        return self.paradigm.sequence if stream.startswith(OWN_MARKERS) else None

    def check(self, paradigm: Paradigm, out: Path | None, *, presents: bool = False) -> None:
        """Refuse flags under which the recording would no longer replay as the run went."""
        if out and out.resolve() != self.path.parent.resolve():
            raise InputError("--resume carries on in the earlier run's folder. Leave out --out.")
        streams = {"acquisition": {"eeg_stream", "marker_stream"}, "sequence": {"device"}}
        before, now = (
            each.without_name_file().model_dump(exclude=streams)
            for each in (self.paradigm, paradigm)
        )
        if presents and not self.sequence:
            raise InputError("That run did not play its own sounds. Leave out --present.")
        stale = paradigm.acquisition.marker_stream == self.paradigm.acquisition.marker_stream
        if self.sequence and stale:
            raise InputError("That run played its own sounds. Add --present.")
        unused = () if presents else ("sounds", "sequence")
        if changed := [key for key in before if before[key] != now[key] and key not in unused]:
            raise InputError(
                f"A resumed run keeps its settings, and these differ: {', '.join(changed)}. "
                "Leave out those flags; `rtmon replay` can apply them afterwards."
            )

    def records(self) -> Iterator[Record]:
        """What the file held, whatever has been added since."""
        records, eeg = islice(XdfReader(self.path), self.n_records), self.headers.get(EEG_STREAM)
        return merge_packets(records, eeg.merged_length if eeg else 1)

    def make_room(self) -> None:
        """Move the results that the earlier run left into a new folder, before-resume-N."""
        folder = self.path.parent
        shelves = (folder / f"before-resume-{number}" for number in count(1))
        shelf = next(path for path in shelves if not (path.is_dir() and any(path.iterdir())))
        for name in earlier_results(folder):
            if name != RECORDING:
                try:
                    shelf.mkdir(exist_ok=True)
                    (folder / name).rename(shelf / name)
                except OSError as error:
                    raise InputError(
                        f"Cannot move {folder / name} aside: {error.strerror}. Close the program "
                        "that has it open."
                    ) from None

    def reopen(self, rest: Rest | None = None) -> None:
        """Cut the file back to its last whole chunk, so that more can follow, and add `rest`."""
        try:
            os.truncate(self.path, self.length)
            with self.path.open("ab") as file:
                for record in rest.records() if rest else ():
                    file.write(self.encoder.encode([record]))
        except OSError as error:
            raise InputError(
                f"Cannot write to {self.path}: {error.strerror}. Copy its folder to a disk that "
                "you can write to, and resume there."
            ) from None


class RecordingClock:
    """Puts a resumed run on the clock of its recording, in which time must go on rising.

    The LSL clock restarts at a reboot. The timestamps take up that step and the offsets stay
    level, because other readers fit one line to a stream's offsets.
    """

    def __init__(self, earlier: EarlierRun, first: Iterable[Record], unix_offset: float) -> None:
        """`first` has all that came up to the first EEG; `unix_offset` is as it is now."""
        self._levels = {
            r.stream: r.value for r in earlier.encoder.context() if isinstance(r, Offset)
        }
        self._jumps: dict[int, float] = {}  # of each stream's offset, as when its sender rebooted
        offsets, starts = dict(self._levels), {}
        for record in first:
            if isinstance(record, Offset):
                offsets[record.stream] = record.value
            elif isinstance(record, Packet) and record.stream not in starts:
                starts[record.stream] = record.timestamps[0] + offsets.get(record.stream, 0.0)
        is_unix = starts[EEG_STREAM] > UNIX_TIMES_FROM

        def on_eeg_clock(times: dict[int, float]) -> list[float]:
            return [each for each in times.values() if (each > UNIX_TIMES_FROM) == is_unix]

        step = earlier.provenance.unix_offset - unix_offset
        if is_unix or abs(step) < _SAME_CLOCK_S:
            step = 0.0
        # The calendar may be wrong too, so the end of the recording has the last word.
        end = max(on_eeg_clock(earlier.encoder.end_times()), default=-math.inf)
        gap = max(_LEAST_GAP_S, _LEAST_GAP_SAMPLES / (earlier.rate or math.inf))
        self._step = max(step, end + gap - min(on_eeg_clock(starts)))

    def convert(self, record: Record) -> Record:
        stream = record.stream
        if isinstance(record, Offset) and stream not in self._jumps:
            jump = record.value - self._levels.get(stream, record.value)
            self._jumps[stream] = jump if abs(jump) > _OFFSET_JUMP_S else 0.0
        jump = self._jumps.get(stream, 0.0)
        if isinstance(record, Offset):
            return Offset(stream, record.time + self._step + jump, record.value - jump)
        if isinstance(record, Packet):
            return Packet(stream, record.values, record.timestamps + (self._step + jump))
        return record


@contextmanager
def resuming(folder: Path) -> Iterator[EarlierRun]:
    """The run in `folder`, which no other rtmon can take until the block ends."""
    path = _recording_in(folder)
    with locking(path.parent):
        check_writable(path.parent)
        earlier = EarlierRun.read(path)
        if find_rest(path):
            earlier.reopen()  # what goes with a torn chunk must come from the rest too
            earlier.reopen(find_rest(path))
            earlier = EarlierRun.read(path)
        yield earlier


def _recording_in(folder: Path) -> Path:
    path = folder if folder.name == RECORDING else folder / RECORDING
    if not path.is_file():
        raise InputError(f"There is no {path} to resume. Give the folder of an earlier run.")
    return path
