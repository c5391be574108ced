"""A MILP given as arrays, built in PuLP 3 or 4 and solved by CBC or the user's solver."""

from __future__ import annotations

import enum
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from greymilp.arrays import Flags, Floats
from greymilp.budget import Budget, BudgetSpentError
from greymilp.errors import SolverError
from greymilp.lp import pulp_solvers
from greymilp.lp.processes import launcher, supervised_folder, working_folder_exists
from greymilp.lp.scheduler import lent_scheduler


@dataclass(frozen=True, eq=False)
class Milp:
    """Minimise cost·v. Row i is `<=`, `=` or `>=` its rhs as relation[i] is -1, 0 or 1."""

    matrix: Any  # sparse, by rows
    relation: Floats
    rhs: Floats
    cost: Floats
    lower: Floats
    upper: Floats
    integer: Flags

    def rescaled(self, rows: Floats, columns: Floats) -> Milp:
        """Multiply each row by a factor, and each variable by a positive one."""
        matrix = (self.matrix * rows[:, None] / columns).tocsr()
        lower, upper = self.lower * columns, self.upper * columns
        relation, rhs = self.relation * np.sign(rows), self.rhs * rows
        return Milp(matrix, relation, rhs, self.cost / columns, lower, upper, self.integer)


@dataclass(frozen=True)
class Effort:
    """Settings for our own CBC. A user's solver gets none of them."""

    max_nodes: int | None = None
    gap: float = 0.0
    cuts: bool = False
    quick: bool = False  # no heuristics or strong branching, which cost more than a few nodes


class Claim(enum.Enum):
    """What the solver says. None of it is trusted."""

    OPTIMAL = enum.auto()
    INFEASIBLE = enum.auto()
    UNBOUNDED = enum.auto()
    STOPPED = enum.auto()


def build(
    milp: Milp,
    budget: Budget,
    title: str = "greymilp",
    names: tuple[Sequence[str], Sequence[str]] | None = None,
    maximize: bool = False,
) -> tuple[Any, list[Any]]:
    """Return an `LpProblem` and its variables. `names` holds the rows' and the columns'."""
    import pulp

    rows, columns = milp.matrix.shape
    row_names, column_names = names or (
        [f"r{i}" for i in range(rows)],
        [f"v{j}" for j in range(columns)],
    )
    problem = pulp.LpProblem(title, pulp.LpMaximize if maximize else pulp.LpMinimize)
    lower, upper = (
        [bound if math.isfinite(bound) else None for bound in side.tolist()]
        for side in (milp.lower, milp.upper)
    )
    variables = []
    for name, low, high, integer in zip(column_names, lower, upper, milp.integer, strict=True):
        budget.check()
        category = "Integer" if integer else "Continuous"
        variables.append(problem.add_variable(name, low, high, category))

    # An expression is made from all its pairs at once: each `value * variable` would be one more.
    linear = getattr(pulp.LpAffineExpression, "from_list", pulp.LpAffineExpression)  # PuLP 4, or 3
    costs = (-milp.cost if maximize else milp.cost).tolist()
    problem.setObjective(linear([(variables[j], cost) for j, cost in enumerate(costs) if cost]))
    matrix = milp.matrix.copy()
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    members, values = [variables[j] for j in matrix.indices.tolist()], matrix.data.tolist()
    spans = pairwise(matrix.indptr.tolist())
    sides = zip(row_names, spans, milp.relation.tolist(), milp.rhs.tolist(), strict=True)
    for name, (first, end), relation, right in sides:
        budget.check()
        left = linear(zip(members[first:end], values[first:end], strict=True))
        row = left <= right if relation < 0 else left >= right if relation > 0 else left == right
        problem.addConstraint(row, name)
    return problem, variables


def solve(milp: Milp, solver: Any, budget: Budget, effort: Effort) -> tuple[Claim, Floats | None]:
    """Return the solver's claim and its point, if any."""
    import pulp

    problem, variables = build(milp, budget)
    solver = _cbc(effort) if solver is None else pulp_solvers.private_copy(solver)
    label = "CBC" if isinstance(solver, pulp.COIN_CMD) else type(solver).__name__
    seconds = budget.remaining()  # a solver overruns its limit, and must then report
    pulp_solvers.limit_time(
        solver, max(0.7 * seconds, 0.96 * seconds - 0.5 - milp.matrix.nnz / 1e5)
    )
    began = time.monotonic()
    with supervised_folder(budget) as folder, lent_scheduler():
        solver.tmpDir = folder
        if label == "CBC" and not working_folder_exists():  # it would crash there
            solver.path = launcher(solver.path, folder)
        try:
            report = problem.solve(solver)
        except KeyboardInterrupt:  # a solver inside Python may take the signal itself
            budget.interrupt()
            raise BudgetSpentError from None
        except Exception as error:  # PuLP passes on whatever a solver's own binding raises
            if budget.is_spent:
                raise BudgetSpentError from None
            raise SolverError(
                f"{label} crashed or was killed ({error}). "
                "Leave out a huge big_m, or use method='branch', which needs no MILP solver."
            ) from error
    claim, has_point = _read_claim(problem, report)
    if has_point:
        values = np.array([variable.varValue or 0.0 for variable in variables], dtype=np.float64)
        return claim, np.clip(values, milp.lower, milp.upper)  # PuLP leaves unused variables unset
    seconds = time.monotonic() - began
    if claim is Claim.STOPPED and pulp_solvers.failed_to_run(solver, problem, variables, seconds):
        raise SolverError(
            f"{label} returned without solving the MILP. Give it msg=True to see why, "
            "or leave out solver= to use CBC."
        )
    return claim, None


def _read_claim(problem: Any, report: Any) -> tuple[Claim, bool]:
    if isinstance(report, int):  # PuLP 3 calls a stop with a point "Optimal" too
        gurobi_points = getattr(getattr(problem, "solverModel", None), "SolCount", 0)
        has_point = problem.sol_status in (1, 2) or gurobi_points > 0  # not told at a limit
        claim = {-1: Claim.INFEASIBLE, -2: Claim.UNBOUNDED}.get(report, Claim.STOPPED)
        return Claim.OPTIMAL if problem.sol_status == 1 else claim, has_point
    name = report.status.name.replace("GapLimit", "Optimal").upper()
    return Claim.__members__.get(name, Claim.STOPPED), bool(report.has_solution)


def _cbc(effort: Effort) -> Any:
    import pulp

    # CBC errs least on big-M models with a tight tolerance, and with no cuts if an M is large.
    # Leave its preprocessing on: without it, both versions crash on some small models.
    options = ["integerTolerance 1e-9"] + ["cuts off"] * (not effort.cuts)
    options += ["heuristicsOnOff off", "strongBranching 0", "trustPseudoCosts 0"] * effort.quick

    # PuLP 3 bundles CBC, and PuLP 4 finds the one that its extra installs.
    path = getattr(getattr(pulp, "PULP_CBC_CMD", None), "pulp_cbc_path", None)
    solver = pulp.COIN_CMD(
        path=path, msg=False, options=options, maxNodes=effort.max_nodes, gapRel=effort.gap or None
    )
    if not solver.available():
        raise SolverError("CBC was not found. Run pip install 'pulp[cbc]', or use method='branch'.")
    return solver
