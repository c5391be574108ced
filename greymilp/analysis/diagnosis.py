"""Why a model that is proven infeasible has no bilevel point, and what would give it one."""

import contextlib
import dataclasses
import math
from collections.abc import Callable
from functools import partial

import numpy as np

from greymilp.analysis.feasibility import has_point, least_change, with_rows, without_follower
from greymilp.arrays import Indices
from greymilp.budget import Budget, BudgetSpentError
from greymilp.lp.highs import LPResult, LPStatus, WarmLP
from greymilp.lp.scheduler import own_scheduler
from greymilp.modeling.grey import whitened
from greymilp.modeling.terms import FIRST_CONSTRAINT, Table
from greymilp.modeling.text.terms import without_noise
from greymilp.modeling.values import NamedValues
from greymilp.reductions.kkt import KKT
from greymilp.reductions.problem import Problem
from greymilp.reductions.reduction import Task
from greymilp.reductions.switches import linear_rows
from greymilp.results.labels import Labels, listing
from greymilp.results.solution import Cause, Solution, attach_cause
from greymilp.results.verdict import Status
from greymilp.tolerances import RAY

CONFLICT_SECONDS, CHANGE_SECONDS = 4.0, 3.0  # an explanation must not cost more than the answer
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
        names = _variables(labels, empty)
        return Cause(f"The bounds of {names} conflict: no whole number lies between them.")
    try:
        reason, rows = _conflict(table, labels, budget.part(at_most=CONFLICT_SECONDS))
    except (BudgetSpentError, KeyboardInterrupt):  # the answer must not be lost to its footnote
        return Cause("No point is bilevel feasible. Time ran out before the cause was found.")
    changes = _least_changes(table, rows, budget.part(at_most=CHANGE_SECONDS))
    return Cause(
        " ".join([reason, *_advice(table, labels, rows, changes)]),
        tuple(labels.rows[row] for row in rows),
        NamedValues((labels.distinct_rows[row], changes[row]) for row in sorted(changes)),
    )


def _conflict(table: Table, labels: Labels, budget: Budget) -> tuple[str, Indices]:
    """Try each cause in turn: the rows, the follower's optimum, whole numbers, best replies."""
    problem = Problem.from_table(table, 0.0)
    lp = dataclasses.replace(problem.lp, cost=np.zeros_like(problem.lp.cost))
    warm, rows, alone = WarmLP(lp, 0.0, budget), np.arange(lp.rows), without_follower(table)

    def relaxed(kept: Indices) -> LPResult:
        freed = lp.columns + np.setdiff1d(np.arange(lp.rows), kept)
        return warm.solve(dict.fromkeys(freed.tolist(), (-math.inf, math.inf)))

    def holds(part: Table, kept: Indices) -> bool | None:
        return has_point(with_rows(part, kept), budget.part(0.5))

    if (proof := relaxed(rows)).status is LPStatus.INFEASIBLE:
        support = np.flatnonzero(np.abs(proof.y) > RAY)
        rows, doubt = _irreducible(support, lambda kept: relaxed(kept).has_point, budget)
        proof = relaxed(rows) if len(rows) < len(support) else proof
        fewer = rows
        if _is_relaxed(table, rows):
            fewer, doubt = _irreducible(rows, partial(holds, alone), budget)
        if len(fewer) < len(rows):
            return _beyond_the_lp(table, labels, fewer) + doubt, fewer
        combined = warm.numbers.combine_rows(proof.y)[: problem.variable_columns]
        bounded = problem.original[np.abs(combined) > RAY]
        within = f" within the bounds of {_variables(labels, bounded)}" if len(bounded) else ""
        named = labels.describe_rows(rows)
        return f"The rows conflict: no point meets {named}{within}.{doubt}", rows

    # A MILP that has a point is unbounded exactly if its LP relaxation is.
    linear, named_anew = linear_rows(table, labels)
    problem = Problem.from_table(linear, 0.0)
    no_cost = dataclasses.replace(problem.lp, cost=np.zeros_like(problem.lp.cost))
    continuous = dataclasses.replace(problem, lp=no_cost, integer=np.zeros_like(problem.integer))
    ray = WarmLP(KKT.from_problem(continuous).dual, 0.0, budget).solve({})
    if ray.status is LPStatus.INFEASIBLE:
        moving = problem.original[problem.leader_columns + np.flatnonzero(np.abs(ray.y) > RAY)]
        names = _variables(named_anew, moving)
        return f"The follower has no optimum: it gains without limit by moving {names}.", rows[:0]

    can_hold = holds(alone, rows) if table.integer.any() or alone.on_product.any() else True
    if can_hold is None:
        raise BudgetSpentError
    if not can_hold:
        rows, doubt = _irreducible(rows, partial(holds, alone), budget)
        return _beyond_the_lp(table, labels, rows) + doubt, rows

    # The follower's rows all stay, since it would reply differently without one.
    rows, doubt = _irreducible(rows[table.follower_rows :], partial(holds, table), budget)
    if not len(rows):
        return "No point is bilevel feasible.", rows
    return (
        "The rows can all hold, but the follower's best replies break the leader's rows: "
        f"no x and best reply meet {labels.describe_rows(rows)}.{doubt}"
    ), rows


def _irreducible(
    rows: Indices, holds: Callable[[Indices], bool | None], budget: Budget
) -> tuple[Indices, str]:
    """Drop groups of rows while the rest conflict, and halve a group that cannot go as a whole.

    `holds` is None where it cannot tell. The words then say that the rows may not all be needed.
    """
    groups, is_minimal = [rows], True
    with contextlib.suppress(BudgetSpentError):
        while groups and not budget.is_spent:
            verdict = holds(rest := np.setdiff1d(rows, groups[-1]))
            group = groups.pop()
            if verdict is False:
                rows = rest
            elif len(group) > 1:
                groups += np.array_split(group, 2)
            elif verdict is None:
                is_minimal = False
    doubt = " It was not proven in time that each of these rows is needed."
    return rows, "" if is_minimal and not groups else doubt


def _least_changes(table: Table, rows: Indices, budget: Budget) -> dict[int, float]:
    changes = {}
    with contextlib.suppress(KeyboardInterrupt):
        for row in rows[::-1].tolist():  # the leader's first, since it can change those
            if not budget.is_spent and (change := least_change(table, row, budget.part(0.5))):
                changes[row] = change
    return changes


def _advice(table: Table, labels: Labels, rows: Indices, changes: dict[int, float]) -> list[str]:
    names, sentences = labels.distinct_rows, list[str]()
    enough = [row for row, change in changes.items() if math.isfinite(change)]
    for row in enough[:SHOWN_CHANGES]:
        constant = (table.row == FIRST_CONSTRAINT + row) & (table.column == table.constant_column)
        old, change = 0.0 - table.start[constant].sum(), changes[row]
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


def _beyond_the_lp(table: Table, labels: Labels, rows: Indices) -> str:
    if len(held := _beside_products(table, rows)):
        within = f" within the bounds of {_variables(labels, held)}"
        whole = ", where each integer is whole" if table.integer[held].any() else ""
        return f"The rows conflict: no point meets {labels.describe_rows(rows)}{within}{whole}."
    return (
        f"The rows conflict once {_variables(labels, _integers(table, rows))} must be whole: "
        f"only fractions meet {labels.describe_rows(rows)}."
    )


def _is_relaxed(table: Table, rows: Indices) -> bool:
    return bool(len(_integers(table, rows)) or len(_beside_products(table, rows)))


def _beside_products(table: Table, rows: Indices) -> Indices:
    """Return all the variables of these rows if they hold a product, and otherwise none."""
    held = table.column[np.isin(table.row, FIRST_CONSTRAINT + rows)]
    products = held[(held >= table.first_product) & (held < table.constant_column)]
    every = np.union1d(held, table.factors[:, products - table.first_product])
    return every[every < table.variable_columns] if len(products) else products


def _integers(table: Table, rows: Indices) -> Indices:
    held = table.column[np.isin(table.row, FIRST_CONSTRAINT + rows)]
    return np.intersect1d(held, np.flatnonzero(table.integer))


def _variables(labels: Labels, columns: Indices) -> str:
    return listing([labels.variables[j] for j in np.sort(columns)])
