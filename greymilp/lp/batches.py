"""Carry one LP basis from the θ where it was found to many others at once.

A carried point or dual vector is only a candidate, until `certificates` has checked it.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from greymilp.arrays import Floats
from greymilp.lp import certificates
from greymilp.lp.highs import LPResult, LPStatus
from greymilp.lp.linear import DriftingLP, Fixes, Whitened

MAX_DRIFTING_COLUMNS = 120
MAX_SUBSPACE = 10  # vectors, for a basis with more
MAX_DENSE_KERNEL = 150
MIN_POINTS_FOR_EIGENVECTORS = 24
# A solution that grows this much is near a singular basis, where rounding error could pass for a
# point. That θ gets an LP of its own.
MAX_GROWTH = 1e4


def carry_bound(
    lp: DriftingLP,
    answer: LPResult,
    fixes: Fixes,
    theta: float,
    thetas: Floats,
    floors: Mapping[int, Floats] | None = None,
) -> Floats:
    """Return the checked bound that the basis proves at each θ: infinite if infeasible there.

    `floors` gives some columns a lower bound of their own at each θ.
    """
    numbers, (lower, upper) = Whitened(lp, thetas), lp.bounds(fixes, thetas)
    if floors:
        lower = np.tile(lower, (len(thetas), 1))
        lower[:, list(floors)] = np.transpose(list(floors.values()))
    if answer.status is LPStatus.INFEASIBLE:
        y = carry_dual(lp, answer, theta, thetas, 0.0)
        y /= np.maximum(np.abs(y).max(axis=1, keepdims=True), 1e-300)
        return np.where(certificates.proves_infeasible(numbers, y, lower, upper), np.inf, -np.inf)
    if answer.status is not LPStatus.OPTIMAL:
        return np.full(len(thetas), -np.inf)
    y = carry_dual(lp, answer, theta, thetas, lp.cost[1] - lp.cost[0])
    near = np.append(answer.v, np.zeros(lp.rows))
    bounds = certificates.dual_bound(numbers, y, numbers.cost, lower, upper, near)
    return np.asarray(np.fmax(bounds, -np.inf))  # a NaN row proves nothing


def carry_primal(
    lp: DriftingLP, answer: LPResult, theta: float, thetas: Floats, ray: bool = False
) -> Floats:
    """Return the basis's point (or ray) at each θ. A row is NaN where there is none."""
    v = answer.ray if ray else answer.v
    return _carry(lp, answer, v, slack_drift(lp, v, ray), theta, thetas - theta, transposed=False)


def slack_drift(lp: DriftingLP, v: Floats, ray: bool = False) -> Floats:
    """Return the change of each row's slack per unit of θ, if v stays as it is."""
    rhs_slope = 0.0 if ray else lp.rhs[1] - lp.rhs[0]
    return np.asarray(rhs_slope - lp.slope @ np.append(v, np.zeros(lp.rows)))


def carry_dual(
    lp: DriftingLP, answer: LPResult, theta: float, thetas: Floats, cost_slope: Floats | float
) -> Floats:
    """Return the basis's duals at each θ, or with a zero slope its proof of infeasibility."""
    push = cost_slope - (answer.y @ lp.slope)[: lp.columns]
    return _carry(lp, answer, answer.y, push, theta, thetas - theta, transposed=True)


def _carry(
    lp: DriftingLP,
    answer: LPResult,
    origin: Floats,
    push: Floats,
    theta: float,
    shifts: Floats,
    transposed: bool,
) -> Floats:
    """Return origin + Δ u for each shift Δ, where (kernel + Δ slope) u = push."""
    result = np.empty((len(shifts), len(origin)))
    result[:] = origin
    if answer.basic is None:
        return result
    rows, columns = answer.kernel(lp)
    equations, unknowns = (columns, rows) if transposed else (rows, columns)
    if len(rows) != len(columns) or not push[equations].any():
        return result
    slope = lp.slope[rows][:, columns]
    kernel = lp.origin[rows][:, columns] + theta * slope
    if transposed:
        kernel, slope = kernel.T, slope.T
    with np.errstate(all="ignore"):
        rates = _solve_family(kernel, slope, push[equations], shifts)
        if rates is not None:
            moves = shifts[:, None] * rates
            tame = np.abs(moves).max(axis=1) <= MAX_GROWTH * (1 + np.abs(origin).max())
            result[:, unknowns] += np.where(tame[:, None], moves, np.nan)
    return result


def _solve_family(kernel: Any, slope: Any, push: Floats, shifts: Floats) -> Floats | None:
    """Solve (kernel + Δ slope) u = push for each Δ, working only in the columns that drift."""
    drifting = np.flatnonzero(abs(slope).sum(axis=0))
    if len(drifting) > MAX_DRIFTING_COLUMNS:
        return _solve_in_subspace(kernel, slope, push, shifts)
    slope = slope[:, drifting]
    sides = np.column_stack([push, slope.toarray() if sparse.issparse(slope) else slope])
    try:
        if not sparse.issparse(kernel):
            solved = np.linalg.solve(kernel, sides)
        elif len(push) <= MAX_DENSE_KERNEL:
            solved = np.linalg.solve(kernel.toarray(), sides)
        else:
            solved = sparse.linalg.splu(kernel.tocsc()).solve(sides)
    except (np.linalg.LinAlgError, RuntimeError):  # singular
        return None
    base, coupling = solved[:, 0], solved[:, 1:]
    if not len(drifting):
        return np.asarray(base[None, :])
    core = _resolvent(coupling[drifting], base[drifting], shifts)
    if len(drifting) == len(push):
        return core
    return np.asarray(base - shifts[:, None] * (core @ coupling.T))


def _solve_in_subspace(kernel: Any, slope: Any, push: Floats, shifts: Floats) -> Floats | None:
    """The same by Arnoldi's method, which is exact to rounding for small Δ."""
    try:
        solve = sparse.linalg.splu(sparse.csc_array(kernel)).solve
    except RuntimeError:  # singular
        return None
    first = solve(push)
    basis, small = [first / np.linalg.norm(first)], np.zeros((MAX_SUBSPACE + 1, MAX_SUBSPACE))
    for k in range(MAX_SUBSPACE):
        image, known = solve(slope @ basis[k]), np.array(basis)
        size = 1.0 + np.linalg.norm(image)
        for _ in range(2):  # once leaves too much rounding error
            small[: k + 1, k] += (along := known @ image)
            image -= along @ known
        small[k + 1, k] = np.linalg.norm(image)
        if small[k + 1, k] <= 1e-12 * size:
            break
        basis.append(image / small[k + 1, k])
    return np.asarray(_resolvent(small[: k + 1, : k + 1], known @ first, shifts) @ known)


def _resolvent(matrix: Floats, vector: Floats, shifts: Floats) -> Floats:
    """Solve (I + Δ matrix) u = vector for each Δ."""
    if len(shifts) >= MIN_POINTS_FOR_EIGENVECTORS:
        try:
            values, vectors = np.linalg.eig(matrix)
            weights = np.linalg.solve(vectors, vector)
        except np.linalg.LinAlgError:
            pass
        else:
            # Large weights mean a nearly defective matrix, whose eigenvectors lose digits.
            if np.abs(weights).max() <= 1e3 * np.abs(vector).max():
                return np.asarray(((weights / (1 + shifts[:, None] * values)) @ vectors.T).real)
    result = np.full((len(shifts), len(vector)), np.nan)
    batch = max(1, 2_000_000 // matrix.size)
    for first in range(0, len(shifts), batch):
        part = slice(first, first + batch)
        systems = np.eye(len(vector)) + shifts[part, None, None] * matrix
        try:
            result[part] = np.linalg.solve(systems, vector)
        except np.linalg.LinAlgError:
            regular = np.linalg.slogdet(systems).sign != 0
            result[part][regular] = np.linalg.solve(systems[regular], vector)
    return result
