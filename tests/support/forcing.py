"""Switch a technique on for models so small that the solver would never reach for it."""

import math
from dataclasses import replace

import numpy as np

from greymilp.budget import Budget
from greymilp.modeling.model import data_of
from greymilp.reductions.kkt import KKT
from greymilp.reductions.problem import Problem
from greymilp.search import proof
from greymilp.search.followers import follower_of
from greymilp.settings import settings, using

# Presolve could solve a tiny model away, and its parts would be too small for any technique.
WHOLE = {"presolve": False, "fewest_terms_to_split": math.inf, "products_per_pair": 1e9}
HULLS = {"fewest_hull_blocks": 1, "dual_objective": False}
NO_HULLS = {"fewest_hull_blocks": math.inf}
SPLITS = {"fewest_sharing_blocks": 1, "fewest_mixed_blocks": 1, "narrowest_range": 0.4}
NARROWS = {
    "blocks_per_narrowed_variable": 0.1,
    "narrowest_box": 0.05,
    "gap_to_narrow_prices": -1.0,
}
ONLY_TANGENTS = {"most_enumerated_rows": -1, "walks_bases": False, "highest_linking_rank": 6}
CHANGES = {
    "hulls": {"only_strategy": "strongest", **HULLS},
    "walk": {"only_strategy": "strongest", **HULLS, "most_enumerated_rows": -1},
    "tangents": {"only_strategy": "strongest", **HULLS, **ONLY_TANGENTS},
    "ranges": {"only_strategy": "strongest", **HULLS, **SPLITS},
    "duality": {"only_strategy": "strongest", **NO_HULLS},
    "replies": {"only_strategy": "replies"},
    "cuts": {"only_strategy": "cuts"},
    "duality_and_cuts": {"only_strategy": "strongest_with_cuts", **NO_HULLS},
    "hulls_and_cuts": {"only_strategy": "strongest_with_cuts", **HULLS},
    "race": {"plain_tree_work": 0, "first_turn_work": 2, "delays_cuts": False},
    "narrowing": {"plain_tree_work": 0, **NARROWS},
    "linking": {"pairs_for_linking_search": 0},
    "interdiction": {"only_strategy": "interdiction"},
}
TECHNIQUES = tuple(name for name in CHANGES if name != "interdiction")  # it has models of its own


def forced(technique):
    """Return the settings under which no other strategy can hide this technique's faults."""
    return WHOLE | CHANGES[technique]


def tuned(**changes):
    """Like the `tune` fixture, but for one `with` block."""
    return using(replace(settings(), **changes))


def assert_no_optimum_is_removed(model, thetas, optima):
    """Search without ever taking a point. Some leaf must then keep each known optimum.

    `optima` holds the leader's value at each θ, or None. Heuristics can hide a wrong cut or
    branch from a test of the final answer, but not from this one.
    """
    problem, thetas = Problem.from_table(data_of(model).table()), np.array(thetas, dtype=float)
    follower = follower_of(KKT.from_problem(problem), thetas, Budget())
    incumbents = follower.incumbents
    incumbents.offer = lambda *_, **__: False
    zero = problem.leader_objective(np.zeros(len(thetas)), thetas)
    unit = 1 / problem.scale.row[0]
    costs = (np.array([np.nan if v is None else float(v) for v in optima]) - zero) / unit
    margin = 1e-6 * (1 + np.abs(costs))
    incumbents.goal[:] = np.where(np.isnan(costs), -np.inf, costs + 100 * margin)
    proof.prove(follower)
    assert not (incumbents.bound > costs + margin).any(), (model.name, incumbents.bound, costs)
