"""The critical regions of small blocks: sets of tight constraints that some multipliers fit.

This is the paper's enumeration, for one block. Multipliers with independent normals come from a
square part of the main rows: μ balances its variables, and each other variable's remaining gain
ρ goes to one of its bounds. Blocks of one shape are worked out together, at every θ at once.

A doubt can only add replies: a multiplier within tolerance of zero leaves its constraint free.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from greymilp.arrays import Flags, Floats, Indices
from greymilp.budget import Budget
from greymilp.lp.graphs import members, places_in_groups
from greymilp.modeling.grey import between
from greymilp.reductions.kkt import KKT
from greymilp.relaxation.blocks import Blocks
from greymilp.relaxation.multipliers import bound_cells
from greymilp.settings import settings
from greymilp.tolerances import POSITIVE, REGULAR, SINGULAR

MAX_BASES, MAX_CANDIDATES = 1500, 400  # in one block
BATCH = 1_000_000  # numbers


class Facets(NamedTuple):
    """Rows `slopes @ v <= sides` on the linking variables, which hold in a region."""

    region: Indices
    slopes: Any  # sparse
    sides: Floats  # at θ = 0 and 1


@dataclass(frozen=True, eq=False)
class CriticalRegions:
    """Each reply of these blocks is in one of their regions, at a θ within the region's span."""

    block: Indices  # sorted
    span: Floats  # the first and the last θ
    tight: Any  # sparse: regions by multipliers
    # With prices, the vertex at θ = 0 and 1, as sparse regions by columns. It is a reply where
    # `is_reply` is set, and else multipliers.
    vertex: tuple[Any, ...]
    is_reply: Flags
    facets: Facets | None = None  # in a hull, they stand in for the rows of their blocks

    @classmethod
    def of(cls, kkt: KKT, block: Indices, span: Floats, tight: Any) -> CriticalRegions:
        none = sparse.csr_array((len(block), kkt.primal.columns))
        return cls(block, span, tight, (none, none), np.zeros(len(block), dtype=np.bool_))

    @classmethod
    def joined(cls, kkt: KKT, parts: list[CriticalRegions]) -> CriticalRegions:
        none = sparse.csr_array((0, kkt.dual.columns))
        parts = [cls.of(kkt, np.zeros(0, np.intp), np.zeros((2, 0)), none), *parts]
        starts = np.cumsum([0, *(len(part.block) for part in parts)])
        facets = [(starts[k], part.facets) for k, part in enumerate(parts) if part.facets]
        regions = cls(
            np.concatenate([part.block for part in parts]),
            np.hstack([part.span for part in parts]),
            sparse.vstack([part.tight for part in parts], format="csr"),
            tuple(sparse.vstack([part.vertex[k] for part in parts], format="csr") for k in (0, 1)),
            np.concatenate([part.is_reply for part in parts]),
            Facets(
                np.concatenate([start + own.region for start, own in facets]),
                sparse.vstack([own.slopes for _, own in facets], format="csr"),
                np.hstack([own.sides for _, own in facets]),
            )
            if facets
            else None,
        )
        return regions.take(np.argsort(regions.block, kind="stable"))

    def take(self, kept: Flags | Indices) -> CriticalRegions:
        vertex = tuple(end[kept] for end in self.vertex)
        if (facets := self.facets) is not None:
            region, row = members(facets.region, np.arange(len(self.block))[kept])
            facets = Facets(region, facets.slopes[row], facets.sides[:, row])
        own = self.block[kept], self.span[:, kept], self.tight[kept], vertex, self.is_reply[kept]
        return CriticalRegions(*own, facets)

    @property
    def is_faceted(self) -> Flags:
        """Mark the regions of the blocks that have facets."""
        return np.isin(self.block, self.block[self.facets.region] if self.facets else [])

    def without_nested(self) -> CriticalRegions:
        """Drop each region that lies within another at all its θ, or repeats an earlier one."""
        overlap = (self.tight @ self.tight.T).tocoo()
        size, (inner, outer) = self.tight.sum(axis=1), overlap.coords
        # More tight constraints leave less of y. If y is a vertex, they leave more multipliers.
        nested = overlap.data == np.where(self.is_reply[inner], size[inner], size[outer])
        beyond = (self.span[:, outer] - self.span[:, inner]) * [[-1], [1]]
        is_twin = (size[inner] == size[outer]) & ~beyond.any(axis=0)
        nested &= (beyond >= 0).all(axis=0) & (~is_twin | (outer < inner))
        return self.take(np.bincount(inner[nested], minlength=len(size)) == 0)


def enumerate_regions(
    kkt: KKT, blocks: Blocks, thetas: Floats, budget: Budget
) -> list[CriticalRegions]:
    found = []
    for alike in _alike(kkt, blocks):
        budget.check()
        shape = _Shape(kkt, blocks, alike)
        rows, width = len(shape.main), shape.gains.shape[2]
        if rows <= settings().most_enumerated_rows and math.comb(width + rows, rows) <= MAX_BASES:
            found.append(CriticalRegions.of(kkt, *shape.regions(thetas, budget)))
    return found


def _alike(kkt: KKT, blocks: Blocks) -> Iterator[Indices]:
    """Yield the blocks that have the same bounds and relations, in the same order."""
    dual, everything = kkt.dual, np.arange(blocks.count)
    place, single = places_in_groups(blocks.of_variable), bound_cells(dual)
    code = (np.arange(dual.columns) >= kkt.pairs).astype(np.intp)
    code[dual.column[single]] += 2 * (dual.entries[0, single] > 0) + 4 * (
        1 + place[dual.row[single]]
    )
    widths = np.bincount(blocks.of_variable, minlength=blocks.count).tolist()
    block, multiplier = members(blocks.of_multiplier, everything)
    starts, code = np.searchsorted(block, np.arange(blocks.count + 1)).tolist(), code[multiplier]
    groups: dict[tuple[int, bytes], list[int]] = {}
    for b in np.flatnonzero(blocks.having(np.arange(kkt.pairs))).tolist():
        if widths[b] <= MAX_BASES and starts[b + 1] - starts[b] <= MAX_CANDIDATES:
            groups.setdefault((widths[b], code[starts[b] : starts[b + 1]].tobytes()), []).append(b)
    return (np.array(group) for group in groups.values())


class _Shape:
    """Blocks of one shape as dense arrays, indexed by end of θ, block, constraint and variable."""

    def __init__(self, kkt: KKT, blocks: Blocks, alike: Indices) -> None:
        dual, self._blocks, self._count = kkt.dual, alike, kkt.dual.columns
        variables = members(blocks.of_variable, alike)[1].reshape(len(alike), -1)
        self._multipliers = members(blocks.of_multiplier, alike)[1].reshape(len(alike), -1)
        place, cell = members(dual.column, self._multipliers.ravel())
        block, constraint = np.divmod(place, self._multipliers.shape[1])
        local = np.zeros(dual.rows, dtype=np.intp)
        local[variables] = np.arange(variables.shape[1])
        variable, single = local[dual.row[cell]], bound_cells(dual)[cell]
        self.main = np.unique(constraint[~single])
        self.gains = dual.rhs[:, variables]
        self._normals = np.zeros((2, len(alike), len(self.main), variables.shape[1]))
        row = np.searchsorted(self.main, constraint[~single])
        self._normals[:, block[~single], row, variable[~single]] = dual.entries[:, cell[~single]]
        # Each μ, and then each ρ, is either free or needs one of some constraints to be tight.
        free = self._multipliers[0] >= kkt.pairs
        self._free = np.append(free[self.main], np.zeros(variables.shape[1], dtype=np.bool_))
        self._takers = {(i, 1): [int(k)] for i, k in enumerate(self.main)}
        for c in np.flatnonzero(single & (block == 0)).tolist():
            slot, sign = len(self.main) + int(variable[c]), int(np.sign(dual.entries[0, cell[c]]))
            self._takers.setdefault((slot, sign), []).append(int(constraint[c]))
            self._free[slot] |= free[constraint[c]]

    def regions(self, thetas: Floats, budget: Budget) -> tuple[Indices, Floats, Any]:
        count = len(self._blocks)
        data = [part.swapaxes(0, 1).reshape(count, -1) for part in (self._normals, self.gains)]
        _, distinct, twin = np.unique(np.hstack(data), True, True, axis=0)
        kind, first, last, signs, doubtful = self._sign_runs(distinct, thetas, budget)
        choices = np.ones((3, signs.shape[1]))  # by sign: 0, 1 and -1
        choices[1:] = 0.0
        for (slot, sign), takers in self._takers.items():
            choices[sign, slot] = len(takers)
        ways = choices[signs, np.arange(signs.shape[1])].prod(axis=1)
        doubtful |= np.bincount(kind, ways, len(distinct)) > MAX_CANDIDATES
        run = np.flatnonzero((ways > 0) & ~doubtful[kind])
        tight = np.zeros((len(run), self._multipliers.shape[1]), dtype=np.bool_)
        for (slot, sign), takers in self._takers.items():
            hit = np.flatnonzero(signs[run, slot] == sign)
            others = np.tile(hit, len(takers) - 1)
            run, tight = np.append(run, run[others]), np.vstack([tight, tight[others]])
            added = np.arange(len(run) - len(others), len(run))
            tight[np.append(hit, added), np.repeat(takers, len(hit))] = True

        keys = np.column_stack([kind[run], np.packbits(tight, axis=1)])
        _, kept, same = np.unique(keys, True, True, axis=0)
        span = np.array([thetas[first[run[kept]]], thetas[last[run[kept]]]])
        np.minimum.at(span[0], same, thetas[first[run]])
        np.maximum.at(span[1], same, thetas[last[run]])
        block, region = members(kind[run[kept]], twin)
        row, constraint = np.nonzero(tight[kept][region])
        cells = np.ones(len(row)), (row, self._multipliers[block[row], constraint])
        matrix = sparse.csr_array(cells, (len(region), self._count))
        return self._blocks[block], span[:, region], matrix

    def _sign_runs(
        self, distinct: Indices, thetas: Floats, budget: Budget
    ) -> tuple[Indices, Indices, Indices, Any, Flags]:
        """Return each run of θ on which a basis keeps the signs of μ and ρ, and blocks in doubt."""
        rows, width = self._normals.shape[2:]
        runs, doubtful = [], np.zeros(len(distinct), dtype=np.bool_)
        at = thetas[:, None, None, None]
        for size in range(min(rows, width) + 1):
            parts = itertools.product(
                *(itertools.combinations(range(n), size) for n in (rows, width))
            )
            squares = np.array(list(parts), dtype=np.intp)
            step = max(BATCH // (len(squares) * len(thetas) * (width + rows) * max(size, 1)), 1)
            for start in range(0, len(distinct), step):
                budget.check()
                batch = distinct[start : start + step]
                normals, gains = self._normals[:, batch], self.gains[:, batch, None]
                normals = normals[:1] if np.array_equal(*normals) else between(normals, at)
                signs, regular, unsure = _signs(normals, between(gains, at), squares)
                doubtful[start : start + step] |= unsure
                signs[..., self._free] = 0
                signs[np.broadcast_to(~regular, signs.shape[:3])] = 2
                signs = signs.transpose(1, 2, 0, 3)
                edges = np.ones((*signs.shape[:2], len(thetas) + 1), dtype=np.bool_)
                edges[..., 1:-1] = (signs[:, :, 1:] != signs[:, :, :-1]).any(axis=-1)
                kind, _, first = begins = np.nonzero(edges[..., :-1])
                last, signs = np.nonzero(edges[..., 1:])[2], signs[begins]
                kept = signs[:, 0] != 2
                runs.append((start + kind[kept], first[kept], last[kept], signs[kept]))
        kind, first, last, signs = map(np.concatenate, zip(*runs, strict=True))
        return kind, first, last, signs, doubtful


def _signs(normals: Floats, gains: Floats, squares: Indices) -> tuple[Any, Flags, Flags]:
    """Return the signs of (μ, ρ) by θ, block and basis; the regular bases; the blocks in doubt."""
    rows, columns, size = squares[:, 0], squares[:, 1], squares.shape[2]
    square = normals[:, :, rows[:, :, None], columns[:, None, :]]
    determinant, sizes = np.zeros((2, *square.shape[:3]))
    for order in itertools.permutations(range(size)):
        term = square[..., np.arange(size), np.array(order, dtype=np.intp)].prod(axis=-1)
        determinant += term * (-1) ** sum(a > b for a, b in itertools.combinations(order, 2))
        sizes += np.abs(term)
    regular = np.abs(determinant) > REGULAR * sizes
    unsure = (~regular & (np.abs(determinant) > SINGULAR * sizes)).any(axis=(0, 2))
    inverse = np.linalg.inv(np.where(regular[..., None, None], square, np.eye(size)))
    own, chosen = gains[:, :, 0, columns], normals[:, :, rows]
    mu = _times(own, inverse)
    residual = np.abs(own - _times(mu, square))
    noise = POSITIVE * (np.abs(own) + _times(np.abs(mu), np.abs(square))) + 4 * residual
    mu_noise = _times(noise, np.abs(inverse))
    rho = gains - _times(mu, chosen)
    rho_noise = POSITIVE * np.abs(gains) + _times(mu_noise, np.abs(chosen))
    signs = np.zeros((*rho.shape[:3], normals.shape[2] + rho.shape[3]), dtype=np.int8)
    signs[:, :, np.arange(len(squares))[:, None], rows] = np.sign(mu) * (
        np.abs(mu) > mu_noise + POSITIVE
    )
    signs[..., normals.shape[2] :] = np.sign(rho) * (np.abs(rho) > rho_noise + POSITIVE)
    return signs, regular, unsure


def _times(vectors: Floats, matrices: Floats) -> Floats:
    return np.asarray(np.einsum("...i,...ij->...j", vectors, matrices))
