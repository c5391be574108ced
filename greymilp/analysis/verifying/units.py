"""The size at which a variable near zero counts, so that `verify` is the same in any units."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import lsqr

from greymilp.arrays import Flags, Floats, Indices
from greymilp.modeling.terms import FIRST_CONSTRAINT, FOLLOWER_OBJECTIVE, Table


def natural_units(table: Table, values: Floats, exact: Flags) -> Floats:
    """Return a size for each column. `values` and `exact` end with the constant's column.

    The rows decide where they can, since a penalty says nothing of a variable's size.
    """
    units, anchored = _fit(table, values, exact, table.row >= FIRST_CONSTRAINT)
    idle = (table.row == FOLLOWER_OBJECTIVE) & (table.column < table.leader_columns)
    largest = np.abs(values[: table.variable_columns]).max(initial=1.0)
    by_costs, own = _fit(table, values, exact, ~idle)[0], slice(table.variable_columns)
    by_costs[own] = np.minimum(by_costs[own], largest)  # or a cent beside a penalty would be vast
    units = np.where(anchored, units, by_costs)
    # A price may stand only in products, and then nothing but a loose bound has set its size.
    kinds = np.digitize(table.factors, [table.leader_columns, table.variable_columns])
    products = np.flatnonzero(kinds[0] != kinds[1])
    prices, amounts = table.factors[:, products]
    np.minimum.at(units, prices, units[table.first_product + products] / units[amounts])
    return units


def _fit(table: Table, values: Floats, exact: Flags, terms: Flags) -> tuple[Floats, Flags]:
    """Return units that balance these terms, and whether a side or a bound has set each.

    Least squares on the logarithms leaves one free factor for each linked group of columns, which
    their smallest side or bound sets. An exact term counts as a side, so a big-M links nothing.
    """
    columns, nodes = table.constant_column, table.constant_column + len(table.direction)
    linked = terms & ~exact[table.column]
    column, row = table.column[linked], columns + table.row[linked]
    ends = sparse.eye_array(nodes, format="csr")
    logs = np.zeros(nodes)  # of each column's unit, then of the size of each row's terms
    if len(row):
        sizes = np.log(np.abs(table.start[linked]))
        logs = lsqr(ends[row] - ends[column], sizes, atol=1e-10, btol=1e-10)[0]
    count, group = connected_components(ends[row].T @ ends[column], directed=False)

    def least(node: Indices, size: Floats) -> Floats:
        """Return each group's largest shift of the logarithms that keeps within these sizes."""
        shift, node = np.full(count, np.inf), node[size != 0]
        np.minimum.at(shift, group[node], np.log(np.abs(size[size != 0])) - logs[node])
        return shift

    side, every = exact[table.column] & (table.row >= FIRST_CONSTRAINT), np.arange(columns)
    shift = least(columns + table.row[side], table.start[side])
    shift = np.minimum(shift, np.minimum(least(every, table.lower), least(every, table.upper)))
    anchored = np.isfinite(shift)
    # All of them may be loose. So the columns and the rows both exceed 1 only if the point does.
    reached = least(row, np.where(row >= columns + FIRST_CONSTRAINT, 1.0, 0.0))
    reached[np.isinf(reached)] = -np.inf
    np.maximum.at(reached, group[every], np.log(np.abs(values[:-1]) + 1e-300) - logs[every])
    shift = np.minimum(shift, np.maximum(reached, least(every, np.ones(columns))))
    units = np.exp(np.clip(logs[every] + shift[group[every]], -230, 230))  # 1e±100
    return np.where(exact[:-1], 1.0, units), anchored[group[every]] | exact[:-1]
