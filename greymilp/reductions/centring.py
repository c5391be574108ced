"""Measure a variable from near its values, where those are close together and far from zero.

Multiplied out, (x − 100000)² is a difference of terms near 1e10, and every tolerance is a share of
those. With x = 100000 + d it is d² again. Any origin gives the same model, so the choice of one
need not be proven.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from greymilp.arrays import Floats
from greymilp.budget import Budget
from greymilp.lp.graphs import members
from greymilp.lp.sums import accurate_sums, exact_products
from greymilp.modeling.terms import FIRST_CONSTRAINT, LEADER_OBJECTIVE, Table
from greymilp.reductions.big_ms import with_modest_big_ms
from greymilp.reductions.bounds import column_bounds
from greymilp.reductions.reduction import Reduction, Task
from greymilp.results.outcomes import Outcomes
from greymilp.tolerances import RESIDUE, ROUNDING, cancels

FAR = 100.0  # widths of a range from zero. The terms of a square then cancel to a part in 10,000
HUGE_SQUARE = 1e6  # from here, the tolerance on a square's terms nears the widest gap of a proof


@dataclass(frozen=True, eq=False)
class Centring(Reduction):
    origin: Floats  # of each variable

    @classmethod
    def apply(cls, task: Task, thetas: Floats, budget: Budget) -> Centring | None:
        origin = _ends_of_narrow_ranges(task.table)
        if not (origin := _with_vertices(task.table, origin)).any():
            return None
        # Big-Ms go first, since M would round the constants that are added to it.
        table = _seen_from(with_modest_big_ms(task.table), origin)
        start = None if task.start is None else task.start - origin[: len(task.start)]
        return cls(task, replace(task, table=table, start=start), origin)

    def invert(self, found: Outcomes) -> Outcomes:
        return replace(found, values=found.values + self.origin)


def _ends_of_narrow_ranges(table: Table) -> Floats:
    """Return the end nearer to zero of each narrow range that is far out, and 0 for the others."""
    own = slice(table.variable_columns)
    lower, upper = table.rounded_bounds()
    declared = np.clip(0.0, lower[own], upper[own])
    low, high = column_bounds(table)[:, own]
    nearest, width = np.clip(0.0, low, high), high - low
    # A variable that cannot move has no width to compare with. It matters only as a large factor.
    is_pinned = width <= RESIDUE * np.abs(nearest)
    is_factor = np.isin(np.arange(len(width)), table.factors)
    is_far = np.abs(nearest) > FAR * np.where(is_pinned, 1.0, width)
    is_far &= (is_factor | ~is_pinned | (width >= 1)) & (width >= 0)
    # An implied bound has a margin in its last digits. A round number near it keeps sums exact.
    step = np.exp2(np.floor(np.log2(np.where(is_far & ~is_pinned, width, 1.0))).clip(max=0))
    origin = np.where(nearest == declared, nearest, np.round(nearest / step) * step)
    return np.where(is_far, origin, 0.0)


def _with_vertices(table: Table, origin: Floats) -> Floats:
    """Also centre each huge square of the leader's objective, if its constant then cancels.

    However wide the range of x, the term q (x − c)² keeps it near c. In q x² + d x, c = −d / 2q.
    """
    terms, (a, b) = table.terms_of(LEADER_OBJECTIVE), table.factors
    costs = np.bincount(table.column[terms], table.start[terms], table.constant_column + 1)
    weights = costs[table.first_product : -1]
    is_square = (a == b) & (a < len(origin)) & (weights != 0)
    own, weights = a[is_square], weights[is_square]
    vertex = np.round(-costs[own] / (2 * weights)).clip(table.lower[own], table.upper[own])
    vertex = np.where(table.integer[own], np.round(vertex), vertex)
    squares = np.abs(weights) * vertex**2 * (origin[own] == 0)
    if not (is_huge := squares > HUGE_SQUARE).any():
        return origin
    centred = origin.copy()
    centred[own[is_huge]] = vertex[is_huge]
    left = costs @ table.column_values(centred, np.zeros(table.follower_rows))
    return centred if abs(left) * FAR**2 < squares.sum() else origin


def _seen_from(table: Table, origin: Floats) -> Table:
    """Return the table in v − origin. Each new coefficient is rounded only once."""
    one, width = table.constant_column, table.constant_column + 1
    shift = np.append(origin, np.zeros(width - len(origin)))
    a, b = table.factors
    # Each column is itself plus these multiples of others: (a + s)(b + t) = a b + t a + s b + s t.
    every, products = np.arange(width), np.arange(table.first_product, one)
    images = [
        (every, every, np.ones(width)),
        (every, np.full(width, one), shift),
        (products, a, shift[b]),
        (products, b, shift[a]),
        *((products, np.full(len(a), one), part) for part in exact_products(shift[a], shift[b])),
    ]
    source, target, factor = (np.concatenate(part) for part in zip(*images, strict=True))
    source, target, factor = (part[factor != 0] for part in (source, target, factor))
    term, image = members(source, table.column)
    cells, cell = np.unique(table.row[term] * width + target[image], return_inverse=True)

    ends = np.zeros((2, len(cells)))
    is_offset = (cells % width == one) & (cells // width < FIRST_CONSTRAINT)
    # A fixed plan has some 14 digits, and may miss a row by what they leave. On its own, that miss
    # would set the row's scale. A row with nothing else in it is judged as any point's rows are.
    is_fixed = np.append(table.lower == table.upper, True)
    is_fixed[products] = is_fixed[a] & is_fixed[b]
    has_free = np.bincount(table.row, ~is_fixed[table.column], len(table.direction)) > 0
    is_plans = (is_fixed[table.column] & (table.column != one))[term] & (target[image] == one)
    allowed = is_plans * np.where(has_free, ROUNDING, RESIDUE)[table.row[term]]
    for end, values in zip(ends, (table.start[term], table.end[term]), strict=True):
        end[:] = accurate_sums(cell, values, factor[image], len(cells))
        # What 0.1 x <= 10000 leaves at x = 100000 is only the rounding of 0.1.
        sizes = np.abs(values * factor[image]) * ((values % 1 != 0) | (factor[image] % 1 != 0))
        is_noise = cancels(end, 2 * np.bincount(cell, sizes))
        is_noise |= np.abs(end) <= np.bincount(cell, allowed * sizes)
        end[is_noise & ~is_offset] = 0.0
    kept = ends.any(axis=0)
    lower, upper = table.rounded_bounds()
    return replace(
        table,
        row=cells[kept] // width,
        column=cells[kept] % width,
        start=ends[0, kept],
        end=ends[1, kept],
        lower=lower - shift[:-1],
        upper=upper - shift[:-1],
    )
