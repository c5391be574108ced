"""A linear program whose numbers are affine in θ."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from greymilp.arrays import Floats, Indices
from greymilp.modeling.grey import between
from greymilp.tolerances import NOISE, ROUNDING

DENSE_CELLS = 40_000  # up to here a dense product beats a sparse one's call overhead


# New bounds for some entries of w = (v, s).
Fixes = dict[int, tuple[float, float]]


def fixes_at(columns: Indices, values: Floats) -> Fixes:
    """Return fixes that hold these columns at these values."""
    listed = values.tolist()
    return dict(zip(columns.tolist(), zip(listed, listed, strict=True), strict=True))


def over_whole_range(ends: Floats, thetas: Floats) -> Floats:
    """Turn values at the two ends of a stretch into the same line's values at θ = 0 and 1."""
    slope = (ends[1] - ends[0]) / (thetas[-1] - thetas[0] or 1.0)
    return np.array([ends[0] - thetas[0] * slope, ends[0] + (1 - thetas[0]) * slope])


class Gates(NamedTuple):
    """Columns, from zero up, that may be positive only between their first and last θ."""

    column: Indices
    first: Floats
    last: Floats


@dataclass(frozen=True, eq=False)
class DriftingLP:
    """Minimise cost·v subject to A v + s = rhs and lower <= w <= upper, where w = (v, s).

    `entries`, `rhs` and `cost` each have two rows: the values at θ = 0 and at θ = 1.
    The entries of A are sorted by column, and no cell stands twice.
    """

    row: Indices
    column: Indices
    entries: Floats
    rhs: Floats
    cost: Floats
    lower: Floats
    upper: Floats
    gates: Gates | None = None

    @cached_property
    def rows(self) -> int:
        return int(self.rhs.shape[1])

    @cached_property
    def columns(self) -> int:
        return int(self.cost.shape[1])

    @cached_property
    def starts(self) -> Indices:
        """Where each column's entries begin, and where the last one's end."""
        return np.searchsorted(self.column, np.arange(self.columns + 1))

    @cached_property
    def origin(self) -> Any:
        """[A I] at θ = 0."""
        return self.matrix(self.entries[0], 1.0)

    @cached_property
    def slope(self) -> Any:
        """The change of [A I] per unit of θ."""
        return self.matrix(self.entries[1] - self.entries[0], 0.0)

    @cached_property
    def magnitude(self) -> Any:
        """The largest size that each entry of [A I] takes."""
        return self.matrix(np.abs(self.entries).max(axis=0), 1.0)

    @cached_property
    def norm(self) -> float:
        """No column of [A I] is longer, at any θ."""
        return math.sqrt(1 + np.vdot(self.entries, self.entries))

    def row_sizes(self, sizes: Floats) -> Any:
        """Return sizes·magnitude. A sparse matrix would be transposed anew for each product."""
        return (self._magnitude_transposed @ sizes.T).T

    @cached_property
    def _magnitude_transposed(self) -> Any:
        return self.magnitude.T

    def matrix(self, values: Floats, diagonal: float) -> Any:
        """Return [A, diagonal × I] for these values of the entries, dense if it is small."""
        shape = (self.rows, self.columns + self.rows)
        slacks = np.arange(self.rows)
        if shape[0] * shape[1] <= DENSE_CELLS:
            dense = np.zeros(shape)
            dense[self.row, self.column] = values
            dense[slacks, self.columns + slacks] = diagonal
            return dense
        ends = np.append(self.starts, len(values) + 1 + slacks)
        by_column = (
            np.append(values, np.full(self.rows, diagonal)),
            np.append(self.row, slacks),
            ends,
        )
        matrix = sparse.csc_array(by_column, shape)
        matrix.eliminate_zeros()
        return matrix

    def within(self, fixes: Fixes) -> DriftingLP:
        lower, upper = self.bounds(fixes)
        return replace(self, lower=lower, upper=upper)

    def seen_from(self, origin: Floats) -> DriftingLP:
        """Return the LP in v − origin. A row that is tight there but for rounding is tight."""
        shift = np.append(origin, np.zeros(self.rows))
        used = [np.bincount(self.row, end * origin[self.column], self.rows) for end in self.entries]
        rhs = self.rhs - used
        sizes = self.magnitude @ np.abs(shift)
        rhs[(rhs >= -ROUNDING * sizes) & (rhs <= NOISE * sizes)] = 0.0
        return replace(self, rhs=rhs, lower=self.lower - shift, upper=self.upper - shift)

    def bounds(self, fixes: Fixes, theta: float | Floats | None = None) -> tuple[Floats, Floats]:
        """Return the bounds of w. Given θ, shut the gates, with a row of upper bounds for each."""
        lower, upper = self.lower.copy(), self.upper.copy()
        for index, (low, high) in fixes.items():
            lower[index], upper[index] = low, high
        if theta is not None and self.gates is not None:
            column, first, last = self.gates
            at = np.asarray(theta)[..., None]
            upper = np.tile(upper, at.shape)
            upper[..., column] *= (first <= at) & (at <= last)
        return lower, upper


class Whitened:
    """The numbers of an LP at one θ, or at many with one row of each array per θ."""

    def __init__(self, lp: DriftingLP, theta: float | Floats) -> None:
        self.lp, self.theta = lp, theta
        if isinstance(theta, np.ndarray):
            self._thetas: Floats | None = theta[:, None]
            self.rhs = lp.rhs[0] + self._thetas * (lp.rhs[1] - lp.rhs[0])
            self.cost = lp.cost[0] + self._thetas * (lp.cost[1] - lp.cost[0])
        else:
            self._thetas = None
            self.entries = between(lp.entries, theta)
            self.rhs = between(lp.rhs, theta)
            self.cost = between(lp.cost, theta)
            self._matrix = lp.matrix(self.entries, 1.0)
            self._transposed = self._matrix.T

    def combine_rows(self, y: Floats) -> Any:
        """Return y·[A I]."""
        if self._thetas is None:
            return (self._transposed @ y.T).T
        return y @ self.lp.origin + (self._thetas * y) @ self.lp.slope

    def activities(self, w: Floats) -> Any:
        """Return A v + s."""
        if self._thetas is None:
            return self._matrix @ w
        return w @ self.lp.origin.T + (self._thetas * w) @ self.lp.slope.T
