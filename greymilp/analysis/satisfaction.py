"""The paper's credibility method: grade a θ between the critical and the ideal model."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from greymilp.budget import stops_on_ctrl_c
from greymilp.modeling.checks import unit_share
from greymilp.modeling.model import Model, require_model
from greymilp.modeling.text.terms import describe_stretches
from greymilp.modeling.text.views import Section
from greymilp.options import start_clock, step_count
from greymilp.results.features import stretches
from greymilp.results.result import Result
from greymilp.results.solution import GridSummary, Solution
from greymilp.results.verdict import Status
from greymilp.solve import solve
from greymilp.sweep import sweep

TOLERANCE = 1e-9  # of a degree, and relatively of the gap between ideal and critical
SEE_RANGE = "Use value_range (greymilp range) for the true best and worst values."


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
            *(self._grid._infeasible_lines() if self._grid else []),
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
        return [Section("", lines), *self.solution._levels()]


@stops_on_ctrl_c()
def satisfaction(
    model: Model,
    *,
    target: float,
    theta: float | None = None,
    steps: int = 1000,
    method: str = "auto",
    time_limit: float | None = None,
) -> Satisfaction:
    """Grade one θ, or find the θ of the grid whose degree is at least `target`.

    The ideal and critical values are not bounds, so a degree can fall outside [0, 1].
    """
    budget = start_clock(time_limit)
    target, steps = unit_share(target, "target"), step_count(steps)
    thetas = None if theta is None else [unit_share(theta)]
    ideal, critical = (
        solve(extreme, method=method, time_limit=budget.part(share).remaining())
        for extreme, share in ((require_model(model).ideal(), 1 / 3), (model.critical(), 1 / 2))
    )
    curve = sweep(model, steps=steps, thetas=thetas, method=method, time_limit=budget.remaining())
    high, low = ideal.objective or 0.0, critical.objective or 0.0
    undefined = ""
    if curve._sense * (high - low) <= TOLERANCE * max(abs(high), abs(low)):
        undefined = "the ideal value is no better than the critical one"
    for name, extreme in (("critical", critical), ("ideal", ideal)):
        if extreme.status is not Status.OPTIMAL:
            undefined = f"the {name} model has no proven optimum (it is {extreme.status})"
    notes = [f"The degree is undefined, because {undefined}. {SEE_RANGE}"] if undefined else []
    degrees = (curve.objectives - low) / (np.nan if undefined else high - low)
    meets = degrees >= target - TOLERANCE
    point = int(meets.argmax()) if meets.any() else curve._best_point()
    solution = curve[point]
    degree = None if np.isnan(degrees[point]) else float(degrees[point]) + 0.0

    if not undefined and degree is None:
        notes.append(f"The degree is undefined, because this theta is {solution.status}.")
        notes += [solution.reason] if theta is not None else []
    if not undefined and theta is None and not meets.any():
        searched = "No theta of the grid" if curve.proven else "No finished theta"
        notes.append(f"{searched} meets the target. The best one is shown.")
    if outside := np.count_nonzero((degrees < -TOLERANCE) | (degrees > 1 + TOLERANCE)):
        where = f" at {outside} points of the grid" if theta is None else ""
        notes.append(
            f"The degree is outside [0, 1]{where}: the ideal and critical values are not bounds "
            f"for this model. {SEE_RANGE}"
        )
    proven = curve.proven and ideal.status.proven and critical.status.proven
    if not proven:
        notes.append("Some solves ended without a proof, so this report is incomplete.")
    ranges = list(stretches(curve.thetas, meets))
    note, grid = " ".join(notes), curve._summarise(budget) if theta is None else None
    return Satisfaction(
        ideal, critical, solution, target, degree, bool(ranges), ranges, note, proven, grid
    )


def _brief(solution: Solution) -> str:
    if solution.status is Status.OPTIMAL:
        return f"{solution.objective:.10g}"
    return solution.status + ("" if solution.objective is None else f", {solution.objective:.10g}")
