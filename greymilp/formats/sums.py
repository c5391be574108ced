"""Which row of a table adds up others, as a spreadsheet's row of totals does.

Honest rows add up too, as 1, 2 and 3 do. So a row is named only if the odds against chance are
long. Each column that adds up multiplies them, the more for more digits and more rows.
"""

import math
from collections.abc import Iterator

import numpy as np

from greymilp.arrays import Flags, Floats

LONG_ODDS = 50
OUT_OF_RANGE = 4  # multiplies the odds of a row that leaves a parameter's interval
OTHER_COLUMN = 4  # divides them for each column that holds neither the sum nor the mean
INNER_ROW = 20  # divides them for a row that is neither first nor last
DIGITS = 6  # that are compared, which a float32 has too
ROUNDED = 0.005  # the share by which a sum of rounded cells may miss
MAX_SUBTOTALS = 5  # rows that get a closer look


def row_of_sums(points: Floats, is_outside: Flags) -> int | None:
    """Return a row that sums all others, or all above it. `is_outside` marks rows out of range."""
    for row, addends in _candidates(points):
        evidence = log_odds(points[row], addends)
        evidence += math.log(OUT_OF_RANGE) * bool(is_outside[row])
        evidence -= math.log(INNER_ROW) * (0 < row < len(points) - 1)
        if evidence >= math.log(LONG_ODDS):
            return row
    return None


def _candidates(points: Floats) -> Iterator[tuple[int, Floats]]:
    """Yield the rows that come near to a sum in most columns, each with the rows that it sums."""
    if len(points) < 3:
        return

    def matches(sums: Floats) -> Floats:
        return np.asarray((np.abs(points - sums) < ROUNDED * np.abs(points)).sum(axis=1))

    if (counts := matches(points.sum(axis=0) - points)).any():
        for row in dict.fromkeys([len(points) - 1, int(counts.argmax())]):
            yield row, np.delete(points, row, axis=0)
    counts = matches(points.cumsum(axis=0) - points)
    for row in np.argsort(-counts, kind="stable")[:MAX_SUBTOTALS].tolist():
        if counts[row] and row > 1:
            yield row, points[:row]


def log_odds(row: Floats, addends: Floats) -> float:
    """Return the log of the odds against chance that `row` sums `addends`, or -inf if it is not."""
    by_pattern: dict[bytes, float] = {}  # proportional columns tell no more than one of them
    others = 0
    for column in np.vstack([addends, row]).T:
        if not column.any():
            continue
        steps = _in_steps(column)
        total, parts = int(steps[-1]), steps[:-1]
        miss, count = abs(total - int(parts.sum())), np.count_nonzero(parts)
        # Each cell may be rounded by half a step.
        if total and miss <= min(len(steps) / 2, ROUNDED * abs(total)):
            # The total could have been any of so many values. And of n + 1 like numbers of one
            # sign, one is as large as the others together about once in (n - 1)! tables.
            size = math.lgamma(count) if count and (parts * total >= 0).all() else 0.0
            digits = math.log(abs(total) / (2 * miss + 1))
            by_pattern[steps.tobytes()] = 0.0 if total in parts else digits + size  # a mere repeat
        elif abs(total - parts.mean()) > 1:
            others += 1
    return sum(by_pattern.values()) - others * math.log(OTHER_COLUMN) if by_pattern else -math.inf


def _in_steps(column: Floats) -> np.ndarray:
    """Return a column as whole multiples of its largest common step: 20, 60, 80 is 1, 3, 4."""
    largest = np.abs(column).max()
    leading = 10.0 ** max(math.floor(math.log10(largest)), -300)
    whole = np.round(column / leading * 10.0 ** (DIGITS - 1)).astype(np.int64)
    return np.asarray(whole // max(np.gcd.reduce(whole), 1))
