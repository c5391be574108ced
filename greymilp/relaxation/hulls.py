"""The convex hull of each block's critical regions (Balas 1985), which needs no big-M.

Each region gets a weight, and a copy of the side of the block that moves with the linking
variables: y and its rows, or the multipliers and stationarity. The copy has the linking variables
too, with their box and the leader's rows on them alone, all scaled by the weight. The copies add up
to the columns.

With prices, the other side is the region's vertex. That makes each of its products linear in a
copy. If the leader has no use for the side that moves, a region may come with its facets instead.
Then only the linking variables are copied, and the block keeps its pairs and its identity.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from greymilp.arrays import Flags, Floats, Indices
from greymilp.budget import Budget
from greymilp.lp.graphs import grouped, members
from greymilp.lp.linear import Gates
from greymilp.lp.propagation import Equations, crossed
from greymilp.modeling.grey import between
from greymilp.reductions.problem import PRODUCT_UNIT
from greymilp.relaxation.blocks import Blocks
from greymilp.relaxation.critical_regions import CriticalRegions, Facets
from greymilp.relaxation.relaxation import LOWER, UPPER, Hulls, Relaxation, RelaxationBuilder
from greymilp.settings import settings

MAX_PIECES = 60  # in one block, unless they have facets
MAX_ENTRIES = 4_000_000
LARGEST = 1e5  # of a side or a bound, which becomes a weight's coefficient
ROUNDS = 3
OVERLAP = 1e-6  # of a linking variable's range: regions that share no more of it meet at a kink


def with_hulls(
    base: Relaxation, blocks: Blocks, regions: CriticalRegions, budget: Budget
) -> Relaxation | None:
    """Add the hull of each block that has few regions within reach. None if no block has."""
    sizes = np.bincount(blocks.of_multiplier[blocks.multiplier], minlength=blocks.count)
    sizes[regions.block[regions.is_faceted]] = 1
    if not 0 < sizes[regions.block].sum() <= 4 * MAX_ENTRIES:
        return None
    regions = regions.take(_Copies(base, blocks, regions).reachable(budget)).without_nested()
    unsuited = np.bincount(regions.block, _Copies(base, blocks, regions).needs_huge_numbers()) > 0
    unsuited |= np.bincount(regions.block, ~regions.is_faceted) > MAX_PIECES
    regions = regions.take(~unsuited[regions.block])
    if not 0 < sizes[regions.block].sum() <= MAX_ENTRIES:
        return None
    budget.check()
    return _Copies(base, blocks, regions).hulls(budget)


class _Layout:
    """The rows and columns that the regions of each block copy, and those that a vertex gives."""

    def __init__(self, base: Relaxation, blocks: Blocks, regions: CriticalRegions) -> None:
        kkt, lp = base.kkt, base.kkt.primal
        hulled, of_replies = np.zeros((2, blocks.count), dtype=np.bool_)
        hulled[regions.block], of_replies[regions.block] = True, regions.is_reply
        # The block of each row and column on the side of y, and on that of the multipliers.
        primal, dual = np.full((2, lp.columns + lp.rows), -1)
        primal[kkt.entry], primal[kkt.followers] = blocks.of_multiplier, blocks.of_variable
        product, a, b = np.zeros((3, 0), dtype=np.intp)
        if (prices := kkt.prices) is not None:
            dual[prices.multipliers] = blocks.of_multiplier
            dual[lp.columns + prices.stationarity] = blocks.of_variable
            product, a, b = prices.products
        block = np.maximum(primal, dual)
        is_own = (block >= 0) & hulled[block]
        moves = is_own & (of_replies[block] == (dual >= 0))
        self.vertex_block = np.where(is_own & ~moves & bool(prices), block, -1)[: lp.columns]
        moves &= ~np.isin(block, regions.block[regions.is_faceted])
        self.moving_block = np.where(moves, block, -1)

        given = np.where(self.vertex_block[b] >= 0, b, a)
        products = np.array([product, given, a + b - given])
        self.products = products[:, self.vertex_block[given] >= 0]  # a column, a vertex, a copy
        cells, own = moves[lp.columns + lp.row], np.flatnonzero(moves[: lp.columns])
        owners = block[lp.columns + lp.row[cells]], block[own], block[self.products[1]]
        keys = np.concatenate(owners) * lp.columns
        keys += np.concatenate([lp.column[cells], own, self.products[2]])
        if (facets := regions.facets) is not None:
            row, column = facets.slopes.tocoo().coords
            keys = np.append(keys, regions.block[facets.region[row]] * lp.columns + column)
        self.column_block, self.column = np.divmod(np.unique(keys), lp.columns)

        leaders = np.flatnonzero(block[lp.columns + lp.row] < 0)
        pattern = _pattern(lp.row[leaders], lp.column[leaders], (lp.rows, lp.columns))
        copied = _pattern(self.column, self.column_block, (lp.columns, blocks.count))
        shared = (pattern @ copied).tocoo()
        row, owner = (
            part[shared.data == pattern.sum(axis=1)[shared.row]] for part in shared.coords
        )
        own = np.flatnonzero(moves[lp.columns :])
        self.row, self.row_block = np.append(own, row), np.append(block[lp.columns + own], owner)


def _pattern(row: Indices, column: Indices, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(row)), (row, column)), shape)


def _orderings(
    linking_column: Indices, block: Indices, low: Floats, high: Floats
) -> tuple[Indices, Indices, Floats, Floats, Floats]:
    """Return rows that make the blocks of a linking variable agree on it, given each copy's range.

    At a kink c, a block's regions part into those below and those above. The latter's copies, less
    c times their weights, sum to max(x − c, 0), and no other block's regions sum to
    more. Rows for neighbouring kinks give the hull of all the blocks that have no other linking
    variable.

    A row is Σ sign × (copy − level × weight) <= room. Each term has its row, copy, sign and level.
    """
    kinks: dict[int, list[tuple[float, float, Indices]]] = {}
    owners, owner = np.unique([linking_column, block], return_inverse=True, axis=1)
    for own in grouped(owner, owners.shape[1]):
        own = own[np.argsort(low[own] + high[own])]
        below, above = np.maximum.accumulate(high[own]), np.minimum.accumulate(low[own][::-1])[::-1]
        overlaps = below[:-1] - above[1:]
        for k in np.flatnonzero(overlaps <= OVERLAP * (below[-1] - above[0])).tolist():
            kink = below[k], max(overlaps[k], 0.0), own[k + 1 :]
            kinks.setdefault(int(linking_column[own[0]]), []).append(kink)
    terms, rooms = [np.zeros((4, 0))], list[float]()
    for found in kinks.values():
        found.sort(key=lambda kink: kink[0])
        # Of equal kinks, the first stands for all as a neighbour.
        levels = np.array([kink[0] for kink in found])
        is_first = np.diff(levels, prepend=-np.inf) > OVERLAP * (levels[-1] - levels[0])
        firsts, pairs = np.flatnonzero(is_first).tolist(), set[tuple[int, int]]()
        for k, rank in enumerate(np.cumsum(is_first).tolist()):
            pairs.update(*({(k, j), (j, k)} for j in firsts[max(rank - 2, 0) : rank + 1]))
        for (level, room, own), (_, _, other) in ((found[k], found[j]) for k, j in sorted(pairs)):
            if block[own[0]] != block[other[0]]:
                for copies, sign in ((own, -1.0), (other, 1.0)):
                    terms.append(np.array(np.broadcast_arrays(len(rooms), copies, sign, level)))
                rooms.append(room)
    row, copy, signs, levels = np.hstack(terms)
    return row.astype(np.intp), copy.astype(np.intp), signs, levels, np.array(rooms)


class _Copies:
    """One copy of its block's columns and rows for each region."""

    def __init__(self, base: Relaxation, blocks: Blocks, regions: CriticalRegions) -> None:
        kkt, lp = base.kkt, base.kkt.primal
        layout, width, entries = _Layout(base, blocks, regions), lp.columns, len(lp.lower)
        self._base, self._regions, self._layout = base, regions, layout
        self.region, self._original = members(layout.column_block, regions.block)
        self.column = layout.column[self._original]
        self._keys = self.region * width + self.column
        self.bounds = np.array([lp.lower, lp.upper])[:, self.column]
        self._is_linking = layout.moving_block[self.column] != regions.block[self.region]
        self.bounds[:, self._is_linking] = base.box[:, self.column[self._is_linking]]

        # A region holds its tight constraints, or else the multipliers of the others at zero.
        region, pair = members(blocks.of_multiplier[: kkt.pairs], regions.block)
        marked, count = regions.tight.tocoo(), kkt.dual.columns
        is_tight = np.isin(region * count + pair, marked.row.astype(np.intp) * count + marked.col)
        is_held = (is_tight != regions.is_reply[region]) & ~regions.is_faceted[region]
        region, pair = region[is_held], pair[is_held]
        entry, limit = kkt.entry[pair], kkt.limit[pair] * is_tight[is_held]
        if kkt.prices is not None:
            entry = np.where(is_tight[is_held], entry, kkt.prices.multipliers[pair])
        self._tight_sides = region, entry, limit
        self.bounds[:, self._copy_of(region, entry)[entry < width]] = limit[entry < width]

        self.row_region, place = members(layout.row_block, regions.block)
        row = layout.row[place]
        self.equality = np.isin(self.row_region * entries + width + row, region * entries + entry)
        self.equality |= lp.upper[width + row] == 0
        # A far side that need not be tight is left out, which only widens the region.
        far = np.abs(lp.rhs[:, row]).max(axis=0) > LARGEST
        kept = self.equality | ~far
        self._loose_regions, self._far = self.row_region[~kept], far[kept]
        self.row_region, self.equality = self.row_region[kept], self.equality[kept]
        self.sides = lp.rhs[:, row[kept]]
        self.row, cell = members(lp.row, row[kept])
        self.copy = self._copy_of(self.row_region[self.row], lp.column[cell])
        self.entries = lp.entries[:, cell]
        if regions.facets is not None:
            self._add_facets(regions.facets)

    def _add_facets(self, facets: Facets) -> None:
        cells = facets.slopes.tocoo()
        self.row = np.append(self.row, len(self.row_region) + cells.row)
        self.copy = np.append(self.copy, self._copy_of(facets.region[cells.row], cells.col))
        self.entries = np.hstack([self.entries, [cells.data, cells.data]])
        self.row_region = np.append(self.row_region, facets.region)
        self.sides = np.hstack([self.sides, facets.sides])
        self.equality, self._far = (
            np.pad(marks, (0, len(facets.region))) for marks in (self.equality, self._far)
        )
        self._loose_regions = np.append(self._loose_regions, facets.region)

    def _copy_of(self, region: Indices, column: Indices) -> Indices:
        return np.asarray(self._keys.searchsorted(region * self._base.kkt.primal.columns + column))

    def reachable(self, budget: Budget) -> Flags:
        """Mark the regions that propagation cannot show to be empty."""
        return self._propagated(budget)[0]

    def _propagated(self, budget: Budget) -> tuple[Flags, Floats]:
        """Also return the range of each copy."""
        span, slacks = self._regions.span[:, self.row_region], np.arange(len(self.row_region))
        equations = Equations(
            np.append(self.row, slacks),
            np.append(self.copy, len(self.column) + slacks),
            np.hstack([between(self.entries, span[:, self.row]), np.ones((2, len(slacks)))]),
            between(self.sides, span),
        )
        room = np.where(self.equality, 0.0, np.inf)
        lower, upper = np.hstack([self.bounds, [np.zeros(len(slacks)), room]])
        alive = np.ones(len(self._regions.block), dtype=np.bool_)
        for _ in range(ROUNDS):
            budget.check()
            equations.narrow(lower, upper)
            alive[np.append(self.region, self.row_region)[crossed(lower, upper)]] = False
            lower, upper = np.minimum(lower, upper), np.maximum(lower, upper)
        return alive, np.array([lower, upper])[:, : len(self.column)]

    def needs_huge_numbers(self) -> Flags:
        """Mark the regions with a far side, bound or vertex, which would bring rounding error."""
        low, high = self.bounds
        far = [self.row_region[self._far], self.region[(low == high) & (np.abs(low) > LARGEST)]]
        far += [(abs(end) > LARGEST).nonzero()[0] for end in self._regions.vertex]
        return np.bincount(np.concatenate(far), minlength=len(self._regions.block)) > 0

    def hulls(self, budget: Budget) -> Relaxation:
        regions, layout, builder = self._regions, self._layout, RelaxationBuilder(self._base)
        weight = builder.columns(np.zeros(len(regions.block)), 1.0)
        builder.gates = Gates(weight, *regions.span)
        hulled, place = np.unique(regions.block, return_inverse=True)
        builder.cells(builder.rows(len(hulled), 1.0, equality=True)[place], weight, 1.0)

        # A block's only region needs no copy: it holds the originals. Any other copy that is held
        # at one value is that value times the weight.
        is_lone = (np.bincount(place) == 1)[place]
        low, high = self.bounds
        is_copy, own_weight = ~is_lone[self.region], weight[self.region]
        moves, is_number = is_copy & (low < high), is_copy & (low == high)
        column, factor = np.where(is_copy, own_weight, self.column), np.where(is_number, low, 1.0)
        column[moves] = builder.columns(np.minimum(low, 0.0)[moves], np.maximum(high, 0.0)[moves])

        def add(rows: Indices, copies: Indices, values: object) -> None:
            scaled = np.broadcast_to(factor[copies] * values, (2, len(rows)))
            kept = scaled.any(axis=0)
            builder.cells(rows[kept], column[copies[kept]], scaled[:, kept])

        def totals(columns: Indices) -> Indices:
            builder.cells(rows := builder.rows(len(columns), equality=True), columns, -1.0)
            return rows

        kept, rows = ~is_lone[self.row_region], np.zeros(len(self.row_region), dtype=np.intp)
        rows[kept] = builder.rows(int(kept.sum()), equality=self.equality[kept])
        cells, sided = kept[self.row], kept & self.sides.any(axis=0)
        add(rows[self.row[cells]], self.copy[cells], self.entries[:, cells])
        builder.cells(rows[sided], weight[self.row_region[sided]], -self.sides[:, sided])
        originals, total_of = np.unique(self._original[is_copy], return_inverse=True)
        add(totals(layout.column[originals])[total_of], np.flatnonzero(is_copy), 1.0)

        if len(given := np.flatnonzero(layout.vertex_block >= 0)):
            start, end = regions.vertex
            region, j = (abs(start) + abs(end)).nonzero()
            values = np.array([start[region, j], end[region, j]]).reshape(2, -1)
            builder.cells(totals(given)[given.searchsorted(j)], weight[region], values)
            product, of_vertex, copied = layout.products
            cell, k = members(of_vertex, j)
            copies = self._copy_of(region[cell], copied[k])
            add(totals(product)[k], copies, values[:, cell] / PRODUCT_UNIT)

        bounded = np.abs(self.bounds) <= LARGEST
        users = np.bincount(layout.column[originals], minlength=len(layout.vertex_block))[
            self.column
        ]
        splits = (
            moves
            & self._is_linking
            & (users >= settings().fewest_sharing_blocks)
            & bounded.all(axis=0)
        )
        # Halving each of many linking variables takes more nodes than branching on fewer blocks.
        splits &= users >= len(np.unique(self.column[splits]))
        for side, sign in ((LOWER, -1.0), (UPPER, 1.0)):
            kept = np.flatnonzero(splits | (moves & bounded[side] & (self.bounds[side] != 0)))
            rows, follows = builder.rows(len(kept)), splits[kept]
            builder.cells(rows, column[kept], sign)
            still, moving = kept[~follows], kept[follows]
            builder.cells(rows[~follows], own_weight[still], -sign * self.bounds[side, still])
            builder.shaped(rows[follows], own_weight[moving], -sign, (side, self.column[moving]))

        shared = np.flatnonzero(is_copy & self._is_linking & (users > 1) & bounded.all(axis=0))
        if len(shared):
            ranges = self._propagated(budget)[1][:, shared]
            owners = self.column[shared], regions.block[self.region[shared]]
            row, copy, signs, level, room = _orderings(*owners, *ranges)
            rows = builder.rows(len(room), room)[row]
            add(rows, shared[copy], signs)
            builder.cells(rows, own_weight[shared[copy]], -signs * level)

        # Without a bound, a copy of weight zero could still be a direction. Along one that leaves
        # the linking variables alone the reply stays optimal, but a product would be wrong.
        is_endless = np.isinf(self._base.box[:, self.column]).any(axis=0)
        loose = self._is_linking | (is_endless & np.isin(self.column, layout.products[2]))
        loose &= is_copy & ~bounded.all(axis=0)
        exact = np.setdiff1d(
            hulled, regions.block[np.append(self.region[loose], self._loose_regions)]
        )
        copies = np.array([self.region[splits], column[splits], self.column[splits]])
        settled = layout.products[0, np.isin(layout.vertex_block[layout.products[1]], exact)]
        hulls = Hulls(regions.block, weight, regions.tight, exact, copies, settled)
        relaxation = builder.relaxation(hulls=hulls)
        lp, (region, entry, limit) = relaxation.kkt.primal, self._tight_sides
        entry = entry + (lp.columns - len(layout.vertex_block)) * (
            entry >= len(layout.vertex_block)
        )
        own = is_lone[region]
        np.maximum.at(lp.lower, entry[own], limit[own])
        np.minimum.at(lp.upper, entry[own], limit[own])
        return relaxation
