"""Ties against the leader, conflicts and decisions, where products are of one level. By hand."""

import pytest

import greymilp as gm
from tests.support.known import model_of


def split(leader, rows=(), cost="(a + b - x)^2"):
    """The follower makes a + b = x, and does not care how."""
    return model_of(
        {"variables": {"x": {"upper": 4}}, "maximize": leader, "constraints": dict(rows)},
        {"variables": {"a": {"upper": 3}, "b": {"upper": 2}}, "minimize": cost},
    )


@pytest.mark.parametrize(
    ("model", "value"),
    [
        (split("3 x - x^2 + a"), 2.25),  # a = max(x - 2, 0)
        (split("x", {"own": "x * a <= 4"}), 2),  # a = min(x, 3)
        (split("4 x - a^2 - b^2"), 6),  # at x = 4, a = 3 and b = 1
        (split("x + b", {"own": "a * a <= 1"}), 1),
        (split("3 x - x^2 + a", cost="x * x"), 2.25),
    ],
)
def test_the_best_plan_against_ties_is_within_its_bound(model, value):
    found = gm.solve(model, ties="worst")
    assert found.objective <= value + 1e-5 <= found.bound + 2e-5
    assert found.objective == pytest.approx(value, abs=2e-3)
    assert found.worst_tie == pytest.approx(found.objective, abs=1e-5)


@pytest.mark.parametrize(("leader", "value"), [("a - 0.2 x", 1.2), ("x - 2 a", 0)])
def test_ties_along_which_a_square_is_flat_are_proven(leader, value):
    found = gm.solve(split(leader), ties="worst")  # a is at least x - 2, and at most x
    assert (found.status, found.objective) == ("optimal", pytest.approx(value, abs=1e-6))


def test_a_product_of_the_leaders_in_the_followers_row():
    model = model_of(
        {"variables": {"p": {"upper": 3}, "q": {"upper": 3}}, "maximize": "y - p - q"},
        {"variables": ["y"], "maximize": "y", "constraints": {"area": "y <= p * q"}},
    )
    for ties in ("best", "worst"):
        found = gm.solve(model, ties=ties)
        assert (found.status, found.values) == ("optimal", pytest.approx({"p": 3, "q": 3, "y": 9}))
        assert found.duals == pytest.approx({"area": 1})


def test_a_plan_on_a_circle_can_be_fixed():
    model = model_of(
        {"variables": ["p", "q"], "maximize": "p + y", "constraints": ["p^2 + q^2 <= 3"]},
        {"variables": ["y"], "minimize": "(y - 2 q)^2"},
    )
    best = gm.solve(model)
    assert best.objective == pytest.approx(15**0.5, rel=1e-5)
    assert gm.solve(model.fix(best.plan)).objective == pytest.approx(best.objective)


def test_a_conflict_through_a_product_is_not_blamed_on_the_follower():
    found = gm.solve(split("x", {"much": "x * a >= 13", "idle": "x + b <= 9"}))
    assert (found.status, found.conflict) == ("infeasible", ("much",))
    assert "The rows conflict" in found.reason
    assert found.rhs_changes == pytest.approx({"much": -1}, abs=1e-4)


@pytest.mark.slow
@pytest.mark.slow
def test_nature_moves_two_joined_variables_together():
    """The follower makes a = x + u and b = v. The worst of −(a − b)² is least at x = 1."""
    model = gm.Model()
    u, v = model.add_parameter("u", gm.Grey(0, 2)), model.add_parameter("v", gm.Grey(1, 3))
    x = model.leader.add_variable("x", upper=4)
    a, b = (model.follower.add_variable(name, upper=9) for name in "ab")
    model.follower.minimize(a**2 - 2 * (x + u) * a + b**2 - 2 * v * b)
    model.leader.maximize(-((a - b) ** 2))
    decision = gm.decide(model, criterion="worst", over="box")
    assert (decision.objective, decision.bound) == pytest.approx((-4, -4), abs=1e-3)
