"""Bounds that follow from equations Σ a w = rhs and the bounds of their other terms.

The data are given at the two ends of a stretch of θ. While a coefficient keeps its sign, the bound
that it gives is quasi-convex in θ, so the weaker of the two ends holds all along the stretch.
"""

from __future__ import annotations

import numpy as np

from greymilp.arrays import Flags, Floats, Indices
from greymilp.lp.linear import DriftingLP
from greymilp.modeling.grey import whitened
from greymilp.tolerances import CLEAR, OFF_GRID, ROUNDING

RUNAWAY = 1e15  # rows without a solution can push a bound outwards for ever
PROGRESS = 1e-3  # of a range: a round that gains less is the last


class Equations:
    """With `independent`, each entry lies anywhere between its ends, whatever the others do."""

    def __init__(
        self, row: Indices, column: Indices, entries: Floats, rhs: Floats, independent: bool = False
    ) -> None:
        self._independent = independent
        if np.array_equal(*entries) and np.array_equal(*rhs):
            entries, rhs = entries[:1], rhs[:1]
        self.column, self._entries, self._rhs = column, entries, rhs.ravel()
        self._row = row + rhs.shape[1] * np.arange(len(entries))[:, None]  # each end has its own
        self._positive, self._zero = entries > 0, entries == 0
        self._mute = entries[0] * entries[-1] <= 0  # it passes through zero
        self._divisor = np.where(self._mute, 1.0, entries)

    @classmethod
    def of(cls, lp: DriftingLP, thetas: Floats, rows: Flags | None = None) -> Equations:
        """Return A v + s = rhs, or some of its rows, from the first of `thetas` to the last."""
        rows = np.ones(lp.rows, dtype=np.bool_) if rows is None else rows
        kept, slacks, ends = rows[lp.row], np.flatnonzero(rows), thetas[[0, -1], None]
        entries = whitened(lp.entries[0, kept], lp.entries[1, kept], ends)
        return cls(
            np.append(lp.row[kept], slacks),
            np.append(lp.column[kept], lp.columns + slacks),
            np.hstack([entries, np.ones((2, len(slacks)))]),
            whitened(lp.rhs[0], lp.rhs[1], ends),
        )

    def ranges(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """Return the range that each entry's equation leaves for its variable."""
        low, high = lower[self.column], upper[self.column]
        most = self._rest(np.where(self._positive, low, high), 1.0) / self._divisor
        least = self._rest(np.where(self._positive, high, low), -1.0) / self._divisor
        low, high = np.minimum(least, most).min(axis=0), np.maximum(least, most).max(axis=0)
        low[self._mute], high[self._mute] = -np.inf, np.inf
        return low, high

    def _rest(self, values: Floats, side: float) -> Floats:
        """Return rhs less the other terms, rounded towards `side`."""
        row, count = self._row, len(self._rhs)
        endless = np.isinf(values)
        terms = self._entries * np.where(endless, 0.0, values)
        endless &= ~self._zero
        if self._independent:  # each term takes the end that leaves more room
            terms[:], endless[:] = side * (side * terms).min(axis=0), endless.any(axis=0)
        total = np.bincount(row.ravel(), (terms - side * ROUNDING * np.abs(terms)).ravel(), count)
        rest = (self._rhs + side * ROUNDING * np.abs(self._rhs) - total)[row] + terms
        return np.where(
            np.bincount(row[endless], minlength=count)[row] > endless, side * np.inf, rest
        )

    def narrow(self, lower: Floats, upper: Floats) -> None:
        """Take one round, in place. The bounds may cross, which `crossed` tells."""
        low, high = self.ranges(lower, upper)
        np.maximum.at(lower, self.column, np.minimum(low, RUNAWAY))
        np.minimum.at(upper, self.column, np.maximum(high, -RUNAWAY))

    def implied_bounds(
        self, lower: Floats, upper: Floats, rounds: int, integers: Indices | None = None
    ) -> tuple[Floats, Floats]:
        """Return the bounds after some rounds. With `integers`, stop before any would cross."""
        for _ in range(rounds):
            low, high = lower.copy(), upper.copy()
            self.narrow(low, high)
            if integers is not None:
                round_inwards(low, high, integers, np.ones(len(integers)))
                if (low > high).any():
                    break
            lower, upper = low, high
        return lower, upper


def crossed(lower: Floats, upper: Floats) -> Flags:
    return np.asarray(lower - upper > CLEAR * (1 + np.minimum(np.abs(lower), np.abs(upper))))


def gained(before: Floats, lower: Floats, upper: Floats) -> bool:
    """Whether a range is clearly narrower than it was. `before` holds the old bounds."""
    width = np.minimum(before[1] - before[0], 1 + np.minimum(np.abs(lower), np.abs(upper)) * 4)
    step = CLEAR + PROGRESS * np.where(np.isfinite(width), width, 0.0)
    return bool(((lower > before[0] + step) | (upper < before[1] - step)).any())


def round_inwards(lower: Floats, upper: Floats, integers: Indices, steps: Floats) -> None:
    lower[integers] = np.ceil(lower[integers] / steps - OFF_GRID) * steps
    upper[integers] = np.floor(upper[integers] / steps + OFF_GRID) * steps
