"""Tables of electrodes and dipoles in a volume's world coordinates, and electrodes on its scalp."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from rtmon.analysis.sources.fem.volume import Volume
from rtmon.analysis.sources.head.files import match_names
from rtmon.arrays import Floats
from rtmon.channels.positions import AXIS_COLUMNS, NAME_COLUMNS
from rtmon.channels.sites import known_sites
from rtmon.errors import InputError
from rtmon.limits import MAX_CHANNELS, MAX_TEXT_BYTES
from rtmon.report.wording import listing
from rtmon.storage.table_reader import Row, Table, bare_table, key, open_table

_FURTHEST_MM = 10.0  # from the scalp, which allows for the electrode's height and the hair
_FACES = 16
_ACROSS_MM = 60.0  # nearer sites may change order on a tilted head
_SLIPS: dict[str, float | Floats] = {
    "They fit as metres: multiply them by 1000.": 1000.0,
    "They fit as centimetres: multiply them by 10.": 10.0,
    "They fit as DICOM's LPS: change the signs of x and y.": np.array([-1.0, -1, 1]),
}


class Electrodes(NamedTuple):
    names: list[str]
    positions_mm: Floats  # (electrodes, 3) in world coordinates


def read_electrodes(path: Path) -> Electrodes:
    """The rows of a table of name, x, y and z, or of one of charm's eeg_positions."""
    table = _open(path, ["name", "x", "y", "z"], ["type", "x", "y", "z", "name"])
    column, kind = table.column(*NAME_COLUMNS), table.column("type")
    if column is None:
        raise InputError(f"{path} has no column of names. Give it the columns name, x, y and z.")
    rows = [row for row in table.rows if kind is None or key(row[1][kind]) != "fiducial"]
    positions = _positions(table, rows)
    if len(rows) > MAX_CHANNELS:
        raise InputError(
            f"{path} has {len(rows)} electrodes, and rtmon takes up to {MAX_CHANNELS}. "
            "Remove any points of the head's shape."
        )
    lines: dict[str, int] = {}
    for line, cells in rows:
        if not cells[column]:
            raise InputError(f"{path}, line {line}: the electrode has no name. Give it one.")
        if (first := lines.setdefault(cells[column].casefold(), line)) != line:
            raise InputError(
                f'{path}, line {line}: "{cells[column]}" is on line {first} too. Keep one of them.'
            )
    return Electrodes([cells[column] for _, cells in rows], positions)


def read_dipoles(path: Path) -> Floats:
    """(dipoles, 3) in mm, from a table of x, y and z."""
    table = _open(path, ["x", "y", "z"])
    positions = _positions(table, list(table.rows))
    # The origin often lies in the brain, where no other check would find them.
    if 0 < np.abs(positions).max() < 0.2:
        raise InputError(
            f"All dipoles of {path} lie within 0.2 mm of the origin, so they seem to be in metres. "
            "Multiply them by 1000."
        )
    return positions


def onto_surface(volume: Volume, positions_mm: Floats) -> Floats:
    """(points, 3) the nearest points of the head's surface."""
    # The one nearest face would be that of a voxel which juts out, some way to the side.
    _, nearest = KDTree(volume.surface_mm).query(positions_mm, _FACES)
    return np.asarray(volume.surface_mm[nearest].mean(axis=1))


def check_on_scalp(volume: Volume, electrodes: Electrodes) -> None:
    """Refuse electrodes that are far from the head's surface, and say what would make them fit."""
    surface = KDTree(volume.surface_mm)
    distances, _ = surface.query(electrodes.positions_mm)
    if distances.max() <= _FURTHEST_MM:
        return
    remedies = (
        remedy
        for remedy, factor in _SLIPS.items()
        if surface.query(factor * electrodes.positions_mm)[0].max() <= _FURTHEST_MM
    )
    far = [row for row in np.argsort(-distances) if distances[row] > _FURTHEST_MM]
    named = listing((f"{electrodes.names[row]} ({distances[row]:.0f} mm)" for row in far), 5)
    raise InputError(
        f"Electrodes must lie within {_FURTHEST_MM:g} mm of the scalp, and {len(far)} of "
        f"{len(distances)} do not: {named}. "
        + next(remedies, "Give them in the volume's world coordinates, in mm.")
    )


def check_sides(electrodes: Electrodes) -> None:
    """Refuse a mirrored or reversed cap with 10-05 names, which fits the scalp all the same."""
    sites = known_sites()
    found = match_names(electrodes.names, list(sites))
    if 2 * len(found) <= len(electrodes.names):  # BioSemi's A1 or C3 is no such site
        return
    names = list(found)
    usual = 1000 * np.array([sites[found[name]] for name in names])
    given = electrodes.positions_mm[[electrodes.names.index(name) for name in names]]
    for axis, (letter, side) in enumerate((("x", "to the left of"), ("y", "behind"))):
        lower, higher = np.nonzero(usual[:, None, axis] < usual[:, axis] - _ACROSS_MM)
        excess_mm = given[lower, axis] - given[higher, axis]
        if 2 * np.sum(excess_mm > _ACROSS_MM) > len(excess_mm):
            worst = excess_mm.argmax()
            raise InputError(
                f"{names[lower[worst]]} belongs {side} {names[higher[worst]]}, but its {letter} is "
                f"{excess_mm[worst]:.0f} mm larger, and most of the cap is reversed likewise. Give "
                "the electrodes in RAS, where x grows to the right and y to the front."
            )


def _open(path: Path, *bare_headers: list[str]) -> Table:
    def is_header(keys: set[str]) -> bool:
        return all(keys.intersection(titles) for titles in AXIS_COLUMNS)

    table = open_table(path, is_header, MAX_TEXT_BYTES)
    for header in bare_headers:
        table = table or bare_table(path, header, MAX_TEXT_BYTES)
    if table is None:
        raise InputError(
            f"{path} is not a table of positions. Give it the columns "
            f"{', '.join(bare_headers[0])}, in mm."
        )
    return table


def _positions(table: Table, rows: list[Row]) -> Floats:
    if not rows:
        raise InputError(f"{table.path} has no rows. Add one for each position.")
    columns = [table.column(*titles) or 0 for titles in AXIS_COLUMNS]
    for title in (table.header[column] for column in columns):
        if key(title)[1:] not in ("", "mm"):
            raise InputError(f'{table.path} has the column "{title}". Give the positions in mm.')
    positions = np.stack([table.numbers(rows, column) for column in columns], axis=1)
    for (line, _), position in zip(rows, positions, strict=True):
        if not (np.abs(position) < 1e9).all():
            raise InputError(
                f"{table.path}, line {line}: x, y and z must all be numbers, in mm. Correct the "
                "row, or remove it."
            )
    return positions
