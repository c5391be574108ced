"""Move an idle tangent to each square that the LP has too low, and solve the node again."""

import math

import numpy as np

from greymilp.arrays import Flags, Floats
from greymilp.lp.graphs import members
from greymilp.lp.highs import LPStatus
from greymilp.reductions.problem import PRODUCT_UNIT
from greymilp.relaxation.relaxation import Relaxation
from greymilp.relaxation.squares import TANGENTS, tangent_rows
from greymilp.search.node import Node
from greymilp.search.visit import Visit
from greymilp.tolerances import FEASIBILITY, RAY

FARTHEST = 1e5  # tangent, along a ray


class Tangents:
    def __init__(self, relaxation: Relaxation, least: float) -> None:
        """`least` is the share of the gap that the squares' errors must make up."""
        lp, (self._square, self._factor) = relaxation.kkt.primal, relaxation.squares
        self._least = least
        self._first = lp.entries[0, members(lp.row, relaxation.tangents)[1][::2]]
        self._is_use = np.ones(lp.rows, dtype=np.bool_)  # and no bound on a product
        self._is_use[np.append(relaxation.tangents, relaxation.shaped[0])] = False

    def branch(self, visit: Visit) -> list[Node] | None:
        node, answer, lps = visit.node, visit.answer, visit.lps
        slopes = node.tangents[0][0, ::3] if node.tangents else self._first
        points, at = slopes.reshape(-1, TANGENTS) * PRODUCT_UNIT / 2, answer.v[self._factor]
        if answer.status is LPStatus.UNBOUNDED:
            along = answer.ray[self._factor]
            at = np.sign(along) * (4 * np.abs(points).max(axis=1) + PRODUCT_UNIT)
            moves = np.flatnonzero((np.abs(along) > RAY) & (np.abs(at) < FARTHEST))
            idle = np.abs(points - np.median(points, axis=1, keepdims=True)).argmin(axis=1)
        else:
            moves = np.flatnonzero(self._too_low(visit, at))
            idle = np.abs(points - at[:, None]).argmax(axis=1)
        if not len(moves):
            return None
        points[moves, idle[moves]] = at[moves]
        child = node.child(node.fixes, node.zeros)
        child.tangents = (np.tile(tangent_rows(points).ravel(), (2, 1)),)
        child.open_splits += not self._least  # so that rounds without progress come to an end
        solved = lps.solve(child).answer
        if solved is None or solved.status is LPStatus.FAILED:
            return None
        is_hidden = answer.status is solved.status is LPStatus.OPTIMAL and np.array_equal(
            solved.v, answer.v
        )
        return None if is_hidden else [child]

    def _too_low(self, visit: Visit, at: Floats) -> Flags:
        lps, answer = visit.lps, visit.answer
        errors = at**2 / PRODUCT_UNIT - answer.v[self._square]
        errors *= errors > FEASIBILITY / 10
        if not self._least:
            return np.asarray(errors > 0)
        # By the duals, this is how far the bound would rise if each square were right.
        numbers = lps.primal.numbers
        weights = (
            numbers.cost[self._square] - numbers.combine_rows(answer.y * self._is_use)[self._square]
        )
        rises = np.maximum(weights, 0.0) * errors
        gap = (
            lps.cutoff - visit.node.bound if lps.cutoff < math.inf else 1e-3 * abs(visit.node.bound)
        )
        return np.asarray((rises > 0) & (rises.sum() > self._least * gap))
