"""Critical regions from LP solves, for a block of any size whose linking variables have low rank.

One side of the block stands still: its multipliers if x is in the right-hand sides, or its replies
if x is in the costs. That side is an LP whose cost alone moves, with x and θ, and each piece of its
value is a critical region.

Among tied vertices the leader takes the best. So the cost also moves a little in each direction in
which the leader weighs that side, beyond the box too. Some piece is then optimal both at a tie and
a short step from it in the leader's direction, and no tied vertex serves the leader better.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from greymilp.arrays import Flags, Floats, Indices
from greymilp.budget import Budget
from greymilp.lp.builder import LPBuilder
from greymilp.lp.envelope import Envelope, NoEnvelopeError
from greymilp.lp.graphs import grouped, members
from greymilp.lp.highs import WarmLP
from greymilp.lp.linear import over_whole_range
from greymilp.modeling.grey import between
from greymilp.relaxation.critical_regions import CriticalRegions, Facets
from greymilp.relaxation.exploring import Explorer, sparse_rows
from greymilp.relaxation.hulls import LARGEST, MAX_PIECES
from greymilp.settings import settings
from greymilp.tolerances import NOISE, POSITIVE, ROUNDING, feasibility

MAX_FACETED = 250  # regions of a block whose hull copies only x
MOST_CELLS = 2_000_000  # of a block's slopes, whose rank is found by a dense factorisation
BEYOND = 0.05  # how far the cost moves to settle ties, in scaled units


def tangent_regions(
    explorer: Explorer, wanted: Flags, needs_all: bool, budget: Budget
) -> list[CriticalRegions]:
    """Return the regions of those `wanted` blocks that have few. With `needs_all`, all or none."""
    chosen = np.flatnonzero(wanted & explorer.keeps_to_vertices)
    if len(chosen) < max(needs_all * wanted.sum(), 1):
        return []
    forms, found, failed = _Forms(explorer), [], set[bytes]()
    for block in chosen.tolist():
        # Blocks of one size tend to be alike, so one that fails speaks for the rest.
        if (size := explorer.sizes[block].tobytes()) not in failed:
            try:
                found.append(_StillSide(explorer, forms, block).regions(budget))
            except NoEnvelopeError:
                if needs_all:
                    return []
                failed.add(size)
    return found


class _Forms:
    """The follower maximises g·y subject to N y <= h. Each matrix is given at both ends of θ, and
    h and g are rows over (the leader's columns, 1).
    """

    def __init__(self, explorer: Explorer) -> None:
        kkt, blocks, ends = explorer.kkt, explorer.blocks, explorer.thetas[[0, -1], None]
        first, (constraints, variables) = kkt.followers.start, (kkt.dual.columns, kkt.dual.rows)

        def matrices(values: Floats, row: Indices, column: Indices, *shape: int) -> list[Any]:
            return [sparse.csr_array((end, (row, column)), shape) for end in between(values, ends)]

        def forms(slopes: Floats, row: Indices, column: Indices, constants: Floats) -> list[Any]:
            count = constants.shape[1]
            cells = np.append(row, np.arange(count)), np.append(column, np.full(count, first))
            return matrices(np.hstack([slopes, constants]), *cells, count, first + 1)

        linked, own = blocks.is_linking, ~blocks.is_linking
        cells = blocks.multiplier[own], blocks.column[own] - first
        self.normals = matrices(blocks.entries[:, own], *cells, constraints, variables)
        cells = blocks.multiplier[linked], blocks.column[linked]
        self.sides = forms(-blocks.entries[:, linked], *cells, blocks.sides)
        slopes, (_, price, amount) = np.zeros((2, 0)), np.zeros((3, 0), dtype=np.intp)
        if kkt.prices is not None:
            is_price = kkt.prices.terms[1] < first
            slopes, (_, price, amount) = (
                kkt.prices.slopes[:, is_price],
                kkt.prices.terms[:, is_price],
            )
        self.gains = forms(slopes, amount, price, kkt.dual.rhs)
        self.box = np.column_stack([explorer.box[:, :first], np.ones(2)])
        self.constraints = list(grouped(blocks.of_multiplier, blocks.count))
        self.variables = list(grouped(blocks.of_variable, blocks.count))
        self.weights = _weights(explorer)


def _dense(matrix: Any) -> Floats:
    if matrix.shape[0] * matrix.shape[1] > MOST_CELLS:  # so many columns are seldom of a low rank
        raise NoEnvelopeError
    return np.asarray(matrix.toarray())


def _weights(explorer: Explorer) -> Any:
    """Return how the leader weighs each column, as a sparse matrix with a row for each.

    It has a column for each end of θ, aim and other factor, of which 1 is the last.
    """
    kkt, lp = explorer.kkt, explorer.kkt.primal
    if kkt.prices is None:
        return None
    cells, costly = kkt.leader_rows[lp.row], np.flatnonzero(lp.cost.any(axis=0))
    aim = np.append(lp.row[cells], np.full(len(costly), lp.rows))
    column = np.append(lp.column[cells], costly)
    values = np.hstack([lp.entries[:, cells], lp.cost[:, costly]])
    product, a, b = kkt.prices.products
    cell, k = members(product, column)
    aim, values = (
        np.concatenate([aim, aim[cell], aim[cell]]),
        np.hstack([values, *[values[:, cell]] * 2]),
    )
    other = np.concatenate([np.full(len(column), lp.columns), b[k], a[k]])
    column = np.concatenate([column, a[k], b[k]])
    keys, key = np.unique(aim * (lp.columns + 1) + other, return_inverse=True)
    ends = between(values, np.unique(explorer.thetas[[0, -1]])[:, None])
    parts = [sparse.csr_array((end, (column, key)), (lp.columns, len(keys))) for end in ends]
    return sparse.hstack(parts, format="csr")


class _StillSide:
    """One block's LP over the side that x leaves alone."""

    def __init__(self, explorer: Explorer, forms: _Forms, block: int) -> None:
        kkt = self._kkt = explorer.kkt
        self._explorer, self._block, self._is_reply = explorer, block, explorer.moves_costs[block]
        rows, variables = forms.constraints[block], forms.variables[block]
        self._constraints, self._is_pair = rows, rows < kkt.pairs
        sides, gains = [end[rows] for end in forms.sides], [end[variables] for end in forms.gains]
        still, moving = (sides, [-end for end in gains]) if self._is_reply else (gains, sides)
        low, high = forms.box
        fixed = np.where(low < high, 0.0, low)
        self._linking = np.flatnonzero(
            (low < high) & (abs(moving[0]) + abs(moving[1])).sum(axis=0).astype(bool)
        )
        self._box = forms.box[:, self._linking]
        if np.abs(self._box).max(initial=0.0) > LARGEST:
            raise NoEnvelopeError
        self._slopes = _dense(_steady([end[:, self._linking] for end in moving]))
        self._constants = np.array([end @ fixed for end in moving])
        self._sides = _steady([end @ fixed for end in still])
        self._normals = _steady([end[rows][:, variables] for end in forms.normals])

        self._columns, self._is_faceted = rows, False
        self._weights = np.zeros((len(self._slopes), 0))
        if kkt.prices is not None:
            both = kkt.followers.start + variables, kkt.prices.multipliers[rows]
            self._columns, other = both if self._is_reply else both[::-1]
            weights = forms.weights[self._columns]
            self._weights = _normalised(_dense(weights[:, np.unique(weights.indices)]))
            self._is_faceted = bool(self._weights.any()) and not forms.weights[other].nnz

    def regions(self, budget: Budget) -> CriticalRegions:
        kkt, thetas, costs = self._kkt, self._explorer.thetas, self._costs()
        most = MAX_FACETED if self._is_faceted else MAX_PIECES
        envelope = Envelope(self._lp(budget), costs, most)
        points, rays = envelope.found[envelope.is_point], envelope.found[~envelope.is_point]
        if self._weights.any():
            columns = np.broadcast_to(self._columns, rays.shape)
            if len(rays) and self._explorer.uses.may_gain(columns, rays).any():
                raise NoEnvelopeError
            # Beside a penalty, the leader's least weight could be lost in the value's tolerance.
            size = (np.abs(points) @ np.abs(costs)).sum(axis=1).max()
            if BEYOND * np.abs(self._weights[self._weights != 0]).min() < 10 * feasibility(size):
                raise NoEnvelopeError
        points = points * (np.abs(points) > NOISE * np.abs(points).max(axis=1, keepdims=True))
        # A doubt can only add replies: it makes a slack zero, or a multiplier.
        if self._is_reply:
            sizes = np.abs(points) @ abs(self._normals).T + np.abs(self._sides)
            tight = self._sides - points @ self._normals.T <= POSITIVE * (1 + sizes)
        else:
            tight = points > POSITIVE + ROUNDING * np.abs(points).max(axis=1, keepdims=True)
        count = len(points)
        vertex = sparse_rows(
            points * (kkt.prices is not None),
            np.broadcast_to(self._columns, points.shape),
            kkt.primal.columns,
        )
        constraints = np.broadcast_to(self._constraints, tight.shape)
        return CriticalRegions(
            np.full(count, self._block),
            np.tile(thetas[[0, -1], None], count),
            sparse_rows(tight & self._is_pair, constraints, kkt.dual.columns),
            (vertex, vertex),
            np.full(count, self._is_reply),
            self._facets(envelope) if self._is_faceted else None,
        )

    def _lp(self, budget: Budget) -> WarmLP:
        builder = LPBuilder()
        if self._is_reply:
            cells = self._normals.tocoo()
            builder.columns(np.full(cells.shape[1], -np.inf), np.inf)
            builder.rows(cells.shape[0], self._sides, equality=~self._is_pair)
        else:
            cells = self._normals.T.tocoo()
            builder.columns(np.where(self._is_pair, 0.0, -np.inf), np.inf)
            builder.rows(cells.shape[0], self._sides, equality=True)
        builder.cells(cells.row, cells.col, cells.data)
        return WarmLP(builder.build(), 0.0, budget)

    def _costs(self) -> Floats:
        """Return each cost as a row over (z, 1), where z in a cube covers all of x, θ and ties."""
        (start, end), (low, high) = self._constants, self._box
        reaches = np.column_stack([self._slopes * (high - low) / 2, (end - start) / 2])
        middle = self._slopes @ (low + high) / 2 + (start + end) / 2
        directions = _basis(np.column_stack([reaches, self._weights]))
        radius = np.abs(np.linalg.lstsq(directions, reaches)[0]).sum(axis=1)
        if self._weights.any():
            radius += BEYOND * np.abs(np.linalg.lstsq(directions, self._weights)[0]).max(axis=1)
        return np.column_stack([directions * radius, middle])

    def _facets(self, envelope: Envelope) -> Facets:
        """Return rows over x: no neighbour costs less than a region's vertex, and no ray pays."""
        own, other = envelope.neighbours()
        theirs, ours = envelope.found[other], envelope.found[own] * envelope.is_point[other, None]
        steps, sizes = ours - theirs, np.abs(ours) + np.abs(theirs)
        slopes, noise = steps @ self._slopes, ROUNDING * sizes @ np.abs(self._slopes)
        is_noise, reach = np.abs(slopes) <= noise, np.abs(self._box).max(axis=0)
        # The planes as computed tile the box, so only the rounding of their differences counts.
        terms = np.abs(self._slopes) @ reach + np.abs(self._constants).max(axis=0)
        margin = NOISE * np.abs(steps) @ terms + np.abs(slopes * is_noise) @ reach
        slopes *= ~is_noise
        sides = over_whole_range(margin - self._constants @ steps.T, self._explorer.thetas)
        scale = np.abs(slopes).max(axis=1, initial=0.0)
        kept = scale > POSITIVE / ROUNDING * noise.max(axis=1, initial=0.0)
        slopes = slopes[kept] / scale[kept, None]
        columns = np.broadcast_to(self._linking, slopes.shape)
        return Facets(
            (np.cumsum(envelope.is_point) - 1)[own[kept]],
            sparse_rows(slopes, columns, self._kkt.primal.columns),
            sides[:, kept] / scale[kept],
        )


def _steady(ends: list[Any]) -> Any:
    """Return what θ leaves alone. If it does not, the value need not be concave."""
    if (ends[0] != ends[1]).sum():
        raise NoEnvelopeError
    return ends[0]


def _normalised(columns: Floats) -> Floats:
    """Return the columns that are not zero, each with a largest entry of 1."""
    columns = columns[:, columns.any(axis=0)]
    return np.asarray(columns / np.abs(columns).max(axis=0, initial=0.0))


def _basis(columns: Floats) -> Floats:
    """Return the first columns that span all, normalised."""
    columns = _normalised(columns)
    rest, chosen = columns, list[int]()
    while len(left := np.flatnonzero((np.abs(rest) > NOISE).any(axis=0))):
        if len(chosen) >= settings().highest_linking_rank:
            raise NoEnvelopeError
        chosen.append(int(left[0]))
        pivot = np.abs(first := rest[:, left[0]]).argmax()
        rest = rest - np.outer(first / first[pivot], rest[pivot])
    return columns[:, chosen]
