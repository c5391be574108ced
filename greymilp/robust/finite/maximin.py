"""The master of `worst` and `regret`: the best least score over some of the scenarios."""

import math

import numpy as np

from greymilp.arrays import Floats
from greymilp.budget import Budget
from greymilp.driver.tables import solve_table
from greymilp.results.outcomes import Outcomes
from greymilp.results.verdict import Status
from greymilp.robust.extensive_form import along_ray
from greymilp.robust.finite.adversary import ScenarioAdversary
from greymilp.robust.finite.improving import Improver
from greymilp.robust.finite.working_set import WorkingSet, separate
from greymilp.robust.generation import FIRST_CAP, FIRST_WORK, GROWTH, Proposal
from greymilp.robust.incumbent import Bound, Incumbent
from greymilp.robust.scenarios import Evaluation

SLOW_GROWTH = 1.1  # while plans still fail in new scenarios, more rounds gain more than longer ones
FIRST_SHARE = 0.15  # of the time that is left, for a master before any search over plans
SEARCH_SHARE = 0.6  # of the time that is left, for the search over plans after a stopped master
SEEDS, NEAR = 8, 0.05  # scenarios to take from those that are within this share of the worst


class MaximinMaster:
    def __init__(
        self,
        working: WorkingSet,
        adversary: ScenarioAdversary,
        incumbent: Incumbent[Evaluation],
        improver: Improver,
    ) -> None:
        self._working, self._adversary, self._incumbent = working, adversary, incumbent
        self._scenarios, self._improver, self._work = adversary.scenarios, improver, FIRST_WORK
        self._is_capped, self._cap = False, 0.0
        self._capped_plan: Floats | None = None  # the first of two, which give a ray's heading

    def propose(self, budget: Budget) -> Proposal:
        own = self._scenarios.before_evaluation(budget)
        if len(self._scenarios) > 1 and not self._improver.has_run:
            own = own.part(FIRST_SHARE)
        solved = self._solve(own.with_work(self._work))
        self._is_capped = bool(solved.has(Status.UNBOUNDED)[0])
        if not self._is_capped:
            return Proposal(solved, self._scenarios.plan_of(solved), Bound.of(solved))
        # All the scenarios together may have a limit. A cap gives a plan to try in them.
        incumbent = self._incumbent
        reached = abs(incumbent.value - self._adversary.level) if incumbent.best else 0.0
        self._cap = max(self._cap, FIRST_CAP * self._scenarios.unit, 2 * reached)
        solved = self._solve(self._scenarios.before_evaluation(budget), self._cap)
        return Proposal(solved, self._scenarios.plan_of(solved))

    def refine(self, proposal: Proposal, found: Evaluation | None, budget: Budget) -> bool:
        has_grown = found is not None and self._add_violated(proposal, found, budget)
        if self._incumbent.is_settled:
            return False
        if self._is_capped:
            return has_grown or self._pursue_ray(proposal, budget)
        if not proposal.solved.stopped:
            return has_grown
        incumbent, has_prices = self._incumbent, self._scenarios.table.has_prices
        if has_grown and self._improver.has_run and not (has_prices and incumbent.best):
            self._work *= SLOW_GROWTH
            return True
        self._improver.run(self._adversary, incumbent, budget, SEARCH_SHARE)
        if has_prices and incumbent.best:
            self._add_near_worst(incumbent.best)
        self._work *= GROWTH
        return True

    def _solve(self, budget: Budget, cap: float = math.inf) -> Outcomes:
        gap, plan = self._incumbent.gap, self._incumbent.plan
        return self._working.best_least(self._adversary, budget, gap, plan, cap)

    def _add_violated(self, proposal: Proposal, found: Evaluation, budget: Budget) -> bool:
        """Add the scenarios that deny the plan its promised score. Return whether any."""
        exact, margins = self._working.exact, self._adversary.margins(found, proposal.promised)
        # A plan that falls short in the master's own scenarios was tipped over by its rounding.
        for plan in self._scenarios.roundings(proposal.solved.values[0]):
            if (margins[exact] >= 0).all():
                break
            found = self._incumbent.try_plan(plan, budget)
            margins = self._adversary.margins(found, proposal.promised)
        if self._incumbent.is_settled:
            return False
        margins[exact] = 0.0
        violated = separate(margins, self._scenarios.is_line, exact)
        for place in violated:
            self._working.add(place, is_infeasible=margins[place] == -math.inf)
        return bool(violated)

    def _add_near_worst(self, best: Evaluation) -> None:
        """A good plan is near its worst in many scenarios, and a bound needs a spread of them."""
        excess = best.payoffs - self._adversary.shifts - self._incumbent.value
        near = np.flatnonzero(excess <= NEAR * np.abs(best.payoffs - self._adversary.level))
        if len(self._working.exact) < SEEDS:
            for part in np.array_split(near, min(SEEDS, len(near))):
                if not np.isin(part, self._working.exact).any():
                    self._working.add(int(part[excess[part].argmin()]))

    def _pursue_ray(self, capped: Proposal, budget: Budget) -> bool:
        """The capped plan holds everywhere. Show a ray, or double the master's scenarios."""
        working, scenarios, plan = self._working, self._scenarios, capped.plan
        missing = [k for k in range(len(scenarios)) if k not in working.exact]
        self._incumbent.has_ray = not missing
        if not missing or plan is None:
            return capped.solved.stopped
        if (origin := self._capped_plan) is None:
            self._capped_plan, self._cap = plan, 2 * self._cap
            return True
        self._capped_plan = None
        # A value that has no limit along a line grows from some point on, at each θ alike. That
        # fails for an integer follower, whose replies may come and go in a cycle.
        is_regular = scenarios.ties == "best" and not scenarios.table.has_integer_follower
        if scenarios.is_line and is_regular:
            line = along_ray(scenarios.table, origin, plan - origin)
            endless = solve_table(line, budget, scenarios.points).has(Status.UNBOUNDED)
            self._incumbent.has_ray = bool(endless.all())
            missing = [k for k in missing if not endless[k]] or missing
        for k in np.linspace(0, len(missing) - 1, len(working.exact)).astype(int).tolist():
            working.add(missing[k])
        return True
