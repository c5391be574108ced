"""A model's table as scaled arrays, and the way back to the user's units."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from greymilp.arrays import Flags, Floats, Indices
from greymilp.lp.builder import LPBuilder
from greymilp.lp.linear import DriftingLP
from greymilp.modeling.grey import between, whitened
from greymilp.modeling.terms import FIRST_CONSTRAINT, FOLLOWER_OBJECTIVE, LEADER_OBJECTIVE, Table
from greymilp.reductions.big_ms import with_modest_big_ms
from greymilp.reductions.scaling import PRODUCT_UNIT as PRODUCT_UNIT
from greymilp.reductions.scaling import Scale, find_scale
from greymilp.tolerances import cancels


@dataclass(frozen=True, eq=False)
class Problem:
    """`lp` is the high-point relaxation: all rows, the follower's first, without optimality."""

    lp: DriftingLP
    offset: Floats  # the constant of the leader's cost at θ = 0 and 1
    follower_gain: Floats  # the follower's objective over every column, and its constant
    leader_columns: int
    follower_rows: int
    integer: Flags
    scale: Scale
    variable_columns: int
    dual_rows: Indices  # as in the table
    factors: Indices
    original: Indices  # each variable's column in the table

    @classmethod
    def from_table(cls, table: Table, theta: float | None = None) -> Problem:
        """Return the problem at one θ, scaled for that θ, or over the whole range."""
        table, original = _with_integers_first(with_modest_big_ms(table))
        row, column, ends = merged_cells(table, theta)
        scale = find_scale(table, row, column, np.abs(ends).max(axis=0))
        columns = table.constant_column
        ends = ends * scale.of_cells(row, column)
        objectives = np.zeros((2, FIRST_CONSTRAINT, columns + 1))
        in_objective = row < FIRST_CONSTRAINT
        objectives[:, row[in_objective], column[in_objective]] = ends[:, in_objective]
        in_rhs = ~in_objective & (column == columns)
        in_matrix = ~in_objective & ~in_rhs
        rhs = np.zeros((2, len(table.direction) - FIRST_CONSTRAINT))
        rhs[:, row[in_rhs] - FIRST_CONSTRAINT] = -ends[:, in_rhs]
        builder = LPBuilder()
        builder.columns(*scaled_bounds(table, scale), objectives[:, LEADER_OBJECTIVE, :-1])
        builder.rows(rhs.shape[1], rhs, equality=table.direction[FIRST_CONSTRAINT:] == 0)
        builder.cells(row[in_matrix] - FIRST_CONSTRAINT, column[in_matrix], ends[:, in_matrix])
        return cls(
            builder.build(),
            objectives[:, LEADER_OBJECTIVE, -1],
            objectives[:, FOLLOWER_OBJECTIVE],
            table.leader_columns,
            table.follower_rows,
            table.integer,
            scale,
            table.variable_columns,
            table.dual_rows,
            table.factors,
            original,
        )

    @property
    def first_product(self) -> int:
        return self.variable_columns + len(self.dual_rows)

    @property
    def has_integer_follower(self) -> bool:
        return bool(self.integer[self.leader_columns :].any())

    def leader_objective(self, cost: Floats, thetas: Floats) -> Floats:
        """Return the user's objective for our cost, at each θ."""
        offset = between(self.offset, thetas)
        return np.asarray((cost + offset) / self.scale.row[LEADER_OBJECTIVE] + 0.0)

    def follower_objective(self, v: Floats, thetas: Floats) -> Floats:
        gains = self.follower_gain / self.scale.column_weight
        start, end = (v @ gain[:-1] + gain[-1] for gain in gains)
        return np.asarray(whitened(start, end, thetas) / self.scale.row[FOLLOWER_OBJECTIVE] + 0.0)

    def user_duals(self, row_multipliers: Floats) -> Floats:
        rows = slice(FIRST_CONSTRAINT, FIRST_CONSTRAINT + self.follower_rows)
        factors = self.scale.row[rows] / self.scale.row_weight[rows]
        return np.asarray(row_multipliers * factors / self.scale.row[FOLLOWER_OBJECTIVE] + 0.0)


def _with_integers_first(table: Table) -> tuple[Table, Indices]:
    """Move the follower's integers next to the leader's variables. Return the old places too."""
    order = np.arange(table.constant_column + 1)
    if table.has_integer_follower:
        own = slice(table.leader_columns, table.variable_columns)
        order[own] = own.start + np.argsort(~table.integer[own], kind="stable")
        place, old = np.argsort(order), order[:-1]
        table = dataclasses.replace(
            table,
            column=place[table.column],
            lower=table.lower[old],
            upper=table.upper[old],
            integer=table.integer[old],
            factors=place[table.factors],
        )
    return table, order[: table.variable_columns]


def merged_cells(table: Table, theta: float | None) -> tuple[Indices, Indices, Floats]:
    """Return the row, column and two ends of each non-zero cell. Both ends are θ's if given."""
    ends = np.array([table.start, table.end])
    if theta is not None:
        ends[:] = whitened(table.start, table.end, theta)
    width = table.constant_column + 1
    cells, cell_of = np.unique(table.row * width + table.column, return_inverse=True)
    sums = np.array([np.bincount(cell_of, end, len(cells)) for end in ends], dtype=np.float64)
    if len(cells) < len(cell_of):
        sizes = np.bincount(cell_of, np.abs(table.start) + np.abs(table.end))
        sums[cancels(sums, sizes)] = 0.0
    kept = sums.any(axis=0)
    return cells[kept] // width, cells[kept] % width, sums[:, kept]


def scaled_bounds(table: Table, scale: Scale) -> tuple[Floats, Floats]:
    lower, upper = table.rounded_bounds()
    return lower / np.abs(scale.column), upper / np.abs(scale.column)
