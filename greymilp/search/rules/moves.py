"""Branch on a move that would improve an integer follower's reply: something must block it.

A move adds whole steps to the follower's integers, and gains. So at a bilevel point it breaks one
of the follower's rows or bounds. Child k says that the k-th of these blocks it, and none before.
"""

import copy
import itertools
import math

import numpy as np

from greymilp.arrays import Floats
from greymilp.lp.linear import Whitened
from greymilp.modeling.grey import between
from greymilp.relaxation.lattice import row_steps
from greymilp.relaxation.relaxation import Relaxation
from greymilp.search.node import Node
from greymilp.search.visit import Visit
from greymilp.settings import settings
from greymilp.tolerances import CLEAR, INTEGRALITY, NOISE, OFF_GRID, ROUNDING

MAX_NUMBERS = 120_000  # moves times the entries that they change


class ImprovingMoves:
    def __init__(self, relaxation: Relaxation, thetas: Floats, most_children: float) -> None:
        kkt, follower = relaxation.kkt, relaxation.kkt.follower
        assert follower is not None
        lp, own, self._most = follower.lp, follower.integers, most_children
        steps = kkt.step_of[own]
        entries = np.append(own, lp.columns + np.arange(lp.rows))
        self._entries = np.append(own, kkt.primal.columns + follower.rows)
        counts = _small_moves(len(own), MAX_NUMBERS // len(entries)) * steps
        ends = [Whitened(lp, float(theta)) for theta in thetas[[0, -1]]]
        self._gains = -counts @ lp.cost[:, own].T
        self._least_gain = CLEAR * (np.abs(counts) @ np.abs(lp.cost[:, own]).max(axis=0))
        wanted = (between(self._gains.T, thetas[[0, -1], None]) > self._least_gain).any(axis=0)
        full = np.zeros((int(wanted.sum()), lp.columns + lp.rows))
        full[:, own] = counts[wanted]
        noise = NOISE * (lp.magnitude @ np.abs(full).T).T
        changes = np.array([-numbers.activities(full.T).T for numbers in ends])
        changes *= np.abs(changes) > noise
        fall = np.hstack([counts[wanted], changes.min(axis=0)])
        rise = np.hstack([counts[wanted], changes.max(axis=0)])
        lower, upper = lp.lower[entries], lp.upper[entries]
        possible = ((fall == 0) & (rise == 0) | (lower < upper)).all(axis=1)

        # The move is blocked where an entry is at most `_low`, or at least `_high`.
        grid = np.append(steps, row_steps(lp, kkt.step_of, np.ones(len(lp.row), dtype=np.bool_)))
        grid[len(own) :] *= lp.rhs[0] == lp.rhs[1]
        unit = np.where(grid > 0, grid, 1.0)
        offset = np.append(0 * steps, lp.rhs[0])  # a slack is its row's side less whole steps
        needs = np.where(fall < 0, lower - fall, -np.inf)[possible]
        below = offset + (np.ceil((needs - offset) / unit - INTEGRALITY) - 1) * unit
        self._low = np.where(grid > 0, below, needs)
        self._high = np.where(rise > 0, upper - rise + grid, np.inf)[possible]
        self._grid = grid
        self._margin = ROUNDING * np.abs(offset) + ROUNDING * (grid > 0) * (offset != 0)
        self._gains = self._gains[wanted][possible].T
        self._least_gain = self._least_gain[wanted][possible]

    def with_any_children(self) -> "ImprovingMoves":
        """Return the same rule, for the nodes that no other takes."""
        rule = copy.copy(self)
        rule._most = math.inf
        return rule

    def _forced(self, visit: Visit, lower: Floats, upper: Floats) -> list[Node] | None:
        """Let every move that has one blocker left be blocked, if it gains at all the node's θ."""
        node, ends = visit.node, visit.lps.incumbents.thetas[visit.node.points[[0, -1]], None]
        below, above = self._low + self._margin >= lower, self._high <= upper
        is_forced = (below | above).sum(axis=1) == 1
        is_forced &= (between(self._gains, ends) > self._least_gain).all(axis=0)
        high = np.where(below, self._low + self._margin, np.inf)[is_forced].min(
            axis=0, initial=np.inf
        )
        low = np.where(above, self._high, -np.inf)[is_forced].max(axis=0, initial=-np.inf)
        changed = np.flatnonzero((low > lower) | (high < upper))
        low, high = np.maximum(low, lower)[changed], np.minimum(high, upper)[changed]
        if not len(changed) or (low > high).any():
            return None
        ranges = zip(low.tolist(), high.tolist(), strict=True)
        fixes = dict(zip(self._entries[changed].tolist(), ranges, strict=True))
        return [node.child(node.fixes | fixes, node.zeros)]

    def branch(self, visit: Visit) -> list[Node] | None:
        kkt, node, lps = visit.kkt, visit.node, visit.lps
        if not len(self._low):
            return None
        lps.charge(self._low.size / 30_000)
        w = visit.w[self._entries]
        free = ((w > self._low + OFF_GRID) & (w < self._high - OFF_GRID)).all(axis=1)
        moves = np.flatnonzero(free & (between(self._gains, lps.theta) > self._least_gain))
        if not len(moves):
            return None
        lower, upper = (side[self._entries] for side in kkt.primal.bounds(node.fixes))
        blockers = (self._low[moves] + self._margin >= lower) | (self._high[moves] <= upper)
        # The further the point is from each blocker, the more each child's bound rises.
        distance = np.where(
            blockers, np.minimum(w - self._low[moves], self._high[moves] - w), np.inf
        )
        counts = blockers.sum(axis=1)
        if counts.min() > self._most:
            return None
        if counts.min() == 1 and (forced := self._forced(visit, lower, upper)) is not None:
            return forced
        best = int(
            np.where(
                counts <= self._most, (1 + 1 / distance).sum(axis=1, where=blockers), np.inf
            ).argmin()
        )
        move, thetas = moves[best], lps.incumbents.thetas[node.points]
        holds = between(self._gains[:, move], thetas) > self._least_gain[move]
        children = [] if holds.all() else [node.restricted(~holds)]
        parent = node.restricted(holds)
        fixes = node.fixes
        parent.bound = node.bound
        blocking = np.flatnonzero(blockers[best])
        for k in blocking[np.argsort(-distance[best][blocking])].tolist():
            entry, low, high = int(self._entries[k]), self._low[move, k], self._high[move, k]
            blocked = -np.inf, low + self._margin[k]
            clear = low + self._grid[k] - self._margin[k], np.inf
            if high < np.inf:
                blocked, clear = (high, np.inf), (-np.inf, high - self._grid[k])
            if (part := kkt.narrowed(fixes, entry, *blocked)) is not None:
                children.append(parent.child(part, node.zeros))
            if (rest := kkt.narrowed(fixes, entry, *clear)) is None:
                break
            fixes = rest
        return children


def _small_moves(count: int, most: int) -> Floats:
    """Return the moves of one integer by a step, and of two or three if `most` has room."""
    moves = []
    for size in (1, 2, 3):
        if math.comb(count, size) * 2**size > (most if size > 1 else settings().most_unit_moves):
            break
        places = np.array(list(itertools.combinations(range(count), size)), dtype=np.intp).reshape(
            -1, size
        )
        for signs in itertools.product((1.0, -1.0), repeat=size):
            moves.append(np.zeros((len(places), count)))
            moves[-1][np.arange(len(places))[:, None], places] = signs
    return np.vstack(moves or [np.zeros((0, count))])
