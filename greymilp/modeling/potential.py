"""Find the weights under which a game is one convex program (Monderer and Shapley 1996).

Follower i minimises f_i. If positive weights w make every product of two followers' variables have
the same coefficient in w_i f_i as in w_j f_j, then one function has the gradient of w_i f_i in the
variables of each i. Where that *potential* is convex and no row is shared, its minima are exactly
the equilibria.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from greymilp.modeling.expression import Parameter
from greymilp.tolerances import ROUNDING


class Product(NamedTuple):
    """A term of a follower's costs in two of the followers' variables, of which one is its own."""

    first: int  # the variables' indices, the lower one first
    second: int
    parameter: Parameter | None
    start: float  # the coefficient at θ = 0 and 1
    end: float


def potential_weights(
    products: Mapping[int, Sequence[Product]], owner: Mapping[int, int]
) -> dict[int, float] | None:
    """Return a weight for each of some connected followers, or None if they have no such potential.

    `products` has those of each follower, and `owner` the follower of each variable.
    """
    weights = _symmetric_weights(products, owner)
    if weights is None:
        return None
    once = (
        term._replace(start=weights[player] * term.start, end=weights[player] * term.end)
        for player, terms in products.items()
        for term in terms
        if player == min(owner[term.first], owner[term.second])
    )
    return weights if _is_always_convex(once) else None


def _symmetric_weights(
    products: Mapping[int, Sequence[Product]], owner: Mapping[int, int]
) -> dict[int, float] | None:
    # For each follower, the coefficient of each product that it shares with each other one.
    shared: dict[int, dict[int, dict[tuple[int, int, int], float]]] = {p: {} for p in products}
    for player, terms in products.items():
        for first, second, parameter, start, end in terms:
            if (other := owner[first] + owner[second] - player) == player:
                continue
            if start != end:  # a bare Grey moves apart from its twin in the other's costs
                return None
            key = first, second, -1 if parameter is None else parameter.index
            shared[player].setdefault(other, {})[key] = start

    weights: dict[int, float] = {}
    for root in products:
        waiting = [] if root in weights else [root]
        weights.setdefault(root, 1.0)
        while waiting:
            player = waiting.pop()
            for other, ours in shared[player].items():
                if (theirs := shared[other].get(player, {})).keys() != ours.keys():
                    return None
                ratios = [weights[player] * ours[key] / theirs[key] for key in ours]
                if other not in weights:
                    weights[other] = ratios[0]
                    waiting.append(other)
                is_even = all(math.isclose(r, weights[other], rel_tol=ROUNDING) for r in ratios)
                if not is_even or weights[other] <= 0:
                    return None
    return weights


def _is_always_convex(terms: Iterable[Product]) -> bool:
    """Whether the sum is convex at all values of its uncertain numbers. It may miss that it is.

    The Hessian is `middle + Σ t_k spread_k` with each t_k in [−1, 1]. That is never below
    `middle − Σ |spread_k|`, where |·| takes the size of each eigenvalue.
    """
    terms = list(terms)
    if not terms:
        return True
    variables, (first, second) = np.unique(
        [[term.first for term in terms], [term.second for term in terms]], return_inverse=True
    )
    links = sparse.coo_array((np.ones(len(terms)), (first, second)), shape=(len(variables),) * 2)
    group_of = connected_components(links, directed=False)[1]
    groups = defaultdict(list)
    for term, group in zip(terms, group_of[first].tolist(), strict=True):
        groups[group].append(term)
    return all(map(_is_group_convex, groups.values()))


def _is_group_convex(terms: Sequence[Product]) -> bool:
    variables = sorted({variable for term in terms for variable in term[:2]})
    place, size = {variable: k for k, variable in enumerate(variables)}, len(variables)
    least = np.zeros((size, size))
    spreads: dict[str, list[tuple[int, int, float]]] = defaultdict(list)
    for first, second, parameter, start, end in terms:
        i, j = place[first], place[second]
        if parameter is None:  # only a product of one follower's own can be a bare Grey
            least[i, j] += (start + end) / 2
            least[[i, j], [i, j]] -= abs(end - start) / (2 if i == j else 4)
        else:
            least[i, j] += start * (parameter.low + parameter.high) / 2
            spreads[parameter.name].append((i, j, start * (parameter.high - parameter.low) / 2))
    least = (least + least.T) / 2
    sizes = np.sqrt(np.abs(least.diagonal()))
    for cells in spreads.values():
        rows, columns, values = zip(*cells, strict=True)
        own, (i, j) = np.unique([rows, columns], return_inverse=True)
        spread = sparse.coo_array((values, (i, j)), shape=(len(own),) * 2).toarray()
        eigenvalues, vectors = np.linalg.eigh((spread + spread.T) / 2)
        least[np.ix_(own, own)] -= (vectors * np.abs(eigenvalues)) @ vectors.T
    if least[sizes == 0].any():
        return False
    sizes[sizes == 0] = 1.0  # dividing by them makes the test the same in any units
    return bool(np.linalg.eigvalsh(least / np.outer(sizes, sizes))[0] >= -ROUNDING * size)
