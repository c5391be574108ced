"""Close a node whose optimum is a bilevel point, or that no multipliers fit."""

import numpy as np

from greymilp.lp.highs import LPStatus
from greymilp.search.node import Node
from greymilp.search.visit import Visit
from greymilp.tolerances import CLEAR, INTEGRALITY, POSITIVE


class Accept:
    def branch(self, visit: Visit) -> list[Node] | None:
        lps, node, multipliers = visit.lps, visit.node, visit.multipliers
        if multipliers.status is LPStatus.INFEASIBLE:
            node.refutation = multipliers
            return [node]
        whole = visit.fractions.max(initial=0.0) <= INTEGRALITY
        if multipliers.has_point and whole and not visit.violated:
            if lps.plain is not lps:
                # The model's own LP gives the point without the added rows' noise.
                visit.heuristic.holding(
                    visit.answer.v,
                    np.flatnonzero(multipliers.v[: visit.kkt.pairs] > POSITIVE),
                    visit.source,
                )
            # With added rows, the point may gain by their rounding error, but by no more.
            is_noise = node.bound >= lps.cutoff - CLEAR * (1 + abs(node.bound))
            if node.bound < lps.cutoff and (lps.plain is lps or is_noise):
                lps.offer(visit.answer, multipliers, visit.source)
        return [node] if node.bound >= lps.cutoff else None
