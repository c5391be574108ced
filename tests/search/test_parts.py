"""Independent parts, against the sum of each one's exact optimum."""

import itertools
import math
import random
import signal
from fractions import Fraction

import numpy as np
import pytest

import greymilp as gm
from greymilp.budget import Budget, stops_on_ctrl_c
from greymilp.driver.chain import solve_task
from greymilp.driver.prepare import task_of
from greymilp.options import Options
from greymilp.search import parts
from tests.benchmarks.baselines import scip_sos1
from tests.benchmarks.families import supply_contract
from tests.reductions.test_reduction import FAMILIES, SEEDS, THETAS, check
from tests.support.exact import Outcome
from tests.support.known import model_of
from tests.support.spellings import side_by_side


@pytest.fixture(autouse=True)
def searches(monkeypatch, tune):
    """Split even tiny models, and list the task of each search."""
    tasks, solve = [], parts.search_whole
    tune(fewest_terms_to_split=0, terms_to_search_alone=0)
    monkeypatch.setattr(parts, "search_whole", lambda *a: (tasks.append(a[0]), solve(*a))[1])
    return tasks


def added(specs, optimum, theta):
    outcomes = [optimum(spec, Fraction(theta)) for spec in specs]
    for status in ("infeasible", "unbounded"):
        if any(outcome.status == status for outcome in outcomes):
            return Outcome(status)
    signs = [1 if spec.to_model().leader.sense == "maximize" else -1 for spec in specs]
    return Outcome("optimal", sum(s * o.objective for s, o in zip(signs, outcomes, strict=True)))


@pytest.mark.parametrize("seed", range(6 * len(SEEDS)))
@pytest.mark.parametrize("family", FAMILIES)
def test_the_optimum_is_the_sum_of_the_parts(family, seed, tune):
    if seed % 2:  # they start as one group, which soon proves hard
        tune(terms_to_search_alone=1000, first_part_work=seed % 10)
    kinds, draw, optimum = FAMILIES[family]
    kinds = random.Random(seed).sample([kind for kind in kinds if kind != "unbounded_region"], 3)
    specs = [draw(seed, kind, grey=True) for kind in kinds]
    model = side_by_side([spec.to_model() for spec in specs])
    check(model, [added(specs, optimum, theta) for theta in THETAS], seed)


def quota(most, *rules, objective="y"):
    """The follower takes all that it is offered."""
    leader = {"variables": {"x": {"upper": most}}, "maximize": objective, "constraints": [*rules]}
    return model_of(leader, {"variables": ["y"], "maximize": "y", "constraints": ["y <= x"]})


def test_an_infeasible_part_outweighs_an_unbounded_one(searches):
    fine, endless, empty = quota(5), quota(math.inf), quota(5, "y <= x - 1")
    assert gm.solve(side_by_side([endless, fine])).status == "unbounded"
    assert len(searches) == 2
    for models in ([endless, fine, empty], [empty, endless]):
        assert gm.solve(side_by_side(models)).status == "infeasible"


@pytest.fixture(scope="module")
def hard():
    model = supply_contract(12, 0)
    return side_by_side([model] * 3), 3 * scip_sos1(model, 0.5)[1]


@pytest.mark.parametrize("interrupt", [False, True], ids=["time_limit", "ctrl_c"])
def test_every_part_has_a_point_before_any_takes_long(hard, interrupt, tune):
    (model, optimum), looks = hard, itertools.count()

    def is_over():
        if (is_late := next(looks) > 300) and interrupt:
            signal.raise_signal(signal.SIGINT)
        return is_late

    tune(first_part_work=90)
    job = task_of(model, Options("branch"))
    with stops_on_ctrl_c():
        found = solve_task(job, np.array([0.5]), Budget(None, is_over))
    solution = found.solution(0, job.labels, job.table)
    assert solution.status == "feasible"
    assert solution.objective - 1e-6 <= optimum <= solution.bound < math.inf
    assert ("interrupted" if interrupt else "time limit") in solution.reason
    assert gm.verify(model, solution).ok


def test_the_gap_is_of_the_whole_objective(hard):
    model, optimum = hard
    offset = quota(1, objective=f"y - {optimum - 1}")  # which leaves 2 in all
    solution = gm.solve(side_by_side([model, offset]), theta=0.5, gap=0.2)
    assert solution.gap <= 0.2
    assert solution.objective - 1e-6 <= 2 <= solution.bound + 1e-6


def test_parts_that_cancel_leave_the_exact_rest():
    gain, loss = quota(1e6 + 1), quota(2e6, "y >= 1e6", objective="-y")
    solution = gm.solve(side_by_side([gain, loss]))
    assert (solution.status, solution.objective, solution.bound) == ("optimal", 1, 1)


def test_a_gap_that_is_too_wide_for_the_sum_is_searched_again(searches, hard):
    model, optimum = hard
    offset = quota(optimum - 1, f"y >= {optimum - 1}", objective="-y")  # which leaves 1 in all
    solution = gm.solve(side_by_side([model, offset]), theta=0.5, gap=0.2)
    assert solution.gap <= 0.2
    assert solution.objective - 1e-6 <= 1 <= solution.bound + 1e-6
    assert searches[-1].share < 1


def test_a_start_reaches_each_part(monkeypatch):
    monkeypatch.setattr("greymilp.search.whole.prove", lambda follower: None)
    assert gm.solve(side_by_side([quota(5), quota(7)]), start={"x_0": 1, "x_1": 2}).objective == 3


def test_many_tiny_parts_share_one_search(searches, tune):
    tune(terms_to_search_alone=100)
    assert gm.solve(side_by_side([quota(k) for k in range(1, 101)])).objective == 5050
    assert len(searches) == 1
