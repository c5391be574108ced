"""Tangents under each square, in rows that a node can move to where its point needs them.

A convex sum of several variables' products is a sum of squares along its eigenvectors. Those get
columns and tangents too, which close in far sooner than tangents to the whole sum would.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from greymilp.arrays import Floats, Indices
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


class ConvexSum(NamedTuple):
    """At a bilevel point, Σ weights × products = (vᵀ matrix v + linear·v) / `PRODUCT_UNIT`.

    The numbers have a first axis for the two ends of the stretch, and each matrix is convex.
    """

    products: Indices  # their columns
    weights: Floats
    variables: Indices
    matrices: Floats
    linear: Floats


def with_tangents(base: Relaxation, kkt: KKT, thetas: Floats) -> tuple[Relaxation, Indices]:
    """Add tangents to a relaxation of `kkt`. Return the products that they can make up for too."""
    assert kkt.prices is not None
    own, is_square = kkt.prices.products, kkt.prices.is_square
    sums = list(_convex_sums(kkt, thetas))
    covered = np.concatenate([own[0, is_square], *(each.products for each in sums)])
    is_open = is_square & np.isin(own[0], base.products[0])
    return with_sums(base, sums, thetas, own[:2, is_open]), covered


def with_sums(
    base: Relaxation, sums: Sequence[ConvexSum], thetas: Floats, single: Indices
) -> Relaxation:
    """Add tangents under these sums, and under `single` squares, given with their factors."""
    builder, squares, ranges = RelaxationBuilder(base), [single], [base.box[:, single[1]]]
    for each in sums:
        for columns, span in _add_sum(builder, each, base.box, thetas):
            squares.append(columns)
            ranges.append(span)
    every, (low, high) = np.hstack(squares), _finite(np.hstack(ranges))
    lines = tangent_rows(np.linspace(low, high, 2 * TANGENTS + 1)[1::2].T.ravel())
    slots = builder.rows(len(lines), lines[:, 2])
    builder.cells(slots, every[1].repeat(TANGENTS), lines[:, 0])
    builder.cells(slots, every[0].repeat(TANGENTS), lines[:, 1])
    relaxation = builder.relaxation(tangents=slots, squares=every)
    relaxation.kkt.primal.lower[every[0]] = 0.0
    return relaxation


def _convex_sums(kkt: KKT, thetas: Floats) -> Iterator[ConvexSum]:
    """Yield each part of a sum that a level wants low, and that is convex as it stands."""
    assert kkt.prices is not None
    own, is_square = kkt.prices.products, kkt.prices.is_square
    for places, weights in _sums(kkt):
        kept = np.isin(own[1:, places], own[1, places[is_square[places]]]).all(axis=0)
        places, ends = places[kept], between(weights[:, kept], thetas[[0, -1], None])
        for part, variables, matrices in quadratic_forms(own[1:, places], ends):
            if len(variables) <= MAX_VARIABLES and all(map(is_convex, matrices)):
                linear = np.zeros((2, len(variables)))
                yield ConvexSum(own[0, places[part]], ends[:, part], variables, matrices, linear)


def _add_sum(
    builder: RelaxationBuilder, convex: ConvexSum, box: Floats, thetas: Floats
) -> Iterator[tuple[Indices, Floats]]:
    """Hold the sum above squares along its eigenvectors. Yield their columns and their ranges."""
    row, variables, matrices = builder.rows(1), convex.variables, convex.matrices
    builder.cells(row, convex.products, -over_whole_range(convex.weights, thetas))
    if convex.linear.any():
        builder.cells(row, variables, over_whole_range(convex.linear, thetas) / PRODUCT_UNIT)
    # Over the stretch, the sum is a mix of those at its ends.
    mixes = np.ones((1, 2)) if np.array_equal(*matrices) else np.eye(2)
    for mix, matrix in zip(mixes, matrices, strict=False):
        sizes, axes = np.linalg.eigh(matrix)
        axes, sizes = (part[..., sizes > ROUNDING * sizes[-1]] for part in (axes, sizes))
        along, squared = (builder.columns(np.full(len(sizes), -np.inf), np.inf) for _ in "ab")
        rows = builder.rows(len(sizes), equality=True)
        builder.cells(rows, along, -1.0)
        builder.cells(np.tile(rows, len(axes)), variables.repeat(len(rows)), axes.ravel())
        builder.cells(row, squared, over_whole_range(np.outer(mix, sizes), thetas))
        corners = _finite(box[:, variables])[..., None] * axes
        yield np.array([squared, along]), np.sort(corners, axis=0).sum(axis=1)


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
