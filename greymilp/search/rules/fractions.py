"""Split the range of an integer variable that the LP leaves fractional."""

import math

import numpy as np

from greymilp.arrays import Flags, Floats
from greymilp.search import integers
from greymilp.search.node import Node
from greymilp.search.pseudocosts import PseudoCosts
from greymilp.search.visit import Visit
from greymilp.tolerances import OFF_GRID


class Fractions:
    def __init__(self, count: int, least: float = 0.0, among: Flags | bool = True) -> None:
        self._among, self._least = among, least  # a smaller fraction is left to the other rules
        self._pseudocosts = PseudoCosts(count)

    def branch(self, visit: Visit) -> list[Node] | None:
        kkt, fractions = visit.kkt, visit.fractions * self._among
        candidates = fractions > self._least
        if not candidates.any():
            return None
        if not math.isfinite(visit.node.bound) or fractions.max() < OFF_GRID:
            return split_integer(visit, fractions)

        def split(chosen: int) -> list[Node] | None:
            halves = split_integer(visit, 1.0 * (np.arange(len(fractions)) == chosen))
            return halves and sorted(halves, key=lambda half: half.fixes[int(kkt.integers[chosen])])

        down = visit.answer.v[kkt.integers] / kkt.steps % 1
        return self._pseudocosts.best_split(visit, candidates, np.array([down, 1 - down]), split)


def split_integer(visit: Visit, priority: Floats) -> list[Node] | None:
    """Return the solved halves of the unfixed integer of highest positive priority."""
    node, children = visit.node, []
    for fixes, infinite in integers.split(visit.kkt, node.fixes, visit.answer.v, priority):
        children.append(child := node.child(fixes, node.zeros))
        child.open_splits += infinite
        visit.lps.solve(child)
    return children or None
