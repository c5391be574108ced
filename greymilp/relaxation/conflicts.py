"""Conflicts: sets of slack pairs whose multipliers cannot all be zero, so that one is tight."""

import numpy as np

from greymilp.arrays import Floats
from greymilp.lp import certificates
from greymilp.lp.highs import LPResult, LPStatus, WarmLP
from greymilp.lp.linear import Fixes, Whitened
from greymilp.reductions.kkt import KKT
from greymilp.tolerances import POSITIVE, RAY

ZERO = (0.0, 0.0)
# Slacks serve as costs only to pick multipliers, so their range may be cut to suit the LP.
SMALLEST_COST, LARGEST_COST = 1e-4, 1e7


def open_slacks(kkt: KKT, numbers: Whitened, answer: LPResult) -> Floats:
    """Return a weight for each multiplier: positive where its pair is slack in `answer`."""
    along = None
    if answer.status is LPStatus.UNBOUNDED:
        along = kkt.slacks(*certificates.with_slacks(numbers, answer.ray, ray=True), ray=True)
    return slack_weights(kkt, *certificates.with_slacks(numbers, answer.v), along)


def slack_weights(kkt: KKT, w: Floats, tolerance: Floats, along: Floats | None = None) -> Floats:
    """The same for a point w, and the slacks along a ray from it."""
    slack = kkt.slacks(w, tolerance)
    if along is not None:
        slack += along * (1 + 10 * slack.max(initial=0.0))
    slack[kkt.pairs :] = 0.0
    return np.minimum(np.maximum(slack, SMALLEST_COST), LARGEST_COST) * (slack > 0)


def find_conflict(
    dual: WarmLP, zeros: Fixes, weights: Floats, multipliers: LPResult
) -> tuple[list[int], LPResult]:
    """Zero multipliers, heaviest first, until none fit. Return them and the last answer."""
    chosen: list[int] = []
    while multipliers.has_point:
        scores = weights * multipliers.v * (multipliers.v > POSITIVE)
        scores[chosen] = 0.0
        # A long chain takes bigger strides. The refutation then drops needless pairs.
        largest = np.argsort(-scores)[: 1 + len(chosen) // 6].tolist()
        if not (new := [pair for pair in largest if scores[pair] > 0]):
            break
        chosen += new
        zeros = zeros | dict.fromkeys(new, ZERO)
        multipliers = dual.solve(zeros, prove_optimal=False)
    if multipliers.status is LPStatus.INFEASIBLE:
        needed = dual.numbers.combine_rows(multipliers.y) > RAY
        chosen = [pair for pair in chosen if needed[pair]]
    return chosen, multipliers
