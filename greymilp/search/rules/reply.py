"""Branch on a reply (Xu and Wang 2014), where the follower's rows hold only integer x.

Take the follower's optimum ŷ at the node's mildest x. In one child, x stays that mild wherever it
could break ŷ, so the follower gains at least d·ŷ. In each other child, one such x is harsher.
With a budget on x, that is a search for the few choices that matter.
"""

import numpy as np

from greymilp.arrays import Floats
from greymilp.lp.highs import LPResult, LPStatus
from greymilp.lp.linear import Fixes
from greymilp.relaxation.structure import Structure
from greymilp.search.integer_rows import IntegerRows
from greymilp.search.lps import NodeLPs
from greymilp.search.node import Node
from greymilp.search.replies import Replies
from greymilp.search.visit import Visit


class ReplyChoice:
    def __init__(self, structure: Structure, replies: Replies) -> None:
        kkt, self._replies = structure.kkt, replies
        assert kkt.follower is not None
        self._lp = lp = kkt.follower.lp
        self._linking = linking = kkt.follower.linking
        self._integer_rows = IntegerRows(kkt, structure.thetas)
        cells = lp.column < kkt.follower.own.start
        self._row, self._linking_column = lp.row[cells], np.searchsorted(linking, lp.column[cells])
        self._entries = lp.entries[:, cells]
        self._equality = lp.upper[lp.columns + self._row] == 0
        tightens = (self._entries > 0).any(axis=0) | self._equality
        self._mild_is_low = np.bincount(self._linking_column, tightens, len(linking)) > 0
        self._last: LPResult | None = None  # of a single choice
        self._steps = kkt.step_of[linking]

    def branch(self, visit: Visit) -> list[Node] | None:
        node, lps = visit.node, visit.lps
        if (
            box := self._integer_rows.narrowed(np.array(visit.kkt.primal.bounds(node.fixes)))
        ) is None:
            return []
        mild, harsh = self._corners(box)
        if not np.isfinite([mild, harsh]).all() or (reply := self._reply(lps, mild)) is None:
            return None
        replies = self._replies
        slack = replies.slacks(reply, lps.theta)
        broken = self._strain(harsh - mild) > np.maximum(slack, 0.0)
        moves = (harsh != mild)[self._linking_column]
        breakers = np.unique(self._linking_column[broken[self._row] & moves]).tolist()

        children = []
        for k in breakers:
            j, step = int(self._linking[k]), np.sign(harsh[k] - mild[k]) * self._steps[k]
            harsher = box.copy()
            harsher[:, j] = sorted((mild[k] + step, harsh[k]))
            children += self._child(visit, harsher)
            box[:, j] = mild[k]
        rest = node.child(self._fixes(visit, box), node.zeros)
        if (
            not replies.raise_least_gains(
                lps, rest, reply, self._strain(self._corners(box)[1] - mild)
            )
            and not breakers
        ):
            return None
        if lps.solve(rest).bound < lps.cutoff and rest.answer and rest.answer.has_point:
            visit.heuristic.near(reply.v if breakers else rest.answer.v)
        return [*children, rest]

    def _child(self, visit: Visit, box: Floats) -> list[Node]:
        """Return the child in this box, if any. A single choice gets its least gain at once."""
        if (narrow := self._integer_rows.narrowed(box)) is None:
            return []
        child = visit.node.child(self._fixes(visit, narrow), visit.node.zeros)
        mild, harsh = self._corners(narrow)
        if np.array_equal(mild, harsh) and (reply := self._reply(visit.lps, mild)) is not None:
            self._replies.raise_least_gains(visit.lps, child, reply, np.zeros(self._lp.rows))
            self._last = visit.lps.solve(child, like=self._last).answer
        visit.lps.charge(1.0)
        return [child]

    def _corners(self, box: Floats) -> tuple[Floats, Floats]:
        low, high = box[:, self._linking]
        return np.where(self._mild_is_low, low, high), np.where(self._mild_is_low, high, low)

    def _fixes(self, visit: Visit, box: Floats) -> Fixes:
        lp, linking = visit.kkt.primal, self._linking
        linking = linking[
            (box[0, linking] > lp.lower[linking]) | (box[1, linking] < lp.upper[linking])
        ]
        ranges = zip(*box[:, linking].tolist(), strict=True)
        return visit.node.fixes | dict(zip(linking.tolist(), ranges, strict=True))

    def _reply(self, lps: NodeLPs, x: Floats) -> LPResult | None:
        replies = self._replies
        answer = replies.to(x, lps.theta)
        lps.charge(replies.take_work())
        return answer if answer.status is LPStatus.OPTIMAL else None

    def _strain(self, moves: Floats) -> Floats:
        """Return the most slack that x can take from each row, at any θ, by up to these moves."""
        terms = self._entries * moves[self._linking_column]
        terms = np.where(self._equality, np.abs(terms), np.maximum(terms, 0.0)).max(axis=0)
        return np.asarray(np.bincount(self._row, terms, self._lp.rows), dtype=np.float64)
