"""Cut off a point whose follower has a better reply ŷ (Xu and Wang 2014). Its x is whole.

Either x takes so much of some row that ŷ breaks it, which gives one child for each row, or ŷ stays
feasible and the follower gains at least d·ŷ.
"""

import numpy as np

from greymilp.arrays import Floats
from greymilp.lp.highs import LPResult, LPStatus
from greymilp.lp.linear import Fixes
from greymilp.relaxation.lattice import row_steps
from greymilp.relaxation.relaxation import Relaxation
from greymilp.search.node import Node
from greymilp.search.replies import Replies
from greymilp.search.rules.fractions import split_integer
from greymilp.search.visit import Visit
from greymilp.tolerances import INTEGRALITY, OFF_GRID, ROUNDING


class BetterReply:
    def __init__(self, relaxation: Relaxation, replies: Replies) -> None:
        kkt, self._replies = relaxation.kkt, replies
        assert kkt.follower is not None
        self._follower, lp = kkt.follower, kkt.follower.lp
        self._shares = relaxation.shares
        cells = (lp.column < kkt.follower.own.start) & (lp.lower < lp.upper)[lp.column]
        self._row, self._linking_column, self._entries = (
            lp.row[cells],
            lp.column[cells],
            lp.entries[:, cells],
        )
        self._steps = row_steps(lp, kkt.step_of, cells) * (self._shares >= 0)
        self._is_crisp = np.bincount(self._row, self._entries[0] != self._entries[1], lp.rows) == 0
        self._equality = lp.upper[lp.columns :] == 0

    def branch(self, visit: Visit) -> list[Node] | None:
        lps, kkt, node, follower = visit.lps, visit.kkt, visit.node, self._follower
        if visit.fractions[np.isin(kkt.integers, follower.links)].max(initial=0.0) > OFF_GRID:
            return None
        replies = self._replies
        v, reply = replies.to_point(lps, visit.answer.v)
        if reply.status is LPStatus.UNBOUNDED:  # so it is at every x that leaves it a reply
            others = node.points != lps.point
            return [node.restricted(others)] if others.any() else []
        if not reply.has_point:
            return None
        if visit.answer.status is not LPStatus.UNBOUNDED and not replies.beats(reply, v, lps.theta):
            return None
        visit.heuristic.near(reply.v)
        if node.bound >= lps.cutoff:
            return [node]
        return self._split(visit, reply, replies.slacks(reply, lps.theta), v)

    def _split(self, visit: Visit, reply: LPResult, slack: Floats, v: Floats) -> list[Node] | None:
        lps, kkt, node, rows = visit.lps, visit.kkt, visit.node, len(slack)
        lower, upper = kkt.primal.bounds(node.fixes)
        x, slack = v[self._linking_column], np.maximum(slack, 0.0)
        with np.errstate(invalid="ignore"):
            moves = np.vstack(
                [self._entries * (side[self._linking_column] - x) for side in (lower, upper)]
            )
        moves[np.isnan(moves)] = 0.0
        now = np.bincount(self._row, self._entries[0] * x, rows)
        up, down = (
            np.bincount(self._row, np.maximum(m.max(axis=0), 0.0), rows) for m in (moves, -moves)
        )
        tracked = (self._shares >= 0) & self._is_crisp
        up = np.where(tracked, np.minimum(up, upper[self._shares] - now), up)
        down = np.where(tracked, np.minimum(down, now - lower[self._shares]), down)
        down[~self._equality] = 0.0
        up, down = (np.where(side > INTEGRALITY * self._steps, side, 0.0) for side in (up, down))
        broken = (up > slack + OFF_GRID * self._steps) | (down > 0)

        # A row with no step in which to move is settled by fixing its integers first.
        stepless = broken & (self._steps == 0)
        priority = np.isin(kkt.integers, self._linking_column[stepless[self._row]]).astype(
            np.float64
        )
        if (halves := split_integer(visit, priority)) is not None:
            return halves
        if stepless.any():
            return None

        children, fixes = [], node.fixes
        for row in np.flatnonzero(broken)[np.argsort(-slack[broken])].tolist():
            share, step = int(self._shares[row]), float(self._steps[row])
            room = np.floor(slack[row] / step + OFF_GRID) * step
            top, bottom = now[row] + room, now[row] if self._equality[row] else -np.inf
            margin = ROUNDING * (abs(top) + step)
            beyond: list[Fixes | None] = [kkt.narrowed(fixes, share, top + step - margin, np.inf)]
            if self._equality[row]:
                beyond.append(kkt.narrowed(fixes, share, -np.inf, bottom - step + margin))
            for part in filter(None, beyond):
                children.append(child := node.child(part, node.zeros))
                child.open_splits += bool(np.isinf(up[row] + down[row]))
            if (within := kkt.narrowed(fixes, share, bottom - margin, top + margin)) is None:
                return children
            fixes, up[row] = within, room
        rest = node.child(fixes, node.zeros)
        if (
            not self._replies.raise_least_gains(
                lps, rest, reply, np.minimum(up, slack + OFF_GRID * self._steps) * ~self._equality
            )
            and not children
        ):
            return None
        return [*children, lps.solve(rest)]
