"""Parameters that take only whole values, against a solve of `model.at` for each value."""

import itertools
import math
import pickle

import numpy as np
import pytest
from click.testing import CliRunner

import greymilp as gm
from greymilp.cli.common import commands
from tests.support.known import ROOT

near = pytest.approx
SAVED = ROOT / "tests" / "data" / "formats" / "format_4.toml"
EFFORTS = np.array([2, 3, 4])


def depots(integer=True):
    """Two depots of 10 serve 20. An attack may cost 3, and each depot takes 2."""
    model = gm.Model()
    hit = model.add_parameters("hit", 2, gm.Grey(0, 1), nominal=0, integer=integer)
    model.assume(2 * hit.sum() <= 3)
    spare = model.leader.add_variable("spare", upper=4)
    sent, short = model.follower.add_variables("sent", 2), model.follower.add_variable("short")
    model.follower.add_constraints(sent <= 10 * (1 - hit))
    model.follower.add_constraint(sent.sum() + spare + short >= 20)
    model.follower.minimize(5 * short)
    model.leader.minimize(spare + 5 * short)
    return model


@pytest.mark.parametrize(
    "changes", [{}, {"attack_search": False}, {"second_stages": False}, {"ascends": False}], ids=str
)
def test_a_whole_attack_takes_one_depot(changes, tune):
    tune(**changes)
    decision = gm.decide(depots())
    assert (decision.status, decision.objective) == ("optimal", near(4 + 5 * 6))
    assert sorted(decision.worst_case.values()) == [0, 1]
    assert gm.decide(depots(integer=False)).objective == near(4 + 5 * 11)
    assert gm.decide(depots([True, False])).objective == near(4 + 5 * 11)


def test_the_range_of_whole_attacks():
    found = gm.value_range(depots())
    assert (found.best.objective, found.worst.objective) == near((0, 34))
    assert (found.best.proven, found.worst.proven) == (True, True)


def test_only_a_model_with_a_whole_parameter_is_written_in_format_4(tmp_path):
    assert depots(integer=False).to_dict()["format"] == 3
    assert depots().at({"hit": 0}).to_dict()["format"] == 1
    for path in (tmp_path / "depots.toml", tmp_path / "depots.json"):
        gm.write(depots(), path)
        assert gm.read(path).to_dict() == depots().to_dict() | {"format": 4}
    assert all(p.integer for p in pickle.loads(pickle.dumps(depots())).fix({"spare": 1}).parameters)
    assert "[0, 1], nominal 0, integer" in str(depots())


def test_the_saved_file_and_the_command():
    model = gm.read(SAVED)
    assert [(p.nominal, p.integer) for p in model.parameters] == [(0, True), (0, True), (20, False)]
    run = CliRunner().invoke(commands, ["decide", str(SAVED)])
    assert (run.exit_code, " 34" in run.output) == (0, True)
    run = CliRunner().invoke(commands, ["solve", str(SAVED), "--at", "hit[0]=0.5"])
    assert (run.exit_code != 0, "whole number" in run.output) == (True, True)
    with pytest.raises(gm.FormatError, match=r"'hit\[0\]' is integer.*Write format = 4"):
        gm.Model.from_dict(model.to_dict() | {"format": 3})


def test_values_that_are_not_whole_are_refused():
    model = depots()
    for call in (
        lambda: model.add_parameter("a", gm.Grey(0, 1.5), integer=True),
        lambda: model.add_parameter("a", gm.Grey(0, 1), 0.5, integer=True),
        lambda: model.at({"hit": [0, 0.5]}),
        lambda: gm.sweep(model, scenarios=[{"hit": [0, 0.5]}]),
        lambda: gm.decide(model, scenarios=[{"hit[0]": 0, "hit[1]": 0.5}]),
    ):
        with pytest.raises(gm.GreyMilpError, match=r"is integer.*whole number"):
            call()
    with pytest.raises(gm.ModelError, match="True or False"):
        model.add_parameter("a", gm.Grey(0, 1), integer="yes")
    with pytest.raises(gm.ModelError, match="is empty"):
        model.assume(2 * model.parameter("hit[0]") == 1)


def ladder():
    """The follower takes 10 crews + extra, and the leader gains that less what it pays for."""
    model = gm.Model()
    crews = model.add_parameter("crews", gm.Grey(1, 4), integer=True)
    extra = model.add_parameter("extra", gm.Grey(0, 2))
    x, y = model.leader.add_variable("x", upper=5), model.follower.add_variable("y")
    model.follower.add_constraint(y <= 10 * crews + extra + x, "room")
    model.follower.maximize(y)
    model.leader.maximize(y - 2 * x)
    return model


def test_theta_gives_the_nearest_whole_value():
    model, thetas, crews = ladder(), np.array([0, 0.1, 0.2, 0.5, 0.6, 1]), [1, 1, 2, 2, 3, 4]
    values = 10 * np.array(crews) + 2 * thetas
    curve = pickle.loads(pickle.dumps(gm.sweep(model, thetas=thetas)))
    for theta, count, value, point in zip(thetas, crews, values, curve, strict=True):
        for solution in (point, gm.solve(model, theta=theta), gm.solve(model.whiten(theta))):
            assert (solution.objective, solution["crews"]) == (near(value), count)
            assert solution.slacks["room"] == near(0, abs=1e-9)
        assert gm.verify(model, point).ok
    best = gm.solve(model, steps=4)
    assert (best.status, best.objective, best["crews"]) == ("optimal", near(42), 4)
    assert {point["crews"] for point in gm.sweep(model, steps=2, refine=True)} == {1, 2, 3, 4}
    decision = gm.decide(model, criterion="mean", thetas=thetas)
    assert (decision.over, decision.objective) == ("theta", near(values.mean()))
    assert [point["crews"] for point in decision.curve] == crews
    assert decision.hindsight.objectives == near(values)
    assert gm.decide(model, thetas=thetas[2:]).worst_case == near({"crews": 2, "extra": 0.4})


def test_a_whole_parameter_alone_goes_through_its_whole_values():
    for curve in (
        gm.sweep(ladder(), along="crews"),
        gm.sweep(ladder(), along="crews", steps=2, refine=True),
        gm.sensitivity(ladder()).curves["crews"],
    ):
        assert set(curve.labels) <= {1, 2, 3, 4}
        assert curve.objectives == near(10 * curve.labels + 1)
        assert [point["crews"] for point in curve] == list(curve.labels)
    assert len(curve) == 4
    assert gm.sweep(ladder(), along="extra", steps=2).objectives == near([20, 21, 22])


def protection(seed, kind):
    """Guard some of three sources, which whole attacks of several steps and costs then weaken."""
    rng, model = np.random.default_rng(seed), gm.Model()
    most = rng.integers(1, 4, 3)
    hit = model.add_parameters("hit", 3, gm.Grey(0 * most, most), nominal=0, integer=True)
    model.assume(EFFORTS @ hit <= 7)
    guard = model.leader.add_variables("guard", 3, upper=1, integer=True)
    model.leader.add_constraint(guard.sum() <= 1)
    sent = model.follower.add_variables("sent", 3, integer="integer" in kind)
    short = model.follower.add_variable("short", upper=2 if kind == "tight" else None)
    for k, loss in enumerate(rng.uniform(1.5, 3, 3).round(1)):
        model.follower.add_constraint(sent[k] <= 9 - loss * (hit[k] - hit[k] * guard[k]))
    model.follower.add_constraint(sent.sum() + short >= 23 + int(kind == "demand") * hit[0])
    cost = rng.integers(1, 5, 3) @ sent + 9 * short
    model.follower.minimize(cost + hit[1] * sent[1] if "prices" in kind else cost)
    model.leader.minimize(rng.integers(0, 9, 3) @ guard + (7 * short if kind == "apart" else cost))
    return model


@pytest.mark.parametrize("budget", [None, 0.7, 1.5])
@pytest.mark.parametrize(
    "kind", ["plain", "demand", "integer", "tight", "apart", "prices", "integer prices"]
)
@pytest.mark.parametrize("seed", range(4))
def test_a_decision_is_the_best_against_every_whole_attack(seed, kind, budget, tune):
    model = protection(seed, kind)
    most = np.array([p.high for p in model.parameters])
    attacks = [
        attack
        for attack in itertools.product(*(range(int(end) + 1) for end in most))
        if EFFORTS @ attack <= 7 and (attack / most).sum() <= (budget or 3)
    ]
    table, worst = [{"hit": attack} for attack in attacks], []
    for plan in np.vstack([np.eye(3), np.zeros(3)]):
        fixed = model.fix({f"guard[{k}]": plan[k] for k in range(3)})
        found = gm.sweep(fixed, scenarios=table, ties="worst").objectives
        worst.append(np.nan_to_num(found, nan=math.inf).max())
    tune(ascends=seed % 2 == 1)  # without it, the proof alone finds the attacks
    decision = gm.decide(model, budget=budget)
    if min(worst) == math.inf:
        assert decision.status == "infeasible"
    else:
        assert (decision.status, decision.objective) == ("optimal", near(min(worst)))
        assert tuple(decision.worst_case.values()) in attacks
