"""`decide` over the box, a budget and scenarios. The values are worked out by hand."""

import itertools
import json
import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

import greymilp as gm
from greymilp import Grey
from greymilp.lp.highs import WarmLP
from tests.support.known import assert_outcome
from tests.support.stops import press_ctrl_c, run_out_of_time

near = pytest.approx
YEARS = pd.DataFrame({"load": [140, 60, 100, 120, 80], "fuel": 2}, index=range(2020, 2025))


def plant():
    """A size costs 10, and each unit of load beyond it 30."""
    model = gm.Model()
    load = model.add_parameter("load", Grey(60, 140))
    fuel = model.add_parameter("fuel", Grey(1, 3))
    size = model.leader.add_variable("size")
    gas, shed = model.follower.add_variable("gas"), model.follower.add_variable("shed")
    model.follower.add_constraints([gas <= size, gas + shed == load])
    model.follower.minimize(fuel * gas + 100 * shed)
    model.leader.minimize(10 * size + 30 * shed)
    return model


def game(parameters, leader, follower):
    return gm.Model.from_dict({"parameters": parameters, "leader": leader, "follower": follower})


def shop(constant=0):
    """It earns (price - 3) × 8 in the worst case, if the price is under the rival's 6."""
    return game(
        {"need": "[8, 12]", "rival": "[6, 8]", "cost": "[2, 3]"},
        {"variables": {"p": {"upper": 20}}, "maximize": f"p * a - cost * a + {constant}"},
        {"variables": ["a", "o"], "minimize": "p * a + rival * o", "constraints": ["a + o = need"]},
    )


@pytest.mark.parametrize(
    ("budget", "size"), [(0, 100), (0.5, 120), (1, 140), (7, 140), (None, 140)]
)
def test_a_budget_explains_itself(budget, size):
    decision = pickle.loads(pickle.dumps(gm.decide(plant(), budget=budget)))
    assert_outcome(decision, "optimal", 10 * size)
    assert decision.worst_case["load"] == near(size)
    assert (decision.nominal.plan["size"], decision.nominal.proven) == (100, True)
    assert decision.nominal.objective == near(1000 + 30 * (size - 100))
    row = decision.to_frame("curve").loc["worst case"]
    assert (row["hindsight"], row["nominal_plan"]) == near((10 * size, decision.nominal.objective))
    assert json.loads(json.dumps(decision.to_dict(), allow_nan=False))["worst_case"]["load"] == size


def test_scenarios_keep_their_labels_and_their_order(tmp_path):
    decision = gm.decide(plant(), scenarios=YEARS, criterion="mean")
    assert (decision.objective, decision.cost_of_uncertainty) == near((1320, 320))
    assert (decision.nominal.objective, dict(decision.worst_case)) == (
        1360,
        {"load": 140, "fuel": 2},
    )
    table = decision.to_frame("curve")
    assert table.index.tolist() == decision.to_dict()["scenarios"] == YEARS.index.tolist()
    assert table["objective"].tolist() == near([1800, 1200, 1200, 1200, 1200])
    assert table["nominal_plan"].tolist() == near([2200, 1000, 1000, 1600, 1000])
    assert table["hindsight"].tolist() == near((10 * YEARS["load"]).tolist())
    assert decision.to_csv(kind="curve").split()[1].startswith("2020,1800")
    assert "1360, which is 40 worse" in str(decision)
    assert decision.curve.at(2020)["shed"] == near(20)
    lines = decision.plot(tmp_path / "plan.png").axes[0].lines
    drawn = {line.get_label(): list(line.get_ydata()) for line in lines}
    assert (drawn["the plan"][0], drawn["nominal plan"][0]) == near((1800, 2200))
    assert gm.decide(plant(), scenarios=YEARS, criterion="regret").binding == (2020, 2021)


def test_workers_change_nothing(tune):
    tune(seconds_before_workers=0)
    with ThreadPoolExecutor(2) as executor:
        decision = gm.decide(
            plant(), scenarios=YEARS, criterion="cvar", tail=0.8, executor=executor
        )
    assert_outcome(decision, "optimal", 1350)
    assert decision.hindsight.proven
    assert decision.binding == tuple(YEARS.index)  # the last four tie, so none is out of the tail


def test_scenarios_in_conflict_and_a_tie_are_named():
    model = plant()
    model.leader.add_constraint(model.variable("size") <= 1.5 * model.parameter("load"))
    model.leader.add_constraint(model.variable("shed") <= 35)
    decision = gm.decide(model, scenarios=YEARS)
    assert (decision.status, set(decision.conflict)) == ("infeasible", {2020, 2021})
    table = pd.DataFrame({"need": [8, 9], "rival": [7, 6], "cost": 3}, index=["dear", "cheap"])
    tied = gm.decide(shop(), scenarios=table)
    assert (tied.objective, tied.worst_tie, tied.binding) == (24, 0, ("dear",))
    assert "In scenario 'cheap': 0, if" in str(tied)
    clear = gm.decide(shop(), scenarios=table, ties="worst")
    assert 24 * (1 - 1e-4) <= clear.objective == clear.worst_tie < 24 <= clear.bound + 1e-9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"criterion": "mean"}, "over='box' has no mean. Use criterion='worst', scenarios="),
        ({"ties": "best"}, "always lets ties go against"),
        ({"budget": -1}, "budget is -1"),
        ({"budget": math.nan}, "budget"),
        ({"budget": 1, "scenarios": YEARS}, "budget and scenarios each say"),
        ({"budget": 1, "steps": 4}, "budget and steps or thetas"),
        ({"over": "box", "scenarios": YEARS}, "scenarios and over='box'"),
        ({"scenarios": YEARS, "tail": 0.5}, "has no tail"),
        ({"scenarios": YEARS, "criterion": "cvar", "tail": 10}, "0.1 is the worst 10%"),
        ({"scenarios": YEARS, "criterion": "mean", "weights": [1]}, "there are 5 scenarios"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(gm.OptionError, match=message):
        gm.decide(plant(), **options)


def test_theta_is_used_where_it_is_asked_for():
    assert [gm.decide(plant(), **o).over for o in ({}, {"steps": 1})] == ["box", "theta"]


def test_a_price_keeps_its_guarantee_as_printed():
    decision = gm.decide(shop())
    price = float(str(decision).rpartition("=")[2])
    assert 24 * (1 - 1e-4) <= decision.objective == near((price - 3) * 8, rel=1e-9)
    assert (price < 6, decision.bound, "approached" in decision.reason) == (True, near(24), True)
    assert dict(decision.worst_case) == {"need": 8, "rival": 6, "cost": 3}
    assert decision.nominal.objective == 0


@pytest.mark.parametrize("budget", [5e-324, 1e-300, 1e-100, 1e-17, 1e-11, 1e-6])
def test_a_tiny_budget(budget):
    assert_outcome(gm.decide(plant(), budget=budget), "optimal", 10 * (100 + 40 * budget))


@pytest.mark.parametrize("budget", [1e-300, 1e-17])
def test_a_tiny_budget_beside_a_price(budget):
    decision = gm.decide(shop(), budget=budget)  # just under the rival's nominal 7
    assert (decision.objective, decision.bound) == near(((7 - 2.5) * 10,) * 2, rel=1e-4)


@pytest.mark.parametrize("stop", [press_ctrl_c, run_out_of_time])
def test_a_stop_leaves_a_true_guarantee_and_bound(stop, monkeypatch):
    solve = WarmLP.solve
    for allowed in (0, 9, 45, 120):
        counter = itertools.count()

        def stopping(*arguments, counter=counter, allowed=allowed, **keywords):
            if next(counter) == allowed:
                stop()
            return solve(*arguments, **keywords)

        monkeypatch.setattr(WarmLP, "solve", stopping)
        decision = gm.decide(shop(), budget=2)
        earned = [(decision["p"] - 3) * 8, (decision["p"] - 3) * 12] + [0] * (decision["p"] >= 6)
        assert decision.bound >= 24 - 1e-9
        assert decision.objective is None or decision.objective <= min(earned) + 1e-9


def test_a_capacity_that_stands_twice_in_a_row():
    # One of two pipes may be cut. The other carries up to 30, or up to 25.
    cuts = {name: {"upper": 1, "integer": True} for name in "ab"}
    rows = ["f + first * a <= first", "g + second * b <= second"]
    model = game(
        {"first": "[10, 30]", "second": "[20, 25]"},
        {"variables": cuts, "minimize": "f + g", "constraints": ["a + b <= 1"]},
        {"variables": ["f", "g"], "maximize": "f + g", "constraints": rows},
    )
    assert_outcome(gm.decide(model), "optimal", 25)


def test_a_parameter_beside_a_reply_in_two_rows():
    # The reply is the larger of 1 / k and k / 4. That is least at k = 2, inside the range.
    follower = {"variables": ["y"], "minimize": "y", "constraints": ["k * y >= 1", "4 y >= k"]}
    model = game({"k": "[1, 5]"}, {"variables": [], "maximize": "y"}, follower)
    decision, span = gm.decide(model), gm.value_range(model)
    assert (decision.objective, decision.worst_case["k"]) == near((0.5, 2), rel=1e-5)
    assert (span.worst.bound, span.best.objective, span.best.proven) == (near(0.5), 1.25, True)


def test_a_stopped_adversary_says_that_its_bound_is_an_outer_one(tune):
    follower = {"variables": ["y", "z"], "minimize": "y + z"}
    follower["constraints"] = ["k * y + z >= 2", "6 y - k * z >= k", "y + k * z >= 1"]
    model = game({"k": "[1, 5]"}, {"variables": [], "maximize": "y + z"}, follower)
    least = min(gm.solve(model.at({"k": k / 2})).objective for k in range(2, 11))
    outer = 0
    for work in (10, 20, 40):
        tune(attack_work=work)
        decision = gm.decide(model)
        assert decision.objective is None or decision.objective <= least
        outer += "outer bound" in decision.reason and "worst found" in str(decision)
    assert outer


@pytest.mark.parametrize(("earnings", "value"), [("", 20 * 40), ("share * ", 0.5 * 20 * 40)])
def test_a_clearing_price(earnings, value):
    # Up to 40 units leave the peaker to set the price, of 20 or more. Beyond, it may fall to 5.
    supply = {"own": {}, "base": {"upper": 50}, "peak": {}}
    rows = {"offered": "own <= offer", "balance": "own + base + peak = load"}
    model = game(
        {"load": "[90, 120]", "gas": "[20, 30]", "share": "[0.5, 1]"},
        {"variables": {"offer": {"upper": 80}}, "maximize": f"{earnings}dual(balance) * own"},
        {"variables": supply, "minimize": "5 base + gas * peak", "constraints": rows},
    )
    decision = gm.decide(model, gap=1e-3)
    assert value * (1 - 1e-3) <= decision.objective <= value <= decision.bound + 1e-6
    assert decision["offer"] < 40


def test_a_plan_leaves_the_follower_a_reply_wherever_the_assumptions_allow():
    follower = {"variables": ["y"], "minimize": "y", "constraints": ["y >= a + b", "y <= x"]}
    model = game({"a": "[0, 4]", "b": "[0, 4]"}, {"variables": ["x"], "minimize": "x"}, follower)
    assert [gm.decide(model, budget=b).objective for b in (None, 1.5)] == near([8, 7])
    model.assume(model.parameter("a") + 2 * model.parameter("b") <= 5)  # not the middles
    assert_outcome(gm.decide(model), "optimal", 4.5)
    span = gm.value_range(model)
    assert (span.worst.objective, span.worst.proven, span.best.objective) == (near(4.5), True, 0)
    with pytest.raises(gm.ModelError, match="nominal values break"):
        gm.decide(model, budget=1)


def test_uncertain_coefficients_in_an_equality():
    # Up to 12 / 0.5 units must be bought for a need of 12, and the size must allow that.
    follower = {"variables": ["y", "z"], "minimize": "y + 3 z"}
    follower["constraints"] = ["[0.5, 1] y + [0.25, 1] z = [8, 12]", "y + z <= x", "z <= 0"]
    model = game({}, {"variables": ["x"], "minimize": "x + y"}, follower)
    assert_outcome(gm.decide(model, over="box", steps=1), "optimal", 48)


def test_a_few_cases_stand_for_all_the_combinations_of_separate_blocks():
    # Each hour costs |x - load|, so there are 2**8 worst cases, and 1 is lost in each hour.
    model = gm.Model()
    load = model.add_parameters("load", 8, Grey(2, 4), nominal=2.5)
    x, miss = model.leader.add_variables("x", 8), model.follower.add_variables("miss", 8)
    model.follower.add_constraints([miss >= x - load, miss >= load - x])
    model.follower.minimize(miss.sum())
    model.leader.minimize(miss.sum())
    decision = gm.decide(model)
    assert_outcome(decision, "optimal", 8)
    assert len(decision.curve) <= 6


def test_an_integer_follower_with_an_uncertain_capacity():
    # Whole loads of 3 are carried, and each is worth 2. A capacity of x + 1 must be paid for.
    follower = {"variables": {"n": {"integer": True, "upper": 3}}, "maximize": "n"}
    follower["constraints"] = ["3 n <= x + spare"]
    leader = {"variables": {"x": {"integer": True, "upper": 12}}, "maximize": "2 n - 0.5 x"}
    assert_outcome(gm.decide(game({"spare": "[1, 5]"}, leader, follower)), "optimal", 6 - 4)


def elastic(slope):
    """The customer takes (worth - p) / (2 slope), and each unit earns p - 2."""
    return game(
        {"worth": "[8, 12]", "slope": slope},
        {"variables": {"p": {"upper": 20}}, "maximize": "p * q - 2 q"},
        {"variables": ["q"], "maximize": "worth * q - slope * q^2 - p * q"},
    )


@pytest.mark.parametrize(
    ("slope", "budget", "value"), [(0.5, None, 9), (0.5, 0.5, 12.25), ("[0.3, 0.7]", None, 9 / 1.4)]
)
def test_a_quadratic_follower(slope, budget, value):
    decision = gm.decide(elastic(slope), budget=budget)
    assert (decision.objective, decision.bound) == near((value, value), rel=1e-5)


def test_a_curvature_that_reaches_zero_leaves_no_optimum():
    model = elastic("[0, 1]")
    model.leader.add_constraint(model.variable("p") <= 7)
    assert gm.decide(model).status == "infeasible"


def test_no_guarantee_rests_on_a_follower_that_may_not_be_convex():
    follower = {"variables": {"a": {"upper": 1}, "b": {"upper": 1}}}
    follower["minimize"] = "a^2 + b^2 + k * a * b - a - b"
    model = game({"k": "[-1, 3]"}, {"variables": [], "maximize": "a"}, follower)
    with pytest.raises(gm.ModelError, match=r"convex in every case\. Narrow"):
        gm.decide(model)
    for call in (gm.decide, gm.sweep):
        with pytest.raises(gm.ModelError, match=r"not convex in 'a \* a'"):
            call(model, scenarios=[{"k": 0}, {"k": 3}])
    assert gm.decide(model, budget=0.25).objective == near(1 / 3.5)  # a = 1 / (2 + k)


@pytest.mark.slow
def test_the_worst_case_lies_just_past_an_integer_jump():
    # A spare of under 3 leaves room for 4 loads and not 5. The rest of the budget cuts the gain.
    follower = {"variables": {"n": {"integer": True, "upper": 5}}, "maximize": "n"}
    follower["constraints"] = ["3 n <= 12 + spare"]
    leader = {"variables": [], "maximize": "gain * n"}
    decision = gm.decide(game({"spare": "[1, 5]", "gain": "[2, 6]"}, leader, follower), budget=0.5)
    assert (decision.objective, decision.bound) == near((12, 12), rel=1e-4)
    assert decision.worst_case["spare"] < 3
    assert "outer bound" not in decision.reason


@pytest.mark.slow
def test_a_constant_does_not_widen_the_default_gap():
    assert gm.decide(shop(1e6)).objective - 1e6 == near(24, rel=1e-3)


@pytest.mark.parametrize("allowed", [0, 3, 12])
def test_ctrl_c_leaves_value_range_with_true_bounds(allowed, monkeypatch):
    solve, counter = WarmLP.solve, itertools.count()

    def stopping(*arguments, **keywords):
        if next(counter) == allowed:
            press_ctrl_c()
        return solve(*arguments, **keywords)

    monkeypatch.setattr(WarmLP, "solve", stopping)
    span = gm.value_range(shop(), steps=4)
    assert not span.finished
    assert span.best.bound >= (8 - 2) * 12 - 1e-9
    assert span.worst.bound <= (6 - 3) * 8 + 1e-9
