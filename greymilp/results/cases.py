"""The answers along one parameter, or for a table of scenarios. Neither has a θ to show."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from greymilp.analysis.diagnosis import with_cause
from greymilp.arrays import Flags, Floats
from greymilp.budget import Budget
from greymilp.errors import OptionError, suggestion
from greymilp.modeling.axes import MissingKeyError
from greymilp.modeling.checks import finite
from greymilp.modeling.grey import whitened
from greymilp.modeling.text.terms import describe_stretches, number_text
from greymilp.modeling.text.views import Lines, Section
from greymilp.modeling.uncertainty import Uncertainty
from greymilp.notices import printable
from greymilp.reductions.reduction import Task
from greymilp.reductions.residue import without_residue
from greymilp.results.features import stretches
from greymilp.results.labels import listing
from greymilp.results.outcomes import Outcomes
from greymilp.results.plots.sweep import Axis
from greymilp.results.solution import Solution, tie_lines
from greymilp.results.sweep import SAME_THETA, Sweep
from greymilp.results.verdict import Status


def between(task: Task, uncertainty: Uncertainty, start: Floats, end: Floats) -> Task:
    """Return the task in which θ runs from one point of the parameters to another."""
    named = uncertainty.names
    settled = task.labels.parameters[: len(task.labels.parameters) - len(named)]
    own = zip(named, start.tolist(), end.tolist(), strict=False)
    labels = dataclasses.replace(task.labels, parameters=(*settled, *own))
    table, _ = without_residue(uncertainty.table_between(start, end))
    return dataclasses.replace(task, table=table, labels=labels)


def range_of(uncertainty: Uncertainty, entry: int) -> Floats:
    """Return the two points at which one entry is at its ends, and the others are nominal."""
    ends = np.tile(uncertainty.checked_nominal(), (2, 1))
    ends[:, entry] = uncertainty.low[entry], uncertainty.high[entry]
    return ends


class _Cases(Sweep):
    def __init__(self, task: Task, outcomes: Outcomes, uncertainty: Uncertainty) -> None:
        super().__init__(task, outcomes)
        self._uncertainty = uncertainty

    def _parameters(self, point: int) -> Floats:
        raise NotImplementedError

    def _case(self, point: int) -> str:
        raise NotImplementedError

    def _where(self, marked: Flags) -> str:
        raise NotImplementedError

    def _task_at(self, point: int) -> Task:
        return between(self._job, self._uncertainty, *[self._parameters(point)] * 2)

    def _bare(self, point: int) -> Solution:
        task = self._task_at(point)
        solution = self._outcomes.solution(point, task.labels, task.table)
        return dataclasses.replace(
            solution, theta=None, ties=task.options.ties, case=self._case(point)
        )

    def _data(self) -> dict[str, Any]:
        data = super()._data()
        del data["thetas"]
        labels = [own if isinstance(own, str | int | float) else str(own) for own in self.labels]
        return {"along": self._axis.name, "labels": labels} | data

    def _sections(self) -> list[Section]:
        outcomes, lines = self._outcomes, []
        if (infeasible := outcomes.has(Status.INFEASIBLE)).any():
            lines.append(("infeasible", self._where(infeasible)))
            if infeasible.mean() > 0.5:
                first = int(infeasible.argmax())
                reason = with_cause(self._task_at(first), self._bare(first), Budget()).reason
                lines.append(("why", f"At {self._case(first)}: {reason}"))
        lines.append(("points", self._counts()._counts_line()))
        for label, side in (("best", 1), ("worst", -1)):
            if (point := self._extreme_point(side)) is not None:
                text = f"{self.objectives[point]:.10g} at {self._case(point)}"
                lines.append((label if self.proven else f"{label} found", text))
        lines += self._more_lines()
        if 0 < (count := int(np.isfinite(self.objectives).sum())) < len(self):
            lines.append(("coverage", f"These cover only the {count} of {len(self)} with a value."))
        if (unbounded := outcomes.has(Status.UNBOUNDED)).any():
            lines.append(("unbounded", self._where(unbounded)))
        if not self.proven:
            reason = outcomes.reason(outcomes.least_settled())
            lines.append(("no proof", f"At {outcomes.unproven.sum()} of {len(self)}. {reason}"))
        lines += tie_lines(self._job.options.ties)
        if not self._job.table.has_fixed_plan:
            lines.append(("note", "Each has a plan of its own. To test one plan, fix it first."))
        return [Section("", lines)]

    def _more_lines(self) -> Lines:
        return []


class SweepAlong(_Cases):
    """A `Solution` for each value of one parameter, with the others nominal."""

    def __init__(
        self, task: Task, outcomes: Outcomes, uncertainty: Uncertainty, entry: int, name: str
    ) -> None:
        super().__init__(task, outcomes, uncertainty)
        self._entry, self._name = entry, name

    @property
    def labels(self) -> Floats:
        low, high = self._uncertainty.low[self._entry], self._uncertainty.high[self._entry]
        return whitened(low, high, self.thetas)

    @property
    def _axis(self) -> Axis:
        return Axis(self._name, self.labels)

    def at(self, theta: float) -> Solution:
        """Return the solution at this value of the parameter, which must be one of `labels`."""
        distances = np.abs(self.labels - finite(theta, f"The value of {self._name!r}", OptionError))
        point = int(distances.argmin())
        if distances[point] > SAME_THETA * np.abs(self.labels).max():
            raise MissingKeyError(
                f"The sweep has no point at {self._name} = {theta}. The nearest is "
                f"{self.labels[point]}. Take that, or solve model.at(...)."
            )
        return self[point]

    def _parameters(self, point: int) -> Floats:
        start, end = range_of(self._uncertainty, self._entry)
        return whitened(start, end, float(self.thetas[point]))

    def _case(self, point: int) -> str:
        return f"{self._name} = {number_text(self.labels[point])}"

    def _where(self, marked: Flags) -> str:
        return f"{self._name} {describe_stretches(stretches(self.labels, marked))}"

    def _more_lines(self) -> Lines:
        return [("the others", "at their nominal values")] * (len(self._uncertainty.low) > 1)


class ScenarioSweep(_Cases):
    """A `Solution` for each scenario, in the table's order."""

    def __init__(
        self,
        task: Task,
        outcomes: Outcomes,
        uncertainty: Uncertainty,
        labels: Sequence[Hashable],
        points: Floats,
    ) -> None:
        super().__init__(task, outcomes, uncertainty)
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
