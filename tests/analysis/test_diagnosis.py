import math
import pickle
import re

import numpy as np
import pytest

import greymilp as gm
from greymilp.analysis import feasibility
from greymilp.budget import Budget
from greymilp.driver.tables import solve_table
from tests.support.known import case, model_of

FOLLOWER = {"variables": ["y"], "maximize": "y", "constraints": {"cap": "y <= 4"}}
WHOLE = {"x": {"upper": 9, "integer": True}}


def diagnosed(variables, constraints):
    leader = {"variables": variables, "maximize": "x", "constraints": constraints}
    solution = gm.solve(model_of(leader, FOLLOWER))
    assert solution.status == "infeasible"
    assert solution.reason in str(solution)
    return solution


def test_conflicting_rows_are_named_and_the_others_are_not():
    rows = {"idle": "x + y <= 100", "link": "x <= y", "need": "x >= 5", "weak": "x >= 1"}
    solution = diagnosed(["x"], rows)
    assert solution.conflict == ("cap", "link", "need")
    assert "the follower's 'cap' and the leader's 'link', 'need'" in solution.reason


def test_a_bound_in_the_conflict_is_named():
    solution = diagnosed({"x": {"upper": 2}}, {"need": "x >= 5"})
    assert "'need' within the bounds of 'x'" in solution.reason


def test_a_follower_without_an_optimum():
    solution = gm.sweep(case("follower_unbounded"), steps=4)[4]
    assert solution.reason == "The follower has no optimum: it gains without limit by moving 'y'."


@pytest.mark.parametrize("variables", [["x"], WHOLE])
def test_replies_that_break_the_leaders_rows(variables):
    solution = diagnosed(variables, {"idle": "x <= 7", "wish": "y <= 3"})
    assert "best replies break the leader's rows" in solution.reason
    assert solution.conflict == ("wish",)


@pytest.mark.parametrize("more", [{}, {"met": "y <= 5"}])
def test_rows_that_only_fractions_meet(more):
    assert "'x' must be whole" in diagnosed(WHOLE, {"half": "2 x = 3"} | more).reason


def test_bounds_without_a_whole_number_between():
    solution = diagnosed({"x": {"lower": 0.2, "upper": 0.8, "integer": True}}, {})
    assert "no whole number" in solution.reason


def power(budget=None):
    """Coal is cheaper, so the follower burns 80 an hour, less the leader's wind."""
    model = gm.Model()
    wind = model.leader.add_variable("wind", upper=70)
    gas, coal = (model.follower.add_variables(name, 12, upper=100) for name in ("gas", "coal"))
    model.follower.add_constraints(gas + coal + wind == 80, "load")
    model.follower.minimize(60 * gas.sum() + 40 * coal.sum())
    model.leader.add_constraints(gas <= 500, "pipe")
    model.leader.add_constraint(coal.sum() <= (100 if budget is None else 588), "emissions")
    if budget is not None:
        model.leader.add_constraint(20 * wind <= budget, "budget")
    model.leader.minimize(wind)
    return model


def test_rows_that_never_bind_are_left_out():
    solution = gm.solve(power())
    assert solution.conflict == ("emissions",)
    assert solution.rhs_changes == pytest.approx({"emissions": 12 * (80 - 70) - 100})


def test_the_least_budget_that_works():
    # 588 of coal needs 31 of wind, and a budget of 500 buys 25.
    solution = gm.solve(power(500))
    assert solution.conflict == ("emissions", "budget")
    assert solution.rhs_changes == pytest.approx({"emissions": 12 * 55 - 588, "budget": 120})
    assert "'budget' must give 120: from 500 to 620." in str(solution)
    assert (gm.solve(power(620)).status, gm.solve(power(619.99)).status) == (
        "optimal",
        "infeasible",
    )
    again = pickle.loads(pickle.dumps(gm.solve(power(500))))
    assert again == solution
    assert again.to_dict()["rhs_changes"] == solution.rhs_changes


def test_hundreds_of_idle_rows_cost_few_solves_and_none_until_the_cause_is_read(monkeypatch):
    solves, solve = [], feasibility.solve_table
    monkeypatch.setattr(feasibility, "solve_table", lambda *a: solves.append(a) or solve(*a))
    rows = {f"idle{k}": f"x + y <= {100 + k}" for k in range(300)} | {"wish": "y <= [2, 3]"}
    leader = {"variables": ["x"], "maximize": "x", "constraints": rows}
    points = list(gm.sweep(model_of(leader, FOLLOWER), steps=4))
    assert not solves
    assert (points[2].conflict, points[2].rhs_changes) == (("wish",), {"wish": pytest.approx(1.5)})
    assert len(solves) < 25


def test_a_change_has_the_sign_that_helps_and_allows_for_the_reply():
    solution = diagnosed(["x"], {"link": "x <= y", "need": "x >= 5"})
    assert solution.rhs_changes == pytest.approx({"cap": 1, "link": 1, "need": -1})
    # The rows alone would be met at 0, but the follower takes 4.
    assert diagnosed(["x"], {"level": "y = -1"}).rhs_changes == pytest.approx({"level": 5})


def test_a_row_that_cannot_help_alone():
    solution = diagnosed({"x": {"upper": 1}}, {"first": "y <= 3", "second": "y <= 2"})
    assert list(solution.rhs_changes.values()) == [math.inf]
    assert "No change to one row alone is enough" in solution.reason


@pytest.mark.parametrize("more", [{"idle": "x <= 8"}, {"need": "x >= 5"}])
def test_an_integer_conflict_is_minimal(more):
    solution = diagnosed(WHOLE, {"half": "4 x = 7"} | more)
    assert solution.conflict == ("half",)
    assert solution.rhs_changes == pytest.approx({"half": 13 if "need" in more else 1})


def test_an_integer_follower_and_a_dual():
    leader = {"variables": WHOLE, "maximize": "x", "constraints": {"wish": "y <= 1.5"}}
    follower = FOLLOWER | {"variables": {"y": {"integer": True}}}
    assert gm.solve(model_of(leader, follower)).rhs_changes == pytest.approx({"wish": 2.5})
    endless = gm.solve(model_of(leader, follower | {"constraints": {}}))
    assert "without limit by moving 'y'" in endless.reason
    leader["constraints"] = {"idle": "dual(cap) <= 7", "cheap": "dual(cap) <= 0.25"}
    assert gm.solve(model_of(leader, FOLLOWER)).rhs_changes == pytest.approx({"cheap": 0.75})


def test_what_was_not_proven_is_said(monkeypatch):
    monkeypatch.setattr(feasibility, "solve_table", lambda table, _: solve_table(table, Budget(0)))
    solution = gm.solve(power(500))
    assert (len(solution.conflict), solution.rhs_changes) == (14, {})
    assert "not proven in time that each of these rows is needed" in solution.reason
    assert "must give was not proven in time" in solution.reason


@pytest.mark.parametrize("seed", range(40))
def test_against_enumeration(seed):
    """The follower takes y = 6 - x - n, so every bilevel point can be listed."""
    random = np.random.default_rng(seed)
    matrix, limits = random.integers(-4, 5, (6, 3)), random.integers(-6, 9, 6)
    rows = {
        f"r{i}": f"{a} x {b:+} n {c:+} y <= {limit}"
        for i, ((a, b, c), limit) in enumerate(zip(matrix, limits, strict=True))
    }
    variables = {name: {"upper": 3, "integer": True} for name in "xn"}
    leader = {"variables": variables, "maximize": "x", "constraints": rows}
    follower = FOLLOWER | {"constraints": {"cap": "x + n + y <= 6"}}
    solution = gm.solve(model_of(leader, follower), method="branch")
    excess = np.array([matrix @ (x, n, 6 - x - n) - limits for x in range(4) for n in range(4)])

    def holds(kept):
        return (excess[:, kept] <= 0).all(axis=1)

    assert (solution.status == "infeasible") == (not holds(list(range(6))).any())
    conflict = [int(name[1]) for name in solution.conflict if name != "cap"]
    for row in conflict:
        least = excess[holds([i for i in range(6) if i != row]), row].astype(float)
        assert solution.rhs_changes[f"r{row}"] == pytest.approx(least.min(initial=math.inf))
        assert not holds(conflict).any()
        if "best replies" in solution.reason:
            assert holds([i for i in conflict if i != row]).any()


def test_the_printed_limit_works_when_typed_in():
    follower = FOLLOWER | {"constraints": {"cap": "3 y <= 11"}}
    leader = {"variables": {"x": {"upper": 1}}, "maximize": "x", "constraints": {"need": "y >= 6"}}
    model = model_of(leader, follower)
    limit = float(re.search(r"'need' must give \S+ from 6 to (\S+)\.", gm.solve(model).reason)[1])
    assert limit == pytest.approx(11 / 3, rel=1e-11)
    assert gm.solve(model.with_coefficients(rhs={"need": limit})).status == "optimal"


def test_a_printed_limit_has_no_noise():
    leader = {"variables": {"p": {"upper": 220}}, "maximize": "(p - 60) * a"}
    leader["constraints"] = {"share": "a >= 5000"}
    buyer = {"variables": ["a", "o"], "minimize": "p * a + 190 o"}
    model = model_of(leader, buyer | {"constraints": {"need": "a + o = 1200"}})
    assert "'need' must give 3800: from 1200 to 5000." in gm.solve(model).reason
