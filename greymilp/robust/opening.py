"""The plans that need no master: the user's, the best for the nominal values, and any at all."""

import contextlib
import math

import numpy as np

from greymilp.arrays import Floats
from greymilp.budget import Budget, BudgetSpentError
from greymilp.driver.tables import solve_table
from greymilp.reductions.reduction import Task
from greymilp.reductions.residue import without_residue
from greymilp.robust.extensive_form import any_plan
from greymilp.robust.incumbent import Bound
from greymilp.robust.scenarios import Evaluation, Scenarios

FALLBACK_WORK, NOMINAL_WORK = 20_000, 5000
GRACE_SECONDS = 1.0  # for a step that a stopped search must still take
CTRL_C_SECONDS = 10.0  # to check a first plan at every θ. A second Ctrl-C ends the wait


def with_grace(budget: Budget) -> Budget:
    """Return what is left of a budget, or a moment more if it is spent."""
    return Budget(max(budget.remaining(), GRACE_SECONDS))


class Opening:
    """Each plan is solved in the `scenarios`, and is None until it is found."""

    def __init__(self, scenarios: Scenarios, nominal_values: Floats | None) -> None:
        self._scenarios, self._nominal_values = scenarios, nominal_values
        self.start: Evaluation | None = None  # if it is feasible
        self.is_start_unchecked = scenarios.task.start is not None
        self.start_refused = np.zeros(0, dtype=np.bool_)  # by scenario, or one for them all
        self.nominal: Evaluation | None = None
        self.nominal_bound = Bound()  # on the payoff at the nominal values
        self.is_nominal_optimal = False
        # It meets the rows and no more, so it would only mislead a search that started from it.
        self.fallback: Evaluation | None = None
        self._has_overrun = False

    def find_plans(self, budget: Budget) -> None:
        """Any plan is worth all the time, but one that only competes with another is not."""
        whole = Budget(budget.remaining() + GRACE_SECONDS)
        self._try_start(whole)
        self._find_nominal(budget.part(0.1), budget.part(0.5) if self.start else whole)
        has_plan = self.start or (self.nominal and self.nominal.is_feasible)
        if not (has_plan or whole.remaining() == math.inf):  # afterwards it would be too late
            self._find_fallback(whole)
        self._has_overrun = whole.is_spent

    def find_last_resorts(self, budget: Budget) -> None:
        """Look for the first plans, if a stop came before them."""
        if self._has_overrun and not budget.is_interrupted:  # less time would do no better
            return
        grace = Budget(CTRL_C_SECONDS) if budget.is_interrupted else with_grace(budget)
        self._try_start(grace)
        if self.fallback is None and self.start is None:
            self._find_fallback(grace)
        if self.nominal is None:
            grace = grace.part(at_most=2 * GRACE_SECONDS)
            self._find_nominal(grace.part(0.5), grace)

    def task_at(self, place: int) -> Task:
        """Return the crisp task of one scenario, with the start."""
        return self._scenarios.task.at(self._scenarios.values([place])[0])

    def _try_start(self, budget: Budget) -> None:
        scenarios, start = self._scenarios, self._scenarios.task.start
        if start is None or not self.is_start_unchecked:
            return
        plan, given = scenarios.plan_in(start, digits=17), ~np.isnan(start)
        if not np.allclose(plan[given], start[given], rtol=1e-9, atol=1e-9):
            self.start_refused, self.is_start_unchecked = np.ones(1, dtype=np.bool_), False
            return
        if given[scenarios.table.plan_columns].all():
            tried = self._evaluate(plan, budget)
        else:  # the middle scenario completes it, and then those where that fails
            table = scenarios.table.with_values(scenarios.values([len(scenarios) // 2])[0])
            solved = solve_table(table.with_plan(np.where(given, plan, np.nan)), budget.part(0.15))
            if tried := self._evaluate(scenarios.plan_of(solved), budget):
                mended, _ = scenarios.mended(tried, ~given, budget.part(0.15))
                tried = self._evaluate(mended, budget) or tried
        self.is_start_unchecked = tried is None and budget.is_spent
        if tried is not None:
            self.start_refused = tried.payoffs == -math.inf
            self.start = tried if tried.is_feasible else None

    def _find_nominal(self, to_solve: Budget, budget: Budget) -> None:
        if self._nominal_values is None or to_solve.is_spent:
            return
        scenarios = self._scenarios
        table = without_residue(scenarios.table.with_values(self._nominal_values))[0]
        solved = solve_table(table, to_solve.with_work(NOMINAL_WORK))
        self.nominal_bound = Bound.of(solved)
        self.is_nominal_optimal = not solved.unproven[0]
        self.nominal = self._evaluate(scenarios.plan_of(solved), budget)

    def _find_fallback(self, budget: Budget) -> None:
        if budget.is_spent:
            return
        scenarios = self._scenarios
        ends = scenarios.values(sorted({0, len(scenarios) - 1}))
        solved = solve_table(any_plan(scenarios.table, ends), budget.with_work(FALLBACK_WORK))
        self.fallback = self._evaluate(scenarios.plan_of(solved), budget)

    def _evaluate(self, plan: Floats | None, budget: Budget) -> Evaluation | None:
        """Return None without a plan, or without the time to solve it."""
        with contextlib.suppress(BudgetSpentError):
            return None if plan is None else self._scenarios.evaluate(plan, budget)
        return None
