"""Tables in which the follower's ties go against the leader.

An *aim* is a row of the leader's, or its objective, with the side that the leader wants large.
For each aim a copy of the follower makes it as small as it can, among the replies that are as good
as the first follower's (Zeng 2020). Without prices that is exact, and the first reply can be the
leader's own choice, since a better one leaves the copies less room. With prices, "as good" is no
linear row. The copies then also keep the amount that each price multiplies. They miss the ties
that a small change of a price would break, so the optimum is a bound. Of the follower's convex
costs they keep the gradient, which all best replies share. In an aim, a factor that is the
follower's own counts as a price, and the copies keep its value.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from greymilp.arrays import Flags, Floats, Indices
from greymilp.modeling.terms import FIRST_CONSTRAINT, FOLLOWER_OBJECTIVE, LEADER_OBJECTIVE, Table
from greymilp.reductions.builder import (
    DROPPED,
    FOLLOWER,
    FOLLOWER_ROW,
    LEADER,
    LEADER_ROW,
    ONE,
    Rewriting,
    TableBuilder,
)
from greymilp.reductions.parts import curved_costs, follower_blocks
from greymilp.reductions.recourse import seen_terms, term_factors
from greymilp.robust.perturbation import LEAST_SHARE, unit_weights

Aim = tuple[int, float]
GRADIENT = -2  # in the place of a row, in the key of what a copy keeps


def aims_of(table: Table) -> list[Aim]:
    """Return the aims that a reply enters, the objective first. An equality is two."""
    rows = np.setdiff1d(table.row[table.on_reply], table.mirrors.rows).tolist()
    if len(seen_terms(table)):  # through the recourse
        rows = sorted({LEADER_OBJECTIVE, *rows})
    own = [i for i in rows if i == LEADER_OBJECTIVE or i >= FIRST_CONSTRAINT + table.follower_rows]
    return [(i, side) for i in own for side in (1.0, -1.0) if side * table.direction[i] >= 0]


def turned(table: Table, aim: Aim, level: float = 0.0) -> Rewriting:
    """Return the follower under a leader whose only concern is to make an aim small.

    The new objective is zero where side × the aim's row is `level`.
    """
    row, side = aim
    builder, end = TableBuilder.around(table, -side), FIRST_CONSTRAINT + table.follower_rows
    builder.keep_terms(table.terms_of(row), LEADER_OBJECTIVE)
    if level:
        builder.add_terms(LEADER_OBJECTIVE, ONE, -side * level)
    dropped = np.setdiff1d(np.arange(end, len(table.direction)), table.mirrors.rows)
    builder.keep_terms(np.flatnonzero(~np.isin(table.row, [LEADER_OBJECTIVE, *dropped])))
    builder.move_rows(dropped, DROPPED)
    return builder.build().with_recourse(table.mirrors.columns)


class Opposition:
    """A table whose follower may be perturbed, and that then gains copies of it, once."""

    def __init__(self, table: Table) -> None:
        self._table, self._builder = table, TableBuilder.around(table)
        self._follower_sense = float(table.direction[FOLLOWER_OBJECTIVE])

        # Each term as factor × price × amount, where a fixed price is only a factor.
        price, amount = term_factors(table)
        is_fixed = np.append(table.lower == table.upper, False)[price]
        self._price, self._amount = np.where(is_fixed, ONE, price), amount
        self._factor = np.where(is_fixed, np.append(table.lower, 1.0)[price], 1.0)
        self._column = np.where(self._price == ONE, amount, table.column)
        self._on_follower = (amount >= table.leader_columns) & (amount < table.variable_columns)
        is_plans = (self._price < table.leader_columns) & (amount < table.leader_columns)
        #: Whether the copies give the pessimistic optimum itself, and not only a bound.
        self.is_exact = bool((is_plans | (self._column < table.variable_columns)).all())

        self._blocks = follower_blocks(table)
        self._block = np.full(table.constant_column + 1, -1)
        for block, (own, _) in enumerate(self._blocks):
            self._block[own] = block
        self._shifts: list[tuple[Indices, Indices, Floats]] = []  # of sides, which copies share
        self._first_sums: dict[tuple[int, int, int], int] = {}  # the leader's columns for them
        self._stays = np.ones(len(table.row), dtype=np.bool_)  # per term: in its own row

    def _terms_of(self, aim: Any) -> tuple[Indices, Floats]:
        """Return an aim's terms, and the weight of each."""
        terms = self._table.terms_of(aim[0])
        return terms, np.full(len(terms), aim[1])

    def perturb(self, aim: Any, share: float, values: Floats, point: Floats) -> None:
        """Let the follower gain a little of what an aim loses, so that a plan must clear its ties.

        That should move the plan by about `share` of itself. A dual is perturbed through its row's
        right-hand side. A product with one, or of two of the follower's variables, is linearised
        at `point`, where the terms have these `values`.
        """
        table, (terms, sides) = self._table, self._terms_of(aim)
        # A term has a derivative by each of its two factors. Those by a part of the reply count.
        ends = np.array([self._price[terms], self._amount[terms]])
        end, place = np.nonzero(ends >= table.leader_columns)
        terms, by, other = terms[place], ends[end, place], ends[1 - end, place]
        sides, by_dual = sides[place], by >= table.variable_columns
        rows = table.dual_rows[by[by_dual] - table.variable_columns]

        equation = by.copy()
        equation[by_dual] = table.variable_columns + rows
        group = self._equation_groups()
        slopes = np.abs(sides * values[terms] * self._factor[terms] * point[other])
        slopes = np.asarray(np.bincount(equation, slopes, len(group)), dtype=np.float64)
        weights = unit_weights(table, values, point, slopes, group)[equation]
        weights *= -max(share, LEAST_SHARE) * self._follower_sense * sides

        # A price of the plan's stays a variable in the follower's costs.
        is_linearised = by_dual | (other >= table.leader_columns) | table.waits[other]
        factor = weights * np.where(is_linearised, point[other], 1.0)
        column = np.where(is_linearised, by, self._column[terms])
        self._add(FOLLOWER_OBJECTIVE, terms[~by_dual], column[~by_dual], factor[~by_dual])
        self._add(FIRST_CONSTRAINT + rows, terms[by_dual], ONE, factor[by_dual])
        self._shifts.append((FIRST_CONSTRAINT + rows, terms[by_dual], factor[by_dual]))

    def _equation_groups(self) -> Indices:
        """Number the `Conditions` alike if they are one block's costs, or one block's rows."""
        table = self._table
        group = np.arange(table.variable_columns + table.follower_rows)
        for own, in_rows in self._blocks:
            rows = table.variable_columns + table.row[in_rows] - FIRST_CONSTRAINT
            group[own], group[rows] = own[:1], rows[:1]
        return group

    def with_copies(self, aims: Sequence[Any]) -> Rewriting:
        """Return the table with an opposed copy of the follower for each of these aims."""
        if aims and self.is_exact:
            self._give_first_reply_to_leader()
        for aim in aims:
            self._oppose(aim)
        self._add(self._table.row[self._stays], np.flatnonzero(self._stays))
        return self._builder.build()

    def _give_first_reply_to_leader(self) -> None:
        table, builder = self._table, self._builder
        self._stays[table.row == FOLLOWER_OBJECTIVE] = False
        builder.move_columns(np.arange(table.variable_columns), LEADER)
        builder.move_rows(FIRST_CONSTRAINT + np.arange(table.follower_rows), LEADER_ROW)
        prices = np.arange(table.variable_columns, table.constant_column)
        builder.move_columns(np.setdiff1d(prices, self._column[self._stays]), DROPPED)

    def _oppose(self, aim: Any) -> None:
        """Copy the blocks that an aim holds. Its products stay with the first follower."""
        (row, side), terms = aim, self._table.terms_of(aim[0])
        moved = terms[self._on_follower[terms] & (self._price[terms] == ONE)]
        copy_of = self._copy_blocks(self._amount[moved], self._table.row == row)
        against = -self._follower_sense * side
        self._add(FOLLOWER_OBJECTIVE, moved, copy_of[self._amount[moved]], against)
        if row == LEADER_OBJECTIVE:
            self._stays[moved] = False
            self._add(row, moved, copy_of[self._column[moved]])
        else:
            self._add(self._builder.add_rows(LEADER_ROW, side), terms, copy_of[self._column[terms]])

    def _copy_blocks(self, columns: Indices, in_aim: Flags) -> Indices:
        """Add a best reply in the blocks of these columns. Return what stands for each column."""
        table = self._table
        copy_of = np.append(np.arange(table.constant_column), ONE)
        row_of = np.zeros(len(table.direction), dtype=np.intp)
        is_cost = (table.row == FOLLOWER_OBJECTIVE) | (in_aim & (self._price != ONE))
        curved = np.setdiff1d(curved_costs(table), np.flatnonzero(self._price == ONE))
        costs = np.setdiff1d(np.flatnonzero(self._on_follower & is_cost), curved)
        for block in np.unique(self._block[columns]).tolist():
            self._copy_block(block, copy_of, row_of)
            self._keep_costs(block, costs, copy_of)
            self._keep_gradient(block, curved, copy_of)
        for rows, sources, factor in self._shifts:
            is_copied = row_of[rows] > 0
            self._add(row_of[rows[is_copied]], sources[is_copied], ONE, factor[is_copied])
        return copy_of

    def _copy_block(self, block: int, copy_of: Indices, row_of: Indices) -> None:
        """Copy a block's variables and rows, and note their numbers in `copy_of` and `row_of`."""
        table, (own, terms) = self._table, self._blocks[block]
        domains = table.lower[own], table.upper[own], table.integer[own]
        copy_of[own] = self._builder.add_columns(FOLLOWER, *domains)
        rows = np.unique(table.row[terms])
        row_of[rows] = self._builder.add_rows(FOLLOWER_ROW, table.direction[rows])
        self._add(row_of[table.row[terms]], terms, copy_of[self._column[terms]])

    def _keep_costs(self, block: int, costs: Indices, copy_of: Indices) -> None:
        """Keep what each price multiplies, and each variable of the block that acts as a price."""
        terms = costs[self._block[self._amount[costs]] == block]
        rows, prices = self._table.row[terms], self._price[terms]
        for row, price in sorted(set(zip(rows.tolist(), prices.tolist(), strict=True))):
            line = terms[(rows == row) & (prices == price)]
            self._keep_sum(line, self._amount[line], copy_of, (block, row, price))
        for j in np.intersect1d(self._price[costs], self._blocks[block][0]).tolist():
            self._keep_sum(np.array([ONE]), np.array([j]), copy_of, (block, ONE, j))

    def _keep_gradient(self, block: int, curved: Indices, copy_of: Indices) -> None:
        pairs = np.array([self._price[curved], self._amount[curved]])
        for j in np.intersect1d(pairs, self._blocks[block][0]).tolist():
            end, place = np.nonzero(pairs == j)
            self._keep_sum(curved[place], pairs[1 - end, place], copy_of, (block, GRADIENT, j))

    def _keep_sum(
        self, terms: Indices, amounts: Indices, copy_of: Indices, key: tuple[int, int, int]
    ) -> None:
        """Make a copy's sum of these terms the first reply's, or if they have no price as good.

        `key` names the sum by its block, its row and its price.
        """
        builder = self._builder
        row = builder.add_rows(FOLLOWER_ROW, self._follower_sense * (key[2] == ONE))
        self._add(row, terms, copy_of[amounts])
        if self.is_exact:
            self._add(row, terms, amounts, -1.0)
            return
        if key not in self._first_sums:  # one follower sees another only through the leader
            self._first_sums[key] = int(builder.add_columns(LEADER))
            definition = builder.add_rows(LEADER_ROW, 0.0)
            self._add(definition, terms, amounts)
            builder.add_terms(definition, self._first_sums[key], -1.0)
        builder.add_terms(row, self._first_sums[key], -1.0)

    def _add(self, row: Any, terms: Indices, column: Any = None, factor: Any = 1.0) -> None:
        """Add multiples of written terms, with their fixed prices multiplied out."""
        column = self._column[terms] if column is None else column
        factor = factor * np.where(terms == ONE, 1.0, self._factor[terms])
        self._builder.add_terms(row, column, factor, terms)
