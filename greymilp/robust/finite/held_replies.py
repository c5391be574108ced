"""The leader's own problem, with the linking variables and each scenario's reply held.

The other variables of a plan, such as a purchase or a reserve, change no reply. So they can be
fitted to every scenario at once, by a small program that has no follower.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from greymilp.arrays import Floats
from greymilp.modeling.terms import FIRST_CONSTRAINT, LEADER_OBJECTIVE, Table
from greymilp.reductions.builder import LEADER, LEADER_ROW, ONE, TableBuilder
from greymilp.reductions.parts import linking_variables
from greymilp.robust.scenarios import Evaluation, Scenarios, batches_of
from greymilp.tolerances import cancels


class HeldReplies:
    """Its table has the leader's columns, and the rows that hold one which is not linking."""

    def __init__(self, scenarios: Scenarios) -> None:
        self._scenarios, table = scenarios, scenarios.table
        self._is_free = np.arange(table.constant_column + 1) < table.leader_columns
        self._is_free[linking_variables(table)] = False
        is_open = (
            self._is_free[: table.leader_columns]
            & (table.lower < table.upper)[: table.leader_columns]
        )
        self.has_choice = bool(is_open[table.plan_columns].any())

        # Each column as two factors, of which the second may be the constant.
        factors = np.full((2, table.constant_column + 1), table.constant_column)
        factors[0] = np.arange(table.constant_column + 1)
        factors[:, table.first_product : -1] = table.factors
        is_leaders = table.row >= FIRST_CONSTRAINT + table.follower_rows
        has_free = self._is_free[factors].any(axis=0)[table.column]
        rows = np.union1d([LEADER_OBJECTIVE], table.row[is_leaders & has_free])
        self._terms = np.flatnonzero(np.isin(table.row, rows))
        self._factors = factors[:, table.column[self._terms]]

        # Terms that differ only in what is held become one.
        free = np.where(self._is_free[self._factors], self._factors, ONE)
        places = np.vstack([rows.searchsorted(table.row[self._terms]), np.sort(free, axis=0)])
        (row, first, second), merged = np.unique(places, axis=1, return_inverse=True)
        cells = np.ones(len(self._terms)), (np.arange(len(self._terms)), merged.ravel())
        self._merging = sparse.csr_array(cells, shape=(len(self._terms), len(row)))

        builder, own = (
            TableBuilder(table.direction[LEADER_OBJECTIVE], 1.0),
            slice(table.leader_columns),
        )
        builder.add_columns(LEADER, table.lower[own], table.upper[own], table.integer[own])
        new_rows = np.append(
            LEADER_OBJECTIVE, builder.add_rows(LEADER_ROW, table.direction[rows[1:]])
        )
        builder.add_terms(new_rows[row], builder.add_products(first, second))
        self._table = replace(builder.build().table, recourse=table.recourse)

    @property
    def terms(self) -> int:
        """In all the scenarios together."""
        return len(self._table.row) * len(self._scenarios)

    def at(self, found: Evaluation) -> tuple[Table, Floats]:
        """Return the table for a feasible plan, and its terms' values in each scenario."""
        scenarios, values = self._scenarios, []
        for places in batches_of(len(scenarios), len(scenarios.table.row)):
            held = np.where(self._is_free, 1.0, found.curve.take(places).columns(scenarios.table))
            terms = scenarios.values(places.tolist())[:, self._terms] * held[:, self._factors].prod(
                axis=1
            )
            sums, sizes = terms @ self._merging, np.abs(terms) @ self._merging
            values.append(np.where(cancels(sums, sizes), 0.0, sums))
        plan = np.where(self._is_free[: len(found.plan)], np.nan, found.plan)
        return self._table.with_plan(self._table.plan_in(plan)), np.vstack(values)
