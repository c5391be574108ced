"""Columns that let a node's bounds speak of the follower's gain, and of what x takes from it."""

import numpy as np

from greymilp.relaxation.relaxation import Relaxation, RelaxationBuilder
from greymilp.settings import settings


def with_values(base: Relaxation, with_shares: bool = True) -> Relaxation:
    """Add each block's gain d·y. For an integer follower, add each row's share A x too."""
    if len(base.values):
        return base
    builder, follower = RelaxationBuilder(base), base.kkt.follower
    assert follower is not None
    lp = follower.lp
    count, block = follower.blocks
    values = builder.columns(np.full(count, -np.inf), np.inf)
    rows = builder.rows(count, equality=True)
    builder.cells(rows, values, 1.0)
    own = np.flatnonzero(lp.cost.any(axis=0))
    builder.cells(rows[block[own - follower.own.start]], own, lp.cost[:, own])
    product, _, amount = follower.prices
    builder.cells(rows[block[amount - follower.own.start]], product, -follower.gains)
    shares = np.full(lp.rows, -1)
    if with_shares and len(follower.integers):
        cells = (lp.column < follower.own.start) & (lp.lower < lp.upper)[lp.column]
        linked, place = np.unique(lp.row[cells], return_inverse=True)
        shares[linked] = builder.columns(np.full(len(linked), -np.inf), np.inf)
        rows = builder.rows(len(linked), equality=True)
        builder.cells(rows, shares[linked], -1.0)
        builder.cells(rows[place], lp.column[cells], lp.entries[:, cells])
    return builder.relaxation(values=values, shares=shares)


def with_slots(base: Relaxation, count: int) -> Relaxation:
    """Add empty rows over the linking variables and the gains, for each node's own cuts."""
    builder, follower = RelaxationBuilder(base), base.kkt.follower
    assert follower is not None
    slots = builder.rows(settings().spare_cut_rows + count, 1.0)
    columns = np.append(follower.linking, base.values)
    builder.cells(np.repeat(slots, len(columns)), np.tile(columns, len(slots)), 0.0)
    return builder.relaxation(slots=slots)
