"""Rows whose coefficients are too far apart for one tolerance to serve them all."""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from greymilp.modeling.checks import Floats, Indices
from greymilp.modeling.terms import FIRST_CONSTRAINT, Table

OVERSIZED = 1e9  # times the least coefficient in a row
WORTH_LOWERING = 1e3  # times the size that a big-M needs


def lopsided_rows(table: Table, ratio: float) -> Iterator[tuple[int, Indices]]:
    """Yield each constraint with coefficients over `ratio` apart, and its terms on variables."""
    terms = np.flatnonzero((table.row >= FIRST_CONSTRAINT) & (table.column < table.constant_column))
    sizes = term_sizes(table, terms)
    terms, sizes = terms[sizes > 0], sizes[sizes > 0]
    if not len(terms) or sizes.max() <= ratio * sizes.min():
        return
    rows, starts, counts = np.unique(table.row[terms], return_index=True, return_counts=True)
    apart = np.maximum.reduceat(sizes, starts) > ratio * np.minimum.reduceat(sizes, starts)
    for row, start, count in zip(rows[apart], starts[apart], counts[apart], strict=True):
        yield int(row), terms[start : start + count]


def term_sizes(table: Table, terms: Indices) -> Floats:
    return np.asarray(np.maximum(np.abs(table.start[terms]), np.abs(table.end[terms])))


def with_modest_big_ms(table: Table) -> Table:
    """Lower each huge coefficient of an integer, such as M in `y <= M x`, to a size that serves.

    The row is the same while such integers are at the bounds that make it tightest. With any of
    them a step away, it is slack both before and after. So no whole-numbered point is affected.
    """
    ends = np.array([table.start, table.end])
    rows, constants = [], []
    for row, terms in lopsided_rows(table, OVERSIZED):
        own = np.arange(*np.searchsorted(table.row, [row, row + 1]))
        old = own[table.column[own] == table.constant_column]
        sign = -table.direction[row]  # which makes the row a <=
        if sign and (new := _lowered(table, terms, sign * ends[:, terms], sign * ends[:, old])):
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
    table: Table, terms: Indices, entries: Floats, constants: Floats
) -> tuple[Floats, Floats] | None:
    """Return new entries and a constant for `entries @ v + constants <= 0`, at both ends of θ."""
    columns, least = table.column[terms], np.abs(entries).max(axis=0).min()
    lower, upper = table.lower[columns], table.upper[columns]
    huge = table.integer[columns] & (np.abs(entries).min(axis=0) > OVERSIZED * least)
    huge &= np.sign(entries[0]) == np.sign(entries[1])
    tightest = np.where(entries[0] > 0, np.floor(upper + 1e-9), np.ceil(lower - 1e-9))[huge]
    if not huge.any() or not np.isfinite(tightest).all():
        return None
    constant = np.array(
        [math.fsum([*constants[end], *entries[end, huge] * tightest]) for end in (0, 1)]
    )
    worst = np.where(entries > 0, upper, np.where(entries < 0, lower, 0.0))
    reach = np.abs(entries * worst)[:, ~huge].sum(axis=1) + np.abs(constant)
    needed = 2 * reach.max() + least
    if not np.abs(entries[:, huge]).min() > WORTH_LOWERING * needed:
        return None
    entries = np.where(huge, np.sign(entries) * needed, entries)
    return entries, constant - entries[:, huge] @ tightest
