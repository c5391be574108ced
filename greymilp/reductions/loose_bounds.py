"""Pull in a loose bound that a follower's own square keeps it far from.

A follower who minimises q y² − p y never goes beyond y = p / 2q, unless a row holds y there. A
bound far beyond that changes no reply, but it leaves the products of y without a useful envelope.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from greymilp.arrays import Floats
from greymilp.budget import Budget
from greymilp.modeling.terms import FIRST_CONSTRAINT, FOLLOWER_OBJECTIVE, Table
from greymilp.reductions.parts import curved_costs
from greymilp.reductions.problem import merged_cells
from greymilp.reductions.reduction import Reduction, Task
from greymilp.results.outcomes import Outcomes

WORTH_PULLING = 100.0  # times the bound that serves


@dataclass(frozen=True, eq=False)
class LooseBounds(Reduction):
    @classmethod
    def apply(cls, task: Task, thetas: Floats, budget: Budget) -> LooseBounds | None:
        table = task.table
        if table.has_integer_follower or not len(curved_costs(table)):
            return None
        lower, upper = -_pulled_in(table, -1.0), _pulled_in(table, 1.0)
        if (lower == table.lower).all() and (upper == table.upper).all():
            return None
        return cls(task, replace(task, table=replace(table, lower=lower, upper=upper)))

    def invert(self, found: Outcomes) -> Outcomes:
        return found


def _pulled_in(table: Table, side: float) -> Floats:
    """Return each column's upper bound on `side` × v, lowered where no reply comes near it."""
    row, column, ends = merged_cells(table, None)
    near, far = (table.lower, table.upper) if side > 0 else (-table.upper, -table.lower)
    gains = np.zeros((2, table.constant_column + 1))  # at each end of θ
    in_aim = row == FOLLOWER_OBJECTIVE
    gains[:, column[in_aim]] = table.direction[FOLLOWER_OBJECTIVE] * ends[:, in_aim]

    # The gain's slope in side × v is at most pull − curvature × side × v.
    (a, b), weights = table.factors, gains[:, table.first_product : -1]
    pull, curvature = side * gains[:, :-1], np.zeros((2, len(far)))
    curvature[:, a[a == b]] = -2 * weights[:, a == b]
    for own, other in ((a, b), (b, a)):
        limits = np.where(side * weights > 0, table.upper[other], table.lower[other])
        np.add.at(pull.T, own, (side * weights * np.where((weights != 0) & (a != b), limits, 0)).T)

    # The follower can step back from such a bound if that loosens each of its rows.
    can_return = (curvature > 0).all(axis=0) & np.isfinite(far)
    can_return[: table.leader_columns] = False
    in_rows = (row >= FIRST_CONSTRAINT) & (row < FIRST_CONSTRAINT + table.follower_rows)
    direction = table.direction[row]
    holds_it = in_rows & ((direction == 0) | (side * direction * ends > 0).any(axis=0))
    can_return[column[holds_it & (column < table.constant_column)]] = False

    # Twice as far as any reply goes, so that the new bound is never tight and changes no dual.
    vertex = (pull / np.where(can_return, curvature, 1.0)).max(axis=0)
    serves = 2 * np.maximum(np.abs(vertex), near)
    return np.where(can_return & (serves > 0) & (far > WORTH_PULLING * serves), serves, far)
