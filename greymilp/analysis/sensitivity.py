"""Which parameter matters most: each in turn through its range, with the others nominal."""

from __future__ import annotations

from concurrent.futures import Executor

import numpy as np

from greymilp.analysis.on_demand import curve_from
from greymilp.budget import stops_on_ctrl_c
from greymilp.driver.prepare import task_of
from greymilp.driver.requests import Request, Subject
from greymilp.driver.rounds import solve_sweep
from greymilp.driver.workers import Workers
from greymilp.errors import ModelError
from greymilp.modeling.model import Model, data_of
from greymilp.modeling.uncertainty import Uncertainty
from greymilp.options import Options, check_results, start_clock, theta_grid, within_memory
from greymilp.results.cases import SweepAlong
from greymilp.results.sensitivity import Sensitivity
from greymilp.robust.pessimistic.solve import solve_with_ties


@stops_on_ctrl_c()
@within_memory("Use fewer steps, or fewer parameters.")
def sensitivity(
    model: Model,
    *,
    steps: int = 100,
    ties: str = "best",
    time_limit: float | None = None,
    gap: float | None = None,
    progress: bool = False,
    workers: int | None = None,
    executor: Executor | None = None,
) -> Sensitivity:
    """Follow the leader's value as each parameter alone goes through its range in `steps`.

    A bare `Grey` counts as a parameter. To test a plan, pass `model.fix(plan)`: otherwise the
    leader plans anew at each value. The other arguments are those of `sweep`.
    """
    budget = start_clock(time_limit)
    task = task_of(model, Options("branch", gap=0.0 if gap is None else gap, ties=ties))
    uncertainty, grid = data_of(model).uncertainty(), theta_grid(task.table, steps)
    bare = data_of(model).describe_terms(uncertainty.table, uncertainty.bare_terms)
    # A rising and a falling Grey may share one place.
    bare = [f"{name} ({k})" if bare[k - 1] == name and k else name for k, name in enumerate(bare)]
    if not (names := [*uncertainty.names, *bare]):
        raise ModelError("The model has nothing to vary. Add a parameter or a Grey, or use widen.")
    check_results(task.table, len(names) * len(grid), "Use fewer steps, or fewer parameters.")
    widths = uncertainty.high - uncertainty.low
    nominal = (uncertainty.checked_nominal() - uncertainty.low) / np.where(widths, widths, 1.0)
    # Each curve's table is made when its turn comes. Together they would be parameters × terms.
    requests = [
        Request(
            uncertainty.grid_along(entry, np.union1d(grid, theta)) if widths[entry] else grid[:1],
            entry,
        )
        for entry, theta in enumerate(nominal)
    ]
    pool = Workers(solve_with_ties, workers, executor, progress)
    with pool.assembled():
        results = solve_sweep(pool, Subject(pool.solver, task, uncertainty), requests, budget)
    curves = {
        name: SweepAlong(curve_from(task, results[entry]), uncertainty, entry, name)
        for entry, name in enumerate(names)
    }
    broken = [names[entry] for entry in _breaking_assumptions(uncertainty)]
    values = [
        own.objectives[own.thetas == theta][0] for own, theta in zip(results, nominal, strict=True)
    ]
    objective = results[0].sense * np.fmax.reduce(results[0].sense * np.array(values))
    return Sensitivity(curves, uncertainty.nominal.tolist(), objective, tuple(broken))


def _breaking_assumptions(uncertainty: Uncertainty) -> list[int]:
    """Return the parameters that break an assumption at an end of their range."""
    assumptions = uncertainty.assumptions
    return [
        entry
        for entry in np.unique(assumptions.matrix.tocoo().col).tolist()
        if any(assumptions.broken(end).any() for end in uncertainty.ends_along(entry))
    ]
