"""HiGHS's MIP solver, as a source of points. Nothing that it says is trusted."""

import math

import highspy
import numpy as np

from greymilp.arrays import Floats, Indices
from greymilp.budget import Budget
from greymilp.lp.highs import load
from greymilp.lp.linear import Whitened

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
}


def best_point(
    numbers: Whitened,
    bounds: tuple[Floats, Floats],
    integers: Indices,
    steps: Floats,
    budget: Budget,
    cost: Floats | None = None,
    any_point: bool = False,
) -> tuple[Floats | None, float]:
    """Return the best point found within these bounds on w, if any, and the work that it took."""
    budget.check()
    lp, step_of = numbers.lp, np.zeros(numbers.lp.columns)
    step_of[integers] = steps
    highs = highspy.Highs()
    for name, value in _OPTIONS.items():
        highs.setOptionValue(name, value)
    if (seconds := budget.remaining()) < math.inf:
        highs.setOptionValue("time_limit", seconds)
    highs.setOptionValue("mip_heuristic_run_feasibility_jump", any_point)
    if any_point:
        highs.setOptionValue("mip_max_improving_sols", 1)
    load(highs, numbers, numbers.cost if cost is None else cost, bounds, step_of)
    highs.run()
    info, solution = highs.getInfo(), highs.getSolution()
    nodes, iterations = max(info.mip_node_count, 0), max(info.simplex_iteration_count, 0)
    work = 10 + len(lp.row) / 100 + nodes + iterations / 2
    if not solution.value_valid:
        return None, work
    return np.array(solution.col_value[: lp.columns]) * np.where(step_of > 0, step_of, 1.0), work
