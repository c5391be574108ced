"""Tangents under each square, in rows that a node can move to where its point needs them.

A convex sum of several variables' products is a sum of squares along its eigenvectors. Those get
columns and tangents too, which close in far sooner than tangents to the whole sum would.
"""

from collections.abc import Iterator

import numpy as np

from greymilp.arrays import Flags, Floats, Indices
from greymilp.lp.graphs import grouped
from greymilp.lp.linear import over_whole_range
from greymilp.modeling.grey import between
from greymilp.reductions.forms import is_convex, quadratic_forms
from greymilp.reductions.kkt import KKT
from greymilp.reductions.problem import PRODUCT_UNIT
from greymilp.relaxation.relaxation import Relaxation, RelaxationBuilder
from greymilp.tolerances import ROUNDING

TANGENTS = 5  # for each square
REACH = 4 * PRODUCT_UNIT  # of the first tangents, where a range has no end
MAX_VARIABLES = 300  # in one sum


def tangent_rows(points: Floats) -> Floats:
    """Return the entries on the factor and on its square, and the side, for each point."""
    return np.stack([2 * points, np.full_like(points, -PRODUCT_UNIT), points**2], -1) / PRODUCT_UNIT


def with_tangents(base: Relaxation, kkt: KKT, thetas: Floats) -> tuple[Relaxation, Flags]:
    """Add tangents to a relaxation of `kkt`. Mark the products that they can make up for."""
    assert kkt.prices is not None
    builder, ends = RelaxationBuilder(base), thetas[[0, -1], None]
    product, a, _ = own = kkt.prices.products
    is_open = kkt.prices.is_square & np.isin(product, base.products[0])
    squares, ranges = [own[:2, is_open]], [base.box[:, a[is_open]]]
    is_covered = kkt.prices.is_square
    for places, weights in _sums(kkt):
        has_square = a[places[kkt.prices.is_square[places]]]
        kept = np.isin(own[1:, places], has_square).all(axis=0)
        places, weights = places[kept], weights[:, kept]
        for part, variables, matrices in quadratic_forms(own[1:, places], between(weights, ends)):
            if len(variables) > MAX_VARIABLES or not all(map(is_convex, matrices)):
                continue
            is_covered[places[part]], row = True, builder.rows(1)
            builder.cells(row, product[places[part]], -weights[:, part])
            # Over the stretch, the sum is a mix of those at its ends.
            mixes = np.ones((1, 2)) if np.array_equal(*matrices) else np.eye(2)
            for mix, matrix in zip(mixes, matrices, strict=False):
                sizes, axes = np.linalg.eigh(matrix)
                axes, sizes = (part[..., sizes > ROUNDING * sizes[-1]] for part in (axes, sizes))
                along, squared = (
                    builder.columns(np.full(len(sizes), -np.inf), np.inf) for _ in "ab"
                )
                rows = builder.rows(len(sizes), equality=True)
                builder.cells(rows, along, -1.0)
                builder.cells(np.tile(rows, len(axes)), variables.repeat(len(rows)), axes.ravel())
                builder.cells(row, squared, over_whole_range(np.outer(mix, sizes), thetas))
                corners = _finite(base.box[:, variables])[..., None] * axes
                squares.append(np.array([squared, along]))
                ranges.append(np.sort(corners, axis=0).sum(axis=1))
    every, (low, high) = np.hstack(squares), _finite(np.hstack(ranges))
    lines = tangent_rows(np.linspace(low, high, 2 * TANGENTS + 1)[1::2].T.ravel())
    slots = builder.rows(len(lines), lines[:, 2])
    builder.cells(slots, every[1].repeat(TANGENTS), lines[:, 0])
    builder.cells(slots, every[0].repeat(TANGENTS), lines[:, 1])
    relaxation = builder.relaxation(tangents=slots, squares=every)
    relaxation.kkt.primal.lower[every[0]] = 0.0
    return relaxation, is_covered


def _sums(kkt: KKT) -> Iterator[tuple[Indices, Floats]]:
    """Yield the products, and their weights, of each sum that a level wants low."""
    assert kkt.prices is not None
    lp, (product, a, _) = kkt.primal, kkt.prices.products
    for weights in (lp.cost[:, product], -kkt.prices.gains * (a >= kkt.followers.start)):
        places = np.flatnonzero(weights.any(axis=0))
        yield places, weights[:, places]
    cells = np.flatnonzero(np.isin(lp.column, product))
    rows, row_of = np.unique(lp.row[cells], return_inverse=True)
    for row, own in zip(rows, grouped(row_of, len(rows)), strict=True):
        for sign in (1.0,) if lp.upper[lp.columns + row] else (1.0, -1.0):
            yield product.searchsorted(lp.column[cells[own]]), sign * lp.entries[:, cells[own]]


def _finite(box: Floats) -> Floats:
    """Return the part of each range where the first tangents are likely to serve."""
    nearest = np.clip(0.0, *box)
    far = np.abs(box - nearest) > 100 * REACH
    return np.where(far, nearest + np.array([[-REACH], [REACH]]), box)
