"""Presolve with every kind of product. SCIP solves the KKT conditions of both tables."""

import random

import numpy as np
import pyscipopt
import pytest

import greymilp as gm
from greymilp.budget import Budget
from greymilp.driver.prepare import task_of
from greymilp.modeling.model import data_of
from greymilp.options import Options
from greymilp.reductions.presolve.draft import Cells
from greymilp.reductions.presolve.presolved import Presolve, fits


def reducible_model(seed):
    """It has fixed variables, bounds as rows, copies, slacks, totals, a difference and a bid."""
    rng, model = random.Random(seed), gm.Model()
    leader, follower = model.leader, model.follower
    x = [leader.add_variable(f"x{j}", 0, rng.choice([0, 3, 3, 3]) + j % 2) for j in range(3)]
    y = [follower.add_variable(f"y{j}", *rng.choice([(0, 5), (-2, 4), (1, 1)])) for j in range(4)]
    bid, total = leader.add_variable("bid", 1, 4), leader.add_variable("total", -50, 50)
    sold, up, down, slack = (follower.add_variable(n, upper=9) for n in ("sold", "up", "down", "s"))
    copy = follower.add_variable("copy", None)

    def some(*pool):
        return sum(rng.choice([-2, -1, 1, 3]) * each for each in rng.sample(pool, 2))

    follower.add_constraint(copy == 2 * y[0] + rng.choice([0, 1, x[0]]))
    follower.add_constraint(2 * y[1] <= 3)
    follower.add_constraint(some(*y) + up - down + slack == some(*x))
    follower.add_constraint(sold + rng.choice([y[2], follower.add_variable("rival")]) >= 4, "need")
    leader.add_constraint(total == some(*x, *y[: 4 * (seed % 2)]))
    own, dual = [*y, copy, up - down], follower.dual("need")
    cost = some(*own) ** 2 + rng.choice(own) ** 2 + some(*x) * rng.choice(own) + some(*own)
    cost += bid * sold + x[0] * x[1] + 3 * model.variable("rival")
    follower.maximize(-cost) if seed % 3 else follower.minimize(cost)
    leader.add_constraint(dual * dual <= 400)
    every = [*x, *own, total, total, sold, dual]
    leader.add_constraint(rng.choice(every) * rng.choice(every) + some(*x) <= 6)
    leader.minimize(some(*every) + sum(some(*every) * rng.choice(every) for _ in range(2)))
    return model


def by_scip(table):
    """Return the optimum, the values and the duals, or None if there is no point."""
    scip, count = pyscipopt.Model(), table.variable_columns
    scip.hideOutput()
    scip.setParam("numerics/feastol", 1e-9)
    v = [scip.addVar(lb=None) for _ in range(count)]
    duals = [scip.addVar(lb=None) for _ in range(table.follower_rows)]
    single = [*v, *(duals[i] for i in table.dual_rows)]
    pairs = [*((j, -1) for j in range(len(single))), *table.factors.T, (-1, -1)]
    single.append(1)
    rows = [pyscipopt.Expr() for _ in table.direction]
    gradient, weights = [pyscipopt.Expr() for _ in single], [0, 1, *(-dual for dual in duals)]
    for row, column, value in zip(table.row, table.column, table.start, strict=True):
        a, b = pairs[column]
        rows[row] += float(value) * single[a] * single[b]
        for j, other in ((a, b), (b, a)) if 0 < row < len(weights) else ():
            gradient[j] += float(value) * single[other] * weights[row]

    def multiplier_of(room):
        slack, multiplier = scip.addVar(), scip.addVar()
        scip.addCons(slack == room)
        scip.addConsSOS1([slack, multiplier])
        return multiplier

    goal, senses = float(table.direction[1]), table.direction.tolist()
    for i, sense in enumerate(senses[2:], 2):
        scip.addCons(sense * rows[i] >= 0 if sense else rows[i] == 0)
        if sense and i < len(weights):
            scip.addCons(goal * sense * weights[i] == multiplier_of(sense * rows[i]))
    for j in range(count):
        sides = [(1, float(table.lower[j])), (-1, float(table.upper[j]))]
        pulls = [s * multiplier_of(s * (v[j] - end)) for s, end in sides if np.isfinite(end)]
        if j >= table.leader_columns:
            scip.addCons(goal * gradient[j] + sum(pulls) == 0)
    scip.addCons((cost := scip.addVar(lb=None)) >= rows[0])
    scip.setObjective(cost)
    scip.setParam("limits/gap", 1e-6)
    scip.setParam("limits/absgap", 1e-6)
    scip.optimize()
    if scip.getStatus() == "infeasible":
        return None
    return scip.getObjVal(), *(np.array([[scip.getVal(x) for x in part]]) for part in (v, duals))


@pytest.mark.parametrize("seed", range(2, 10))
def test_the_optimum_stays_and_the_way_back_meets_the_written_kkt_conditions(seed):
    model = reducible_model(seed)
    table, at = data_of(model).table(), np.zeros(1)
    reduction = Presolve.apply(task_of(model, Options()), at, Budget()).presolved
    first, second = (factors := reduction.table.factors)
    is_variable = factors < reduction.table.variable_columns
    assert np.where(is_variable[0] == is_variable[1], first <= second, is_variable[1]).all()
    expected, found = by_scip(table), by_scip(reduction.table)
    assert (expected is None) == (found is None)
    if found:
        assert found[0] == pytest.approx(expected[0], rel=1e-4, abs=1e-4)
        point = reduction.restored(at, *(np.round(part, 10) for part in found[1:]))
        cells = Cells.of(table, table.row, table.column, np.array([table.start, table.end]))
        assert fits(table, cells, point)
        values = dict(zip(model.variables, point.values[0].tolist(), strict=False))
        duals = zip(model.follower.constraints, point.duals[0, 2:].tolist(), strict=False)
        assert gm.verify(model, values | {f"dual({row})": dual for row, dual in duals})
