"""Solve tables that are derived from a model's, and so have no names of the user's."""

from dataclasses import replace

import numpy as np

from greymilp.arrays import Floats
from greymilp.budget import Budget
from greymilp.driver.chain import search_task, solve_task
from greymilp.modeling.terms import LEADER_OBJECTIVE, Table
from greymilp.options import Options
from greymilp.reductions.reduction import Task
from greymilp.results.labels import Labels
from greymilp.results.outcomes import Outcomes


def solve_table(
    table: Table,
    budget: Budget,
    thetas: Floats | None = None,
    gap: float = 0.0,
    plan: Floats | None = None,
    share: float = 1.0,
) -> Outcomes:
    """Solve at `thetas`, or once. `plan` starts the first of the leader's columns."""
    task = replace(_task(table, plan, gap), share=share)
    return solve_task(task, np.zeros(1) if thetas is None else thetas, budget)


def search_table(table: Table, budget: Budget, plan: Floats | None = None) -> Outcomes:
    """Search over the plans of a crisp table until the search stalls. There is no proof."""
    return search_task(_task(table, plan), budget)


def _task(table: Table, plan: Floats | None, gap: float = 0.0) -> Task:
    if plan is not None:
        plan = np.append(plan, np.full(table.leader_columns - len(plan), np.nan))
    return Task(table, Labels.numbered(table), Options("branch", gap=gap), plan)


def payoff_constant(table: Table, values: Floats) -> float:
    """Return a whitening's constant in the leader's objective, as one to maximise."""
    own = (table.row == LEADER_OBJECTIVE) & (table.column == table.constant_column)
    return float(table.direction[LEADER_OBJECTIVE] * values[own].sum())
