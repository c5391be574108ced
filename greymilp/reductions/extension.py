"""A table with further rows and columns, whose terms can be traced to those that were written."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from greymilp.arrays import Floats, Indices
from greymilp.modeling.terms import FIRST_CONSTRAINT, Table

Domain = tuple[float, float, bool]  # a column's bounds, and whether it is integer
ONE = -1  # the source of a term that is the number 1, and the column of a constant
LEADER, FOLLOWER, PRICE, DROPPED = range(4)  # kinds of column, in a table's order


@dataclass(frozen=True, eq=False)
class Rewriting:
    """A table whose terms are multiples of the written one's. It starts with the same plan."""

    table: Table
    source: Indices
    factor: Floats
    variables: Indices  # where the written variables are

    def at(self, points: Floats) -> Floats:
        """Carry θ, or rows of values for the written terms, over to this table."""
        if points.ndim == 1:
            return points
        return np.asarray(
            np.pad(points, ((0, 0), (0, 1)), constant_values=1.0)[:, self.source] * self.factor
        )

    def in_steps(self, steps: Floats) -> "Rewriting":
        """Return the table whose first columns count whole steps of these sizes, except for 0."""
        table, units, own = self.table, np.ones(self.table.constant_column + 1), steps.nonzero()
        units[own], integer = steps[own], table.integer.copy()
        factor, integer[own] = units[table.column], True
        lower, upper = table.lower / units[:-1], table.upper / units[:-1]
        stepped = replace(table, start=table.start * factor, end=table.end * factor)
        stepped = replace(stepped, lower=lower, upper=upper, integer=integer)
        return replace(self, table=stepped, factor=self.factor * factor)


class Extension:
    """A table that gains rows and columns. Each goes behind those of its kind."""

    def __init__(self, table: Table) -> None:
        self.table, place = table, np.arange(table.constant_column)
        self.kinds = np.digitize(place, [table.leader_columns, table.variable_columns]).tolist()
        self.domains = [*zip(table.lower, table.upper, table.integer, strict=True)]
        self.directions = table.direction.tolist()
        last = FIRST_CONSTRAINT + table.follower_rows
        self.follows = [FIRST_CONSTRAINT <= row < last for row in range(len(table.direction))]
        self._cells: list[Floats] = []

    def column(self, kind: int, domain: Domain = (-math.inf, math.inf, False)) -> int:
        self.kinds.append(kind)
        self.domains.append(domain)
        return len(self.kinds) - 1

    def row(self, direction: float, follows: bool) -> int:
        self.directions.append(direction)
        self.follows.append(follows)
        return len(self.follows) - 1

    def add(self, row: Any, column: Any, source: Any, factor: Any) -> None:
        self._cells.append(np.array(np.broadcast_arrays(row, column, source, factor), dtype=float))

    def order(self) -> tuple[Indices, Indices]:
        """Return the rows and the columns that are left, in the order of the new table."""
        kinds, ranks = np.array(self.kinds), 2 - np.array(self.follows)
        ranks[:FIRST_CONSTRAINT] = 0
        columns = np.argsort(kinds, kind="stable")[: np.count_nonzero(kinds != DROPPED)]
        return np.argsort(ranks, kind="stable"), columns

    def built(self) -> Rewriting:
        table, (rows, columns) = self.table, self.order()
        column_of = np.full(len(self.kinds) + 1, len(columns))
        column_of[columns] = np.arange(len(columns))
        cells = np.hstack(self._cells)
        row, column, source = cells[:3].astype(np.intp)
        row, column = np.argsort(rows)[row], column_of[column]
        order = np.argsort(row, kind="stable")
        source, factor = source[order], cells[3, order]
        lower, upper, integer = np.array(self.domains, dtype=float).reshape(-1, 3)[columns].T.copy()
        is_kept = np.array(self.kinds[: table.constant_column]) != DROPPED
        rewritten = Table(
            row[order],
            column[order],
            np.append(table.start, 1.0)[source] * factor,
            np.append(table.end, 1.0)[source] * factor,
            np.array(self.directions)[rows],
            lower,
            upper,
            integer > 0,
            self.kinds.count(LEADER),
            sum(self.follows),
            table.dual_rows[is_kept[table.variable_columns : table.first_product]],
            column_of[table.factors[:, is_kept[table.first_product :]]],
        )
        return Rewriting(rewritten, source, factor, column_of[: table.variable_columns])
