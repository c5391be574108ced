"""The one search loop: take the open node of least bound, and keep what it is split into."""

import heapq
import math
from abc import ABC, abstractmethod

from greymilp.search.node import Node


class BestFirst(ABC):
    """Past `room` waiting nodes it goes depth first, which needs no more memory."""

    def __init__(self, room: float) -> None:
        self._room = room
        self._heap: list[tuple[float, int, Node]] = []
        self._stack: list[Node] = []  # these go before the heap's
        self._pushed = 0
        self._least_waiting = -math.inf  # no waiting node is below this
        self._left = math.inf  # the least bound of the nodes that are no longer searched

    @property
    @abstractmethod
    def cutoff(self) -> float:
        """A node with this bound needs no search."""

    @property
    @abstractmethod
    def work(self) -> float:
        """What `run` counts against its limit."""

    @abstractmethod
    def expand(self, node: Node) -> list[Node] | None:
        """Return nodes that cover this one, or None if nothing can raise its bound."""

    def dives(self) -> bool:
        """Whether to go on with the best child of the last node, whatever the others' bounds."""
        return False

    @property
    def bound(self) -> float:
        """A proven bound on all the nodes, at any moment."""
        return min(self._least_waiting, self._left)

    def run(self, work_limit: float) -> bool:
        """Return True when done, or False to pause once the work has reached `work_limit`."""
        while self._stack or self._heap:
            if work_limit < math.inf and self.work >= work_limit:
                return False
            if not self._stack:
                self._least_waiting, _, node = heapq.heappop(self._heap)
                self._stack.append(node)
            # The node stays on the stack meanwhile, so that it is not lost if time runs out.
            node = self._stack[-1]
            children = self.expand(node) if node.bound < self.cutoff else None
            self._stack.pop()
            if children is None:
                self.leave(node)
            else:
                self._keep(children)
        self._least_waiting = math.inf
        return True

    def push(self, node: Node, is_next: bool = False) -> None:
        if node.refutation is not None:
            node.bound = math.inf
        if node.bound >= self.cutoff or node.stuck:
            self.leave(node)
        elif is_next or len(self._heap) > self._room:
            self._stack.append(node)
        else:
            self._pushed += 1  # among ties, the newest first
            heapq.heappush(self._heap, (node.bound, -self._pushed, node))

    def leave(self, node: Node) -> None:
        self._left = min(self._left, node.bound)

    def _keep(self, children: list[Node]) -> None:
        dives = self.dives()
        if dives or len(self._heap) > self._room:  # the best goes on top
            children.sort(key=lambda child: -child.bound)
        for child in children:
            self.push(child, is_next=dives and child is children[-1])
