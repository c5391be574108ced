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

from greymilp.arrays import Floats, Indices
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

Aim = tuple[int, float]
GRADIENT = -2  # in the place of a row, in the key of what a copy keeps


def aims_of(table: Table) -> list[Aim]:
    """Return the aims that a reply enters. An equality is two."""
    rows = np.unique(table.row[table.on_reply]).tolist()
    own = [i for i in rows if i == LEADER_OBJECTIVE or i >= FIRST_CONSTRAINT + table.follower_rows]
    return [(i, side) for i in own for side in (1.0, -1.0) if side * table.direction[i] >= 0]


def turned(table: Table, aim: Aim) -> Rewriting:
    """Return the follower under a leader whose only concern is to make an aim small."""
    row, side = aim
    builder, end = TableBuilder.around(table, -side), FIRST_CONSTRAINT + table.follower_rows
    builder.keep_terms(table.terms_of(row), LEADER_OBJECTIVE)
    builder.keep_terms(np.flatnonzero((table.row >= FOLLOWER_OBJECTIVE) & (table.row < end)))
    builder.move_rows(np.arange(end, len(table.direction)), DROPPED)
    return builder.build()


class Opposition:
    """A table that gains copies of its follower."""

    def __init__(self, table: Table) -> None:
        self._table, width = table, table.constant_column
        self._goal = float(table.direction[FOLLOWER_OBJECTIVE])
        # Each term as price × amount, where a fixed price is only a factor.
        singles = [np.full(table.first_product, ONE), np.arange(table.first_product)]
        first, second = np.hstack([singles, table.factors, [[ONE], [ONE]]])[:, table.column]
        is_fixed = np.append(table.lower == table.upper, False)[first]
        self._price, self._amount = np.where(is_fixed, ONE, first), second
        self._factor = np.where(is_fixed, np.append(table.lower, 1.0)[first], 1.0)
        self._column = np.where(self._price == ONE, second, table.column)
        self._on_reply = (second >= table.leader_columns) & (second < table.variable_columns)
        is_plans = (self._price < table.leader_columns) & (second < table.leader_columns)
        self.is_exact = bool((is_plans | (self._column < table.variable_columns)).all())

        self._block = np.full(width + 1, -1)
        self._blocks = follower_blocks(table)
        for block, (own, _) in enumerate(self._blocks):
            self._block[own] = block
        self._new = TableBuilder.around(table)
        self._shifts: list[tuple[Indices, Indices, Floats]] = []  # of sides, which copies share
        self._amounts: dict[tuple[int, int, int], int] = {}
        self._kept = np.ones(len(table.row), dtype=np.bool_)

    def with_copies(self, aims: Sequence[Aim]) -> Rewriting:
        table, kept, new = self._table, self._kept, self._new
        if aims and self.is_exact:
            kept[table.row == FOLLOWER_OBJECTIVE] = False
            new.move_columns(np.arange(table.variable_columns), LEADER)
            prices = np.arange(table.variable_columns, table.constant_column)
            new.move_columns(np.setdiff1d(prices, self._column[kept]), DROPPED)
            new.move_rows(FIRST_CONSTRAINT + np.arange(table.follower_rows), LEADER_ROW)
        for aim in aims:
            self._copy(*aim)
        self._add(table.row[kept], np.flatnonzero(kept))
        return new.build()

    def nudge(self, aim: Aim, share: float, values: Floats, point: Floats) -> None:
        """Let the follower gain a share of what an aim loses, so that a plan must clear its ties.

        A dual is nudged through its row's right-hand side, and a product with one, or of two of
        the follower's variables, is linearised at `point`. `values` are the terms' there.
        """
        table, (row, side) = self._table, aim
        terms, costs = (
            np.flatnonzero((table.row == i) & table.on_reply) for i in (row, FOLLOWER_OBJECTIVE)
        )
        # The two objectives have their own units, which the point's terms tell, if it has any.
        sizes = np.abs(values * point[table.column])
        if not (sizes[terms].any() and sizes[costs].any()):
            sizes = np.abs(values)
        weight = share * self._goal * side * (sizes[costs].sum() or 1) / (sizes[terms].sum() or 1)
        price, amount = self._price[terms], self._amount[terms]
        by_dual, is_dual = price >= table.variable_columns, amount >= table.variable_columns
        own = self._on_reply[terms]
        is_held = price >= table.leader_columns
        column = np.where(is_held, amount, self._column[terms])
        factor = -weight * np.where(is_held, point[price], 1.0)
        self._add(FOLLOWER_OBJECTIVE, terms[own], column[own], factor[own])
        own = is_held & ~by_dual
        self._add(FOLLOWER_OBJECTIVE, terms[own], price[own], -weight * point[amount[own]])
        own = by_dual | is_dual
        rows = table.dual_rows[np.where(by_dual, price, amount)[own] - table.variable_columns]
        factor = -weight * np.where(by_dual, point[amount], 1.0)
        self._add(FIRST_CONSTRAINT + rows, terms[own], ONE, factor[own])
        self._shifts.append((FIRST_CONSTRAINT + rows, terms[own], factor[own]))

    def _copy(self, row: int, side: float) -> None:
        """Copy the blocks that an aim holds. Its products stay with the first follower."""
        table, terms = self._table, self._table.terms_of(row)
        moved = terms[self._on_reply[terms] & (self._price[terms] == ONE)]
        copy_of = np.append(np.arange(table.constant_column), ONE)
        row_of = np.zeros(len(table.direction), dtype=np.intp)
        is_priced = (table.row == row) & (self._price != ONE)
        kept = np.flatnonzero(self._on_reply & ((table.row == FOLLOWER_OBJECTIVE) | is_priced))
        curved = np.setdiff1d(curved_costs(table), np.flatnonzero(self._price == ONE))
        kept, pairs = np.setdiff1d(kept, curved), np.array([self._price, self._amount])[:, curved]
        for block in np.unique(self._block[self._amount[moved]]).tolist():
            own, in_rows = self._blocks[block]
            domains = table.lower[own], table.upper[own], table.integer[own]
            copy_of[own] = self._new.add_columns(FOLLOWER, *domains)
            rows = np.unique(table.row[in_rows])
            row_of[rows] = self._new.add_rows(FOLLOWER_ROW, table.direction[rows])
            self._add(row_of[table.row[in_rows]], in_rows, copy_of[self._column[in_rows]])
            costs = kept[self._block[self._amount[kept]] == block]
            lines = zip(table.row[costs].tolist(), self._price[costs].tolist(), strict=True)
            for source, price in sorted(set(lines)):
                line = costs[(table.row[costs] == source) & (self._price[costs] == price)]
                self._keep(line, self._amount[line], copy_of, (block, source, price))
            for j in np.intersect1d(self._price[kept], own).tolist():
                self._keep(np.array([ONE]), np.array([j]), copy_of, (block, ONE, j))
            for j in np.intersect1d(pairs, own).tolist():
                end, place = np.nonzero(pairs == j)
                self._keep(curved[place], pairs[1 - end, place], copy_of, (block, GRADIENT, j))
        for rows, sources, factor in self._shifts:
            is_copied = row_of[rows] > 0
            self._add(row_of[rows[is_copied]], sources[is_copied], ONE, factor[is_copied])
        self._add(FOLLOWER_OBJECTIVE, moved, copy_of[self._amount[moved]], -self._goal * side)
        if row == LEADER_OBJECTIVE:
            self._kept[moved], terms = False, moved
        else:
            row = int(self._new.add_rows(LEADER_ROW, side))
        self._add(row, terms, copy_of[self._column[terms]])

    def _keep(
        self, line: Indices, amounts: Indices, copy_of: Indices, key: tuple[int, int, int]
    ) -> None:
        """Make a copy's sum of these terms the first reply's, or if they have no price as good."""
        row = self._new.add_rows(FOLLOWER_ROW, self._goal * (key[2] == ONE))
        self._add(row, line, copy_of[amounts])
        if self.is_exact:
            self._add(row, line, amounts, -1.0)
            return
        if key not in self._amounts:  # one follower sees another only through the leader
            self._amounts[key] = int(self._new.add_columns(LEADER))
            link = self._new.add_rows(LEADER_ROW, 0.0)
            self._add(link, line, amounts)
            self._add(link, np.array([ONE]), self._amounts[key], -1.0)
        self._add(row, np.array([ONE]), self._amounts[key], -1.0)

    def _add(self, row: Any, terms: Indices, column: Any = None, factor: Any = 1.0) -> None:
        column = self._column[terms] if column is None else column
        factor = factor * np.where(terms == ONE, 1.0, self._factor[terms])
        self._new.add_terms(row, column, factor, terms)
