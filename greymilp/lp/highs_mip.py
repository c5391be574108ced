"""HiGHS's MIP solver, as a source of points. Nothing that it says is trusted."""

import math
from typing import Any

import highspy
import numpy as np

from greymilp.arrays import Floats, Indices
from greymilp.budget import Budget
from greymilp.lp.highs import WarmLP, load
from greymilp.lp.linear import Whitened
from greymilp.tolerances import OFF_GRID

_OPTIONS = {
    "output_flag": False,
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 1e-9,
    "mip_feasibility_tolerance": 1e-8,
    "mip_max_nodes": 20_000,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 1,
    "mip_heuristic_run_feasibility_jump": False,
}
# Less effort, where a good point will do, or any.
BRIEF = {"mip_max_nodes": 100}
ANY_POINT = {"mip_heuristic_run_feasibility_jump": True, "mip_max_improving_sols": 1}


def whole_optimum(
    lp: WarmLP, bounds: tuple[Floats, Floats], step_of: Floats, effort: dict[str, Any] | None = None
) -> tuple[Floats, Floats] | None:
    """Return an LP's best point whose columns count in these steps, or 0 for none, unchecked.

    With it come the duals of the LP that its integers leave. The work is added to the LP's.
    """
    integers, found = np.flatnonzero(step_of), lp.unchecked_optimum(*bounds)
    if found is None or not len(integers):
        return found
    steps = step_of[integers]
    counts = found[0][integers] / steps
    if np.abs(counts - np.round(counts)).max() > OFF_GRID:
        v, work = best_point(lp.numbers, bounds, integers, steps, lp.budget, lp.cost, effort)
        lp.work += work
        if v is None:
            return None
        counts = v[integers] / steps
    lower, upper = (side.copy() for side in bounds)
    lower[integers] = upper[integers] = np.round(counts) * steps
    return lp.unchecked_optimum(lower, upper)


def best_point(
    numbers: Whitened,
    bounds: tuple[Floats, Floats],
    integers: Indices,
    steps: Floats,
    budget: Budget,
    cost: Floats | None = None,
    effort: dict[str, Any] | None = None,
) -> tuple[Floats | None, float]:
    """Return the best point found within these bounds on w, if any, and the work that it took."""
    budget.check()
    lp, step_of = numbers.lp, np.zeros(numbers.lp.columns)
    step_of[integers] = steps
    highs = highspy.Highs()
    for name, value in (_OPTIONS | (effort or {})).items():
        highs.setOptionValue(name, value)
    if (seconds := budget.remaining()) < math.inf:
        highs.setOptionValue("time_limit", seconds)
    load(highs, numbers, numbers.cost if cost is None else cost, bounds, step_of)
    highs.run()
    info, solution = highs.getInfo(), highs.getSolution()
    nodes, iterations = max(info.mip_node_count, 0), max(info.simplex_iteration_count, 0)
    work = 10 + len(lp.row) / 100 + nodes + iterations / 2
    if not solution.value_valid:
        return None, work
    return np.array(solution.col_value[: lp.columns]) * np.where(step_of > 0, step_of, 1.0), work
