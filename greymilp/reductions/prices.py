"""A system with prices: the multipliers join the leader's LP, and products are columns of it.

A price in the follower's costs puts x into stationarity, a square puts y there, and the leader may
use a dual. So the two LPs are no longer separate. A product's column is tied to its factors only by
`check`, and by the rows that a relaxation adds.
"""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from greymilp.arrays import Flags, Floats, Indices
from greymilp.lp.builder import LPBuilder
from greymilp.lp.linear import DriftingLP
from greymilp.reductions.problem import PRODUCT_UNIT, Problem


@dataclass(frozen=True, eq=False)
class Prices:
    multipliers: Indices  # the column of each
    used: Indices  # the multipliers that the leader uses
    stationarity: Indices  # the row of each of the follower's variables
    products: Indices  # three rows: a product's column, and those of its two factors
    gains: Floats  # the follower's gain from each product, at θ = 0 and 1
    # Three rows, with a column for each y in a product that has a gain: the product's place, the
    # other factor, and which of the follower's variables y is. A square stands twice.
    terms: Indices
    rows: int  # of the model and its stationarity. A relaxation's own come after them

    @property
    def slopes(self) -> Floats:
        """What a unit of each term's other factor adds to the gain of its y, at θ = 0 and 1."""
        return self.gains[:, self.terms[0]] / PRODUCT_UNIT

    @property
    def is_square(self) -> Flags:
        return np.asarray(self.products[1] == self.products[2])

    def exact(self, v: Floats) -> Floats:
        """Return v with each product worked out from its factors."""
        (product, first, second), v = self.products, v.copy()
        v[..., product] = v[..., first] * v[..., second] / PRODUCT_UNIT
        return v

    def along(self, v: Floats, ray: Floats) -> Floats:
        """Return the ray with each product's true slope, which is NaN where both factors move."""
        (product, first, second), ray = self.products, ray.copy()
        a, b = ray[..., first], ray[..., second]
        slope = (a * v[..., second] + b * v[..., first]) / PRODUCT_UNIT
        ray[..., product] = np.where((a != 0) & (b != 0), np.nan, slope)
        return ray


def joined(
    problem: Problem, dual: DriftingLP, used: Indices
) -> tuple[DriftingLP, DriftingLP, Prices]:
    """Return the joint LP, the multipliers' own with room for any price, and what ties them."""
    lp, last = problem.lp, problem.variable_columns
    first = last - dual.rows  # the follower's integers have no stationarity
    products = np.vstack([np.arange(problem.first_product, lp.columns), problem.factors])
    columns, is_new = np.zeros(dual.columns, dtype=np.intp), ~np.isin(np.arange(dual.columns), used)
    columns[used], columns[is_new] = (
        last + np.arange(len(used)),
        lp.columns + np.arange(is_new.sum()),
    )
    gains = problem.follower_gain[:, products[0]] * (products[2] >= first)
    priced = np.flatnonzero(gains.any(axis=0))
    terms = np.hstack([[priced, *products[1:, priced]], [priced, *products[:0:-1, priced]]])
    place, x, y = terms[:, terms[2] >= first]
    slopes = -gains[:, place] / PRODUCT_UNIT
    builder = LPBuilder(lp)
    builder.columns(np.zeros(is_new.sum()), np.inf)
    stationarity = builder.rows(dual.rows, dual.rhs, equality=True)
    builder.cells(stationarity[dual.row], columns[dual.column], dual.entries)
    builder.cells(stationarity[y - first], x, slopes)
    joint = builder.build()
    joint.lower[columns], joint.upper[columns] = (
        dual.lower[: dual.columns],
        dual.upper[: dual.columns],
    )

    with np.errstate(invalid="ignore"):
        ends = np.vstack([slopes * lp.lower[x], slopes * lp.upper[x]])
    ends[np.isnan(ends)] = 0.0  # zero times infinity
    room = [side.copy() for side in (dual.lower, dual.upper)]
    np.add.at(room[0], dual.columns + y - first, ends.min(axis=0))
    np.add.at(room[1], dual.columns + y - first, ends.max(axis=0))
    terms = np.array([place, x, y - first])
    prices = Prices(columns, used, stationarity, products, gains, terms, joint.rows)
    return joint, dataclasses.replace(dual, lower=room[0], upper=room[1]), prices
