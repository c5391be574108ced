"""What each technique is worth: the time without it over the time with it, where it is needed.

A run that is stopped makes its ratio too low, never too high. The search over plans is measured
by the plan that a stopped run holds, and direct evaluation by the time of a fixed plan.
"""

import functools
import math

import pytest

import greymilp as gm
from tests.benchmarks import applied, priced, studies
from tests.benchmarks.measures import TINY, best_of, clock, distance, label_of, percent, sized
from tests.benchmarks.studies import STUDIES

LIMIT = 10.0
PLAN_LIMIT = 0.3 if TINY else 3.0


def hydro_cournot(firms, seed):
    return priced.cournot(firms, seed, energy=300)


def three_goods(customers, seed):
    return studies.shoppers(customers, seed, goods=3)


# The setting that switches it off, then the family and its size.
SWITCHES = {
    "hulls": ({"fewest_hull_blocks": math.inf}, applied.expansion, 48),
    "critical regions with prices": ({"fewest_hull_blocks": math.inf}, priced.security, 10),
    "narrowing": ({"most_narrowed_variables": 0}, applied.expansion, 336),
    "the dual's objective": ({"dual_objective": False}, priced.path_delays, 8),
    "linking variables": ({"most_branched_variables": 0}, studies.carbon_policy, 168),
    "convex reformulation": ({"convexifies": False}, priced.shops, 10),
    "reply paths": ({"reply_paths": False}, hydro_cournot, 10),
    "narrowing prices": ({"most_narrowed_prices": 0}, three_goods, 300),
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


def assert_consistent(model, full, reduced):
    sense = 1 if model.leader.sense == "maximize" else -1
    for one, other in ((full, reduced), (reduced, full)):
        if one.objective is not None:
            assert sense * (one.objective - other.bound) <= 1e-6 * max(abs(one.objective), 1)


@pytest.mark.parametrize("seed", [10, 11, 12])
@pytest.mark.parametrize("technique", SWITCHES)
def test_without(timed, figures, tune, technique, seed):
    switch, family, size = SWITCHES[technique]
    model = family(size := sized(size), seed)
    solve = functools.partial(gm.solve, model, theta=0.5, method="branch", time_limit=LIMIT)
    full, seconds = timed(solve)
    tune(**switch)
    reduced, longer = clock(solve)
    assert_consistent(model, full, reduced)
    figures.add(f"without / with {technique}: {label_of(family, size)}", longer / seconds)
    for run, word in ((full, "with"), (reduced, "without")):
        if not run.status.proven:
            figures.note(f"{model.name} had no proof in {LIMIT:g} s {word} {technique}")


@pytest.mark.parametrize("seed", [10, 11, 12])
@pytest.mark.parametrize("name", ["prosumers", "shoppers", "mixed_tariff", "producer"])
def test_without_the_search_over_plans(timed, figures, tune, name, seed):
    model = STUDIES[name].model(seed)
    solve = functools.partial(gm.solve, model, theta=0.5, time_limit=PLAN_LIMIT)
    full, _ = timed(solve)
    tune(plan_search=False)
    reduced = solve()
    assert_consistent(model, full, reduced)
    best = best_of(model, [full.objective, reduced.objective])
    near, far = (
        "no plan" if run.objective is None else percent(distance(run.objective, best))
        for run in (full, reduced)
    )
    figures.note(
        f"{model.name}, from the better plan at {PLAN_LIMIT:g} s: "
        f"{near} with the search over plans, {far} without"
    )


@pytest.mark.parametrize("seed", [10, 11, 12])
@pytest.mark.parametrize("name", ["prosumers", "mixed_tariff", "producer"])
def test_without_direct_evaluation(timed, figures, tune, name, seed):
    study = STUDIES[name]
    model = study.model(seed)
    fixed = model.fix(study.plain_plan(model))
    solve = functools.partial(gm.solve, fixed, theta=0.5, time_limit=LIMIT)
    assert solve().status == "optimal"  # and neither timed run pays for an import
    full, seconds = timed(solve)
    tune(evaluates_fixed_plans=False)
    reduced, longer = clock(solve)
    assert_consistent(model, full, reduced)
    figures.add(f"without / with direct evaluation: {study}", longer / seconds)
    if not reduced.status.proven:
        figures.note(f"{model.name} had no proof in {LIMIT:g} s without direct evaluation")
