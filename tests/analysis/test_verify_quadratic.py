"""`verify` with squares, products in rows, and prices on an integer follower. All by hand."""

import math
import random

import pytest

import greymilp as gm
from tests.support.invariance import drawn, loosely_bounded
from tests.support.known import model_of

FREE = {"lower": None}


def customer(unit=1, sense="maximize", rows=()):
    """It buys (10 − price) / 2 of each good, unless their total would pass 6."""
    sign = "" if sense == "maximize" else "-"
    gain = f"(10 - price) * (a + b) * {unit} - (a^2 + b^2) * {unit**2}"
    return model_of(
        {"variables": ["price"], "maximize": "dual(cap)", "constraints": list(rows)},
        {
            "variables": ["a", "b"],
            sense: f"{sign}({gain})",
            "constraints": {"cap": f"a + b <= {6 / unit}"},
        },
    )


@pytest.mark.parametrize("sense", ["maximize", "minimize"])
@pytest.mark.parametrize("unit", [1, 1e-4, 1e4])
@pytest.mark.parametrize(
    ("price", "a", "b", "dual", "regret"),
    [
        (6, 2, 2, 0, 0),
        (6, 2 + 1e-7, 2, 0, 0),
        (2, 3, 3, 2, 0),
        (12, 0, 0, 0, 0),
        (6, 2.001, 2, 0, 1e-6),
        (6, 0, 0, 0, 8),
        (2, 4, 2, 2, 2),
    ],
)
def test_the_regret_of_a_quadratic_follower(sense, unit, price, a, b, dual, regret):
    dual *= unit if sense == "maximize" else -unit
    point = {"price": price, "a": a / unit, "b": b / unit, "dual(cap)": dual}
    check = gm.verify(customer(unit, sense), point)
    assert (check.ok, check.regret) == (not regret, pytest.approx(regret, abs=1e-7))


def test_rows_and_duals():
    point = {"price": 2, "a": 3, "b": 3, "dual(cap)": 2}
    assert list(gm.verify(customer(), point | {"dual(cap)": 3}).violations) == [
        "optimality of the duals"
    ]
    model = customer(rows=["price * a + dual(cap)^2 >= 10", "a * b <= 8"])
    assert gm.verify(model, point).violations == {"leader constraint 'leader_2'": 1}
    check = gm.verify(customer(), point | {"a": 4, "b": 4})
    assert (check.ok, check.follower_optimum) == (False, pytest.approx(30))


def test_a_follower_that_is_only_semidefinite():
    model = model_of(
        {"variables": ["x"], "minimize": "x"},
        {"variables": {"y": FREE, "z": FREE}, "minimize": "(y - z - 1)^2 + x * z"},
    )
    assert gm.verify(model, {"x": 0, "y": 8, "z": 7})
    assert gm.verify(model, {"x": 0, "y": 3, "z": 0}).regret == pytest.approx(4)
    assert gm.verify(model, {"x": 1, "y": 1, "z": 0}).regret == math.inf


def test_an_integer_follower_with_prices():
    model = model_of(
        {"variables": ["price"], "maximize": "price * crates"},
        {
            "variables": {"crates": {"integer": True}, "loose": {}},
            "minimize": "price * crates + 2 loose",
            "constraints": ["4 crates + loose >= 10"],
        },
    )
    assert gm.verify(model, {"price": 5, "crates": 2, "loose": 2})
    assert gm.verify(model, {"price": 4, "crates": 3, "loose": 0})
    assert gm.verify(model, {"price": 5, "crates": 3, "loose": 0}).regret == pytest.approx(1)


@pytest.mark.parametrize(
    ("cost", "integer", "message"),
    [("y * z", False, "'y', 'z'.*not convex"), ("-y^2", False, "convex"), ("y^2", True, "integer")],
)
def test_a_stationary_point_does_not_pass_for_a_best_reply(cost, integer, message):
    model = model_of(
        {"variables": ["x"], "minimize": "x"},
        {"variables": {"y": FREE, "z": FREE | {"integer": integer}}, "minimize": cost},
    )
    with pytest.raises(gm.ModelError, match=message):
        gm.verify(model, {"x": 0, "y": 0, "z": 0})


@pytest.mark.parametrize("penalty", [1, 1e3, 1e6])
@pytest.mark.parametrize("term", ["(a + b - x)^2", "(a + b - 5)^2"])
def test_a_penalty_that_two_replies_share_hides_no_cent(penalty, term):
    """Each unit that moves from a to b saves a cent, and leaves the penalty as it is."""
    model = model_of(
        {"variables": ["x"], "maximize": "a"},
        {"variables": ["a", "b"], "minimize": f"{penalty} * {term} + 0.01 a"},
    )
    assert gm.verify(model, {"x": 5, "a": 0, "b": 5 + 1e-7})
    wrong = gm.verify(model, {"x": 5, "a": 4, "b": 1})
    assert (wrong.ok, wrong.regret) == (False, pytest.approx(0.04, rel=0.05))


def test_a_penalty_does_not_make_a_cheap_variable_count_as_zero():
    model = model_of(
        {"variables": ["x"], "maximize": "a"},
        {"variables": ["a", "s"], "minimize": "1e6 s + 0.01 a", "constraints": ["s >= 5"]},
    )
    wrong = gm.verify(model, {"x": 0, "a": 4, "s": 5})
    assert (wrong.ok, wrong.regret) == (False, pytest.approx(0.04))


@pytest.mark.parametrize("number", [15, 285])
def test_loose_bounds_change_no_regret(number):
    rng = random.Random(number)
    spec = drawn("quadratic", rng)
    model, loose = spec.to_model(), loosely_bounded(spec, rng).spec.to_model()
    best = gm.solve(model, method="branch").values
    for error in (0, 0.5, -0.5, 1e-3):
        point = {name: value + error * name.startswith("y") for name, value in best.items()}
        expected, found = gm.verify(model, point), gm.verify(loose, point)
        assert (found.ok, found.regret) == (not error, pytest.approx(expected.regret, abs=1e-6))
