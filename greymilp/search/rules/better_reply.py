"""Cut off a point whose integer follower has a better reply ŷ (Xu and Wang 2014).

Either x takes ŷ past some row, which gives one child for each, or ŷ stays feasible and the follower
gains at least what ŷ does. This finds ŷ. `FixedReply` and `MovingReply` make the children.
"""

from abc import ABC, abstractmethod

import numpy as np

from greymilp.arrays import Floats
from greymilp.lp.highs import LPResult, LPStatus
from greymilp.search.node import Node
from greymilp.search.replies import Replies
from greymilp.search.visit import Visit
from greymilp.tolerances import OFF_GRID


class BetterReply(ABC):
    def __init__(self, replies: Replies) -> None:
        self._replies, self._follower = replies, replies.follower

    def branch(self, visit: Visit) -> list[Node] | None:
        is_linking = np.isin(visit.kkt.integers, self._follower.linking)
        if visit.fractions[is_linking].max(initial=0.0) > OFF_GRID:
            return None
        return self._examine(visit)

    def _examine(self, visit: Visit) -> list[Node] | None:
        """Choose the point of the node to which the follower replies."""
        return self._cut_off(visit, visit.answer.v)

    def _cut_off(self, visit: Visit, point: Floats) -> list[Node] | None:
        lps, node, answer = visit.lps, visit.node, visit.answer
        v, reply = self._replies.to_point(lps, point)
        if reply.status is LPStatus.UNBOUNDED and not self._follower.prices.size:
            others = node.points != lps.point  # so it is at every x that leaves it a reply
            return [node.restricted(others)] if others.any() else []
        if reply.status is not LPStatus.OPTIMAL:
            return None
        is_lps_own = point is answer.v
        # The start of a ray may be a best reply, while the points along it are not.
        starts_ray = is_lps_own and answer.status is LPStatus.UNBOUNDED
        needs_split = starts_ray or self._replies.beats(reply, v, lps.theta)
        if needs_split or not is_lps_own:  # the closing rules try only the LP's own point
            visit.heuristic.near(reply.v)
        if node.bound >= lps.cutoff:
            return [node]
        return self._split(visit, reply, point, v) if needs_split else None

    @abstractmethod
    def _split(self, visit: Visit, reply: LPResult, point: Floats, v: Floats) -> list[Node] | None:
        """Return the children. `v` is the point in the follower's columns, with its x rounded."""
