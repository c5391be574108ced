"""Presolve against exact enumeration. GREYMILP_SEEDS=100 runs 3,600 models in 5 spellings each."""

import functools
import os
import random
from fractions import Fraction

import numpy as np
import pytest

import greymilp as gm
from greymilp.budget import Budget
from greymilp.driver.prepare import task_of
from greymilp.modeling.model import data_of
from greymilp.options import Options
from greymilp.reductions.presolve import presolved as reduction
from greymilp.tolerances import FEASIBILITY
from tests.benchmarks import priced
from tests.benchmarks.families import hourly_market
from tests.support.exact import NotEnumerableError, bilevel_optimum
from tests.support.integer_models import INTEGER_KINDS, integer_optimum, integer_spec
from tests.support.known import assert_outcome, model_of
from tests.support.priced_models import PRICED_KINDS, priced_optimum, priced_spec
from tests.support.random_models import KINDS, random_spec
from tests.support.spellings import SPELLINGS, Text, respelled

SEEDS = range(int(os.environ.get("GREYMILP_SEEDS", "1")))
THETAS = [0, 0.5, 1]
FAMILIES = {
    "linear": (KINDS, random_spec, bilevel_optimum),
    "priced": (PRICED_KINDS, functools.partial(priced_spec, integer_prices=True), priced_optimum),
    "integer": (INTEGER_KINDS, integer_spec, integer_optimum),
}


@pytest.fixture(autouse=True)
def no_second_try(monkeypatch):
    """A point that misses the written model is solved again, which would hide a wrong inverse."""

    def fits(*given, original=reduction.fits):
        found = original(*given)
        assert found.all()
        return found

    monkeypatch.setattr(reduction, "fits", fits)


def assert_duals_fit(model, solution):
    """Check stationarity and complementarity, on the model's own terms."""
    text, theta = Text(model), solution.theta or 0.0
    sign = 1 if model.follower.sense == "minimize" else -1
    value = dict(solution.values)
    costs = dict.fromkeys(value, 0.0)
    for key, c in text.objectives[1].terms.items():
        if key:
            costs[key[-1]] += c.at(theta) * np.prod([value[f] for f in key[:-1]])
    for name, dual in solution.duals.items():
        row = text.rows[name]
        assert sign * dual * {"<=": -1, ">=": 1, "=": 0}[row.relation] >= -1e-9
        assert abs(dual * solution.slacks[name]) <= 1e-6
        for key, c in row.terms.items():
            if key:
                costs[key[0]] -= dual * c.at(theta)
    for v in model.follower.variables:
        if abs(costs[v.name]) > 1e-6:
            bound = v.lower if sign * costs[v.name] > 0 else v.upper
            assert value[v.name] == pytest.approx(bound, abs=FEASIBILITY)


def check(model, expected, turn=0):
    alone = gm.solve(model, theta=THETAS[turn % 3], method="branch")
    points = [(alone, expected[turn % 3])]
    for point, outcome in [*points, *zip(gm.sweep(model, thetas=THETAS), expected, strict=True)]:
        assert_outcome(point, outcome.status, outcome.objective)
        if point.values and point.duals:
            assert_duals_fit(model, point)
    assert not alone.values or gm.verify(model, alone).ok


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    ("family", "kind"), [(family, kind) for family, own in FAMILIES.items() for kind in own[0]]
)
@pytest.mark.slow
def test_every_spelling_has_the_exact_optimum_and_duals_that_fit(family, kind, seed):
    _, draw, optimum = FAMILIES[family]
    spec, rng = draw(seed, kind, grey=True), random.Random(f"{kind} {seed}")
    try:
        expected = [optimum(spec, Fraction(theta)) for theta in THETAS]
    except NotEnumerableError:
        pytest.skip("too wide for the oracle")
    mixes = [[way for way in SPELLINGS if rng.random() < 0.4] for _ in range(2)]
    for turn, ways in enumerate([[way] for way in rng.sample(SPELLINGS, 3)] + mixes):
        print([way.__name__ for way in ways])  # shown on a failure
        check(respelled(spec.to_model(), ways, seed), expected, turn)


def presolved(model, thetas=THETAS):
    found = reduction.Presolve.apply(task_of(model, Options()), np.array(thetas), Budget())
    return data_of(model).table() if found is None else found.reduced.table


@pytest.mark.parametrize("way", SPELLINGS, ids=lambda way: way.__name__)
@pytest.mark.parametrize("model", [hourly_market(4, 0), priced.investment()], ids=lambda m: m.name)
def test_each_spelling_comes_back_to_the_plain_size(model, way):
    plain, other = (presolved(m, [0.5]) for m in (model, respelled(model, [way])))
    assert other.follower_rows <= plain.follower_rows
    assert (
        other.variable_columns - other.leader_columns
        <= plain.variable_columns - plain.leader_columns
    )


def test_the_spellings_reach_every_rule(monkeypatch):
    rules, used = reduction.RULES, set()
    spies = [lambda draft, rule=rule: rule(draft) and not used.add(rule) for rule in rules]
    monkeypatch.setattr(reduction, "RULES", spies)
    for way in SPELLINGS:
        for spec in (priced_spec(0, "bidding"), random_spec(0, "mixed"), random_spec(1, "plain")):
            presolved(respelled(spec.to_model(), [way]))
    assert set(rules) - used == {reduction.observed_totals}  # which needs a square


def buyer(*rows, leader_rows=(), y=None, cost="y", profit="x - 2 y"):
    leader = {"variables": {"x": {"upper": 10}}, "maximize": profit, "constraints": [*leader_rows]}
    variables = {"y": y or {}, "s": {}, "t": {}}
    return model_of(leader, {"variables": variables, "maximize": cost, "constraints": [*rows]})


def test_a_leaders_row_is_no_bound_for_the_follower():
    """The follower takes y = x. As its own row, y <= 4 would leave x free."""
    assert gm.solve(buyer("y <= x", leader_rows=["y <= 4"], profit="x")).objective == 4
    assert gm.solve(buyer("y <= x", "y <= 4", profit="x")).objective == 10


def test_a_twin_can_share_a_dual_that_the_leader_uses():
    for profit, value in (("dual(follower_1)", 1), ("-dual(follower_1)", 0)):
        assert gm.solve(buyer("y <= 4", "2 y <= 8", profit=profit)).objective == value


def test_big_ms_have_the_names_and_units_of_the_rows():
    plain = {"y": {"lower": 1}, "z": {}}, []
    as_row = {"y": {"lower": None}, "z": {}}, ["100 y >= 100"]
    found = []
    for variables, rows in (plain, as_row):
        follower = {"variables": variables, "maximize": "y + 2 z"}
        follower["constraints"] = ["y + z <= 4 + x", "z - y <= 2", *rows]
        model = model_of({"variables": {"x": {"upper": 3}}, "maximize": "x - 3 y"}, follower)
        found.append({(m.pair, m.kind): m.value for m in gm.solve(model, method="milp").big_ms})
    for kind, unit in (("slack", 100), ("multiplier", 0.01)):
        assert found[1]["follower_3", kind] == pytest.approx(unit * found[0]["y.lower", kind])


def test_a_start_may_name_a_variable_that_is_substituted():
    leader = {"variables": {"x": {"upper": 10}, "twice": {}}, "maximize": "y"}
    leader["constraints"] = ["twice = 2 x"]
    model = model_of(leader, {"variables": ["y"], "maximize": "y", "constraints": ["y <= x"]})
    assert gm.solve(model, start={"x": 2, "twice": 4}).objective == 10
    with pytest.warns(gm.GreyMilpWarning, match="start is infeasible"):
        assert gm.solve(model, start={"x": 2, "twice": 5}).objective == 10


def test_a_penalty_on_a_slack_is_not_spread_over_its_row():
    model = buyer("y + t + s = 1000 + x", "t <= y", cost="y + t", profit="0.001 x - 1e9 s")
    assert np.count_nonzero(presolved(model).row == 0) == 2
    assert gm.solve(model).objective == pytest.approx(0.01, rel=1e-9)


def test_a_long_chain_of_totals_takes_few_steps():
    model = gm.Model("chain")
    x, y = (
        level.add_variables(level.role, 2000, upper=1) for level in (model.leader, model.follower)
    )
    totals = model.follower.add_variables("total", 2000)
    for t in range(2000):
        model.follower.add_constraint(y[t] <= x[t])
        model.follower.add_constraint(totals[t] == y[t] + (totals[t - 1] if t else 0))
    model.follower.maximize(totals[1999])
    model.leader.maximize(totals[1999])
    assert presolved(model).follower_rows == 2000


def test_a_point_that_misses_the_written_model_is_not_taken(monkeypatch):
    monkeypatch.undo()
    restored = reduction.Presolved.restored

    def spoiled(*given):
        point = restored(*given)
        point.values[:, 2] += 1
        return point

    monkeypatch.setattr(reduction.Presolved, "restored", spoiled)
    solution = gm.solve(buyer("y + s = x + 1"))
    assert (solution.objective, solution["y"], solution["s"]) == (-2, 1, 0)


@pytest.mark.parametrize("level", ["leader", "follower"])
@pytest.mark.parametrize("is_on", [True, False])
@pytest.mark.parametrize("amount", [0.5, 0.01])
def test_a_fixed_amount_beside_a_big_m_needs_its_switch(level, is_on, amount):
    model = gm.Model()
    x = model.leader.add_variable("x", upper=1, integer=True)
    y = model.follower.add_variable("y", upper=10)
    switch = x if is_on else 1 - x
    model.leader.minimize(400 * switch)
    model.follower.maximize(y)
    model.follower.add_constraint(y == amount)
    getattr(model, level).add_constraint(y <= 1e9 * switch)
    assert_outcome(gm.solve(model), "optimal", 400)


@pytest.mark.parametrize("unit", [3.6, 0.7, 7, 0.3, 1.1])
@pytest.mark.parametrize("big_m", [1e8, 5e8, 1e9])
def test_a_slack_in_other_units_leaves_a_big_m_row_exact(unit, big_m):
    model = gm.Model()
    x = model.leader.add_variable("x", upper=1, integer=True)
    y, w = (model.follower.add_variable(name, upper=10) for name in "yw")
    slack = model.follower.add_variable("slack")
    model.leader.maximize(400 * x + y)
    model.follower.maximize(y - w)
    model.follower.add_constraint(y + w + big_m * x + unit * slack == big_m + 4)
    model.leader.add_constraint(y >= 4)
    assert_outcome(gm.solve(model), "optimal", 404)


@pytest.mark.parametrize("is_fixed", [True, False])
@pytest.mark.parametrize("tenths", [1, 2, 3, 7])
def test_a_decimal_is_not_rounded_into_a_big_m(is_fixed, tenths):
    model = gm.Model()
    x = model.leader.add_variable("x", upper=1, integer=True)
    y, w = (model.follower.add_variable(name, upper=10) for name in "yw")
    rest = model.follower.add_variable("rest", tenths / 10, tenths / 10 if is_fixed else None)
    model.leader.maximize(400 * x + y)
    model.follower.maximize(y - w)
    total = y + w + 1e9 * x + rest
    model.follower.add_constraint(total <= 1e9 + 4 if is_fixed else total == 1e9 + 4)
    model.leader.add_constraint(y >= 4 - tenths / 10)
    solution, best = gm.solve(model), 404 - tenths / 10
    assert solution.bound >= best - 1e-6
    if is_fixed:  # the M of an equality cannot be lowered, so that may lack a proof
        assert_outcome(solution, "optimal", best)


@pytest.mark.parametrize("is_presolved", [True, False])
@pytest.mark.parametrize(
    ("is_grey", "share"),
    [(False, 0.3), (False, 0.9), (False, 1 / 3), (False, 0.12347), (True, 0.3), (True, 0.5**0.5)],
)
def test_a_side_that_is_added_to_a_big_m_keeps_its_digits(is_presolved, is_grey, share):
    model = gm.Model()
    x = model.leader.add_variable("x", upper=1, integer=True)
    y, w = (model.follower.add_variable(name, upper=10) for name in "yw")
    model.leader.maximize(400 * x + y)
    model.follower.maximize(y - w)
    model.follower.add_constraint(
        y + w <= (gm.Grey(3, 4) if is_grey else 3 + share) + 1e9 * (1 - x)
    )
    model.leader.add_constraint(y == 3 + share)
    if is_presolved:
        model.follower.add_constraint(w <= 5)
    assert_outcome(gm.solve(model, theta=share), "optimal", 403 + share)
