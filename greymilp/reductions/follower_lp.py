"""The follower's own problem, in the columns of the leader's."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from greymilp.arrays import Floats, Indices
from greymilp.lp.builder import LPBuilder
from greymilp.lp.graphs import components
from greymilp.lp.linear import DriftingLP
from greymilp.reductions.problem import PRODUCT_UNIT, Problem


@dataclass(frozen=True, eq=False)
class FollowerProblem:
    lp: DriftingLP  # its rows, and minus its gains as the cost
    rows: Indices  # their places among the leader's LP's
    own: slice  # its columns, the integer ones first
    integers: Indices
    linking: Indices  # the leader's columns in its rows, and an integer follower's prices
    prices: Indices  # an integer follower's, in three rows: a product, its price and its amount
    gains: Floats  # from each of those products, at θ = 0 and 1

    @classmethod
    def of(cls, problem: Problem) -> FollowerProblem:
        lp, own = problem.lp, slice(problem.leader_columns, problem.variable_columns)
        kept = np.zeros(lp.rows, dtype=np.bool_)
        kept[lp.row[(lp.row < problem.follower_rows) & (lp.column >= own.start)]] = True
        cost = np.zeros_like(lp.cost)
        cost[:, own] = -problem.follower_gain[:, own]
        lp = dataclasses.replace(LPBuilder(lp, kept).build(), cost=cost)
        integers = own.start + np.flatnonzero(problem.integer[own])
        products = np.arange(problem.first_product, lp.columns)
        is_price = problem.follower_gain[:, products].any(axis=0) & bool(len(integers))
        is_price &= problem.factors[1] >= own.start
        prices = np.vstack([products, problem.factors])[:, is_price]
        linking = np.union1d(lp.column[lp.column < own.start], prices[1])
        gains = problem.follower_gain[:, prices[0]]
        return cls(lp, np.flatnonzero(kept), own, integers, linking, prices, gains)

    def at_prices(self, x: Floats) -> DriftingLP:
        """Return the LP with the costs that these values of `linking` give it."""
        if not self.prices.size:
            return self.lp
        cost, (_, price, amount) = self.lp.cost.copy(), self.prices
        gains = self.gains * x[self.linking.searchsorted(price)] / PRODUCT_UNIT
        np.subtract.at(cost.T, amount, gains.T)
        return dataclasses.replace(self.lp, cost=cost)

    @cached_property
    def blocks(self) -> tuple[int, Indices]:
        """How many parts the whole problem has, and the part of each variable."""
        lp, first = self.lp, self.own.start
        own, width = lp.column >= first, self.own.stop - first
        count, labels = components(lp.column[own] - first, width + lp.row[own], width + lp.rows)
        return count, labels[:width]
