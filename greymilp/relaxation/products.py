"""Rows that tie a product's column to its factors: McCormick's, and identities of a KKT point.

At a KKT point, y_j times its stationarity row and λ_i times its slack are both equations. Their
terms λ_i y_j cancel in a sum over a connected part of the follower's LP. So each part gives one
linear row in the products that are left: the prices, and the duals that the leader uses. Where
these rows determine the leader's products, the LP is exact once the pairs hold.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from greymilp.arrays import Flags, Floats, Indices
from greymilp.lp.graphs import components
from greymilp.modeling.grey import between
from greymilp.reductions.problem import PRODUCT_UNIT
from greymilp.relaxation.blocks import Blocks
from greymilp.relaxation.relaxation import (
    FIXED,
    HUGE,
    LOWER,
    ONE,
    RHS,
    UPPER,
    Relaxation,
    RelaxationBuilder,
)


def add_products(
    builder: RelaxationBuilder, first: Indices, second: Indices, needs: Flags
) -> Indices:
    """Return a column for each product of two columns, over `PRODUCT_UNIT`."""
    box = builder.box
    with np.errstate(invalid="ignore"):
        corners = np.array([box[i, first] * box[j, second] for i in (0, 1) for j in (0, 1)])
    corners[np.isnan(corners)] = 0.0  # zero times infinity
    products = builder.columns(
        corners.min(axis=0) / PRODUCT_UNIT, corners.max(axis=0) / PRODUCT_UNIT
    )
    add_envelopes(builder, np.array([products, first, second]), needs, finite_only=True)
    return products


def add_envelopes(
    builder: RelaxationBuilder, products: Indices, needs: Flags, finite_only: bool = False
) -> None:
    """Hold each product from below and from above, as the two rows of `needs` say.

    Each row is ±(a − an end of a's range)(b − an end of b's) >= 0. It is void while an end is
    infinite, so a factor with such a range also gets a row that acts once the other is fixed.
    """
    box = np.abs(builder.box) < HUGE
    for a_side, b_side in ((LOWER, LOWER), (UPPER, UPPER), (LOWER, UPPER), (UPPER, LOWER)):
        sign = (1.0 if a_side == b_side else -1.0) / PRODUCT_UNIT
        kept = needs[int(sign < 0)] & (
            box[a_side, products[1]] & box[b_side, products[2]] | (not finite_only)
        )
        kept &= (products[1] != products[2]) | (a_side <= b_side)  # a square has one secant
        (product, a, b), rows = products[:, kept], builder.rows(int(kept.sum()))
        builder.shaped(rows, product, -sign * PRODUCT_UNIT, (ONE, a))
        builder.shaped(rows, a, sign, (b_side, b))
        builder.shaped(rows, b, sign, (a_side, a))
        builder.shaped(rows, RHS, sign, (a_side, a), (b_side, b))
    for order in () if finite_only else ([0, 1, 2], [0, 2, 1]):
        product, fixed, other = products[order][:, ~box[:, products[order[2]]].any(axis=0)]
        rows = builder.rows(len(product), equality=True)
        builder.shaped(rows, product, 1.0, (ONE, fixed))
        builder.shaped(rows, other, -1 / PRODUCT_UNIT, (FIXED, fixed))


def linearised(base: Relaxation, blocks: Blocks, has_envelopes: bool = True) -> Relaxation:
    """Add the identities and the products' envelopes, but for what exact hulls imply."""
    kkt, builder = base.kkt, RelaxationBuilder(base)
    prices, dual, first, width = kkt.prices, kkt.dual, kkt.followers.start, kkt.primal.columns
    assert prices is not None
    product, a, b = prices.products
    known = dict(zip((a * width + b).tolist(), product.tolist(), strict=True))

    def columns_of(multipliers: Indices, others: Indices) -> Indices:
        keys = (prices.multipliers[multipliers] * width + others).tolist()
        return np.array([known.get(key, -1) for key in keys], dtype=np.intp)

    edge = columns_of(dual.column, first + dual.row)
    used, (priced, _, amount) = edge >= 0, prices.terms
    count, part = components(
        dual.row[~used], dual.rows + dual.column[~used], dual.rows + dual.columns
    )
    of_variable, of_multiplier = np.split(part, [dual.rows])
    linking = np.flatnonzero(
        blocks.is_linking & base.box[:, prices.multipliers[blocks.multiplier]].any(axis=0)
    )
    linking_column = columns_of(blocks.multiplier[linking], blocks.column[linking])
    wanted = np.zeros(count, dtype=np.bool_)
    wanted[of_variable[np.append(dual.row[used], amount)]] = True
    wanted[
        of_multiplier[np.append(dual.column[used], blocks.multiplier[linking[linking_column >= 0]])]
    ] = True
    # A part without linking variables costs one row, and that row alone makes its reply optimal.
    wanted |= np.bincount(of_multiplier[blocks.multiplier[linking]], minlength=count) == 0
    sides = blocks.sides * base.box[:, prices.multipliers].any(axis=0)
    wanted[of_multiplier[np.abs(sides).max(axis=0) > HUGE]] = False
    is_open = np.ones(len(product), dtype=np.bool_)
    if base.hulls is not None:
        wanted[of_multiplier[np.isin(blocks.of_multiplier, base.hulls.exact)]] = False
        wanted[of_variable[np.isin(blocks.of_variable, base.hulls.exact)]] = False
        is_open = ~np.isin(product, base.hulls.products)
    row_of = np.full(count, -1)
    row_of[wanted] = identities = builder.rows(int(wanted.sum()), equality=True)

    def add(parts: Indices, columns: Indices, values: Floats) -> None:
        kept = wanted[parts] & values.any(axis=0)
        builder.cells(row_of[parts[kept]], columns[kept], values[:, kept] / PRODUCT_UNIT)

    new = (linking_column < 0) & wanted[of_multiplier[blocks.multiplier[linking]]]
    factors = prices.multipliers[blocks.multiplier[linking[new]]], blocks.column[linking[new]]
    linking_column[new] = builder.columns(np.full(int(new.sum()), -np.inf), np.inf)
    add(of_variable, first + np.arange(dual.rows), -dual.rhs)
    add(of_variable[amount], product[priced], -prices.gains[:, priced])
    add(of_multiplier, prices.multipliers, sides)
    add(
        of_multiplier[blocks.multiplier[linking]],
        linking_column,
        -PRODUCT_UNIT * blocks.entries[:, linking],
    )
    add(of_variable[dual.row[used]], edge[used], PRODUCT_UNIT * dual.entries[:, used])
    add(of_multiplier[dual.column[used]], edge[used], -PRODUCT_UNIT * dual.entries[:, used])
    every = np.hstack([prices.products[:, is_open], np.array([linking_column[new], *factors])])
    if has_envelopes:
        add_envelopes(builder, every, np.ones((2, every.shape[1]), dtype=np.bool_))
    return builder.relaxation(products=every, identities=identities)


def remaining(relaxation: Relaxation, own_rows: int, theta: float, excused: Indices) -> Flags:
    """Mark the products that keep the LP from being exact at a point with whole integers.

    A product is exact by itself if one factor is fixed, or has two values and the other is
    bounded. What the leader has of the others must be a sum of identities. Of the `excused` it may
    have more, as long as it wants each square among them low.
    """
    kkt, lp, box = relaxation.kkt, relaxation.kkt.primal, relaxation.box
    product, a, b = relaxation.products
    width = box[UPPER] - box[LOWER]
    two_valued = np.zeros(lp.columns, dtype=np.bool_)
    two_valued[kkt.integers] = width[kkt.integers] <= kkt.steps
    exact = (width[a] == 0) | (width[b] == 0)
    exact |= (two_valued[a] | two_valued[b]) & np.isfinite(width[a] + width[b])
    matrix: Any = sparse.csr_array(
        (between(lp.entries, theta), (lp.row, lp.column)), (lp.rows, lp.columns)
    )
    matrix = matrix[:, product] * ~exact
    identities, own = matrix.tocsr()[relaxation.identities].T, matrix.tocsr()[:own_rows]
    uses = [between(lp.cost, theta)[product] * ~exact]
    uses += list(own[np.flatnonzero(np.diff(own.indptr))].toarray())
    left, counts = np.zeros(len(product), dtype=np.bool_), ~np.isin(product, excused)
    to_fit = identities.tocsr()[counts]
    for use in filter(np.any, uses):
        weights = (
            lsqr(to_fit, use[counts], atol=1e-15, btol=1e-15, iter_lim=5000)[0]
            if to_fit.nnz
            else np.zeros(to_fit.shape[1])
        )
        rest = use - identities @ weights
        rest = np.where(counts, np.abs(rest), -rest * (a == b))
        if (open_ := rest > 1e-10 * np.abs(use).max()).any():
            left |= open_ & (use != 0) if (open_ & (use != 0)).any() else use != 0
    return left
