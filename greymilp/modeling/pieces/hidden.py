"""The names of hidden columns and rows, and those columns' values at a point."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from greymilp.arrays import Floats, Indices
from greymilp.modeling.terms import Table

MARK = "#"


class Hidden(str):
    """The name of a piece's column or row: the user's term, and a number to tell them apart."""

    __slots__ = ()


def term_of(name: str) -> str:
    """Return what to call a column or a row in a message."""
    return name.rpartition(MARK)[0] if isinstance(name, Hidden) else name


class ArgumentRow(NamedTuple):
    """The row `argument - column` of an extremum, in which one argument can be read."""

    name: str
    column: int  # as in the `Registry`
    binary: int | None  # is 0 if this argument is the one that counts
    sign: int  # +1 for the largest argument, and -1 for the least
    floor: float  # the largest of sign × each argument that is a number, and may have no row


@dataclass(frozen=True, eq=False)
class Extrema:
    """How hidden columns follow from the others. Most arrays go by `ArgumentRow`."""

    rows: Indices
    columns: Indices
    binaries: Indices  # or -1
    signs: Floats
    floors: Floats
    bounding: Indices  # the constraints, counted from 0, on which an M or a hidden bound may rest
    bounded: Indices  # the columns that have such bounds

    def exact(self, table: Table, terms: Floats, values: Floats, duals: Floats) -> Floats:
        """Return the variables' values with each hidden one as its piece has it.

        `terms` are the values of the table's terms. A solver may leave such a column slack.
        """
        own = np.full((2, len(table.direction)), -1)
        own[:, self.rows] = self.columns, self.binaries
        is_own, values = (table.column == own[:, table.row]).any(axis=0), values.copy()
        while True:  # each round settles one more depth of nesting
            parts = np.where(is_own, 0.0, terms * table.column_values(values, duals)[table.column])
            arguments = self.signs * np.bincount(table.row, parts, own.shape[1])[self.rows]
            best = np.full(len(values), -np.inf)
            with np.errstate(invalid="ignore"):
                np.maximum.at(best, self.columns, np.maximum(arguments, self.floors))
            found = self.signs * best[self.columns]
            if np.array_equal(found, values[self.columns], equal_nan=True):
                break
            values[self.columns] = found
        switched = np.flatnonzero(self.binaries >= 0)
        by_size = switched[np.argsort(-arguments[switched])]
        winners = by_size[np.unique(self.columns[by_size], return_index=True)[1]]
        values[self.binaries[switched]], values[self.binaries[winners]] = 1.0, 0.0
        values[self.binaries[switched[np.isnan(found[switched])]]] = np.nan
        return values

    def exact_plan(self, table: Table, plan: Floats) -> Floats:
        """Return a plan in which each hidden column that it settles is exact. NaN is open."""
        values = np.append(plan, np.full(table.variable_columns - len(plan), np.nan))
        exact = self.exact(table, table.start, values, np.full(table.follower_rows, np.nan))
        settled = table.plan_in(exact).clip(table.lower[: len(plan)], table.upper[: len(plan)])
        return np.where(np.isnan(settled), plan, settled)
