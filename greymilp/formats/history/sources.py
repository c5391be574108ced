"""Frames, rows of dicts, workbooks and Parquet files as sheets."""

import csv
import importlib
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime, time
from pathlib import Path
from typing import Any

import numpy as np

from greymilp.errors import FormatError, LimitError
from greymilp.formats.decoding import WORKBOOK_MARKS, read_bytes, text_of
from greymilp.formats.history.keys import KEY_HEADERS, SCENARIO_HEADERS
from greymilp.formats.sheets import Sheet, check_size, folded, header_by_shape
from greymilp.limits import MAX_FILE_BYTES
from greymilp.modeling.axes import entry_name
from greymilp.modeling.checks import is_number

PARQUET_MARK = b"PAR1"
HEADINGS = (*SCENARIO_HEADERS, *KEY_HEADERS, "name", "parameter", "value")
_UNNAMED = re.compile(r"Unnamed: \d+")  # what pandas calls a column without a heading


def heading(key: Any) -> str:
    """Name a column of two levels, such as ("load", 3), as the entry load[3]."""
    if not isinstance(key, tuple):
        return str(getattr(key, "name", key))
    rest = tuple(part for part in key[1:] if part != "")
    return entry_name(str(key[0]), rest) if rest else str(key[0])


def sheets_of_file(path: Path, names: Sequence[str]) -> dict[str, Sheet]:
    """Return a workbook's sheets by name, or else one under "". The content tells the format."""
    data = read_bytes(path)
    if data.startswith(PARQUET_MARK) and b"\0" in data:
        frame = _through_pandas("read_parquet", data, "a Parquet file", "pyarrow")
        return {"": sheet_of_frame(frame, keeps_count=False)}
    if not data.startswith(WORKBOOK_MARKS):
        return {"": Sheet.parse(text_of(data, is_table=True), names, HEADINGS)}
    options = {"sheet_name": None, "header": None, "dtype": object, "na_filter": False}
    book = _through_pandas("read_excel", data, "a workbook", "openpyxl", **options)
    sheets = {str(name): _sheet_of_cells(frame, names) for name, frame in book.items()}
    if not any(sheets.values()):
        raise FormatError("The workbook is empty. Check that it was saved in full.")
    return {name: sheet for name, sheet in sheets.items() if sheet}


def _through_pandas(reader: str, data: bytes, kind: str, engine: str, **options: Any) -> Any:
    try:
        if zipfile.is_zipfile(io.BytesIO(data)):
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
                    raise LimitError(f"It unpacks to more than {MAX_FILE_BYTES:,} bytes.")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # of styles, which hold no numbers
            return getattr(importlib.import_module("pandas"), reader)(io.BytesIO(data), **options)
    except ImportError as error:
        engine = next((own for own in ("xlrd", "odfpy", "pyxlsb") if own in str(error)), engine)
        raise FormatError(
            f"This is {kind}, which needs pandas and {engine}. Run `pip install pandas {engine}`, "
            "or save the table as CSV."
        ) from None
    except (LimitError, MemoryError):
        raise
    except Exception as error:  # each engine has errors of its own
        raise FormatError(
            f"It cannot be read as {kind} ({error}). Unpack it if it is a zip archive, or save "
            "the table again."
        ) from None


def _cell(value: Any) -> Any:
    """Return a cell that can be hashed and compared, and "" for one that is empty."""
    if isinstance(value, str):
        return value.strip()
    if value is None or (is_number(value) and value != value):
        return ""
    return str(value) if isinstance(value, list | dict | set | np.ndarray) else value


def _cells(frame: Any) -> list[list[Any]]:
    check_size(*frame.shape)
    rows = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    return [[*map(_cell, row)] for row in rows]


def sheet_of_frame(frame: Any, keeps_count: bool = True) -> Sheet:
    """The index gives the first columns. One that only counts is left out, if so asked."""
    index = frame.index
    levels = ["" if name is None else str(name) for name in index.names]
    if levels == [""] and (across := folded(str(frame.columns.name))) in HEADINGS:
        # The name of the columns tells what the rows are not.
        levels = ["key" if across in SCENARIO_HEADERS else "scenario" * (across in KEY_HEADERS)]
    titles, rows = [*levels, *frame.columns], _cells(frame)
    if keeps_count or levels != [""] or index.tolist() != [*range(len(index))]:
        rows = [a + b for a, b in zip(_cells(index.to_frame(index=False)), rows, strict=True)]
    else:
        del titles[0]
    header = ["" if _UNNAMED.fullmatch(text) else text for text in map(heading, titles)]
    lines = [repr(label) if isinstance(label, str) else str(label) for label in index]
    return Sheet(header, rows, lines, ",", titles)


def _sheet_of_cells(frame: Any, names: Sequence[str]) -> Sheet | None:
    """Find the table on a workbook's sheet, as in a CSV file. Numbers stay numbers."""
    cells = _cells(frame)
    has_times = any(isinstance(c, datetime) and c.time() != time() for row in cells for c in row)

    def plain(cell: Any) -> Any:
        if isinstance(cell, datetime) and not has_times:
            return str(cell.date())
        return cell if is_number(cell) or isinstance(cell, bool) else str(cell)

    used = [k for k, column in enumerate(zip(*cells, strict=True)) if set(column) != {""}]
    rows = [(line, [plain(row[k]) for k in used]) for line, row in enumerate(cells, 1)]
    for _, row in rows:
        while row and row[-1] == "":
            row.pop()
    if not (rows := [(line, row) for line, row in rows if row]):
        return None
    wanted = set(map(folded, names))
    wide = (each for each in rows if wanted <= {folded(str(cell)) for cell in each[1]})
    first, header = (len(wanted) > 1 and next(wide, None)) or header_by_shape(rows, HEADINGS)
    return Sheet.of_rows(rows, first, header, ",")


def rows_of(records: Iterable[Any], width: int) -> list[Any]:
    """Return the items of an iterable that may be too long to keep."""
    check_size(len(records) if isinstance(records, Sequence) else 0, width)
    rows = []
    for record in records:
        rows.append(record)
        check_size(len(rows), width)
    return rows


def sheet_of_records(records: Sequence[Mapping[Any, Any]], source: object = None) -> Sheet:
    """Rows are counted from 0. A `csv.DictReader` as the `source` tells what its rows cannot."""
    keys = [*dict.fromkeys(key for record in records for key in record.keys())]  # noqa: SIM118
    separator = ","
    if isinstance(source, csv.DictReader):
        separator, keys = source.reader.dialect.delimiter, [*(source.fieldnames or ())]
    for row, record in enumerate(records):
        if isinstance(rest := record.get(getattr(source, "restkey", None)), list) and any(rest):
            raise FormatError(
                f"Row {row} has more cells than the header. Name every column, and put quotes "
                f"around a cell that holds {separator!r}."
            )
    keys = [key for key in keys if key is not None]
    if len(keys) == 1 and (mark := re.search(r"[;\t|]", str(keys[0]))):
        raise FormatError(
            f"The rows have the one column {keys[0]!r}. Give the reader delimiter={mark[0]!r}, "
            "or pass the file's path."
        )
    rows = [[_cell(record.get(key)) for key in keys] for record in records]
    lines = [line for line, row in enumerate(rows) if any(cell != "" for cell in row)]
    header = [heading(key).lstrip("\ufeff").strip() for key in keys]
    return Sheet(header, [rows[line] for line in lines], lines, separator, keys)
