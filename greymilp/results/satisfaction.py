"""The grade of a θ between the critical and the ideal model."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from greymilp.modeling.text.terms import describe_stretches
from greymilp.modeling.text.views import Section
from greymilp.results.result import Result
from greymilp.results.solution import GridSummary, Solution, infeasible_lines, level_sections
from greymilp.results.verdict import Status


@dataclass(frozen=True, repr=False)
class Satisfaction(Result):
    """degree = (objective − critical) / (ideal − critical), never clamped; None if undefined."""

    ideal: Solution  #: Of `Model.ideal`.
    critical: Solution  #: Of `Model.critical`.
    solution: Solution  #: At the given θ, or the first that meets the target, or else the best.
    target: float  #: The degree that was asked for.
    #: None without three optima, or if the ideal is no better than the critical.
    degree: float | None
    met: bool  #: Whether `degree` reaches `target`.
    ranges: list[tuple[float, float]]  #: First and last θ of each run that meets the target.
    note: str  #: Says in words what is undefined, out of range or unfinished.
    proven: bool  #: Every solve behind this report has a proven status.
    _grid: GridSummary | None = field(default=None, compare=False)

    def _data(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_grid"}

    def _sections(self) -> list[Section]:
        lines = [
            *(infeasible_lines(self._grid) if self._grid else []),
            ("ideal", _brief(self.ideal)),
            ("critical", _brief(self.critical)),
            (f"at theta = {self.solution.theta:.10g}", _brief(self.solution)),
            ("degree", "undefined" if self.degree is None else f"{self.degree:.5f}"),
            (f"target {self.target:g}", "met" if self.met else "not met"),
        ]
        if self.ranges and self.ranges != [(self.solution.theta,) * 2]:
            lines.append(("met for theta", describe_stretches(self.ranges)))
        if self.note:
            lines.append(("note", self.note))
        return [Section("", lines), *level_sections(self.solution)]


def _brief(solution: Solution) -> str:
    if solution.status is Status.OPTIMAL:
        return f"{solution.objective:.10g}"
    return solution.status + ("" if solution.objective is None else f", {solution.objective:.10g}")
