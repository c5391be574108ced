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

from greymilp.arrays import Flags, Floats, Indices
from greymilp.budget import Budget, BudgetSpentError
from greymilp.driver.requests import MOST_VALUES, Request, Subject, Turns, merge
from greymilp.driver.tables import payoff_constant
from greymilp.driver.workers import Job, Workers
from greymilp.modeling.grey import whitened
from greymilp.modeling.terms import LEADER_OBJECTIVE, Table
from greymilp.modeling.text.terms import without_noise
from greymilp.modeling.uncertainty import Uncertainty
from greymilp.options import Options
from greymilp.reductions.problem import Problem
from greymilp.reductions.reduction import Task
from greymilp.reductions.residue import LARGEST, without_residue
from greymilp.reductions.scaling import Scale
from greymilp.results.labels import Labels
from greymilp.results.outcomes import Outcomes
from greymilp.robust.pessimistic.solve import solve_with_ties
from greymilp.search.progress import Progress
from greymilp.tolerances import CANCELLATION, FEASIBILITY, ROUNDING, cancels, payoff_gap

DIGITS = 14, 16, 12, 10  # to try, since a rounding may tip a plan over a tie or an edge
ZERO = 1e-10  # in scaled units
SHORTENING = 1e-6  # of a plan's value: the noise that a large penalty beside cents may leave


@dataclass(frozen=True, eq=False)
class Evaluation:
    """One plan, fixed and solved in every scenario."""

    plan: Floats  # NaN for recourse
    curve: Outcomes
    payoffs: Floats
    noise: Floats  # the rounding error that each payoff may have
    tolerances: Floats  # with the relative gap of a proof

    @property
    def is_feasible(self) -> bool:
        return bool((self.payoffs > -math.inf).all())


class Scenarios:
    """`points` are sorted, distinct θ, or else a row for each scenario.

    That row holds the terms' values. With `uncertainty` it holds the parameters', which is far
    less, and the terms' are worked out for a few scenarios at a time.
    """

    def __init__(
        self,
        task: Task,
        points: Floats,
        ties: str = "best",
        pool: Workers | None = None,
        uncertainty: Uncertainty | None = None,
    ) -> None:
        self.is_line, table = points.ndim == 1, task.table
        if uncertainty is not None:
            table = without_residue(_spanning(table, uncertainty, points))[0]
        elif not self.is_line:
            points = _without_residue(table, points)
            table = replace(table, start=points.min(0), end=points.max(0))
        self.task = replace(task, table=table, options=replace(task.options, ties=ties))
        self.table, self.points, self.ties, self.pool = table, points, ties, pool
        self._uncertainty = uncertainty
        self.sense = float(self.table.direction[LEADER_OBJECTIVE])
        self.evaluation_seconds = 0.0  # of the slowest

    def __len__(self) -> int:
        return len(self.points)

    def values(self, places: list[int]) -> Floats:
        """Return a row of the terms' values for each of these scenarios."""
        return self.values_at(self.points[places])

    def values_at(self, points: Floats) -> Floats:
        if self._uncertainty is None:
            return self.table.values_at(points)
        return _without_residue(self.table, self._uncertainty.values(points))

    def batches(self) -> Iterator[tuple[Indices, Floats]]:
        """Yield a few places at a time, with their θ or their terms' values."""
        for places in batches_of(len(self), 0 if self.is_line else len(self.table.row)):
            yield places, self.points[places] if self.is_line else self.values(places.tolist())

    def solve(
        self,
        budget: Budget,
        plan: Floats | None = None,
        places: Indices | slice = slice(None),
        gap: float = 0.0,
        on_workers: bool = False,
    ) -> Outcomes:
        """Solve each scenario alone, in order."""
        pool, points = self._pool(on_workers), self.points[places]
        return pool.solve(self._task(gap), points, budget, plan, self._uncertainty)

    def solve_in_turns(
        self, budget: Budget, places: Indices, gap: float, starts: Floats | None
    ) -> Outcomes:
        """Solve each scenario alone, from its row of `starts`, and in its share of the time."""
        pool, request = self._pool(True), Request(self.points[places], starts=starts)
        outcomes = Outcomes.blank(self.table, request.points, "branch")
        subject = Subject(pool.solver, self._task(gap), self._uncertainty)

        def receive(number: int, among: Indices, found: Outcomes) -> None:
            merge(outcomes, among, found)

        Job(pool, subject, [request], budget, receive, Progress(), Turns()).run()
        outcomes.interrupted = budget.ended_by_ctrl_c
        return outcomes

    def _pool(self, on_workers: bool) -> Workers:
        """A budget of work units holds only in this process."""
        if self.pool and on_workers:
            return self.pool
        return Workers(solve_with_ties, None, None, False)

    def _task(self, gap: float) -> Task:
        options = Options("branch", gap=gap, ties=self.ties)
        return replace(self.task, options=options, start=None)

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
        if (known := self._uncertainty) is None:
            return np.asarray(self.sense * self.points[:, own].sum(axis=1))
        slopes = known.matrix[np.flatnonzero(own)].sum(axis=0)
        return np.asarray(self.sense * (known.base[own].sum() + self.points @ slopes))

    def roundings(self, values: Floats) -> Iterator[Floats]:
        """Yield other plans to try for a master's values, if the plainest falls short."""
        for digits in DIGITS:
            yield self.plan_in(values, digits)

    def shortened(self, plan: Floats) -> Floats:
        short = [float(without_noise(x, 17, SHORTENING)) for x in np.nan_to_num(plan)]
        return self.plan_in(np.array(short), 17)

    def plan_of(self, solved: Outcomes) -> Floats | None:
        """Return the plan of a solve at one point, if it has one."""
        return None if np.isnan(solved.objectives[0]) else self.plan_in(solved.values[0])

    def plan_in(self, values: Floats, digits: int | None = None) -> Floats:
        """Return the plan among a master's values, in a form that `Model.fix` takes."""
        table, own = self.table, slice(self.table.leader_columns)
        values = np.nan_to_num(values[own])
        texts = (f"{x:.{digits}g}" if digits else without_noise(x, DIGITS[0]) for x in values)
        plan = np.array([float(text) for text in texts])
        plan[np.abs(plan) < ZERO * self.scale.column[own]] = 0.0
        plan = plan.clip(table.lower[own], table.upper[own])
        return table.plan_in(np.where(table.integer[own], np.round(values), plan) + 0.0)

    def evaluate(self, plan: Floats, budget: Budget) -> Evaluation:
        began, plan = time.monotonic(), self.task.labels.exact_plan(self.table, plan)
        curve = self.solve(budget, plan, on_workers=True)
        self.evaluation_seconds = max(self.evaluation_seconds, time.monotonic() - began)
        payoffs = curve.payoffs(self.sense)
        if np.isnan(payoffs).any() and curve.stopped:
            raise BudgetSpentError
        # Large terms that cancel leave their rounding error in a small payoff.
        table, own = self.table, self.table.row == LEADER_OBJECTIVE
        costs = np.bincount(table.column[own], table.sizes[own], table.constant_column)
        costs, noise = costs[: table.variable_columns], np.full(len(self), FEASIBILITY * self.unit)
        for places in batches_of(len(self), len(costs)):
            noise[places] += ROUNDING * np.abs(np.nan_to_num(curve.values[places])) @ costs
        noise += CANCELLATION * np.abs(constants := self.constants)
        return Evaluation(plan, curve, payoffs, noise, noise + payoff_gap(payoffs, constants))

    def mended(
        self, found: Evaluation, is_free: Flags, budget: Budget
    ) -> tuple[Floats | None, Indices]:
        """Return a plan to try in place of one that fails, and the scenarios that shaped it.

        Each scenario where it fails chooses the free variables anew. Each variable then takes the
        value that is farthest from the plan's, as a capacity must to cover every peak.
        """
        failed = np.flatnonzero(found.payoffs == -math.inf)
        is_free = is_free & ~np.isnan(found.plan)
        if not (len(failed) and is_free.any()):
            return None, failed[:0]
        solved = self.solve(budget, np.where(is_free, np.nan, found.plan), failed, on_workers=True)
        if np.isnan(solved.objectives).any():
            return None, failed[:0]
        plans = solved.values[:, : len(is_free)]
        farthest = np.abs(plans - found.plan).argmax(axis=0)
        plan = np.where(is_free, plans[farthest, np.arange(len(is_free))], found.plan)
        return self.plan_in(plan, 17), np.unique(failed[farthest[is_free]])

    def before_evaluation(self, budget: Budget) -> Budget:
        """Return an earlier budget, so that the plan of a stopped master can still be tried."""
        if (left := budget.remaining()) == math.inf:
            return budget
        reserve = max(2 * self.evaluation_seconds, 0.05 * left)
        return budget.part(at_most=max(left - reserve, left / 2))


def batches_of(count: int, width: int) -> list[Indices]:
    """Split the places of `count` rows of `width` numbers into parts that are small in memory."""
    size = max(MOST_VALUES // max(width, 1), 1)
    return [np.arange(first, min(first + size, count)) for first in range(0, count, size)]


def _spanning(table: Table, known: Uncertainty, points: Floats) -> Table:
    """Return the table with each term's range over the smallest box around the scenarios."""
    low, high = points.min(axis=0), points.max(axis=0)
    rising, falling = known.matrix.maximum(0), known.matrix.minimum(0)
    ends = []
    for up, down in ((low, high), (high, low)):
        values = known.base + rising @ up + falling @ down
        sizes = np.abs(known.base) + rising @ np.abs(up) - falling @ np.abs(down)
        ends.append(np.where(cancels(values, sizes), 0.0, values))
    return replace(table, start=ends[0], end=ends[1])


def _without_residue(table: Table, values: Floats) -> Floats:
    """Clean rows of the terms' values in place."""
    for k in np.flatnonzero(((values != 0) & (np.abs(values) < LARGEST)).any(axis=1)):
        values[k] = without_residue(table.with_values(values[k]))[0].start
    return values
