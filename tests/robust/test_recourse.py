"""The leader acts again once the parameters and the reply are known."""

import itertools
import math

import numpy as np
import pytest

import greymilp as gm
from greymilp.budget import Budget
from greymilp.driver.tables import solve_table
from greymilp.modeling.model import data_of
from greymilp.robust.box.recourse import prover_for
from greymilp.robust.box.region import Region
from greymilp.robust.recourse.lessons import Lessons
from greymilp.robust.recourse.opposing import Blend, BlendedOpposition
from tests.support.recourse_games import PLANS, RANGES, random_game

near, slow = pytest.approx, pytest.mark.slow
POINTS = [(3, 2), (4, -1), (6, 0), (7, 1)]
CASES = [dict(zip(RANGES, point, strict=True)) for point in POINTS]
GRID = list(itertools.product(range(3, 8), (-1, 2)))  # it holds the worst case of a linear game
DAYS = [{"load": load} for load in (10, 10, 10, 30)]


@pytest.mark.parametrize(
    ("seed", "kind", "criterion", "ties"),
    [
        (0, "linear", "mean", "best"),
        (1, "price", "cvar", "best"),
        (2, "recourse", "worst", "best"),
        (4, "reply", "regret", "best"),
        (4, "linear", "worst", "worst"),
        pytest.param(1, "linear", "mean", "worst", marks=slow),
        pytest.param(2, "reply", "cvar", "worst", marks=slow),
        pytest.param(5, "linear", "regret", "worst", marks=slow),
    ],
)
def test_a_decision_agrees_with_enumeration(seed, kind, criterion, ties):
    game, tail = random_game(seed, kind), 0.5 if criterion == "cvar" else None
    decision = gm.decide(game.model(), scenarios=CASES, criterion=criterion, tail=tail, ties=ties)
    assert (decision.status, list(decision.plan)) == ("optimal", ["x0", "x1"])
    assert decision.objective == near(game.best_score(POINTS, criterion, ties))


@pytest.mark.parametrize(("seed", "kind"), [(0, "linear"), (6, "price"), (4, "reply recourse")])
def test_a_fixed_plan_meets_each_case_with_its_own_recourse(seed, kind):
    game = random_game(seed, kind)
    fixed, costs = game.model().fix({"x0": 0, "x1": 1}), {}
    for ties in ("best", "worst"):
        costs[ties] = [game.cost((0, 1), u, ties) for u in POINTS]
        found = game.turns[0] * gm.sweep(fixed, scenarios=CASES, ties=ties).objectives
        assert list(np.nan_to_num(found, nan=math.inf)) == near(costs[ties])
    assert costs["best"] != near(costs["worst"])


@pytest.mark.parametrize(
    ("seed", "kind"), [(1, "linear"), (4, "linear"), (6, "price"), (2, "reply recourse")]
)
def test_copies_with_recourse_never_bound_below_the_optimum(seed, kind):
    """No plan is offered here, so none can hide a relaxation that is too tight."""
    game, random = random_game(seed, kind), np.random.default_rng(seed)
    table = data_of(game.model().at(CASES[2])).table()
    (lessons := Lessons(table)).learn_each_row()
    part, rows = lessons.blends[0].part, [0, len(table.direction) - 2, len(table.direction) - 1]
    mixed = Blend(part, tuple(zip(rows, random.normal(size=3), strict=True)))
    aimed = Blend(part, target=((table.leader_columns, 1.0),))
    copies = BlendedOpposition(table).with_copies([*lessons.blends[-2:], mixed, aimed])
    least = min(game.cost(x, POINTS[2], "worst") for x in PLANS)
    assert game.turns[0] * solve_table(copies.table, Budget()).bounds[0] <= least + 1e-7


@pytest.mark.parametrize(("seed", "demand"), [(4, 5), pytest.param(5, None, marks=slow)])
def test_a_guarantee_agrees_with_enumeration(seed, demand):
    game = random_game(seed)
    model = game.model().at({"demand": demand} if demand else {})
    best = game.best_score([u for u in GRID if demand in (None, u[0])], "worst", "worst")
    decision = gm.decide(model)
    assert (decision.status, decision.objective) == ("optimal", near(best))


@pytest.mark.parametrize("work", [1, 10, 30, math.inf])
def test_a_guarantee_holds_wherever_its_proof_stops(work):
    game = random_game(5)
    known = data_of(game.model()).uncertainty()
    plan = np.array([np.nan] * 3 + [1, 1])
    found = prover_for(Region.of(known), known.table).guarantee(plan, Budget(), work=work)
    payoff = -max(game.cost((1, 1), u, "worst") for u in GRID)
    assert found.value == near(payoff) if work == math.inf else found.value <= payoff + 1e-7


def retailer(rival_price=1, most=None, integer=False):
    """Buy ahead at 50, or at 80 once the customer has chosen between us, at 1, and a rival."""
    model = gm.Model()
    load = model.add_parameter("load", gm.Grey(10, 30))
    ours, theirs = map(model.follower.add_variable, ("ours", "theirs"))
    model.follower.add_constraint(ours + theirs == load)
    model.follower.minimize(ours + rival_price * theirs)
    ahead = model.leader.add_variable("ahead", upper=40)
    short = model.leader.add_variable("short", upper=most, integer=integer, recourse=True)
    model.leader.add_constraint(ahead + short >= ours, "cover")
    model.leader.minimize(50 * ahead + 80 * short)
    return model, ahead, short, ours


def test_recourse_is_no_part_of_a_plan_or_a_start():
    model = retailer(rival_price=2)[0]
    decision = gm.decide(model, scenarios=DAYS, criterion="mean", start={"ahead": 3, "short": 0})
    assert (decision.objective, dict(decision.plan)) == (near(900), near({"ahead": 10}))
    assert list(decision.curve["short"]) == near([0, 0, 0, 20])
    with pytest.raises(KeyError, match="the recourse in one case"):
        decision["short"]
    ends = gm.value_range(model.fix(decision.plan))
    assert (ends.best.bound, ends.worst.bound) == near((500, 2100))


def test_the_check_of_ties_lets_the_recourse_answer():
    solution = gm.solve(retailer()[0], theta=0.5)
    assert (solution.objective, solution.worst_tie, solution.tie_breaks) == (0, near(1600), ())
    assert gm.solve(retailer(most=5)[0], theta=0.5).tie_breaks == ("cover",)
    assert gm.decide(retailer()[0], scenarios=DAYS, criterion="mean").worst_tie == near(1200)


def test_a_row_is_blamed_for_the_hidden_rows_of_its_term():
    model, _, _, ours = retailer()
    model.leader.add_constraint(abs(ours - 5) <= 6, "near")
    assert gm.solve(model, theta=0.5).tie_breaks == ("near",)
    assert "breaks the leader's 'near'" in gm.solve(model, theta=0.5, ties="worst").reason


def test_a_hostile_sweep_has_a_plan_for_each_theta():
    """The customer may always take all from us, and only 5 can be bought late."""
    model, ahead, short, _ = retailer(most=5)
    model.leader.minimize(50 * ahead + 20 * short)
    curve = gm.sweep(model, steps=40, ties="worst")
    assert curve.proven
    assert list(curve.objectives) == near(list(50 * np.linspace(5, 25, 41) + 100))


@pytest.mark.parametrize(
    ("cost", "least"),
    [
        (lambda ahead, short, ours: 50 * ahead + 5 * short**2, 50 * 15 + 5 * 5**2),
        pytest.param(lambda ahead, short, ours: ahead + short - 90 * abs(ours - 3), 3, marks=slow),
        (lambda ahead, short, ours: 50 * ahead - short, None),
    ],
    ids=["convex", "worst inside the tie", "unbounded"],
)
def test_recourse_of_other_shapes_answers_a_tie(cost, least):
    model, *variables = retailer()
    model.leader.minimize(cost(*variables))
    found = gm.solve(model, theta=0.5, ties="worst")
    assert found.status == ("unbounded" if least is None else "optimal")
    assert least is None or found.objective == near(least, rel=1e-5)


def test_a_square_of_recourse_in_a_row_answers_a_tie():
    model, _, _, ours = retailer()
    root = model.leader.add_variable("root", upper=10, recourse=True)
    model.leader.add_constraint(root**2 >= ours - 4)
    model.leader.minimize(root)
    assert gm.solve(model.fix({"ahead": 0}), theta=0.5, ties="worst").objective == near(4)


def test_a_point_without_feasible_recourse_rules_a_plan_out():
    model, ahead, short, _ = retailer(rival_price=2, most=5)
    model.leader.minimize(50 * ahead + 20 * short)
    assert gm.decide(model).objective == near(50 * 25 + 20 * 5)


def test_cases_that_share_only_their_recourse_stay_together(tune):
    """Either site may need 10 more. To stock both costs 20, and to ship late 30."""
    tune(second_stages=False)
    model = gm.Model()
    extra = model.add_parameters("extra", 2, gm.Grey(0, 10), nominal=0)
    stock = model.leader.add_variables("stock", 2)
    late = model.leader.add_variable("late", recourse=True)
    model.leader.add_constraints(stock + late >= extra)
    model.leader.minimize(stock.sum() + 3 * late)
    decision = gm.decide(model, budget=1)
    assert (decision.status, decision.objective) == ("optimal", near(20))


def test_whole_recourse_adapts_over_the_box():
    model = retailer(rival_price=2, integer=True)[0].fix({"ahead": 10.5})
    decision = gm.decide(model)
    assert (decision.status, decision.objective) == ("optimal", near(50 * 10.5 + 80 * 20))


def test_a_tie_that_only_hurts_far_from_the_nominal_point_counts():
    """At the nominal point the row has room for any reply, and at the end of the range none."""
    model = gm.Model()
    extra = model.add_parameter("extra", gm.Grey(0, 10), nominal=0)
    ours, theirs = (model.follower.add_variable(name, integer=True) for name in ("ours", "theirs"))
    model.follower.add_constraint(ours + theirs == 4)
    model.follower.minimize(ours + theirs)
    short = model.leader.add_variable("short", recourse=True)
    model.leader.add_constraint(short + 6 >= ours + extra)
    model.leader.minimize(short)
    known = data_of(model).uncertainty()
    found = prover_for(Region.of(known, 0.9), known.table).guarantee(np.full(1, np.nan), Budget())
    assert found.value == near(6 - 4 - 9)


def tariff(seed, by_hand):
    """Two goods with a price each and a rival, and a cost for the imbalance of their sum."""
    rival, (cheap, dear) = np.random.default_rng(seed).integers(90, 120, 2), (10 + seed, 80)
    model = gm.Model()
    leader, follower = model.leader, model.follower
    load = model.add_parameters("load", 2, gm.Grey(10, 30))
    price, ahead = leader.add_variables("price", 2, upper=200), leader.add_variable("ahead")
    ours, theirs = (follower.add_variables(name, 2) for name in ("ours", "theirs"))
    follower.add_constraints(ours + theirs == load)
    follower.minimize(price @ ours + rival @ theirs)
    gain = price @ ours - 50 * ahead
    if by_hand:  # a floor under each of the cost's two pieces, at every tie
        floor = leader.add_variable("floor", lower=-1e4, upper=1e4)
        leader.add_constraints(floor <= gain + k * (ahead - ours.sum()) for k in (cheap, dear))
        leader.maximize(floor)
    else:
        short, spare = (leader.add_variable(name, recourse=True) for name in ("short", "spare"))
        leader.add_constraint(ahead + short - spare == ours.sum())
        leader.maximize(gain - dear * short + cheap * spare)
    return model


@slow
def test_prices_agree_with_a_form_written_by_hand():
    ours, theirs = (
        gm.decide(tariff(1, by_hand), steps=2, ties="worst") for by_hand in (False, True)
    )
    assert ours.gap <= 1e-4
    assert ours.objective == near(theirs.objective, rel=2e-4)
    assert ours.bound >= theirs.objective - 1e-6


def test_a_plan_that_suits_one_reply_keeps_clear_of_the_ties_around_it():
    """Cars charge in the cheapest hours, and any load that was not bought ahead costs more.

    Prices can make each reply the only one, so the optimistic value is approached.
    """
    model, random = gm.Model(), np.random.default_rng(1)
    leader, follower = model.leader, model.follower
    price, ahead = leader.add_variables("price", 6, 50, 150), leader.add_variables("ahead", 6)
    short, spare = (leader.add_variables(name, 6, recourse=True) for name in ("short", "spare"))
    cars = [follower.add_variables(f"car{k}", 6, upper=3) for k in range(3)]
    follower.add_constraints(car.sum() == 3 + k for k, car in enumerate(cars))
    follower.minimize(sum((price + random.integers(0, 20, 6)) @ car for car in cars))
    load = sum(cars) + 10
    leader.add_constraint(price.sum() <= 600)
    leader.add_constraints(ahead + short - spare == load)
    leader.maximize(price @ load - 60 * ahead.sum() - 90 * short.sum() + 30 * spare.sum())
    assert gm.solve(model, ties="worst").objective == near(gm.solve(model).objective, rel=1e-4)


@pytest.mark.parametrize("has_follower", [False, True])
def test_recourse_that_meets_all_the_uncertainty_is_a_second_stage(has_follower):
    """Each of 12 sites needs up to 10 more than 20. The budget hits the three dearest."""
    model = gm.Model()
    extra = model.add_parameters("extra", 12, gm.Grey(0, 10), nominal=0)
    stock, need = model.leader.add_variable("stock", lower=20, upper=20), 20
    late = model.leader.add_variables("late", 12, recourse=True)
    if has_follower:
        model.follower.minimize(need := model.follower.add_variable("need", lower=20))
    model.leader.add_constraints(stock + late >= need + extra)
    model.leader.minimize(stock + np.arange(12) @ late)
    known = data_of(model).uncertainty()
    plan = np.array([20] + [np.nan] * 12)
    found = prover_for(Region.of(known, 3), known.table).guarantee(plan, Budget())
    assert found.is_adequate  # which only the proof of a second stage says
    assert (-found.value, gm.decide(model, budget=3).objective) == near((320, 320))

    extras = np.random.default_rng(0).uniform(0, 10, (40, 12))
    cases = [{f"extra[{k}]": value for k, value in enumerate(row)} for row in extras]
    assert list(gm.sweep(model, scenarios=cases).objectives) == near(20 + extras @ np.arange(12))
