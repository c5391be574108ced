"""Why a model that is proven infeasible has no bilevel point, and what would give it one."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from greymilp.analysis.conflict import find_conflict, variable_names
from greymilp.analysis.feasibility import has_point, least_change
from greymilp.arrays import Flags, Indices
from greymilp.budget import Budget, BudgetSpentError
from greymilp.lp.scheduler import own_scheduler
from greymilp.modeling.grey import whitened
from greymilp.modeling.pieces.hidden import Hidden, term_of
from greymilp.modeling.terms import FIRST_CONSTRAINT, Table
from greymilp.modeling.text.terms import without_noise
from greymilp.modeling.values import NamedValues
from greymilp.notices import warn
from greymilp.reductions.reduction import Task
from greymilp.results.labels import Labels, listing
from greymilp.results.solution import Cause, Solution, attach_cause
from greymilp.results.verdict import Status

CONFLICT_SECONDS, CHANGE_SECONDS = 4.0, 3.0  # an explanation must not cost more than the answer
LEAST_START_SECONDS, START_SECONDS = 0.25, 2.0  # to explain an infeasible start
SHOWN_CHANGES = 4


def with_cause(task: Task, solution: Solution, budget: Budget) -> Solution:
    """Explain an infeasible solution when it is first read, or now if there is a time limit."""
    if solution.status is not Status.INFEASIBLE or solution.reason:
        return solution
    find = partial(explain, task.table, task.labels, budget, solution.theta or 0.0)
    return attach_cause(solution, find if budget.remaining() == math.inf else find())


@own_scheduler()
def explain(table: Table, labels: Labels, budget: Budget, theta: float = 0.0) -> Cause:
    table = table.with_values(whitened(table.start, table.end, theta))
    if len(empty := np.flatnonzero(np.greater(*table.rounded_bounds()))):
        names = variable_names(labels, empty)
        return Cause(f"The bounds of {names} conflict: no whole number lies between them.")
    try:
        reason, rows = find_conflict(table, labels, budget.part(at_most=CONFLICT_SECONDS))
    except BudgetSpentError:  # the answer must not be lost to its footnote
        return Cause("No point is bilevel feasible. Time ran out before the cause was found.")
    # A piece's rows cannot give, and its bounds hold only while the rows behind them do not.
    pieces = labels.extrema
    bounding, bounded = (pieces.bounding, pieces.bounded) if pieces else (rows[:0], rows[:0])
    is_own = np.array([not isinstance(labels.rows[row], Hidden) for row in rows], dtype=np.bool_)
    movable = np.setdiff1d(rows[is_own], bounding)
    if len(behind := np.setdiff1d(bounding, rows)) and _holds_any(table, rows, bounded):
        reason += f" The terms' bounds may also rest on {labels.describe_rows(behind)}."
        rows = np.union1d(rows, behind)
    changes = _least_changes(table, movable, budget.part(at_most=CHANGE_SECONDS))
    changes = {row: change / labels.row_factor(row) for row, change in changes.items()}
    return Cause(
        " ".join([reason, *_advice(table, labels, movable, changes)]),
        _names(labels, rows),
        NamedValues((labels.distinct_rows[row], changes[row]) for row in sorted(changes)),
    )


def _holds_any(table: Table, rows: Indices, variables: Indices) -> bool:
    columns = table.column[np.isin(table.row, FIRST_CONSTRAINT + rows)]
    products = columns[(columns >= table.first_product) & (columns < table.constant_column)]
    held = np.union1d(columns, table.factors[:, products - table.first_product])
    return bool(np.isin(held, variables).any())


def _names(labels: Labels, rows: Indices) -> tuple[str, ...]:
    """Name the user's own rows, and then each piece once."""
    names = [labels.rows[row] for row in rows]
    pieces = dict.fromkeys(term_of(name) for name in names if isinstance(name, Hidden))
    return (*(name for name in names if not isinstance(name, Hidden)), *pieces)


def _least_changes(table: Table, rows: Indices, budget: Budget) -> dict[int, float]:
    changes = {}
    for row in rows[::-1].tolist():  # the leader's first, since it can change those
        if not budget.is_spent and (change := least_change(table, row, budget.part(0.5))):
            changes[row] = change
    return changes


def _advice(table: Table, labels: Labels, rows: Indices, changes: dict[int, float]) -> list[str]:
    names, sentences = labels.distinct_rows, list[str]()
    enough = [row for row, change in changes.items() if math.isfinite(change)]
    for row in enough[:SHOWN_CHANGES]:
        constant = (table.row == FIRST_CONSTRAINT + row) & (table.column == table.constant_column)
        old, change = 0.0 - table.start[constant].sum() / labels.row_factor(row), changes[row]
        # More digits than elsewhere, so that the new value still works when it is typed in.
        sentences.append(
            f"{'Or else' if sentences else 'For a point,'} '{names[row]}' must give "
            f"{abs(change):.10g}: from {old:.10g} to {without_noise(old + change, 12)}."
        )
    if more := enough[SHOWN_CHANGES:]:
        sentences.append(f"A solution's rhs_changes has {len(more)} more.")
    if futile := [names[row] for row in sorted(changes) if row not in enough]:
        sentences.append(f"No change to one row alone is enough for {listing(futile, 3)}.")
    if unknown := [names[row] for row in rows if row not in changes]:
        sentences.append(f"How far {listing(unknown, 3)} must give was not proven in time.")
    return sentences


def warn_if_start_refused(
    refused: Flags, points: str, task_at: Callable[[int], Task], budget: Budget
) -> None:
    """Say where a start is infeasible, and why at the first such point, whose task is crisp."""
    if not refused.any():
        return
    task = task_at(int(refused.argmax()))
    assert task.start is not None
    # A time limit may have passed, and yet the reason is worth a moment.
    seconds = min(max(budget.remaining(), LEAST_START_SECONDS), START_SECONDS)
    why = explain(task.table.with_plan(task.start), task.labels, Budget(seconds)).reason
    if task.options.ties == "worst" and has_point(
        task.table.with_plan(task.start), Budget(seconds)
    ):
        why = "One of the follower's best replies to it breaks a row of the leader's."
    if len(refused) == 1:
        warn(f"The start is infeasible, so it is not used. {why}")
    else:
        where = f"{refused.sum()} of {len(refused)} {points}"
        warn(f"The start is infeasible at {where}, so it is not used there. At the first: {why}")
