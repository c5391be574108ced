"""Tell whether a follower wants just what the leader wants of it, and drop its pairs."""

import numpy as np
from scipy import sparse

from greymilp.arrays import Floats, Indices
from greymilp.lp.ordinary import Program, cost_unit, is_well_scaled
from greymilp.modeling.terms import FIRST_CONSTRAINT, FOLLOWER_OBJECTIVE, LEADER_OBJECTIVE, Table
from greymilp.reductions.parts import follower_blocks
from greymilp.reductions.problem import merged_cells
from greymilp.tolerances import CANCELLATION


def is_multiple(theirs: Floats, own: Floats, group: Indices) -> bool:
    """Whether, in each group of entries, `theirs` is a positive multiple of `own`."""
    if (np.sign(theirs) != np.sign(own)).any():
        return False
    ratios, group = theirs[own != 0] / own[own != 0], group[own != 0]
    one_ratio = np.zeros(group.max(initial=0) + 1)
    one_ratio[group] = ratios
    return bool((np.abs(ratios - one_ratio[group]) <= 2 * CANCELLATION * ratios).all())


def is_aligned(table: Table, theta: float) -> bool:
    """Whether a reply that is better for the follower is never worse for the leader.

    On each block, the leader's objective and each of its rows must be a multiple of the follower's
    objective that is not negative. Such rows hold the cases' payoffs in a master of `decide`.
    """
    if table.has_prices:
        return False
    row, column, (value, _) = merged_cells(table, theta)
    on_reply = (column >= table.leader_columns) & (column < table.variable_columns)
    gains, own = np.zeros(table.variable_columns), on_reply & (row == FOLLOWER_OBJECTIVE)
    gains[column[own]] = table.direction[FOLLOWER_OBJECTIVE] * value[own]
    blocks = follower_blocks(table)
    block = np.zeros(table.variable_columns, dtype=np.intp)
    for number, (columns, _) in enumerate(blocks):
        block[columns] = number
    is_leaders = (row == LEADER_OBJECTIVE) | (row >= FIRST_CONSTRAINT + table.follower_rows)
    row, column, value = (each[on_reply & is_leaders] for each in (row, column, value))
    pairs, group, counts = np.unique(
        row * len(blocks) + block[column], return_inverse=True, return_counts=True
    )
    wanted = np.bincount(block, gains != 0)[pairs % max(len(blocks), 1)]
    is_whole = np.array_equal(counts, wanted)  # a row holds all of a block's costs, or none
    return is_whole and is_multiple(table.direction[row] * value, gains[column], group)


def without_pairs(table: Table, theta: float) -> tuple[Program, float] | None:
    """Return the high-point relaxation of a table without prices, if it is well scaled.

    Its cost is minus the payoff, in the unit that comes second.
    """
    row, column, (value, _) = merged_cells(table, theta)
    shape = len(table.direction), table.constant_column + 1
    turns = np.where(table.direction == 0, 1.0, table.direction)
    cells = sparse.csr_array((turns[row] * value, (row, column)), shape=shape)
    costs, rows = -cells[[LEADER_OBJECTIVE]].toarray()[0], cells[FIRST_CONSTRAINT:]
    matrix, sides, unit = rows[:, :-1], -rows[:, [-1]].toarray()[:, 0], cost_unit(costs[:-1])
    costs, bounds = costs / unit, table.rounded_bounds()
    if not is_well_scaled(np.append(matrix.data, costs[:-1]), np.concatenate([sides, *bounds])):
        return None
    is_equality = table.direction[FIRST_CONSTRAINT:] == 0
    return Program(costs[:-1], matrix, sides, is_equality, *bounds, table.integer, costs[-1]), unit
