"""Solve along the whole θ curve, along one parameter or variable, or for each of some scenarios."""

from __future__ import annotations

import dataclasses
import reprlib
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np

from greymilp.analysis.diagnosis import warn_if_start_refused
from greymilp.analysis.on_demand import curve_from
from greymilp.arrays import Floats
from greymilp.budget import Budget, stops_on_ctrl_c
from greymilp.driver.prepare import around, between, for_scenarios, task_of
from greymilp.driver.requests import MOST_SCENARIOS, MOST_VALUES, Request, Subject
from greymilp.driver.rounds import solve_sweep
from greymilp.driver.workers import Workers
from greymilp.errors import ModelError, OptionError, suggestion
from greymilp.formats.scenarios import read_scenarios
from greymilp.modeling.checks import flag
from greymilp.modeling.expression import Variable, name_of
from greymilp.modeling.model import Model, data_of
from greymilp.notices import warn
from greymilp.options import Options, check_results, start_clock, theta_grid, within_memory
from greymilp.reductions.convexity import require_convex_follower
from greymilp.reductions.held import HeldVariable
from greymilp.reductions.parts import curved_costs
from greymilp.reductions.reduction import Task
from greymilp.results import refine as refinement
from greymilp.results.cases import HeldSweep, ScenarioSweep, SweepAlong
from greymilp.results.curve import Curve
from greymilp.results.outcomes import Outcomes
from greymilp.results.solution import Solution
from greymilp.results.sweep import Sweep
from greymilp.robust.pessimistic.solve import solve_with_ties

START_SECONDS = 1.0  # past a stop that left no time to evaluate the start
LEAST_TURN = 0.1  # seconds. Shorter ones could leave every stretch of θ without a plan
CHECK_SHARE = 0.1  # of the time, to check that the follower is convex in each scenario


@stops_on_ctrl_c()
@within_memory("Use fewer steps or scenarios, or a smaller model.")
def sweep(
    model: Model,
    *,
    steps: int = 1000,
    thetas: Sequence[float] | Floats | None = None,
    along: Any = None,
    scenarios: Any = None,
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
) -> Sweep:
    """Solve at θ = 0, 1/steps, …, 1, or at `thetas`, with a proof at each point.

    `auto` and `branch` prove all the points in one shared tree. `milp` and `vertex` solve each on
    its own. At the time limit or on Ctrl-C, the finished points are kept and the others are
    `feasible` or `unknown`. Under a time limit the points share the time, and the plans that some
    hold are tried at the others. The other arguments are those of `solve`, but `solver`, `big_m`
    and `certify` serve only `method="milp"`.

    Parameters
    ----------
    along
        A parameter, a leader's variable, or the name of either. It goes through its range or
        between its bounds in `steps`. Other parameters are nominal, and a bare `Grey` at θ = 0.5.
    scenarios
        A DataFrame, a list of dicts or a file's path, or a dict with one for each parameter.
        To test one plan against them, pass `model.fix(plan)`.
    """
    budget = start_clock(time_limit)
    options = Options(method, solver, big_m, certify, 0.0 if gap is None else gap, ties)
    options.warn_if_unused(("milp",))
    variable = None if along is None else _variable_along(model, along)
    task = task_of(model if variable is None else _at_nominal(model), options, start)
    pool, refine = Workers(solve_with_ties, workers, executor, progress), flag(refine, "refine")
    given = {"thetas": thetas, "along": along, "scenarios": scenarios}
    if len(names := [name for name, value in given.items() if value is not None]) > 1:
        raise OptionError(f"{names[0]} and {names[1]} both say where to solve. Leave one out.")
    if scenarios is not None:
        if refine:
            raise OptionError("Nothing lies between two scenarios. Leave out refine.")
        return _over_scenarios(model, _for_sweep(task), scenarios, pool, budget)
    grid = theta_grid(task.table, steps, thetas)
    if along is None:
        data_of(model).warn_of_assumptions(grid)
        return Sweep(run_sweep(task, grid, refine, pool, budget))
    if variable is not None:
        return _along_variable(model, task, variable, grid, refine, pool, budget)
    name, uncertainty = _one_parameter(model, name_of(along)), data_of(model).uncertainty()
    ends = uncertainty.ends_along(entry := uncertainty.names.index(name))
    limits = uncertainty.assumptions
    for row in np.flatnonzero(np.any([limits.broken(u) for u in ends], axis=0))[:1]:
        warn(f"Part of the range of {name!r} breaks the assumption {limits.names[row]!r}.")
    task = between(task, uncertainty, *ends)
    curve = run_sweep(task, grid, refine, pool, budget, partial(uncertainty.grid_along, entry))
    return SweepAlong(curve, uncertainty, entry, name)


def _variable_along(model: Model, along: Any) -> Variable | None:
    """Return the variable that `along` names, or None for a parameter."""
    registry = data_of(model).registry
    if not isinstance(name := name_of(along), str):
        raise OptionError(
            f"along is {reprlib.repr(along)}. Give one parameter or one leader's variable. For "
            "all parameters in turn, use sensitivity."
        )
    if name in registry.parameters or name in registry.settled:
        return None
    if (variable := registry.variables.get(name)) is None:
        known = [*registry.parameters, *(own.name for own in model.leader.variables)]
        entry = next((own for own in known if own.startswith(f"{name}[")), None)
        advice = f" Give one entry, such as {entry!r}." if entry else suggestion(name, known)
        raise ModelError(f"The model has no parameter or variable {name!r}.{advice}")
    if variable.role != "leader" or variable.recourse:
        whose = "recourse, chosen after the reply" if variable.recourse else "a follower's variable"
        raise OptionError(
            f"{name!r} is {whose}, so a sweep cannot hold it. Go along a parameter or a variable "
            f"of the plan, and read curve[{name!r}]."
        )
    return variable


def _at_nominal(model: Model) -> Model:
    if model.parameters:
        uncertainty = data_of(model).uncertainty()
        model = model.at(dict(zip(uncertainty.names, uncertainty.checked_nominal(), strict=False)))
    return model if model.is_crisp else model.whiten(0.5)


def _along_variable(
    model: Model,
    task: Task,
    variable: Variable,
    grid: Floats,
    refine: bool,
    pool: Workers,
    budget: Budget,
) -> Sweep:
    name = variable.name
    held = HeldVariable(task, task.labels.variables.index(name))
    low, high = held.ends
    for side in [side for side, end in (("lower", low), ("upper", high)) if np.isinf(end)]:
        raise OptionError(
            f"A sweep along {name!r} runs between its bounds, and it has no {side} bound. "
            f"Declare it with {side}=. A constraint does not count."
        )
    if low >= high:
        raise OptionError(
            f"The bounds of {name!r} leave it no range to sweep. Widen them, or do not fix it."
        )
    found = run_sweep(held.reduced(), grid, refine, pool, budget, held.grid).outcomes
    curve = curve_from(task, held.invert(found))
    return HeldSweep(curve, held.column, held.values(found.thetas), not model.is_crisp)


def _one_parameter(model: Model, name: str) -> str:
    if (parameter := model.parameter(name)).low == parameter.high:
        raise OptionError(f"{name!r} is a plain number. Give it a Grey, or use scenarios.")
    return name


def _over_scenarios(model: Model, task: Task, given: Any, pool: Workers, budget: Budget) -> Sweep:
    table = read_scenarios(model, given)
    model, task = for_scenarios(model, task, table.points)
    uncertainty = data_of(model).uncertainty()
    check_results(task.table, len(table.points), "Use fewer scenarios.")
    # Each solve checks its own scenario too. This check comes sooner, and knows its name.
    checking = budget.part(CHECK_SHARE)
    width = min(MOST_VALUES // (len(task.table.row) + 1) + 1, MOST_SCENARIOS)
    for first in range(0, len(table.points) if len(curved_costs(task.table)) else 0, width):
        if not checking.is_spent:
            own = slice(first, first + width)
            points = uncertainty.values(table.points[own])
            require_convex_follower(task.table, task.labels, points, table.labels[own])
    with pool.assembled():
        subject = Subject(pool.solver, task, uncertainty)
        (outcomes,) = solve_sweep(pool, subject, [Request(table.points)], budget)
    if (held := _held_at_start(task, outcomes)) is not None:
        subject, requests = Subject(pool.solver, held, uncertainty), [Request(table.points)]
        (found,) = solve_sweep(_alone(pool), subject, requests, Budget(START_SECONDS))
        outcomes.adopt_points(found)
    warn_if_start_refused(
        outcomes.start_refused,
        "scenarios",
        lambda k: task.at(uncertainty.values(table.points[[k]])[0]),
        budget,
    )
    return ScenarioSweep(curve_from(task, outcomes), uncertainty, table.labels, table.points)


def _for_sweep(task: Task) -> Task:
    options = task.options
    if options.method in ("auto", "branch"):
        options = Options("branch", gap=options.gap, ties=options.ties)
    return dataclasses.replace(task, options=options)


@within_memory("Use fewer steps, or a smaller model.")
def run_sweep(
    task: Task,
    grid: Floats,
    refine: bool,
    pool: Workers,
    budget: Budget,
    along: Callable[[Floats], Floats] | None = None,
) -> Curve:
    """`along` turns θ into those that a parameter or a variable can take, if it moves alone."""
    task, grid = _for_sweep(task), along(grid) if along else grid
    distinct, place_of = np.unique(grid, return_inverse=True)
    with pool.assembled():
        outcomes = _solve_line(task, distinct, pool, budget)
        for _ in range(refinement.MAX_ROUNDS if refine else 0):
            if outcomes.stopped:
                break
            closer = refinement.next_thetas(outcomes)
            if not len(closer := np.setdiff1d(along(closer), outcomes.thetas) if along else closer):
                break
            outcomes = outcomes.merged(_solve_line(task, closer, pool, budget, outcomes))
    if (held := _held_at_start(task, outcomes)) is not None:
        found = _solve_line(held, outcomes.thetas, _alone(pool), Budget(START_SECONDS))
        outcomes.adopt_points(found)
    if not refine and not np.array_equal(grid, distinct):
        outcomes = outcomes.take(place_of)
    warn_if_start_refused(
        outcomes.start_refused,
        "points" if along else "theta",
        lambda k: around(task, outcomes.thetas[k]).at(outcomes.thetas[k]),
        budget,
    )
    return curve_from(task, outcomes)


def _held_at_start(task: Task, outcomes: Outcomes) -> Task | None:
    """Return the task with its start held, if a stop may have come before that was tried."""
    is_early = outcomes.interrupted or np.isnan(outcomes.objectives).all()
    if task.start is None or not (outcomes.stopped and is_early):
        return None
    return dataclasses.replace(task, table=task.table.with_plan(task.start))


def _alone(pool: Workers) -> Workers:
    return Workers(pool.solver, None, None, False)


def _solve_line(
    task: Task, thetas: Floats, pool: Workers, budget: Budget, earlier: Outcomes | None = None
) -> Outcomes:
    """Solve at sorted θ. Each stretch on which the whole parameters stay is a sweep of its own."""
    if (stairs := task.stairs) is None:
        return solve_sweep(pool, Subject(pool.solver, task), [Request(thetas)], budget, earlier)[0]
    outcomes = Outcomes.blank(task.table, thetas, task.options.method)
    heights = stairs.at_theta(thetas[:, None]) @ stairs.is_whole  # they only rise with θ
    stretches = np.split(np.arange(len(thetas)), np.flatnonzero(np.diff(heights)) + 1)
    for number, points in enumerate(stretches):
        if budget.is_spent:
            break
        own = around(task, float(thetas[points[0]]))
        turn = budget.part(at_most=max(budget.remaining() / (len(stretches) - number), LEAST_TURN))
        outcomes.put(points, earlier := _solve_line(own, thetas[points], pool, turn, earlier))
    outcomes.interrupted = budget.ended_by_ctrl_c
    return outcomes
