"""The answers at many θ."""

from __future__ import annotations

import dataclasses
import operator
import os
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from greymilp.curves.features import describe_stretches, extreme_point, stretches
from greymilp.curves.plots import plot_sweep
from greymilp.deadline import Deadline
from greymilp.formats.spreadsheet import write_csv
from greymilp.modeling.checks import Floats
from greymilp.modeling.terms import LEADER_OBJECTIVE
from greymilp.runs.options import Options
from greymilp.runs.outcomes import STATUSES, Outcomes
from greymilp.runs.points import Job, solution_at
from greymilp.solution import Solution, Status, aligned, describe_counts, json_number

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Sweep(Sequence[Solution]):
    """A `Solution` for each θ. Infeasible and unbounded stretches are results like any other."""

    def __init__(self, job: Job, outcomes: Outcomes) -> None:
        # The user's solver may not pickle, and the results no longer need it.
        self._job, self._outcomes = dataclasses.replace(job, options=Options()), outcomes

    @property
    def thetas(self) -> Floats:
        return _read_only(self._outcomes.thetas)

    @property
    def objectives(self) -> Floats:
        """The leader's value at each θ, NaN where there is no point."""
        return _read_only(self._outcomes.objectives)

    @property
    def values(self) -> dict[str, Floats]:
        """Each variable's value at each θ, NaN where there is no point."""
        return dict(
            zip(self._job.labels.variables, _read_only(self._outcomes.values).T, strict=True)
        )

    @cached_property
    def statuses(self) -> tuple[Status, ...]:
        return tuple(STATUSES[code] for code in self._outcomes.codes.tolist())

    @property
    def proven(self) -> bool:
        """Whether every point has a proven status."""
        return not self._outcomes.unproven.any()

    @property
    def stopped(self) -> bool:
        """Whether the time limit or Ctrl-C cut the run short."""
        return self._outcomes.stopped

    @cached_property
    def best(self) -> Solution:
        """The first unbounded θ, or else the leader's best point, or else a θ without a point."""
        return self[self._best_point()]

    @cached_property
    def worst(self) -> Solution:
        """The leader's worst optimum, or else its worst point, or else `best`."""
        point = self._extreme_point(-1)
        return self.best if point is None else self[point]

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """Draw the leader's value and the decisions against θ, and save to `path` if given."""
        return plot_sweep(self._outcomes, self._job.labels, self._sense, path)

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str:
        """Return one CSV row per θ, and save it to `path` if given."""
        outcomes, labels = self._outcomes, self._job.labels
        fixed = ["theta", "status", "objective", "follower_objective", "bound"]
        duals = [f"dual:{name}" for name in labels.rows[: labels.follower_rows]]
        taken = {*fixed, *duals}
        names = [f"value:{name}" if name in taken else name for name in labels.variables]
        bounds = np.where(np.isfinite(outcomes.bounds), outcomes.bounds, np.nan)
        numbers = np.column_stack(
            [self.objectives, outcomes.follower_objectives, bounds, outcomes.values, outcomes.duals]
        )
        rows = (
            [theta, status.value, *row.tolist()]
            for theta, status, row in zip(self.thetas.tolist(), self.statuses, numbers, strict=True)
        )
        return write_csv(fixed + names + duals, rows, path)

    def to_dict(self) -> dict[str, Any]:
        """Return the curve as strict JSON data: lists by θ, with None for a missing number."""
        outcomes, labels = self._outcomes, self._job.labels

        def listed(numbers: Floats) -> list[float | None]:
            return [json_number(number) for number in numbers.tolist()]

        duals = np.where(np.isnan(self.objectives), np.nan, outcomes.duals.T)
        return {
            "thetas": self.thetas.tolist(),
            "statuses": [status.value for status in self.statuses],
            "objectives": listed(self.objectives),
            "follower_objectives": listed(outcomes.follower_objectives),
            "bounds": listed(outcomes.bounds),
            "values": {name: listed(column) for name, column in self.values.items()},
            "duals": dict(zip(labels.rows, map(listed, duals), strict=False)),
            "best": self.best.to_dict(),
            "worst": self.worst.to_dict(),
            "proven": self.proven,
            "stopped": self.stopped,
        }

    def __len__(self) -> int:
        return len(self._outcomes.thetas)

    @overload
    def __getitem__(self, index: int) -> Solution: ...

    @overload
    def __getitem__(self, index: slice) -> list[Solution]: ...

    def __getitem__(self, index: int | slice) -> Solution | list[Solution]:
        if isinstance(index, slice):
            return [self[point] for point in range(len(self))[index]]
        point = range(len(self))[operator.index(index)]
        return solution_at(self._job, self._outcomes, point, Deadline())

    def __iter__(self) -> Iterator[Solution]:
        return (self[point] for point in range(len(self)))

    def __str__(self) -> str:
        lines = [("points", describe_counts(self._counts()))]
        for label, side in (("best", 1), ("worst", -1)):
            if (point := self._extreme_point(side)) is not None:
                value, theta = self.objectives[point], self.thetas[point]
                lines.append((label, f"{value:.10g} at theta = {theta:.10g}"))
        for status in (Status.INFEASIBLE, Status.UNBOUNDED):
            if ranges := stretches(self.thetas, self._outcomes.has(status)):
                lines.append((status.value, f"theta {describe_stretches(ranges)}"))
        if not self.proven:
            lines.append(("no proof", self._outcomes.reason(int(self._outcomes.unproven.argmax()))))
        elif self.best.status is Status.INFEASIBLE:
            lines.append((f"at theta = {self.best.theta:g}", self.best.reason))
        return aligned(lines)

    __repr__ = __str__

    @property
    def _sense(self) -> float:
        return float(self._job.table.direction[LEADER_OBJECTIVE])

    def _best_point(self) -> int:
        unbounded = self._outcomes.has(Status.UNBOUNDED)
        point = int(unbounded.argmax()) if unbounded.any() else self._extreme_point(1)
        return int(self._outcomes.unproven.argmax()) if point is None else point

    def _extreme_point(self, side: int) -> int | None:
        return extreme_point(self._outcomes, self._sense, side)

    def _counts(self) -> tuple[tuple[Status, int], ...]:
        counts = np.bincount(self._outcomes.codes, minlength=len(STATUSES)).tolist()
        return tuple(entry for entry in zip(STATUSES, counts, strict=True) if entry[1])


def _read_only(array: Floats) -> Floats:
    view = array.view()
    view.flags.writeable = False
    return view
