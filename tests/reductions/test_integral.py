"""Integers that the follower's LP makes whole by itself."""

import itertools

import numpy as np
import pytest

import greymilp as gm
from greymilp.modeling.model import data_of
from greymilp.reductions.integral import whole_anyway
from tests.search.test_moving_replies import Game
from tests.support.known import model_of

BINARY = {"upper": 1, "integer": True}


def follower_with(rows):
    follower = {"variables": dict.fromkeys("abc", BINARY), "maximize": "a + b", "constraints": rows}
    return model_of({"variables": {"n": BINARY, "x": {}}, "maximize": "c"}, follower)


@pytest.mark.parametrize(
    ("rows", "freed"),
    [
        (["a + b + c = 1"], "abc"),
        (["3 a + 3 b <= 3", "b - c <= n"], "abc"),
        (["a + b <= 1", "b + c <= 1", "a + c <= 1"], ""),  # an odd cycle
        (["a + b <= 1.5"], "c"),
        (["a + 2 b <= 2"], "c"),
        (["a + b <= [1, 2]"], "c"),
        (["a + b <= 1", "a <= x"], "c"),
        (["a + b <= 1", "2 a <= n"], "c"),
    ],
)
def test_which_integers_are_freed(rows, freed):
    marked = whole_anyway(data_of(follower_with(rows)).table())
    assert "".join(name for name, mark in zip("nxabc", marked, strict=True) if mark) == freed


def test_a_freed_matrix_has_no_determinant_beyond_one():
    rng, freed = np.random.default_rng(0), 0
    for _ in range(150):
        matrix, model = rng.choice([-1, 0, 0, 1], (3, 4)), gm.Model()
        y = model.follower.add_variables("y", 4, integer=True)
        for row in matrix[matrix.any(axis=1)]:
            model.follower.add_constraint(row @ y <= 1)
        model.follower.maximize(y.sum())
        model.leader.maximize(y[0])
        if whole_anyway(data_of(model).table()).all():
            freed += 1
            for size in (2, 3):
                picks = (itertools.combinations(range(n), size) for n in matrix.shape)
                for rows, columns in itertools.product(*picks):
                    assert abs(np.linalg.det(matrix[np.ix_(rows, columns)])) < 1.5
    assert 20 < freed < 130


@pytest.mark.parametrize("seed", range(4))
def test_a_customer_who_picks_one_option(seed):
    game = Game(seed, priced=True, linked=False, mixed=False)
    game.rows[:], game.b[:] = [[1, 1, 1, 0], [0, 1, 1, 0]], [2, 1]
    model = game.model()
    assert whole_anyway(data_of(model).table()).sum() == 3
    solution = gm.solve(model)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(game.optimum_without_links(0.0), abs=1e-5)
    assert solution.to_dict()["duals"] == {}


def test_a_tie_that_the_leader_would_split():
    """Half of each option at a price of 4 would earn 2. Whole, the row allows only b."""
    leader = {"variables": {"p": {"upper": 9}}, "maximize": "p * a", "constraints": ["a <= 0.5"]}
    follower = {
        "variables": dict.fromkeys("ab", BINARY),
        "minimize": "p * a + 4 b",
        "constraints": ["a + b = 1"],
    }
    solution = gm.solve(model_of(leader, follower))
    assert (solution.status, solution.objective, solution.values["b"]) == ("optimal", 0, 1)
