"""Build a table from columns, rows and terms that come in any order, and many at a time."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from greymilp.arrays import Floats, Indices
from greymilp.modeling.terms import FIRST_CONSTRAINT, Table

ONE = -1  # the column of a constant, and the source of a term that is a plain number
# The kinds of column and of row, in a table's order. What is dropped must be in no term.
LEADER, FOLLOWER, DUAL, PRODUCT, DROPPED = range(5)
OBJECTIVE, FOLLOWER_ROW, LEADER_ROW = range(3)


@dataclass(frozen=True, eq=False)
class Rewriting:
    """A built table, each of whose terms is a multiple of a written term or of 1."""

    table: Table
    source: Indices  # per term: the written term, or ONE
    factor: Floats  # per term: what multiplies its source
    columns: Indices  # the place of each of the builder's columns, and last that of ONE
    rows: Indices  # the place of each of the builder's rows
    variables: Indices  # the places of the written variables

    def at(self, points: Floats) -> Floats:
        """Carry θ, or rows of values for the written terms, over to this table."""
        if points.ndim == 1:
            return points
        with_one = np.pad(points, ((0, 0), (0, 1)), constant_values=1.0)
        return np.asarray(with_one[:, self.source] * self.factor)

    def with_recourse(self, columns: Any) -> "Rewriting":
        """Let these of the builder's columns wait, which must be the leader's."""
        recourse = np.sort(self.columns[np.asarray(columns, dtype=np.intp)])
        return replace(self, table=replace(self.table, recourse=recourse))

    def in_steps(self, steps: Floats) -> "Rewriting":
        """Return the table whose first columns count whole steps of these sizes, except for 0."""
        table, stepped = self.table, steps.nonzero()
        units, integer = np.ones(table.constant_column + 1), table.integer.copy()
        units[stepped], integer[stepped] = steps[stepped], True
        factor = units[table.column]
        counted = replace(
            table,
            start=table.start * factor,
            end=table.end * factor,
            lower=table.lower / units[:-1],
            upper=table.upper / units[:-1],
            integer=integer,
        )
        return replace(self, table=counted, factor=self.factor * factor)


class TableBuilder:
    """Numbers columns and rows as they come, and sorts them by kind when it builds the table.

    Arguments are broadcast against each other, and the new numbers come back in that shape. The
    two objectives are there from the start, under their usual numbers.
    """

    def __init__(
        self, leader_sense: float, follower_sense: float, written: Table | None = None
    ) -> None:
        """`written` is the table whose terms are the sources."""
        self._written, self._duals = written, {ONE: ONE}
        self._columns = _Records(6)  # kind, bounds, integer, and two factors or a dual's row
        self._rows = _Records(2)  # kind, direction
        self._terms = _Records(4)  # row, column, factor, source
        self._rows.add(OBJECTIVE, [leader_sense, follower_sense])

    @classmethod
    def around(cls, table: Table, leader_sense: float | None = None) -> Self:
        """Start with a table's columns and rows, under their own numbers, but with no term.

        Its constants are on ONE here. `keep_terms` adds its terms, and any term may name one of
        them as its source.
        """
        leader, follower = table.direction[:FIRST_CONSTRAINT]
        builder = cls(leader_sense or leader, follower, table)
        builder.add_copies(table, 1)
        return builder

    def add_columns(
        self, kind: Any, lower: Any = -np.inf, upper: Any = np.inf, integer: Any = False
    ) -> Indices:
        """Add variables of the LEADER or the FOLLOWER."""
        return self._columns.add(kind, lower, upper, integer, ONE, ONE)

    def add_duals(self, rows: Indices) -> Indices:
        """Return the column for the dual of each follower's row, which is added once, or ONE."""
        listed = rows.ravel().tolist()
        if new := [row for row in dict.fromkeys(listed) if row not in self._duals]:
            columns = self._columns.add(DUAL, -np.inf, np.inf, False, new, ONE)
            self._duals.update(zip(new, columns.tolist(), strict=True))
        return np.array([self._duals[row] for row in listed], dtype=np.intp).reshape(rows.shape)

    def add_products(self, first: Any, second: Any) -> Indices:
        """Return a column for each product, where a factor may be ONE. Equal ones merge later."""
        first, second = np.broadcast_arrays(first, second)
        columns, is_pair = np.where(first == ONE, second, first), (first != ONE) & (second != ONE)
        columns[is_pair] = self._columns.add(
            PRODUCT, -np.inf, np.inf, False, first[is_pair], second[is_pair]
        )
        return np.asarray(columns)

    def add_rows(self, kind: Any, direction: Any) -> Indices:
        """Add constraints, each a FOLLOWER_ROW or a LEADER_ROW."""
        return self._rows.add(kind, direction)

    def add_terms(self, row: Any, column: Any, factor: Any = 1.0, source: Any = ONE) -> None:
        """Add terms whose coefficient is `factor` times that of the written term `source`."""
        self._terms.add(row, column, factor, source)

    def keep_terms(self, terms: Indices, row: Any = None) -> None:
        """Add these written terms as they are, to their own rows or to `row`."""
        table = self._written
        assert table is not None
        column = np.where(table.column[terms] == table.constant_column, ONE, table.column[terms])
        self.add_terms(table.row[terms] if row is None else row, column, source=terms)

    def add_copies(self, table: Table, count: int) -> tuple[Indices, Indices]:
        """Add copies of a table's columns and rows, which share the objectives, but no term.

        Return for each copy the numbers of the table's columns, with the constant's, and rows.
        """
        own, each = np.arange(table.variable_columns), np.zeros((count, 1), dtype=np.intp)
        kinds = each + np.where(own < table.leader_columns, LEADER, FOLLOWER)
        columns = self.add_columns(kinds, table.lower[own], table.upper[own], table.integer[own])
        directions = table.direction[FIRST_CONSTRAINT:]
        is_followers = np.arange(len(directions)) < table.follower_rows
        rows = self.add_rows(each + np.where(is_followers, FOLLOWER_ROW, LEADER_ROW), directions)
        columns = np.hstack([columns, self.add_duals(rows[:, table.dual_rows])])
        products = self.add_products(*(columns[:, side] for side in table.factors))
        objectives = each + np.arange(FIRST_CONSTRAINT)
        return np.hstack([columns, products, each + ONE]), np.hstack([objectives, rows])

    def move_columns(self, columns: Any, kind: int) -> None:
        """Give columns to a level as its variables, or drop them."""
        self._columns.change_kind(columns, kind)

    def move_rows(self, rows: Any, kind: int) -> None:
        """Give constraints to a level, or drop them."""
        self._rows.change_kind(rows, kind)

    def drop_empty_rows(self) -> None:
        """Drop the constraints that have neither a term nor a dual so far."""
        constraints = np.flatnonzero(self._rows.fields()[0] != OBJECTIVE)
        used = np.append(self._terms.fields()[0], list(self._duals))
        self.move_rows(np.setdiff1d(constraints, used), DROPPED)

    def build(self) -> Rewriting:
        """Sort everything by kind, and within a kind as it came."""
        row_kind, direction = self._rows.fields()
        kept_rows, row_place = _sorted_by_kind(row_kind, np.arange(len(row_kind)))
        kind, lower, upper, integer, *refers_to = self._columns.fields()
        first, second = np.array(refers_to, dtype=np.intp)
        kept, place = _sorted_by_kind(kind, _first_equal(kind, first, second))
        place = np.append(place, len(kept))

        # The lower factor stands first, except that a dual stands before a variable.
        products, duals = (kept[kind[kept] == each] for each in (PRODUCT, DUAL))
        factors = np.sort([place[first[products]], place[second[products]]], axis=0)
        is_dual = kind[kept[factors]] == DUAL
        factors = np.where(is_dual[1] & ~is_dual[0], factors[::-1], factors)

        terms = self._terms.fields()
        terms = terms[:, np.argsort(row_place[terms[0].astype(np.intp)], kind="stable")]
        (row, column, source), factor = terms[[0, 1, 3]].astype(np.intp), terms[2].copy()
        start, end, variables = factor.copy(), factor.copy(), place[:0]
        if (written := self._written) is not None:
            start *= np.append(written.start, 1.0)[source]
            end *= np.append(written.end, 1.0)[source]
            variables = place[: written.variable_columns]
        table = Table(
            row_place[row],
            place[column],
            start,
            end,
            direction[kept_rows],
            lower[kept],
            upper[kept],
            integer[kept] > 0,
            int(np.count_nonzero(kind == LEADER)),
            int(np.count_nonzero(row_kind == FOLLOWER_ROW)),
            row_place[first[duals]] - FIRST_CONSTRAINT,
            factors,
        )
        return Rewriting(table, source, factor, place, row_place, variables)


class _Records:
    """Numbered records of a few fields. They are joined only once, so adding stays cheap."""

    def __init__(self, fields: int) -> None:
        self._batches, self._count = [np.empty((fields, 0))], 0
        self._new_kinds: list[tuple[Any, int]] = []

    def add(self, *fields: Any) -> Indices:
        shape = np.broadcast(*fields).shape
        batch = np.empty((len(fields), *shape))
        for place, field in enumerate(fields):
            batch[place] = field
        first, self._count = self._count, self._count + batch[0].size
        self._batches.append(batch.reshape(len(fields), -1))
        return np.arange(first, self._count).reshape(shape)

    def change_kind(self, records: Any, kind: int) -> None:
        self._new_kinds.append((records, kind))

    def fields(self) -> Floats:
        fields = np.hstack(self._batches)
        for records, kind in self._new_kinds:
            fields[0, records] = kind
        return fields


def _first_equal(kind: Floats, first: Indices, second: Indices) -> Indices:
    """Return for each column the first one that is the same product, or else itself."""
    same = np.arange(len(kind))
    if len(products := np.flatnonzero(kind == PRODUCT)):
        low, high = np.sort([first[products], second[products]], axis=0)
        _, firsts, group = np.unique(low * len(kind) + high, return_index=True, return_inverse=True)
        same[products] = products[firsts[group]]
    return same


def _sorted_by_kind(kind: Floats, same: Indices) -> tuple[Indices, Indices]:
    """Return the records that stay, in order, and each one's place. A dropped one is past them."""
    kept = np.flatnonzero((kind != DROPPED) & (same == np.arange(len(kind))))
    kept = kept[np.argsort(kind[kept], kind="stable")]
    place = np.full(len(kind), len(kept))
    place[kept] = np.arange(len(kept))
    return kept, place[same]
