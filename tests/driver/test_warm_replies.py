"""A second stage in many scenarios by one warm LP, against a search in each."""

import math
from dataclasses import replace

import numpy as np
import pytest

import greymilp as gm
from greymilp.driver import scenarios
from greymilp.lp.ordinary import Solver


def dispatch(sign):
    """Some loads cannot be served, and some break a row of the leader's."""
    model = gm.Model()
    load, share = model.add_parameter("load", gm.Grey(0, 20)), model.add_parameter("share", 1)
    size = model.leader.add_variable("size")
    wind, gas = model.follower.add_variable("wind"), model.follower.add_variable("gas", upper=6)
    sold = model.follower.add_variable("sold", lower=-3, upper=1)
    model.follower.add_constraint(wind <= share * size, "wind")
    model.follower.add_constraint(wind + gas - sold == load, "load")
    model.follower.add_constraint(wind + 2 * gas >= 5, "inertia")
    model.leader.add_constraint(share * size >= 1)
    cost = wind + 4 * gas - 7 * sold
    (model.follower.minimize if sign > 0 else model.follower.maximize)(sign * cost + size)
    (model.leader.maximize if sign > 0 else model.leader.minimize)(-sign * (3 * cost + load * size))
    return model.fix({"size": 7})


@pytest.mark.parametrize("is_faulty", [False, True])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_warm_lp_agrees_with_a_search(sign, is_faulty, tune, monkeypatch):
    rng, solve_warm, solve, shares = (
        np.random.default_rng(0),
        scenarios.solve_warm,
        Solver.solve,
        [],
    )
    table = [{"load": 20 * a, "share": b} for a, b in rng.random((40, 2))]

    def counted(*arguments):
        shares.append((found := solve_warm(*arguments)).finished.mean())
        return found

    def faulty(solver, budget):
        if (answer := solve(solver, budget)).point is None:
            return answer
        if rng.random() < 0.5:
            return replace(answer, duals=answer.duals / 2)
        return replace(answer, point=answer.point + np.array([-0.1, 0.1, 0]))

    monkeypatch.setattr(scenarios, "solve_warm", counted)
    if is_faulty:
        monkeypatch.setattr(Solver, "solve", faulty)
    found = gm.sweep(dispatch(sign), scenarios=table)
    tune(fewest_warm_scenarios=math.inf)
    expected = gm.sweep(dispatch(sign), scenarios=table)
    assert shares == [0 if is_faulty else expected.statuses.count("optimal") / 40]
    assert set(found.statuses) == {"optimal", "infeasible"}
    for own, other in zip(found, expected, strict=True):
        assert own.status == other.status
        if own.status == "optimal":
            for name in ("objective", "follower_objective", "values", "duals"):
                assert getattr(own, name) == pytest.approx(getattr(other, name))
