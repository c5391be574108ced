"""The answers at many θ."""

from __future__ import annotations

import copy
import dataclasses
import operator
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from greymilp.arrays import Floats, Indices
from greymilp.budget import Budget
from greymilp.modeling.axes import MissingKeyError, is_many
from greymilp.modeling.checks import unit_share
from greymilp.modeling.grey import whitened
from greymilp.modeling.labelled import filled_by_point
from greymilp.modeling.text.terms import describe_stretches
from greymilp.modeling.text.views import Section
from greymilp.modeling.values import ByName, NoDuals, WithParameters, for_each, value_of
from greymilp.results.curve import Curve
from greymilp.results.features import stretches
from greymilp.results.outcomes import Outcomes
from greymilp.results.plots.series import chosen_panels, default_panels
from greymilp.results.plots.sweep import Axis, plot_sweep
from greymilp.results.result import TabularResult
from greymilp.results.solution import (
    GridSummary,
    Solution,
    bound_lines,
    counts_line,
    coverage_lines,
    infeasible_lines,
    tie_lines,
    worst_lines,
)
from greymilp.results.verdict import STATUSES, Status

if TYPE_CHECKING:
    from matplotlib.figure import Figure

VALUE_AT = "{value:.10g} at theta = {theta:.10g}"
MOST_INPUTS = 2_000_000  # scenarios times terms, in memory at once
SAME_THETA = 1e-12  # wide enough for 0.1 + 0.2, and far below the spacing of any refined grid


class Sweep(TabularResult, Sequence[Solution]):
    """A `Solution` for each point. Infeasible and unbounded ones are results like any other.

    `sweep[i]` is the solution at `labels[i]`, and `sweep[expression]` has a value for each point.
    Its one table is the "curve", with a row for each.
    """

    _KINDS = ("curve",)

    def __init__(self, curve: Curve) -> None:
        self._curve = curve

    @property
    def thetas(self) -> Floats:
        """Each point's θ. Scenarios have none."""
        return _read_only(self._outcomes.thetas)

    @property
    def labels(self) -> Sequence[Any] | Floats:
        """What names each point: its θ, the value of what the sweep runs along, or its scenario."""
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
        labels, values = self._curve.labels, _read_only(self._outcomes.values)
        return ByName((labels.variables[column], values[:, column]) for column in labels.shown)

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

    @property
    def reason(self) -> str:
        """Why some points have no proof, and what to try if some have no plan. Or else empty."""
        curve, outcomes = self._curve, self._outcomes
        if self.proven:
            return ""
        return outcomes.reason_with_advice(outcomes.least_settled(), curve.labels, curve.table)

    @cached_property
    def best(self) -> Solution:
        """The first unbounded θ, or else the leader's best point, or else a θ without a point."""
        return self[self._curve.best_point()]

    @cached_property
    def worst(self) -> Solution:
        """The leader's worst optimum, or else its worst point, or else `best`."""
        point = self._curve.extreme_point(-1)
        return self.best if point is None else self[point]

    def at(self, theta: float) -> Solution:
        """Return the solution at one of `labels`: a θ, a value of `along` or a scenario."""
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

        A small model is drawn whole. Of a large one you get the leader's decisions that vary, and
        a note on the rest. `variables` picks others: names, variables, expressions or collections,
        where "x" stands for every `x[...]`, and a dict's keys are labels. They get up to four
        panels by level, family and size, and more than eight in a panel make a heat map. `ax` is a
        pair of Matplotlib axes for the value and the decisions, or one, which gets `variables` or
        else the value.
        """
        outcomes, labels, axis = self._outcomes, self._curve.labels, self._axis
        if is_chosen := variables is not None:
            below = chosen_panels(variables, outcomes.values, labels, self._reader())
        else:
            below = default_panels(outcomes.values, labels, axis.column)
        return plot_sweep(outcomes, axis, labels.model, path, below, is_chosen, ax)

    def _table(self, kind: str) -> dict[str, Any]:
        outcomes, labels = self._outcomes, self._curve.labels
        followers = {f"follower_objective:{name}": own for name, own in self._by_player().items()}
        followers = followers or {"follower_objective": outcomes.follower_objectives}
        fixed, first = ["status", "objective", *followers, "bound"], self._axis.name
        held = self._axis.column  # which is the first column already
        prefix = "parameter" if held is None else "value"
        fixed.insert(0, f"{prefix}:{first}" if first in fixed else first or "theta")
        duals = [f"dual:{name}" for name in labels.duals]
        shown = [column for column in labels.shown if column != held]
        reserved, names = {*fixed, *duals}, [labels.variables[column] for column in shown]
        taken = {*reserved, *names}
        for place, name in enumerate(names):
            while name in reserved and names[place] in taken:
                names[place] = f"value:{names[place]}"
        bounds = np.where(np.isfinite(outcomes.bounds), outcomes.bounds, np.nan)
        columns: list[Any] = [
            self.labels,
            [status.value for status in self.statuses],
            self.objectives,
        ]
        columns += [*followers.values(), bounds, *outcomes.values.T[shown]]
        columns += [*outcomes.duals.T[: len(duals)]]
        return dict(zip(fixed + names + duals, columns, strict=True))

    def _data(self) -> dict[str, Any]:
        outcomes = self._outcomes
        duals = np.where(np.isnan(self.objectives), np.nan, outcomes.duals.T)
        by_player = {name: own.tolist() for name, own in self._by_player().items()}
        return {
            "thetas": outcomes.thetas.tolist(),
            "statuses": self.statuses,
            "objectives": self.objectives.tolist(),
            "follower_objectives": by_player or outcomes.follower_objectives.tolist(),
            "bounds": outcomes.bounds.tolist(),
            "values": {name: column.tolist() for name, column in self.values.items()},
            "duals": dict(zip(self._curve.labels.duals, duals.tolist(), strict=False)),
            **{name: getattr(self, name) for name in ("best", "worst", "proven", "stopped")},
        }

    def _by_player(self) -> dict[str, Floats]:
        """Return each follower's value at every point, if the followers have names."""
        return {each.name: self[each.objective] for each in self._curve.labels.players}

    def __len__(self) -> int:
        return len(self._outcomes.thetas)

    @overload
    def __getitem__(self, index: int) -> Solution: ...

    @overload
    def __getitem__(self, index: slice) -> list[Solution]: ...

    @overload
    def __getitem__(self, index: Any) -> Any: ...

    def __getitem__(self, index: Any) -> Any:
        """Return the `Solution` at a position, or the values of anything that a solution takes.

        A name, a variable or an expression gives an array, with NaN where there is no point. A
        collection gives an array, a dict of arrays or a DataFrame, with a row for each point.
        """
        if isinstance(index, slice):
            return [self[point] for point in range(len(self))[index]]
        if isinstance(index, float):
            raise TypeError(f"A sweep is indexed by position. For a theta, call .at({index}).")
        if is_many(index) and getattr(index, "dtype", np.dtype(object)).kind in "biuf":
            raise TypeError("A sweep takes one position or a slice. For several, use a loop.")
        if is_many(index) or not hasattr(index, "__index__"):
            return for_each(index, self._reader(), partial(filled_by_point, points=self.labels))
        return self._solution(range(len(self))[operator.index(index)])

    def __iter__(self) -> Iterator[Solution]:
        return (self[point] for point in range(len(self)))

    def _sections(self) -> list[Section]:
        grid, outcomes = self._grid, self._outcomes
        lines = [*infeasible_lines(grid), ("points", counts_line(grid.counts))]
        if (point := self._curve.extreme_point(1)) is not None:
            text = VALUE_AT.format(value=self.objectives[point], theta=self.thetas[point])
            lines.append(("best" if self.proven else "best found", text))
        if not self.proven:
            lines += bound_lines(self._curve.bound)
        lines += [*worst_lines(grid, "worst", VALUE_AT), *coverage_lines(grid)]
        if ranges := stretches(self.thetas, outcomes.has(Status.UNBOUNDED)):
            lines.append(("unbounded", f"theta {describe_stretches(ranges)}"))
        if not self.proven:
            count = f"At {outcomes.unproven.sum()} of {len(self)} theta."
            lines.append(("no proof", f"{count} {self.reason}"))
        return [Section("", [*lines, *tie_lines(self._curve.ties)])]

    @property
    def _outcomes(self) -> Outcomes:
        return self._curve.outcomes

    def _solution(self, point: int) -> Solution:
        return self._curve.on_demand.explained(self._curve, self._curve.bare(point), Budget())

    def _reader(self) -> Callable[[Any], Floats]:
        """Return the function that gives one name's or expression's value at every point."""
        curve, outcomes, labels = self._curve, self._outcomes, self._curve.labels
        values = WithParameters(self.values, self._parameter_values())
        duals: Mapping[str, Any] = dict(zip(labels.duals, outcomes.duals.T, strict=False))
        if curve.table.has_integer_follower:
            duals = NoDuals(len(labels.duals))
        theta, has_none = self._theta_of_greys, np.isnan(self.objectives)
        return lambda key: np.where(has_none, np.nan, value_of(key, values, duals, theta))

    @property
    def _theta_of_greys(self) -> float | Floats:
        """Where a bare `Grey` in an expression is read."""
        return self.thetas

    def _parameter_values(self) -> dict[str, Any]:
        """Return each parameter's value at every point."""
        thetas, stairs = self._outcomes.thetas, self._curve.stairs
        values = {
            name: whitened(np.array(start), np.array(end), thetas)
            for name, start, end in self._curve.labels.parameters
        }
        if stairs is not None:
            values.update(zip(stairs.names, stairs.at_theta(thetas[:, None]).T, strict=False))
        return values

    def _inputs(self, points: Indices) -> Floats:
        """Return what the solver takes for these points: a θ for each, or its terms' values."""
        thetas, stairs = self._outcomes.thetas[points], self._curve.stairs
        return thetas if stairs is None else stairs.values(stairs.at_theta(thetas[:, None]))

    @cached_property
    def _grid(self) -> GridSummary:
        return self._curve.summary(Budget())


def curve_of(sweep: Sweep) -> Curve:
    return sweep._curve


def finished(sweep: Sweep, seconds: float, gap: float) -> Sweep:
    """Return a sweep in which the points where no search has ended get this much more time."""
    curve, places = sweep._curve, np.flatnonzero(~sweep._outcomes.finished)
    if not len(places) or seconds <= 0:
        return sweep
    outcomes, budget = curve.outcomes.take(np.arange(len(sweep))), Budget(seconds)
    # All θ share one search. A scenario is a row of every term's value, so few fit in memory.
    width = sweep._inputs(places[:1]).size
    for some in np.array_split(places, min(len(places) * width // MOST_INPUTS + 1, len(places))):
        distinct, place_of = np.unique(sweep._inputs(some), axis=0, return_inverse=True)
        found = curve.on_demand.continued(curve, distinct, budget.remaining(), gap)
        found = found.take(place_of.ravel())
        found.adopt(curve.outcomes.take(some))
        outcomes.put(some, found)
        if budget.is_spent or found.interrupted:
            break
    later = copy.copy(sweep)
    later._curve = dataclasses.replace(curve, outcomes=outcomes)
    for name in ("statuses", "best", "worst", "_grid"):  # what was cached
        vars(later).pop(name, None)
    return later


def _read_only(array: Floats) -> Floats:
    view = array.view()
    view.flags.writeable = False
    return view
