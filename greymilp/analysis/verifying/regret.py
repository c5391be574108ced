"""What the follower can gain by moving away from a reply, as outside solvers find it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import highspy
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from greymilp.arrays import Flags, Floats
from greymilp.errors import SolverError
from greymilp.lp.scheduler import own_scheduler
from greymilp.tolerances import ROUNDING, VERIFICATION

_FAR = 100.0  # a row is at most so many steps away in Clarabel's LP
_REACHES = (_FAR, 1e4, 1e7)  # and in its QP, in turn
# Clarabel aims well below VERIFICATION. If it stalls there, its defaults still suffice.
_CLARABEL_ATTEMPTS: tuple[dict[str, Any], ...] = (
    {"tol_feas": 1e-10, "tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10},
    {},
    {"equilibrate_enable": False, "static_regularization_constant": 1e-7},
)
_HIGHS_OPTIONS = {
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 1e-9,
    "mip_feasibility_tolerance": 1e-9,  # by default, a reply that is 1e-6 out of reach would count
    "primal_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
}


@dataclass(frozen=True)
class Deviations:
    """Maximise `gains @ move` where `normals @ move <= slack`, or `==` on the equalities.

    Each gain is known only to ±`doubt`. `sizes` are those of the reply, and zero where it is exact.
    """

    gains: Floats
    doubt: Floats
    sizes: Floats
    integer: Flags
    normals: Any
    slack: Floats
    equality: Flags

    @property
    def violated(self) -> Flags:
        return np.where(self.equality, self.slack != 0, self.slack < 0)

    def best_gain(self) -> tuple[float, bool]:
        """Return the best gain, and whether rounding cannot explain it.

        The gain is infinite if it has no limit, and minus infinity if no move is feasible.
        """
        if not self.violated.any() and not self.gains.any():
            return 0.0, False
        gain, move = self._best_move()
        if move is None and gain < 0 and not self.violated.any():
            raise SolverError("HiGHS called the follower's problem infeasible, which it is not.")
        if move is None or self._pays(move):
            return gain, True
        if not self.integer.any() and not self.violated.any():
            # The solver's own LPs go to HiGHS too, so Clarabel has a say, to its coarser accuracy.
            size = float(np.abs(self.gains) @ self.sizes)
            accuracy = VERIFICATION * (size + self.doubt @ self.sizes)
            if (other := _by_clarabel(self, size)) > gain + accuracy:
                return other, True
        return gain, False

    def pays_despite(self, shifts: Any) -> bool:
        """Whether a move pays, if each row of `shifts` may be added to the gains or taken off."""
        norms = abs(shifts).max(axis=1).toarray()
        lines, none = sparse.diags_array(1 / norms) @ shifts, np.zeros(len(norms))
        wider = Deviations(
            np.append(self.gains, none),
            np.append(self.doubt, norms),
            np.append(self.sizes, none),
            np.append(self.integer, none > 0),
            sparse.block_array(
                [[self.normals, None], [lines, -sparse.eye_array(len(none))]], format="csr"
            ),
            np.append(self.slack, none),
            np.append(self.equality, none == 0),
        )
        gain, move = wider._best_move()
        return gain > 0 if move is None else wider._pays(move)

    def with_rows(self, normals: Any, slack: Any, equality: bool = False) -> Deviations:
        return replace(
            self,
            normals=sparse.vstack([self.normals, normals], "csr"),
            slack=np.append(self.slack, slack),
            equality=np.append(self.equality, np.full(normals.shape[0], equality)),
        )

    def _best_move(self) -> tuple[float, Floats | None]:
        """Branch on an integer if HiGHS's tolerance, times its big-M, has broken a row."""
        gain, move = _by_highs(self)
        if move is None:
            return gain, move
        rows, excess = abs(self.normals), self.normals @ move - self.slack
        errors = rows @ (VERIFICATION * self.sizes + ROUNDING * np.abs(move))
        blame = (np.where(self.equality, np.abs(excess), excess) > errors) @ rows * self.integer
        if not blame.any():
            return gain, move
        j = int(blame.argmax())
        axis = sparse.eye_array(1, len(move), k=j, format="csr")
        column = self.normals @ axis.T @ axis
        slack = self.slack - column @ move
        slack[np.abs(slack) <= ROUNDING * np.abs(column @ move)] = 0
        fixed = replace(self, normals=self.normals - column, slack=slack)
        parts = [self.with_rows(turn * axis, turn * move[j] - 1) for turn in (1, -1)]
        parts.append(fixed.with_rows(axis, move[j], equality=True))
        return max((part._best_move() for part in parts), key=lambda found: found[0])

    def _pays(self, move: Floats) -> bool:
        """Whether any independent block gains more than the reply's errors explain.

        What is tight but for those errors already counts as tight. So a continuous move that is
        longer than they are gains at a true rate. Only a change of integers compares two distant
        replies, each with its own error.
        """
        steps, errors, rows = np.abs(move), VERIFICATION * self.sizes, abs(self.normals)
        graph = sparse.block_array([[None, rows.T], [rows, None]])
        block = connected_components(graph)[1][: len(move)]
        is_long = np.bincount(block, steps > errors) > 0
        is_smooth = np.bincount(block, steps * self.integer) == 0
        errors = np.where((is_long & is_smooth)[block], ROUNDING * self.sizes, errors)
        excused = self.doubt * steps + np.abs(self.gains) * np.minimum(steps, errors)
        return bool((np.bincount(block, self.gains * move - excused) > 0).any())


def _by_highs(moves: Deviations) -> tuple[float, Floats | None]:
    """Return the best gain and its move. A vertex tells a cent from a penalty beside it."""
    kept = np.diff(moves.normals.indptr) > 0
    if (moves.violated & ~kept).any():
        return -math.inf, None
    kept &= np.isfinite(moves.slack)
    # A doubtful gain gets a column for each direction, so that a move pays even so.
    split, count = np.flatnonzero((moves.doubt > 0) & ~moves.integer), len(moves.gains)
    normals = moves.normals[kept]
    # A row's smallest entry becomes 1, so that a big-M does not drown its neighbours.
    entries, starts = np.abs(normals.data), normals.indptr[:-1]
    norms = np.minimum.reduceat(entries, starts)
    norms = np.maximum(norms, 1e-12 * np.maximum.reduceat(entries, starts))
    normals, limits = sparse.diags_array(1 / norms) @ normals, moves.slack[kept] / norms
    matrix = sparse.hstack([normals, -normals[:, split]], format="csc")
    sizes = np.abs(moves.gains[moves.gains != 0]) if moves.gains.any() else np.ones(1)
    costs = np.append(
        moves.doubt * ~moves.integer - moves.gains, (moves.doubt + moves.gains)[split]
    )
    costs /= max(sizes.min(), 1e-12 * sizes.max())
    lp = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.a_matrix_.start_, lp.a_matrix_.index_ = matrix.indptr, matrix.indices
    lp.a_matrix_.value_ = matrix.data
    lp.row_lower_, lp.row_upper_ = np.where(moves.equality[kept], limits, -np.inf), limits
    lower = np.append(np.full(count, -np.inf), np.zeros(len(split)))
    lower[split] = 0
    lp.col_lower_, lp.col_upper_ = lower, np.full(len(lower), np.inf)
    whole = np.append(moves.integer, np.zeros(len(split), bool))
    lp.integrality_ = [highspy.HighsVarType(int(flag)) for flag in whole]
    status, found = _run_highs(lp, costs)
    if status == "kUnboundedOrInfeasible":
        status = _run_highs(lp, 0 * costs)[0].replace("kOptimal", "kUnbounded")
    if status == "kOptimal":
        move = np.where(whole, np.round(found), found)[:count]
        move[split] -= found[count:]
        return float(moves.gains @ move), move
    if status in ("kUnbounded", "kInfeasible"):
        return math.inf if status == "kUnbounded" else -math.inf, None
    raise SolverError(f"HiGHS could not solve the follower's problem: it ended with {status}.")


@own_scheduler()
def _run_highs(lp: Any, costs: Floats) -> tuple[str, Floats]:
    highs = highspy.Highs()
    highs.silent()
    for name, value in _HIGHS_OPTIONS.items():
        highs.setOptionValue(name, value)
    lp.col_cost_ = costs
    highs.passModel(lp)
    highs.run()
    return highs.getModelStatus().name, np.array(highs.getSolution().col_value)


def curved_gain(moves: Deviations, curvature: Any) -> float:
    """Return the best of `gains @ move − move @ curvature @ move / 2`, which must be concave."""
    import cvxpy as cp

    move, step = cp.Variable(len(moves.gains)), float(moves.sizes.max())
    unit = step * max(float(np.abs(moves.gains).max()), step * float(abs(curvature).max()))
    loss = cp.quad_form(move, curvature * (step**2 / unit / 2), assume_PSD=True)
    goal = (moves.gains * (step / unit)) @ move - loss
    # The objective is concave, so a best move that no distant row stops is best without them too.
    gain = -math.inf
    for reach in _REACHES:
        try:
            gain, length = _maximum(goal, _rows(moves, move, step, reach))
        except SolverError:  # a shorter move's gain is still one that the follower can have
            if reach == _REACHES[-1] and gain == -math.inf:
                raise
            continue
        if length < reach / 2:
            break
    return unit * gain


def _by_clarabel(moves: Deviations, size: float) -> float:
    """Return the best gain nearby. The LP is convex, so if any move pays then a short one does."""
    import cvxpy as cp

    move, largest = cp.Variable(len(moves.gains)), float(np.abs(moves.gains).max())
    goal = (moves.gains / largest) @ move - (moves.doubt / largest) @ cp.abs(move)
    rows = [cp.abs(move) <= _FAR, *_rows(moves, move, size / largest, _FAR)]
    return size * _maximum(goal, rows)[0]


def _rows(moves: Deviations, move: Any, step: float, far: float) -> list[Any]:
    """An interior-point method loses its accuracy to a very distant row, so those come closer."""
    norms = np.sqrt(moves.normals.power(2).sum(axis=1))
    kept = (norms > 0) & np.isfinite(moves.slack)
    normals, equality = (
        sparse.diags_array(1 / norms[kept]) @ moves.normals[kept],
        moves.equality[kept],
    )
    limits, rows = moves.slack[kept] / norms[kept] / step, []
    if equality.any():
        rows.append(normals[equality] @ move == limits[equality])
    if not equality.all():
        rows.append(normals[~equality] @ move <= np.minimum(limits[~equality], far))
    return rows


def _maximum(goal: Any, constraints: list[Any]) -> tuple[float, float]:
    """Return the maximum, and the length of the move that reaches it."""
    import cvxpy as cp

    for options in _CLARABEL_ATTEMPTS:
        problem = cp.Problem(cp.Maximize(goal), constraints)
        # `problem.solve` would warn of an inaccurate status, which is handled below. A filter
        # cannot hide that warning safely, because all threads share the filters.
        try:
            data, chain, inverse = problem.get_problem_data(cp.CLARABEL, solver_opts=dict(options))
            raw = chain.solve_via_data(problem, data, solver_opts=dict(options))
        except cp.SolverError as error:
            failure = str(error)
            continue
        result = chain.invert(raw, inverse)
        if result.status == cp.UNBOUNDED:
            return math.inf, 0.0
        if result.status == cp.OPTIMAL:
            (move,) = result.primal_vars.values()
            return float(result.opt_val), float(np.linalg.norm(move))
        failure = f"Clarabel ended with the status {result.status!r}."
    raise SolverError(f"cvxpy could not solve the follower's problem. {failure}")
