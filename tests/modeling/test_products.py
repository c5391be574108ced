"""Squares and other products: how they are written, shown, stored and refused."""

import pickle
import random

import numpy as np
import pytest

import greymilp as gm
from greymilp import Grey
from greymilp.modeling.model import data_of
from greymilp.modeling.values import evaluate
from tests.support.known import model_of

POINT, DUALS = {"x": 2.0, "on": 1.0, "y": -3.0, "z": 5.0}, {"a": 7.0, "b": -11.0}


def document(cost="y", leader=(), follower=(), **more):
    return more | {
        "leader": {
            "variables": {"x": {"upper": 4}, "on": {"upper": 1, "integer": True}},
            "minimize": cost,
            "constraints": list(leader),
        },
        "follower": {
            "variables": {"y": {"lower": -5, "upper": 5}, "z": {}},
            "minimize": "y",
            "constraints": {"b": "y + z <= 9", "a": "z >= 1"} | dict(follower),
        },
    }


def cost_at_point(model):
    table = data_of(model).table()
    columns = table.column_values(np.array([*POINT.values()]), np.array([DUALS["b"], DUALS["a"]]))
    return (table.start * columns[table.column])[table.row == 0].sum()


def test_random_text_means_what_python_makes_of_it():
    def text(depth):
        if depth == 0 or rng.random() < 0.3:
            part = rng.choice(["x", "y", "z", "dual(a)", "dual(b)", "2", "0.5"])
        else:
            left, sign, right = text(depth - 1), rng.choice("++--*"), text(depth - 1)
            part = rng.choice(["({} {} {})", "{} {} {}", "-{}{}{}"]).format(left, sign, right)
        return part + rng.choice([""] * 16 + ["^2", " ^ 2", "**2", "^2/4", "^3", "^", "^-2", "^x"])

    rng, squares = random.Random(0), 0
    for _ in range(700):
        cost = text(2)
        try:
            model = gm.Model.from_dict(document(cost))
        except gm.FormatError as error:
            refusal = str(error)
        else:
            refusal, squares = None, squares + ("^" in cost)
            expected = eval(cost.replace("^", "**"), {"dual": float, **DUALS}, POINT)
            assert cost_at_point(model) == pytest.approx(expected), cost
            assert gm.Model.from_dict(model.to_dict()).to_dict() == model.to_dict(), cost
        assert refusal is None or "objective, at column" in refusal
    assert squares > 50


def test_arrays_multiply_as_numpy_does():
    model, rng = gm.Model(), np.random.default_rng(0)
    x, y = model.leader.add_variables("x", 3), model.follower.add_variables("y", 3)
    matrix, (at_x, at_y) = rng.normal(size=(3, 3)), rng.normal(size=(2, 3))
    values = dict(zip(map(repr, model.variables), [*at_x, *at_y], strict=True))
    for form in (
        lambda x, y: x @ matrix @ x,
        lambda x, y: (x - y) @ (matrix @ y),
        lambda x, y: ((matrix @ x - 2) ** 2).sum(),
        lambda x, y: (x * y + y * y).sum(),
        lambda x, y: np.square(y - x).sum() + np.power(x, 2).sum(),
        lambda x, y: sum(y[0] ** k for k in range(3)) + (x ** np.array([2, 1, 2])).sum(),
    ):
        assert evaluate(form(x, y), values, {}, None) == pytest.approx(form(at_x, at_y))


@pytest.mark.parametrize(
    ("data", "version"),
    [
        (document("x * y + dual(a) * x + y * y - y^2"), 2),
        (document("x^2"), 3),
        (document("dual(b) * dual(a)"), 3),
        (document(leader=["x * y >= 1"]), 3),
        (document(follower={"c": "on * y + x^2 <= 1"}), 3),
    ],
)
def test_the_oldest_format_that_holds_it_is_written(data, version, tmp_path):
    model = gm.Model.from_dict(data)
    gm.write(model, tmp_path / "model.toml")
    assert model.to_dict()["format"] == version
    for again in (gm.read(tmp_path / "model.toml"), pickle.loads(pickle.dumps(model))):
        assert again.to_dict() == model.to_dict()
    with pytest.raises(gm.FormatError, match="format = 3"):
        gm.Model.from_dict(data | {"format": 2})
    with pytest.raises(gm.FormatError, match=r"MPS cannot hold products.*TOML"):
        gm.write(model, tmp_path / "model.mps")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (document("x * y^2"), r"x \* y\^2 has more than two factors. Give two"),
        (document("x^0.5"), "column 2.*not 2.*gm.piecewise"),
        (document("10^6 x"), "1e6"),
        (document("x²"), r"write x\^2"),
        (document("(x - [1, 2])^2"), "two intervals.*variable of its own"),
        (document("(x - p)^2", parameters={"p": "[1, 2]"}), "'p'.*variable of its own"),
        (document(follower={"c": "y^2 <= 1"}), r"'c'.*y\^2.*linear in its own"),
        (document(follower={"c": "y * x <= 1"}), r"'c'.*x \* y.*Make 'x' binary"),
        (document(follower={"c": "on * z <= 1"}), r"'c'.*on \* z.*'z' needs.*upper bound"),
        (document(follower={"c": "on * dual(a) <= 1"}), r"'c' holds dual\(a\) \* on"),
    ],
)
def test_a_refusal_names_the_term_the_cause_and_a_way_out(data, message):
    with pytest.raises(gm.FormatError, match=message):
        gm.Model.from_dict(data)


def test_editing_and_showing():
    model = gm.Model.from_dict(document("y * y + z * y + dual(b) * dual(a)", ["y^2 <= 4"]))
    y, dual = model.variable("y"), model.follower.dual
    edited = model.with_coefficients(
        leader={"y^2": Grey(1, 2), "z * y": 3, dual("b") * dual("a"): -1},
        constraints={"leader_1": {y**2: 5}},
    ).fix({"x": 1})
    for text in (str(edited), edited._repr_html_()):
        assert "[1, 2] y^2 + 3 y * z - dual(a) * dual(b)" in text
        assert "5 y^2" in text
    with pytest.raises(gm.ModelError, match="Make 'x' binary"):
        model.with_coefficients(constraints={"a": {"x * y": 1}})


def test_a_square_is_never_negative():
    free = {"lower": None}
    model = model_of(
        {"variables": {"x": free}, "maximize": "-[1, 2] x^2", "constraints": ["[3, 4] y^2 <= 9"]},
        {"variables": {"y": free}, "minimize": "[5, 6] y^2"},
    )
    for extreme, terms in (
        (model.ideal(), ["-x^2", "3 y^2", "5 y^2"]),
        (model.critical(), ["-2 x^2", "4 y^2", "6 y^2"]),
        (model.whiten(alpha=1, gamma=0, sigma=0.5), ["-2 x^2", "3.5 y^2", "5 y^2"]),
    ):
        assert all(term in str(extreme) for term in terms)
