"""Branching on the linking variables: its bound, with no point and no tree to hide a fault."""

import contextlib
import functools
import math
import os
import random
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import greymilp as gm
from greymilp.budget import Budget, BudgetSpentError
from greymilp.modeling.model import data_of
from greymilp.reductions.kkt import KKT
from greymilp.reductions.problem import Problem
from greymilp.search import linking
from greymilp.search.followers import follower_of
from tests.support.exact import brute_force
from tests.support.forcing import forced, tuned
from tests.support.priced_models import PRICED_KINDS, priced_optimum, priced_spec
from tests.support.structured_models import structured_spec

COUNT = int(os.environ.get("GREYMILP_SEEDS", "2"))
THETAS = [Fraction(0), Fraction(3, 4)]
NEAR = 1e-4  # of an optimum, and of 1


def bounds_found(model, thetas, optima, work=600):
    """Return how far the search's bounds lie beyond the optima, which they must never do.

    It is told to prove a little too much, so each cut and narrowed range must keep the optimum.
    """
    problem, thetas = Problem.from_table(data_of(model).table()), np.array(thetas, dtype=float)
    zero = problem.leader_objective(np.zeros(len(thetas)), thetas)
    costs = (np.array(optima, dtype=float) - zero) * problem.scale.row[0]
    with tuned(**forced("linking"), plan_search=False):
        follower = follower_of(KKT.from_problem(problem), thetas, Budget())
        follower.incumbents.goal[:] = costs + NEAR * (1 + np.abs(costs))
        for point in range(len(thetas)):
            follower.budget = Budget().with_work(work)
            with contextlib.suppress(BudgetSpentError):
                linking.prove(follower, np.array([point]))
    beyond = (follower.incumbents.bound - costs) / (1 + np.abs(costs))
    assert (beyond <= 1e-7).all(), (model.name, beyond)
    return beyond


def check(spec, oracle):
    outcomes = {theta: oracle(spec, theta) for theta in THETAS}
    optima = {theta: one[1] for theta, one in outcomes.items() if one[0] == "optimal"}
    if optima:
        bounds_found(spec.to_model(), list(optima), list(optima.values()))


@pytest.mark.parametrize("seed", range(COUNT))
@pytest.mark.parametrize("kind", PRICED_KINDS)
def test_no_optimum_with_prices_is_cut_off(kind, seed):
    check(priced_spec(seed, kind, grey=True, integer_prices=True), priced_optimum)


@pytest.mark.parametrize("seed", range(COUNT))
@pytest.mark.parametrize("kind", ["shared_links", "integer_links", "min_max", "chain"])
def test_no_linear_optimum_is_cut_off(kind, seed):
    check(structured_spec(seed, kind, grey=True), brute_force)


@pytest.mark.parametrize("seed", range(COUNT))
@pytest.mark.parametrize("kind", ["tariff", "toll", "price_times_volume"])
def test_no_optimum_is_cut_off_beside_a_fixed_variable(kind, seed):
    spec = priced_spec(seed, kind, grey=True, integer_prices=True)
    first, *others = spec.leader_columns
    fixed = replace(first, upper=first.lower + seed % 2, lower=first.lower + seed % 2)
    check(replace(spec, leader_columns=(fixed, *others)), priced_optimum)


def investor(seed, hours=4):
    """Size a battery that a market runs, and earn its prices. At size 0 no cap holds its duals."""
    rng, model = random.Random(seed), gm.Model(f"investor_{seed}")
    size, market = model.leader.add_variable("size", 0, 8), model.follower
    level = market.add_variables("level", hours)
    cost, profit = 0, gm.Grey(-4, -1) * size
    for t in range(hours):
        plants = [market.add_variable(f"plant{t}_{k}", 0, rng.randint(3, 5)) for k in range(3)]
        plants.append(market.add_variable(f"shed{t}"))
        sold = market.add_variable(f"sold{t}", None)
        market.add_constraint(level[t] <= size)
        market.add_constraint(level[t] == 0.9 * level[(t - 1) % hours] - sold)
        market.add_constraint(sum(plants) + sold == rng.randint(2, 5) + 8 * (t % 2), f"load{t}")
        cost += sum(rng.randint(5 * k + 1, 5 * k + 5) * made for k, made in enumerate(plants))
        profit += market.dual(f"load{t}") * sold
    market.minimize(cost)
    model.leader.maximize(profit)
    return model


def policy(seed, hours=3):
    """Set a tax and a subsidy, so that investors meet a cap on emissions at least cost."""
    rng, model = random.Random(seed), gm.Model(f"policy_{seed}")
    tax, subsidy = (model.leader.add_variable(name, 0, 20) for name in ("tax", "subsidy"))
    wind, emitted = model.follower.add_variable("wind", 0, 100), 0
    cost = 8 * hours * wind
    for t in range(hours):
        coal, gas = (model.follower.add_variable(f"{name}{t}") for name in ("coal", "gas"))
        model.follower.add_constraint(coal + gas + rng.randint(2, 9) / 10 * wind >= 5 + t)
        cost += gm.Grey(3, 5) * coal + rng.randint(7, 12) * gas
        emitted += coal + 0.4 * gas
    model.follower.minimize(cost + tax * emitted - subsidy * wind)
    model.leader.minimize(cost + 0.1 * tax * emitted + 0.2 * subsidy * wind)
    model.leader.add_constraint(emitted <= 2 * hours)
    return model


@functools.cache
def by_pairs(family, seed):
    with tuned(pairs_for_linking_search=math.inf):
        solutions = [gm.solve(family(seed), theta=float(theta)) for theta in THETAS]
    assert all(solution.status == "optimal" for solution in solutions)
    return [solution.objective for solution in solutions]


@pytest.mark.parametrize("seed", range(COUNT))
@pytest.mark.parametrize("family", [investor, policy])
def test_the_bound_meets_the_optimum_that_branching_on_pairs_proves(family, seed):
    assert (bounds_found(family(seed), THETAS, by_pairs(family, seed), 1500) > -NEAR).all()


@pytest.mark.parametrize("family", [investor, policy])
def test_a_sweep_is_proven_at_each_point_with_no_tree(family, tune, monkeypatch):
    optima = by_pairs(family, 0)
    tune(**forced("linking"))
    monkeypatch.setattr("greymilp.search.proof.SharedTree", None)
    curve = gm.sweep(family(0), steps=4, method="branch")
    assert all(point.status == "optimal" for point in curve)
    assert [curve[0].objective, curve[3].objective] == pytest.approx(optima, rel=1e-6)


def test_plans_with_no_reply_are_cut_off_up_to_the_edge():
    """Both plants are needed for a load of 10, so the least size is 6, and costs 18 + 6 + 8."""
    model = gm.Model("least_size")
    size = model.leader.add_variable("size", 0, 8)
    cheap, dear = model.follower.add_variable("cheap"), model.follower.add_variable("dear", 0, 4)
    model.follower.add_constraint(cheap <= size)
    model.follower.add_constraint(cheap + dear >= 10)
    model.follower.minimize(cheap + 2 * dear)
    model.leader.minimize(3 * size + cheap + 2 * dear)
    assert bounds_found(model, [0], [32]) > -NEAR


def test_a_product_that_the_sums_do_not_cover():
    """The follower pays the price on two goods, but the leader earns it only on the one worth 9."""
    model = gm.Model("half_the_revenue")
    price = model.leader.add_variable("price", 0, 10)
    bought = model.follower.add_variables("bought", 2, upper=1)
    model.follower.maximize([4, 9] @ bought - price * bought.sum())
    model.leader.maximize(price * bought[1])
    assert bounds_found(model, [0], [9]) <= 0
