"""Add the interdiction cuts that a node's point breaks, in the rows of its idle ones."""

import numpy as np

from greymilp.arrays import Floats
from greymilp.lp.highs import LPStatus, WarmLP
from greymilp.lp.linear import fixes_at
from greymilp.modeling.grey import between
from greymilp.relaxation.interdiction import Cut, Interdiction
from greymilp.search.node import Node
from greymilp.search.node_cuts import child_with
from greymilp.search.replies import Replies
from greymilp.search.visit import Visit
from greymilp.settings import settings
from greymilp.tolerances import CLEAR, OFF_GRID

ROUND = 5  # cuts from the pool at a time
LEAST_DEPTH = 0.05  # of the follower's gain, for a cut at a fractional x


class InterdictionCuts:
    def __init__(self, items: Interdiction, replies: Replies, thetas: Floats) -> None:
        self._items, self._replies, self._thetas = items, replies, thetas
        self._follower = follower = replies.follower
        self._lp = WarmLP(follower.lp, float(thetas[0]), replies.budget)
        pool = settings().interdiction_pool
        self._lines = np.zeros((pool, 2, len(follower.linking) + 1))
        self._ranges = np.zeros((2, pool))
        self._used = np.zeros(pool)  # when each was last added to a node
        self._count = self._clock = 0

    def branch(self, visit: Visit) -> list[Node] | None:
        lps, answer, items = visit.lps, visit.answer, self._items
        if answer.status is not LPStatus.OPTIMAL or answer.basic is None:
            return None
        x, gain = answer.v[self._follower.linking], float(answer.v[lps.relaxation.values].sum())
        counts = (x - items.mild) * items.per_step
        is_whole = np.abs(counts - np.round(counts)).max() <= OFF_GRID
        least = gain + CLEAR + (CLEAR if is_whole else LEAST_DEPTH) * abs(gain)
        self._clock += 1
        broken = self._broken(x, least, lps.theta)
        if not broken and self._learn(self._guess(visit, counts), lps.theta, x, least):
            broken = self._broken(x, least, lps.theta)
        if not broken and is_whole:
            broken = self._by_best_reply(visit, np.round(counts), x, least)
        return self._with(visit, broken) if broken else None

    def _broken(self, x: Floats, least: float, theta: float) -> list[int]:
        """Return the pool's cuts that ask most at x, if that is more than `least`."""
        first, last = self._ranges[:, : self._count]
        least_gains = self._lines[: self._count].reshape(-1, len(x) + 1) @ np.append(-x, 1.0)
        least_gains = between(least_gains.reshape(-1, 2).T, theta)
        broken = np.flatnonzero((least_gains > least) & (first <= theta) & (theta <= last))
        return list(broken[np.argsort(-least_gains[broken])[:ROUND]])

    def _guess(self, visit: Visit, counts: Floats) -> Floats | None:
        """Return a good reply, where each item is worth the share of it that x leaves."""
        lp, lps, own = self._lp, visit.lps, self._follower.own
        before = lp.work
        if lp.theta != lps.theta:
            lp.move_to(lps.theta)
        cost = lp.numbers.cost.copy()
        cost[own] *= np.maximum(1 - counts @ self._items.shuts, 1e-3)  # shut items fill it up
        lp.set_cost(cost)
        reply = lp.solve(fixes_at(self._follower.linking, self._items.mild), prove_optimal=False)
        lps.charge(2 * (lp.work - before))
        if reply.status is not LPStatus.OPTIMAL:
            return None
        return self._items.filled(reply.v[own], -cost[own], lps.theta)

    def _by_best_reply(self, visit: Visit, counts: Floats, x: Floats, least: float) -> list[int]:
        lps, items, own = visit.lps, self._items, self._follower.own
        steps = np.sign(items.per_step) * visit.kkt.step_of[self._follower.linking]
        reply = self._replies.to(items.mild + counts * steps, lps.theta)
        lps.charge(self._replies.take_work())
        if reply.status is not LPStatus.OPTIMAL:
            return []
        visit.heuristic.near(reply.v)
        full = items.filled(reply.v[own], -self._lp.numbers.cost[own], lps.theta)
        if any(self._learn(y, lps.theta, x, least) for y in (full, reply.v[own])):
            return self._broken(x, least, lps.theta)
        return []

    def _learn(self, y: Floats | None, theta: float, x: Floats, least: float) -> bool:
        """Keep the cut of y, if it asks more than `least` at x."""
        cut: Cut | None = None if y is None else self._items.cut(y, theta, self._thetas)
        if cut is None or between(cut.line, theta) @ np.append(-x, 1.0) <= least:
            return False
        place = int(self._used.argmin())
        self._lines[place], self._ranges[:, place] = cut.line, (cut.first, cut.last)
        self._used[place], self._count = self._clock, max(self._count, place + 1)
        return True

    def _with(self, visit: Visit, broken: list[int]) -> list[Node] | None:
        """Return the node with these cuts, and without them at the θ where one does not hold."""
        lps, (first, last) = visit.lps, self._ranges[:, broken]
        at = [len(self._follower.linking)] * len(lps.relaxation.values)
        cuts = [-np.insert(self._lines[place], at, 1.0, axis=1) for place in broken]
        self._used[broken], thetas = self._clock, lps.incumbents.thetas[visit.node.points]
        child = child_with(visit, cuts, holds := (first.max() <= thetas) & (thetas <= last.min()))
        if child.answer is None or child.answer.status is LPStatus.FAILED:
            return None
        if child.answer.has_point and np.array_equal(child.answer.v, visit.answer.v):
            return None  # the LP's tolerance hides the cut
        return [child] if holds.all() else [child, visit.node.restricted(~holds)]
