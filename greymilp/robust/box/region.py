"""The points that nature may choose from: the box, cut by the assumptions and a budget."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from greymilp.arrays import Floats
from greymilp.modeling.uncertainty import Uncertainty
from greymilp.tolerances import CANCELLATION, RESIDUE, ROUNDING

SNAP = 1e-11  # of a range: a value this near a plainer one is that but for rounding


@dataclass(frozen=True, eq=False)
class Region:
    """u = origin + steps @ shares, where 0 <= shares <= 1 and rows @ shares <= sides.

    In the box, a share leads from an entry's low end to its high end. Under a budget each entry
    has two, which lead up and down from its nominal value. A whole entry's shares move in steps.
    """

    uncertainty: Uncertainty
    budget: float | None
    origin: Floats
    steps: Any
    rows: Any
    sides: Floats

    @classmethod
    def of(cls, uncertainty: Uncertainty, budget: float | None = None) -> Region:
        low, high = uncertainty.low, uncertainty.high
        if budget is None or budget >= np.count_nonzero(low < high):
            return cls._spanned(uncertainty, None, low, [high - low])
        nominal = uncertainty.checked_nominal()
        rooms = [min(budget, 1) * (end - nominal) for end in (high, low)]
        if budget < 1:  # a move that is mere rounding error is none, and would wreck the scaling
            least = ROUNDING * np.maximum(np.abs(nominal), np.minimum(high - low, 1))
            rooms = [np.where(np.abs(room) > least, room, 0.0) for room in rooms]
        # Under a budget below 1, a whole entry has less room, and so uses less of the budget.
        short = np.where(uncertainty.is_whole, np.trunc(np.multiply(rooms, 1 + RESIDUE)), rooms)
        uses = np.divide(short, rooms, np.ones_like(short), where=short != 0)
        return cls._spanned(uncertainty, budget, nominal, [*short], uses.ravel())

    @classmethod
    def _spanned(
        cls,
        uncertainty: Uncertainty,
        budget: float | None,
        origin: Floats,
        rooms: list[Floats],
        uses: Floats | float = 1.0,
    ) -> Region:
        limits, entry = uncertainty.assumptions, np.tile(np.arange(len(origin)), len(rooms))
        cells = np.concatenate(rooms), (entry, np.arange(len(entry)))
        steps: Any = sparse.csr_array(cells, shape=(len(origin), len(entry)))
        rows: Any = sparse.vstack([limits.matrix, -limits.matrix], format="csr")
        sides = np.append(limits.upper, -limits.lower) - rows @ origin
        sides[np.abs(sides) <= ROUNDING * (abs(rows) @ np.abs(origin))] = 0.0
        rows, sides = (rows @ steps)[np.isfinite(sides)], sides[np.isfinite(sides)]
        if budget is not None:
            rows = sparse.vstack(
                [rows, sparse.csr_array(uses * np.ones((1, len(entry))))], format="csr"
            )
            sides = np.append(sides, max(budget, 1))
        return cls(uncertainty, budget, origin, steps, rows, sides)

    @property
    def is_box(self) -> bool:
        return not len(self.sides)

    @cached_property
    def counts(self) -> Floats:
        """Per share: its number of whole steps, or 0 if it may take any value."""
        return np.asarray(abs(self.steps).T @ self.uncertainty.is_whole.astype(float))

    @property
    def is_whole(self) -> bool:
        """Whether it is a finite set of more than one point."""
        return bool(self.counts.any() and not abs(self.steps).sum(axis=0)[self.counts == 0].any())

    def whole_points(self, most: int) -> Floats | None:
        """Return all the points of a finite region, unless there may be more than `most`."""
        if not self.is_whole or self.counts.max() >= most:
            return None
        rows, shares = self.rows.toarray(), np.zeros((1, len(self.counts)))
        room = self.sides + RESIDUE * (np.abs(self.sides) + np.abs(rows).sum(axis=1))
        for j in np.flatnonzero(self.counts):
            values = np.linspace(0, 1, int(self.counts[j]) + 1)
            shares = np.repeat(shares, len(values), axis=0)
            shares[:, j] = np.resize(values, len(shares))
            relief = rows[:, j + 1 :].clip(max=0.0).sum(axis=1)  # from the shares yet to be set
            shares = shares[(shares @ rows.T + relief <= room).all(axis=1)]
            if len(shares) > most:
                return None
        return np.unique([*filter(self.holds, map(self.point, shares))], axis=0)

    @cached_property
    def centre(self) -> Floats:
        """The nominal point, or the nearest one that meets the assumptions."""
        nominal = self.uncertainty.nominal
        return nominal if self.holds(nominal) else self.furthest(*-np.ones((2, len(nominal))))

    def point(self, shares: Floats) -> Floats:
        low, high = self.uncertainty.low, self.uncertainty.high
        u = self.origin + self.steps @ shares
        for value in (u.round(6), self.uncertainty.nominal, low, high):
            u = np.where(np.abs(u - value) <= SNAP * (high - low), value, u)
        return self.uncertainty.rounded(u.clip(low, high))

    def shares(self, u: Floats) -> Floats:
        squares = np.asarray((self.steps**2).sum(axis=0))
        shares = self.steps.T @ (u - self.origin) / np.where(squares > 0, squares, 1.0)
        return np.asarray(shares.clip(0, 1))

    def near(self, values: Floats) -> Floats | None:
        """Return the point that about gives these values of the terms, if it is of the region."""
        known, table = self.uncertainty, self.uncertainty.table
        thetas = (values - table.start) / np.where(table.grey, table.end - table.start, 1.0)
        point = known.at_theta(np.mean(known.thetas_of(thetas), axis=0).clip(0, 1))
        return point if self.holds(point) else None

    def holds(self, u: Floats) -> bool:
        known = self.uncertainty
        rooms = np.where(u > known.nominal, known.high, known.low) - known.nominal
        # A small move is known only to the last digit of the value that it gives.
        moves = (np.abs(u - known.nominal) - CANCELLATION * np.abs(u)).clip(min=0)
        spent = (moves / np.where(rooms, np.abs(rooms), 1.0)).sum()
        is_dear = self.budget is not None and spent > self.budget * (1 + RESIDUE)
        return not (is_dear or known.assumptions.broken(u).any() or (u % 1)[known.is_whole].any())

    def furthest(self, up: Floats, down: Floats) -> Floats:
        """Return the point that gains most, given each entry's gain at its high and its low end."""
        known = self.uncertainty
        if self.is_box:
            return np.where(up > down, known.high, known.low)
        from scipy.optimize import linprog  # slow to import

        own, gains = self, np.append(up, down)
        if self.budget is None:
            rooms = [end - known.nominal for end in (known.high, known.low)]
            own = self._spanned(known, None, known.nominal, rooms)
        rows = sparse.vstack([own.rows, sparse.hstack([sparse.eye_array(len(up))] * 2)], "csr")
        sides = np.append(own.sides, np.ones(len(up)))
        units = np.maximum(abs(rows).sum(axis=1), np.abs(sides)) + np.finfo(float).tiny
        steps = np.maximum(own.counts, 1.0)  # a whole share is counted in these
        rows, sides, costs = rows / units[:, None] / steps, sides / units, -gains / steps
        found = linprog(costs / (np.abs(costs).max() or 1), rows, sides, integrality=own.counts > 0)
        return own.point(found.x / steps)

    def moved(self, u: Floats, step: Floats) -> Floats:
        """Move some entries a little. Under a budget, pay for it with the others."""
        known = self.uncertainty
        point = (u + step).clip(known.low, known.high)
        if not self.holds(point):
            rest = self.shares(np.where(step, known.nominal, u)).sum()
            cost = self.shares(point).sum() - self.shares(u).sum()
            point -= (step == 0) * (u - known.nominal) * np.clip(cost / (rest or 1.0), 0, 1)
        return np.asarray(point)
