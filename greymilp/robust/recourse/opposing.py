"""Opposed copies of the follower, each of which is answered by its own copy of the recourse.

Any best reply with any feasible answer bounds the payoff, so every copy gives a relaxation. After
its best answer, a linear recourse leaves the least of a few linear functions of the reply: one for
each vertex and ray of its dual. With a copy opposed to each of those, the relaxation is exact.
"""

from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from greymilp.arrays import Flags, Floats, Indices
from greymilp.lp.graphs import components
from greymilp.modeling.terms import FIRST_CONSTRAINT, FOLLOWER_OBJECTIVE, LEADER_OBJECTIVE, Table
from greymilp.reductions.builder import FOLLOWER, FOLLOWER_ROW, LEADER, LEADER_ROW, ONE
from greymilp.reductions.recourse import SIDES, recourse_rows, term_factors
from greymilp.robust.opposing import Aim, Opposition
from greymilp.tolerances import FEASIBILITY, feasibility


class Blend(NamedTuple):
    """An aim within one part: a weighted sum of rows, or else to come near a `target` reply."""

    part: int
    rows: tuple[Aim, ...] = ()  # with a weight in the place of a side
    target: tuple[tuple[int, float], ...] = ()  # the follower's columns, with their values


class Vertex(NamedTuple):
    """An aim to perturb by: that the follower's tight bounds and rows stay tight."""

    terms: Indices
    weights: Floats

    @classmethod
    def at(cls, table: Table, values: Floats, columns: Floats) -> Self:
        """`values` are the terms', and `columns` the point's."""
        in_rows = np.isin(table.row - FIRST_CONSTRAINT, np.arange(table.follower_rows))
        parts = values * columns[table.column]
        sums, sizes = (np.bincount(table.row, each)[table.row] for each in (parts, np.abs(parts)))
        is_tight = in_rows & (np.abs(sums) <= feasibility(sizes))
        # A variable's bound is written with the first of its terms.
        terms = np.flatnonzero(table.on_follower & in_rows & (values != 0))
        own, first = np.unique(table.column[terms], return_index=True)
        at_lower, at_upper = (
            np.abs(columns[own] - bound[own]) <= FEASIBILITY for bound in (table.lower, table.upper)
        )
        weights = -table.direction[table.row] * is_tight / _largest_in_row(table, values)
        weights[terms[first]] += (1.0 * at_upper - at_lower) / values[terms[first]]
        terms = terms[weights[terms] != 0]
        return cls(terms, weights[terms])


def _largest_in_row(table: Table, values: Floats) -> Floats:
    """Per term: the largest coefficient of a follower's variable in its row, or else 1."""
    largest = np.zeros(len(table.direction))
    np.maximum.at(largest, table.row, np.abs(values) * table.on_follower)
    return np.where(largest > 0, largest, 1.0)[table.row]


def parts_of_terms(table: Table) -> Indices:
    """Return the part of each term of the leader's objective and recourse rows, or else -1.

    A *part* holds blocks of the follower and the recourse that they shape. Only the plan joins
    parts, so each has its own worst reply. The scenarios of an extensive form are such parts.
    """
    factors, first_row = term_factors(table), table.first_product
    varies = table.waits[factors] | (factors >= table.leader_columns)
    in_recourse = np.isin(table.row, recourse_rows(table))
    in_follower = np.isin(table.row - FIRST_CONSTRAINT, np.arange(table.follower_rows))
    is_aim, rows = in_recourse | (table.row == LEADER_OBJECTIVE), first_row + table.row
    # The nodes are the variables and the duals, and then the rows.
    end, term = np.nonzero(varies & (in_recourse | in_follower))
    duals = np.arange(table.variable_columns, first_row)
    pairs = factors[:, varies.all(axis=0) & (table.row < FIRST_CONSTRAINT)]
    ones = np.concatenate([factors[end, term], pairs[0], duals])
    others = np.concatenate([rows[term], pairs[1], first_row + FIRST_CONSTRAINT + table.dual_rows])
    _, label = components(ones, others, first_row + len(table.direction))
    node = np.where(in_recourse, rows, np.where(varies, factors, ONE).max(axis=0))
    return np.where(is_aim & (node != ONE), label[node], -1)


class BlendedOpposition(Opposition):
    """Takes a `Blend` wherever it takes an aim. Those stand for the objective and recourse rows."""

    def __init__(self, table: Table) -> None:
        super().__init__(table)
        self._payoffs: dict[int, Indices] = {}  # each part's column for its least payoff

    @cached_property
    def _part(self) -> Indices:
        return parts_of_terms(self._table)

    def _terms_of(self, aim: Aim | Blend | Vertex) -> tuple[Indices, Floats]:
        if isinstance(aim, Vertex):
            return aim
        if not isinstance(aim, Blend):
            return super()._terms_of(aim)
        weights = np.zeros(len(self._table.direction))
        for row, weight in aim.rows:
            weights[row] = weight
        terms = np.flatnonzero((self._part == aim.part) & (weights[self._table.row] != 0))
        return terms, weights[self._table.row[terms]]

    def _oppose(self, aim: Aim | Blend) -> None:
        if not isinstance(aim, Blend):
            return super()._oppose(aim)
        (terms, weights), in_part = self._terms_of(aim), self._part == aim.part
        is_moved = self._on_follower[terms] & (self._price[terms] == ONE)
        moved, weights = terms[is_moved], weights[is_moved]
        targeted = np.array([column for column, _ in aim.target], dtype=np.intp)
        copy_of = self._copy_blocks(np.append(self._amount[moved], targeted), in_part)
        against = -self._follower_sense * weights
        self._add(FOLLOWER_OBJECTIVE, moved, copy_of[self._amount[moved]], against)
        self._add_distances(copy_of[targeted], np.array([value for _, value in aim.target]))
        return self._answer(aim.part, in_part, copy_of)

    def _add_distances(self, columns: Indices, values: Floats) -> None:
        builder = self._builder
        distances = builder.add_columns(FOLLOWER, np.zeros(len(columns)))
        rows = builder.add_rows(FOLLOWER_ROW, np.ones((len(SIDES), len(columns))))
        builder.add_terms(rows, distances)
        builder.add_terms(rows, columns, SIDES)
        builder.add_terms(rows, ONE, -SIDES * values)
        builder.add_terms(FOLLOWER_OBJECTIVE, distances, -self._follower_sense)

    def _answer(self, part: int, in_part: Flags, copy_of: Indices) -> None:
        """Copy a part's recourse and its rows, and let the result limit the part's payoff."""
        table, builder, terms = self._table, self._builder, np.flatnonzero(in_part)
        price, amount = self._price[terms], self._amount[terms]
        own = np.intersect1d(table.recourse, [price, amount])
        answer_of = np.append(np.arange(table.constant_column), ONE)
        domains = table.lower[own], table.upper[own], table.integer[own]
        answer_of[own] = copy_of[own] = builder.add_columns(LEADER, *domains)
        # A copy keeps what each price multiplies, so products may stay with the first reply.
        amount_of = np.where(price == ONE, copy_of[amount], answer_of[amount])
        columns = builder.add_products(answer_of[price], amount_of)

        is_cost = table.row[terms] == LEADER_OBJECTIVE
        rows, place = np.unique(table.row[terms[~is_cost]], return_inverse=True)
        copies = builder.add_rows(LEADER_ROW, table.direction[rows])
        self._add(copies[place], terms[~is_cost], columns[~is_cost])
        is_cost &= table.on_recourse[terms] | (self._on_follower[terms] & (price == ONE))
        sense = table.direction[LEADER_OBJECTIVE]
        if len(costs := terms[is_cost]):
            if part not in self._payoffs:
                self._payoffs[part] = builder.add_columns(LEADER)
                builder.add_terms(LEADER_OBJECTIVE, self._payoffs[part], sense)
                self._limit_payoff(part, costs, self._column[costs])
                self._stays[costs] = False
            self._limit_payoff(part, costs, columns[is_cost])

    def _limit_payoff(self, part: int, costs: Indices, columns: Indices) -> None:
        row = self._builder.add_rows(LEADER_ROW, 1.0)
        self._add(row, costs, columns, self._table.direction[LEADER_OBJECTIVE])
        self._builder.add_terms(row, self._payoffs[part], -1.0)
