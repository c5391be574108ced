"""The search at one θ. Rules pick each node's children, and a heuristic looks for points."""

import math
from collections import Counter
from collections.abc import Callable, Sequence

from greymilp.search import integers
from greymilp.search.best_first import BestFirst
from greymilp.search.heuristics import Heuristic
from greymilp.search.lps import NodeLPs
from greymilp.search.node import Node
from greymilp.search.visit import Rule, Visit
from greymilp.settings import settings

HEURISTIC_PERIOD = 32  # nodes between looks for a better point
NODE_MEMORY = 200e6  # bytes of waiting nodes, past which the search goes depth first
NODE_WORK = 0.5  # beside its LPs


class Search(BestFirst):
    """Search some nodes at the LPs' current θ, until none can beat the best point."""

    def __init__(
        self,
        lps: NodeLPs,
        heuristic: Heuristic,
        rules: Sequence[Rule],
        nodes: list[Node],
        source: str = "tree",
        depth_first: bool = False,
        report: Callable[[float], object] | None = None,
    ) -> None:
        """`source` names the finder of its points, and `report` is told each bound."""
        node_bytes = 3000 + 16 * len(lps.kkt.primal.lower)
        super().__init__(-1 if depth_first else NODE_MEMORY // node_bytes)
        self.lps, self._heuristic, self._rules = lps, heuristic, rules
        self._source, self._report = source, report
        self.leaves: list[Node] = []  # those still open at other θ
        self.root = 0.0, -math.inf  # the work and the bound at the first node
        self.expanded = self._deep_nodes = 0
        self._hopeless: Counter[float] = Counter()  # nodes, by the cutoff at the time
        self._first_work = lps.work
        for node in nodes:
            self.push(node)

    @property
    def cutoff(self) -> float:
        return self.lps.cutoff

    @property
    def work(self) -> float:
        return self.lps.work - self._first_work

    def leave(self, node: Node) -> None:
        super().leave(node)
        if len(node.points) > 1:
            self.leaves.append(node)

    def expand(self, node: Node) -> list[Node] | None:
        lps = self.lps
        if self._report is not None:
            self._report(self.bound)
        if self._gives_up():
            return None
        if node.answer is None:
            return [lps.solve(node)]
        self.expanded += 1
        if self.expanded == 1:
            self.root = self.work, node.bound
        lps.charge(NODE_WORK)
        if self._is_time_to_look() and node.answer.has_point:
            self._heuristic.near(node.answer.v, answer=node.answer)
        if (
            len(node.points) == 1
            and node.bound < self.cutoff < math.inf
            and (
                narrower := integers.by_reduced_costs(lps.kkt, node.fixes, node.answer, self.cutoff)
            )
        ):
            node.fixes, self._left = node.fixes | narrower, min(self._left, self.cutoff)
        if self._is_too_deep(node) or (children := self._children(node)) is None:
            return None
        here: list[Node] = []
        for child in children:
            is_elsewhere = len(child.points) < len(node.points) and lps.point not in child.points
            (self.leaves if is_elsewhere else here).append(child)
        return here

    def _is_time_to_look(self) -> bool:
        """The first look comes at once where LPs are dear, or a time limit calls for a point."""
        lps = self.lps
        is_extended = lps.kkt.primal.rows > lps.incumbents.kkt.primal.rows
        is_early = is_extended or lps.budget.remaining() < math.inf
        return self.expanded % HEURISTIC_PERIOD == int(is_early)

    def _children(self, node: Node) -> list[Node] | None:
        # If no rule takes the node, its point failed the check. A fresh factorisation may pass.
        for careful in (False, True):
            if careful:
                self.lps.solve(node, careful)
            if node.bound >= self.cutoff:
                return [node]
            if node.answer is None or not node.answer.has_point:
                break
            visit = Visit(self.lps, self._heuristic, node, node.answer, careful, self._source)
            for rule in self._rules:
                if (children := rule.branch(visit)) is not None:
                    return children
        return None

    def _gives_up(self) -> bool:
        """If the objective is flat along a factor with no bound, splitting it would never end."""
        if self._left > -math.inf or not self.lps.relaxation.products.size:
            return False
        self._hopeless[self.cutoff] += 1
        return self._hopeless[self.cutoff] > settings().hopeless_nodes

    def _is_too_deep(self, node: Node) -> bool:
        deep = node.open_splits > integers.DEEP_SPLITS + len(self.lps.kkt.integers)
        self._deep_nodes += deep
        return deep and self._deep_nodes > integers.DEEP_NODES
