"""Bounds that a table's rows put on its columns, whatever value each interval takes."""

import numpy as np

from greymilp.arrays import Flags, Floats
from greymilp.lp.propagation import Equations
from greymilp.modeling.terms import FIRST_CONSTRAINT, Table

ROUNDS = 4


def column_bounds(table: Table, rows: Flags | None = None) -> Floats:
    """Return a lower and an upper bound for each column, from all rows or from the marked ones."""
    count, width = len(table.direction), table.constant_column + 1
    terms = (table.row >= FIRST_CONSTRAINT) & (True if rows is None else rows[table.row])
    # Each row is Σ a v + slack = 0, where the constant's column is fixed at 1.
    equations = Equations(
        np.append(table.row[terms], np.arange(count)),
        np.append(table.column[terms], width + np.arange(count)),
        np.hstack([[table.start[terms], table.end[terms]], np.ones((2, count))]),
        np.zeros((2, count)),
        independent=True,
    )
    lower, upper = table.rounded_bounds()
    lower = np.concatenate([lower, [1.0], np.where(table.direction > 0, -np.inf, 0.0)])
    upper = np.concatenate([upper, [1.0], np.where(table.direction < 0, np.inf, 0.0)])
    bounds = equations.implied_bounds(lower, upper, ROUNDS, np.flatnonzero(table.integer))
    return np.array(bounds)[:, : table.constant_column]
