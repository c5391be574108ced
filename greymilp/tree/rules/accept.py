"""Close a node whose optimum is a bilevel point, or that no multipliers fit."""

from greymilp.backends.highs import Verdict
from greymilp.problem import certificates
from greymilp.tree.node import Node
from greymilp.tree.visit import Visit


class Accept:
    def branch(self, visit: Visit) -> list[Node] | None:
        node, multipliers = visit.node, visit.multipliers
        if multipliers.verdict is Verdict.INFEASIBLE:
            node.refutation = multipliers
            return [node]
        whole = visit.fractions.max(initial=0.0) <= certificates.INTEGRALITY
        if multipliers.has_point and whole and not visit.violated:
            visit.lps.offer(visit.answer, multipliers)
        return [node] if node.bound >= visit.lps.cutoff else None
