"""The best checked plan at each point of a pessimistic search."""

from dataclasses import replace

import numpy as np

from greymilp.arrays import Flags, Floats, Indices
from greymilp.budget import Budget
from greymilp.modeling.terms import LEADER_OBJECTIVE, Table
from greymilp.results.outcomes import POINT_COLUMNS, Outcomes
from greymilp.robust.opposing import Aim, aims_of
from greymilp.robust.recourse.lessons import Lessons
from greymilp.robust.recourse.replies import answered_replies
from greymilp.robust.worst_reply import WorstReply

CHECK_SECONDS = 0.5  # after a stop, since a plan without its check is worth nothing
# Rounds in which plans teach aims for the recourse. What one θ teaches may not serve the others.
MOST_ROUNDS, MOST_SHARED_ROUNDS, TEACHING_POINTS = 40, 4, 3


class CheckedPlans:
    """A plan counts if no best reply breaks a leader's row, and is worth its worst best reply."""

    def __init__(self, table: Table, points: Floats, budget: Budget) -> None:
        self._table, self._points, self._budget = table, points, budget
        self._rows = [aim for aim in aims_of(table) if aim[0] != LEADER_OBJECTIVE]
        self.best = Outcomes.blank(table, points, "branch")  # each plan with its worst reply
        self.values = np.full(len(points), -np.inf)  # of the objective as one to maximise
        self.errors = np.zeros(len(points))  # the rounding error of each value
        self.is_perturbed = np.zeros(len(points), dtype=np.bool_)  # chosen to be clear of a tie
        self.is_cut_short = np.zeros(len(points), dtype=np.bool_)  # some check did not finish
        self.hurt_aims: set[Aim] = set()  # those by which a tie has ruled out a plan
        self.lessons = Lessons(table)
        self.is_endless = np.zeros(len(points), dtype=np.bool_)  # by some plan's recourse

        terms = table.terms_of(LEADER_OBJECTIVE)
        constants = terms[table.column[terms] == table.constant_column]
        # The objective's constant, which must widen no tolerance.
        self.constants = self.best.sense * table.values_at(points)[:, constants].sum(axis=1)

    @property
    def may_learn(self) -> bool:
        return self.lessons.rounds < (MOST_SHARED_ROUNDS if len(self._points) > 1 else MOST_ROUNDS)

    def offer(
        self, places: Indices, found: Outcomes, is_perturbed: bool = False, is_best: bool = False
    ) -> Flags:
        """Check the plans of a relaxation, and keep each that is the best so far at its point.

        Mark those whose check came to a proof, which may be that the plan does not count. With
        `is_best`, each reply and recourse is the best for its plan, if ties go to the leader.
        """
        table, plan = self._table, slice(self._table.leader_columns)
        is_proven = np.zeros(len(places), dtype=np.bool_)
        has_plan = found.verdict.value > -np.inf
        has_plan &= ~np.isnan(found.values[:, table.plan_columns]).any(axis=1)
        if not len(given := np.flatnonzero(has_plan)):
            return is_proven
        found, places = found.take(given), places[given]
        plans = found.values[:, plan].clip(table.lower[plan], table.upper[plan])
        found.values[:, plan] = np.where(table.integer[plan], np.round(plans), plans)
        worst = self._check(places, found, is_best, teaches=not is_perturbed)
        is_proven[given] = worst.is_proven

        is_better = worst.value > self.values[places]
        better = places[is_better]
        for name in POINT_COLUMNS:
            getattr(self.best, name)[better] = getattr(worst.found, name)[is_better]
        self.values[better], self.errors[better] = worst.value[is_better], worst.error[is_better]
        self.is_perturbed[better] = is_perturbed
        return is_proven

    def _check(self, places: Indices, given: Outcomes, is_best: bool, teaches: bool) -> WorstReply:
        """Return the objective's worst replies, worth minus infinity unless the plan counts."""
        budget = self._budget
        if budget.remaining() < CHECK_SECONDS:
            budget = Budget(CHECK_SECONDS)
        aims = [*self._rows, (LEADER_OBJECTIVE, self.best.sense)]
        fails, is_proven = np.zeros(len(places), np.bool_), np.ones(len(places), np.bool_)
        table, points, breaches = self._table, self._points[places], dict[Aim, WorstReply]()
        replies = answered_replies(table, aims, points, given, budget, is_best=is_best)
        for aim, worst in zip(aims, replies, strict=True):
            is_ruinous = worst.value == -np.inf if aim[0] == LEADER_OBJECTIVE else worst.is_hurt
            if is_ruinous.any():
                self.hurt_aims.add(aim)
                if aim[0] != LEADER_OBJECTIVE and self.lessons.stands_for(aim):
                    breaches[aim] = worst
            has_no_reply = worst.is_proven & (worst.value == np.inf) & ~np.bool_(worst.is_endless)
            fails |= is_ruinous | has_no_reply
            is_proven &= worst.is_proven
            self.is_cut_short[places] |= ~worst.found.finished
        teaches &= not table.mirrors
        if teaches and len(table.recourse) and not table.has_fixed_plan and self.may_learn:
            self._learn(points, given, worst, breaches)
        self.is_endless[places] |= worst.is_endless & is_proven & ~fails
        counts = is_proven & ~fails & ~np.bool_(worst.is_endless)
        values = np.where(counts, -worst.found.verdict.value, -np.inf)
        return replace(worst, value=values, is_proven=is_proven | fails)

    def _learn(
        self, points: Floats, given: Outcomes, worst: WorstReply, breaches: dict[Aim, WorstReply]
    ) -> None:
        """Learn aims at a few of the points where the recourse cannot keep a plan's promise."""
        table, sense, is_new = self._table, self.best.sense, False
        if (worst.value == -np.inf).any():  # there is no reply to learn from
            self.lessons.learn_each_row()
        is_short = worst.value < sense * given.objectives - given.tolerances - worst.error
        is_short &= np.isfinite(worst.value)
        short = np.flatnonzero(np.any([is_short, *(b.is_hurt for b in breaches.values())], axis=0))
        for some in np.array_split(short, min(TEACHING_POINTS, len(short))) if len(short) else ():
            own = some[[len(some) // 2]]
            broken = [aim for aim, breach in breaches.items() if breach.is_hurt[own[0]]]
            found = breaches[broken[0]].found if broken else worst.found
            promised, reached = (each.take(own).columns(table)[0] for each in (given, found))
            values, rows = table.values_at(points[own])[0], [row for row, _ in broken]
            is_new |= self.lessons.learn(values, promised, reached, rows, self._budget)
        self.lessons.rounds += is_new
