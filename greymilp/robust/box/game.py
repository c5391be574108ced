"""A model whose coefficients are affine in nature's shares of a region."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from greymilp.arrays import Flags, Floats, Indices
from greymilp.lp.graphs import components
from greymilp.modeling.terms import FIRST_CONSTRAINT, FOLLOWER_OBJECTIVE, LEADER_OBJECTIVE, Table
from greymilp.reductions.forms import is_convex, quadratic_forms
from greymilp.reductions.residue import without_residue
from greymilp.robust.box.region import Region
from greymilp.tolerances import NOISE, RESIDUE

ONE = -1  # in the place of a factor that a term does not have
ROW, PLAN, REPLY, DUAL, SHARE, TWIN = range(6)


@dataclass(frozen=True, eq=False)
class Game:
    """Each term is value × a leader's variable × a follower's × a row's dual × a share.

    In a square, or another product of two of one kind, the second factor is the twin.
    Rows are numbered as in a `Table`. Nature minimises the first, and those after the follower's
    are limits on nature. A follower without costs leaves its choice to nature.
    """

    keys: Indices  # by ROW, PLAN, REPLY, DUAL, SHARE and TWIN
    value: Floats
    direction: Floats
    follower_rows: int
    lower: Floats  # of the variables of both levels
    upper: Floats
    integer: Flags

    @classmethod
    def of(cls, region: Region, table: Table) -> Game:
        known, own = region.uncertainty, slice(table.variable_columns)
        slopes = (known.matrix @ region.steps).tocoo()
        base = without_residue(known.table_at(region.origin))[0].start
        term = np.append(np.arange(len(table.row)), slopes.row)
        alone = np.arange(table.first_product)
        pairs = np.hstack([[alone, alone], table.factors, [[ONE], [ONE]]])[:, table.column[term]]
        rows = np.concatenate([0 * alone[own] + ONE, FIRST_CONSTRAINT + table.dual_rows, [ONE]])
        is_plan, is_dual = pairs < table.leader_columns, pairs >= table.variable_columns
        kinds = np.where(is_plan, pairs, ONE), np.where(is_plan | is_dual, ONE, pairs), rows[pairs]
        shares = np.append(np.full(len(table.row), ONE), slopes.col)
        twins = np.min(kinds, axis=1).max(axis=0)
        twins[np.append(table.column, table.column[slopes.row]) < table.first_product] = ONE
        keys = np.array([table.row[term], *np.max(kinds, axis=1), shares, twins])
        value = np.append(base, slopes.data * table.grey[slopes.row])
        limits = table.lower[own], table.upper[own], table.integer[own]
        return cls(keys, value, table.direction, table.follower_rows, *limits)

    @property
    def in_follower_rows(self) -> Flags:
        place = self.keys[ROW] - FIRST_CONSTRAINT
        return np.asarray((place >= 0) & (place < self.follower_rows))

    @property
    def is_product(self) -> Flags:
        """Per term: whether a share multiplies a follower's variable."""
        return np.asarray((self.keys[[REPLY, SHARE]] != ONE).all(axis=0))

    @property
    def is_curved(self) -> Flags:
        """Per term: whether it is a follower's cost of two of its variables."""
        is_cost = self.keys[ROW] == FOLLOWER_OBJECTIVE
        return np.asarray(is_cost & (self.keys[[REPLY, TWIN]] != ONE).all(axis=0))

    @property
    def is_convex(self) -> bool:
        """Whether the follower's costs are convex, even with the concave part of every share."""
        curved = self.take(self.is_curved)
        shares = np.union1d(curved.keys[SHARE], ONE)[:, None]
        weights = (
            -self.direction[FOLLOWER_OBJECTIVE] * curved.value * (curved.keys[SHARE] == shares)
        )
        factors = curved.keys[[REPLY, TWIN]]
        nets = np.array([np.bincount(factors[0], w * (factors[0] == factors[1])) for w in weights])
        # A curvature may only just reach zero.
        if ((1 + RESIDUE) * nets[0] + nets[1:].clip(max=0.0).sum(axis=0) < 0).any():
            return False
        for _, _, matrices in quadratic_forms(factors, weights):
            sizes, axes = np.linalg.eigh(matrices[1:])
            sizes[np.abs(sizes) < NOISE * np.abs(sizes).max(axis=1, keepdims=True)] = 0.0
            concave = np.einsum("kij,kj,klj->il", axes, sizes.clip(max=0.0), axes)
            concave[np.abs(concave) < NOISE * np.abs(concave).max()] = 0.0
            if not is_convex(matrices[0] * (1 + RESIDUE * np.eye(len(concave))) + concave):
                return False
        return True

    @property
    def signs(self) -> Floats:
        """Per term: +1 if it is never negative, -1 if never positive, else 0."""
        variables = np.where(self.lower >= 0, 1.0, np.where(self.upper <= 0, -1.0, 0.0))
        signs = np.append(variables, 1.0)[self.keys[[PLAN, REPLY]]].prod(axis=0)
        duals = np.append(-self.direction[FOLLOWER_OBJECTIVE] * self.direction, 1.0)
        signs *= duals[self.keys[DUAL]]
        is_square = self.keys[TWIN] == self.keys[[PLAN, REPLY, DUAL]].max(axis=0)
        return np.asarray(np.where(self.keys[TWIN] == ONE, signs, is_square) * np.sign(self.value))

    @property
    def blocks(self) -> Indices:
        """Per term: the follower's block of its variable, its row, its dual and its twin."""
        (row, _, reply, dual, _, twin), count = self.keys, len(self.lower)
        edges = (self.in_follower_rows & (reply != ONE)) | self.is_curved
        ends = np.where(self.is_curved, twin, count + row)
        _, label = components(reply[edges], ends[edges], count + len(self.direction))
        of_variable, of_row = (np.append(part, ONE) for part in np.split(label, [count]))
        row = np.where(self.in_follower_rows, row, ONE)
        own, theirs = (np.where(kind == ONE, ONE, twin) for kind in (reply, dual))
        twins = np.maximum(of_variable[own], of_row[theirs])
        return np.array([of_variable[reply], of_row[row], of_row[dual], twins])

    def take(self, kept: Flags) -> Game:
        return replace(self, keys=self.keys[:, kept], value=self.value[kept])

    def plus(self, value: Any, row: Any, reply: Any = ONE, share: Any = ONE) -> Game:
        *keys, value = np.broadcast_arrays(row, ONE, reply, ONE, share, ONE, np.atleast_1d(value))
        return replace(self, keys=np.hstack([self.keys, keys]), value=np.append(self.value, value))

    def against(self, row: int, side: float, kept: Flags) -> Game:
        """Return the kept terms, with side × a row for nature to minimise."""
        aim, rest = self.take(self.keys[ROW] == row), self.take(kept)
        aim.keys[ROW] = LEADER_OBJECTIVE
        keys, value = np.hstack([aim.keys, rest.keys]), np.append(side * aim.value, rest.value)
        return replace(self, keys=keys, value=value)

    def substituted(self, factor: int, values: Floats) -> Game:
        """Put numbers in the place of one kind of factor, but for NaN, and add like terms."""
        keys, terms = self.keys.copy(), self.value
        for _ in range(1 if factor == SHARE else 2):  # a twin moves up
            numbers = np.append(values, np.nan)[keys[factor]]
            terms, is_held = terms * np.nan_to_num(numbers, nan=1.0), ~np.isnan(numbers)
            keys[factor, is_held] = ONE
            if factor != SHARE:
                keys[np.ix_([factor, TWIN], is_held)] = keys[np.ix_([TWIN, factor], is_held)]
        keys, same = np.unique(keys, return_inverse=True, axis=1)
        value, size = (np.bincount(same, each, keys.shape[1]) for each in (terms, np.abs(terms)))
        is_idle = (keys[ROW] == FOLLOWER_OBJECTIVE) & (keys[REPLY] == ONE)
        return replace(self, keys=keys, value=value.astype(np.float64)).take(
            (abs(value) > NOISE * size) & ~is_idle
        )

    def tightest(self) -> Game:
        """Put each term of the follower's rows at its tighter end, if it has one."""
        loosens = self.direction[self.keys[ROW]] * self.signs
        loosens *= self.in_follower_rows & (self.keys[SHARE] != ONE)
        tightest = self.take(loosens <= 0)
        tightest.keys[SHARE, loosens[loosens <= 0] < 0] = ONE
        return tightest

    def willing(self) -> Game:
        """Return the same game, with a follower who shares nature's aim in place of none.

        Its optimality then makes the products linear.
        """
        aim = self.take(self.keys[ROW] == LEADER_OBJECTIVE)
        both = self.plus(aim.value, FOLLOWER_OBJECTIVE, aim.keys[REPLY], aim.keys[SHARE])
        direction = np.append([-1.0, -1.0], self.direction[FIRST_CONSTRAINT:])
        return replace(both, direction=direction, follower_rows=len(direction) - FIRST_CONSTRAINT)

    def farkas(self, reach: Floats) -> Game:
        """Return a game whose value is below zero just if some point leaves no feasible reply.

        Multipliers of the rows, each within its `reach`, and of the bounds cancel every variable.
        What they leave of the constants is the value. The plan must be substituted.
        """
        own, rows, count = self.take(self.in_follower_rows), len(self.direction), len(self.lower)
        row, reply, share = own.keys[[ROW, REPLY, SHARE]]
        dual = replace(
            self.take(np.zeros(len(self.value), dtype=np.bool_)),
            direction=np.append([-1.0, -1.0], np.zeros(count)),
            follower_rows=0,
            lower=np.append(-reach * (self.direction <= 0), np.zeros(2 * count)),
            upper=np.append(reach * (self.direction >= 0), np.full(2 * count, np.inf)),
            integer=np.zeros(rows + 2 * count, dtype=np.bool_),
        ).plus(own.value, np.where(reply == ONE, 0, FIRST_CONSTRAINT + reply), row, share)
        for first, side, bounds in ((rows, 1.0, self.lower), (rows + count, -1.0, self.upper)):
            j = np.intersect1d(reply, np.flatnonzero(np.isfinite(bounds)))
            dual = dual.plus(side, FIRST_CONSTRAINT + j, first + j)
            dual = dual.plus(-side * bounds[j], LEADER_OBJECTIVE, first + j)
        return dual

    def farkas_of_ends(self, reach: Floats) -> Game:
        """Return the same if each term moves alone, which needs no products.

        An uncertain equality is two inequalities, of which a binary lets nature use one.
        """
        own, count = self.take(self.in_follower_rows), FIRST_CONSTRAINT + self.follower_rows
        row, reply, share = own.keys[[ROW, REPLY, SHARE]]
        split = np.unique(row[(self.direction[row] == 0) & (share != ONE)])
        twins, kept = count + np.arange(len(split)), np.isin(row, split)
        own = own.plus(
            -own.value[kept], twins[split.searchsorted(row[kept])], reply[kept], share[kept]
        )
        direction = np.append(self.direction[:count], np.ones(len(split)))
        direction[split] = 1.0
        own = replace(own, direction=direction, follower_rows=self.follower_rows + len(split))
        dual = own.tightest().farkas(np.append(reach[:count], reach := reach[split]))
        switches, rows = (len(each) + twins - count for each in (dual.lower, dual.direction))
        dual = dual.plus(1.0, rows, split).plus(-reach, rows, switches)
        rows = rows + len(split)
        return replace(
            dual.plus(1.0, rows, twins).plus(reach, rows, switches).plus(-reach, rows),
            direction=np.append(dual.direction, -np.ones(2 * len(split))),
            lower=np.append(dual.lower, 0 * reach),
            upper=np.append(dual.upper, np.ones(len(split))),
            integer=np.append(dual.integer, reach > 0),
        )

    def ray(self, reach: Floats, scale: float) -> Game:
        """Return a game whose value is below zero just if the follower can gain without limit.

        Convex costs must be flat along the ray, which is a row for each variable.
        """
        side = -self.direction[FOLLOWER_OBJECTIVE] * scale
        linear, curved = self.take(~self.is_curved), self.take(self.is_curved)
        of_variables = linear.in_follower_rows & (linear.keys[REPLY] != ONE)
        ray, pairs = (
            linear.against(FOLLOWER_OBJECTIVE, side, of_variables),
            curved.keys[[REPLY, TWIN]],
        )
        own = np.unique(pairs)
        for first, second in (pairs, pairs[::-1]):
            rows = len(self.direction) + own.searchsorted(first)
            ray = ray.plus(curved.value, rows, second, curved.keys[SHARE])
        return replace(
            ray,
            direction=np.append(self.direction, np.zeros(len(own))),
            follower_rows=0,
            lower=-reach * np.isinf(self.lower),
            upper=reach * np.isinf(self.upper),
            integer=np.zeros_like(self.integer),
        )
