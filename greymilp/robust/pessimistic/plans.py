"""The best checked plan at each point of a pessimistic search."""

from dataclasses import replace

import numpy as np

from greymilp.arrays import Flags, Floats, Indices
from greymilp.budget import Budget
from greymilp.modeling.terms import LEADER_OBJECTIVE, Table
from greymilp.results.outcomes import POINT_COLUMNS, Outcomes
from greymilp.robust.opposing import Aim, aims_of
from greymilp.robust.worst_reply import WorstReply, worst_replies

CHECK_SECONDS = 0.5  # after a stop, since a plan without its check is worth nothing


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

        terms = table.terms_of(LEADER_OBJECTIVE)
        constants = terms[table.column[terms] == table.constant_column]
        # The objective's constant, which must widen no tolerance.
        self.constants = self.best.sense * table.values_at(points)[:, constants].sum(axis=1)

    def offer(self, places: Indices, found: Outcomes, is_perturbed: bool = False) -> Flags:
        """Check the plans of a relaxation, and keep each that is the best so far at its point.

        Mark those whose check came to a proof, which may be that the plan does not count.
        """
        table, plan = self._table, slice(self._table.leader_columns)
        is_proven = np.zeros(len(places), dtype=np.bool_)
        has_plan = found.verdict.value > -np.inf
        if not len(
            given := np.flatnonzero(has_plan & ~np.isnan(found.values[:, plan]).any(axis=1))
        ):
            return is_proven
        found, places = found.take(given), places[given]
        plans = found.values[:, plan].clip(table.lower[plan], table.upper[plan])
        found.values[:, plan] = np.where(table.integer[plan], np.round(plans), plans)
        worst = self._check(places, found)
        is_proven[given] = worst.is_proven

        is_better = worst.value > self.values[places]
        better = places[is_better]
        for name in POINT_COLUMNS:
            getattr(self.best, name)[better] = getattr(worst.found, name)[is_better]
        self.values[better], self.errors[better] = worst.value[is_better], worst.error[is_better]
        self.is_perturbed[better] = is_perturbed
        return is_proven

    def _check(self, places: Indices, given: Outcomes) -> WorstReply:
        """Return the objective's worst replies, worth minus infinity unless the plan counts."""
        budget = self._budget
        if budget.remaining() < CHECK_SECONDS:
            budget = Budget(CHECK_SECONDS)
        aims = [*self._rows, (LEADER_OBJECTIVE, self.best.sense)]
        fails, is_proven = np.zeros(len(places), np.bool_), np.ones(len(places), np.bool_)
        replies = worst_replies(self._table, aims, self._points[places], given, budget)
        for aim, worst in zip(aims, replies, strict=True):
            is_ruinous = worst.value == -np.inf if aim[0] == LEADER_OBJECTIVE else worst.is_hurt
            if is_ruinous.any():
                self.hurt_aims.add(aim)
            has_no_reply = worst.is_proven & (worst.value == np.inf)
            fails |= is_ruinous | has_no_reply
            is_proven &= worst.is_proven
            self.is_cut_short[places] |= ~worst.found.finished
        values = np.where(is_proven & ~fails, -worst.found.verdict.value, -np.inf)
        return replace(worst, value=values, is_proven=is_proven | fails)
