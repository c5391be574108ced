"""`worst_tie` and `tie_breaks` beside large numbers, against exact arithmetic."""

import math
import os
from dataclasses import replace
from fractions import Fraction

import pytest

import greymilp as gm
from tests.support.known import model_of
from tests.support.ordinary_models import ORDINARY_KINDS, exact_optimum, ordinary_spec
from tests.support.priced_models import Sum, Term
from tests.support.random_models import crisp

SEEDS = range(3 * int(os.environ.get("GREYMILP_SEEDS", "12")))


def extreme(kind, spec, terms, sense):
    """Return the least or the most of some terms over the best replies to a fixed plan."""
    alone = replace(spec, leader_rows=(), leader_objective=Sum(terms, sense))
    outcome = exact_optimum(kind, alone)
    if outcome.status == "unbounded":
        return math.inf if sense == "maximize" else -math.inf
    return outcome.objective


def tie_case(kind, seed):
    """Return a model with its plan fixed at the optimum, and some costs zero to make ties."""
    spec = ordinary_spec(kind, seed)
    aim = spec.follower_objective
    terms = [t for t in aim.terms if t.columns != (len(spec.leader_columns) + seed % 3,)]
    spec = replace(spec, follower_objective=aim._replace(terms=(*terms, Term(crisp(0)))))
    if (point := exact_optimum(kind, spec).point) is None:
        return None
    plan = zip(spec.leader_columns, point, strict=False)
    return replace(spec, leader_columns=tuple(replace(c, lower=x, upper=x) for c, x in plan))


def compare(kind, seed):
    """Return "none", "unknown", "no tie" or "tie" if the report is true, and else its fault."""
    if (spec := tie_case(kind, seed)) is None:
        return "none"
    solution = gm.solve(spec.to_model(), theta=0, method="branch", time_limit=20)
    if solution.worst_tie is None:
        return "unknown"
    terms, sense, _ = spec.leader_objective
    worst = extreme(kind, spec, terms, "minimize" if sense == "maximize" else "maximize")
    broken = tuple(
        f"s{i}"
        for i, (terms, relation, side) in enumerate(spec.leader_rows)
        if (relation == "<=" and extreme(kind, spec, terms, "maximize") > side.at(Fraction(0)))
        or (relation == ">=" and extreme(kind, spec, terms, "minimize") < side.at(Fraction(0)))
    )
    if solution.worst_tie != pytest.approx(float(worst), rel=1e-12, abs=1e-5):
        return f"seed {seed}: the worst tie is {float(worst)}, not {solution.worst_tie}"
    if solution.tie_breaks != broken:
        return f"seed {seed}: ties break {broken}, not {solution.tie_breaks}"
    if worst == exact_optimum(kind, spec).objective and solution.worst_tie != solution.objective:
        return f"seed {seed}: rounding is reported as a tie"
    return "tie" if broken or solution.worst_tie != solution.objective else "no tie"


@pytest.mark.parametrize("kind", ORDINARY_KINDS)
@pytest.mark.slow
def test_ties_match_exact_enumeration(kind):
    verdicts = [compare(kind, seed) for seed in SEEDS]
    assert set(verdicts) - {"none", "unknown"} == {"tie", "no tie"}
    assert verdicts.count("unknown") <= len(SEEDS) / 10


@pytest.mark.parametrize("kind", ORDINARY_KINDS)
def test_the_search_alone_finds_the_same_ties(kind, tune):
    tune(optimal_face=False)
    assert {compare(kind, seed) for seed in range(10)} - {"none"} == {"tie", "no tie"}


@pytest.mark.parametrize("integer", [False, True])
def test_a_few_cents_beside_a_large_objective(integer):
    follower = {
        "variables": {"z": {"integer": integer}, "y": {"upper": 8}},
        "maximize": "z",
        "constraints": ["z <= x"],
    }
    leader = {"variables": {"x": {"upper": 100, "integer": True}}, "maximize": "1e6 z + 0.01 y"}
    solution = gm.solve(model_of(leader, follower))
    assert solution.worst_tie == pytest.approx(1e8, abs=1e-4)


@pytest.mark.parametrize("integer", [False, True])
@pytest.mark.parametrize(("cap", "broken"), [(5, ("cap",)), (7.9, ("cap",)), (8, ())])
def test_a_row_with_a_big_m(integer, cap, broken):
    leader = {
        "variables": {"x": {"upper": 1, "integer": True}},
        "maximize": "on + x",
        "constraints": {"cap": f"y <= {cap} + 1e9 (1 - on)"},
    }
    follower = {
        "variables": {"on": {"upper": 1, "integer": integer}, "y": {"upper": 8}},
        "maximize": "on",
        "constraints": ["on <= x"],
    }
    assert gm.solve(model_of(leader, follower)).tie_breaks == broken


@pytest.mark.parametrize(("cost", "worst"), [(0.05, 0), (0.06, 4)])
def test_a_cent_beside_a_penalty_is_no_tie(cost, worst):
    follower = {
        "variables": {"a": {}, "b": {}, "short": {"lower": 1e4}},
        "minimize": f"0.05 a + {cost} b + 1e6 short",
        "constraints": ["a + b + short >= 10004"],
    }
    assert gm.solve(model_of({"maximize": "a"}, follower)).worst_tie == pytest.approx(worst)
