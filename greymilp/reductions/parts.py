"""The independent blocks of a table's follower, and the independent parts of a whole table."""

import numpy as np

from greymilp.arrays import Flags, Indices
from greymilp.lp.graphs import components, grouped
from greymilp.modeling.terms import FIRST_CONSTRAINT, FOLLOWER_OBJECTIVE, Table


def curved_costs(table: Table) -> Indices:
    """Return the terms of the follower's objective that multiply two of its own variables."""
    terms = np.flatnonzero((table.row == FOLLOWER_OBJECTIVE) & table.on_product)
    factors = table.factors[:, table.column[terms] - table.first_product]
    return terms[((factors >= table.leader_columns) & (factors < table.variable_columns)).all(0)]


def linking_variables(table: Table) -> Indices:
    """Return the leader's variables that stand in the follower's rows, or price its variables."""
    in_rows = (table.row >= FIRST_CONSTRAINT) & (table.row < FIRST_CONSTRAINT + table.follower_rows)
    products = table.column[table.on_product & (in_rows | (table.row == FOLLOWER_OBJECTIVE))]
    columns = np.append(table.column[in_rows], table.factors[:, products - table.first_product])
    return np.unique(columns[columns < table.leader_columns])


def follower_blocks(table: Table) -> list[tuple[Indices, Indices]]:
    """Return each block's own columns, and the terms of its constraints.

    A constraint joins its variables, and so does a product in the follower's objective.
    """
    columns, rows = table.variable_columns, FIRST_CONSTRAINT + table.follower_rows
    terms = np.flatnonzero((table.row >= FIRST_CONSTRAINT) & (table.row < rows))
    edges = terms[table.on_follower[terms]]
    pairs = table.factors[:, table.column[curved_costs(table)] - table.first_product]
    ends = np.hstack([[table.column[edges], columns + table.row[edges]], pairs])
    count, label = components(ends[0], ends[1], columns + rows)
    own = np.arange(table.leader_columns, columns)
    own_by_label = grouped(label[own], count)
    terms_by_label = grouped(label[columns + table.row[terms]], count)
    return [(own[own_by_label[k]], terms[terms_by_label[k]]) for k in np.unique(label[own])]


class Parts:
    """The parts of a table that no constraint or product joins. A fixed x joins nothing."""

    def __init__(self, table: Table) -> None:
        self._table, width = table, table.constant_column
        is_shared = np.append(table.lower == table.upper, True)
        is_shared[table.leader_columns : width] = is_shared[table.factors] = False
        # The nodes are the columns, and then the constraints.
        in_rows, node = table.row >= FIRST_CONSTRAINT, width + table.row - FIRST_CONSTRAINT
        edges, prices = in_rows & ~is_shared[table.column], np.arange(table.variable_columns, width)
        count, part = components(
            np.concatenate([table.column[edges], prices, prices[len(table.dual_rows) :]]),
            np.concatenate([node[edges], width + table.dual_rows, *table.factors]),
            width + len(table.direction) - FIRST_CONSTRAINT,
        )
        of_term = np.append(part[:width], count)[table.column]  # an objective's constant is in none
        of_term[in_rows] = part[node[in_rows]]
        self.sizes = np.bincount(of_term, minlength=count + 1)[:count]
        self.curved = np.bincount(of_term[curved_costs(table)], minlength=count + 1)[:count]
        self._members = [grouped(own, count) for own in (of_term, part[:width], part[width:])]

        def holds(marked: Flags) -> Flags:
            return np.bincount(part[:width][marked], minlength=count) > 0

        is_free, place = table.lower < table.upper, np.arange(width)
        is_reply = (place >= table.leader_columns) & (place < table.variable_columns)
        # Any other part is only an LP or two.
        self.has_choice = holds(is_reply) & holds(is_free & ~is_reply)
        self.has_choice |= holds(is_free & table.integer)

    def table_of(self, parts: Indices) -> tuple[Table, Indices, Indices]:
        """Return these parts as a table, and the places of its variables and its constraints."""
        table = self._table
        terms, columns, rows = (
            np.sort(np.concatenate([own[k] for k in parts.tolist()])) for own in self._members
        )
        columns = np.setdiff1d(np.append(columns, table.column[terms]), table.constant_column)
        starts = [table.leader_columns, table.variable_columns, table.first_product]
        leaders, variables, singles = columns.searchsorted(starts).tolist()
        all_rows = np.append(np.arange(FIRST_CONSTRAINT), FIRST_CONSTRAINT + rows)
        part = Table(
            all_rows.searchsorted(table.row[terms]),
            columns.searchsorted(table.column[terms]),
            table.start[terms],
            table.end[terms],
            table.direction[all_rows],
            table.lower[columns],
            table.upper[columns],
            table.integer[columns],
            leaders,
            int(rows.searchsorted(table.follower_rows)),
            rows.searchsorted(table.dual_rows[columns[variables:singles] - table.variable_columns]),
            columns.searchsorted(table.factors[:, columns[singles:] - table.first_product]),
        )
        return part, columns[:variables], rows
