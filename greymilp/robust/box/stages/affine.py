"""Bounds on a plan's cost from one solve: the best reply that is fixed, or affine in the shares."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from greymilp.budget import Budget
from greymilp.lp.ordinary import Program, Solver
from greymilp.robust.box.stages.model import Stage
from greymilp.robust.box.stages.shares import Shares


def fixed_bound(stage: Stage, budget: Budget) -> float:
    """Return the cost of one reply that is feasible whatever the shares, or infinity if none is.

    It is weak, since it ignores the limits on the shares, but no larger than the stage to solve.
    """
    own, shifts = stage.program, stage.shifts
    if shifts[own.is_equality].count_nonzero():
        return math.inf
    hardest_sides = own.sides + shifts.maximum(0) @ np.ones(len(stage.slopes))
    answer = Solver(replace(own, sides=hardest_sides)).solve(budget)
    if answer.point is None:
        return math.inf
    return answer.value + float(stage.slopes.clip(min=0.0).sum())


def affine_bound(stage: Stage, shares: Shares, budget: Budget) -> float:
    """Return the largest cost of the best reply y + Y s, or infinity if none is always feasible.

    An inequality a + b·s >= 0 holds on the polytope just if some m, n >= 0 have
    b + m·rows + n >= 0 and a >= m·sides + Σ n. An equality is asked to hold term by term.
    """
    stage = _without_forced_variables(stage)
    own, count = stage.program, shares.count
    width = len(own.cost)
    eye = sparse.eye_array(width, format="csr")
    has_lower, has_upper = np.isfinite(own.lower), np.isfinite(own.upper)
    loose, exact = ~own.is_equality, own.is_equality
    # The inequalities: first the cost, which stays below a new column, then rows and bounds.
    cost = sparse.csr_array(-own.cost[None])
    matrix = sparse.vstack([cost, own.matrix[loose], eye[has_lower], -eye[has_upper]])
    sides = np.concatenate([[0], own.sides[loose], own.lower[has_lower], -own.upper[has_upper]])
    shifts = np.zeros((len(sides), count))
    shifts[: 1 + loose.sum()] = np.vstack([stage.slopes, stage.shifts[loose].toarray()])
    each_row, each_share = sparse.eye_array(len(sides), format="csr"), sparse.eye_array(count)

    def kron(left: object, right: object) -> object:
        return sparse.kron(left, right, format="csr")

    # The columns are the largest cost, y, Y, m and n.
    m_sides, n_sums = kron(each_row, -shares.sides[None]), kron(each_row, -np.ones((1, count)))
    m_rows, n_own = kron(each_row, shares.rows.T), sparse.eye_array(shifts.size)
    whole = sparse.block_array(
        [
            [each_row[:, :1], matrix, None, m_sides, n_sums],
            [None, None, kron(matrix, each_share), m_rows, n_own],
            [None, own.matrix[exact], None, None, None],
            [None, None, kron(own.matrix[exact], each_share), None, None],
        ]
    )
    height, column = whole.shape[0], np.arange(whole.shape[1])
    exact_shifts = stage.shifts[exact].toarray().ravel()
    program = Program(
        (column == 0).astype(float),
        whole,
        np.concatenate([sides, shifts.ravel(), own.sides[exact], exact_shifts]),
        np.arange(height) >= len(sides) + shifts.size,
        np.where(column <= width * (1 + count), -np.inf, 0.0),
        np.full(len(column), np.inf),
        offset=own.offset,
    )
    answer = Solver(program, solver="ipm").solve(budget)
    return math.inf if answer.point is None else answer.value


def _without_forced_variables(stage: Stage) -> Stage:
    """Take out what cannot move, such as the flows of a closed site, which is often most of it."""
    own, matrix = stage.program, stage.program.matrix
    rising, falling = matrix.maximum(0), matrix.minimum(0)
    for part in (rising, falling):
        part.eliminate_zeros()
    is_certain = np.diff(stage.shifts.indptr) == 0
    # A row that only just holds with every variable at its best bound keeps them all there.
    is_forcing = is_certain & (rising @ own.upper + falling @ own.lower == own.sides)
    lower = np.where(rising.T @ is_forcing > 0, own.upper, own.lower)
    upper = np.where(falling.T @ is_forcing < 0, own.lower, own.upper)
    upper = np.maximum(lower, upper)  # if two rows disagree, one stays to say so
    always_holds = is_certain & ~own.is_equality & (rising @ lower + falling @ upper >= own.sides)
    moves = lower < upper
    fixed = np.where(moves, 0.0, lower)
    program = Program(
        *(own.cost[moves], matrix[:, moves], own.sides - matrix @ fixed, own.is_equality),
        *(lower[moves], upper[moves]),
        offset=own.offset + float(own.cost @ fixed),
    )
    return replace(stage, program=program).with_rows(~always_holds)
