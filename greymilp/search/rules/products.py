"""Split the range of a factor whose products the LP gets wrong. McCormick's rows then close in."""

import math

import numpy as np

from greymilp.arrays import Flags, Floats
from greymilp.lp import propagation
from greymilp.lp.highs import LPStatus
from greymilp.reductions.problem import PRODUCT_UNIT
from greymilp.relaxation.relaxation import LOWER, UPPER, Relaxation
from greymilp.search import integers
from greymilp.search.node import Node
from greymilp.search.pseudocosts import PseudoCosts
from greymilp.search.rules.fractions import split_integer
from greymilp.search.visit import Visit
from greymilp.tolerances import OFF_GRID

NARROWEST = 1e-8  # of a range, beside the size of its ends
LEAST_AREA = 4 * PRODUCT_UNIT * 1e-9  # of two ranges: McCormick's error is then the LP's tolerance
LOPSIDED = 0.02  # a factor waits while its share of its first range is this far below its partner's
BLIND_SPLITS = 300  # at one θ, where the LP has no bound or the range no end
FARTHEST = 1e5  # the end of an endless range, past which it is left alone
ROUNDS = 4
SHRUNK = 0.8  # of a range: propagation that leaves less is worth another LP


class WholeFactors:
    """Split an integer whose product with an unbounded factor is wrong until it is fixed."""

    def __init__(self, relaxation: Relaxation) -> None:
        is_whole = relaxation.kkt.step_of[relaxation.products[1:]].any(axis=0)
        self._products = relaxation.products[:, is_whole]

    def branch(self, visit: Visit) -> list[Node] | None:
        v, (product, a, b) = visit.answer.v, self._products
        errors = np.abs(v[product] - v[a] * v[b] / PRODUCT_UNIT)
        errors *= errors > OFF_GRID * (1 + np.abs(v[product]))
        blamed = np.bincount(np.append(a, b), np.tile(errors, 2), len(v)).astype(np.float64)
        return split_integer(visit, blamed[visit.kkt.integers]) if errors.any() else None


class Products:
    def __init__(self, relaxation: Relaxation, least: float = 0.0) -> None:
        """`least` is the share of the gap that the products' errors must make up."""
        kkt, lp = relaxation.kkt, relaxation.kkt.primal
        assert kkt.prices is not None
        self._relaxation, self._least = relaxation, least
        self._products = relaxation.products[
            :, np.isin(relaxation.products[0], kkt.prices.products[0])
        ]
        self._factors, places = np.unique(self._products[1:], return_inverse=True)
        self._places = places.reshape(2, -1)
        self._own = np.arange(lp.rows) < kkt.prices.rows
        sizes = np.abs(lp.entries).max(axis=0) * self._own[lp.row]
        in_rows = np.bincount(lp.column, sizes, lp.columns)
        self._weights = (np.abs(lp.cost).max(axis=0) + in_rows)[self._products[0]]
        self._pseudocosts = PseudoCosts(len(self._factors))
        self._rows: dict[tuple[float, float], propagation.Equations] = {}  # by stretch of θ
        self._blind: dict[int, int] = {}  # by point

    def branch(self, visit: Visit) -> list[Node] | None:
        node, answer, (product, a, b) = visit.node, visit.answer, self._products
        unbounded = answer.status is LPStatus.UNBOUNDED
        v = answer.v + PRODUCT_UNIT * answer.ray if unbounded else answer.v
        errors = self._weights * np.abs(v[product] - v[a] * v[b] / PRODUCT_UNIT)
        box = self._relaxation.node_box(node.fixes)[:, self._factors]
        width = box[UPPER] - box[LOWER]
        errors *= self._can_improve(width)
        if not errors.sum() > (self._least and self._least * (visit.lps.cutoff - node.bound)):
            return None
        if (children := self._propagated(visit, box)) is not None:
            return children
        endless, point = np.isinf(width), visit.lps.point
        blind = self._blind.get(point, 0)
        can_split = width > NARROWEST * (1 + np.abs(v[self._factors]))
        can_split &= ~endless | (np.abs(box).min(axis=0) < FARTHEST) | np.isinf(box).all(axis=0)
        if blind >= BLIND_SPLITS:
            can_split &= ~endless & (not unbounded)
        sizes = self._blame(errors, width, can_split)
        candidates = sizes > 1e-3 * sizes.max()
        if (candidates & endless).any():  # one half then has all of McCormick's rows
            candidates &= endless
        self._blind[point] = blind + bool(unbounded or (candidates & endless).any())

        def split(k: int) -> list[Node]:
            j, (low, high) = int(self._factors[k]), box[:, k].tolist()
            parts = integers.halves(visit.kkt, j, low, _cut_point(float(v[j]), low, high), high)
            return [
                visit.lps.solve(node.child(node.fixes | {j: part}, node.zeros)) for part in parts
            ]

        return self._pseudocosts.best_split(visit, candidates, np.array([sizes, sizes]), split)

    def _can_improve(self, width: Floats) -> Flags:
        """Mark the products that McCormick's rows leave room to be wrong.

        Any other error is the LP's own, and no split would end it.
        """
        narrow, wide = np.sort(width[self._places], axis=0)
        return np.asarray(narrow * np.where(narrow > 0, wide, 0.0) > LEAST_AREA)

    def _blame(self, errors: Floats, width: Floats, can_split: Flags) -> Floats:
        """Share the errors among the factors. An error falls fastest if both factors narrow."""
        first = np.diff(self._relaxation.box[:, self._factors], axis=0)[0]
        first = np.where(np.isfinite(first) & (first > 0), first, 4 * PRODUCT_UNIT)
        share = (np.minimum(width / first, 1.0) * can_split)[self._places]
        blamed = errors * (share > LOPSIDED * share[::-1])
        return np.asarray(np.bincount(self._places.ravel(), blamed.ravel(), len(width)), np.float64)

    def _propagated(self, visit: Visit, box: Floats) -> list[Node] | None:
        """Narrow the factors by the node's rows: at all its θ if that helps, or else here."""
        node, lps, kkt = visit.node, visit.lps, visit.kkt
        here, width = node.points == lps.point, box[UPPER] - box[LOWER]
        for kept in (np.ones_like(here), here)[: 1 + (len(here) > 1)]:
            thetas = lps.incumbents.thetas[node.points[kept]]
            if (ends := (thetas[0], thetas[-1])) not in self._rows:
                self._rows = dict(list(self._rows.items())[-8:])
                self._rows[ends] = propagation.Equations.of(kkt.primal, thetas, self._own)
            lower, upper = kkt.primal.bounds(node.fixes)
            lower[self._factors], upper[self._factors] = box[LOWER], box[UPPER]
            for _ in range(ROUNDS):
                self._rows[ends].narrow(lower, upper)
                propagation.round_inwards(lower, upper, kkt.integers, kkt.steps)
                if (lower > upper).any():
                    return None  # the LP is the judge of that
            lps.charge(ROUNDS * lps.primal.call_work / 2)
            low, high = lower[self._factors], upper[self._factors]
            if len(shrunk := np.flatnonzero((high - low < SHRUNK * width) & (width > 1e-6))):
                ranges = {int(self._factors[k]): (float(low[k]), float(high[k])) for k in shrunk}
                child = node.restricted(kept).child(node.fixes | ranges, node.zeros)
                child.bound = node.bound
                return [lps.solve(child)] + ([] if kept.all() else [node.restricted(~kept)])
        return None


def _cut_point(value: float, low: float, high: float) -> float:
    """Return the value, or a point far enough from the ends of the range."""
    if math.isfinite(high - low):
        return float(np.clip(value, low + 0.15 * (high - low), high - 0.15 * (high - low)))
    if math.isfinite(low):
        return max(value, low + abs(low) + PRODUCT_UNIT)
    return min(value, high - abs(high) - PRODUCT_UNIT) if math.isfinite(high) else value
