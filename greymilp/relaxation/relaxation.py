"""The LP that bounds a node, and the means by which a pass adds columns and rows to it."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from greymilp.arrays import Flags, Floats, Indices
from greymilp.lp.builder import LPBuilder
from greymilp.lp.graphs import members
from greymilp.lp.linear import DriftingLP, Fixes
from greymilp.reductions.kkt import KKT

RHS = -1  # in place of a column
# The rows of a box. The last is the one value of a fixed column, and else infinite.
LOWER, UPPER, ONE, FIXED = range(4)
HUGE = 1e7  # a bound beyond this would only trouble the LP
_NONE = np.zeros(0, dtype=np.intp)

# Side by side, they fill the first slots at θ = 0 and 1: each one's entries, and then its side.
Cuts = tuple[Floats, ...]


@dataclass(frozen=True, eq=False)
class Hulls:
    """The columns of the blocks' hulls. A region's copies of variables are scaled by its weight."""

    block: Indices  # of each region, sorted
    weight: Indices  # its column
    tight: Any  # sparse: regions by multipliers
    exact: Indices  # the blocks whose replies are optimal once the weights are whole
    # Each copy of a variable whose range may be split: its region, its column and the original's.
    copies: Indices
    products: Indices  # the columns of those that whole weights make exact


@dataclass(frozen=True, eq=False)
class Relaxation:
    """`kkt.primal` starts with the model's own columns and rows. What follows them is implied.

    Every bilevel point, at every θ that the relaxation was made for, extends to a point of it.
    """

    kkt: KKT
    # Bounds that every bilevel point keeps. A node's own bounds narrow them.
    box: Floats
    # Numbers that follow that box. Each column: a row, a column or RHS, and two (side, column)
    # of the box. The number is their product times the factor. A row with an infinite one is void.
    shaped: Indices = field(default_factory=lambda: np.zeros((6, 0), dtype=np.intp))
    factors: Floats = field(default_factory=lambda: np.zeros(0))
    multipliers: Indices | None = None  # each one's column here, or -1
    stationarity: Indices | None = None  # the row of each of the follower's variables, or -1
    dual_blocks: Indices = field(default_factory=lambda: _NONE)  # those that duality settles
    is_opposed: bool = False  # the leader has dual objectives, and y is merely feasible
    values: Indices = field(default_factory=lambda: _NONE)  # each block's column for its d·y
    shares: Indices = field(default_factory=lambda: _NONE)  # each follower row's column for A x
    slots: Indices = field(default_factory=lambda: _NONE)  # the rows for a node's own cuts
    hulls: Hulls | None = None
    for_points: Relaxation | None = None  # a smaller one, in which heuristics can work
    # With prices: each product's column and factors, the model's first; the rows of identities;
    # and the products that keep the LP from being exact.
    products: Indices = field(default_factory=lambda: np.zeros((3, 0), dtype=np.intp))
    identities: Indices = field(default_factory=lambda: _NONE)
    remaining: Flags = field(default_factory=lambda: np.zeros(0, dtype=np.bool_))
    squares: Indices = field(default_factory=lambda: np.zeros((2, 0), dtype=np.intp))  # and factors
    tangents: Indices = field(default_factory=lambda: _NONE)  # their rows, which a node may move
    is_convex: bool = False  # tangents can make up for all the products that remain

    @classmethod
    def plain(cls, kkt: KKT) -> Relaxation:
        lp = kkt.primal
        return cls(kkt, np.array([lp.lower, lp.upper])[:, : lp.columns])

    @property
    def needs_splits(self) -> bool:
        """Whether some product is only right once its factors' ranges are narrow."""
        return bool(self.remaining.any()) and not self.is_convex

    def with_lp(self, lp: DriftingLP) -> Relaxation:
        """Take an LP with the same columns, and the same rows before any cuts."""
        return dataclasses.replace(self, kkt=dataclasses.replace(self.kkt, primal=lp))

    @cached_property
    def _shaping(self) -> frozenset[int]:
        return frozenset(self.shaped[3].tolist() + self.shaped[5].tolist())

    def shape_of(self, fixes: Fixes) -> Fixes:
        """Return those of a node's bounds that change the LP's numbers."""
        return {j: fixes[j] for j in self._shaping.intersection(fixes)} if self._shaping else {}

    def node_box(self, fixes: Fixes) -> Floats:
        box = self.box.copy()
        for j, (low, high) in self.shape_of(fixes).items():
            box[LOWER, j], box[UPPER, j] = max(box[LOWER, j], low), min(box[UPPER, j], high)
        return box

    def lp_in(self, shape: Fixes, cuts: Cuts = (), tangents: Cuts = ()) -> DriftingLP:
        """Return the LP with the numbers of a narrower box, and these cuts and tangents."""
        lp = self.kkt.primal
        if not (shape or cuts or tangents):
            return lp
        entries, rhs = lp.entries.copy(), lp.rhs.copy()
        if shape:
            numbers = _numbers(self.shaped, self.factors, self.node_box(shape))
            row, in_rhs = self.shaped[0], self.shaped[1] == RHS
            cells, cell_of = self._shaped_cells  # a square's two factors share theirs
            entries[:, cells] = np.bincount(cell_of, numbers[~in_rhs], len(cells))
            rhs[:, row[in_rhs]] = numbers[in_rhs]
        for given, (rows, cells) in zip((cuts, tangents), self._slot_cells, strict=True):
            if given:
                lines = np.hstack(given).reshape(2, -1, len(cells) // len(rows) + 1)
                entries[:, cells.reshape(len(rows), -1)[: lines.shape[1]]] = lines[..., :-1]
                rhs[:, rows[: lines.shape[1]]] = lines[..., -1]
        return dataclasses.replace(lp, entries=entries, rhs=rhs)

    @cached_property
    def _slot_cells(self) -> list[tuple[Indices, Indices]]:
        row = self.kkt.primal.row
        return [(rows, members(row, rows)[1]) for rows in (self.slots, self.tangents)]

    @cached_property
    def _shaped_cells(self) -> tuple[Indices, Indices]:
        lp, (row, column) = self.kkt.primal, self.shaped[:2, self.shaped[1] != RHS]
        cells = np.searchsorted(lp.column * lp.rows + lp.row, column * lp.rows + row)
        return np.unique(cells, return_inverse=True)


def _numbers(shaped: Indices, factors: Floats, box: Floats) -> Floats:
    lower, upper = box
    sides = np.vstack([box, np.ones_like(lower), np.where(lower == upper, lower, np.inf)])
    sides[:ONE] = np.where((np.abs(box) < HUGE) | (lower == upper), box, np.inf)
    first, second = sides[shaped[2], shaped[3]], sides[shaped[4], shaped[5]]
    void = np.isin(shaped[0], shaped[0, np.isinf(first) | np.isinf(second)])
    return np.asarray(factors * np.where(void, 0.0, first) * np.where(void, 0.0, second))


class RelaxationBuilder(LPBuilder):
    """New columns and rows for a relaxation."""

    def __init__(self, base: Relaxation) -> None:
        super().__init__(base.kkt.primal)
        self._base = base
        self._shaped, self._factors = [base.shaped], [base.factors]

    @property
    def box(self) -> Floats:
        box = self.column_bounds()
        box[:, : self._base.box.shape[1]] = self._base.box
        return box

    def shaped(
        self,
        row: Indices,
        column: Indices | int,
        factor: Floats | float,
        bound: tuple[Any, Indices],
        times: tuple[Any, Indices] | None = None,
    ) -> None:
        """Set entries, or right-hand sides, to a factor times one or two sides of the box."""
        parts = np.broadcast_arrays(row, column, *bound, *(times or (ONE, bound[1])))
        self._shaped.append(np.array(parts, dtype=np.intp))
        self._factors.append(np.broadcast_to(factor, len(row)))

    def relaxation(self, **changes: Any) -> Relaxation:
        kkt, box = self._base.kkt, self.box
        shaped, factors = np.hstack(self._shaped), np.concatenate(self._factors)
        old = len(self._base.factors)
        numbers = _numbers(shaped, factors, box)[old:]
        (rows, columns), in_rhs = shaped[:2, old:], shaped[1, old:] == RHS
        self.cells(rows[~in_rhs], columns[~in_rhs], numbers[~in_rhs])
        lp = self.build()
        lp.rhs[:, rows[in_rhs]] = numbers[in_rhs]
        added = lp.columns - kkt.primal.columns
        entry = kkt.entry + added * (kkt.entry >= kkt.primal.columns)
        kkt = dataclasses.replace(kkt, primal=lp, entry=entry)
        return dataclasses.replace(
            self._base, kkt=kkt, box=box, shaped=shaped, factors=factors, **changes
        )
