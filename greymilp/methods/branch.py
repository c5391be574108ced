"""The proof without big-M: best-first branching on complementarity at one θ.

A node's optimum is either bilevel feasible, or there is a set of slack pairs whose multipliers
cannot all be zero. Child k makes the k-th of them tight and zeroes the multipliers before it.
"""

import heapq
import math

import numpy as np

from greymilp.backends.highs import Answer, Verdict
from greymilp.methods import integers
from greymilp.methods.node import Node
from greymilp.methods.pairs import ZERO, PairChooser
from greymilp.methods.reply import POSITIVE, TwinLPs
from greymilp.modeling.checks import Floats
from greymilp.problem import certificates

HEURISTIC_PERIOD = 32  # nodes between looks for a better point
NODE_MEMORY = 200e6  # bytes of waiting nodes, past which the search goes depth first


class Search:
    """Search some nodes at the LPs' current θ, until none can beat the best point."""

    def __init__(self, lps: TwinLPs, chooser: PairChooser, nodes: list[Node]) -> None:
        self.leaves: list[Node] = []  # those still open at other θ
        self.lps = lps
        self._kkt = lps.kkt
        self._chooser = chooser
        self._heap: list[tuple[float, int, Node]] = []
        self._dive: list[Node] = []
        self._floor = -math.inf  # no waiting node is below this
        self._unresolved = math.inf  # the least bound of the nodes given up on
        self._pushed = self.expanded = self._deep_nodes = 0
        size = self._kkt.primal.columns + self._kkt.primal.rows
        self._room = int(NODE_MEMORY / (3000 + 16 * size))
        for node in nodes:
            self._push(node)

    @property
    def bound(self) -> float:
        """A proven bound on the nodes, at any moment."""
        return min(self._floor, self._unresolved)

    def run(self, budget: float) -> bool:
        """Return True when done, or False to pause once `budget` nodes have been searched."""
        while self._dive or self._heap:
            if self.expanded >= budget:
                return False
            if self._dive:
                node = self._dive.pop()
            else:
                self._floor, _, node = heapq.heappop(self._heap)
            if node.bound >= self._cutoff:
                self._leave(node)
            elif node.answer is None:
                self._push(self._solved(node))
            else:
                self._expand(node, node.answer)
        self._floor = math.inf
        return True

    @property
    def _cutoff(self) -> float:
        return float(self.lps.findings.cutoff[self.lps.point])

    def _push(self, node: Node) -> None:
        if node.bound >= self._cutoff:
            self._leave(node)
        elif len(self._heap) > self._room:
            self._dive.append(node)
        else:
            self._pushed += 1  # among ties, the newest first
            heapq.heappush(self._heap, (node.bound, -self._pushed, node))

    def _leave(self, node: Node) -> None:
        if len(node.points) > 1:
            self.leaves.append(node)

    def _give_up(self, node: Node) -> None:
        self._unresolved = min(self._unresolved, node.bound)
        self._leave(node)

    def _solved(self, node: Node, careful: bool = False) -> Node:
        node.answer = self.lps.primal.solve(node.fixes, node.basis, careful)
        node.basis = node.answer.basis
        node.bound = max(node.bound, node.answer.bound)
        return node

    def _expand(self, node: Node, answer: Answer, retried: bool = False) -> None:
        if not answer.has_point:
            self._give_up(node)
            return
        lps = self.lps
        self.expanded += 1
        # Under a time limit the first look comes at once, so that there is a point to return.
        if self.expanded % HEURISTIC_PERIOD == (lps.primal.deadline.remaining() < math.inf):
            lps.offer_reply(answer)
            if node.bound >= self._cutoff:
                self._leave(node)
                return
        slack = lps.open_slacks(answer)
        slack[list(node.zeros)] = 0.0
        lps.dual.set_cost(slack)
        multipliers = lps.dual.solve(node.zeros, careful=retried, prove_optimal=False)
        if not multipliers.has_point:
            self._refute(node, multipliers)
        elif violated := int(np.count_nonzero(slack[multipliers.v > POSITIVE])):
            if not self._use_leader(node, answer, violated):
                self._branch_on_pairs(node, slack, multipliers)
        elif not self._close_or_split(node, answer, multipliers):
            # The point failed its check, so a fresh factorisation gets one more try.
            if retried:
                self._give_up(node)
            elif self._solved(node, careful=True).bound >= self._cutoff:
                self._leave(node)
            else:
                assert node.answer is not None
                self._expand(node, node.answer, retried=True)

    def _refute(self, node: Node, multipliers: Answer) -> None:
        if multipliers.verdict is Verdict.INFEASIBLE:
            node.refutation = multipliers
            self._leave(node)
        else:
            self._give_up(node)

    def _close_or_split(self, node: Node, answer: Answer, multipliers: Answer) -> bool:
        """Handle a complementary point. Return False if it neither closes nor splits the node."""
        fractions = self._kkt.fractions(answer.v)
        if fractions.max(initial=0.0) <= certificates.INTEGRALITY:
            self.lps.offer(answer, multipliers)
            if node.bound >= self._cutoff:
                self._leave(node)
                return True
        return self._split_integer(node, answer, fractions)

    def _split_integer(self, node: Node, answer: Answer, priority: Floats) -> bool:
        if node.open_splits > integers.DEEP_SPLITS + len(priority):
            self._deep_nodes += 1
            if self._deep_nodes > integers.DEEP_NODES:
                self._give_up(node)
                return True
        parts = integers.split(self._kkt, node.fixes, answer.v, priority)
        for fixes, infinite in parts:
            child = node.child(fixes, node.zeros)
            child.open_splits += infinite
            self._push(self._solved(child))
        return bool(parts)

    def _use_leader(self, node: Node, answer: Answer, violated: int) -> bool:
        """Skip the pairs where the leader's choice is fixed, or has few values left.

        A fixed choice needs one LP for the follower, where branching on pairs is exponential.
        """
        kkt = self._kkt
        if not kkt.has_discrete_links:
            return False
        lower, upper = kkt.primal.bounds(node.fixes)
        widths = np.zeros_like(lower)
        widths[kkt.linking] = (upper - lower)[kkt.linking]
        if widths.any():
            choices = widths[kkt.integers] / kkt.steps + 1
            priority = (choices > 1) * (kkt.fractions(answer.v) + 1e-6)
            return bool(np.log2(choices).sum() <= violated) and self._split_integer(
                node, answer, priority
            )
        pairs, holds = self.lps.settled_pairs(answer.v, node.points)
        fixes = kkt.tightened(node.fixes, pairs)
        if fixes in (None, node.fixes) or not holds[node.points == self.lps.point].all():
            self.lps.dual.set_cost(self.lps.open_slacks(answer))
            return False
        assert fixes is not None
        if not holds.all():
            self.leaves.append(node.restricted(~holds))
        child = node.restricted(holds).child(fixes, {})
        child.bound = node.bound
        self._push(self._solved(child))
        return True

    def _branch_on_pairs(self, node: Node, slack: Floats, multipliers: Answer) -> None:
        chosen, multipliers = self._chooser.conflict(self.lps.dual, node.zeros, slack, multipliers)
        children = []
        for pair in chosen:
            if (fixes := self._kkt.tightened(node.fixes, [pair])) is not None:
                child = self._solved(node.child(fixes, node.zeros))
                self._chooser.learn(pair, slack[pair], node.bound, child.bound, self._cutoff)
                children.append((pair, child))
        # The worst child goes first. It will be searched least, and so needs the zeros least.
        children.sort(key=lambda entry: -entry[1].bound)
        zeros = node.zeros | dict.fromkeys(set(chosen) - {pair for pair, _ in children}, ZERO)
        for pair, child in children:
            child.zeros, zeros = zeros, zeros | {pair: ZERO}
            self._push(child)
        rest = node.child(node.fixes, zeros)
        if multipliers.has_point and chosen:
            self._push(rest)
        else:
            self._refute(rest, multipliers)
