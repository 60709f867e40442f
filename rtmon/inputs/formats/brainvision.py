"""BrainVision. MNE refuses vectorized text and repeated labels, and cannot skip columns."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path, PureWindowsPath

import numpy as np

from rtmon.arrays import Floats
from rtmon.channels.positions import from_angles
from rtmon.inputs.formats.stored import (
    calibrated,
    file_bytes,
    header_lines,
    header_number,
    multiplexed,
    place_events,
    text_samples,
    vectorized,
    whole_or_cut,
)
from rtmon.inputs.source import Fetch, FormatError, Source, as_epochs
from rtmon.inputs.units import microvolts_per
from rtmon.limits import check_signal

_DTYPES = {"INT_16": "i2", "UINT_16": "u2", "INT_32": "i4", "IEEE_FLOAT_32": "f4"}
_TIME_ZERO = "Time 0/"
_HEAD_RADIUS_MM = 95.0


class _Sections:
    """A header or marker file. configparser would refuse the free text under [Comment]."""

    def __init__(self, path: Path) -> None:
        self.entries: dict[str, list[tuple[str, str]]] = defaultdict(list)
        section = ""
        for line in header_lines(path):
            if line.startswith("["):
                section = line[1:].partition("]")[0].lower()
            elif "=" in line and not line.startswith(";"):
                name, _, value = line.partition("=")
                self.entries[section].append((name.strip().lower(), value.strip()))

    def text(self, name: str, section: str = "common infos") -> str:
        return next((value for key, value in self.entries[section] if key == name.lower()), "")

    def count(self, name: str, section: str = "common infos") -> int:
        return max(int(header_number(self.text(name, section) or "0", name)), 0)


def read_brainvision(path: Path) -> Source:
    header = _Sections(path)
    if (domain := header.text("DataType").upper()) not in ("", "TIMEDOMAIN"):
        raise FormatError(f"it holds {domain} data, and not a signal")
    interval_us = header_number(header.text("SamplingInterval"), "SamplingInterval")
    n_channels, rate = header.count("NumberOfChannels"), 1e6 / interval_us if interval_us else 0.0
    check_signal(n_channels, rate)
    labels, gains, units = zip(*(_channel(header, i + 1) for i in range(n_channels)), strict=True)

    data, notes = _named_file(path, header.text("DataFile"), (".eeg", ".dat", ".seg"))
    if data is None:
        raise FormatError(f"its data file, {header.text('DataFile') or 'DataFile'}, is missing")
    # An .ahdr file has one more channel than its header says.
    stored = [*labels, ""] if path.suffix.lower() == ".ahdr" else labels
    fetch, held = _samples(header, data, stored)
    _, cut = whole_or_cut(held, header.count("DataPoints"), rate)
    marks, renamed = _named_file(path, header.text("MarkerFile"), (".vmrk", ".amrk"))
    stretches, markers, outside = place_events(_events(marks) if marks else (), held, rate)

    points = [_position(header.text(f"Ch{i + 1}", "coordinates")) for i in range(n_channels)]
    placed = {name: xyz for name, xyz in zip(labels, points, strict=True) if xyz.any()}
    # Among channels with coordinates, one at the origin is not on the head.
    types = [
        "" if unit and (xyz.any() or not placed) else "misc"
        for unit, xyz in zip(units, points, strict=True)
    ]
    source = Source(labels, types, units, rate, calibrated(fetch, gains), stretches, markers)
    positions = {name: xyz for name, xyz in placed.items() if np.isfinite(xyz).all()}
    source = replace(source, positions=positions, notes=[*notes, *renamed, *cut, *outside])
    return _as_segments(source)


def _fields(entry: str, count: int) -> list[str]:
    found = [field.replace(r"\1", ",") for field in entry.split(",")]
    return (found + [""] * count)[:count]


def _channel(header: _Sections, number: int) -> tuple[str, float, str]:
    """The label, the gain and the unit, which is µV for every voltage."""
    entry = header.text(f"Ch{number}", "channel infos")
    if not entry and header.entries["channel infos"]:
        raise FormatError(f"its header has no entry for channel {number}")
    label, _, resolution, unit = (field.strip() for field in _fields(entry, 4))
    if unit.isdigit():
        raise FormatError(f"the resolution of channel {number} has a decimal comma")
    size = microvolts_per(unit or "µV")
    gain = header_number(resolution or "1", f"the resolution of channel {number}")
    return label, gain * (size or 1), "µV" if size else ""


def _position(entry: str) -> Floats:
    """In metres, from a radius in mm (1 for any head), and theta and phi in degrees."""
    if not entry:
        return np.full(3, np.nan)
    radius, *angles = (header_number(field.strip(), "Coordinates") for field in _fields(entry, 3))
    return from_angles(np.array(angles)) * (_HEAD_RADIUS_MM if radius == 1 else radius) / 1000


def _named_file(header: Path, name: str, suffixes: Sequence[str]) -> tuple[Path | None, list[str]]:
    """The file that the header names, or if the files were renamed, the one named like it."""
    if not name:
        return None, []
    name = name.replace("$b", header.stem)
    for named in (header.parent / name, header.parent / PureWindowsPath(name).name):
        if named.is_file():
            return named, []
    beside = (header.with_suffix(suffix) for suffix in suffixes)
    found = next((path for path in beside if path.is_file()), None)
    outcome = f"{found.name} is read" if found else "there are no markers"
    return found, [f"The header names {name}, which is not found: {outcome}."]


def _samples(header: _Sections, path: Path, labels: Sequence[str]) -> tuple[Fetch, int]:
    orientation = header.text("DataOrientation").upper()
    if orientation not in ("MULTIPLEXED", "VECTORIZED"):
        raise FormatError(f'its DataOrientation is "{orientation}", not MULTIPLEXED or VECTORIZED')
    by_channel, promised = orientation == "VECTORIZED", header.count("DataPoints")
    if header.text("DataFormat").upper() != "BINARY":
        skipped = (header.count(name, "ascii infos") for name in ("SkipLines", "SkipColumns"))
        return text_samples(path, labels, promised, by_channel, *skipped)
    stored_as = header.text("BinaryFormat", "binary infos").upper()
    if stored_as not in _DTYPES:
        raise FormatError(f'its BinaryFormat is "{stored_as}", not {" or ".join(_DTYPES)}')
    if any(header.count(name, "binary infos") for name in ("ChannelOffset", "SegmentHeaderSize")):
        raise FormatError("it has other data among its samples")
    # The order of bytes can be set for whole numbers only.
    is_big = header.text("UseBigEndianOrder", "binary infos").upper() == "YES"
    dtype = np.dtype((">" if is_big and "INT" in stored_as else "<") + _DTYPES[stored_as])
    start, trailer = (header.count(name, "binary infos") for name in ("DataOffset", "TrailerSize"))
    held = (path.stat().st_size - start - trailer) // (dtype.itemsize * len(labels))
    if by_channel:
        return vectorized(file_bytes(path, start), dtype, held, promised), held
    return multiplexed(file_bytes(path, start), dtype, len(labels)), held


def _events(path: Path) -> Iterator[tuple[str, int, int]]:
    for order, (name, entry) in enumerate(_Sections(path).entries["marker infos"]):
        kind, description, position, length = _fields(entry, 4)
        if not position.strip().lstrip("-").isdecimal():
            raise FormatError(f'"{name}" in {path.name} has no position')
        if order or kind != "New Segment":  # the first one only gives the date
            yield (
                f"{kind}/{description}",
                int(position) - 1,
                int(length) if length.isdecimal() else 0,
            )


def _as_segments(source: Source) -> Source:
    """The source as epochs if Analyzer has segmented it, and otherwise unchanged."""
    zeros = [marker for marker in source.markers if marker.code.startswith(_TIME_ZERO)]
    lengths = {stretch.stop - stretch.start for stretch in source.stretches}
    if len(zeros) != len(source.stretches) or len(lengths) != 1:
        return source
    at: dict[int, str] = {}
    for marker in source.markers:
        if not marker.code.startswith(_TIME_ZERO):
            at.setdefault(round(marker.timestamp * source.rate), marker.code)
    codes = [at.get(round(zero.timestamp * source.rate), "Time 0") for zero in zeros]
    tmin = -round(zeros[0].timestamp * source.rate) / source.rate
    return as_epochs(source, codes, [s.start for s in source.stretches], lengths.pop(), tmin)
