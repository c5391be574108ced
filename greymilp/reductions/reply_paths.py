"""Replace a strictly convex follower by its reply, where each block sees one sum t of the plan.

The reply is then a piecewise linear function of t. In the incremental formulation, t and y move
along piece k by a share δ_k, and binaries fill the pieces in order. The leader's products of t and
y become a square of each δ_k. What is left has no follower, and is nearly convex.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from greymilp.arrays import Floats, Indices
from greymilp.budget import Budget
from greymilp.lp.parametric_qp import ParametricQP, solution_path
from greymilp.modeling.terms import FIRST_CONSTRAINT, FOLLOWER_OBJECTIVE, Table
from greymilp.reductions.builder import LEADER, LEADER_ROW, ONE, TableBuilder
from greymilp.reductions.parts import curved_costs, follower_blocks
from greymilp.reductions.recourse import term_factors
from greymilp.tolerances import RESIDUE, ROUNDING

MOST_VARIABLES = 300  # in one block, whose algebra is dense


@dataclass(eq=False)
class _Group:
    """The blocks that see the same sum t = weights·x."""

    x: Indices
    weights: Floats
    y: list[Indices] = field(default_factory=list)
    paths: list[Floats] = field(default_factory=list)

    def breakpoints(self) -> tuple[Floats, Floats]:
        """Return t at each breakpoint of any block, and a row of all the replies there."""
        t = np.unique(np.concatenate([path[:, 0] for path in self.paths]))
        t = t[np.append(True, np.diff(t) > RESIDUE * np.ptp(t))]
        replies = [np.interp(t, path[:, 0], y) for path in self.paths for y in path.T[1:]]
        return t, np.array(replies).T


def may_have_paths(table: Table) -> bool:
    """Whether each reply has a square, and some interact. Lone squares need no help."""
    first, second = table.factors[:, table.column[curved_costs(table)] - table.first_product]
    is_squared = (
        len(np.unique(first[first == second])) == table.variable_columns - table.leader_columns
    )
    is_plain = not (len(table.dual_rows) or table.has_integer_follower)
    return bool(is_plain and is_squared and (first != second).any())


def along_paths(table: Table, budget: Budget) -> Table | None:
    """Rewrite a crisp table. The leader's columns stay first. Return None if it cannot be done."""
    if (groups := _groups(table, budget)) is None:
        return None
    sense, own = float(table.direction[0]), slice(table.leader_columns)
    builder, factors = TableBuilder(sense, sense), term_factors(table)
    builder.add_columns(LEADER, table.lower[own], table.upper[own], table.integer[own])
    first = FIRST_CONSTRAINT + table.follower_rows
    row_of = np.zeros(len(table.direction), dtype=np.intp)
    row_of[first:] = builder.add_rows(LEADER_ROW, table.direction[first:])
    is_left = (table.row == 0) | (table.row >= first)
    for group in groups:
        t, replies = group.breakpoints()
        y = np.concatenate(group.y)
        shares = _add_pieces(builder, group, t)
        is_own = is_left & np.isin(factors, [ONE, *group.x, *y]).all(axis=0)
        for row in np.unique(table.row[is_own & np.isin(factors, y).any(axis=0)]).tolist():
            # A linear term of the plan stays as it is.
            terms = is_own & (table.row == row) & ((factors[0] != ONE) | np.isin(factors[1], y))
            form = _form(group, y, factors[:, terms], table.start[terms])
            if form is None:
                return None
            _add_form(builder, row_of[row], form, np.column_stack([t, replies]), shares)
            is_left &= ~terms
    if (factors[:, is_left] >= table.leader_columns).any():
        return None  # a reply multiplies something of another group's
    columns = builder.add_products(*factors[:, is_left])
    builder.add_terms(row_of[table.row[is_left]], columns, table.start[is_left])
    return builder.build().table


def _groups(table: Table, budget: Budget) -> list[_Group] | None:
    count, factors = table.variable_columns, term_factors(table)
    # Both matrices have a last column for the constant.
    is_cost, turn = table.row == FOLLOWER_OBJECTIVE, -table.direction[FOLLOWER_OBJECTIVE]
    cells = turn * table.start[is_cost], tuple(factors[:, is_cost] % (count + 1))
    half: Any = sparse.csr_array(cells, shape=(count + 1, count + 1))
    gradients, signs = half + half.T, np.where(table.direction > 0, -1.0, 1.0)
    is_row = (table.row >= FIRST_CONSTRAINT) & (table.row < FIRST_CONSTRAINT + table.follower_rows)
    places = table.row[is_row], factors[1, is_row] % (count + 1)
    all_rows: Any = sparse.csr_array(
        ((signs[table.row] * table.start)[is_row], places), (len(signs), count + 1)
    )
    is_free = (table.lower < table.upper)[: table.leader_columns]
    held = np.append(
        np.where(is_free, 0.0, table.lower[: len(is_free)]), np.zeros(count - len(is_free))
    )

    groups: dict[bytes, _Group] = {}
    blocks = follower_blocks(table)
    if sum(len(terms) for _, terms in blocks) < is_row.sum():
        return None  # a row of the follower's holds the plan alone
    for y, terms in blocks:
        rows = np.unique(table.row[terms])
        twice = all_rows[rows[table.direction[rows] == 0]]
        lines = sparse.vstack([gradients[y], all_rows[rows], -twice], format="csr")
        x = np.intersect1d(lines.indices, np.flatnonzero(is_free))
        if len(y) > MOST_VARIABLES or (weights := _one_direction(lines[:, x].toarray())) is None:
            return None
        ends = np.sort(weights * np.array([table.lower[x], table.upper[x]]), axis=0).sum(axis=1)
        if not np.isfinite(ends).all():
            return None
        given = np.column_stack([lines @ np.append(held, 1.0), lines[:, x] @ weights])
        qp = _block_qp(table, y, lines[:, y].toarray(), given)
        if (path := solution_path(qp, ends[0], ends[1], budget)) is None:
            return None
        key = x.tobytes() + weights.round(12).tobytes()
        group = groups.setdefault(key, _Group(x, weights))
        group.y.append(y)
        group.paths.append(path)
    return list(groups.values())


def _one_direction(matrix: Floats) -> Floats | None:
    """Return the unit vector of which each row is a multiple, or None if there is none."""
    if not matrix.size:
        return np.zeros(0)
    longest = matrix[np.abs(matrix).sum(axis=1).argmax()]
    unit = longest * np.sign(longest[0]) / (np.linalg.norm(longest) or 1.0)
    rest = matrix - np.outer(matrix @ unit, unit)
    return None if (np.abs(rest) > ROUNDING * np.abs(matrix)).any() else unit


def _block_qp(table: Table, y: Indices, on_reply: Floats, given: Floats) -> ParametricQP:
    """Both matrices have a row for each variable's gradient, and then one for each constraint."""
    count, limits = len(y), np.append(-table.lower[y], table.upper[y])
    is_bound = np.isfinite(limits)
    bounds = np.vstack([-np.eye(count), np.eye(count)])[is_bound]
    sides = np.vstack([-given[count:], np.outer(limits[is_bound], [1.0, 0.0])])
    return ParametricQP(
        on_reply[:count], given[:count], np.vstack([on_reply[count:], bounds]), sides
    )


def _add_pieces(builder: TableBuilder, group: _Group, t: Floats) -> Indices:
    """Return the shares δ. Each may leave 0 only once the one before it is 1."""
    shares = builder.add_columns(LEADER, np.zeros(len(t) - 1), 1.0)
    is_past = builder.add_columns(LEADER, np.zeros(len(shares[1:])), 1.0, True)
    for larger, smaller in ((shares[:-1], is_past), (is_past, shares[1:])):
        rows = builder.add_rows(LEADER_ROW, np.ones(len(is_past)))
        builder.add_terms(rows, larger)
        builder.add_terms(rows, smaller, -1.0)
    if len(shares):
        columns = np.concatenate([group.x, shares, [ONE]])
        values = np.concatenate([-group.weights, np.diff(t), t[:1]])
        builder.add_terms(builder.add_rows(LEADER_ROW, 0.0), columns, values)
    return shares


def _form(group: _Group, y: Indices, factors: Indices, values: Floats) -> Any:
    """Return the symmetric Q for which the terms are vᵀQ v, with v = (t, y, 1), or else None."""
    columns, width = np.concatenate([group.x, y, [ONE]]), len(group.x)
    order = np.argsort(columns)
    places = order[columns[order].searchsorted(factors)]
    half: Any = sparse.csr_array((values / 2, tuple(places)), shape=(len(columns),) * 2)
    form = half + half.T
    to_t = sparse.block_diag([group.weights.reshape(1, width), sparse.eye_array(len(y) + 1)], "csr")
    reduced = to_t @ form @ to_t.T
    is_off = abs(to_t.T @ reduced @ to_t - form) > ROUNDING * abs(form)
    return None if is_off.sum() else reduced


def _add_form(builder: TableBuilder, row: Any, form: Any, points: Floats, shares: Indices) -> None:
    """From the point v along the step d, the form gains 2 vᵀQ d δ + dᵀQ d δ²."""
    points = np.column_stack([points, np.ones(len(points))])
    steps = np.diff(points, axis=0)

    def between(left: Floats, right: Floats) -> Floats:
        sums, sizes = ((f(left) @ f(form) * f(right)).sum(axis=1) for f in (lambda v: v, abs))
        return np.asarray(sums * (np.abs(sums) > ROUNDING * sizes))

    squares = builder.add_products(shares, shares)
    columns = np.concatenate([[ONE], shares, squares])
    parts = between(points[:1], points[:1]), 2 * between(points[:-1], steps), between(steps, steps)
    values = np.concatenate(parts)
    builder.add_terms(row, columns[values != 0], values[values != 0])
