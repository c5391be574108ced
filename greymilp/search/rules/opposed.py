"""Close a node whose LP has the follower's dual objective: only a reply to its x is missing."""

from greymilp.lp.highs import LPStatus
from greymilp.search.node import Node
from greymilp.search.visit import Visit


class AnyReply:
    def branch(self, visit: Visit) -> list[Node] | None:
        if visit.answer.status is LPStatus.OPTIMAL:
            visit.heuristic.near(visit.answer.v, visit.source)
        return [visit.node] if visit.node.bound >= visit.lps.cutoff else None
