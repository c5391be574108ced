"""The leader's recourse as a problem of its own: after a known reply, or as a second follower.

A follower sees another only through the leader. So the leader gets a copy of all that the recourse
sees of the reply, and rows that hold those copies equal to it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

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
from greymilp.results.outcomes import Outcomes

SIDES = np.array([[1.0], [-1.0]])


def term_factors(table: Table) -> Indices:
    """Return the two factors of each term. ONE stands first for a factor that is missing."""
    singles = np.arange(table.first_product)
    pairs = np.hstack([[np.full(len(singles), ONE), singles], table.factors, [[ONE], [ONE]]])
    return np.asarray(pairs[:, table.column])


def recourse_rows(table: Table) -> Indices:
    """Return the constraints that hold recourse."""
    return np.setdiff1d(table.row[table.on_recourse], np.arange(FIRST_CONSTRAINT))


def holds_reply(table: Table) -> Flags:
    """Per term: whether a factor is a follower's variable or a dual."""
    return np.asarray((term_factors(table) >= table.leader_columns).any(axis=0))


def seen_terms(table: Table) -> Indices:
    """Return the terms through which the reply shapes the recourse."""
    meets_recourse = table.on_recourse | np.isin(table.row, recourse_rows(table))
    return np.flatnonzero(holds_reply(table) & meets_recourse)


def after_reply(table: Table, columns: Floats) -> tuple[Rewriting, Floats]:
    """Return the table of the recourse alone, and what multiplies its terms at each point.

    `columns` has the values of the plan, the reply and the duals, as `Outcomes.columns` gives.
    """
    rows, factors = recourse_rows(table), term_factors(table)
    leader_sense, follower_sense = table.direction[:FIRST_CONSTRAINT]
    builder = TableBuilder(leader_sense, follower_sense, table)
    own, row_of = table.recourse, np.full(len(table.direction), LEADER_OBJECTIVE)
    column_of = np.full(table.constant_column + 1, ONE)
    column_of[own] = builder.add_columns(
        LEADER, table.lower[own], table.upper[own], table.integer[own]
    )
    row_of[rows] = builder.add_rows(LEADER_ROW, table.direction[rows])
    terms = np.flatnonzero(np.isin(table.row, [LEADER_OBJECTIVE, *rows]))
    products = builder.add_products(*column_of[factors[:, terms]])
    builder.add_terms(row_of[table.row[terms]], products, source=terms)
    built = builder.build().with_recourse(column_of[own])
    known = np.where(table.waits, 1.0, columns)
    return built, known[:, factors[:, built.source]].prod(axis=1)


@dataclass(frozen=True, eq=False)
class SecondFollower:
    """A table in which the `free` recourse is a block of the follower's, with the leader's aim.

    Its columns among the leader's stay, at zero and in no term. The rest of the recourse is part
    of the plan here. The recourse's rows come after the follower's own.
    """

    written: Table
    rewriting: Rewriting
    free: Indices
    slacks: Indices  # per side, + and then -, and written row: its slack's column, or ONE

    @classmethod
    def of(
        cls, table: Table, free: Indices, is_opposed: bool = False, elastic: Floats | None = None
    ) -> SecondFollower:
        """If it `is_opposed`, the leader wants the worst payoff, and has none of its other rows.

        `elastic` has for each row the cost of a unit of violation, or 0 if the row must hold. The
        payoff is then minus that cost.
        """
        sense, rows = float(table.direction[LEADER_OBJECTIVE]), recourse_rows(table)
        builder = TableBuilder.around(table, -sense if is_opposed else sense)
        others = np.arange(FIRST_CONSTRAINT + table.follower_rows, len(table.direction))
        dropped = np.setdiff1d(others, rows) if is_opposed else others[:0]
        builder.move_rows(dropped, DROPPED)
        builder.move_rows(rows, FOLLOWER_ROW)
        is_kept = ~np.isin(table.row, dropped)
        is_kept &= (table.row != LEADER_OBJECTIVE) | (elastic is None)
        copies = _add_terms(builder, table, free, np.flatnonzero(is_kept))
        slacks = _add_slacks(builder, table, 0 * table.direction if elastic is None else elastic)

        built = builder.build()
        built.table.lower[free] = built.table.upper[free] = 0.0
        built.table.integer[free] = False
        variables = built.variables.copy()
        variables[free] = built.columns[copies]
        slacks = np.where(slacks == ONE, ONE, built.columns[slacks])
        return cls(table, replace(built, variables=variables), free, slacks)

    @property
    def table(self) -> Table:
        return self.rewriting.table

    def plans(self, written: Floats) -> Floats:
        """Carry rows of the leader's values over. The copies of the reply are left open."""
        plans = np.full((len(written), self.table.leader_columns), np.nan)
        plans[:, : self.written.leader_columns] = written[:, : self.written.leader_columns]
        plans[:, self.free] = 0.0
        return plans

    def invert(self, found: Outcomes, points: Floats) -> Outcomes:
        """Return outcomes in the written columns, at θ or at rows of the written terms' values."""
        table = self.written
        found = replace(
            found,
            values=found.values[:, self.rewriting.variables],
            duals=found.duals[:, : table.follower_rows],
        )
        costs = table.terms_of(FOLLOWER_OBJECTIVE)
        terms = table.values_at(points)[:, costs] * found.columns(table)[:, table.column[costs]]
        totals = np.where(np.isnan(found.objectives), np.nan, terms.sum(axis=1) + 0.0)
        return replace(found, follower_objectives=totals)


def _add_terms(builder: TableBuilder, table: Table, free: Indices, terms: Indices) -> Indices:
    """Add these written terms, with the free recourse as the follower's. Return its columns."""

    def copies_of(columns: Indices, level: int) -> Indices:
        domains = table.lower[columns], table.upper[columns], table.integer[columns]
        return builder.add_columns(level, *domains)

    def define(columns: Indices) -> Indices:
        rows = builder.add_rows(LEADER_ROW, np.zeros(len(columns)))
        builder.add_terms(rows, columns, -1.0)
        return rows

    factors, row = term_factors(table)[:, terms], table.row[terms]
    moves = np.isin(factors, free).any(axis=0)
    is_seen = np.isin(terms, seen_terms(table)) & (moves | (row != LEADER_OBJECTIVE))
    # An integer gets a copy of its own, which stays whole. The rest of a row needs only its sum.
    is_single = np.append(table.integer, False)[table.column[terms]]
    is_copied = moves | (is_seen & is_single)
    is_summed = is_seen & ~is_copied

    column_of = np.append(np.arange(table.constant_column), ONE)
    column_of[free] = copies_of(free, FOLLOWER)
    replies = np.unique(factors[:, is_copied])
    replies = replies[replies >= table.leader_columns]
    column_of[replies] = copies_of(replies, LEADER)
    builder.add_terms(define(column_of[replies]), replies)
    columns = builder.add_products(*column_of[factors[:, is_copied]])
    builder.add_terms(row[is_copied], columns, source=terms[is_copied])
    is_cost = row[is_copied] == LEADER_OBJECTIVE
    turn = table.direction[:FIRST_CONSTRAINT].prod()
    builder.add_terms(FOLLOWER_OBJECTIVE, columns[is_cost], turn, terms[is_copied][is_cost])

    summed_rows, place = np.unique(row[is_summed], return_inverse=True)
    sums = builder.add_columns(np.full(len(summed_rows), LEADER))
    builder.add_terms(summed_rows, sums)
    builder.keep_terms(terms[is_summed], define(sums)[place])
    builder.keep_terms(terms[~(is_copied | is_summed)])
    return np.asarray(column_of[free])


def _add_slacks(builder: TableBuilder, table: Table, costs: Floats) -> Indices:
    side, row = np.nonzero((costs > 0) & (SIDES * table.direction >= 0))
    slacks = np.full((len(SIDES), len(costs)), ONE)
    own = slacks[side, row] = builder.add_columns(FOLLOWER, np.zeros(len(row)))
    builder.add_terms(row, own, SIDES[side, 0] / costs[row])
    for objective in (LEADER_OBJECTIVE, FOLLOWER_OBJECTIVE):
        builder.add_terms(objective, own, -table.direction[objective])
    return slacks
