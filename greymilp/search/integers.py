"""Splitting the range of an integer variable."""

import math

import numpy as np

from greymilp.arrays import Floats
from greymilp.lp.highs import LPResult
from greymilp.lp.linear import Fixes
from greymilp.reductions.kkt import KKT
from greymilp.settings import settings
from greymilp.tolerances import OFF_GRID

# An infinite range can be split for ever (2x - 2z = 1), so a search gives up on nodes this far
# down once it has met this many. The status then says that nothing is proven.
DEEP_SPLITS, DEEP_NODES = 40, 2_000
MOST_STEPS = 2  # a range that reduced costs leave longer than this is not worth narrowing


def split(kkt: KKT, fixes: Fixes, v: Floats, priority: Floats) -> list[tuple[Fixes, bool]]:
    """Split the unfixed integer of highest positive priority at its value in v.

    Return each part, and whether its range is infinite. The list is empty if none qualifies.
    """
    lower, upper = (side[kkt.integers] for side in kkt.primal.bounds(fixes))
    priority = np.where(lower < upper, priority, 0.0)
    if not priority.max(initial=0.0) > 0:
        return []
    chosen = int(np.argmax(priority))
    column, step = int(kkt.integers[chosen]), float(kkt.steps[chosen])
    low, high = float(lower[chosen]), float(upper[chosen])
    below = min(max(math.floor(v[column] / step) * step, low), high - step)
    if not low <= below < below + step <= high:  # too large for floats to count
        return []
    parts = sorted([(low, below), (below + step, high)], key=lambda part: part[0] - part[1])
    return [({**fixes, column: part}, math.isinf(part[1] - part[0])) for part in parts]


def by_reduced_costs(kkt: KKT, fixes: Fixes, answer: LPResult, cutoff: float) -> Fixes:
    """Return narrower ranges, outside which the answer's duals prove a cost of `cutoff` or more."""
    if answer.reduced is None or not len(kkt.integers) or not settings().reduced_cost_fixing:
        return {}
    rates, room = answer.reduced[kkt.integers] * kkt.steps, cutoff - answer.bound
    if not len(dear := np.flatnonzero(np.abs(rates) * MOST_STEPS > room)):
        return {}
    columns, steps, signs = kkt.integers[dear], kkt.steps[dear], np.sign(rates[dear])
    furthest = answer.v[columns] / steps + room / rates[dear]
    limits = signs * np.floor(signs * furthest + OFF_GRID) * steps
    narrower, lp = {}, kkt.primal
    for j, limit, sign in zip(columns.tolist(), limits.tolist(), signs.tolist(), strict=True):
        low, high = fixes.get(j) or (lp.lower[j], lp.upper[j])
        if (low <= limit < high) if sign > 0 else (low < limit <= high):
            narrower[j] = (low, limit) if sign > 0 else (limit, high)
    return narrower


def halves(kkt: KKT, column: int, low: float, cut: float, high: float) -> list[tuple[float, float]]:
    """Split the range of any column at `cut`, or beside it if the column is integer."""
    for step in kkt.steps[kkt.integers == column].tolist():
        below = min(math.floor(cut / step) * step, high - step)
        return [(low, below), (below + step, high)]
    return [(low, cut), (cut, high)]


def rounded(kkt: KKT, v: Floats) -> Fixes:
    """Return fixes that hold each integer variable at the whole number nearest to v."""
    values = np.round(v[kkt.integers] / kkt.steps) * kkt.steps
    values = np.clip(values, kkt.primal.lower[kkt.integers], kkt.primal.upper[kkt.integers])
    return {int(j): (value, value) for j, value in zip(kkt.integers, values.tolist(), strict=True)}
