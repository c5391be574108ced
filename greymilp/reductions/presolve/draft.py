"""A table while it is being rewritten, and a point on its way back through the rewritings."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from greymilp.arrays import Flags, Floats, Indices
from greymilp.lp.graphs import members
from greymilp.modeling.grey import whitened
from greymilp.modeling.terms import FIRST_CONSTRAINT, FOLLOWER_OBJECTIVE, Table
from greymilp.reductions.problem import merged_cells
from greymilp.results.labels import Labels
from greymilp.tolerances import LOST_DIGITS, RESIDUE, ROUNDING, cancels

LEADER, FOLLOWER, DUAL, OTHER = range(4)  # kinds of column. The last is the constant's, or gone
_RANKS = np.array([2, 3, 1, 0])  # by kind: the order of a product's factors, as in a `Table`


class Cells(NamedTuple):
    """Terms `ends` × `price` × `column`. The constant's column stands for a missing factor."""

    row: Indices
    price: Indices
    column: Indices
    ends: Floats  # at θ = 0 and 1

    @classmethod
    def of(cls, table: Table, row: Indices, column: Indices, ends: Floats) -> Cells:
        one = table.first_product
        prices = np.concatenate([np.full(one, one), table.factors[0], [one]])
        amounts = np.concatenate([np.arange(one), table.factors[1], [one]])
        return cls(row, prices[column], amounts[column], ends)

    def at(self, picked: Any) -> Cells:
        return Cells(
            self.row[picked], self.price[picked], self.column[picked], self.ends[:, picked]
        )

    def plus(self, *others: Cells) -> Cells:
        return Cells(*(np.concatenate(parts, axis=-1) for parts in zip(self, *others, strict=True)))

    def slopes(self, columns: Indices) -> Cells:
        """Return the terms of each row's derivatives by these columns. A square has two."""
        turned = self._replace(price=self.column, column=self.price)
        return self.at(np.isin(self.column, columns)).plus(turned.at(np.isin(self.price, columns)))

    @property
    def crisp(self) -> Flags:
        return np.asarray(self.ends[0] == self.ends[1])


@dataclass(frozen=True)
class Point:
    """Every column's value and every row's dual, with one row of each array per θ.

    The follower's objective has the dual −1, and the leader's rows have 0.
    """

    thetas: Floats
    values: Floats
    duals: Floats

    def terms(self, cells: Cells, weights: Floats) -> Floats:
        at_theta = whitened(cells.ends[0], cells.ends[1], self.thetas[:, None])
        return np.asarray(at_theta * self.values[:, cells.price] * weights)

    def activities(self, cells: Cells) -> Floats:
        terms = self.terms(cells, self.values[:, cells.column])
        return _net(terms, cells.row, self.duals.shape[1])

    def reduced_costs(self, cells: Cells) -> Floats:
        """Return, from `Cells.slopes`, what a unit more of each column adds at the duals."""
        terms = self.terms(cells, -self.duals[:, cells.row])
        return _net(terms, cells.column, self.values.shape[1])


def sums(terms: Floats | Flags, group: Indices, groups: int) -> Floats:
    """Add up each row of `terms` by group."""
    places = (group + groups * np.arange(len(terms))[:, None]).ravel()
    totals = np.bincount(places, terms.ravel(), len(terms) * groups)
    return totals.reshape(-1, groups).astype(np.float64, copy=False)


def _net(terms: Floats, group: Indices, groups: int) -> Floats:
    totals = sums(terms, group, groups)
    return np.where(np.abs(totals) <= ROUNDING * sums(np.abs(terms), group, groups), 0.0, totals)


def largest(group: Indices, sizes: Floats, groups: int) -> Floats:
    found = np.zeros(groups)
    np.maximum.at(found, group, sizes)
    return found


def firsts(group: Indices, *ranks: Any) -> Indices:
    """Return the place of the least item of each group. Earlier ranks count first."""
    order = np.lexsort((*ranks[::-1], group))
    return np.asarray(order[np.diff(group[order], prepend=-1) != 0])


class Draft:
    """Rows and columns keep their numbers while they go, and new ones come last.

    The cells are sorted by row, and none stands twice. A row without cells is gone.
    """

    cells: Cells

    def __init__(self, table: Table, labels: Labels, theta: float | None) -> None:
        one = self.one = table.first_product
        self.kind = np.full(one + 1, OTHER)
        self.kind[:one] = DUAL
        self.kind[: table.variable_columns] = FOLLOWER
        self.kind[: table.leader_columns] = LEADER
        self.lower, self.upper = (np.append(side[:one], 1.0) for side in table.rounded_bounds())
        self.integer = np.append(table.integer[:one], True)
        self.stuck = np.zeros(one + 1, dtype=np.bool_)  # substituting it would lose digits
        self.same_as = np.arange(one + 1)  # the written column with its value, or -1
        self.direction = table.direction.copy()
        # Whether a row is the follower's, and whether the leader uses its dual.
        self.follows, self.priced = np.zeros((2, len(self.direction)), dtype=np.bool_)
        self.follows[FOLLOWER_OBJECTIVE : FIRST_CONSTRAINT + table.follower_rows] = True
        self.priced[FIRST_CONSTRAINT + table.dual_rows] = True
        self.row_names = ["", "", *labels.rows]
        self.column_names = [*labels.variables, *[""] * (one + 1 - len(labels.variables))]
        # A pair's name here → its name as written, and the written size of one unit of its slack.
        self.pairs: dict[str, tuple[str, float]] = {}
        self.open_bids: list[str] = []  # those that have become quantities, and lack a bound
        self.inverses: list[Callable[[Point], None]] = []
        self.keep(Cells.of(table, *merged_cells(table, theta)))
        if table.has_prices:
            self.cells = self.merged(self.cells)[0]  # which sorts the products among the rest

    def keep(self, cells: Cells) -> None:
        """Take new cells. What the follower cannot move leaves its objective and its rows."""
        is_own = self.kind[cells.column] == FOLLOWER
        self.follows &= self.priced | (np.bincount(cells.row, is_own, len(self.follows)) > 0)
        self.cells = cells.at(is_own | (cells.row != FOLLOWER_OBJECTIVE))

    def remove(self, columns: Indices, rest: Cells) -> None:
        self.kind[columns] = OTHER
        self.keep(rest)

    def rename(self, pair: str, earlier: str, unit: float) -> None:
        name, written_unit = self.pairs.get(earlier, (earlier, 1.0))
        self.pairs[pair] = name, unit * written_unit

    @property
    def is_plain(self) -> Flags:
        """Per row: whether it is a constraint whose dual the leader does not use."""
        return ~self.priced & (np.arange(len(self.priced)) >= FIRST_CONSTRAINT)

    @property
    def is_own(self) -> Flags:
        """Per cell: whether its variable belongs to the level of its row."""
        level = np.where(self.follows, FOLLOWER, LEADER)
        return np.asarray(self.kind[self.cells.column] == level[self.cells.row])

    def per_row(self, weights: Any) -> Floats:
        return np.bincount(self.cells.row, weights, len(self.direction)).astype(np.float64)

    def per_column(self, weights: Any) -> Floats:
        """Add a weight of each cell to both of its factors."""
        cells, count = self.cells, len(self.kind)
        total = np.bincount(cells.column, weights, count) + np.bincount(cells.price, weights, count)
        return total.astype(np.float64)

    def constants(self) -> Floats:
        own = self.cells.at(self.cells.column == self.one)
        return sums(own.ends, own.row, len(self.direction))

    def linear(self, row: Indices, column: Any, values: Floats) -> Cells:
        ones = np.full(len(row), self.one)
        return Cells(row, ones, column + 0 * ones, np.array([values, values], dtype=np.float64))

    def add_rows(self, names: list[str], direction: Floats, follows: Any) -> Indices:
        self.row_names += names
        self.direction = np.append(self.direction, direction)
        self.follows = np.append(self.follows, np.broadcast_to(follows, len(names)))
        self.priced = np.append(self.priced, np.zeros(len(names), dtype=np.bool_))
        return np.arange(len(self.direction) - len(names), len(self.direction))

    def add_columns(self, names: list[str]) -> Indices:
        """Add variables of the follower's, from zero up."""
        self.column_names += names
        new = {"kind": FOLLOWER, "lower": 0.0, "upper": np.inf, "same_as": -1}
        for name, value in (new | {"integer": False, "stuck": False}).items():
            setattr(self, name, np.append(getattr(self, name), np.full(len(names), value)))
        return np.arange(len(self.kind) - len(names), len(self.kind))

    def substitute(
        self, cells: Cells, values: Cells, where: Any = True, divisors: Any = 1.0
    ) -> Cells | None:
        """Replace, in the marked cells, each column that is a row of `values` by that row's terms.

        Each term has a divisor. It goes first, so that a row which comes back is exactly as it was.
        Return None if a sum would lose digits, and mark the columns that cause it as stuck.
        """
        is_defined = np.bincount(values.row, minlength=len(self.kind)) > 0
        new, source = cells, np.arange(len(cells.row))
        for side in ("price", "column"):
            is_hit = is_defined[getattr(new, side)] & np.broadcast_to(where, len(cells.row))[source]
            place, item = members(values.row, getattr(new, side)[is_hit])
            hit = np.flatnonzero(is_hit)[place]
            weights = new.ends[:, hit] / np.broadcast_to(divisors, len(values.row))[item]
            grown = new.at(hit)._replace(ends=weights * values.ends[:, item])
            getattr(grown, side)[:] = values.column[item]
            new, source = new.at(~is_hit).plus(grown), np.append(source[~is_hit], source[hit])
        result, is_doubtful = self.merged(new)
        blamed = np.append(cells.price[source[is_doubtful]], cells.column[source[is_doubtful]])
        self.stuck[blamed[is_defined[blamed]]] = True
        return None if is_defined[blamed].any() else result

    def merged(self, cells: Cells) -> tuple[Cells, Flags]:
        """Add up like terms. Also mark the sums that lose digits, unless they are clearly zero."""
        width, pair = len(self.kind), np.array([cells.price, cells.column])
        ranks = _RANKS[self.kind[pair]] * width + pair
        price, column = np.where(ranks[0] > ranks[1], pair[::-1], pair)
        cells = cells._replace(price=price, column=column)
        keys = (cells.row * width + cells.price) * width + cells.column
        _, first, group = np.unique(keys, return_index=True, return_inverse=True)
        sizes, count = np.abs(cells.ends), max(len(first), 1)
        total, size = sums(cells.ends, group, count), sums(sizes, group, count)
        is_lost = sums((sizes > 0) & (sizes < RESIDUE * size[:, group]), group, count) > 0
        total[cancels(total, size)] = 0.0
        is_doubtful = (np.abs(total) < LOST_DIGITS * size) & ((total != 0) | is_lost)
        # A constant that holds a big-M would round 0.3 by more than the row's tolerance.
        whole = size[:, group]
        is_rounded = (sizes < LOST_DIGITS * whole) & (sizes % np.spacing(whole) > 0)
        is_doubtful |= sums(is_rounded & (cells.row >= FIRST_CONSTRAINT), group, count) > 0
        result = cells.at(first)._replace(ends=total[:, : len(first)])
        return result.at(result.ends.any(axis=0)), is_doubtful.any(axis=0)[group]
