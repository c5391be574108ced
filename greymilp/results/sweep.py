"""The answers at many θ."""

from __future__ import annotations

import dataclasses
import operator
import os
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from greymilp.analysis.diagnosis import with_cause
from greymilp.arrays import Floats
from greymilp.budget import Budget
from greymilp.modeling.axes import MissingKeyError
from greymilp.modeling.checks import unit_share
from greymilp.modeling.terms import LEADER_OBJECTIVE
from greymilp.modeling.text.terms import describe_stretches
from greymilp.modeling.text.views import Section
from greymilp.modeling.values import ByName
from greymilp.options import Options
from greymilp.reductions.reduction import Task
from greymilp.results.features import extreme_point, stretches, worst_between
from greymilp.results.outcomes import Outcomes
from greymilp.results.plots.sweep import Axis, plot_sweep
from greymilp.results.result import TabularResult
from greymilp.results.solution import GridSummary, Solution, bound_lines, tie_lines
from greymilp.results.verdict import STATUSES, Status
from greymilp.robust.ties import with_ties

if TYPE_CHECKING:
    from matplotlib.figure import Figure

VALUE_AT = "{value:.10g} at theta = {theta:.10g}"
SAME_THETA = 1e-12  # wide enough for 0.1 + 0.2, and far below the spacing of any refined grid


class Sweep(TabularResult, Sequence[Solution]):
    """A `Solution` for each point. Infeasible and unbounded ones are results like any other.

    `sweep[i]` is the solution at `labels[i]`. Its one table is the "curve", with a row for each.
    """

    _KINDS = ("curve",)

    def __init__(self, task: Task, outcomes: Outcomes) -> None:
        # The user's solver may not pickle, and the results no longer need it.
        self._job, self._outcomes = (
            dataclasses.replace(task, options=Options(ties=task.options.ties)),
            outcomes,
        )

    @property
    def thetas(self) -> Floats:
        """Each point's θ. Scenarios have none."""
        return _read_only(self._outcomes.thetas)

    @property
    def labels(self) -> Sequence[Any] | Floats:
        """What names each point: its θ, the value of the parameter along it, or its scenario."""
        return self.thetas

    @property
    def _axis(self) -> Axis:
        return Axis(None, self.thetas)

    @property
    def objectives(self) -> Floats:
        """The leader's value at each θ, NaN where there is no point."""
        return _read_only(self._outcomes.objectives)

    @property
    def values(self) -> dict[str, Floats]:
        """Each variable's value at each θ, NaN where there is no point."""
        return ByName(
            zip(self._job.labels.variables, _read_only(self._outcomes.values).T, strict=True)
        )

    @cached_property
    def statuses(self) -> tuple[Status, ...]:
        """Each point's `Status`."""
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

    def at(self, theta: float) -> Solution:
        """Return the solution at one of `labels`: a θ, a parameter's value or a scenario."""
        distances = np.abs(self.thetas - unit_share(theta))
        point = int(distances.argmin())
        if distances[point] > SAME_THETA:
            raise MissingKeyError(
                f"The sweep has no point at theta = {theta}. The nearest is {self.thetas[point]}. "
                f"Take that, or call solve(model, theta={theta})."
            )
        return self[point]

    def plot(
        self, path: str | os.PathLike[str] | None = None, *, variables: Any = None, ax: Any = None
    ) -> Figure:
        """Draw the leader's value and the decisions at each point, and save to `path` if given.

        The value is a line where it is proven, and elsewhere a band up to the bound. Past 40
        scenarios are sorted from the worst. Chinese names need a font such as Noto Sans CJK.

        `variables` picks the decisions: names, variables or indexed collections, where "x" stands
        for every `x[...]`. They get up to four panels by level, family and size, and more than
        eight in a panel make a heat map. `ax` is a pair of Matplotlib axes for the value and the
        decisions, or one, which gets `variables` or else the value.
        """
        return plot_sweep(
            self._outcomes, self._axis, self._job.labels, self._sense, path, variables, ax
        )

    def _table(self, kind: str) -> dict[str, Any]:
        outcomes, labels = self._outcomes, self._job.labels
        fixed, first = ["status", "objective", "follower_objective", "bound"], self._axis.name
        fixed.insert(0, f"parameter:{first}" if first in fixed else first or "theta")
        duals = [f"dual:{name}" for name in labels.duals]
        reserved, names = {*fixed, *duals}, list(labels.variables)
        taken = {*reserved, *names}
        for column, name in enumerate(labels.variables):
            while name in reserved and names[column] in taken:
                names[column] = f"value:{names[column]}"
        bounds = np.where(np.isfinite(outcomes.bounds), outcomes.bounds, np.nan)
        columns: list[Any] = [
            self.labels,
            [status.value for status in self.statuses],
            self.objectives,
        ]
        columns += [outcomes.follower_objectives, bounds, *outcomes.values.T]
        columns += [*outcomes.duals.T[: len(duals)]]
        return dict(zip(fixed + names + duals, columns, strict=True))

    def _data(self) -> dict[str, Any]:
        outcomes = self._outcomes
        duals = np.where(np.isnan(self.objectives), np.nan, outcomes.duals.T)
        return {
            "thetas": outcomes.thetas.tolist(),
            "statuses": self.statuses,
            "objectives": self.objectives.tolist(),
            "follower_objectives": outcomes.follower_objectives.tolist(),
            "bounds": outcomes.bounds.tolist(),
            "values": {name: column.tolist() for name, column in self.values.items()},
            "duals": dict(zip(self._job.labels.duals, duals.tolist(), strict=False)),
            **{name: getattr(self, name) for name in ("best", "worst", "proven", "stopped")},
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
        if isinstance(index, float):
            raise TypeError(f"A sweep is indexed by position. For a theta, call .at({index}).")
        point = range(len(self))[operator.index(index)]
        task = self._task_at(point)
        return with_ties(task, with_cause(task, self._bare(point), Budget()))

    def __iter__(self) -> Iterator[Solution]:
        return (self[point] for point in range(len(self)))

    def _sections(self) -> list[Section]:
        grid, outcomes = self._grid, self._outcomes
        lines = [*grid._infeasible_lines(), ("points", grid._counts_line())]
        if (point := self._extreme_point(1)) is not None:
            text = VALUE_AT.format(value=self.objectives[point], theta=self.thetas[point])
            lines.append(("best" if self.proven else "best found", text))
        if not self.proven:
            lines += bound_lines(self._bound)
        lines += [*grid._worst_lines("worst", VALUE_AT), *grid._coverage_lines()]
        if ranges := stretches(self.thetas, outcomes.has(Status.UNBOUNDED)):
            lines.append(("unbounded", f"theta {describe_stretches(ranges)}"))
        if not self.proven:
            count = f"At {outcomes.unproven.sum()} of {len(self)} theta."
            lines.append(("no proof", f"{count} {outcomes.reason(outcomes.least_settled())}"))
        return [Section("", [*lines, *tie_lines(self._job.options.ties)])]

    def _task_at(self, point: int) -> Task:
        return self._job

    def _counts(self) -> GridSummary:
        counts = ((status, int(self._outcomes.has(status).sum())) for status in STATUSES)
        return GridSummary(tuple(entry for entry in counts if entry[1]), None, None)

    def _bare(self, point: int) -> Solution:
        """Return a solution without its ties, or the cause if it is infeasible."""
        solution = self._outcomes.solution(point, self._job.labels, self._job.table)
        return dataclasses.replace(solution, ties=self._job.options.ties)

    @cached_property
    def _grid(self) -> GridSummary:
        return self._summarise(Budget())

    def _summarise(self, budget: Budget) -> GridSummary:
        outcomes, infeasible = self._outcomes, self._outcomes.has(Status.INFEASIBLE)
        theta = value = example = None
        if (worst := self._extreme_point(-1)) is not None:
            theta, value = float(self.thetas[worst]), float(self.objectives[worst])
        if infeasible.mean() > 0.5:
            # The θ furthest from the others is likely to need the largest change.
            centre = self.thetas.max() if infeasible.all() else self.thetas[~infeasible].mean()
            point = int(np.where(infeasible, np.abs(self.thetas - centre), -1).argmax())
            example = with_cause(self._job, self._bare(point), budget)
        return GridSummary(
            self._counts().counts,
            theta,
            value,
            worst_between(outcomes, self._sense),
            stretches(self.thetas, infeasible),
            example,
        )

    @property
    def _bound(self) -> float:
        """No θ has a better value."""
        return float(self._sense * np.max(self._sense * self._outcomes.bounds))

    @property
    def _sense(self) -> float:
        return float(self._job.table.direction[LEADER_OBJECTIVE])

    def _best_point(self) -> int:
        unbounded = self._outcomes.has(Status.UNBOUNDED)
        point = int(unbounded.argmax()) if unbounded.any() else self._extreme_point(1)
        return int(self._outcomes.unproven.argmax()) if point is None else point

    def _extreme_point(self, side: int) -> int | None:
        return extreme_point(self._outcomes, self._sense, side)


def _read_only(array: Floats) -> Floats:
    view = array.view()
    view.flags.writeable = False
    return view
