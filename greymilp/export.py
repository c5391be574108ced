"""The big-M MILP at one θ, for other tools."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from greymilp.arrays import Indices
from greymilp.budget import Budget
from greymilp.errors import OptionError
from greymilp.formats.exchange.names import safe_names
from greymilp.lp import pulp_milp
from greymilp.lp.pulp_milp import Milp
from greymilp.lp.scheduler import own_scheduler
from greymilp.modeling.checks import unit_share
from greymilp.modeling.model import Model, data_of
from greymilp.modeling.terms import FIRST_CONSTRAINT, FOLLOWER_OBJECTIVE, LEADER_OBJECTIVE
from greymilp.options import Options
from greymilp.reductions.convexity import require_convex_follower
from greymilp.reductions.kkt import KKT
from greymilp.reductions.problem import Problem
from greymilp.reductions.residue import without_residue
from greymilp.reductions.switches import linear_rows
from greymilp.results.labels import Labels
from greymilp.search.followers import follower_of
from greymilp.search.methods import big_m as big_m_bounds
from greymilp.search.methods.attempt import describe_big_ms, multiplier_names, prepare, require_milp
from greymilp.search.methods.formulation import Formulation


@own_scheduler()
def to_pulp(model: Model, theta: float | None = None, *, big_m: float | None = None) -> Any:
    """Return the big-M MILP as a `pulp.LpProblem`, in the user's units and sense.

    Its `big_ms` attribute lists each M and whether it is proven. The row of an unproven M has a
    name that ends in `_unproven`: such an M may cut off the optimum, and only `solve` repairs that.
    Proven Ms and added rows stay valid if you change the leader's objective or add rows, but not
    if you loosen a row or a bound. With `big_m`, every pair has a binary and that M.

    - `dual_ROW` is the multiplier of a follower's row, or of a bound as in `dual_y_lower`.
    - `tight_ROW` is 1 where the inequality is held tight, and 0 where its multiplier is zero.
    - `M_slack_ROW` and `M_dual_ROW` are the big-M rows.
    - `stationary_Y` is stationarity, and `cover_Y` says that something blocks Y's improvement.
    - `extra_N` and `valid_N` are the columns and rows of hulls, duality and cuts, in scaled units.
    """
    theta = None if theta is None else unit_share(theta)
    written = without_residue(data_of(model).table_around(theta))[0]
    table, labels = linear_rows(written, Labels.of(model))
    if theta is None and table.grey.any():
        raise OptionError("The MILP of a grey model needs theta. Give a number from 0 to 1.")
    problem = Problem.from_table(table, theta or 0.0)
    require_convex_follower(table, labels, np.array([theta or 0.0], dtype=np.float64))
    data_of(model).warn_of_assumptions(np.array([theta or 0.0], dtype=np.float64))
    kkt = KKT.from_problem(problem)
    # With no sample's cutoff, proven Ms stay valid if the user changes the leader's objective.
    follower, fixed_m = follower_of(kkt, np.zeros(1), Budget()), Options(big_m=big_m).big_m
    require_milp(follower, problem, labels, fixed_m, "to_pulp")
    formulation, bounds = prepare(
        problem, follower.structure, fixed_m, Budget(), None, thorough=True
    )
    program = _in_user_units(formulation, problem, kkt)
    names = _names(formulation, bounds, labels, kkt, len(program.cost))
    maximize = table.direction[LEADER_OBJECTIVE] > 0
    result, _ = pulp_milp.build(program, Budget(), safe_names([model.name])[0], names, maximize)
    result.big_ms = describe_big_ms(problem, kkt, labels, bounds)
    return result


def _names(
    formulation: Formulation, bounds: big_m_bounds.BigMs, labels: Labels, kkt: KKT, width: int
) -> tuple[list[str], list[str]]:
    """Return the names of the rows and of the columns."""
    rows = [f"valid_{i}" for i in range(len(formulation.milp.rhs))]
    columns = [*(f"extra_{j}" for j in range(len(formulation.milp.cost))), "constant_one"]
    rows[: len(labels.rows)], columns[: len(labels.variables)] = labels.rows, labels.variables
    multipliers = multiplier_names(kkt, labels)
    followers = labels.variables[labels.leader_columns :]

    def put(names: list[str], places: Indices, prefix: str, stems: Sequence[str]) -> None:
        for place, stem in zip(places.tolist(), stems, strict=False):
            if place >= 0:
                names[place] = prefix + stem

    put(columns, formulation.multipliers, "dual_", multipliers)
    put(columns, formulation.binaries, "tight_", multipliers)
    put(rows, formulation.stationarity, "stationary_", followers)
    put(rows, formulation.covers, "cover_", followers)
    for side, kind in enumerate(("M_slack_", "M_dual_")):
        marks = ["" if sure else "_unproven" for sure in bounds.proven[side]]
        stems = [name[:50] + mark for name, mark in zip(multipliers, marks, strict=False)]
        put(rows, formulation.big_m_rows[side], kind, stems)
    return safe_names(rows), safe_names(columns)[:width]


def _in_user_units(formulation: Formulation, problem: Problem, kkt: KKT) -> Milp:
    scale, scaled = problem.scale, formulation.milp
    units = big_m_bounds.user_units(problem, kkt)
    # One more entry of each takes the places that are -1.
    rows, columns = np.ones(len(scaled.rhs) + 1), np.ones(len(scaled.cost) + 1)
    rows[: problem.lp.rows] = 1 / scale.row[FIRST_CONSTRAINT:]
    columns[: problem.variable_columns] = scale.column[: problem.variable_columns]
    rows[formulation.stationarity] = 1 / (
        scale.column[kkt.followers]
        * scale.column_weight[kkt.followers]
        * abs(scale.row[FOLLOWER_OBJECTIVE])
    )
    rows[formulation.big_m_rows], rows[formulation.covers] = units[:, : kkt.pairs], -1.0
    columns[formulation.multipliers] = units[1]
    program = scaled.rescaled(rows[:-1], columns[:-1])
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
