"""A strictly convex follower's reply as a function of the plan, against best replies in turn."""

from dataclasses import replace

import numpy as np
import pytest

import greymilp as gm
from greymilp.budget import Budget
from greymilp.driver.tables import solve_table
from greymilp.modeling.model import data_of
from greymilp.reductions.reply_paths import along_paths
from tests.support.games import TOP, random_game

near = pytest.approx


def game_of_one_sum(seed):
    """The followers see 2 x[0] − x[1], and the leader's products hold that too."""
    game, weights = random_game(seed, "potential", 3, 1 + seed % 2), np.array([[2.0, -1.0]])
    on_x, on_y, on_both = game.gains
    return replace(
        game,
        price=game.price @ weights,
        shifts=game.shifts @ weights / 4,
        gains=(np.append(on_x, 1.0), on_y, weights.T @ on_both),
    )


@pytest.mark.parametrize("seed", range(4))
def test_the_rewritten_table_gives_each_plan_its_true_value(seed):
    game = game_of_one_sum(seed)
    single = along_paths(data_of(game.model()).table(), Budget())
    plans = np.random.default_rng(seed).uniform(0, TOP, (4, 2))
    payoffs = [game.payoff(x, game.by_best_replies(x)) for x in plans]
    assert [solve_table(single.with_plan(x), Budget()).objectives[0] for x in plans] == near(
        payoffs, abs=1e-4
    )
    found = gm.solve(game.model())
    assert found.status == "optimal"
    assert found.bound >= max(payoffs)


@pytest.mark.parametrize("part", ["price", "product"])
def test_a_second_sum_is_left_to_the_tree(part):
    game = game_of_one_sum(0)
    (game.price if part == "price" else game.gains[2])[0, 1] += 1
    assert along_paths(data_of(game.model()).table(), Budget()) is None


def test_a_plan_without_a_reply_is_left_to_the_tree():
    game = game_of_one_sum(0)
    model = replace(game, shifts=np.tile([8.0, -4.0], (len(game.sides), 1))).model()
    assert along_paths(data_of(model).table(), Budget()) is None
    assert gm.solve(model).status == "optimal"


def test_one_tax_on_a_day_of_cournot_markets():
    """Each firm makes its margin after the tax, within its capacity."""
    random, model = np.random.default_rng(0), gm.Model()
    costs, caps, tops = (random.uniform(*ends) for ends in ((10, 40, 5), (4, 15, 5), (60, 120, 6)))
    tax, firms = model.leader.add_variable("tax", upper=90), map(model.add_follower, "abcde")
    made = [f.add_variables(f"made{k}", 6, upper=caps[k]) for k, f in enumerate(firms)]
    for firm, cost, amounts in zip(model.followers.values(), costs, made, strict=True):
        firm.maximize(((tops - sum(made) - cost - tax) * amounts).sum())
    model.leader.maximize(tax * sum(made).sum())
    prices, taxes = np.unique([-200, 200, *costs, *(costs + caps)]), np.linspace(0, 90, 90_001)
    sold = (prices[:, None] - costs).clip(0, caps).sum(axis=1)
    revenues = taxes * np.interp(tops[:, None] - taxes, prices + sold, sold).sum(axis=0)
    found = gm.solve(model)
    assert (found.status, found.objective) == ("optimal", near(revenues.max(), rel=1e-5))
