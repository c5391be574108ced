"""Scenarios as they are given, to a row for each and a column for each parameter.

A table that has those columns is always read so. `history` reads the other layouts.
"""

import contextlib
import math
import os
import reprlib
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from greymilp.arrays import Floats
from greymilp.errors import FormatError, ModelError, OptionError, suggestion
from greymilp.formats.decoding import naming
from greymilp.formats.history.by_parameter import series_of_dict, series_of_sheets
from greymilp.formats.history.keys import LABEL_HEADERS, WEIGHT_HEADERS, families_of
from greymilp.formats.history.series import joined
from greymilp.formats.history.sources import (
    heading,
    rows_of,
    sheet_of_frame,
    sheet_of_records,
    sheets_of_file,
)
from greymilp.formats.history.tables import Finder, series_in
from greymilp.formats.sheets import Sheet, check_size, checked, folded, no_number, places_of
from greymilp.formats.sums import log_odds, row_of_sums
from greymilp.modeling.axes import is_pandas
from greymilp.modeling.checks import is_number
from greymilp.modeling.model import Model, data_of
from greymilp.modeling.parameters import values_by_name
from greymilp.modeling.uncertainty import Uncertainty
from greymilp.notices import warn
from greymilp.tolerances import INTEGRALITY

Read = tuple[Sequence[Hashable], Floats]  # labels and points
TOTALS, MEANS = ("total", "totals", "grandtotal", "sum"), ("mean", "average")
NO_ROWS = "The table of scenarios has no rows. Add one for each scenario."


@dataclass(frozen=True, eq=False)
class ScenarioTable:
    labels: tuple[Hashable, ...]  # positions from 0, if the table has none
    points: Floats  # scenarios × entries of the model's `Uncertainty`
    weights: str | None = None  # the heading of a column that seems to hold some, and is not read


def read_scenarios(model: Model, scenarios: Any) -> ScenarioTable:
    """Read a DataFrame, a list of dicts, a file, or a dict of those. Other columns are ignored."""
    uncertainty = (data := data_of(model)).uncertainty()
    for term in uncertainty.bare_terms[:1]:
        raise ModelError(
            f"A scenario gives values by name, but {data.describe_term(uncertainty.table, term)} "
            "is a Grey without one. Name it with add_parameter, or make it a number."
        )
    if not (names := uncertainty.names):
        raise ModelError("The model has no parameters for scenarios to set. Use add_parameter.")
    reader = _Reader(model, names)
    labels, points = reader.read(scenarios)
    if not labels:
        raise FormatError(NO_ROWS)
    rounded = uncertainty.rounded(points)
    for row, entry in np.argwhere(np.abs(points - rounded) > INTEGRALITY)[:1].tolist():
        raise FormatError(
            f"Row {labels[row]!r}, column {names[entry]!r} is {points[row, entry]:.10g}, but that "
            "parameter is integer. Give a whole number."
        )
    _warn_of_summary(labels, points, uncertainty)
    return ScenarioTable(tuple(labels), rounded + 0.0, reader.weights)


class _Reader:
    def __init__(self, model: Model, names: Sequence[str]) -> None:
        self.model, self.names = model, names
        self.finder = Finder(families_of(names, data_of(model).registry.settled))
        self.weights: str | None = None

    def read(self, given: Any) -> Read:
        if isinstance(given, str | os.PathLike):
            with naming(path := Path(given).expanduser()):
                return self._sheets(sheets_of_file(path, self.names))
        if is_pandas(given, "DataFrame"):
            if self._is_wide([*map(heading, given.columns)]):
                return _from_frame(given, self.names)
            return self._sheet(sheet_of_frame(given))
        if isinstance(given, Mapping):
            if not all(is_number(value) for value in given.values()):
                return self._dict(given)
        elif isinstance(given, Iterable):
            return self._records(given)
        name = self.names[0]
        raise OptionError(
            f"scenarios is {reprlib.repr(given)}. Give a DataFrame, a file's path, a list of dicts "
            f"such as [{{{name!r}: 1}}, {{{name!r}: 2}}], or a dict such as {{{name!r}: [1, 2]}}."
        )

    def _note_weights(self, cells: Iterable[Any]) -> None:
        for cell in cells:
            if folded(str(cell)) in WEIGHT_HEADERS and not self.finder.family(cell):
                self.weights = str(cell)

    def _is_wide(self, header: Sequence[str]) -> bool:
        self._note_weights(header)
        return None not in places_of(self.names, header)

    def _sheets(self, sheets: Mapping[str, Sheet]) -> Read:
        (title, sheet), *more = sheets.items()
        if not more and (not self.finder.family(title) or self._is_wide(sheet.header)):
            return self._sheet(sheet)
        self._note_weights([*sheets, *(cell for each in sheets.values() for cell in each.header)])
        return joined(series_of_sheets(sheets, self.finder), self.names, [*sheets])

    def _sheet(self, sheet: Sheet) -> Read:
        if self._is_wide(sheet.header):
            return _from_sheet(sheet, self.names)
        parts, names = self.finder.parts(sheet)
        if names is None and all(part.value is None or part.family.is_single for part in parts):
            if not parts and len(families := [*self.finder.families]) == 1 < len(self.names):
                raise FormatError(
                    f"The table has no column for the parameter {self.names[0]!r}, nor one for "
                    f"{families[0]!r}. Add one, or if the whole table is that parameter's, give it "
                    f"as {{{families[0]!r}: table}} or --scenarios {families[0]}=FILE."
                )
            _columns(self.names, sheet.header)  # it can only be wide, so this names what it lacks
        if not sheet.rows:
            raise FormatError(NO_ROWS)
        cells = {*sheet.header, *(str(row[names]) for row in sheet.rows if names is not None)}
        self._note_weights(cells)
        unused = sorted(cell for cell in cells if not self.finder.family(cell))
        return joined(series_in(sheet, parts, names), self.names, unused)

    def _dict(self, given: Mapping[Any, Any]) -> Read:
        series = series_of_dict(given, self.finder)
        if not series and all(map(_is_record, given.values())):  # a scenario under each label
            return [*given], _from_records(self.model, [*given.values()], self.names)[1]
        self._note_weights(keys := [*map(heading, given)])
        return joined(series, self.names, [key for key in keys if not self.finder.family(key)])

    def _records(self, given: Iterable[Any]) -> Read:
        if not (records := rows_of(given, len(self.names))):
            raise FormatError(
                NO_ROWS + " A reader gives its rows only once." * (iter(given) is given)
            )
        for row, record in enumerate(records):
            if not _is_record(record):
                raise OptionError(
                    f"Scenario {row} is {reprlib.repr(record)}. Give a dict of the parameters' "
                    "values."
                )
        cells = dict(records[0].items())
        self._note_weights(cells)
        own = [cell for key, cell in cells.items() if self._is_parameter(key)]
        if all(isinstance(cell, str | None) for cell in own):  # a file's text, or a column of names
            return self._sheet(sheet_of_records(records, given))
        read = _from_records(self.model, records, self.names)
        self._warn_if_long(records)
        return read

    def _is_parameter(self, key: Any) -> bool:
        return hasattr(key, "shape") or self.finder.family(heading(key)) is not None

    def _warn_if_long(self, records: Sequence[Any]) -> None:
        """In a list of dicts, one number for a family has always meant all its entries."""
        for key, cell in records[0].items():
            family = self.finder.families.get(key) if isinstance(key, str) else None
            if family and len(family.entries) > 1 and is_number(cell):
                with contextlib.suppress(FormatError):
                    count = len(self._sheet(sheet_of_records(records))[0])
                    warn(
                        f"Each of the {len(records):,} dicts is read as a scenario, whose one "
                        f"number holds for every entry of {key!r}. They also fit a long table of "
                        f"{count:,} scenarios. For that, pass pandas.DataFrame(rows)."
                    )
                return


def _is_record(value: Any) -> bool:
    return isinstance(value, Mapping) or is_pandas(value, "Series")


def _warn_of_summary(labels: Sequence[Hashable], points: Floats, uncertainty: Uncertainty) -> None:
    """Only warn, since no test of the numbers can be sure."""
    is_outside = np.asarray(((points < uncertainty.low) | (points > uncertainty.high)).any(axis=1))
    if (row := row_of_sums(points, is_outside)) is not None:
        label = "" if str(labels[row]) == str(row) else f", {labels[row]!r},"
        warn(
            f"Row {row + 1:,} of the {len(labels):,} scenarios{label} holds the sums of other "
            "rows, and counts as a scenario. Remove it if it is a row of totals."
        )
        return
    for row in range(len(labels))[1:][-2:]:  # a mean and a total may come in either order
        # A total that rows were since taken from no longer adds up, but still tops them.
        is_largest = (np.abs(points[row]) > np.abs(points[:row]).max(axis=0)).any()
        if (word := _word(labels[row])) in MEANS or (word in TOTALS and is_largest):
            warn(
                f"Row {row + 1:,} of the scenarios, {labels[row]!r}, counts as a scenario. "
                "Remove it if it is a summary."
            )


def _word(label: object) -> str:
    return folded(str(label)).strip(":.*")


def _columns(names: Sequence[str], header: Sequence[str], owner: str = "The table") -> list[int]:
    places = places_of(names, header)
    missing = [name for name, place in zip(names, places, strict=True) if place is None]
    if missing:
        more = f" and {len(missing) - 1:,} more" if len(missing) > 1 else ""
        others = [header[place] for place in sorted(set(range(len(header))).difference(places))]
        raise FormatError(
            f"{owner} has no column for the parameter {missing[0]!r}{more}. Add one, or give the "
            f"parameter one value with model.at or --at.{suggestion(missing[0], others)}"
        )
    return [place for place in places if place is not None]


def _from_sheet(sheet: Sheet, names: Sequence[str]) -> Read:
    """The labels are the first other column, or one that is headed so, whose cells all differ."""
    columns, count = _columns(names, sheet.header), len(sheet.rows)
    others = sorted(set(range(len(sheet.header))) - set(columns))
    points = sheet.numbers(columns)
    for cell in (sheet.rows[-1][column] for column in others if count > 1):
        if _word(cell) in TOTALS and log_odds(points[-1], points[:-1]) > -math.inf:
            raise FormatError(
                f"Row {sheet.lines[-1]}, {cell!r}, is no scenario: it sums the others. Remove it."
            )
    others.sort(key=lambda column: folded(sheet.header[column]) not in LABEL_HEADERS)
    for column in others:
        if len({row[column] for row in sheet.rows} - {""}) == count:
            return [row[column] for row in sheet.rows], points
    return range(count), points


def _from_frame(frame: Any, names: Sequence[str]) -> Read:
    check_size(len(frame), len(names))
    header = [heading(key) for key in frame.columns]
    columns, labels = _columns(names, header), frame.index.tolist()
    cells = frame.iloc[:, columns]
    if all(dtype.kind in "biuf" for dtype in cells.dtypes):
        values = cells.to_numpy(dtype=np.float64, na_value=np.nan)
    else:
        values = cells.astype(object).where(cells.notna(), None).to_numpy()
    return labels, _numbers(values, labels, names)


def _from_records(model: Model, records: Iterable[Any], names: Sequence[str]) -> Read:
    families = {name.partition("[")[0] for name in names} - set(names)
    labels: list[Hashable] = []
    rows, known = [], {}
    for row, record in enumerate(records):
        cells: dict[str, Any] = {}
        for key, value in record.items():
            try:
                is_family = key in families if isinstance(key, str) else hasattr(key, "shape")
                own = values_by_name(data_of(model).registry, {key: value}) if is_family else None
            except ModelError as error:
                raise FormatError(f"Row {row}: {error}") from None
            cells |= {heading(key): value} if own is None else own
        if (header := tuple(cells)) not in known:
            known[header] = _columns(names, header, f"Row {row}")
        rows.append([cells[header[column]] for column in known[header]])
        labels.append(next((cells[k] for k in LABEL_HEADERS if k in cells and k not in names), row))
    return labels, _numbers(rows, labels, names)


def _numbers(rows: Any, labels: Sequence[Hashable], names: Sequence[str]) -> Floats:
    def place(row: int, column: int) -> str:
        return f"Row {labels[row]!r}, column {names[column]!r}"

    for row, cells in enumerate(rows if getattr(rows, "dtype", None) != np.float64 else ()):
        for column, cell in enumerate(cells):
            if not (is_number(cell) or isinstance(cell, bool | np.bool_)):
                raise no_number(place(row, column), cell)
    return checked(np.array(rows, dtype=np.float64), place)
