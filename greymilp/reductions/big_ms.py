"""Big-Ms, and other rows whose coefficients are too far apart for one tolerance."""

import dataclasses
import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from greymilp.arrays import Flags, Floats, Indices
from greymilp.modeling.terms import FIRST_CONSTRAINT, Table
from greymilp.reductions.bounds import implied_bounds

OVERSIZED = 1e3  # times the least coefficient in a row
WORTH_LOWERING = 10.0  # times the size that a big-M needs
DENOMINATOR, DECIMALS = 1000, 5  # of a side that a person would write


def lopsided_rows(table: Table, ratio: float) -> Iterator[tuple[int, Indices]]:
    """Yield each constraint with coefficients over `ratio` apart, and its terms on variables."""
    terms = np.flatnonzero((table.row >= FIRST_CONSTRAINT) & (table.column < table.constant_column))
    sizes = table.sizes[terms]
    terms, sizes = terms[sizes > 0], sizes[sizes > 0]
    if not len(terms) or sizes.max() <= ratio * sizes.min():
        return
    rows, starts, counts = np.unique(table.row[terms], return_index=True, return_counts=True)
    apart = np.maximum.reduceat(sizes, starts) > ratio * np.minimum.reduceat(sizes, starts)
    for row, start, count in zip(rows[apart], starts[apart], counts[apart], strict=True):
        yield int(row), terms[start : start + count]


def with_modest_big_ms(table: Table) -> Table:
    """Lower each huge coefficient of an integer, such as M in `y <= M x`, to a size that serves.

    The row is the same while such integers are at the bounds that make it tightest. With any of
    them a step away, it is slack both before and after. So no whole-numbered point is affected.
    """
    if not (lopsided := list(lopsided_rows(table, OVERSIZED))):
        return table
    ends, last = np.array([table.start, table.end]), FIRST_CONSTRAINT + table.follower_rows
    # The follower does not keep to the leader's rows, unless they hold only x.
    rows_kept = np.arange(len(table.direction)) < last
    rows_kept |= np.bincount(table.row, table.on_reply, len(rows_kept)) == 0
    bounds = {True: implied_bounds(table, rows_kept), False: implied_bounds(table)}
    sides = ends[:, (table.column == table.constant_column) & (table.row >= FIRST_CONSTRAINT)]
    known = np.unique(np.abs(np.concatenate([*sides, table.lower, table.upper, [np.inf]])))
    rows, constants = [], []
    for row, terms in lopsided:
        own = table.terms_of(row)
        old = own[table.column[own] == table.constant_column]
        sign = -table.direction[row]  # which makes the row a <=
        if not sign:
            continue
        columns, entries = table.column[terms], sign * ends[:, terms]
        box = bounds[row < last][:, columns]
        if new := _lowered(entries, sign * ends[:, old], box, table.integer[columns], known):
            ends[:, terms], ends[:, old] = sign * new[0], 0.0
            rows.append(row)
            constants.append(sign * new[1])
    if not rows:
        return table
    places = np.searchsorted(table.row, rows, side="right")
    start, end = np.insert(ends, places, np.transpose(constants), axis=1)
    return dataclasses.replace(
        table,
        row=np.insert(table.row, places, rows),
        column=np.insert(table.column, places, table.constant_column),
        start=start,
        end=end,
    )


def _lowered(
    entries: Floats, constants: Floats, bounds: Floats, integer: Flags, known: Floats
) -> tuple[Floats, Floats] | None:
    """Return new entries and a constant for `entries @ v + constants <= 0`, at both ends of θ."""
    lower, upper = bounds
    least = np.abs(entries).max(axis=0).min()
    huge = integer & (np.abs(entries).min(axis=0) > OVERSIZED * least)
    huge &= np.sign(entries[0]) == np.sign(entries[1])
    tightest = np.where(entries[0] > 0, upper, lower)[huge]
    if not huge.any() or not np.isfinite(tightest).all():
        return None
    constant = np.array(
        [_side([*constants[end], *entries[end, huge] * tightest], known) for end in (0, 1)]
    )
    worst = np.where(entries > 0, upper, np.where(entries < 0, lower, 0.0))
    reach = np.abs(entries * worst)[:, ~huge].sum(axis=1) + np.abs(constant)
    needed = 2 * reach.max() + least
    if not np.abs(entries[:, huge]).min() > WORTH_LOWERING * needed:
        return None
    entries = np.where(huge, np.sign(entries) * needed, entries)
    return entries, constant - entries[:, huge] @ tightest


def _side(terms: list[float], known: Floats) -> float:
    """Add the terms, and undo what M rounded away: in floats, 3.3 + 1e9 - 1e9 is 3.29999995.

    `known` holds the sorted sizes of the model's sides and bounds, of which it may be one.
    """
    total = math.fsum(terms)
    lost = max((math.ulp(term) for term in terms if term % 1), default=0.0)
    other = math.copysign(known[known.searchsorted(abs(total) - lost)], total)
    fraction = float(Fraction(total).limit_denominator(DENOMINATOR))
    for meant in (other, fraction, round(total, DECIMALS)):
        if abs(meant - total) <= lost:
            return meant
    return total
