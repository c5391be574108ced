"""Numbers that are only what the user's own arithmetic left of a zero, such as 0.1 + 0.2 − 0.3.

Such a number is tiny beside those that it meets. So is a real 1e-12, but their digits differ: a
person types few decimal digits, and a cancellation leaves few binary ones. A tiny number with many
of both, such as a residue times 0.3, is in doubt. It is zero unless its variable is large enough
to make it count.
"""

import dataclasses

import numpy as np

from greymilp.arrays import Flags, Floats, Indices
from greymilp.modeling.terms import FIRST_CONSTRAINT, Table
from greymilp.tolerances import NOISE, RESIDUE, ROUNDING, cancels

TYPED_DIGITS, LEFT_BITS = 12, 10
LARGEST = 1e-6  # what sums of up to a billion can leave. It keeps loose bounds from mattering


def without_residue(table: Table) -> tuple[Table, Indices]:
    """Return the table with residue at zero, and the terms that were in doubt."""
    ends, bounds = np.array([table.start, table.end]), np.array([table.lower, table.upper])
    odd_ends, odd_bounds = _small_and_untyped(ends), _small_and_untyped(bounds)
    if not (odd_ends.any() or odd_bounds.any()):
        return table, np.zeros(0, dtype=np.intp)

    # Only the other numbers say how large a variable gets, and how large a row's terms.
    row, column, rows = table.row, table.column, len(table.direction)
    is_constant, known = column == table.constant_column, np.abs(ends * ~odd_ends).max(axis=0)
    entries = known * ~is_constant
    sides = _largest(row, known * (is_constant & (row >= FIRST_CONSTRAINT)), rows)
    by_side = np.divide(sides[row], entries, out=np.zeros(len(row)), where=entries > 0)
    by_bound = np.where(odd_bounds | np.isinf(bounds), 0.0, np.abs(bounds)).max(axis=0)
    reach = np.maximum(_largest(column, by_side, len(by_bound) + 1), np.append(by_bound, 0.0))
    reach[reach == 0] = 1.0
    reach[table.first_product : -1] = reach[table.factors].prod(axis=0)
    terms = _largest(row, entries * reach[column], rows)[row]
    terms[terms == 0] = 1.0

    # A coefficient may be small by the units of its row or of its column, so it must be by both.
    near = np.array(
        [_largest(row, known, rows)[row], _largest(column, entries, len(reach))[column]]
    )
    by_both = np.where(near.all(axis=0), near.min(axis=0), near.max(axis=0))
    beside = np.where(is_constant, terms, by_both)
    is_tiny = odd_ends & (np.abs(ends) <= RESIDUE * beside)
    # A side is only ever compared with a sum, which has a tolerance.
    is_lost = np.abs(ends) <= np.where(is_constant, ROUNDING, NOISE) * beside
    is_sure = is_tiny & (is_lost | (np.frexp(ends)[0] * 2**LEFT_BITS % 1 == 0))
    bounded = np.minimum(reach, np.append(np.abs(bounds).max(axis=0), 1.0))  # despite a big-M side
    is_idle = is_tiny & (np.abs(ends) * bounded[column] <= RESIDUE * terms)
    start, end = np.where(is_sure | is_idle, 0.0, ends)
    lower, upper = np.where(odd_bounds & (np.abs(bounds) <= RESIDUE * reach[:-1]), 0.0, bounds)
    cleaned = dataclasses.replace(table, start=start, end=end, lower=lower, upper=upper)
    return cleaned, np.flatnonzero((is_tiny & ~is_sure).any(axis=0))


def _small_and_untyped(numbers: Floats) -> Flags:
    odd = (numbers != 0) & (np.abs(numbers) < LARGEST)
    odd[odd] = [not _is_typed(number) for number in numbers[odd].tolist()]
    return np.asarray(odd)


def _is_typed(number: float) -> bool:
    """Whether it has few decimal digits, or is a product of such numbers, as 3 * 1e-15 is."""
    short = float(f"{number:.{TYPED_DIGITS // 2}g}")
    return float(f"{number:.{TYPED_DIGITS}g}") == number or bool(
        cancels(short - number, abs(short))
    )


def _largest(group: Indices, sizes: Floats, groups: int) -> Floats:
    largest = np.zeros(groups)
    np.maximum.at(largest, group, sizes)
    return largest
