"""The best weighted mean, of all the scenarios or of their worst tail.

Its proof needs one master with every scenario that counts, so smaller ones come first. A sample
gives a good plan. A bound comes from dealing the scenarios into groups, and letting each group have
a plan of its own: with one in each, that is the mean of hindsight. No plan's own tail has a higher
mean than the scenarios of another's, so the same bounds a tail.
"""

import math
from collections.abc import Callable

import numpy as np

from greymilp.arrays import Floats, Indices
from greymilp.budget import Budget
from greymilp.modeling.terms import FIRST_CONSTRAINT, Table
from greymilp.results.outcomes import Outcomes
from greymilp.results.verdict import Status
from greymilp.robust.annealing import anneal, free_prices
from greymilp.robust.criteria import Incumbent
from greymilp.robust.extensive_form import weighted_merit
from greymilp.robust.master import Master
from greymilp.robust.scenarios import separate

SMALL_TERMS, SMALL_WORK = 20_000, 3000  # such a master of every θ is tried at once
MAX_TERMS = 2_000_000  # in one master
NEGLIGIBLE = 1e-9  # of the weight. Such θ would only upset a master's scale
FIRST_SAMPLE, GROWTH = 2, 3
ANNEALING_ROUNDS = 40
TOO_LARGE = (
    "A proof needs a copy of the follower for each case, which is too large here. "
    "Use fewer steps or scenarios, and give them weights."
)


class MeanSearch:
    """`master` gathers the scenarios that a plan needs to be feasible at every θ."""

    def __init__(self, incumbent: Incumbent, master: Master, hindsight: Floats) -> None:
        """`hindsight` is a bound on the merit at each θ."""
        assert incumbent.criterion.weights is not None
        self._incumbent, self._master, self._scenarios = incumbent, master, master.scenarios
        self._hindsight, self._weights = hindsight, incumbent.criterion.weights.copy()
        self._tail = incumbent.criterion.tail
        order = np.argsort(self._weights)
        slight = order[np.cumsum(self._weights[order]) <= NEGLIGIBLE]
        slight = slight[np.isfinite(hindsight[slight]) & (self._tail is None)]
        self._slight_bound = float(self._weights[slight] @ hindsight[slight])
        self._weights[slight] = 0.0
        self._counted = np.flatnonzero(self._shares())  # for a tail, more may join
        self.is_unbounded = self.is_too_large = False

    def run(self, budget: Budget) -> None:
        incumbent, count = self._incumbent, len(self._counted)
        incumbent.tighten(incumbent.criterion.score(self._hindsight))
        terms = len(self._scenarios.table.row)
        if self._tail is None and _shapes_no_reply(self._scenarios.table):
            self._settle(self._merged, budget.part(0.9), budget)
        elif count * terms <= SMALL_TERMS:
            self._settle(self._whole, budget.part(0.3).with_work(SMALL_WORK), budget)
        if not self._is_over and len(free_prices(self._scenarios.table)):
            anneal(incumbent, ANNEALING_ROUNDS, budget.part(0.7))
        size = FIRST_SAMPLE
        while not self._is_over and 2 * size <= count and size * terms <= MAX_TERMS:
            budget.check()
            self._try_sample(size, budget)
            if not self._is_over:
                self._bound_by_groups(size, budget.part(0.5))
            size *= GROWTH
        self.is_too_large = count > 1 and count * terms > MAX_TERMS
        if not (self.is_too_large or self._is_over):
            budget.check()
            self._settle(self._whole, own := self._scenarios.before_evaluation(budget), budget)
            own.check()

    @property
    def _is_over(self) -> bool:
        return self.is_unbounded or self._incumbent.is_over

    def _shares(self) -> Floats:
        assert self._incumbent.best is not None
        criterion = self._incumbent.criterion
        return (
            self._weights if self._tail is None else criterion.shares(self._incumbent.best.merits)
        )

    def _in_order(self, weights: Floats) -> Indices:
        """Return the scenarios that have a weight, with like beside like."""
        assert self._incumbent.best is not None
        places = np.flatnonzero(weights)
        if self._scenarios.is_line and self._tail is None:
            return places
        return places[np.argsort(self._incumbent.best.merits[places], kind="stable")]

    def _whole(self, budget: Budget) -> Outcomes:
        incumbent, weights = self._incumbent, self._weights[self._counted]
        gap, plan = incumbent.gap, incumbent.plan
        outcome = self._master.best_mean(self._counted, weights, budget, gap, plan, self._tail)
        outcome.bounds += self._slight_bound
        return outcome

    def _merged(self, budget: Budget) -> Outcomes:
        """Where θ changes no reply, the mean of the scenarios stands for them all."""
        scenarios, incumbent = self._scenarios, self._incumbent
        mean = np.array([incumbent.criterion.shares(self._hindsight) @ scenarios.points])
        values = np.where(
            scenarios.table.grey, scenarios.table.values_at(mean), scenarios.table.start
        )
        form = weighted_merit(scenarios.table, values, np.ones(1))
        return scenarios.solve_form(form, budget, incumbent.gap, incumbent.plan)

    def _settle(self, solve: Callable[[Budget], Outcomes], own: Budget, budget: Budget) -> None:
        """Solve a master whose objective is the true mean, until its plan is feasible."""
        while not self._is_over:
            outcome = solve(own)
            if outcome.has(Status.UNBOUNDED)[0]:
                added = [self._master.add(k) for k in np.flatnonzero(self._weights == 0).tolist()]
                self.is_unbounded = not (self._count(self._weights) or any(added))
                continue
            self._incumbent.tighten(float(outcome.bounds[0]))
            if not self._separate(outcome, budget, is_whole=True):
                return

    def _count(self, weights: Floats) -> bool:
        """Let the scenarios that have a weight count. Return whether any is new."""
        before, self._counted = self._counted, np.union1d(self._counted, np.flatnonzero(weights))
        return len(self._counted) > len(before)

    def _try_sample(self, size: int, budget: Budget) -> None:
        """Let scenarios at evenly spaced quantiles of the weights stand for their neighbours."""
        order, reach = self._in_order(self._weights), min(2 * (self._tail or 1.0), 1.0)
        levels = reach * (np.arange(size) + 0.5) / size
        quantiles = order[np.cumsum(self._weights[order]).searchsorted(levels)]
        places, counts = np.unique(quantiles, return_counts=True)
        own, gap = budget.part(0.4), self._incumbent.gap
        while True:
            plan, weights = self._incumbent.plan, reach * counts / size
            outcome = self._master.best_mean(places, weights, own, gap, plan, self._tail)
            if not self._separate(outcome, budget):
                return
            budget.check()

    def _bound_by_groups(self, size: int, budget: Budget) -> None:
        order = self._in_order(weights := self._shares())
        count = math.ceil(len(order) / size)
        groups = [order[first::count] for first in range(count)]
        bounds = [float(weights[group] @ self._hindsight[group]) for group in groups]
        gap, plan = 0.3 * self._incumbent.gap, self._incumbent.plan
        for number, group in enumerate(groups):
            if budget.is_spent or self._is_over:
                return
            total = weights[group].sum()
            found = self._master.best_mean(group, weights[group] / total, budget, gap, plan)
            bounds[number] = min(bounds[number], total * float(found.bounds[0]))
            self._incumbent.tighten(sum(bounds) + self._slight_bound)

    def _separate(self, outcome: Outcomes, budget: Budget, is_whole: bool = False) -> bool:
        """Try the master's plan, and add scenarios where it is infeasible. Return whether any.

        If it `is_whole`, and no sample, those of its tail are added too.
        """
        if np.isnan(outcome.objectives[0]) or self._is_over:
            return False
        incumbent, scenarios = self._incumbent, self._scenarios
        merits = incumbent.try_plan(scenarios.plan_in(outcome.values[0]), budget).merits
        margins = np.where(merits > -math.inf, 0.0, -math.inf)
        margins[self._master.exact] = 0.0
        violated = separate(margins, scenarios.is_line)
        for place in violated:
            self._master.add(place, is_infeasible=True)
        if violated or not is_whole:
            return bool(violated)
        if self._tail is not None and self._count(incumbent.criterion.shares(merits)):
            return not outcome.stopped
        if not outcome.stopped and outcome.bounds[0] <= incumbent.bound:
            for plan in scenarios.roundings(outcome.values[0]):
                if not incumbent.is_over:
                    incumbent.try_plan(plan, budget)
        return False


def _shapes_no_reply(table: Table) -> bool:
    """Whether all that is grey is a constant of an objective, or its cost of x."""
    return bool((~table.on_reply & (table.row < FIRST_CONSTRAINT))[table.grey].all())
