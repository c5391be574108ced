"""Solve in scenarios, each of which is a row of values for the table's terms."""

from dataclasses import replace

import numpy as np

from greymilp.arrays import Floats
from greymilp.budget import Budget
from greymilp.driver.chain import solve_task
from greymilp.driver.warm_replies import solve_warm
from greymilp.lp.scheduler import own_scheduler
from greymilp.reductions.reduction import Task
from greymilp.reductions.stacking import Stack, batches_of_like_size, scenario_table
from greymilp.results.outcomes import Outcomes
from greymilp.search.progress import Progress
from greymilp.settings import settings

STACK_WORK = 300  # work units. A stack that needs more is no longer a few LPs


def solve_points(
    task: Task, points: Floats, budget: Budget, watch: Progress | None = None
) -> Outcomes:
    """Solve at sorted, distinct θ, or in scenarios."""
    solve = solve_scenarios if points.ndim == 2 else solve_task
    return solve(task, points, budget, watch)


@own_scheduler()
def solve_scenarios(
    task: Task,
    points: Floats,
    budget: Budget,
    watch: Progress | None = None,
    plans: Floats | None = None,
) -> Outcomes:
    """Solve at each of `points`, with the leader held at that row of `plans` if it is given.

    Each has a crisp table of its own. Where the plan is fixed, those of like size are stacked.
    """
    table, watch = task.table, watch or Progress()
    outcomes = Outcomes.blank(table, points, task.options.method)
    may_stack = task.options.method == "branch" and (plans is not None or table.has_fixed_plan)
    if may_stack and points.ndim == 2 and len(points) >= settings().fewest_warm_scenarios:
        held = np.tile(table.plan_in(table.lower), (len(points), 1)) if plans is None else plans
        if (warm := solve_warm(table, points, held, budget)) is not None:
            outcomes = warm
            watch.done += int(outcomes.finished.sum())
    left = np.flatnonzero(~outcomes.finished)
    batches = batches_of_like_size(table, points[left]) if may_stack and len(left) else None
    waiting = [left[own] for own in batches or np.c_[: len(left)]][::-1]
    put_off: set[int] = set()
    while waiting and not budget.is_spent:
        batch = waiting.pop()
        tables = [
            scenario_table(table, points[k], None if plans is None else plans[k]) for k in batch
        ]
        if len(batch) == 1:
            # One that is hard must leave time for those after it, and then goes last.
            may_wait = bool(waiting) and batch[0] not in put_off
            turn = budget.part(0.5) if may_wait else budget
            found = solve_task(replace(task, table=tables[0]), np.zeros(1), turn)
            if batch[0] in put_off:
                found.adopt(outcomes.take(batch))
            if may_wait and not found.finished[0]:
                put_off.add(int(batch[0]))
                waiting.insert(0, batch)
            is_done = np.ones(1, dtype=np.bool_)
        else:
            stack = Stack.apply(tables)
            found = stack.invert(solve_task(stack.task, np.zeros(1), budget.with_work(STACK_WORK)))
            is_done = ~found.unproven
            # One of them has no optimum, or together they are too hard.
            waiting += [own for own in np.array_split(batch[~is_done], 4)[::-1] if len(own)]
        outcomes.put(batch[is_done], found.take(np.flatnonzero(is_done)))
        watch.done += int(found.finished[is_done].sum())
    outcomes.interrupted = budget.ended_by_ctrl_c
    return outcomes
