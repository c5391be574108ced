"""The least-squares fit behind a scale: tolerances should mean the same in any units.

The factors minimise the weighted squares of the entries' logarithms (Curtis and Reid's
criterion). That minimum does not depend on the units in which the model was written.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from greymilp.arrays import Flags, Floats, Indices
from greymilp.lp.graphs import components

OUTLIER = 12.0  # log2 of how far above the fit a "practically infinite" limit lies
TYPICAL, SMALLEST, LARGEST_TYPICAL = 4.0, -3.0, 20.0  # log2 of sizes after scaling
OUT_OF_REACH = 50.0  # log2 of how far below the typical size no allowed lift clears the tolerances
LARGEST = 400.0  # log2 of a size whose square still fits in a double


@dataclass(frozen=True, eq=False)
class Entries:
    """The entries of a sparse matrix, by log2 of their sizes. The last column holds the limits."""

    row: Indices
    column: Indices
    logs: Floats
    weights: Floats
    may_be_loose: Flags  # limits that may lie far from any point that matters
    shape: tuple[int, int]

    @property
    def is_limit(self) -> Flags:
        return np.asarray(self.column == self.shape[1] - 1)

    def at(self, kept: Flags) -> Entries:
        row, column, logs = self.row[kept], self.column[kept], self.logs[kept]
        return Entries(row, column, logs, self.weights[kept], self.may_be_loose[kept], self.shape)

    def plus(self, other: Entries) -> Entries:
        """Return these rows, and the other's below them."""
        return Entries(
            np.append(self.row, self.shape[0] + other.row),
            np.append(self.column, other.column),
            np.append(self.logs, other.logs),
            np.append(self.weights, other.weights),
            np.append(self.may_be_loose, other.may_be_loose),
            (self.shape[0] + other.shape[0], self.shape[1]),
        )

    def reweighted(self, factors: Floats) -> Entries:
        return replace(self, weights=self.weights * factors)

    def balanced(self) -> tuple[Floats, Floats]:
        """Return log2 of a factor for each row and column, in whole numbers."""
        entries, (row_logs, column_logs) = self, _fit(self)
        for _ in range(2):  # a limit far above the fit must not bend the columns that it touches
            scaled = self.logs + row_logs[self.row] + column_logs[self.column]
            if not (outliers := self.is_limit & (scaled > OUTLIER)).any():
                break
            entries = entries.reweighted(np.where(outliers, 1e-3, 1.0))
            row_logs, column_logs = _fit(entries)
        return np.round(row_logs), np.round(column_logs)

    def limit_sizes(self, column_logs: Floats) -> tuple[Indices, Indices, Floats]:
        """Return each limit beside a variable, such a variable, and log2 of its size.

        That size is relative to its row's mean entry, with these factors on the columns.
        """
        terms, rows = self.at(~self.is_limit), self.shape[0]
        variable = np.zeros(rows, dtype=np.intp)
        variable[terms.row] = terms.column
        counts = np.bincount(terms.row, minlength=rows)
        totals = np.bincount(terms.row, terms.logs + column_logs[terms.column], rows)
        limits = np.flatnonzero(self.is_limit & (counts[self.row] > 0))
        row = self.row[limits]
        return limits, variable[row], self.logs[limits] - totals[row] / counts[row]

    def parts(self) -> tuple[Indices, Floats]:
        """Return each column's connected part, and log2 of its size relative to that part."""
        terms, (rows, columns) = self.at(~self.is_limit), self.shape
        labels = components(terms.column, columns + terms.row, columns + rows)[1]
        return np.unique(labels[:columns], return_inverse=True)[1], _fit(terms)[1]


def lift(logs: Floats) -> float:
    """Return log2 of a common factor that keeps all these sizes well above the tolerances."""
    if not len(logs):
        return 0.0
    ordered = np.sort(logs)
    typical = float(ordered[len(ordered) // 4])  # not the median: most may be huge bounds
    smallest = float(ordered[ordered > typical - OUT_OF_REACH][0])
    shift = max(TYPICAL - typical, SMALLEST - smallest)
    return float(round(min(shift, LARGEST_TYPICAL - typical, LARGEST - float(ordered[-1]))))


def _fit(entries: Entries) -> tuple[Floats, Floats]:
    """Solve the least-squares problem by conjugate gradients, with the rows eliminated."""
    row, column, logs, weights = entries.row, entries.column, entries.logs, entries.weights
    rows, columns = entries.shape
    row_weights = np.maximum(np.bincount(row, weights, rows), 1e-300)
    column_weights = np.maximum(np.bincount(column, weights, columns), 1e-300)

    def row_means(values: Floats) -> Floats:
        return np.bincount(row, weights * values, rows) / row_weights

    def column_sums(values: Floats) -> Floats:
        centred = values - row_means(values)[row]
        return np.asarray(np.bincount(column, weights * centred, columns), dtype=np.float64)

    column_logs, direction = np.zeros(columns), np.zeros(columns)
    residual, previous = -column_sums(logs), 1.0
    for _ in range(min(2 * columns, 400)):
        step = residual / column_weights
        if np.abs(step).max() < 0.01:
            break
        current = float(residual @ step)
        direction = step + current / previous * direction
        image = column_sums(direction[column])
        length = current / float(direction @ image)
        column_logs += length * direction
        residual -= length * image
        previous = current
    return -row_means(logs + column_logs[column]), column_logs
