"""One tree for many θ.

Search the middle θ of a batch, carry each leaf's certificate to the other points, and drop the
points that it closes. What stays open on the left and on the right is treated in the same way.
"""

from typing import Any

import numpy as np

from greymilp.arrays import Floats, Indices
from greymilp.lp import batches
from greymilp.search.carrying import Stride, carry_point
from greymilp.search.follower import Follower, Plan
from greymilp.search.lps import NodeLPs
from greymilp.search.node import Node
from greymilp.search.search import Search

SMALL_TREE = 12  # nodes. Such a tree costs less to grow again than to hand down


class SharedTree:
    """The search of some points of a sorted grid. Whenever it stops, `incumbents` is valid."""

    def __init__(self, follower: Follower, points: Indices, plan: Plan) -> None:
        incumbents = self._incumbents = follower.incumbents
        relaxation, self._rules = plan
        self._search: Search | None = None  # at `focus`, while it is unfinished
        self._elsewhere: list[Node] = []  # the current stretch's nodes that are closed at `focus`
        # At each θ, the least bound of the nodes that were dropped there.
        self._dropped = np.full(len(incumbents.thetas), np.inf)
        self._later, self._stride = points, Stride(relaxation.kkt)
        self._pending: list[tuple[Indices, list[Node]]] = []
        self._searches: list[int] = []  # the nodes of each one in the current batch
        self._next_batch()
        self.focus = _middle(self._pending[-1][0])
        self._lps = NodeLPs(incumbents, self.focus, follower.budget, relaxation)
        self._heuristic = follower.heuristic(self._lps)
        self.work, self.bound = 0.0, -np.inf  # at `focus`, by this tree alone
        self.root_work, self.root_bound = 0.0, -np.inf  # the same after the first LP

    def run(self, work_limit: float, only_at: int | None = None) -> bool:
        """Return True when done, or False to pause once one θ has taken `work_limit` work.

        With `only_at`, it also pauses once that point is finished.
        """
        incumbents = self._incumbents
        try:
            while self._pending or self._next_batch():
                if only_at is not None and incumbents.finished[only_at]:
                    return False
                points, nodes = self._pending[-1]
                search = self._search = self._search or self._begin(points, nodes)
                try:
                    if not search.run(work_limit):
                        return False
                finally:
                    self.work, self.bound = search.work, self._report(search.bound)
                    self.root_work, self.root_bound = search.root
                self._dropped[self.focus] = self.bound
                sides = self._split(search.lps, points, search.leaves + self._elsewhere)
                done = np.setdiff1d(
                    points, np.concatenate([points[:0], *(p for p, _ in sides)]), True
                )
                incumbents.raise_bounds(done, self._dropped[done])
                incumbents.finished[done] = True
                self._pending[-1:], self._search = sides, None
                self._searches.append(search.expanded)
            return True
        finally:
            for points, nodes in self._pending:
                least = self._dropped.copy()
                for node in nodes:
                    least[node.points] = np.minimum(least[node.points], node.bounds)
                incumbents.raise_bounds(points, least[points])

    def _next_batch(self) -> bool:
        if self._searches:
            self._stride.learn(len(self._searches) if max(self._searches) <= SMALL_TREE else 1)
        points, self._later = np.split(self._later, [self._stride.width])
        self._searches = []
        if len(points):
            self._pending.append((points, [Node({}, {}, points, np.full(len(points), -np.inf))]))
        return len(points) > 0

    def _report(self, bound: float) -> float:
        bound = min(bound, self._dropped[self.focus])
        self._incumbents.raise_bounds(self.focus, bound)
        return bound

    def _begin(self, points: Indices, nodes: list[Node]) -> Search:
        focus = self.focus = self._incumbents.focus = _middle(points)
        self._lps.move_to(focus)
        here, self._elsewhere = [], []
        for node in nodes:
            place = node.points.searchsorted(focus)
            if place < len(node.points) and node.points[place] == focus:
                node.bound = float(node.bounds[place])
                here.append(node)
            else:
                self._elsewhere.append(node)
        return Search(self._lps, self._heuristic, self._rules, here, report=self._report)

    def _split(
        self, lps: NodeLPs, points: Indices, leaves: list[Node]
    ) -> list[tuple[Indices, list[Node]]]:
        """Return the points and nodes still open to the right and to the left of the LPs' θ."""
        if len(points) == 1:
            return []
        carry_point(lps, self._heuristic, points)
        goal, focus = self._incumbents.goal, self.focus
        left: list[Node] = []
        right: list[Node] = []
        for leaf in leaves:
            node = leaf.restricted(leaf.points != focus)
            wanted = node.bounds < goal[node.points]
            if wanted.any() and (leaf.answer or leaf.refutation):
                lps.budget.check()
                carried = _carried_bounds(lps, leaf, node.points[wanted])
                node.bounds[wanted] = np.maximum(node.bounds[wanted], carried)
            is_open = node.bounds < goal[node.points]
            self._drop(node, ~is_open)
            kept = np.flatnonzero(is_open)
            middle = node.points[kept].searchsorted(focus)
            if middle:
                left.append(node.restricted(kept[:middle]))
            if middle < len(kept):
                right.append(node.restricted(kept[middle:]))
        return [(_open_points(side, len(goal)), side) for side in (right, left) if side]

    def _drop(self, node: Node, closed: Any) -> None:
        places = node.points[closed]
        self._dropped[places] = np.minimum(self._dropped[places], node.bounds[closed])


def _middle(points: Indices) -> int:
    return int(points[len(points) // 2])


def _open_points(nodes: list[Node], count: int) -> Indices:
    is_open = np.zeros(count, dtype=np.bool_)
    for node in nodes:
        is_open[node.points] = True
    return np.flatnonzero(is_open)


def _carried_bounds(lps: NodeLPs, leaf: Node, points: Indices) -> Floats:
    thetas = lps.incumbents.thetas[points]
    if leaf.refutation is not None:
        return batches.carry_bound(lps.kkt.dual, leaf.refutation, leaf.zeros, lps.theta, thetas)
    assert leaf.answer is not None
    fixes, least_gains = lps.fixes_of(leaf), {j: low[points] for j, low in leaf.least_gains.items()}
    lp = lps.relaxation.lp_in(lps.relaxation.shape_of(fixes), leaf.cuts, leaf.tangents)
    return batches.carry_bound(lp, leaf.answer, fixes, lps.theta, thetas, least_gains)
