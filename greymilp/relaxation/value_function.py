"""A relaxation over a box of the linking variables and their sums, from evaluations of z.

An evaluation at a plan x̂ gives an optimum ẑ, and two cuts that hold at every bilevel point:

    value >= g(ẑ) + x·s(ẑ)         z is at least as good as ẑ at x
    g + x̂·s <= the value at x̂      and no better than ẑ at x̂

With McCormick's rows for value = g + Σ x_j s_j they bound the slopes s, so no cap is assumed. The
follower's own rows join the LP only where the summary does not cover what the leader uses.
"""

import math
from typing import Any

import numpy as np

from greymilp.arrays import Floats, Indices
from greymilp.budget import Budget
from greymilp.lp import certificates
from greymilp.lp.builder import LPBuilder
from greymilp.lp.highs import LPStatus, WarmLP
from greymilp.lp.linear import DriftingLP, Fixes, fixes_at
from greymilp.modeling.grey import between
from greymilp.reductions.kkt import KKT
from greymilp.relaxation.sums import Sums
from greymilp.tolerances import RAY, ROUNDING

CUTS, RAYS = 64, 12  # the most of each kind in a box's LP
TYPICAL = 256.0  # the size to which the value's terms are scaled


class ValueFunction:
    """The LPs' columns start with the leader's variables, the summary, and the leader's cost."""

    def __init__(self, kkt: KKT, sums: Sums, theta: float, box: Floats, budget: Budget) -> None:
        """`box` holds the linking variables' finite bounds."""
        self._sums, self._inner = sums, WarmLP(sums.inner, 0.0, budget)
        first, count = kkt.followers.start, len(sums.linking)
        self._summary = first + np.arange(2 * count + 2)
        self.x, self.slopes = sums.linking, self._summary[1 : count + 1]
        self._products, self.value = self._summary[count + 1 : -1], self._summary[-1]
        self._affine = self._summary[: count + 1]  # g and s
        self.cost = first + len(self._summary)
        self._reach = np.append(1.0, np.abs(box).max(axis=0))  # of what multiplies g and s
        self._reach[self._reach == 0] = 1.0  # a variable may be fixed at zero

        self._seen: set[bytes] = set()
        self._plans = np.zeros((0, count))
        self._bases: list[Any] = []  # the optimal one at each plan
        self._cuts = np.zeros((0, 2, self.cost + 1))  # `cut[:-1]·v <= cut[-1]`, two for each plan
        self._rays = np.zeros((0, count + 1))  # their g and s
        self._unit = 0.0  # of the summary. The first optimum sets it
        self.evaluate(box.mean(axis=0))
        self._unit = self._unit or 1.0
        self.small, self.cost_unit = self._small_lp(kkt, theta)
        self.large = self._large_lp() if sums.rest.nnz else None

    @property
    def work(self) -> float:
        return self._inner.work

    def seen_within(self, bounds: Floats) -> Floats:
        """Return the slopes' ranges, cut to what evaluations have shown. It is only a guide."""
        seen = self._cuts[:, 1, self.x] if len(self._cuts) else np.zeros((1, len(self.x)))
        return np.asarray(np.clip([seen.min(axis=0), seen.max(axis=0)], *bounds[:, self.slopes]))

    def evaluate(self, x: Floats) -> Fixes | None:
        """Keep the cuts of any x. If they are new, return fixes for x and its summary."""
        weights, forms, lp = np.append(1.0, x), self._sums.forms, self._inner
        if x.tobytes() in self._seen or (self._rays @ weights > 0).any():
            return None
        self._seen.add(x.tobytes())
        lp.set_cost(-weights @ forms)
        distances = np.linalg.norm((self._plans - x) / self._reach[1:], axis=1)
        answer = lp.solve({}, self._bases[distances.argmin()] if self._bases else None)
        if answer.status is LPStatus.UNBOUNDED:
            # A plan at which the value rises for ever along this ray has no best reply.
            ray = forms @ answer.ray
            ray[0] -= RAY * self._reach @ (np.abs(forms) @ np.abs(answer.ray))
            self._rays = np.vstack([self._rays, ray / np.abs(ray).max()])
        if answer.status is not LPStatus.OPTIMAL:
            return None
        size = float(self._reach @ (np.abs(forms) @ np.abs(answer.v)))
        self._unit = self._unit or max(size / TYPICAL, 1.0)
        found, margin = forms @ answer.v / self._unit, ROUNDING * size / self._unit
        cuts = np.zeros(self._cuts.shape[1:])
        cuts[0, self._affine], cuts[0, -1] = weights, margin - answer.bound / self._unit
        w, tolerance = certificates.with_slacks(lp.numbers, answer.v)
        if certificates.within(w, tolerance, lp.lp.lower, lp.lp.upper):
            cuts[1, self.x], cuts[1, self.value], cuts[1, -1] = found[1:], -1.0, margin - found[0]
        self._plans, self._cuts = np.vstack([self._plans, x]), np.vstack([self._cuts, [cuts]])
        self._bases.append(answer.basis)
        return fixes_at(np.append(self.x, self._summary[:-1]), np.hstack([x, found, x * found[1:]]))

    def lines(self, bounds: Floats, slopes: Floats | None = None) -> Floats:
        """Return the rows for these bounds on the columns: cuts, and McCormick's.

        Their number is always the same, so that a basis serves the next box too. With `slopes`, all
        the cuts are on the value, and half come from the plans that best suit those slopes.
        """
        cuts, rays = np.zeros((CUTS, 2, self.cost + 1)), np.zeros((RAYS, self.cost + 1))
        # The cuts of each kind that are tightest at the box's middle and at its faces' middles.
        columns, box = (
            np.append(self.x, self.slopes),
            np.hstack([bounds[:, self.x], self.seen_within(bounds)]),
        )
        steps = np.diag(box[1] - box[0]) / 2
        probes = box.mean(axis=0) + np.vstack([0 * box[0], steps, -steps])
        slacks = self._cuts[:, :, -1:] - self._cuts[:, :, columns] @ probes.T
        ranks = slacks.argsort(axis=0).argsort(axis=0).min(axis=2)
        chosen = np.sort(ranks.argsort(axis=0, kind="stable")[:CUTS], axis=0)
        cuts[: len(chosen)] = self._cuts[chosen, [0, 1]]
        if slopes is not None:
            suited = np.argsort(self._cuts[:, 0, -1] - self._plans @ slopes, kind="stable")
            cuts[: len(chosen), 0] = self._cuts[suited[:CUTS], 1]
        last = self._rays[-len(rays) :]
        rays[: len(last), self.x], rays[: len(last), -1] = last[:, 1:], -last[:, 0]
        return np.vstack([self._envelopes(bounds), *cuts, rays])

    def _envelopes(self, bounds: Floats) -> Floats:
        """Return McCormick's rows. One that needs an infinite end of a slope's range is empty."""
        lines, each = np.zeros((2, 2, len(self.x), self.cost + 1)), np.arange(len(self.x))
        for i, j in np.ndindex(2, 2):
            is_finite = np.isfinite(bounds[j, self.slopes])
            x, slope = bounds[i, self.x], np.where(is_finite, bounds[j, self.slopes], 0.0)
            sign, rows = is_finite * (1.0 if i == j else -1.0), lines[i, j]
            rows[each, self._products], rows[:, -1] = -sign, sign * x * slope
            rows[each, self.x], rows[each, self.slopes] = sign * slope, sign * x
        return lines.reshape(-1, self.cost + 1)

    def _small_lp(self, kkt: KKT, theta: float) -> tuple[DriftingLP, float]:
        """Return the leader's LP with a free column for each use's rest, and its cost's unit."""
        sums, lp, first, builder = self._sums, kkt.primal, kkt.followers.start, LPBuilder()
        builder.columns(lp.lower[:first], lp.upper[:first])
        builder.columns(np.full(len(self._summary) + 1, -np.inf), np.inf)
        by_summary, leader = sums.by_summary * self._unit, sums.by_leader
        units = np.maximum(np.abs(by_summary).max(axis=1), 1.0)  # of the uses
        is_equality = np.append(True, lp.upper[lp.columns + sums.rows] == 0)
        rhs = np.append(0.0, between(lp.rhs[:, sums.rows], theta))
        builder.rows(len(rhs), rhs / units, is_equality)
        builder.cells(leader.row, leader.col, leader.data / units[leader.row])
        use, place = np.nonzero(by_summary)
        builder.cells(use, self._summary[place], by_summary[use, place] / units[use])
        builder.cells(0, np.array([self.cost]), -1.0)
        uses = np.unique(sums.rest.row)
        builder.cells(uses, builder.columns(np.full(len(uses), -np.inf), np.inf), 1 / units[uses])
        columns = np.array([self.value, self._summary[0], *self._products])
        builder.row(columns, np.where(columns == self.value, -1.0, 1.0), 0.0, equality=True)

        small, inner = builder.build(), sums.inner
        ends = np.array([inner.lower, inner.upper])[:, None, : inner.columns]
        terms = sums.forms * np.where(sums.forms == 0, 0.0, ends) / self._unit
        margins = ROUNDING * np.abs(terms)
        with np.errstate(invalid="ignore"):  # each side's own infinity is the one that counts
            small.lower[self._affine] = np.nanmin(terms - margins, axis=0).sum(axis=1)
            small.upper[self._affine] = np.nanmax(terms + margins, axis=0).sum(axis=1)
        return small, float(units[0])

    def _large_lp(self) -> DriftingLP:
        """Add the follower's LP or its dual, or both, as the rest of the uses calls for."""
        sums, rest, builder = self._sums, self._sums.rest, LPBuilder(self.small)
        first, start = int(self._summary[0]), 0
        uses, use = np.unique(rest.row, return_inverse=True)
        rows = builder.rows(len(uses), equality=True)
        builder.cells(rows, self.cost + 1 + np.arange(len(uses)), -1.0)
        for is_dual, side in enumerate(sums.sides):
            own = slice(first, side.columns)
            place, start = rest.col - start, start + side.columns - first
            if not (is_here := (place >= 0) & (rest.col < start)).any():
                continue
            columns: Indices = builder.columns(side.lower[own], side.upper[own])
            builder.rows_of(side, np.append(np.arange(first), columns))
            builder.cells(rows[use[is_here]], columns[place[is_here]], rest.data[is_here])
            tied = zip(self._affine, sums.forms, strict=True)
            if is_dual != sums.is_mirrored:
                tied = zip([self.value], side.cost[:1, own], strict=True)
            for column, form in tied:
                scale = math.sqrt(self._unit)  # between the sizes of the sum and of its terms
                values = np.append(form, -self._unit) / scale
                builder.row(np.append(columns, column), values, 0.0, equality=True)
        return builder.build()
