"""Row and column factors that make tolerances mean the same in any units.

The factors minimise the weighted squares of the entries' logarithms (Curtis and Reid's
criterion). That minimum does not depend on the units in which the model was written.
"""

import numpy as np

from greymilp.arrays import Floats, Indices

OUTLIER = 12.0  # log2 of how far above the fit a "practically infinite" limit lies
TYPICAL, SMALLEST, LARGEST_TYPICAL = 4.0, -3.0, 20.0  # log2 of sizes after scaling
OUT_OF_REACH = 50.0  # log2 of how far below the typical size no allowed lift clears the tolerances
LARGEST = 400.0  # log2 of a size whose square still fits in a double


def balance(
    cells: tuple[Indices, Indices], logs: Floats, weights: Floats, shape: tuple[int, int]
) -> tuple[Floats, Floats]:
    """Return log2 of a factor for each row and column. The last column holds the limits."""
    row, column = cells
    row_logs, column_logs = _fit(row, column, logs, weights, shape)
    is_limit = column == shape[1] - 1
    for _ in range(2):  # a bound of 1e30 must not bend the columns that it touches
        outliers = is_limit & (logs + row_logs[row] + column_logs[column] > OUTLIER)
        if not outliers.any():
            break
        weights = np.where(outliers, weights * 1e-3, weights)
        row_logs, column_logs = _fit(row, column, logs, weights, shape)
    return np.round(row_logs), np.round(column_logs)


def lift(logs: Floats) -> float:
    """Return log2 of a common factor that keeps all these sizes well above the tolerances."""
    if not len(logs):
        return 0.0
    ordered = np.sort(logs)
    typical = float(ordered[len(ordered) // 4])  # not the median: most may be huge bounds
    smallest = float(ordered[ordered > typical - OUT_OF_REACH][0])
    shift = max(TYPICAL - typical, SMALLEST - smallest)
    return float(round(min(shift, LARGEST_TYPICAL - typical, LARGEST - float(ordered[-1]))))


def _fit(
    row: Indices, column: Indices, logs: Floats, weights: Floats, shape: tuple[int, int]
) -> tuple[Floats, Floats]:
    """Solve the least-squares problem by conjugate gradients, with the rows eliminated."""
    rows, columns = shape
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
