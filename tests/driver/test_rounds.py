"""Sweeps that are stopped: who gets the time, which plans are tried, and what the reason says.

A clock that only the solver moves makes each run the same. Values are by hand.
"""

import pickle
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import greymilp as gm
from greymilp import budget as budget_module
from greymilp.budget import Budget
from greymilp.cli import commands
from greymilp.driver import requests, rounds, scenarios
from greymilp.driver.prepare import task_of
from greymilp.driver.requests import Subject
from greymilp.driver.trials import try_warm
from greymilp.options import Options
from greymilp.results.outcomes import Outcomes
from tests.driver.test_scenarios import FAMILIES, THETAS
from tests.driver.test_workers import cost
from tests.results.test_cases import plant
from tests.support.exact_decisions import fixed
from tests.support.known import ROOT, case


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    for module in (budget_module, rounds):
        monkeypatch.setattr(module, "time", clock)
    return clock


@pytest.fixture
def endless(monkeypatch, clock):
    """Make each search use up its turn, and end with the plan that `sizes` gives, or with none."""
    solve, calls = Subject.solve, SimpleNamespace(turns=[], plans=[], sizes=iter(()), needs=0.0)

    def search(subject, request, budget, watch):
        if request.plan is not None:
            calls.plans.append(request.plan[0])
            clock.now += 0.01
            return solve(subject, request, Budget(), watch)
        calls.turns.append(seconds := budget.remaining())
        clock.now += seconds
        found = Outcomes.blank(subject.task.table, request.points, "branch")
        if seconds >= calls.needs and (size := next(calls.sizes, None)) is not None:
            first = requests.Request(request.points[:1], request.entry, np.array([size]))
            found.put([0], solve(subject, first, Budget(), watch))
            found.bounds[:], found.finished[:], found.within_gap[:] = 0.0, False, False
        return found

    monkeypatch.setattr(Subject, "solve", search)
    return calls


def years(*loads):
    return pd.DataFrame({"load": loads, "fuel": 2.0})


@pytest.mark.parametrize("ties", ["best", "worst"])
def test_scenarios_share_the_time_and_their_plans(endless, clock, ties):
    loads, endless.sizes = np.array([60.0, 100, 140]), iter([140.0, 60.0, 100.0])
    found = gm.sweep(plant(), scenarios=years(*loads), ties=ties, time_limit=100)
    assert endless.turns[:3] == pytest.approx([30, 30, 30])
    assert found.objectives == pytest.approx(10 * loads)  # each has another's plan
    assert (set(found.statuses), found.stopped) == ({"feasible"}, True)
    assert sorted(endless.plans) == [0, 60, 100, 140]
    assert 95 < clock.now <= 100


def test_turns_grow_until_one_finds_a_plan(endless, clock):
    loads, endless.sizes, endless.needs = np.linspace(60, 140, 200), iter([120.0]), 10
    found = gm.sweep(plant(), scenarios=years(*loads), time_limit=100)
    assert found.objectives == pytest.approx(cost(120, loads))
    assert clock.now <= 100


def test_the_start_is_tried_where_no_search_came(endless):
    with pytest.warns(gm.GreyMilpWarning, match="infeasible at 1 of 3 scenarios"):
        found = gm.sweep(plant(), scenarios=years(70, 100, 140), start={"size": 70}, time_limit=9)
    assert found.objectives == pytest.approx([700, 1600, np.nan], nan_ok=True)
    assert found.statuses[2] == "unknown"  # and not infeasible, as it is with that plan
    assert "a start that is feasible" in found.reason


def test_doing_nothing_is_tried_along_theta(endless):
    endless.sizes = iter([500.0])
    found = gm.sweep(plant(1000), steps=2, time_limit=9)
    assert found.objectives == pytest.approx(cost(0, np.array([60, 100, 140])))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("family", FAMILIES)
def test_warm_trials_give_the_best_exact_value_of_their_plans(family, seed):
    make, exact = FAMILIES[family]
    spec, thetas = make(seed), sorted(THETAS)
    points = filter(None, (exact(spec, theta).point for theta in thetas[::2]))
    plans = [point[: len(spec.leader_columns)] for point in points]
    plans = [plan for plan in plans if None not in plan]
    plans.append([c.lower or min(c.upper or 0, 0) for c in spec.leader_columns])
    task = task_of(spec.to_model(), Options("branch"))
    found, is_judged = try_warm(task, np.array(thetas, float), np.array(plans, float), Budget())
    for place, theta in enumerate(thetas):
        values = [exact(fixed(spec, plan), theta) for plan in plans]
        payoffs = np.array(
            [
                {"infeasible": -np.inf, "unbounded": np.inf}.get(status)
                or found.sense * float(objective)
                for status, objective, _ in values
            ]
        )
        least = payoffs[is_judged & np.isfinite(payoffs)].max(initial=-np.inf)
        assert least - 1e-6 <= found.verdict.value[place] <= payoffs.max() + 1e-6


def test_the_curves_of_a_sensitivity_share_their_plans(endless):
    endless.sizes = iter([140.0, 100.0])
    found = gm.sensitivity(plant(), steps=2, time_limit=100)
    assert found.curves["load"].objectives == pytest.approx([1000, 1000, 1400])
    assert found.curves["fuel"].objectives == pytest.approx([1000] * 3)
    assert "stays at" not in str(found)  # which nobody has proven


@pytest.mark.parametrize("limit", [None, 1000])
def test_a_proven_sweep_is_solved_once(monkeypatch, limit):
    asked, solve = [], Subject.solve
    monkeypatch.setattr(
        Subject, "solve", lambda own, *rest: asked.append(rest[0]) or solve(own, *rest)
    )
    assert gm.sweep(plant(), steps=4, time_limit=limit).proven
    assert gm.sweep(plant(), scenarios=years(70, 80, 90), time_limit=limit).reason == ""
    assert [request.plan for request in asked] == [None] * len(asked)
    assert sum(len(request.points) for request in asked) == 8


def test_a_hard_scenario_of_a_fixed_plan_leaves_time_for_the_others(monkeypatch, clock):
    solve = scenarios.solve_task

    def hard_at_77(task, thetas, budget):
        if 77 in np.abs(task.table.start):
            clock.now += budget.remaining() * (task.table.variable_columns == 3)
            return Outcomes.blank(task.table, thetas, "branch")
        return solve(task, thetas, budget)

    monkeypatch.setattr(scenarios, "solve_task", hard_at_77)
    found = gm.sweep(plant().fix({"size": 100}), scenarios=years(77, 90, 120), time_limit=10)
    assert found.objectives == pytest.approx([np.nan, 1000, 1600], nan_ok=True)


def customers(count):
    rng, model = np.random.default_rng(0), gm.Model()
    price = model.leader.add_variables("price", 6, upper=30)
    use = model.follower.add_variables("use", (count, 6), upper=3)
    needs = model.add_parameters("need", count, gm.Grey(2, 5))
    model.follower.add_constraints(use.sum(axis=1) <= needs)
    worth = rng.uniform(5, 30, (count, 6)).round(2)
    model.follower.maximize((worth * use).sum() - price @ use.sum(axis=0))
    model.leader.maximize((price - 8) @ use.sum(axis=0))
    return model


def test_curves_that_get_no_turn_cost_no_table_and_no_results(endless, monkeypatch):
    model, endless.needs = customers(300), np.inf
    monkeypatch.setattr(rounds._Rounds, "_try_plans", lambda *_, **__: None)
    tracemalloc.start()
    try:
        found = gm.sensitivity(model, steps=4, time_limit=1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    dense_results = 300 * 5 * 2100 * 8  # bytes. The curves' own tables would be as much again
    assert len(endless.turns) < 10
    assert max(peak, len(pickle.dumps(found))) < dense_results / 4
    assert found.curves["need[7]"].labels == pytest.approx([2, 2.75, 3.5, 4.25, 5])


def test_a_lack_of_memory_is_a_limit_error(monkeypatch):
    def refuse(*_, **__):
        raise MemoryError

    monkeypatch.setattr(Outcomes, "blank", refuse)
    for call in (
        lambda: gm.solve(plant()),
        lambda: gm.sweep(plant(), along="load"),
        lambda: gm.sweep(plant(), scenarios=years(70)),
        lambda: gm.sensitivity(plant()),
        lambda: gm.satisfaction(case("zhang_2009"), target=0.5),
    ):
        with pytest.raises(gm.LimitError, match=r"too large for the memory.*Use fewer"):
            call()
    monkeypatch.setattr(gm, "read", refuse)
    result = CliRunner().invoke(commands, ["solve", str(ROOT / "examples/zhang_2009.toml")])
    assert (result.exit_code, "too large for the memory" in result.output) == (2, True)


def test_without_a_plan_the_reason_says_what_to_try():
    free, fixed_plan = plant(), plant().fix({"size": 100})
    assert gm.solve(free, theta=0.5, time_limit=0).reason == (
        "The time limit was reached before a proof. No plan was found. Try more time, a first "
        "plan as start=, or both bounds for 'size'."
    )
    for result in (gm.solve(free, time_limit=0), gm.sweep(free, along="load", time_limit=0)):
        assert result.reason.endswith("'size', a gap such as 0.01, or fewer points.")
        assert "fewer points" in str(result)
    held = gm.sweep(fixed_plan, scenarios=years(70, 80), time_limit=0)
    assert held.reason.endswith("The fixed plan has no value yet. Try more time, or fewer points.")
    tornado = gm.sensitivity(free, time_limit=0)
    assert ("model.fix" in str(tornado), "start=" in tornado.reason) == (True, False)
