"""Big-Ms, and other rows whose coefficients are too far apart for one tolerance."""

import dataclasses
import math
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from greymilp.arrays import Flags, Floats, Indices
from greymilp.modeling.terms import FIRST_CONSTRAINT, Table
from greymilp.reductions.bounds import column_bounds
from greymilp.tolerances import TIE, VERIFICATION

OVERSIZED = 1e3  # times the least coefficient in a row
WORTH_LOWERING = 10.0  # times the size that a big-M needs
# A short number is read into a rounded side only if such numbers lie this many roundings apart.
SPARSE = 50.0


class Side(NamedTuple):
    """A row's constant plus its big-Ms, with their integers at the bounds that make it tightest."""

    value: float
    doubt: float  # how far from it the user's own number may be, if that is enough to matter


class BigMRow(NamedTuple):
    """The row `entries @ v + constants <= 0`, with a line of entries for each end of θ."""

    row: int
    terms: Indices
    constant_terms: Indices
    entries: Floats
    huge: Flags  # the big-Ms among the entries
    tightest: Floats  # the bounds of their integers that leave the least room
    box: Floats  # the lower and upper bounds of v
    sides: tuple[Side, ...]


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


def big_m_rows(table: Table) -> Iterator[BigMRow]:
    """Yield each inequality with a huge coefficient of an integer, such as M in `y <= M x`."""
    on_integer = np.append(table.integer, False)[table.column]
    holds_integer = np.bincount(table.row, on_integer, len(table.direction)) > 0
    rows = lopsided_rows(table, OVERSIZED) if holds_integer.any() else ()
    if not (lopsided := [(row, terms) for row, terms in rows if holds_integer[row]]):
        return
    ends, last = np.array([table.start, table.end]), FIRST_CONSTRAINT + table.follower_rows
    # The follower does not keep to the leader's rows, unless they hold only x.
    rows_kept = np.arange(len(table.direction)) < last
    rows_kept |= np.bincount(table.row, table.on_reply, len(rows_kept)) == 0
    follower_box, leader_box = column_bounds(table, rows_kept), column_bounds(table)
    for row, terms in lopsided:
        sign, columns = -table.direction[row], table.column[terms]  # the sign makes the row a <=
        entries, box = (
            sign * ends[:, terms],
            (follower_box if row < last else leader_box)[:, columns],
        )
        least = np.abs(entries).max(axis=0).min()
        huge = table.integer[columns] & (np.abs(entries).min(axis=0) > OVERSIZED * least)
        huge &= np.sign(entries[0]) == np.sign(entries[1])
        tightest = np.where(entries[0] > 0, box[1], box[0])[huge]
        if huge.any() and np.isfinite(tightest).all():
            own = table.terms_of(row)
            constants = own[table.column[own] == table.constant_column]
            addends = np.hstack([sign * ends[:, constants], entries[:, huge] * tightest])
            sides = tuple(_side(end, least) for end in addends.tolist())
            yield BigMRow(row, terms, constants, entries, huge, tightest, box, sides)


def with_modest_big_ms(table: Table) -> Table:
    """Lower each big-M to a size that serves.

    The row is the same while its integers are at the bounds that make it tightest. With any of
    them a step away, it is slack both before and after. So no whole-numbered point is affected.
    """
    ends, rows, constants = np.array([table.start, table.end]), [], []
    for found in big_m_rows(table):
        if new := _lowered(found):
            sign = -table.direction[found.row]
            ends[:, found.terms], ends[:, found.constant_terms] = sign * new[0], 0.0
            rows.append(found.row)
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


def _lowered(found: BigMRow) -> tuple[Floats, Floats] | None:
    """Return the row's new entries and constant at both ends of θ, if they are much smaller."""
    entries, huge, (lower, upper) = found.entries, found.huge, found.box
    constant = np.array([side.value for side in found.sides])
    worst = np.where(entries > 0, upper, np.where(entries < 0, lower, 0.0))
    reach = np.abs(entries * worst)[:, ~huge].sum(axis=1) + np.abs(constant)
    needed = 2 * reach.max() + np.abs(entries).max(axis=0).min()
    if not np.abs(entries[:, huge]).min() > WORTH_LOWERING * needed:
        return None
    entries = np.where(huge, np.sign(entries) * needed, entries)
    return entries, constant - entries[:, huge] @ found.tightest


def _side(addends: list[float], least: float) -> Side:
    """Add a row's constants and big-Ms. `least` is its smallest coefficient.

    In floats, 3.3 + 1e9 - 1e9 is 3.29999995. That is read as 3.3, just as the float 3.3 is.
    """
    total = math.fsum(addends)
    size, lost = max(abs(total), least), max(map(math.ulp, addends))
    if not total or (lost < 1 and not any(addend % 1 for addend in addends)):
        return Side(total, 0.0)  # whole numbers, which floats hold exactly
    short = _short_number(total, lost)
    matters = lost > (TIE if short is None else VERIFICATION) * size
    return Side(total if short is None else short, lost if matters else 0.0)


def _short_number(number: float, lost: float) -> float | None:
    """Return a decimal or fraction within `lost`, if it is too short to lie there by chance."""
    if (count := 1 / (SPARSE * max(lost, 1e-15))) < 1:  # of such numbers between two whole ones
        return None
    decimal = round(number, int(math.log10(count)))
    fraction = float(Fraction(number).limit_denominator(int(math.sqrt(count))))
    return next((near for near in (decimal, fraction) if abs(near - number) <= lost), None)
