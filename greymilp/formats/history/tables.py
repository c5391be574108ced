"""The series in one table, whatever its layout."""

import math
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from greymilp.arrays import Floats
from greymilp.errors import FormatError
from greymilp.formats.history.keys import Clock, Family, spelt
from greymilp.formats.history.layouts import HEADER, Layout, LayoutSearch, Part
from greymilp.formats.history.series import Series
from greymilp.formats.sheets import Sheet, check_size, folded, no_number, places_of


class Finder:
    """Tells the family that a cell names, as `load` and `Load[3]` name `load`."""

    def __init__(self, families: Mapping[str, Family]) -> None:
        self.families = families
        counts = Counter(map(folded, families))
        self._loose = {folded(n): own for n, own in families.items() if counts[folded(n)] == 1}

    def family(self, cell: object) -> Family | None:
        for name in (cell, cell.partition("[")[0]) if isinstance(cell, str) else ():
            found = self.families.get(name) or self._loose.get(folded(name))
            if found and (name == cell or not found.is_single):
                return found
        return None

    def names_column(self, sheet: Sheet) -> int | None:
        """Return the column that names the most families which the header lacks."""
        headed = {own.name for own in map(self.family, sheet.header) if own}
        counts = [
            len({own.name for own in map(self.family, set(cells)) if own} - headed)
            for cells in zip(*sheet.rows, strict=True)
        ]
        return counts.index(max(counts)) if any(counts) else None

    def parts(self, sheet: Sheet) -> tuple[list[Part], int | None]:
        """Return what the table holds of each family, and the column of their names, if any."""
        names, every = self.names_column(sheet), range(len(sheet.rows))
        columns = dict(zip(self.families, places_of([*self.families], sheet.header), strict=True))
        headed = [own for own in map(self.family, sheet.header) if own]
        parts = {own.name: Part(own, every, columns[own.name]) for own in headed}
        if names is not None:
            rows: dict[str, list[int]] = {}
            known = {cell: self.family(cell) for cell in {row[names] for row in sheet.rows}}
            for place, row in enumerate(sheet.rows):
                if (own := known[row[names]]) and own.name not in parts:
                    rows.setdefault(own.name, []).append(place)
            (value,) = places_of(["value"], sheet.header)
            parts |= {name: Part(self.families[name], own, value) for name, own in rows.items()}
        return [*parts.values()], names


def series_of_family(sheet: Sheet, family: Family) -> Series:
    """Read a table that is known to hold this family, whether or not it says so."""
    if not sheet.rows:
        raise FormatError("The table has no rows. Add one for each scenario.")
    parts, names = Finder({family.name: family}).parts(sheet)
    if not parts:
        parts = [Part(family, range(len(sheet.rows)), places_of(["value"], sheet.header)[0])]
    return series_in(sheet, parts, names)[0]


def series_in(sheet: Sheet, parts: Sequence[Part], names: int | None) -> list[Series]:
    """The family with the most rows to a scenario shows where the labels are."""

    def depth(part: Part) -> int:
        is_across = part.value is None and names is None
        return 0 if is_across else len(part.family.entries)

    parts = sorted(parts, key=depth, reverse=True)
    free = sorted(set(range(len(sheet.header))) - {part.value for part in parts})
    first = LayoutSearch(sheet, parts[0], free).find(None, names)
    layouts = [first, *(LayoutSearch(sheet, part, free).find(first, names) for part in parts[1:])]
    # All numbers are read at once, since one cell may show the decimal mark for the others.
    rows = sorted({row for part in parts for row in part.rows})
    columns = sorted({column for layout in layouts for column in layout.values})
    numbers = np.full((len(sheet.rows), len(sheet.header)), np.nan)
    numbers[np.ix_(rows, columns)] = sheet.select(rows).numbers(columns, blanks=True)
    return [
        _Gathering(sheet, part, layout, may_repeat=layout is not first).series(numbers)
        for part, layout in zip(parts, layouts, strict=True)
    ]


class _Gathering:
    """Puts each cell in its place. With `may_repeat`, a day's value may stand beside each hour."""

    def __init__(self, sheet: Sheet, part: Part, layout: Layout, may_repeat: bool) -> None:
        self.sheet, self.part, self.layout, self.may_repeat = sheet, part, layout, may_repeat
        self.labels: dict[str, Hashable] = {}
        self.cells: dict[tuple[str, str], tuple[int, int]] = {}  # by scenario and key

    def series(self, numbers: Floats) -> Series:
        family = self.part.family
        for row in self.part.rows:
            for column in self.layout.values:
                self._take(row, column, numbers)
        check_size(len(self.labels), len(family.entries))
        values = [[self._value(s, key, numbers) for key in family.entries] for s in self.labels]
        names = [*family.entries.values()]
        is_counted = self._is_counted()
        labels = None if is_counted else [*self.labels.values()]
        return Series(repr(family.name), names, np.array(values), labels, self._zones(), is_counted)

    def _take(self, row: int, column: int, numbers: Floats) -> None:
        sheet, layout = self.sheet, self.layout
        for own in (*layout.labels, *layout.keys):
            if own != HEADER and sheet.rows[row][own] == "":
                raise no_number(sheet.place(row, own), None)
        if (stamp := layout.stamp) is not None and not Clock.of(cell := sheet.rows[row][stamp]):
            raise FormatError(
                f"{sheet.place(row, stamp)} holds {cell!r}, which is no date with a time. Write "
                "one like 2024-03-01 13:00, or remove the row."
            )
        if (label := layout.label(sheet, row, column)) == "":
            raise FormatError(f"{sheet.place(row, column)} has no scenario. Give it a label.")
        self.labels.setdefault(scenario := spelt(label), label)
        key = ",".join(
            axis.read(sheet.header[column] if source == HEADER else sheet.rows[row][source])
            for source, axis in layout.keys.items()
        )
        if key not in self.part.family.entries:
            return
        earlier = self.cells.setdefault((scenario, key), (row, column))
        if earlier == (row, column):
            return
        if self.may_repeat and math.isnan(numbers[earlier]):
            self.cells[scenario, key] = row, column
        elif not self.may_repeat or abs(numbers[row, column] - numbers[earlier]) > 0:
            raise FormatError(
                f"{sheet.place(row, column)} gives {self.part.family.entries[key]!r} a second "
                f"value in the scenario {scenario!r}, after row {sheet.lines[earlier[0]]}. Keep "
                "one, or tell them apart in a column headed 'scenario'."
            )

    def _value(self, scenario: str, key: str, numbers: Floats) -> float:
        if (cell := self.cells.get((scenario, key))) is None:
            raise FormatError(
                f"The scenario {scenario!r} has no value for {self.part.family.entries[key]!r}. "
                "Add it, or remove the scenario."
            )
        if math.isnan(numbers[cell]):
            raise no_number(self.sheet.place(*cell), None)
        return float(numbers[cell])

    def _is_counted(self) -> bool:
        """An index without a name that counts from 0 is what pandas gives to rows with no label."""
        columns = self.layout.labels
        is_named = any(column == HEADER or self.sheet.header[column] for column in columns)
        return not is_named and [*self.labels] == [*map(str, range(len(self.labels)))]

    def _zones(self) -> frozenset[str]:
        if (stamp := self.layout.stamp) is None:
            return frozenset()
        clocks = (Clock.of(self.sheet.rows[row][stamp]) for row in self.part.rows)
        return frozenset(clock.zone for clock in clocks if clock and clock.zone)
