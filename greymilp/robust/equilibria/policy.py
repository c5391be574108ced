"""An equilibrium as an affine function of the plan, with the region in which it stays one.

At a point of the KKT conditions, each slack and each multiplier is zero or has a sign. Keeping the
zeros is a linear system, which gives the equilibrium at other plans. Keeping the signs is a list of
half-spaces, its critical region.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from greymilp.arrays import Flags, Floats, Indices
from greymilp.modeling.terms import FIRST_CONSTRAINT, FOLLOWER_OBJECTIVE, Table
from greymilp.robust.conditions import Conditions
from greymilp.tolerances import CLEAR, RESIDUE

MOST_UNKNOWNS = 2000  # for a dense solve


class Policy(NamedTuple):
    """Each line holds a coefficient for each of some columns x of the plan, and then a constant."""

    lines: Floats  # the value of each of the table's variables and duals, if it is no plan
    region: Floats  # the equilibrium holds where each of these is zero or more


def seen_plan(table: Table) -> Indices:
    """Return the columns of the plan that can move, and on which an equilibrium depends."""
    in_mirror_rows = table.column[np.isin(table.row, table.mirrors.rows)]
    seen = np.intersect1d(
        np.append(Conditions.of(table).column, in_mirror_rows), table.plan_columns
    )
    return seen[(table.lower < table.upper)[seen]]


def policy_through(table: Table, x: Indices, values: Floats, duals: Floats) -> Policy | None:
    """Return a policy through one equilibrium of a crisp table.

    Return None if the plan lies on the edge of the region, where the zeros cannot all stay.
    """
    if table.has_integer_follower:  # which has no KKT conditions
        return None
    point = np.concatenate([values, duals, [1.0]])
    is_unknown = np.ones(len(point), dtype=np.bool_)
    is_unknown[table.plan_columns] = is_unknown[-1] = False
    if is_unknown.sum() > MOST_UNKNOWNS or not (pattern := _Pattern(table, point)).is_complementary:
        return None
    zeros, signs = (sparse.vstack(each, format="csr") for each in (pattern.zeros, pattern.signs))

    # Every entry of the point as a line. The unknowns start as constants, and are then corrected.
    lines = np.zeros((len(point), len(x) + 1))
    lines[:, -1] = point
    lines[x] = np.eye(len(x), len(x) + 1)
    system = zeros[:, is_unknown].toarray()
    row_sizes = np.abs(system).max(axis=1, keepdims=True, initial=0.0)
    row_sizes[row_sizes == 0] = 1.0
    units = np.abs(system / row_sizes).max(axis=0, initial=0.0)
    units[units == 0] = 1.0
    change = np.linalg.lstsq(system / row_sizes / units, -(zeros @ lines) / row_sizes)[0]
    # What is tiny beside the rest of its column is the rounding error of that solve.
    noise = RESIDUE * np.abs(change).max(axis=0, initial=0.0)
    lines[is_unknown] += change / units[:, None]
    lines[is_unknown] *= np.abs(lines[is_unknown]) * units[:, None] > noise
    if _without_noise(zeros, lines, CLEAR).any():
        return None
    singles = np.append(np.arange(len(values)), len(values) + table.dual_rows)
    return Policy(lines[singles], _without_noise(signs, lines, RESIDUE))


def _without_noise(functions: Any, lines: Floats, share: float) -> Floats:
    """Return functions of the point as lines. What is a small share of its own terms becomes 0."""
    result = functions @ lines
    return np.asarray(result * (np.abs(result) > share * (abs(functions) @ np.abs(lines))))


class _Pattern:
    """The linear functions of (variables, duals, 1) that are zero at a point, or above zero."""

    def __init__(self, table: Table, point: Floats) -> None:
        self._table, self._point = table, point
        self.zeros: list[Any] = []
        self.signs: list[Any] = []
        self.is_complementary = True
        self._goal = table.direction[FOLLOWER_OBJECTIVE]
        self._entries: Any = sparse.eye_array(len(point), format="csr")
        count, terms = table.variable_columns, Conditions.of(table)
        values = terms.sign * table.start[terms.source]
        equations = self._functions(terms.equation, terms.column, values, len(point) - 1)
        self._add_variables(self._goal * equations[table.leader_columns : count])
        self._add_follower_rows(equations[count:])

        in_ties = np.isin(table.row, ties := table.mirrors.rows)
        cells = ties.searchsorted(table.row[in_ties]), table.column[in_ties], table.start[in_ties]
        self._add_rows(self._functions(*cells, len(ties)), table.direction[ties])

    def _functions(self, row: Indices, column: Indices, values: Floats, height: int) -> Any:
        """Return sums of terms, whose columns are as in `Conditions`."""
        table = self._table
        count, duals = table.variable_columns, table.constant_column + 1
        place = np.where(column >= duals, column - duals + count, column)
        place[column == table.constant_column] = len(self._point) - 1
        return sparse.csr_array((values, (row, place)), shape=(height, len(self._point)))

    def _values(self, functions: Any) -> Floats:
        return _without_noise(functions, self._point[:, None], CLEAR)[:, 0]

    def _keep(self, functions: Any, is_zero: Flags, sides: Floats) -> None:
        """Keep some at zero, and each of the others on its side of zero, if it has one."""
        self.zeros.append(functions[is_zero])
        self.signs.append(sparse.diags_array(sides * ~is_zero) @ functions)

    def _add_rows(self, activities: Any, directions: Floats) -> Flags:
        """Mark the rows that are tight."""
        is_tight = (self._values(activities) == 0) | (directions == 0)
        self._keep(activities, is_tight, directions)
        return np.asarray(is_tight)

    def _add_follower_rows(self, activities: Any) -> None:
        """A row's dual may differ from zero only if the row is tight."""
        table = self._table
        directions = table.direction[FIRST_CONSTRAINT:][: table.follower_rows]
        duals, sides = self._entries[table.variable_columns : -1], -self._goal * directions
        is_priced = (sides * self._values(duals) > 0) | (directions == 0)
        self.is_complementary &= not (is_priced & ~self._add_rows(activities, directions)).any()
        self._keep(duals, ~is_priced, sides)

    def _add_variables(self, gains: Any) -> None:
        """A variable may gain from a move only if a bound blocks it."""
        table, pulls = self._table, np.sign(self._values(gains))
        own, is_fixed = np.arange(table.leader_columns, table.variable_columns), np.True_
        for side, limits in ((1.0, table.lower[own]), (-1.0, table.upper[own])):
            is_bounded = np.isfinite(limits)
            constants = np.where(is_bounded, limits, 0.0)[:, None]
            distances = self._entries[own] - sparse.csr_array(constants) @ self._entries[[-1]]
            is_reached = is_bounded & (self._values(distances) == 0)
            self.is_complementary &= not (~is_reached & (pulls == -side)).any()
            self._keep(distances, is_reached, side * is_bounded)
            is_fixed = is_fixed & is_reached
        self._keep(gains, pulls == 0, pulls * ~is_fixed)
