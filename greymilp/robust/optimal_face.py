"""The best replies to a plan as one LP, which each aim then solves from the last one's basis.

This is the fast path of `worst_reply`. It takes a third to a tenth of the work of a search.
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from greymilp.arrays import Floats, Indices
from greymilp.budget import Budget
from greymilp.lp import certificates
from greymilp.lp.builder import LPBuilder
from greymilp.lp.highs import LARGE_COST, LPStatus, WarmLP
from greymilp.lp.linear import Fixes, Whitened, fixes_at
from greymilp.modeling.terms import FOLLOWER_OBJECTIVE, Table
from greymilp.reductions.kkt import KKT
from greymilp.reductions.problem import Problem
from greymilp.tolerances import FEASIBILITY, feasibility

FREE = -math.inf, math.inf
SAME_VALUE = FEASIBILITY / 100  # scaled: a smaller move is the rounding error of the LP


def optimal_face(table: Table, point: Floats, budget: Budget) -> "Face | None":
    """Return the face of a crisp table, given each column's value at one best reply."""
    if table.has_prices and table.has_integer_follower:
        return None
    return (PrimalDualFace if table.has_prices else PrimalFace)(table, point, budget)


class Face(ABC):
    """An LP in scaled units, and the bounds that keep it to the best replies."""

    _lp: WarmLP
    _fixes: Fixes | None = None  # None if they could not be found

    def __init__(self, table: Table, point: Floats) -> None:
        self._table, self._point, self._problem = table, point, Problem.from_table(table, 0.0)
        self._units = self._problem.scale.column
        # The table's column for each of the problem's, which has a follower's integers first.
        self._order = np.arange(len(self._units))
        self._order[: table.variable_columns] = self._problem.original
        self._scaled = point[self._order] / self._units

    @abstractmethod
    def lowest(self, weights: Floats) -> Floats | float:
        """Return the columns' values where their weighted sum is least.

        In their place stands minus infinity if it has no limit, and NaN if the LP cannot tell.
        """

    def _set_cost(self, weights: Floats) -> Floats:
        """Scale a cost so that its smallest entry is 1, if the largest allows, and load it."""
        cost = weights[self._order] * self._units
        cost[: self._table.leader_columns] = 0.0
        if len(sizes := np.abs(cost[cost != 0])):
            cost /= max(sizes.min(), sizes.max() / LARGE_COST)
        self._lp.set_cost(np.pad(cost, (0, self._lp.lp.columns - len(cost))))
        return cost

    def _minimise(self, weights: Floats) -> Floats | float:
        if self._fixes is None:
            return math.nan
        self._set_cost(weights)
        answer = self._lp.solve(self._fixes)
        if answer.status is not LPStatus.OPTIMAL:
            return -math.inf if answer.status is LPStatus.UNBOUNDED else math.nan
        table, point, v = self._table, self._point.copy(), answer.v[: len(self._units)]
        moved = np.abs(v - self._scaled) > SAME_VALUE
        point[self._order[moved]] = (v * self._units)[moved]
        point[table.first_product : -1] = point[table.factors].prod(axis=0)
        return point


class PrimalFace(Face):
    """The optimal replies of a follower's LP: those that keep tight whatever has a reduced cost.

    With integers it is the whole LP relaxation, so its lowest point is only a bound.
    """

    def __init__(self, table: Table, point: Floats, budget: Budget) -> None:
        super().__init__(table, point)
        lp, first = self._problem.lp, table.leader_columns
        self._lp = WarmLP(lp, 0.0, budget)
        on_reply = lp.row[(lp.column >= first) & (lp.row < table.follower_rows)]
        other_rows = lp.columns + np.setdiff1d(np.arange(lp.rows), on_reply)
        fixes = fixes_at(np.arange(first), self._scaled[:first])
        fixes |= dict.fromkeys(other_rows.tolist(), FREE)
        self._fixes = fixes if table.has_integer_follower else self._kept_optimal(fixes)

    def _kept_optimal(self, fixes: Fixes) -> Fixes | None:
        table, lp, terms = self._table, self._lp.lp, self._table.terms_of(FOLLOWER_OBJECTIVE)
        objective = np.bincount(table.column[terms], table.start[terms], len(self._point))
        cost = self._set_cost(-table.direction[FOLLOWER_OBJECTIVE] * objective)
        if (answer := self._lp.solve(fixes)).status is not LPStatus.OPTIMAL:
            return None
        reduced = -self._lp.numbers.combine_rows(answer.y)
        reduced[: lp.columns] += cost
        tight = np.flatnonzero(np.abs(reduced) > feasibility(lp.row_sizes(np.abs(answer.y))))
        return fixes_at(tight, np.where(reduced > 0, lp.lower, lp.upper)[tight]) | fixes

    def lowest(self, weights: Floats) -> Floats | float:
        return self._minimise(weights)


class PrimalDualFace(Face):
    """All optimal replies and duals, in a model with prices.

    They form one LP. A complementary pair with a positive side at the given reply keeps its other
    side at zero, and the gradient of the follower's convex costs stays as it is.
    """

    def __init__(self, table: Table, point: Floats, budget: Budget) -> None:
        super().__init__(table, point)
        kkt = KKT.from_problem(self._problem)
        assert kkt.prices is not None
        lp, paired = kkt.primal, kkt.prices.multipliers[: kkt.pairs]
        v = np.pad(self._scaled, (0, lp.columns - len(self._scaled)))
        self._is_constant = np.arange(len(self._units)) < table.leader_columns

        builder, is_convex = LPBuilder(lp), kkt.prices.terms[1] >= kkt.followers.start
        _, other, amount = kkt.prices.terms[:, is_convex]
        slopes = kkt.prices.slopes[0, is_convex]
        curved, row = np.unique(amount, return_inverse=True)
        gradient = builder.rows(len(curved), np.bincount(row, slopes * v[other]), equality=True)
        builder.cells(gradient[row], other, slopes)
        self._lp = WarmLP(builder.build(), 0.0, budget)

        variables, plan = np.arange(table.variable_columns), np.arange(table.leader_columns)
        slacks = kkt.slacks(*certificates.with_slacks(Whitened(lp, 0.0), v))[: kkt.pairs]
        fixes = fixes_at(plan, v[plan]) | dict.fromkeys(paired[slacks > 0].tolist(), (0.0, 0.0))
        fixes |= dict.fromkeys((lp.columns + np.flatnonzero(kkt.leader_rows)).tolist(), FREE)
        self._lp.set_cost(0 * v)
        multipliers = self._lp.solve(fixes | fixes_at(variables, v[variables]))
        if multipliers.has_point:
            self._fixes = kkt.tightened(fixes, np.flatnonzero(multipliers.v[paired] > FEASIBILITY))

    def lowest(self, weights: Floats) -> Floats | float:
        """The sum is linear on the face if each of its products has a factor that is constant."""
        table, of_products = self._table, weights[self._table.first_product : -1]

        def curved() -> Indices:
            return table.factors[:, (of_products != 0) & ~self._is_constant[table.factors].any(0)]

        for side in (0, 1):
            if len(factors := curved()[side]):
                self._is_constant[factors] = self._are_constant(factors)
        if curved().size:
            return math.nan
        slopes = of_products * self._point[table.factors[::-1]]
        cost = weights[:-1] + np.bincount(table.factors.ravel(), slopes.ravel(), len(self._units))
        cost[table.first_product :] = cost[self._is_constant] = 0.0
        return self._minimise(cost)

    def _are_constant(self, columns: Indices) -> bool:
        """If any of them can move, so can their sum with random weights."""
        weights, units = np.zeros(len(self._units)), np.abs(self._units[columns])
        weights[columns] = np.random.default_rng(0).uniform(1, 2, len(columns)) / units
        moves = (
            np.abs(self._minimise(side) - self._point)[columns] for side in (weights, -weights)
        )
        return all((move <= FEASIBILITY * units).all() for move in moves)
