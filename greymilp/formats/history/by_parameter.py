"""A history in several pieces: a dict with one for each parameter, or a workbook's sheets."""

import os
import reprlib
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from greymilp.errors import FormatError
from greymilp.formats.decoding import naming
from greymilp.formats.history.keys import SCENARIO_HEADERS, Family
from greymilp.formats.history.series import Series
from greymilp.formats.history.sources import (
    heading,
    rows_of,
    sheet_of_frame,
    sheet_of_records,
    sheets_of_file,
)
from greymilp.formats.history.tables import Finder, series_in, series_of_family
from greymilp.formats.sheets import Sheet, check_size, folded, is_numeric
from greymilp.modeling.axes import is_pandas
from greymilp.modeling.checks import is_number
from greymilp.modeling.expression import Indexed


def series_of_sheets(sheets: Mapping[str, Sheet], finder: Finder) -> list[Series]:
    """A sheet holds the family that it is named after, or else those that no sheet is."""
    series, rest = [], dict(finder.families)
    for title, sheet in sheets.items():
        if family := _family_of(title, finder):
            with naming(f"Sheet {title!r}"):
                series.append(replace(series_of_family(sheet, family), owner=f"sheet {title!r}"))
            rest.pop(family.name, None)
    for title, sheet in sheets.items():
        if _family_of(title, finder) or not any(is_numeric(c) for row in sheet.rows for c in row):
            continue
        with naming(f"Sheet {title!r}"):
            parts, names = Finder(rest).parts(sheet)
            found = series_in(sheet, parts, names) if parts else []
        series += [replace(each, owner=f"sheet {title!r}") for each in found]
    return series


def series_of_dict(given: Mapping[Any, Any], finder: Finder) -> list[Series]:
    """As with a table's columns, keys that name no parameter are left alone, or give labels."""
    series = []
    for key, value in given.items():
        if family := _family_of(key, finder):
            with naming(f"scenarios[{family.name!r}]"):
                series.append(_series(value, family))
    for key, value in given.items():
        if (
            heading(key) in (*SCENARIO_HEADERS, "name")
            and not finder.family(key)
            and np.ndim(value) == 1
        ):
            return [_labelled(each, key, [*value]) for each in series]
    return series


def _labelled(series: Series, key: str, labels: list[Hashable]) -> Series:
    if series.labels is not None or series.is_constant:
        return series
    if len(labels) != len(series.values):
        raise FormatError(
            f"{key!r} has {len(labels):,} labels, but {series.owner} has {len(series.values):,} "
            "rows. Give each row one."
        )
    return replace(series, labels=labels, is_counted=False)


def _family_of(key: Any, finder: Finder) -> Family | None:
    """Return the parameters that a name, an entry's name or a collection stands for."""
    if isinstance(key, Indexed):
        names = dict.fromkeys(heading(entry) for entry in key.values())
        if family := finder.family(next(iter(names), None)):
            keys = {name: own for own, name in family.entries.items()}
            entries = {keys[name]: name for name in names if name in keys}
            return Family(family.name, entries, family.settled)
        return None
    family = finder.family(name := heading(key))
    if family is None or family.is_single or "[" not in name:
        return family
    entry = family.entries.get(family.axes[0][0].read(name))
    return None if entry is None else Family(entry, {"": entry})


def _series(value: Any, family: Family) -> Series:
    if isinstance(value, str | os.PathLike):
        with naming(path := Path(value).expanduser()):
            return series_of_family(_sheet_for(path, family), family)
    if is_pandas(value, "Series"):
        value = value.to_frame(family.name)
    if is_pandas(value, "DataFrame"):
        return series_of_family(sheet_of_frame(value), family)
    if is_number(value):
        return replace(_by_position([[value] * len(family.entries)], family), is_constant=True)
    if not isinstance(value, Iterable) or getattr(value, "ndim", 1) == 0:
        raise FormatError(
            f"{reprlib.repr(value)} is no history. Give a DataFrame, a Series, an array or a "
            "file's path, with a row for each scenario."
        )
    labels = [*value] if isinstance(value, Mapping) else None
    rows = rows_of(value.values() if isinstance(value, Mapping) else value, len(family.entries))
    if not (rows and all(isinstance(row, Mapping) or is_pandas(row, "Series") for row in rows)):
        return _by_position(rows, family, labels)
    sheet = sheet_of_records(rows, value)
    if labels is not None:  # as an index without a name, since they may be keys too
        cells = [[labels[line], *row] for line, row in zip(sheet.lines, sheet.rows, strict=True)]
        sheet = Sheet(["", *sheet.header], cells, sheet.lines, ",", ["", *sheet.titles])
    return series_of_family(sheet, family)


def _sheet_for(path: Path, family: Family) -> Sheet:
    sheets = sheets_of_file(path, [*family.entries.values()])
    own = [title for title in sheets if folded(title) == folded(family.name)] or [*sheets]
    if len(own) > 1:
        raise FormatError(
            f"The values may be on the sheet {own[0]!r} or on {own[1]!r}. Name the right one "
            f"{family.name!r}, or pass it as pandas.read_excel(path, sheet_name=...)."
        )
    return sheets[own[0]]


def _by_position(
    rows: list[Any], family: Family, labels: Sequence[Hashable] | None = None
) -> Series:
    names, axes = [*family.entries.values()], family.axes[-1]
    grid = tuple(len(axis.keys) for axis in axes)
    shapes = [(len(names),), *[grid] * (int(np.prod(grid)) == len(names))]
    cells: list[Any] = [np.ma.filled(np.ma.asarray(row, dtype=object), np.nan) for row in rows]
    for line, row in enumerate(cells):
        if row.shape not in shapes:
            is_turned = len(rows) == len(names) and row.ndim == 1
            raise FormatError(
                f"Row {line} has {f'the shape {row.shape}' if row.ndim else 'one number'}, but "
                f"{family.name!r} has the shape {shapes[-1]}. Give a row for each scenario"
                + (", as by transposing it." if is_turned else ", or one for all with model.at.")
            )
    check_size(len(cells), len(names))
    sheet = Sheet(names, [row.ravel().tolist() for row in cells], range(len(cells)), ",")
    return Series(repr(family.name), names, sheet.numbers(range(len(names))), labels)
