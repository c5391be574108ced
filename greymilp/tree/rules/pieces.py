"""Branch on a block whose point mixes pieces: it is in the heaviest one, or in another."""

import numpy as np

from greymilp.relaxation.conflicts import ZERO
from greymilp.relaxation.relaxation import Hulls
from greymilp.tree.node import Node
from greymilp.tree.visit import Visit

MIXED = 1e-7  # the least weight outside the heaviest piece


class PieceChoice:
    def __init__(self, hulls: Hulls) -> None:
        self._weight = hulls.weight
        self._starts = np.flatnonzero(np.diff(hulls.block, prepend=-1, append=-1))
        self._gains, self._trials = np.zeros((2, len(self._starts) - 1))

    def branch(self, visit: Visit) -> list[Node] | None:
        node, weights = visit.node, visit.answer.v[self._weight]
        mixed = 1 - np.maximum.reduceat(weights, self._starts[:-1])
        average = (self._gains.sum() + 1e-6) / (self._trials.sum() + 1e-6)
        scores = (mixed > MIXED) * mixed * (self._gains + average) / (self._trials + 1)
        if not scores[block := int(scores.argmax())] > 0:
            return None
        own = slice(*self._starts[block : block + 2])
        others = self._weight[own].tolist()
        heaviest = others.pop(int(weights[own].argmax()))
        children = [
            visit.lps.solve(node.child(node.fixes | dict.fromkeys(dropped, ZERO), node.zeros))
            for dropped in ([heaviest], others)
        ]
        gain = min(visit.lps.cutoff, *(child.bound for child in children)) - node.bound
        if np.isfinite(gain):
            self._gains[block] += gain / mixed[block]
            self._trials[block] += 1
        return children
