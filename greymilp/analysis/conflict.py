"""Find the rows or the variables that leave a crisp table without a bilevel point."""

import contextlib
import dataclasses
import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from greymilp.analysis.feasibility import has_point, with_rows, without_follower
from greymilp.arrays import Floats, Indices
from greymilp.budget import Budget, BudgetSpentError
from greymilp.lp.highs import LPResult, LPStatus, WarmLP
from greymilp.modeling.pieces.hidden import Hidden
from greymilp.modeling.terms import FIRST_CONSTRAINT, Table
from greymilp.reductions.kkt import KKT
from greymilp.reductions.problem import Problem
from greymilp.reductions.switches import linear_rows
from greymilp.results.labels import Labels, listing
from greymilp.tolerances import RAY

DOUBT = " It was not proven in time that each of these rows is needed."
NO_EQUILIBRIUM = "The rows can all hold, but the followers have no equilibrium at any plan."


class Conflict(NamedTuple):
    reason: str
    rows: Indices  # the constraints that cannot hold together, if any are to blame


def find_conflict(table: Table, labels: Labels, budget: Budget) -> Conflict:
    """Try each cause in turn, the cheapest first. Raise `BudgetSpentError` if time runs out."""
    return (
        _conflict_in_lp(table, labels, budget)
        or _unbounded_follower(table, labels, budget)
        or _conflict_beyond_lp(table, labels, budget)
        or _conflict_with_replies(table, labels, budget)
    )


def _conflict_in_lp(table: Table, labels: Labels, budget: Budget) -> Conflict | None:
    """The rows conflict even with fractions, free products, and no follower."""
    problem = _without_cost(Problem.from_table(table, 0.0))
    lp, every = WarmLP(problem.lp, 0.0, budget), _all_rows(table)

    def solve_with(kept: Indices) -> LPResult:
        freed = problem.lp.columns + np.setdiff1d(every, kept)
        return lp.solve(dict.fromkeys(freed.tolist(), (-math.inf, math.inf)))

    if (proof := solve_with(every)).status is not LPStatus.INFEASIBLE:
        return None
    support = np.intersect1d(_support(proof.y), every)
    rows, doubt = _irreducible(support, lambda kept: solve_with(kept).has_point, budget)
    if len(rows) < len(support):
        proof = solve_with(rows)
    if len(_integers(table, rows)) or len(_beside_products(table, rows)):
        # Fewer rows may conflict than the LP needs.
        fewer, doubt = _irreducible(rows, partial(_holds, table, budget), budget)
        if len(fewer) < len(rows):
            return Conflict(_why_beyond_lp(table, labels, fewer) + doubt, fewer)
    combined = lp.numbers.combine_rows(proof.y)[: problem.variable_columns]
    bounded = problem.original[_support(combined)]
    within = f" within the bounds of {variable_names(labels, bounded)}" if len(bounded) else ""
    named = labels.describe_rows(rows)
    return Conflict(f"The rows conflict: no point meets {named}{within}.{doubt}", rows)


def _unbounded_follower(table: Table, labels: Labels, budget: Budget) -> Conflict | None:
    """The follower's dual has no point. A feasible MILP is unbounded exactly if its LP is."""
    table, labels = linear_rows(table, labels)
    problem = _without_cost(Problem.from_table(table, 0.0))
    continuous = dataclasses.replace(problem, integer=np.zeros_like(problem.integer))
    proof = WarmLP(KKT.from_problem(continuous).dual, 0.0, budget).solve({})
    if proof.status is not LPStatus.INFEASIBLE:
        return None
    moving = variable_names(labels, problem.original[problem.leader_columns + _support(proof.y)])
    reason = f"The follower has no optimum: it gains without limit by moving {moving}."
    return Conflict(reason, np.empty(0, dtype=np.intp))


def _conflict_beyond_lp(table: Table, labels: Labels, budget: Budget) -> Conflict | None:
    """The rows conflict once integers are whole and products exact, still with no follower."""
    alone = without_follower(table)
    if not (table.integer.any() or alone.on_product.any()):
        return None
    holds = partial(_holds, table, budget)
    if (all_hold := holds(_all_rows(table))) is None:
        raise BudgetSpentError
    if all_hold:
        return None
    rows, doubt = _irreducible(_all_rows(table), holds, budget)
    return Conflict(_why_beyond_lp(table, labels, rows) + doubt, rows)


def _conflict_with_replies(table: Table, labels: Labels, budget: Budget) -> Conflict:
    """The follower's rows all stay, since it would reply differently without one."""
    leaders = _all_rows(table)[table.follower_rows :]
    rows, doubt = _irreducible(leaders, partial(_holds, table, budget, with_replies=True), budget)
    if not len(rows):
        return Conflict(NO_EQUILIBRIUM if labels.players else "No point is bilevel feasible.", rows)
    reason = (
        "The rows can all hold, but the follower's best replies break the leader's rows: "
        f"no x and best reply meet {labels.describe_rows(rows)}.{doubt}"
    )
    return Conflict(reason, rows)


def _irreducible(
    rows: Indices, holds: Callable[[Indices], bool | None], budget: Budget
) -> tuple[Indices, str]:
    """Drop groups of rows while the rest conflict, and halve a group that cannot go as a whole.

    `holds` is None where it cannot tell. The words then say that the rows may not all be needed.
    """
    groups, is_minimal = [rows], True
    with contextlib.suppress(BudgetSpentError):
        while groups and not budget.is_spent:
            can_hold = holds(rest := np.setdiff1d(rows, groups[-1]))
            group = groups.pop()
            if can_hold is False:
                rows = rest
            elif len(group) > 1:
                groups += np.array_split(group, 2)
            elif can_hold is None:
                is_minimal = False
    return rows, "" if is_minimal and not groups else DOUBT


def _holds(table: Table, budget: Budget, rows: Indices, with_replies: bool = False) -> bool | None:
    own = table if with_replies else without_follower(table)
    kept = np.append(rows, table.mirrors.rows - FIRST_CONSTRAINT)
    return has_point(with_rows(own, kept), budget.part(0.5))


def _without_cost(problem: Problem) -> Problem:
    lp = dataclasses.replace(problem.lp, cost=np.zeros_like(problem.lp.cost))
    return dataclasses.replace(problem, lp=lp)


def _support(certificate: Floats) -> Indices:
    return np.flatnonzero(np.abs(certificate) > RAY)


def _all_rows(table: Table) -> Indices:
    """Return the constraints that may be to blame, which those of mirrors never are."""
    rows = np.arange(FIRST_CONSTRAINT, len(table.direction))
    return np.setdiff1d(rows, table.mirrors.rows) - FIRST_CONSTRAINT


def _why_beyond_lp(table: Table, labels: Labels, rows: Indices) -> str:
    if len(columns := _beside_products(table, rows)):
        within = f" within the bounds of {variable_names(labels, columns)}"
        whole = ", where each integer is whole" if table.integer[columns].any() else ""
        return f"The rows conflict: no point meets {labels.describe_rows(rows)}{within}{whole}."
    if not len(integers := np.setdiff1d(_integers(table, rows), list(labels.hidden)).astype(int)):
        return f"The rows conflict: no point meets {labels.describe_rows(rows)}."
    return (
        f"The rows conflict once {variable_names(labels, integers)} must be whole: "
        f"only fractions meet {labels.describe_rows(rows)}."
    )


def _beside_products(table: Table, rows: Indices) -> Indices:
    """Return all the variables of these rows if they hold a product, and otherwise none."""
    columns = table.column[np.isin(table.row, FIRST_CONSTRAINT + rows)]
    products = columns[(columns >= table.first_product) & (columns < table.constant_column)]
    every = np.union1d(columns, table.factors[:, products - table.first_product])
    return every[every < table.variable_columns] if len(products) else products


def _integers(table: Table, rows: Indices) -> Indices:
    columns = table.column[np.isin(table.row, FIRST_CONSTRAINT + rows)]
    return np.intersect1d(columns, np.flatnonzero(table.integer))


def variable_names(labels: Labels, columns: Indices) -> str:
    """List the user's variables among some columns, and the pieces that others stand for."""
    names = {j: labels.variables[j] for j in np.sort(columns).tolist()}
    return listing([n for j, n in names.items() if j not in labels.hidden or type(n) is Hidden])
