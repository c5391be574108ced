"""Interdiction cuts against enumeration. GREYMILP_SEEDS sets the number of games."""

import itertools
import os
from fractions import Fraction

import numpy as np
import pytest

import greymilp as gm
from greymilp.budget import Budget
from greymilp.modeling.grey import between
from greymilp.modeling.model import data_of
from greymilp.reductions.kkt import KKT
from greymilp.reductions.problem import Problem
from greymilp.relaxation.structure import Structure
from tests.support.forcing import assert_no_optimum_is_removed, forced
from tests.support.integer_models import integer_optimum, interdiction_spec
from tests.support.known import assert_outcome, model_of
from tests.support.random_models import rescaled

SEEDS = range(int(os.environ.get("GREYMILP_SEEDS", "8")))
THETAS = [Fraction(step, 4) for step in range(5)]
GRID = np.array(THETAS, dtype=float)
BINARY = {"upper": 1, "integer": True}


def structure_of(model):
    return Structure(KKT.from_problem(Problem.from_table(data_of(model).table())), GRID, Budget())


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("integer", [True, False])
def test_the_search_matches_enumeration(integer, seed, tune):
    tune(**forced("interdiction"))
    if seed % 2:  # so that cuts leave both a node and the pool
        tune(spare_cut_rows=1, interdiction_pool=2)
    spec, step = interdiction_spec(seed, integer), seed % 5
    expected = [integer_optimum(spec, theta)[:2] for theta in THETAS]
    (scaled, factor), model = rescaled(spec, seed), spec.to_model()
    alone = gm.solve(scaled.to_model(), theta=step / 4, method="branch")
    assert_outcome(alone, *expected[step], factor)
    for point, outcome in zip(gm.sweep(model, steps=8)[::2], expected, strict=True):
        assert_outcome(point, *outcome)
    optima = [value for _, value in expected]
    assert_no_optimum_is_removed(model, THETAS, optima)
    assert_no_optimum_is_removed(model.whiten(step / 4), [0], [optima[step]])


def whole_points(kkt, lp, columns):
    ranges = [
        np.arange(lp.lower[j], lp.upper[j] + kkt.step_of[j] / 2, kkt.step_of[j]) for j in columns
    ]
    return np.array(list(itertools.product(*ranges)))


def test_no_cut_of_any_point_asks_more_than_the_follower_can_gain():
    checked = 0
    for seed in range(5 * len(SEEDS)):
        structure = structure_of(interdiction_spec(seed, True).to_model())
        kkt, items = structure.presolved.kkt, structure.interdiction
        lp, own, links = kkt.follower.lp, kkt.follower.own, kkt.follower.linking
        if items is None or not kkt.step_of[own].all():
            continue
        xs = whole_points(kkt, kkt.primal, links)
        ys = whole_points(kkt, lp, range(own.start, own.stop))
        cuts = [items.cut(y, GRID[seed % 5], GRID) for y in ys]
        for theta in GRID:
            matrix = np.zeros((lp.rows, lp.columns))
            matrix[lp.row, lp.column] = between(lp.entries, theta)
            used = (xs @ matrix[:, links].T)[:, None] + ys @ matrix[:, own].T
            fits = (used <= between(lp.rhs, theta) + 1e-9).all(axis=2)
            best = np.where(fits, -ys @ between(lp.cost, theta)[own], -np.inf).max(axis=1)
            for cut in cuts:
                if cut is not None and cut.first <= theta <= cut.last:
                    line = between(cut.line, theta)
                    assert (line[-1] - xs @ line[:-1] <= best)[fits.any(axis=1)].all(), seed
                    checked += 1
    assert checked > 300


@pytest.mark.parametrize(
    ("rows", "is_found"),
    [
        (["y + x <= 1"], True),
        (["y <= 5 - 5 x"], True),
        (["-2 y >= -2 x"], True),
        (["y + z <= [2, 3] - [2, 3] x"], True),
        (["y + x <= 1", "z <= y"], True),
        (["y + x <= 1", "y + z >= 1"], False),
        (["y + x <= 1", "y - z = 0"], False),
        (["y + x <= 1", "z <= x"], False),
        (["y - z + x <= 1"], True),
        (["4 y + 5 z + x <= 7"], False),
    ],
)
def test_the_structure_is_found_however_it_is_spelled(rows, is_found):
    leader = {"variables": {"x": BINARY}, "minimize": "3 y + [1, 2] z"}
    follower = {
        "variables": {"y": BINARY, "z": BINARY},
        "maximize": "3 y + [1, 2] z",
        "constraints": [*rows, "2 y + 3 z <= 4"],
    }
    assert (structure_of(model_of(leader, follower)).interdiction is not None) == is_found
