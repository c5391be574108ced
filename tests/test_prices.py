"""Products and duals in a model, against values worked out on paper."""

import copy
import pickle

import numpy as np
import pytest

import greymilp as gm
from greymilp import Grey, ModelError
from greymilp.modeling.values import slacks_at
from tests.test_modeling import texts


def blank():
    model = gm.Model("market")
    y = model.follower.add_variable("y", upper=4)  # made first, though its column is not
    p, z = model.leader.add_variable("p", upper=9), model.follower.add_variable("z")
    model.leader.maximize(p)
    model.follower.minimize(y)
    return model, p, y, z


def market():
    model, p, y, z = blank()
    dual = model.follower.dual
    model.leader.maximize(
        Grey(1, 3) * (y * dual("need")) + p * dual("cap") + Grey(2, 4) * p * y + 5
    )
    model.leader.add_constraint(Grey(1, 2) * dual("need") <= 8, "ceiling")
    model.follower.minimize(Grey(1, 2) * z * p + 3 * y)
    model.follower.add_constraint(y + z >= 1, "spare")
    model.follower.add_constraint(z <= 6, "cap")
    model.follower.add_constraint(y + z >= 5, "need")
    return model


def test_duals_and_products_are_columns_of_the_table():
    model = market()
    table = model._table()
    assert model._column_names(table) == [
        *("p", "y", "z", "dual(cap)", "dual(need)"),
        *("p * y", "p * z", "dual(cap) * p", "dual(need) * y"),
    ]
    assert (table.variable_columns, table.constant_column, table.has_prices) == (3, 9, True)
    assert table.dual_rows.tolist() == [1, 2]
    assert table.factors.tolist() == [[0, 0, 3, 4], [1, 2, 0, 1]]
    assert table.column[table.row == 0].tolist() == [8, 7, 5, 9]
    assert set(table.column[table.on_follower]) == {1, 2}
    assert table.lower[3:].tolist() == (-table.upper[3:]).tolist() == [-np.inf] * 6
    assert table.column_signs().tolist() == [1, 1, 1, -1, 1, 1, 1, -1, 1, 1]


def test_a_price_that_is_no_longer_used_leaves_no_column():
    model, p, y, _ = blank()
    model.leader.maximize(model.follower.dual("gone"))
    model.leader.maximize(p * y - y * p + p)
    assert not model._table().has_prices
    assert model.to_dict()["format"] == 1


def test_products_of_sums_and_of_collections():
    model = gm.Model()
    price = model.leader.add_variables("p", ["a", "b"])
    use = model.follower.add_variables("u", ["b", "a"])
    rows = model.follower.add_constraints(use <= 1, "cap")
    model.follower.minimize((price["a"] - Grey(1, 2)) * (use.sum() + 3))
    for objective, expected in [
        (price @ use, "p[a] * u[a] + p[b] * u[b]"),
        ((use * price * 2).sum(), "2 p[b] * u[b] + 2 p[a] * u[a]"),
        (price @ np.array([[0, 3], [0, 0]]) @ use, "3 p[a] * u[a]"),
        (model.follower.dual(rows) @ use, "dual(cap[b]) * u[b] + dual(cap[a]) * u[a]"),
    ]:
        model.leader.maximize(objective)
        assert texts(model)[0] == expected
    assert (
        texts(model)[1] == "p[a] * u[b] + p[a] * u[a] + 3 p[a] - [1, 2] u[b] - [1, 2] u[a] - [3, 6]"
    )


def test_new_models_from_old():
    model = market()
    leader, follower = "{} dual(need) * y + dual(cap) * p + {} p * y + 5", "{} p * z + 3 y"
    assert texts(model.whiten(0.5))[:2] == [leader.format(2, 3), follower.format(1.5)]
    by_group = texts(model.whiten(1, beta=[0.25, 0], gamma=[0, 0.5], sigma=0))
    assert by_group[:2] == [leader.format(1.5, 2.5), follower.format(1.5)]
    assert by_group[-1] == "2 dual(need) <= 8"
    ideal, critical = texts(model.ideal()), texts(model.critical())
    assert ideal[:2] + ideal[-1:] == [leader.format(3, 4), "p * z + 3 y", "dual(need) <= 8"]
    assert critical[1:2] + critical[-1:] == [follower.format(2), "2 dual(need) <= 8"]
    assert "[0.5, 1.5] dual(cap) * p" in texts(model.widen(0.5, "costs"))[0]
    for same in (model.fix({"p": 2}), copy.deepcopy(model), pickle.loads(pickle.dumps(model))):
        assert texts(same) == texts(model)


def test_a_product_or_a_dual_is_a_key_of_with_coefficients():
    model = market()
    p, y, z = model.variables
    changed = model.whiten(0).with_coefficients(
        leader={y * p: 0, "y * dual(need)": 6, model.follower.dual("spare"): Grey(1, 2)},
        follower={"p*y": -1, p * z: 7},
        constraints={"ceiling": {"dual(need)": 0, "dual(cap)": -1}},
    )
    assert [texts(changed)[k] for k in (0, 1, -1)] == [
        "6 dual(need) * y + dual(cap) * p + 5 + [1, 2] dual(spare)",
        "7 p * z + 3 y - p * y",
        "-dual(cap) <= 8",
    ]


def test_prices_are_printed_and_stay_text():
    model, p, y, _ = blank()
    model.leader.maximize(model.follower.dual("<b>") * y - 2 * y * p)
    assert "maximize   dual(<b>) * y - 2 p * y" in str(model)
    assert "dual(&lt;b&gt;) * y" in model._repr_html_()


def test_a_solution_gives_the_value_of_products_and_duals():
    model = market()
    (p, y, _), dual = model.variables, model.follower.dual
    duals = {"spare": 0, "cap": -1, "need": 3}
    solution = gm.Solution(gm.Status.OPTIMAL, 0, 0, {"p": 2, "y": 4, "z": 1}, duals, theta=0.5)
    assert solution[[Grey(1, 3) * p * y, dual("need") * y + dual("cap"), "dual(need)"]] == [
        16,
        11,
        3,
    ]
    with pytest.raises(KeyError, match="Did you mean 'need'"):
        solution[dual("ned")]
    slacks = slacks_at(model._table(), np.array([2, 4, 1.0]), np.array([0, -1, 3.0]), 0.5)
    assert slacks.tolist() == [4, 5, 0, 3.5]


def uses_a_dual(model, row="cap", relation="<="):
    y = model.variable("y")
    model.follower.add_constraint(y <= 1 if relation == "<=" else y == 1, "cap")
    model.leader.add_constraint(y <= 2, "own")
    model.leader.maximize(Grey(1, 2) * model.follower.dual(row))
    return model


def with_an_integer(model):
    model.follower.add_variable("n", integer=True)
    return model


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda m, p, y, z: (p + y) * z, r"y \* z multiplies two of the follower's"),
        (lambda m, p, y, z: p * (y + p), r"p \* p multiplies two of the leader's"),
        (lambda m, p, y, z: m.follower.dual("a") * m.follower.dual("b"), "two duals"),
        (lambda m, p, y, z: p * y * m.follower.dual("a"), r"p \* y \* dual\(a\) has more than two"),
        (lambda m, p, y, z: m.follower.dual("a") * y * p, "more than two"),
        (lambda m, p, y, z: (Grey(1, 2) * p) * (Grey(1, 2) * y), "two grey numbers"),
        (lambda m, p, y, z: p * blank()[2], "different models"),
        (lambda m, p, y, z: m.leader.maximize(blank()[0].follower.dual("a")), "another model"),
        (lambda m, p, y, z: m.leader.add_constraint(p * y <= 1, "c"), r"'c' holds .* p \* y"),
        (lambda m, p, y, z: m.follower.add_constraint(p * y <= 1), r"'follower_1' holds .* p \* y"),
        (lambda m, p, y, z: m.follower.minimize(m.follower.dual("a") * y), "objective holds dual"),
        (lambda m, p, y, z: m.follower.add_constraint(m.follower.dual("a") <= y), r"dual\(a\)"),
        (lambda m, p, y, z: m.leader.dual("a"), "Only the follower's"),
        (lambda m, p, y, z: m.follower.dual(y <= 1), "name that add_constraint returns"),
        (lambda m, p, y, z: m.follower.dual(3), "non-empty text"),
        (lambda m, p, y, z: uses_a_dual(m, "cpa").to_dict(), "no constraint 'cpa'.*mean 'cap'"),
        (lambda m, p, y, z: gm.solve(uses_a_dual(m, "own")), "It is the leader's"),
        (lambda m, p, y, z: gm.solve(with_an_integer(uses_a_dual(m))), r"dual\(cap\).*'n' is int"),
        (lambda m, p, y, z: uses_a_dual(m, relation="=").ideal(), r"dual\(cap\).*change sign"),
        (lambda m, p, y, z: m.with_coefficients(leader={"dual(a)": 1}), "no constraint 'a'"),
        (lambda m, p, y, z: m.with_coefficients(leader={2 * p * y: 1}), "no variable"),
        (lambda m, p, y, z: market().with_coefficients(constraints={"cap": {p * y: 1}}), "'cap' h"),
        (lambda m, p, y, z: market().with_coefficients(follower={"dual(cap)": 1}), "holds dual"),
    ],
)
def test_what_a_model_cannot_hold_is_refused_by_name(mistake, message):
    with pytest.raises(ModelError, match=message):
        mistake(*blank())


def test_a_product_of_two_long_sums_is_refused_at_once():
    _, p, y, _ = blank()
    with pytest.raises(gm.LimitError, match="terms"):
        sum([p] * 5000) * sum([y] * 5000)
