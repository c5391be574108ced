"""Many scenarios in one table, against exact arithmetic for each."""

import signal
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest

import greymilp as gm
from greymilp.budget import Budget, stops_on_ctrl_c
from greymilp.driver import scenarios
from greymilp.driver.prepare import task_of
from greymilp.driver.workers import Workers
from greymilp.options import Options
from greymilp.results.verdict import STATUSES
from greymilp.robust.pessimistic.solve import solve_with_ties
from tests.support.exact import bilevel_optimum
from tests.support.exact_decisions import fixed
from tests.support.integer_models import integer_optimum, integer_spec
from tests.support.priced_models import priced_optimum, priced_spec
from tests.support.random_models import random_spec

THETAS = [Fraction(k, 8) for k in (3, 8, 0, 5, 1, 4)]
FAMILIES = {
    "linear": (lambda seed: random_spec(seed, "mixed", True), bilevel_optimum),
    "integer": (lambda seed: integer_spec(seed, "ties", True), integer_optimum),
    "tariff": (lambda seed: priced_spec(seed, "tariff", True, True), priced_optimum),
    "duals": (lambda seed: priced_spec(seed, "mixed", True, True), priced_optimum),
}


def job_and_points(spec, thetas):
    job = task_of(spec.to_model(), Options("branch"))
    return job, job.table.values_at(np.array(thetas, dtype=float))


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.slow
def test_each_scenario_has_its_exact_outcome(family):
    make, exact = FAMILIES[family]
    seen = set()
    for seed in range(8):
        spec = make(seed)
        if seed and (point := exact(spec, THETAS[0]).point):
            spec = fixed(spec, point[: len(spec.leader_columns)])
        found = scenarios.solve_scenarios(*job_and_points(spec, THETAS), Budget())
        for k, theta in enumerate(THETAS):
            status, objective, _ = exact(spec, theta)
            seen.add(status)
            assert STATUSES[found.codes[k]] == status, (seed, theta)
            if objective is not None:
                assert found.objectives[k] == pytest.approx(float(objective), abs=1e-7)
    assert "optimal" in seen


def test_scenarios_share_searches_on_workers_and_stop_cleanly(monkeypatch, tune):
    tune(seconds_before_workers=0)
    spec = priced_spec(0, "toll", True, True)
    spec = fixed(spec, [column.lower for column in spec.leader_columns])
    job, points = job_and_points(spec, THETAS * 100)
    with ThreadPoolExecutor(2) as threads:
        pool = Workers(solve_with_ties, 2, threads, False)
        found = pool.solve(job, points, Budget())
    expected = [float(priced_optimum(spec, theta).objective) for theta in THETAS] * 100
    assert (found.objectives, pool.watch.done) == (pytest.approx(expected), 600)
    assert not scenarios.solve_scenarios(job, points, Budget(0)).finished.any()

    calls, solve = [], scenarios.solve_task

    def interrupted(*arguments, **keywords):
        if calls.append(1) or len(calls) == 2:
            signal.raise_signal(signal.SIGINT)
        return solve(*arguments, **keywords)

    monkeypatch.setattr(scenarios, "solve_task", interrupted)
    with stops_on_ctrl_c():
        part = scenarios.solve_scenarios(job, points, Budget())
    assert part.interrupted
    assert 20 < (count := part.finished.sum()) < 600
    assert part.objectives[:count] == pytest.approx(expected[:count])


@pytest.mark.parametrize("sizes", [(1, 1e15, 1.1e15, 1.2e15), (1e9, 1, 1e-9, 1), (1, 2, 1e6, 1e12)])
def test_a_scenario_is_not_changed_by_others_of_another_size(sizes):
    """The dearer first good is never bought, and the leader prefers the third to the second."""
    model = gm.Model()
    dear, cheap = (model.add_parameter(name, gm.Grey(1, 2)) for name in ("dear", "cheap"))
    model.leader.add_variable("x", lower=1, upper=1)
    y = model.follower.add_variables("y", 3)
    model.follower.add_constraints([y.sum() >= 1, y[0] + y[1] <= 1, y[1] + 2 * y[2] <= 3])
    model.follower.minimize(dear * y[0] + cheap * (y[1] + y[2]))
    model.leader.maximize(y[0] + 0.5 * y[1] + 0.6 * y[2])
    curve = gm.sweep(model, scenarios=[{"dear": 1.0001 * size, "cheap": size} for size in sizes])
    assert (curve.proven, curve.objectives) == (True, pytest.approx([0.6] * 4))
