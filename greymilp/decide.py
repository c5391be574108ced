"""The one plan to commit to before the coefficients are known."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from greymilp.analysis.decision_report import Cases, report, report_guarantee
from greymilp.analysis.diagnosis import warn_if_start_refused
from greymilp.arrays import Floats
from greymilp.budget import Budget, stops_on_ctrl_c
from greymilp.driver.prepare import for_scenarios, task_of
from greymilp.driver.workers import Workers
from greymilp.errors import ModelError, OptionError
from greymilp.formats.scenarios import ScenarioTable, read_scenarios
from greymilp.modeling.checks import finite, flag
from greymilp.modeling.model import Model, data_of
from greymilp.modeling.uncertainty import Uncertainty
from greymilp.notices import warn
from greymilp.options import (
    TIES,
    Options,
    check_choice,
    check_results,
    start_clock,
    theta_grid,
    within_memory,
)
from greymilp.reductions.convexity import require_convex_follower
from greymilp.reductions.parts import curved_costs
from greymilp.reductions.reduction import Task
from greymilp.results.decision import Decision
from greymilp.results.solution import Solution
from greymilp.robust.box.equilibria import WITH_RECOURSE, EquilibriumProver
from greymilp.robust.box.prover import NOT_CONVEX, Prover
from greymilp.robust.box.recourse import prover_for
from greymilp.robust.box.region import Region
from greymilp.robust.box.search import BoxSearch
from greymilp.robust.criteria import Criterion
from greymilp.robust.finite.search import ScenarioSearch
from greymilp.robust.pessimistic.solve import solve_with_ties
from greymilp.robust.scenarios import Scenarios, batches_of
from greymilp.robust.weights import read_weights
from greymilp.search.progress import Progress

CRITERIA = ("worst", "regret", "mean", "cvar")
REACHES = ("theta", "box")
TAIL = 0.1
CHECK_SHARE = 0.2  # of the time, to check that the follower is convex in each scenario
NO_WORKERS = (
    "A decision over the box or a budget runs in this process alone, because each of its searches "
    "needs the one before. Leave out workers= and executor=, or use scenarios= or over='theta'."
)


@stops_on_ctrl_c()
@within_memory("Use fewer steps or scenarios and give them weights, or use a smaller model.")
def decide(
    model: Model,
    *,
    criterion: str = "worst",
    over: str | None = None,
    budget: float | None = None,
    scenarios: Any = None,
    steps: int | None = None,
    thetas: Sequence[float] | Floats | None = None,
    weights: Sequence[float] | Floats | Mapping[Any, float] | None = None,
    tail: float | None = None,
    ties: str | None = None,
    time_limit: float | None = None,
    gap: float | None = None,
    start: Solution | Decision | Mapping[Any, Any] | None = None,
    progress: bool = False,
    workers: int | None = None,
    executor: Executor | None = None,
) -> Decision:
    """Find the leader's best x, when it is chosen before the uncertain values are known.

    The follower replies once they are, and then the leader chooses its recourse, if it has any.
    The plan must be feasible in every case. No outcome raises: at the time limit or on Ctrl-C,
    the result holds the best plan so far, and a bound.

    Parameters
    ----------
    criterion
        `worst` is the best guaranteed value. `regret` is the least largest shortfall from each
        case's own optimum. `mean` is the best weighted mean, and `cvar` that of the worst `tail`.
    over
        `box` lets each parameter and each bare `Grey` take any value that the assumptions allow. It
        goes with `worst` only, and is the default for a model with parameters if no θ are asked
        for. `theta` moves them all together.
    budget
        Limits the box to Σ |value − nominal| / (its room on that side) <= budget.
    scenarios
        The cases as a DataFrame, a list of dicts or a file, or a dict with one for each parameter.
    steps, thetas
        The θ, as for `sweep`: 0, 1/steps, …, 1, with 1000 steps by default.
    weights
        For `mean` and `cvar`: one for each θ or scenario, in any unit. They are equal if None.
        A Series or a mapping is paired with them by label, and a list by position.
    tail
        For `cvar`: the share of the weight that counts, 0.1 by default.
    ties
        `worst` lets the follower's ties go against the leader, as they always do over the box.
    time_limit, gap, start, progress
        As for `solve`.
    workers, executor
        As for `sweep`. They solve a plan, and hindsight, in each θ or scenario. The search
        over the box has no use for them, and warns if it is given any.
    """
    run_budget = start_clock(time_limit)
    check_choice(criterion, "criterion", CRITERIA)
    check_choice("best" if ties is None else ties, "ties", TIES)
    options = Options("branch", gap=0.0 if gap is None else gap)
    task = task_of(model, options, (start.plan or None) if isinstance(start, Decision) else start)
    if task.start is not None:
        task = replace(task, start=task.table.plan_in(task.start))
    pool, known = Workers(solve_with_ties, workers, executor, False), data_of(model).uncertainty()
    asks_theta = steps is not None or thetas is not None
    over = _reach(over, budget, scenarios, asks_theta, bool(known.names))
    if over == "scenarios":
        table = read_scenarios(model, scenarios)
        model, task = for_scenarios(model, task, table.points)
        known = data_of(model).uncertainty()
        cases, points = _scenario_cases(task, known, table, run_budget)
    else:
        grid = theta_grid(task.table, 1000 if steps is None else steps, thetas)
        points, place_of = np.unique(grid * task.table.grey.any(), return_inverse=True)
        if known.whole:  # θ is then no line, and its distinct points are solved as scenarios
            points, place_of = np.unique(known.at_theta(grid[:, None]), return_inverse=True, axis=0)
            points = known.values(points)
        cases = Cases(grid, place_of)
    shares = _shares(weights, criterion, cases, over)
    asked = Criterion(criterion, 0.0, shares, _tail(tail, criterion))

    if over == "box":
        prover = _prover(task, _region(known, budget, criterion, ties))
        if pool.crew.is_usable:
            warn(NO_WORKERS)
        _run(box := BoxSearch(task, prover, run_budget), run_budget, progress, over)
        line = None if known.names or budget is not None else cases
        return report_guarantee(model, box, line, run_budget)
    if over == "theta":
        require_convex_follower(task.table, task.labels, points)
        data_of(model).warn_of_assumptions(grid)
    nominal = known.values(known.nominal) if len(points) > 1 else None
    each = Scenarios(task, points, ties or "best", pool, cases.known)
    search = ScenarioSearch(each, asked, nominal)
    with pool.assembled():
        _run(search, run_budget, progress, over)
    search.scenarios.pool = None  # the decision outlives it
    return report(model, search, cases, run_budget)


def _run(search: BoxSearch | ScenarioSearch, budget: Budget, progress: bool, over: str) -> None:
    """Either search pairs its masters with its adversary, in `robust.generation.generate`."""
    watch = Progress()
    watch.describe = search.describe
    with watch.shown(flag(progress, "progress"), as_bar=False):
        search.run(budget)
    warn_if_start_refused(search.opening.start_refused, over, search.opening.task_at, budget)


def _scenario_cases(
    task: Task, known: Uncertainty, table: ScenarioTable, budget: Budget
) -> tuple[Cases, Floats]:
    """Also return the parameters' values in each distinct scenario."""
    check_results(task.table, len(table.points), "Use fewer scenarios.")
    distinct, place_of = np.unique(table.points, return_inverse=True, axis=0)
    # Each solve checks its own scenario too. This check comes sooner, and knows its name.
    count, checking = len(place_of) * (len(curved_costs(task.table)) > 0), budget.part(CHECK_SHARE)
    for rows in batches_of(count, len(task.table.row)):
        values, labels = known.values(table.points[rows]), [table.labels[k] for k in rows]
        require_convex_follower(task.table, task.labels, values, labels)
        if checking.is_spent:
            break
    return Cases(table, place_of, known), distinct


def _prover(task: Task, region: Region) -> Prover:
    prover = prover_for(region, task.table)
    if isinstance(prover, EquilibriumProver) and prover.has_recourse:
        raise OptionError(f"{WITH_RECOURSE} Use scenarios= or over='theta'.")
    if task.table.has_integer_follower or not prover.is_convex:
        # If the nominal values are at fault already, this names the term.
        nominal = region.uncertainty.values(region.centre[None])
        require_convex_follower(task.table, task.labels, nominal, ["nominal"])
    if not prover.is_convex:
        raise ModelError(
            f"{NOT_CONVEX} Narrow the ranges that its squares and products depend on, or use "
            "scenarios=."
        )
    return prover


def _reach(over: str | None, budget: Any, scenarios: Any, asks_theta: bool, is_named: bool) -> str:
    if over is not None:
        check_choice(over, "over", REACHES)
    asked = {"budget": budget is not None, "scenarios": scenarios is not None}
    asked |= {"over='theta'": over == "theta", "steps or thetas": asks_theta and over != "theta"}
    asked["over='box'"] = over == "box" and scenarios is not None
    if len(given := [name for name, is_given in asked.items() if is_given]) > 1:
        raise OptionError(f"{given[0]} and {given[1]} each say what may happen. Give only one.")
    if scenarios is not None:
        return "scenarios"
    return over or ("box" if budget is not None or (is_named and not asks_theta) else "theta")


def _region(known: Uncertainty, budget: float | None, criterion: str, ties: str | None) -> Region:
    if criterion != "worst":
        raise OptionError(
            f"over='box' has no {criterion}. Use criterion='worst', scenarios= or over='theta'."
        )
    if ties == "best":
        raise OptionError(
            "A guarantee over the box always lets ties go against the leader. Leave ties out, or "
            "use scenarios= or over='theta'."
        )
    if budget is not None and (budget := finite(budget, "budget", OptionError)) < 0:
        raise OptionError(f"budget is {budget:g}. Use 0 or more: 2 lets two values go to an end.")
    return Region.of(known, budget)


def _tail(tail: float | None, criterion: str) -> float | None:
    if criterion != "cvar":
        if tail is not None:
            raise OptionError(f"criterion={criterion!r} has no tail. Use criterion='cvar'.")
        return None
    if not 0 < (tail := TAIL if tail is None else finite(tail, "tail", OptionError)) <= 1:
        raise OptionError(f"tail is {tail:g}. Use a share above 0, up to 1: 0.1 is the worst 10%.")
    return tail


def _shares(weights: Any, criterion: str, cases: Cases, over: str) -> Floats | None:
    """Return each distinct case's share of the weight, if the criterion has weights."""
    if criterion not in ("mean", "cvar"):
        if weights is not None:
            raise OptionError(
                f"criterion={criterion!r} has no weights. Use criterion='mean' or 'cvar'."
            )
        return None
    count = len(cases.place_of)
    if weights is None or over == "box":
        shares = np.full(count, 1 / count)
        if isinstance(cases.given, ScenarioTable) and (column := cases.given.weights):
            warn(f"The scenarios count equally, and {column!r} is not read. Pass it as weights=.")
    else:
        shares = read_weights(weights, cases.labels, over)
    return np.bincount(cases.place_of, shares).astype(float)
