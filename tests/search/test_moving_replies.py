"""Integer followers that face prices or continuous links. GREYMILP_SEEDS=300 runs many more."""

import itertools
import os

import numpy as np
import pytest
from scipy.optimize import linprog

import greymilp as gm
from greymilp.lp.highs import WarmLP
from tests.support.known import model_of

SEEDS = range(int(os.environ.get("GREYMILP_SEEDS", "6")))
TOP = 4  # of each x, and of the follower's continuous z


class Game:
    """The follower has three integers y and an amount z. The leader has two x.

    The follower maximises (c + C x)·(y, z) subject to B (y, z) <= b + A x.
    """

    def __init__(self, seed, priced, linked, mixed):
        rng = np.random.default_rng([seed, priced, linked, mixed])
        self.tops = np.array([1, 1, rng.integers(1, 4), TOP * mixed])
        self.c, self.leader_y = rng.integers(-2, 9, 4), rng.integers(-6, 7, 4)
        self.prices = -rng.integers(0, 3, (4, 2)) * priced
        self.revenue = (seed % 3 - 1) * rng.integers(0, 2, (4, 2)) * priced - self.prices
        self.b, self.rows = rng.integers(1, 8, 2), rng.integers(-1, 5, (2, 4))
        self.links, self.leader_x = rng.integers(-3, 3, (2, 2)) * linked, rng.integers(-3, 4, 2)
        self.is_whole = [False, seed % 2 == 1]

    def model(self, width=0.0):
        """The sides and the follower's own gains rise by `width` from θ = 0 to 1."""
        model, rise = gm.Model(), gm.Grey(0, width)
        x = model.leader.add_variables("x", 2, upper=TOP, integer=self.is_whole)
        y = model.follower.add_variables("y", 4, upper=self.tops, integer=[True] * 3 + [False])
        model.follower.maximize(self.c @ y + rise * y[0] + y @ self.prices @ x)
        for row, link, side in zip(self.rows, self.links, self.b, strict=True):
            model.follower.add_constraint(row @ y - link @ x <= rise + side)
        model.leader.maximize(self.leader_y @ y + self.leader_x @ x + y @ self.revenue @ x)
        return model

    def replies(self, x, rise):
        """Return each choice of y, with z at each end of the range that is left to it."""
        found = []
        for y in itertools.product(*(range(top + 1) for top in self.tops[:3])):
            room, uses = self.b + rise + self.links @ x - self.rows[:, :3] @ y, self.rows[:, 3]
            low = max([0, *(room[uses < 0] / uses[uses < 0])])
            high = min([self.tops[3], *(room[uses > 0] / uses[uses > 0])])
            if low <= high + 1e-10 and (room[uses == 0] >= -1e-10).all():
                found += [(*y, low), (*y, high)]
        return np.array(found).reshape(-1, 4)

    def gains(self, replies, x, rise):
        return replies @ (self.c + self.prices @ x) + rise * replies[:, 0]

    def value_at(self, x, rise=0.0):
        if not len(replies := self.replies(x, rise)):
            return -np.inf
        gains = self.gains(replies, x, rise)
        best = replies[gains >= gains.max() - 1e-8]
        return (best @ (self.leader_y + self.revenue @ x)).max() + self.leader_x @ x

    def optimum_without_links(self, rise):
        """For each reply, an LP finds the best prices at which no other is better."""
        replies, values = self.replies(np.zeros(2), rise), []
        own, slopes = self.gains(replies, np.zeros(2), rise), replies @ self.prices
        for k, y in enumerate(replies):
            gain, rows = self.leader_x + y @ self.revenue, (slopes - slopes[k], own[k] - own)
            found = linprog(-gain, *rows, bounds=(0, TOP), integrality=self.is_whole)
            values += [self.leader_y @ y - found.fun] if found.status == 0 else []
        return max(values)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("mixed", [False, True])
def test_prices_match_enumeration(mixed, seed):
    model = (game := Game(seed, True, False, mixed)).model(width=2.0)
    solution, curve = gm.solve(model, theta=0.5), gm.sweep(model, steps=2)
    expected = [game.optimum_without_links(rise) for rise in (0.0, 1.0, 2.0)]
    assert (solution.status, curve.proven) == ("optimal", True)
    assert solution.objective == pytest.approx(expected[1], rel=1e-6, abs=1e-5)
    assert curve.objectives == pytest.approx(expected, rel=1e-6, abs=1e-5)
    assert gm.verify(model, solution).ok


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("priced", "mixed"), [(False, False), (False, True), (True, False)])
def test_continuous_links_get_a_true_point_near_a_bound_that_no_plan_beats(priced, mixed, seed):
    game, ticks = Game(seed, priced, True, mixed), np.linspace(0, TOP, 13)
    model = game.model(width=2.0)
    for solution in (gm.solve(model, theta=0.5), gm.sweep(model, steps=2)[2]):
        x, rise = np.array([*solution.plan.values()]), 2 * solution.theta
        assert solution.objective == pytest.approx(game.value_at(x, rise), abs=1e-6)
        assert solution.bound - solution.objective <= 1e-4 * abs(solution.bound) + 1e-3
        assert gm.verify(model, solution).ok
        near = np.clip(np.add.outer(ticks, [-1e-6, 0, 1e-6]).ravel(), 0, TOP)
        plans = itertools.product(near, range(TOP + 1) if game.is_whole[1] else ticks)
        assert max(game.value_at(np.array(plan), rise) for plan in plans) <= solution.bound + 1e-5


def test_a_continuous_reply_that_follows_the_link():
    """Numbers from PAO's examples. The value tends to -243.5 as p falls to 3."""
    leader = {
        "variables": {"p": {}, "q": {"integer": True}},
        "minimize": "20 p - 38 q + r + 42 s",
        "constraints": ["7 p + 5 q + 7 s <= 62", "6 p + 9 q + 10 r + 2 s <= 117"],
    }
    follower = {
        "variables": {"r": {}, "s": {"integer": True}},
        "maximize": "39 r + 27 s",
        "constraints": ["8 p + 2 r + 8 s <= 53", "9 p + 2 r + s <= 28"],
    }
    solution = gm.solve(model_of(leader, follower))
    assert solution.bound == pytest.approx(-243.5)
    assert -243.5 < solution.objective <= -243.5 * (1 - 1e-4)


@pytest.mark.parametrize(
    ("follower", "cost"),
    [
        # The customer buys up to x = 3: 0.5² − 3 there, and 0 at x = 3.5.
        ({"maximize": "(3 - x) * y"}, -2.75),
        # It can buy from x = 4 on: 0.5² − 3 there.
        ({"maximize": "y", "constraints": ["4 y <= x"]}, -2.75),
        # It buys from x = 1 on, and cannot buy two.
        ({"maximize": "y", "constraints": ["y <= x"]}, -3),
    ],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_a_leader_with_a_square(follower, cost, sign):
    """A node then has both cuts and tangents. With the other sign, it wants y = 0."""
    leader = {"variables": {"x": {"upper": 6}}, "minimize": f"(x - 3.5)^2 - 3 * ({sign} y)"}
    variables = {"y": {"upper": 1, "integer": True}}
    best = gm.solve(model_of(leader, {"variables": variables, **follower}))
    expected = cost if sign > 0 else 3 if cost == -3 else 0
    assert (best.objective, best.bound) == pytest.approx((expected, expected), abs=1e-3)


def test_a_best_value_of_zero_is_approached_too():
    """Any x above 0 shuts the follower out, and so saves the leader 5."""
    model = model_of(
        {"variables": ["x"], "minimize": "2 x + 5 y"},
        {"variables": {"y": {"integer": True}}, "maximize": "y", "constraints": ["x + y <= 1"]},
    )
    best = gm.solve(model)
    assert (best.objective, best.bound) == pytest.approx((0, 0), abs=1e-4)
    assert gm.verify(model, best)


def shut_out(width, unit):
    """An x above 3 shuts the follower out and costs 3 in place of 5. It may be 3 + `width`."""
    model = gm.Model()
    x = model.leader.add_variable("x", upper=(3 + width) * unit)
    y = model.follower.add_variable("y", upper=1, integer=True)
    model.follower.maximize(y)
    model.follower.add_constraint(x + unit * y <= 4 * unit)
    model.leader.minimize(5 * y + x / unit)
    return model


@pytest.mark.parametrize("unit", [1, 1e4])
@pytest.mark.parametrize("width", [0, 1e-10, 1e-9])
def test_a_node_thinner_than_a_rows_tolerance_is_closed(width, unit):
    """The follower's y = 1 then passes as feasible at every x."""
    best = gm.solve(model := shut_out(width, unit))
    assert (best.status, best.objective) == ("optimal", pytest.approx(5))
    assert gm.verify(model, best).ok


@pytest.mark.parametrize("unit", [1, 1e4])
@pytest.mark.parametrize("width", [1e-7, 1e-6, 1e-5, 1e-3])
def test_a_thin_node_keeps_its_bound_and_is_not_split_for_ever(width, unit, monkeypatch):
    solves, solve = itertools.count(), WarmLP.solve

    def counted(*args, **options):
        assert next(solves) < 500
        return solve(*args, **options)

    monkeypatch.setattr(WarmLP, "solve", counted)
    best = gm.solve(model := shut_out(width, unit))
    assert (best.status, best.bound) == ("feasible", pytest.approx(3))
    assert gm.verify(model, best).ok
