"""A table with a row for each scenario and a column for each parameter."""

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
from greymilp.formats.sheets import Sheet, check_size, checked, folded, no_number, places_of
from greymilp.formats.sums import log_odds, row_of_sums
from greymilp.modeling.axes import entry_name, is_pandas
from greymilp.modeling.checks import is_number
from greymilp.modeling.model import Model, data_of
from greymilp.modeling.parameters import values_by_name
from greymilp.modeling.uncertainty import Uncertainty
from greymilp.notices import warn
from greymilp.tolerances import INTEGRALITY

LABEL_HEADERS = ("scenario", "label", "name")
TOTALS, MEANS = ("total", "totals", "grandtotal", "sum"), ("mean", "average")


@dataclass(frozen=True, eq=False)
class ScenarioTable:
    labels: tuple[Hashable, ...]  # positions from 0, if the table has none
    points: Floats  # scenarios × entries of the model's `Uncertainty`


def read_scenarios(model: Model, scenarios: Any) -> ScenarioTable:
    """Read a DataFrame, a list of dicts or a CSV file. Other columns are left alone."""
    uncertainty = (data := data_of(model)).uncertainty()
    for term in uncertainty.bare_terms[:1]:
        raise ModelError(
            f"A scenario gives values by name, but {data.describe_term(uncertainty.table, term)} "
            "is a Grey without one. Name it with add_parameter, or make it a number."
        )
    if not (names := uncertainty.names):
        raise ModelError("The model has no parameters for scenarios to set. Use add_parameter.")
    if isinstance(scenarios, str | os.PathLike):
        with naming(path := Path(scenarios).expanduser()):
            labels, points = _from_sheet(Sheet.read(path, names), names)
    elif is_pandas(scenarios, "DataFrame"):
        labels, points = _from_frame(scenarios, names)
    elif isinstance(scenarios, Iterable) and not isinstance(scenarios, Mapping):
        labels, points = _from_records(model, scenarios, names)
    else:
        raise OptionError(
            f"scenarios is {reprlib.repr(scenarios)}. Give a DataFrame, a CSV file's path or a "
            f"list of dicts such as [{{{names[0]!r}: 1}}, {{{names[0]!r}: 2}}]."
        )
    if not labels:
        raise FormatError("The table of scenarios has no rows. Add one for each scenario.")
    rounded = uncertainty.rounded(points)
    for row, entry in np.argwhere(np.abs(points - rounded) > INTEGRALITY)[:1].tolist():
        raise FormatError(
            f"Row {labels[row]!r}, column {names[entry]!r} is {points[row, entry]:.10g}, but that "
            "parameter is integer. Give a whole number."
        )
    _warn_of_summary(labels, points, uncertainty)
    return ScenarioTable(tuple(labels), rounded + 0.0)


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


def _from_sheet(sheet: Sheet, names: Sequence[str]) -> tuple[Sequence[Hashable], Floats]:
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


def _from_frame(frame: Any, names: Sequence[str]) -> tuple[Sequence[Hashable], Floats]:
    check_size(len(frame), len(names))
    header = [_header(key) for key in frame.columns]
    columns, labels = _columns(names, header), frame.index.tolist()
    cells = frame.iloc[:, columns]
    if all(dtype.kind in "biuf" for dtype in cells.dtypes):
        values = cells.to_numpy(dtype=np.float64, na_value=np.nan)
    else:
        values = cells.astype(object).where(cells.notna(), None).to_numpy()
    return labels, _numbers(values, labels, names)


def _header(key: Any) -> str:
    """Name a column of two levels, such as ("load", 3), as the entry load[3]."""
    if not isinstance(key, tuple):
        return str(getattr(key, "name", key))
    rest = tuple(part for part in key[1:] if part != "")
    return entry_name(str(key[0]), rest) if rest else str(key[0])


def _from_records(
    model: Model, records: Iterable[Any], names: Sequence[str]
) -> tuple[Sequence[Hashable], Floats]:
    families = {name.partition("[")[0] for name in names} - set(names)
    check_size(len(records) if isinstance(records, Sequence) else 0, len(names))
    labels: list[Hashable] = []
    rows, known = [], {}
    for row, record in enumerate(records):
        check_size(row + 1, len(names))
        if not (isinstance(record, Mapping) or is_pandas(record, "Series")):
            raise OptionError(
                f"Scenario {row} is {reprlib.repr(record)}. Give a dict of the parameters' values."
            )
        cells: dict[str, Any] = {}
        for key, value in record.items():
            try:
                is_family = key in families if isinstance(key, str) else hasattr(key, "shape")
                own = values_by_name(data_of(model).registry, {key: value}) if is_family else None
            except ModelError as error:
                raise FormatError(f"Row {row}: {error}") from None
            cells |= {_header(key): value} if own is None else own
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
