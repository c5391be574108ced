"""A table as people and spreadsheets save it: its header, its rows and their numbers."""

from __future__ import annotations

import contextlib
import csv
import io
import re
import reprlib
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from greymilp.arrays import Floats
from greymilp.errors import FormatError, LimitError
from greymilp.formats.decoding import read_text
from greymilp.limits import MAX_TABLE_CELLS, MAX_TABLE_ROWS
from greymilp.modeling.checks import finite, is_number
from greymilp.notices import warn

SEPARATORS = "\t,;| "  # a single column takes the first, which splits no number
RAREST_FIRST = "\t;|, "  # within cells, where a comma may be a decimal mark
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


Row = tuple[int, list[Any]]  # its number in the file, and its cells


@dataclass(frozen=True)
class Sheet:
    """A cell is text, which is "" if it is empty, or what a frame or a workbook holds."""

    header: list[str]
    rows: list[list[Any]]  # each is as long as the header
    lines: Sequence[Any]  # what messages call each row, such as its number in the file
    separator: str
    titles: Sequence[Any] = ()  # the header as it was given
    is_file: bool = False  # whose header had to be found

    @classmethod
    def read(cls, path: Path, names: Iterable[str]) -> Sheet:
        return cls.parse(read_text(path, is_table=True), names)

    @classmethod
    def parse(cls, text: str, names: Iterable[str], headings: Collection[str] = ()) -> Sheet:
        """The header is the row that holds most of `names`. That also tells the separator.

        If `headings` are given and no row holds all the names, the table's shape tells both.
        """
        wanted = set(map(folded, names))

        def merit(start: tuple[str, int, list[str]]) -> tuple[int, bool, int, int]:
            separator, line, cells = start
            matches = len(wanted.intersection(map(folded, cells)))
            return matches, separator != " ", len(cells), -line  # a title may hold a name too

        tops: dict[str, list[Row]] = {}
        for separator in SEPARATORS:
            with contextlib.suppress(FormatError):  # a wide row is one huge cell to most of them
                tops[separator] = [*islice(_rows(text, separator), TITLE_ROWS)]
        if not (starts := [(own, *row) for own, rows in tops.items() for row in rows]):
            raise FormatError("The table has no header. Check that it is CSV, and saved in full.")
        separator, first, header = max(starts, key=merit)
        columns = [k for k, cell in enumerate(header) if folded(cell) in wanted]
        if headings and not _is_header(wanted, header, first, tops[separator]):
            splitting = (own for own in RAREST_FIRST if _usual_width(tops.get(own, [])) > 1)
            separator = next(splitting, separator)
            first, header = header_by_shape(tops[separator], headings)
            columns = [*range(len(header))]
        check_size(text.count("\n", 0, len(text.rstrip())) + 1 - first, len(header))
        _check_quotes(text, separator, columns)
        return cls.of_rows(_rows(text, separator), first, header, separator)

    @classmethod
    def of_rows(cls, given: Iterable[Row], first: int, header: list[Any], separator: str) -> Sheet:
        """Take the rows below the header, which is in row `first` and may be repeated."""
        rows, lines, is_like_data = [], [], all(is_numeric(cell) for cell in header if cell != "")
        for line, cells in given:
            if line > first and (cells != header or is_like_data):
                if len(cells) > len(header):
                    raise FormatError(
                        f"Row {line} has {len(cells)} cells, but the header in row {first} has "
                        f"{len(header)}. Name every column, and put quotes around a cell that "
                        f"holds {separator!r}."
                    )
                rows.append(cells + [""] * (len(header) - len(cells)))
                lines.append(line)
        return cls([*map(str, header)], rows, lines, separator, header, is_file=True)

    def select(self, rows: Sequence[int]) -> Sheet:
        return replace(self, rows=[self.rows[k] for k in rows], lines=[self.lines[k] for k in rows])

    def numbers(self, columns: Sequence[int], blanks: bool = False) -> Floats:
        """Return these columns. Cells such as 0,5 tell the decimal mark for those such as 1,234.

        With `blanks`, an empty cell is NaN and no error.
        """
        values = np.zeros((len(self.rows), len(columns)))
        is_blank = np.zeros(values.shape, dtype=bool)
        texts: list[dict[int, str]] = [{} for _ in columns]
        for k, column in enumerate(columns):
            for row, cell in enumerate(cells[column] for cells in self.rows):
                if not isinstance(cell, str):
                    if not is_numeric(cell):
                        raise no_number(self.place(row, column), cell)
                    values[row, k] = cell
                elif cell or not blanks:
                    texts[k][row] = _plain(cell)
                else:
                    is_blank[row, k] = True
        marks = [self._mark(column, own) for column, own in zip(columns, texts, strict=True)]
        shared = set(marks) - {""}
        for k, (column, own) in enumerate(zip(columns, texts, strict=True)):
            mark = marks[k] or (min(shared) if len(shared) == 1 else self._default(column, own))
            digits = str.maketrans(mark, ".", "".join(set(".,") - {mark}) + " '’")
            values[[*own], k] = [float(cell.translate(digits)) for cell in own.values()]
        checked(values, lambda row, k: self.place(row, columns[k]))
        return np.where(is_blank, np.nan, values)

    def place(self, row: int, column: int) -> str:
        return f"Row {self.lines[row]}, column {self.header[column]!r}"

    def _mark(self, column: int, cells: dict[int, str]) -> str:
        """Return the decimal mark that a column shows, if any."""
        shown: dict[str, int] = {}
        for row, cell in cells.items():
            marks = [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(cell)]
            if not marks:
                raise no_number(self.place(row, column), self.rows[row][column])
            if len(marks) == 1:
                shown.setdefault(marks[0], row)
        if len(shown) > 1:
            first, second = shown.values()
            raise FormatError(
                f"{self.place(second, column)} holds {cells[second]!r}, but row "
                f"{self.lines[first]} holds {cells[first]!r}. Use one decimal mark."
            )
        return "".join(shown)

    def _default(self, column: int, cells: dict[int, str]) -> str:
        """With no cell to tell, a point is decimal, but not where semicolons suggest otherwise."""
        for row, cell in cells.items():
            if "," in cell or ("." in cell and self.separator != ","):
                whole, doubt = (
                    re.sub("[.,]", "", cell),
                    f"{self.place(row, column)} holds {cell!r}",
                )
                advice = f"Write {whole} for thousands, or {cell}0 for decimals."
                if "," in cell or self.separator == ";":
                    raise FormatError(f"{doubt}, which can be read in two ways. {advice}")
                warn(f"{doubt}, whose point is taken as the decimal mark. {advice}")
                break
        return "."


def is_numeric(cell: object) -> bool:
    if isinstance(cell, str):
        return any(spelling.fullmatch(_plain(cell)) for spelling in _SPELLINGS.values())
    return is_number(cell) or isinstance(cell, bool | np.bool_)


def _is_header(wanted: set[str], cells: list[str], line: int, rows: list[Row]) -> bool:
    """Whether a row heads a column for each name. A lone name may be in a column of names."""
    places = [k for k, cell in enumerate(cells) if folded(cell) in wanted]
    if not wanted <= set(map(folded, cells)):
        return False
    below = (row[places[0]] for own, row in rows if own > line and len(row) > places[0])
    return len(wanted) > 1 or any(map(is_numeric, below)) or not any(map(is_numeric, cells))


def _usual_width(rows: Sequence[Row]) -> int:
    widths = Counter(len(cells) for _, cells in rows)
    return max(widths, key=lambda width: (widths[width], width), default=0)


def header_by_shape(rows: Sequence[Row], headings: Collection[str]) -> Row:
    """Return the first row that is as wide as most. A title may be too, but has no `headings`."""
    width = _usual_width(rows[:TITLE_ROWS])
    wide = [row for row in rows[:TITLE_ROWS] if len(row[1]) >= width]
    for line, cells in wide:
        if any(map(is_numeric, cells)):
            break
        if any(folded(str(cell)) in headings for cell in cells):
            return line, cells
    return wide[0]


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
            if any(is_numeric(cells[column]) for column in columns if column < len(cells)):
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
