"""Whether some rows of a crisp table leave a bilevel point, and how far a row must give for one."""

import contextlib
import math
from dataclasses import replace

import numpy as np

from greymilp.arrays import Indices
from greymilp.budget import Budget
from greymilp.driver.tables import crisp, solve_table
from greymilp.errors import ModelError
from greymilp.modeling.terms import FIRST_CONSTRAINT, LEADER_OBJECTIVE, Table
from greymilp.results.verdict import Status


def without_follower(table: Table) -> Table:
    """Return the rows alone: the leader picks every variable, and the duals too."""
    rows = _with_terms(table, np.flatnonzero(table.row >= FIRST_CONSTRAINT))
    factors = np.sort(table.factors, axis=0) if rows.on_product.any() else table.factors[:, :0]
    alone = replace(rows, dual_rows=table.dual_rows[:0], factors=factors)
    return replace(alone, leader_columns=alone.first_product, follower_rows=0)


def with_rows(table: Table, rows: Indices) -> Table:
    """Keep the follower's problem, and of the leader's only these constraints."""
    kept = np.union1d(np.arange(FIRST_CONSTRAINT + table.follower_rows), FIRST_CONSTRAINT + rows)
    part = _with_terms(table, np.flatnonzero(np.isin(table.row, kept[1:])))
    return replace(part, row=kept.searchsorted(part.row), direction=table.direction[kept])


def has_point(table: Table, budget: Budget) -> bool | None:
    """None means that neither answer was proven."""
    optimum = _minimum(table, budget)
    return None if optimum is None else optimum < math.inf


def least_change(table: Table, row: int, budget: Budget) -> float | None:
    """Return the least change of one right-hand side that gives the whole model a point.

    It is infinite if none does, and None without a proof.
    """
    direction = float(table.direction[FIRST_CONSTRAINT + row])
    changes = []
    for sign in [-direction] if direction else [1.0, -1.0]:
        if (amount := _minimum(_elastic(table, row, sign), budget)) is None:
            return None
        changes.append(sign * amount)
    return min(changes, key=abs)


def _elastic(table: Table, row: int, sign: float) -> Table:
    """Let the leader add sign × s to a right-hand side. It minimises s >= 0, a new first column."""
    table = with_rows(table, np.arange(len(table.direction) - FIRST_CONSTRAINT))
    table = replace(
        crisp(table, np.append([1.0, -sign], table.start)),
        row=np.append([LEADER_OBJECTIVE, FIRST_CONSTRAINT + row], table.row),
        column=np.append([0, 0], table.column + 1),
        direction=np.append(-1.0, table.direction[1:]),
        lower=np.append(0.0, table.lower),
        upper=np.append(math.inf, table.upper),
        integer=np.append(False, table.integer),
        leader_columns=table.leader_columns + 1,
        factors=table.factors + 1,
    )
    return _with_terms(table, np.argsort(table.row, kind="stable"))


def _with_terms(table: Table, terms: Indices) -> Table:
    part = crisp(table, table.start[terms])
    return replace(part, row=table.row[terms], column=table.column[terms])


def _minimum(table: Table, budget: Budget) -> float | None:
    with contextlib.suppress(ModelError):  # a point that misses a lopsided row proves nothing
        outcome = solve_table(table, budget)
        if outcome.has(Status.OPTIMAL, Status.INFEASIBLE)[0]:
            return -float(outcome.merits(-1.0)[0])
    return None
