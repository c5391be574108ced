"""Random models with pieces against a brute force, which calls NumPy's functions on a grid.

All slopes are small whole numbers, so each kink and each crossing lies on a multiple of 1/12.
"""

from types import SimpleNamespace

import numpy as np
import pytest

import greymilp as gm
from greymilp.modeling.pieces import columns

PLANS, REPLIES = range(4), np.arange(12 * 9 + 1) / 12
INSIDE, OUTSIDE = (0, 1, 2), (-1, 1, 5)  # values of the parameter, whose interval is [0, 2]


def interpolated(x, breakpoints, values):
    """The outer segments go on, as if there were two more breakpoints far away."""
    (first, *_, last), far = np.diff(values) / np.diff(breakpoints), 96
    places = [breakpoints[0] - far, *breakpoints, breakpoints[-1] + far]
    return np.interp(x, places, [values[0] - far * first, *values, values[-1] + far * last])


NUMPY = SimpleNamespace(maximum=np.maximum, minimum=np.minimum, piecewise=interpolated)


def random_line(rng):
    a, b, c = rng.integers(-1, 2, 3).tolist()
    constant = int(rng.integers(-4, 5))
    return lambda f, x, y, p: a * x + b * y + c * p + constant


def random_piece(rng, is_convex=False, may_nest=True):
    kind = int(rng.integers(3 if is_convex else 4))
    first, second = random_line(rng), random_line(rng)
    if may_nest and rng.random() < 0.3 and kind in (1, 3):
        first = random_piece(rng, is_convex, may_nest=False)
    breakpoints, slopes = np.sort(rng.choice(9, 4, replace=False)) - 3, rng.integers(-2, 3, 3)
    rises = np.diff(breakpoints) * (np.sort(slopes) if is_convex else slopes)
    values = np.append(0, rises).cumsum()
    return [
        lambda f, *at: abs(first(f, *at)),
        lambda f, *at: f.maximum(first(f, *at), second(f, *at)),
        lambda f, *at: f.piecewise(first(f, *at), breakpoints, values),
        lambda f, *at: f.minimum(first(f, *at), second(f, *at)),
    ][kind]


class Case:
    """The follower picks y from 0 to x + p + 1. Only that row bounds y."""

    def __init__(self, seed, is_convex=False):
        rng = np.random.default_rng(seed)
        self.paid, self.limited = random_piece(rng, True), random_piece(rng, is_convex, False)
        self.pieces = [random_piece(rng, is_convex) for _ in range(2)]
        self.weights = rng.choice([1, 2] if is_convex else [-2, -1, 1, 2], 2).tolist()
        self.limit, self.tilt = int(rng.integers(2, 9)), int(rng.integers(-1, 2))
        # A price that the follower pays and the leader earns, or a weight that can change sign.
        self.style = 0 if is_convex else int(rng.integers(3))

    def follower(self, f, x, y, p):
        return (x if self.style == 1 else 1) * self.paid(f, x, y, p) + self.tilt * y

    def leader(self, f, x, y, p):
        (first, second), (a, b) = (piece(f, x, y, p) for piece in self.pieces), self.weights
        other = [b * second, -x * self.paid(f, x, y, p), b * p * second][self.style]
        return a * first + other + 0.25 * x - 0.5 * y

    def model(self, integer=False):
        model = gm.Model()
        p = model.add_parameter("p", gm.Grey(0, 2), integer=integer)
        x = model.leader.add_variable("x", upper=PLANS[-1], integer=True)
        y = model.follower.add_variable("y")
        model.follower.add_constraint(y <= x + p + 1)
        model.follower.minimize(self.follower(gm, x, y, p))
        model.leader.add_constraint(self.limited(gm, x, y, p) + 0 * x <= self.limit, "limit")
        model.leader.minimize(self.leader(gm, x, y, p))
        return model

    def cost(self, x, p, ties):
        y = REPLIES[: 12 * (x + p + 1) + 1]
        own = self.follower(NUMPY, x, y, p)
        y = y[own <= own.min() + 1e-9]
        is_allowed = self.limited(NUMPY, x, y, p) <= self.limit + 1e-9
        costs = np.where(is_allowed, self.leader(NUMPY, x, y, p), np.inf)
        return costs.min() if ties == "best" else costs.max()

    def best(self, values, ties, combine=max):
        cost = min(combine([self.cost(x, p, ties) for p in values]) for x in PLANS)
        return None if cost == np.inf else pytest.approx(cost, abs=1e-5)


def check_sweep(seed, ties="best", is_convex=False):
    model = (case := Case(seed, is_convex)).model()
    scenarios = [{"p": p} for p in OUTSIDE]
    solutions = [
        *gm.sweep(model, steps=2, ties=ties),
        *gm.sweep(model, scenarios=scenarios, ties=ties),
    ]
    for p, solution in zip(INSIDE + OUTSIDE, solutions, strict=True):
        assert solution.objective == case.best([p], ties), f"p = {p} in\n{model}"
        if solution.objective is not None:
            x, y = solution.values.values()
            assert solution.objective == pytest.approx(case.leader(NUMPY, x, y, p), abs=1e-5)
            slack = case.limit - case.limited(NUMPY, x, y, p)
            assert solution.slacks["limit"] == pytest.approx(slack, abs=1e-6)
    return model, solutions


def check_decision(seed, ties="best", is_convex=False):
    model = (case := Case(seed, is_convex)).model()
    for criterion, combine in (("mean", np.mean), ("worst", max)):
        scenarios = [{"p": p} for p in OUTSIDE]
        decision = gm.decide(model, scenarios=scenarios, criterion=criterion, ties=ties)
        assert decision.objective == case.best(OUTSIDE, ties, combine), model
        if decision.objective is not None:
            costs = [case.cost(round(decision.plan["x"]), p, ties) for p in OUTSIDE]
            assert list(decision.curve.objectives) == pytest.approx(costs, abs=1e-5)


def check_box(seed, is_convex=False):
    model = (case := Case(seed, is_convex)).model(integer=True)
    assert gm.decide(model).objective == case.best(INSIDE, "worst"), model


def check_file(seed):
    model = (case := Case(seed)).model()
    again = gm.Model.from_dict(model.to_dict())
    assert (str(again), again.to_dict()) == (str(model), model.to_dict())
    for p in OUTSIDE[::2]:
        solution = gm.solve(copy := again.at({"p": p}))
        assert solution.objective == case.best([p], "best")
        assert solution.objective is None or gm.verify(copy, dict(solution.values)).ok


@pytest.mark.parametrize("seed", range(12))
def test_a_sweep_agrees_within_and_beyond_the_interval(seed):
    check_sweep(seed)


@pytest.mark.parametrize("seed", range(4))
def test_a_decision_over_scenarios_agrees(seed):
    check_decision(seed)


@pytest.mark.parametrize("seed", [10, 11])  # where the follower has ties that matter
@pytest.mark.parametrize("check", [check_sweep, check_decision])
def test_hostile_ties_agree(check, seed):
    check(seed, "worst", is_convex=seed % 2)


@pytest.mark.parametrize("seed", range(1, 5))
def test_a_decision_over_the_box_agrees(seed):
    check_box(seed, is_convex=not seed % 2)


@pytest.mark.parametrize("seed", range(7))
def test_a_file_and_its_copies_agree(seed):
    check_file(seed)


def test_the_brute_force_catches_an_m_that_is_too_small(monkeypatch):
    proper = columns._big_ms
    monkeypatch.setattr(columns, "_big_ms", lambda of: {k: m / 2 for k, m in proper(of).items()})
    with pytest.raises(AssertionError):
        list(map(check_sweep, range(6)))


@pytest.mark.parametrize("seed", range(3))
def test_many_kinks_under_one_row_agree_with_all_whole_points(seed):
    """With whole breakpoints and a whole total, some optimum is whole."""
    values = np.random.default_rng(seed).uniform(-1, 2, (3, 9)).cumsum(axis=1)
    model = gm.Model()
    x = model.leader.add_variables("x", 3, lower=-2)
    model.leader.add_constraint(x.sum() == 7)
    model.leader.maximize(sum(gm.piecewise(x[k], range(9), values[k]) for k in range(3)))
    model.follower.minimize(0)
    first, second = np.meshgrid(range(-2, 12), range(-2, 12))
    points = first, second, 7 - first - second
    totals = sum(interpolated(points[k], range(9), values[k]) for k in range(3))
    assert gm.solve(model).objective == pytest.approx(totals[points[2] >= -2].max())
