"""Expressions read from a sweep, and drawn. Values are by hand."""

import pickle

import numpy as np
import pandas as pd
import pytest

import greymilp as gm
from greymilp import Grey


def near(values):
    return pytest.approx(np.array(values, dtype=float), nan_ok=True)


def market(index=2):
    """Plants of 50 and 60 sell at 10 and at `gas`. A load above 110 cannot be met."""
    model = gm.Model()
    load, gas = model.add_parameter("load", Grey(40, 120)), model.add_parameter("gas", Grey(20, 40))
    made = model.follower.add_variables("made", index, upper=[50, 60])
    model.follower.add_constraint(made.sum() == load, "balance")
    model.follower.minimize(made @ [10, gas])
    model.leader.minimize(made.sum())
    return model, load, made, model.follower.dual("balance")


DAYS = [{"load": 40, "gas": 25}, {"load": 100, "gas": 35}, {"load": 200, "gas": 30}]


@pytest.mark.parametrize(
    ("where", "loads", "prices", "greys"),
    [
        ({"thetas": [0, 0.25, 1]}, [40, 60], [10, 25], [0, 1]),
        ({"along": "load", "steps": 2}, [40, 80], [10, 30], [2, 2]),
        ({"scenarios": DAYS}, [40, 100], [10, 35], [2, 2]),
    ],
)
def test_each_point_has_its_own_values(where, loads, prices, greys):
    model, load, made, price = market()
    curve = pickle.loads(pickle.dumps(gm.sweep(model, **where)))
    loads, prices, greys = (np.append(known, np.nan) for known in (loads, prices, greys))
    assert curve[price * load] == near(prices * loads)
    assert curve[price * made.sum() + Grey(0, 4)] == near(prices * loads + greys)
    assert curve[["load", "dual(balance)", 0 * load + 7]] == near([loads, prices, [7, 7, np.nan]])
    assert curve[{"dear": made[1] ** 2}]["dear"] == near(np.maximum(loads - 50, 0) ** 2)
    assert curve[np.int64(1)].objective == pytest.approx(loads[1])


def test_a_collection_has_a_row_for_each_point():
    expected = [[80, 0], [100, 100], [np.nan, np.nan]]
    found = {}
    for kind, index in {"count": 2, "keys": [*"ab"], "pandas": pd.Index([*"ab"])}.items():
        model, _, made, _ = market(index)
        found[kind] = gm.sweep(model, scenarios=pd.DataFrame(DAYS, [*"xyz"]))[2 * made]
    assert found["count"] == near(expected)
    assert found["keys"]["b"] == near([0, 100, np.nan])
    pd.testing.assert_frame_equal(found["pandas"], pd.DataFrame(expected, [*"xyz"], [*"ab"]))


def test_a_decisions_curve_and_a_whole_parameter():
    model, load, _, price = market()
    outages = model.add_parameter("outages", Grey(0, 1), integer=True)
    assert gm.sweep(model, thetas=[0.25, 0.75])[outages * price] == near([0, 35])
    days = [day | {"outages": 0} for day in DAYS[:2]]
    assert gm.decide(model, scenarios=days).curve[price * load] == near([400, 3500])


def test_what_a_sweep_cannot_give():
    model, *_ = market()
    curve = gm.sweep(model, steps=1)
    with pytest.raises(KeyError, match=r"Did you mean 'made\[.\]'"):
        curve["mad[0]"]
    with pytest.raises(TypeError, match="one position or a slice"):
        curve[curve.objectives > 0]
    model.follower.add_variable("on", upper=1, integer=True)
    with pytest.raises(KeyError, match="no dual"):
        gm.sweep(model, steps=1)["dual(balance)"]


def legends(figure):
    return [[text.get_text() for text in axes.get_legend().get_texts()] for axes in figure.axes[1:]]


def test_expressions_are_drawn_beside_variables(tmp_path):
    model, load, made, price = market()
    curve, path = gm.sweep(model, along=load, steps=2), tmp_path / "curve.svg"
    figure = curve.plot(path, variables={"payments": price * load, "$ of $": 2 * made})
    assert legends(figure) == [["payments"], ["$ of $[0]", "$ of $[1]"]]
    assert figure.axes[1].lines[0].get_ydata()[[0, -2]] == near([400, 2400])
    assert ">$ of $<" in path.read_text().replace("<!-- ", ">").replace(" -->", "<")
    mixed = curve.plot(path, variables=["made[1]", made.sum(), {"cheap": "made[0]"}])
    assert legends(mixed) == [["made[1] (follower)"], ["made[0] + made[1]"], ["cheap"]]
    with pytest.raises(gm.OptionError, match="The sweep has no dual of 'nothing'"):
        curve.plot(path, variables="dual(nothing)")


def test_many_scenarios_keep_an_expression_beside_its_value(tmp_path):
    model, load, _, _ = market()
    days = [{"load": 50 + 7 * day % 41, "gas": 30} for day in range(41)]
    top, below = gm.sweep(model, scenarios=days).plot(tmp_path / "a.svg", variables=-load).axes
    assert top.lines[0].get_ydata() == near(range(90, 49, -1)) == -below.lines[0].get_ydata()


def test_a_large_model_shows_the_decisions_that_vary(tmp_path):
    model, path = gm.Model(), tmp_path / "large.svg"
    limit = model.add_parameter("limit", Grey(1, 2))
    x, idle = (model.leader.add_variables(name, 41, upper=1) for name in ("x", "idle"))
    spare, y = model.leader.add_variable("spare", upper=limit), model.follower.add_variables("y", 9)
    model.follower.add_constraints(y <= limit)
    model.follower.maximize(y.sum())
    model.leader.maximize(spare + x.sum() - idle.sum())
    figure = gm.sweep(model, steps=2).plot(path)
    assert legends(figure) == [["spare (leader)"]]
    assert "91 of 92 variables (9 of the follower, 82 constant)" in figure.axes[1].get_xlabel()
    curves, bars = gm.decide(model.fix({x: 1}), steps=2).plot(path).axes
    assert [tick.get_text() for tick in bars.get_xticklabels()] == ["spare"]
    assert "82 of 83 variables (41 fixed, 41 at zero)" in curves.get_xlabel()


def test_several_followers_each_have_a_value_and_nothing_added_shows(tmp_path):
    """North makes half of `room`. South makes half of what north leaves, and earns its square."""
    model = gm.Model()
    room = model.leader.add_variable("room", upper=8)
    north, south = model.add_follower("north"), model.add_follower("south")
    a, b = north.add_variable("a", upper=9), south.add_variable("b", upper=9)
    north.maximize((room - a) * a)
    south.maximize((room - a - b) * b)
    model.leader.maximize(a + b)
    curve = gm.sweep(model, along=room, steps=2)
    frame = curve.to_frame()
    assert list(frame["follower_objective:south"]) == pytest.approx([0, 1, 4], abs=1e-5)
    assert curve.to_dict()["follower_objectives"]["north"] == pytest.approx([0, 4, 16], abs=1e-5)
    assert (list(curve.values), list(frame)[-3:]) == (["room", "a", "b"], ["bound", "a", "b"])
    assert legends(curve.plot(tmp_path / "a.svg")) == [["a (follower)"], ["b (follower)"]]
