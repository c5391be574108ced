"""Narrow a few variables that many blocks share, block by block and with no LP.

Boxes of x are halved, many at a time. In a box, each block's cost is at least a linear function,
and their sum is least at a corner. A block with one region left is linear there, and needs no
further work. So the effort grows only as fast as the blocks do. The boxes that may hold a better
point end up in a small one, where most blocks have a single region and the hulls' LP is small.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from greymilp.arrays import Flags, Floats, Indices
from greymilp.budget import Budget
from greymilp.relaxation.block_costs import BlockCosts
from greymilp.settings import settings
from greymilp.tolerances import POSITIVE

BATCH = 50_000  # regions in boxes
LEEWAY = 100  # margins by which the checked cost of the best x may exceed the one seen here
EFFORT = 600  # regions in boxes, in all, for each region
PRICE_EFFORT = 4000  # the same where replies jump: bounds close more slowly, and hulls are weak


@dataclass(frozen=True, eq=False)
class _Boxes:
    ends: Floats  # lower and upper, by box and variable
    settled: Floats  # the cost of the blocks that are linear there, as a row over (x, 1)
    box: Indices  # of each region that still meets its box, sorted
    region: Indices
    owner: Indices  # of each limit that still crosses a box: its place among those, sorted
    limit: Indices

    def keep(
        self, boxes: Flags, regions: Flags | bool = True, limits: Flags | bool = True
    ) -> _Boxes:
        stays = boxes[self.box] & regions
        crosses = stays[self.owner] & limits
        return _Boxes(
            self.ends[:, boxes],
            self.settled[boxes],
            (np.cumsum(boxes) - 1)[self.box[stays]],
            self.region[stays],
            (np.cumsum(stays) - 1)[self.owner[crosses]],
            self.limit[crosses],
        )

    def halved(self, axis: Indices, steps: Floats) -> _Boxes:
        count, step = len(axis), steps[axis]
        cut = _rounded_down(self.ends[:, np.arange(count), axis].mean(axis=0), step)
        below, above = self.ends.copy(), self.ends.copy()
        below[1, np.arange(count), axis], above[0, np.arange(count), axis] = cut, cut + step
        return _Boxes(
            np.hstack([below, above]),
            np.tile(self.settled, (2, 1)),
            np.append(self.box, self.box + count),
            np.tile(self.region, 2),
            np.append(self.owner, self.owner + len(self.box)),
            np.tile(self.limit, 2),
        )


class Narrowing:
    """`steps` is the size of a step for each integer among x, and else 0."""

    def __init__(self, regions: BlockCosts, steps: Floats) -> None:
        self._regions, self._steps = regions, steps
        self._blocks = int(regions.block[-1]) + 1
        sizes = np.abs(regions.costs) @ np.append(np.abs(regions.box).max(axis=0), 1.0)
        starts = np.flatnonzero(np.diff(regions.block, prepend=-1))
        self._margin = POSITIVE * np.maximum.reduceat(sizes, starts).sum()  # for rounding error
        self.best = regions.box.mean(axis=0)  # the cheapest x seen
        self._ceiling = np.inf  # a little above its cost. Boxes with a higher bound are dropped
        self._left_ends, self._left_bounds = regions.box[:, None][:, :0], np.zeros(0)  # the rest

    def run(self, budget: Budget) -> None:
        regions, count = self._regions, len(self._regions.block)
        every, settled = np.arange(count), np.zeros((1, regions.costs.shape[1]))
        limits = np.arange(len(regions.region))
        waiting = [_Boxes(regions.box[:, None], settled, 0 * every, every, regions.region, limits)]
        narrowest = settings().narrowest_box * np.ptp(regions.box, axis=0)
        effort = (PRICE_EFFORT if regions.has_prices else EFFORT) * count + 10 * BATCH
        while waiting:
            effort -= len(waiting[-1].box)
            boxes = self._settled(waiting.pop())
            bounds, crossings, corners = self._bounds(boxes)
            self._try(boxes, corners)
            self._try(boxes, _rounded_down(boxes.ends.mean(axis=0), self._steps))
            crossings *= np.ptp(boxes.ends, axis=0) > narrowest
            is_open = bounds <= self._ceiling
            is_left = ~crossings.any(axis=1) | (effort < 0 or budget.is_spent)
            self._left_ends = np.hstack([self._left_ends, boxes.ends[:, is_left & is_open]])
            self._left_bounds = np.append(self._left_bounds, bounds[is_left & is_open])
            is_open &= ~is_left
            parts = [is_open]
            if is_open[boxes.box].sum() > BATCH:  # the better half goes first
                is_better = bounds <= np.median(bounds[is_open])
                parts = [is_open & ~is_better, is_open & is_better]
            axes = crossings.argmax(axis=1)
            waiting += [
                boxes.keep(part).halved(axes[part], self._steps) for part in parts if part.any()
            ]

    @property
    def bound(self) -> float:
        """No x costs less."""
        return float(self._left_bounds.min(initial=self._ceiling) - self._margin)

    def box_below(self, cost: float) -> Floats | None:
        """Return bounds on every x that is cheaper than `cost`, if they are known."""
        kept = self._left_ends[:, self._left_bounds <= cost + self._margin]
        if cost + self._margin > self._ceiling or not kept.size:
            return None
        return np.array([kept[0].min(axis=0), kept[1].max(axis=0)])

    def _ranges(self, boxes: _Boxes) -> tuple[Floats, Floats]:
        """Return each limit at the middle of its box, and its change to the far side of each x."""
        limits, ends = self._regions.limits[boxes.limit], boxes.ends[:, boxes.box[boxes.owner]]
        at_middle = np.vecdot(limits[:, :-1], ends[0] + ends[1]) / 2 + limits[:, -1]
        return at_middle, limits[:, :-1] * (ends[1] - ends[0]) / 2

    def _groups(self, boxes: _Boxes) -> tuple[Indices, Indices]:
        """Number the blocks of all boxes. Return each region's number, and where each begins."""
        keys = boxes.box * self._blocks + self._regions.block[boxes.region]
        begins = np.diff(keys, prepend=-1) > 0
        return np.cumsum(begins) - 1, np.flatnonzero(begins)

    def _settled(self, boxes: _Boxes) -> _Boxes:
        """Drop the regions that miss their box and the limits that do, and add up linear blocks."""
        at_middle, swings = self._ranges(boxes)
        reach, (group, starts) = np.abs(swings).sum(axis=1), self._groups(boxes)
        crosses = at_middle < reach
        meets = np.bincount(boxes.owner, at_middle + reach < 0, len(boxes.box)) == 0
        counts = np.bincount(group, meets, len(starts))
        is_linear = meets & (counts[group] == 1)
        is_linear &= np.bincount(boxes.owner, crosses, len(boxes.box)) == 0
        costs = self._regions.costs[boxes.region[is_linear]]
        boxes.settled[:] += _totals(boxes.box[is_linear], costs, len(boxes.settled))
        has_replies = np.bincount(boxes.box[starts], counts == 0, len(boxes.settled)) == 0
        return boxes.keep(has_replies, meets & ~is_linear, crosses)

    def _bounds(self, boxes: _Boxes) -> tuple[Floats, Floats, Floats]:
        """Return each box's bound, each x's share in its limits, and its most promising corner."""
        middle, half = boxes.ends.mean(axis=0), np.ptp(boxes.ends, axis=0) / 2
        (at_middle, swings), (group, starts) = self._ranges(boxes), self._groups(boxes)
        reach, costs = np.abs(swings).sum(axis=1), self._regions.costs[boxes.region]
        # Any slope gives a valid bound. Weighting regions by their share of the box gives a chord.
        weights = np.ones(len(costs))
        np.multiply.at(weights, boxes.owner, (at_middle + reach) / (2 * reach) + 1e-12)
        slopes = _totals(group, costs[:, :-1] * weights[:, None], len(starts))
        slopes /= np.maximum(np.bincount(group, weights, len(starts)), 1e-300)[:, None]
        count, box = len(middle), boxes.box[starts]
        slope = boxes.settled[:, :-1] + _totals(box, slopes, count)
        corners = np.where(slope > 0, boxes.ends[0], boxes.ends[1])

        # Where a row of the leader's crosses a box, its block takes up the whole sum's slope, so
        # that the row limits how far that sum can fall.
        leaders = np.flatnonzero(self._regions.block[boxes.region[starts]] == self._blocks - 1)
        slopes[leaders] -= slope[box[leaders]]
        slope[box[leaders]] = 0.0

        # How low each region's cost gets beneath its block's slope: over the whole box, or on the
        # right side of one limit. The best multiplier for a limit cancels one of the swings.
        rest = (costs[:, :-1] - slopes[group]) * half[boxes.box]
        falls = np.abs(rest).sum(axis=1)
        rest = rest[boxes.owner]
        for own, swing in zip(rest.T, swings.T, strict=True):
            times = np.divide(own, swing, out=np.zeros_like(own), where=own * swing > 0)
            fall = times * at_middle + np.abs(rest - times[:, None] * swings).sum(axis=1)
            np.minimum.at(falls, boxes.owner, fall)
        lows = np.vecdot(costs[:, :-1], middle[boxes.box]) + costs[:, -1] - falls

        bounds = np.vecdot(boxes.settled[:, :-1], middle) + boxes.settled[:, -1]
        bounds += np.bincount(box, np.minimum.reduceat(lows, starts), count)
        crossings = _totals(boxes.box[boxes.owner], np.abs(swings) / reach[:, None], count)
        return bounds - np.vecdot(np.abs(slope), half), crossings, corners

    def _try(self, boxes: _Boxes, x: Floats) -> None:
        """Work out the cost of one x in each box, and remember the best."""
        x, starts = np.column_stack([x, np.ones(len(x))]), self._groups(boxes)[1]
        costs = np.vecdot(self._regions.costs[boxes.region], x[boxes.box])
        misses = np.vecdot(self._regions.limits[boxes.limit], x[boxes.box[boxes.owner]]) < 0
        costs[boxes.owner[misses]] = np.inf
        totals = np.vecdot(boxes.settled, x)
        totals += np.bincount(boxes.box[starts], np.minimum.reduceat(costs, starts), len(x))
        if (ceiling := totals.min(initial=np.inf) + LEEWAY * self._margin) < self._ceiling:
            self.best, self._ceiling = x[totals.argmin(), :-1], ceiling


def _rounded_down(x: Floats, steps: Floats) -> Floats:
    return np.where(steps > 0, np.floor(x / np.where(steps > 0, steps, 1.0)) * steps, x)


def _totals(group: Indices, rows: Floats, count: int) -> Floats:
    return np.transpose([np.bincount(group, column, count) for column in rows.T]).astype(np.float64)
