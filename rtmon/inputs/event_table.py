"""Markers from a table of events, such as BIDS's events.tsv."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rtmon.arrays import Floats
from rtmon.errors import InputError
from rtmon.events import Marker
from rtmon.inputs.breaks import Break, is_break, sort_annotations
from rtmon.limits import MAX_TEXT_BYTES
from rtmon.paradigm.codes import canonical
from rtmon.storage.table_reader import Row, Table, bare_table, key, open_table
from rtmon.storage.table_writer import inert

_SECONDS = ("onset", "onsets", "onsetsec", "time", "times", "timesec", "seconds")
_MILLISECONDS = ("onsetms", "timems", "latencyms")
_TIMESTAMPS = ("timestamp", "timestamps")
_TIMES = (*_SECONDS, *_MILLISECONDS, *_TIMESTAMPS, "sample", "samples")
_NAMES = ("trialtype", "condition", "type", "eventtype", "event", "label", "description", "name")
_VALUES = ("value", "code", "marker", "trigger", "eventcode", "eventid")
_REACTION_TIME = re.compile(r"(?:rt|reactiontime|responsetime)(s|sec|ms)?")
_LONGEST_REACTION_S = 20


@dataclass(frozen=True)
class Events:
    """Markers in order of time, and if the table has them, their reaction times in seconds."""

    markers: Sequence[Marker]
    reaction_times: Sequence[float | None] | None
    notes: Sequence[str]
    breaks: Sequence[Break] = ()


def read_events(path: Path, span: tuple[float, float], rate: float) -> Events:
    """The events of a recording whose first and last timestamps are `span`."""
    table = open_table(path, _is_header, MAX_TEXT_BYTES) or _without_header(path)
    rows = list(table.rows)
    times = _times(table, rows, span[0], rate)
    codes = _codes(table, rows)
    kept = [i for i in np.argsort(times, kind="stable") if np.isfinite(times[i]) and codes[i]]
    outside = np.count_nonzero((times[kept] < span[0] - 1) | (times[kept] > span[1] + 1))
    if outside > len(kept) / 2:
        raise InputError(
            f"{outside} of the {len(kept)} events in {path} lie outside the recording, which lasts "
            f"{span[1] - span[0]:.1f} s. Give onset in seconds from the first sample, or name the "
            "column onset_ms or sample."
        )
    notes = [f"Markers are from {path.name}."]
    if len(kept) < len(rows):
        notes.append(f"Rows of {path.name} without a time or a code: {len(rows) - len(kept)}.")
    breaks = _breaks(table, [(rows[i], codes[i], times[i]) for i in kept if is_break(codes[i])])
    kept = [i for i in kept if not is_break(codes[i])]
    reactions = reaction_times(
        {
            title: table.numbers(rows, column)[kept].tolist()
            for column, title in enumerate(table.header)
            if _REACTION_TIME.fullmatch(key(title))
        }
    )
    return Events([Marker(codes[i], float(times[i])) for i in kept], reactions, notes, breaks)


def reaction_times(columns: Mapping[str, Sequence[object]]) -> list[float | None] | None:
    """In seconds, from the first column with a title like rt_ms or response_time, if any has."""
    for title, cells in columns.items():
        if found := _REACTION_TIME.fullmatch(key(title)):
            values = [v if isinstance(v, int | float) and 0 < v < math.inf else None for v in cells]
            if given := [value for value in values if value]:
                in_ms = found[1] == "ms" if found[1] else np.median(given) > _LONGEST_REACTION_S
                return [value and value / (1000 if in_ms else 1) for value in values]
    return None


def _breaks(table: Table, found: Sequence[tuple[Row, str, float]]) -> list[Break]:
    column = table.column("duration")
    return sort_annotations(
        (code, time, 0.0 if column is None else table.numbers([row], column)[0])
        for row, code, time in found
    )[1]


def _is_header(keys: set[str]) -> bool:
    return bool(keys.intersection(_TIMES))


def _without_header(path: Path) -> Table:
    table = bare_table(path, ["onset", "value"], MAX_TEXT_BYTES)
    if table is None:
        raise InputError(
            f"{path} is not a table of events. It needs a header with the columns onset (seconds "
            "from the first sample; or onset_ms, or sample) and trial_type or value."
        )
    return table


def _times(table: Table, rows: list[Row], first: float, rate: float) -> Floats:
    column = table.column(*_TIMES) or 0
    title, numbers = key(table.header[column]), table.numbers(rows, column)
    if title in _TIMESTAMPS:
        return numbers
    if title in _SECONDS:
        return first + numbers
    table.refuse_thousands(rows, column)
    return first + numbers / (1000 if title in _MILLISECONDS else rate)


def _codes(table: Table, rows: list[Row]) -> list[str]:
    if table.column(*_NAMES, *_VALUES) is None:
        raise InputError(
            f"{table.path} has no column of codes among {', '.join(table.header)}. "
            "Name it trial_type or value."
        )
    names, values = table.texts(rows, *_NAMES), table.texts(rows, *_VALUES)
    values = [re.sub(r"^([+-]?[0-9]+)[.,]0*$", r"\1", value) for value in values]
    # rtmon's own tables put an apostrophe before what a spreadsheet would take for a formula.
    names = [name[1:] if inert(name[1:]) == name else name for name in names]
    return [_code(name, value) for name, value in zip(names, values, strict=True)]


def _code(name: str, value: str) -> str:
    """Both, as in "target/11", so that either serves as a code, unless the name is a number."""
    # mne-bids numbers the names in their order: "Stimulus/S  4" may have the value 2.
    is_numbered = re.fullmatch(r"r?[+-]?[0-9]+", canonical(name.rpartition("/")[2]))
    if not name or not value or is_numbered or canonical(name) == canonical(value):
        return name or value
    return f"{name}/{value}"
