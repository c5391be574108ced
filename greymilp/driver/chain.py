"""One solve: a chain of reductions, one search, and the way back through their inverses."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from greymilp.arrays import Floats
from greymilp.budget import Budget
from greymilp.lp.scheduler import own_scheduler
from greymilp.reductions.centring import Centring
from greymilp.reductions.convexity import require_convex_follower
from greymilp.reductions.integral import RelaxedIntegers
from greymilp.reductions.linear_rows import LinearRows
from greymilp.reductions.loose_bounds import LooseBounds
from greymilp.reductions.lopsided import require_rows_hold
from greymilp.reductions.presolve.presolved import Presolve
from greymilp.reductions.reduction import Reduction, Task
from greymilp.results.outcomes import Outcomes
from greymilp.search.parts import search
from greymilp.search.progress import Progress
from greymilp.search.start import time_to_complete

log = logging.getLogger(__name__)

# In this order. The search then applies two more, to as many tables as it needs:
# `IndependentParts`, and `SingleLevel`, which scales a table and writes its KKT conditions.
CHAIN: tuple[type[Reduction], ...] = (LinearRows, RelaxedIntegers, Centring, Presolve, LooseBounds)


@own_scheduler()
def solve_task(
    task: Task, points: Floats, budget: Budget, watch: Progress | None = None
) -> Outcomes:
    """Solve at sorted, distinct θ. A budget that runs out leaves the rest unfinished."""
    watch = watch or Progress()
    require_convex_follower(task.table, task.labels, points)
    outcomes = _run_chain(CHAIN, task, points, budget, watch)
    require_rows_hold(task.table, task.labels, outcomes)
    outcomes.interrupted = budget.ended_by_ctrl_c
    return outcomes


def _run_chain(
    chain: Sequence[type[Reduction]], task: Task, thetas: Floats, budget: Budget, watch: Progress
) -> Outcomes:
    steps: list[Reduction] = []
    for kind in chain:
        if (step := kind.apply(task, thetas, budget)) is not None:
            log.info("%s: %s to %s", kind.__name__, _size(task), _size(step.reduced))
            steps.append(step)
            task = step.reduced

    started = {step: _complete_start(step, thetas, budget) for step in steps if step.drops_start}
    share = math.prod(step.time_share for step in steps)
    outcomes = search(task, thetas, budget.part(share) if share < 1 else budget, watch)

    for step in reversed(steps):
        was_finished = outcomes.finished.copy()
        outcomes = step.invert(outcomes)
        # What did not carry over, or had only a share of the time, is solved without this step.
        is_left = ~outcomes.finished & (was_finished | (step.time_share < 1))
        if len(left := np.flatnonzero(is_left & ~outcomes.within_gap)):
            log.info("Solving %d points again, without %s", len(left), type(step).__name__)
            later = chain[chain.index(type(step)) + 1 :]
            again = _run_chain(later, step.original, thetas[left], budget, Progress())
            again.adopt(outcomes.take(left))
            outcomes.put(left, again)
        if step in started:
            outcomes.adopt_points(started[step])
            outcomes.start_refused = started[step].verdict.bound == -np.inf
    return outcomes


def _complete_start(step: Reduction, thetas: Floats, budget: Budget) -> Outcomes:
    """Solve with the start held, since the reduced table has lost some of its variables."""
    task, start = step.original, step.original.start
    assert start is not None
    options = replace(task.options, method="branch", certify=True)
    held = Task(task.table.with_plan(start), task.labels, options)
    return _run_chain(CHAIN, held, thetas, time_to_complete(start, budget), Progress())


def _size(task: Task) -> str:
    return f"{len(task.labels.variables)} variables and {len(task.labels.rows)} rows"
