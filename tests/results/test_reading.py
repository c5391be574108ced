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
