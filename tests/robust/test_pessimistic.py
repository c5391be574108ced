"""`ties="worst"`, against an enumeration of plans in exact arithmetic."""

import itertools
import math
import os
import re
from dataclasses import replace
from fractions import Fraction

import pytest

import greymilp as gm
from greymilp import Grey
from tests.support.exact import NotEnumerableError, bilevel_optimum
from tests.support.exact_decisions import fixed, merit_of
from tests.support.integer_models import integer_optimum, integer_spec
from tests.support.priced_models import PRICED_KINDS, Sum, priced_outcome, priced_spec
from tests.support.random_models import Objective, crisp, random_spec

SEEDS = range(int(os.environ.get("GREYMILP_SEEDS", "7")))
near = pytest.approx


def least(spec, plan, form, side):
    """Return the least of side × an objective or a row, over the best replies to a plan."""
    sense = "minimize" if side > 0 else "maximize"
    if isinstance(form, Sum):
        alone = replace(spec, leader_rows=(), leader_objective=Sum(form.terms, sense))
        outcome, constant = priced_outcome(alone, plan), -form.right_side.at(0)
    else:
        aim = Objective(sense, form.coefficients, crisp(0))
        optimum = (
            integer_optimum if any(c.integer for c in spec.follower_columns) else bilevel_optimum
        )
        outcome = optimum(fixed(replace(spec, leader_rows=(), leader_objective=aim), plan))
        constant = form.constant.at(0) if isinstance(form, Objective) else -form.right_side.at(0)
    return (
        -math.inf if outcome.status == "infeasible" else side * constant - merit_of(outcome, -side)
    )


def sign_of(spec):
    aim = spec.leader_objective
    return 1 if (aim.relation if isinstance(aim, Sum) else aim.sense) == "maximize" else -1


def worst_merit(spec, plan, play=0):
    sides = {"<=": [-1], ">=": [1], "=": [1, -1]}
    if any(least(spec, plan, r, s) < -play for r in spec.leader_rows for s in sides[r.relation]):
        return -math.inf
    return least(spec, plan, spec.leader_objective, sign_of(spec))


def with_ties(spec, seed, integer):
    """Give the leader a small box, and drop some of the follower's costs."""
    columns = []
    for column in spec.leader_columns:
        lower = Fraction(math.ceil(column.lower or 0))
        upper = lower + (5 if len(spec.leader_columns) < 3 else 2)
        columns.append(replace(column, lower=lower, upper=upper, integer=integer))
    aim = spec.follower_objective
    if isinstance(aim, Sum):
        aim = aim._replace(terms=aim.terms[seed % 2 :] or aim.terms)
    else:
        costs = [c if (j + seed) % 2 else crisp(0) for j, c in enumerate(aim.coefficients)]
        aim = replace(aim, coefficients=tuple(costs))
    return replace(spec, leader_columns=tuple(columns), follower_objective=aim)


def compare(spec):
    """Check a solve, and return what kind of case it was."""
    model, sign = spec.to_model(), sign_of(spec)
    found = gm.solve(model, ties="worst", time_limit=20)
    plans = itertools.product(*(range(int(c.lower), int(c.upper) + 1) for c in spec.leader_columns))
    best = max(worst_merit(spec, plan) for plan in plans)
    if found.objective is not None:
        printed = {n: float(re.search(rf"\b{n} = (\S+)", str(found))[1]) for n in found.plan}
        again = gm.solve(model.fix(printed), ties="worst")
        assert again.objective == near(found.objective, abs=1e-7), spec.name
        plan = [Fraction(x).limit_denominator(10**8) for x in found.plan.values()]
        assert worst_merit(spec, plan, 1e-7) == near(sign * found.objective, abs=1e-6), spec.name
        assert gm.verify(model, found).ok, spec.name
        assert found.worst_tie in (None, near(found.objective)), spec.name
        assert not found.tie_breaks, spec.name
    bound = -math.inf if found.status == "infeasible" else sign * found.bound
    assert bound >= best - 1e-7, spec.name
    if all(column.integer for column in spec.leader_columns) and found.status.proven:
        assert bound == near(float(best), abs=1e-7), spec.name
    if not found.status.proven:
        return "near" if found.gap is not None and found.gap <= 1e-4 else "open"
    plain = gm.solve(model, method="branch")
    return (
        "same"
        if (plain.status, plain.objective) == (found.status, near(found.objective))
        else "tie"
    )


@pytest.mark.parametrize("integer", [True, False])
def test_linear_followers(integer):
    kinds = itertools.cycle(
        ["leader_rows", "degenerate", "mixed", "unbounded_region", "equalities"]
    )
    specs = [
        with_ties(random_spec(seed, next(kinds)), seed, integer) for seed in range(2 * len(SEEDS))
    ]
    assert {compare(spec) for spec in specs} == {"same", "tie"}


def test_integer_followers():
    kinds = itertools.cycle(["leader_rows", "ties", "binary", "mixed_follower"])
    specs = [with_ties(integer_spec(seed, next(kinds)), seed, True) for seed in SEEDS]
    assert {compare(spec) for spec in specs} == {"same", "tie"}


@pytest.mark.parametrize("integer", [True, False])
@pytest.mark.slow
def test_priced_followers(integer):
    verdicts = []
    for seed, kind in zip(range(2 * len(SEEDS)), itertools.cycle(PRICED_KINDS)):
        try:
            verdicts.append(compare(with_ties(priced_spec(seed, kind), seed // 14, integer)))
        except NotEnumerableError:
            continue
    assert {"same", "tie" if integer else "near"} <= set(verdicts)
    assert verdicts.count("open") <= len(verdicts) / 8


def shop(rival=7, **price):
    model = gm.Model()
    price = model.leader.add_variable("price", **{"upper": 20} | price)
    amount, other = model.follower.add_variable("amount"), model.follower.add_variable("other")
    model.follower.add_constraint(amount + other == 10)
    model.follower.minimize(price * amount + rival * other)
    model.leader.maximize((price - 2) * amount)
    return model


def test_the_example_of_zeng():
    """Numbers from the pessimistic example of hlefebvr/idol, after Zeng (2020)."""
    leader = {"variables": ["x1", "x2"], "constraints": ["x1 + x2 <= 10"]}
    leader["minimize"] = "-8 x1 - 6 x2 - 25 y1 - 30 y2 + 2 y3 + 16 y4"
    rows = ["y1 + y2 + y3 + y4 + x1 + x2 <= 10", "y4 - y1 <= 0.8 x1 + 0.8 x2", "y2 + y4 <= 4 x2"]
    follower = {"variables": ["y1", "y2", "y3", "y4"], "maximize": "y1 + y2 + y3 + y4"}
    model = gm.Model.from_dict({"leader": leader, "follower": follower | {"constraints": rows}})
    found = gm.solve(model, ties="worst")
    assert (found.status, found.objective, found.ties) == ("optimal", near(-80), "worst")
    assert "against the leader" in str(found)


@pytest.mark.parametrize("gap", [None, 0.01, 1e-6])
def test_a_price_comes_within_the_gap_and_keeps_its_value_as_printed(gap):
    found = gm.solve(shop(), ties="worst", gap=gap)
    assert (found.status, found.bound) == ("feasible", near(50, rel=gap or 1e-9))
    assert 50 * (1 - (gap or 1e-4)) <= found.objective < 50
    assert "just clear" in found.reason
    printed = float(str(found).split("price = ")[1].split()[0])
    assert gm.solve(shop().fix({"price": printed}), ties="worst").objective == near(found.objective)


def test_an_integer_price_and_a_fixed_one_are_proven():
    whole, tied = (
        gm.solve(m, ties="worst") for m in (shop(integer=True), shop().fix({"price": 7}))
    )
    assert (whole.status, whole.objective, whole["price"]) == ("optimal", near(40), 6)
    assert (tied.status, tied.objective, tied["amount"]) == ("optimal", 0, 0)


def test_a_sweep_has_a_plan_at_each_theta():
    curve = gm.sweep(shop(Grey(6, 8)), ties="worst", steps=20)
    limits = 40 + 20 * curve.thetas
    assert ((curve.objectives < limits) & (curve.objectives >= limits * (1 - 1e-4))).all()
    assert curve[3].ties == "worst"
    assert 59.994 <= gm.solve(shop(Grey(6, 8)), ties="worst", steps=4).objective < 60


def test_a_seller_holds_a_little_back_to_keep_the_clearing_price_high():
    model = gm.Model()
    offer = model.leader.add_variable("offer", upper=50)
    cheap, dear = (
        model.follower.add_variable("cheap", upper=70),
        model.follower.add_variable("dear"),
    )
    model.follower.add_constraint(offer + cheap + dear == 100, "balance")
    model.follower.minimize(10 * cheap + 50 * dear)
    model.leader.maximize(model.follower.dual("balance") * offer)
    found = gm.solve(model, ties="worst")
    assert (found.bound, found.duals["balance"]) == near((1500, 50))
    assert 1500 * (1 - 1e-4) <= found.objective < 1500


def test_a_tie_that_no_price_breaks_lowers_the_bound():
    model = gm.Model()
    price = model.leader.add_variable("price", upper=20)
    day, night, other = (model.follower.add_variable(name) for name in ("day", "night", "other"))
    model.follower.add_constraint(day + night + other == 10)
    model.follower.minimize(price * (day + night) + 7 * other)
    model.leader.maximize((price - 5) * day + (price - 1) * night)
    found = gm.solve(model, ties="worst")
    assert (found.bound, found["day"], found.objective) == (near(20), near(10), near(20, rel=1e-4))


def test_a_continuous_link_stops_just_short_of_an_integer_tie():
    model = gm.Model()
    x = model.leader.add_variable("x", upper=5)
    ours, other = (model.follower.add_variable(name, 0, 1, True) for name in ("ours", "other"))
    model.follower.add_constraints([ours + other <= 1, 3 * other <= x])
    model.follower.maximize(ours + other)
    model.leader.maximize(x + 10 * ours)
    found = gm.solve(model, ties="worst")
    assert (found.status, found.bound, found["ours"]) == ("feasible", near(13), 1)
    assert 13 * (1 - 1e-4) <= found.objective < 13
    assert gm.verify(model, found).ok


def test_a_dual_without_a_limit_is_taken_at_its_worst():
    model = gm.Model()
    offer = model.leader.add_variable("offer", 30, 50, integer=True)
    cheap = model.follower.add_variable("cheap", upper=70)
    model.follower.add_constraint(offer + cheap == 100, "balance")
    model.follower.minimize(10 * cheap)
    model.leader.maximize(model.follower.dual("balance") * offer)
    assert gm.solve(model).status == "unbounded"
    for own, value in ((model, 500), (model.fix({"offer": 30}), 300)):
        found = gm.solve(own, ties="worst")
        assert (found.status, found.objective) == ("optimal", near(value))


def test_no_plan_survives():
    model = shop(lower=7, upper=7)
    model.leader.add_constraint(model.variable("amount") >= 1, "sales")
    found = gm.solve(model, ties="worst")
    assert (found.status, gm.solve(model).status) == ("infeasible", "optimal")
    assert "best replies breaks the leader's 'sales'" in found.reason
    with pytest.raises(gm.OptionError, match="Did you mean 'worst'"):
        gm.solve(model, ties="worse")
    with pytest.raises(gm.OptionError, match="method='branch'"):
        gm.solve(model, ties="worst", method="milp")
