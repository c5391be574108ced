"""Nature as a leader: it picks a point of a region, and a follower replies. That is a `Table`."""

from dataclasses import replace
from typing import Any

import numpy as np

from greymilp.arrays import Floats, Indices
from greymilp.modeling.terms import FIRST_CONSTRAINT, FOLLOWER_OBJECTIVE, LEADER_OBJECTIVE, Table
from greymilp.reductions.builder import FOLLOWER, FOLLOWER_ROW, LEADER, LEADER_ROW, TableBuilder
from greymilp.reductions.problem import merged_cells
from greymilp.robust.box.game import DUAL, ONE, PLAN, REPLY, ROW, SHARE, TWIN, Game
from greymilp.robust.box.region import Region


def plain_shares(game: Game, region: Region) -> Floats:
    """Return 0 or 1 for each share that nature may as well put there, and NaN for the others."""
    count, rows = region.steps.shape[1], region.rows.tocoo()
    signs = game.signs * (game.keys[ROW] == LEADER_OBJECTIVE)
    effects, share = np.append(signs, np.sign(rows.data)), np.append(game.keys[SHARE], rows.col)
    may_fall, may_rise = (
        np.bincount(share[(side * effects <= 0) & (share != ONE)], minlength=count) == 0
        for side in (1, -1)
    )
    return np.where(may_fall, 0.0, np.where(may_rise, 1.0, np.nan))


def tabulated(game: Game, region: Region, plain: Floats) -> tuple[Table, Indices]:
    """Return nature's table, and the column of each share and then of each variable, or ONE."""
    builder = TableBuilder(-1.0, game.direction[FOLLOWER_OBJECTIVE])
    directions = game.direction[FIRST_CONSTRAINT:]
    builder.add_rows(FOLLOWER_ROW, directions[: game.follower_rows])
    builder.add_rows(LEADER_ROW, directions[game.follower_rows :])

    def add(rows: Any, values: Any, first: Any, second: Any = ONE) -> None:
        builder.add_terms(rows, builder.add_products(first, second), values)

    def standing_for(level: int, first: Indices, second: Indices) -> Indices:
        """Return new variables that rows of the leader's hold equal to these products."""
        pairs, place = np.unique([first, second], return_inverse=True, axis=1)
        columns = builder.add_columns(np.full(pairs.shape[1], level))
        definitions = builder.add_rows(LEADER_ROW, np.zeros(len(columns)))
        add(definitions, -1.0, columns)
        add(definitions, 1.0, *pairs)
        return columns[place]

    free, row = np.isnan(plain), game.keys[ROW]
    shares, variables = np.full(len(plain) + 1, ONE), np.full(len(game.lower) + 1, ONE)
    # A product needs a follower without integers. One with no say can trade places with nature.
    has_no_say = not game.follower_rows and FOLLOWER_OBJECTIVE not in row
    roles = (FOLLOWER, LEADER) if has_no_say and game.integer.any() else (LEADER, FOLLOWER)
    is_binary = (region.counts == 1) & (roles[0] == LEADER)
    shares[:-1][free] = builder.add_columns(roles[0], np.zeros(free.sum()), 1.0, is_binary[free])
    counted = np.flatnonzero(free & (region.counts > 0) & ~is_binary)  # by an integer of nature's
    add(
        rows := builder.add_rows(LEADER_ROW, 0.0 * counted), region.counts[counted], shares[counted]
    )
    add(rows, -1.0, builder.add_columns(LEADER, 0.0, region.counts[counted], True))
    twins = np.where(game.keys == ONE, ONE, game.keys[TWIN])  # by their kind
    for role, kind in zip(roles, (PLAN, REPLY), strict=True):
        own = np.setdiff1d([game.keys[kind], twins[kind]], ONE)
        variables[own] = builder.add_columns(
            role, game.lower[own], game.upper[own], game.integer[own]
        )
    limits = region.rows[:, free]
    kept = np.flatnonzero(abs(limits).sum(axis=1))
    rows, limits = builder.add_rows(LEADER_ROW, -np.ones(len(kept))), limits[kept].tocoo()
    add(rows[limits.row], limits.data, shares[:-1][free][limits.col])
    add(rows, (region.rows @ np.nan_to_num(plain) - region.sides)[kept], ONE)

    share, (plan, reply) = shares[game.keys[SHARE]], variables[game.keys[[PLAN, REPLY]]]
    # A twin takes the place of the kind that its term lacks.
    dual = np.maximum(builder.add_duals(game.keys[DUAL]), variables[twins[REPLY]])
    reply = np.maximum(reply, builder.add_duals(twins[DUAL]))
    # A new column stands for each product that a table cannot hold beside a third factor.
    both = (share != ONE) & (plan != ONE)
    copies = standing_for(FOLLOWER, share[both], np.full(both.sum(), ONE))
    share[both] = standing_for(LEADER, plan[both], copies)
    share = np.where(share == ONE, plan, share)
    bends = game.is_curved & (share != ONE)
    both = (share != ONE) & (reply != ONE) & (dual != ONE) & ~bends
    reply[both], dual[both] = standing_for(FOLLOWER, reply[both], dual[both]), ONE
    inside = game.in_follower_rows & (share != ONE) & (reply != ONE)
    own = ~(inside | bends)
    add(row[own], game.value[own], *np.sort([share, reply, dual], 0)[1:, own])

    # A coefficient's change δ shifts its row by δ y, and the cost of y by -δ λ. Nature sets both
    # shifts, and is held to those values, so that the KKT conditions are the true ones. In a cost
    # of y z, it shifts the cost of y by δ z, and that of z by δ y.
    for kept, group, other, sign in (
        (inside, row, reply, -1.0),
        (inside, reply, builder.add_duals(np.where(inside, row, ONE)), 1.0),
        (bends, reply, dual, -1.0),
        (bends, dual, reply, -1.0),
    ):
        own, place = np.unique(group[kept], return_inverse=True)
        shifts = builder.add_columns(LEADER, np.full(len(own), -np.inf), np.inf)
        add(rows := builder.add_rows(LEADER_ROW, np.zeros(len(own))), sign, shifts)
        add(rows[place], game.value[kept], share[kept], other[kept])
        if group is row:
            add(own, 1.0, shifts)
        else:
            add(FOLLOWER_OBJECTIVE, 1.0, shifts, own)
    builder.drop_empty_rows()
    built = builder.build()
    rows, columns, ends = merged_cells(built.table, None)
    table = replace(built.table, row=rows, column=columns).with_values(ends[0])
    own = np.append(shares[:-1], variables[:-1])
    return table, np.where(own == ONE, ONE, built.columns[own])
