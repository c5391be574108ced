"""The follower's LP, as constraints `normal·v <= side` that fall apart into independent blocks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from greymilp.arrays import Flags, Floats, Indices
from greymilp.lp.graphs import components
from greymilp.reductions.kkt import KKT


@dataclass(frozen=True, eq=False)
class Blocks:
    """Each constraint, bounds included, is known by its multiplier."""

    count: int
    of_variable: Indices  # the follower's own, counted from 0
    of_multiplier: Indices
    # The entries of the normals, over the leader's columns too, and the sides, at θ = 0 and 1.
    multiplier: Indices
    column: Indices
    entries: Floats
    sides: Floats
    is_linking: Flags  # of each entry: whether its column is the leader's

    @classmethod
    def of(cls, kkt: KKT) -> Blocks:
        lp, dual = kkt.primal, kkt.dual
        count, labels = components(dual.row, dual.rows + dual.column, dual.rows + dual.columns)
        on_row = kkt.entry >= lp.columns
        bounds = np.flatnonzero(~on_row)
        multiplier_of = np.full(lp.rows, -1)
        multiplier_of[kkt.entry[on_row] - lp.columns] = np.flatnonzero(on_row)
        cells = np.flatnonzero(multiplier_of[lp.row] >= 0)
        sides = np.tile(-kkt.sign * kkt.limit, (2, 1))
        sides[:, on_row] = lp.rhs[:, kkt.entry[on_row] - lp.columns]
        column = np.append(lp.column[cells], kkt.entry[bounds])
        return cls(
            count,
            labels[: dual.rows],
            labels[dual.rows :],
            np.append(multiplier_of[lp.row[cells]], bounds),
            column,
            np.hstack([lp.entries[:, cells], np.tile(-kkt.sign[bounds], (2, 1))]),
            sides,
            column < kkt.followers.start,
        )

    def having(self, multipliers: Indices | Flags) -> Flags:
        """Mark the blocks that hold any of these multipliers."""
        return np.bincount(self.of_multiplier[multipliers], minlength=self.count) > 0
