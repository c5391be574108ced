"""What becomes of a plan if the follower's ties go against the leader, at any θ.

For the objective, and for each row of the leader's that the reply enters, one sweep finds the θ
where a tie hurts most. The ties of a single solution then tell what happens there.
"""

import contextlib
import dataclasses
import math
from collections.abc import Callable

import numpy as np

from greymilp.analysis.ties import with_ties
from greymilp.arrays import Floats, Indices
from greymilp.budget import Budget, BudgetSpentError
from greymilp.driver.chain import solve_task
from greymilp.modeling.terms import FIRST_CONSTRAINT, LEADER_OBJECTIVE, Table
from greymilp.options import Options
from greymilp.reductions.reduction import Task
from greymilp.results.decision import WorstTies
from greymilp.results.labels import Labels
from greymilp.results.solution import Solution
from greymilp.robust.criteria import Criterion
from greymilp.robust.opposing import turned
from greymilp.robust.scenarios import Evaluation, Scenarios

WORK = 30_000  # for all the sweeps


def solution_in(
    scenarios: Scenarios, plan: Evaluation, rows: Indices, place: int, budget: Budget
) -> Solution:
    """Return a plan's solution with its ties. A scenario's row in the user's table stands for θ."""
    task, table, curve = scenarios.task, scenarios.table.with_plan(plan.plan), plan.curve
    if not scenarios.is_line:
        table = table.with_values(scenarios.points[place])
        curve = dataclasses.replace(curve, thetas=rows.astype(np.float64))
    solution = curve.solution(place, task.labels, table)
    return with_ties(dataclasses.replace(task, table=table), solution, budget)


def worst_ties(
    scenarios: Scenarios,
    plan: Evaluation,
    criterion: Criterion,
    objective: float,
    solution: Callable[[int, Budget], Solution],
    seconds: float,
) -> WorstTies:
    """`objective` is the plan's value by the criterion, as reported."""
    table, budget = scenarios.table.with_plan(plan.plan), Budget(seconds).with_work(WORK)
    sense, merits, thetas = scenarios.sense, plan.merits, scenarios.points
    exposed, points = np.unique(table.row[table.on_reply]), dict[int, Solution]()

    def check(place: int) -> None:
        if place not in points:
            points[place] = solution(place, budget)
            if points[place].objective is not None and points[place].worst_tie is None:
                raise BudgetSpentError

    worst = None
    with contextlib.suppress(BudgetSpentError, KeyboardInterrupt):
        if LEADER_OBJECTIVE in exposed:
            tied = _least(table, LEADER_OBJECTIVE, sense, thetas, budget)
            if (falls := tied < merits - plan.noise).any():
                scores = tied - criterion.shifts
                if criterion.weights is not None:
                    falls &= criterion.weights > 0
                    scores[falls] = criterion.weights[falls] * (tied[falls] - merits[falls])
                check(int(np.where(falls, scores, math.inf).argmin()))
                score = criterion.score(np.where(falls, tied, merits))
                if score < criterion.score(merits):
                    objective = float(-score if criterion.name == "regret" else sense * score) + 0.0
        for row in exposed[exposed >= FIRST_CONSTRAINT + table.follower_rows].tolist():
            for side in (table.direction[row],) if table.direction[row] else (1.0, -1.0):
                room = _least(table, row, side, thetas, budget)
                if room.min() < 0:
                    check(int(room.argmin()))
        worst = objective
    return WorstTies(worst, tuple(points.values()))


def _least(table: Table, row: int, side: float, points: Floats, budget: Budget) -> Floats:
    """Return the least of side × a row over the follower's best replies, at each θ."""
    budget.check()
    opposed = turned(table, (row, side))
    task = Task(opposed.table, Labels.numbered(opposed.table), Options("branch"))
    outcomes = solve_task(task, opposed.at(points), budget)
    if outcomes.interrupted:
        raise KeyboardInterrupt
    least = -outcomes.merits(-side)
    if outcomes.unproven.any() or (least == math.inf).any():  # the plan has a reply at each θ
        raise BudgetSpentError
    return least
