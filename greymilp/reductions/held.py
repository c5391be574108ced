"""A leader's variable as a number that θ moves between its bounds, so that one tree serves all."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from greymilp.arrays import Flags, Floats, Indices
from greymilp.modeling.grey import whitened
from greymilp.modeling.terms import Table
from greymilp.reductions.reduction import Task
from greymilp.results.outcomes import Outcomes
from greymilp.tolerances import cancels


@dataclass(frozen=True, eq=False)
class HeldVariable:
    """One column of a crisp task. It is no step of the chain, since it changes the question."""

    task: Task
    column: int

    @property
    def ends(self) -> tuple[float, float]:
        lower, upper = self.task.table.rounded_bounds()
        return float(lower[self.column]), float(upper[self.column])

    def values(self, thetas: Floats) -> Floats:
        low, high = np.array(self.ends)
        values = whitened(low, high, thetas)
        return values.round() + 0.0 if self.task.table.integer[self.column] else values

    def grid(self, thetas: Floats) -> Floats:
        """Return the nearest θ at which the variable has a value that it can take."""
        if not self.task.table.integer[self.column]:
            return thetas
        low, high = self.ends
        return np.asarray((np.unique(self.values(thetas)) - low) / (high - low))

    def reduced(self) -> Task:
        """Return the task in which each term of the variable is a grey multiple of the rest."""
        table, labels, start = self.task.table, self.task.labels, self.task.start
        column, (low, high) = self.column, self.ends
        holds, rest, is_kept = _without_factor(table, column)
        moves = holds[table.column]
        ends = np.array([table.start, table.end]) * np.where(moves, [[low], [high]], 1.0)
        row, columns, direction = table.row, rest[table.column], table.direction
        lower, upper, integer = table.lower[is_kept], table.upper[is_kept], table.integer[is_kept]
        integer[column] = False
        if (columns == column).any():
            # Of its square one factor is left, which a new row of the leader's holds.
            row, direction = np.append(row, [len(direction)] * 2), np.append(direction, 0.0)
            columns = np.append(columns, [column, len(lower)])
            ends = np.hstack([ends, [[1.0, -low], [1.0, -high]]])
            labels = replace(labels, rows=(*labels.rows, f"{labels.variables[column]} is held"))
        else:
            lower[column] = upper[column] = 0.0
        row, columns, ends = _merged(row, columns, ends)
        reduced = replace(
            table,
            row=row,
            column=columns,
            start=ends[0],
            end=ends[1],
            direction=direction,
            lower=lower,
            upper=upper,
            integer=integer,
            factors=table.factors[:, is_kept[table.first_product :]],
        )
        if start is not None:
            # The columns of an abs or a maximum may have been worked out from this one.
            start = np.where(np.isin(range(len(start)), [column, *labels.hidden]), np.nan, start)
            start = None if np.isnan(start).all() else start
        return replace(self.task, table=reduced, labels=labels, start=start)

    def invert(self, found: Outcomes) -> Outcomes:
        values = found.values.copy()
        values[:, self.column] = np.where(
            np.isnan(found.objectives), np.nan, self.values(found.thetas)
        )
        return replace(found, values=values)


def _without_factor(table: Table, column: int) -> tuple[Flags, Indices, Flags]:
    """Return which columns hold this one, the new number of each one's rest, and which stay."""
    rest = np.arange(table.constant_column + 1)
    products, (first, second) = slice(table.first_product, -1), table.factors
    holds = np.zeros(len(rest), dtype=np.bool_)
    holds[products] = (first == column) | (second == column)
    is_kept = ~holds
    rest[products] = np.where(
        first == column, second, np.where(second == column, first, rest[products])
    )
    holds[column], rest[column] = True, table.constant_column
    return holds, (np.cumsum(is_kept) - 1)[rest], is_kept[:-1]


def _merged(row: Indices, column: Indices, ends: Floats) -> tuple[Indices, Indices, Floats]:
    """Add up the terms that now share a cell, so that `(price - 2) * amount` can be exactly 0."""
    cells, cell = np.unique([row, column], axis=1, return_inverse=True)
    sums = np.array([np.bincount(cell.ravel(), end) for end in ends])
    sizes = np.array([np.bincount(cell.ravel(), np.abs(end)) for end in ends])
    return cells[0], cells[1], np.where(cancels(sums, sizes), 0.0, sums)
