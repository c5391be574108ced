"""Critical regions from a walk over bases: one for each vertex of the side that x leaves alone."""

from collections.abc import Iterator

import numpy as np

from greymilp.arrays import Flags, Floats
from greymilp.lp.linear import over_whole_range
from greymilp.modeling.grey import between
from greymilp.reductions.kkt import KKT
from greymilp.relaxation.bases import Bases, Range
from greymilp.relaxation.critical_regions import CriticalRegions
from greymilp.relaxation.exploring import Explorer, Group, sparse_rows
from greymilp.tolerances import POSITIVE, ROUNDING


def walk_regions(explorer: Explorer, wanted: Flags, needs_all: bool) -> CriticalRegions:
    """Return the regions of those `wanted` blocks that suit the walk and have few."""
    kkt, thetas = explorer.kkt, explorer.thetas
    steps = explorer.walks(wanted, needs_all)
    regions = CriticalRegions.joined(
        kkt, [part for step in steps for part in _regions_of(kkt, thetas, *step)]
    )
    return regions.take(explorer.is_walked[regions.block])


def _regions_of(
    kkt: KKT, thetas: Floats, some: Bases, is_kept: Flags, group: Group
) -> Iterator[CriticalRegions]:
    """Yield each basis's region, and a larger one at each end of its span that has a tie."""
    constraints = group.constraints[some.lp]
    shares = (thetas - thetas[0]) / (thetas[-1] - thetas[0] or 1.0)
    first = shares.searchsorted(some.shares[0] - ROUNDING)
    last = shares.searchsorted(some.shares[1] + ROUNDING, side="right") - 1
    is_kept = is_kept & (first <= last)
    # `numbers` is the side of each pair that the vertex sets.
    if group.has_replies:
        numbers, paired = some.slacks, constraints
        vertex, columns = (
            Range.of(some.reply(), some.box).low,
            kkt.followers.start + group.variables[some.lp],
        )
    else:
        numbers, paired = some.multipliers, np.take_along_axis(constraints, some.tight, axis=1)
        vertex, columns = numbers.low, paired
        if kkt.prices is not None:
            columns = kkt.prices.multipliers[paired]
    vertex = over_whole_range(vertex.swapaxes(0, 1), thetas) * (kkt.prices is not None)
    values, tolerance = numbers.low.swapaxes(0, 1), POSITIVE * numbers.low_size.max(axis=1)
    is_pair = paired < kkt.pairs
    support = is_pair & (np.abs(values) > tolerance).any(axis=0)
    cases = [(support, [first, last], is_kept)]
    for end in (first, last):
        at = shares[end.clip(0, len(shares) - 1), None]
        is_zero = support & (between(values, at) <= 2 * tolerance)
        cases.append((support & ~is_zero, [end, end], is_kept & is_zero.any(axis=1)))
    for is_positive, span, own in cases:
        if own.any():
            tight = is_pair & ~is_positive if group.has_replies else is_positive
            yield CriticalRegions(
                group.blocks[some.lp[own]],
                thetas[np.array(span)[:, own]],
                sparse_rows(tight[own], paired[own], kkt.dual.columns),
                tuple(sparse_rows(end[own], columns[own], kkt.primal.columns) for end in vertex),
                np.full(own.sum(), group.has_replies),
            )
