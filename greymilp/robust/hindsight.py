"""The optimum in each scenario for a leader who knows it, in as many turns as time allows."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from greymilp.arrays import Floats, Indices
from greymilp.budget import Budget
from greymilp.driver.tables import solve_table
from greymilp.reductions.reduction import Task
from greymilp.results.outcomes import Outcomes
from greymilp.results.verdict import Status
from greymilp.robust.extensive_form import high_point
from greymilp.robust.incumbent import Bound, optima_or_bounds
from greymilp.robust.scenarios import Evaluation, Scenarios

FEW, MANY = 9, 30
SEARCH_COST = 40  # of one scenario, in solves of a fixed plan
FREE_TRIES = 3  # of a plan in every candidate, before they must have paid for themselves
ROUNDS = 3  # of turns. Each shares out the time that the cases which were soon proven have left
RELAXED_SHARE = 0.3  # of the time that is left for the whole call


class Hindsight:
    def __init__(self, scenarios: Scenarios) -> None:
        self._scenarios, self._sense = scenarios, scenarios.sense
        self.outcomes = Outcomes.blank(scenarios.table, scenarios.points, "branch")
        self.is_solving = False
        self.starts_from_plans = False  # which pays only where a search may not end

    @property
    def task(self) -> Task:
        return self._scenarios.task

    @property
    def payoffs(self) -> Floats:
        return self.outcomes.payoffs(self._sense)

    @property
    def upper_bounds(self) -> Floats:
        """A proven bound on the payoff at each θ."""
        return self._sense * self.outcomes.bounds

    @property
    def optima(self) -> Floats:
        """The optimal payoff at each θ, or its bound where that is not proven."""
        return optima_or_bounds(self.outcomes)

    def bound(self, score: Callable[[Floats], float]) -> Bound:
        """No plan does better than hindsight, by a score that rises with each payoff."""
        return Bound(float(score(self.upper_bounds)), float(score(self.optima)))

    def solve(
        self,
        budget: Budget,
        gap: float = 0.0,
        places: Indices | None = None,
        on_workers: bool = False,
    ) -> None:
        """Search at `places`, or wherever no search has ended yet."""
        places = np.flatnonzero(~self.outcomes.finished) if places is None else places
        solve = partial(self._scenarios.solve, budget, None, places, gap, on_workers)
        self._take_in(places, budget, solve)

    def _share_out(self, budget: Budget, gap: float) -> None:
        """Give a turn to each case where no search has ended, first to those that had none."""
        kept, scenarios = self.outcomes, self._scenarios
        places, starts = np.flatnonzero(~kept.finished), None
        if not scenarios.is_line:  # a table is sorted, and a stop must leave a fair sample of it
            places = np.random.default_rng(0).permutation(places)
            places = places[np.argsort(np.isfinite(kept.bounds[places]), kind="stable")]
        if self.starts_from_plans:
            starts = scenarios.table.plan_in(kept.values[places])
        self._take_in(places, budget, lambda: scenarios.solve_in_turns(budget, places, gap, starts))

    def _take_in(self, places: Indices, budget: Budget, solve: Callable[[], Outcomes]) -> None:
        if not len(places) or budget.is_spent:
            return
        self.is_solving = True
        new = solve()
        self.is_solving = False
        part = self.outcomes.take(places)
        part.adopt(new)
        part.runs, part.interrupted = new.runs, new.interrupted
        part.finished |= new.finished
        part.within_gap |= new.within_gap
        self.outcomes.put(places, part)

    def solve_least(self, budget: Budget, gap: float) -> None:
        """Prove the least optimum. A θ where a known plan already does better is no candidate."""
        for most in (1, FEW, len(self.payoffs)):
            places = self._candidates()
            if len(places) > most:
                ranks = np.linspace(0, len(places) - 1, most).astype(np.intp)
                places = np.sort(places[np.argsort(self.payoffs[places])[ranks]])
            self.solve(budget, gap, places)
            if most == 1 and not self._scenarios.is_line:
                self._share_plans(budget, gap)

    def _candidates(self) -> Indices:
        return np.flatnonzero(~self.outcomes.finished & (self.payoffs < self.optima.min()))

    def _share_plans(self, budget: Budget, gap: float) -> None:
        """Try one candidate's best plan in the others, while that rules out enough of them.

        A fixed plan is far quicker to solve in a table than each scenario's own search.
        """
        scenarios, rng = self._scenarios, np.random.default_rng(0)
        credit = FREE_TRIES * len(self._candidates())
        while len(places := self._candidates()) > MANY and credit > 0 and not budget.is_spent:
            self.solve(budget, gap, own := rng.choice(places, 1))
            others = self._candidates()
            if (plan := scenarios.plan_of(self.outcomes.take(own))) is not None and len(others):
                part = self.outcomes.take(others)
                part.adopt_points(scenarios.solve(budget, plan, others))
                self.outcomes.put(others, part)
            credit += SEARCH_COST * (len(others) - len(self._candidates())) - len(others)

    def solve_and_bound(
        self, budget: Budget, share: float, gap: float, plan: Evaluation | None
    ) -> None:
        """Search for a share of the time. A θ left without a bound gets that of an LP."""
        if self.starts_from_plans:
            self.raise_to(plan)
        own = budget.part(share)
        for _ in range(ROUNDS):
            self._share_out(own, gap)
        self.raise_to(plan)
        places = np.flatnonzero((self.upper_bounds == math.inf) & self.outcomes.unproven)
        if len(places) and self._scenarios.is_line and not self._scenarios.table.has_prices:
            relaxed = high_point(self._scenarios.table)
            relaxed.integer[:] = False
            found = solve_table(relaxed, budget.part(RELAXED_SHARE), self.outcomes.thetas[places])
            # A point of the relaxation is none of the model's, so only its bound is taken.
            upper_bounds = np.fmax(found.bounds, self.payoffs[places])
            self.outcomes.bounds[places] = self._sense * upper_bounds

    def raise_to(self, plan: Evaluation | None) -> None:
        """Where it is unproven, hindsight does at least as well as a plan that is known."""
        if plan is not None:
            endless = np.flatnonzero(self.outcomes.unproven & plan.curve.has(Status.UNBOUNDED))
            self.outcomes.put(endless, plan.curve.take(endless))
            self.outcomes.adopt_points(plan.curve)
