"""Integer followers against enumeration. GREYMILP_SEEDS=300 runs a few thousand models."""

import os
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest

import greymilp as gm
from greymilp.budget import Budget
from greymilp.modeling.model import data_of
from greymilp.reductions.kkt import KKT
from greymilp.reductions.problem import Problem
from greymilp.search.followers import follower_of
from greymilp.search.proof import prove
from tests.support.forcing import assert_no_optimum_is_removed, forced, tuned
from tests.support.integer_models import INTEGER_KINDS, integer_optimum, integer_spec
from tests.support.known import assert_outcome, model_of
from tests.support.random_models import rescaled

SEEDS = range(int(os.environ.get("GREYMILP_SEEDS", "3")))
WHOLE = {"integer": True}


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", INTEGER_KINDS)
def test_each_strategy_matches_enumeration(kind, seed):
    spec, step = integer_spec(seed, kind, grey=True), seed % 5
    expected = [integer_optimum(spec, Fraction(k, 4))[:2] for k in range(5)]
    scaled, factor = rescaled(spec, seed)
    model = spec.to_model()
    assert_outcome(solution := gm.solve(model, theta=step / 4), *expected[step])
    assert solution.objective is None or gm.verify(model, solution).ok
    for technique in (None, "no_moves", ("replies", "hulls", "duality_and_cuts", "race")[seed % 4]):
        changes = {None: {}, "no_moves": {"most_unit_moves": 0}}
        with tuned(**changes[technique] if technique in changes else forced(technique)):
            assert_outcome(gm.solve(scaled.to_model(), theta=step / 4), *expected[step], factor)
            for point, outcome in zip(gm.sweep(model, steps=8)[::2], expected, strict=True):
                assert_outcome(point, *outcome)
            optima = [value for _, value in expected]
            assert_no_optimum_is_removed(model.whiten(step / 4), [0], [optima[step]])
            if technique is None:
                assert_no_optimum_is_removed(model, [k / 4 for k in range(5)], optima)


@pytest.mark.parametrize(
    ("objective", "step"),
    [("4 x - 6 y", 2), ("0.5 x - 0.75 y", 0.25), ("[4, 5] x - 6 y", 0), ("4 x - 6 y + u", 0)],
)
def test_a_better_point_must_gain_a_whole_step_of_the_objective(objective, step):
    leader = {"variables": {"x": WHOLE, "u": {}}, "minimize": objective}
    follower = {
        "variables": {"y": WHOLE},
        "maximize": "y",
        "constraints": ["2 y <= x + 3", "y <= 4"],
    }
    problem, thetas = (
        Problem.from_table(data_of(model_of(leader, follower)).table()),
        np.array([0.0, 1.0]),
    )
    prove(search := follower_of(KKT.from_problem(problem), thetas, Budget()))
    found = search.incumbents
    cost, cutoff = (problem.leader_objective(v, thetas) for v in (found.cost, found.cutoff))
    assert cost - cutoff == pytest.approx([0.99 * step] * 2, abs=0.01 * step + 1e-6)


def moore_and_bard(x=WHOLE, y=WHOLE):
    rows = ["-25 x + 20 y <= 30", "x + 2 y <= 10", "2 x - y <= 15", "2 x + 10 y >= 15"]
    follower = {"variables": {"y": y}, "minimize": "y", "constraints": rows}
    return model_of({"variables": {"x": x}, "minimize": "-x - 10 y"}, follower)


def test_moore_and_bards_example():
    solution = gm.solve(moore_and_bard())
    assert (solution.status, solution.objective, solution.method) == ("optimal", -22, "branch")
    assert solution.values == {"x": 2, "y": 2}
    assert_outcome(gm.solve(moore_and_bard(y={})), "optimal", -18)


@pytest.mark.parametrize("method", ["milp", "vertex"])
def test_methods_that_rest_on_kkt_refuse(method):
    for call in (gm.solve, gm.sweep):
        with pytest.raises(gm.OptionError, match=r"KKT.*'y'.*'branch'"):
            call(moore_and_bard(), method=method)
    with pytest.raises(gm.OptionError, match=r"to_pulp.*'y'"):
        gm.to_pulp(moore_and_bard())


@pytest.mark.parametrize("gap", [None, 1e-2, 1e-5])
def test_an_optimum_that_is_never_reached_is_approached(gap):
    # The reply is 2 until x reaches 2.5, so the leader's value tends to -22.5 and never gets there.
    model = moore_and_bard(x={})
    solution = gm.solve(model, gap=gap)
    assert (solution.status, "continuous 'x'" in solution.reason) == ("feasible", True)
    assert solution.bound <= -22.5 < solution.objective <= solution.bound * (1 - (gap or 1e-4))
    assert gm.verify(model, solution).ok


def test_a_split_sweep_keeps_an_optimum_that_is_never_reached():
    with ThreadPoolExecutor(1) as pool:  # each part is a single θ
        curve = gm.sweep(moore_and_bard(x={}), steps=2, executor=pool)
    for point in curve:
        assert (point.status, "continuous 'x'" in point.reason) == ("feasible", True)
        assert point.bound == pytest.approx(-2.5 - 10 * 2)


def priced_units():
    follower = {"variables": {"y": WHOLE | {"upper": 2.5}}, "maximize": "3 y - x * y"}
    return model_of({"variables": {"x": {"upper": 5}}, "maximize": "x * y"}, follower)


def test_a_price_rises_until_the_units_tie():
    solution = gm.solve(priced_units())
    assert (solution.status, solution.values) == ("optimal", pytest.approx({"x": 3, "y": 2}))
    with pytest.raises(gm.OptionError, match=r"to_pulp.*'y'"):
        gm.to_pulp(priced_units())


@pytest.mark.parametrize("x", [0.5, 3, 4])
def test_verify_takes_a_product(x):
    gains = [(3 - x) * y for y in range(3)]
    for y, gain in enumerate(gains):
        check = gm.verify(priced_units(), {"x": x, "y": y})
        assert (check.ok, check.regret) == (gain == max(gains), pytest.approx(max(gains) - gain))


def test_a_continuous_link_whose_optimum_is_reached():
    # The follower takes the whole part of x, and the leader gets 3 y - x: 6 at x = 3.
    follower = {"variables": {"y": WHOLE}, "maximize": "y", "constraints": ["y <= x"]}
    model = model_of({"variables": {"x": {"upper": 3.5}}, "maximize": "3 y - x"}, follower)
    assert_outcome(gm.solve(model), "optimal", 6)


def test_values_keep_their_names_in_a_mixed_follower():
    follower = {
        "variables": {"part": {"upper": 0.5}, "whole": WHOLE},
        "maximize": "part + 2 whole",
        "constraints": ["part + whole <= 2.25 + x"],
    }
    model = model_of({"variables": {"x": WHOLE | {"upper": 1}}, "maximize": "whole"}, follower)
    assert gm.solve(model).values == pytest.approx({"x": 1, "part": 0.25, "whole": 3})


def test_a_follower_without_an_optimum():
    follower = {"variables": {"y": WHOLE}, "maximize": "y", "constraints": ["2 y >= x"]}
    solution = gm.solve(model_of({"variables": {"x": WHOLE}, "minimize": "x + y"}, follower))
    assert (solution.status, "by moving 'y'" in solution.reason) == ("infeasible", True)


def test_an_integer_follower_has_no_duals():
    solution = gm.solve(moore_and_bard())
    with pytest.raises(KeyError, match="integer"):
        solution.duals["follower_1"]
    assert solution.to_dict()["duals"] == {}
    assert list(solution.to_frame("constraints")["level"]) == ["follower"] * 4
    assert gm.satisfaction(moore_and_bard().widen(0.01), target=0, steps=4).proven
