"""Solve a task with its ties going either way, and say why a pessimistic point has no proof."""

import logging
from functools import partial

import numpy as np

from greymilp.arrays import Floats
from greymilp.budget import Budget
from greymilp.driver.scenarios import solve_points
from greymilp.modeling.terms import LEADER_OBJECTIVE
from greymilp.reductions.linear_rows import LinearRows
from greymilp.reductions.recourse import seen_terms
from greymilp.reductions.reduction import Task
from greymilp.results.labels import listing
from greymilp.results.outcomes import Outcomes, Run
from greymilp.results.verdict import Status
from greymilp.robust.equilibria.recourse import solve_with_recourse, without_mirrors
from greymilp.robust.opposing import aims_of
from greymilp.robust.pessimistic.search import PessimisticSearch
from greymilp.robust.recourse.answers import rows_to_blame
from greymilp.search.progress import Progress

log = logging.getLogger(__name__)

BATCH = 500  # scenarios of a fixed plan in one search
APPROACHED = (
    "At the bound, the follower may take a reply that hurts the leader. This plan keeps just clear "
    "of that, and one that is nearer still may earn a little more."
)
OPEN_GAP = (
    "No plan that is clear of the follower's ties was found within the gap. The bound may be out "
    "of reach, as when it needs a price that cannot move off a tie, or a reply that splits one."
)
MIXED = (
    "An integer follower's worst reply jumps with a continuous variable of either level, so no "
    "optimum could be proven. Make such variables integer, in small units if need be."
)
NO_BOUND = "No bound was proven. Give each price and each dual both bounds."
MANY_EQUILIBRIA = (
    "The followers have many equilibria, and the worst could not be followed over all plans. That "
    "needs continuous followers and bounded duals, or else a leader with few whole plans."
)
HARD_RECOURSE = (
    "The follower's ties move the leader's recourse, and no proof was found. The bound may be out "
    "of reach, as when a price cannot move off a tie, or the recourse is integer or not convex."
)
ENDLESS_RECOURSE = "No bound was proven. Give the leader's variables and each dual both bounds."


def solve_with_ties(task: Task, points: Floats, budget: Budget, watch: Progress) -> Outcomes:
    """Solve as `solve_points` does, with the follower's ties going the way that the options say."""
    if task.options.ties == "best":
        return solve_points(task, points, budget, watch)
    if (linear := LinearRows.apply(task, points, budget)) is None:
        return _solve_pessimistic(task, points, budget, watch)
    found = _solve_pessimistic(linear.reduced, linear.rewriting.at(points), budget, watch)
    return linear.invert(found)


def _solve_pessimistic(task: Task, points: Floats, budget: Budget, watch: Progress) -> Outcomes:
    """Each reported reply is the worst one for the leader."""
    if not aims_of(task.table):
        return solve_points(task, points, budget, watch)
    if task.table.mirrors and len(without_mirrors(task.table).recourse):
        return solve_with_recourse(task, points, budget, partial(_solve_pessimistic, watch=watch))
    # All θ share one search. Scenarios go a few at a time, so that a stop leaves finished ones.
    width = len(points) if points.ndim == 1 else BATCH if task.table.has_fixed_plan else 1
    outcomes = Outcomes.blank(task.table, points, "branch")
    for first in range(0, len(points), max(width, 1)):
        if first and budget.is_spent:
            break
        search = PessimisticSearch(task, points[first : first + width], budget)
        with watch.telling(search.describe):
            found = search.run(watch)
        for point in np.flatnonzero(found.finished & ~found.has(Status.OPTIMAL)).tolist():
            note = search.root.relaxed.runs[point].note
            found.runs[point] = Run("branch", note=note, why=_why(search, found, point))
        if len(found.thetas) > 1 and not search.plans.may_learn:  # each needs aims of its own
            for point in np.c_[np.flatnonzero(~found.within_gap)]:
                alone = _solve_pessimistic(task, points[first + point], budget, watch)
                alone.adopt(found.take(point))
                found.put(point, alone)
        outcomes.put(slice(first, first + width), found)
    outcomes.interrupted = budget.ended_by_ctrl_c
    log.info("Against ties: %s", outcomes.describe())
    return outcomes


def _why(search: PessimisticSearch, found: Outcomes, point: int) -> str:
    """Return the reason of a finished point that is not optimal, unless the usual one is right."""
    status = found.status(point)
    if status is Status.INFEASIBLE:
        return "" if search.optimistic.status(point) is Status.INFEASIBLE else _no_plan(search)
    if found.within_gap[point]:
        is_kept_clear = search.plans.is_perturbed[point]
        is_kept_clear |= bool(search.task.table.mirrors) and not search.task.options.gap
        return APPROACHED if status is Status.FEASIBLE and is_kept_clear else ""
    if search.task.table.mirrors:
        return MANY_EQUILIBRIA
    if len(seen_terms(search.task.table)):
        return HARD_RECOURSE if np.isfinite(found.bounds[point]) else ENDLESS_RECOURSE
    if search.root.relaxed.status(point).proven:
        return OPEN_GAP if np.isfinite(found.bounds[point]) else NO_BOUND
    return MIXED if search.task.table.has_integer_follower else ""


def _no_plan(search: PessimisticSearch) -> str:
    hurt = {row for row, _ in search.plans.hurt_aims}
    table, labels = search.task.table, search.task.labels
    names = [labels.rows[i] for i in rows_to_blame(table, labels, hurt - {LEADER_OBJECTIVE})]
    harms = [f"breaks the leader's {listing(names)}"] if names else []
    if LEADER_OBJECTIVE in hurt or not names:
        harms.append("makes the leader's objective worse without limit")
    return f"Whatever the plan, one of the follower's best replies {', or '.join(harms)}."
