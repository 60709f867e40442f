"""Opening an XDF file as a `Recording`."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import chain, combinations
from pathlib import Path
from typing import TypeAlias

from rtmon.errors import InputError
from rtmon.events import Chunk, Command, Marker
from rtmon.inputs import stream_choice as choice
from rtmon.inputs.recording import Recording
from rtmon.inputs.translator import Translator
from rtmon.inputs.xdf.alignment import Alignment
from rtmon.limits import MAX_CHANNELS, MAX_RATE_HZ, check_signal
from rtmon.paradigm.codes import canonical
from rtmon.paradigm.sections import Acquisition
from rtmon.status import Identity
from rtmon.streams.commands import COMMAND_STREAM
from rtmon.streams.header import Header
from rtmon.streams.records import (
    EEG_STREAM,
    UNIX_TIMES_FROM,
    Offset,
    Packet,
    Record,
    merge_packets,
)
from rtmon.streams.xdf.reader import XdfReader
from rtmon.streams.xdf.rest import Rest, find_rest

Read: TypeAlias = Callable[[Translator], Iterator[Chunk | Marker]]


@dataclass(frozen=True)
class _Contents:
    reader: XdfReader
    rest: Rest | None
    headers: dict[int, Header]
    filled: dict[int, Header]  # the streams that have samples
    counts: Counter[int]
    offsets: Mapping[int, list[Offset]]


def open_xdf(path: Path, acquisition: Acquisition | None = None) -> Recording:
    """Open an XDF file, compressed or not. What it says of its amplifier fills in `acquisition`."""
    contents = _survey(path)
    provenance = contents.reader.provenance
    acquisition = acquisition or Acquisition()
    if provenance:
        acquisition = acquisition.over(provenance.paradigm.acquisition)
    monitored = provenance is not None and provenance.monitored
    stream = _choose_eeg(path, contents, None if provenance else acquisition.eeg_stream)
    header = contents.filled[stream]
    if header.n_channels > MAX_CHANNELS or header.rate > MAX_RATE_HZ:
        check_signal(header.n_channels, header.rate)
    if provenance:
        _check_names(path, contents, header, acquisition, provenance.paradigm.acquisition)
    if provenance and monitored:
        notes: list[str] = []
        unix_offset = provenance.unix_offset if acquisition.eeg_clock == "unix" else None
        read: Read = partial(_as_it_arrived, path, contents.rest, header, acquisition, unix_offset)
    else:
        read, notes = _aligned(path, contents, stream, acquisition)
    translator = Translator(acquisition, stream, markers_only=True)
    events = [item for item in read(translator) if isinstance(item, Marker)]
    commands = tuple(event for event in events if isinstance(event, Command))
    assert translator.signal
    n_samples = contents.counts[stream]
    return Recording(
        path=path,
        channels=translator.signal.channels,
        rate=translator.signal.rate,
        n_samples=n_samples,
        markers=tuple(event for event in events if not isinstance(event, Command)),
        read=lambda: read(Translator(acquisition, stream)),
        notes=(
            *_losses(contents, n_samples / translator.signal.rate),
            *notes,
            *translator.signal.notes,
        ),
        paradigm=provenance.paradigm.corrected(commands) if provenance else None,
        monitored=monitored,
        identity=provenance.identity if provenance else Identity(),
        commands=commands,
    )


def _survey(path: Path) -> _Contents:
    reader, rest = XdfReader(path), find_rest(path)
    headers = {}
    counts: Counter[int] = Counter()
    offsets = defaultdict(list)
    for record in chain(reader, rest.records() if rest else ()):
        if isinstance(record, Packet):
            counts[record.stream] += len(record.timestamps)
        elif isinstance(record, Offset):
            offsets[record.stream].append(record)
        else:
            headers[record.stream] = record.header
    if reader.provenance:
        headers.pop(COMMAND_STREAM, None)  # which must not pass for markers
    filled = {stream: header for stream, header in headers.items() if counts[stream]}
    return _Contents(reader, rest, headers, filled, counts, offsets)


def _choose_eeg(path: Path, contents: _Contents, wanted: str | None) -> int:
    headers = list(contents.filled.values())
    candidates = choice.eeg_candidates(headers, wanted)
    if not candidates and not wanted:
        markers = choice.marker_candidates(headers, None, None)
        candidates = [h for h in headers if choice.is_signal(h) and h not in markers]
    if len(candidates) > 1:
        raise choice.ambiguity(candidates, f"the EEG in {path}", "--eeg")
    if not candidates:
        raise _absent(path, contents, f'signal named "{wanted}"' if wanted else "EEG", "--eeg")
    return next(stream for stream, header in contents.filled.items() if header is candidates[0])


def _check_names(
    path: Path, contents: _Contents, eeg: Header, asked: Acquisition, carried: Acquisition
) -> None:
    """Our own files hold only the chosen streams. Another name must not pass for one of them."""
    if asked.eeg_stream != carried.eeg_stream:
        _choose_eeg(path, contents, asked.eeg_stream)
    wanted, headers = asked.marker_stream, list(contents.headers.values())
    is_known = wanted == carried.marker_stream or choice.named_channel(eeg, asked) is not None
    if not (is_known or choice.marker_candidates(headers, wanted, eeg)):
        raise _absent(path, contents, f'markers named "{wanted}"', "--markers")


def _absent(path: Path, contents: _Contents, what: str, flag: str) -> InputError:
    if not contents.filled:
        return InputError(f"{path} holds no samples. Check that it is the right file, and whole.")
    streams = "; ".join(map(str, contents.filled.values()))
    return InputError(f"{path} has no {what}. It has: {streams}. Choose with {flag}.")


def _as_it_arrived(
    path: Path,
    rest: Rest | None,
    header: Header,
    acquisition: Acquisition,
    unix_offset: float | None,
    translator: Translator,
) -> Iterator[Chunk | Marker]:
    from_streams = choice.named_channel(header, acquisition) is None

    def wants(stream: int) -> bool:
        if stream == EEG_STREAM:
            return translator.needs_samples
        return from_streams or stream == COMMAND_STREAM

    records: Iterator[Record] = chain(XdfReader(path, wants), rest.records(wants) if rest else ())
    if unix_offset is not None:
        records = _from_unix_time(records, unix_offset)
    for record in merge_packets(records, header.merged_length):
        yield from translator.push(record)
    yield from translator.finish()


def _from_unix_time(records: Iterator[Record], unix_offset: float) -> Iterator[Record]:
    """Mend a run that was recorded without `eeg_clock = "unix"`; others pass unchanged."""
    offsets: dict[int, float] = defaultdict(float)
    for record in records:
        if isinstance(record, Offset):
            offsets[record.stream] = record.value
        elif isinstance(record, Packet):
            time = float(record.timestamps[0])
            if time + offsets[record.stream] > UNIX_TIMES_FROM:
                offsets[record.stream] = unix_offset
                yield Offset(record.stream, time, unix_offset)
        yield record


def _aligned(
    path: Path, contents: _Contents, stream: int, acquisition: Acquisition
) -> tuple[Read, list[str]]:
    eeg = contents.filled[stream]
    wanted = None if contents.reader.provenance else acquisition.marker_stream
    candidates: list[Header] = []
    if choice.named_channel(eeg, acquisition) is None:
        candidates = choice.marker_candidates(list(contents.filled.values()), wanted, eeg)
        if wanted and not candidates:
            raise _absent(path, contents, f'markers named "{wanted}"', "--markers")
    used = {
        s: h for s, h in contents.filled.items() if s == stream or any(h is c for c in candidates)
    }
    alignment = Alignment(path, used, stream, contents.offsets, acquisition)
    _refuse_rivals(path, alignment.markers, used)
    notes = alignment.notes
    if unused := [h.name for s, h in contents.filled.items() if s not in used]:
        notes.append(
            f"Streams not used: {_quoted(unused)}. Choose others with --eeg and --markers."
        )
    if len(candidates) > 1:
        names = _quoted([header.name for header in candidates])
        notes.append(f"Markers come from all of {names}. Choose one with --markers.")
    times = [marker.timestamp for markers in alignment.markers.values() for marker in markers]
    if times and max(times) < UNIX_TIMES_FROM < alignment.eeg_span[0]:
        notes.append(
            "Clock mismatch: the EEG is on Unix time and the markers on the LSL clock, and this "
            "file does not say how the two relate. For the next recording, have the sender use "
            'the LSL clock, or record with `rtmon run` and acquisition.eeg_clock = "unix".'
        )
    return alignment.read, notes


def _refuse_rivals(
    path: Path, markers: Mapping[int, list[Marker]], headers: Mapping[int, Header]
) -> None:
    """Marker streams can be pooled, unless two use one code at once: it may mean two things."""
    codes = {s: {canonical(marker.code) for marker in found} for s, found in markers.items()}
    for one, other in combinations(markers, 2):
        if codes[one] & codes[other]:
            first, second = sorted(
                (min(times), max(times))
                for times in ([marker.timestamp for marker in markers[s]] for s in (one, other))
            )
            if headers[one].name != headers[other].name or second[0] <= first[1]:
                raise choice.ambiguity(
                    [headers[s] for s in markers], f"the markers in {path}", "--markers"
                )


def _losses(contents: _Contents, duration: float) -> Iterator[str]:
    reader = contents.reader
    if rest := contents.rest:
        yield f"The end of the recording, which the disk did not take, is from {rest.path}."
    if reader.is_cut:
        yield f"The file is cut off, as after a crash. The {duration:.1f} s before were salvaged."
    if reader.n_damaged:
        yield (
            f"Damaged parts of the file were skipped ({reader.n_damaged}), and {duration:.1f} s of "
            "signal salvaged. What is missing shows as gaps; markers there are lost."
        )
    if empty := [h.name for s, h in contents.headers.items() if s not in contents.filled]:
        yield f"Streams without samples: {_quoted(empty)}."


def _quoted(names: list[str]) -> str:
    return ", ".join(f'"{name}"' for name in names)
