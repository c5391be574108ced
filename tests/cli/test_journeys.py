"""Prices and integer followers through the command, other libraries and saved results."""

import pickle

import pulp
import pyomo.environ as pyo
import pytest

import greymilp as gm
from tests.cli.test_cli import as_json, run
from tests.search.test_integer_followers import moore_and_bard
from tests.search.test_prices import shop
from tests.support.known import assert_outcome

# A model, its optima at θ = 0, 0.5 and 1, a plan, and what that plan gets at θ = 1.
GREY = {
    "prices": (shop({"upper": 20}, rival="[6, 8] other"), [40, 50, 60], {"price": 5}, 30),
    "integers": (
        moore_and_bard().with_coefficients(leader={"y": gm.Grey(-12, -10)}),
        [-26, -24, -22],
        {"x": 8},
        -18,
    ),
}
each_kind = pytest.mark.parametrize(("model", "optima", "plan", "fixed"), GREY.values(), ids=GREY)


@each_kind
def test_the_command(model, optima, plan, fixed, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gm.write(model, "model.toml")
    run("convert model.json", "model.toml")
    [(name, value)] = plan.items()
    data = as_json(f"solve --theta 0.5 --verify --start {name}={value}", "model.json")
    assert (data["objective"], data["verification"]["ok"]) == (pytest.approx(optima[1]), True)
    data = as_json(f"solve --theta 1 --fix {name}={value}", "model.json")
    assert data["objective"] == pytest.approx(fixed)
    rows = run("sweep --steps 2 --csv - --plot curve.svg", "model.json").stdout.splitlines()
    assert [float(row.split(",")[2]) for row in rows[1:]] == pytest.approx(optima)
    assert f"{name} (leader)" in (tmp_path / "curve.svg").read_text("utf-8")


@each_kind
def test_pickles_and_whitenings(model, optima, plan, fixed):
    curve = gm.sweep(pickle.loads(pickle.dumps(model)), steps=2)
    assert pickle.loads(pickle.dumps(curve)).objectives == pytest.approx(optima)
    assert_outcome(gm.solve(model.whiten(0), start=curve.best), "optimal", optima[0])
    assert_outcome(gm.solve(model.fix(plan).whiten(1).widen(0.1), theta=0.5), "optimal", fixed)


def test_an_integer_follower_in_mps(tmp_path):
    gm.write(moore_and_bard(), path := tmp_path / "model.mps")
    assert as_json("solve", path)["values"] == {"x": 2, "y": 2}
    assert as_json("solve --relax-follower", path)["objective"] == pytest.approx(-18)


def test_a_price_from_pyomo():
    m = pyo.ConcreteModel()
    m.price, m.buyer = pyo.Var(bounds=(0, 20)), pyo.Block()
    m.buyer.amount = pyo.Var(bounds=(0, 10))
    m.buyer.bill = pyo.Objective(expr=m.price * m.buyer.amount + 7 * (10 - m.buyer.amount))
    m.profit = pyo.Objective(expr=(m.price - 2) * m.buyer.amount, sense=pyo.maximize)
    assert_outcome(gm.solve(gm.from_pyomo(m, m.buyer)), "optimal", (7 - 2) * 10)


def test_an_integer_follower_from_pulp():
    # The follower takes the whole part of x / 2, up to 3. Relaxed, it would take 3.5 at x = 7.
    leader, follower = (pulp.LpProblem(name, pulp.LpMaximize) for name in ("plan", "reply"))
    (x, y), (link, own) = (
        (level.add_variable("x", 0, 9, "Integer"), level.add_variable("y", 0, 3.5, "Integer"))
        for level in (leader, follower)
    )
    leader += 5 * y - x
    follower += 1 * own
    follower += 2 * own <= link
    assert_outcome(gm.solve(gm.from_pulp(leader, follower, ["y"])), "optimal", 5 * 3 - 6)
    relaxed = gm.from_pulp(leader, follower, ["y"], relax_follower=True)
    assert_outcome(gm.solve(relaxed), "optimal", 5 * 3.5 - 7)
