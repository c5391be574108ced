"""The big-M MILP at one θ, for other tools."""

import dataclasses
from typing import Any

import numpy as np
from scipy import sparse

from greymilp.backends import pulp_milp
from greymilp.backends.pulp_milp import Milp
from greymilp.backends.scheduler import own_scheduler
from greymilp.deadline import Deadline
from greymilp.errors import OptionError
from greymilp.formats.exchange.names import safe_names
from greymilp.methods import big_m as big_m_bounds
from greymilp.methods import milp
from greymilp.modeling.checks import unit_share
from greymilp.modeling.model import Model, require_model
from greymilp.modeling.terms import FIRST_CONSTRAINT, FOLLOWER_OBJECTIVE, LEADER_OBJECTIVE
from greymilp.problem.kkt import KKT
from greymilp.problem.labels import Labels
from greymilp.problem.problem import Problem
from greymilp.runs.options import Options
from greymilp.runs.points import describe_big_ms


@own_scheduler()
def to_pulp(model: Model, theta: float | None = None, *, big_m: float | None = None) -> Any:
    """Return the big-M MILP as a `pulp.LpProblem`, in the user's units and sense.

    Its `big_ms` attribute lists each M and whether it is proven. The row of an unproven M has a
    name that ends in `_unproven`: such an M may cut off the optimum, and only `solve` repairs that.
    """
    table, labels = require_model(model)._table(), Labels.of(model)
    if theta is None and table.grey.any():
        raise OptionError("The MILP of a grey model needs theta. Give a number from 0 to 1.")
    problem = Problem.from_table(table, 0.0 if theta is None else unit_share(theta))
    kkt = KKT.from_problem(problem)
    if (chosen := Options(big_m=big_m).big_m) is None:
        # Without the cutoff, proven Ms stay valid if the user changes the leader's objective.
        bounds = big_m_bounds.derive(kkt, Deadline(), use_cutoff=False)
    else:
        bounds = big_m_bounds.fixed(problem, kkt, chosen)
    scaled, covered = milp.formulate(kkt, bounds)
    program = _in_user_units(scaled, problem, kkt)

    multipliers, followers = labels.multipliers(kkt), labels.variables[labels.leader_columns :]
    pairs = multipliers[: kkt.pairs]
    columns = [*labels.variables, *(f"dual_{name}" for name in multipliers)]
    columns += [*(f"tight_{name}" for name in pairs), "constant_one"]
    rows = [*labels.rows, *(f"stationary_{name}" for name in followers)]
    for kind, proven in zip(("slack", "dual"), bounds.proven, strict=True):
        rows += [
            f"M_{kind}_{name[:50]}{'' if sure else '_unproven'}"
            for name, sure in zip(pairs, proven, strict=True)
        ]
    rows += [f"cover_{followers[j]}" for j in covered]
    names = safe_names(rows), safe_names(columns)[: len(program.cost)]
    maximize = table.direction[LEADER_OBJECTIVE] > 0
    result, _ = pulp_milp.build(program, Deadline(), safe_names([model.name])[0], names, maximize)
    result.big_ms = describe_big_ms(problem, kkt, labels, bounds)
    return result


def _in_user_units(scaled: Milp, problem: Problem, kkt: KKT) -> Milp:
    scale = problem.scale
    slack, multiplier = big_m_bounds.user_units(problem, kkt)
    stationarity = scale.column[problem.leader_columns :] * abs(scale.row[FOLLOWER_OBJECTIVE])
    rows = [1 / scale.row[FIRST_CONSTRAINT:], 1 / stationarity]
    rows += [slack[: kkt.pairs], multiplier[: kkt.pairs]]
    rows.append(np.ones(len(scaled.rhs) - sum(map(len, rows))))
    columns = np.concatenate([scale.column, multiplier, np.ones(kkt.pairs)])
    program = scaled.rescaled(np.concatenate(rows), columns)
    cost_unit = abs(scale.row[LEADER_OBJECTIVE])
    program = dataclasses.replace(program, cost=program.cost / cost_unit)
    if not problem.offset[0]:
        return program
    # PuLP's files drop an objective's constant, so a variable fixed at 1 carries it.
    return dataclasses.replace(
        program,
        matrix=sparse.hstack([program.matrix, sparse.csr_array((len(program.rhs), 1))], "csr"),
        cost=np.append(program.cost, problem.offset[0] / cost_unit),
        lower=np.append(program.lower, 1.0),
        upper=np.append(program.upper, 1.0),
        integer=np.append(program.integer, False),
    )
