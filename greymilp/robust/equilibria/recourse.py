"""Against hostile ties in a game, the leader's recourse is one more player, who sees the others."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from greymilp.arrays import Floats, Indices
from greymilp.budget import Budget
from greymilp.errors import OptionError
from greymilp.modeling.terms import Table
from greymilp.reductions.recourse import SecondFollower, recourse_rows
from greymilp.reductions.reduction import Task
from greymilp.results.labels import Labels, listing
from greymilp.results.outcomes import Outcomes, Run
from greymilp.robust.recourse.answers import free_recourse, violation_costs
from greymilp.tolerances import FEASIBILITY

NO_RECOURSE = (
    "It could not be shown that some recourse is feasible at every equilibrium of the best plan. "
    "Add recourse that always is, at a high cost."
)
Solve = Callable[[Task, Floats, Budget], Outcomes]


def without_mirrors(table: Table) -> Table:
    """Return the table whose recourse is the leader's own."""
    return replace(table, recourse=np.setdiff1d(table.recourse, table.mirrors.columns))


def solve_with_recourse(task: Task, points: Floats, budget: Budget, solve: Solve) -> Outcomes:
    """`solve` finds the pessimistic optimum of a game that has no recourse."""
    table = without_mirrors(task.table)
    if len(held := np.setdiff1d(table.recourse, _convex_recourse(table, points))):
        names = listing([task.labels.variables[j] for j in held], 3)
        raise OptionError(
            "ties='worst' cannot follow both the equilibria of these followers and recourse that "
            f"is integer or not convex, as {names} is. "
            "Use ties='best', or make it part of the plan."
        )

    def solved(own: Table, points: Floats, elastic: Floats | None, share: float) -> Outcomes:
        second = SecondFollower.of(own, own.recourse, elastic=elastic)
        copies = np.arange(own.leader_columns, second.table.leader_columns)
        game = replace(second.table, recourse=np.append(task.table.mirrors.columns, copies))
        start = None if task.start is None else second.plans(task.start[None])[0]
        played = Task(game, Labels.numbered(game), task.options, start)
        return second.invert(solve(played, second.rewriting.at(points), budget.part(share)), points)

    found = solved(table, points, None, 0.7)
    # An equilibrium that leaves no feasible recourse is none of that game, so look for one.
    costs = violation_costs(table, recourse_rows(table))
    for k in np.flatnonzero(~np.isnan(found.objectives)).tolist():
        breach = solved(table.with_plan(task.table.plan_in(found.values[k])), points[[k]], costs, 1)
        if not breach.verdict.value[0] >= -FEASIBILITY:
            found.keep_only_bounds(np.arange(len(points)) == k)
            found.finished[k], found.runs[k] = breach.finished[0], Run("branch", why=NO_RECOURSE)
    return found


def _convex_recourse(table: Table, points: Floats) -> Indices:
    free = free_recourse(table, points)
    return free[~table.integer[free]]
