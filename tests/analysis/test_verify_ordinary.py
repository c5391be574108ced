"""`verify` beside big-Ms, penalties and loose bounds, against exact arithmetic."""

import os
import random
from collections import Counter
from dataclasses import replace
from fractions import Fraction

import pytest

import greymilp as gm
from tests.support.integer_models import integer_replies
from tests.support.known import model_of
from tests.support.ordinary_models import (
    ORDINARY_KINDS,
    exact_optimum,
    exact_reply,
    linear,
    ordinary_spec,
    terms_at,
)
from tests.support.priced_models import Term
from tests.support.random_models import crisp

SEEDS = range(3 * int(os.environ.get("GREYMILP_SEEDS", "12")))
THETA = Fraction(1, 4)


def verdict(spec, point, digits=17):
    """Verify a point, which ends with any duals, as it reads when printed to so many digits."""
    names = [column.name for column in spec.columns]
    names += [f"dual(r{i})" for i in range(len(point) - len(names))]
    values = {name: float(f"{float(v):.{digits}g}") for name, v in zip(names, point, strict=True)}
    return gm.verify(spec.to_model(), values, float(THETA))


def worse_replies(kind, spec, plan, rng):
    """Yield replies that are best for other costs in cents, and the next best whole choices."""
    aim = spec.follower_objective
    for _ in range(2):
        terms = [
            Term(crisp(Fraction(rng.randint(-9, 9), 100)), t.columns)
            if 1e-6 < abs(t.coefficient.start) < 1000
            else t
            for t in aim.terms
        ]
        other = replace(spec, follower_objective=aim._replace(terms=tuple(terms)))
        if reply := exact_reply(other, plan, THETA):
            yield reply.point
    if kind == "integer":
        yield from (reply.point for reply in integer_replies(linear(spec), plan, THETA)[1:3])


def faults(kind, seed, tried):
    """Yield what `verify` gets wrong about the optimum of a model and about points near it."""
    spec, rng = ordinary_spec(kind, seed), random.Random(seed)
    if (best := exact_optimum(kind, spec, THETA).point) is None:
        return
    tried["best"] += 1
    for digits in (17, 7):
        if not (result := verdict(spec, best, digits)):
            yield f"the optimum fails at {digits} digits: {result}"
    duals, best = best[len(spec.columns) :], best[: len(spec.columns)]
    before = terms_at(spec.follower_objective, best, THETA)
    for point in worse_replies(kind, spec, best[: len(spec.leader_columns)], rng):
        after = terms_at(spec.follower_objective, point, THETA)
        changed = sum(abs(a) + abs(b) for a, b in zip(before, after, strict=True) if a != b)
        if (regret := abs(sum(before) - sum(after))) > 1e-3 + 1e-5 * changed:
            tried["worse"] += 1
            result = verdict(spec, point + duals)
            if result.ok or result.regret != pytest.approx(regret, rel=1e-3):
                yield f"the regret is {float(regret)}: {result}"
    for i, row in enumerate(spec.follower_rows):  # move its side until it is broken by 0.05
        terms = terms_at(row, best, THETA)
        if all(abs(v) < 1000 for t in row.terms for v in [best[t.columns[0]]]):
            tried["broken"] += 1
            side = sum(terms) + Fraction(1 if row.relation == ">=" else -1, 20)
            rows = list(spec.follower_rows)
            rows[i] = row._replace(right_side=crisp(side))
            result = verdict(replace(spec, follower_rows=tuple(rows)), best + duals)
            if f"follower constraint 'r{i}'" not in result.violations:
                yield f"r{i} is broken: {result}"


@pytest.mark.parametrize("kind", ORDINARY_KINDS)
@pytest.mark.slow
def test_optima_pass_and_worse_replies_and_broken_rows_fail(kind):
    tried = Counter()
    assert [(seed, fault) for seed in SEEDS for fault in faults(kind, seed, tried)] == []
    assert min(tried[what] for what in ("best", "worse", "broken")) >= len(SEEDS) / 3


@pytest.mark.parametrize("integer", [True, False])
@pytest.mark.parametrize("shortage", [11, 1e5])
@pytest.mark.parametrize("link", ["s >= {}", "s + 0.001 a + 0.002 c >= {} + 0.002"])
def test_a_penalty_that_stays_does_not_hide_a_cent(integer, shortage, link):
    item = {"upper": 2, "integer": integer}
    follower = {
        "variables": {"a": item, "c": item, "s": {}},
        "maximize": "0.03 a + 0.05 c - 1e6 s",
        "constraints": ["2 a + 4 c <= 4", link.format(shortage)],
    }
    model = model_of({"maximize": "c"}, follower)
    assert gm.verify(model, {"a": 2, "c": 0, "s": shortage}).ok
    result = gm.verify(model, {"a": 0, "c": 1, "s": shortage})
    assert (result.ok, result.regret) == (False, pytest.approx(0.01, rel=1e-3))


@pytest.mark.parametrize(
    ("row", "on", "allowed"),
    [("y <= 5 + 1e9 (1 - on)", 1, 5), ("y <= 1e9 on", 0, 0), ("y <= 1e9 on", 1e-8, 0)],
)
def test_a_big_m_does_not_excuse_a_broken_row(row, on, allowed):
    leader = {"variables": {"on": {"upper": 1, "integer": True}}, "maximize": "y"}
    model = model_of(leader, {"variables": ["y"], "maximize": "y", "constraints": [row]})
    assert gm.verify(model, {"on": on, "y": allowed}).ok
    result = gm.verify(model, {"on": on, "y": allowed + 0.01})
    assert result.max_violation == pytest.approx(0.01, rel=1e-4)


def test_bounds_that_are_all_loose_widen_nothing():
    follower = {"variables": {"y": {"upper": 1e9}}, "maximize": "y", "constraints": ["y <= x"]}
    model = model_of({"variables": {"x": {"upper": 1e9}}, "minimize": "x"}, follower)
    for y, ok in ((2.99, False), (3, True), (3.01, False)):
        assert gm.verify(model, {"x": 3, "y": y}).ok is ok


@pytest.mark.parametrize(("price", "ok"), [(0.04, False), (0.05, True), (0.06, False)])
def test_a_penalty_does_not_excuse_a_dual_that_is_a_cent_off(price, ok):
    follower = {
        "variables": {"y": {"upper": 9}, "s": {"lower": 1000}},
        "minimize": "0.05 y + 1e6 s",
        "constraints": {"load": "y >= 4"},
    }
    model = model_of({"maximize": "dual(load)"}, follower)
    assert gm.verify(model, {"y": 4, "s": 1000, "dual(load)": price}).ok is ok


@pytest.mark.parametrize("row", ["0.5 x <= 1e9 on", "0.5 x + y <= 1e9 on"])
def test_a_big_m_does_not_open_a_better_reply(row):
    follower = {
        "variables": {"on": {"upper": 1, "integer": True}, "y": {}},
        "minimize": "on + y",
        "constraints": [row],
    }
    model = model_of({"variables": {"x": {"upper": 1, "integer": True}}, "maximize": "x"}, follower)
    assert gm.verify(model, {"x": 1, "on": 1, "y": 0}).ok
    assert gm.verify(model, {"x": 0, "on": 1, "y": 0}).regret == 1


@pytest.mark.parametrize("residue", [3300.6 - (1100.2 + 2200.4), 0.3 - 0.1 - 0.2])
def test_residue_is_zero_as_it_is_in_a_solve(residue):
    follower = {
        "variables": {"y": {"upper": 9, "integer": True}, "w": {}},
        "maximize": f"w - {-residue} y",
        "constraints": [f"w <= {residue}", "y + w <= 7"],
    }
    model = model_of({"maximize": "y"}, follower)
    assert gm.verify(model, {"y": 7, "w": 0}).ok
    assert not gm.verify(model, {"y": 7, "w": -1e-3}).ok


@pytest.mark.parametrize("cost", [500, 5000, 50_000])
@pytest.mark.parametrize(("load", "dear"), [(1, 1), (1000, 1000), (1000, 1)])
def test_a_cent_between_two_large_costs(cost, load, dear):
    aim = f"{cost + 0.01} a + {cost} b"
    follower = {"variables": ["a", "b"], "minimize": aim, "constraints": [f"a + b >= {load}"]}
    model = model_of({"maximize": "a"}, follower)
    assert gm.verify(model, {"a": 1e-7, "b": load * (1 + 1e-7)}).ok
    result = gm.verify(model, {"a": dear, "b": load - dear})
    assert (result.ok, result.regret) == (False, pytest.approx(0.01 * dear))
