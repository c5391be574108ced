"""Two prices and many customers, against every vertex of the lines on which a customer is torn."""

import itertools
import math
import os
import random

import numpy as np
import pytest

import greymilp as gm
from greymilp.budget import Budget, BudgetSpentError
from greymilp.modeling.model import data_of
from greymilp.reductions.kkt import KKT
from greymilp.reductions.problem import Problem
from greymilp.relaxation.structure import Structure
from greymilp.search import proof
from greymilp.search.narrowing import Narrowing
from tests.support.forcing import forced

SEEDS = range(int(os.environ.get("GREYMILP_SEEDS", "8")))
HIGHEST, CAP, MOST = 12, 15, 2  # of a price, of both together, and of one good in a basket


class Shop:
    """Its numbers are small and whole, so that ties and degenerate baskets are common."""

    def __init__(self, seed, customers):
        rng = random.Random(seed)
        self.costs = [rng.randint(0, 6), rng.randint(0, 6)]
        self.worths = [(rng.randint(1, 14), rng.randint(1, 14)) for _ in range(customers)]
        self.baskets = [rng.randint(1, 4) for _ in range(customers)]
        self.must_fill = [rng.random() < 0.3 for _ in range(customers)]

    def model(self):
        model = gm.Model()
        price = model.leader.add_variables("price", 2, upper=HIGHEST)
        bought = model.follower.add_variables("bought", (len(self.baskets), 2), upper=MOST)
        model.leader.add_constraint(price.sum() <= CAP)
        for k, (basket, must_fill) in enumerate(zip(self.baskets, self.must_fill, strict=True)):
            total = bought[k, 0] + bought[k, 1]
            model.follower.add_constraint(total == basket if must_fill else total <= basket)
        sales = bought.sum(axis=0)
        worth = sum(w[j] * bought[k, j] for k, w in enumerate(self.worths) for j in range(2))
        model.follower.maximize(worth - price @ sales)
        model.leader.maximize((price - self.costs) @ sales)
        return model

    def profit(self, p, q):
        total, choices = 0, list(itertools.product(range(MOST + 1), repeat=2))
        for (v, w), basket, must in zip(self.worths, self.baskets, self.must_fill, strict=True):
            total += max(
                ((v - p) * a + (w - q) * b, (p - self.costs[0]) * a + (q - self.costs[1]) * b)
                for a, b in choices
                if a + b == basket or (a + b < basket and not must)
            )[1]
        return total

    def optimum(self):
        """Each line fixes p, q, p − q or p + q at a whole number, so its vertices are halves."""
        halves = [step / 2 for step in range(2 * HIGHEST + 1)]
        plans = [(p, q) for p in halves for q in halves if p + q <= CAP]
        profit, *plan = map(float, max((self.profit(p, q), p, q) for p, q in plans))
        return profit, np.array(plan)


@pytest.mark.parametrize("seed", SEEDS)
def test_narrowing_alone_bounds_and_keeps_the_optimum(seed, tune):
    """No heuristic and no tree takes part, so nothing can hide a region that is lost."""
    tune(blocks_per_narrowed_variable=1, narrowest_box=1e-3)
    shop = Shop(seed, customers=3 + 3 * (seed % 4))
    optimum, plan = shop.optimum()
    problem = Problem.from_table(data_of(shop.model()).table())
    costs = Structure(KKT.from_problem(problem), np.zeros(1), Budget()).block_costs()
    narrowing = Narrowing(costs, np.zeros(2))
    narrowing.run(Budget())

    zero, one, bound = problem.leader_objective(np.array([0, 1, narrowing.bound]), np.zeros(3))
    assert optimum <= bound <= optimum + 0.01 * abs(optimum) + 0.1
    low, high = narrowing.box_below((optimum - zero) / (one - zero)) * problem.scale.column[:2]
    assert ((low <= plan) & (plan <= high)).all()


@pytest.mark.parametrize("seed", SEEDS[::2])
def test_narrowed_prices_are_proven(seed, tune):
    tune(**forced("narrowing"))
    shop = Shop(seed, customers=8)
    solution = gm.solve(shop.model(), method="branch")
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(shop.optimum()[0]))


def test_a_run_that_stops_in_the_first_lp_of_hulls_has_a_bound(tune, monkeypatch):
    def stop(*_):
        raise BudgetSpentError

    shop = Shop(1, customers=8)
    tune(plain_tree_work=0)
    monkeypatch.setattr(proof, "HUGE_LP", 0)
    monkeypatch.setattr(proof, "DWARFING", 1)
    monkeypatch.setattr(proof.Race, "winner", stop)
    solution = gm.solve(shop.model(), method="branch", time_limit=600)
    assert shop.optimum()[0] <= solution.bound < math.inf
