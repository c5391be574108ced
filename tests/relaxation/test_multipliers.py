"""Bounds on the follower's multipliers hold at every vertex of their set, and are tight."""

import itertools
import os

import numpy as np
import pytest

import greymilp as gm
from greymilp.budget import Budget
from greymilp.modeling.model import data_of
from greymilp.reductions.kkt import KKT
from greymilp.reductions.problem import Problem
from greymilp.relaxation.blocks import Blocks
from greymilp.relaxation.multipliers import multiplier_bounds
from greymilp.results.labels import Labels
from greymilp.search.methods.attempt import multiplier_names
from greymilp.search.methods.big_m import user_units
from tests.benchmarks.applied import max_flow

THETAS = np.array([0.0, 0.3, 1.0])


def bounds_of(model):
    """Return each multiplier's range by name, in the user's units, for all θ."""
    problem = Problem.from_table(data_of(model).table())
    kkt = KKT.from_problem(problem)
    ranges = np.array(multiplier_bounds(kkt.dual, Blocks.of(kkt), THETAS, Budget()))
    ranges *= user_units(problem, kkt)[1]
    return dict(zip(multiplier_names(kkt, Labels.of(model)), ranges.T, strict=True))


@pytest.mark.parametrize("side", [3, 6])
def test_a_unit_of_capacity_adds_at_most_a_unit_of_flow(side):
    largest = [high for name, (_, high) in bounds_of(max_flow(side, 0)).items() if "capac" in name]
    assert max(largest) == pytest.approx(1, rel=1e-8)


def test_a_knapsacks_room_is_worth_at_most_the_best_ratio():
    model = gm.Model()
    removed = model.leader.add_variables("removed", 3, upper=1)
    y = model.follower.add_variables("y", 3)
    model.leader.minimize(sum(y))
    model.follower.maximize(10 * y[0] + gm.Grey(6, 12) * y[1] + 7 * y[2])
    model.follower.add_constraint(5 * y[0] + 4 * y[1] + 7 * y[2] <= 6, "room")
    for k in range(3):
        model.follower.add_constraint(y[k] + removed[k] <= 1, f"left{k}")
    bounds = bounds_of(model)
    assert bounds["room"] == pytest.approx([0, 12 / 4])
    assert [bounds[f"left{k}"][1] for k in range(3)] == pytest.approx([10, 12, 7])


def small_lp(seed):
    """Return gains and normals at θ = 0 and 1, and which rows are equalities.

    The rows are a general matrix, a network, or one with losses. Then come bounds, as rows.
    """
    rng = np.random.default_rng(seed)
    rows, width = rng.integers(1, 4), rng.integers(2, 5)
    main = rng.integers(-3, 5, (rows, width)) * (rng.random((rows, width)) < 0.7) * 1.0
    if seed % 3:
        main = np.zeros((rows + 1, width))
        for arc in range(width):
            loss = rng.choice([1, 0.5, 2]) if seed % 3 == 2 else 1
            main[rng.choice(rows + 1, 2, replace=False), arc] = 1, -loss
        main = main[:-1]
    main = main[main.any(axis=1)]
    if seed >= 90:  # a row again, maybe turned round
        main = np.vstack([main, main[:1] * rng.choice([-1, -2, 0.5, 3])])
    sides = np.vstack([-np.eye(width), np.eye(width), 2 * np.eye(width)])
    sides = sides[rng.random(3 * width) < np.repeat([0.9, 0.6, 0.1], width)]
    normals = np.vstack([main, sides])
    gains = rng.integers(-4, 6, width) * (rng.random(width) < 0.7)
    drift = np.abs(normals) * (rng.random(normals.shape) < 0.1) * 0.25
    equality = np.append(rng.random(len(main)) < 0.5, rng.random(len(sides)) < 0.03)
    ends = np.array([gains, gains + rng.integers(0, 3, width) * (rng.random(width) < 0.3)])
    return ends, np.array([normals, normals + drift]), equality


def vertices(gains, normals, equality):
    """Yield the multipliers of each independent set of normals that balances the gains."""
    for size in range(len(gains) + 1):
        for chosen in map(list, itertools.combinations(range(len(normals)), size)):
            own, _, rank, _ = np.linalg.lstsq(normals[chosen].T, gains)
            fits = rank == size and np.abs(own @ normals[chosen] - gains).max() < 1e-9
            if fits and ((own > 1e-9) | equality[chosen]).all():
                yield dict(zip(chosen, own, strict=True))


@pytest.mark.slow
def test_every_vertex_of_a_small_multiplier_set_keeps_the_bounds():
    checked = finite = 0
    for seed in range(int(os.environ.get("GREYMILP_SEEDS", "0")) + 130):
        gains, normals, equality = small_lp(seed)
        model = gm.Model()
        x = model.leader.add_variable("x", upper=1)
        ys = [model.follower.add_variable(f"y{j}", lower=None) for j in range(gains.shape[1])]
        model.leader.maximize(x)
        model.follower.maximize(sum(gm.Grey(*g) * y for g, y in zip(gains.T, ys, strict=True)))
        for i, is_equality in enumerate(equality):
            left = sum(gm.Grey(*a) * y for a, y in zip(normals[:, i].T, ys, strict=True)) - x
            model.follower.add_constraint(left == 1 if is_equality else left <= 1, f"r{i}")
        bounds = bounds_of(model)
        for theta in THETAS:
            at = [start + theta * (end - start) for start, end in (gains, normals)]
            for vertex in vertices(*at, equality):
                for i in range(len(equality)):
                    low, high = bounds[f"r{i}"]
                    assert low - 1e-9 <= vertex.get(i, 0.0) <= high + 1e-9, (seed, theta, i)
                    checked, finite = checked + 1, finite + np.isfinite(high - low)
    assert finite > checked / 2 > 500
