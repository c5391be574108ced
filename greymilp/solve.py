"""Solve at one θ, or find the best θ of the paper's grid."""

import dataclasses
from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np

from greymilp.analysis.diagnosis import warn_if_start_refused, with_cause
from greymilp.budget import Budget, stops_on_ctrl_c
from greymilp.driver.prepare import around, task_of
from greymilp.driver.workers import Workers
from greymilp.errors import OptionError
from greymilp.modeling.checks import flag, unit_share
from greymilp.modeling.model import Model, data_of
from greymilp.modeling.terms import LEADER_OBJECTIVE
from greymilp.options import Options, start_clock, step_count, theta_grid
from greymilp.reductions.reduction import Task
from greymilp.results.curve import Curve
from greymilp.results.solution import Solution, infeasible_example, variable_values
from greymilp.results.verdict import Status, Verdict
from greymilp.robust.pessimistic.solve import solve_with_ties
from greymilp.robust.ties import with_ties
from greymilp.search.progress import Progress
from greymilp.sweep import START_SECONDS, run_sweep

DISPUTED = (
    "The scan of the grid and a solve at its best theta disagree, so neither is trusted. "
    "Check for coefficients of very different sizes."
)


@stops_on_ctrl_c()
def solve(
    model: Model,
    *,
    theta: float | None = None,
    steps: int = 1000,
    ties: str = "best",
    method: str = "auto",
    solver: Any = None,
    big_m: float | None = None,
    certify: bool = True,
    time_limit: float | None = None,
    gap: float | None = None,
    start: Solution | Mapping[Any, Any] | None = None,
    refine: bool = False,
    progress: bool = False,
    workers: int | None = None,
    executor: Executor | None = None,
) -> Solution:
    """Find the leader's best x, given that the follower answers with an optimum y of its own.

    Each grey coefficient takes the value low + θ (high − low). An outcome never raises: read
    `status`, which is `optimal`, `infeasible` or `unbounded` only with a proof.

    Parameters
    ----------
    theta
        From 0 to 1. If None, the best of θ = 0, 1/steps, …, 1. A crisp model is solved once.
    ties
        Which of its best replies the follower takes: the `best` or the `worst` for the leader.
        With `worst`, the leader's rows must hold for all of them. A price can then only come near
        its best value, so the status is `feasible`, within `gap` or else 1e-4 of the bound.
    method
        `milp` solves the big-M MILP, and `branch` then proves or repairs its answer. `branch` is
        that proof alone. `vertex` is the paper's enumeration, for small models. `auto` is `milp`
        with CBC's work capped, and scans a grid with `branch`.
    solver, big_m, certify
        For the MILP: a PuLP solver in place of CBC, one M in place of the derived ones, and
        False to skip the proof, which leaves the status `feasible` at best. A solver is copied,
        and gets the time limit (GLPK in whole seconds) but none of the options that CBC gets.
    time_limit
        Seconds for the whole call. The best checked point is then returned with its bound.
    gap
        Stop once the bound is within this share of the objective: 0.01 is 1%. `vertex` runs on.
    start
        A first plan: the leader's values by name, or an earlier `Solution`. One that leaves
        variables out is completed in up to 10 s, or 30% of the time limit. A value may miss its
        bound or whole number by 1e-6. An infeasible plan gives a warning, and is not used.
    refine
        Add points around peaks, troughs, jumps and edges of feasibility, down to 1e-9 in θ. This
        does not prove the continuum: what leaves no trace on the grid is missed.
    progress
        Show the time, best value, bound and gap on standard error, with a bar for a grid.
    workers, executor
        For a grid: a number of local processes, or any `concurrent.futures` executor or Dask
        `Client`, of which up to `workers` are used. They need greymilp, and under a time limit a
        clock that agrees with yours. They take over after about a second, so a short job stays in
        your process. So does the rest of a job whose workers die, with a warning.

    Raises
    ------
    KeyboardInterrupt
        On Ctrl-C at one θ. Its `solution` holds the best point and bound, but not a point that CBC
        has yet to hand back. A `solver` inside Python, or a running part of an `executor` that is
        no thread pool, cannot be interrupted.
    """
    budget = start_clock(time_limit)
    options = Options(method, solver, big_m, certify, 0.0 if gap is None else gap, ties)
    options.warn_if_unused(("auto", "milp"))
    task = task_of(model, options, start)
    pool = Workers(solve_with_ties, workers, executor, progress)
    refine, steps = flag(refine, "refine"), step_count(steps)
    if theta is not None:
        if refine:
            raise OptionError("refine searches for the best theta. Leave out theta or refine.")
        theta = unit_share(theta)
        task = around(task, theta)
    data_of(model).warn_of_assumptions(np.array([0.0, 1.0] if theta is None else [theta]))
    if theta is not None or not task.table.grey.any():
        with pool.watch.shown(pool.progress, as_bar=False):
            solution = with_ties(task, _solve_once(task, theta, budget, pool.watch), budget)
        if budget.is_interrupted:
            stop = KeyboardInterrupt()
            stop.solution = solution  # type: ignore[attr-defined]
            raise stop
        return solution
    curve = run_sweep(task, theta_grid(task.table, steps), refine, pool, budget)
    best = _best_of_grid(task, curve, budget)
    return with_ties(around(task, best.theta), best, budget)


def _solve_once(task: Task, theta: float | None, budget: Budget, watch: Progress) -> Solution:
    thetas = np.array([theta or 0.0])
    outcomes = solve_with_ties(task, thetas, budget, watch)
    if task.start is not None and outcomes.stopped and np.isnan(outcomes.objectives[0]):
        held = dataclasses.replace(task, table=task.table.with_plan(task.start), start=None)
        outcomes.adopt_points(solve_with_ties(held, thetas, Budget(START_SECONDS), Progress()))
    warn_if_start_refused(outcomes.start_refused, "theta", lambda _: task.at(thetas[0]), budget)
    solution = outcomes.solution(0, task.labels, task.table)
    solution = dataclasses.replace(solution, theta=theta, ties=task.options.ties)
    return with_cause(task, solution, budget)


def _best_of_grid(task: Task, curve: Curve, budget: Budget) -> Solution:
    outcomes, best = curve.outcomes, curve.bare(curve.best_point())
    is_auto = task.options.method == "auto" and task.options.ties == "best"
    if is_auto and best.status is Status.OPTIMAL and not outcomes.unproven.any():
        task = around(task, best.theta)
        afresh = Task(task.table, task.labels, dataclasses.replace(task.options, gap=0.0))
        again = _solve_once(afresh, best.theta, budget, Progress())
        if again.status.proven and not (again.values and _agree(task, again, best)):
            best = _with_bound(best, curve.sense, curve.sense * np.inf, DISPUTED)
        elif again.status.proven or (again.values and not task.options.certify):
            best = again
    if outcomes.unproven.any() and best.status is not Status.UNBOUNDED:
        point = outcomes.least_settled()
        advice = best.reason if best.objective is None else ""  # on what to try for a plan
        best = _with_bound(best, curve.sense, curve.bound, advice or outcomes.reason(point))
        best = dataclasses.replace(best, _may_be_approached=outcomes.runs[point].may_be_approached)
    grid = curve.summary(budget)
    if best.status is Status.INFEASIBLE:
        best = infeasible_example(grid) or best
        reason = f"Every theta of the grid is infeasible. At theta = {best.theta:g}: {best.reason}"
        best = dataclasses.replace(best, reason=reason)
    theta = None if best.status in (Status.INFEASIBLE, Status.UNKNOWN) else best.theta
    return dataclasses.replace(best, theta=theta, grid=grid)


def _with_bound(solution: Solution, sense: float, bound: float, reason: str) -> Solution:
    """Return a solution under a bound that has not been shown to meet it."""
    value = -np.inf if solution.objective is None else sense * solution.objective
    status = Verdict(value, sense * bound, tolerance=-np.inf).status
    return dataclasses.replace(solution, status=status, bound=bound, reason=reason)


def _agree(task: Task, first: Solution, second: Solution) -> bool:
    """Whether two optima differ by no more than a millionth of the objective's terms."""
    table, costs = task.table, task.table.row == LEADER_OBJECTIVE
    points = [
        (np.array(variable_values(p)), np.array([*p.duals.values()])) for p in (first, second)
    ]
    values = np.abs([table.column_values(*point) for point in points]).max(axis=0)
    sizes = table.sizes[costs] * values[table.column[costs]]
    return bool(abs((first.objective or 0.0) - (second.objective or 0.0)) <= 1e-6 * sizes.sum())
