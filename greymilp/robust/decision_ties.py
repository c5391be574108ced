"""What becomes of a decision if the follower's ties go against the leader, in any of its cases."""

import dataclasses
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from greymilp.arrays import Flags, Floats, Indices
from greymilp.budget import Budget
from greymilp.modeling.terms import LEADER_OBJECTIVE, Table
from greymilp.reductions.aligned import is_aligned
from greymilp.reductions.convexity import sees_one_reply
from greymilp.reductions.parts import curved_costs
from greymilp.results.decision import WorstTies
from greymilp.results.solution import Solution
from greymilp.robust.criteria import Criterion
from greymilp.robust.opposing import Aim, aims_of
from greymilp.robust.recourse.replies import answered_replies
from greymilp.robust.scenarios import Evaluation, Scenarios
from greymilp.robust.ties import with_ties
from greymilp.settings import settings


def solution_in(
    scenarios: Scenarios, plan: Evaluation, rows: Indices | Floats, place: int, budget: Budget
) -> Solution:
    """Return a plan's solution with its ties. A scenario's row in the user's table stands for θ."""
    task, table, curve = scenarios.task, scenarios.table.with_plan(plan.plan), plan.curve
    if not scenarios.is_line:
        table = table.with_values(scenarios.values([place])[0])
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
    """Return a decision's value against ties, and for each aim the case where one hurts it most.

    `objective` is the plan's value by the criterion, as reported.
    """
    table = scenarios.table.with_plan(plan.plan)
    if not table.grey[table.on_reply].any() and is_aligned(table, 0.0):  # no tie can hurt
        return WorstTies(objective, ())
    budget = Budget(seconds).with_work(settings().decision_tie_work)
    # A scenario may lie outside the intervals, where a square can vanish.
    is_bounded = scenarios.is_line or not table.grey[curved_costs(table)].any()
    if is_bounded and sees_one_reply(table):
        return WorstTies(objective, ())
    aims, shown = aims_of(table), dict[int, Solution]()
    for (row, side), reply in zip(aims, _harms(scenarios, table, aims, plan, budget), strict=True):
        if reply is None:
            return WorstTies(None, tuple(shown.values()))
        if not reply.is_hurt.any():
            continue
        if row == LEADER_OBJECTIVE:
            place, score = _against_ties(plan, criterion, reply)
            if score < criterion.score(plan.payoffs):
                objective = float(-score if criterion.name == "regret" else side * score) + 0.0
        else:
            place = int(np.where(reply.is_hurt, reply.value, math.inf).argmin())
        if place not in shown:
            shown[place] = solution(place, budget)
            if shown[place].objective is not None and shown[place].worst_tie is None:
                return WorstTies(None, tuple(shown.values()))
    return WorstTies(objective, tuple(shown.values()))


class _Harm(NamedTuple):
    """As in a `WorstReply`, without the replies themselves."""

    value: Floats
    fall: Floats
    is_hurt: Flags


def _harms(
    scenarios: Scenarios, table: Table, aims: list[Aim], plan: Evaluation, budget: Budget
) -> Iterator[_Harm | None]:
    """Yield each aim's harm, or None unless every case has a proven answer."""
    # One search finds what ties do to all the aims of the recourse.
    for some in [aims] if len(table.recourse) else [[aim] for aim in aims]:
        parts: list[list[_Harm | None]] = []
        for places, points in scenarios.batches():
            given = plan.curve.take(places)
            replies = answered_replies(table, some, points, given, budget, is_best=True)
            parts.append(
                [_Harm(r.value, r.fall, r.is_hurt) if r.is_settled else None for r in replies]
            )
        for own in zip(*parts, strict=True):
            yield _Harm(*map(np.concatenate, zip(*own, strict=True))) if all(own) else None


def _against_ties(plan: Evaluation, criterion: Criterion, reply: _Harm) -> tuple[int, float]:
    """Return the case where a tie costs the criterion most, and the score with every tie lost."""
    is_hurt, weights = reply.is_hurt, criterion.weights
    if weights is not None:
        is_hurt = is_hurt & (weights > 0)
    tied = np.where(is_hurt, reply.value, plan.payoffs)
    if weights is None:
        ranks = np.where(is_hurt, tied - criterion.shifts, math.inf)
    else:
        ranks = -weights * np.where(is_hurt, reply.fall, 0.0)
    return int(ranks.argmin()), criterion.score(tied)
