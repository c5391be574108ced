"""Take the products out of the follower's rows, so that it stays an LP or a MILP.

For a binary b of the leader's and y in [l, u], McCormick's four rows leave a new variable w only
the value b y. At each plan the follower has the same replies, and its own rows the same duals.
Any other product of two of the leader's variables becomes one, which a row of the leader's defines.
"""

from dataclasses import replace

import numpy as np

from greymilp.arrays import Floats, Indices
from greymilp.modeling.prices import product_name
from greymilp.modeling.terms import FIRST_CONSTRAINT, Table
from greymilp.reductions.builder import (
    DROPPED,
    FOLLOWER,
    FOLLOWER_ROW,
    LEADER,
    LEADER_ROW,
    ONE,
    Rewriting,
    TableBuilder,
)
from greymilp.results.labels import Labels


def linear_rows(table: Table, labels: Labels) -> tuple[Table, Labels]:
    """Return the table that the solver sees. New rows and variables are the last of their level."""
    if (found := switched(table, labels)) is None:
        return table, labels
    return found[0].table, found[1]


def at_plan(table: Table, labels: Labels, values: Floats) -> Table:
    """Put the leader's values into the products of the follower's rows. No variable is added."""
    lower, upper, own = table.lower.copy(), table.upper.copy(), slice(table.leader_columns)
    given = np.flatnonzero(~np.isnan(values[own]))
    lower[given] = upper[given] = values[given]
    folded, _ = linear_rows(replace(table, lower=lower, upper=upper), labels)
    folded.lower[own], folded.upper[own] = table.lower[own], table.upper[own]
    return folded


def switched(table: Table, labels: Labels) -> tuple[Rewriting, Labels] | None:
    """Replace each such product wherever it stands. Return None if there is none."""
    if not len(products := _products(table)):
        return None
    builder, bounds = TableBuilder.around(table), np.array(table.rounded_bounds()).T
    stands_for = np.append(np.arange(table.constant_column), ONE)
    factor = np.ones(len(stands_for))
    names, row_names = dict(enumerate(labels.variables)), list(labels.rows)

    recourse = table.recourse.tolist()

    def add_row(name: str, kind: int, direction: float, terms: dict[int, float]) -> None:
        kept = {column: value for column, value in terms.items() if value}
        builder.add_terms(builder.add_rows(kind, direction), list(kept), list(kept.values()))
        row_names.append(name)

    for product in products.tolist():
        b, y = table.factors[:, product - table.first_product].tolist()
        if bounds[b, 0] == bounds[b, 1]:
            stands_for[product], factor[product] = y, bounds[b, 0]
            builder.move_columns(product, DROPPED)
            continue
        is_leaders = y < table.leader_columns
        level, row_kind = (LEADER, LEADER_ROW) if is_leaders else (FOLLOWER, FOLLOWER_ROW)
        w = stands_for[product] = int(builder.add_columns(level, *_domain(table, bounds, b, y)))
        name = names[w] = product_name(names[b], names[y])
        if is_leaders and table.waits[product]:
            recourse.append(w)
        if is_leaders and (b == y or not _is_switch(table, b, y)):
            add_row(name, row_kind, 0.0, {w: 1.0, product: -1.0})
            continue
        builder.move_columns(product, DROPPED)
        low, high = bounds[y]
        for side, direction, near, far in (("lower", 1.0, low, high), ("upper", -1.0, high, low)):
            add_row(f"{name}.off_{side}", row_kind, direction, {w: 1.0, b: -near})
            add_row(f"{name}.on_{side}", row_kind, direction, {w: 1.0, y: -1.0, b: -far, ONE: far})
    terms = np.arange(len(table.row))
    builder.add_terms(table.row, stands_for[table.column], factor[table.column], terms)
    rewriting = builder.build().with_recourse(recourse)
    return rewriting, Labels(
        labels.model,
        _in_order(list(names.values()), rewriting.columns[list(names)]),
        _in_order(row_names, rewriting.rows[FIRST_CONSTRAINT:]),
        rewriting.table.leader_columns,
        rewriting.table.follower_rows,
    )


def _in_order(names: list[str], places: Indices) -> tuple[str, ...]:
    return tuple(names[i] for i in np.argsort(places).tolist())


def _products(table: Table) -> Indices:
    """Return the columns to replace."""
    products = np.arange(table.first_product, table.constant_column)
    if not len(products):
        return products
    last = FIRST_CONSTRAINT + table.follower_rows
    in_rows = table.column[(table.row >= FIRST_CONSTRAINT) & (table.row < last)]
    chosen = np.isin(products, in_rows)
    # An integer follower whose rows depend on the plan is far easier without prices.
    if table.has_integer_follower and (chosen.any() or (in_rows < table.leader_columns).any()):
        is_switch = [b != y and _is_switch(table, b, y) for b, y in table.factors.T.tolist()]
        chosen |= is_switch & ~table.waits[products]  # the follower must not see the recourse
    return products[chosen]


def _is_switch(table: Table, b: int, y: int) -> bool:
    is_binary = table.integer[b] and table.lower[b] >= 0 and table.upper[b] <= 1
    is_bounded = np.isfinite([table.lower[y], table.upper[y]]).all()
    return bool(b < table.leader_columns and is_binary and is_bounded)


def _domain(table: Table, bounds: Floats, b: int, y: int) -> tuple[float, float, bool]:
    """Return the bounds of a product, and whether it is whole."""
    with np.errstate(invalid="ignore"):
        corners = np.outer(bounds[b], bounds[y])
    corners[np.isnan(corners)] = 0.0  # zero times infinity
    least = max(corners.min(), 0.0) if b == y else corners.min()
    return least + 0.0, corners.max() + 0.0, bool(table.integer[b] and table.integer[y])
