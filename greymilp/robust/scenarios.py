"""The scenarios that a plan must meet, and its value in each.

Values here are payoffs: the leader's objective as one to maximise. An infeasible scenario has a
payoff of minus infinity, an unbounded one of plus infinity, and one without a proof of NaN.
"""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from greymilp.arrays import Floats, Indices
from greymilp.budget import Budget, BudgetSpentError
from greymilp.driver.tables import payoff_constant
from greymilp.driver.workers import Workers
from greymilp.modeling.grey import whitened
from greymilp.modeling.terms import LEADER_OBJECTIVE, Table
from greymilp.modeling.text.terms import without_noise
from greymilp.options import Options
from greymilp.reductions.problem import Problem
from greymilp.reductions.reduction import Task
from greymilp.reductions.residue import LARGEST, without_residue
from greymilp.reductions.scaling import Scale
from greymilp.results.labels import Labels
from greymilp.results.outcomes import Outcomes
from greymilp.robust.pessimistic.solve import solve_with_ties
from greymilp.search.progress import Progress
from greymilp.tolerances import CANCELLATION, FEASIBILITY, ROUNDING, payoff_gap

DIGITS = 14, 16, 12, 10  # to try, since a rounding may tip a plan over a tie or an edge
ZERO = 1e-10  # in scaled units
SHORTENING = 1e-6  # of a plan's value: the noise that a large penalty beside cents may leave


@dataclass(frozen=True, eq=False)
class Evaluation:
    """One plan, fixed and solved in every scenario."""

    plan: Floats
    curve: Outcomes
    payoffs: Floats
    noise: Floats  # the rounding error that each payoff may have
    tolerances: Floats  # with the relative gap of a proof

    @property
    def is_feasible(self) -> bool:
        return bool((self.payoffs > -math.inf).all())


class Scenarios:
    """`points` are sorted, distinct θ, or else a row of the terms' values for each scenario."""

    def __init__(
        self, task: Task, points: Floats, ties: str = "best", pool: Workers | None = None
    ) -> None:
        self.is_line = points.ndim == 1
        if not self.is_line:
            for k in np.flatnonzero(((points != 0) & (np.abs(points) < LARGEST)).any(axis=1)):
                points[k] = without_residue(task.table.with_values(points[k]))[0].start
            task = replace(task, table=replace(task.table, start=points.min(0), end=points.max(0)))
        task = replace(task, options=replace(task.options, ties=ties))
        self.task, self.table = task, task.table
        self.points, self.ties, self.pool = points, ties, pool
        self.sense = float(self.table.direction[LEADER_OBJECTIVE])
        self.evaluation_seconds = 0.0  # of the slowest

    def __len__(self) -> int:
        return len(self.points)

    def values(self, places: list[int]) -> Floats:
        """Return a row of the terms' values for each of these scenarios."""
        return self.table.values_at(self.points[places])

    def solve(
        self,
        budget: Budget,
        plan: Floats | None = None,
        places: Indices | slice = slice(None),
        gap: float = 0.0,
        on_workers: bool = False,
    ) -> Outcomes:
        """Solve each scenario alone."""
        table = self.table if plan is None else self.table.with_plan(plan)
        options = Options("branch", gap=gap, ties=self.ties)
        task = replace(self.task, table=table, options=options, start=None)
        if self.pool and on_workers:
            return self.pool.solve(task, self.points[places], budget)
        return solve_with_ties(task, self.points[places], budget, Progress())

    def solve_form(
        self, form: Table, budget: Budget, gap: float = 0.0, plan: Floats | None = None
    ) -> Outcomes:
        """Solve a table of several scenarios, by the same rule for ties."""
        if plan is not None:
            plan = np.append(plan, np.full(form.leader_columns - len(plan), np.nan))
        options = Options("branch", gap=gap, ties=self.ties)
        task = Task(form, Labels.numbered(form), options, plan)
        return solve_with_ties(task, np.zeros(1), budget, Progress())

    @cached_property
    def scale(self) -> Scale:
        return Problem.from_table(self.table).scale

    @property
    def unit(self) -> float:
        """The payoff that is 1 in scaled units."""
        return float(1 / abs(self.scale.row[LEADER_OBJECTIVE]))

    @cached_property
    def constants(self) -> Floats:
        """The constant in each scenario's payoff. It moves no plan, so it widens no tolerance."""
        table = self.table
        if self.is_line:
            ends = [payoff_constant(table, values) for values in (table.start, table.end)]
            return whitened(np.array(ends[0]), np.array(ends[1]), self.points)
        own = (table.row == LEADER_OBJECTIVE) & (table.column == table.constant_column)
        return np.asarray(self.sense * self.points[:, own].sum(axis=1))

    def roundings(self, values: Floats) -> Iterator[Floats]:
        """Yield other plans to try for a master's values, if the plainest falls short."""
        for digits in DIGITS:
            yield self.plan_in(values, digits)

    def shortened(self, plan: Floats) -> Floats:
        return self.plan_in(np.array([float(without_noise(x, 17, SHORTENING)) for x in plan]), 17)

    def plan_of(self, solved: Outcomes) -> Floats | None:
        """Return the plan of a solve at one point, if it has one."""
        return None if np.isnan(solved.objectives[0]) else self.plan_in(solved.values[0])

    def plan_in(self, values: Floats, digits: int | None = None) -> Floats:
        """Return the leader's values among a master's, in a form that `Model.fix` takes."""
        table, own = self.table, slice(self.table.leader_columns)
        texts = (f"{x:.{digits}g}" if digits else without_noise(x, DIGITS[0]) for x in values[own])
        plan = np.array([float(text) for text in texts])
        plan[np.abs(plan) < ZERO * self.scale.column[own]] = 0.0
        plan = plan.clip(table.lower[own], table.upper[own])
        return np.where(table.integer[own], np.round(values[own]), plan) + 0.0

    def evaluate(self, plan: Floats, budget: Budget) -> Evaluation:
        began = time.monotonic()
        curve = self.solve(budget, plan, on_workers=True)
        self.evaluation_seconds = max(self.evaluation_seconds, time.monotonic() - began)
        payoffs = curve.payoffs(self.sense)
        if np.isnan(payoffs).any() and curve.stopped:
            raise BudgetSpentError
        # Large terms that cancel leave their rounding error in a small payoff.
        table, own = self.table, self.table.row == LEADER_OBJECTIVE
        costs = np.bincount(table.column[own], table.sizes[own], table.constant_column)
        values = np.nan_to_num(curve.values)
        noise = FEASIBILITY * self.unit + ROUNDING * np.abs(values) @ costs[: values.shape[1]]
        noise += CANCELLATION * np.abs(constants := self.constants)
        return Evaluation(plan, curve, payoffs, noise, noise + payoff_gap(payoffs, constants))

    def before_evaluation(self, budget: Budget) -> Budget:
        """Return an earlier budget, so that the plan of a stopped master can still be tried."""
        if (left := budget.remaining()) == math.inf:
            return budget
        reserve = max(2 * self.evaluation_seconds, 0.05 * left)
        return budget.part(at_most=max(left - reserve, left / 2))
