"""Many scenarios of a fixed plan as one table, and the way back to each.

A search has a fixed cost that dwarfs the work on one small follower. With the plan fixed, the
scenarios are independent blocks, so the optimum of their sum is optimal in each.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from greymilp.arrays import Floats, Indices
from greymilp.modeling.terms import FIRST_CONSTRAINT, FOLLOWER_OBJECTIVE, LEADER_OBJECTIVE, Table
from greymilp.options import Options
from greymilp.reductions.builder import TableBuilder
from greymilp.reductions.reduction import Task
from greymilp.reductions.residue import without_residue
from greymilp.results.labels import Labels
from greymilp.results.outcomes import Outcomes

STACK_TERMS = 3000  # beyond, the LPs grow dearer than the searches that they save
# Scenarios share a stack, and so one scaling, only if their sizes are within this factor.
LIKE_SIZE = 1000.0


def scenario_table(table: Table, point: Floats, plan: Floats | None) -> Table:
    """Return the crisp table at a θ or at a row of the terms' values, with a plan held if given."""
    own, _ = without_residue(table.with_values(table.values_at(point[None])[0]))
    return own if plan is None else own.with_plan(plan)


def batches_of_like_size(table: Table, points: Floats) -> list[Indices]:
    """Split the scenarios into batches that are small enough, and alike enough, for one stack."""
    width = max(STACK_TERMS // max(len(table.row), 1), 1)
    is_constant = table.column == table.constant_column
    kinds = [
        (table.row == LEADER_OBJECTIVE) & ~is_constant,
        (table.row == FOLLOWER_OBJECTIVE) & ~is_constant,
        (table.row >= FIRST_CONSTRAINT) & ~is_constant,
        (table.row >= FIRST_CONSTRAINT) & is_constant,
    ]
    batches = []
    for first in range(0, len(points), width):
        left = np.arange(first, min(first + width, len(points)))
        # Terms that are the same in all, such as a penalty, must not hide those that differ.
        values = np.abs(table.values_at(points[left]))
        varies = np.ptp(values, axis=0) > 0
        sizes = np.transpose([values[:, kind & varies].max(axis=1, initial=0.0) for kind in kinds])
        while len(left):
            is_unlike = (sizes > LIKE_SIZE * sizes[0]) | (sizes[0] > LIKE_SIZE * sizes)
            is_like = ~is_unlike.any(axis=1)
            batches.append(left[is_like])
            left, sizes = left[~is_like], sizes[~is_like]
    return batches


@dataclass(frozen=True, eq=False)
class Stack:
    """Unlike a `Reduction`, it makes one task of many tables."""

    tables: list[Table]
    task: Task
    columns: Indices  # where each table's columns are in the stack
    rows: Indices  # and its constraints

    @classmethod
    def apply(cls, tables: list[Table]) -> Stack:
        stack, columns, rows = _stacked(tables)
        # A tolerance on the sum of the objectives would be too wide for a small one among them.
        task = Task(stack, Labels.numbered(stack), Options("branch"), share=0.0)
        return cls(tables, task, columns, rows)

    def invert(self, whole: Outcomes) -> Outcomes:
        table = self.tables[0]
        found = Outcomes.blank(table, np.zeros(len(self.tables)), "branch")
        if np.isnan(whole.objectives[0]):
            return found
        found.values = whole.values[0, self.columns[:, : table.variable_columns]]
        found.duals = whole.duals[0, self.rows[:, : table.follower_rows]]
        coefficients = np.array([own.start for own in self.tables])
        terms = coefficients * found.columns(table)[:, table.column]
        found.objectives = terms[:, table.row == LEADER_OBJECTIVE].sum(axis=1) + 0.0
        found.follower_objectives = terms[:, table.row == FOLLOWER_OBJECTIVE].sum(axis=1) + 0.0
        # The whole gap may lie in any one scenario.
        found.bounds = found.objectives + (whole.bounds[0] - whole.objectives[0])
        found.tolerances[:] = whole.tolerances[0]
        found.finished, found.within_gap = ~found.unproven, ~found.unproven
        return found


def _stacked(tables: list[Table]) -> tuple[Table, Indices, Indices]:
    """Return tables of one shape side by side, and where each one's columns and constraints are."""
    table, builder = tables[0], TableBuilder(*tables[0].direction[:FIRST_CONSTRAINT].tolist())
    columns, rows = builder.add_copies(table, len(tables))
    # An objective's constant would only widen the tolerance.
    kept = (table.row >= FIRST_CONSTRAINT) | (table.column < table.constant_column)
    values = np.array([own.start[kept] for own in tables])
    builder.add_terms(rows[:, table.row[kept]], columns[:, table.column[kept]], values)
    built = builder.build()
    stack, columns = built.table, built.columns[columns[:, :-1]]
    stack.lower[columns] = [own.lower for own in tables]
    stack.upper[columns] = [own.upper for own in tables]
    return stack, columns, built.rows[rows[:, FIRST_CONSTRAINT:]] - FIRST_CONSTRAINT
