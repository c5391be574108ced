"""Solve the follower at a plan, block by block, as the LP, QP or MILP that it is.

Nothing here is trusted: a reply counts only once `Incumbents` has checked it.
"""

from __future__ import annotations

import enum
from typing import NamedTuple

import numpy as np

from greymilp.arrays import Flags, Floats, Indices
from greymilp.budget import Budget
from greymilp.lp import highs_mip
from greymilp.lp.graphs import components, grouped
from greymilp.lp.highs import WarmLP
from greymilp.lp.linear import DriftingLP
from greymilp.lp.qp import QP
from greymilp.modeling.grey import between
from greymilp.reductions.kkt import KKT
from greymilp.reductions.problem import PRODUCT_UNIT
from greymilp.tolerances import ROUNDING

# The largest change to a scaled cost or side that picks among ties: far above the LP's tolerance,
# and far below a typical number.
PERTURBATION = 1e-5


class Kind(enum.IntEnum):
    SEPARABLE = 0  # one variable with a square and no row, whose optimum is a formula
    LP = 1
    QP = 2
    MILP = 3


# Small blocks share one call of HiGHS, up to this many variables and rows. A QP's or a MILP's time
# grows much faster than its size.
BATCH_SIZE = {Kind.SEPARABLE: np.inf, Kind.LP: 1200, Kind.QP: 80, Kind.MILP: 80}


class Reply(NamedTuple):
    y: Floats
    multipliers: Floats


class FollowerSolver:
    def __init__(self, kkt: KKT, budget: Budget) -> None:
        assert kkt.follower is not None
        self._kkt, self._follower = kkt, kkt.follower
        lp, own = kkt.follower.lp, kkt.follower.own
        self._width = own.stop - own.start
        self._is_own = lp.column >= own.start  # by cell

        # The objective's products: the gain of each `amount` rises by `slope` times `other`.
        self._amount, self._other, self._slopes = _products_in_gain(kkt)
        self._is_price = self._other < own.start
        self.prices = np.unique(self._other[self._is_price])
        self.sides = np.unique(lp.column[~self._is_own])  # the leader's columns in its rows
        self.is_quadratic = not self._is_price.all()

        # The nodes are the follower's variables, and then its rows.
        curved = ~self._is_price
        self._count, block = components(
            np.append(lp.column[self._is_own] - own.start, self._amount[curved]),
            np.append(self._width + lp.row[self._is_own], self._other[curved] - own.start),
            self._width + lp.rows,
        )
        self._block, self._row_block = block[: self._width], block[self._width :]
        # Each linking variable, once for each block that it enters.
        self.links = np.append(lp.column[~self._is_own], self._other[self._is_price])
        self.linked_blocks = np.append(
            self._row_block[lp.row[~self._is_own]], self._block[self._amount[self._is_price]]
        )
        # Where each multiplier's reduced cost is among the nodes. A row without one gets the last.
        node = np.full(len(kkt.primal.lower), len(block))
        node[own] = np.arange(self._width)
        node[kkt.primal.columns + kkt.follower.rows] = self._width + np.arange(lp.rows)
        self._node = node[kkt.entry]
        self._multiplier_block = np.append(block, self._count)[self._node]
        self._make_batches(budget)
        self.work = 0.0
        self._theta = np.nan

    def _make_batches(self, budget: Budget) -> None:
        lp, own = self._follower.lp, self._follower.own
        sizes = np.bincount(np.append(self._block, self._row_block), minlength=self._count)
        kinds = np.full(self._count, Kind.LP)
        curved = self._block[self._amount[~self._is_price]]
        kinds[curved] = np.where(sizes[curved] == 1, Kind.SEPARABLE, Kind.QP)
        kinds[self._block[self._follower.integers - own.start]] = Kind.MILP
        keys = np.zeros(self._count, dtype=np.intp)
        for kind in Kind:
            blocks = np.flatnonzero(kinds == kind)
            before = np.cumsum(sizes[blocks]) - sizes[blocks]
            keys[blocks] = (before // BATCH_SIZE[kind]).astype(np.intp) * len(Kind) + kind
        keys, self._batch_of = np.unique(keys, return_inverse=True)

        cells, squares = np.flatnonzero(self._is_own), np.flatnonzero(~self._is_price)
        by_batch = (
            grouped(self._batch_of[blocks], len(keys))
            for blocks in (self._block, self._row_block, self._row_block[lp.row[cells]], curved)
        )
        self._batches = [
            _Batch(
                Kind(key % len(Kind)), self._kkt, columns, rows, cells[own_cells], budget
            ).with_squares(squares[terms], self._amount, self._other - own.start)
            for key, columns, rows, own_cells, terms in zip(keys.tolist(), *by_batch, strict=True)
        ]

    def move_to(self, theta: float) -> None:
        if theta != self._theta:
            lp, self._theta = self._follower.lp, theta
            self._cost, self._rhs = between(lp.cost, theta), between(lp.rhs, theta)
            self._entries, self._slope = between(lp.entries, theta), between(self._slopes, theta)

    def reply(
        self,
        v: Floats,
        known: tuple[Floats, Reply] | None = None,
        preference: Floats | None = None,
    ) -> Reply | None:
        """Return the follower's optimum at the leader's values in v, or None if none was found.

        `known` is another v with its reply, which the blocks that see no change keep.
        `preference` is a cost on each column of v. The follower is then perturbed, so that its ties
        go to the cheaper reply and duals, and the answer is off by about that much.
        """
        kkt, own = self._kkt, self._follower.own
        cost, rhs = self._numbers(v, preference)
        is_touched = np.full(self._count + 1, known is None)
        if known is not None:
            is_touched[self.linked_blocks[v[self.links] != known[0][self.links]]] = True

        y, reduced = np.zeros(self._width), np.zeros(self._width + len(rhs) + 1)
        self.work += 1 + len(reduced) / 3000
        for k in np.unique(self._batch_of[is_touched[:-1]]).tolist():
            batch = self._batches[k]
            answer = batch.solve(self._theta, cost[batch.columns], rhs[batch.rows], self._slope)
            self.work += batch.take_work()
            if answer is None:
                return None
            y[batch.columns], reduced[batch.columns], reduced[self._width + batch.rows] = answer

        multipliers = kkt.sign * reduced[self._node]
        multipliers[: kkt.pairs] = np.maximum(multipliers[: kkt.pairs], 0.0)
        if known is not None:
            y = np.where(is_touched[self._block], y, known[0][own])
            multipliers = np.where(
                is_touched[self._multiplier_block], multipliers, known[1].multipliers
            )
        return Reply(y, multipliers)

    def paid_prices(self, y: Floats) -> Indices:
        """Return the prices of the amounts that are not zero in a reply."""
        return np.asarray(self._other[self._is_price & (y[self._amount] != 0)])

    def _numbers(self, v: Floats, preference: Floats | None) -> tuple[Floats, Floats]:
        """Return the follower's costs and right-hand sides at a plan."""
        lp, own, prices, sides = (
            self._follower.lp,
            self._follower.own,
            self._is_price,
            ~self._is_own,
        )
        gains = self._slope[prices] * v[self._other[prices]]
        cost = self._cost[own] - np.bincount(self._amount[prices], gains, self._width)
        used = self._entries[sides] * v[lp.column[sides]]
        rhs = self._rhs - np.bincount(lp.row[sides], used, lp.rows)
        if preference is not None:
            cost += _small(preference[own])
            if (priced := self._kkt.prices) is not None and len(priced.used):
                # A dearer multiplier is avoided if its row has a little more room.
                by_node = np.zeros(self._width + lp.rows + 1)
                by_node[self._node[priced.used]] = preference[priced.multipliers[priced.used]]
                rhs += _small(by_node[self._width : -1])
        return cost, rhs


def _small(direction: Floats) -> Floats:
    return direction * (PERTURBATION / (np.abs(direction).max(initial=0.0) or 1.0))


def _products_in_gain(kkt: KKT) -> tuple[Indices, Indices, Floats]:
    """Return the follower's variable, the other factor and the slope. A square stands twice."""
    follower = kkt.follower
    assert follower is not None
    if kkt.prices is None or kkt.has_integer_follower:
        _, price, amount = follower.prices
        return amount - follower.own.start, price, follower.gains / PRODUCT_UNIT
    _, other, amount = kkt.prices.terms
    return amount, other, kkt.prices.slopes


class _Batch:
    """Some blocks of one kind, as one program in their own variables."""

    def __init__(
        self, kind: Kind, kkt: KKT, columns: Indices, rows: Indices, cells: Indices, budget: Budget
    ) -> None:
        assert kkt.follower is not None
        self._kind, self.columns, self.rows, self._budget = kind, columns, rows, budget
        lp, own = kkt.follower.lp, kkt.follower.own.start + columns
        entries = np.append(own, lp.columns + rows)
        # The sides are zero, since a plan moves the bounds of the slacks in their place.
        self._lp = DriftingLP(
            rows.searchsorted(lp.row[cells]),
            own.searchsorted(lp.column[cells]),
            lp.entries[:, cells],
            np.zeros((2, len(rows))),
            np.zeros((2, len(columns))),
            lp.lower[entries],
            lp.upper[entries],
        )
        self._drifts = not np.array_equal(*self._lp.entries)
        self._step_of = kkt.step_of[own]
        self._warm: WarmLP | None = None
        self._work = 0.0

    def with_squares(self, terms: Indices, first: Indices, second: Indices) -> _Batch:
        """Take these quadratic terms, given the two variables of every term."""
        self._squares = terms
        self._hessian = tuple(self.columns.searchsorted(own[terms]) for own in (first, second))
        return self

    def take_work(self) -> float:
        """Return the work done since the last call."""
        work, self._work = self._work, 0.0
        if self._warm is not None:
            work, self._warm.work = work + self._warm.work, 0.0
        return work

    def solve(
        self, theta: float, cost: Floats, rhs: Floats, slopes: Floats
    ) -> tuple[Floats, Floats, Floats] | None:
        """Return the optimum, its reduced costs, and those of the rows' slacks."""
        lp, width, curvature = self._lp, len(cost), -slopes[self._squares]
        shift = np.append(np.zeros(width), rhs)
        lower, upper = lp.lower - shift, lp.upper - shift
        if self._kind is Kind.SEPARABLE:
            totals = np.bincount(self._hessian[0], curvature).astype(np.float64)
            return _separable_optimum(cost, totals, lower, upper)
        warm = self._warm = self._warm or WarmLP(lp, theta, self._budget)
        if self._drifts and warm.theta != theta:
            warm.move_to(theta)
        warm.set_cost(cost)
        if self._kind is Kind.QP:
            hessian = curvature, (self._hessian[0], self._hessian[1])
            found, work = QP(warm.numbers, cost, hessian, (lower, upper)).solve(self._budget)
            self._work += work
        else:
            found = highs_mip.whole_optimum(warm, (lower, upper), self._step_of)
        if found is None:
            return None
        y, duals = found
        if self._kind is Kind.QP:
            cost = cost + np.bincount(self._hessian[0], curvature * y[self._hessian[1]], width)
        reduced = -warm.numbers.combine_rows(duals)
        reduced[:width] += cost
        is_noise: Flags = np.abs(reduced) <= ROUNDING * lp.row_sizes(np.abs(duals))
        reduced[is_noise] = 0.0
        return y, reduced[:width], reduced[width:]


def _separable_optimum(
    cost: Floats, curvature: Floats, lower: Floats, upper: Floats
) -> tuple[Floats, Floats, Floats] | None:
    """Minimise cost × y + curvature × y² / 2 within bounds, for each variable alone."""
    with np.errstate(divide="ignore", invalid="ignore"):  # a square may vanish at some θ
        y = np.where(cost == 0, 0.0, -cost / np.abs(curvature)).clip(lower, upper)
    if not np.isfinite(y).all():
        return None
    return y, (cost + curvature * y) * ((y == lower) | (y == upper)), np.zeros(0)
