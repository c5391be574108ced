"""Tables that need no pairs: an aligned or an opposed follower, or one whose reply has a formula.

A shortcut gives a plan and a bound. The plan counts once it has been evaluated on the table.
"""

import logging
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from greymilp.arrays import Floats, Indices
from greymilp.budget import Budget
from greymilp.driver.opposed import has_interdiction_cuts, is_attack, target_of
from greymilp.lp.ordinary import Solver
from greymilp.modeling.terms import Table
from greymilp.reductions.aligned import is_aligned, without_pairs
from greymilp.reductions.independent_parts import IndependentParts
from greymilp.reductions.parts import linking_variables
from greymilp.reductions.reduction import Task
from greymilp.reductions.reply_paths import along_paths, may_have_paths
from greymilp.results.labels import Labels
from greymilp.results.outcomes import Outcomes
from greymilp.results.verdict import Status
from greymilp.search.attacks import AttackSearch
from greymilp.search.parts import search
from greymilp.search.progress import Progress
from greymilp.search.whole import evaluate_whole
from greymilp.settings import settings

log = logging.getLogger(__name__)

TREE_SHARE, MILP_SHARE = 0.2, 0.85  # of the time. The rest is for the evaluation
ATTACK_SHARE = 0.7  # a search that is stopped has no bound, so the tree needs some time too


def search_by_shortcut(task: Task, thetas: Floats, budget: Budget, watch: Progress) -> Outcomes:
    """Search as `search.parts` does, but take a shortcut at each θ where the tree is slow."""
    if (solve := _shortcut(task, thetas, budget)) is None:
        return search(task, thetas, budget, watch)
    task = replace(task, options=replace(task.options, method="branch"))
    work = settings().aligned_tree_work * len(thetas)  # a shortcut shares nothing across θ
    if solve is _solve_along_paths and task.start is None:
        work = 0.0  # the tree's first LP would take longer than the shortcut
    outcomes = search(task, thetas, budget.part(TREE_SHARE).with_work(work), watch)
    waiting = _open_points(outcomes)
    for place, point in enumerate(waiting):
        found = outcomes.take(np.array([point]))
        solve(task, found, budget.part(min(2 / (len(waiting) - place), 1.0)))
        outcomes.put([point], found)
        watch.done += int(found.finished[0])
    if len(left := _open_points(outcomes)) and not budget.is_spent:
        found = search(task, thetas[left], budget, watch)
        found.adopt(outcomes.take(left))
        outcomes.put(left, found)
    return outcomes


def _shortcut(
    task: Task, thetas: Floats, budget: Budget
) -> Callable[[Task, Outcomes, Budget], None] | None:
    table, options = task.table, task.options
    if options.method not in ("auto", "branch") or options.is_tuned:
        return None
    is_free = table.lower < table.upper
    if not is_free[linking_variables(table)].any():
        return None
    if table.has_prices:
        return _solve_along_paths if _has_paths(task, thetas, budget) else None
    if not (is_free & table.integer).any():  # the tree has little to do
        return None

    def suits(is_of_kind: Callable[[Table, float], bool]) -> bool:
        ends = {float(thetas[0]), float(thetas[-1])}
        return all(is_of_kind(table, theta) and without_pairs(table, theta) for theta in ends)

    if settings().second_stages and suits(is_aligned):
        return _solve_milp
    if settings().attack_search and suits(is_attack):
        return None if has_interdiction_cuts(table, float(thetas[0]), budget) else _solve_attack
    return None


def _has_paths(task: Task, thetas: Floats, budget: Budget) -> bool:
    """In a sweep of independent parts the tree does better, as it shares work across θ."""
    if not (settings().reply_paths and may_have_paths(task.table)):
        return False
    if len(thetas) > 1 and IndependentParts.apply(task, thetas):
        return False
    return along_paths(task.at(thetas[0]).table, budget) is not None


def _solve_along_paths(task: Task, known: Outcomes, budget: Budget) -> None:
    """Add the plan and the bound of the table without its follower to what is known at one θ."""
    table = task.at(known.thetas[0]).table
    if (single := along_paths(table, budget)) is None:
        return
    alone = Task(single, Labels.numbered(single), task.options)
    found = search(alone, np.zeros(1), budget.part(MILP_SHARE), Progress())
    log.info("along the reply's paths: %s", found.describe())
    if np.isnan(found.objectives[0]):  # that there is no plan, or no limit, is left to the tree
        return
    values = np.zeros(table.constant_column)
    values[: table.leader_columns] = found.values[0, : table.leader_columns]
    _take(task, known, values, float(found.verdict.bound[0]), budget, float(found.tolerances[0]))


def _open_points(outcomes: Outcomes) -> Indices:
    return np.flatnonzero(~outcomes.finished & ~outcomes.within_gap)


def _solve_milp(task: Task, known: Outcomes, budget: Budget) -> None:
    """Add HiGHS's plan and bound to what is known at one θ."""
    if budget.is_spent or (relaxed := without_pairs(task.table, float(known.thetas[0]))) is None:
        return
    (program, unit), gap = relaxed, task.options.gap
    solver = Solver(program, mip_allow_restart=False)
    if not np.isnan(known.objectives[0]):
        solver.suggest(known.values[0])
    answer = solver.solve(budget.part(MILP_SHARE), 0.9 * gap)  # the rest is for rounding
    log.info("without pairs: cost %g, bound %g", answer.value * unit, answer.bound * unit)
    if answer.point is None:  # that there is no plan, or no limit, needs a certificate
        return
    _take(task, known, answer.point, -answer.bound * unit, budget)


def _solve_attack(task: Task, known: Outcomes, budget: Budget) -> None:
    """Add the dearest attack and its bound to what is known at one θ."""
    table, theta = task.table, float(known.thetas[0])
    if not is_attack(table, theta) or (relaxed := without_pairs(table, theta)) is None:
        return
    (program, unit), least = relaxed, relaxed[0].lower[: table.leader_columns]
    attacks = AttackSearch(target_of(table, program), 0.9 * task.options.gap, is_fatal=False)
    has_start = not np.isnan(known.objectives[0])
    starts = [(known.values[0, : len(least)] - least).round()] if has_start else []
    attacks.run(starts, budget.part(ATTACK_SHARE).with_work(settings().attack_search_work))
    log.info("attacks: gain %g, bound %g", attacks.value * unit, attacks.bound * unit)
    if attacks.attack is None:
        return

    def values(attack: Floats) -> Floats:
        return np.pad(least + attack, (0, table.constant_column - len(least)))

    is_sure = attacks.bound < np.inf and all(  # that a plan has no reply needs a certificate
        _evaluated(task, values(attack), known.thetas, budget).has(Status.INFEASIBLE)[0]
        for attack in attacks.ruled_out
    )
    _take(task, known, values(attacks.attack), attacks.bound * unit if is_sure else np.inf, budget)


def _take(
    task: Task,
    known: Outcomes,
    values: Floats,
    bound: float,
    budget: Budget,
    tolerance: float = 0.0,
) -> None:
    """Evaluate the plan in these values, and keep it with a bound on the payoff."""
    known.adopt_points(_evaluated(task, values, known.thetas, budget))
    known.tolerances[0] += tolerance  # of the search that gave the bound
    value, gap = float(known.verdict.value[0]), task.options.gap
    if known.unproven[0] and bound >= value - known.tolerances[0]:  # else rounding spoilt it
        known.bounds[0] = known.sense * min(max(bound, value), known.sense * known.bounds[0])
        is_near = np.isfinite(value) and bound - value <= gap * abs(value)
        known.within_gap[0] = known.finished[0] = is_near or not known.unproven[0]


def _evaluated(task: Task, values: Floats, thetas: Floats, budget: Budget) -> Outcomes:
    table, linking = task.table, linking_variables(task.table)
    plan = np.full(table.leader_columns, np.nan)
    values = np.where(table.integer, np.round(values), values.clip(table.lower, table.upper))
    held = np.union1d(linking, np.flatnonzero(table.integer[: len(plan)]))
    plan[held] = values[held]
    fixed = replace(task, table=table.with_plan(plan), start=None)
    if not table.has_integer_follower:
        found = evaluate_whole(fixed, thetas, budget, Progress())
        if found.within_gap[0]:
            return found
    return search(fixed, thetas, budget, Progress())
