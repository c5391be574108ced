"""Summaries and plots say what is known, and no more."""

import dataclasses
import math
import re

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.patches import StepPatch

import greymilp as gm
from greymilp import Grey
from greymilp.results.sweep import curve_of
from tests.support.known import case, model_of

FOLLOWER = {"variables": ["y"], "maximize": "y", "constraints": ["y <= x + [0, 4]"]}


def rising(sense=1, **rows):
    """The leader takes x = 2, and gets sense × (2 + 4θ)."""
    objective = {"maximize": "y"} if sense > 0 else {"minimize": "-y"}
    return model_of({"variables": {"x": {"upper": 2}}, "constraints": rows} | objective, FOLLOWER)


def stop(curve, points, found, bound):
    """Leave some points as a time limit would."""
    outcomes = curve_of(curve).outcomes
    outcomes.objectives[points], outcomes.bounds[points] = found, bound
    outcomes.finished[points] = outcomes.within_gap[points] = False
    return curve


def summary(result):
    return dict(re.findall(r"^(\S.*?)  +(.*)$", str(result), re.M))


def legend(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def band(axes):
    (patch,) = (patch for patch in axes.patches if isinstance(patch, StepPatch))
    return patch.get_data().baseline, patch.get_data().values


@pytest.mark.parametrize(
    "call", [gm.solve, gm.sweep, lambda model, steps: gm.satisfaction(model, target=1, steps=steps)]
)
def test_a_grid_that_is_mostly_infeasible_says_so_first(call):
    first, second, *_ = str(call(rising(cap="y <= 1"), steps=10)).splitlines()
    assert re.match(r"infeasible +theta 0.3 to 1, which is most of the grid \(8 of 11", first)
    assert re.match(r"why +At theta = 1: .*'cap' must give 3: from 1 to 4\.", second)
    some = summary(call(rising(cap="y <= 3"), steps=10))
    assert (some["infeasible"], "why" in some) == ("theta 0.8 to 1", False)


def test_a_guarantee_over_theta_points_to_the_box():
    assert 'over="box"' in summary(gm.decide(rising(), steps=2))["holds"]
    assert "box" not in str(gm.decide(rising().whiten(0.5)))
    assert "holds" not in summary(gm.decide(rising(), steps=2, over="box"))


def test_a_tie_stands_next_to_the_guarantee():
    follower = {"variables": {"y": {"upper": 5}, "z": {}}, "minimize": "z"}
    model = model_of({"variables": {"x": {"upper": 1}}, "maximize": "[1, 2] x + y"}, follower)
    lines = str(gm.decide(model, steps=2)).splitlines()
    assert re.match(r"guaranteed value +6\nworst tie +At theta = 0: 1,", "\n".join(lines[2:]))


def test_a_plan_of_24_is_printed_whole_and_keeps_its_digits():
    model = gm.Model()
    price = model.leader.add_variables("price", 24, upper=100 + np.arange(24) / 7)
    model.leader.maximize(price.sum())
    model.follower.minimize(model.follower.add_variable("y"))
    decision = gm.decide(model)
    typed = {name: float(text) for name, text in re.findall(r"(\S+) = (\S+)", str(decision))}
    assert typed == dict(decision.plan)
    assert str(decision).count("\n") < 20
    assert str(gm.solve(model)).count("price[") == 24


@pytest.mark.parametrize(("sense", "ends"), [(1, "1 and 5"), (-1, "-5 and -1")])
def test_a_stopped_sweep_does_not_call_its_peak_the_worst(sense, ends):
    curve = stop(gm.sweep(rising(sense), steps=2), [0, 1], sense * 1.0, sense * 5.0)
    assert summary(curve)["worst"] == f"not known; the value is between {ends}"
    assert "only the" not in str(curve)
    curve.plot(ax=(axes := Figure().subplots()))
    assert not any("worst" in text for text in legend(axes))
    assert ("higher" if sense > 0 else "lower") + " is better" in axes.get_ylabel()
    np.testing.assert_equal(axes.lines[0].get_ydata(), [np.nan, np.nan, sense * 6])
    np.testing.assert_equal(band(axes), sense * np.array([[1, 1, np.nan], [5, 5, np.nan]]))


def test_the_worst_is_named_if_no_other_theta_can_be_worse():
    curve = stop(gm.sweep(rising(), steps=2), [1, 2], 3.0, math.inf)
    assert summary(curve)["worst"] == "2 at theta = 0"
    lines = summary(stop(gm.sweep(rising(), steps=2), [0, 1], math.nan, math.inf))
    assert lines["worst"] == "not known; the value is 6 or worse"
    assert "only the 1 of 3 theta" in lines["coverage"]


def test_a_stopped_decision_does_not_pass_off_its_plan_as_hindsight():
    decision = gm.decide(case("zhang_2009"), thetas=[0, 1], criterion="regret")
    own = decision.curve.objectives
    guess = stop(decision.hindsight, [1], own[1], math.inf)
    stopped = dataclasses.replace(
        decision, _hindsight_so_far=guess, _finish_hindsight=lambda: guess
    )
    table = stopped.to_frame("curve")
    assert table.loc[0.0, "hindsight"] == pytest.approx(-79.2)
    assert table.loc[1.0, ["hindsight", "regret"]].isna().all()
    assert summary(stopped)["largest regret"].startswith("at most")
    stopped.plot(ax=(axes := Figure().subplots()))
    (line,) = (line for line in axes.lines if line.get_label() == "with hindsight")
    assert np.isnan(line.get_ydata()[1])
    assert not any(isinstance(patch, StepPatch) for patch in axes.patches)
    legend = [text.get_text() for text in axes.get_legend().get_texts()]
    assert "hindsight is left out:\nno proof for 1\nof 2 θ" in legend


def test_prices_and_quantities_share_no_scale(tmp_path):
    model = gm.Model()
    price, stock = (model.leader.add_variables(name, 2, upper=90) for name in ("price", "stock"))
    small, large = (model.leader.add_variable(f"x{k}", upper=10**k) for k in (0, 3))
    y = model.follower.add_variable("y", upper=90)
    model.leader.maximize(Grey(1, 2) * price.sum() + stock.sum() + small + large)
    model.follower.maximize(y)
    expected = [["price[0]", "price[1]"], ["stock[0]", "stock[1]"], ["x0"], ["x3"]]
    bars = gm.decide(model, steps=2).plot(tmp_path / "plan.png").axes[1:]
    assert [[tick.get_text() for tick in axes.get_xticklabels()] for axes in bars] == expected
    curve, figure = gm.sweep(model, steps=2), Figure()
    panels = curve.plot(tmp_path / "curve.png").axes[1:]
    assert [[text.split()[0] for text in legend(axes)] for axes in panels] == expected
    assert "Not drawn: 1 of 7 variables" in panels[-1].get_xlabel()
    axes = figure.add_axes((0.1, 0.1, 0.6, 0.8))
    for _ in range(2):
        curve.plot(ax=axes, variables=[price, y])
    assert [len(panel.lines) for panel in figure.axes] == [4, 2]
