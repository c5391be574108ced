"""The one plan to commit to before the coefficients are known."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np

from greymilp.arrays import Floats
from greymilp.driver.prepare import task_of
from greymilp.driver.workers import Workers
from greymilp.errors import ModelError, OptionError
from greymilp.formats.scenarios import read_scenarios
from greymilp.modeling.checks import finite, finite_array, flag
from greymilp.modeling.model import Model
from greymilp.options import (
    TIES,
    Options,
    check_choice,
    check_results,
    start_clock,
    theta_grid,
)
from greymilp.reductions.convexity import require_convex_follower
from greymilp.results.decision import Decision
from greymilp.results.solution import Solution
from greymilp.robust.box.adversary import NOT_CONVEX
from greymilp.robust.box.game import Game
from greymilp.robust.box.region import Region
from greymilp.robust.criteria import Criterion
from greymilp.robust.guarantee import RobustSearch
from greymilp.robust.pessimistic.solve import solve_with_ties
from greymilp.robust.report import Cases, report, report_guarantee
from greymilp.robust.scenarios import Scenarios
from greymilp.robust.search import DecisionSearch
from greymilp.search.progress import Progress
from greymilp.search.start import warn_if_refused

CRITERIA = ("worst", "regret", "mean", "cvar")
REACHES = ("theta", "box")
TAIL = 0.1


def decide(
    model: Model,
    *,
    criterion: str = "worst",
    over: str | None = None,
    budget: float | None = None,
    scenarios: Any = None,
    steps: int | None = None,
    thetas: Sequence[float] | Floats | None = None,
    weights: Sequence[float] | Floats | None = None,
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

    The follower replies once they are, and the plan must be feasible in every case. No outcome
    raises: at the time limit or on Ctrl-C, the result holds the best plan so far, and a bound.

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
        The cases as a DataFrame, a list of dicts or a CSV file, with a value for each parameter.
    steps, thetas
        The θ, as for `sweep`: 0, 1/steps, …, 1, with 1000 steps by default.
    weights
        For `mean` and `cvar`: one for each θ or scenario, in any unit. They are equal if None.
    tail
        For `cvar`: the share of the weight that counts, 0.1 by default.
    ties
        `worst` lets the follower's ties go against the leader, as they always do over the box.
    time_limit, gap, start, progress
        As for `solve`.
    workers, executor
        As for `sweep`. They solve a plan, and hindsight, in each θ or scenario.
    """
    run_budget = start_clock(time_limit)
    check_choice(criterion, "criterion", CRITERIA)
    check_choice("best" if ties is None else ties, "ties", TIES)
    options = Options("branch", gap=0.0 if gap is None else gap)
    task = task_of(model, options, (start.plan or None) if isinstance(start, Decision) else start)
    pool, known = Workers(solve_with_ties, workers, executor, False), model._uncertainty()
    asks_theta = steps is not None or thetas is not None
    over = _reach(over, budget, scenarios, asks_theta, bool(known.names))
    if over == "scenarios":
        table = read_scenarios(model, scenarios)
        check_results(task.table, len(table.points), "Use fewer scenarios.")
        distinct, place_of = np.unique(table.points, return_inverse=True, axis=0)
        cases, points = Cases(table, place_of, known), known.values(distinct)
        require_convex_follower(task.table, task.labels, points[place_of], table.labels)
    else:
        grid = theta_grid(task.table, 1000 if steps is None else steps, thetas)
        points, place_of = np.unique(grid * task.table.grey.any(), return_inverse=True)
        cases = Cases(grid, place_of)
    shares = _shares(weights, criterion, len(place_of), over)
    shares = None if shares is None else np.bincount(place_of, shares).astype(float)
    asked = Criterion(criterion, 0.0, shares, _tail(tail, criterion))
    search: DecisionSearch
    if over == "box":
        region = _region(model, budget, criterion, ties)
        require_convex_follower(
            task.table, task.labels, known.values(region.centre[None]), ["nominal"]
        )
        if not Game.of(region, task.table).is_convex:
            raise ModelError(
                f"{NOT_CONVEX} Narrow the ranges that its squares and products depend on, or use "
                "scenarios=."
            )
        search = RobustSearch(task, region)
    else:
        if over == "theta":
            require_convex_follower(task.table, task.labels, points)
            model._warn_of_assumptions(grid)
        nominal = known.values(known.nominal) if len(points) > 1 else None
        search = DecisionSearch(Scenarios(task, points, ties or "best", pool), asked, nominal)
    watch = Progress()
    watch.describe = search.describe
    with watch.shown(flag(progress, "progress"), as_bar=False), pool.assembled():
        search.run(run_budget)
    search.scenarios.pool = None  # the decision outlives it
    warn_if_refused(search.start_refused, over)
    if isinstance(search, RobustSearch):
        line = None if known.names or budget is not None else cases
        return report_guarantee(model, search, line, run_budget)
    return report(model, search, cases, run_budget)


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


def _region(model: Model, budget: float | None, criterion: str, ties: str | None) -> Region:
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
    return Region.of(model._uncertainty(), budget)


def _tail(tail: float | None, criterion: str) -> float | None:
    if criterion != "cvar":
        if tail is not None:
            raise OptionError(f"criterion={criterion!r} has no tail. Use criterion='cvar'.")
        return None
    if not 0 < (tail := TAIL if tail is None else finite(tail, "tail", OptionError)) <= 1:
        raise OptionError(f"tail is {tail:g}. Use a share above 0, up to 1: 0.1 is the worst 10%.")
    return tail


def _shares(weights: Any, criterion: str, count: int, over: str) -> Floats | None:
    if criterion not in ("mean", "cvar"):
        if weights is not None:
            raise OptionError(
                f"criterion={criterion!r} has no weights. Use criterion='mean' or 'cvar'."
            )
        return None
    if weights is None or over == "box":
        return np.full(count, 1 / count)
    is_lazy = hasattr(weights, "__next__")
    given = finite_array(list(weights) if is_lazy else weights, "weights", OptionError)
    if given.shape != (count,):
        example = ", such as thetas=[0, 0.5, 1], weights=[1, 2, 1]" * (over == "theta")
        raise OptionError(
            f"weights has shape {given.shape}, but there are {count:,} "
            f"{'values of theta' if example else over}. Give a list with one weight for "
            f"each{example}."
        )
    for place in np.flatnonzero(given < 0)[:1]:
        raise OptionError(f"weights[{place}] is {given[place]:g}. Use 0 or more.")
    if not given.any():
        raise OptionError("Every weight is 0. Make at least one positive.")
    given = given / given.max()
    return np.asarray(given / given.sum())
