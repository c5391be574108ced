"""Extensive forms: tables in which one decision of the leader's meets several scenarios.

A scenario is a value for each term of the model's table. Each gets its own copy of the follower,
with its duals and products. The copies share nothing but x, so they are optimal together exactly
when their sum is, and the tree sees them as blocks.

A *relaxed* copy belongs to the leader: it must be feasible, but need not be optimal. It adds no
pairs. Relaxed copies come first. A model with prices has none.
"""

import dataclasses
import itertools

import numpy as np

from greymilp.arrays import Floats, Indices
from greymilp.modeling.terms import FIRST_CONSTRAINT, FOLLOWER_OBJECTIVE, LEADER_OBJECTIVE, Table

Cells = tuple[Indices, Indices, Floats, Floats]  # row, column, start, end


def weighted_merit(table: Table, scenarios: Floats, weights: Floats, relaxed: int = 0) -> Table:
    """Maximise Σ weight × merit, where a merit is the leader's objective as one to maximise."""
    copies = _Copies(table, scenarios, scenarios, 0, relaxed)
    return copies.build([copies.merits(np.zeros(len(weights), dtype=np.intp), weights)])


def high_point(table: Table) -> Table:
    """Maximise the merit, with a follower that obeys the leader. It drifts as `table` does."""
    copies = _Copies(table, table.start[None], table.end[None], 0, 1)
    return copies.build([copies.merits(np.zeros(1, dtype=np.intp), np.ones(1))])


def any_plan(table: Table, scenarios: Floats) -> Table:
    """Meet the rows, with a follower that obeys, and duals and products that are free columns."""
    plain = dataclasses.replace(table, dual_rows=table.dual_rows[:0], factors=table.factors[:, :0])
    return weighted_merit(plain, scenarios, np.zeros(len(scenarios)), len(scenarios))


def least_merit(
    table: Table, scenarios: Floats, shifts: Floats, level: float, relaxed: int, cap: float
) -> Table:
    """Maximise level + t, with t <= cap, and level + t <= merit − shift in each scenario."""
    copies = _Copies(table, scenarios, scenarios, 1, relaxed)
    rows, t = copies.rows + np.arange(len(scenarios)), table.leader_columns
    cells = [
        _crisp(LEADER_OBJECTIVE, t, 1.0),
        _crisp(LEADER_OBJECTIVE, copies.constant, level),
        copies.merits(rows, np.ones(len(rows))),
        _crisp(rows, t, -1.0),
        _crisp(rows, copies.constant, -shifts - level),
    ]
    master = copies.build(cells, np.ones(len(rows)))
    master.upper[t] = cap
    return master


def least_by_group(table: Table, scenarios: Floats, group: Indices, counts: Indices) -> Table:
    """Maximise the sum of each group's least merit over its first `counts` scenarios.

    `group` is per term. A group with one scenario needs no row, so its products can cancel.
    """
    scenarios = scenarios * (np.arange(len(scenarios))[:, None] < counts[group])
    own = group[table.row == LEADER_OBJECTIVE]
    several = np.intersect1d(own, np.flatnonzero(counts > 1))
    copies = _Copies(table, scenarios, scenarios, len(several), 0)
    first, t = np.zeros_like(counts), table.leader_columns + np.arange(len(several))
    first[several] = copies.rows + np.cumsum(counts[several]) - counts[several]
    copy, columns, merits, _ = copies.merits(np.arange(len(scenarios)), np.ones(len(scenarios)))
    own = np.tile(own, len(scenarios))
    rows = np.where((copy < counts[own]) & (counts[own] > 1), first[own] + copy, LEADER_OBJECTIVE)
    floors = copies.rows + np.arange(counts[several].sum())
    cells = [
        _crisp(LEADER_OBJECTIVE, t, 1.0),
        _crisp(rows, columns, merits),
        _crisp(floors, t.repeat(counts[several]), -1.0),
    ]
    return copies.build(cells, np.ones(len(floors)))


def tail_merit(
    table: Table, scenarios: Floats, weights: Floats, level: float, relaxed: int
) -> Table:
    """Maximise the mean merit over the worst 1 of the weight (Rockafellar and Uryasev 2000).

    That is the most of level + t − Σ weight × (each merit's shortfall from level + t).
    """
    copies = _Copies(table, scenarios, scenarios, 1 + len(weights), relaxed)
    rows, t = copies.rows + np.arange(len(weights)), table.leader_columns
    shortfalls = t + 1 + np.arange(len(weights))
    cells = [
        _crisp(LEADER_OBJECTIVE, t, 1.0),
        _crisp(LEADER_OBJECTIVE, shortfalls, -weights / min(weights.sum(), 1.0)),
        _crisp(LEADER_OBJECTIVE, copies.constant, level),
        copies.merits(rows, np.ones(len(rows))),
        _crisp(rows, t, -1.0),
        _crisp(rows, shortfalls, 1.0),
        _crisp(rows, copies.constant, -level),
    ]
    master = copies.build(cells, np.ones(len(rows)))
    master.lower[shortfalls] = 0.0
    return master


def along_ray(table: Table, origin: Floats, heading: Floats) -> Table:
    """Maximise min(merit, s), for x = origin + s × heading. It drifts as `table` does."""
    copies = _Copies(table, table.start[None], table.end[None], 2, 0)
    x, s, t = np.arange(len(origin)), len(origin), len(origin) + 1
    floors, lines = copies.rows + np.arange(2), copies.rows + 2 + x
    cells = [
        _crisp(LEADER_OBJECTIVE, t, 1.0),
        copies.merits(floors[:1], np.ones(1)),
        _crisp(floors[1], s, 1.0),
        _crisp(floors, t, -1.0),
        _crisp(lines, x, 1.0),
        _crisp(lines, s, -heading),
        _crisp(lines, copies.constant, -origin),
    ]
    master = copies.build(cells, np.append(np.ones(2), np.zeros(len(x))))
    master.integer[x] = False  # whole steps along a whole heading stay whole
    return master


def _crisp(row: Indices | int, column: Indices | int, value: Floats | float) -> Cells:
    rows, columns, values = np.broadcast_arrays(row, column, np.atleast_1d(value))
    return rows, columns, values, values


class _Copies:
    """Where each copy's rows and columns go. `added` free columns follow the leader's own."""

    def __init__(self, table: Table, start: Floats, end: Floats, added: int, relaxed: int) -> None:
        self._table, self._start, self._end, self._relaxed = table, start, end, relaxed
        count, leaders = len(start), table.leader_columns
        self._leaders = leaders + added + relaxed * (table.variable_columns - leaders)
        self._columns = np.tile(np.arange(table.constant_column + 1), (count, 1))
        place = leaders + added
        edges = leaders, table.variable_columns, table.first_product, table.constant_column
        for first, last in itertools.pairwise(edges):
            size = count * (last - first)
            self._columns[:, first:last] = place + np.arange(size).reshape(count, last - first)
            place += size
        self._columns[:, -1] = self.constant = place

        differs = (start != start[0]).any(axis=0) | (end != end[0]).any(axis=0)
        shape = count, len(table.direction)
        of_follower, of_leader = np.zeros((2, *shape), dtype=np.bool_)
        of_follower[relaxed:, FIRST_CONSTRAINT : FIRST_CONSTRAINT + table.follower_rows] = True
        # A row that is the same in every scenario, and holds only x, stands once.
        of_leader[-1] = of_leader[:, table.row[table.on_reply | differs]] = True
        of_leader[:, :FIRST_CONSTRAINT] = of_leader[of_follower] = False
        self._rows = np.full(shape, -1)
        self._rows[relaxed:, FOLLOWER_OBJECTIVE] = FOLLOWER_OBJECTIVE
        self.rows = FIRST_CONSTRAINT
        for level in (of_follower, of_leader):
            self._rows[level] = self.rows + np.arange(level.sum())
            self.rows += int(level.sum())

    def merits(self, rows: Indices, weights: Floats) -> Cells:
        """Return each copy's weighted merit, as terms of that copy's entry of `rows`."""
        own = self._table.row == LEADER_OBJECTIVE
        factors = self._table.direction[LEADER_OBJECTIVE] * weights[:, None]
        return (
            np.repeat(rows, own.sum()),
            self._columns[:, self._table.column[own]].ravel(),
            (factors * self._start[:, own]).ravel(),
            (factors * self._end[:, own]).ravel(),
        )

    def build(self, cells: list[Cells], directions: Floats | None = None) -> Table:
        """Return the copies with these further cells, and further rows of these directions."""
        table, columns = self._table, self._columns[:, :-1]
        rows = self._rows[:, table.row]
        kept = (rows >= 0) & ((table.row != FOLLOWER_OBJECTIVE) | table.on_reply)
        own = rows[kept], self._columns[:, table.column][kept], self._start[kept], self._end[kept]
        row, column, start, end = map(np.concatenate, zip(own, *cells, strict=True))
        order = np.argsort(row, kind="stable")
        order = order[(start[order] != 0) | (end[order] != 0)]

        direction = np.ones(self.rows)
        direction[self._rows[self._rows >= 0]] = table.direction[np.nonzero(self._rows >= 0)[1]]
        lower, upper = np.full(self.constant, -np.inf), np.full(self.constant, np.inf)
        integer = np.zeros(self.constant, dtype=np.bool_)
        lower[columns], upper[columns], integer[columns] = table.lower, table.upper, table.integer
        return dataclasses.replace(
            table,
            row=row[order],
            column=column[order],
            start=start[order],
            end=end[order],
            direction=direction if directions is None else np.append(direction, directions),
            lower=lower,
            upper=upper,
            integer=integer,
            leader_columns=self._leaders,
            follower_rows=(len(rows) - self._relaxed) * table.follower_rows,
            dual_rows=self._rows[:, FIRST_CONSTRAINT + table.dual_rows].ravel() - FIRST_CONSTRAINT,
            factors=np.hstack(list(columns[:, table.factors])),
        )
