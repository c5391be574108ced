"""Quadratic terms in both levels. GREYMILP_SEEDS=200 runs many more models."""

import itertools
import os
from fractions import Fraction

import numpy as np
import pytest

import greymilp as gm
from greymilp.modeling.model import data_of
from tests.reductions.test_quadratic import by_scip
from tests.search.test_prices import assert_near
from tests.support.exact import maximize
from tests.support.known import model_of

SEEDS = range(int(os.environ.get("GREYMILP_SEEDS", "8")))
TOP = 3  # the upper bound of each variable


class Game:
    """The follower minimises yᵀQ y + (c + C x)·y subject to a·y <= b + x0, or maximises minus that.

    Q is only semidefinite for an odd seed. The leader's objective is then linear in y.
    """

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        root = rng.integers(-2, 3, (1 if seed % 2 else 2, 2))
        self.q = root.T @ root + (1 - seed % 2) * np.eye(2, dtype=int)
        self.c, self.prices, self.a = (
            rng.integers(-8, 3, 2),
            *(rng.integers(-2, 3, s) for s in ((2, 2), 2)),
        )
        self.b, self.maximises = int(rng.integers(0, 4)), seed % 4 > 1
        self.linear, self.products = rng.integers(-5, 6, 4), np.triu(rng.integers(-2, 3, (4, 4)))
        self.products[2:, 2:] *= 1 - seed % 2

    def model(self, integer):
        model = gm.Model()
        x = model.leader.add_variables("x", 2, upper=TOP, integer=integer)
        y = model.follower.add_variables("y", 2, upper=TOP)
        cost = y @ self.q @ y + self.c @ y + y @ self.prices @ x
        model.follower.maximize(-cost) if self.maximises else model.follower.minimize(cost)
        model.follower.add_constraint(self.a @ y <= self.b + x[0])
        model.leader.minimize(-self.value([*x, *y]))
        return model

    def value(self, v):
        pairs = itertools.combinations_with_replacement(range(4), 2)
        products = sum(int(self.products[i, j]) * v[i] * v[j] for i, j in pairs)
        return products + sum(
            int(weight) * part for weight, part in zip(self.linear, v, strict=True)
        )

    def optimum(self):
        """Try each x, and each side of each pair. Forms are rows over (y, multipliers, 1)."""
        normals, values = np.vstack([self.a, np.eye(2), -np.eye(2)]).astype(int), []
        for x in itertools.product(range(TOP + 1), repeat=2):
            sides = np.array([self.b + x[0], TOP, TOP, 0, 0])
            limits = np.column_stack([normals, np.zeros((5, 5), int), -sides])
            signs = -np.eye(5, 8, 2, dtype=int)
            stationarity = np.column_stack([2 * self.q, normals.T, self.c + self.prices @ x])
            gain = [*(self.linear[2:] + x @ self.products[:2, 2:]), *[0] * 6]
            for size in range(4):
                for tight in itertools.combinations(range(5), size):
                    if {1, 3} <= set(tight) or {2, 4} <= set(tight):
                        continue
                    held = [(limits if k in tight else signs)[k] for k in range(5)]
                    forms = ([gain], [*limits, *signs], [*stationarity, *held])
                    (own,), *rows = (
                        [[Fraction(int(a)) for a in f] for f in part] for part in forms
                    )
                    if point := maximize(own, *rows).point:
                        values.append(self.value([*x, *point[:2]]))
        return max(values)


@pytest.mark.parametrize("seed", SEEDS[: len(SEEDS) // 2])
def test_an_integer_leader_matches_enumeration(seed):
    model = (game := Game(seed)).model(integer=True)
    assert_near(solution := gm.solve(model), "optimal", -game.optimum())
    assert gm.verify(model, solution).ok


@pytest.mark.parametrize("seed", SEEDS)
def test_a_continuous_leader_matches_scip(seed):
    model = Game(seed).model(integer=False)
    solution = gm.solve(model)
    assert solution.status == "optimal"
    assert gm.verify(model, solution).ok
    assert solution.objective == pytest.approx(
        by_scip(data_of(model).table())[0], rel=1e-4, abs=1e-4
    )


def test_an_interior_optimum_is_found_to_the_last_digits():
    """The follower answers y = 5 - x / 2, so the leader's least is 0 + 0 at x = 2."""
    leader = {"variables": {"x": {"lower": None}}, "minimize": "(x - 2)^2 + (x + y - 6)^2"}
    model = model_of(leader, {"variables": ["y"], "minimize": "(2 y + x - 10)^2"})
    assert gm.solve(model).values == pytest.approx({"x": 2, "y": 4}, abs=1e-9)


def test_a_grey_square_in_a_sweep():
    """The follower buys (12 - p) / 2k, so the best price is 6 and earns 18 / k."""
    leader = {"variables": {"p": {"upper": 12}}, "maximize": "p * y"}
    model = model_of(leader, {"variables": ["y"], "maximize": "12 y - [1, 3] y^2 - p * y"})
    curve = gm.sweep(model, steps=4)
    assert curve.proven
    assert curve.objectives == pytest.approx(18 / np.linspace(1, 3, 5), rel=1e-6)


def test_a_total_that_only_the_leader_squares():
    """Each of two homes takes its limit. With both limits at x, the leader has 2x - 3 squared."""
    leader = {"variables": {"x": {"upper": 4}}, "minimize": "total^2 - 6 total + 9 + x"}
    rows = {"a": "a <= x", "b": "b <= x", "sum": "total = a + b"}
    follower = {"variables": ["a", "b", "total"], "maximize": "a + b", "constraints": rows}
    solution = gm.solve(model_of(leader, follower))
    assert solution.values == pytest.approx({"x": 1.375, "a": 1.375, "b": 1.375, "total": 2.75})
    assert solution.duals == pytest.approx({"a": 1, "b": 1, "sum": 0})


def test_tied_replies_keep_the_gradient():
    """At x = (0, 2) the follower has y0 = 0 and y1 = 0 only, and y2 is free to be 0."""
    leader = {"variables": {"p": {"lower": 2, "upper": 2}}, "maximize": "-y1 + 2 y2 - p * y2"}
    follower = {
        "variables": {name: {"upper": 3} for name in ("y0", "y1", "y2")},
        "minimize": "(y0 - y1)^2 + p * y0 - y0",
        "constraints": ["y0 + y1 + y2 <= 4 + p"],
    }
    assert gm.solve(model_of(leader, follower)).worst_tie == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("objective", "message"),
    [
        ("y^2 - z^2", r"not convex in 'z \* z', so"),
        ("y^2 + z^2 + 3 y * z", "not convex in .*'y \\* z'"),
        ("[-1, 1] y^2", "not convex in 'y \\* y' at theta = 0,"),
    ],
)
def test_a_follower_that_is_not_convex_is_named(objective, message):
    follower = {"variables": {"y": {"upper": 1}, "z": {"upper": 1}}, "minimize": objective}
    with pytest.raises(gm.ModelError, match=message):
        gm.sweep(model_of({"variables": {"x": {"upper": 1}}, "maximize": "x + y"}, follower))


def test_the_scenario_in_which_a_follower_is_not_convex_is_named():
    model = gm.Model()
    x, y = model.leader.add_variable("x", upper=1), model.follower.add_variable("y", upper=1)
    model.leader.maximize(x + y)
    model.follower.minimize(model.add_parameter("slope", gm.Grey(1, 2)) * y**2 - x * y)
    years = [{"slope": 1}, {"slope": -1}, {"slope": 2}]
    for asked in (model, model.fix({"x": 1})):
        with pytest.raises(gm.ModelError, match=r"not convex in 'y \* y' in the scenario 1,"):
            gm.sweep(asked, scenarios=years)


def test_a_small_difference_of_huge_squares():
    """With d = x - 100000, the reply is 100000 + (4 + 2d) / 3, and d = 5 / 32 earns 145 / 64."""
    rows = ["3 y - 2 x = 100004"]
    follower = {"variables": {"y": {"upper": 100002}}, "minimize": "y", "constraints": rows}
    written = "399995 x - 9999800000 - 199997 y - y^2 + 4 x * y - 4 x^2"
    leader = {"variables": {"x": {"lower": 100000, "upper": 100005}}, "maximize": written}
    solution = gm.solve(model_of(leader, follower))
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(145 / 64))


def test_a_huge_square_on_its_bound_is_not_infeasible():
    """The reply is y = 99997 and z = 100000, and the least cost is then 11, at x = 100, k = 1."""
    leader = {
        "variables": {"x": {"lower": 100, "upper": 105}, "k": {"upper": 1, "integer": True}},
        "minimize": "199801 x + 9979809900 - k + 3 z - 199801 y + y^2 + x^2 - 2 x * y",
    }
    ranges = {"z": {"lower": 100000, "upper": 100005}, "y": {"lower": 99997, "upper": 100020}}
    follower = {"variables": ranges, "maximize": "199998 z + 199994 y - z^2 - y^2 + k * z"}
    solution = gm.solve(model_of(leader, follower))
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(11))
