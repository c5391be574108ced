"""`TableBuilder`, against tables that are written out by hand."""

import numpy as np

from greymilp.modeling.terms import FOLLOWER_OBJECTIVE, LEADER_OBJECTIVE
from greymilp.reductions.builder import (
    DROPPED,
    FOLLOWER,
    FOLLOWER_ROW,
    LEADER,
    LEADER_ROW,
    ONE,
    TableBuilder,
)


def market():
    """Maximise 5 dual × x + 7 with x <= 4, where the follower minimises 2 x y with y >= x."""
    builder = TableBuilder(1.0, -1.0)
    cap, demand = builder.add_rows([LEADER_ROW, FOLLOWER_ROW], [-1.0, 1.0])
    y, x = builder.add_columns([FOLLOWER, LEADER], 0.0, [9.0, 8.0], [False, True])
    builder.add_terms([cap, cap, demand, demand], [x, ONE, y, x], [1, -4, 1, -1])
    builder.add_terms(FOLLOWER_OBJECTIVE, builder.add_products(y, x), 2.0)
    twice = builder.add_products(x, builder.add_duals(np.array([demand, demand])))
    builder.add_terms(LEADER_OBJECTIVE, [*twice, ONE], [2, 3, 7])
    return builder.build().table


def test_columns_and_rows_are_sorted_by_kind_and_equal_products_merge():
    table = market()
    assert (table.leader_columns, table.follower_rows, table.dual_rows.tolist()) == (1, 1, [0])
    assert table.factors.T.tolist() == [[0, 1], [2, 0]]
    assert (table.upper[:2].tolist(), table.integer[:2].tolist()) == ([8, 9], [True, False])
    assert table.direction.tolist() == [1, -1, 1, -1]
    assert table.row.tolist() == [0, 0, 0, 1, 2, 2, 3, 3]
    assert table.column.tolist() == [4, 4, 5, 3, 1, 0, 0, 5]
    assert table.start.tolist() == [2, 3, 7, 2, 1, -1, 1, -4]


def test_terms_follow_their_sources():
    builder = TableBuilder.around(market())
    builder.keep_terms(np.array([3, 2]))
    builder.add_terms(2, builder.add_columns([LEADER, LEADER]), [10.0, 6.0], [4, ONE])
    builder.move_rows(3, DROPPED)
    rewriting = builder.build()
    assert rewriting.table.start.tolist() == [7, 2, 10, 6]
    assert rewriting.at(np.arange(8.0)[None]).tolist() == [[2, 3, 40, 6]]
    assert (rewriting.variables.tolist(), len(rewriting.table.direction)) == ([0, 3], 3)


def test_copies_have_their_own_duals_and_products():
    builder = TableBuilder(1.0, -1.0)
    columns, rows = builder.add_copies(market(), 2)
    built = builder.build()
    assert built.columns[columns].tolist() == [[0, 2, 4, 6, 7, 10], [1, 3, 5, 8, 9, 10]]
    assert built.rows[rows].tolist() == [[0, 1, 2, 4], [0, 1, 3, 5]]
    assert built.table.factors.T.tolist() == [[0, 2], [4, 0], [1, 3], [5, 1]]
