"""The polytope of nature's shares, and its vertices, where a convex cost is largest."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from greymilp.arrays import Flags, Floats
from greymilp.budget import Budget
from greymilp.lp.ordinary import Program, Solver
from greymilp.robust.box.region import Region
from greymilp.tolerances import ROUNDING


@dataclass(frozen=True, eq=False)
class Vertices:
    """Points `lift @ z` for binary z with `rows @ z <= sides`, among which is every vertex."""

    lift: Any  # with one positive entry in each column
    rows: Any
    sides: Floats


@dataclass(frozen=True, eq=False)
class Shares:
    """0 <= s <= 1 and rows @ s <= sides. Each row's largest entry is of size 1."""

    rows: Floats
    sides: Floats
    counts: Floats  # of each share's whole steps, or 0 if it may take any value

    @classmethod
    def of(cls, region: Region) -> Shares:
        rows = region.rows.toarray()
        sizes = np.abs(rows).max(axis=1, initial=0.0)
        kept = sizes > 0
        return cls(rows[kept] / sizes[kept, None], region.sides[kept] / sizes[kept], region.counts)

    @property
    def count(self) -> int:
        return int(self.rows.shape[1])

    @property
    def may_vanish(self) -> Flags:
        """Per share: whether any point stays inside when it is set to zero."""
        return np.asarray((self.rows >= 0).all(axis=0))

    @property
    def steps(self) -> Floats:
        """Per share: the factor that makes a whole one a whole number."""
        return np.maximum(self.counts, 1.0)

    def take(self, kept: Flags) -> Shares:
        return Shares(self.rows[:, kept], self.sides, self.counts[kept])

    def furthest(self, gains: Floats) -> Floats | None:
        """Return a vertex that gains most."""
        if not self.rows.size:
            return (gains > 0).astype(float)
        self._solver.set_cost(-gains / self.steps / (np.abs(gains).max() or 1.0))
        if (point := self._solver.solve(Budget()).point) is None:
            return None
        return np.asarray((np.where(self.counts, point.round(), point) / self.steps).clip(0, 1))

    @cached_property
    def _solver(self) -> Solver:
        zeros, is_equality = np.zeros(self.count), np.zeros(len(self.sides), dtype=np.bool_)
        rows = -self.rows / self.steps, -self.sides, is_equality
        # Where each vertex is whole, an LP will do.
        integer = self.counts > 0 if self.counts.any() and self.vertices() is None else None
        return Solver(Program(zeros, *rows, zeros, self.steps, integer))

    def vertices(self) -> Vertices | None:
        """Return binaries for the vertices, if each row counts shares and no two rows cross.

        Nested or disjoint counts with whole sides have whole vertices. If they are disjoint, a
        side's fraction goes to one share of its row, which must not be whole.
        """
        rows, eye = np.round(self.rows), sparse.eye_array(self.count, format="csr")
        if not np.allclose(self.rows, rows, 0, ROUNDING) or (rows < 0).any():
            return None
        sides = np.floor(self.sides + ROUNDING * np.abs(self.sides))
        fractions = np.where(self.sides - sides > ROUNDING * sides, self.sides - sides, 0.0)
        common, sizes = rows @ rows.T, rows.sum(axis=1)
        if not fractions.any():
            is_nested = (common == 0) | (common == np.minimum.outer(sizes, sizes))
            return Vertices(eye, sparse.csr_array(rows), sides) if is_nested.all() else None
        if (rows.sum(axis=0) > 1).any() or (fractions @ rows)[self.counts > 0].any():
            return None
        parts = fractions @ rows
        own, counts = eye[:, parts > 0], sparse.csr_array(rows)
        return Vertices(
            sparse.hstack([eye, own * parts[parts > 0]], format="csr"),
            sparse.block_array([[counts, None], [None, counts @ own], [eye, own]]),
            np.concatenate([sides, np.ones(len(sides) + self.count)]),
        )
