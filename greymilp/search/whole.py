"""Run the chosen method on one table, for a stretch of θ at a time or for each θ alone."""

import contextlib
import logging
from dataclasses import replace

import numpy as np

from greymilp.arrays import Floats, Indices
from greymilp.budget import Budget, BudgetSpentError
from greymilp.reductions.reduction import Task
from greymilp.reductions.single_level import SingleLevel
from greymilp.reductions.stretches import stretches_of_one_scale
from greymilp.results.outcomes import Outcomes, Run
from greymilp.search.follower import Follower
from greymilp.search.followers import follower_of
from greymilp.search.methods import patterns, vertex
from greymilp.search.methods.attempt import MilpAttempt, require_milp
from greymilp.search.plans import face, turns
from greymilp.search.plans.evaluator import Evaluator
from greymilp.search.progress import Progress
from greymilp.search.proof import prove
from greymilp.search.start import offer_start

log = logging.getLogger(__name__)


def search_whole(task: Task, thetas: Floats, budget: Budget, watch: Progress) -> Outcomes:
    outcomes = Outcomes.blank(task.table, thetas, task.options.method)

    def search_at(points: Indices, single: SingleLevel, own_thetas: Floats) -> None:
        found = _run_method(task, single, own_thetas, budget, watch)
        found.adopt(outcomes.take(points))
        outcomes.put(points, found)

    is_shared = np.zeros(len(thetas), dtype=np.bool_)
    with contextlib.suppress(BudgetSpentError):
        if task.options.method == "branch" and len(thetas) > 1:
            for points, table, shares in stretches_of_one_scale(task.table, thetas, budget):
                search_at(points, SingleLevel.apply(table), shares)
                watch.done += int(outcomes.finished[points].sum())
                is_shared[points] = True
        # What a stretch's scale could not prove, a θ's own scale may.
        for point in np.flatnonzero(outcomes.unproven & ~outcomes.within_gap).tolist():
            budget.check()
            single = SingleLevel.apply(task.table, float(thetas[point]))
            search_at(np.array([point]), single, np.zeros(1))
            watch.done += int(outcomes.finished[point] and not is_shared[point])
    return outcomes


def search_plans(task: Task, thetas: Floats, budget: Budget, watch: Progress) -> Outcomes:
    """Search over plans at one θ until the search stalls, and prove nothing."""
    single = SingleLevel.apply(task.table, float(thetas[0]))
    follower = follower_of(single.kkt, np.zeros(1), budget)
    with contextlib.suppress(BudgetSpentError):
        if (plans := follower.plans) is not None:
            plans.move_to(0)
            if task.start is not None:
                units = single.problem.scale.column[: len(task.start)]
                plans.try_plan(np.nan_to_num(task.start / units))
            turns.run_until_stalled(plans, 0, np.inf, budget)
    return replace(single.invert(follower.incumbents.findings(), Run("branch")), thetas=thetas)


def evaluate_whole(task: Task, thetas: Floats, budget: Budget, watch: Progress) -> Outcomes:
    """Evaluate a fixed plan at one θ. What the optimal face cannot prove is left unfinished."""
    single = SingleLevel.apply(task.table, float(thetas[0]))
    incumbents = follower_of(single.kkt, np.zeros(1), budget, task.options.gap).incumbents
    incumbents.share = task.share
    with contextlib.suppress(BudgetSpentError):
        if face.applies(single.kkt) and not incumbents.proven[0]:
            face.prove(Evaluator(single.kkt, 0.0, budget), incumbents, 0, budget)
    outcomes = replace(single.invert(incumbents.findings(), Run("branch")), thetas=thetas)
    log.info("evaluation: %s", outcomes.describe())
    return outcomes


def _run_method(
    task: Task, single: SingleLevel, thetas: Floats, budget: Budget, watch: Progress
) -> Outcomes:
    options, problem = task.options, single.problem
    follower = follower_of(single.kkt, thetas, budget, options.gap)
    incumbents = follower.incumbents
    incumbents.share = task.share
    _require_method_applies(task, single, follower)
    attempt = None
    if options.method in ("auto", "milp"):
        attempt = MilpAttempt(options, task.labels, problem, follower)
    sample = attempt.sample.incumbents if attempt else None
    start_refused, note, is_approached = np.zeros(len(thetas), dtype=np.bool_), "", False

    with contextlib.suppress(BudgetSpentError), watch.following(problem, incumbents, sample):
        if task.start is not None:
            start_refused = offer_start(task.start, problem, follower)
        if attempt is not None:
            attempt.solve()
        elif options.method == "branch":
            prove(follower)
        elif not incumbents.proven[0] and single.kkt.prices:
            patterns.search(follower)
        elif not incumbents.proven[0]:
            vertex.search(incumbents, budget)
        incumbents.finished[:] = True
        note, is_approached = follower.note(problem, task.labels), follower.may_be_approached

    run = Run(options.method) if attempt is None else attempt.run()
    outcomes = single.invert(
        incumbents.findings(), replace(run, note=note, may_be_approached=is_approached)
    )
    outcomes.start_refused = start_refused
    if log.isEnabledFor(logging.INFO):
        finder = incumbents.source[incumbents.focus] or "nothing"
        log.info("%s: %s; point found by %s", run.method, outcomes.describe(), finder)
    return outcomes


def _require_method_applies(task: Task, single: SingleLevel, follower: Follower) -> None:
    options, method = task.options, task.options.method
    if method in ("milp", "vertex") or (method == "auto" and not options.certify):
        user = f"method={method!r}" if options.certify else "certify=False"
        big_m = None if method == "vertex" else options.big_m
        require_milp(follower, single.problem, task.labels, big_m, user)
