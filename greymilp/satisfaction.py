"""The paper's credibility method: grade a θ between the critical and the ideal model."""

from __future__ import annotations

import numpy as np

from greymilp.budget import stops_on_ctrl_c
from greymilp.modeling.checks import unit_share
from greymilp.modeling.model import Model, require_model
from greymilp.options import start_clock, step_count, within_memory
from greymilp.results.features import stretches
from greymilp.results.satisfaction import Satisfaction
from greymilp.results.sweep import curve_of
from greymilp.results.verdict import Status
from greymilp.solve import solve
from greymilp.sweep import sweep

TOLERANCE = 1e-9  # of a degree, and relatively of the gap between ideal and critical
SEE_RANGE = "Use value_range (greymilp range) for the true best and worst values."


@stops_on_ctrl_c()
@within_memory("Use fewer steps, or a smaller model.")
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
    if curve_of(curve).sense * (high - low) <= TOLERANCE * max(abs(high), abs(low)):
        undefined = "the ideal value is no better than the critical one"
    for name, extreme in (("critical", critical), ("ideal", ideal)):
        if extreme.status is not Status.OPTIMAL:
            undefined = f"the {name} model has no proven optimum (it is {extreme.status})"
    notes = [f"The degree is undefined, because {undefined}. {SEE_RANGE}"] if undefined else []
    degrees = (curve.objectives - low) / (np.nan if undefined else high - low)
    meets = degrees >= target - TOLERANCE
    point = int(meets.argmax()) if meets.any() else curve_of(curve).best_point()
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
    note, grid = " ".join(notes), curve_of(curve).summary(budget) if theta is None else None
    return Satisfaction(
        ideal, critical, solution, target, degree, bool(ranges), ranges, note, proven, grid
    )
