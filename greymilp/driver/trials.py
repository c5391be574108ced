"""Try some plans at a few θ with one warm evaluator, at a fraction of the cost of their solves."""

import contextlib
from dataclasses import replace

import numpy as np

from greymilp.arrays import Flags, Floats
from greymilp.budget import Budget, BudgetSpentError
from greymilp.lp.scheduler import own_scheduler
from greymilp.modeling.terms import Table
from greymilp.reductions.linear_rows import LinearRows
from greymilp.reductions.lopsided import require_rows_hold
from greymilp.reductions.reduction import Task
from greymilp.reductions.single_level import SingleLevel
from greymilp.reductions.stretches import stretches_of_one_scale
from greymilp.results.outcomes import Outcomes, Run
from greymilp.search.follower import Follower
from greymilp.search.followers import follower_of

MOST_THETAS = 40  # on a finer grid a fixed plan's solve is cheaper, since one basis serves many
# One plan at one θ takes about this long, with a margin of a half.
TRIAL_SECONDS, SECONDS_PER_TERM = 2e-3, 6e-6


def trial_seconds(table: Table) -> float:
    return TRIAL_SECONDS + SECONDS_PER_TERM * len(table.row)


@own_scheduler()
def try_warm(task: Task, thetas: Floats, plans: Floats, budget: Budget) -> tuple[Outcomes, Flags]:
    """Return the best checked point of these plans at each θ, with ties going the leader's way.

    Also mark the plans that had a point at every θ. Only a solve can judge the others.
    """
    found, values = Outcomes.blank(task.table, thetas, "branch"), np.zeros(len(plans), np.intp)
    if LinearRows.apply(task, thetas, budget) is not None:  # its columns are not the plans'
        return found, values > 0
    with contextlib.suppress(BudgetSpentError):
        for points, table, shares in stretches_of_one_scale(task.table, thetas, budget):
            single = SingleLevel.apply(table)
            follower = follower_of(single.kkt, shares, budget)
            with contextlib.suppress(BudgetSpentError):
                for k, plan in enumerate(plans if single.kkt.follower is not None else ()):
                    values[k] += _offer(follower, plan / single.problem.scale.column[: len(plan)])
            own = single.invert(follower.incumbents.findings(), Run("branch"))
            found.put(points, replace(own, thetas=thetas[points]))
    require_rows_hold(task.table, task.labels, found)
    # The evaluator takes one best choice of an integer follower, which may not be the leader's.
    return found, (values == len(thetas)) & (not task.table.has_integer_follower)


def _offer(follower: Follower, plan: Floats) -> int:
    """Offer a plan's best point at each θ. Return at how many it is no better than what is kept."""
    evaluator, incumbents, count = follower.evaluator, follower.incumbents, 0
    for place, theta in enumerate(follower.thetas.tolist()):
        follower.budget.check()
        evaluator.move_to(theta)
        # Recourse is NaN in a plan, and the evaluator finds its values.
        if (point := evaluator.evaluate(np.nan_to_num(plan))) is None or point.violation:
            continue
        if point.cost < incumbents.cost[place]:
            before = incumbents.cost[place]
            incumbents.offer(place, evaluator.numbers, point.v, point.multipliers, None, "trial")
            count += bool(incumbents.cost[place] < before)
        else:
            count += 1
    return count
