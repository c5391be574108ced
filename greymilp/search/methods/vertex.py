"""The paper's algorithm: one LP for each vertex of the follower's multiplier set V.

It is the reference, so it uses no big-M and nothing of the complementarity tree.
"""

import math
from collections import deque
from typing import Any

import numpy as np
from scipy import linalg

from greymilp.arrays import Floats, Indices
from greymilp.budget import Budget
from greymilp.errors import LimitError
from greymilp.limits import MAX_VERTEX_BASES, MAX_VERTEX_CELLS
from greymilp.lp.highs import LPStatus, WarmLP
from greymilp.lp.linear import Fixes
from greymilp.reductions.kkt import KKT
from greymilp.search import integers
from greymilp.search.incumbents import Incumbents
from greymilp.tolerances import FEASIBILITY, INTEGRALITY, NOISE, POSITIVE, ROUNDING

NEGLIGIBLE = 10 * ROUNDING  # of a pivot, beside the largest entry of its column


def search(incumbents: Incumbents, budget: Budget) -> None:
    """Solve a crisp problem."""
    kkt = incumbents.kkt
    if kkt.dual.rows * kkt.dual.columns > MAX_VERTEX_CELLS:
        raise _too_large(f"{MAX_VERTEX_CELLS:,} cells in the multipliers' tableau")
    dual = WarmLP(kkt.dual, 0.0, budget)
    start = dual.solve({})
    if not start.has_point:
        incumbents.bound[0] = start.bound
        return
    primal = WarmLP(kkt.primal, 0.0, budget)
    bound = math.inf
    for multipliers in _vertices(kkt, start.v, budget):
        if (multipliers[: kkt.pairs] < -FEASIBILITY).any():
            bound = -math.inf  # the walk left V, so it may have missed a vertex
        fixes = kkt.tightened({}, np.flatnonzero(multipliers[: kkt.pairs] > 0))
        if fixes is not None:
            bound = min(bound, _optimise(incumbents, primal, dual, fixes, multipliers))
    incumbents.bound[0] = bound


def _optimise(
    incumbents: Incumbents, primal: WarmLP, dual: WarmLP, tight: Fixes, multipliers: Floats
) -> float:
    """Solve one vertex's LP, splitting integers depth first. Return a proven bound on it."""
    kkt, bound, deep_nodes = incumbents.kkt, math.inf, 0
    waiting = [(tight, 0, False)]
    while waiting:
        fixes, open_splits, careful = waiting.pop()
        answer = primal.solve(fixes, careful=careful)
        parts = []
        if answer.has_point and answer.bound < incumbents.cutoff[0]:
            fractions = kkt.fractions(answer.v)
            if fractions.max(initial=0.0) <= INTEGRALITY:
                ray = answer.ray if answer.status is LPStatus.UNBOUNDED else None
                numbers = primal.numbers, dual.numbers
                if not incumbents.offer(0, numbers, answer.v, multipliers, ray) and not careful:
                    multipliers = _refitted(dual, multipliers, kkt.pairs)
                    waiting.append((fixes, open_splits, True))
                    continue
            deep = open_splits > integers.DEEP_SPLITS + len(fractions)
            deep_nodes += deep
            if answer.bound < incumbents.cutoff[0] and not (
                deep and deep_nodes > integers.DEEP_NODES
            ):
                parts = integers.split(kkt, fixes, answer.v, fractions)
        if not parts:
            bound = min(bound, answer.bound)
        waiting += [(part, open_splits + infinite, False) for part, infinite in parts]
    return bound


def _refitted(dual: WarmLP, multipliers: Floats, pairs: int) -> Floats:
    """Solve again on the same support, since clearing noise can unbalance a small row."""
    zeros = dict.fromkeys(np.flatnonzero(multipliers[:pairs] <= 0).tolist(), (0.0, 0.0))
    answer = dual.solve(zeros, careful=True)
    return answer.v if answer.has_point else multipliers


def _vertices(kkt: KKT, start: Floats, budget: Budget) -> list[Floats]:
    """Walk the feasible bases of V from one of its vertices.

    Ties in the ratio test are broken as if the right-hand side had moved a little, in a direction
    that keeps the first basis feasible. Every vertex keeps a basis, and most repeats are lost.
    """
    dual = kkt.dual
    matrix = np.zeros((dual.rows, dual.columns))
    matrix[dual.row, dual.column] = dual.entries[0]
    everything = np.arange(dual.columns)
    free = _extend(matrix, everything[:0], everything[kkt.pairs :])  # drops dependent equalities
    basis = _extend(matrix, free, np.flatnonzero(start[: kkt.pairs] > POSITIVE))
    basis = _extend(matrix, basis, everything[: kkt.pairs])
    rows = _extend(matrix[:, basis].T, everything[:0], np.arange(dual.rows))
    perturbation = matrix[:, basis] @ np.random.default_rng(0).uniform(1, 2, len(basis))
    system = np.column_stack([matrix[:, : kkt.pairs], perturbation, dual.rhs[0]])[rows]

    first = tuple(sorted(basis[len(free) :].tolist()))
    seen, waiting, vertices = {first}, deque([first]), {}
    while waiting:
        budget.check()
        basic = waiting.popleft()
        basis = np.array([*basic, *free], dtype=np.intp)
        square = matrix[np.ix_(rows, basis)]
        tableau: Any = np.linalg.solve(square, system)
        values = tableau[:, -1]
        values += np.linalg.solve(square, system[:, -1] - square @ values)  # iterative refinement
        # Skeel's bound on each value's error. Noise left in a tie would make its row tight.
        sizes = np.abs(square) @ np.abs(values)
        noise = POSITIVE + NOISE * (np.abs(np.linalg.inv(square)) @ sizes)
        values[np.abs(values) <= noise] = 0.0
        vertex = np.zeros(dual.columns)
        vertex[basis] = values
        vertices[(vertex[: kkt.pairs] > 0).tobytes()] = vertex
        for entering, leaving in _pivots(tableau, basic, noise):
            neighbour = tuple(sorted((*basic[:leaving], *basic[leaving + 1 :], entering)))
            if neighbour not in seen:
                seen.add(neighbour)
                waiting.append(neighbour)
        if len(seen) > MAX_VERTEX_BASES:
            raise _too_large(f"{MAX_VERTEX_BASES:,} bases")
    return list(vertices.values())


def _pivots(tableau: Floats, basic: tuple[int, ...], noise: Floats) -> list[tuple[int, int]]:
    """Return (entering column, leaving row) for each bounded edge."""
    if not basic:
        return []
    bounded = tableau[: len(basic)]  # the other rows hold free multipliers, which never leave
    columns, perturbations, values = bounded[:, :-2], bounded[:, -2:-1], bounded[:, -1:]
    blocking = columns > NEGLIGIBLE * np.abs(tableau[:, :-2]).max(axis=0)
    blocking[:, basic] = False
    pivots = np.where(blocking, columns, np.nan)
    step = np.fmin.reduce(values / pivots, axis=0)
    tied = values - step * pivots <= noise[: len(basic), None]
    leaving = np.where(tied, perturbations / pivots, np.inf).argmin(axis=0)
    return [(j, int(leaving[j])) for j in np.flatnonzero(blocking.any(axis=0)).tolist()]


def _extend(matrix: Floats, basis: Indices, candidates: Indices) -> Indices:
    """Add to independent columns as many candidates as keep them independent."""
    block = matrix[:, candidates]
    if not block.size:
        return basis
    block = block / np.maximum(np.linalg.norm(block, axis=0), 1e-300)
    span = np.linalg.qr(matrix[:, basis]).Q
    _, triangle, order = linalg.qr(block - span @ (span.T @ block), mode="economic", pivoting=True)
    rank = np.count_nonzero(np.abs(np.diag(triangle)) > NEGLIGIBLE)
    return np.append(basis, candidates[order[:rank]])


def _too_large(limit: str) -> LimitError:
    return LimitError(
        f"method='vertex' stops at {limit}, and this model has more. "
        "Use method='branch', 'milp' or 'auto'."
    )
