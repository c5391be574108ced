"""Random models against the exact brute force. GREYMILP_SEEDS=300 runs 3,000 of each test."""

import os
from fractions import Fraction

import numpy as np
import pytest

import greymilp as gm
from greymilp.settings import Settings
from tests.benchmarks.families import dense, hourly_market, interdiction, supply_contract
from tests.support.exact import brute_force
from tests.support.forcing import tuned
from tests.support.known import METHODS, assert_outcome
from tests.support.random_models import KINDS, random_spec, rescaled, with_outliers

SEEDS = range(int(os.environ.get("GREYMILP_SEEDS", "12")))
each_kind = pytest.mark.parametrize("kind", KINDS)


@each_kind
@pytest.mark.parametrize("method", METHODS)
def test_methods_match_the_brute_force_in_any_units(kind, method):
    for seed in SEEDS:
        spec, theta = random_spec(seed, kind, grey=seed % 2 == 1), Fraction(seed // 2 % 5, 4)
        expected = brute_force(spec, theta)
        for version, factor in ((spec, 1), rescaled(spec, seed)):
            solution = gm.solve(version.to_model(), theta=float(theta), method=method)
            assert_outcome(solution, *expected, factor)


@pytest.mark.slow
def test_the_random_models_cover_every_outcome_and_the_milp_seldom_needs_repair():
    solutions = [
        gm.solve(random_spec(seed, kind).to_model(), method="milp")
        for seed in SEEDS
        for kind in KINDS
    ]
    assert {solution.status for solution in solutions} == {"optimal", "infeasible", "unbounded"}
    repairs = [solution.repaired for solution in solutions if solution.status == "optimal"]
    assert sum(repairs) <= 0.05 * len(repairs)


@each_kind
@pytest.mark.parametrize("method", ["vertex", "branch"])
def test_numbers_a_million_times_their_neighbours(kind, method):
    # In these seeds, a large entry's rounding error spills into the small ones.
    for seed in {*SEEDS, 18, 23}:
        spec = with_outliers(random_spec(seed, kind, grey=seed % 2 == 1), seed, decades=6)
        theta = Fraction(seed // 2 % 5, 4)
        solution = gm.solve(spec.to_model(), theta=float(theta), method=method)
        assert_outcome(solution, *brute_force(spec, theta))


@pytest.mark.parametrize(("kind", "seed"), [("mixed", 13), ("equalities", 110), ("mixed", 125)])
def test_vertex_does_not_pivot_on_rounding_error(kind, seed):
    spec, theta = random_spec(seed, kind, grey=seed % 2 == 1), Fraction(seed // 2 % 5, 4)
    solution = gm.solve(spec.to_model(), theta=float(theta), method="vertex")
    assert_outcome(solution, *brute_force(spec, theta))


@each_kind
@pytest.mark.parametrize("patience", [Settings.plain_tree_work, 0], ids=["plain", "race"])
@pytest.mark.slow
def test_sweep_matches_the_brute_force_and_separate_solves(kind, patience):
    # Many of these intervals are zero at θ = 1/4, 1/2 or 3/4, where a basis turns singular.
    for seed in SEEDS[::2]:
        spec = random_spec(seed, kind, grey=True)
        scaled, factor = rescaled(spec, seed)
        model = scaled.to_model()
        with tuned(plain_tree_work=patience):
            curve = gm.sweep(model, steps=32)
        for point in range(0, 33, 8):
            assert_outcome(curve[point], *brute_force(spec, Fraction(point, 32)), factor)
        alone = gm.sweep(model, steps=32, method="vertex")
        assert curve.statuses == alone.statuses
        np.testing.assert_allclose(curve.objectives, alone.objectives, 1e-7, 1e-8 * float(factor))


@pytest.mark.parametrize("patience", [Settings.plain_tree_work, 0], ids=["plain", "race"])
@pytest.mark.parametrize(
    "model",
    [
        dense(12, 0),
        interdiction(2, 0),
        supply_contract(5, 1).widen(0.1),
        hourly_market(4, 0, covers_demand=True),
        supply_contract(8, 0).fix({f"quota_{t}": 50 for t in range(1, 9)}),
    ],
    ids=lambda model: model.name,
)
@pytest.mark.slow
def test_sweep_matches_separate_solves_on_the_families(model, patience, tune):
    alone = [gm.solve(model, theta=step / 40, method="branch") for step in range(41)]
    tune(plain_tree_work=patience)
    curve = gm.sweep(model, steps=40)
    for point, reference in zip(curve, alone, strict=True):
        assert_outcome(point, reference.status, reference.objective)
    assert all(gm.verify(model, point).ok for point in curve[::10])


@each_kind
def test_a_saved_model_keeps_its_answers(kind, tmp_path):
    for seed in SEEDS[::4]:
        spec = random_spec(seed, kind, grey=True)
        for suffix in (".toml", ".json"):
            gm.write(spec.to_model(), tmp_path / f"model{suffix}")
            for step, point in enumerate(gm.sweep(gm.read(tmp_path / f"model{suffix}"), steps=4)):
                assert_outcome(point, *brute_force(spec, Fraction(step, 4)))
        gm.write(spec.to_model().whiten(0.25), tmp_path / "model.mps")
        solution = gm.solve(gm.read(tmp_path / "model.mps"), method="branch")
        assert_outcome(solution, *brute_force(spec, Fraction(1, 4)))
