"""One tree for a whole grid of θ.

Search the middle θ, carry each leaf's certificate to the other points, and drop the points that it
closes. What stays open on the left and on the right is treated in the same way.
"""

import numpy as np

from greymilp.backends import batches
from greymilp.deadline import Deadline
from greymilp.modeling.checks import Floats, Indices
from greymilp.tree.carrying import carry_point, nearest
from greymilp.tree.findings import Findings
from greymilp.tree.lps import TwinLPs
from greymilp.tree.node import Node
from greymilp.tree.search import Search
from greymilp.tree.strategies import Plan


class SharedTree:
    """The search of some points of a sorted grid. Whenever it stops, `findings` is valid."""

    def __init__(self, findings: Findings, points: Indices, plan: Plan, deadline: Deadline) -> None:
        self._findings, self._deadline = findings, deadline
        self._relaxation, self._rules = plan
        self._lps: TwinLPs | None = None
        self._search: Search | None = None  # at `focus`, while it is unfinished
        self._elsewhere: list[Node] = []  # the current stretch's nodes that are closed at `focus`
        # At each θ, the least bound of the nodes that were dropped there.
        self._dropped = np.full(len(findings.thetas), np.inf)
        self.focus = int(points[len(points) // 2])
        self.work = 0.0  # at `focus`
        self.bound = -np.inf  # that this tree alone has proven there
        self.root_work, self.root_bound = 0.0, -np.inf  # both, after the first LP
        self._pending = [(points, [Node({}, {}, points, np.full(len(points), -np.inf))])]

    def run(self, budget: float, only_at: int | None = None) -> bool:
        """Return True when done, or False to pause once one θ has taken `budget` work.

        With `only_at`, it also pauses once that point is finished.
        """
        findings = self._findings
        try:
            while self._pending:
                if only_at is not None and findings.finished[only_at]:
                    return False
                points, nodes = self._pending[-1]
                search = self._search = self._search or self._begin(points, nodes)
                try:
                    if not search.run(budget):
                        return False
                finally:
                    self.work, self.bound = (
                        search.work,
                        min(search.bound, self._dropped[self.focus]),
                    )
                    self.root_work, self.root_bound = search.root
                self._dropped[self.focus] = self.bound
                findings.raise_bounds(self.focus, self.bound)
                sides = self._split(search.lps, points, search.leaves + self._elsewhere)
                closed = np.ones(len(findings.thetas), dtype=np.bool_)
                for still_open, _ in sides:
                    closed[still_open] = False
                done = points[closed[points]]
                findings.raise_bounds(done, self._dropped[done])
                findings.finished[done] = True
                self._pending[-1:], self._search = sides, None
            return True
        finally:
            for points, nodes in self._pending:
                least = self._dropped.copy()
                for node in nodes:
                    least[node.points] = np.minimum(least[node.points], node.bounds)
                findings.raise_bounds(points, least[points])

    def _begin(self, points: Indices, nodes: list[Node]) -> Search:
        focus = self.focus = self._findings.focus = int(points[len(points) // 2])
        self._lps = self._lps or TwinLPs(self._findings, focus, self._deadline, self._relaxation)
        self._lps.move_to(focus)
        here, self._elsewhere = [], []
        for node in nodes:
            place = node.points.searchsorted(focus)
            if place < len(node.points) and node.points[place] == focus:
                node.bound = float(node.bounds[place])
                here.append(node)
            else:
                self._elsewhere.append(node)
        search = Search(self._lps, self._rules, here)
        search.report = lambda bound: self._findings.raise_bounds(
            focus, min(bound, self._dropped[focus])
        )
        return search

    def _split(
        self, lps: TwinLPs, points: Indices, leaves: list[Node]
    ) -> list[tuple[Indices, list[Node]]]:
        """Return the points and nodes still open to the right and to the left of the LPs' θ."""
        findings, focus = self._findings, self.focus
        if len(points) == 1:
            return []
        carry_point(lps, points)
        near = nearest(lps, points)
        goal = findings.goal.copy()
        goal[focus] = -np.inf
        left: list[Node] = []
        right: list[Node] = []
        for leaf in leaves:
            node = leaf.restricted(slice(None))
            wanted = (
                (node.bounds < goal[node.points])
                & (node.points >= near[0])
                & (node.points <= near[-1])
            )
            if wanted.any() and (leaf.answer or leaf.refutation):
                self._deadline.check()
                node.bounds = node.bounds.copy()
                node.bounds[wanted] = np.maximum(
                    node.bounds[wanted], _carried_bounds(lps, leaf, node.points[wanted])
                )
            is_open = node.bounds < goal[node.points]
            gone = ~is_open & (node.points != focus)
            places = node.points[gone]
            self._dropped[places] = np.minimum(self._dropped[places], node.bounds[gone])
            kept = np.flatnonzero(is_open)
            middle = node.points[kept].searchsorted(focus)
            if middle:
                left.append(node.restricted(kept[:middle]))
            if middle < len(kept):
                right.append(node.restricted(kept[middle:]))
        return [(_open_points(side, len(goal)), side) for side in (right, left) if side]


def _open_points(nodes: list[Node], count: int) -> Indices:
    is_open = np.zeros(count, dtype=np.bool_)
    for node in nodes:
        is_open[node.points] = True
    return np.flatnonzero(is_open)


def _carried_bounds(lps: TwinLPs, leaf: Node, points: Indices) -> Floats:
    thetas = lps.findings.thetas[points]
    if leaf.refutation is not None:
        return batches.carry_bound(lps.kkt.dual, leaf.refutation, leaf.zeros, lps.theta, thetas)
    assert leaf.answer is not None
    fixes, floors = lps.fixes_of(leaf), {j: low[points] for j, low in leaf.floors.items()}
    lp = lps.relaxation.lp_in(lps.relaxation.shape_of(fixes))
    return batches.carry_bound(lp, leaf.answer, fixes, lps.theta, thetas, floors)
