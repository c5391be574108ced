"""What is asked of a solver: a model, which is large and sent once, and small requests on it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from greymilp.arrays import Floats, Indices
from greymilp.budget import Budget
from greymilp.driver.prepare import between
from greymilp.modeling.uncertainty import Uncertainty
from greymilp.options import Options
from greymilp.reductions.reduction import Task
from greymilp.results.outcomes import Outcomes
from greymilp.search.progress import Progress

Solver = Callable[[Task, Floats, Budget, Progress], Outcomes]

MOST_VALUES = 2_000_000  # scenarios times terms, in memory at once
MOST_SCENARIOS = 2000  # in one call of the solver
SHORTEST_TURN = 0.05  # seconds, at first
TURN_GROWTH = 3  # after a turn that was too short to find a plan


@dataclass(frozen=True, eq=False)
class Request:
    """Points to solve: sorted, distinct θ, or a row for each scenario."""

    points: Floats
    entry: int | None = None  # the parameter that θ moves alone, if it does not move them all
    plan: Floats | None = None  # the leader is held at it
    starts: Floats | None = None  # a plan or NaN for each point, in place of the task's start

    @property
    def is_line(self) -> bool:
        return self.points.ndim == 1

    def take(self, places: Indices | slice) -> Request:
        starts = None if self.starts is None else self.starts[places]
        return replace(self, points=self.points[places], starts=starts)


@dataclass(frozen=True, eq=False)
class Subject:
    """All that requests have in common.

    With `uncertainty`, a scenario is a row of the parameters' values, and otherwise of the terms'.
    """

    solver: Solver  # a function that pickles
    task: Task
    uncertainty: Uncertainty | None = None

    def width(self, request: Request, is_limited: bool) -> int:
        """Return how many of a request's points go into one call of the solver."""
        table = self.task.table
        if request.is_line:  # they share a tree
            return len(request.points)
        if is_limited and request.plan is None and not table.has_fixed_plan:
            return 1  # each is a search, which needs a turn of its own
        return min(MOST_VALUES // (len(table.row) + 1) + 1, MOST_SCENARIOS)

    def solve(self, request: Request, budget: Budget, watch: Progress) -> Outcomes:
        task, points, known = self.task, request.points, self.uncertainty
        if known is not None and request.entry is not None:
            task = between(task, known, *known.ends_along(request.entry))
        elif known is not None and not request.is_line:
            points = known.values(points)
        if request.plan is not None:
            options = Options("branch", ties=task.options.ties)
            task = Task(task.table.with_plan(request.plan), task.labels, options)
        if request.starts is None or np.isnan(request.starts).all():
            return self.solver(task, points, budget, watch)
        starts = request.starts[~np.isnan(request.starts).all(axis=1)]
        found = self.solver(replace(task, start=starts[len(starts) // 2]), points, budget, watch)
        found.start_refused[:] = False  # it was not the user's
        return found


@dataclass
class Turns:
    """Shares out the time: each call of the solver gets its points' share of what is left.

    Turns that are too short for a plan would leave every point with nothing, so they then grow.
    """

    shortest: float = SHORTEST_TURN

    def seconds(self, share: float, left: float) -> float:
        return math.inf if share >= 1 else max(share * left, self.shortest)

    def take(
        self, subject: Subject, request: Request, seconds: float, budget: Budget, watch: Progress
    ) -> Outcomes:
        """Solve within `seconds`."""
        turn = budget if seconds == math.inf else budget.part(at_most=seconds)
        found = subject.solve(request, turn, watch)
        if seconds < math.inf and found.is_empty and not budget.is_spent:
            self.shortest = TURN_GROWTH * seconds
        return found


def merge(outcomes: Outcomes, places: Indices, found: Outcomes) -> None:
    """Add what was found at some places to what is known there."""
    if np.isfinite([outcomes.objectives[places], outcomes.bounds[places]]).any():
        found.adopt(outcomes.take(places))
    outcomes.put(places, found)
