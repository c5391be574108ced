"""What `decide` holds, keeps and says when it is large or is stopped."""

import dataclasses
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import greymilp as gm
from greymilp.budget import BudgetSpentError
from greymilp.results.outcomes import OUT_OF_TIME
from greymilp.robust import scenarios as scenarios_module
from greymilp.robust.finite.search import ScenarioSearch
from greymilp.robust.scenarios import Scenarios

NEEDS = [{"need": need} for need in (10, 20, 90)]


def plant(hours=1, extra=0):
    """A plant of some size, and then what it cannot make is bought. `extra` only adds terms."""
    model = gm.Model()
    need = model.add_parameter("need", gm.Grey(0, 100))
    size = model.leader.add_variable("size", upper=100)
    made, bought = (model.follower.add_variables(name, hours) for name in ("made", "bought"))
    model.follower.add_constraints(made <= size)
    model.follower.add_constraints(made + bought == need)
    for row in range(extra):
        model.leader.add_constraint(made.sum() + bought.sum() <= 100 * hours + row)
    model.follower.minimize(bought.sum())
    model.leader.minimize(2 * hours * size + 3 * bought.sum())
    return model


def stopped_after_the_first_plans(monkeypatch, **options):
    def stop(*arguments):
        raise BudgetSpentError

    monkeypatch.setattr(ScenarioSearch, "_generate", stop)
    monkeypatch.setattr(
        ScenarioSearch, "_finish_hindsight", lambda own, budget: own.hindsight.raise_to(own._best)
    )
    decision = gm.decide(plant(), criterion="mean", **options)
    return dataclasses.replace(decision, _finish_hindsight=lambda: decision._hindsight_so_far)


@pytest.mark.parametrize("cases", [{"scenarios": NEEDS}, {"steps": 4}])
def test_hindsight_without_a_proof_is_left_out(monkeypatch, cases):
    decision = stopped_after_the_first_plans(monkeypatch, **cases)
    assert decision.reason == OUT_OF_TIME
    assert "is left out where it has no proof" in str(decision)
    assert "no better plan was found in time" in str(decision)
    assert decision.to_frame("curve")[["hindsight", "regret"]].isna().all(axis=None)
    legend = [text.get_text() for text in decision.plot().axes[0].get_legend().get_texts()]
    (note,) = [text for text in legend if "hindsight" in text or "regret" in text]
    assert note.startswith("hindsight is left out")


@pytest.mark.parametrize("criterion", ["worst", "regret", "mean", "cvar"])
def test_a_start_is_kept_without_any_time(criterion):
    best = gm.decide(plant(), scenarios=NEEDS, criterion=criterion)
    again = gm.decide(plant(), scenarios=NEEDS, criterion=criterion, start=best, time_limit=0)
    assert again.plan == best.plan


def test_without_a_plan_the_reason_says_what_to_try(monkeypatch):
    def too_slow(*arguments):
        raise BudgetSpentError

    monkeypatch.setattr(Scenarios, "evaluate", too_slow)
    decision = gm.decide(plant(), scenarios=NEEDS, time_limit=0)
    assert decision.plan is None
    assert "Try more time, a first plan as start=, or fewer steps or scenarios" in decision.reason


def test_it_does_not_hold_each_term_in_each_scenario():
    model, count = plant(hours=50, extra=100), 4000
    scenarios = [{"need": need} for need in np.random.default_rng(0).uniform(0, 100, count)]
    tracemalloc.start()
    try:
        gm.decide(model, scenarios=scenarios, criterion="mean", time_limit=0)
        assert tracemalloc.get_traced_memory()[1] < 8 * count * 100 * 100 / 2
    finally:
        tracemalloc.stop()


def test_batches_change_no_answer(monkeypatch):
    whole = gm.decide(plant(), scenarios=NEEDS, criterion="mean")
    monkeypatch.setattr(scenarios_module, "batches_of", lambda count, width: [*np.c_[:count]])
    split = gm.decide(plant(), scenarios=NEEDS, criterion="mean")
    assert split.objective == whole.objective == pytest.approx(2 * 10 + 3 * (10 + 80) / 3)
    assert split.worst_tie == whole.worst_tie == whole.objective


def test_a_lack_of_memory_names_the_fix(monkeypatch):
    def too_large(*arguments):
        raise MemoryError

    monkeypatch.setattr(Scenarios, "evaluate", too_large)
    with pytest.raises(gm.LimitError, match="fewer steps or scenarios"):
        gm.decide(plant(), scenarios=NEEDS)


def test_workers_solve_plans_and_hindsight(tune):
    class Counting(ThreadPoolExecutor):
        holds_plan = set()  # noqa: RUF012

        def submit(self, function, *batches):
            self.holds_plan.update(r.plan is not None for batch in batches for r in batch.requests)
            return super().submit(function, *batches)

    tune(seconds_before_workers=0)
    with Counting(2) as executor:
        decision = gm.decide(plant(), scenarios=NEEDS, criterion="mean", executor=executor)
    assert Counting.holds_plan == {True, False}
    assert decision.objective == pytest.approx(110)


def test_workers_over_a_budget_get_a_warning():
    with pytest.warns(gm.GreyMilpWarning, match="in this process alone"):
        gm.decide(plant(), budget=1, workers=2)
