"""Branch on a better reply ŷ that stays as it is, where the linking variables are all integer.

Each row's share of x is a column that moves in steps, so a child only narrows bounds, and no two
children overlap. The cuts of `MovingReply` would do too, but can take 15 times the work.
"""

import numpy as np

from greymilp.arrays import Floats
from greymilp.lp.highs import LPResult
from greymilp.lp.linear import Fixes
from greymilp.relaxation.lattice import row_steps
from greymilp.relaxation.relaxation import Relaxation
from greymilp.search.node import Node
from greymilp.search.replies import Replies
from greymilp.search.rules.better_reply import BetterReply
from greymilp.search.rules.fractions import split_integer
from greymilp.search.visit import Visit
from greymilp.tolerances import INTEGRALITY, OFF_GRID, ROUNDING


class FixedReply(BetterReply):
    def __init__(self, relaxation: Relaxation, replies: Replies) -> None:
        super().__init__(replies)
        kkt, lp = relaxation.kkt, self._follower.lp
        self._shares = relaxation.shares
        cells = (lp.column < self._follower.own.start) & (lp.lower < lp.upper)[lp.column]
        self._row, self._linking_column, self._entries = (
            lp.row[cells],
            lp.column[cells],
            lp.entries[:, cells],
        )
        self._steps = row_steps(lp, kkt.step_of, cells) * (self._shares >= 0)
        self._is_crisp = np.bincount(self._row, self._entries[0] != self._entries[1], lp.rows) == 0
        self._equality = lp.upper[lp.columns :] == 0

    def _split(self, visit: Visit, reply: LPResult, point: Floats, v: Floats) -> list[Node] | None:
        lps, kkt, node = visit.lps, visit.kkt, visit.node
        slack = np.maximum(self._replies.slacks(reply, lps.theta), 0.0)
        terms = self._entries[0] * v[self._linking_column]
        now = np.bincount(self._row, terms, len(slack)).astype(np.float64)
        up, down = self._reach(visit, v, now)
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
        strain = np.minimum(up, slack + OFF_GRID * self._steps) * ~self._equality
        has_risen = self._replies.raise_least_gains(lps, rest, reply, strain)
        return [*children, lps.solve(rest)] if has_risen or children else None

    def _reach(self, visit: Visit, v: Floats, now: Floats) -> tuple[Floats, Floats]:
        """Return how far each row's share can rise from `now`, and fall if it is an equality."""
        lower, upper = visit.kkt.primal.bounds(visit.node.fixes)
        columns = self._linking_column
        with np.errstate(invalid="ignore"):
            moves = np.vstack(
                [self._entries * (side[columns] - v[columns]) for side in (lower, upper)]
            )
        moves[np.isnan(moves)] = 0.0
        up, down = (
            np.bincount(self._row, np.maximum(m.max(axis=0), 0.0), len(now))
            for m in (moves, -moves)
        )
        tracked = (self._shares >= 0) & self._is_crisp
        up = np.where(tracked, np.minimum(up, upper[self._shares] - now), up)
        down = np.where(tracked, np.minimum(down, now - lower[self._shares]), down)
        down[~self._equality] = 0.0
        up, down = (np.where(side > INTEGRALITY * self._steps, side, 0.0) for side in (up, down))
        return up.astype(np.float64), down.astype(np.float64)
