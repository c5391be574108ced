"""Sweeps over scenarios and along a parameter, and `sensitivity`. Values are by hand."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import greymilp as gm
from greymilp import Grey

near = pytest.approx
HISTORY = pd.DataFrame({"load": [60, 100, 120, 150, 200], "fuel": [1, 2, 3, 2, 2]}, list("abcde"))


def plant(most_shed=60):
    """With a size of 100, the leader pays 1000 and 30 for each unit of load above 100."""
    model = gm.Model("plant")
    load = model.add_parameter("load", Grey(60, 140))
    fuel = model.add_parameter("fuel", Grey(1, 3))
    size = model.leader.add_variable("size")
    gas, shed = (
        model.follower.add_variable("gas"),
        model.follower.add_variable("shed", 0, most_shed),
    )
    model.follower.add_constraints([gas <= size, gas + shed == load])
    model.follower.minimize(fuel * gas + 100 * shed)
    model.leader.minimize(10 * size + 30 * shed)
    return model


def test_a_plan_against_history(tmp_path):
    model = plant().fix({"size": 100})
    found = gm.sweep(model, scenarios=HISTORY)
    assert found.objectives == near([1000, 1000, 1600, 2500, np.nan], nan_ok=True)
    assert list(found.to_frame().index) == found.to_dict()["labels"] == list("abcde")
    assert found.to_csv().splitlines()[3].startswith("c,optimal,1600.0,2300.0")
    text = " ".join(str(found).split())
    for part in ("1 of 5 scenarios: 'e'", "worst 2500 at scenario d", "mean 1525", "4 of 5 with"):
        assert part in text
    assert "theta" not in text + str(found.worst) + found.to_csv()
    for own in (found.at("c"), pickle.loads(pickle.dumps(found))[2]):
        assert own[model.parameter("fuel") * model.variable("gas")] == near(300)
        assert (own.theta, own["load"], gm.verify(model, own).ok) == (None, 120, True)
    assert list(found.at("e").rhs_changes.values()) != []
    with pytest.raises(KeyError, match="0 scenarios have the label 'f'"):
        found.at("f")
    ticks = found.plot(tmp_path / "history.png").axes[-1].get_xticklabels()
    assert [tick.get_text() for tick in ticks] == list("abcde")


def test_scenarios_with_their_own_plans_and_dates(tmp_path):
    dated = HISTORY.set_axis(pd.date_range("2020-01-01", periods=5))
    with ThreadPoolExecutor(2) as threads:
        found = gm.sweep(plant(), scenarios=dated, executor=threads, ties="worst")
    assert found.objectives == near(10 * HISTORY["load"])
    assert found.at("2020-01-02")["size"] == near(100)
    assert found.to_frame().index.equals(dated.index)
    assert "2020-01-05" in json.dumps(found.to_dict()) + found.to_csv()
    assert "plan of its own" in str(found)
    many = gm.sweep(plant().fix({"size": 100}), scenarios=pd.concat([HISTORY] * 10))
    drawn = many.plot(tmp_path / "many.png").axes[0].lines[0].get_ydata()
    assert list(drawn[10::10]) == near([2500, 1600, 1000, 1000])


def test_along_one_parameter(tmp_path):
    model = plant(30).fix({"size": 100})
    found = gm.sweep(model, along="load", steps=8)
    assert list(found.to_frame().index) == near(range(60, 141, 10))
    assert found.objectives[:8] == near([1000] * 5 + [1300, 1600, 1900])
    assert (found.at(120).follower_objective, found.at(120)["fuel"]) == near((2200, 2))
    assert gm.verify(model, found.at(120)).ok
    text = " ".join(str(found).split())
    assert "infeasible load 140" in text
    assert "worst 1900 at load = 130" in text
    assert "theta" not in text + str(found[0]) + found.to_csv()
    bottom = found.plot(tmp_path / "along.png").axes[-1]
    assert (bottom.get_xlabel(), bottom.lines[0].get_xdata()[0]) == ("load", 60)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"along": "laod"}, "Did you mean 'load'"),
        ({"along": 3}, "Give one parameter"),
        ({"along": "load", "thetas": [0]}, "Leave one out"),
        ({"scenarios": HISTORY, "refine": True}, "Leave out refine"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(gm.GreyMilpError, match=message):
        gm.sweep(plant(), **options)


@pytest.mark.parametrize("workers", [None, 2])
def test_what_matters_most(workers, tune):
    tune(seconds_before_workers=0)
    found = gm.sensitivity(plant(10).fix({"size": 120}), steps=8, workers=workers)
    table = found.to_frame()
    assert (list(table.index), found.objective) == (["load", "fuel"], near(1200))
    assert list(table.loc["load"]) == near([1500, 1200, 300, 130, 100, 100, 1, 0])
    assert table.loc["fuel", "swing"] == 0
    assert "load 140" in str(found)


def test_an_extreme_inside_the_range_and_a_bare_grey(tmp_path):
    model = gm.Model()
    target = model.add_parameter("target", Grey(0, 10), nominal=1)
    model.assume(target <= 9, "cap")
    miss = model.follower.add_variable("miss")
    model.follower.add_constraints([miss >= target - 4, miss >= 4 - target])
    model.follower.minimize(miss)
    model.leader.maximize(Grey(1, 2) - miss)
    found = gm.sensitivity(model)
    rows = found.to_dict()["ranges"]
    assert [row["parameter"] for row in rows] == [
        "target",
        "the constant of the leader's objective",
    ]
    assert [rows[0][key] for key in ("worst", "best", "best_at")] == near([-4.5, 1.5, 4])
    assert (rows[1]["worst"], rows[1]["best"], found.objective) == near((-2, -1, -1.5))
    assert "broken along 'target'" in str(found)
    bars = found.plot(tmp_path / "tornado.png").axes[0].patches
    assert [bar.get_width() for bar in bars] == near([-3, -0.5, 3, 0.5])
    with pytest.warns(gm.GreyMilpWarning, match="breaks the assumption 'cap'"):
        gm.sweep(model, along=target, steps=2)
    stopped = gm.sensitivity(model, time_limit=0)
    assert (stopped.proven, stopped.objective, "no proof" in str(stopped)) == (False, None, True)
    stopped.plot(tmp_path / "empty.png")
