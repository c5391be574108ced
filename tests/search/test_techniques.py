"""Each technique, forced on, against the exact brute force.

GREYMILP_SEEDS=600 runs over 10,000 models, each also in other units.
"""

import functools
import os
from fractions import Fraction

import pytest

import greymilp as gm
from tests.support.exact import brute_force
from tests.support.forcing import TECHNIQUES, assert_no_optimum_is_removed, forced, tuned
from tests.support.known import assert_outcome
from tests.support.random_models import KINDS, random_spec, rescaled
from tests.support.structured_models import STRUCTURED_KINDS, structured_spec

COUNT = int(os.environ.get("GREYMILP_SEEDS", "5"))
THETAS = [Fraction(step, 4) for step in range(5)]


@functools.lru_cache(maxsize=8)
def drawn(kind, seed):
    spec = (structured_spec if kind in STRUCTURED_KINDS else random_spec)(seed, kind, grey=True)
    return spec, [brute_force(spec, theta) for theta in THETAS]


def check(kind, seed):
    spec, expected = drawn(kind, seed)
    for version, factor in ((spec, 1), rescaled(spec, seed)):
        model, step = version.to_model(), seed % 5
        alone = gm.solve(model, theta=step / 4, method="branch")
        assert_outcome(alone, *expected[step], factor)
        for point, outcome in zip(gm.sweep(model, steps=8)[::2], expected, strict=True):
            assert_outcome(point, *outcome, factor)
    optima = [value for _, value in expected]
    assert_no_optimum_is_removed(spec.to_model(), THETAS, optima)
    assert_no_optimum_is_removed(spec.to_model().whiten(step / 4), [0], [optima[step]])


@pytest.mark.parametrize("seed", range(COUNT))
@pytest.mark.parametrize("kind", [*STRUCTURED_KINDS, *KINDS])
@pytest.mark.slow
def test_each_technique_matches_the_brute_force(kind, seed):
    turn = (seed + len(kind)) % len(TECHNIQUES)
    for technique in TECHNIQUES if seed == 0 else TECHNIQUES[turn : turn + 1]:
        with tuned(**forced(technique)):
            print(technique)  # shown on a failure
            check(kind, seed)


@pytest.mark.parametrize(
    ("technique", "kind", "seed"), [("hulls", "binary_leader", 59), ("cuts", "integer_links", 599)]
)
def test_bounds_that_cross_or_run_away(technique, kind, seed, tune):
    tune(**forced(technique))
    check(kind, seed)


@pytest.mark.parametrize("seed", range(COUNT // 8 + 3))
@pytest.mark.parametrize("kind", STRUCTURED_KINDS)
def test_the_milp_is_right_without_a_repair_if_its_ms_are_proven(kind, seed):
    spec, expected = drawn(kind, seed)
    solution = gm.solve(spec.to_model(), theta=seed % 5 / 4, method="milp")
    assert_outcome(solution, *expected[seed % 5])
    if solution.status == "optimal" and all(m.proven for m in solution.big_ms):
        assert not solution.repaired
