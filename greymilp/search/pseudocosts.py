"""Choose among two-way splits by how much each raised the bound before (pseudo-costs)."""

import math
from collections.abc import Callable

import numpy as np

from greymilp.arrays import Flags, Floats
from greymilp.search.node import Node
from greymilp.search.visit import Visit

TRIALS = 6  # splits without a record whose halves are solved, at one node


class PseudoCosts:
    def __init__(self, count: int) -> None:
        self._gains = np.zeros((2, count))  # by half, per unit of distance
        self._trials = np.zeros((2, count))

    def best_split(
        self,
        visit: Visit,
        candidates: Flags,
        distance: Floats,
        split: Callable[[int], list[Node] | None],
    ) -> list[Node] | None:
        """Return the solved halves of the candidate whose two gains have the largest product.

        `distance` says how far each half moves the point, and `split` makes the two halves.
        """
        average = (self._gains.sum(axis=1, keepdims=True) + 1e-6) / (
            self._trials.sum(axis=1, keepdims=True) + 1e-6
        )
        expected = distance * (self._gains + 0.1 * average) / (self._trials + 0.1)
        scores = np.where(candidates, np.maximum(expected, 1e-6 * average).prod(axis=0), -1.0)
        best: tuple[float, list[Node]] | None = None
        for chosen in np.argsort(-scores)[: min(TRIALS, int(candidates.sum()))].tolist():
            known = self._trials[:, chosen].all()
            if known and best is not None and scores[chosen] <= best[0]:
                break
            if (halves := split(chosen)) is None:
                continue
            score = self._learn(visit, chosen, halves, distance[:, chosen])
            if best is None or score > best[0]:
                best = score, halves
            if known or score == math.inf:
                break
        return None if best is None else best[1]

    def _learn(self, visit: Visit, chosen: int, halves: list[Node], distance: Floats) -> float:
        """Record both gains. Return their product, which is infinite if a half is closed."""
        parent, cutoff, score = visit.node.bound, visit.lps.cutoff, 1.0
        if parent == -math.inf or len(halves) < 2:
            return math.inf
        for side, half in enumerate(halves):
            if (gain := min(half.bound, cutoff) - parent) < math.inf:
                self._gains[side, chosen] += gain / max(distance[side], 1e-3)
                self._trials[side, chosen] += 1
            score *= math.inf if half.bound >= cutoff else max(gain, 1e-9)
        return score
