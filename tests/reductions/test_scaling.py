"""Huge numbers that decide nothing, and squares far from zero. Each optimum is found by hand."""

import pytest

import greymilp as gm
from greymilp.budget import Budget
from greymilp.driver.prepare import task_of
from greymilp.options import Options
from greymilp.reductions.centring import Centring
from greymilp.reductions.loose_bounds import LooseBounds
from tests.support.known import METHODS, case, model_of

BINARY = {"upper": 1, "integer": True}


def assert_optimum(solution, objective):
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(objective, rel=2e-6))


def elastic(q, leader=(), follower=()):
    """As it stands, the follower takes y = (1 + x) / 2q, and the leader sets x = 1."""
    return model_of(
        {"variables": {"x": {"upper": 1}}, "maximize": "y"} | dict(leader),
        {"variables": ["y"], "minimize": f"{q} y^2 - y - x * y"} | dict(follower),
    )


@pytest.mark.parametrize("q", [1, 100])
@pytest.mark.parametrize("cap", [1e4, 1e8, 1e10, 1e20, 1e30])
def test_a_loose_bound_on_a_squared_reply(cap, q):
    capped = {"variables": {"y": {"upper": cap}}}
    assert_optimum(gm.solve(elastic(q, follower=capped)), 1 / q)
    assert_optimum(
        gm.solve(elastic(q, follower=capped | {"minimize": f"{q} y^2 - x * y"})), 0.5 / q
    )
    # The demand is (4 - x) / 2q, so the best price is 2.
    seller = {"variables": {"x": {"upper": cap}}, "maximize": "x * y"}
    assert_optimum(
        gm.solve(elastic(q, seller, capped | {"minimize": f"{q} y^2 + (x - 4) * y"})), 2 / q
    )


@pytest.mark.parametrize("q", [1, 100])
@pytest.mark.parametrize("cap", [1e4, 1e8, 1e10])
def test_other_loose_limits_beside_a_square(cap, q):
    switch = {"variables": {"x": {"upper": 1}, "on": BINARY}}
    for row in (f"y <= {cap} + x", f"y <= {cap} on"):
        assert_optimum(gm.solve(elastic(q, switch, {"constraints": [row]})), 1 / q)
    leader = {"variables": {"x": {"upper": cap}}, "maximize": f"2 y - {q} x^2"}
    follower = {"variables": {"y": {"upper": cap}}, "minimize": "-y", "constraints": ["y <= x"]}
    assert_optimum(gm.solve(elastic(q, leader, follower)), 1 / q)


@pytest.mark.parametrize("row", ["y >= 5000 x", "y = 5000 x", "-y <= -5000 x"])
def test_a_row_can_hold_a_reply_far_beyond_its_square(row):
    follower = {"variables": {"y": {"upper": 4000}}, "constraints": [row]}
    assert_optimum(gm.solve(elastic(1, follower=follower)), 4000)


def two_blocks(size, integer=False):
    """The first block buys b, which is a little cheaper. The second has costs of another size."""
    follower = {
        "variables": {name: {"upper": 5, "integer": integer} for name in "abcdf"},
        "minimize": f"1.0001 a + b + {size} * (c + 2 d + 3 f)",
        "constraints": {"first": "a + b >= 1 + x", "second": "c + 1.5 d + f >= 2 + x"},
    }
    return model_of({"variables": {"x": BINARY}, "maximize": "a + 0.5 b - x - d"}, follower)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("size", [1e-15, 1e9, 1e15, 1e30])
def test_each_block_keeps_its_reply_and_its_duals(size, method):
    solution = gm.solve(two_blocks(size), method=method)
    assert_optimum(solution, 0.5)
    assert dict(solution.duals) == pytest.approx({"first": 1, "second": size}, abs=0, rel=1e-9)
    assert solution.follower_objective == pytest.approx(1 + 2 * size)


@pytest.mark.parametrize("ties", ["best", "worst"])
@pytest.mark.parametrize("size", [1e-15, 1e15])
def test_each_block_of_an_integer_follower_keeps_its_reply(size, ties):
    assert_optimum(gm.solve(two_blocks(size, integer=True), ties=ties), 0.5)


@pytest.mark.parametrize("penalty", [1e15, 1e30])
def test_many_idle_penalties_do_not_hide_the_leaders_other_costs(penalty):
    idle = [f"s{k}" for k in range(12)]
    total = " + ".join(idle)
    follower = {
        "variables": {name: {"upper": 5} for name in ("a", "c", *idle)},
        "minimize": f"a + c + 2 * ({total})",
        "constraints": ["a >= 1 + 2 x", f"c + {total} >= 2 + x"],
    }
    leader = {"variables": {"x": BINARY}, "maximize": f"a - x - {penalty} * ({total})"}
    assert_optimum(gm.solve(model_of(leader, follower)), 2)


@pytest.mark.parametrize("form", ["bounds", "rows", "integer", "wide", "reply"])
@pytest.mark.parametrize("centre", [1e3, 1e5, 1e7])
def test_a_square_far_from_zero(centre, form):
    model = gm.Model()
    limits = (0, 2 * centre) if form in ("rows", "wide") else (centre - 1, centre + 1)
    x = model.leader.add_variable("x", *limits, integer=form == "integer")
    on, y = model.leader.add_variable("on", **BINARY), model.follower.add_variable("y")
    if form == "rows":
        model.leader.add_constraints([x + on >= centre - 1, x - on <= centre + 1])
    model.follower.add_constraint(y <= x, "cap")
    model.follower.maximize(y)
    model.leader.maximize(0.01 * on - ((y if form == "reply" else x) - centre) ** 2)
    solution = gm.solve(model, start={"x": centre + 1, "on": 0})
    assert_optimum(solution, 0.01)
    assert (solution["y"], solution.duals["cap"]) == pytest.approx((centre, 1), abs=1e-3)
    assert solution.follower_objective == pytest.approx(centre, abs=1e-3)


def test_a_price_and_a_demand_far_from_zero_in_a_sweep():
    """With p = x − 1e5 and d = y − 2e5, the demand d is (a − p) / 2, and p d is at most a² / 8."""
    model = gm.Model()
    p = model.leader.add_variable("x", 1e5, 1e5 + 9) - 1e5
    d = model.follower.add_variable("y", 2e5, 2e5 + 9) - 2e5
    model.follower.maximize(model.add_parameter("a", gm.Grey(4, 8)) * d - p * d - d**2)
    model.leader.maximize(p * d)
    assert gm.sweep(model, steps=2).objectives == pytest.approx([2, 4.5, 8])


@pytest.mark.parametrize("name", ["zhang_2009", "bj_bard_812", "pao_doc_pao1"])
def test_an_ordinary_model_is_left_as_it_is(name):
    task = task_of(case(name), Options("branch"))
    assert [step.apply(task, [0.5], Budget()) for step in (Centring, LooseBounds)] == [None, None]
