"""What each technique is worth: the time without it over the time with it, where it is needed.

A run that is stopped makes its ratio too low, never too high.
"""

import functools
import math

import pytest

import greymilp as gm
from tests.benchmarks import applied, priced
from tests.benchmarks.measures import clock, label_of, sized

LIMIT = 10.0

# The setting that switches it off, then the family and its size.
SWITCHES = {
    "hulls": ({"fewest_hull_blocks": math.inf}, applied.expansion, 48),
    "critical regions with prices": ({"fewest_hull_blocks": math.inf}, priced.security, 10),
    "narrowing": ({"most_narrowed_variables": 0}, applied.expansion, 336),
    "the dual's objective": ({"dual_objective": False}, priced.path_delays, 8),
    "range splitting": ({"fewest_mixed_blocks": math.inf}, applied.farms, 20),
    "duality": ({"products_per_pair": 0}, applied.max_flow, 8),
    "replies": ({"reply_branching": False}, applied.grid_attack, 24),
    "probing": ({"probing": False}, applied.reservoir, 26),
    "conflict cuts": ({"conflict_cuts": False}, applied.reservoir, 26),
    "implied cuts": ({"implied_cuts": False}, applied.reservoir, 26),
    "rounding cuts": ({"rounding_cuts": False}, applied.knapsack_interdiction, 50),
    "interdiction cuts": ({"interdiction_cuts": False}, applied.item_interdiction, 30),
    "reduced costs": ({"reduced_cost_fixing": False}, applied.facilities, 15),
    "local search": ({"local_search": False}, applied.facilities, 15),
}


@pytest.mark.parametrize("seed", [10, 11, 12])
@pytest.mark.parametrize("technique", SWITCHES)
def test_without(timed, figures, tune, technique, seed):
    switch, family, size = SWITCHES[technique]
    model = family(size := sized(size), seed)
    solve = functools.partial(gm.solve, model, theta=0.5, method="branch", time_limit=LIMIT)
    full, seconds = timed(solve)
    tune(**switch)
    reduced, longer = clock(solve)
    sense = 1 if model.leader.sense == "maximize" else -1
    for one, other in ((full, reduced), (reduced, full)):
        if one.objective is not None:
            assert sense * (one.objective - other.bound) <= 1e-6 * max(abs(one.objective), 1)
    figures.add(f"without / with {technique}: {label_of(family, size)}", longer / seconds)
    for run, word in ((full, "with"), (reduced, "without")):
        if not run.status.proven:
            figures.note(f"{model.name} had no proof in {LIMIT:g} s {word} {technique}")
