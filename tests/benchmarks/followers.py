"""The follower's own problem under a fixed plan, given straight to a solver."""

from dataclasses import dataclass

import cvxpy as cp
import highspy
import numpy as np
from scipy import sparse

from greymilp.modeling.model import data_of
from greymilp.modeling.terms import FIRST_CONSTRAINT, FOLLOWER_OBJECTIVE
from tests.benchmarks.measures import clock


@dataclass(frozen=True)
class Follower:
    """Minimise `constant + costs @ y + squares @ y²`, with `least <= matrix @ y <= most`."""

    constant: float
    costs: np.ndarray
    squares: np.ndarray
    matrix: sparse.csc_array
    least: np.ndarray
    most: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


def follower_of(model, theta, plan):
    """Return the problem of a follower who minimises. `plan` has every variable that it sees."""
    table = data_of(model).table()
    assert table.direction[FOLLOWER_OBJECTIVE] < 0
    leaders, own = table.leader_columns, slice(table.leader_columns, table.variable_columns)
    known = np.zeros(table.constant_column + 1)
    known[:leaders] = [plan.get(v.name, 0) for v in model.variables if v.role == "leader"]
    known[-1] = 1
    values = table.start + theta * (table.end - table.start)
    shape = len(table.direction), len(known)
    terms = sparse.csr_array((values, (table.row, table.column)), shape=shape)

    costs, squares = terms[[FOLLOWER_OBJECTIVE]].toarray().ravel(), np.zeros(len(known))
    constant = costs @ known
    for column, (left, right) in enumerate(table.factors.T, table.first_product):
        if costs[column] and left == right:
            squares[right] += costs[column]
        elif costs[column]:
            assert left < leaders <= right
            costs[right] += costs[column] * known[left]

    rows = slice(FIRST_CONSTRAINT, FIRST_CONSTRAINT + table.follower_rows)
    sides, direction = -(terms[rows] @ known), table.direction[rows]
    least, most = np.where(direction < 0, -np.inf, sides), np.where(direction > 0, np.inf, sides)
    matrix, bounds = terms[rows, own].tocsc(), (table.lower[own], table.upper[own])
    return Follower(constant, costs[own], squares[own], matrix, least, most, *bounds)


def by_highs(follower):
    """Return an LP's optimum, and the seconds that HiGHS takes."""
    assert not follower.squares.any()
    lp, highs = highspy.HighsLp(), highspy.Highs()
    lp.num_row_, lp.num_col_ = follower.matrix.shape
    lp.col_cost_, lp.offset_ = follower.costs, follower.constant
    lp.col_lower_, lp.col_upper_ = follower.lower, follower.upper
    lp.row_lower_, lp.row_upper_ = follower.least, follower.most
    entries, matrix = lp.a_matrix_, follower.matrix
    entries.start_, entries.index_, entries.value_ = matrix.indptr, matrix.indices, matrix.data
    highs.silent()
    _, seconds = clock(lambda: (highs.passModel(lp), highs.run()))
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs.getObjectiveValue(), {"HiGHS": seconds}


def by_clarabel(follower):
    """Return a QP's optimum, and the seconds that Clarabel takes, alone and through cvxpy.

    HiGHS's own QP solver takes about a minute at these sizes, and overruns its time limit.
    """
    y = cp.Variable(len(follower.costs), bounds=[follower.lower, follower.upper])
    matrix, least, most = follower.matrix.tocsr(), follower.least, follower.most
    equal = least == most
    above, below = np.isfinite(least) & ~equal, np.isfinite(most) & ~equal
    rows = [matrix[equal] @ y == most[equal]] if equal.any() else []
    rows += [matrix[above] @ y >= least[above]] if above.any() else []
    rows += [matrix[below] @ y <= most[below]] if below.any() else []
    curved = np.flatnonzero(follower.squares)
    cost = follower.costs @ y + follower.squares[curved] @ cp.square(y[curved])
    problem = cp.Problem(cp.Minimize(follower.constant + cost), rows)
    optimum, seconds = clock(problem.solve, solver=cp.CLARABEL)
    assert problem.status == cp.OPTIMAL
    return optimum, {"Clarabel alone": problem.solver_stats.solve_time, "cvxpy, Clarabel": seconds}
