"""The rows that hold only the leader's integers, such as a budget, and what they rule out."""

import numpy as np

from greymilp.arrays import Floats
from greymilp.modeling.grey import between
from greymilp.reductions.kkt import KKT
from greymilp.tolerances import CLEAR

MAX_CELLS = 20_000
MAX_STATES = 2_000


class IntegerRows:
    """Rows `a·x <= b` over the bounded integers, at the two ends of a stretch of θ."""

    def __init__(self, kkt: KKT, thetas: Floats) -> None:
        lp, ends = kkt.primal, thetas[[0, -1], None]
        bounded = (np.maximum(-lp.lower, lp.upper)[kkt.integers] / kkt.steps) <= 1e9
        self._columns, self._steps = kkt.integers[bounded], kkt.steps[bounded]
        pure = np.bincount(lp.row, ~np.isin(lp.column, self._columns), lp.rows) == 0
        pure &= np.cumsum(pure) * len(self._columns) <= MAX_CELLS
        cells = pure[lp.row]
        matrix = np.zeros((2, int(pure.sum()), len(self._columns)))
        place = (
            (np.cumsum(pure) - 1)[lp.row[cells]],
            np.searchsorted(self._columns, lp.column[cells]),
        )
        matrix[:, *place] = between(lp.entries[:, cells], ends)
        rhs, equality = between(lp.rhs[:, pure], ends), lp.upper[lp.columns :][pure] == 0
        matrix = np.concatenate([matrix, -matrix[:, equality]], axis=1)
        self._rhs = np.hstack([rhs, -rhs[:, equality]])
        self._rising, self._falling = np.maximum(matrix, 0.0), np.minimum(matrix, 0.0)
        self._rhs += CLEAR * (1 + np.abs(self._rhs))
        # What one step costs in each row. It is zero where the sign differs at the two ends.
        self._up, self._down = (
            part * part.all(axis=0) * self._steps for part in (self._rising, -self._falling)
        )

    def narrowed(self, box: Floats) -> Floats | None:
        """Narrow the integers' bounds in `box`, in place. Return None if no choice is left."""
        if not self._rhs.size:
            return box
        low, high = box[:, self._columns]
        room = (self._rhs - self._rising @ low - self._falling @ high)[..., None]
        if (room < 0).all(axis=0).any():
            return None
        with np.errstate(divide="ignore", invalid="ignore"):
            up, down = (
                np.floor(np.where(cost > 0, room / cost, np.inf).max(axis=0).min(axis=0))
                * self._steps
                for cost in (self._up, self._down)
            )
        low, high = np.maximum(low, high - down), np.minimum(high, low + up)
        box[:, self._columns] = low, high
        return None if (low > high).any() else box

    def choices(self, kkt: KKT) -> float:
        """Return about how many values of the linking variables the tightest single row allows."""
        assert kkt.follower is not None
        lp, is_linking = kkt.primal, np.isin(self._columns, kkt.follower.linking)
        if not (
            np.isin(kkt.follower.linking, self._columns)
            | (lp.lower == lp.upper)[kkt.follower.linking]
        ).all():
            return np.inf
        low, high = lp.lower[self._columns], lp.upper[self._columns]
        counts = np.round((high - low) / self._steps)[is_linking]
        fewest = float(np.exp2(min(np.log2(counts + 1).sum(), 100.0)))
        rooms = (self._rhs - self._rising @ low - self._falling @ high)[0]
        for costs, room in zip((self._up + self._down)[0][:, is_linking], rooms, strict=True):
            if 0 < room < costs @ counts / 2 and counts.sum() < MAX_STATES:
                ways = np.eye(1, MAX_STATES + 1)[0]  # by the share of the room that is used
                for cost, count in zip(
                    (costs / room * MAX_STATES).astype(int), counts, strict=True
                ):
                    before = ways.copy()
                    for used in (
                        k * cost for k in range(1, int(count) + 1) if k * cost <= MAX_STATES
                    ):
                        ways[used:] = np.minimum(ways[used:] + before[: len(ways) - used], 1e30)
                fewest = min(fewest, float(ways.sum()))
        return fewest
