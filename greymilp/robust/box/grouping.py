"""Where nature moves parts of a model apart, a few points stand for all their combinations.

A *group* holds some terms, with every row, block and entry that they touch. Nature's worst is the
sum of each group's worst, so a master may take the least over the points group by group.
"""

import numpy as np

from greymilp.arrays import Floats, Indices
from greymilp.lp.graphs import components, grouped
from greymilp.modeling.terms import FIRST_CONSTRAINT, Table
from greymilp.robust.box.game import ONE
from greymilp.robust.box.region import Region


def regrouped(region: Region, table: Table, points: Floats) -> tuple[Floats, Indices, Indices]:
    """Return points of the region, each term's group, and how many of those points each needs.

    A group's first points hold each of the values that its entries take in the given ones.
    """
    terms, moves = len(table.row), (points != points[0]).any(axis=0)
    cells = region.uncertainty.matrix.tocoo()
    limits = (abs(region.rows) @ abs(region.steps).T).tocoo()
    # The nodes are the terms, the rows, the variables, the entries and the region's rows.
    sizes = terms, len(table.direction), table.variable_columns, len(moves), len(region.sides)
    row, variable, entry, limit, count = np.cumsum(sizes).tolist()
    term, alone = np.arange(terms), np.arange(table.first_product)
    node = np.append(variable + alone, ONE)  # of a factor: none for the plan's, and a dual's row
    node[table.plan_columns] = ONE
    node[table.variable_columns : -1] = row + FIRST_CONSTRAINT + table.dual_rows
    factors = node[np.hstack([[alone, alone], table.factors, [[ONE], [ONE]]])[:, table.column]]
    edges = np.hstack(
        [
            np.array([term, row + table.row])[:, table.row >= FIRST_CONSTRAINT],
            *(np.array([term, own])[:, own != ONE] for own in factors),
            np.array([cells.row, entry + cells.col])[:, moves[cells.col]],
            np.array([limit + limits.row, entry + limits.col])[:, moves[limits.col]],
        ]
    )
    groups, group = components(edges[0], edges[1], count)
    packed, counts = np.tile(points[-1], (len(points), 1)), np.ones(groups, dtype=np.intp)
    for number, own in enumerate(grouped(group[entry:limit], groups)):
        if moves[own].any():
            distinct = np.unique(points[:, own], axis=0)
            packed[: len(distinct), own], counts[number] = distinct, len(distinct)
    return packed[: counts.max()], group[:terms], counts
