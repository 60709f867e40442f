"""The tables and descriptions that a BIDS dataset keeps beside a recording."""

import json
import math
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rtmon.arrays import Floats
from rtmon.channels import Channels
from rtmon.channels.positions import read_positions
from rtmon.channels.sites import FEWEST_FOR_FIT, fiducials
from rtmon.errors import InputError
from rtmon.inputs.event_table import Events, read_events
from rtmon.inputs.source import Source
from rtmon.limits import MAX_TEXT_BYTES
from rtmon.storage.table_reader import key, open_table
from rtmon.storage.text import read_text

OFFSET_FIELD = "MarkerOffset"  # under "onset" in events.json: the seconds that export has added
MONITORED_FIELD = "Monitored"  # in eeg.json: somebody who watched the results may have ended it

_FILE = re.compile(r"(sub-[^_]+(?:_[a-z]+-[^_]+)*)_(?:eeg|electrodes)\.[a-z.]+", re.IGNORECASE)
_LEVELS = 4  # eeg, session, subject and dataset
# The axes of the systems whose origin is between the ears (BIDS, appendix Coordinate Systems).
_HEAD_FRAMES = {
    **dict.fromkeys(("captrak", "elektaneuromag", "chietiitab"), "RAS"),
    **dict.fromkeys(("eeglab", "eeglabhj", "ctf", "4dbti", "kityokogawa"), "ALS"),
}
_MRI_FRAMES = re.compile(r"(mni|icbm|ixi|fs|nihpd|oasis|unc|talairach|acpc|scanras).*")  # all RAS
_DIRECTIONS = dict(zip("RASLPI", [*np.eye(3), *-np.eye(3)], strict=True))
_METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001}
_HEAD_RADIUS_M = (0.05, 0.2)


def sidecar(file: Path, ending: str) -> Path | None:
    """The nearest and most specific "events.tsv", say, that applies to a recording or a table."""
    if not (named := _FILE.fullmatch(file.name)):
        return None
    entities = set(named[1].split("_"))
    # A recording names no space, so positions in any space apply to it.
    unnamed = () if "_space-" in file.name else ("space-",)
    for folder in file.absolute().parents[:_LEVELS]:
        fitting = [
            path
            for path in sorted(folder.glob(f"*{ending}"))
            if {e for e in path.name.split("_")[:-1] if not e.startswith(unnamed)} <= entities
            and (path.name != ending or _is_dataset(folder))
        ]
        if fitting:
            return max(fitting, key=lambda path: len(entities.intersection(path.name.split("_"))))
        if not (folder.name == "eeg" or folder.name.startswith(("ses-", "sub-"))):
            break
    return None


def with_sidecars(source: Source, recording: Path) -> Source:
    """`source` with the types and bad channels of channels.tsv, and electrodes.tsv's positions."""
    if electrodes := sidecar(recording, "electrodes.tsv"):
        points, notes = read_electrodes(electrodes)
        # The recording's own positions may have other axes, so the two are never mixed.
        if any(np.isfinite(xyz).all() for xyz in points.values()):
            source = replace(source, positions=points, notes=[*source.notes, *notes])
    if channels := sidecar(recording, "channels.tsv"):
        source = _with_channels(source, channels)
    if about := sidecar(recording, "eeg.json"):
        with suppress(InputError):  # nothing else is read from it, and rtmon's own is valid
            source = replace(source, monitored=read_json(about).get(MONITORED_FIELD) is True)
    return source


def sidecar_events(source: Source, recording: Path, marker_offset: float) -> Events | None:
    """The events of events.tsv, if it has any. `marker_offset` replaces one that export added."""
    table = sidecar(recording, "events.tsv")
    if not table or not (events := read_events(table, source.span, source.rate)).markers:
        return None
    about = sidecar(recording, "events.json") if marker_offset else None
    added = _section(read_json(about), "onset").get(OFFSET_FIELD) if about else None
    if not (added and isinstance(added, int | float) and math.isfinite(added)):
        return events
    markers = [replace(marker, timestamp=marker.timestamp - added) for marker in events.markers]
    note = f"The marker offset replaces the {added * 1000:g} ms that {table.name} includes."
    return replace(events, markers=markers, notes=[*events.notes, note])


def read_electrodes(path: Path) -> tuple[dict[str, Floats], list[str]]:
    """The points of a positions file by name, and notes on what was assumed.

    If a coordsystem.json applies, they include its landmarks and have its axes turned into RAS:
    x to the right, y to the nose and z up.
    """
    points = read_positions(path)
    if not (described := sidecar(path, "coordsystem.json")):
        return points, []
    about = read_json(described)
    system = key(str(about.get("EEGCoordinateSystem")))
    metres = _METRES.get(str(about.get("EEGCoordinateUnits")).lower())
    points = {name: xyz * (metres or 1) for name, xyz in points.items()}
    landmarks = _landmarks(about, system, metres)
    if (axes := _axes(system, about)) is None:
        n_anchors = len(landmarks) + Channels.from_labels(list(points)).positioned.sum()
        note = f"{described.name} names no axes, so x is taken to point right and y to the nose."
        return points | landmarks, [note] if n_anchors < 3 else []
    points = {name: xyz @ axes for name, xyz in (points | landmarks).items()}
    # Few electrodes do not show the head's centre, which is 4 cm above the line between the ears.
    radii = [radius for xyz in points.values() if (radius := math.hypot(*xyz)) > 0]
    is_head = radii and _HEAD_RADIUS_M[0] < np.median(radii) < _HEAD_RADIUS_M[1]
    if is_head and len(radii) < FEWEST_FOR_FIT and system in _HEAD_FRAMES and not landmarks:
        points |= {name: xyz for name, xyz in fiducials().items() if name not in points}
    return points, []


def read_json(path: Path) -> dict[str, Any]:
    """The fields of a JSON sidecar."""
    try:
        content = json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}. Correct it.") from None
    if not isinstance(content, dict):
        raise InputError(f"{path} needs named fields between braces. Correct it.")
    return content


def _section(about: dict[str, Any], name: str) -> dict[str, Any]:
    return section if isinstance(section := about.get(name), dict) else {}


def _axes(system: str, about: dict[str, Any]) -> Floats | None:
    """(3, 3): where x, y and z point in RAS. Another system may have letters such as "ALS"."""
    if system in _HEAD_FRAMES or _MRI_FRAMES.fullmatch(system):
        text = _HEAD_FRAMES.get(system, "RAS")
    else:
        text = f"{about.get('EEGCoordinateSystem')} {about.get('EEGCoordinateSystemDescription')}"
    words = set(re.findall(r"\b[RASLPI]{3}\b", text))
    candidates = [np.array([_DIRECTIONS[letter] for letter in word]) for word in words]
    found = [axes for axes in candidates if np.linalg.det(axes)]  # "LPA" has no third axis
    return found[0] if len(found) == 1 else None


def _landmarks(about: dict[str, Any], system: str, metres: float | None) -> dict[str, Floats]:
    """Nasion, lpa and rpa in the electrodes' unit, if all are given in the electrodes' system."""
    for kind in ("AnatomicalLandmark", "Fiducials"):
        if key(str(about.get(f"{kind}CoordinateSystem", system))) != system:
            continue
        given = {key(name)[:3]: xyz for name, xyz in _section(about, f"{kind}Coordinates").items()}
        own = _METRES.get(str(about.get(f"{kind}CoordinateUnits")).lower(), metres)
        with suppress(KeyError, TypeError, ValueError, OverflowError):
            points = np.array([given[name[:3]] for name in fiducials()], float).reshape(3, 3)
            return dict(zip(fiducials(), points * (own if own and metres else 1), strict=True))
    return {}


def _is_dataset(folder: Path) -> bool:
    return (folder / "dataset_description.json").is_file()


def _with_channels(source: Source, path: Path) -> Source:
    table = open_table(path, lambda keys: {"name", "type"} <= keys, MAX_TEXT_BYTES)
    if table is None:
        raise InputError(f"{path} needs a header with the columns name and type. Correct it.")
    rows = list(table.rows)
    folded = [name.casefold() for name in table.texts(rows, "name")]
    names = [label.strip().casefold() for label in source.labels]

    def by_channel(title: str) -> list[str]:
        values = dict(zip(folded, table.texts(rows, title), strict=True))
        return [values.get(name, "") for name in names]

    n_listed = len(set(folded).intersection(names))
    is_bad = [status.casefold() == "bad" for status in by_channel("status")]
    return replace(
        source,
        types=[new or old for new, old in zip(by_channel("type"), source.types, strict=True)],
        # A unit in the file itself goes with the file's own calibration, so it stands.
        units=[old or new for new, old in zip(by_channel("units"), source.units, strict=True)],
        bad_labels=[
            *source.bad_labels,
            *(n for n, b in zip(source.labels, is_bad, strict=True) if b),
        ],
        notes=[
            *source.notes,
            f"Types of {n_listed} of {len(names)} channels are from {path.name}.",
        ],
    )
