"""Points for an integer follower: its reply to some x, then the leader's best among its ties."""

from collections.abc import Callable

import numpy as np

from greymilp.arrays import Flags, Floats
from greymilp.lp import highs_mip
from greymilp.lp.highs import LPResult, LPStatus
from greymilp.lp.linear import Fixes, fixes_at
from greymilp.search import integers
from greymilp.search.heuristics.linear import LinearHeuristic
from greymilp.search.heuristics.priced import PricedHeuristic
from greymilp.search.lps import NodeLPs
from greymilp.search.plans.evaluator import Evaluator
from greymilp.search.replies import Replies
from greymilp.tolerances import INTEGRALITY


class IntegerHeuristic(LinearHeuristic):
    def __init__(self, lps: NodeLPs, replies: Replies) -> None:
        super().__init__(lps)
        self._replies = replies

    def near(self, v: Floats, source: str = "reply", answer: LPResult | None = None) -> None:
        lps, kkt, replies = self._lps, self._kkt, self._replies
        follower, v = replies.follower, v[: kkt.primal.columns].copy()
        whole = integers.rounded(kkt, v)
        v[list(whole)] = [value for value, _ in whole.values()]
        linking = fixes_at(follower.linking, v[follower.linking])
        if not (root := lps.primal.solve(linking)).has_point or root.bound >= lps.cutoff:
            return
        reply = replies.to(v[follower.linking], lps.theta)
        lps.charge(replies.take_work())
        if reply.status is not LPStatus.OPTIMAL:
            return
        fixes = linking | fixes_at(follower.integers, reply.v[follower.integers])
        if not (found := lps.primal.solve(fixes)).has_point or found.bound >= lps.cutoff:
            return
        if kkt.fractions(found.v).max() > INTEGRALITY:  # the leader's other integers are open
            best, work = highs_mip.best_point(
                lps.primal.numbers, kkt.primal.bounds(fixes), kkt.integers, kkt.steps, lps.budget
            )
            lps.charge(work)
            found = lps.primal.solve(fixes | integers.rounded(kkt, v if best is None else best))
        if found.has_point and found.bound < lps.cutoff:
            self._follow(fixes | integers.rounded(kkt, found.v), lps.open_slacks(found), source)

    def fixes_outside(self, free: Flags) -> Fixes | None:
        """Where x may move, so may the whole reply: few other x would leave it the best."""
        if not free.any():
            return super().fixes_outside(free)
        whole = integers.rounded(self._kkt, self._incumbents.v[self._lps.point])
        return {j: whole[j] for j in whole if j < self._replies.follower.own.start and not free[j]}

    def _fixed_values(self, v: Floats) -> Fixes:
        return _with_linking(super()._fixed_values(v), self._replies, v)


class PricedIntegerHeuristic(PricedHeuristic):
    def __init__(self, lps: NodeLPs, evaluator: Callable[[], Evaluator], replies: Replies) -> None:
        super().__init__(lps, evaluator)
        self._replies = replies

    def near(self, v: Floats, source: str = "reply", answer: LPResult | None = None) -> None:
        point, reply = self._replies.to_point(self._lps, v)
        if reply.status is LPStatus.OPTIMAL:
            own = self._replies.follower.own
            point[own] = reply.v[own]
            super().near(np.pad(point, (0, self._kkt.primal.columns - len(point))), source)

    def _fixed_values(self, v: Floats) -> Fixes:
        return _with_linking(super()._fixed_values(v), self._replies, v)


def _with_linking(whole: Fixes, replies: Replies, v: Floats) -> Fixes:
    """Fix the linking variables too: no pair keeps the follower's integers optimal as they move."""
    return fixes_at(replies.follower.linking, v[replies.follower.linking]) | whole
