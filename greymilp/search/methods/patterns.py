"""The reference for a model with prices, whose multiplier set moves with x.

It tries every way to set one side of each pair to zero, and skips only what is infeasible. Where
products do not cancel, it first tries every critical region of their blocks.
"""

import math

import numpy as np

from greymilp.errors import LimitError
from greymilp.limits import MAX_VERTEX_BASES
from greymilp.lp.highs import LPStatus
from greymilp.lp.linear import Fixes
from greymilp.relaxation.conflicts import ZERO
from greymilp.search import integers
from greymilp.search.follower import Follower
from greymilp.search.lps import NodeLPs
from greymilp.tolerances import INTEGRALITY


def search(follower: Follower) -> None:
    """Solve a crisp problem that is one MILP."""
    incumbents, structure = follower.incumbents, follower.structure
    relaxation = structure.with_replies if structure.basic.remaining.any() else structure.basic
    lps = NodeLPs(incumbents, 0, follower.budget, relaxation)
    kkt, bound = lps.kkt, math.inf
    assert kkt.prices is not None
    weights, pairs = [], np.arange(kkt.pairs)  # what there is to choose
    if (hulls := relaxation.hulls) is not None:
        weights = [hulls.weight[hulls.block == block].tolist() for block in hulls.exact]
        pairs = pairs[~np.isin(structure.blocks.of_multiplier[pairs], hulls.exact)]
    waiting: list[tuple[Fixes, int]] = [({}, 0)]
    for _ in range(MAX_VERTEX_BASES):
        if not waiting:
            incumbents.raise_bounds(0, bound)
            return
        fixes, depth = waiting.pop()
        answer = lps.solve_with(fixes)
        parts: list[Fixes | None] = []
        if answer.status is not LPStatus.INFEASIBLE and depth < len(weights):
            parts = [fixes | {weight: (1.0, 1.0)} for weight in weights[depth]]
        elif answer.status is not LPStatus.INFEASIBLE and depth < len(weights) + len(pairs):
            pair = int(pairs[depth - len(weights)])
            parts = [
                kkt.tightened(fixes, [pair]),
                kkt.narrowed(fixes, int(kkt.prices.multipliers[pair]), *ZERO),
            ]
        elif answer.has_point:
            fractions = kkt.fractions(answer.v)
            if fractions.max(initial=0.0) <= INTEGRALITY:
                lps.offer(answer, None, "vertex")
                if answer.status is LPStatus.UNBOUNDED:
                    follower.heuristic(lps).near(answer.v + answer.ray)
            if answer.bound < incumbents.cutoff[0]:
                priority = fractions + 1e-9 * np.isin(kkt.integers, kkt.prices.products[1:])
                parts = [part for part, _ in integers.split(kkt, fixes, answer.v, priority)]
        if not parts:
            bound = min(bound, answer.bound)
        waiting += [(part, depth + 1) for part in parts if part is not None]
    raise LimitError(
        f"method='vertex' stops at {MAX_VERTEX_BASES:,} LPs for a model with prices, and this one "
        "needs more. Use method='branch', 'milp' or 'auto'."
    )
