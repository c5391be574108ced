"""`abs`, `maximum`, `minimum`, `piecewise` and `mean`. The values are worked by hand."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import greymilp as gm
from greymilp import FormatError, Grey, LimitError, ModelError
from greymilp.cli import commands
from tests.support.known import ROOT

near = pytest.approx
TIERS = [0, 4, 6, 10], [0, 8, 2, 7]


def copier(aim=None, upper=10):
    """The follower copies x, and only its row bounds y. The leader maximises."""
    model = gm.Model()
    x, y = model.leader.add_variable("x", upper=upper), model.follower.add_variable("y")
    model.follower.add_constraint(y <= x, "cap")
    model.follower.maximize(y)
    model.leader.maximize(aim(x, y) if aim else x)
    return model, x, y


def retailer():
    """Buy ahead at 50, or at 80 once the load is known."""
    model = gm.Model()
    load, ours = model.add_parameter("load", Grey(10, 30)), model.follower.add_variable("ours")
    model.follower.add_constraint(ours == load)
    model.follower.minimize(ours)
    ahead = model.leader.add_variable("ahead", upper=40)
    model.leader.minimize(50 * ahead + 80 * gm.maximum(ours - ahead, 0))
    return model


@pytest.mark.parametrize(
    ("aim", "value"),
    [
        (lambda x, y: -abs(y - 3) - 0.1 * x, -0.3),
        (lambda x, y: abs(y - 3), 7),
        (lambda x, y: gm.minimum(y, 12 - 2 * x), 4),
        (lambda x, y: gm.piecewise(y, *TIERS) - 0.5 * x, 6),
        (lambda x, y: gm.piecewise(y, [2, 3, 4], [1, 0, 2]), 14),  # the last slope goes on
        (lambda x, y: gm.piecewise(y, [8, 9, 10], [2, 0, 1]), 18),  # and so does the first
        (lambda x, y: abs(abs(y - 6) - 5) - 0.1 * x, 4.4),
        (lambda x, y: x * abs(y - 9), 20.25),
        (lambda x, y: abs(x * y - 64), 64),
        (lambda x, y: 2 * y - gm.maximum(y - 5, 0) ** 2, 11),
    ],
)
def test_the_leader_takes_any_shape_also_from_a_file(aim, value, tmp_path):
    model, x, y = copier(aim)
    gm.write(model, path := tmp_path / "model.toml")
    again = gm.read(path)
    assert (str(again), again.to_dict()["format"]) == (str(model), 4)
    for found in (gm.solve(model), gm.solve(pickle.loads(pickle.dumps(again)))):
        assert (found.objective, found[aim(x, y)]) == near((value, value), rel=1e-5)
        assert (list(found.values), list(found.plan), list(found.duals)) == (
            ["x", "y"],
            ["x"],
            ["cap"],
        )
        assert gm.verify(model, dict(found.values)).objective == near(value, rel=1e-5)


def test_the_follower_takes_convex_pieces_and_keeps_its_duals():
    model = gm.Model()
    price, use = model.leader.add_variable("price", upper=2), model.follower.add_variable("use")
    model.follower.add_constraint(abs(use - 1) <= 3, "near")
    model.follower.minimize(abs(use - 5) + price * use)
    model.leader.maximize(price * use)
    assert gm.solve(model).objective == near(4)
    assert dict(gm.solve(model.fix({"price": 0.25})).duals) == near({"near": -0.75})
    assert gm.verify(model, {"price": 0.25, "use": 2}).regret == near(1.5)
    assert gm.verify(model, {"price": 0, "use": 5}).violations == near(
        {"follower constraint 'near'": 1}
    )


def test_a_dual_stands_inside_a_piece_and_beside_it():
    model, x, y = copier()
    model.follower.maximize(8 * y - 0.5 * y**2)  # so the dual is 8 - x, down to 0
    dual = model.follower.dual("cap")
    model.leader.maximize(-abs(dual - 3))
    assert gm.solve(model)[x] == near(5)
    model.leader.maximize(dual * gm.minimum(x, 3))
    model.leader.add_constraint(dual <= 7)
    assert gm.solve(model).objective == near(15, rel=1e-5)


def test_to_the_follower_a_piece_of_the_plan_is_a_number():
    model, x, y = copier(lambda x, y: -y + 0.1 * x)
    model.follower.add_constraint(y <= abs(x - 6) + 1)
    model.leader.add_constraint(x >= 2)
    assert dict(gm.solve(model).values) == near({"x": 6, "y": 1})
    model.follower.maximize((abs(x - 6) - 2) * y)
    assert gm.solve(model).objective == near(0.8)


def test_followers_who_play_nash_have_pieces_of_their_own():
    """Each wants to be at its rival's place, but `east` cannot go below the leader's mark."""
    model = gm.Model()
    mark, west, east = model.leader.add_variable("mark", upper=6), *map(model.add_follower, "we")
    a, b = west.add_variable("a", upper=4), east.add_variable("b", upper=9)
    west.minimize(abs(a - b))
    east.add_constraint(gm.minimum(b, 2 * b - 1) >= mark, "mark")
    east.maximize(-b - 0.5 * abs(b - a))
    model.leader.maximize(gm.maximum(b - a, 0) - 0.1 * mark)
    found = gm.solve(model)
    assert dict(found.values) == near({"mark": 6, "a": 4, "b": 6})
    assert dict(found.follower_objectives) == near({"w": 2, "e": -7})
    assert dict(found.duals) == near({"mark": -1.5})
    assert gm.verify(model, found).ok
    assert gm.verify(model, {"mark": 6, "a": 3, "b": 6}).regrets == near({"w": 1, "e": 0})


def test_a_piece_of_the_reply_waits_for_it():
    days = [{"load": load} for load in (10, 10, 10, 30)]
    decision = gm.decide(retailer(), scenarios=days, criterion="mean", start={"ahead": 20})
    assert (decision.objective, dict(decision.plan)) == (near(900), near({"ahead": 10}))
    assert "maximum" not in f"{decision}{decision.curve.to_csv()}{decision.curve[3]}"
    assert gm.decide(retailer()).objective == near(1500)


@pytest.mark.parametrize(("sign", "best", "worst"), [(1, 7, 0), (-1, 0, -7)])
def test_a_piece_follows_a_tie_either_way(sign, best, worst):
    model, x, y = copier()
    model.follower.maximize(0)
    model.leader.maximize(sign * abs(y - 3))
    found = gm.solve(fixed := model.fix({x: 10}))
    assert (found.objective, found.worst_tie, found.tie_breaks) == (near(best), near(worst), ())
    assert gm.solve(fixed, ties="worst").objective == near(worst)


def test_a_piece_of_the_plan_is_exact_in_each_case_that_does_not_bind():
    model, x, y = copier()
    price = model.add_parameter("price", Grey(0, 1))
    model.leader.maximize(y + 20 * price - price * abs(x - 8))
    decision = gm.decide(model, scenarios=[{"price": 0}, {"price": 1}])
    assert list(decision.curve.objectives) == near([10, 28])


def test_a_scenario_may_turn_the_sign_of_a_coefficient():
    model, _x, y = copier()
    price = model.add_parameter("price", Grey(1, 2))
    model.leader.maximize(-price * abs(y - 3))
    curve = gm.sweep(model, scenarios=[{"price": 1}, {"price": -2}], start={"x": 1})
    assert list(curve.objectives) == near([0, 14])
    assert gm.verify(model, curve[1]).objective == near(14)
    model.follower.minimize(price * abs(y - 3))
    with pytest.raises(ModelError, match="a factor that can change sign"):
        gm.sweep(model, scenarios=[{"price": -2}])


def test_the_values_of_piecewise_may_be_uncertain():
    model, x, y = copier()
    spot = model.add_parameter("spot", Grey(1, 3))
    model.leader.maximize(2 * x - gm.piecewise(y, [0, 4, 10], [0, 4, 4 + 6 * spot]))
    assert list(gm.sweep(model, steps=2).objectives) == near([10, 4, 4])
    model.leader.maximize(2 * x - gm.piecewise(y, [0, 4, 10], [0, 4, Grey(10, 22)]))
    assert list(gm.sweep(model, steps=2).objectives) == near([10, 4, 4])


def test_each_grey_inside_a_piece_is_one_number_of_its_own():
    model, x, y = copier()
    model.leader.maximize(Grey(0, 1) - abs(y - Grey(11, 12)) - gm.maximum(Grey(1, 2) * x - 19, 0))
    model.follower.maximize(y - 0.5 * abs(y - Grey(3, 4)))
    found = gm.value_range(model)
    assert (found.best.solution.objective, found.worst.solution.objective) == near((0, -2.5))
    assert "-abs(y - 12) - maximum(2 x - 19, 0)" in str(found.worst.model)
    assert "1 - abs(y - 11)" in str(found.best.model)
    assert "the constant in abs(y - [11, 12])" in str(gm.sensitivity(model, steps=1))


def test_copies_keep_the_pieces_as_written():
    model, x, y = copier()
    load = model.add_parameter("load", Grey(2, 6))
    short = gm.maximum(load - y, 0)
    model.leader.maximize(-3 * short - gm.minimum(load, 5) * x)
    assert "-3 maximum(3 - y, 0) - 3 x" in str(model.at({"load": 3}))
    assert "-3 maximum(6 - y, 0) - 5 x" in str(model.whiten(1))
    assert "-3 maximum(2 - y, 0) - 2 x" in str(model.ideal())
    assert "[-3.3, -2.7] maximum(load - y, 0)" in str(model.widen(0.1))
    assert "-7 maximum(load - y, 0)" in str(model.with_coefficients(leader={short: -7}))
    settled = model.at({"load": 4})
    settled.leader.maximize(-short - 0.5 * x)
    assert gm.solve(settled).objective == near(-2)
    model.leader.maximize(x)
    assert model.to_dict()["format"] == 3
    assert gm.solve(model.fix({x: 2})).objective == near(2)


def test_collections_are_taken_as_numpy_takes_them():
    model, at = gm.Model(), np.array([[1.0, -2, 6], [4, 5, -3]])
    x = model.leader.add_variables("x", (2, 3), lower=at, upper=at)
    model.leader.minimize(0)
    model.follower.minimize(0)
    found = gm.solve(model)
    pairs = [
        (abs(x), abs(at)),
        (np.abs(x[0]), abs(at[0])),
        (gm.maximum(0, x, [2, -9, 9]), np.maximum(at, [2, 0, 9])),
        (np.minimum(x[:, :1], x), np.minimum(at[:, :1], at)),
        (gm.maximum(x[0, 0], np.array([0, 2])), [1, 2]),
        (gm.maximum(*x[0]), 6),
        (gm.minimum(entry + 1 for entry in x[1]), -2),
        (gm.minimum(x, axis=0), at.min(axis=0)),
        (np.max(x, axis=1), at.max(axis=1)),
        (x.mean(), at.mean()),
        (np.mean(x, axis=0), at.mean(axis=0)),
        (gm.piecewise(x[1], range(3), np.array([0, 1, 3])), [7, 9, -3]),
    ]
    for ours, theirs in pairs:
        assert found[ours] == near(theirs)
    assert (gm.maximum(1, 3), gm.maximum(at, 0).tolist()) == (3, at.clip(0).tolist())


def test_keys_are_paired_and_a_running_maximum_stays_one_piece():
    x = gm.Model().leader.add_variables("x", ["a", "b"])
    assert repr(gm.maximum(pd.Series({"b": 2, "a": 1}), x)["a"]) == "maximum(1, x[a])"
    peak = 0
    for step in range(40):
        peak = gm.maximum(peak, x["a"] + step)
    assert repr(peak) == "maximum(0, x[a], x[a] + 1, x[a] + 2, …)"


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda x, y: max(x, y), "use gm.maximum and gm.minimum"),
        (lambda x, y: min(x - 1, 0), "use gm.maximum and gm.minimum"),
        (lambda x, y: gm.maximum([]), "nothing to compare"),
        (lambda x, y: gm.maximum(x, "3"), "'3' cannot stand"),
        (lambda x, y: gm.maximum(x, np.nan), "finite|NaN|nan"),
        (lambda x, y: gm.maximum([x, y], [1, 2, 3]), r"has shape \(2,\)"),
        (lambda x, y: gm.maximum(x, copier()[1]), "different models"),
        (lambda x, y: gm.piecewise(x, [0, 1], [0, 1, 2]), "2 breakpoints and 3 values"),
        (lambda x, y: gm.piecewise(x, [0, 1, 1], [0, 1, 2]), "must rise, but 1 follows 1"),
        (lambda x, y: gm.piecewise(x, [0, y], [0, 1]), r"gm.maximum\(x - y, 0\)"),
        (lambda x, y: gm.piecewise(x, 3, 4), "Give a list"),
    ],
)
def test_a_slip_is_refused_where_it_is_written(write, message):
    with pytest.raises(ModelError, match=message):
        copier(write)


def test_pieces_may_not_nest_without_end():
    _, stock, y = copier()
    for _ in range(32):
        stock = gm.maximum(stock - y, 0)
    with pytest.raises(LimitError, match="a variable of its own"):
        gm.maximum(stock - y, 0)


@pytest.mark.parametrize(
    ("aim", "message"),
    [
        (lambda x, y: abs(y - 3), r"abs\(y - 3\) in the follower's objective .* a larger value"),
        (lambda x, y: -gm.minimum(y, 3), r"minimum\(y, 3\) .* concave, and a smaller value"),
        (lambda x, y: gm.piecewise(y, *TIERS), "its slopes both rise and fall"),
        (lambda x, y: -y * abs(y - 1), r"abs\(y - 1\) multiplies 'y'"),
        (lambda x, y: (x - 1) * abs(y), "a factor that can change sign"),
    ],
)
def test_a_follower_is_refused_a_use_that_is_not_convex(aim, message):
    model, x, y = copier()
    model.follower.maximize(aim(x, y))
    with pytest.raises(ModelError, match=message):
        gm.solve(model)


def test_a_missing_bound_is_named_and_may_follow_from_rows():
    model, x, _y = copier(lambda x, y: abs(y - 3) - 2 * x, upper=None)
    with pytest.raises(ModelError, match=r"abs\(y - 3\) .* 'y' has no upper bound.* upper="):
        gm.solve(model)
    assert gm.solve(model.fix({x: 1})).objective == near(0)
    model.leader.add_constraint(abs(x - 4) <= 2)
    assert gm.solve(model).objective == near(-3)
    with pytest.raises(FormatError, match=r"MPS cannot hold the term abs\(y - 3\)"):
        gm.write(model, "never.mps")


def test_a_conflict_names_the_term_and_the_rows_behind_its_bounds():
    model, x, y = copier()
    model.leader.add_constraint(abs(x - 5) <= 4, "near")
    model.leader.add_constraint(x >= 9.5, "high")
    found = gm.solve(model)
    assert found.conflict == ("near", "high", "abs(x - 5)")
    assert "#" not in found.reason
    assert dict(found.rhs_changes) == near({"near": 0.5, "high": -0.5})
    model, x, y = copier()
    model.leader.add_constraint(abs(y - 3) >= 8, "far")
    assert {"far", "cap"} <= set(gm.solve(model).conflict)


def read(objective, variables=("x",), version=4):
    leader = {"variables": list(variables), "minimize": objective}
    follower = {"variables": ["y"], "minimize": "y"}
    return gm.Model.from_dict({"format": version, "leader": leader, "follower": follower})


@pytest.mark.parametrize(
    ("text", "variables", "written"),
    [
        ("2max(x,0) - min (x, y)/2", "x", "2 maximum(x, 0) - 0.5 minimum(x, y)"),
        ("mean(x, 3 y) + abs(-2) x", "x", "2.5 x + 1.5 y"),
        ("piecewise(x, [-1, 1e1], [- 2, 0])", "x", "piecewise(x, [-1, 10], [-2, 0])"),
        ("abs(y) + abs((y))", ["abs(y)"], "abs(y) + abs((y))"),
        ("max(max, 2 (y + 1)) + max (3)", ["max"], "maximum(max, 2 y + 2) + 3 max"),
    ],
)
def test_the_spellings_of_a_file(text, variables, written):
    assert read(text, variables).to_dict()["leader"]["minimize"] == written
    assert read(written, variables).to_dict()["leader"]["minimize"] == written


@pytest.mark.parametrize(
    ("text", "version", "message"),
    [
        ("abs(x - y)", 3, "For the function abs, write format = 4"),
        ("abs(x, y)", 4, "column 4 .* abs takes one argument"),
        ("max(x, 1,5)", 4, "part of one number"),
        ("max(x, y", 4, "not closed"),
        ("max()", 4, "Expected a number"),
        ("x abs(y)", 4, r"needs a \*"),
        ("piecewise(x, [0, 1])", 4, "Write piecewise"),
        ("piecewise(x, [0, y], [0, 1])", 4, "plain numbers only"),
        ("piecewise(x, [1, 0], [0, 1])", 4, "must rise"),
    ],
)
def test_a_slip_in_a_file_is_refused(text, version, message):
    with pytest.raises(FormatError, match=message):
        read(text, version=version)


def test_the_saved_file_and_the_command(tmp_path):
    """The household's peak is 5 up to a charge of 2, and its hours cost 2 + 7 + 7."""
    saved, plan = str(ROOT / "tests/data/formats/format_4_pieces.toml"), str(tmp_path / "plan.csv")
    assert gm.solve(gm.read(saved)).objective == near(16 - 1.5 * 5)
    for flags in (["--csv", plan, "--verify"], ["--fix", plan], ["--start", plan]):
        result = CliRunner().invoke(commands, ["solve", saved, *flags])
        assert (result.exit_code, "8.5" in result.output) == (0, True)
        assert "abs" not in result.output + Path(plan).read_text()


def test_pyomos_abs_is_ours():
    pyo = pytest.importorskip("pyomo.environ")
    m = pyo.ConcreteModel()
    m.x, m.reply = pyo.Var(bounds=(0, 10)), pyo.Block()
    m.reply.y, m.goal = pyo.Var(bounds=(0, 9)), pyo.Param(initialize=3, mutable=True)
    m.reply.gap = pyo.Objective(expr=abs(m.reply.y - m.x))
    m.near = pyo.Constraint(expr=(1, abs(m.x - 4), 3))
    m.far = pyo.Objective(expr=abs(abs(m.reply.y - m.goal) - 1), sense=pyo.maximize)
    model = gm.from_pyomo(m, m.reply, parameters={"goal": Grey(3, 7)})
    assert list(gm.sweep(model, steps=1).objectives) == near([3, 5])
