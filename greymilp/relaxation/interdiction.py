"""Interdiction cuts (Fischetti, Ljubić, Monaci and Sinnl 2019).

If a reply ŷ stays feasible without the items that x shuts, the follower gains at least d·ŷ less
what each linking variable takes from it. Here an item also takes along those that rest on it in
some row.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from greymilp.arrays import Flags, Floats
from greymilp.modeling.grey import between
from greymilp.reductions.kkt import KKT
from greymilp.tolerances import NOISE, OFF_GRID, ROUNDING

MAX_CELLS = 2_000_000  # of the follower's matrix, which is held dense
SHUT = 0.5  # of a row's room. If one step of x takes less, dropping all of it is too weak


class Cut(NamedTuple):
    """The follower gains at least `line[-1] − line[:-1]·x`, between the first and last θ."""

    line: Floats  # at θ = 0 and 1
    first: float
    last: float


class Interdiction:
    """A follower's rows, with each variable measured from the bound to which it is dropped."""

    def __init__(self, kkt: KKT) -> None:
        """The bounds of `kkt` may be narrowed. The follower's own problem keeps its own."""
        assert kkt.follower is not None
        lp, own, linking = kkt.follower.lp, kkt.follower.own, kkt.follower.linking
        matrix = np.zeros((2, lp.rows, lp.columns))
        matrix[:, lp.row, lp.column] = lp.entries
        signs, keeps_sign = np.sign(matrix.sum(axis=0)), (lp.entries.prod(axis=0) >= 0).all()
        low, high = kkt.primal.lower[linking], kkt.primal.upper[linking]
        way = np.where(
            signs[:, linking].sum(axis=0) < 0, -1.0, 1.0
        )  # in which a linking variable tightens
        self.mild = np.where(way > 0, low, high)
        # Turns x − mild into a count of steps.
        self.per_step = np.divide(way, kkt.step_of[linking], out=0 * way, where=low < high)
        tightens = signs[:, linking] * np.sign(self.per_step)
        is_linked = tightens.any(axis=1)

        # An item is dropped in the way that loosens its linking variables' rows, or else loses
        # gain.
        low, high, signs = lp.lower[own], lp.upper[own], signs[:, own]
        loosens = np.sign(signs[is_linked].sum(axis=0))
        way = np.where(loosens != 0, loosens, -np.sign(lp.cost[:, own].sum(axis=0)))
        self._is_item = (low < high) & (way != 0) & np.isfinite(np.where(way < 0, high, low))
        self._way = np.where(self._is_item, way, 1.0)
        self._rest = np.where(self._is_item, np.where(way < 0, high, low), np.clip(0, low, high))
        self._bounds, self._steps = (low, high), kkt.step_of[own]
        self._gains, self._matrix = -lp.cost[:, own], matrix[:, :, own]
        signs = signs * self._way * self._is_item
        self._takes, self._supports = 1.0 * (signs > 0), 1.0 * (signs < 0)
        self.shuts = 1.0 * (np.abs(tightens.T) @ self._takes > 0)  # linking variables by variables

        mild = np.where(np.isfinite(self.mild), self.mild, 0.0)
        self._rhs = lp.rhs - matrix[:, :, linking] @ mild
        self._sizes = np.abs(matrix).max(axis=0)[:, own]
        self._rhs_sizes = (np.abs(lp.rhs) + np.abs(matrix[:, :, linking]) @ np.abs(mild)).max(
            axis=0
        )
        room = self._rhs - self._matrix @ self._rest
        taken = np.abs(matrix[:, :, linking]) * kkt.step_of[linking]
        in_linked_row = self._sizes[is_linked].any(axis=0) & (low < high)
        self.applies = bool(
            keeps_sign
            and is_linked.any()
            and np.isfinite(self.mild).all()
            and (tightens >= 0).all()
            and self._is_item[in_linked_row].all()
            and not self._supports[is_linked].any()
            and np.isinf(lp.upper[lp.columns :]).all()  # no equality
            and (room >= -ROUNDING * self._rhs_sizes).all(axis=1).any()
            and np.max(taken - SHUT * room[..., None], axis=0)[tightens > 0].min() >= 0
        )

    @classmethod
    def of(cls, kkt: KKT) -> Interdiction | None:
        """Return the structure of a follower whose linking variables are integer, if it has it."""
        assert kkt.follower is not None
        if not 0 < kkt.follower.lp.rows * kkt.follower.lp.columns <= MAX_CELLS:
            return None
        return found if (found := cls(kkt)).applies else None

    def filled(self, y: Floats, worth: Floats, theta: float) -> Floats:
        """Round y's items down, and then add what fits, by falling worth."""
        steps, matrix = self._steps, between(self._matrix, theta)
        unit = np.where(steps > 0, steps, 1.0)

        def floored(amounts: Floats) -> Floats:
            return np.where(steps > 0, np.floor(amounts / unit + OFF_GRID) * unit, amounts)

        y = self._rest + self._way * floored(self._way * (y - self._rest))
        slack, needs = between(self._rhs, theta) - matrix @ y, matrix * self._way
        left = np.abs(np.where(self._way > 0, *self._bounds[::-1]) - y)
        wanted = self._is_item & (self._gains * self._way >= 0).all(axis=0)
        with np.errstate(divide="ignore", invalid="ignore"):
            while True:
                fits = np.where(needs > 0, slack[:, None] / needs, np.inf).min(axis=0)
                amounts = floored(np.minimum(fits, left))
                wanted &= (amounts > OFF_GRID) & (amounts < np.inf)
                if not wanted.any():
                    return y
                j = int(np.where(wanted, worth * self._way * amounts, -np.inf).argmax())
                y[j] += self._way[j] * amounts[j]
                slack, wanted[j] = slack - needs[:, j] * amounts[j], False

    def cut(self, y: Floats, theta: float, thetas: Floats) -> Cut | None:
        """Return the cut of any y, if it holds at θ. Its range is the part of `thetas` where so."""
        unit = np.where(self._steps > 0, self._steps, 1.0)
        y = np.clip(np.where(self._steps > 0, np.round(y / unit) * unit, y), *self._bounds)
        in_reply = (y - self._rest) * self._is_item
        margin = ROUNDING * (10 + self._rhs_sizes + self._sizes @ np.abs(y))
        slack, dropped = self._rhs - self._matrix @ y + margin, self.shuts * (in_reply != 0)
        if self._supports.any():
            # A row that needs its supports loses all its other items with any one of them.
            slack += (self._matrix * self._supports) @ in_reply
            needy = between(slack, theta) < 0
            taken, given = (
                (self._matrix * part) @ in_reply for part in (self._takes, self._supports)
            )
            slack += needy * np.minimum(taken, -given)
            dropped = self._with_dependants(dropped, needy, in_reply != 0)
        holds = thetas[(between(slack, thetas[:, None]) >= 0).all(axis=1)]
        if not (len(holds) and holds[0] <= theta <= holds[-1]):
            return None
        # A loss is convex in θ, so its chord lies above it.
        losses = np.maximum(self._gains * in_reply, 0.0) @ dropped.T * self.per_step
        terms = np.hstack([self._gains * y, losses * self.mild])
        gain = (terms - 10 * NOISE * np.abs(terms)).sum(axis=1) - 10 * ROUNDING
        return Cut(np.column_stack([losses, gain]), float(holds[0]), float(holds[-1]))

    def _with_dependants(self, dropped: Floats, needy: Flags, used: Flags) -> Floats:
        follows = self._supports[needy].T @ (self._takes[needy] * used)
        while ((more := np.sign(dropped + dropped @ follows)) != dropped).any():
            dropped = more
        return dropped
