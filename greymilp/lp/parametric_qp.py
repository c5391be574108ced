"""The optimum of a strictly convex QP as a piecewise linear function of one number t."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from greymilp.arrays import Floats
from greymilp.budget import Budget
from greymilp.tolerances import RESIDUE, ROUNDING

MOST_PIECES = 2000


class ParametricQP(NamedTuple):
    """Minimise yᵀH y / 2 + cost·y where rows @ y <= sides.

    `cost` and `sides` have two columns: a constant, and what multiplies t.
    """

    hessian: Floats
    cost: Floats
    rows: Floats
    sides: Floats


def solution_path(qp: ParametricQP, low: float, high: float, budget: Budget) -> Floats | None:
    """Return a row of t and then y for each breakpoint, or None if some t has no clear optimum.

    With H = L Lᵀ and w = Lᵀy + L⁻¹cost, the QP asks for the shortest w in a polyhedron.
    """
    try:
        factor = linalg.cholesky(qp.hessian, lower=True)
    except linalg.LinAlgError:
        return None
    if (factor.diagonal() ** 2 < RESIDUE**0.5 * qp.hessian.diagonal()).any():
        return None  # so nearly singular that the path would lose half its digits
    shift = linalg.solve_triangular(factor, qp.cost, lower=True)
    normals = linalg.solve_triangular(factor, qp.rows.T, lower=True).T
    lengths = np.linalg.norm(normals, axis=1, keepdims=True)
    sides, normals = (qp.sides + normals @ shift) / lengths, normals / lengths

    points, waiting = list[Floats](), [(low, high)]
    while waiting:
        start, end = waiting.pop()
        # Off the middle, where a breakpoint of round numbers is unlikely to lie.
        piece = _piece(normals, sides, start + (end - start) / np.e)
        if piece is None or budget.is_spent or len(points) > 2 * MOST_PIECES:
            return None
        line, first, last = piece[0] - shift, max(piece[1], start), min(piece[2], end)
        line = linalg.solve_triangular(factor.T, line)
        points += [np.append(t, line @ [1, t]) for t in (first, last)]
        # The path is continuous, so a gap of rounding error between two pieces hides nothing.
        gaps = (start, first), (last, end)
        waiting += [gap for gap in gaps if gap[1] - gap[0] > RESIDUE * (high - low)]
    path = np.array(sorted(points, key=lambda point: point[0]))
    return np.asarray(path[np.append(True, np.diff(path[:, 0]) > RESIDUE * (high - low))])


def _piece(normals: Floats, sides: Floats, t: float) -> tuple[Floats, float, float] | None:
    """Return the shortest w as a line in t, and the range in which its KKT conditions hold.

    The tight rows come from non-negative least squares (Lawson and Hanson 1974, chapter 23).
    """
    here, tight = sides @ [1, t], np.zeros(len(sides), dtype=np.bool_)
    if len(here) and here.min() < 0:
        system = np.vstack([normals.T, here / -here.min()])
        try:
            tight = optimize.nnls(system, -np.eye(len(system))[-1])[0] > 0
        except RuntimeError:  # too many iterations
            return None
    multipliers = np.linalg.lstsq(normals[tight] @ normals[tight].T, -sides[tight])[0]
    line = -normals[tight].T @ multipliers
    slacks = sides - normals @ line
    # What is this small beside the terms of its sum is zero.
    sizes = np.abs(sides) + np.abs(normals) @ np.abs(line)
    slacks *= np.abs(slacks) > 1000 * ROUNDING * sizes
    signed = np.vstack([slacks, multipliers])
    if slacks[tight].any() or (signed @ [1, t] < -RESIDUE * np.abs(signed) @ [1, abs(t)]).any():
        return None
    constant, slope = signed[signed[:, 1] != 0].T
    roots = -constant / slope
    first, last = roots[slope > 0].max(initial=-np.inf), roots[slope < 0].min(initial=np.inf)
    return line, min(first, t), max(last, t)
