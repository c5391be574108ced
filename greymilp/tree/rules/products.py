"""Split the range of a factor whose products the LP gets wrong. McCormick's rows then close in."""

import math

import numpy as np

from greymilp.backends.highs import Verdict
from greymilp.modeling.checks import Floats
from greymilp.problem.linear import Fixes
from greymilp.problem.problem import PRODUCT_UNIT
from greymilp.relaxation import propagation
from greymilp.relaxation.relaxation import LOWER, UPPER, Relaxation
from greymilp.tree.node import Node
from greymilp.tree.scores import Scores
from greymilp.tree.visit import Visit

NARROWEST = 1e-8  # of a range, beside the size of its ends
BLIND_SPLITS = 300  # where the LP has no bound or the range no end, which can go on for ever
ROUNDS = 4
SHRUNK = 0.8  # of a range: propagation that leaves less is worth another LP


class Products:
    def __init__(self, relaxation: Relaxation, thetas: Floats, least: float = 0.0) -> None:
        """`least` is the share of the gap that the products' errors must make up."""
        kkt, lp = relaxation.kkt, relaxation.kkt.primal
        assert kkt.prices is not None
        self._relaxation, self._least, self._blind = relaxation, least, 0
        self._products = kkt.prices.products
        self._factors, places = np.unique(self._products[1:], return_inverse=True)
        self._places = places.reshape(2, -1)
        own = np.arange(lp.rows) <= kkt.prices.stationarity.max(initial=-1)
        self._rows = propagation.Equations.of(lp, thetas, own)
        in_rows = np.bincount(lp.column, np.abs(lp.entries).max(axis=0) * own[lp.row], lp.columns)
        self._weights = (np.abs(lp.cost).max(axis=0) + in_rows)[self._products[0]]
        self._scores = Scores(len(self._factors))

    def branch(self, visit: Visit) -> list[Node] | None:
        node, answer, (product, a, b) = visit.node, visit.answer, self._products
        unbounded = answer.verdict is Verdict.UNBOUNDED
        v = answer.v + 16 * answer.ray if unbounded else answer.v
        errors = self._weights * np.abs(v[product] - v[a] * v[b] / PRODUCT_UNIT)
        gap = visit.lps.cutoff - node.bound
        if not errors.sum() > (self._least and self._least * gap):
            return None
        box = self._relaxation.node_box(node.fixes)[:, self._factors]
        if (fixes := self._propagated(visit, box)) is not node.fixes:
            return [] if fixes is None else [visit.lps.solve(node.child(fixes, node.zeros))]
        width, sizes = (
            box[UPPER] - box[LOWER],
            np.bincount(self._places.ravel(), np.tile(errors, 2), len(self._factors)),
        )
        candidates = (sizes > 1e-3 * sizes.max()) & (
            width > NARROWEST * (1 + np.abs(v[self._factors]))
        )
        if (candidates & np.isfinite(width)).any() and not unbounded:
            candidates &= np.isfinite(width)
        elif (blind := self._blind + 1) > BLIND_SPLITS:
            return None
        else:
            self._blind = blind
            candidates &= np.isinf(width) | ~np.isinf(width[candidates]).any()

        def split(k: int) -> list[Node] | None:
            j, low, high = int(self._factors[k]), float(box[LOWER, k]), float(box[UPPER, k])
            below = above = _cut_point(float(v[j]), low, high)
            for step in visit.kkt.steps[visit.kkt.integers == j].tolist():
                below = min(math.floor(below / step) * step, high - step)
                above = below + step
            parts = (low, below), (above, high)
            return [
                visit.lps.solve(node.child(node.fixes | {j: part}, node.zeros)) for part in parts
            ]

        return self._scores.best_split(visit, candidates, np.array([sizes, sizes]), split)

    def _propagated(self, visit: Visit, box: Floats) -> Fixes | None:
        """Return the node's bounds, with the factors' narrowed if its rows clearly narrow them."""
        kkt, fixes = visit.kkt, visit.node.fixes
        lower, upper = kkt.primal.bounds(fixes)
        lower[self._factors], upper[self._factors] = box[LOWER], box[UPPER]
        for _ in range(ROUNDS):
            self._rows.narrow(lower, upper)
            propagation.round_inwards(lower, upper, kkt.integers, kkt.steps)
            if (lower > upper).any():
                return fixes  # the LP is the judge of that
        visit.lps.charge(ROUNDS * visit.lps.primal.call_work / 2)
        low, high, width = lower[self._factors], upper[self._factors], box[UPPER] - box[LOWER]
        shrunk = np.flatnonzero((high - low < SHRUNK * width) & (width > 1e-6))
        if not len(shrunk):
            return fixes
        return fixes | {int(self._factors[k]): (float(low[k]), float(high[k])) for k in shrunk}


def _cut_point(value: float, low: float, high: float) -> float:
    """Return the value, or a point far enough from the ends of the range."""
    if math.isfinite(high - low):
        return float(np.clip(value, low + 0.05 * (high - low), high - 0.05 * (high - low)))
    if math.isfinite(low):
        return max(value, low + abs(low) + PRODUCT_UNIT)
    return min(value, high - abs(high) - PRODUCT_UNIT) if math.isfinite(high) else value
