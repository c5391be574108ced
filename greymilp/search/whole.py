"""Run the chosen method at each θ, on a table as it stands."""

from dataclasses import replace

import numpy as np

from greymilp.arrays import Floats, Indices
from greymilp.budget import Budget, BudgetSpentError
from greymilp.reductions.kkt import KKT
from greymilp.reductions.problem import Problem
from greymilp.reductions.reduction import Task
from greymilp.reductions.stretches import stretches_of_one_scale
from greymilp.results.outcomes import Outcomes, Run
from greymilp.search.followers import follower_of
from greymilp.search.methods import patterns, vertex
from greymilp.search.methods.attempt import MilpAttempt, require_milp
from greymilp.search.progress import Progress
from greymilp.search.proof import prove
from greymilp.search.start import offer_start


def solve_whole(task: Task, thetas: Floats, budget: Budget, watch: Progress) -> Outcomes:
    outcomes = Outcomes.blank(task.table, thetas, task.options.method)
    try:
        alone = np.ones(len(thetas), dtype=np.bool_)
        if task.options.method == "branch" and len(thetas) > 1:
            for points, table, shares in stretches_of_one_scale(task.table, thetas, budget):
                _solve(task, Problem.from_table(table), shares, outcomes, points, budget, watch)
                watch.done += len(points)
                alone[points] = False
            # What a stretch's scale could not prove, a θ's own scale may.
            for point in np.flatnonzero(outcomes.unproven & ~outcomes.within_gap & ~alone).tolist():
                _solve_alone(task, outcomes, point, budget, watch)
        for point in np.flatnonzero(alone).tolist():
            _solve_alone(task, outcomes, point, budget, watch)
            watch.done += 1
    except BudgetSpentError:
        pass
    except KeyboardInterrupt:
        outcomes.interrupted = True
    return outcomes


def _solve_alone(
    task: Task, outcomes: Outcomes, point: int, budget: Budget, watch: Progress
) -> None:
    budget.check()
    problem = Problem.from_table(task.table, float(outcomes.thetas[point]))
    _solve(task, problem, np.zeros(1), outcomes, np.array([point]), budget, watch)


def _solve(
    task: Task,
    problem: Problem,
    thetas: Floats,
    outcomes: Outcomes,
    points: Indices,
    budget: Budget,
    watch: Progress,
) -> None:
    """Solve a problem at its own `thetas`, and record them at `points`."""
    options, method = task.options, task.options.method
    follower = follower_of(KKT.from_problem(problem), thetas, budget, options.gap)
    incumbents, note = follower.incumbents, ""
    incumbents.share = task.share
    if method in ("milp", "vertex") or (method == "auto" and not options.certify):
        user = f"method={method!r}" if options.certify else "certify=False"
        require_milp(
            follower, problem, task.labels, options.big_m if method != "vertex" else None, user
        )
    attempt = None
    if method in ("auto", "milp"):
        attempt = MilpAttempt(options, task.labels, problem, follower)
    try:
        with watch.following(problem, incumbents, attempt.sample.incumbents if attempt else None):
            if task.start is not None:
                outcomes.start_refused[points] = offer_start(task.start, problem, follower)
            if attempt is not None:
                attempt.solve()
            elif method == "branch":
                prove(follower)
            elif not incumbents.proven[0] and follower.kkt.prices:
                patterns.search(follower)
            elif not incumbents.proven[0]:
                vertex.search(incumbents, budget)
            incumbents.finished[:] = True
            note = follower.note(problem, task.labels)
    finally:
        run = Run(method) if attempt is None else attempt.run()
        outcomes.record(points, problem, incumbents, replace(run, note=note))
