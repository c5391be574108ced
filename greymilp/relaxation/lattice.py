"""The steps in which a sum of integer variables can move."""

import math
from fractions import Fraction

import numpy as np

from greymilp.arrays import Flags, Floats
from greymilp.lp.linear import DriftingLP
from greymilp.modeling.grey import between
from greymilp.tolerances import NOISE

MAX_DENOMINATOR = 10_000


def row_steps(lp: DriftingLP, steps: Floats, counted: Flags) -> Floats:
    """Return a number that divides each row's sum over the `counted` entries, or else 0.

    `steps` is each column's own, and 0 if it is continuous. A grey entry has no step either.
    """
    sizes = np.abs(lp.entries[0]) * steps[lp.column] * (lp.entries[0] == lp.entries[1])
    result = np.zeros(lp.rows)
    order = np.flatnonzero(counted)[np.argsort(lp.row[counted], kind="stable")]
    rows, starts = np.unique(lp.row[order], return_index=True)
    for row, own in zip(rows.tolist(), np.split(sizes[order], starts[1:]), strict=False):
        if own.all():
            result[row] = _divisor(np.unique(own))
    return result


def cost_step(lp: DriftingLP, steps: Floats, thetas: Floats) -> float:
    """Return a number that divides the cost of every point at these sorted θ, or else 0."""
    first, last = between(lp.cost, thetas[[0, -1], None])
    sizes = (np.abs(first) * steps * (first == last))[(first != 0) | (last != 0)]
    return _divisor(np.unique(sizes)) if len(sizes) and sizes.all() else 0.0


def _divisor(sizes: Floats) -> float:
    ratios, denominator = sizes / sizes[0], 1
    while True:
        counts = ratios * denominator
        if not (off := np.abs(counts - np.round(counts)) > NOISE * counts).any():
            break
        ratio = float(ratios[off.argmax()])
        finer = math.lcm(
            denominator, Fraction(ratio).limit_denominator(MAX_DENOMINATOR).denominator
        )
        if not denominator < finer <= MAX_DENOMINATOR:
            return 0.0
        denominator = finer
    return float(sizes[0] / denominator) if ratios[-1] * denominator < 1e7 else 0.0
