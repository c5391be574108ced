"""The evaluator of a plan and the search over plans, against exact arithmetic and other solvers."""

import logging
import random
from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest

import greymilp as gm
from greymilp.budget import Budget, BudgetSpentError
from greymilp.driver.prepare import task_of
from greymilp.driver.tables import search_table
from greymilp.lp import qp
from greymilp.options import Options
from greymilp.search import proof, whole
from greymilp.search.plans.search import PlanSearch
from greymilp.search.progress import Progress
from greymilp.search.shared import SharedTree
from tests.benchmarks import applied, priced
from tests.reductions.test_reduction import FAMILIES
from tests.support.exact_decisions import fixed
from tests.support.known import model_of

near = pytest.approx
HALF = Fraction(1, 2)


def some_plans(spec, seed):
    draw = random.Random(seed)
    for _ in range(3):
        lows = [draw.randint(0, 3) if c.lower is None else c.lower for c in spec.leader_columns]
        highs = [
            low + 3 if c.upper is None else c.upper
            for c, low in zip(spec.leader_columns, lows, strict=True)
        ]
        yield [min(low + draw.randint(0, 3), high) for low, high in zip(lows, highs, strict=True)]


def evaluated(model):
    """Evaluate with nothing to fall back on."""
    task = task_of(model, Options("branch"))
    return whole.evaluate_whole(task, np.array([0.5]), Budget(), Progress())


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("family", ["linear", "priced"])
def test_the_optimal_face_alone_proves_a_fixed_plan(family, seed):
    kinds, draw, optimum = FAMILIES[family]
    optima = proofs = 0
    for kind in kinds:
        for number in range(4 * seed, 4 * seed + 4):
            spec = draw(number, kind, grey=True)
            for plan in some_plans(spec, number):
                found, exact = (
                    evaluated(fixed(spec, plan).to_model()),
                    optimum(fixed(spec, plan), HALF),
                )
                status = found.status(0)
                assert status in (exact.status, "unknown"), (kind, number, plan)
                if status == "optimal":
                    assert found.objectives[0] == near(float(exact.objective), abs=1e-7)
                optima += exact.status == "optimal"
                proofs += status == "optimal"
    assert proofs >= 0.9 * optima > 20  # the rest have products of two factors that both move


def test_a_tie_is_settled_for_the_leader_in_the_reply_and_in_the_duals():
    """Both plants cost 5, and demand just fills them, so the price may be anything up to 9."""
    leader = {
        "variables": {"size": {"lower": 4, "upper": 4}},
        "maximize": "size * dual(demand) + a - 2 b",
    }
    follower = {
        "variables": {"a": {}, "b": {"upper": 6}, "c": {}},
        "minimize": "5 a + 5 b + 9 c",
        "constraints": {"room": "a <= size", "demand": "a + b + c >= 10"},
    }
    found = evaluated(model_of(leader, follower))
    assert (found.status(0), found.objectives[0]) == ("optimal", near(4 * 9 + 4 - 12))
    follower["constraints"]["demand"] = "a + b + c >= 7"  # now the plants share the load freely
    found = evaluated(model_of(leader, follower))
    assert (found.status(0), found.objectives[0]) == ("optimal", near(4 * 5 + 4 - 6))


def test_a_product_of_two_factors_that_move_is_left_to_the_tree():
    leader = {"variables": {"x": {"lower": 1, "upper": 1}}, "maximize": "a * b"}
    follower = {"variables": ["a", "b"], "maximize": "a + b", "constraints": ["a + b <= 4 x"]}
    assert evaluated(model_of(leader, follower)).status(0) == "unknown"
    assert gm.solve(model_of(leader, follower)).objective == near(4)


def household(hours):
    """Elastic demand behind one leaky store, under three prices."""
    worth = np.random.default_rng(0).uniform(15, 40, hours).round(1)
    model = gm.Model()
    price = model.leader.add_variables("price", 3, lower=5, upper=30)
    use, buy, store = (
        model.follower.add_variables(n, hours, upper=9) for n in ("use", "buy", "store")
    )
    for t in range(hours):
        model.follower.add_constraint(store[t] == 0.9 * store[(t - 1) % hours] + buy[t] - use[t])
    bill = sum(price[t % 3] * buy[t] for t in range(hours))
    model.follower.maximize(worth @ use - 1.5 * (use * use).sum() - bill)
    model.leader.maximize(bill - 8 * buy.sum())
    return model, worth


@pytest.mark.parametrize("hours", [12, 300])
def test_a_quadratic_block_of_any_size_is_evaluated(hours):
    (model, worth), prices = household(hours), np.array([12.0, 16.0, 25.0])
    assert (4 * hours > qp.LARGEST_FOR_HIGHS) == (hours == 300)
    found = evaluated(model.fix({f"price[{k}]": prices[k] for k in range(3)}))

    use, buy, store = (cp.Variable(hours, bounds=[0, 9]) for _ in range(3))
    before, hourly = store[np.roll(np.arange(hours), 1)], prices[np.arange(hours) % 3]
    gain = cp.Maximize(worth @ use - 1.5 * cp.sum_squares(use) - hourly @ buy)
    best = cp.Problem(gain, [store == 0.9 * before + buy - use]).solve(
        cp.OSQP, eps_abs=1e-9, eps_rel=1e-9
    )
    assert (found.status(0), found.follower_objectives[0]) == ("optimal", near(best))
    assert found.objectives[0] == near((hourly - 8) @ buy.value, rel=1e-5)


def searched(model):
    table = task_of(model, Options()).at(0.5).table
    return search_table(table, Budget())


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("family", FAMILIES)
def test_the_search_alone_mostly_finds_the_optimum_and_never_passes_it(family, seed):
    kinds, draw, optimum = FAMILIES[family]
    optima = hits = 0
    for kind in kinds:
        for number in range(2 * seed, 2 * seed + 2):
            spec = draw(number, kind, grey=True)
            found, exact = searched(spec.to_model()), optimum(spec, HALF)
            if exact.status == "infeasible":
                assert np.isnan(found.objectives[0])
            elif exact.status == "optimal":
                behind = found.sense * (float(exact.objective) - found.objectives[0])
                assert not behind < -1e-6
                optima, hits = optima + 1, hits + (behind < 1e-6)
    assert hits >= 0.8 * optima > 0


@pytest.mark.parametrize(
    "model",
    [
        applied.battery(8, 0),
        applied.facilities(6, 0),
        priced.tariff(24, 3, 0),
        priced.nodal_bidding(4, 0),
    ],
    ids=lambda model: model.name,
)
def test_the_search_alone_comes_near_the_optimum_of_an_applied_model(model, tune):
    found = searched(model)
    tune(plan_search=False)
    best = gm.solve(model, theta=0.5, method="branch", gap=1e-4)
    assert found.objectives[0] == near(best.objective, rel=0.02)


def test_a_large_model_has_a_plan_before_its_first_lp(monkeypatch):
    def too_slow(follower, *_):
        follower.budget.interrupt()
        follower.budget.check()

    monkeypatch.setattr(proof, "_race", too_slow)
    model = priced.tariff(24, 80, 0)
    with pytest.raises(KeyboardInterrupt) as stop:
        gm.solve(model, theta=0.5)
    assert gm.verify(model, stop.value.solution).ok


def test_the_search_gets_the_rest_if_the_first_lp_is_given_up(monkeypatch):
    events, step = [], PlanSearch.step

    def never_ends(tree, work_limit, only_at=None):
        if only_at is None:
            return False
        events.append("given up")
        raise BudgetSpentError

    monkeypatch.setattr(SharedTree, "run", never_ends)
    monkeypatch.setattr(PlanSearch, "step", lambda plans: (events.append("step"), step(plans)))
    task = task_of(priced.tariff(24, 10, 0), Options("branch"))
    found = whole.search_whole(task, np.array([0.5]), Budget().with_work(600), Progress())
    assert (found.status(0), events.count("given up")) == ("feasible", 1)
    assert len(events) - events.index("given up") > 50


def test_more_work_never_gives_a_worse_plan():
    table = task_of(priced.tariff(24, 10, 0), Options()).at(0.5).table
    values = [
        search_table(table, Budget().with_work(units)).verdict.value[0]
        for units in (20, 80, 320, 1280)
    ]
    assert values == sorted(values)
    assert values[0] < values[-1]


def test_a_start_is_kept_even_with_no_time():
    model, worth = household(6)
    flat = {f"price[{k}]": 14 for k in range(3)}
    demand = np.clip((worth - 14) / 3, 0, 9)  # one price, so nothing is worth storing
    assert gm.solve(model, start=flat, time_limit=0).objective == near(6 * demand.sum())


def test_the_log_tells_what_the_chain_and_the_search_did(caplog):
    leader = {"variables": {"x": {"upper": 4}}, "maximize": "y"}
    follower = {"variables": ["y", "s"], "maximize": "y", "constraints": ["y + s = x"]}
    with caplog.at_level(logging.INFO, "greymilp"):
        gm.solve(model_of(leader, follower), method="branch")
    assert "Presolve: 3 variables and 1 rows to 2 variables" in caplog.text
    assert "branch: optimal, objective 4, bound 4" in caplog.text
