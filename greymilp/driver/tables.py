"""Solve tables that are derived from a model's, and so have no names of the user's."""

import dataclasses

import numpy as np

from greymilp.arrays import Floats
from greymilp.budget import Budget
from greymilp.driver.chain import solve_points
from greymilp.modeling.terms import FIRST_CONSTRAINT, LEADER_OBJECTIVE, Table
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
    if plan is not None:
        plan = np.append(plan, np.full(table.leader_columns - len(plan), np.nan))
    task = Task(table, numbered(table), Options("branch", gap=gap), plan, share=share)
    outcomes = solve_points(task, np.zeros(1) if thetas is None else thetas, budget)
    if outcomes.interrupted:
        raise KeyboardInterrupt
    return outcomes


def numbered(table: Table, names: tuple[str, ...] = ()) -> Labels:
    """Return labels for a derived table, whose first columns may have the user's names."""
    variables = (*names, *(f"column {j}" for j in range(len(names), table.variable_columns)))
    rows = tuple(f"row {i}" for i in range(len(table.direction) - FIRST_CONSTRAINT))
    return Labels("", variables, rows, table.leader_columns, table.follower_rows)


def held(table: Table, plan: Floats) -> Table:
    """Return the table with the leader's variables fixed as `Model.fix` would, but for NaN."""
    lower, upper, given = table.lower.copy(), table.upper.copy(), np.flatnonzero(~np.isnan(plan))
    lower[given] = upper[given] = plan[given]
    return dataclasses.replace(table, lower=lower, upper=upper)


def crisp(table: Table, values: Floats) -> Table:
    return dataclasses.replace(table, start=values, end=values)


def merit_constant(table: Table, values: Floats) -> float:
    """Return a whitening's constant in the leader's objective, as one to maximise."""
    own = (table.row == LEADER_OBJECTIVE) & (table.column == table.constant_column)
    return float(table.direction[LEADER_OBJECTIVE] * values[own].sum())
