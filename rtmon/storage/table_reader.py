"""Tables of text, as programs and spreadsheets of any country save them."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path
from typing import TypeAlias

import numpy as np

from rtmon.arrays import Floats
from rtmon.errors import InputError
from rtmon.storage.text import read_lines

Row: TypeAlias = tuple[int, list[str]]  # the line's number, and a cell for each column

MISSING = frozenset({"", "n/a", "na", "nan", "#n/a", "none", "null"})
_DELIMITERS = "\t;,| "
_MOST_TITLE_LINES = 50
_GROUPED = re.compile(r"[+-]?[0-9]{1,3}([.,'’ ])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)([.,])[0-9]+)?")
_CLOCK = re.compile(
    r"(?:[\d./-]{6,10}[ T])?(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?) ?(?:Z|[+-][\d:]{2,5})?"
)
_TYPESET = str.maketrans("−–\u00a0\u202f", "--  ")


@dataclass
class Table:
    """A header and the rows under it, which can be iterated once."""

    path: Path
    header: list[str]
    rows: Iterator[Row]
    _decimal_marks: dict[int, str] = field(default_factory=dict)  # by column

    def column(self, *names: str) -> int | None:
        """The place of the first of these columns that the table has; see `key`."""
        keys = [key(title) for title in self.header]
        return next((keys.index(name) for name in names if name in keys), None)

    def texts(self, rows: Sequence[Row], *names: str) -> list[str]:
        """That `column` of `rows`, with "" for a missing value, or for all if there is none."""
        column = self.column(*names)
        found = ["" if column is None else row[column] for _, row in rows]
        return ["" if cell.casefold() in MISSING else cell for cell in found]

    def numbers(self, rows: Sequence[Row], column: int) -> Floats:
        """A column of `rows` as numbers, with NaN for missing values."""
        cells = [row[column] for _, row in rows]
        if self._decimal_marks.get(column) != ",":
            with suppress(ValueError):
                values = np.array(cells, dtype=float)
                if any("." in cell for cell in cells):
                    self._decimal_marks[column] = "."
                return values
        return np.array([self._number(row[column], line, column) for line, row in rows], float)

    def refuse_thousands(self, rows: Sequence[Row], column: int) -> None:
        """For a column of large whole numbers, where "2.500" is as likely 2500 as 2.5."""
        marked = [(line, row[column]) for line, row in rows if re.search("[.,]", row[column])]
        if marked and all(re.fullmatch(r"[1-9]\d{0,2}([.,]\d{3})+", cell) for _, cell in marked):
            line, cell = marked[0]
            raise InputError(
                f'{self.path}, line {line}: "{cell}" under "{self.header[column]}" can be read in '
                "two ways. Write the numbers without a thousands separator."
            )

    def _number(self, cell: str, line: int, column: int) -> float:
        if cell.casefold() in MISSING:
            return np.nan
        where = f'{self.path}, line {line}: "{cell[:40]}" under "{self.header[column]}"'
        text = cell.translate(_TYPESET)
        grouped = _GROUPED.fullmatch(text)
        if grouped and (grouped[2] or grouped[1] not in ".," or text.count(grouped[1]) > 1):
            text = text.replace(grouped[1], "")
        mark = next((mark for mark in ",." if mark in text), None)
        try:
            value = float(text.replace(",", "."))
        except ValueError:
            raise InputError(f"{where} is not a number. Correct it, or write n/a.") from None
        if mark and (usual := self._decimal_marks.setdefault(column, mark)) != mark:
            raise InputError(
                f'{where} has "{mark}" where earlier numbers have "{usual}". '
                "Write every number with one kind of decimal mark and no thousands separator."
            )
        return value


def open_table(
    path: Path, is_header: Callable[[set[str]], bool], limit: int | None = None
) -> Table | None:
    """The table under the first line whose keys satisfy `is_header`; None if no line's do.

    Titles above that line, blank rows, comments and repeats of the header are passed over.
    """
    lines = read_lines(path, limit)
    top = list(islice(lines, 2 * _MOST_TITLE_LINES))
    found = list(_headers(path, top[:_MOST_TITLE_LINES], is_header))
    # A title may hold the same words as a header, but the row under it does not fit it.
    fitting = (h for h in found if _fits(path, top[h[0] :], h[1], len(h[2])))
    others = (h for h in found if h[1] != " " or not top[h[0] - 1].startswith(("#", "%")))
    for number, delimiter, header in chain(fitting, others):
        rows = _split(path, chain(top[number:], lines), delimiter, number)
        return Table(path, header, _fitted(path, rows, header))
    return None


def _headers(
    path: Path, lines: list[str], is_header: Callable[[set[str]], bool]
) -> Iterator[tuple[int, str, list[str]]]:
    """The number, delimiter and cells of each line that could be the header."""
    for number, line in enumerate(lines, start=1):
        for delimiter in _DELIMITERS:
            _, header = next(_split(path, [line.lstrip("#%")], delimiter, 0), (0, []))
            if is_header(set(map(key, header))):
                while not header[-1]:
                    header.pop()
                yield number, delimiter, header
                break


def _fits(path: Path, below: list[str], delimiter: str, width: int) -> bool:
    """Whether the first row of `below`, if there is one, has the cells for `width` columns."""
    _, cells = next(_split(path, below, delimiter, 0), (0, [""] * width))
    # Any sentence can be split at its spaces. Elsewhere, a row may leave out its last cells.
    return len(cells) >= (width if delimiter == " " else 1) and not any(cells[width:])


def bare_table(path: Path, header: list[str], limit: int) -> Table | None:
    """A file without a header, under `header`; None if its first row has another width."""
    lines = list(read_lines(path, limit))
    for delimiter in _DELIMITERS:
        _, first = next(_split(path, lines, delimiter, 0), (0, []))
        if len(first) == len(header):
            return Table(path, header, _fitted(path, _split(path, lines, delimiter, 0), header))
    return None


def key(title: str) -> str:
    """A column's title in lower case, with only its letters and digits: "Onset (s)" → "onsets"."""
    return re.sub(r"[\W_]", "", title.casefold())


def clock_seconds(cell: str) -> float | None:
    """The seconds since midnight in "12:00:01.004", which may follow a date. Otherwise None."""
    if not (found := _CLOCK.fullmatch(cell)):
        return None
    return 3600 * int(found[1]) + 60 * int(found[2]) + float(found[3].replace(",", "."))


def _split(path: Path, lines: Iterable[str], delimiter: str, skipped: int) -> Iterator[Row]:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    last = 0
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            # An open quote would swallow the rows below it.
            if any(delimiter in cell and "\n" in cell for cell in row):
                raise csv.Error("a quotation mark is not closed")
            last = reader.line_num
            if any(cells) and not cells[0].startswith(("# ", "%", "//")):
                yield skipped + last, cells
    except csv.Error as error:
        if skipped or last:
            raise InputError(f"{path}, line {skipped + last + 1}: {error}. Correct it.") from None


def _fitted(path: Path, rows: Iterator[Row], header: list[str]) -> Iterator[Row]:
    width = len(header)
    for line, cells in rows:
        if any(cells[width:]):
            raise InputError(
                f"{path}, line {line}: {len(cells)} values under {width} columns. If numbers have "
                "decimal commas, separate the columns with semicolons or tabs."
            )
        if cells[:width] != header:
            yield line, cells[:width] + [""] * (width - len(cells))
