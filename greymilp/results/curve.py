"""The data inside a `Sweep`, and the work that it leaves until someone reads it."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from itertools import compress
from typing import Protocol

import numpy as np

from greymilp.arrays import Floats
from greymilp.budget import Budget
from greymilp.modeling.terms import Table
from greymilp.modeling.uncertainty import Uncertainty
from greymilp.results.features import extreme_point, stretches, worst_between
from greymilp.results.labels import Labels
from greymilp.results.outcomes import Outcomes
from greymilp.results.solution import GridSummary, Solution
from greymilp.results.verdict import STATUSES, Status


class OnDemand(Protocol):
    """What a result may ask of the solver later. The public call hands it over."""

    def cleaned(self, table: Table) -> Table:
        """Return a table as the solver reads it, without the residue of cancellations."""

    def explained(self, curve: Curve, solution: Solution, budget: Budget) -> Solution:
        """Attach the cause of infeasibility, within `budget`, and the check of ties."""

    def continued(self, curve: Curve, points: Floats, seconds: float, gap: float) -> Outcomes:
        """Solve the curve's model at distinct, sorted θ, or at rows of values for its terms."""


@dataclass(frozen=True, eq=False)
class Curve:
    """A model's numbers and names, with its outcome at each θ or in each scenario."""

    table: Table
    labels: Labels
    ties: str
    outcomes: Outcomes
    on_demand: OnDemand
    stairs: Uncertainty | None = None  # if θ moves whole parameters, which `table` does not round

    @property
    def sense(self) -> float:
        return self.outcomes.sense

    @property
    def bound(self) -> float:
        """No point has a better value."""
        return float(self.sense * np.max(self.sense * self.outcomes.bounds))

    @property
    def fixed_variables(self) -> frozenset[str]:
        return frozenset(compress(self.labels.variables, self.table.lower == self.table.upper))

    def extreme_point(self, side: int) -> int | None:
        """Return the leader's best point if `side` is 1, and its worst if -1."""
        return extreme_point(self.outcomes, self.sense, side)

    def best_point(self) -> int:
        """Return the first unbounded point, or else the best, or else one without a proof."""
        unbounded = self.outcomes.has(Status.UNBOUNDED)
        point = int(unbounded.argmax()) if unbounded.any() else self.extreme_point(1)
        return int(self.outcomes.unproven.argmax()) if point is None else point

    def between(self, uncertainty: Uncertainty, start: Floats, end: Floats) -> Curve:
        """Return the curve with the numbers and names of a line between two points."""
        table = self.on_demand.cleaned(uncertainty.table_between(start, end))
        labels = self.labels.between(uncertainty.names, start, end)
        return dataclasses.replace(self, table=table, labels=labels, stairs=None)

    def around(self, theta: float | None) -> Curve:
        """Return the curve with its whole parameters held where this θ puts them."""
        if self.stairs is None or theta is None:
            return self
        return self.between(self.stairs, *self.stairs.ends_around(theta))

    def bare(self, point: int) -> Solution:
        """Return a solution without its ties, or the cause if it is infeasible."""
        own = self.around(float(self.outcomes.thetas[point]))
        solution = self.outcomes.solution(point, own.labels, own.table)
        return dataclasses.replace(solution, ties=self.ties)

    def counts(self) -> tuple[tuple[Status, int], ...]:
        """Return how many points have each status that occurs."""
        counts = zip(STATUSES, np.bincount(self.outcomes.codes).tolist(), strict=False)
        return tuple(entry for entry in counts if entry[1])

    def summary(self, budget: Budget) -> GridSummary:
        """Sum up a curve along θ. `budget` is for the cause, if most θ are infeasible."""
        outcomes, thetas = self.outcomes, self.outcomes.thetas
        infeasible, theta, value, example = outcomes.has(Status.INFEASIBLE), None, None, None
        if (worst := self.extreme_point(-1)) is not None:
            theta, value = float(thetas[worst]), float(outcomes.objectives[worst])
        if infeasible.mean() > 0.5:
            # The θ furthest from the others is likely to need the largest change.
            centre = thetas.max() if infeasible.all() else thetas[~infeasible].mean()
            point = int(np.where(infeasible, np.abs(thetas - centre), -1).argmax())
            example = self.on_demand.explained(self, self.bare(point), budget)
        return GridSummary(
            self.counts(),
            theta,
            value,
            worst_between(outcomes, self.sense),
            stretches(thetas, infeasible),
            example,
        )
