"""Where a table keeps one family's keys, its values and the labels of the scenarios.

Each stands in the header or in columns. That covers a row for each day, a column for each day,
a row for each day and hour, and their mixtures for a family with several axes.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

from greymilp.errors import FormatError
from greymilp.formats.history.keys import (
    KEY_HEADERS,
    SCENARIO_HEADERS,
    WEIGHT_HEADERS,
    Clock,
    Family,
    Keys,
    is_whole,
    listed,
    spelt,
)
from greymilp.formats.sheets import Sheet, folded, is_numeric
from greymilp.notices import warn

HEADER = -1  # in place of a column
MOST_SOURCES = 4  # that are tried for one axis, best first
COUNTERS = ("id", "no", "#", "index")
ASIDES = ("unit", "units", "note", "notes", "comment", "description")
MISSING = ("", "-", "–", "—", "?", "na", "n/a", "#n/a", "nan", "null", "none", "missing")
# A heading that can only be a scenario's: a date, a year, a weekday, a month, or "day 3".
_SCENARIO = re.compile(
    r"\d+[-/.]\w+[-/.]\d.*|(19|20)\d\d\D?\d*|(s|d|" + "|".join(SCENARIO_HEADERS) + r")\d+"
    r"|(mon|tue|wed|thu|fri|sat|sun)(\w*day)?|jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
)
NAME_THEM = (
    "Head the column or index of the scenarios 'scenario', or that of the keys 'key'. An array "
    "always has a row for each scenario."
)


@dataclass(frozen=True)
class Part:
    """The rows of a table that hold one family."""

    family: Family
    rows: Sequence[int]
    value: int | None  # the column of its values, where a heading tells


@dataclass(frozen=True)
class Layout:
    keys: dict[int, Keys]  # each axis, by its column or HEADER
    values: Sequence[int]
    labels: Sequence[int]  # columns, or HEADER alone. With none, the rows are numbered
    stamp: int | None = None  # a column of timestamps, whose time is a key and whose date a label

    def label(self, sheet: Sheet, row: int, column: int) -> Any:
        if HEADER in self.labels:
            return sheet.titles[column]
        if not self.labels:
            return row if set(self.keys) <= {HEADER} else 0
        cells = [sheet.rows[row][own] for own in self.labels]
        if self.stamp in self.labels:
            clock = Clock.of(cells[place := self.labels.index(self.stamp)])
            cells[place] = clock.date if clock else ""
        return cells[0] if len(cells) == 1 else tuple(cells)


class LayoutSearch:
    """`free` are the columns that hold no family's values by their heading."""

    def __init__(self, sheet: Sheet, part: Part, free: Sequence[int]) -> None:
        self.sheet, self.part, self.family, self.free = sheet, part, part.family, free
        self.words = [*map(folded, sheet.header)]

    def find(self, first: Layout | None, names: int | None) -> Layout:
        """`names` is the column of the parameters' names. Later families follow the `first`."""
        keys = self._keys([c for c in self.free if not first or self._is_open(c, first)])
        for source, axis in keys.items():
            self._check_keys(source, axis)
        values = [] if self.part.value is None else [self.part.value]
        if HEADER in keys:
            values = [c for c in self.free if self._is_key(c, keys[HEADER])]
        if first:
            return Layout(keys, values or first.values, first.labels, first.stamp)

        stamp = next((c for c in keys if c != HEADER and self._is_stamp(c)), None)
        others = [c for c in self.free if c not in {*keys, *values, names}]
        others = [c for c in others if self.words[c] not in WEIGHT_HEADERS]
        if not values:
            values = [c for c in others if self._holds_values(c)]
            is_labelled = stamp is not None or any(map(self._is_label, others))
            may_turn = not is_labelled and (bool(keys) or names is not None)
            if may_turn and values and (len(values) > 1 or self._has_each_once(keys)):
                self._check_turned(keys, values)
                return Layout(keys, values, [HEADER])
            self._check_one(values)
        layout = self._with_labels(keys, values, [c for c in others if c not in values], stamp)
        self._check_labels(layout)
        return layout

    # The keys

    def _is_open(self, column: int, first: Layout) -> bool:
        return column == first.stamp or column not in first.labels

    def _cells(self, source: int) -> list[Any]:
        """Return the distinct cells of a column, or the headings of the free columns."""
        if source == HEADER:
            return [self.sheet.header[column] for column in self.free]
        return [*dict.fromkeys(self.sheet.rows[row][source] for row in self.part.rows)]

    def _seen(self, source: int, axis: Keys) -> list[str]:
        seen = dict.fromkeys(map(axis.read, self._cells(source)))
        if source == HEADER:  # which has other columns' headings too
            return [key for key in seen if key in axis.keys or (axis.are_numbers and is_whole(key))]
        return [key for key in seen if key]

    def _is_key(self, column: int, axis: Keys) -> bool:
        return axis.read(self.sheet.header[column]) in axis.keys

    def _is_stamp(self, column: int) -> bool:
        clock = Clock.of(self.sheet.rows[self.part.rows[0]][column])
        return clock is not None and bool(clock.date)

    def _fits(self, axis: Keys, columns: Sequence[int]) -> dict[int, tuple[bool, int, float]]:
        """Rate each place that shares a key with an axis: by its count, heading and overlap."""
        # Values may equal small numbers by chance. Their columns are told by the headings.
        sources = [c for c in columns if not _SCENARIO.fullmatch(self.words[c])]
        sources = [c for c in sources if not is_whole(axis.read(self.sheet.header[c]))]
        fits = {}
        for source in [HEADER] * (self.part.value is None) + sources:
            seen, count = self._seen(source, axis), len(axis.keys)
            if shared := sum(key in axis.keys for key in seen):
                # Hours from 1 are a near miss of keys from 0, and must not yield to the days.
                is_near = len(seen) == count or (shared == count and not axis.are_numbers)
                heading = self._heading(source) if axis.are_numbers else 0
                fits[source] = is_near, heading, shared / (len(seen) + count - shared)
        return dict(sorted(fits.items(), key=lambda fit: fit[1], reverse=True)[:MOST_SOURCES])

    def _heading(self, source: int) -> int:
        """Return how much a column's heading speaks for keys, and not for scenarios."""
        if source == HEADER or self._is_stamp(source):
            return 0
        word = self.words[source]
        sure = {"key": 2, "scenario": -2}
        return sure.get(word, (word in KEY_HEADERS) - (word in SCENARIO_HEADERS))

    def _keys(self, columns: Sequence[int]) -> dict[int, Keys]:
        readings = []
        for axes in self.family.axes:
            fits = [self._fits(axis, columns) for axis in axes]
            for sources in product(*fits):
                if len(set(sources)) == len(sources):
                    own = [fit[source] for fit, source in zip(fits, sources, strict=True)]
                    near, headings, overlaps = zip(*own or [(True, 0, 1.0)], strict=True)
                    is_near = all(near)
                    merit = is_near, is_near * sum(headings), sum(overlaps) / len(overlaps)
                    readings.append((merit, dict(zip(sources, axes, strict=True))))
        if not readings:
            raise FormatError(
                f"Neither the header ({listed(self.sheet.header)}) nor a column holds the keys of "
                f"{self.family.name!r}, which are {listed(self.family.entries)}. Label the values "
                "with those keys, or give an array, which is paired by position."
            )
        top = max(merit for merit, _ in readings)
        best, *rivals = (keys for merit, keys in readings if merit == top)
        # In a long table, days from 0 beside hours from 1 look like hours beside days.
        is_long = self.part.value is not None and top[0]
        shifted = [keys for merit, keys in readings if is_long and merit[:2] == top[:2]]
        for rival in rivals + shifted:
            if set(rival) != set(best):
                raise self._two_ways(self._described(best), self._described(rival))
        if rivals:  # axes with the same keys, as origins and destinations have
            best, other, *_ = sorted([best, *rivals], key=lambda k: [(c == HEADER, c) for c in k])
            warn(
                f"The keys of {self.family.name!r} are read from {self._places(best)}, but "
                f"{self._places(other)} would fit too. To be sure, give each key in one cell, "
                f"as {next(iter(self.family.entries.values()))!r}."
            )
        return best

    def _check_keys(self, source: int, axis: Keys) -> None:
        """A number too many may mean other steps or another start, so it is no mere extra."""
        seen = self._seen(source, axis)
        plain = {axis.read(cell) for cell in self._cells(source) if "[" not in str(cell)}
        extra = [key for key in seen if key not in axis.keys and key in plain]
        wrong = [key for key in extra if axis.are_numbers and (is_whole(key) or Clock.of(key))]
        absent = sorted(axis.needed.difference(seen))
        if wrong or absent:
            fault = f"{wrong[0]} is no key" if wrong else f"{absent[0]} is missing"
            if wrong and source != HEADER:
                cells = self.sheet.rows
                row = next(k for k in self.part.rows if axis.read(cells[k][source]) == wrong[0])
                fault += f" (row {self.sheet.lines[row]}: {listed(cells[row])})"
            raise FormatError(
                f"The keys of {self.family.name!r} are {listed(axis.keys)}, but "
                f"{self._places([source])} holds {listed(seen)}, and {fault}. Change them in the "
                "table, or give the parameter the table's keys."
            )
        if extra:
            warn(f"Rows for {listed(extra)} are left out: {self.family.name!r} has no such key.")

    # The values

    def _is_label(self, column: int) -> bool:
        return self.words[column] in SCENARIO_HEADERS

    def _holds_values(self, column: int) -> bool:
        """A column with no number at all may still be a day that is missing."""
        word, cells = self.words[column], self._cells(column)
        if word in (*COUNTERS, *ASIDES, *SCENARIO_HEADERS, *KEY_HEADERS):
            return False
        if not word:  # an index, unless it comes after a heading
            return any(self.words[:column]) and any(map(is_numeric, cells))
        is_missing = all(folded(str(cell)) in MISSING for cell in cells)
        return is_missing or any(map(is_numeric, cells)) or bool(_SCENARIO.fullmatch(word))

    def _has_each_once(self, keys: dict[int, Keys]) -> bool:
        rows = [self.sheet.rows[row] for row in self.part.rows]
        return len({tuple(row[column] for column in keys) for row in rows}) == len(rows)

    def _check_one(self, values: Sequence[int]) -> None:
        name, headings = self.family.name, [self.sheet.header[column] for column in values]
        if not values:
            raise FormatError(f"No column holds the values of {name!r}. Head one {name!r}.")
        if self.sheet.is_file and is_numeric(headings[-1]):
            raise FormatError(
                f"The table begins with the number {headings[-1]}. Add a header, such as "
                f"'scenario' and {name!r}."
            )
        if len(values) > 1:
            raise FormatError(
                f"The values of {name!r} may be in the column {headings[0]!r} or in "
                f"{headings[1]!r}. Head the right one 'value'."
            )

    def _check_turned(self, keys: dict[int, Keys], values: Sequence[int]) -> None:
        """Rows that are merely numbered may be days, whose number equals that of the keys."""
        words = [self.words[column] for column in values]
        if len(keys) != 1 or all(map(_SCENARIO.fullmatch, words)):
            return
        ((source, axis),) = keys.items()
        is_counted = axis.are_numbers and all(is_whole(axis.read(c)) for c in self._cells(source))
        is_named = self.words[source] and not self._is_label(source)
        may_be_keys = len(values) == len(axis.keys) or any(map(str.isdigit, "".join(words)))
        if is_counted and may_be_keys and not is_named and "[" not in str(self._cells(source)[0]):
            raise self._two_ways(
                f"a row for each scenario, though {listed(self.sheet.header[c] for c in values)} "
                f"in the header would have to be {listed(axis.keys)}",
                f"a column for each scenario, and {self._described(keys)}",
            )

    # The labels

    def _with_labels(
        self, keys: dict[int, Keys], values: Sequence[int], others: list[int], stamp: int | None
    ) -> Layout:
        """Take the first choice of columns that gives each scenario each key once."""
        headed = [column for column in others if self._is_label(column)]
        headed.sort(key=lambda column: self.words[column] not in ("scenario", "label"))
        headed += [] if stamp is None else [stamp]
        named = [c for c in others if self.words[c] and self.words[c] not in ASIDES]
        named = [c for c in named if "[" not in self.words[c]]  # another family's entries
        index = [c for c in others if not any(self.words[: c + 1])]
        if headed:
            choices = [*([column] for column in headed), headed]
        elif set(keys) <= {HEADER}:
            # A row is a scenario. Labels that repeat are then a fault, and no reason to look on.
            named = [c for c in named if c < values[0] or not is_numeric(self._cells(c)[0])]
            is_counted = len(index) == 1 and self._is_counted(index[0])
            choices = [(named[:1] if is_counted or not index else index) or index]
        else:
            choices = [index, *(named[: k + 1] for k in range(len(named))), named[:1] or index]
        *layouts, last = (Layout(keys, values, labels, stamp) for labels in choices)
        return next(filter(self._is_complete, layouts), last)

    def _is_counted(self, column: int) -> bool:
        """Whether an index holds only numbers, as pandas gives to a frame that has no labels."""
        return all(is_whole(spelt(cell)) for cell in self._cells(column))

    def _is_complete(self, layout: Layout) -> bool:
        sheet, rows = self.sheet, self.part.rows
        down = [(column, axis) for column, axis in layout.keys.items() if column != HEADER]
        labels = [spelt(layout.label(sheet, row, 0)) for row in rows]
        keys = [tuple(axis.read(sheet.rows[row][c]) for c, axis in down) for row in rows]
        pairs = set(zip(labels, keys, strict=True))
        return len(pairs) == len(rows) == len(set(labels)) * len(set(keys))

    def _check_labels(self, layout: Layout) -> None:
        """Refuse to take the days for keys and the hours for scenarios, on their numbers alone."""
        for source, axis in layout.keys.items():
            for column in layout.labels if axis.are_numbers else ():
                is_square = source == HEADER and len(self._cells(column)) == len(axis.keys)
                if self._heading(column) > 0 and (is_square or self._heading(source) < 0):
                    raise self._two_ways(
                        self._described({source: axis}), self._described({column: axis})
                    )

    # Messages

    def _places(self, sources: Any) -> str:
        def place(source: int) -> str:
            if source == HEADER:
                return "the header"
            heading = self.sheet.header[source]
            return f"the column {heading!r}" if heading else "the index"

        return " and then ".join(map(place, sources))

    def _described(self, keys: dict[int, Keys]) -> str:
        places = (f"{self._places([c])} ({listed(self._seen(c, k))})" for c, k in keys.items())
        return f"the keys in {' and '.join(places)}"

    def _two_ways(self, one: str, other: str) -> FormatError:
        return FormatError(
            f"The values of {self.family.name!r} can be read in two ways: with {one}, or with "
            f"{other}. {NAME_THEM}"
        )
