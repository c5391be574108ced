"""Column-and-constraint generation: solve a master, evaluate its plan, add what hurts it most."""

import math

import numpy as np

from greymilp.arrays import Floats
from greymilp.budget import Budget
from greymilp.driver.tables import solve_table
from greymilp.results.outcomes import Outcomes
from greymilp.results.verdict import Status
from greymilp.robust.annealing import anneal, free_prices
from greymilp.robust.criteria import Incumbent
from greymilp.robust.extensive_form import along_ray
from greymilp.robust.master import Master
from greymilp.robust.scenarios import separate

# A master that runs out of work still gives a plan and a bound. The next one gets more.
FIRST_WORK, FIRST_WORK_BESIDE_OTHERS, GROWTH = 3000.0, 400.0, 4.0
SLOW_GROWTH = 1.1
WORK_PER_ROUND = 50  # the master's, for each round of annealing
SEEDS, NEAR = 8, 0.05  # scenarios to take from those that are within this share of the worst
FIRST_CAP = 1000.0  # in scaled units


class Generation:
    """The search for the best least score."""

    def __init__(self, incumbent: Incumbent, master: Master) -> None:
        self.incumbent, self.master, self._scenarios = incumbent, master, master.scenarios
        self.is_unbounded = False
        self._cap = 0.0
        self._capped_plan: Floats | None = None
        self._until_feasible = False
        self._has_prices = len(free_prices(self._scenarios.table)) > 0 and len(self._scenarios) > 1
        self._work = FIRST_WORK_BESIDE_OTHERS if self._has_prices else FIRST_WORK

    def _is_enough(self) -> bool:
        if self._until_feasible and self.incumbent.best is not None:
            return True
        return self.incumbent.is_over or self.is_unbounded

    def run(self, budget: Budget, until_feasible: bool = False) -> None:
        """Go on until the gap is closed, or numerical trouble leaves nothing more to try."""
        incumbent, master, self._until_feasible = self.incumbent, self.master, until_feasible
        while True:
            if self._is_enough():
                return
            budget.check()
            own = self._scenarios.before_evaluation(budget).with_work(self._work)
            outcome = master.best_least(incumbent, own, math.inf)
            if outcome.has(Status.UNBOUNDED)[0]:
                if not self._pursue_ray(budget):
                    return
                continue
            incumbent.tighten(float(outcome.bounds[0]))
            if incumbent.is_over:
                return
            has_grown = self._separate(outcome, budget)
            if outcome.stopped and self._has_prices and incumbent.best and not self._is_enough():
                self._anneal(budget)
                self._work *= GROWTH
            elif outcome.stopped:
                # While plans still fail in new scenarios, more rounds gain more than longer ones.
                self._work *= SLOW_GROWTH if has_grown else GROWTH
            elif not has_grown:
                return

    def _anneal(self, budget: Budget) -> None:
        """A good plan is near its worst in many scenarios, and a bound needs a spread of them."""
        incumbent = self.incumbent
        for factor in (1, GROWTH):  # more at once, if the first plan was a poor one
            before = incumbent.score
            anneal(incumbent, int(factor * self._work / WORK_PER_ROUND), budget)
            if incumbent.score - before < (incumbent.bound - incumbent.score) / GROWTH:
                break
        assert incumbent.best is not None
        excess = incumbent.best.merits - incumbent.shifts - incumbent.score
        near = np.flatnonzero(excess <= NEAR * np.abs(incumbent.best.merits - incumbent.level))
        if len(self.master.exact) < SEEDS:
            for part in np.array_split(near, min(SEEDS, len(near))):
                if not np.isin(part, self.master.exact).any():
                    self.master.add(int(part[excess[part].argmin()]))

    def _separate(self, outcome: Outcomes, budget: Budget) -> bool:
        """Try the master's plan, and add the scenarios that deny its value. Return whether any."""
        incumbent, master, promised = self.incumbent, self.master, float(outcome.objectives[0])
        if math.isnan(promised):
            return False
        for plan in self._scenarios.roundings(outcome.values[0]):
            tried = incumbent.try_plan(plan, budget)
            margins = incumbent.margins(tried, promised)
            if (margins[master.exact] >= 0).all():
                break
        if incumbent.is_over:
            return True
        margins[master.exact] = 0.0
        violated = separate(margins, self._scenarios.is_line, master.exact)
        for place in violated:
            master.add(place, is_infeasible=margins[place] == -math.inf)
        return bool(violated)

    def _pursue_ray(self, budget: Budget) -> bool:
        """Take a step with a master that is unbounded, though all the scenarios may not be."""
        incumbent, master, scenarios = self.incumbent, self.master, self._scenarios
        reached = abs(incumbent.score - incumbent.level) if incumbent.best else 0.0
        self._cap = max(self._cap, FIRST_CAP * scenarios.unit, 2 * reached)
        outcome = master.best_least(incumbent, scenarios.before_evaluation(budget), self._cap)
        if self._separate(outcome, budget):
            return True
        missing = [k for k in range(len(scenarios)) if k not in master.exact]
        self.is_unbounded = not missing
        if not missing or np.isnan(outcome.objectives[0]):
            return outcome.stopped
        origin, self._capped_plan = self._capped_plan, scenarios.plan_in(outcome.values[0])
        if origin is None:
            self._cap *= 2
            return True
        # A value that has no limit along a line grows from some point on, at each θ alike. That
        # fails for an integer follower, whose replies may come and go in a cycle.
        if (
            scenarios.is_line
            and scenarios.ties == "best"
            and not scenarios.table.has_integer_follower
        ):
            line = along_ray(scenarios.table, origin, self._capped_plan - origin)
            endless = solve_table(line, budget, scenarios.points).has(Status.UNBOUNDED)
            self.is_unbounded = bool(endless.all())
            missing = [k for k in missing if not endless[k]] or missing
        self._capped_plan = None
        for k in np.linspace(0, len(missing) - 1, len(master.exact)).astype(int).tolist():
            master.add(missing[k])
        return True
