"""Nature as a leader: it picks a point of a region, and a follower replies. That is a `Table`."""

from typing import Any

import numpy as np

from greymilp.arrays import Floats, Indices
from greymilp.modeling.terms import FIRST_CONSTRAINT, FOLLOWER_OBJECTIVE, LEADER_OBJECTIVE, Table
from greymilp.robust.box.game import DUAL, ONE, PLAN, REPLY, ROW, SHARE, TWIN, Game
from greymilp.robust.box.region import Region

LEADERS, FOLLOWERS, DUALS = range(3)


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
    sketch, free, row = _Sketch(game), np.isnan(plain), game.keys[ROW]
    shares, variables = np.full(len(plain) + 1, ONE), np.full(len(game.lower) + 1, ONE)
    # A product needs a follower without integers. One that only obeys can trade places with nature.
    obeys = not game.follower_rows and FOLLOWER_OBJECTIVE not in row
    roles = (FOLLOWERS, LEADERS) if obeys and game.integer.any() else (LEADERS, FOLLOWERS)
    shares[:-1][free] = sketch.columns(roles[0], np.zeros(free.sum()), 1.0)
    twins = np.where(game.keys == ONE, ONE, game.keys[TWIN])  # by their kind
    for role, kind in zip(roles, (PLAN, REPLY), strict=True):
        own = np.setdiff1d([game.keys[kind], twins[kind]], ONE)
        variables[own] = sketch.columns(role, game.lower[own], game.upper[own], game.integer[own])
    limits = region.rows[:, free]
    kept = np.flatnonzero(abs(limits).sum(axis=1))
    rows, limits = sketch.rows(-np.ones(len(kept))), limits[kept].tocoo()
    sketch.cells(rows[limits.row], limits.data, shares[:-1][free][limits.col])
    sketch.cells(rows, (region.rows @ np.nan_to_num(plain) - region.sides)[kept])

    share, (plan, reply) = shares[game.keys[SHARE]], variables[game.keys[[PLAN, REPLY]]]
    # A twin takes the place of the kind that its term lacks.
    dual = np.maximum(sketch.duals(game.keys[DUAL]), variables[twins[REPLY]])
    reply = np.maximum(reply, sketch.duals(twins[DUAL]))
    # A new column stands for each product that a table cannot hold beside a third factor.
    both = (share != ONE) & (plan != ONE)
    copies = sketch.standing_for(FOLLOWERS, share[both], np.full(both.sum(), ONE))
    share[both] = sketch.standing_for(LEADERS, plan[both], copies)
    share = np.where(share == ONE, plan, share)
    bends = game.is_curved & (share != ONE)
    both = (share != ONE) & (reply != ONE) & (dual != ONE) & ~bends
    reply[both], dual[both] = sketch.standing_for(FOLLOWERS, reply[both], dual[both]), ONE
    inside = game.in_follower_rows & (share != ONE) & (reply != ONE)
    own = ~(inside | bends)
    sketch.cells(row[own], game.value[own], *np.sort([share, reply, dual], 0)[1:, own])

    # A coefficient's change δ shifts its row by δ y, and the cost of y by -δ λ. Nature sets both
    # shifts, and is held to those values, so that the KKT conditions are the true ones. In a cost
    # of y z, it shifts the cost of y by δ z, and that of z by δ y.
    for kept, group, other, sign in (
        (inside, row, reply, -1.0),
        (inside, reply, sketch.duals(np.where(inside, row, ONE)), 1.0),
        (bends, reply, dual, -1.0),
        (bends, dual, reply, -1.0),
    ):
        own, place = np.unique(group[kept], return_inverse=True)
        shifts = sketch.columns(LEADERS, np.full(len(own), -np.inf), np.inf)
        sketch.cells(rows := sketch.rows(np.zeros(len(own))), sign, shifts)
        sketch.cells(rows[place], game.value[kept], share[kept], other[kept])
        if group is row:
            sketch.cells(own, 1.0, shifts)
        else:
            sketch.cells(FOLLOWER_OBJECTIVE, 1.0, shifts, own)
    table, places = sketch.table()
    return table, places[np.append(shares[:-1], variables[:-1])]


class _Sketch:
    """A table in the making. Rows and columns are numbered as they come, and sorted at the end."""

    def __init__(self, game: Game) -> None:
        self._direction = np.append(-1.0, game.direction[1:])
        self._first_limit = FIRST_CONSTRAINT + game.follower_rows
        self._columns = np.zeros((4, 0))  # the role, both bounds, and whether it is integer
        self._duals = {ONE: ONE}
        self._cells: list[Floats] = []

    def columns(self, role: int, lower: Any, upper: Any, integer: Any = False) -> Indices:
        first = self._columns.shape[1]
        self._columns = np.hstack([self._columns, np.broadcast_arrays(role, lower, upper, integer)])
        return np.arange(first, self._columns.shape[1])

    def rows(self, direction: Floats) -> Indices:
        self._direction = np.append(self._direction, direction)
        return np.arange(len(self._direction) - len(direction), len(self._direction))

    def cells(self, row: Any, value: Any, first: Any = ONE, second: Any = ONE) -> None:
        self._cells.append(np.array(np.broadcast_arrays(row, first, second, value)))

    def duals(self, rows: Indices) -> Indices:
        new = np.setdiff1d(rows, list(self._duals))
        columns = self.columns(DUALS, np.full(len(new), -np.inf), np.inf)
        self._duals.update(zip(new.tolist(), columns.tolist(), strict=True))
        return np.array([self._duals[row] for row in rows.tolist()], dtype=np.intp)

    def standing_for(self, role: int, first: Indices, second: Indices) -> Indices:
        pairs, place = np.unique([first, second], return_inverse=True, axis=1)
        columns = self.columns(role, np.full(pairs.shape[1], -np.inf), np.inf)
        self.cells(rows := self.rows(np.zeros(len(columns))), -1.0, columns)
        self.cells(rows, 1.0, *pairs)
        return columns[place]

    def table(self) -> tuple[Table, Indices]:
        """Also return the place of each column. A row without cells is left out."""
        cells, order = np.hstack(self._cells), np.argsort(self._columns[0], kind="stable")
        role, lower, upper, integer = self._columns[:, order]
        places, variables = np.append(np.argsort(order), ONE), np.count_nonzero(role != DUALS)
        pairs = np.sort(places[cells[1:3].astype(np.intp)], axis=0)
        is_product = pairs[0] != ONE
        pairs = np.where(is_product & (pairs[1] >= variables), pairs[::-1], pairs)  # a dual first
        factors, product = np.unique(pairs[:, is_product], return_inverse=True, axis=1)
        width = len(order) + factors.shape[1]
        column = np.where(pairs[1] == ONE, width, pairs[1])
        column[is_product] = len(order) + product

        row, priced = cells[0].astype(np.intp), np.array(list(self._duals)[1:], dtype=np.intp)
        rows = np.union1d(np.append(row, priced), np.arange(FIRST_CONSTRAINT))
        keys, same = np.unique(rows.searchsorted(row) * (width + 1) + column, return_inverse=True)
        values = np.bincount(same, cells[3], len(keys)).astype(np.float64)
        keys, values, free = keys[values != 0], values[values != 0], np.ones(factors.shape[1])
        return Table(
            keys // (width + 1),
            keys % (width + 1),
            values,
            values,
            self._direction[rows],
            np.append(lower, -np.inf * free),
            np.append(upper, np.inf * free),
            np.append(integer, 0 * free) > 0,
            int(np.count_nonzero(role == LEADERS)),
            int(rows.searchsorted(self._first_limit)) - FIRST_CONSTRAINT,
            rows.searchsorted(priced) - FIRST_CONSTRAINT,
            factors,
        ), places
