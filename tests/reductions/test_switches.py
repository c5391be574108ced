"""A leader's binary in the follower's rows, against the linear model of each plan."""

import itertools
import math
import random

import pulp
import pytest

import greymilp as gm
from tests.support.known import model_of

BINARY = {"upper": 1, "integer": True}
PLANS = list(itertools.product((0, 1), repeat=3))


def switched_model(seed, integer=False, plan=None):
    """With a plan, the binaries are numbers, so that the model has no product."""
    rng, model = random.Random(seed), gm.Model()
    on = plan or model.leader.add_variables("on", 3, upper=1, integer=True).values()
    x = model.leader.add_variable("x", upper=2, integer=True)
    y = [
        model.follower.add_variable(
            f"y{j}", rng.choice([0, 0, -2, 1]), rng.randint(3, 6), integer and j < 2 + seed % 2
        )
        for j in range(3)
    ]

    def terms(products):
        total = sum(rng.randint(-2, 3) * each for each in y) + rng.randint(-1, 1) * x
        for _ in range(products):
            low = rng.choice([-3, -1, 1, 2])
            total += gm.Grey(low, low + rng.randint(0, 1)) * rng.choice(on) * rng.choice(y)
        return total

    for i in range(3):
        left, side = terms(rng.randint(1, 2)), rng.randint(2, 9)
        left += on[0] * on[1] * int(i == seed % 4)
        model.follower.add_constraint(left <= side if i else -left >= -side, f"row{i}")
    model.leader.add_constraint(terms(0) <= rng.randint(5, 20), "own")
    model.leader.maximize(terms(0) + sum(rng.randint(-2, 2) * each for each in on))
    (model.follower.minimize if seed % 3 else model.follower.maximize)(terms(0))
    return model


def value(solution):
    assert solution.status in ("optimal", "infeasible")
    return -math.inf if solution.objective is None else solution.objective


@pytest.mark.parametrize("ties", ["best", "worst"])
@pytest.mark.parametrize("integer", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_the_optimum_is_that_of_the_best_plan(seed, integer, ties):
    model, options = switched_model(seed, integer), {"theta": 0.5, "method": "branch", "ties": ties}
    found = gm.solve(model, **options)
    each = {plan: gm.solve(switched_model(seed, integer, plan), **options) for plan in PLANS}
    assert value(found) == pytest.approx(max(map(value, each.values())))
    if found.values:
        assert list(found.values) == [variable.name for variable in model.variables]
        assert list(found.slacks) == ["row0", "row1", "row2", "own"]
        point = dict(found.values) | {f"dual({row})": dual for row, dual in found.duals.items()}
        assert gm.verify(model, point, 0.5)
        plan = tuple(round(found[f"on[{k}]"]) for k in range(3))
        own = {key: number for key, number in point.items() if not key.startswith("on")}
        assert gm.verify(switched_model(seed, integer, plan), own, 0.5)


def test_a_sweep_and_a_decision():
    model, thetas = switched_model(1), [0, 0.5, 1]
    curves = [
        [value(point) for point in gm.sweep(switched_model(1, plan=plan).fix({"x": x}), steps=2)]
        for plan in PLANS
        for x in range(3)
    ]
    best = [max(column) for column in zip(*curves, strict=True)]
    assert [value(point) for point in gm.sweep(model, thetas=thetas)] == pytest.approx(best)
    decision = gm.decide(model, criterion="worst", thetas=thetas)
    assert (decision.status, decision.objective) == (
        "optimal",
        pytest.approx(max(map(min, curves))),
    )


def pump(upper=10, leader="y + z - 3 on", rows=()):
    """With `on`, y counts twice in the shared row."""
    return model_of(
        {"variables": {"on": BINARY}, "minimize": leader, "constraints": dict(rows)},
        {
            "variables": {"y": {"upper": upper}, "z": {"upper": 10}},
            "maximize": "2 y + z",
            "constraints": {"shared": "y + on * y + z <= 6"},
        },
    )


@pytest.mark.parametrize("upper", [10, 1e6, 1e9])
def test_duals_and_ties_are_the_written_models(upper):
    found = gm.solve(pump(upper), start={"on": 0})
    assert (found.status, found.values) == ("optimal", pytest.approx({"on": 1, "y": 3, "z": 0}))
    assert found.duals == pytest.approx({"shared": 1})
    assert found.worst_tie == pytest.approx(3)  # z = 6 is as good to the follower
    assert gm.solve(pump(upper), ties="worst").objective == pytest.approx(3)
    assert gm.verify(pump(upper), {"on": 1, "y": 2, "z": 0}).regret == pytest.approx(2)
    assert gm.verify(pump(upper), {"on": 1, "y": 4, "z": 0}).max_violation == pytest.approx(2)


def test_the_milp_for_other_tools():
    problem = gm.to_pulp(pump(leader="y + z - 4 on"))
    problem.solve(pulp.HiGHS(msg=False))
    assert pulp.value(problem.objective) == pytest.approx(-1)


def test_a_conflict_is_named_in_the_users_rows():
    found = gm.solve(pump(rows={"much": "y >= 7"}))
    assert (found.status, found.conflict) == ("infeasible", ("shared", "much"))
    assert found.rhs_changes == pytest.approx({"shared": 1, "much": -1})
    assert "The rows conflict" in found.reason
    found = gm.solve(pump(rows={"some": "z >= y + 1", "off": "on <= 0"}))
    assert "best replies break" in found.reason


def test_an_integer_follower_whose_costs_a_binary_raises():
    """By hand: closing the first road and delaying the second leaves 7, by the third."""
    model = model_of(
        {
            "variables": {"close": BINARY, "delay": BINARY},
            "maximize": "a + 2 b + 6 delay * b + 7 c",
        },
        {
            "variables": dict.fromkeys("abc", BINARY),
            "minimize": "a + 2 b + 6 delay * b + 7 c",
            "constraints": ["a + b + c = 1", "a + close <= 1"],
        },
    )
    assert gm.solve(model).objective == pytest.approx(7)
