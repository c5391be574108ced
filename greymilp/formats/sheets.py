"""A CSV file as people and spreadsheets save it: its header, its rows and their numbers."""

from __future__ import annotations

import contextlib
import csv
import io
import re
import reprlib
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from greymilp.arrays import Floats
from greymilp.errors import FormatError, LimitError
from greymilp.formats.decoding import read_text
from greymilp.limits import MAX_TABLE_CELLS, MAX_TABLE_ROWS
from greymilp.modeling.checks import finite
from greymilp.notices import warn

SEPARATORS = "\t,;| "  # a single column takes the first, which splits no number
TITLE_ROWS = 50
# A number, by its decimal mark. The other mark, a space or an apostrophe may group thousands.
_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?(?=\{mark}?\d)(\d*|[1-9]\d{{0,2}}([{other} '’])\d{{3}}(\2\d{{3}})*)"
        rf"(\{mark}\d*)?([eE][+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_CURRENCY, _NEGATIVE = re.compile(r" ?[$€£¥] ?"), re.compile(r"^\((.*)\)$|^(.+)-$")


def check_size(rows: int, columns: int) -> None:
    if rows > MAX_TABLE_ROWS or rows * columns > MAX_TABLE_CELLS:
        raise LimitError(
            f"A table of {rows:,} rows and {columns:,} columns is too large: the limits are "
            f"{MAX_TABLE_ROWS:,} rows and {MAX_TABLE_CELLS:,} cells. Use a sample of its rows."
        )


def folded(name: str) -> str:
    """Return a name without what differs between two spellings of it: case, spaces and _."""
    return re.sub(r"[\s_\u200b\ufeff]", "", unicodedata.normalize("NFKC", name)).casefold()


def places_of(names: Sequence[str], header: Sequence[str]) -> list[int | None]:
    """Return each name's place in the header. One that is spelt exactly comes first."""
    exact: dict[str, list[int]] = {}
    loose: dict[str, list[int]] = {}
    own, places = set(names), []
    for place, cell in enumerate(header):
        spellings, key = (exact, cell) if cell in own else (loose, folded(cell))
        spellings.setdefault(key, []).append(place)
    for name in names:
        found = exact.get(name) or loose.pop(folded(name), [])
        if len(found) > 1:
            raise FormatError(f"{name!r} stands {len(found)} times in the table. Keep one.")
        places.append(found[0] if found else None)
    return places


@dataclass(frozen=True)
class Sheet:
    header: list[str]
    rows: list[list[str]]  # none is empty, and each is as long as the header
    lines: list[int]  # each row's number in the file
    separator: str

    @classmethod
    def read(cls, path: Path, names: Iterable[str]) -> Sheet:
        """The header is the row that holds most of `names`. That also tells the separator."""
        text, wanted = read_text(path, is_table=True), set(map(folded, names))

        def merit(start: tuple[str, int, list[str]]) -> tuple[int, bool, int, int]:
            separator, line, cells = start
            matches = len(wanted.intersection(map(folded, cells)))
            return matches, separator != " ", len(cells), -line  # a title may hold a name too

        starts = []
        for separator in SEPARATORS:
            with contextlib.suppress(FormatError):  # a wide row is one huge cell to most of them
                starts += [(separator, *row) for row in islice(_rows(text, separator), TITLE_ROWS)]
        if not starts:
            raise FormatError("The table has no header. Check that it is CSV, and saved in full.")
        separator, first, header = max(starts, key=merit)
        check_size(text.count("\n", 0, len(text.rstrip())) + 1 - first, len(header))
        _check_quotes(text, separator, [k for k, c in enumerate(header) if folded(c) in wanted])
        rows, lines = [], []
        for line, cells in _rows(text, separator):
            if line > first and cells != header:
                if len(cells) > len(header):
                    raise FormatError(
                        f"Row {line} has {len(cells)} cells, but the header in row {first} has "
                        f"{len(header)}. Name every column, and put quotes around a cell that "
                        f"holds {separator!r}."
                    )
                rows.append(cells + [""] * (len(header) - len(cells)))
                lines.append(line)
        return cls(header, rows, lines, separator)

    def numbers(self, columns: Sequence[int]) -> Floats:
        """Return these columns. Cells such as 0,5 tell the decimal mark for those such as 1,234."""
        cells = [[_plain(row[column]) for row in self.rows] for column in columns]
        marks = [self._mark(column, own) for column, own in zip(columns, cells, strict=True)]
        shared = set(marks) - {""}
        values = np.empty((len(self.rows), len(columns)))
        for k, (column, own) in enumerate(zip(columns, cells, strict=True)):
            mark = marks[k] or (min(shared) if len(shared) == 1 else self._default(column, own))
            digits = str.maketrans(mark, ".", "".join(set(".,") - {mark}) + " '’")
            values[:, k] = [float(cell.translate(digits)) for cell in own]
        return checked(values, lambda row, k: self._place(row, columns[k]))

    def _place(self, row: int, column: int) -> str:
        return f"Row {self.lines[row]}, column {self.header[column]!r}"

    def _mark(self, column: int, cells: list[str]) -> str:
        """Return the decimal mark that a column shows, if any."""
        shown: dict[str, int] = {}
        for row, cell in enumerate(cells):
            marks = [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(cell)]
            if not marks:
                raise no_number(self._place(row, column), self.rows[row][column])
            if len(marks) == 1:
                shown.setdefault(marks[0], row)
        if len(shown) > 1:
            first, second = shown.values()
            raise FormatError(
                f"{self._place(second, column)} holds {cells[second]!r}, but row "
                f"{self.lines[first]} holds {cells[first]!r}. Use one decimal mark."
            )
        return "".join(shown)

    def _default(self, column: int, cells: list[str]) -> str:
        """With no cell to tell, a point is decimal, but not where semicolons suggest otherwise."""
        for row, cell in enumerate(cells):
            if "," in cell or ("." in cell and self.separator != ","):
                whole, doubt = (
                    re.sub("[.,]", "", cell),
                    f"{self._place(row, column)} holds {cell!r}",
                )
                advice = f"Write {whole} for thousands, or {cell}0 for decimals."
                if "," in cell or self.separator == ";":
                    raise FormatError(f"{doubt}, which can be read in two ways. {advice}")
                warn(f"{doubt}, whose point is taken as the decimal mark. {advice}")
                break
        return "."


def no_number(place: str, cell: object) -> FormatError:
    if cell is None or (isinstance(cell, str) and not cell):
        return FormatError(f"{place} is blank. Fill it in, or remove the row.")
    return FormatError(
        f"{place} holds {reprlib.repr(cell)}, which is no number. Write one like 0.5, with no "
        "unit, or remove the row."
    )


def checked(values: Floats, place: Callable[[int, int], str]) -> Floats:
    if values.size:
        row, column = np.unravel_index(np.abs(values).argmax(), values.shape)  # NaN comes first
        if np.isnan(values[row, column]):
            raise no_number(place(int(row), int(column)), None)
        finite(values[row, column], place(int(row), int(column)), FormatError)
    return values


def _plain(cell: str) -> str:
    """Undo a spreadsheet's formats: a currency's sign, and an accountant's brackets or minus."""
    cell = unicodedata.normalize("NFKC", cell).replace("−", "-")
    return _NEGATIVE.sub(r"-\1\2", _CURRENCY.sub("", cell, count=1))


def _check_quotes(text: str, separator: str, columns: Sequence[int]) -> None:
    """Refuse a quote that takes later rows into its cell. `columns` are those that are read."""
    if '"' not in text:
        return
    # Only a quote that is never closed takes in the empty line at the end.
    lines, first = [*text.rstrip().split("\n"), ""], 1
    for last, _ in _rows("\n".join(lines) + "\n", separator):
        while not lines[first - 1].strip(f" {separator}") and first < last:
            first += 1
        spanned = lines[first - 1 : last]
        is_open = last == len(lines) and len(spanned) > 2
        # A second stray quote, as of inches or a ditto, closes the first. A note on several lines
        # differs from that in having numbers for the columns on one line only.
        if is_open or (
            len(spanned) > 1 and sum(_has_number(line, separator, columns) for line in spanned) > 1
        ):
            raise FormatError(
                f"Row {first} opens a quote that takes the rows after it into one cell. Close the "
                "quote, or remove it."
            )
        first = last + 1


def _has_number(line: str, separator: str, columns: Sequence[int]) -> bool:
    """Whether a line, read alone, has a number in one of these columns."""
    for text in (line, line.replace('"', "")):
        for _, cells in _rows(text, separator):
            own = [_plain(cells[column]) for column in columns if column < len(cells)]
            if any(spelling.fullmatch(cell) for cell in own for spelling in _SPELLINGS.values()):
                return True
    return False


def _rows(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Yield each row that is not empty, with its number, and without its last empty cells."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield reader.line_num, cells
    except csv.Error:
        raise FormatError(
            f"Row {reader.line_num} is in a cell that never ends. Close its quotes."
        ) from None
