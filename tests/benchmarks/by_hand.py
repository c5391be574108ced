"""The best guarantee by column-and-constraint generation, as one would write it on SCIP.

Both the master and nature's problem are KKT systems with SOS1 pairs. The follower must be an LP
with crisp coefficients in its rows and a reply everywhere, and no leader's row may hold its reply.
"""

import math
import time

import numpy as np
import pyscipopt

from greymilp.modeling.model import data_of
from greymilp.modeling.terms import FIRST_CONSTRAINT, FOLLOWER_OBJECTIVE, LEADER_OBJECTIVE

SHARE = 1e-4  # of the leader's merit, which tips the follower over a tie


def by_hand_on_scip(model, budget, time_limit, gap):
    """Return a guarantee and a bound, in the model's own sense."""
    known, end = data_of(model).uncertainty(), time.monotonic() + time_limit
    cases, floor, bound = [known.nominal], -math.inf, math.inf
    while time.monotonic() < end:
        plan, ceiling = _master(known, cases, 0.0, end)
        bound = min(bound, ceiling)
        if known.table.has_prices:
            plan, _ = _master(known, cases, -SHARE, end)
        if plan is None:
            break
        floor = max(floor, _nature(known, plan, budget, 0.0, end)[1])
        if bound - floor <= gap * abs(floor):
            break
        for share in (SHARE, 0.1):  # just over a tie, and far over it
            if (point := _nature(known, plan, budget, share, end)[0]) is not None:
                if known.table.has_prices and budget is None:
                    point = _deepened(known, plan, point, end)
                cases += [point] * (not any(np.allclose(point, case) for case in cases))
    return known.table.direction[LEADER_OBJECTIVE] * np.array([floor, bound])


def _deepened(known, plan, point, end):
    """Move each parameter to an end of its range, where that does the plan no good."""

    def merit(u):
        merit = _merit(scip := pyscipopt.Model(), known.table, known.values(u).tolist(), plan, 0.0)
        return _solved(scip, merit, "minimize", [], end)[1]

    least = merit(point)
    for k in np.flatnonzero(np.minimum(point - known.low, known.high - point) > 1e-6):
        for moved in (
            np.where(np.arange(len(point)) == k, e, point) for e in (known.low, known.high)
        ):
            if (value := merit(moved)) <= least + 1e-6 * abs(least):
                point, least = moved, value
                break
    return point


def _master(known, cases, share, end):
    scip, table = pyscipopt.Model(), known.table
    x, least = _variables(scip, table, range(table.leader_columns)), scip.addVar(lb=None)
    for point in cases:
        scip.addCons(least <= _merit(scip, table, known.values(point).tolist(), x, share))
    plan, bound = _solved(scip, least, "maximize", x, end)
    if plan is not None:
        plan = np.where(table.integer[: len(x)], plan.round(), plan).tolist()
    return plan, bound


def _nature(known, plan, budget, share, end):
    scip, u, spent = pyscipopt.Model(), [], []
    for low, nominal, high in zip(known.low, known.nominal, known.high, strict=True):
        spent += [up := scip.addVar(ub=1), down := scip.addVar(ub=1)]
        u.append(scip.addVar(lb=low, ub=high))
        scip.addCons(u[-1] == nominal + (high - nominal) * up + (low - nominal) * down)
    if budget is not None:
        scip.addCons(pyscipopt.quicksum(spent) <= budget)
    values, cells = known.base.tolist(), known.matrix.tocoo()
    for term, entry, factor in zip(cells.row, cells.col, cells.data.tolist(), strict=True):
        values[term] = values[term] + factor * u[entry]
    scip.addCons((most := scip.addVar(lb=None)) >= _merit(scip, known.table, values, plan, share))
    return _solved(scip, most, "minimize", u, end)


def _merit(scip, table, values, x, share):
    """Add a follower who also gains a share of the leader's merit, and return that merit."""
    y = _variables(scip, table, range(len(x), table.variable_columns))
    columns = [*x, *y]
    columns += [columns[a] * columns[b] for a, b in table.factors.T] + [1.0]
    sums, gradient = [pyscipopt.Expr() for _ in table.direction], [pyscipopt.Expr() for _ in y]
    weights = {LEADER_OBJECTIVE: share, FOLLOWER_OBJECTIVE: 1.0}
    for row in range(FIRST_CONSTRAINT, FIRST_CONSTRAINT + table.follower_rows):
        weights[row] = scip.addVar(lb=0 if table.direction[row] else None)
    signs = np.where(table.direction < 0, -1.0, 1.0).tolist()
    for row, column, value in zip(table.row.tolist(), table.column.tolist(), values, strict=True):
        sums[row] += signs[row] * value * columns[column]
        if table.first_product <= column < table.constant_column:
            price, column = table.factors[:, column - table.first_product]
            value = value * x[price]
        if row in weights and len(x) <= column < table.variable_columns:
            gradient[column - len(x)] += signs[row] * value * weights[row]

    def add_pair(room, multiplier):
        scip.addCons((slack := scip.addVar()) == room)
        scip.addConsSOS1([slack, multiplier])

    for row in range(FIRST_CONSTRAINT, len(sums)):
        if not table.direction[row]:
            scip.addCons(sums[row] == 0)
        elif row in weights:
            add_pair(sums[row], weights[row])
        elif sums[row].degree():
            scip.addCons(sums[row] >= 0)
    for j, variable in enumerate(y):
        for side, limit in ((1, table.lower[len(x) + j]), (-1, table.upper[len(x) + j])):
            if math.isfinite(limit):
                add_pair(side * (variable - limit), multiplier := scip.addVar())
                gradient[j] += side * multiplier
        scip.addCons(gradient[j] == 0)
    return sums[LEADER_OBJECTIVE]


def _variables(scip, table, columns):
    kinds = np.where(table.integer, "I", "C").tolist()
    return [scip.addVar(lb=table.lower[j], ub=table.upper[j], vtype=kinds[j]) for j in columns]


def _solved(scip, objective, sense, variables, end):
    scip.hideOutput()
    scip.setParam("limits/time", max(end - time.monotonic(), 0.1) / 2)
    scip.setObjective(objective, sense)
    scip.optimize()
    point = np.array([scip.getVal(each) for each in variables]) if scip.getNSols() else None
    bound = scip.getDualbound()
    return point, math.copysign(math.inf, bound) if scip.isInfinity(abs(bound)) else bound
