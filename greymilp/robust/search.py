"""The order of the work for each criterion, and all that it has found whenever it stops."""

import contextlib
import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from greymilp.arrays import Floats
from greymilp.budget import Budget, BudgetSpentError
from greymilp.driver.tables import solve_table
from greymilp.reductions.residue import without_residue
from greymilp.results.verdict import Status
from greymilp.robust.criteria import Criterion, Incumbent
from greymilp.robust.extensive_form import any_plan
from greymilp.robust.generation import Generation
from greymilp.robust.hindsight import Hindsight
from greymilp.robust.master import Master
from greymilp.robust.mean import MeanSearch
from greymilp.robust.scenarios import Evaluation, Scenarios
from greymilp.search.progress import describe_state

SAMPLES, SAMPLE_WORK = 5, 1500  # θ that are solved first, to start from the worst of them
HINDSIGHT_WORK = 500  # for what the summary does not need
FALLBACK_WORK, NOMINAL_WORK = 20_000, 5000
GRACE_SECONDS = 1.0  # for a step that a stopped search must still take
CTRL_C_SECONDS = 10.0  # to check a first plan at every θ. A second Ctrl-C ends the wait


class DecisionSearch:
    def __init__(self, scenarios: Scenarios, asked: Criterion, nominal: Floats | None) -> None:
        """`nominal` has the terms' usual values, whose own best plan is tried too."""
        self.scenarios, self._asked, self._nominal_values = scenarios, asked, nominal
        self.task = self.written = scenarios.task
        self.criterion, self.budget = asked.name, Budget()
        self.sign = -1.0 if asked.name == "regret" else scenarios.sense  # of a reported score
        self.incumbent = Incumbent(scenarios, self.task.options.gap)
        self.master = Master(scenarios, [len(scenarios) // 2])
        self.hindsight = Hindsight(scenarios)
        self._worst = Generation(self.incumbent, self.master)  # which also finds a first plan
        self._fallback: Evaluation | None = None
        self.nominal: Evaluation | None = None
        self.nominal_bound = math.inf  # on the merit at the nominal values
        self.start_refused = np.zeros(0, dtype=np.bool_)
        self._has_ray = self.is_too_large = self.is_nominal_optimal = False
        self.is_interrupted = self.is_out_of_time = False

    @property
    def best(self) -> Evaluation | None:
        return self.incumbent.best

    @property
    def scoring(self) -> Criterion:
        """The criterion that was asked for. A regret from hindsight's bounds is never too small."""
        shifts = self.hindsight.ceilings if self.criterion == "regret" else 0.0
        return dataclasses.replace(self._asked, shifts=shifts)

    @property
    def is_scored(self) -> bool:
        """Whether the incumbent is scored by the criterion that was asked for yet."""
        return self.incumbent.criterion.name == self.criterion

    @property
    def is_infeasible(self) -> bool:
        return self.incumbent.bound == -math.inf and self.best is None

    @property
    def is_unbounded(self) -> bool:
        if self.best is None:
            return self._has_ray
        if self.criterion == "regret":
            return bool(self.hindsight.outcomes.has(Status.UNBOUNDED).any())
        return self._has_ray or self.incumbent.score == math.inf

    def run(self, budget: Budget) -> None:
        self.budget = budget
        with self._until_stopped():
            budget.check()
            self._search(budget)
        with self._until_stopped(), contextlib.suppress(BudgetSpentError):
            self._secure_a_plan(budget)
        if not self.is_interrupted:
            with self._until_stopped():
                if self.is_infeasible:
                    self.master.reduce_to_conflict(budget.part(0.5))
                self._finish_hindsight(budget)

    def seconds_left(self, budget: Budget) -> float:
        return max(0.0 if self.is_interrupted else budget.remaining(), GRACE_SECONDS)

    @contextlib.contextmanager
    def _until_stopped(self) -> Iterator[None]:
        try:
            yield
        except BudgetSpentError:
            self.is_out_of_time = True
        except KeyboardInterrupt:
            self.is_interrupted = self.hindsight.outcomes.interrupted = True

    def describe(self) -> str:
        best, bound = self.incumbent.score, self.incumbent.bound
        if not self.is_scored:
            best = bound = math.inf
        stage = " (solving hindsight)" if self.hindsight.is_solving else ""
        return describe_state(self.sign * best + 0.0, self.sign * bound + 0.0) + stage

    def _begin(self, budget: Budget) -> None:
        """Try the user's plan, any plan, and that for the nominal values."""
        if self.task.start is not None:
            with contextlib.suppress(BudgetSpentError):
                self._try_start(self.task.start, budget.part(0.3))
        if self.best is None and budget.remaining() < math.inf:  # afterwards it would be too late
            self._find_fallback(budget.remaining() + GRACE_SECONDS)
        if self._nominal_values is not None:
            with contextlib.suppress(BudgetSpentError):
                self._try_nominal(self._nominal_values, budget.part(0.2))

    def _search(self, budget: Budget) -> None:
        self._begin(budget)
        self._choose_first_scenario(budget.part(0.2).with_work(SAMPLE_WORK))
        self.incumbent.tighten(float(self.hindsight.ceilings.min()))
        if self.criterion == "worst":
            self._worst.run(budget.part(0.9))  # the rest is for hindsight
            self._has_ray = self._worst.is_unbounded
            return
        self._worst.run(budget, until_feasible=True)
        if self.best is not None:
            (self._regret if self.criterion == "regret" else self._mean)(budget)

    def _try_start(self, start: Floats, budget: Budget) -> None:
        """Complete the user's plan at one θ, if it leaves some variables open."""
        scenarios, given = self.scenarios, ~np.isnan(start)
        plan = scenarios.plan_in(np.nan_to_num(start), digits=17)
        if not np.allclose(plan[given], start[given], rtol=1e-9, atol=1e-9):
            self.start_refused = np.ones(1, dtype=np.bool_)
            return
        if not given.all():
            table = self.task.table.with_values(scenarios.values(self.master.exact)[0])
            outcome = solve_table(table.with_plan(np.where(given, plan, np.nan)), budget.part(0.5))
            if np.isnan(outcome.objectives[0]):
                return
            plan = scenarios.plan_in(outcome.values[0])
        self.start_refused = self.incumbent.try_plan(plan, budget).merits == -math.inf

    def _try_nominal(self, values: Floats, budget: Budget) -> None:
        table = without_residue(self.task.table.with_values(values))[0]
        outcome = solve_table(table, budget.part(0.5).with_work(NOMINAL_WORK))
        self.nominal_bound = self.scenarios.sense * float(outcome.bounds[0])
        if not np.isnan(outcome.objectives[0]):
            self.is_nominal_optimal = not outcome.unproven[0]
            self.nominal = self.scenarios.evaluate(
                self.scenarios.plan_in(outcome.values[0]), budget
            )

    def _find_fallback(self, seconds: float) -> None:
        """Try any point of the rows. It stays out of the search, which it would only mislead."""
        scenarios, budget = self.scenarios, Budget(seconds).with_work(FALLBACK_WORK)
        ends = scenarios.values(sorted({0, len(scenarios) - 1}))
        with contextlib.suppress(BudgetSpentError):
            outcome = solve_table(any_plan(scenarios.table, ends), budget)
            if not np.isnan(outcome.objectives[0]):
                self._fallback = scenarios.evaluate(scenarios.plan_in(outcome.values[0]), budget)

    def _find_last_resorts(self, budget: Budget) -> None:
        """Look for the fallback and the nominal plan, if a stop came before them."""
        grace = Budget(CTRL_C_SECONDS if self.is_interrupted else self.seconds_left(budget))
        if self._fallback is None:
            self._find_fallback(grace.remaining())
        if self.nominal is None and self._nominal_values is not None:
            with contextlib.suppress(BudgetSpentError):
                self._try_nominal(self._nominal_values, grace.part(at_most=2 * GRACE_SECONDS))

    def _secure_a_plan(self, budget: Budget) -> None:
        """Without a plan from the search, try the fallback and the best plans of single cases."""
        is_wanting = self.best is None and not (self.is_infeasible or self._has_ray)
        if is_wanting:
            self._find_last_resorts(budget)
        self.incumbent.offer(self._fallback)
        self.incumbent.offer(self.nominal)
        grace, hindsight = Budget(self.seconds_left(budget)), self.hindsight.outcomes
        if is_wanting:
            for values in hindsight.values[~np.isnan(hindsight.objectives)][:SAMPLES]:
                self.incumbent.try_plan(self.scenarios.plan_in(values), grace)
        if self.best and not self.is_unbounded:
            self.incumbent.shorten(Budget(self.seconds_left(budget)))

    def _choose_first_scenario(self, budget: Budget) -> None:
        hindsight = self.hindsight
        places = np.unique(np.linspace(0, len(self.scenarios) - 1, SAMPLES).astype(np.intp))
        hindsight.solve(budget, places=places)
        reached = np.fmin(hindsight.merits, hindsight.ceilings)
        merits = np.where(hindsight.outcomes.finished, hindsight.ceilings, reached)
        self.master.exact = [int(places[merits[places].argmin()])]

    def _score_by(self, criterion: Criterion, bound: float) -> None:
        incumbent = Incumbent(self.scenarios, self.task.options.gap, criterion, bound)
        incumbent.offer(self.best)
        incumbent.offer(self.nominal)
        self.incumbent = incumbent

    def _regret(self, budget: Budget) -> None:
        is_final, bound = False, 0.0
        while not is_final:
            budget.check()
            self.hindsight.solve_and_bound(budget, 0.65, 0.0, self.best)
            if self.is_unbounded:
                return
            # Against values that are reached, a regret is understated, so its bound is valid.
            reached, is_final = self.hindsight.merits, not self.hindsight.outcomes.stopped
            self._score_by(Criterion("regret", reached), bound)
            assert self.best is not None
            self.master.exact = []
            self.master.add(int((self.best.merits - reached).argmin()))
            generation = Generation(self.incumbent, self.master)
            if is_final:
                generation.run(budget)
            else:
                with contextlib.suppress(BudgetSpentError):
                    generation.run(budget.part(0.5))
            bound = self.incumbent.bound  # better hindsight only adds regret

    def _mean(self, budget: Budget) -> None:
        self._score_by(self.scoring, math.inf)
        self.hindsight.solve_and_bound(budget, 0.5, 0.1 * self.task.options.gap, self.best)
        if self.hindsight.outcomes.has(Status.UNBOUNDED).all() and not self.incumbent.is_over:
            self._worst.run(budget)  # if the worst has no limit, neither has the mean
            self.incumbent.offer(self._worst.incumbent.best)
            self._has_ray = self._worst.is_unbounded
        if not self.is_unbounded:
            self.master.exact = []  # what only served to find a first plan would slow every master
            search = MeanSearch(self.incumbent, self.master, self.hindsight.ceilings)
            search.run(budget)
            self._has_ray, self.is_too_large = search.is_unbounded, search.is_too_large

    def _finish_hindsight(self, budget: Budget) -> None:
        """Solve what the summary needs. All of hindsight can take longer than the decision."""
        hindsight, gap = self.hindsight, self.task.options.gap
        if self.criterion != "worst" and self.best is not None:
            hindsight.solve_and_bound(budget, 1.0, gap, self.best)
            return
        hindsight.raise_to(self.best)
        hindsight.raise_to(self.nominal)
        hindsight.solve_least(budget, gap)
        hindsight.solve(budget.with_work(HINDSIGHT_WORK), gap)
