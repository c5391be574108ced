"""The model at one θ in a few sums, for a follower that x enters on one side only.

Where x is in the follower's costs let z be the reply, and where it is in the right-hand sides let z
be the multipliers. Either way z maximises g(z) + x·s(z) over a set that x leaves alone. The optimum
is the *value function*, which is convex, and the sums s are its slopes. However large the follower
is, each linking variable is then in one product, x_j s_j.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from greymilp.arrays import Floats, Indices
from greymilp.lp.builder import LPBuilder
from greymilp.lp.graphs import components
from greymilp.lp.linear import DriftingLP
from greymilp.modeling.grey import between
from greymilp.reductions.kkt import KKT
from greymilp.reductions.problem import PRODUCT_UNIT
from greymilp.relaxation.blocks import Blocks
from greymilp.tolerances import ROUNDING

MOST_USES, MOST_IDENTITIES = 50, 2000  # the fit is dense in both
REFINEMENTS = 3


@dataclass(frozen=True, eq=False)
class Sums:
    """The *summary* of a point is (g, s, the products x_j s_j, the value).

    A *use* is the leader's objective, which comes first, or one of its rows.
    """

    linking: Indices
    inner: DriftingLP  # the set of z
    forms: Floats  # g and each s_j, as rows over z
    rows: Indices  # the leader's
    by_leader: Any  # each use's weights on the leader's variables
    by_summary: Floats  # and on the summary
    rest: Any  # and on the reply and the multipliers, where the summary does not cover them
    sides: tuple[DriftingLP, DriftingLP]  # the follower's LP and its dual, each after x's columns
    is_mirrored: bool  # whether z is the multipliers

    @classmethod
    def of(cls, kkt: KKT, blocks: Blocks, theta: float) -> Sums | None:
        """Return None if the leader has a product that is no multiple of some x_j s_j."""
        if (linking := linking_variables(kkt, blocks)) is None:
            return None
        first, is_mirrored = kkt.followers.start, bool(blocks.is_linking.any())
        sides = _primal_side(kkt, theta), _dual_side(kkt, blocks, theta)
        terms = _Terms(kkt, blocks, theta)
        rows, uses = np.flatnonzero(kkt.leader_rows), terms.uses()
        on_follower = np.flatnonzero(np.diff(uses[first:].tocsc().indptr))
        summary, identities = terms.summary(linking, sides, is_mirrored), terms.identities()
        if len(on_follower) > MOST_USES or identities.shape[1] > MOST_IDENTITIES:
            return None

        basis = sparse.hstack([summary, identities], format="csr")[first:]
        linear, wanted = terms.linear - first, uses[first:][:, on_follower].toarray()
        weights, rest = _fit(basis, wanted, slice(None))
        if (is_left := rest.any(axis=0)).any():
            products = slice(linear, None)
            weights[:, is_left], rest[:, is_left] = _fit(basis, wanted[:, is_left], products)
        if rest[linear:].any():
            return None
        spread = sparse.eye_array(len(rows) + 1, format="csc")[:, on_follower]
        own = terms.multipliers if is_mirrored else kkt.followers
        return cls(
            linking,
            _without_leader(sides[is_mirrored], first),
            summary[own][:, : len(linking) + 1].toarray().T,
            rows,
            uses[:first].T.tocoo(),
            spread @ weights[: summary.shape[1]].T,
            (spread @ sparse.csr_array(rest[:linear].T)).tocoo(),
            sides,
            is_mirrored,
        )


def linking_variables(kkt: KKT, blocks: Blocks) -> Indices | None:
    """Return them, unless the follower is no LP or has them both in its costs and in its rows."""
    if kkt.follower is None or kkt.linking is None or kkt.has_integer_follower:
        return None
    sides = np.unique(blocks.column[blocks.is_linking])
    if kkt.prices is None or not len(prices := np.unique(kkt.prices.terms[1])):
        return sides
    return None if len(sides) or prices[-1] >= kkt.followers.start else prices


def _primal_side(kkt: KKT, theta: float) -> DriftingLP:
    """Return the follower's LP over (x, y). Its cost is minus the gain that x leaves alone."""
    lp, builder, stop = kkt.primal, LPBuilder(), kkt.followers.stop
    cost = np.append(np.zeros(kkt.followers.start), -between(kkt.dual.rhs, theta))
    builder.columns(lp.lower[:stop], lp.upper[:stop], cost)
    is_kept = np.isin(np.arange(lp.rows), kkt.entry - lp.columns)
    builder.rows_of(_at(lp, theta), np.arange(lp.columns), is_kept)
    return builder.build()


def _dual_side(kkt: KKT, blocks: Blocks, theta: float) -> DriftingLP:
    """Return its dual over (x, λ), whose cost also leaves out the products with x."""
    lp, dual, builder, first = kkt.primal, _at(kkt.dual, theta), LPBuilder(), kkt.followers.start
    builder.columns(lp.lower[:first], lp.upper[:first])
    bounds = dual.lower[: dual.columns], dual.upper[: dual.columns]
    multipliers = builder.columns(*bounds, between(blocks.sides, theta))
    builder.rows(dual.rows, dual.rhs, equality=True)
    builder.cells(dual.row, multipliers[dual.column], dual.entries)
    if kkt.prices is not None:
        _, price, amount = kkt.prices.terms
        builder.cells(amount, price, -between(kkt.prices.slopes, theta))
    return builder.build()


def _at(lp: DriftingLP, theta: float) -> DriftingLP:
    entries, rhs = (np.array([between(ends, theta)] * 2) for ends in (lp.entries, lp.rhs))
    return replace(lp, entries=entries, rhs=rhs)


def _without_leader(lp: DriftingLP, first: int) -> DriftingLP:
    bounds = lp.lower[first:], lp.upper[first:]
    return DriftingLP(lp.row, lp.column - first, lp.entries, lp.rhs, lp.cost[:, first:], *bounds)


class _Terms:
    """Numbers each term: x, y, λ, and then the products of two. A form is a column over them."""

    def __init__(self, kkt: KKT, blocks: Blocks, theta: float) -> None:
        self._kkt, self._blocks, self._theta = kkt, blocks, theta
        first, stop, prices = kkt.followers.start, kkt.followers.stop, kkt.prices
        self.linear = stop + kkt.dual.columns
        self.multipliers = slice(stop, self.linear)
        # The products in the follower's value: x, the z that it multiplies, and the coefficient.
        linked = blocks.is_linking
        self._x, self._z = blocks.column[linked], stop + blocks.multiplier[linked]
        self._slopes = between(blocks.entries[:, linked], theta)
        self._of_column, self._own_products = np.arange(kkt.primal.columns), np.zeros(0, np.intp)
        if prices is not None:
            if prices.terms.size:
                self._x, self._z = prices.terms[1], first + prices.terms[2]
                self._slopes = between(prices.slopes, theta)
            self._of_column[prices.multipliers] = np.arange(stop, self.linear)
            self._own_products = self._key(*self._of_column[prices.products[1:]])
        self._keys = np.union1d(self._own_products, self._key(self._x, self._z))
        self._in_value = self._product(self._key(self._x, self._z))

    def _key(self, a: Indices, b: Indices) -> Indices:
        return np.asarray(np.minimum(a, b) * self.linear + np.maximum(a, b))

    def _product(self, keys: Indices) -> Indices:
        return np.asarray(self.linear + self._keys.searchsorted(keys))

    def _forms(self, count: int, *cells: tuple[Any, Any, Any]) -> Any:
        parts = [np.broadcast_arrays(*part) for part in cells]
        term, form, values = map(np.concatenate, zip(*parts, strict=True))
        forms = sparse.csr_array((values, (term, form)), (self.linear + len(self._keys), count))
        forms.eliminate_zeros()
        return forms

    def uses(self) -> Any:
        kkt, lp, theta = self._kkt, self._kkt.primal, self._theta
        term, unit = self._of_column.copy(), np.ones(lp.columns)
        if kkt.prices is not None:
            product = kkt.prices.products[0]
            term[product], unit[product] = self._product(self._own_products), 1 / PRODUCT_UNIT
        own, use = kkt.leader_rows[lp.row], np.cumsum(kkt.leader_rows)
        column, entries = lp.column[own], between(lp.entries[:, own], theta)
        return self._forms(
            1 + int(kkt.leader_rows.sum()),
            (term, 0, unit * between(lp.cost, theta)),
            (term[column], use[lp.row[own]], unit[column] * entries),
        )

    def summary(self, linking: Indices, sides: tuple[DriftingLP, ...], is_mirrored: bool) -> Any:
        """By strong duality, the value is the cost of the side that z is not on."""
        first, count = self._kkt.followers.start, len(linking)
        terms = np.split(np.arange(first, self.linear), [self.multipliers.start - first])
        own, other, place = int(is_mirrored), int(not is_mirrored), linking.searchsorted(self._x)
        return self._forms(
            2 * count + 2,
            (terms[own], 0, -sides[own].cost[0, first:]),
            (self._z, 1 + place, self._slopes),
            (self._in_value, 1 + count + place, self._slopes),
            (terms[other], 2 * count + 1, sides[other].cost[0, first:]),
        )

    def identities(self) -> Any:
        """Return the forms that are zero at a KKT point, and hold the leader's products λ y.

        They are those of `products`: one for each part that is left without these products' cells.
        """
        kkt, dual, theta = self._kkt, self._kkt.dual, self._theta
        first, stop = kkt.followers.start, kkt.followers.stop
        keys = self._key(first + dual.row, stop + dual.column)
        used = np.isin(keys, self._own_products)
        nodes = dual.rows + dual.columns
        count, part = components(dual.row[~used], dual.rows + dual.column[~used], nodes)
        ends = part[dual.row[used]], part[dual.rows + dual.column[used]]
        product, entries = self._product(keys[used]), between(dual.entries[:, used], theta)
        linear = between(np.hstack([-dual.rhs, self._blocks.sides]), theta)
        return self._forms(
            count,
            (np.arange(first, self.linear), part, linear),
            (self._in_value, part[self._z - first], -self._slopes),
            (product, ends[0], entries),
            (product, ends[1], -entries),
        )[:, np.union1d(*ends)]


def _fit(basis: Any, wanted: Floats, terms: slice) -> tuple[Floats, Floats]:
    """Fit each wanted form by the basis, on some terms. Return the weights, and what is left."""
    fitted = basis[terms]
    lengths = np.sqrt((fitted * fitted).sum(axis=0))[:, None]
    lengths[lengths == 0] = 1.0
    inverse = np.linalg.pinv((fitted.T @ fitted).toarray() / lengths / lengths.T, 1e-13, True)
    weights = np.zeros((basis.shape[1], wanted.shape[1]))
    for _ in range(REFINEMENTS):
        weights += inverse @ (fitted.T @ (wanted[terms] - fitted @ weights) / lengths) / lengths
    shares = np.abs(weights) * lengths
    weights[shares <= ROUNDING * shares.max(axis=0)] = 0.0
    rest = wanted - basis @ weights
    rest[np.abs(rest) <= ROUNDING * (abs(basis) @ np.abs(weights))] = 0.0
    return weights, rest
