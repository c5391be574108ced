"""The search for prices, alone. Its best plan is known from a grid of every kink."""

import itertools

import numpy as np
import pytest

import greymilp as gm
from greymilp.budget import Budget
from greymilp.driver.prepare import task_of
from greymilp.modeling.model import data_of
from greymilp.options import Options
from greymilp.robust.criteria import Criterion
from greymilp.robust.finite.adversary import ScenarioAdversary
from greymilp.robust.finite.annealing import anneal, movable_prices
from greymilp.robust.incumbent import Incumbent
from greymilp.robust.scenarios import Scenarios

THETAS = np.linspace(0, 1, 5)
LOW, HIGH, NEEDS, CAP = np.array([4, 6, 5]), np.array([8, 10, 13]), np.array([3, 2, 4]), 20


def tariff():
    model = gm.Model()
    price = model.leader.add_variables("price", 3, upper=15)
    ours, theirs = (model.follower.add_variables(name, 3) for name in ("ours", "theirs"))
    model.leader.add_constraint(price.sum() <= CAP)
    model.follower.add_constraints(ours + theirs == NEEDS)
    model.follower.minimize(price @ ours + gm.Grey(LOW, HIGH) @ theirs)
    model.leader.maximize((price - gm.Grey(1, 4)) @ ours)
    return model


@pytest.mark.parametrize(
    ("criterion", "score"),
    [
        (Criterion(), np.min),
        (Criterion("mean", 0.0, np.full(5, 0.2)), np.mean),
        (Criterion("cvar", 0.0, np.full(5, 0.2), 0.4), lambda payoffs: np.sort(payoffs)[:2].mean()),
    ],
)
def test_it_comes_near_the_best_whole_prices(criterion, score):
    rivals, costs = LOW + THETAS[:, None] * (HIGH - LOW), 1 + 3 * THETAS[:, None]
    plans = (np.array(p) for p in itertools.product(range(16), repeat=3) if sum(p) <= CAP)
    best = max(score(((p - costs) * (p <= rivals)) @ NEEDS) for p in plans)
    scenarios = Scenarios(task_of(tariff(), Options("branch")), THETAS)
    incumbent = Incumbent(adversary := ScenarioAdversary(scenarios, criterion))
    incumbent.try_plan(np.zeros(3), Budget())
    anneal(adversary, incumbent, 5, Budget())
    assert incumbent.value >= 0.9 * best  # it may end at a local optimum


def test_a_price_in_the_followers_rows_stays():
    model = tariff()
    model.follower.add_constraint(model.variable("ours[0]") <= model.variable("price[1]"))
    assert movable_prices(data_of(model).table()).tolist() == [0, 2]
