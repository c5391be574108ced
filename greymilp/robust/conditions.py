"""The follower's rows and stationarity as sums of terms, and the rounding error of a reply.

Sizes that are taken from here are local. A large number counts only for the values that share an
equation with it, so an unrelated square, penalty or constant hides nothing.
"""

from typing import NamedTuple, Self

import numpy as np

from greymilp.arrays import Floats, Indices
from greymilp.modeling.terms import FIRST_CONSTRAINT, FOLLOWER_OBJECTIVE, Table
from greymilp.results.outcomes import Outcomes
from greymilp.tolerances import CANCELLATION, ROUNDING, TIE


class Conditions(NamedTuple):
    """The terms of an equation for each variable, which is its stationarity, then for each row.

    The rows are the follower's. The equations of the leader's variables are empty.
    """

    equation: Indices
    column: Indices  # the table's, and after its constant the dual of each of the follower's rows
    source: Indices  # the table's term that has the coefficient
    sign: Floats

    @classmethod
    def of(cls, table: Table) -> Self:
        row = table.row - FIRST_CONSTRAINT
        in_rows = np.flatnonzero((row >= 0) & (row < table.follower_rows))
        parts = [(table.variable_columns + row[in_rows], table.column[in_rows], in_rows)]

        # The derivative of a cost a × b is a for b, and b for a. The constant column stands for 1.
        singles = np.arange(table.first_product)
        ones = np.full(len(singles), table.constant_column)
        factors = np.hstack([[ones, singles], table.factors])
        costs = np.flatnonzero((table.row == FOLLOWER_OBJECTIVE) & table.on_reply)
        for one, other in (pair := factors[:, table.column[costs]], pair[::-1]):
            is_own = (one >= table.leader_columns) & (one < table.variable_columns)
            parts.append((one[is_own], other[is_own], costs[is_own]))

        entries = in_rows[table.on_follower[in_rows]]
        parts.append((table.column[entries], table.constant_column + 1 + row[entries], entries))
        equation, column, source = map(np.concatenate, zip(*parts, strict=True))
        return cls(equation, column, source, np.where(column > table.constant_column, -1.0, 1.0))


def column_errors(table: Table, coefficients: Floats, replies: Outcomes) -> Floats:
    """Return how far rounding may have moved each column, at each point.

    `coefficients` has a row of the terms' values for each point. A value is off by a share of
    itself, and by the error of the largest term in each equation that may have determined it.
    That is what makes 1e-17 of a value that should be zero.
    """
    conditions, duals = Conditions.of(table), table.constant_column + 1
    values = np.nan_to_num(np.hstack([replies.columns(table), replies.duals])).T
    is_exact = np.zeros(len(values), dtype=np.bool_)
    is_exact[:duals] = np.append(table.integer | (table.lower == table.upper), True)
    own = np.where(is_exact, CANCELLATION, ROUNDING)[:, None] * np.abs(values)

    def by_equation(operation: np.ufunc, terms: Floats) -> Floats:
        totals = np.zeros((table.variable_columns + table.follower_rows, terms.shape[1]))
        operation.at(totals, conditions.equation, terms)
        return totals[conditions.equation]

    entries = (conditions.sign * coefficients[:, conditions.source]).T
    terms = entries * values[conditions.column]
    largest = by_equation(np.maximum, np.abs(entries) * own[conditions.column])
    is_tight = np.abs(by_equation(np.add, terms)) <= TIE * by_equation(np.add, np.abs(terms))
    shares = np.divide(largest, np.abs(entries), out=0 * largest, where=is_tight & (entries != 0))
    inherited = np.zeros_like(own)
    np.maximum.at(inherited, conditions.column, shares)

    # The plan is given, and a value at its bound was not solved for.
    inherited[: table.leader_columns] = inherited[is_exact] = 0.0
    inherited[table.variable_columns : table.first_product] = inherited[duals + table.dual_rows]
    singles = slice(table.first_product)
    to_bound = np.minimum(
        values[singles] - table.lower[singles, None], table.upper[singles, None] - values[singles]
    )
    errors = own[singles] + np.minimum(inherited[singles], np.abs(to_bound))
    of_products = (errors[table.factors] * np.abs(values[table.factors[::-1]])).sum(axis=0)
    return np.vstack([errors, of_products, np.zeros((1, len(coefficients)))]).T
