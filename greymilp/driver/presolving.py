"""Solve the presolved table, and answer in the terms of the one that was written."""

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

from greymilp.arrays import Flags, Floats
from greymilp.budget import Budget
from greymilp.modeling.terms import FIRST_CONSTRAINT, FOLLOWER_OBJECTIVE, LEADER_OBJECTIVE
from greymilp.reductions.integral import whole_anyway
from greymilp.reductions.presolve.draft import Cells
from greymilp.reductions.presolve.presolved import Reduction, fits, reduced
from greymilp.reductions.reduction import Task
from greymilp.reductions.switches import switched
from greymilp.results.labels import listing
from greymilp.results.outcomes import Outcomes, Run
from greymilp.results.verdict import Status
from greymilp.search.parts import solve_apart
from greymilp.search.progress import Progress
from greymilp.search.start import time_to_complete
from greymilp.tolerances import INTEGRALITY

BATCH = 2_000_000  # terms times θ, on the way back
Solver = TypeVar("Solver", bound=Callable[..., Outcomes])


def on_linear_rows(solve: Solver) -> Solver:
    """Let a function of a task and its points take products in the follower's rows."""

    @wraps(solve)
    def rewritten(task: Task, points: Floats, *rest: Any, **named: Any) -> Outcomes:
        if (found := switched(task.table, task.labels)) is None:
            return solve(task, points, *rest, **named)
        (rewriting, labels), start = found, task.start
        if start is not None:
            start = np.append(start, np.full(labels.leader_columns - len(start), np.nan))
        inner = replace(task, table=rewriting.table, labels=labels, start=start)
        outcomes = solve(inner, rewriting.at(points), *rest, **named)
        duals = outcomes.duals[:, : task.table.follower_rows]
        return replace(outcomes, values=outcomes.values[:, rewriting.variables], duals=duals)

    return cast(Solver, rewritten)


def solve_relaxed(task: Task, thetas: Floats, budget: Budget, watch: Progress) -> Outcomes:
    """Let a follower's integers be continuous if all are whole anyway. Only a tie can split one."""
    table = task.table
    freed = table.integer & (np.arange(table.constant_column) >= table.leader_columns)
    if not (freed.any() and whole_anyway(table)[freed].all()):
        return solve_presolved(task, thetas, budget, watch)
    lower, upper = table.rounded_bounds()
    relaxed = replace(table, lower=lower, upper=upper, integer=table.integer & ~freed)
    # A leader's row on the reply makes a split likely, so time is kept for that.
    is_held = table.on_reply[table.row >= FIRST_CONSTRAINT + table.follower_rows].any()
    own = budget.part(0.5 if is_held else 0.95)
    found = solve_presolved(replace(task, table=relaxed), thetas, own, watch)
    values = found.values[:, freed[: table.variable_columns]]
    is_split = (np.abs(values - np.round(values)) > INTEGRALITY).any(axis=1)
    found.values[:, freed[: table.variable_columns]], found.duals[:] = (
        np.round(values) + 0.0,
        np.nan,
    )
    found.keep_only_bounds(is_split | found.has(Status.UNBOUNDED))
    if len(left := np.flatnonzero(~found.within_gap & ~found.finished)) and not found.interrupted:
        again = solve_presolved(task, thetas[left], budget, Progress())
        again.adopt(found.take(left), float(table.direction[LEADER_OBJECTIVE]))
        found.put(left, again)
    return found


def solve_presolved(task: Task, thetas: Floats, budget: Budget, watch: Progress) -> Outcomes:
    """A user's own M is for the pairs as written, so then nothing is rewritten."""
    table = task.table
    if task.options.big_m or not (reduction := reduced(table, task.labels, thetas, budget)):
        return solve_apart(task, thetas, budget, watch)
    plan, started = _carried_start(task, reduction, thetas, budget)
    if started is not None and started.interrupted:
        budget = Budget(0.0)
    inner = Task(reduction.table, reduction.labels, task.options, plan, share=task.share)
    outcomes, is_broken = _as_written(reduction, solve_apart(inner, thetas, budget, watch))
    if is_broken.any():  # rounding has grown on the way back
        left = Budget(0.0) if outcomes.interrupted else budget
        outcomes.put(is_broken, solve_apart(task, thetas[is_broken], left, Progress()))
    if started is not None:
        outcomes.adopt_points(started, float(table.direction[LEADER_OBJECTIVE]))
        outcomes.start_refused = started.has(Status.INFEASIBLE)
        outcomes.interrupted |= started.interrupted
    return outcomes


def _carried_start(
    task: Task, reduction: Reduction, thetas: Floats, budget: Budget
) -> tuple[Floats | None, Outcomes | None]:
    """Return the start in the reduced table. If that has lost some of it, also its own outcomes."""
    if task.start is None:
        return None, None
    plan, given = reduction.plan(task.start), np.flatnonzero(~np.isnan(task.start))
    if np.count_nonzero(~np.isnan(plan)) == len(given):
        return plan, None
    lower, upper = task.table.lower.copy(), task.table.upper.copy()
    lower[given] = upper[given] = task.start[given]
    options = replace(task.options, method="branch", certify=True)
    held = Task(replace(task.table, lower=lower, upper=upper), task.labels, options)
    started = solve_presolved(held, thetas, time_to_complete(task.start, budget), Progress())
    plan = reduction.plan(started.values[0])
    return None if len(thetas) > 1 or np.isnan(plan).all() else plan, started


def _as_written(reduction: Reduction, found: Outcomes) -> tuple[Outcomes, Flags]:
    """Also mark the points that do not fit the written table."""
    table, count = reduction.written, len(found.thetas)
    blank = Outcomes.blank(table, found.thetas, "")
    outcomes, is_broken = (
        replace(found, values=blank.values, duals=blank.duals),
        np.zeros(count, bool),
    )
    cells = Cells.of(table, table.row, table.column, np.array([table.start, table.end]))
    costs, points = (
        cells.at(table.row == FOLLOWER_OBJECTIVE),
        np.flatnonzero(~np.isnan(found.objectives)),
    )
    width = BATCH // (len(table.row) + table.constant_column + 1) + 1
    for own in (points[first : first + width] for first in range(0, len(points), width)):
        point = reduction.restored(found.thetas[own], found.values[own], found.duals[own])
        outcomes.values[own] = point.values[:, : table.variable_columns] + 0.0
        if not table.has_integer_follower:
            outcomes.duals[own] = point.duals[:, FIRST_CONSTRAINT:][:, : table.follower_rows] + 0.0
        outcomes.follower_objectives[own] = point.activities(costs)[:, FOLLOWER_OBJECTIVE]
        is_broken[own] = ~fits(table, cells, point)
    for place, run in enumerate(found.runs):
        if run.big_ms or run.note:
            outcomes.runs[place] = _renamed(reduction, run)
    return outcomes, is_broken


def _renamed(reduction: Reduction, run: Run) -> Run:
    big_ms, note = [], run.note
    for big_m in run.big_ms:
        name, unit = reduction.draft.pairs.get(big_m.pair, (big_m.pair, 1.0))
        value = big_m.value * unit if big_m.kind == "slack" else big_m.value / unit
        big_ms.append(replace(big_m, pair=name, value=value))
    if note and (bids := reduction.draft.open_bids):
        note += f" A bound is missing on the bid {listing(bids, 3)}."
    return replace(run, big_ms=tuple(big_ms), note=note)
