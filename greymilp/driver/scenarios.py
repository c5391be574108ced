"""Solve a table at many points that lie on no line, each with its own values for the terms.

A search has a fixed cost that dwarfs the work on one small follower. So where the plan is fixed,
many scenarios are the independent blocks of one table, and its optimum is optimal in each.
"""

from dataclasses import replace

import numpy as np

from greymilp.arrays import Floats, Indices
from greymilp.budget import Budget
from greymilp.driver.chain import solve_points
from greymilp.driver.tables import crisp, held, solve_table
from greymilp.lp.scheduler import own_scheduler
from greymilp.modeling.grey import whitened
from greymilp.modeling.terms import FIRST_CONSTRAINT, FOLLOWER_OBJECTIVE, LEADER_OBJECTIVE, Table
from greymilp.reductions.reduction import Task
from greymilp.reductions.residue import without_residue
from greymilp.results.outcomes import Outcomes
from greymilp.results.verdict import STATUSES, Status
from greymilp.search.progress import Progress

STACK_TERMS = 3000  # beyond, the LPs grow dearer than the searches that they save
STACK_WORK = 300  # looks at the clock. A stack that needs more is no longer a few LPs


def term_values(table: Table, points: Floats) -> Floats:
    """Return a row of the terms' values for each point, which is a θ or already such a row."""
    return points if points.ndim == 2 else whitened(table.start, table.end, points[:, None])


def blank(table: Table, points: Floats, method: str) -> Outcomes:
    return Outcomes.blank(table, points if points.ndim == 1 else np.zeros(len(points)), method)


def is_fixed(table: Table) -> bool:
    return bool((table.lower == table.upper)[: table.leader_columns].all())


def solve_at(task: Task, points: Floats, budget: Budget, watch: Progress | None = None) -> Outcomes:
    """Solve at sorted, distinct θ, or at rows of values for the terms."""
    return (solve_points if points.ndim == 1 else solve_scenarios)(task, points, budget, watch)


@own_scheduler()
def solve_scenarios(
    task: Task,
    points: Floats,
    budget: Budget,
    watch: Progress | None = None,
    plans: Floats | None = None,
) -> Outcomes:
    """Solve at each row of `points`, with the leader held at that row of `plans` if given.

    The budget or Ctrl-C leaves the rest unfinished. A point is read with its own crisp table.
    """
    table, watch = task.table, watch or Progress()
    outcomes, first = blank(table, points, task.options.method), 0
    may_stack = task.options.method == "branch" and (plans is not None or is_fixed(table))
    size = most = max(STACK_TERMS // len(table.row), 1) if may_stack and len(table.row) else 1
    try:
        while first < len(points) and not (budget.is_spent or outcomes.interrupted):
            own = np.arange(first, min(first + size, len(points)))
            tables = [without_residue(crisp(table, v))[0] for v in term_values(table, points[own])]
            if plans is not None:
                tables = list(map(held, tables, plans[own]))
            if len(own) == 1:
                alone = replace(task, table=tables[0])
                found = solve_points(alone, np.zeros(1), budget)
            elif (together := _solve_together(tables, budget)) is not None:
                found = together
            else:  # one of them has no optimum, or they are too hard
                size = max(len(own) // 4, 1)
                continue
            outcomes.put(own, replace(found, thetas=outcomes.thetas[own]))
            first, watch.done = first + len(own), watch.done + len(own)
            size = min(2 * size, most) if found.has(Status.OPTIMAL).all() else size
    except KeyboardInterrupt:
        outcomes.interrupted = True
    return outcomes


def columns_at(table: Table, found: Outcomes) -> Floats:
    """Return every column's value at each point, the constant's included."""
    single = np.hstack([found.values, found.duals[:, table.dual_rows]])
    return np.hstack([single, single[:, table.factors].prod(axis=1), np.ones((len(single), 1))])


def _solve_together(tables: list[Table], budget: Budget) -> Outcomes | None:
    table, count = tables[0], len(tables)
    stack, columns, rows = _stacked(tables)
    # A tolerance on the sum of the objectives would be too wide for a small one among them.
    whole = solve_table(stack, budget.with_work(STACK_WORK), share=0.0)
    if not whole.has(Status.OPTIMAL)[0]:
        return None
    found = Outcomes.blank(table, np.zeros(count), "branch")
    found.values = whole.values[0, columns[:, : table.variable_columns]]
    found.duals = whole.duals[0, rows[:, : table.follower_rows]]
    terms = np.array([own.start for own in tables]) * columns_at(table, found)[:, table.column]
    found.objectives = terms[:, table.row == LEADER_OBJECTIVE].sum(axis=1) + 0.0
    found.follower_objectives = terms[:, table.row == FOLLOWER_OBJECTIVE].sum(axis=1) + 0.0
    found.bounds, found.codes[:] = found.objectives, STATUSES.index(Status.OPTIMAL)
    found.finished[:] = found.within_gap[:] = True
    return found


def _stacked(tables: list[Table]) -> tuple[Table, Indices, Indices]:
    """Return tables of one shape side by side, and where each one's columns and constraints are."""
    table, count = tables[0], len(tables)

    def places(*edges: int) -> Indices:
        """Keep the kinds in their order, and within a kind the copies."""
        kinds = zip((0, *edges), edges, strict=False)
        return np.hstack([np.arange(count * a, count * b).reshape(count, b - a) for a, b in kinds])

    width, height = table.constant_column, len(table.direction) - FIRST_CONSTRAINT
    columns = places(table.leader_columns, table.variable_columns, table.first_product, width)
    rows = places(table.follower_rows, height)
    # An objective's constant would only widen the tolerance.
    kept = (table.row >= FIRST_CONSTRAINT) | (table.column < width)
    objectives = np.tile(np.arange(FIRST_CONSTRAINT), (count, 1))
    row = np.hstack([objectives, FIRST_CONSTRAINT + rows])[:, table.row[kept]].ravel()
    column = np.hstack([columns, np.full((count, 1), count * width)])[:, table.column[kept]].ravel()
    values = np.concatenate([own.start[kept] for own in tables])
    order, by_column = np.argsort(row, kind="stable"), np.argsort(columns, axis=None)
    senses = np.tile(table.direction[FIRST_CONSTRAINT:], count)[np.argsort(rows, axis=None)]
    stack = Table(
        row[order],
        column[order],
        values[order],
        values[order],
        np.append(table.direction[:FIRST_CONSTRAINT], senses),
        np.concatenate([own.lower for own in tables])[by_column],
        np.concatenate([own.upper for own in tables])[by_column],
        np.tile(table.integer, count)[by_column],
        count * table.leader_columns,
        count * table.follower_rows,
        rows[:, table.dual_rows].ravel(),
        np.hstack(list(columns[:, table.factors])),
    )
    return stack, columns, rows
