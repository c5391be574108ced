"""`decide` and `value_range` with named parameters, against exact brute force."""

import math
import os
from fractions import Fraction

import numpy as np
import pytest

import greymilp as gm
from tests.support.known import assert_outcome
from tests.support.uncertain_games import (
    FOLLOWERS,
    HIGH,
    LOW,
    PLANS,
    best_score,
    guarantee,
    merit_at,
    random_game,
    sides,
)

SEEDS = range(int(os.environ.get("GREYMILP_SEEDS", "12")) // 12)
SETS = [(None, False), (None, True), (1, False), (Fraction(3, 2), True), (Fraction(1, 2), False)]


def assert_equals(decision, expected):
    assert_outcome(decision, *(("infeasible", None) if expected is None else ("optimal", expected)))


def plan_of(decision):
    return [round(value) for value in decision.plan.values()]


def sampled(seed, region, count=25):
    """Yield points of a region, on a grid that is coarse enough to hit ties."""
    for point in np.random.default_rng(seed).integers(
        np.multiply(LOW, 2), np.multiply(HIGH, 2) + 1, (count, 3)
    ):
        u = [Fraction(int(value), 2) for value in point]
        if all(np.dot(form, [*u, 1]) <= 0 for form in region):
            yield u


@pytest.mark.parametrize("ties", ["best", "worst"])
@pytest.mark.parametrize("criterion", ["worst", "regret", "mean", "cvar"])
@pytest.mark.parametrize("follower", FOLLOWERS)
def test_scenarios_and_theta(follower, criterion, ties, tune):
    for seed in SEEDS:
        game, tail = random_game(seed + 7 * len(criterion), follower, False), Fraction(2, 5)
        options = {"criterion": criterion, "ties": ties}
        options |= {"tail": float(tail)} if criterion == "cvar" else {}
        weights = [1, 3, 0, 2, 1, 1] if criterion in ("mean", "cvar") else None
        tune(small_mean_terms=seed % 2 * 20_000)  # or by samples and groups
        points = [*sampled(seed, [], 5)]
        points += points[:1]
        table = [{f"u{k}": float(value) for k, value in enumerate(u)} for u in points]
        decision = gm.decide(game.model(), scenarios=table, weights=weights, **options)
        assert_equals(decision, best_score(game, points, criterion, weights, tail, ties))
        if decision.plan is not None:
            merits = [float(merit_at(game, plan_of(decision), u, ties)) for u in points]
            assert decision.to_frame("curve")["objective"].tolist() == pytest.approx(merits)

        thetas, weights = [0, Fraction(1, 3), 1], weights and weights[:3]
        points = [[a + t * (b - a) for a, b in zip(LOW, HIGH, strict=True)] for t in thetas]
        decision = gm.decide(game.model(), thetas=[0, 1 / 3, 1], weights=weights, **options)
        assert_equals(decision, best_score(game, points, criterion, weights, tail, ties))


@pytest.mark.parametrize(("budget", "assumes"), SETS)
@pytest.mark.parametrize("follower", FOLLOWERS)
def test_each_kind_of_set(follower, budget, assumes):
    for seed in SEEDS:
        game, region = (
            random_game(seed + 10 * SETS.index((budget, assumes)), follower),
            sides(budget, assumes),
        )
        floors = {x: guarantee(game, x, region) for x in PLANS}
        decision = gm.decide(game.model(assumes), budget=budget and float(budget))
        best = max(floors.values())
        assert_equals(decision, None if best == -math.inf else best)
        if decision.plan is not None:
            assert floors[tuple(plan_of(decision))] == best
            there = game.model().at(decision.worst_case).fix(decision.plan)
            assert gm.solve(there, ties="worst").objective == pytest.approx(float(best), 1e-5, 1e-6)


@pytest.mark.parametrize("follower", FOLLOWERS)
def test_no_point_breaks_a_guarantee_or_a_range(follower):
    """Here parameters stand everywhere, so also beside the follower's variables in its rows."""
    guarantees = 0
    for seed in range(2 * len(SEEDS)):
        (budget, assumes), game = SETS[seed % len(SETS)], random_game(seed, follower, False)
        decision = gm.decide(game.model(assumes), budget=budget and float(budget), gap=0.01)
        if decision.objective is not None:
            guarantees += 1
            for u in sampled(seed, sides(budget, assumes), 60):
                assert merit_at(game, plan_of(decision), u, "worst") >= decision.objective - 1e-7
        if budget is None:
            span = gm.value_range(game.model(assumes), steps=4, searches=2)
            low, high = (-math.inf if e.bound is None else e.bound for e in (span.worst, span.best))
            for u in sampled(seed, sides(None, assumes)):
                assert low - 1e-6 <= max(merit_at(game, x, u, "best") for x in PLANS) <= high + 1e-6
    assert guarantees
