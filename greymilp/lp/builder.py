"""The one way to put an LP together."""

import math
from typing import Any

import numpy as np

from greymilp.arrays import Flags, Floats, Indices
from greymilp.lp.linear import DriftingLP, Gates


class LPBuilder:
    """Columns, rows and cells in any order. Numbers broadcast, and may have a row per end of θ.

    It starts from `base`, or from those rows of it that `kept` marks.
    """

    def __init__(self, base: DriftingLP | None = None, kept: Flags | None = None) -> None:
        self.width = self.height = 0
        self.gates: Gates | None = None
        self._columns: list[tuple[slice, Any, Any, Any]] = []
        self._rows: list[tuple[slice, Any, Any, Any]] = []
        self._cells: list[tuple[Any, Indices, Any]] = []
        if base is not None:
            self.columns(base.lower[: base.columns], base.upper[: base.columns], base.cost)
            self.rows_of(base, np.arange(base.columns), kept)
            self.gates = base.gates

    def columns(self, lower: Any, upper: Any, cost: Any = 0.0) -> Indices:
        """Add a column for each entry of `lower`."""
        first, self.width = self.width, self.width + len(lower)
        self._columns.append((slice(first, self.width), lower, upper, cost))
        return np.arange(first, self.width)

    def rows(self, count: int, rhs: Any = 0.0, equality: Any = False) -> Indices:
        """Add rows that are `<=` unless `equality` is set."""
        return self._ranged_rows(count, rhs, 0.0, np.where(equality, 0.0, np.inf))

    def cells(self, row: Any, column: Indices, values: Any) -> None:
        """Add to entries of the matrix. An entry stays one even if it is zero."""
        self._cells.append((row, column, values))

    def column(self, lower: float = 0.0, upper: float = math.inf, cost: float = 0.0) -> int:
        return int(self.columns((lower,), upper, cost)[0])

    def row(self, columns: Any, values: Any, rhs: Any, equality: bool = False) -> None:
        values = np.asarray(values, dtype=np.float64)
        kept = values != 0
        row = self.rows(1, rhs, equality)
        self.cells(row, np.asarray(columns, dtype=np.intp)[kept], values[kept])

    def rows_of(self, lp: DriftingLP, columns: Indices, kept: Flags | None = None) -> Indices:
        """Add the rows of another LP, or some of them, with its columns at these places."""
        kept = np.ones(lp.rows, dtype=np.bool_) if kept is None else kept
        room = lp.lower[lp.columns :][kept], lp.upper[lp.columns :][kept]
        rows, own = self._ranged_rows(int(kept.sum()), lp.rhs[:, kept], *room), kept[lp.row]
        self.cells(
            rows[np.cumsum(kept)[lp.row[own]] - 1], columns[lp.column[own]], lp.entries[:, own]
        )
        return rows

    def dense_rows(self, lines: Floats) -> None:
        """Add the rows `lines[θ, i, :-1]·v <= lines[θ, i, -1]`, given at θ = 0 and 1."""
        place, column = np.nonzero(lines[:, :, :-1].any(axis=0))
        rows = self.rows(lines.shape[1], lines[:, :, -1])
        self.cells(rows[place], column, lines[:, place, column])

    def column_bounds(self) -> Floats:
        bounds = np.empty((2, self.width))
        for span, lower, upper, _ in self._columns:
            bounds[0, span], bounds[1, span] = lower, upper
        return bounds

    def build(self) -> DriftingLP:
        lower, upper = np.empty((2, self.width + self.height))
        cost, rhs = np.empty((2, self.width)), np.empty((2, self.height))
        for span, *numbers in self._columns:
            lower[span], upper[span], cost[:, span] = numbers
        for span, *numbers in self._rows:
            lower[self.width :][span], upper[self.width :][span], rhs[:, span] = numbers

        count, stop = sum(len(column) for _, column, _ in self._cells), 0
        (row, column), values = np.empty((2, count), dtype=np.intp), np.empty((2, count))
        for part in self._cells:
            start, stop = stop, stop + len(part[1])
            row[start:stop], column[start:stop], values[:, start:stop] = part
        height = max(self.height, 1)
        cells, cell_of = np.unique(column * height + row, return_inverse=True)
        entries = np.array([np.bincount(cell_of, end, len(cells)) for end in values], np.float64)
        column, row = np.divmod(cells, height)
        return DriftingLP(row, column, entries, rhs, cost, lower, upper, self.gates)

    def _ranged_rows(self, count: int, rhs: Any, least: Any, most: Any) -> Indices:
        """`least` and `most` bound the rows' slacks."""
        first, self.height = self.height, self.height + count
        self._rows.append((slice(first, self.height), least, most, rhs))
        return np.arange(first, self.height)
