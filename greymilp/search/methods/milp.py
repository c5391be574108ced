"""Solve the big-M MILP, and turn its binaries into a checked point."""

from typing import Any

import numpy as np

from greymilp.budget import Budget
from greymilp.lp import pulp_milp
from greymilp.lp.pulp_milp import Claim, Effort
from greymilp.search.follower import Follower
from greymilp.search.lps import NodeLPs
from greymilp.search.methods.formulation import Formulation


def search(
    follower: Follower,
    formulation: Formulation,
    solver: Any,
    budget: Budget,
    effort: Effort,
) -> Claim:
    """Take the solver's binaries, solve the LP that they leave, and offer its point.

    The budget is the solver's.
    """
    kkt, milp = follower.kkt, formulation.milp
    units = np.ones(len(milp.cost))
    units[kkt.integers] = 1 / kkt.steps  # an integer must count in ones
    milp = milp.rescaled(np.ones(len(milp.rhs)), units)
    claim, values = pulp_milp.solve(milp, solver, budget, effort)
    if values is not None:
        lps = NodeLPs(follower.incumbents, 0, follower.budget, follower.structure.basic)
        follower.heuristic(lps).holding(values / units, formulation.tight(values), "milp")
    return claim
