"""A decision's search over plans, alone. Its best plan is known from a grid of every kink."""

import itertools

import numpy as np
import pytest

import greymilp as gm
from greymilp.budget import Budget
from greymilp.driver.prepare import task_of
from greymilp.options import Options
from greymilp.robust.criteria import Criterion
from greymilp.robust.finite.adversary import ScenarioAdversary
from greymilp.robust.finite.improving import Improver
from greymilp.robust.hindsight import Hindsight
from greymilp.robust.incumbent import Incumbent
from greymilp.robust.opening import Opening
from greymilp.robust.scenarios import Scenarios

THETAS = np.linspace(0, 1, 5)
LOW, HIGH, NEEDS, CAP = np.array([4, 6, 5]), np.array([8, 10, 13]), np.array([3, 2, 4]), 20


def tariff():
    model = gm.Model()
    price = model.leader.add_variables("price", 3, upper=15)
    ours, theirs = (model.follower.add_variables(name, 3) for name in ("ours", "theirs"))
    model.leader.add_constraint(price.sum() <= CAP)
    model.follower.add_constraints(ours + theirs == NEEDS)
    model.follower.minimize(price @ ours + gm.Grey(LOW, HIGH) @ theirs)
    model.leader.maximize((price - gm.Grey(1, 4)) @ ours)
    return model


def improved(model, points, criterion, first, ties="best"):
    scenarios = Scenarios(task_of(model, Options("branch")), points, ties)
    incumbent = Incumbent(adversary := ScenarioAdversary(scenarios, criterion))
    incumbent.try_plan(np.array(first, dtype=float), Budget())
    improver = Improver(scenarios, Opening(scenarios, None), Hindsight(scenarios))
    improver.run(adversary, incumbent, Budget(), 1.0)
    return incumbent


SHIFTS = np.array([30.0, 32, 31, 35, 30])


@pytest.mark.parametrize("ties", ["best", "worst"])
@pytest.mark.parametrize(
    ("criterion", "score"),
    [
        (Criterion(), np.min),
        (Criterion("regret", SHIFTS), lambda payoffs: (payoffs - SHIFTS).min()),
        (Criterion("mean", 0.0, np.full(5, 0.2)), np.mean),
        (Criterion("cvar", 0.0, np.full(5, 0.2), 0.4), lambda payoffs: np.sort(payoffs)[:2].mean()),
    ],
)
def test_it_comes_near_the_best_whole_prices(criterion, score, ties):
    rivals, costs = LOW + THETAS[:, None] * (HIGH - LOW), 1 + 3 * THETAS[:, None]
    plans = (np.array(p) for p in itertools.product(range(16), repeat=3) if sum(p) <= CAP)
    best = max(score(((p - costs) * (p <= rivals)) @ NEEDS) for p in plans)
    incumbent = improved(tariff(), THETAS, criterion, [0, 0, 0], ties)
    assert incumbent.value >= best - 0.1 * abs(best)  # it may end at a local optimum
    sold = incumbent.plan < rivals + (1e-9 if ties == "best" else 0)
    assert incumbent.value == pytest.approx(score(((incumbent.plan - costs) * sold) @ NEEDS))


def peaks():
    """The follower takes its need up to a quota. The leader pays for the peak of all scenarios."""
    model = gm.Model()
    need = model.add_parameter("need", gm.Grey(0, 100))
    quota, peak = model.leader.add_variable("quota", upper=100), model.leader.add_variable("peak")
    taken = model.follower.add_variable("taken")
    model.follower.add_constraint(taken <= quota)
    model.follower.add_constraint(taken <= need)
    model.follower.maximize(taken)
    model.leader.add_constraint(taken <= peak)
    model.leader.maximize(10 * taken - peak)
    return model


def test_a_plan_from_a_sample_is_made_to_hold_in_every_case(tune):
    tune(most_search_terms=60)
    thetas = np.linspace(0, 1, 101)
    incumbent = improved(peaks(), thetas, Criterion("mean", 0.0, np.full(101, 1 / 101)), [0, 0])
    best = max(10 * np.minimum(100 * thetas, quota).mean() - quota for quota in range(101))
    assert incumbent.value >= 0.98 * best


def test_a_partial_start_is_completed_for_every_scenario():
    scenarios = [{"need": need} for need in (10, 20, 90)]
    options = {"criterion": "mean", "start": {"quota": 70}, "time_limit": 0}
    decision = gm.decide(peaks(), scenarios=scenarios, **options)
    assert decision.plan == {"quota": 70, "peak": 70}


def test_what_the_follower_cannot_see_is_fitted_to_every_case():
    """A newsvendor: at 50 ahead and 80 later, buy what 5 in 8 days exceed."""
    model = gm.Model()
    need = model.add_parameter("need", gm.Grey(0, 100))
    ahead, taken = model.leader.add_variable("ahead"), model.follower.add_variable("taken")
    short = model.leader.add_variable("short", recourse=True)
    model.follower.add_constraint(taken >= need)
    model.follower.minimize(taken)
    model.leader.add_constraint(ahead + short >= taken)
    model.leader.minimize(50 * ahead + 80 * short)
    scenarios = Scenarios(task_of(model, Options("branch")), thetas := np.linspace(0, 1, 21))
    criterion = Criterion("mean", 0.0, np.full(21, 1 / 21))
    incumbent = Incumbent(adversary := ScenarioAdversary(scenarios, criterion))
    incumbent.try_plan(np.array([0, np.nan]), Budget())
    improver = Improver(scenarios, Opening(scenarios, None), Hindsight(scenarios))
    improver.run(adversary, incumbent, Budget(), 1.0, patience=0)
    least = min(50 * x + 80 * np.maximum(100 * thetas - x, 0).mean() for x in range(101))
    assert (incumbent.plan[0], incumbent.value) == pytest.approx((35, -least))


def test_a_tail_moves_the_prices_of_a_quadratic_follower():
    """The worst case is the least worth, where each period earns the top of a parabola."""
    model, least = gm.Model(), np.linspace(40, 90, 12)
    price = model.leader.add_variables("price", 12, upper=100)
    use = model.follower.add_variables("use", 12)
    model.follower.maximize((gm.Grey(least, least + 30) - price - use / 2) @ use)
    model.leader.maximize((price - 10) @ use)
    scenarios = Scenarios(task_of(model, Options("branch")), THETAS)
    incumbent = Incumbent(adversary := ScenarioAdversary(scenarios, Criterion()))
    incumbent.try_plan(np.full(12, 20.0), Budget())
    improver = Improver(scenarios, Opening(scenarios, None), Hindsight(scenarios))
    improver.run(adversary, incumbent, Budget(), 1.0, patience=1)
    assert incumbent.value == pytest.approx(((least - 10) ** 2 / 4).sum(), rel=1e-5)
