"""Branch on one pair where the multipliers are in the leader's LP: either side is zero."""

import numpy as np

from greymilp.backends.highs import Verdict
from greymilp.problem import certificates
from greymilp.problem.kkt import KKT
from greymilp.relaxation.conflicts import POSITIVE, ZERO
from greymilp.tree.finders import finder_of
from greymilp.tree.node import Node
from greymilp.tree.scores import Scores
from greymilp.tree.visit import Visit


class Ties:
    """It also takes the point of a node where all pairs hold."""

    def __init__(self, kkt: KKT) -> None:
        assert kkt.prices is not None
        self._columns = kkt.prices.ties[: kkt.pairs]
        self._scores = Scores(kkt.pairs)

    def branch(self, visit: Visit) -> list[Node] | None:
        lps, node, answer = visit.lps, visit.node, visit.answer
        slack, multipliers = visit.slack[: len(self._columns)], answer.v[self._columns]
        if answer.verdict is Verdict.UNBOUNDED:
            along = answer.ray[self._columns]
            multipliers = multipliers + (along > certificates.RAY) * along * (
                1 + multipliers.max(initial=0)
            )
        violated = (slack > 0) & (multipliers > POSITIVE)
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
            return self._scores.best_split(visit, violated, np.array([sizes, sizes]), split)
        if visit.fractions.max(initial=0.0) <= certificates.INTEGRALITY:
            lps.offer(answer, None, visit.source)
            if node.bound < lps.cutoff:
                finder_of(lps).near(
                    answer.v + (answer.ray if len(answer.ray) else 0.0), visit.source
                )
        return [node] if node.bound >= lps.cutoff else None
