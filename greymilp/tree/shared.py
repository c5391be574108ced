"""One tree for a whole grid of θ.

Search the middle θ, carry each leaf's certificate to the other points, and drop the points that it
closes. What stays open on the left and on the right is treated in the same way.
"""

from collections.abc import Callable

import numpy as np

from greymilp.backends import batches
from greymilp.backends.highs import Answer, Verdict
from greymilp.deadline import Deadline
from greymilp.modeling.checks import Floats, Indices
from greymilp.problem.linear import Whitened
from greymilp.tree.findings import Findings
from greymilp.tree.lps import TwinLPs
from greymilp.tree.node import Node
from greymilp.tree.rules.accept import Accept
from greymilp.tree.rules.fixed_leader import FixedLeader
from greymilp.tree.rules.fractions import Fractions
from greymilp.tree.rules.pairs import Pairs
from greymilp.tree.search import Search
from greymilp.tree.visit import Rule

Advance = Callable[[int], object]  # told how many more points are finished


def no_progress(count: int) -> None:
    """The `Advance` of a run that nobody watches."""


class SharedTree:
    """The search of a sorted grid. Whenever it stops, `findings` holds valid bounds."""

    def __init__(self, findings: Findings, deadline: Deadline, advance: Advance) -> None:
        self._findings, self._deadline, self._advance = findings, deadline, advance
        self._rules: list[Rule] = [
            Accept(),
            FixedLeader(),
            Pairs(findings.kkt.dual.columns),
            Fractions(),
        ]
        self._lps: TwinLPs | None = None
        self._search: Search | None = None  # at `focus`, while it is unfinished
        self._elsewhere: list[Node] = []  # the current stretch's nodes that are closed at `focus`
        self.focus = 0
        self.effort = 0  # the nodes searched at the last finished θ
        advance(int((findings.proven & ~findings.finished).sum()))
        findings.finished |= findings.proven
        points = np.flatnonzero(~findings.finished)
        root = Node({}, {}, points, findings.bound[points])
        self._pending = [(points, [root])] if len(points) else []

    def run(self, budget: float) -> bool:
        """Return True when done, or False to pause once one θ has taken `budget` nodes."""
        findings = self._findings
        try:
            while self._pending:
                points, nodes = self._pending[-1]
                search = self._search = self._search or self._begin(points, nodes)
                try:
                    if not search.run(budget):
                        return False
                finally:
                    findings.bound[self.focus] = max(findings.bound[self.focus], search.bound)
                sides = _split(search.lps, points, search.leaves + self._elsewhere)
                closed = np.ones(len(findings.thetas), dtype=np.bool_)
                for still_open, _ in sides:
                    closed[still_open] = False
                done = points[closed[points]]
                findings.bound[done[done != self.focus]] = np.inf
                findings.finished[done] = True
                self._pending[-1:] = sides
                self._search, self.effort = None, search.expanded
                self._advance(len(done))
            return True
        finally:
            for points, nodes in self._pending:
                least = np.full(len(findings.thetas), np.inf)
                for node in nodes:
                    least[node.points] = np.minimum(least[node.points], node.bounds)
                findings.bound[points] = np.maximum(findings.bound[points], least[points])

    def _begin(self, points: Indices, nodes: list[Node]) -> Search:
        focus = self.focus = int(points[len(points) // 2])
        self._lps = self._lps or TwinLPs(self._findings, focus, self._deadline)
        self._lps.move_to(focus)
        here, self._elsewhere = [], []
        for node in nodes:
            place = node.points.searchsorted(focus)
            if place < len(node.points) and node.points[place] == focus:
                node.bound = float(node.bounds[place])
                here.append(node)
            else:
                self._elsewhere.append(node)
        return Search(self._lps, self._rules, here)


def _split(lps: TwinLPs, points: Indices, leaves: list[Node]) -> list[tuple[Indices, list[Node]]]:
    """Return the points and nodes still open to the right and to the left of the LPs' θ."""
    findings, focus = lps.findings, lps.point
    if len(points) == 1:
        return []
    if lps.best is not None:
        _carry_point(lps, *lps.best, points)

    cutoff = findings.cutoff.copy()
    cutoff[focus] = -np.inf
    left: list[Node] = []
    right: list[Node] = []
    for node in leaves:
        kept = np.flatnonzero(node.bounds < cutoff[node.points])
        if len(kept) and (node.answer or node.refutation):
            lps.primal.deadline.check()
            carried = _carried_bounds(lps, node, findings.thetas[node.points[kept]])
            node = node.restricted(kept)
            node.bounds = np.maximum(node.bounds, carried)
            kept = np.flatnonzero(node.bounds < cutoff[node.points])
        middle = node.points[kept].searchsorted(focus)
        if middle:
            left.append(node.restricted(kept[:middle]))
        if middle < len(kept):
            right.append(node.restricted(kept[middle:]))
    return [(_open_points(side, len(cutoff)), side) for side in (right, left) if side]


def _open_points(nodes: list[Node], count: int) -> Indices:
    is_open = np.zeros(count, dtype=np.bool_)
    for node in nodes:
        is_open[node.points] = True
    return np.flatnonzero(is_open)


def _carry_point(lps: TwinLPs, primal: Answer, dual: Answer, points: Indices) -> None:
    """Offer the two bases of a bilevel point at the other θ."""
    kkt, thetas = lps.kkt, lps.findings.thetas[points]
    ray = None
    if primal.verdict is Verdict.UNBOUNDED:
        ray = batches.carry_primal(kkt.primal, primal, lps.theta, thetas, ray=True)
    lps.findings.offer(
        points,
        (Whitened(kkt.primal, thetas), Whitened(kkt.dual, thetas)),
        batches.carry_primal(kkt.primal, primal, lps.theta, thetas),
        batches.carry_primal(kkt.dual, dual, lps.theta, thetas),
        ray,
    )


def _carried_bounds(lps: TwinLPs, leaf: Node, thetas: Floats) -> Floats:
    if leaf.refutation is not None:
        return batches.carry_bound(lps.kkt.dual, leaf.refutation, leaf.zeros, lps.theta, thetas)
    assert leaf.answer is not None
    return batches.carry_bound(lps.kkt.primal, leaf.answer, leaf.fixes, lps.theta, thetas)
