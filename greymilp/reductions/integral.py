"""Find the follower's integers that its LP makes whole by itself.

Picking one option, a path or an assignment is such a problem: its matrix is totally unimodular.
With whole sides and bounds, each vertex is whole, so a best whole reply is a best reply of the LP.
The test is Heller and Tompkins': each variable stands in at most two longer rows, as ±1, and those
rows can be given signs under which its two entries cancel.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from greymilp.arrays import Flags, Floats
from greymilp.budget import Budget
from greymilp.lp.graphs import components
from greymilp.modeling.terms import FIRST_CONSTRAINT, Table
from greymilp.reductions.problem import merged_cells
from greymilp.reductions.reduction import Reduction, Task
from greymilp.results.outcomes import Outcomes
from greymilp.tolerances import INTEGRALITY


@dataclass(frozen=True, eq=False)
class RelaxedIntegers(Reduction):
    """The follower's integers are continuous, if all are whole anyway. Only a tie can split one."""

    relaxed: Flags  # by variable

    @classmethod
    def apply(cls, task: Task, thetas: Floats, budget: Budget) -> RelaxedIntegers | None:
        table = task.table
        relaxed = table.integer & (np.arange(table.constant_column) >= table.leader_columns)
        if not (relaxed.any() and whole_anyway(table)[relaxed].all()):
            return None
        lower, upper = table.rounded_bounds()
        reduced = replace(table, lower=lower, upper=upper, integer=table.integer & ~relaxed)
        return cls(task, replace(task, table=reduced), relaxed[: table.variable_columns])

    def invert(self, found: Outcomes) -> Outcomes:
        values = found.values[:, self.relaxed]
        is_split = (np.abs(values - np.round(values)) > INTEGRALITY).any(axis=1)
        found.values[:, self.relaxed] = np.round(values) + 0.0
        found.duals[:] = np.nan  # an integer follower has none
        found.keep_only_bounds(is_split | found.has_ray)
        return found

    @property
    def time_share(self) -> float:
        """A leader's row on the reply makes a split likely."""
        table = self.original.table
        in_leaders_rows = table.row >= FIRST_CONSTRAINT + table.follower_rows
        return 0.5 if table.on_reply[in_leaders_rows].any() else 0.95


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
