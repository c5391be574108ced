"""Newton's method on the rows and bounds that are tight at a point with products.

Tangents find an optimum's value far more exactly than its place. This finds the place. Its result
is only a candidate.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from greymilp.arrays import Floats
from greymilp.lp import certificates
from greymilp.lp.linear import Whitened
from greymilp.reductions.kkt import KKT
from greymilp.reductions.problem import PRODUCT_UNIT
from greymilp.tolerances import NOISE

STEPS = 6
DAMPING = 1e-9  # keeps the system regular where tight rows depend on each other


def polished(kkt: KKT, numbers: Whitened, v: Floats) -> Floats:
    assert kkt.prices is not None
    lp, (product, a, b), v = kkt.primal, kkt.prices.products, v.copy()
    w, tolerance = certificates.with_slacks(numbers, v)
    is_tight = np.minimum(w - lp.lower, lp.upper - w) <= tolerance
    is_tight[kkt.integers] = True
    free, rows = np.flatnonzero(~is_tight[: lp.columns]), np.flatnonzero(is_tight[lp.columns :])
    matrix = sparse.csr_array((numbers.entries, (lp.row, lp.column)), (lp.rows, lp.columns))[rows]
    # Each product is one more equation: its column less its factors' product is zero.
    cells = np.tile(np.arange(len(product)), 3), np.concatenate([product, a, b])
    crossed, square = (np.append(a, b), np.append(b, a)), (lp.columns, lp.columns)
    duals = np.zeros(len(rows) + len(product))
    curvature = sparse.eye_array(lp.columns, format="csr")  # the first step only guesses the duals
    for step in range(STEPS):
        slopes = np.concatenate([np.full(len(product), PRODUCT_UNIT), -v[b], -v[a]]) / PRODUCT_UNIT
        of_products = sparse.csr_array((slopes, cells), (len(product), lp.columns))
        jacobian = sparse.vstack([matrix, of_products], format="csr")[:, free]
        misses = np.append(matrix @ v - numbers.rhs[rows], (v - kkt.prices.exact(v))[product])
        system = sparse.block_array([[curvature[free][:, free], jacobian.T], [jacobian, None]])
        damping = DAMPING * np.append(np.ones(len(free)), -np.ones(len(duals)))
        try:
            solve = splu((system + sparse.diags_array(damping)).tocsc()).solve
        except RuntimeError:  # singular
            break
        moves = solve(-np.append(numbers.cost[free] + duals @ jacobian, misses))
        duals += moves[len(free) :]
        if step:
            v[free] += moves[: len(free)]
            if (
                not NOISE
                < np.abs(moves[: len(free)]).max(initial=0.0) / PRODUCT_UNIT**2
                < 1 / DAMPING
            ):
                break
        curvature = sparse.csr_array(
            (np.tile(-duals[len(rows) :], 2) / PRODUCT_UNIT, crossed), square
        )
    return v
