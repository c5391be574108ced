"""A table whose integer follower opposes the leader, as a target for the search over attacks."""

from dataclasses import replace

import numpy as np

from greymilp.budget import Budget, BudgetSpentError
from greymilp.lp.ordinary import Program
from greymilp.modeling.terms import FIRST_CONSTRAINT, FOLLOWER_OBJECTIVE, Table
from greymilp.reductions.aligned import is_aligned
from greymilp.reductions.single_level import SingleLevel
from greymilp.relaxation.structure import Structure
from greymilp.search.attacks import Target


def is_attack(table: Table, theta: float) -> bool:
    """Whether a whole, bounded plan meets an opposed follower with both kinds of variable.

    A reply that is all whole cannot adapt to an attack, so the tree's cuts do better there.
    """
    plan = slice(table.leader_columns)
    if not table.has_integer_follower or table.integer[plan.stop :].all():
        return False
    widths = (table.upper - table.lower)[plan]
    is_whole = (widths == 0) | (table.integer[plan] & np.isfinite(widths))
    in_leaders_rows = table.row >= FIRST_CONSTRAINT + table.follower_rows
    direction = table.direction.copy()
    direction[FOLLOWER_OBJECTIVE] *= -1
    return bool(
        is_whole.all()
        and not table.on_reply[in_leaders_rows].any()
        and is_aligned(replace(table, direction=direction), theta)
    )


def has_interdiction_cuts(table: Table, theta: float, budget: Budget) -> bool:
    """Whether attacks only shut items. The tree's cuts then prove far larger budgets."""
    try:
        kkt = SingleLevel.apply(table, theta).kkt
        return Structure(kkt, np.zeros(1), budget).interdiction is not None
    except BudgetSpentError:
        return False


def target_of(table: Table, whole: Program) -> Target:
    """Split the table's high-point relaxation. An attack counts from the plan's lower bounds."""
    plan, reply = slice(table.leader_columns), slice(table.leader_columns, None)
    own, theirs, least = (
        slice(table.follower_rows),
        slice(table.follower_rows, None),
        whole.lower[plan],
    )
    on_plan, gains = whole.matrix[:, plan], -whole.cost
    sides = whole.sides - on_plan @ least
    program = Program(
        *(gains[reply], whole.matrix[own, reply], sides[own], whole.is_equality[own]),
        *(whole.lower[reply], whole.upper[reply], table.integer[reply]),
        float(gains[plan] @ least - whole.offset),
    )
    limits, twice = on_plan[theirs].toarray(), whole.is_equality[theirs]
    return Target(
        *(program, -on_plan[own], gains[plan], whole.upper[plan] - least),
        np.vstack([-limits, limits[twice]]),
        np.append(-sides[theirs], sides[theirs][twice]),
    )
