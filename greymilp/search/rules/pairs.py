"""Branch on a conflict: child k makes its k-th pair tight, and zeroes the multipliers before it."""

import math

import numpy as np

from greymilp.arrays import Floats
from greymilp.lp.highs import LPStatus
from greymilp.relaxation.conflicts import ZERO, find_conflict
from greymilp.search.node import Node
from greymilp.search.visit import Visit

# Both were tuned on the benchmark families.
GAIN_POWER = 1.5  # the weight of a pair's expected gain beside its violation
PRIOR = 0.3  # how many observations the average over all pairs counts for


class PairGains:
    """How much each pair raised the bound when it was made tight before."""

    def __init__(self, multipliers: int) -> None:
        self._gains = np.zeros(multipliers)  # shares of the gap closed, per unit of slack
        self._trials = np.zeros(multipliers)

    def weights(self, slack: Floats) -> Floats:
        average = (self._gains.sum() + 1e-3) / (self._trials.sum() + 1e-3)
        expected = slack * (self._gains + PRIOR * average) / (self._trials + PRIOR)
        return np.asarray(slack * expected**GAIN_POWER)

    def learn(self, pair: int, slack: float, share: float) -> None:
        self._gains[pair] += min(share, 1.0) / slack
        self._trials[pair] += 1


class Pairs:
    """Prefers the violated pairs that promise the most."""

    def __init__(self, multipliers: int) -> None:
        self._gains = PairGains(multipliers)

    def branch(self, visit: Visit) -> list[Node] | None:
        if not visit.violated:
            return None
        node, lps, slack = visit.node, visit.lps, visit.slack
        weights = self._gains.weights(slack)
        chosen, last = find_conflict(lps.dual, node.zeros, weights, visit.multipliers)
        children: dict[int, Node] = {}
        for pair in chosen:
            if (fixes := visit.kkt.tightened(node.fixes, [pair])) is not None:
                child = children[pair] = lps.solve(node.child(fixes, node.zeros))
                self._learn(pair, slack[pair], node.bound, child.bound, lps.cutoff)
        # The worst child goes first. It will be searched least, and so needs the zeros least.
        order = sorted(children, key=lambda pair: -children[pair].bound)
        zeros = node.zeros | dict.fromkeys(set(chosen) - set(children), ZERO)
        for pair in order:
            children[pair].zeros, zeros = zeros, zeros | {pair: ZERO}
        rest = node.child(node.fixes, zeros)
        if last.status is LPStatus.INFEASIBLE:
            rest.refutation = last
        elif not (last.has_point and chosen):
            rest.stuck = True
        return [*(children[pair] for pair in order), rest]

    def _learn(self, pair: int, slack: float, parent: float, child: float, cutoff: float) -> None:
        if parent > -math.inf:
            gap = cutoff - parent if cutoff < math.inf else abs(parent) + 1
            self._gains.learn(pair, slack, (child - parent) / gap)
