"""Branch on a better reply that follows x, where x is continuous or a price.

Hold that reply's integers, and let the rest follow x along its basis: ŷ(x) is affine. Either x
takes ŷ(x) past a row or bound, which gives one child for each, or its block gains at least what
ŷ(x) does. With prices ŷ stays as it is, so that its gain is linear in x too.

The x past a row form an open set, and a child holds its closure. An LP's point on that edge is only
a bound, so a point just inside is examined in its place.
"""

from collections import Counter

import numpy as np

from greymilp.arrays import Flags, Floats, Indices
from greymilp.lp import certificates
from greymilp.lp.highs import LPResult, LPStatus
from greymilp.lp.linear import Whitened
from greymilp.modeling.grey import between
from greymilp.reductions.balancing import TYPICAL
from greymilp.reductions.problem import PRODUCT_UNIT
from greymilp.relaxation.lattice import row_steps
from greymilp.relaxation.relaxation import Cuts, Relaxation
from greymilp.search.node import Node
from greymilp.search.node_cuts import child_with, cut_point
from greymilp.search.replies import Replies
from greymilp.search.rules.better_reply import BetterReply
from greymilp.search.rules.fractions import split_integer
from greymilp.search.visit import Visit
from greymilp.tolerances import (
    CANCELLATION,
    CLEAR,
    DEFAULT_GAP,
    NOISE,
    OFF_GRID,
    POSITIVE,
    ROUNDING,
    VERIFICATION,
)

# Distances from an edge, as shares of its terms. The last is still clear of `verify`'s tolerance.
DISTANCES = (1e-3, 1e-4, 1e-5, 3 * VERIFICATION)
FAR = 1e4  # along a ray, in scaled units: where the reply to ever larger x is taken
SPLITS_WITHOUT_GAIN = 2000  # at one θ, after which the edges' bounds stand


class MovingReply(BetterReply):
    def __init__(self, relaxation: Relaxation, replies: Replies) -> None:
        super().__init__(replies)
        kkt, follower, lp = relaxation.kkt, self._follower, self._follower.lp
        self._is_loose = np.isin(follower.linking, kkt.loose(follower.linking))
        self._is_crisp = np.array_equal(*lp.entries) and np.array_equal(*lp.rhs)
        # Over the follower's own variables and then its rows' slacks:
        self._entries = np.r_[follower.own, lp.columns : lp.columns + lp.rows]
        own, block_of_row = lp.column >= follower.own.start, np.zeros(lp.rows, dtype=np.intp)
        block_of_row[lp.row[own]] = replies.block[lp.column[own] - follower.own.start]
        self._block = np.append(replies.block, block_of_row)
        steps = row_steps(lp, kkt.step_of, ~own & (lp.lower < lp.upper)[lp.column])
        self._steps = np.append(np.zeros(len(replies.block)), steps)
        self._splits: Counter[tuple[int, float]] = Counter()

    def _examine(self, visit: Visit) -> list[Node] | None:
        """Take a point far along a ray, or one just inside the node's edges."""
        answer = visit.answer
        if answer.status is LPStatus.UNBOUNDED:
            return self._cut_off(visit, answer.v + FAR * answer.ray / np.abs(answer.ray).max())
        if (inside := self._inside(visit)).bound >= visit.lps.cutoff:
            return [inside]
        if inside.answer is None or not inside.answer.has_point:
            return self._cut_off(visit, answer.v)
        if (fractions := visit.kkt.fractions(inside.answer.v)).max() > OFF_GRID:
            return split_integer(visit, fractions)
        return self._cut_off(visit, inside.answer.v)

    def _inside(self, visit: Visit) -> Node:
        """Return a copy of the node that keeps as far from its edges as the gap allows.

        If that is empty at any distance that a check could tell, so is the node, at this θ.
        """
        lps, node, linking = visit.lps, visit.node, len(self._is_loose)
        cuts = np.array([between(cut, lps.theta) for cut in node.cuts]).reshape(
            -1, linking + 1 + self._replies.count
        )
        is_edge = cuts[:, :linking][:, self._is_loose].any(axis=1) & ~cuts[:, linking:-1].any(
            axis=1
        )
        terms = cuts[is_edge] * cut_point(visit, visit.answer.v)
        sizes = 2**TYPICAL + np.abs(terms).sum(axis=1)  # even at x = 0, the row has other terms
        if not (-terms.sum(axis=1) < DISTANCES[-1] * sizes).any():
            return node
        slacks = (visit.kkt.primal.columns + lps.relaxation.slots[: len(cuts)][is_edge]).tolist()
        size = abs(node.bound + between(visit.kkt.offset, lps.theta))
        allowed = (lps.incumbents.gap or DEFAULT_GAP) * size / 2

        def at(distances: Floats) -> Node:
            ranges = {j: (low, np.inf) for j, low in zip(slacks, distances.tolist(), strict=True)}
            return lps.solve(node.child(node.fixes | ranges, node.zeros))

        for distance in DISTANCES:
            if (inner := at(distance * sizes)).bound <= node.bound + allowed:
                break
        found = node.child(node.fixes, node.zeros)
        found.answer = inner.answer
        if inner.bound == np.inf and at(np.full(len(slacks), CLEAR)).bound == np.inf:
            found.answer, found.bound = None, np.inf
        return found

    def _split(self, visit: Visit, reply: LPResult, point: Floats, v: Floats) -> list[Node] | None:
        lps, node, follower = visit.lps, visit.node, self._follower
        numbers = Whitened(follower.lp, lps.theta)
        slopes = self._slopes(numbers, reply)
        gain_cuts = self._gain_cuts(reply, slopes)
        short = between(gain_cuts.swapaxes(0, 1), lps.theta) @ cut_point(visit, point)
        is_known = [
            any(np.array_equal(gain_cut, cut) for cut in node.cuts) for gain_cut in gain_cuts
        ]
        short[is_known] = 0.0  # the LP's tolerance hides these
        if short.max() <= POSITIVE:
            return None
        exits, blocks, priority = self._exits(visit, numbers, reply, slopes)
        # Blocks whose reply suits every x of the node need no children.
        chosen = (short > POSITIVE) & (np.bincount(blocks, minlength=len(short)) == 0)
        if not chosen.any():
            chosen[short.argmax()] = True
            self._splits[lps.point, lps.cutoff] += 1
            if self._splits[lps.point, lps.cutoff] > SPLITS_WITHOUT_GAIN:
                return None
            if (halves := split_integer(visit, priority[chosen[blocks]].sum(axis=0))) is not None:
                return halves
        if any(_is_among(line, node.cuts, lps.theta) for line in exits[chosen[blocks]]):
            return None  # the node is too thin to look inside, and that child would be the node
        holds: Flags = (node.points == lps.point) | self._is_crisp
        parts = [[np.tile(line, (2, 1))] for line in exits[chosen[blocks]]] + [[*gain_cuts[chosen]]]
        children = [child_with(visit, cuts, holds) for cuts in parts]
        for child in children:  # once cuts replace one another, they could do so for ever
            child.open_splits += len(child.cuts) == len(lps.relaxation.slots)
        return children if holds.all() else [*children, node.restricted(~holds)]

    def _slopes(self, numbers: Whitened, reply: LPResult) -> Floats:
        """Return how the reply's variables, and then its slacks, move with each linking variable.

        Any motion of the variables would be valid. That along the basis keeps the reply best.
        """
        follower, lp = self._follower, self._follower.lp
        moves = np.zeros((lp.columns + lp.rows, len(follower.linking)))
        moves[follower.linking] = np.diag((lp.lower < lp.upper)[follower.linking])
        if self._is_loose.any() and not follower.prices.size and reply.basic is not None:
            tight, basic = reply.kernel(lp)
            basic = basic[(basic > follower.integers[-1]) & (basic < follower.own.stop)]
            units = np.zeros((len(moves), len(basic)))
            units[basic] = np.eye(len(basic))
            kernel, pushes = (numbers.activities(part)[tight] for part in (units, moves))
            moves[basic] = np.linalg.lstsq(kernel, -pushes)[0]
            moves[np.abs(moves) < NOISE * np.abs(moves).max(axis=0)] = 0.0
        taken, sizes = numbers.activities(moves), lp.magnitude @ np.abs(moves)
        moves[lp.columns :] = np.where(np.abs(taken) > ROUNDING * sizes, -taken, 0.0)
        return np.asarray(moves[self._entries])

    def _gain_cuts(self, reply: LPResult, slopes: Floats) -> Floats:
        """Return each block's cut: the gain of ŷ(x), less the block's own, is at most zero."""
        follower, block, count = self._follower, self._replies.block, self._replies.count
        linking, (_, price, amount) = follower.linking, follower.prices
        in_block = block == np.arange(count)[:, None]
        gains = in_block[:, None] * -follower.lp.cost[:, follower.own]  # by block, end and y
        drift, level = gains @ slopes[: len(block)], gains @ reply.v[follower.own]
        margin = CANCELLATION * np.abs(gains) @ np.abs(reply.v[follower.own])
        margin += 10 * NOISE * np.abs(drift) @ np.abs(reply.v[linking])  # these come from a solve
        side = drift @ reply.v[linking] - level + margin
        for k, linking_column in enumerate(linking.searchsorted(price).tolist()):
            y = amount[k]
            drift[block[y - follower.own.start], :, linking_column] += (
                follower.gains[:, k] * reply.v[y] / PRODUCT_UNIT
            )
        own = np.repeat(-np.eye(count)[:, None], 2, axis=1)
        return np.concatenate([drift, own, side[..., None]], axis=2)

    def _exits(
        self, visit: Visit, numbers: Whitened, reply: LPResult, slopes: Floats
    ) -> tuple[Floats, Indices, Floats]:
        """Return a cut for each limit that x can take ŷ(x) past, its block, and the integers that
        must be fixed first, since they move it by no common step.
        """
        kkt, lp, linking = visit.kkt, self._follower.lp, self._follower.linking
        w, x = certificates.with_slacks(numbers, reply.v)[0][self._entries], reply.v[linking]
        # Each entry has two limits. One is passed once `rates @ (x' − x)` exceeds its room.
        rates = np.vstack([-slopes, slopes])
        room = np.maximum(np.append(w - lp.lower[self._entries], lp.upper[self._entries] - w), 0.0)
        box = np.array(kkt.primal.bounds(visit.node.fixes))[:, linking] - x
        with np.errstate(invalid="ignore"):
            reach = np.nan_to_num(rates * box[:, None], nan=0.0, posinf=np.inf, neginf=-np.inf)
        is_open = np.count_nonzero(rates[:, self._is_loose], axis=1) > 0
        steps = np.tile(self._steps, 2) * (not slopes[: len(self._replies.block)].any())
        kept = reach.max(axis=0).sum(axis=1) > room + ROUNDING * (1 + np.abs(rates) @ np.abs(x))
        rates, room, steps, is_open = rates[kept], room[kept], steps[kept], is_open[kept]
        whole = steps > 0
        room[whole] = (np.floor(room[whole] / steps[whole] + OFF_GRID) + 1) * steps[whole]
        sides = rates @ x + room
        sides -= NOISE * (np.abs(rates) @ np.abs(x) + room)
        cuts = -np.column_stack([rates, np.zeros((len(rates), self._replies.count)), sides])
        priority = np.zeros((len(rates), kkt.primal.columns))
        priority[:, linking] = (rates != 0) & (~whole & ~is_open)[:, None]
        return cuts, np.tile(self._block, 2)[kept], priority[:, kkt.integers]


def _is_among(line: Floats, cuts: Cuts, theta: float) -> bool:
    """Whether one of the cuts is this line at θ, but for the rounding error of another reply."""
    return any(np.allclose(line, between(cut, theta), rtol=ROUNDING, atol=ROUNDING) for cut in cuts)
