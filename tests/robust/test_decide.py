import dataclasses
import itertools
import json
import math
import pickle

import pytest
from click.testing import CliRunner

import greymilp as gm
from greymilp.analysis import on_demand
from greymilp.budget import BudgetSpentError
from greymilp.cli import commands
from greymilp.lp.highs import WarmLP
from greymilp.modeling.model import data_of
from greymilp.robust import ties
from greymilp.robust.finite.working_set import WorkingSet
from greymilp.robust.scenarios import Scenarios
from tests.benchmarks.applied import quotas
from tests.support.known import CASES, assert_outcome, case, model_of
from tests.support.stops import press_ctrl_c, run_out_of_time

PAPER = case("zhang_2009")
IDLE = {"variables": {"y": {"upper": 1}}, "maximize": "y"}


@pytest.mark.parametrize(
    ("options", "objective", "x", "cost"),
    [
        ({}, -90.75, 8.25, 90.75 - 87.02900378),
        ({"criterion": "regret"}, 18.885417, 13.489583, 18.885417),
        # At x = 0 the values are -79.2, -594/7 and -99. Hindsight gets -66.625 for the last.
        ({"criterion": "mean", "steps": 2}, -87.685714, 0, (99 - 66.625) / 3),
    ],
)
def test_the_papers_example(options, objective, x, cost):
    decision = gm.decide(PAPER, **options)
    assert decision.status == "optimal"
    found = decision.objective, decision.bound, decision["x"], decision.cost_of_uncertainty
    assert found == pytest.approx((objective, objective, x, cost), abs=1e-6)
    assert decision.binding == (() if "steps" in options else (0, 1))


@pytest.mark.parametrize("constant", [1e9, -1e10])
def test_a_large_constant_moves_no_plan(constant):
    data = PAPER.to_dict()
    data["leader"]["maximize"] += f" {constant:+f}"
    model = gm.Model.from_dict(data)
    for options, x, objective in (
        ({}, 8.25, constant - 90.75),
        ({"criterion": "regret"}, 13.489583, 18.885417),
        ({"criterion": "mean", "steps": 2}, 0, constant - 87.685714),
    ):
        decision = gm.decide(model, **options)
        assert decision.status == "optimal"
        assert (decision["x"], decision.objective) == pytest.approx((x, objective), rel=0, abs=1e-4)
    box = gm.decide(model, over="box")
    assert box.objective - 1e-4 <= constant - 165.625 <= box.bound + 1e-4
    assert gm.solve(model).theta == 1


def test_a_large_constant_hides_no_end_of_the_box():
    data = PAPER.to_dict()
    data["leader"]["maximize"] += " + 1e12"
    model = gm.Model.from_dict(data)
    decision, worst = gm.decide(model, over="box", steps=2), gm.value_range(model, steps=2).worst
    assert (decision.status, worst.proven) == ("optimal", True)
    assert decision.objective == worst.objective == 1e12 - 165.625


def test_a_penalty_that_every_plan_pays_hides_no_cents():
    # The plan x earns from -0.02 x to 0.02 x, and hindsight from 0 to 0.02.
    reply = {"y": {}, "short": {"lower": 1, "upper": 1}}
    model = model_of(
        {"variables": {"x": {"upper": 1}}, "maximize": "[-0.02, 0.02] y - 5e6 short"},
        {"variables": reply, "maximize": "y", "constraints": ["y <= x"]},
    )
    for over in ("theta", "box"):
        decision = gm.decide(model, over=over, steps=2, start={"x": 0.9})
        assert (decision.status, decision.objective, decision["x"]) == ("optimal", -5e6, 0)
    regret = gm.decide(model, criterion="regret", steps=2)
    assert (regret.objective, regret["x"]) == (pytest.approx(0.01), 0.5)


@pytest.mark.filterwarnings("ignore::greymilp.GreyMilpWarning")
@pytest.mark.parametrize("switch", ["built", "used"])
@pytest.mark.parametrize(("room", "status"), [(4.99, "infeasible"), (5, "optimal")])
def test_a_big_m_excuses_no_row_in_the_box(switch, room, status):
    # Along θ, y stays at 4 or less. In a corner of the box it is 2 + 3.
    leader = {
        "variables": {"built": {"lower": 1, "upper": 1, "integer": True}},
        "maximize": "y",
        "constraints": [f"y + 1e9 {switch} <= {1e9 + room}"],
    }
    follower = {
        "variables": {"y": {}, "z": {}, "used": {"upper": 1}},
        "maximize": "y + used",
        "constraints": ["y <= [1, 2] + z", "z <= [2, 3] - [0, 1]"],
    }
    assert gm.decide(model_of(leader, follower), over="box", steps=2).status == status


@pytest.mark.parametrize("tail", [1e-12, 1e-30, 1e-300])
def test_a_slight_weight_keeps_the_proof_and_its_theta_feasible(tail):
    leader = {"variables": ["x"], "maximize": "x + y", "constraints": ["x <= [5, 9] - [0, 7]"]}
    model = model_of(
        leader, {"variables": ["y"], "maximize": "y", "constraints": ["y <= [1, 3] x"]}
    )
    decision = gm.decide(model, criterion="mean", steps=2, weights=[1, tail, tail])
    assert_outcome(decision, "optimal", 2 + 2)


def test_the_printed_plan_can_be_typed_back():
    leader = {"variables": ["x"], "minimize": "1000 x", "constraints": ["3e6 x >= [0, 1e7]"]}
    decision = gm.decide(model_of(leader, IDLE), steps=2)
    assert float(str(decision).rpartition("=")[2]) == decision["x"] == pytest.approx(10 / 3)
    assert "binding theta        0, 1" in str(gm.decide(PAPER, thetas=[0, 1]))


def test_an_optimum_that_hindsight_never_reaches_is_no_error():
    # Moore and Bard's follower replies 2 for x from 2 to just under 2.5.
    rows = ["-25 x + 20 y <= 30", "x + 2 y <= 10", "2 x - y <= 15", "2 x + 10 y >= 15"]
    model = model_of(
        {"variables": ["x"], "maximize": "x + 10 y", "constraints": ["x <= [2.2, 10]"]},
        {"variables": {"y": {"integer": True}}, "minimize": "y", "constraints": rows},
    )
    assert_outcome(gm.decide(model, steps=1), "optimal", 22.2)
    regret = gm.decide(model, criterion="regret", steps=1)
    assert (regret.status, "continuous 'x'" in regret.reason) == ("feasible", True)
    assert regret.bound <= 22.5 - 22.2 <= regret.objective + 1e-6


def test_ctrl_c_while_hindsight_is_finished_keeps_the_decision(monkeypatch, tune):
    tune(hindsight_work=-1)
    decision = gm.decide(quotas(4, 0), steps=50)

    def interrupt(*arguments, solve=on_demand.solve_with_ties):
        press_ctrl_c()
        return solve(*arguments)

    monkeypatch.setattr(on_demand, "solve_with_ties", interrupt)
    assert (decision.to_dict()["status"], decision.hindsight.proven) == ("optimal", False)


def test_a_tie_at_the_worst_value_is_shown_under_regret():
    # At a price of 6 and θ = 0, the buyer may as well go elsewhere.
    model = model_of(
        {"variables": {"p": {"upper": 20}}, "maximize": "(p - 2) * a"},
        {"variables": ["a", "o"], "minimize": "p * a + [6, 8] o", "constraints": ["a + o = 10"]},
    )
    assert "At theta = 0: 0, if" in str(gm.decide(model, criterion="regret", steps=4))


def seller(earnings, rival, rows=()):
    """Ten units go to the cheaper of two sellers. The leader's price is `p`, and it sells `a`."""
    buyer = {"variables": ["a", "o"], "minimize": f"p * a + {rival} o"}
    return model_of(
        {"variables": {"p": {"upper": 20}}, "maximize": earnings, "constraints": dict(rows)},
        buyer | {"constraints": ["a + o = 10"]},
    )


@pytest.mark.parametrize("time_limit", [None, 600])
def test_a_tie_away_from_the_binding_theta_is_named(time_limit):
    # The price of 6 earns least at θ = 1, but it is at θ = 0 that the rival asks as much.
    decision = gm.decide(seller("(p - [1, 4]) * a", "[6, 9]"), time_limit=time_limit)
    assert (decision.objective, decision["p"], decision.binding) == (20, 6, (1,))
    assert pickle.loads(pickle.dumps(decision)).worst_tie == 0
    assert "At theta = 0: 0, if" in str(decision)


def test_ties_lower_the_mean_and_raise_the_regret():
    model = seller("(p - [1, 4]) * a", "[6, 9]").fix({"p": 6})
    mean = gm.decide(model, criterion="mean", steps=2)
    assert (mean.objective, mean.worst_tie) == pytest.approx(((50 + 35 + 20) / 3, (35 + 20) / 3))
    regret = gm.decide(model, criterion="regret", steps=2)
    assert (regret.objective, regret.worst_tie) == (0, 50)
    assert "with all ties lost  50" in str(regret)


def test_a_tie_that_breaks_a_row_at_another_theta_is_named():
    model = seller("p - [0, 1]", "[6, 9]", {"share": "a >= 5"})
    decision = gm.decide(model)
    assert (decision.objective, decision.worst_tie, decision.binding) == (5, 5, (1,))
    assert "At theta = 0: can break the leader's 'share'" in str(decision)


def test_ties_that_were_not_checked_everywhere_are_not_passed_over(tune):
    tune(decision_tie_work=-1)
    decision = gm.decide(seller("(p - [1, 4]) * a", "[6, 9]"), steps=4)
    assert decision.worst_tie is None
    assert "could not be checked at every theta" in str(decision)


@pytest.mark.parametrize("stop", [press_ctrl_c, run_out_of_time])
@pytest.mark.parametrize("options", [{}, {"criterion": "regret"}, {"criterion": "mean"}])
def test_a_stop_at_any_early_lp_leaves_a_plan(options, stop, monkeypatch):
    model, solve = seller("(p - [1, 4]) * a", "[6, 9]"), WarmLP.solve
    for allowed in range(8):
        counter = itertools.count()

        def stopping(*arguments, counter=counter, allowed=allowed, **keywords):
            if next(counter) == allowed:
                stop()
            return solve(*arguments, **keywords)

        monkeypatch.setattr(WarmLP, "solve", stopping)
        decision = gm.decide(model, steps=2, **options)
        price = decision["p"]
        earned = [(price - cost) * 10 * (price <= rival) for cost, rival in ((1, 6), (4, 9))]
        assert decision.curve.objectives[::2] == pytest.approx(earned)


def test_ctrl_c_waits_for_a_first_plan_that_is_slow_to_check(monkeypatch):
    evaluate, counter = Scenarios.evaluate, itertools.count()

    def slow(scenarios, plan, budget):
        if next(counter) == 0:
            press_ctrl_c()
        if budget.remaining() < 3:
            raise BudgetSpentError
        return evaluate(scenarios, plan, budget)

    monkeypatch.setattr(Scenarios, "evaluate", slow)
    assert 0 <= gm.decide(seller("(p - [1, 4]) * a", "[6, 9]"), steps=2)["p"] <= 20


@pytest.mark.parametrize("over", ["theta", "box"])
@pytest.mark.parametrize("error", [1e-13, 5e-12])
def test_a_plan_has_no_digits_that_it_does_not_need(over, error, monkeypatch):
    best_least = WorkingSet.best_least

    def noisy(*arguments):
        outcome = best_least(*arguments)
        outcome.values *= 1 - error
        return outcome

    monkeypatch.setattr(WorkingSet, "best_least", noisy)
    variables = {"x": {"upper": 1000.00001}, "z": {"upper": 144}}  # the first edge is real
    model = model_of({"variables": variables, "maximize": "[1, 2] x + z + y"}, IDLE)
    decision = gm.decide(model, over=over, steps=2)
    assert (decision.status, decision["z"]) == ("optimal", 144)
    assert decision["x"] == pytest.approx(1000.00001, rel=1e-11)


def test_a_box_without_limit_says_so():
    model = model_of({"variables": ["x"], "maximize": "[1, 2] x + y"}, IDLE)
    decision = gm.decide(model, over="box", steps=2)
    assert (decision.bound, "without limit" in decision.reason) == (math.inf, True)


def test_repeated_and_unsorted_thetas_keep_their_order_and_weights():
    decision = gm.decide(PAPER, criterion="mean", thetas=[1, 0, 1], weights=[500, 1, 499])
    assert_outcome(decision, "optimal", 0.999 * -66.625 + 0.001 * -161.875)
    assert decision.curve.thetas.tolist() == decision.hindsight.thetas.tolist() == [1, 0, 1]


def test_the_cost_of_uncertainty_does_not_wait_for_all_of_hindsight(tune):
    tune(hindsight_work=-1)
    decision = gm.decide(model := quotas(4, 0), steps=50)
    summary, curve = str(decision), gm.sweep(model, steps=50)
    assert not decision._hindsight_so_far.proven
    assert decision.objective + decision.cost_of_uncertainty == pytest.approx(curve.worst.objective)
    assert decision.hindsight.objectives == pytest.approx(curve.objectives)
    assert (decision.hindsight.proven, str(decision)) == (True, summary)


def test_a_crisp_model_costs_nothing_to_commit_to():
    decision = gm.decide(PAPER.whiten(0.5), criterion="regret")
    assert (decision.status, decision.objective, len(decision.curve)) == ("optimal", 0, 1001)


def test_the_mean_of_scenarios_that_change_no_reply():
    model = model_of({"variables": {"x": {"upper": 2}}, "maximize": "[-1, 2] x + y"}, IDLE)
    assert_outcome(gm.decide(model, criterion="mean"), "optimal", 0.5 * 2 + 1)


@pytest.mark.parametrize("criterion", ["worst", "regret", "mean"])
def test_thetas_that_conflict_are_named(criterion):
    leader = {"variables": ["x"], "maximize": "x", "constraints": ["x <= [1, 3]", "x >= [0, 2]"]}
    decision = gm.decide(model_of(leader, IDLE), criterion=criterion, steps=10)
    first, last = decision.conflict
    assert (decision.status, decision.plan, decision.bound) == ("infeasible", None, None)
    assert 1 + 2 * first < 2 * last
    assert f"{first:g} and {last:g} together" in str(decision)


def test_one_infeasible_theta_is_explained():
    leader = {
        "variables": {"x": {"upper": 1}},
        "maximize": "x",
        "constraints": {"c": "x >= [0, 2]"},
    }
    decision = gm.decide(model_of(leader, IDLE), steps=2)
    assert (decision.conflict, "'c'" in decision.reason) == ((1,), True)


def test_an_unbounded_master_of_a_bounded_problem():
    # Every θ is unbounded alone, but x = z earns nothing, and any other plan loses somewhere.
    leader = {"variables": ["x", "z"], "maximize": "[-1, 2] x - [-1, 2] z + y"}
    model = model_of(leader, IDLE)
    assert_outcome(gm.decide(model, steps=100), "optimal", 1)
    assert gm.decide(model, criterion="mean", steps=100).status == "unbounded"
    regret = gm.decide(model, criterion="regret", steps=100)
    assert (regret.status, regret.objective) == ("unbounded", None)
    assert "Regret has no meaning, because the model is unbounded at theta 0 to 1" in regret.reason


@pytest.mark.parametrize("criterion", ["worst", "mean"])
def test_a_line_of_plans_without_limit(criterion):
    follower = {"variables": ["y"], "maximize": "y", "constraints": ["y <= [1, 2] x"]}
    model = model_of({"variables": ["x"], "maximize": "2 y - x"}, follower)
    decision = gm.decide(model, criterion=criterion)
    assert (decision.status, decision.bound) == ("unbounded", math.inf)


def test_a_price_on_a_tie_does_not_creep_along_the_grid(monkeypatch):
    # At θ the buyer pays up to 3 - θ. A price of 2 always sells, and loses 1 at θ = 0.
    follower = {"variables": {"y": {"upper": 1}}, "minimize": "p * y - 3 y + [0, 1] y"}
    model = model_of({"variables": {"p": {"upper": 5}}, "maximize": "p * y"}, follower)
    plans, evaluate = [], Scenarios.evaluate
    monkeypatch.setattr(Scenarios, "evaluate", lambda *a: plans.append(a[1]) or evaluate(*a))
    assert_outcome(gm.decide(model, criterion="regret", steps=200), "optimal", 1)
    assert len(plans) < 10


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"criterion": "regrets"}, "Did you mean 'regret'"),
        ({"over": "cube"}, "Use one of theta, box"),
        ({"over": "box", "criterion": "mean"}, "over='box' has no mean"),
        ({"weights": [1, 1], "steps": 1}, "Use criterion='mean'"),
        ({"criterion": "mean", "weights": [1, 1]}, "1,001 values of theta"),
        ({"criterion": "mean", "weights": [1, -1], "steps": 1}, r"weights\[1\] is -1"),
        ({"criterion": "mean", "weights": [0, 0], "steps": 1}, "Every weight is 0"),
        ({"criterion": "mean", "weights": [1, math.nan], "steps": 1}, "weights"),
        ({"gap": 2}, "gap is 2"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(gm.OptionError, match=message):
        gm.decide(PAPER, **options)


@pytest.mark.parametrize(
    ("options", "optimum"),
    [
        ({}, -90.75),
        ({"criterion": "regret"}, 18.885417),
        ({"criterion": "mean"}, -87.685714),
        ({"over": "box"}, -165.625),
    ],
)
def test_ctrl_c_at_any_master_or_trial_leaves_a_valid_plan_and_bound(options, optimum, monkeypatch):
    evaluate, sign = Scenarios.evaluate, -1 if options.get("criterion") == "regret" else 1
    for allowed in range(3):
        left = iter(range(allowed, -1, -1))

        def interrupted(*arguments, left=left):
            if next(left, None) == 0:
                press_ctrl_c()
            return evaluate(*arguments)

        monkeypatch.setattr(Scenarios, "evaluate", interrupted)
        decision = gm.decide(PAPER, steps=2, start={"x": 20}, **options)
        assert decision.plan is not None
        assert decision.status == "optimal" or "interrupted" in decision.reason
        assert sign * decision.bound >= sign * optimum - 1e-6
        assert decision.objective is None or sign * decision.objective <= sign * optimum + 1e-6
        json.dumps(decision.to_dict(), allow_nan=False)


def test_no_time_a_gap_and_a_refused_start(capsys):
    stopped = gm.decide(PAPER, time_limit=0, progress=True)
    assert (stopped.objective, stopped.bound) == (-99, math.inf)  # the nominal plan
    assert "time limit" in stopped.reason
    near = gm.decide(PAPER, gap=0.2, start={"x": 0})
    assert (near.status, near.objective, "gap" in near.reason) == ("feasible", -99, True)
    assert -90.75 <= near.bound <= 0.8 * -99
    with pytest.warns(gm.GreyMilpWarning, match="start is infeasible"):
        assert gm.decide(PAPER, start={"x": -1}, steps=2).objective == -90.75


def test_a_mean_that_is_too_large_to_prove_says_so(tune):
    model = quotas(3, 0)
    optimum = gm.decide(model, criterion="mean", steps=8).objective
    tune(small_mean_terms=0, most_mean_terms=2 * len(data_of(model).table().row))
    decision = gm.decide(model, criterion="mean", steps=8)
    assert (decision.status, "fewer steps" in decision.reason) == ("feasible", True)
    assert decision.objective <= optimum + 1e-9
    assert optimum <= decision.bound < decision.hindsight.objectives.mean()


def test_tables_pickles_and_the_plot(tmp_path):
    decision = pickle.loads(pickle.dumps(gm.decide(PAPER, steps=2)))
    assert decision.to_csv().split() == ["name,value", "x,8.25"]
    assert decision.to_frame("curve")["regret"][1.0] == pytest.approx(90.75 - 66.625)
    assert "guaranteed value" in decision._repr_html_()
    curves, bars = decision.plot(tmp_path / "decision.png").axes
    drawn = {line.get_label(): line.get_ydata() for line in curves.lines}
    assert (drawn["the plan"][-1], drawn["with hindsight"][-1]) == pytest.approx((-90.75, -66.625))
    assert [bar.get_height() for bar in bars.patches] == [8.25]


def test_the_command(tmp_path):
    def run(*flags):
        return CliRunner().invoke(commands, ["decide", str(CASES / "zhang_2009.json"), *flags])

    flags = "--criterion", "mean", "--thetas", "0,0.5,1", "--weights", "1,1,1"
    result = run(*flags, "--json", "--csv", str(tmp_path / "plan.csv"))
    assert (result.exit_code, json.loads(result.stdout)["objective"]) == (
        0,
        pytest.approx(-87.685714),
    )
    assert (tmp_path / "plan.csv").read_text("utf-8-sig").split()[0] == "name,value"
    assert run("--time-limit", "0", "--plot", str(tmp_path / "empty.png")).exit_code == 3
    assert run("--weights", "1,x").exit_code == 2


MARKET = {
    "variables": ["order", "spot"],
    "minimize": "5 order + [4, 8] spot",
    "constraints": ["order <= x", "order + spot = [6, 10]"],
}


def test_a_guarantee_with_a_grey_demand_in_an_equality():
    # At a spot price below 5 nothing is ordered, and above it the whole demand, or else x.
    leader = {"variables": {"x": {"upper": 20}}, "maximize": "3 order - spot - 0.1 x"}
    span = gm.value_range(model_of(leader, MARKET).fix({"x": 8}))
    assert (span.worst.bound, span.worst.proven) == (pytest.approx(-10.8), True)
    free = gm.value_range(model_of(leader, MARKET), steps=10, searches=2).worst
    assert (free.bound, free.proven) == (pytest.approx(-10), True)


@pytest.mark.parametrize(
    ("leader_rows", "follower"),
    [
        (["y <= 2.9"], {"maximize": "y", "constraints": ["y <= [1, 2] + z", "z <= [0, 1] x"]}),
        ([], {"maximize": "y", "constraints": ["y + z = [1, 4]", "z = [0, 2]"]}),
        ([], {"maximize": "[1, 2] y - [1.5, 3] z", "constraints": ["y - z <= 1"]}),
    ],
    ids=["a leader's row", "no reply", "an endless reply"],
)
def test_no_plan_is_guaranteed_where_some_whitening_fails(leader_rows, follower):
    leader = {"variables": {"x": {"lower": 1, "upper": 1}}, "maximize": "y"}
    model = model_of(leader | {"constraints": leader_rows}, follower | {"variables": ["y", "z"]})
    decision = gm.decide(model, over="box", thetas=[0.5])
    assert decision.status == "infeasible"
    assert [gm.solve(witness).status for witness in decision.witnesses] == ["infeasible"]


TIED = {"variables": ["y", "z"], "minimize": "y + z", "constraints": ["y + z >= [1, 2] x"]}


def test_a_guarantee_avoids_a_tie():
    # The follower may put all of x on z, which leaves the leader -x.
    decision = gm.decide(
        model_of({"variables": {"x": {"upper": 4}}, "maximize": "3 y - x"}, TIED),
        over="box",
        steps=2,
    )
    assert (decision.status, decision.objective, decision["x"]) == ("optimal", 0, 0)


def test_the_worst_tie_is_shown_and_leaves_the_solution_plain(monkeypatch):
    leader = {
        "variables": {"x": {"upper": 4}},
        "maximize": "3 y - x",
        "constraints": {"c": "z <= 1"},
    }
    model = model_of(leader, TIED)
    solution = gm.solve(model, theta=0)
    copy = pickle.loads(pickle.dumps(solution))
    assert (copy, hash(copy)) == (solution, hash(solution))
    assert (copy.objective, copy.worst_tie, copy.tie_breaks) == (8, -4, ("c",))
    assert "worst tie           -4" in str(solution)
    assert "can break the leader's 'c'" in str(solution)
    assert json.dumps(dataclasses.asdict(solution))
    assert gm.sweep(model, steps=1).at(1).worst_tie == -4
    assert "tie" not in str(gm.solve(PAPER, theta=0.5))

    monkeypatch.setattr(ties, "answered_replies", None)  # nothing is solved until it is read
    assert [point.objective for point in gm.sweep(model, steps=1)] == [8, 20]


def test_a_worst_tie_without_limit():
    follower = {"variables": ["y", "z"], "minimize": "z"}
    solution = gm.solve(model_of({"variables": [], "minimize": "y"}, follower), time_limit=60)
    assert (solution.worst_tie, solution.to_dict()["worst_tie"]) == (math.inf, None)
    assert "no limit" in str(solution)


def test_a_decision_says_where_the_followers_values_are():
    with pytest.raises(KeyError, match=r"no variable 'y'.*decision\.curve\.at"):
        gm.decide(PAPER, steps=2)["y"]


@pytest.mark.parametrize(
    ("cost", "worst"),
    [
        (lambda a, b: a**2 - 4 * a, 2),
        (lambda a, b: (a + b) ** 2 - 4 * (a + b), 0),
        (lambda a, b: b**2, 0),
        (lambda a, b: gm.Grey(0, 1) * a**2 - gm.Grey(0, 4) * a, 0),
    ],
)
def test_a_square_rules_out_ties_only_where_it_is_strict(cost, worst):
    model = gm.Model()
    a, b = (model.follower.add_variable(name, upper=2) for name in "ab")
    model.follower.minimize(cost(a, b))
    model.leader.maximize(a - model.leader.add_variable("x"))
    decision = gm.decide(model, steps=1)
    assert (decision.objective, decision.worst_tie) == pytest.approx((2, worst), abs=1e-5)
