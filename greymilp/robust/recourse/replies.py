"""With a plan held, which best reply is worst, once the leader's recourse has answered it?

1. Often no tie hurts even if the recourse stays as it is for the best reply. That settles it.
2. Or else an adversary picks the reply, and the recourse is a second follower. It first looks for
   a reply that leaves no feasible recourse, and then for the least payoff.
3. Recourse that is integer or not convex is first held at its answer to the worst reply so far.
   That bounds the payoff from below, and proves it if the best answer to some reply is no better.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from greymilp.arrays import Flags, Floats, Indices
from greymilp.budget import Budget
from greymilp.driver.scenarios import solve_points, solve_scenarios
from greymilp.modeling.terms import LEADER_OBJECTIVE, Table
from greymilp.reductions.recourse import SecondFollower, recourse_rows, seen_terms
from greymilp.results.outcomes import Outcomes
from greymilp.results.verdict import Status
from greymilp.robust.opposing import Aim, aims_of
from greymilp.robust.recourse.answers import answered, free_recourse, task_for, violation_costs
from greymilp.robust.worst_reply import SEARCH_WORK, Comparison, WorstReply, worst_replies
from greymilp.settings import settings
from greymilp.tolerances import FEASIBILITY, payoff_gap

HELD_ANSWERS = 4  # to try in turn
POINTS_PER_AIM = 4  # with fewer, each point's optimal face is cheaper than a search for each aim


def answered_replies(
    table: Table,
    aims: Sequence[Aim],
    points: Floats,
    given: Outcomes,
    budget: Budget,
    is_solution: bool = False,
    is_best: bool = False,
) -> Iterator[WorstReply]:
    """Yield what `worst_replies` does, with the recourse chosen anew for each reply.

    A row with recourse is hurt if it fails at the reply that is furthest from any feasible one.
    `is_best` tells that `given` are the plans' own outcomes, with the ties going to the leader.
    """
    if len(table.recourse) == len(table.mirrors.columns):
        yield from worst_replies(table, aims, points, given, budget, is_solution)
        return
    if table.mirrors:
        # Only a tie that does no harm, even with the recourse as it is, can be told here.
        for worst in worst_replies(table, aims, points, given, budget, is_solution):
            yield replace(worst, is_proven=worst.is_proven & ~worst.is_hurt)
        return
    waiting = {LEADER_OBJECTIVE, *recourse_rows(table).tolist()}
    others = [aim for aim in aims if aim[0] not in waiting]
    of_others = worst_replies(table, others, points, given, budget, is_solution)
    attack = _Attack(table, points, budget.with_work(SEARCH_WORK) if is_solution else budget)
    attack.run(given if is_best or is_solution else attack.best_replies(given), is_solution)
    for aim in aims:
        yield attack.reply(aim) if aim[0] in waiting else next(of_others)


class _Attack:
    """Its outcomes are the adversary's, who wants the leader's objective to be bad."""

    def __init__(self, table: Table, points: Floats, budget: Budget) -> None:
        self._table, self._points, self._budget = table, points, budget
        self._sense = float(table.direction[LEADER_OBJECTIVE])
        self._best, self._worst, self._breach = (
            replace(Outcomes.blank(table, points, "branch"), sense=-self._sense) for _ in range(3)
        )
        self._worst.bounds *= -1
        self._elastic_rows = np.intersect1d(table.row[seen_terms(table)], recourse_rows(table))
        # By point, side and elastic row. A point that is not safe may have none, if unproven.
        self._fails = np.zeros((len(points), 2, len(self._elastic_rows)), dtype=np.bool_)
        self._is_safe = np.zeros(len(points), dtype=np.bool_)  # each reply leaves some recourse

    def best_replies(self, given: Outcomes) -> Outcomes:
        table, task = self._table, task_for(self._table)
        plans = table.plan_in(given.values)
        if table.has_fixed_plan:
            found = solve_points(task, self._points, self._budget)
        else:
            found = solve_scenarios(task, self._points, self._budget, plans=plans)
        found.values[:, table.plan_columns] = plans[:, table.plan_columns]
        return found

    def run(self, best: Outcomes, is_solution: bool) -> None:
        table, points = self._table, self._points
        is_integer = table.integer[: table.variable_columns]
        best = self._best = replace(
            best, values=np.where(is_integer, best.values.round(), best.values)
        )
        is_open = np.ones(len(points), dtype=np.bool_)
        if len(own := np.flatnonzero(best.has(Status.OPTIMAL) | is_solution)):
            costs = table.terms_of(LEADER_OBJECTIVE)
            start = replace(best.take(own), sense=-self._sense)
            columns = start.columns(table)[:, table.column[costs]]
            start.objectives = (table.values_at(points[own])[:, costs] * columns).sum(axis=1)
            is_calm = self._is_calm(own)
            start.bounds = np.where(is_calm, start.objectives, -self._sense * np.inf)
            start.finished = start.within_gap = is_calm
            self._worst.put(own, start)
            self._is_safe[own], is_open[own] = is_calm, ~is_calm
        if table.has_fixed_plan:  # no other plan can learn from where this one fails
            fails = best.has(Status.INFEASIBLE)
            self._worst.bounds[fails], self._worst.finished[fails] = self._sense * np.inf, True
            self._is_safe |= fails
            is_open &= ~fails
        if not len(places := np.flatnonzero(is_open)):
            return
        free = free_recourse(table, points[places])
        if len(continuous := free[~table.integer[free]]) < len(table.recourse):
            self._hold(places, continuous)
            places = places[self._worst.unproven[places] & ~self._fails[places].any(axis=(1, 2))]
        if len(free) == len(table.recourse) and len(places):
            self._oppose(places, free)

    def reply(self, aim: Aim) -> WorstReply:
        row, side = aim
        is_proven = self._is_safe | self._fails.any(axis=(1, 2))
        if row != LEADER_OBJECTIVE:
            is_hurt = np.asarray(self._fails[:, int(side < 0), self._elastic_rows == row].any(1))
            zeros = np.zeros(len(is_hurt))
            value = np.where(is_hurt, -self._breach.verdict.value, 0.0)
            found = replace(self._breach, finished=self._breach.finished | is_proven)
            return WorstReply(found, value, -value, zeros, is_hurt, is_proven, is_hurt)
        worst = Comparison(self._table, aim, self._points, self._best).with_reply(self._worst)
        # A second follower has no optimum where the recourse gains without limit.
        is_endless = self._best.has_ray & self._worst.has(Status.INFEASIBLE) & self._is_safe
        return replace(worst, is_proven=worst.is_proven & is_proven, is_endless=is_endless)

    def _is_calm(self, places: Indices) -> Flags:
        """Whether no tie hurts, even if the recourse stays as it is."""
        table, waiting = self._table, {LEADER_OBJECTIVE, *self._elastic_rows.tolist()}
        aims = [aim for aim in aims_of(table) if aim[0] in waiting]
        is_calm = np.full(len(places), settings().holds_recourse_first)
        by_face = len(places) <= POINTS_PER_AIM * len(aims)
        for batch in np.c_[: len(places)] if by_face else [np.arange(len(places))]:
            points, best = self._points[places[batch]], self._best.take(places[batch])
            replies = worst_replies(table, aims, points, best, self._budget, by_face)
            while is_calm[batch].any() and (worst := next(replies, None)):
                is_calm[batch] &= worst.is_proven & ~worst.is_hurt & np.isfinite(worst.value)
        return is_calm

    def _oppose(self, places: Indices, free: Indices) -> None:
        plans = self._best.values[places]
        breach, fails = self._least_feasible(places, free, plans)
        self._breach.put(places, breach)
        self._fails[places] = fails
        self._is_safe[places] |= breach.verdict.bound <= FEASIBILITY
        second = SecondFollower.of(self._table, free, is_opposed=True)
        self._worst.put(places, second.invert(*self._solve(second, places, plans)))

    def _hold(self, places: Indices, free: Indices) -> None:
        table, worst = self._table, self._worst
        second = SecondFollower.of(table, free, is_opposed=True)
        plans, every = self._best.values[places], places
        for _ in range(HELD_ANSWERS):
            has_answer = ~np.isnan(plans[:, : table.leader_columns]).any(axis=1)
            if not len(places := places[has_answer]):
                break
            breach, fails = self._least_feasible(places, free, plans[has_answer])
            found = second.invert(*self._solve(second, places, plans[has_answer]))
            is_safe = (breach.verdict.bound <= FEASIBILITY) & (found.verdict.bound > -np.inf)
            limits = np.where(is_safe, found.verdict.bound, np.inf)
            worst.bounds[places] = worst.sense * np.minimum(worst.verdict.bound[places], limits)
            self._is_safe[places] |= is_safe

            found.put(broken := np.flatnonzero(fails.any(axis=(1, 2))), breach.take(broken))
            own = np.flatnonzero(~np.isnan(found.objectives))
            places, fails, found = places[own], fails[own], found.take(own)
            answers = answered(table, self._points[places], found, self._budget)
            self._take_answers(places, found, fails, answers)
            is_open = worst.unproven[places] & answers.has(Status.OPTIMAL)
            places, plans = places[is_open], answers.values[is_open]
        worst.finished[every] = self._breach.finished[every] = not self._budget.is_spent

    def _take_answers(
        self, places: Indices, found: Outcomes, fails: Flags, answers: Outcomes
    ) -> None:
        """Keep each reply that has no answer, or whose best answer is the worst so far."""
        worst = self._worst
        fatal = np.flatnonzero(answers.has(Status.INFEASIBLE) & fails.any(axis=(1, 2)))
        self._breach.put(places[fatal], found.take(fatal))
        self._fails[places[fatal]] = fails[fatal]
        is_worse = -answers.verdict.value > worst.verdict.value[places]
        worse = np.flatnonzero(answers.has(Status.OPTIMAL) & is_worse)
        kept = replace(answers, bounds=worst.bounds[places]).take(worse)
        worst.put(places[worse], kept)
        worst.tolerances[places] = np.maximum(
            worst.tolerances[places], payoff_gap(worst.objectives[places], 0.0) + found.tolerances
        )

    def _least_feasible(
        self, places: Indices, free: Indices, plans: Floats
    ) -> tuple[Outcomes, Flags]:
        """Return the replies that force the most violation, and the rows that they break."""
        table, rows = self._table, self._elastic_rows
        if not len(rows):
            none = self._breach.take(places)
            none.bounds[:] = 0.0
            return none, self._fails[places]
        second = SecondFollower.of(table, free, True, violation_costs(table, rows))
        found, points = self._solve(second, places, plans)
        slacks = np.pad(found.values, ((0, 0), (0, 1)))[:, second.slacks[:, rows]]
        # Many slacks may each be too small to count, so only their sum tells whether any does.
        fails = slacks * 2 * len(rows) > FEASIBILITY
        is_broken = found.verdict.value > FEASIBILITY
        return second.invert(found, points), fails & is_broken[:, None, None]

    def _solve(
        self, second: SecondFollower, places: Indices, plans: Floats
    ) -> tuple[Outcomes, Floats]:
        table, points = self._table, self._points[places]
        task, own = task_for(second.table), second.rewriting.at(points)
        if own.ndim == 1 and table.has_fixed_plan and len(second.free) == len(table.recourse):
            return solve_points(task, own, self._budget), points  # the θ share one search
        return solve_scenarios(task, own, self._budget, plans=second.plans(plans)), points
