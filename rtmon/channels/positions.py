"""Electrode positions from a file, in any unit and axes, brought onto the template head."""

import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from rtmon.arrays import Floats
from rtmon.channels.labels import tidy
from rtmon.channels.sites import Points, align, fiducials
from rtmon.errors import InputError
from rtmon.limits import MAX_CHANNELS, MAX_TEXT_BYTES
from rtmon.storage.table_reader import Table, bare_table, key, open_table
from rtmon.storage.text import read_text

NAME_COLUMNS = ("name", "label", "labels", "channel", "electrode", "site", "chname", "channelname")
AXIS_COLUMNS = [[axis + unit for unit in ("", "m", "cm", "mm")] for axis in "xyz"]
_FIDUCIALS = {
    "nasion": r"nasion|nas|nz|fidnz",
    "lpa": r"lpa|fidt9",
    "rpa": r"rpa|fidt10",
}
_READ_BY_MNE = (".loc", ".locs", ".eloc", ".elc", ".elp", ".csd", ".bvef", ".bvct")
_WORST_FIT_M = 0.035


def read_positions(path: Path) -> dict[str, Floats]:
    """The points of a positions file by name, in the file's own coordinates."""
    if path.suffix.lower() in _READ_BY_MNE:
        return _read_with_mne(path)
    table = (
        open_table(path, _is_header, MAX_TEXT_BYTES)
        or bare_table(path, ["name", "x", "y", "z"], MAX_TEXT_BYTES)
        or bare_table(path, ["number", "x", "y", "z", "name"], MAX_TEXT_BYTES)
    )
    if table is None:
        raise InputError(
            f"{path} is not a table of positions. It needs the columns name, x, y and z, or name, "
            f"theta and phi; or give a file of type {', '.join(_READ_BY_MNE)}."
        )
    return _read_table(table)


def from_angles(degrees: Floats) -> Floats:
    """(..., 3) unit vectors for (2, ...) of theta and phi, as BESA and the cap makers give them.

    Theta counts from the vertex, and phi from the right ear.
    """
    theta, phi = np.radians(degrees)
    return np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], -1)


def electrode_names(points: Points) -> list[str]:
    """The tidy names of the points that are not landmarks, in their order."""
    landmark = "|".join(_FIDUCIALS.values())
    return tidy([name for name in points if not re.fullmatch(landmark, key(name))])


def fit_positions(points: Points, names: Sequence[str], known: Floats) -> Floats:
    """(channels, 3) on the template head for the tidy `names`, with NaN where `points` has none.

    Fiducials, and the channels whose positions are `known` already, fix the axes and the unit.
    """
    usable = {name: xyz for name, xyz in points.items() if abs(xyz).max() < 1e6 and xyz.any()}
    by_name = dict(zip(map(str.casefold, tidy(list(usable))), usable.values(), strict=True))
    given = np.array([by_name.get(name.casefold(), np.full(3, np.nan)) for name in names])
    present = np.isfinite(given).all(axis=1)
    if not present.any():
        return given
    pairs = [(given[row], known[row]) for row in np.flatnonzero(present & np.isfinite(known[:, 0]))]
    n_named = len(pairs)
    for fiducial, spelling in _FIDUCIALS.items():
        found = [xyz for name, xyz in usable.items() if re.fullmatch(spelling, key(name))]
        # Makers mean different points by the same fiducial, so enough named sites are better.
        if found and n_named < 8:
            pairs.append((found[0], fiducials()[fiducial]))
    anchors, sites = np.array(pairs).reshape(-1, 2, 3).transpose(1, 0, 2)
    with np.errstate(invalid="ignore", divide="ignore"):
        given[present] = align(given[present], anchors, sites)
    return given


def misfit(fitted: Floats, known: Floats) -> bool:
    """Whether fitted positions are far from where their names say that they are."""
    distances = np.linalg.norm(fitted - known, axis=1)
    return bool(np.isfinite(distances).any() and np.nanmedian(distances) > _WORST_FIT_M)


def _is_header(keys: set[str]) -> bool:
    cartesian = all(keys.intersection(axis) for axis in AXIS_COLUMNS)
    return bool(keys.intersection(NAME_COLUMNS)) and (cartesian or {"theta", "phi"} <= keys)


def _read_table(table: Table) -> dict[str, Floats]:
    rows = list(table.rows)
    if len(rows) > 10 * MAX_CHANNELS:
        raise InputError(
            f"{table.path} has {len(rows)} points, over the limit of {10 * MAX_CHANNELS}. "
            "Keep the electrodes and fiducials only."
        )
    axes = [column for axis in AXIS_COLUMNS if (column := table.column(*axis)) is not None]
    if len(axes) == 3:
        points = np.stack([table.numbers(rows, column) for column in axes], axis=1)
    else:
        angles = [table.numbers(rows, table.column(name) or 0) for name in ("theta", "phi")]
        points = from_angles(np.where(np.isfinite(angles), angles, np.nan))
    name_column = table.column(*NAME_COLUMNS) or 0
    found: dict[str, Floats] = {}
    for (line, cells), point in zip(rows, points, strict=True):
        name = cells[name_column]
        if key(name) in ("", "headshape"):
            continue
        if name in found and (abs(found[name] - point) > 0).any():
            raise InputError(
                f'{table.path}, line {line}: "{name}" has a second position. Keep one of them.'
            )
        found[name] = point
    return found


def _read_with_mne(path: Path) -> dict[str, Floats]:
    import mne

    # MNE reads UTF-8 alone, so it gets a clean copy.
    text = re.sub(r"^<\?xml.*?\?>", "", read_text(path))
    suffix = path.suffix.lower()
    read = mne.channels.read_dig_captrak if suffix == ".bvct" else mne.channels.read_custom_montage
    with TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        copy = Path(folder, f"positions{suffix}")
        copy.write_text(text, encoding="utf-8")
        try:
            found = read(copy).get_positions()
        except Exception as error:  # MNE's parsers fail in many ways on a damaged file
            raise InputError(
                f"{path} cannot be read as a {suffix} file of positions: {error}. Export it again, "
                "or give a table with the columns name, x, y and z."
            ) from None
    landmarks = {name: found[name] for name in _FIDUCIALS if found[name] is not None}
    return {str(name): np.asarray(xyz) for name, xyz in (found["ch_pos"] | landmarks).items()}
