"""Open a recording of any format."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from rtmon.arrays import Floats, Ints
from rtmon.channels import Channels
from rtmon.errors import InputError
from rtmon.events import Chunk, Command, Marker
from rtmon.inputs.bids import sidecar_events, with_sidecars
from rtmon.inputs.breaks import with_plain_gaps, without
from rtmon.inputs.event_table import Events, read_events
from rtmon.inputs.formats import XDF, find_file, format_of, read_source
from rtmon.inputs.layout import describe_channels
from rtmon.inputs.markers import collect_markers, read_codes
from rtmon.inputs.recording import Recording
from rtmon.inputs.source import FormatError, Source
from rtmon.inputs.units import find_scale, typical_size
from rtmon.limits import check_signal
from rtmon.paradigm.sections import Acquisition
from rtmon.report.wording import listing
from rtmon.storage.text import printable

_AS_DECLARED = Acquisition()
_N_PROBES = 5


def open_recording(path: str | PathLike[str], acquisition: Acquisition = _AS_DECLARED) -> Recording:
    """Open a file, or a folder that holds one recording. docs/files.md lists the formats."""
    found = find_file(Path(path))
    if format_of(found) is XDF:
        from rtmon.inputs.xdf import open_xdf

        recording = open_xdf(found, acquisition)
        table = acquisition.events
        return _with_events(recording, Path(table), acquisition) if table else recording
    with _reading(found), np.errstate(all="ignore"):
        return _assemble(found, with_sidecars(read_source(found), found), acquisition)


def _assemble(path: Path, source: Source, acquisition: Acquisition) -> Recording:
    check_signal(len(source.labels), source.rate)
    if not source.stretches:
        raise InputError(f"{path} has no samples. Check that this is the right file.")
    channels, layout_notes = describe_channels(
        source.labels, source.types, acquisition, source.positions
    )
    scale, unit_notes = find_scale(source.units, channels, _probe(source, channels), acquisition)
    events = read_codes(_events(path, source, channels, acquisition), acquisition)
    unbroken = without(events.breaks, source.stretches, source.rate)
    stretches = with_plain_gaps(unbroken, source.rate)
    eeg = channels.rows("eeg")
    bad = tuple(channels.names[row] for row in eeg if source.labels[row] in source.bad_labels)

    def chunks() -> Iterator[Chunk]:
        with _reading(path):
            for numbers, timestamps in source.blocks(np.arange(len(channels)), stretches):
                data = numbers * scale[:, None]
                step = len(timestamps) if source.epoch_span else round(source.rate)
                for i in range(0, len(timestamps), step):
                    yield Chunk(data[:, i : i + step], timestamps[i : i + step])

    notes = [*source.notes, *layout_notes, *unit_notes, *events.notes]
    if acquisition.eeg_stream:
        notes.append(f'The file has no streams, so --eeg "{acquisition.eeg_stream}" is not used.')
    if (wanted := acquisition.marker_stream) and channels.named(wanted) is None:
        notes.append(
            f'The file has no such channel or stream, so --markers "{wanted}" is not used.'
        )
    if bad:
        notes.append(f"Marked as bad in the recording: {listing(bad)}.")
    if len(unbroken) > 1 and source.epoch_span is None:
        notes.append(f"Breaks in the recording, which no epoch may span: {len(unbroken) - 1}.")
    return Recording(
        path=path,
        channels=channels,
        rate=source.rate,
        n_samples=sum(stretch.stop - stretch.start for stretch in stretches),
        markers=tuple(events.markers),
        read=lambda: _interleave(chunks(), events.markers),
        notes=tuple(notes),
        epoch_span=source.epoch_span,
        reaction_times=None if events.reaction_times is None else tuple(events.reaction_times),
        bad_channels=bad,
        monitored=source.monitored,
    )


def _probe(source: Source, channels: Channels) -> Floats:
    """A typical second: the first one is often flat, or an amplifier's start-up."""
    rows: Ints = np.arange(len(channels))
    seconds: list[Floats] = []
    for share in (np.arange(_N_PROBES) + 0.5) / _N_PROBES:
        place = share * len(source.stretches)
        first, last, _ = source.stretches[int(place)]
        length = min(round(source.rate), last - first)
        start = first + int(place % 1 * (last - first - length))
        seconds.append(source.fetch(rows, start, start + length))
    sizes = [typical_size(second[channels.rows("eeg")]) for second in seconds]
    live = [int(i) for i in np.argsort(sizes) if sizes[i]] or [0]
    return seconds[live[len(live) // 2]]


def _events(path: Path, source: Source, channels: Channels, acquisition: Acquisition) -> Events:
    if source.epoch_span is not None:
        if acquisition.events:
            raise InputError(f"{path} is already cut into epochs. Leave out --events.")
        return Events(source.markers, source.reaction_times, ())
    if acquisition.events:
        return read_events(Path(acquisition.events), source.span, source.rate)
    if events := sidecar_events(source, path, acquisition.marker_offset):
        return events
    markers, notes = collect_markers(source, channels, acquisition.marker_stream)
    return Events(markers, None, notes)


def _with_events(recording: Recording, table: Path, acquisition: Acquisition) -> Recording:
    """An XDF recording with the markers of a table in place of its own."""

    def rest() -> Iterator[Chunk | Command]:
        return (item for item in recording.read() if isinstance(item, Chunk | Command))

    chunks = (item for item in rest() if isinstance(item, Chunk))
    times = [time for chunk in chunks for time in chunk.timestamps[[0, -1]].tolist()] or [0.0]
    events = read_codes(read_events(table, (times[0], times[-1]), recording.rate), acquisition)
    return replace(
        recording,
        markers=tuple(events.markers),
        read=lambda: _interleave(rest(), events.markers),
        notes=(*recording.notes, *events.notes),
        reaction_times=None if events.reaction_times is None else tuple(events.reaction_times),
    )


def _interleave(
    items: Iterable[Chunk | Command], markers: Sequence[Marker]
) -> Iterator[Chunk | Marker]:
    waiting = list(reversed(markers))
    for item in items:
        while isinstance(item, Chunk) and waiting and waiting[-1].timestamp <= item.timestamps[-1]:
            yield waiting.pop()
        yield item
    yield from reversed(waiting)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (InputError, ImportError):
        raise
    except Exception as error:  # libraries fail in every way on damaged files
        known = format_of(path)
        raise InputError(
            f"{path} cannot be read{f' as {known.name}' if known else ''}: {_reason(error)}. Check "
            "that it is whole and has the files that belong with it, or export it again."
        ) from error


def _reason(error: Exception) -> str:
    """A library's own words speak of its code and its options, so they are not passed on."""
    if isinstance(error, OSError) and error.filename:
        return f"{error.strerror}: {Path(error.filename).name}"
    if isinstance(error, FormatError | FileNotFoundError):
        return printable(str(error))[:300].rstrip(".")
    return "it is damaged, or is of a variant that rtmon does not know"
