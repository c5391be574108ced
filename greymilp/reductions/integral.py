"""Find the follower's integers that its LP makes whole by itself.

Picking one option, a path or an assignment is such a problem: its matrix is totally unimodular.
With whole sides and bounds, each vertex is whole, so a best whole reply is a best reply of the LP.
The test is Heller and Tompkins': each variable stands in at most two longer rows, as ±1, and those
rows can be given signs under which its two entries cancel.
"""

import numpy as np

from greymilp.arrays import Flags
from greymilp.lp.graphs import components
from greymilp.modeling.terms import FIRST_CONSTRAINT, Table
from greymilp.reductions.problem import merged_cells


def whole_anyway(table: Table) -> Flags:
    """Mark those columns. The follower's rows must be linear."""
    width, first, height = table.constant_column, table.leader_columns, table.follower_rows
    row, column, ends = merged_cells(table, None)
    kept = (row >= FIRST_CONSTRAINT) & (row < FIRST_CONSTRAINT + height)
    row, column, ends = row[kept] - FIRST_CONSTRAINT, column[kept], ends[:, kept]
    own = (column >= first) & (column < table.variable_columns)
    unit = np.ones(height)
    unit[row[own]] = np.abs(ends[:, own]).max(axis=0)
    entries, bounds = ends[0] / unit[row], np.array(table.rounded_bounds())
    has_whole_bounds = (bounds == np.round(bounds)).all(axis=0)
    is_whole = np.append(table.integer | (has_whole_bounds & (bounds[0] == bounds[1])), True)
    fits = np.where(own, np.abs(entries) == 1, (entries == np.round(entries)) & is_whole[column])
    bad_rows = np.bincount(row, ~fits | (ends[0] != ends[1]), height) > 0

    # A row with one of the follower's variables is only a bound.
    long = np.flatnonzero(own & (np.bincount(row[own], minlength=height)[row] > 1))
    long = long[np.argsort(column[long], kind="stable")]
    bad_columns = (np.bincount(column[long], minlength=width) > 2) | ~has_whole_bounds
    is_pair = column[long[:-1]] == column[long[1:]]
    a, b = long[:-1][is_pair], long[1:][is_pair]
    # Each row is two nodes, one for each sign. A row fails if its two nodes are joined.
    flip = height * (entries[a] == entries[b])
    tails, heads = (
        np.append(row[a], row[a] + height),
        np.append(row[b] + flip, row[b] + height - flip),
    )
    signs = components(tails, heads, 2 * height)[1]
    bad_rows |= signs[:height] == signs[height:]

    block = components(column[own], width + row[own], width + height)[1]
    is_bad = np.bincount(block, np.append(bad_columns, bad_rows))[block[:width]] > 0
    return table.integer & (np.arange(width) >= first) & ~is_bad
