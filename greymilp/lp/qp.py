"""Convex quadratic programs, as a source of points. Neither solver is trusted.

HiGHS's active-set method is exact, and quick on small programs. On a large one it can take minutes
and pass its time limit, so that goes to Clarabel's interior-point method.
"""

from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from greymilp.arrays import Flags, Floats, Indices
from greymilp.budget import Budget
from greymilp.lp.highs import load
from greymilp.lp.linear import Whitened
from greymilp.tolerances import POSITIVE

LARGEST_FOR_HIGHS = 250  # variables and rows
DAMPING = 1e-7  # keeps a KKT system regular where tight rows depend on each other
SWAPS, REFINEMENTS = 8, 6  # of the tight limits, and of each system's solution

Optimum = tuple[Floats, Floats]  # the point, and the rows' duals


@dataclass(frozen=True, eq=False)
class QP:
    """Minimise cost·v + vᵀH v / 2 over an LP's rows, within bounds on w = (v, s)."""

    numbers: Whitened
    cost: Floats
    hessian: tuple[Floats, tuple[Indices, Indices]]  # H's entries, and their rows and columns
    bounds: tuple[Floats, Floats]

    def solve(self, budget: Budget) -> tuple[Optimum | None, float]:
        """Return the optimum, if one was found, and the work that it took."""
        budget.check()
        size = len(self.bounds[0])
        if size <= LARGEST_FOR_HIGHS and (found := self._by_highs()) is not None:
            return found, 8 + size / 10 + size**2 / 1000
        return self._by_clarabel(budget), 50 + size / 5

    def _by_highs(self) -> Optimum | None:
        highs, lp = highspy.Highs(), self.numbers.lp
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("qp_iteration_limit", 10 * (lp.rows + lp.columns))  # it can cycle
        highs.setOptionValue("qp_regularization_value", 1e-12)  # the default shifts the optimum
        load(highs, self.numbers, self.cost, self.bounds)
        width, triangular = highs.getNumCol(), 1
        lower = sparse.tril(sparse.coo_array(self.hessian, (width, width))).tocsc()
        highs.passHessian(width, lower.nnz, triangular, lower.indptr, lower.indices, lower.data)
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        solution = highs.getSolution()
        return np.array(solution.col_value[: lp.columns]), np.array(solution.row_dual[: lp.rows])

    def _by_clarabel(self, budget: Budget) -> Optimum | None:
        import clarabel

        # Each finite bound on an entry of w is a limit G v <= h. The equalities come first.
        lp, (lower, upper) = self.numbers.lp, self.bounds
        matrix = sparse.coo_array(
            (self.numbers.entries, (lp.row, lp.column)), (lp.rows, lp.columns)
        )
        of_w = sparse.vstack([sparse.eye_array(lp.columns), -matrix], format="csr")
        constant = np.append(np.zeros(lp.columns), self.numbers.rhs)
        equal = np.flatnonzero(lower == upper)
        below, above = (
            np.flatnonzero(np.isfinite(end) & (lower < upper)) for end in (upper, lower)
        )
        entry = np.concatenate([equal, below, above])
        sign = np.where(np.arange(len(entry)) < len(equal) + len(below), 1.0, -1.0)
        limits = (sparse.diags_array(sign) @ of_w[entry]).tocsr()
        sides = sign * (np.where(sign > 0, upper[entry], lower[entry]) - constant[entry])
        hessian = sparse.coo_array(self.hessian, (lp.columns, lp.columns)).tocsc()

        options = clarabel.DefaultSettings()
        options.verbose, options.time_limit, options.max_threads = False, budget.remaining(), 1
        options.tol_gap_abs = options.tol_gap_rel = options.tol_feas = 1e-10
        cones = [
            clarabel.ZeroConeT(len(equal)),
            clarabel.NonnegativeConeT(len(entry) - len(equal)),
        ]
        found = clarabel.DefaultSolver(
            sparse.triu(hessian, format="csc"), self.cost, limits.tocsc(), sides, cones, options
        ).solve()
        if not str(found.status).endswith("Solved"):
            return None
        is_equality = np.arange(len(entry)) < len(equal)
        rough = np.array(found.x), np.array(found.z)
        v, multipliers = _on_tight_limits(hessian, self.cost, limits, sides, is_equality, *rough)
        by_entry = np.bincount(entry, sign * multipliers, len(lower)).astype(np.float64)
        return v, by_entry[lp.columns :]


def _on_tight_limits(
    hessian: Any,
    cost: Floats,
    limits: Any,
    sides: Floats,
    is_equality: Flags,
    v: Floats,
    multipliers: Floats,
) -> tuple[Floats, Floats]:
    """Turn an interior point near the optimum into one whose pairs are exactly complementary.

    Guess which limits are tight, and solve the KKT equations with those. A limit that is then
    broken becomes tight, and one with a negative multiplier is released.
    """
    is_tight = is_equality | (multipliers > sides - limits @ v)
    for _ in range(SWAPS):
        tight = limits[is_tight]
        system = sparse.block_array([[hessian, tight.T], [tight, None]], format="csc")
        damping = DAMPING * np.append(np.ones(len(v)), -np.ones(tight.shape[0]))
        solve = splu((system + sparse.diags_array(damping)).tocsc()).solve
        unknowns = np.append(v, multipliers[is_tight])
        for _ in range(REFINEMENTS):
            unknowns += solve(np.append(-cost, sides[is_tight]) - system @ unknowns)
        v, multipliers = unknowns[: len(v)], np.zeros(len(sides))
        multipliers[is_tight] = unknowns[len(v) :]
        is_wrong = np.where(is_tight, multipliers, sides - limits @ v) < -POSITIVE
        if not (is_wrong := is_wrong & ~is_equality).any():
            break
        is_tight ^= is_wrong
    return v, multipliers
