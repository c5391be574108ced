"""Solve a fixed plan's second stage in many scenarios, by one LP that starts from its last basis.

An aligned follower's ties cost the leader nothing, so any reply with multipliers settles its
scenario. Each pair is checked here, and a scenario without one is left unfinished.
"""

import numpy as np
from scipy import sparse

from greymilp.arrays import Flags, Floats
from greymilp.budget import Budget
from greymilp.lp.ordinary import TOLERANCE, Program, Solver, is_well_scaled
from greymilp.modeling.terms import FIRST_CONSTRAINT, FOLLOWER_OBJECTIVE, LEADER_OBJECTIVE, Table
from greymilp.reductions.aligned import is_aligned
from greymilp.reductions.recourse import SecondFollower, seen_terms
from greymilp.results.outcomes import Outcomes
from greymilp.tolerances import ROUNDING, payoff_gap


def solve_warm(table: Table, points: Floats, plans: Floats, budget: Budget) -> Outcomes | None:
    """Return None unless the table is of this kind, once its recourse has joined the follower."""
    if not len(table.recourse):
        is_warm = _moves_only_sides(table, points, plans)
        return _solve_sides(table, points, plans, budget) if is_warm else None
    if table.mirrors or len(seen_terms(table)) or not np.isnan(plans[:, table.recourse]).all():
        return None
    joined = SecondFollower.of(table, table.recourse)
    found = solve_warm(joined.table, joined.rewriting.at(points), joined.plans(plans), budget)
    return None if found is None else joined.invert(found, points)


def _moves_only_sides(table: Table, points: Floats, plans: Floats) -> bool:
    """Whether the scenarios and plans move only the sides of an aligned follower's LP."""
    on_reply, own = table.on_reply, points[0, table.on_reply]
    return bool(
        table.is_linear
        and on_reply.any()
        and not (np.isnan(plans).any() or (plans % 1)[:, table.integer[: plans.shape[1]]].any())
        and table.row[on_reply].max() < FIRST_CONSTRAINT + table.follower_rows
        and (points[:, on_reply] == own).all()
        and is_well_scaled(own, np.append(table.lower, table.upper))
        and is_aligned(table.with_values(points[0]), 0.0)
    )


def _solve_sides(table: Table, points: Floats, plans: Floats, budget: Budget) -> Outcomes:
    count, first, on_reply = len(points), table.leader_columns, table.on_reply
    rows = slice(FIRST_CONSTRAINT, FIRST_CONSTRAINT + table.follower_rows)
    turns = np.where(table.direction == 0, 1.0, table.direction)  # so that more is better
    terms = np.arange(len(table.row))
    by_row = sparse.csr_array((turns[table.row], (terms, table.row)), (len(terms), len(turns)))
    columns = np.hstack(
        [plans, np.zeros((count, table.constant_column - first)), np.ones((count, 1))]
    )
    values = points * columns[:, table.column]
    known, noise = values @ by_row, ROUNDING * np.abs(values) @ abs(by_row)
    cells = (turns[table.row] * points[0])[on_reply], (table.row[on_reply], table.column[on_reply])
    matrix = sparse.csr_array(cells, (len(turns), table.constant_column))[:, first:]
    program = Program(
        *(-matrix[[FOLLOWER_OBJECTIVE]].toarray()[0], matrix[rows], -known[0, rows]),
        *(table.direction[rows] == 0, table.lower[first:], table.upper[first:]),
    )
    replies, duals = np.zeros((count, len(program.cost))), np.zeros((count, table.follower_rows))
    solver, is_solved = Solver(program, presolve="off"), np.zeros(count, dtype=np.bool_)
    for k in range(count):
        solver.set_sides(-known[k, rows])
        if (answer := solver.solve(budget)).point is not None:
            replies[k], duals[k], is_solved[k] = answer.point, answer.duals, True

    replies = replies.clip(program.lower, program.upper)
    duals = np.where(program.is_equality, duals, duals.clip(min=0.0))
    sums, noise = known + replies @ matrix.T, noise + _noise(replies, matrix.T)
    is_tight = np.tile(table.direction == 0, (count, 1))
    is_tight[:, rows] |= duals > 0
    is_missed = (np.where(is_tight, np.abs(sums), -sums) > noise)[:, FIRST_CONSTRAINT:]
    is_solved &= ~is_missed.any(axis=1) & _is_stationary(program, replies, duals)

    outcomes = Outcomes.blank(table, points, "branch")
    objectives = (sums * turns)[is_solved] + 0.0
    outcomes.objectives[is_solved] = outcomes.bounds[is_solved] = objectives[:, LEADER_OBJECTIVE]
    outcomes.follower_objectives[is_solved] = objectives[:, FOLLOWER_OBJECTIVE]
    outcomes.tolerances = payoff_gap(sums[:, LEADER_OBJECTIVE], known[:, LEADER_OBJECTIVE])
    outcomes.values[is_solved] = np.hstack([plans, replies])[is_solved] + 0.0
    outcomes.duals[is_solved] = -turns[FOLLOWER_OBJECTIVE] * turns[rows] * duals[is_solved] + 0.0
    outcomes.finished, outcomes.within_gap = is_solved, is_solved.copy()
    return outcomes


def _is_stationary(program: Program, replies: Floats, duals: Floats) -> Flags:
    """Per scenario: whether a bound blocks each variable that its reduced cost would move."""
    reduced = program.cost - duals @ program.matrix
    noise = ROUNDING * np.abs(program.cost) + _noise(duals, program.matrix)
    would_fall = (reduced > noise) & (replies > program.lower)
    would_rise = (reduced < -noise) & (replies < program.upper)
    return np.asarray(~(would_fall | would_rise).any(axis=1))


def _noise(values: Floats, matrix: sparse.sparray) -> Floats:
    """Return the rounding error of `values @ matrix`. A zero may have that of the largest value."""
    sizes, entries = np.abs(values), abs(matrix)
    spread = sizes.max(axis=1, keepdims=True, initial=0.0) * entries.sum(axis=0)
    return np.asarray(ROUNDING * sizes @ entries + np.minimum(ROUNDING * spread, TOLERANCE))
