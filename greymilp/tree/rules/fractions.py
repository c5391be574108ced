"""Split the range of an integer variable that the LP leaves fractional."""

import math

import numpy as np

from greymilp.modeling.checks import Floats
from greymilp.tree import integers
from greymilp.tree.node import Node
from greymilp.tree.visit import Visit

TRIALS = 6  # variables without a record whose halves are solved, at one node


class Fractions:
    """Prefers the variables whose two halves both raised the bound before."""

    def __init__(self, count: int, least: float = 0.0) -> None:
        self._least = least  # a smaller fraction is left to the other rules
        self._gains = np.zeros((2, count))  # down and up, per unit of distance
        self._trials = np.zeros((2, count))

    def branch(self, visit: Visit) -> list[Node] | None:
        kkt, fractions = visit.kkt, visit.fractions
        candidates = fractions > self._least
        if not candidates.any():
            return None
        if not math.isfinite(visit.node.bound) or fractions.max() < 1e-6:
            return split_integer(visit, fractions)
        down = visit.answer.v[kkt.integers] / kkt.steps % 1
        distance = np.array([down, 1 - down])
        average = (self._gains.sum() + 1e-6) / (self._trials.sum() + 1e-6)
        expected = distance * (self._gains + 0.1 * average) / (self._trials + 0.1)
        scores = candidates * np.maximum(expected, 1e-6 * average).prod(axis=0)
        best: tuple[float, list[Node]] | None = None
        for chosen in np.argsort(-scores)[: min(TRIALS, int(candidates.sum()))].tolist():
            known = self._trials[:, chosen].all()
            if known and best is not None and scores[chosen] <= best[0]:
                break
            children = split_integer(visit, 1.0 * (np.arange(len(scores)) == chosen))
            if children is None:
                continue
            score = self._learn(visit, chosen, children, distance[:, chosen])
            if best is None or score > best[0]:
                best = score, children
            if known or score == math.inf:
                break
        return split_integer(visit, fractions) if best is None else best[1]

    def _learn(self, visit: Visit, chosen: int, children: list[Node], distance: Floats) -> float:
        """Record both gains. Return their product, which is infinite if a half is closed."""
        column, parent, cutoff = int(visit.kkt.integers[chosen]), visit.node.bound, visit.lps.cutoff
        score = 1.0
        for side, child in enumerate(sorted(children, key=lambda child: child.fixes[column])):
            if (gain := min(child.bound, cutoff) - parent) < math.inf:
                self._gains[side, chosen] += gain / max(distance[side], 1e-3)
                self._trials[side, chosen] += 1
            score *= math.inf if child.bound >= cutoff else max(gain, 1e-9)
        return score


def split_integer(visit: Visit, priority: Floats) -> list[Node] | None:
    """Return the solved halves of the unfixed integer of highest positive priority."""
    node, children = visit.node, []
    for fixes, infinite in integers.split(visit.kkt, node.fixes, visit.answer.v, priority):
        children.append(child := node.child(fixes, node.zeros))
        child.open_splits += infinite
        visit.lps.solve(child)
    return children or None
