"""Branch on one pair where the multipliers are in the leader's LP: either side is zero."""

import numpy as np

from greymilp.arrays import Flags
from greymilp.lp.highs import LPStatus
from greymilp.reductions.kkt import KKT
from greymilp.relaxation.conflicts import ZERO
from greymilp.search.node import Node
from greymilp.search.pseudocosts import PseudoCosts
from greymilp.search.visit import Visit
from greymilp.tolerances import INTEGRALITY, POSITIVE, RAY


class Complementarity:
    """It also takes the point of a node where all pairs hold."""

    def __init__(self, kkt: KKT) -> None:
        assert kkt.prices is not None
        self._columns = kkt.prices.multipliers[: kkt.pairs]
        self._pseudocosts = PseudoCosts(kkt.pairs)

    def branch(self, visit: Visit) -> list[Node] | None:
        lps, node, answer = visit.lps, visit.node, visit.answer
        slack, multipliers = visit.slack[: len(self._columns)], answer.v[self._columns]
        if answer.status is LPStatus.UNBOUNDED:
            along = answer.ray[self._columns]
            multipliers = multipliers + (along > RAY) * along * (1 + multipliers.max(initial=0))
        # Beside a tie, a multiplier too small to count can still be what failed the check.
        least = 0.0 if visit.careful else POSITIVE
        violated = (slack > 0) & (multipliers > least) & self._unsettled(visit)
        if violated.any():

            def split(pair: int) -> list[Node]:
                parts = (
                    visit.kkt.tightened(node.fixes, [pair]),
                    visit.kkt.narrowed(node.fixes, int(self._columns[pair]), *ZERO),
                )
                return [
                    lps.solve(node.child(part, node.zeros)) for part in parts if part is not None
                ]

            sizes = np.sqrt(np.maximum(slack * multipliers, 0.0))
            return self._pseudocosts.best_split(visit, violated, np.array([sizes, sizes]), split)
        if visit.fractions.max(initial=0.0) <= INTEGRALITY:
            lps.offer(answer, None, visit.source)
            if node.bound < lps.cutoff:
                visit.heuristic.near(
                    answer.v + (answer.ray if len(answer.ray) else 0.0), visit.source
                )
        return [node] if node.bound >= lps.cutoff else None

    def _unsettled(self, visit: Visit) -> Flags:
        """Mark the pairs of which the node holds neither side at zero.

        An LP's point may miss a bound by its tolerance, so a settled pair can look violated. One
        half of a split on it would be the node itself, for ever.
        """
        kkt = visit.kkt
        lower, upper = kkt.primal.bounds(visit.node.fixes)
        entry, limit = kkt.entry[: kkt.pairs], kkt.limit[: kkt.pairs]
        is_tight = (lower[entry] == limit) & (upper[entry] == limit)
        return np.asarray((upper[self._columns] > 0) & ~is_tight)
