"""Bounds that a table's rows put on its columns, whatever value each interval takes."""

import numpy as np

from greymilp.arrays import Flags, Floats
from greymilp.modeling.terms import FIRST_CONSTRAINT, Table
from greymilp.tolerances import OFF_GRID, ROUNDING

ROUNDS = 4


def implied_bounds(table: Table, rows: Flags | None = None) -> Floats:
    """Return a lower and an upper bound for each column, from all rows or from the marked ones."""
    # Each side of a row as Σ a v <= 0, where the constant's column is fixed at 1.
    counts = (table.row >= FIRST_CONSTRAINT) & (True if rows is None else rows[table.row])
    direction = table.direction[table.row]
    below, above = (np.flatnonzero(counts & side) for side in (direction <= 0, direction >= 0))
    terms, row = np.append(below, above), np.append(2 * table.row[below], 2 * table.row[above] + 1)
    ends = np.array([table.start[terms], table.end[terms]]) * (1 - 2 * (row % 2))
    column, keeps_sign = table.column[terms], ends[0] * ends[1] > 0
    rises, falls = keeps_sign & (ends[0] > 0), keeps_sign & (ends[0] < 0)

    lower, upper = (np.append(side, 1.0) for side in table.rounded_bounds())
    integer = np.append(table.integer, False)
    for _ in range(ROUNDS):
        with np.errstate(all="ignore"):  # zero times infinity, and divisors that are not used
            corners = np.vstack([ends * lower[column], ends * upper[column]])
            least = np.where(np.isnan(corners), 0.0, corners).min(axis=0)
            endless = np.isinf(least)
            least[endless] = 0.0
            room = least - np.bincount(row, least - ROUNDING * np.abs(least))[row]
            room[np.bincount(row, endless)[row] > endless] = np.inf
            limits = room / ends
        low, high = lower.copy(), upper.copy()
        np.minimum.at(high, column[rises], limits.max(axis=0)[rises])
        np.maximum.at(low, column[falls], limits.min(axis=0)[falls])
        low[integer], high[integer] = (
            np.ceil(low - OFF_GRID)[integer],
            np.floor(high + OFF_GRID)[integer],
        )
        low[-1] = high[-1] = 1.0
        if (low > high).any():  # there is no point, which the search will prove
            break
        lower, upper = low, high
    return np.array([lower, upper])[:, :-1]
