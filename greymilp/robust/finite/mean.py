"""The masters of `mean` and `cvar`: a weighted mean of all the scenarios, or of their worst tail.

A proof needs one master with every scenario that counts, so smaller ones come first. A sample
gives a good plan. A bound comes from dealing the scenarios into groups, and letting each group have
a plan of its own: with one in each, that is the mean of hindsight. No plan's own tail has a higher
mean than the scenarios of another's, so the same bounds a tail.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from greymilp.arrays import Floats, Indices
from greymilp.budget import Budget
from greymilp.modeling.terms import FIRST_CONSTRAINT, Table
from greymilp.results.outcomes import Outcomes
from greymilp.results.verdict import Status
from greymilp.robust.extensive_form import weighted_payoff
from greymilp.robust.finite.adversary import ScenarioAdversary
from greymilp.robust.finite.improving import Improver, in_order, sample
from greymilp.robust.finite.working_set import WorkingSet, separate
from greymilp.robust.generation import FIRST_WORK, Proposal, generate
from greymilp.robust.hindsight import Hindsight
from greymilp.robust.incumbent import Bound, Incumbent
from greymilp.robust.scenarios import Evaluation
from greymilp.settings import settings

NEGLIGIBLE = 1e-9  # of the weight. Such θ would only upset a master's scale
FIRST_SAMPLE, SAMPLE_GROWTH = 2, 3
SEARCH_SHARE = 0.5  # of the time that is left, for the search over plans


class MeanMasters:
    """They share the scenarios that count, and the `working` ones that keep a plan feasible."""

    def __init__(
        self,
        working: WorkingSet,
        adversary: ScenarioAdversary,
        incumbent: Incumbent[Evaluation],
        hindsight: Hindsight,
    ) -> None:
        self._working, self._adversary, self._incumbent = working, adversary, incumbent
        self._hindsight, self._scenarios = hindsight, adversary.scenarios
        self._criterion, self._tail = adversary.criterion, adversary.criterion.tail
        assert self._criterion.weights is not None
        weights = self._weights = self._criterion.weights.copy()
        order = np.argsort(weights)
        slight = order[np.cumsum(weights[order]) <= NEGLIGIBLE]
        slight = slight[np.isfinite(hindsight.upper_bounds[slight]) & (self._tail is None)]
        self._slight_bound = self._hindsight_of(slight, weights)
        weights[slight] = 0.0
        self._counted = np.flatnonzero(self._shares())  # for a tail, more may join
        self.is_too_large = False  # for the master that a proof needs

    def run(self, improver: Improver, budget: Budget) -> None:
        """Generate with each master in turn, from the cheapest to the one of all the scenarios."""
        incumbent, table, count = self._incumbent, self._scenarios.table, len(self._counted)
        terms, most_terms = len(table.row), settings().most_mean_terms
        incumbent.tighten(self._hindsight.bound(self._criterion.score))
        if self._tail is None and _shapes_no_reply(table):
            generate(self._merged(budget.part(0.9)), incumbent, budget)
        elif count * terms <= settings().small_mean_terms:
            generate(self._whole(budget.part(0.2).with_work(FIRST_WORK)), incumbent, budget)
        if not incumbent.is_settled:
            improver.run(self._adversary, incumbent, budget, SEARCH_SHARE)
        size = FIRST_SAMPLE
        while not incumbent.is_settled and 2 * size <= count and size * terms <= most_terms:
            generate(self._sample(size, budget.part(0.4)), incumbent, budget)
            self._bound_by_groups(size, budget.part(0.5))
            size *= SAMPLE_GROWTH
        self.is_too_large = count > 1 and count * terms > most_terms
        if not (self.is_too_large or incumbent.is_settled):
            own = self._scenarios.before_evaluation(budget)
            generate(self._whole(own), incumbent, budget)
            own.check()

    def _whole(self, budget: Budget) -> "_MeanMaster":
        """Return the master of every scenario that counts."""

        def propose() -> Proposal:
            solved = self._solve(self._counted, self._weights[self._counted], budget)
            bound = _total([Bound.of(solved), self._slight_bound])
            return Proposal(solved, self._scenarios.plan_of(solved), bound)

        return _MeanMaster(propose, self._refine_true_mean)

    def _merged(self, budget: Budget) -> "_MeanMaster":
        """Where θ changes no reply, the mean of the scenarios stands for them all."""
        scenarios, table, incumbent = self._scenarios, self._scenarios.table, self._incumbent
        mean = np.array([self._criterion.shares(self._hindsight.optima) @ scenarios.points])
        values = np.where(table.grey, scenarios.values_at(mean), table.start)

        def propose() -> Proposal:
            form = weighted_payoff(table, values, np.ones(1))
            solved = scenarios.solve_form(form, budget, incumbent.gap, incumbent.plan)
            return Proposal(solved, scenarios.plan_of(solved), Bound.of(solved))

        return _MeanMaster(propose, self._refine_true_mean)

    def _sample(self, size: int, budget: Budget) -> "_MeanMaster":
        """Let scenarios at evenly spaced quantiles of the weights stand for their neighbours."""
        assert self._incumbent.best is not None
        criterion = replace(self._criterion, weights=self._weights)
        places, weights = sample(criterion, self._incumbent.best, self._scenarios.is_line, size)

        def propose() -> Proposal:
            solved = self._solve(places, weights, budget)
            return Proposal(solved, self._scenarios.plan_of(solved))  # a sample bounds nothing

        return _MeanMaster(propose, lambda proposal, found, budget: self._add_infeasible(found))

    def _solve(self, places: Indices, weights: Floats, budget: Budget) -> Outcomes:
        gap, plan = self._incumbent.gap, self._incumbent.plan
        return self._working.best_mean(places, weights, budget, gap, plan, self._tail)

    def _add_infeasible(self, found: Evaluation | None) -> bool:
        """Add scenarios where a plan is infeasible. Return whether any."""
        if found is None:
            return False
        margins = np.where(found.payoffs > -math.inf, 0.0, -math.inf)
        margins[self._working.exact] = 0.0
        violated = separate(margins, self._scenarios.is_line)
        for place in violated:
            self._working.add(place, is_infeasible=True)
        return bool(violated)

    def _refine_true_mean(
        self, proposal: Proposal, found: Evaluation | None, budget: Budget
    ) -> bool:
        """Refine a master whose objective is the criterion itself, and no sample of it."""
        solved, incumbent = proposal.solved, self._incumbent
        if solved.has(Status.UNBOUNDED)[0]:  # which proves nothing while a scenario is missing
            added = [self._working.add(k) for k in np.flatnonzero(self._weights == 0).tolist()]
            incumbent.has_ray = not (self._count(self._weights) or any(added))
            return True
        if found is None:
            return False
        if self._add_infeasible(found):
            return True
        if self._tail is not None and self._count(self._criterion.shares(found.payoffs)):
            return not solved.stopped
        if not solved.stopped and proposal.bound.optimum <= incumbent.bound.optimum:
            for plan in self._scenarios.roundings(solved.values[0]):
                if not incumbent.is_settled:
                    incumbent.try_plan(plan, budget)
        return False

    def _count(self, weights: Floats) -> bool:
        """Let the scenarios that have a weight count. Return whether any is new."""
        before, self._counted = self._counted, np.union1d(self._counted, np.flatnonzero(weights))
        return len(self._counted) > len(before)

    def _bound_by_groups(self, size: int, budget: Budget) -> None:
        incumbent, weights = self._incumbent, self._shares()
        assert incumbent.best is not None
        order = in_order(weights, incumbent.best, self._scenarios.is_line and self._tail is None)
        count = math.ceil(len(order) / size)
        groups = [order[first::count] for first in range(count)]
        bounds = [self._hindsight_of(group, weights) for group in groups]
        gap, plan = 0.3 * incumbent.gap, incumbent.plan
        for number, group in enumerate(groups):
            if budget.is_spent or incumbent.is_settled:
                return
            weight = float(weights[group].sum())
            solved = self._working.best_mean(group, weights[group] / weight, budget, gap, plan)
            weighted = Bound(*(weight * level for level in Bound.of(solved)))
            bounds[number] = bounds[number].tightened(weighted)
            incumbent.tighten(_total([*bounds, self._slight_bound]))

    def _hindsight_of(self, places: Indices, weights: Floats) -> Bound:
        """Return the bound that hindsight puts on these scenarios' part of the mean."""
        return self._hindsight.bound(lambda payoffs: float(weights[places] @ payoffs[places]))

    def _shares(self) -> Floats:
        """Return each scenario's weight in the best plan's score."""
        assert self._incumbent.best is not None
        payoffs = self._incumbent.best.payoffs
        return self._weights if self._tail is None else self._criterion.shares(payoffs)


@dataclass(frozen=True)
class _MeanMaster:
    """A `Master` whose rounds all share one budget, which `solve` holds."""

    solve: Callable[[], Proposal]
    learn: Callable[[Proposal, Evaluation | None, Budget], bool]

    def propose(self, budget: Budget) -> Proposal:
        return self.solve()

    def refine(self, proposal: Proposal, found: Evaluation | None, budget: Budget) -> bool:
        return self.learn(proposal, found, budget)


def _total(parts: list[Bound]) -> Bound:
    return Bound(sum(part.proven for part in parts), sum(part.optimum for part in parts))


def _shapes_no_reply(table: Table) -> bool:
    """Whether all that is grey is a constant of an objective, or its cost of x."""
    waits = table.on_reply | table.on_recourse
    return bool((~waits & (table.row < FIRST_CONSTRAINT))[table.grey].all())
