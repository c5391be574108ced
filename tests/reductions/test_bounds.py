"""Implied bounds against the extremes that an LP solver finds."""

import numpy as np
import pytest
from scipy.optimize import linprog

import greymilp as gm
from greymilp.modeling.model import data_of
from greymilp.reductions.big_ms import with_modest_big_ms
from greymilp.reductions.bounds import column_bounds
from tests.support.known import model_of


@pytest.mark.parametrize("seed", range(20))
def test_no_whitening_passes_them(seed):
    random = np.random.default_rng(seed)
    low = random.integers(-2, 6, (4, 3)) * 1.0
    high, sides = low + random.integers(0, 3, low.shape), random.integers(5, 30, 4)
    matrix = gm.Grey(low[:, 1:], high[:, 1:])
    arrays = {"a": [1], "b": [1, 1], "d": [1, 1], "A": low[:, :1], "B": matrix, "r": sides}
    lower, upper = column_bounds(data_of(gm.Model.from_arrays(**arrays)).table())
    for column in range(3):
        largest = linprog(-np.eye(3)[column], low, sides)  # the low ends are the loosest rows
        assert lower[column] == 0 or linprog(np.eye(3)[column], low, sides).fun >= lower[column]
        assert upper[column] >= (np.inf if largest.status == 3 else -largest.fun)


@pytest.mark.parametrize(("level", "largest"), [("follower", 15), ("leader", 1e6)])
def test_only_a_row_that_the_follower_keeps_can_lower_its_big_m(level, largest):
    levels = {
        "leader": {"variables": {"x": {"upper": 1, "integer": True}}, "maximize": "y - x"},
        "follower": {"variables": ["y"], "maximize": "y", "constraints": ["y <= 1e6 x"]},
    }
    levels[level].setdefault("constraints", []).append("y <= 7")
    table = with_modest_big_ms(data_of(model_of(*levels.values())).table())
    assert table.sizes.max() == pytest.approx(largest)  # twice the reach of y, and 1
