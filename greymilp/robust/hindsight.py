"""The optimum in each scenario for a leader who knows it, in as many turns as time allows."""

import math

import numpy as np

from greymilp.arrays import Flags, Floats, Indices
from greymilp.budget import Budget
from greymilp.driver.tables import solve_table
from greymilp.reductions.reduction import Task
from greymilp.results.outcomes import Outcomes
from greymilp.results.verdict import Status
from greymilp.robust.extensive_form import high_point
from greymilp.robust.scenarios import Evaluation, Scenarios

FEW = 9
RELAXED_SHARE = 0.3  # of the time that is left for the whole call


class Hindsight:
    def __init__(self, scenarios: Scenarios) -> None:
        self._scenarios, self._sense = scenarios, scenarios.sense
        self.outcomes = Outcomes.blank(scenarios.table, scenarios.points, "branch")
        self.is_solving = False

    @property
    def task(self) -> Task:
        return self._scenarios.task

    @property
    def merits(self) -> Floats:
        return self.outcomes.merits(self._sense)

    @property
    def ceilings(self) -> Floats:
        """A proven bound on the merit at each θ."""
        return self._sense * self.outcomes.bounds

    def solve(
        self,
        budget: Budget,
        gap: float = 0.0,
        places: Indices | None = None,
        on_workers: bool = False,
    ) -> None:
        """Search at `places`, or wherever no search has ended yet."""
        kept = self.outcomes
        places = np.flatnonzero(~kept.finished) if places is None else places
        if not len(places) or budget.is_spent:
            return
        self.is_solving = True
        new = self._scenarios.solve(budget, None, places, gap, on_workers)
        self.is_solving = False
        self._take_points(places, new, ~new.unproven)
        self._take_ceilings(places, self._sense * new.bounds)
        kept.runs[places] = new.runs
        kept.finished[places] |= new.finished
        kept.within_gap[places] |= new.within_gap
        if new.interrupted:
            raise KeyboardInterrupt

    def solve_least(self, budget: Budget, gap: float) -> None:
        """Prove the least optimum. A θ where a known plan already does better is no candidate."""
        for most in (1, FEW, len(self.merits)):
            places = np.flatnonzero(~self.outcomes.finished & (self.merits < self.ceilings.min()))
            if len(places) > most:
                ranks = np.linspace(0, len(places) - 1, most).astype(np.intp)
                places = np.sort(places[np.argsort(self.merits[places])[ranks]])
            self.solve(budget, gap, places)

    def solve_and_bound(
        self, budget: Budget, share: float, gap: float, plan: Evaluation | None
    ) -> None:
        """Search for a share of the time. A θ left without a bound gets that of an LP."""
        self.solve(budget.part(share), gap, on_workers=True)
        self.raise_to(plan)
        places = np.flatnonzero((self.ceilings == math.inf) & self.outcomes.unproven)
        if len(places) and self._scenarios.is_line and not self._scenarios.table.has_prices:
            relaxed = high_point(self._scenarios.table)
            relaxed.integer[:] = False
            found = solve_table(relaxed, budget.part(RELAXED_SHARE), self.outcomes.thetas[places])
            self._take_ceilings(places, found.bounds)

    def raise_to(self, plan: Evaluation | None) -> None:
        """Where it is unproven, hindsight does at least as well as a plan that is known."""
        if plan is not None:
            everywhere = np.arange(len(self.outcomes.thetas))
            self._take_points(everywhere, plan.curve, plan.curve.has(Status.UNBOUNDED))

    def _take_points(self, places: Indices, new: Outcomes, settles: Flags) -> None:
        old = self.outcomes.take(places)
        improves = new.merits(self._sense) > np.fmax(self.merits[places], -math.inf)
        taken = np.flatnonzero(old.unproven & (settles | improves))
        part, still_open = new.take(taken), ~settles[taken]
        for name in ("bounds", "finished", "within_gap", "runs"):
            getattr(part, name)[still_open] = getattr(old, name)[taken][still_open]
        self.outcomes.put(places[taken], part)

    def _take_ceilings(self, places: Indices, ceilings: Floats) -> None:
        lower = self.outcomes.unproven[places] & (ceilings < self.ceilings[places])
        self.outcomes.bounds[places[lower]] = self._sense * ceilings[lower]
