"""`decide`, the guarantee over the box and `worst_tie`, against exact brute force."""

import math
import os
from dataclasses import replace
from fractions import Fraction
from functools import partial

import numpy as np
import pytest

import greymilp as gm
from greymilp.modeling.model import data_of, with_numbers
from tests.support.exact import NotEnumerableError, bilevel_optimum
from tests.support.exact_decisions import (
    best_by_enumeration,
    best_decision,
    fixed,
    merit_of,
    nearest_fractions,
    turned,
)
from tests.support.integer_models import INTEGER_KINDS, integer_optimum, integer_spec
from tests.support.known import assert_outcome
from tests.support.priced_models import PRICED_KINDS, priced_outcome, priced_spec
from tests.support.random_models import KINDS, Objective, Spec, random_spec, rescaled
from tests.support.structured_models import STRUCTURED_KINDS, structured_spec

SEEDS = range(int(os.environ.get("GREYMILP_SEEDS", "12")) // 12)
CRITERIA = ("worst", "regret", "mean")
THETAS = (Fraction(0), Fraction(1, 2), Fraction(1))


def assert_decides(spec, thetas, criterion, weights, model=None, factor=1):
    """Compare with the brute force, and return the status."""
    try:
        status, objective = best_decision(spec, thetas, criterion, weights)
    except NotEnumerableError:
        return None
    model, grid = model or spec.to_model(), [float(theta) for theta in thetas]
    decision = gm.decide(
        model, criterion=criterion, thetas=grid, weights=weights if criterion == "mean" else None
    )
    assert_outcome(decision, status, objective, factor)
    if status == "optimal":  # the plan survives being fixed and swept
        curve = gm.sweep(model.fix(decision.plan), thetas=grid)
        assert curve.statuses == decision.curve.statuses
        assert "infeasible" not in curve.statuses
        np.testing.assert_array_equal(curve.objectives, decision.curve.objectives)
    if status == "infeasible":
        conflict = [Fraction(theta) for theta in decision.conflict]
        assert best_decision(spec, conflict, "worst")[0] == "infeasible"
        for rest in (conflict[:k] + conflict[k + 1 :] for k in range(len(conflict))):
            assert not rest or best_decision(spec, rest, "worst")[0] != "infeasible"
    return status


@pytest.mark.parametrize("criterion", CRITERIA)
def test_the_hard_kinds(criterion):
    seen = set()
    for kind in KINDS:
        for seed in SEEDS:
            spec = random_spec(seed, kind, grey=True)
            seen.add(assert_decides(spec, THETAS, criterion, [1, seed % 2 * 3, 2]))
    assert seen >= {"optimal", "infeasible"}


@pytest.mark.parametrize("kind", KINDS)
def test_other_units(kind):
    for seed in SEEDS:
        spec = random_spec(seed + 1000, kind, grey=True)
        scaled, factor = rescaled(spec, seed)
        criterion = CRITERIA[(seed + len(kind)) % 3]
        assert_decides(spec, THETAS, criterion, [1, 1, 1], scaled.to_model(), factor)


@pytest.mark.parametrize("kind", STRUCTURED_KINDS)
def test_structured_kinds(kind):
    for seed in SEEDS:
        criterion = CRITERIA[(seed + len(kind)) % 3]
        assert_decides(structured_spec(seed, kind, grey=True), THETAS[::2], criterion, [2, 1])


def test_samples_and_groups_give_the_mean_of_the_whole_master(tune):
    specs = [random_spec(seed, kind, grey=True) for seed in SEEDS for kind in KINDS[::3]]
    run = partial(gm.decide, criterion="mean", steps=12, weights=np.arange(13) % 4)
    whole = [run(spec.to_model()) for spec in specs]
    tune(small_mean_terms=0)
    for spec, expected in zip(specs, whole, strict=True):
        assert_outcome(run(spec.to_model()), expected.status, expected.objective)


@pytest.mark.parametrize("kind", PRICED_KINDS)
def test_prices(kind):
    for seed in SEEDS:
        spec = priced_spec(seed, kind, grey=True, integer_prices=True)
        criterion, sense = CRITERIA[(seed + len(kind)) % 3], spec.leader_objective.relation
        outcome_at = partial(priced_outcome, spec)
        expected = best_by_enumeration(spec, sense, outcome_at, THETAS[::2], criterion)
        decision = gm.decide(spec.to_model(), criterion=criterion, steps=1)
        if (kind, seed) == ("dual_times_follower", 18):  # its duals have no bound
            assert "No bound could be derived" in decision.reason
            low, high = sorted([decision.objective, decision.bound])
            assert low - 1e-6 <= expected[1] <= high + 1e-6
        else:
            assert_outcome(decision, *expected)


@pytest.mark.parametrize("kind", INTEGER_KINDS)
def test_integer_followers(kind):
    for seed in SEEDS:
        spec, criterion = integer_spec(seed, kind, grey=True), CRITERIA[(seed + len(kind)) % 3]
        model = spec.to_model()
        if (solution := gm.solve(model, theta=0)).status == "optimal":
            plan = nearest_fractions(solution.plan.values())
            assert_worst_tie(solution, spec, integer_optimum(against_leader(spec, plan)))
        if all(c.integer and None not in (c.lower, c.upper) for c in spec.leader_columns):

            def outcome_at(x, theta, spec=spec):
                return integer_optimum(fixed(spec, x), theta)

            sense = spec.leader_objective.sense
            expected = best_by_enumeration(spec, sense, outcome_at, THETAS[::2], criterion)
            assert_outcome(gm.decide(model, criterion=criterion, steps=1), *expected)


def against_leader(spec, plan, objective=None):
    objective = objective or turned(spec.leader_objective)
    return replace(fixed(spec, plan), leader_rows=(), leader_objective=objective)


def assert_worst_tie(solution, spec, expected):
    sense = getattr(spec.leader_objective, "sense", None) or spec.leader_objective.relation
    endless = -math.inf if sense == "maximize" else math.inf
    value = endless if expected.status == "unbounded" else float(expected.objective)
    assert solution.worst_tie == pytest.approx(value, 1e-6, 1e-7)


def test_worst_ties_and_the_rows_that_they_break():
    differing = breaking = 0
    for kind in KINDS:
        for seed in range(5 * len(SEEDS)):
            spec = random_spec(seed, kind)
            model = spec.to_model()
            if (solution := gm.solve(model, method="branch")).status != "optimal":
                assert solution.worst_tie is None
                continue
            plan = nearest_fractions(solution.plan.values())
            assert_worst_tie(solution, spec, bilevel_optimum(against_leader(spec, plan)))
            broken = []
            for name, row in zip(model.leader.constraints, spec.leader_rows, strict=True):
                for sense, sign, spared in (("maximize", 1, ">="), ("minimize", -1, "<=")):
                    excess = Objective(sense, row.coefficients, row.right_side * -1)
                    most = merit_of(bilevel_optimum(against_leader(spec, plan, excess)), sign)
                    broken += [name] * (row.relation != spared and most > 0)
            assert [n.removeprefix("leader:") for n in solution.tie_breaks] == [
                *dict.fromkeys(broken)
            ]
            differing += solution.worst_tie != solution.objective
            breaking += bool(broken)
    assert differing + breaking


def test_a_decisions_worst_tie_over_all_theta():
    undercut = 0
    for kind in KINDS:
        for seed in range(2 * len(SEEDS)):
            spec = random_spec(seed, kind, grey=True)
            if (decision := gm.decide(spec.to_model(), steps=2)).status != "optimal":
                continue
            against = against_leader(spec, nearest_fractions(decision.plan.values()))
            sense = 1 if spec.leader_objective.sense == "maximize" else -1
            least = min(-merit_of(bilevel_optimum(against, theta), -sense) for theta in THETAS)
            assert decision.worst_tie == pytest.approx(sense * float(least), 1e-6, 1e-7)
            if decision.worst_tie != decision.objective:
                assert "worst tie" in str(decision)
                undercut += 1
    assert undercut


@pytest.mark.parametrize("kind", ["ties", "tariff", "dual_objective", "toll"])
def test_worst_ties_with_prices(kind):
    for seed in SEEDS:
        spec = priced_spec(seed, kind, integer_prices=True)
        if (solution := gm.solve(spec.to_model(), method="branch")).status == "optimal":
            objective = spec.leader_objective
            sense = "minimize" if objective.relation == "maximize" else "maximize"
            against = replace(
                spec, leader_rows=(), leader_objective=objective._replace(relation=sense)
            )
            assert_worst_tie(solution, spec, priced_outcome(against, solution.plan.values()))


def sampled_merits(model, seed, count=6):
    """Yield the exact merit of whitenings, in turn at a corner of the box and inside it."""
    table = data_of(model).table()
    for number, sample in enumerate(
        np.random.default_rng(seed).integers(0, 9, (count, len(table.row)))
    ):
        shares = sample / 8 if number % 2 else sample // 5
        values = table.start + shares * (table.end - table.start)
        spec = Spec.from_model(with_numbers(model, values, values))
        plan = nearest_fractions(c.lower for c in spec.leader_columns)
        yield merit_of(bilevel_optimum(fixed(spec, plan)), table.direction[0])


def test_no_whitening_breaks_a_guarantee():
    guarantees = 0
    for kind in (*KINDS, *STRUCTURED_KINDS[:3]):
        for seed in SEEDS:
            model = (random_spec if kind in KINDS else structured_spec)(seed, kind, True).to_model()
            decision, sense = (
                gm.decide(model, over="box", steps=2),
                data_of(model).table().direction[0],
            )
            if decision.objective is None:
                continue
            committed, guarantees = model.fix(decision.plan), guarantees + 1
            floor = sense * decision.objective
            assert min(sampled_merits(committed, seed)) >= floor - 1e-7 * (1 + abs(floor))
            assert floor <= sense * decision.bound
            worst = gm.solve(decision.witnesses[0].fix(decision.plan), method="branch")
            assert_outcome(worst, "optimal", decision.worst_found)
    assert guarantees >= 4 * len(SEEDS)
