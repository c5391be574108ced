"""Split a grid into stretches on each of which one scale suits every θ."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from greymilp.arrays import Flags, Floats, Indices
from greymilp.budget import Budget
from greymilp.modeling.grey import whitened
from greymilp.modeling.terms import Table
from greymilp.reductions.problem import merged_cells
from greymilp.reductions.scaling import find_scale

NEAR_ZERO = 1e-5  # in θ: this close to a coefficient's zero, no shared scale suits it
MAX_DRIFT = 10  # log2 of how far a θ's own factors may lie from its stretch's


def stretches_of_one_scale(
    table: Table, thetas: Floats, budget: Budget
) -> Iterator[tuple[Indices, Table, Floats]]:
    """Yield places in a sorted grid, the model along just those, and their θ in that model.

    Places that are left out need a scale of their own. Mild intervals can need a split too,
    because along a chain of rows their factors multiply.
    """
    waiting = [(np.flatnonzero(~_near_a_zero(table, thetas)), False)]
    while waiting:
        budget.check()
        points, is_part = waiting.pop()
        if len(points) < 2:
            continue
        part, shares = table, thetas[points]
        if is_part:
            start, end = (whitened(table.start, table.end, theta) for theta in shares[[0, -1]])
            part = dataclasses.replace(table, start=start, end=end)
            shares = (shares - shares[0]) / (shares[-1] - shares[0])
        if _drift(part, shares) <= MAX_DRIFT:
            yield points, part, shares
        else:
            waiting += [(half, True) for half in np.array_split(points, 2)[::-1]]


def _zeros(start: Floats, end: Floats) -> tuple[Indices, Floats]:
    """Return the cells that are zero in or near the range, and the θ where, in order."""
    cells = np.flatnonzero(np.abs(end - start) > 0.5 * np.maximum(np.abs(start), np.abs(end)))
    roots = start[cells] / (start - end)[cells]
    order = np.argsort(roots)
    return cells[order], roots[order]


def _near_a_zero(table: Table, thetas: Floats) -> Flags:
    """Mark each θ at which a coefficient is nearly, but not quite, zero."""
    _, _, (start, end) = merged_cells(table, None)
    cells, roots = _zeros(start, end)
    firsts, lasts = np.searchsorted(roots, [thetas - NEAR_ZERO, thetas + NEAR_ZERO])
    marked = np.zeros(len(thetas), dtype=np.bool_)
    for point in np.flatnonzero(firsts < lasts):
        near = cells[firsts[point] : lasts[point]]
        marked[point] = whitened(start[near], end[near], thetas[point]).any()
    return marked


def _drift(table: Table, thetas: Floats) -> float:
    """Return how far the factors move at the two ends, and beside the most crowded zero."""
    row, column, (start, end) = merged_cells(table, None)
    largest = np.maximum(np.abs(start), np.abs(end))
    probes = {0, len(thetas) - 1}
    places = np.searchsorted(thetas, _zeros(start, end)[1])
    if len(inside := places[(places > 0) & (places < len(thetas))]):
        crowded = int(np.bincount(inside).argmax())
        probes |= {crowded - 1, crowded}
    shared = find_scale(table, row, column, largest)
    sizes = (np.abs(whitened(start, end, thetas[probe])) for probe in probes)
    scales = (find_scale(table, row, column, np.where(own > 0, own, largest)) for own in sizes)
    return max(map(shared.distance, scales))
