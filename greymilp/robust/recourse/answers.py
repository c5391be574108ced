"""The leader's best answer to a known reply, and which of its recourse a follower can stand for."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from greymilp.arrays import Floats, Indices
from greymilp.budget import Budget
from greymilp.driver.scenarios import solve_scenarios
from greymilp.errors import ModelError
from greymilp.lp.graphs import components
from greymilp.modeling.terms import FIRST_CONSTRAINT, LEADER_OBJECTIVE, Table
from greymilp.options import Options
from greymilp.reductions.convexity import require_convex_follower
from greymilp.reductions.parts import curved_costs
from greymilp.reductions.problem import Problem
from greymilp.reductions.recourse import SecondFollower, after_reply, term_factors
from greymilp.reductions.reduction import Task
from greymilp.results.labels import Labels
from greymilp.results.outcomes import Outcomes


def task_for(table: Table) -> Task:
    return Task(table, Labels.numbered(table), Options("branch"))


def free_recourse(table: Table, points: Floats) -> Indices:
    """Return the recourse that a second follower can choose, at θ or at rows of the terms' values.

    A follower's rows are linear and its costs convex, and with integers it has no duals or
    squares. To hold the rest of the recourse at any values can only understate a plan's payoff.
    """
    factors = term_factors(table)
    waits = table.waits[factors]
    is_curved = waits.any(axis=0) & (waits | (factors >= table.leader_columns)).all(axis=0)
    free = np.setdiff1d(table.recourse, factors[:, is_curved & (table.row != LEADER_OBJECTIVE)])
    if len(table.dual_rows) or len(curved_costs(table)):
        free = free[~table.integer[free]]
    if (squared := factors[:, waits.all(axis=0)]).size:
        second = SecondFollower.of(table, free)
        own, labels = second.rewriting.at(points), Labels.numbered(second.table)
        try:
            require_convex_follower(second.table, labels, own, range(len(points)))
        except ModelError:
            return np.setdiff1d(free, squared)
    return free


def violation_costs(table: Table, rows: Indices) -> Floats:
    """Return a cost for each row that is 0, or for these rows counts in the solver's own units."""
    costs = np.zeros(len(table.direction))
    costs[rows] = np.abs(Problem.from_table(table).scale.row[rows])
    return costs


def answered(table: Table, points: Floats, replies: Outcomes, budget: Budget) -> Outcomes:
    """Return these plans and replies with the best recourse for each, and the status of that."""
    alone, factors = after_reply(table, replies.columns(table))
    values = alone.at(table.values_at(points)) * factors
    plans = np.full((len(points), len(table.recourse)), np.nan)
    found = solve_scenarios(task_for(alone.table), values, budget, plans=plans)
    columns = replies.values.copy()
    columns[:, table.recourse] = found.values
    found.duals, found.follower_objectives = replies.duals, replies.follower_objectives
    return replace(found, values=columns, thetas=replies.thetas)


def rows_to_blame(table: Table, labels: Labels, broken: Iterable[int]) -> list[int]:
    """Return broken rows as constraints. Those that its recourse joins stand for a hidden one."""
    rows = np.array(sorted(broken), dtype=np.intp)
    is_hidden = np.isin(np.arange(len(table.direction)) - FIRST_CONSTRAINT, [*labels.bound_rows])
    terms = np.flatnonzero(table.on_recourse & (table.row >= FIRST_CONSTRAINT))
    nodes = len(is_hidden) + table.constant_column
    _, group = components(table.row[terms], len(is_hidden) + table.column[terms], nodes)
    is_joined = np.isin(group[: len(is_hidden)], group[rows[is_hidden[rows]]]) & ~is_hidden
    is_replaced = is_hidden[rows] & np.isin(group[rows], group[: len(is_hidden)][is_joined])
    blamed = np.union1d(rows[~is_replaced], np.flatnonzero(is_joined))
    return [*(blamed - FIRST_CONSTRAINT).tolist()]
