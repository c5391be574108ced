"""HiGHS's solver of convex quadratic programs, as a source of points. It is not trusted."""

import highspy
import numpy as np
from scipy import sparse

from greymilp.arrays import Floats, Indices
from greymilp.budget import Budget
from greymilp.lp.highs import load
from greymilp.lp.linear import Whitened


def optimum(
    numbers: Whitened,
    cost: Floats,
    hessian: tuple[Floats, tuple[Indices, Indices]],
    bounds: tuple[Floats, Floats],
    budget: Budget,
) -> tuple[tuple[Floats, Floats] | None, float]:
    """Minimise cost·v + vᵀH v / 2 over an LP's rows, given H's entries, rows and columns.

    Return the optimum with its duals, if one was found, and the work that it took.
    """
    budget.check()
    highs, lp = highspy.Highs(), numbers.lp
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("qp_iteration_limit", 10 * (lp.rows + lp.columns))  # it can cycle
    highs.setOptionValue("time_limit", budget.remaining())
    highs.setOptionValue("qp_regularization_value", 1e-12)  # the default shifts the optimum
    load(highs, numbers, cost, bounds)
    width, triangular = highs.getNumCol(), 1
    if width < lp.columns:  # HiGHS refuses a column that is fixed at what it takes for infinity
        return None, 0.0
    lower = sparse.tril(sparse.coo_array(hessian, (width, width))).tocsc()
    highs.passHessian(width, lower.nnz, triangular, lower.indptr, lower.indices, lower.data)
    highs.run()
    size = lp.rows + lp.columns
    work = 10 + size / 50 + max(highs.getInfo().qp_iteration_count, 0) * (0.05 + size / 2000)
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return None, work
    solution = highs.getSolution()
    v, duals = solution.col_value[: lp.columns], solution.row_dual[: lp.rows]
    return (np.array(v), np.array(duals)), work
