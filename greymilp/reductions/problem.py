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
from greymilp.reductions import scaling
from greymilp.reductions.big_ms import with_modest_big_ms
from greymilp.tolerances import cancels

# How much a cost, a right-hand side and a bound count in scaling, beside a matrix entry.
COST_WEIGHT, RHS_WEIGHT, BOUND_WEIGHT = 0.3, 0.2, 0.05
WIDE, MUTED = 32.0, 1e-6  # log2 of a span of the leader's costs, and their weight beyond it
PRODUCT_UNIT = 16.0  # a product's column is its scaled factors' product over this


@dataclass(frozen=True, eq=False)
class Scale:
    """Signed powers of two. The user's v is `column` × ours; our row is `row` × the user's.

    `row` follows `Table.row`, and its signs make the leader minimise, the follower maximise, and
    every inequality `<=`.
    """

    row: Floats
    column: Floats

    def of_cells(self, row: Indices, column: Indices) -> Floats:
        """Return the factor on each of a table's cells, those of its constants included."""
        return np.asarray(self.row[row] * np.append(self.column, 1.0)[column])

    def distance(self, other: Scale) -> float:
        """Return log2 of the largest ratio between two factors of one row or column."""
        return float(
            np.abs(np.log2(np.append(self.row / other.row, self.column / other.column))).max()
        )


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
        start, end = (v @ gain[:-1] + gain[-1] for gain in self.follower_gain)
        return np.asarray(whitened(start, end, thetas) / self.scale.row[FOLLOWER_OBJECTIVE] + 0.0)

    def user_duals(self, row_multipliers: Floats) -> Floats:
        factors = self.scale.row[FIRST_CONSTRAINT : FIRST_CONSTRAINT + self.follower_rows]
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


def find_scale(table: Table, row: Indices, column: Indices, sizes: Floats) -> Scale:
    """Scale a table whose cells have these non-zero sizes."""
    hints = np.zeros(table.constant_column)
    if not table.has_prices:
        return _scale(table, row, column, sizes, hints)
    # A price may stand in no row and have no bound. The costs beside it then give its size.
    linear = (column < table.variable_columns) | (column == table.constant_column)
    first = _scale(table, row[linear], column[linear], sizes[linear], hints)
    duals = slice(table.variable_columns, table.first_product)
    on_follower = (column >= table.leader_columns) & (column < table.variable_columns)
    if (on_follower & (row == FOLLOWER_OBJECTIVE)).any():
        hints[duals] = PRODUCT_UNIT * np.abs(first.column[duals])
        terms = (row == FOLLOWER_OBJECTIVE) & ~linear
        x, y = table.factors[:, column[terms] - table.first_product]
        terms[terms] = is_price = (x < table.leader_columns) & (y >= table.leader_columns)
        x, y = x[is_price], y[is_price]
        logs = -np.log2(sizes[terms] * first.column[y] * abs(first.row[FOLLOWER_OBJECTIVE]))
        counts = np.bincount(x, minlength=len(hints))
        hints[x] = PRODUCT_UNIT * np.exp2(np.bincount(x, logs, len(hints))[x] / counts[x])
    return _scale(table, row, column, sizes, hints)


def _span(logs: Floats) -> float:
    return float(np.ptp(logs)) if len(logs) else 0.0


def _scale(table: Table, row: Indices, column: Indices, sizes: Floats, hints: Floats) -> Scale:
    """`hints` gives some columns a natural size, which counts as a bound does."""
    rows, columns = len(table.direction), table.constant_column
    # Constants of objectives, and the follower's costs of x, change no decision.
    matters = (row >= FIRST_CONSTRAINT) | (column < columns)
    matters &= (row != FOLLOWER_OBJECTIVE) | (column >= table.leader_columns)
    row, column, logs = row[matters], column[matters], np.log2(sizes[matters])
    is_product = (column >= table.first_product) & (column < columns)
    every = row, column, logs
    row, column, logs = (part[~is_product] for part in every)
    weights = np.where(
        row < FIRST_CONSTRAINT, COST_WEIGHT, np.where(column == columns, RHS_WEIGHT, 1.0)
    )
    # Each entry of a row or column that is far longer than most says little about its neighbours.
    # At full weight, one total over all periods would stop a chain of periods from being levelled.
    for line in (row, column):
        lengths = np.bincount(line)[line]
        usual = np.median(np.bincount(line)[np.unique(line)]) if len(line) else 1.0
        weights = weights * np.where(
            column == columns, 1.0, np.minimum(2 * usual / lengths, 1) ** 3
        )
    # A bound is one more row, v <= bound. So is the unit step of an integer variable.
    limits = np.abs([table.lower, table.upper, table.integer, hints])
    side, bounded = np.nonzero(np.isfinite(limits) & (limits > 0))
    bound_rows, bound_logs = rows + np.arange(len(bounded)), np.log2(limits[side, bounded])

    def fit(weights: Floats) -> tuple[Floats, Floats]:
        return scaling.balance(
            (
                np.concatenate([row, bound_rows, bound_rows]),
                np.concatenate([column, bounded, np.full(len(bounded), columns)]),
            ),
            np.concatenate([logs, np.zeros(len(bounded)), bound_logs]),
            np.append(weights, np.full(2 * len(bounded), 2 * BOUND_WEIGHT)),
            (rows + len(bounded), columns + 1),
        )

    # To level costs that are far apart in any units, the fit would bend the rows and bounds.
    costs = row == LEADER_OBJECTIVE
    if _span(logs[costs]) > WIDE:
        muted = np.where(costs, MUTED * weights, weights)
        if _span(logs[costs] + fit(muted)[1][column[costs]]) > WIDE:
            weights = muted
    row_logs, column_logs = fit(weights)
    row_logs, column_logs = row_logs[:rows], column_logs[:columns]
    # The matrix stays as it is if all rows grow and all columns shrink by one factor.
    in_rhs = column == columns
    has_variable = np.bincount(row[~in_rhs], minlength=rows) > 0
    lone, in_rhs = in_rhs & ~has_variable[row], in_rhs & has_variable[row]
    lift = scaling.lift(
        np.append(logs[in_rhs] + row_logs[row[in_rhs]], bound_logs - column_logs[bounded])
    )
    row_logs += lift
    column_logs -= lift
    row_logs[row[lone]] = -np.round(logs[lone])
    signs = np.where(table.direction > 0, -1.0, 1.0)
    signs[FOLLOWER_OBJECTIVE] *= -1
    row, column, logs = every
    duals = slice(table.variable_columns, table.first_product)
    dual_rows = FIRST_CONSTRAINT + table.dual_rows
    for objective in (FOLLOWER_OBJECTIVE, LEADER_OBJECTIVE):
        factor_logs = column_logs[table.factors].sum(axis=0)
        column_logs[table.first_product :] = factor_logs + np.log2(PRODUCT_UNIT)
        costs = row == objective
        row_logs[objective] = scaling.lift(logs[costs] + column_logs[column[costs]])
        # A dual's column is its row's multiplier.
        column_logs[duals] = row_logs[dual_rows] - row_logs[FOLLOWER_OBJECTIVE]
    # The fit knew neither of these two kinds of column, so level the leader's rows that hold them.
    is_price = (column >= table.variable_columns) & (column < columns)
    late = (row >= FIRST_CONSTRAINT) & np.isin(row, row[is_price]) & (column < columns)
    totals = np.bincount(row[late], logs[late] + column_logs[column[late]], rows)
    row_logs[row[late]] = -np.round(totals[row[late]] / np.bincount(row[late])[row[late]])
    column_signs = np.ones(columns)
    column_signs[duals] = signs[dual_rows] * signs[FOLLOWER_OBJECTIVE]
    column_signs[table.first_product :] = column_signs[table.factors].prod(axis=0)
    return Scale(signs * np.exp2(row_logs), column_signs * np.exp2(column_logs))
