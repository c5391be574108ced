"""The steps of `decide` over θ or scenarios: first plans, generation, and then hindsight."""

import contextlib
import dataclasses
import logging
import math

import numpy as np

from greymilp.arrays import Floats
from greymilp.budget import Budget, BudgetSpentError
from greymilp.results.verdict import Status
from greymilp.robust.criteria import Criterion
from greymilp.robust.finite.adversary import ScenarioAdversary
from greymilp.robust.finite.maximin import MaximinMaster
from greymilp.robust.finite.mean import MeanMasters
from greymilp.robust.finite.working_set import WorkingSet
from greymilp.robust.generation import generate
from greymilp.robust.hindsight import Hindsight
from greymilp.robust.incumbent import Bound, Incumbent
from greymilp.robust.opening import Opening, with_grace
from greymilp.robust.scenarios import Evaluation, Scenarios
from greymilp.search.progress import describe_state
from greymilp.settings import settings

log = logging.getLogger(__name__)

SAMPLES, SAMPLE_WORK = 5, 1500  # θ that are solved first, to start from the worst of them
NO_REGRET = Bound(0.0, 0.0)


class ScenarioSearch:
    """It holds all that was found, whenever it stops."""

    def __init__(self, scenarios: Scenarios, asked: Criterion, nominal: Floats | None) -> None:
        """`nominal` has the terms' usual values, whose own best plan is tried too."""
        self.scenarios, self._asked, self._gap = scenarios, asked, scenarios.task.options.gap
        self.sign = -1.0 if asked.name == "regret" else scenarios.sense  # of a reported score
        self.opening, self.hindsight = Opening(scenarios, nominal), Hindsight(scenarios)
        self._working = WorkingSet(scenarios, [len(scenarios) // 2])
        # Every criterion starts as `worst`, to find a plan that is feasible in each scenario.
        self._adversary = ScenarioAdversary(scenarios, Criterion())
        self.incumbent = Incumbent(self._adversary, self._gap)
        self.is_stopped = self.is_too_large = False

    @property
    def criterion(self) -> Criterion:
        """As it was asked for. A regret from hindsight's bounds is never too small."""
        shifts = self.hindsight.optima if self._asked.name == "regret" else 0.0
        return dataclasses.replace(self._asked, shifts=shifts)

    @property
    def conflict(self) -> list[int]:
        """If no plan is feasible: the scenarios that show it."""
        return sorted({*self._working.exact, *self._working.relaxed})

    def describe(self) -> str:
        best, bound = self.incumbent.value, self.incumbent.bound.proven
        if self._adversary.criterion.name != self._asked.name:
            best = bound = math.inf
        stage = " (solving hindsight)" if self.hindsight.is_solving else ""
        return describe_state(self.sign * best + 0.0, self.sign * bound + 0.0) + stage

    def run(self, budget: Budget) -> None:
        log.info("deciding by %s over %d cases", self._asked.name, len(self.scenarios))
        try:
            self._open(budget)
            self._generate(budget)
        except BudgetSpentError:
            self.is_stopped = True
        with contextlib.suppress(BudgetSpentError):
            self._secure_a_plan(budget)
        if self.incumbent.verdict.status is Status.INFEASIBLE:
            self._working.reduce_to_conflict(budget.part(0.5))
        self._finish_hindsight(budget)
        if self._asked.name != "worst":
            self._score_by_final_hindsight()

    def _open(self, budget: Budget) -> None:
        """Try the first plans, and start the master from the worst of a few scenarios."""
        budget.check()
        self.opening.find_plans(budget)
        self.incumbent.offer(self.opening.start)
        hindsight = self.hindsight
        places = np.unique(np.linspace(0, len(self.scenarios) - 1, SAMPLES).astype(np.intp))
        hindsight.solve(budget.part(0.2).with_work(SAMPLE_WORK), places=places)
        reached = np.fmin(hindsight.payoffs, hindsight.optima)
        payoffs = np.where(hindsight.outcomes.finished, hindsight.optima, reached)
        self._working.exact = [int(places[payoffs[places].argmin()])]
        self.incumbent.tighten(hindsight.bound(np.min))

    def _generate(self, budget: Budget) -> None:
        incumbent = self.incumbent
        if self._asked.name == "worst":
            generate(self._maximin(), incumbent, budget.part(0.9))  # the rest is for hindsight
            return
        master = self._maximin(improves_plans=False)
        generate(master, incumbent, budget, until=lambda: incumbent.best is not None)
        if incumbent.best is not None:
            (self._least_regret if self._asked.name == "regret" else self._best_mean)(budget)

    def _least_regret(self, budget: Budget) -> None:
        """Generate against the hindsight that is known, until all of it is."""
        hindsight, is_final, bound = self.hindsight, False, NO_REGRET
        while not is_final:
            budget.check()
            hindsight.solve_and_bound(budget, 0.65, 0.0, self._best)
            if hindsight.outcomes.has(Status.UNBOUNDED).any():
                return
            # Against values that are reached, a regret is understated, so its bound is valid.
            reached, is_final = hindsight.payoffs, not hindsight.outcomes.stopped
            self._score_by(Criterion("regret", reached), bound)
            self._working.exact = []
            self._working.add(int((self._best.payoffs - reached).argmin()))
            if is_final:
                generate(self._maximin(), self.incumbent, budget)
            else:
                with contextlib.suppress(BudgetSpentError):
                    generate(self._maximin(), self.incumbent, budget.part(0.5))
            bound = self.incumbent.bound.tightened(NO_REGRET)  # better hindsight only adds regret

    def _best_mean(self, budget: Budget) -> None:
        worst_master, worst = self._maximin(), self.incumbent
        self._score_by(self.criterion, Bound())
        incumbent, hindsight = self.incumbent, self.hindsight
        hindsight.solve_and_bound(budget, 0.5, 0.1 * self._gap, incumbent.best)
        if hindsight.outcomes.has(Status.UNBOUNDED).all() and not incumbent.is_settled:
            generate(worst_master, worst, budget)  # if the worst has no limit, neither has the mean
            incumbent.offer(worst.best)
            incumbent.has_ray = worst.has_ray
        if not incumbent.is_settled:
            self._working.exact = []  # what only served to find a first plan would slow each master
            masters = MeanMasters(self._working, self._adversary, incumbent, hindsight)
            masters.run(budget)
            self.is_too_large = masters.is_too_large

    @property
    def _best(self) -> Evaluation:
        assert self.incumbent.best is not None
        return self.incumbent.best

    def _maximin(self, improves_plans: bool = True) -> MaximinMaster:
        return MaximinMaster(self._working, self._adversary, self.incumbent, improves_plans)

    def _score_by(self, criterion: Criterion, bound: Bound) -> None:
        """Go on under another criterion, with the plans that are known."""
        best, self._adversary = self.incumbent.best, ScenarioAdversary(self.scenarios, criterion)
        self.incumbent = Incumbent(self._adversary, self._gap)
        self.incumbent.tighten(bound)
        self.incumbent.offer(best)
        self.incumbent.offer(self.opening.nominal)

    def _secure_a_plan(self, budget: Budget) -> None:
        """Without a plan from the search, try the fallback and the best plans of single cases."""
        incumbent, opening, hindsight = self.incumbent, self.opening, self.hindsight.outcomes
        is_wanting = incumbent.verdict.status is Status.UNKNOWN
        if is_wanting:
            opening.find_last_resorts(budget)
        incumbent.offer(opening.fallback)
        incumbent.offer(opening.nominal)
        if is_wanting:
            grace = with_grace(budget)
            for values in hindsight.values[~np.isnan(hindsight.objectives)][:SAMPLES]:
                incumbent.try_plan(self.scenarios.plan_in(values), grace)
        if incumbent.best and incumbent.verdict.status is not Status.UNBOUNDED:
            incumbent.prefer(self.scenarios.shortened(incumbent.best.plan), with_grace(budget))

    def _finish_hindsight(self, budget: Budget) -> None:
        """Solve what the summary needs. All of hindsight can take longer than the decision."""
        hindsight, best = self.hindsight, self.incumbent.best
        if self._asked.name != "worst" and best is not None:
            hindsight.solve_and_bound(budget, 1.0, self._gap, best)
            hindsight.raise_to(self.opening.nominal)
        else:
            hindsight.raise_to(best)
            hindsight.raise_to(self.opening.nominal)
            hindsight.solve_least(budget, self._gap)
            hindsight.solve(budget.with_work(settings().hindsight_work), self._gap)
        hindsight.outcomes.interrupted |= budget.is_interrupted

    def _score_by_final_hindsight(self) -> None:
        """A stop may have come before the criterion was taken up, or before hindsight was known."""
        before, criterion = self.incumbent, self.criterion
        if before.verdict.status is Status.INFEASIBLE:
            return
        is_regret = criterion.name == "regret"
        if is_regret and before.best and self.hindsight.outcomes.has(Status.UNBOUNDED).any():
            before.has_ray = True  # regret has no meaning
            return
        bound = NO_REGRET if is_regret else self.hindsight.bound(criterion.score)
        if self._adversary.criterion.name == criterion.name:
            bound = bound.tightened(before.bound)
        self._score_by(criterion, bound)
        self.incumbent.has_ray = before.has_ray and not is_regret
        if self.incumbent.verdict.status is Status.INFEASIBLE:  # in one scenario alone
            self._working = WorkingSet(self.scenarios, [int(self.hindsight.upper_bounds.argmin())])
