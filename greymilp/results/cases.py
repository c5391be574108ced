"""The answers along one parameter or variable, or for scenarios. None has a θ to show."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Hashable, Sequence
from typing import Any, ClassVar

import numpy as np

from greymilp.arrays import Flags, Floats, Indices
from greymilp.budget import Budget
from greymilp.errors import OptionError, suggestion
from greymilp.modeling.axes import MissingKeyError
from greymilp.modeling.checks import finite
from greymilp.modeling.grey import whitened
from greymilp.modeling.text.terms import describe_stretches, number_text
from greymilp.modeling.text.views import Lines, Section
from greymilp.modeling.uncertainty import Uncertainty
from greymilp.notices import printable
from greymilp.results.curve import Curve
from greymilp.results.features import stretches
from greymilp.results.labels import listing
from greymilp.results.plots.sweep import Axis
from greymilp.results.solution import Solution, counts_line, tie_lines
from greymilp.results.sweep import SAME_THETA, Sweep
from greymilp.results.verdict import Status


class _Cases(Sweep):
    def _curve_at(self, point: int) -> Curve:
        """Return the curve with the crisp numbers of one point."""
        raise NotImplementedError

    def _case(self, point: int) -> str:
        raise NotImplementedError

    def _where(self, marked: Flags) -> str:
        raise NotImplementedError

    def _solution(self, point: int) -> Solution:
        curve = self._curve_at(point)
        solution = dataclasses.replace(curve.bare(point), theta=None, case=self._case(point))
        return curve.on_demand.explained(curve, solution, Budget())

    @property
    def _theta_of_greys(self) -> float:
        return 0.5

    def _data(self) -> dict[str, Any]:
        data = super()._data()
        del data["thetas"]
        labels = [own if isinstance(own, str | int | float) else str(own) for own in self.labels]
        return {"along": self._axis.name, "labels": labels} | data

    def _sections(self) -> list[Section]:
        outcomes, labels, lines = self._outcomes, self._curve.labels, []
        if (infeasible := outcomes.has(Status.INFEASIBLE)).any():
            lines.append(("infeasible", self._where(infeasible)))
            if infeasible.mean() > 0.5:
                first = int(infeasible.argmax())
                lines.append(("why", f"At {self._case(first)}: {self[first].reason}"))
        lines.append(("points", counts_line(self._curve.counts())))
        for label, side in (("best", 1), ("worst", -1)):
            if (point := self._curve.extreme_point(side)) is not None:
                text = f"{self.objectives[point]:.10g} at {self._case(point)}"
                lines.append((label if self.proven else f"{label} found", text))
        lines += self._more_lines()
        if 0 < (count := int(np.isfinite(self.objectives).sum())) < len(self):
            lines.append(("coverage", f"These cover only the {count} of {len(self)} with a value."))
        if (unbounded := outcomes.has(Status.UNBOUNDED)).any():
            lines.append(("unbounded", self._where(unbounded)))
        if not self.proven:
            where = f"At {outcomes.unproven.sum()} of {len(self)}."
            lines.append(("no proof", f"{where} {self.reason}"))
        lines += tie_lines(self._curve.ties)
        if not {labels.variables[j] for j in labels.plan_columns} <= self._fixed_variables:
            lines.append(("note", "Each has a plan of its own. To test one plan, fix it first."))
        return [Section("", lines)]

    @property
    def _fixed_variables(self) -> frozenset[str]:
        return self._curve.fixed_variables

    def _more_lines(self) -> Lines:
        return []


class _OfParameters(_Cases):
    """Cases that differ in the values of their parameters."""

    def __init__(self, curve: Curve, uncertainty: Uncertainty) -> None:
        super().__init__(curve)
        self._uncertainty = uncertainty

    def _parameters(self, point: int) -> Floats:
        raise NotImplementedError

    def _curve_at(self, point: int) -> Curve:
        u = self._parameters(point)
        return self._curve.between(self._uncertainty, u, u)

    def _parameter_values(self) -> dict[str, Any]:
        points = np.array([self._parameters(point) for point in range(len(self))])
        own = zip(self._uncertainty.names, points.T, strict=False)
        return super()._parameter_values() | dict(own)


class _Along(_Cases):
    """Cases whose labels are the values of one named number."""

    _name: str
    _SETTER: ClassVar[str]  # the method of a model that sets it

    @property
    def labels(self) -> Floats:
        raise NotImplementedError

    @property
    def _axis(self) -> Axis:
        return Axis(self._name, self.labels)

    def at(self, theta: float) -> Solution:
        """Return the solution at this value, which must be one of `labels`."""
        distances = np.abs(self.labels - finite(theta, f"The value of {self._name!r}", OptionError))
        point = int(distances.argmin())
        if distances[point] > SAME_THETA * np.abs(self.labels).max():
            raise MissingKeyError(
                f"The sweep has no point at {self._name} = {theta}. The nearest is "
                f"{self.labels[point]}. Take that, or solve model.{self._SETTER}(...)."
            )
        return self[point]

    def _case(self, point: int) -> str:
        return f"{self._name} = {number_text(self.labels[point])}"

    def _where(self, marked: Flags) -> str:
        return f"{self._name} {describe_stretches(stretches(self.labels, marked))}"


class SweepAlong(_Along, _OfParameters):
    """A `Solution` for each value of one parameter, with the others nominal."""

    _SETTER = "at"

    def __init__(self, curve: Curve, uncertainty: Uncertainty, entry: int, name: str) -> None:
        super().__init__(curve, uncertainty)
        self._entry, self._name = entry, name

    @property
    def labels(self) -> Floats:
        low, high = self._uncertainty.low[self._entry], self._uncertainty.high[self._entry]
        values = whitened(low, high, self.thetas)
        return values.round() + 0.0 if self._entry in self._uncertainty.whole else values

    def _parameters(self, point: int) -> Floats:
        start, end = self._uncertainty.ends_along(self._entry)
        return self._uncertainty.rounded(whitened(start, end, float(self.thetas[point])))

    def _inputs(self, points: Indices) -> Floats:
        # The curves of a `Sensitivity` share one table, along which θ moves every parameter.
        return self._uncertainty.values(np.array([self._parameters(point) for point in points]))

    def _more_lines(self) -> Lines:
        return [("the others", "at their nominal values")] * (len(self._uncertainty.low) > 1)


class HeldSweep(_Along):
    """A `Solution` for each value at which one leader's variable is held, in a crisp model."""

    _SETTER = "fix"

    def __init__(self, curve: Curve, column: int, values: Floats, was_grey: bool) -> None:
        super().__init__(curve)
        self._column, self._held, self._was_grey = column, values, was_grey
        self._name = curve.labels.variables[column]

    @property
    def labels(self) -> Floats:
        return self._held.copy()

    @property
    def _axis(self) -> Axis:
        return Axis(self._name, self._held, column=self._column)

    def _curve_at(self, point: int) -> Curve:
        plan = np.append(np.full(self._column, np.nan), self._held[point])
        return dataclasses.replace(self._curve, table=self._curve.table.with_plan(plan))

    @property
    def _fixed_variables(self) -> frozenset[str]:
        return self._curve.fixed_variables | {self._name}

    def _more_lines(self) -> Lines:
        lines = [("ranges", "at their nominal values, or else at theta = 0.5")] * self._was_grey
        if not self._curve.table.integer[self._column] or (np.diff(self._held) > 1).any():
            lines.append(
                ("not covered", "Values between the steps. For the best of all, use solve.")
            )
        return lines


class ScenarioSweep(_OfParameters):
    """A `Solution` for each scenario, in the table's order."""

    def __init__(
        self,
        curve: Curve,
        uncertainty: Uncertainty,
        labels: Sequence[Hashable],
        points: Floats,
    ) -> None:
        super().__init__(curve, uncertainty)
        self._labels, self._points = tuple(labels), points

    @property
    def thetas(self) -> Floats:
        raise AttributeError("Scenarios have no theta. Read .labels.")

    @property
    def labels(self) -> tuple[Hashable, ...]:
        return self._labels

    @property
    def _axis(self) -> Axis:
        return Axis("scenario", np.arange(float(len(self))), tuple(map(_text, self._labels)))

    def at(self, theta: Any) -> Solution:
        """Return the solution of the scenario with this label."""
        texts = list(map(_text, self._labels))
        if (count := texts.count(_text(theta))) != 1:
            raise MissingKeyError(
                f"{count} scenarios have the label {theta!r}."
                + (" Take one by position." if count else suggestion(theta, texts))
            )
        return self[texts.index(_text(theta))]

    def _parameters(self, point: int) -> Floats:
        return np.asarray(self._points[point])

    def _inputs(self, points: Indices) -> Floats:
        return self._uncertainty.values(self._points[points])

    def _case(self, point: int) -> str:
        return f"scenario {_text(self._labels[point])}"

    def _where(self, marked: Flags) -> str:
        labels = [_text(self._labels[point]) for point in np.flatnonzero(marked)]
        return f"{len(labels)} of {len(self)} scenarios: {listing(labels, 6)}"

    def _more_lines(self) -> Lines:
        values = self.objectives[np.isfinite(self.objectives)]
        return [("mean", number_text(math.fsum(values) / len(values)))] if len(values) else []


def _text(label: object) -> str:
    """Spell a label, and a date without its midnight."""
    return printable(str(label).removesuffix(" 00:00:00"))
