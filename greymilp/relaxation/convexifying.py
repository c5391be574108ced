"""Add identities to the leader's products until their sum is convex where the equalities hold.

This is quadratic convex reformulation (Billionnet, Elloumi and Plateau 2009). The identities of a
block add up to its duality gap, which is zero at a bilevel point, so any multiple of them may join
the leader's cost. Against Cournot followers, x² + x Σy becomes (x + Σy)² + Σy². The largest
multiple that keeps the sum convex is taken, since it also penalises a reply that is not optimal.

Tangents then bound the cost, so the relaxation needs none of McCormick's rows and no split range.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg, optimize, sparse

from greymilp.arrays import Floats, Indices
from greymilp.lp.graphs import components, grouped
from greymilp.modeling.grey import between
from greymilp.reductions.kkt import KKT
from greymilp.relaxation.relaxation import LOWER, UPPER, Relaxation
from greymilp.relaxation.squares import MAX_VARIABLES, ConvexSum, with_sums
from greymilp.tolerances import RESIDUE, ROUNDING

OCTAVES = 8  # how far the multiple may lie from the one that makes both parts equally large
INSIDE = 0.9  # of the way to the largest multiple, at which the sum is only just convex


class _Group:
    """The products that are joined by their factors, and the equalities among those."""

    def __init__(self, base: Relaxation, places: Indices, equalities: "_Equalities") -> None:
        self.places, self.products = places, base.products[0, places]
        self.variables, self._factors = np.unique(base.products[1:, places], return_inverse=True)
        normals, sides = equalities.among(self.variables)
        # Rows that differ by rounding alone must count as one, or they would rule out too much.
        self.basis = (
            linalg.null_space(normals, RESIDUE) if len(normals) else np.eye(normals.shape[1])
        )
        self._offsets = np.linalg.lstsq(normals, sides.T, RESIDUE)[0].T  # nearest to 0, by end

    def _matrices(self, weights: Floats) -> Floats:
        half = np.zeros((len(self.variables), len(self.variables), 2))
        np.add.at(half, tuple(self._factors), weights[:, self.places].T / 2)
        return np.moveaxis(half + half.swapaxes(0, 1), 2, 0)

    def restricted(self, weights: Floats) -> Floats:
        """Return the sum's matrix in the directions that the equalities leave, at each end."""
        return np.asarray(self.basis.T @ self._matrices(weights) @ self.basis)

    def as_sum(self, weights: Floats) -> ConvexSum | None:
        """With v = P v + offset and P the projection, vᵀM v = vᵀP M P v + offsetᵀM (P + I) v."""
        matrices, projection = self._matrices(weights), self.basis @ self.basis.T
        if not (np.array_equal(*matrices) or np.array_equal(*self._offsets)):
            return None  # their product would be quadratic in θ
        linear = np.einsum(
            "ei,eij->ej", self._offsets, matrices @ (projection + np.eye(len(projection)))
        )
        restricted = projection @ matrices @ projection
        return ConvexSum(self.products, weights[:, self.places], self.variables, restricted, linear)


class _Equalities:
    """The model's equalities that keep their entries on the stretch, without the fixed columns."""

    def __init__(self, kkt: KKT, box: Floats, ends: Floats) -> None:
        lp = kkt.primal
        entries = between(lp.entries, ends)
        is_drifting = np.bincount(lp.row, entries[0] != entries[1], lp.rows) > 0
        rows = np.flatnonzero((lp.upper[lp.columns :] == 0) & ~is_drifting)
        whole: Any = sparse.csr_array((entries[0], (lp.row, lp.column)), (lp.rows, lp.columns))
        matrix = whole[rows]
        self._is_fixed = (box[LOWER] == box[UPPER])[: lp.columns]
        self._values = np.where(self._is_fixed, box[LOWER, : lp.columns], 0.0)
        self._sides = between(lp.rhs, ends)[:, rows] - matrix @ self._values
        self._matrix = sparse.csc_array(matrix * ~self._is_fixed)
        self._matrix.eliminate_zeros()
        self._lengths = np.bincount(self._matrix.indices, minlength=len(rows))

    def among(self, variables: Indices) -> tuple[Floats, Floats]:
        """Return the normals and the sides of those that hold no other variable."""
        part = self._matrix[:, variables]
        rows, counts = np.unique(part.indices, return_counts=True)
        rows, fixed = rows[counts == self._lengths[rows]], self._is_fixed[variables]
        normals = np.vstack([part.tocsr()[rows].toarray(), np.eye(len(variables))[fixed]])
        return normals, np.hstack(
            [self._sides[:, rows], np.tile(self._values[variables[fixed]], (2, 1))]
        )


def convexified(base: Relaxation, kkt: KKT, thetas: Floats) -> Relaxation | None:
    """Bound all the leader's uses of products by convex sums, or return None if one is none.

    `base` is a relaxation of `kkt` that has its identities.
    """
    lp, ends, columns = base.kkt.primal, thetas[[0, -1], None], base.products[0]
    # At each end of the stretch, the entries of every row on the products.
    matrices: list[Any] = [
        sparse.csr_array((entries, (lp.row, lp.column)), (lp.rows, lp.columns))[:, columns]
        for entries in between(lp.entries, ends)
    ]
    pattern = (abs(matrices[0]) + abs(matrices[1])).tocsr()
    own_rows = np.setdiff1d(np.flatnonzero(np.diff(pattern.indptr)), base.identities)
    if (lp.upper[lp.columns + own_rows] == 0).any():
        return None  # an equality would have to be convex both ways

    def total(rows: Indices) -> Floats:
        return np.array([matrix[rows].sum(axis=0) for matrix in matrices])

    gaps, equalities = total(base.identities), _Equalities(kkt, base.box, ends)
    identity, place = pattern[base.identities].nonzero()
    count = len(columns)
    family_of = components(place, count + identity, count + len(base.identities))[1][:count]
    sums = []
    for use in (None, *np.c_[own_rows]):
        costs = between(lp.cost, ends)[:, columns] if use is None else total(use)
        for members in _sharing_a_multiple(base, costs, family_of):
            if (found := _convex_sums(base, members, costs, gaps, equalities)) is None:
                return None
            sums += found
    relaxation = with_sums(base, sums, thetas, np.zeros((2, 0), dtype=np.intp))
    return replace(relaxation, is_convex=True)


def _sharing_a_multiple(
    base: Relaxation, costs: Floats, family_of: Indices
) -> Iterator[list[Indices]]:
    """Yield the places of the products in each set of groups that need the same multiple.

    A *family* is the products that identities join, and a *group* those that factors join.
    """
    used = np.flatnonzero(np.isin(family_of, family_of[costs.any(axis=0)]))
    first, second = base.products[1:, used]
    count, group_of = components(first, second, base.kkt.primal.columns)
    groups, families = group_of[first], count + family_of[used]
    _, joined = components(groups, families, int(families.max(initial=0)) + 1)
    for together in _classes(joined[groups]):
        yield [used[together[own]] for own in _classes(groups[together])]


def _convex_sums(
    base: Relaxation, members: list[Indices], costs: Floats, gaps: Floats, equalities: _Equalities
) -> list[ConvexSum] | None:
    """Return each group's costs plus one multiple of its gaps, if that makes them all convex."""
    if any(len(np.unique(base.products[1:, own])) > MAX_VARIABLES for own in members):
        return None
    groups, every = [_Group(base, own, equalities) for own in members], np.concatenate(members)
    pencils = [(group.restricted(costs), group.restricted(gaps)) for group in groups]
    unit = np.abs(costs[:, every]).max() / (np.abs(gaps[:, every]).max() or np.inf)
    if (multiple := _multiple(pencils, unit)) is None:
        return None
    sums = [group.as_sum(costs + multiple * gaps) for group in groups]
    return list(filter(None, sums)) if all(sums) else None


def _classes(labels: Indices) -> list[Indices]:
    """Return the places of each label that occurs."""
    distinct, label = np.unique(labels, return_inverse=True)
    return list(grouped(label, len(distinct)))


def _multiple(pencils: list[tuple[Floats, Floats]], unit: float) -> float | None:
    """Return a large t at which each cost + t × gap is convex, or None if there is none.

    At t = `unit` the two have equally large weights.
    """
    is_same = all(np.array_equal(*matrices) for pair in pencils for matrices in pair)
    pencils = [(cost[is_same:], gap[is_same:]) for cost, gap in pencils]
    noise = ROUNDING * max(np.abs(cost).max(initial=0.0) for cost, _ in pencils)

    def curvature(t: float) -> float:
        """The least eigenvalue, which is concave in t. Rounding error counts as none."""
        least = min(np.linalg.eigvalsh(cost + t * gap).min(initial=1.0) for cost, gap in pencils)
        return float(least + noise)

    limit = unit * 2**OCTAVES
    if curvature(limit) >= 0:  # then a larger multiple would only spoil the LP's scale
        return next(float(t) for t in unit * 2.0 ** np.arange(OCTAVES + 1) if curvature(t) >= 0)
    best = optimize.minimize_scalar(
        lambda octave: -curvature(unit * 2**octave), bounds=(-OCTAVES, OCTAVES), method="bounded"
    )
    if curvature(t := unit * 2**best.x) < 0:
        return 0.0 if curvature(0.0) >= 0 else None
    edge = optimize.brentq(curvature, t, limit, rtol=1e-3)
    return float(near if curvature(near := t + INSIDE * (edge - t)) >= 0 else t)
