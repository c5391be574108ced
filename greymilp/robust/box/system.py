"""One KKT system that covers every whitening in the box, and the way back to a whitening.

A row can hold if its loosest form holds, and can be tight if its tightest form is reached too.
Stationarity is treated in the same way. The two may pick different values of one entry of B, so
the system is exact when B is crisp and a relaxation otherwise.

Here a `Problem`'s two ends are each coefficient's low and high, and not its values along θ.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from greymilp.arrays import Floats, Indices
from greymilp.lp.builder import LPBuilder
from greymilp.lp.graphs import grouped
from greymilp.lp.linear import DriftingLP
from greymilp.reductions.kkt import KKT

SWITCH = 16.0  # the size of a sign switch: any typical scaled number would do


def best_case_system(kkt: KKT) -> KKT:
    """Return the system of the best case. Its first columns are those of `kkt.primal`."""
    primal, dual = LPBuilder(), LPBuilder()
    sides = _Side(kkt.primal, primal), _Side(kkt.dual, dual)
    pairs = []  # the primal's column, its sign and limit, and the dual's column
    for side, other in (sides, sides[::-1]):
        for parts in side.split_signs():
            # The other LP holds a switch whose halves are paired with the two parts.
            halves = other.builder.column(), other.builder.column()
            other.builder.row(halves, (1.0, 1.0), SWITCH, equality=True)
            for ends in zip(parts, halves, strict=True):
                own, theirs = ends if side is sides[0] else ends[::-1]
                pairs.append((own, 1.0, 0.0, theirs))
    width = kkt.primal.columns
    gaps = sides[0].add_rows(set((kkt.entry[: kkt.pairs] - width).tolist()))
    sides[1].add_rows(set())
    for pair, entry in enumerate(kkt.entry[: kkt.pairs].tolist()):
        column = entry if entry < width else gaps[entry - width]
        pairs.append((column, kkt.sign[pair], kkt.limit[pair], pair))

    table = np.reshape(pairs, (-1, 4))
    multipliers = _with_first(dual.build(), table[:, 3].astype(np.intp))
    # The dual's unpaired columns need an entry too, which nothing reads without `linking`.
    padded = np.vstack([table, np.zeros((multipliers.columns - len(table), 4))])
    primal.column(0.0, 0.0)  # so that entry 0 exists even in a model without variables
    return dataclasses.replace(
        kkt,
        primal=primal.build(),
        dual=multipliers,
        pairs=len(pairs),
        entry=padded[:, 0].astype(np.intp),
        sign=padded[:, 1],
        limit=padded[:, 2],
        offset=_twice(kkt.offset.min()),
        linking=None,
        follower=None,
    )


def original_multipliers(kkt: KKT, system: KKT, multipliers: Floats) -> Floats:
    """Return `kkt`'s multipliers from those of its best-case system."""
    first = system.pairs - kkt.pairs  # the sign switches come before them
    return multipliers[first : first + kkt.dual.columns]


def _with_first(lp: DriftingLP, first: Indices) -> DriftingLP:
    """Move these columns to the front."""
    order, builder = np.append(first, np.setdiff1d(np.arange(lp.columns), first)), LPBuilder()
    builder.columns(lp.lower[order], lp.upper[order], lp.cost[:, order])
    builder.rows_of(lp, np.argsort(order))
    return builder.build()


class _Side:
    """One interval LP, written into a builder as the points that some whitening allows."""

    def __init__(self, lp: DriftingLP, builder: LPBuilder) -> None:
        self.lp, self.builder = lp, builder
        self._negative = lp.upper[: lp.columns] <= 0
        self._negative_part = np.full(lp.columns, -1)
        low, high = np.sort(lp.cost, axis=0)
        own = slice(lp.columns)
        builder.columns(lp.lower[own], lp.upper[own], np.where(self._negative, high, low))

    def split_signs(self) -> Iterator[tuple[int, int]]:
        """Write each variable that can change sign, and has a grey coefficient, as plus − minus."""
        lp, builder = self.lp, self.builder
        widths = np.abs(lp.cost[1] - lp.cost[0])
        grey = widths > 0
        grey[lp.column[lp.entries[0] != lp.entries[1]]] = True
        for j in np.flatnonzero(grey & (lp.lower[: lp.columns] < 0) & ~self._negative).tolist():
            plus = builder.column(upper=lp.upper[j])
            minus = self._negative_part[j] = builder.column(upper=-lp.lower[j], cost=-widths[j])
            builder.row((j, plus, minus), (1.0, -1.0, 1.0), 0.0, equality=True)
            yield plus, minus

    def add_rows(self, paired: set[int]) -> dict[int, int]:
        """Add the rows. Return, for the paired ones, the column that is 0 if they can be tight."""
        lp, builder, gaps = self.lp, self.builder, {}
        for i, places in enumerate(grouped(lp.row, lp.rows)):
            own = lp.column[places]
            low, high = np.sort(lp.entries[:, places], axis=0)
            split = self._negative_part[own] >= 0
            columns = np.append(own, self._negative_part[own[split]])
            least = np.append(np.where(self._negative[own], high, low), (low - high)[split])
            most = np.append(np.where(self._negative[own], low, high), (high - low)[split])
            rhs_low, rhs_high = np.sort(lp.rhs[:, i])
            two_sided = i in paired or lp.upper[lp.columns + i] == 0
            crisp = rhs_low == rhs_high and np.array_equal(low, high)
            if not (two_sided and crisp):
                builder.row(columns, least, rhs_high)
            if i in paired:
                gaps[i] = builder.column()
                columns, most = np.append(columns, gaps[i]), np.append(most, 1.0)
            if two_sided:
                builder.row(columns, -most, -rhs_low, equality=crisp)
        return gaps


def _twice(values: Any) -> Floats:
    return np.array([values, values], dtype=np.float64)
