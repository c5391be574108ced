"""Games among followers, against best replies in turn and a list of all equilibria."""

import itertools

import numpy as np
import pytest

import greymilp as gm
from greymilp.budget import Budget, BudgetSpentError
from greymilp.modeling.model import data_of
from greymilp.reductions.single_level import SingleLevel
from greymilp.relaxation.structure import Structure
from greymilp.robust.equilibria.search import PolicySearch
from greymilp.search.plans.evaluator import Evaluator
from tests.support.forcing import assert_no_optimum_is_removed
from tests.support.games import TOP, random_game

near = pytest.approx


def seeds(quick, slow):
    return [*range(quick), *(pytest.param(k, marks=pytest.mark.slow) for k in range(quick, slow))]


@pytest.mark.parametrize("seed", seeds(4, 10))
def test_the_equilibrium_is_that_of_best_replies_in_turn(seed):
    game = random_game(seed, ("potential", "skewed")[seed % 2], 2 + seed % 3, 1 + seed // 2 % 2)
    found = gm.solve(model := game.model())
    x, *reply = found.values.values()
    assert found.status == "optimal"
    assert reply == near(game.by_best_replies(np.array([x])), abs=1e-5)
    assert gm.verify(model, found).ok
    assert found.worst_tie == found.objective
    plans = np.linspace(0, TOP, 5)[:, None]
    assert found.objective >= max(game.payoff(x, game.by_best_replies(x)) for x in plans) - 1e-5


@pytest.mark.parametrize("seed", range(3))
def test_the_evaluator_finds_an_equilibrium_with_no_tree(seed):
    game = random_game(seed, "skewed", 5, 2)
    single = SingleLevel.apply(data_of(game.model()).table(), 0.0)
    units, evaluator = single.problem.scale.column, Evaluator(single.kkt, 0.0, Budget())
    point = evaluator.reply(np.full(single.table.leader_columns, 1.5 / units[0]))
    reply = (point.v[: len(units)] * units)[single.kkt.followers]
    assert reply == near(game.by_best_replies(np.array([1.5])), abs=1e-5)


@pytest.mark.parametrize("seed", seeds(2, 6))
def test_ties_pick_the_best_or_the_worst_equilibrium(seed):
    game = random_game(seed, "shared", 2, leaders=1 + (seed % 4 == 3), has_products=seed % 2)
    plans = itertools.product(range(0, TOP + 1, 1 + (seed % 4 == 3)), repeat=game.price.shape[1])
    ranges = np.array([game.payoff_range(np.array(x, dtype=float)) for x in plans])
    for side, ties in enumerate(("worst", "best")):
        found = gm.solve(game.model(whole=seed % 3 == 0), ties=ties)
        reached = game.payoff_range(np.array([*found.plan.values()]))
        assert (found.objective, found.worst_tie) == near((reached[side], reached[0]), abs=1e-5)
        assert found.bound >= ranges[:, side].max() - 1e-6
        assert found.gap <= 1e-4


@pytest.mark.parametrize("seed", seeds(1, 5))
def test_no_policy_cuts_off_the_pessimistic_optimum(seed):
    """No plan is taken, so none can hide a wrong bound."""
    game = random_game(seed, "shared", 2, has_products=False)
    optimum = max(game.payoff_range(x)[0] for x in np.linspace(0, TOP, 7)[:, None])
    search = PolicySearch(data_of(game.model()).table(), lambda _: [False], lambda *_: False, 0.0)
    bound, _ = search.run(np.inf, 0.0, Budget())
    assert optimum - 1e-6 <= bound == near(gm.solve(game.model(), ties="worst").bound, rel=1e-3)


def shared_line(owners=2):
    model = gm.Model("line")
    line = model.leader.add_variable("line", upper=10)
    firms = [model.add_follower(name) for name in ("wind", "coal")]
    wind, coal = (firm.add_variable(f"sent{k}", upper=6) for k, firm in enumerate(firms))
    for firm, amount in zip(firms, (wind, coal), strict=True):
        firm.maximize(amount)
    lost = model.add_parameter("lost", gm.Grey(0, 1))
    for firm in firms[:owners]:
        firm.add_constraint(wind + coal <= line - lost)
    model.leader.maximize(5 * wind + coal - 2 * line)
    return model, line, wind


def test_a_shared_line_goes_to_either():
    """At worst coal takes its 6 first, which loses 6, and the other 4 then earn 3 each."""
    model, *_ = shared_line()
    assert gm.solve(model, theta=0).objective == near(18)
    assert gm.solve(model, theta=0, ties="worst").objective == near(6)
    assert gm.decide(model).objective == near(1)
    cases = [{"lost": 0}, {"lost": 1}]
    assert gm.decide(model, scenarios=cases, criterion="mean", ties="worst").objective == near(3.5)


def test_a_policy_ends_where_a_shared_row_loses_its_price():
    """Under a tax above 3 coal sends nothing, so its hold on the line is no equilibrium there."""
    model, line, wind = shared_line()
    tax, coal = model.leader.add_variable("tax", upper=9), model.variable("sent1")
    model.followers["coal"].maximize((3 - tax) * coal)
    model.leader.maximize(5 * wind - tax)
    found = gm.solve(model.fix({line: 5}), theta=0, ties="worst")
    assert (found.objective, found.bound) == near((22, 22), rel=1e-4)
    assert found["tax"] > 3


def test_a_stop_in_the_search_over_policies_leaves_a_plan(monkeypatch):
    def stopped(*_):
        raise BudgetSpentError

    monkeypatch.setattr(PolicySearch, "_ball", stopped)
    found = gm.solve(shared_line()[0], theta=0, ties="worst")
    assert (found.status, found.bound) == ("feasible", near(18))


def test_few_whole_plans_need_no_policy():
    """An integer follower has no KKT conditions. It takes half the line, and only coal sends."""
    model, _, wind = shared_line()
    size, lorry = (
        model.leader.add_variable("size", upper=4, integer=True),
        model.add_follower("lorry"),
    )
    lorry.maximize(trips := lorry.add_variable("trips", integer=True))
    lorry.add_constraint(2 * trips <= size)
    model.leader.maximize(wind + 3 * trips - size)
    found = gm.solve(model.fix({"line": 5}), theta=0, ties="worst")
    assert (found.status, found.objective) == ("optimal", near(2))


@pytest.mark.parametrize("slope", [1.775, 2])
def test_a_gap_that_is_convex_by_itself_gets_a_modest_multiple(slope, tune):
    tune(reply_paths=False)
    model = gm.Model()
    x, y = model.leader.add_variable("x", upper=6), model.follower.add_variables("y", 3, upper=8)
    model.follower.maximize((([5, 9, 13] - x - (y + y.sum()) / 2) * y).sum())
    model.follower.add_constraint(y.sum() == 5)
    model.leader.maximize(8 * x - slope * x**2 - x * y.sum())
    kkt = SingleLevel.apply(data_of(model).table(), 0.0).kkt
    assert np.abs(Structure(kkt, np.zeros(1), Budget()).convex.kkt.primal.entries).max() < 1e5
    assert gm.solve(model).objective == near(9 / 4 / slope)


def test_a_leaders_row_must_hold_at_every_equilibrium():
    model, line, wind = shared_line()
    model.leader.add_constraint(wind >= 2, "green")
    model.leader.minimize(line)
    assert gm.solve(model, theta=0).tie_breaks == ("green",)
    assert gm.solve(model, theta=0, ties="worst").objective == near(8)
    assert gm.decide(model).objective == near(9)


def test_a_row_of_one_follower_alone_needs_room_for_all_that_the_other_sends():
    model, line, _ = shared_line(owners=1)
    model.leader.minimize(line)
    assert gm.decide(model).objective == near(7)


def test_a_guarantee_needs_an_equilibrium_at_every_point():
    """Each wants to stay above the other times `chase`, which from 1 on has no end."""
    model = gm.Model()
    x = model.leader.add_variable("x", upper=1)
    first, second = model.add_follower("first"), model.add_follower("second")
    a, b = first.add_variable("a"), second.add_variable("b")
    chase = model.add_parameter("chase", gm.Grey(0, 2), nominal=0.5)
    first.minimize(a**2 - 2 * chase * a * b - 2 * a)
    second.minimize(b**2 - a * b - 2 * b)
    model.leader.maximize(x + a)
    assert gm.decide(model).status != "optimal"
    calm = model.with_coefficients(follower={"first": {"a * b": -0.5 * chase}})
    assert gm.decide(calm).objective == near(2)


def test_recourse_answers_the_worst_equilibrium():
    model, line, wind = shared_line()
    model.leader.minimize(line + 3 * gm.maximum(5 - wind, 0))
    assert gm.solve(model, theta=0).objective == near(5)
    assert gm.solve(model, theta=0, ties="worst").objective == near(13)
    with pytest.raises(gm.OptionError, match="Use scenarios="):
        gm.decide(model)

    bought = model.leader.add_variable("bought", upper=2, recourse=True)
    model.leader.add_constraint(wind + bought >= 5)
    model.leader.minimize(line + 3 * bought)
    found = gm.solve(model, theta=0, ties="worst")
    assert found.objective == near(13) or "recourse is feasible" in found.reason


def market(seed, firms=4, hours=1):
    """Return a Cournot market with capacities, and the leader's best profit on a fine grid."""
    random = np.random.default_rng(seed)
    costs, caps = random.uniform(10, 50, firms), random.uniform(3, 12, firms)
    model, offers, profits = gm.Model("market"), np.linspace(0, 60, 6001), []
    top = model.add_parameters("top", hours, gm.Grey(80 + np.arange(hours), np.full(hours, 110)))
    own = model.leader.add_variables("own", hours, upper=60)
    players = [model.add_follower(f"firm{k}") for k in range(firms)]
    made = [firm.add_variables(f"made{k}", hours, upper=caps[k]) for k, firm in enumerate(players)]
    price = top - own - sum(made)
    for firm, cost, amounts in zip(players, costs, made, strict=True):
        firm.maximize(((price - cost) * amounts).sum())
    model.leader.maximize(((price - 15) * own).sum())
    # Each firm makes its margin, within its capacity. That gives the offer at each price.
    prices = np.unique([-100, 200, *costs, *(costs + caps)])
    sold = prices + (prices[:, None] - costs).clip(0, caps).sum(axis=1)
    for tops in (80 + np.arange(hours), np.full(hours, 110)):
        cleared = np.interp(tops[:, None] - offers, sold, prices)
        profits.append(((cleared - 15) * offers).max(axis=1).sum())
    return model, profits


@pytest.mark.parametrize("seed", seeds(2, 6))
def test_convex_sums_remove_no_optimum(seed):
    model, profits = market(seed)
    kkt = SingleLevel.apply(data_of(model).table()).kkt
    assert Structure(kkt, np.array([0.0, 1.0]), Budget()).convex is not None
    assert_no_optimum_is_removed(model, [0, 1], profits)
    curve = gm.sweep(model, steps=1)
    assert curve.proven
    assert curve.objectives == near(profits, rel=2e-4)


def test_a_sum_that_is_convex_only_on_the_equalities():
    """Three shops set prices. In equilibrium they sell `start + slope @ wholesale`."""
    base, own = np.array([100.0, 90, 80]), np.array([2, 2.2, 1.8])
    cross = np.array([[0, 0.6, 0.1], [0.2, 0, 0.7], [0.5, 0.1, 0]])
    model = gm.Model("shops")
    wholesale = model.leader.add_variables("wholesale", 3, upper=70)
    shops = [model.add_follower(f"shop{k}") for k in range(3)]
    prices = [shop.add_variable(f"price{k}", upper=200) for k, shop in enumerate(shops)]
    more = model.add_parameter("more", gm.Grey(0, 10))
    sold = [base[k] + more - own[k] * prices[k] + cross[k] @ prices for k in range(3)]
    for k, shop in enumerate(shops):
        shop.maximize((prices[k] - wholesale[k]) * sold[k])
    model.leader.maximize(((wholesale - 10) * sold).sum())
    turn = (cross - np.diag(own)) @ np.linalg.inv(2 * np.diag(own) - cross)
    profits = []
    for start, slope in ((top + turn @ top, turn * own) for top in (base, base + 10)):
        best = np.linalg.solve(slope + slope.T, slope.T @ np.full(3, 10) - start)
        profits.append((best - 10) @ (start + slope @ best))
    assert_no_optimum_is_removed(model, [0, 1], profits)
    curve = gm.sweep(model, steps=1)
    assert curve.proven
    assert curve.objectives == near(profits, rel=1e-6)


@pytest.mark.slow
def test_ten_firms_over_a_day_are_proven():
    model, profits = market(0, firms=10, hours=24)
    found = gm.solve(model, theta=0)
    assert (found.status, found.objective) == ("optimal", near(profits[0], rel=2e-4))


@pytest.mark.parametrize("seed", seeds(0, 2))
def test_a_decision_meets_every_equilibrium_of_every_case(seed):
    game = random_game(seed, ("shared", "skewed")[seed % 4 == 3], 2, has_products=seed % 2)
    model, shocks = game.model(whole=True, shock=(-1, 2)), (-1, 0.5, 2)
    ranges = np.array(
        [[game.shocked(u).payoff_range(np.array([x])) for u in shocks] for x in range(TOP + 1)]
    )
    for side, ties in enumerate(("worst", "best")):
        found = gm.decide(model, scenarios=[{"u": u} for u in shocks], criterion="mean", ties=ties)
        assert found.objective == near(ranges[:, :, side].mean(axis=1).max(), abs=1e-5)
    sure = gm.decide(model)
    plan, worst = np.array([*sure.plan.values()]), game.shocked(sure.worst_case["u"])
    assert sure.objective == near(worst.payoff_range(plan)[0], abs=1e-4)
    assert sure.objective <= ranges[int(plan[0]), :, 0].min() + 1e-5
