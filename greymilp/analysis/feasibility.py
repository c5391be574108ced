"""Whether some rows of a crisp table leave a bilevel point, and how far a row must give for one."""

import contextlib
import math

import numpy as np

from greymilp.arrays import Indices
from greymilp.budget import Budget
from greymilp.driver.tables import solve_table
from greymilp.errors import ModelError
from greymilp.modeling.terms import FIRST_CONSTRAINT, FOLLOWER_OBJECTIVE, LEADER_OBJECTIVE, Table
from greymilp.reductions.builder import DROPPED, LEADER, LEADER_ROW, TableBuilder
from greymilp.results.verdict import Status


def without_follower(table: Table) -> Table:
    """Return the rows of the high-point relaxation: the leader picks every variable and dual."""
    builder, terms = TableBuilder.around(table), np.flatnonzero(table.row >= FIRST_CONSTRAINT)
    builder.keep_terms(terms)
    builder.move_columns(np.arange(table.first_product), LEADER)
    builder.move_rows(FIRST_CONSTRAINT + np.arange(table.follower_rows), LEADER_ROW)
    if not table.on_product[terms].any():
        builder.move_columns(np.arange(table.first_product, table.constant_column), DROPPED)
    return builder.build().table


def with_rows(table: Table, rows: Indices) -> Table:
    """Keep the follower's problem, and of the leader's only these constraints."""
    leaders = np.arange(FIRST_CONSTRAINT + table.follower_rows, len(table.direction))
    builder, dropped = TableBuilder.around(table), np.setdiff1d(leaders, FIRST_CONSTRAINT + rows)
    builder.keep_terms(np.flatnonzero(~np.isin(table.row, [LEADER_OBJECTIVE, *dropped])))
    builder.move_rows(dropped, DROPPED)
    return builder.build().table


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
    """Let the leader add sign × s to a right-hand side, and minimise s >= 0."""
    builder = TableBuilder.around(table, leader_sense=-1.0)
    builder.keep_terms(np.flatnonzero(table.row >= FOLLOWER_OBJECTIVE))
    change = builder.add_columns(LEADER, lower=0.0)
    builder.add_terms([LEADER_OBJECTIVE, FIRST_CONSTRAINT + row], change, [1.0, -sign])
    return builder.build().table


def _minimum(table: Table, budget: Budget) -> float | None:
    with contextlib.suppress(ModelError):  # a point that misses a lopsided row proves nothing
        outcome = solve_table(table, budget)
        if outcome.has(Status.OPTIMAL, Status.INFEASIBLE)[0]:
            return -float(outcome.payoffs(-1.0)[0])
    return None
