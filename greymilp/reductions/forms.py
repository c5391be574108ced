"""Sums of products as symmetric matrices, one for each group of variables that they join."""

from collections.abc import Iterator

import numpy as np

from greymilp.arrays import Floats, Indices
from greymilp.lp.graphs import components, grouped
from greymilp.tolerances import ROUNDING


def quadratic_forms(factors: Indices, weights: Floats) -> Iterator[tuple[Indices, Indices, Floats]]:
    """Yield each group of two or more variables: its products' places, its variables, and its Q.

    `weights` has a row for each θ, and Q a matrix. The sum of the products is vᵀQ v.
    """
    variables, (a, b) = np.unique(factors, return_inverse=True)
    count, group = components(a, b, len(variables))
    places = grouped(group[a], count)
    for own in (places[k] for k in np.unique(group[a[a != b]])):
        members, (i, j) = np.unique(factors[:, own], return_inverse=True)
        half = np.zeros((len(members), len(members), len(weights)))
        np.add.at(half, (i, j), weights[:, own].T / 2)
        yield own, members, np.moveaxis(half + half.swapaxes(0, 1), 2, 0)


def is_convex(matrix: Floats) -> bool:
    """Whether vᵀQ v is never negative but for rounding error, whatever the units of v."""
    sizes = np.sqrt(np.abs(np.diag(matrix)))
    if matrix[sizes == 0].any():
        return False
    sizes[sizes == 0] = 1.0
    return bool(np.linalg.eigvalsh(matrix / np.outer(sizes, sizes))[0] >= -ROUNDING * len(sizes))
