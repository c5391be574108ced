"""The leader's LP in some of its columns, with the others held and its products linearised."""

from dataclasses import replace

import numpy as np

from greymilp.arrays import Flags, Floats, Indices
from greymilp.budget import Budget
from greymilp.lp.highs import WarmLP
from greymilp.lp.linear import DriftingLP, Whitened
from greymilp.reductions.kkt import KKT
from greymilp.reductions.problem import PRODUCT_UNIT

# The cost of breaking a leader's row by one scaled unit, in multiples of the dearest column's.
PENALTY = 1e4


class PartialLP:
    """Its rows are the leader's own, and any other that holds one of its columns.

    Each of the leader's rows has elastic columns, which can be opened to look for a feasible point.
    """

    def __init__(self, kkt: KKT, is_free: Flags, budget: Budget) -> None:
        lp, self._kkt, self._budget = kkt.primal, kkt, budget
        self.columns = np.flatnonzero(is_free)
        # A cell on a product stands for one on each factor, times the value of the other factor.
        cell, column, other = np.arange(len(lp.row)), lp.column, np.full(len(lp.row), -1)
        if kkt.prices is not None:
            product, first, second = kkt.prices.products
            on_product = np.flatnonzero(np.isin(lp.column, product))
            place = product.searchsorted(lp.column[on_product])
            cell = np.concatenate([cell, on_product, on_product])
            column = np.concatenate([column, first[place], second[place]])
            other = np.concatenate([other, second[place], first[place]])
        kept = is_free[column]
        self._cell, self._other = cell[kept], other[kept]

        is_row = kkt.leader_rows.copy()
        is_row[lp.row[self._cell]] = True
        self.rows = np.flatnonzero(is_row)
        self._entries_of_w = np.append(self.columns, lp.columns + self.rows)
        self._row, self._column = (np.cumsum(is_row) - 1)[lp.row[self._cell]], column[kept]
        self._shape = self._empty_lp((np.cumsum(is_free) - 1)[self._column])
        self._varies = (self._other >= 0).any() or not np.array_equal(*lp.entries[:, self._cell])
        self._warm: WarmLP | None = None

    def _empty_lp(self, column: Indices) -> DriftingLP:
        """Return the LP's cells, with the elastic columns last, and no numbers yet."""
        lp, width, height = self._kkt.primal, len(self.columns), len(self.rows)
        elastic = np.flatnonzero(self._kkt.leader_rows[self.rows])
        equalities = elastic[lp.upper[lp.columns + self.rows[elastic]] == 0]
        self._elastic = np.append(-np.ones(len(elastic)), np.ones(len(equalities)))
        keys = np.append(column, width + np.arange(len(self._elastic))) * max(height, 1)
        keys += np.concatenate([self._row, elastic, equalities])
        cells, self._cell_of = np.unique(keys, return_inverse=True)
        columns, rows = np.divmod(cells, max(height, 1))
        width += len(self._elastic)
        bounds = np.zeros(width + height)
        numbers = np.zeros((2, len(cells))), np.zeros((2, height)), np.zeros((2, width))
        return DriftingLP(rows, columns, *numbers, bounds, bounds)

    def take_work(self) -> float:
        """Return the work done since the last call."""
        if self._warm is None:
            return 0.0
        work, self._warm.work = self._warm.work, 0.0
        return work

    def around(
        self,
        numbers: Whitened,
        w: Floats,
        cost: Floats,
        bounds: tuple[Floats, Floats],
        is_elastic: bool = False,
    ) -> tuple[WarmLP, Floats, Floats]:
        """Return the LP that is exact at w = (v, s), with this cost on v, and its own bounds."""
        width, v = len(self.columns), w[: self._kkt.primal.columns]
        entries = numbers.entries[self._cell]
        entries = entries * np.where(self._other >= 0, v[self._other] / PRODUCT_UNIT, 1.0)
        # Each row's side is what its free columns and its slack add up to now.
        rhs = w[len(v) + self.rows]
        rhs += np.bincount(self._row, entries * v[self._column], len(self.rows))
        if self._warm is None or self._varies:
            merged = np.bincount(self._cell_of, np.append(entries, self._elastic))
            lp = replace(self._shape, entries=np.array([merged] * 2), rhs=np.array([rhs] * 2))
            if self._warm is None:
                self._warm = WarmLP(lp, 0.0, self._budget)
                self._first_point: Floats | None = np.pad(v[self.columns], (0, len(self._elastic)))
            else:
                self._warm.move_to(0.0, lp)

        # The sides stay as they were loaded, and the slacks' bounds take up the difference.
        shift = np.append(np.zeros(width), self._warm.numbers.rhs - rhs)
        lower, upper = (
            np.insert(side[self._entries_of_w] + shift, width, np.full(len(self._elastic), room))
            for side, room in zip(bounds, (0.0, np.inf if is_elastic else 0.0), strict=True)
        )
        cost = cost[self.columns]
        penalty = PENALTY * np.abs(cost).max(initial=1.0) * is_elastic
        self._warm.set_cost(np.append(cost, np.full(len(self._elastic), penalty)))
        if self._first_point is not None:
            self._warm.set_bounds(lower, upper)
            self._warm.start_from(self._first_point)
            self._first_point = None
        return self._warm, lower, upper
