"""Extensive forms: tables in which one decision of the leader's meets several scenarios.

A scenario is a value for each term of the model's table. Each gets its own copy of the follower,
with its duals and products, and of the leader's recourse. The copies share nothing but the plan x,
so they are optimal together exactly when their sum is, and the tree sees them as blocks.

A *relaxed* copy belongs to the leader: it must be feasible, but need not be optimal. It adds no
pairs. Relaxed copies come first. A model with prices has none.
"""

import dataclasses
from typing import Any

import numpy as np

from greymilp.arrays import Flags, Floats, Indices
from greymilp.modeling.terms import FIRST_CONSTRAINT, FOLLOWER_OBJECTIVE, LEADER_OBJECTIVE, Table
from greymilp.reductions.builder import (
    FOLLOWER,
    FOLLOWER_ROW,
    LEADER,
    LEADER_ROW,
    ONE,
    TableBuilder,
)


def weighted_payoff(table: Table, scenarios: Floats, weights: Floats, relaxed: int = 0) -> Table:
    """Maximise Σ weight × payoff, where a payoff is the leader's objective as one to maximise."""
    form = _Copies(table, scenarios, 0, relaxed)
    form.add_objectives(LEADER_OBJECTIVE, weights[:, None])
    return form.table()


def high_point(table: Table) -> Table:
    """Maximise the payoff over the high-point relaxation. It drifts as `table` does."""
    form = _Copies(table, None, 0, 1)
    form.add_objectives(LEADER_OBJECTIVE)
    return form.table()


def any_plan(table: Table, scenarios: Floats) -> Table:
    """Meet the rows of the high-point relaxation, with duals and products as free columns."""
    plain = dataclasses.replace(table, dual_rows=table.dual_rows[:0], factors=table.factors[:, :0])
    return weighted_payoff(plain, scenarios, np.zeros(len(scenarios)), len(scenarios))


def least_payoff(
    table: Table, scenarios: Floats, shifts: Floats, level: float, relaxed: int, cap: float
) -> Table:
    """Maximise level + t, with t <= cap, and level + t <= payoff − shift in each scenario."""
    form, t = _Copies(table, scenarios, 1, relaxed), table.leader_columns
    rows = form.add_rows(LEADER_ROW, np.ones(len(scenarios)))
    form.add_terms(LEADER_OBJECTIVE, [t, ONE], [1.0, level])
    form.add_objectives(rows[:, None])
    form.add_terms(rows, t, -1.0)
    form.add_terms(rows, ONE, -shifts - level)
    master = form.table()
    master.upper[t] = cap
    return master


def least_by_group(table: Table, scenarios: Floats, group: Indices, counts: Indices) -> Table:
    """Maximise the sum of each group's least payoff over its first `counts` scenarios.

    `group` is per term. A group with one scenario needs no row, so its products can cancel.
    """
    scenarios = scenarios * (np.arange(len(scenarios))[:, None] < counts[group])
    own = group[table.row == LEADER_OBJECTIVE]
    several = np.intersect1d(own, np.flatnonzero(counts > 1))
    form, t = (
        _Copies(table, scenarios, len(several), 0),
        table.leader_columns + np.arange(len(several)),
    )
    rows = form.add_rows(LEADER_ROW, np.ones(counts[several].sum()))
    first_row, copy = np.zeros_like(counts), np.arange(len(scenarios))[:, None]
    first_row[several] = rows[np.cumsum(counts[several]) - counts[several]]
    has_row = (copy < counts[own]) & (counts[own] > 1)
    form.add_terms(LEADER_OBJECTIVE, t)
    form.add_objectives(np.where(has_row, first_row[own] + copy, LEADER_OBJECTIVE))
    form.add_terms(rows, t.repeat(counts[several]), -1.0)
    return form.table()


def tail_payoff(
    table: Table, scenarios: Floats, weights: Floats, level: float, relaxed: int
) -> Table:
    """Maximise the mean payoff over the worst 1 of the weight (Rockafellar and Uryasev 2000).

    That is the most of level + t − Σ weight × (each payoff's shortfall from level + t).
    """
    form, t = _Copies(table, scenarios, 1 + len(weights), relaxed), table.leader_columns
    rows = form.add_rows(LEADER_ROW, np.ones(len(weights)))
    shortfalls = t + 1 + np.arange(len(weights))
    form.add_terms(LEADER_OBJECTIVE, t)
    form.add_terms(LEADER_OBJECTIVE, shortfalls, -weights / min(weights.sum(), 1.0))
    form.add_terms(LEADER_OBJECTIVE, ONE, level)
    form.add_objectives(rows[:, None])
    form.add_terms(rows, t, -1.0)
    form.add_terms(rows, shortfalls)
    form.add_terms(rows, ONE, -level)
    master = form.table()
    master.lower[shortfalls] = 0.0
    return master


def along_ray(table: Table, origin: Floats, heading: Floats) -> Table:
    """Maximise min(payoff, s), for x = origin + s × heading. It drifts as `table` does."""
    form = _Copies(table, None, 2, 0)
    x, s, t = table.plan_columns, len(origin), len(origin) + 1
    limits, lines = form.add_rows(LEADER_ROW, np.ones(2)), form.add_rows(LEADER_ROW, 0 * x)
    form.add_terms(LEADER_OBJECTIVE, t)
    form.add_objectives(limits[0])
    form.add_terms(limits[1], s)
    form.add_terms(limits, t, -1.0)
    form.add_terms(lines, x)
    form.add_terms(lines, s, -heading[x])
    form.add_terms(lines, ONE, -origin[x])
    master = form.table()
    master.integer[x] = False  # whole steps along a whole heading stay whole
    return master


class _Copies(TableBuilder):
    """A copy of the follower for each scenario, or without scenarios one that drifts with θ.

    The leader maximises. `added` free columns follow its own, which serve the first copy as its
    recourse. The other copies' recourse comes after those.
    """

    def __init__(self, table: Table, scenarios: Floats | None, added: int, relaxed: int) -> None:
        terms = np.arange(len(table.row))
        values = np.ones((1, len(terms))) if scenarios is None else scenarios
        sources = terms if scenarios is None else np.full(len(terms), ONE)
        is_relaxed = np.arange(len(values))[:, None] < relaxed
        super().__init__(
            1.0, 1.0 if is_relaxed.all() else table.direction[FOLLOWER_OBJECTIVE], table
        )

        rows = self._add_constraints(table, is_relaxed, (values != values[0]).any(axis=0))

        def copies_of(own: Indices | slice, levels: Any) -> Indices:
            return self.add_columns(levels, table.lower[own], table.upper[own], table.integer[own])

        x = np.tile(copies_of(slice(table.leader_columns), LEADER), (len(values), 1))
        self.add_columns(np.full(added, LEADER))
        x[1:, table.recourse] = copies_of(table.recourse, np.full((len(values) - 1, 1), LEADER))
        self._recourse = x[:, table.recourse].ravel()
        own = slice(table.leader_columns, table.variable_columns)
        replies = copies_of(own, np.where(is_relaxed, LEADER, FOLLOWER))
        duals = self.add_duals(rows[:, FIRST_CONSTRAINT + table.dual_rows])
        singles = np.hstack([x, replies, duals])
        # A product of x alone is the same in every copy.
        products = self.add_products(*(singles[:, side] for side in table.factors))
        columns = np.hstack([singles, products, np.full((len(values), 1), ONE)])[:, table.column]

        rows = rows[:, table.row]
        copy, term = np.nonzero((rows >= 0) & ((table.row != FOLLOWER_OBJECTIVE) | table.on_reply))
        self.add_terms(rows[copy, term], columns[copy, term], values[copy, term], sources[term])
        terms, sense = table.terms_of(LEADER_OBJECTIVE), table.direction[LEADER_OBJECTIVE]
        self._objectives = columns[:, terms], sense * values[:, terms], sources[terms]

    def _add_constraints(self, table: Table, is_relaxed: Flags, differs: Flags) -> Indices:
        """Return each copy's row for each of the table's, or -1 where it has none."""
        shape = len(is_relaxed), len(table.direction)
        of_follower, is_needed = np.zeros((2, *shape), dtype=np.bool_)
        of_follower[:, FIRST_CONSTRAINT : FIRST_CONSTRAINT + table.follower_rows] = ~is_relaxed
        # A leader's row that is the same in every scenario, and holds only x, stands once.
        is_needed[-1] = is_needed[:, table.row[table.on_reply | table.on_recourse | differs]] = True
        is_needed[:, :FIRST_CONSTRAINT] = False
        copy, row = np.nonzero(is_needed | of_follower)
        kinds, rows = np.where(of_follower, FOLLOWER_ROW, LEADER_ROW), np.full(shape, -1)
        rows[copy, row] = self.add_rows(kinds[copy, row], table.direction[row])
        rows[~is_relaxed[:, 0], FOLLOWER_OBJECTIVE] = FOLLOWER_OBJECTIVE
        return rows

    def add_objectives(self, rows: Any, weights: Any = 1.0) -> None:
        """Add each copy's objective, as one to maximise. Arguments are by copy and by term."""
        columns, values, sources = self._objectives
        self.add_terms(rows, columns, weights * values, sources)

    def table(self) -> Table:
        """Return the table without its zero terms."""
        form = self.build().with_recourse(self._recourse).table
        kept = (form.start != 0) | (form.end != 0)
        terms = {name: getattr(form, name)[kept] for name in ("row", "column", "start", "end")}
        return dataclasses.replace(form, **terms)
