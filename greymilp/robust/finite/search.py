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
from greymilp.robust.finite.improving import FEW_ROUNDS, Improver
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
MANY = 200  # scenarios, each of which is a search of its own for hindsight
FIRST_SHARE = 0.65  # of the time, for the search over plans, where it goes before any proof
PATIENCE = 12  # its rounds without a gain, where a proof is far off
NO_REGRET = Bound(0.0, 0.0)


class ScenarioSearch:
    """It holds all that was found, whenever it stops."""

    def __init__(self, scenarios: Scenarios, asked: Criterion, nominal: Floats | None) -> None:
        """`nominal` has the terms' usual values, whose own best plan is tried too."""
        self.scenarios, self._asked, self._gap = scenarios, asked, scenarios.task.options.gap
        self.sign = -1.0 if asked.name == "regret" else scenarios.sense  # of a reported score
        self.opening, self.hindsight = Opening(scenarios, nominal), Hindsight(scenarios)
        self._improver = Improver(scenarios, self.opening, self.hindsight)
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
        budget.check()
        self.opening.find_plans(budget)
        self.incumbent.offer(self.opening.start)
        self.hindsight.starts_from_plans = self._is_hard

    @property
    def _is_hard(self) -> bool:
        """Whether even the nominal values are too much for a short proof."""
        return len(self.scenarios) > 1 and not self.opening.is_nominal_optimal

    def _is_hindsight_slow(self, budget: Budget, gap: float) -> bool:
        """Whether a good plan should come first. If that is in doubt, hindsight gets a moment."""
        if self._is_hard or (len(self.scenarios) > MANY and not self.scenarios.is_line):
            return True
        self.hindsight.solve(budget.part(0.1), gap, on_workers=True)
        return self.hindsight.outcomes.stopped

    def _improve(self, budget: Budget, share: float, patience: int = PATIENCE) -> None:
        self._improver.run(self._adversary, self.incumbent, budget, share, patience)

    def _generate(self, budget: Budget) -> None:
        incumbent = self.incumbent
        if self._asked.name == "worst":
            self._sample_hindsight(budget.part(0.05 if self._is_hard else 0.2))
            if self._is_hard:
                self._improve(budget, FIRST_SHARE)
            generate(self._maximin(), incumbent, budget.part(0.9))  # the rest is for hindsight
            return
        incumbent.offer(self.opening.nominal)
        if incumbent.best is None and self._is_hard:
            self._improve(budget, 0.2, FEW_ROUNDS)
        if incumbent.best is None:
            self._sample_hindsight(budget.part(0.2))
            generate(self._maximin(), incumbent, budget, until=lambda: incumbent.best is not None)
        if incumbent.best is not None:
            (self._least_regret if self._asked.name == "regret" else self._best_mean)(budget)

    def _sample_hindsight(self, budget: Budget) -> None:
        """Start the master from the worst of a few scenarios."""
        hindsight = self.hindsight
        places = np.unique(np.linspace(0, len(self.scenarios) - 1, SAMPLES).astype(np.intp))
        hindsight.solve(budget.with_work(SAMPLE_WORK), places=places)
        reached = np.fmin(hindsight.payoffs, hindsight.optima)
        payoffs = np.where(hindsight.outcomes.finished, hindsight.optima, reached)
        self._working.exact = [int(places[payoffs[places].argmin()])]
        self.incumbent.tighten(hindsight.bound(np.min))

    def _least_regret(self, budget: Budget) -> None:
        """Generate against the hindsight that is known, until all of it is."""
        hindsight, is_final, bound = self.hindsight, False, NO_REGRET
        if self._is_hindsight_slow(budget, 0.0):  # the best mean has the least mean regret
            equal = np.full(len(self.scenarios), 1 / len(self.scenarios))
            self._score_by(Criterion("mean", 0.0, equal), Bound())
            self._improve(budget, 0.2, FEW_ROUNDS)
        while not is_final:
            budget.check()
            hindsight.solve_and_bound(budget, 0.55, 0.0, self._best)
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
                self._improve(budget, 0.5)
                with contextlib.suppress(BudgetSpentError):
                    generate(self._maximin(), self.incumbent, budget.part(0.3))
            bound = self.incumbent.bound.tightened(NO_REGRET)  # better hindsight only adds regret

    def _best_mean(self, budget: Budget) -> None:
        worst_master, worst = self._maximin(), self.incumbent
        self._score_by(self.criterion, Bound())
        incumbent, hindsight = self.incumbent, self.hindsight
        if self._is_hindsight_slow(budget, 0.1 * self._gap):
            self._improve(budget, FIRST_SHARE, PATIENCE if self._is_hard else FEW_ROUNDS)
        hindsight.solve_and_bound(budget, 0.5, 0.1 * self._gap, incumbent.best)
        if hindsight.outcomes.has(Status.UNBOUNDED).all() and not incumbent.is_settled:
            generate(worst_master, worst, budget)  # if the worst has no limit, neither has the mean
            incumbent.offer(worst.best)
            incumbent.has_ray = worst.has_ray
        if not incumbent.is_settled:
            self._working.exact = []  # what only served to find a first plan would slow each master
            masters = MeanMasters(self._working, self._adversary, incumbent, hindsight)
            masters.run(self._improver, budget)
            self.is_too_large = masters.is_too_large

    @property
    def _best(self) -> Evaluation:
        assert self.incumbent.best is not None
        return self.incumbent.best

    def _maximin(self) -> MaximinMaster:
        return MaximinMaster(self._working, self._adversary, self.incumbent, self._improver)

    def _score_by(self, criterion: Criterion, bound: Bound) -> None:
        """Go on under another criterion, with the plans that are known."""
        plans = [self.incumbent.best, self.opening.start, self.opening.nominal]
        if criterion.name != self._adversary.criterion.name:
            # The first of equals stays, and without hindsight every regret is alike.
            plans.insert(0, self.opening.start)
        self._adversary = ScenarioAdversary(self.scenarios, criterion)
        self.incumbent = Incumbent(self._adversary, self._gap)
        self.incumbent.tighten(bound)
        for found in plans:
            self.incumbent.offer(found)

    def _secure_a_plan(self, budget: Budget) -> None:
        """Without a plan from the search, try the fallback and the best plans of single cases."""
        incumbent, opening, hindsight = self.incumbent, self.opening, self.hindsight.outcomes
        is_wanting = incumbent.verdict.status is Status.UNKNOWN
        if is_wanting:
            opening.find_last_resorts(budget)
        for found in (opening.start, opening.fallback, opening.nominal):
            incumbent.offer(found)
        if is_wanting:
            grace = with_grace(budget)
            for values in hindsight.values[~np.isnan(hindsight.objectives)][:SAMPLES]:
                incumbent.try_plan(self.scenarios.plan_in(values), grace)
        grace = with_grace(budget)
        has_time = self.scenarios.evaluation_seconds < grace.remaining() / 2
        if incumbent.best and incumbent.verdict.status is not Status.UNBOUNDED and has_time:
            incumbent.prefer(self.scenarios.shortened(incumbent.best.plan), grace)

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
            # Only all of it tells the summary more, and each scenario takes a few work units.
            work, left = settings().hindsight_work, np.count_nonzero(~hindsight.outcomes.finished)
            if self.scenarios.is_line or left <= work / 2:
                hindsight.solve(budget.with_work(work), self._gap)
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
