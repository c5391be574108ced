"""One solve: a chain of reductions, one search, and the way back through their inverses."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from greymilp.arrays import Floats
from greymilp.budget import Budget
from greymilp.driver.shortcuts import search_by_shortcut
from greymilp.lp.scheduler import own_scheduler
from greymilp.reductions.centring import Centring
from greymilp.reductions.convexity import require_convex_follower
from greymilp.reductions.integral import RelaxedIntegers
from greymilp.reductions.linear_rows import LinearRows
from greymilp.reductions.loose_bounds import LooseBounds
from greymilp.reductions.lopsided import require_rows_hold
from greymilp.reductions.parts import linking_variables
from greymilp.reductions.presolve.presolved import Presolve
from greymilp.reductions.reduction import Reduction, Task
from greymilp.results.outcomes import Outcomes
from greymilp.search.parts import search
from greymilp.search.progress import Progress
from greymilp.search.start import time_to_complete
from greymilp.search.whole import evaluate_whole, search_plans
from greymilp.settings import settings

log = logging.getLogger(__name__)

# In this order. The search then applies two more, to as many tables as it needs:
# `IndependentParts`, and `SingleLevel`, which scales a table and writes its KKT conditions.
CHAIN: tuple[type[Reduction], ...] = (LinearRows, RelaxedIntegers, Centring, Presolve, LooseBounds)
Search = Callable[[Task, Floats, Budget, Progress], Outcomes]


@own_scheduler()
def solve_task(
    task: Task, points: Floats, budget: Budget, watch: Progress | None = None
) -> Outcomes:
    """Solve at sorted, distinct θ. A budget that runs out leaves the rest unfinished."""
    watch = watch or Progress()
    require_convex_follower(task.table, task.labels, points)
    evaluated = _evaluate(task, points, budget)
    if evaluated is not None and evaluated.within_gap[0]:
        outcomes = evaluated
        watch.done += 1
    else:
        outcomes = _run_chain(CHAIN, search_by_shortcut, task, points, budget, watch)
        if evaluated is not None:
            outcomes.adopt(evaluated)
    require_rows_hold(task.table, task.labels, outcomes)
    outcomes.interrupted = budget.ended_by_ctrl_c
    return outcomes


@own_scheduler()
def search_task(task: Task, budget: Budget) -> Outcomes:
    """Look for a good plan of a crisp task, from its start, with no proof."""
    # The other reductions serve a proof, and presolve may lose the start.
    return _run_chain((LinearRows,), search_plans, task, np.zeros(1), budget, Progress())


def _evaluate(task: Task, thetas: Floats, budget: Budget) -> Outcomes | None:
    """Evaluate a fixed plan at one θ. Presolve would take longer than its follower does."""
    table, options = task.table, task.options
    is_own_method = options.method in ("auto", "branch") and not options.is_tuned
    if len(thetas) > 1 or table.has_integer_follower or not is_own_method:
        return None
    if not (table.lower == table.upper)[linking_variables(table)].all():
        return None
    if task.start is not None or not settings().evaluates_fixed_plans:
        return None
    return _run_chain((LinearRows,), evaluate_whole, task, thetas, budget, Progress())


def _run_chain(
    chain: Sequence[type[Reduction]],
    search: Search,
    task: Task,
    thetas: Floats,
    budget: Budget,
    watch: Progress,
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
            again = _run_chain(later, search, step.original, thetas[left], budget, Progress())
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
    if (found := _evaluate(held, thetas, budget)) is not None and found.within_gap[0]:
        return found
    return _run_chain(CHAIN, search, held, thetas, time_to_complete(start, budget), Progress())


def _size(task: Task) -> str:
    return f"{len(task.labels.variables)} variables and {len(task.labels.rows)} rows"
