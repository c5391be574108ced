"""A sweep along a leader's variable. Values are by hand, or by an exact brute force."""

import pickle
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import greymilp as gm
from greymilp import Grey
from tests.support.priced_models import PRICED_KINDS, priced_optimum, priced_spec

near = pytest.approx


def plant(**size):
    """At the nominal load of 80, a size of s costs 10 s, and 30 for each of up to 60 units shed."""
    model = gm.Model("plant")
    load = model.add_parameter("load", Grey(60, 140), nominal=80)
    size = model.leader.add_variable("size", **({"upper": 1.25 * load} | size))
    gas, shed = model.follower.add_variable("gas"), model.follower.add_variable("shed", upper=60)
    model.follower.add_constraints([gas <= size, gas + shed == load])
    model.follower.minimize(gas + 100 * shed)
    model.leader.minimize(Grey(8, 12) * size + 30 * shed)
    return model


def test_along_a_size(tmp_path):
    model = plant()
    curve = pickle.loads(pickle.dumps(gm.sweep(model, along=model.variable("size"), steps=4)))
    assert list(curve.labels) == curve.to_dict()["labels"] == [0, 25, 50, 75, 100]
    assert curve.objectives == near([np.nan, 1900, 1400, 900, 1000], nan_ok=True)
    share = curve[model.variable("size") - model.parameter("load")]
    assert share == near([np.nan, -55, -30, -5, 20], nan_ok=True)
    point = curve.at(50)
    assert (dict(point.plan), point.worst_tie, point["load"]) == ({"size": 50}, near(1400), 80)
    assert gm.verify(model.at({"load": 80}).whiten(0.5), point).ok
    assert curve[0].rhs_changes
    lines = curve.to_csv().splitlines()
    assert lines[0].startswith("size,status,objective,follower_objective,bound,gas,shed,")
    text = " ".join(str(curve).split())
    for part in ("infeasible size 0", "best 900 at size = 75", "theta = 0.5", "between the steps"):
        assert part in text
    assert "plan of its own" not in text
    panels = curve.plot(tmp_path / "size.svg").axes
    assert panels[-1].get_xlabel() == "size"
    assert [line.get_label()[:4] for axes in panels[1:] for line in axes.lines] == ["gas ", "shed"]


def test_an_integer_takes_whole_values_and_refine_finds_the_edge():
    whole = plant(lower=77.5, upper=81.5, integer=True)
    curve = gm.sweep(whole, along="size", start={"size": 80})
    assert (list(curve.labels), curve.objectives) == ([78, 79, 80, 81], near([840, 820, 800, 810]))
    assert "between the steps" not in str(curve)
    refined = gm.sweep(plant(), along="size", steps=4, refine=True)
    assert refined.labels[np.isfinite(refined.objectives)][0] == near(20, abs=1e-3)


@pytest.mark.parametrize(("ties", "sold"), [("best", 10), ("worst", 0)])
def test_along_a_price_with_a_square_and_a_free_decision(ties, sold):
    """The customer leaves at a price above 3, and each unit of `effort` earns the price less 2."""
    model = gm.Model()
    effort, price = (model.leader.add_variable(n, 1, 4) for n in ("effort", "price"))
    ours, theirs = map(model.follower.add_variable, ("ours", "theirs"))
    model.follower.add_constraint(ours + theirs == 10)
    model.follower.minimize(price * ours + 3 * theirs)
    model.leader.maximize(price * ours + (price - 2) * effort - price**2)
    curve = gm.sweep(model, along=price, steps=3, ties=ties)
    assert curve.objectives == near([10 - 1 - 1, 20 - 4, 3 * sold + 4 - 9, 8 - 16])
    assert curve.proven
    assert "plan of its own" in str(curve)


@pytest.mark.slow
@pytest.mark.parametrize("kind", PRICED_KINDS)
def test_each_point_is_the_optimum_with_the_variable_fixed(kind):
    spec = priced_spec(0, kind, grey=True, integer_prices=True)
    *others, held = spec.leader_columns
    curve = gm.sweep(spec.to_model(), along=held.name, steps=2)
    for value, point in zip(map(int, curve.labels), curve, strict=True):
        fixed = replace(spec, leader_columns=(*others, replace(held, lower=value, upper=value)))
        exact = priced_optimum(fixed, Fraction(1, 2))
        assert (point.status, point.objective) == (exact.status, near(exact.objective, abs=1e-6))


def test_a_start_for_the_held_variable_is_ignored_in_its_pieces():
    model = plant()
    model.leader.maximize(abs(model.variable("size") - 60))
    curve = gm.sweep(model, along="size", steps=2, start={"size": 30})
    assert curve.objectives[1:] == near([10, 40])
    assert curve[gm.maximum(model.variable("shed"), 5)][1:] == near([30, 5])


def with_recourse():
    model = plant()
    model.leader.add_variable("short", upper=1, recourse=True)
    return model


def test_recourse_is_no_plan_of_its_own():
    assert "plan of its own" not in str(gm.sweep(with_recourse(), along="size", steps=1))


@pytest.mark.parametrize(
    ("model", "along", "message"),
    [
        (plant(upper=None), "size", "it has no upper bound"),
        (plant().fix({"size": 1}), "size", "no range to sweep"),
        (plant(), "gas", "'gas' is a follower's variable"),
        (with_recourse(), "short", "'short' is recourse"),
        (plant(), "sise", "Did you mean 'size'"),
    ],
)
def test_what_cannot_be_held(model, along, message):
    with pytest.raises(gm.GreyMilpError, match=message):
        gm.sweep(model, along=along)
