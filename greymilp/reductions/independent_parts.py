"""Split a task into the parts that nothing joins, and add up their outcomes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from greymilp.arrays import Floats, Indices
from greymilp.modeling.grey import whitened
from greymilp.modeling.terms import FIRST_CONSTRAINT, FOLLOWER_OBJECTIVE, LEADER_OBJECTIVE
from greymilp.reductions.parts import Parts
from greymilp.reductions.reduction import Task
from greymilp.results.labels import Labels
from greymilp.results.outcomes import Outcomes
from greymilp.settings import settings
from greymilp.tolerances import CANCELLATION


@dataclass(eq=False)
class Group:
    """Some parts as a task of their own, and the best that is known of it."""

    members: Indices
    task: Task
    columns: Indices  # of its variables in the whole table
    rows: Indices  # of its follower's constraints there
    found: Outcomes


class IndependentParts:
    """Unlike a `Reduction`, it makes many tasks of one. In one tree, their nodes would multiply."""

    def __init__(self, task: Task, parts: Parts, thetas: Floats) -> None:
        self.original, self.parts, self.thetas = task, parts, thetas
        table = task.table
        self.constants = np.zeros((FIRST_CONSTRAINT, len(thetas)))  # of the two objectives
        is_constant = (table.row < FIRST_CONSTRAINT) & (table.column == table.constant_column)
        for term in np.flatnonzero(is_constant):
            self.constants[table.row[term]] += whitened(table.start[term], table.end[term], thetas)

    @classmethod
    def apply(cls, task: Task, thetas: Floats) -> IndependentParts | None:
        """A MILP or an enumeration that the user asked for takes the model whole."""
        options = task.options
        may_split = options.method == "branch" or (
            options.method == "auto" and not options.is_tuned
        )
        if not may_split or len(task.table.row) < settings().fewest_terms_to_split:
            return None
        parts = Parts(task.table)
        return cls(task, parts, thetas) if parts.has_choice.sum() > 1 else None

    def group(self, members: Indices) -> Group:
        task = self.original
        table, columns, rows = self.parts.table_of(members)
        labels = Labels(
            task.labels.model,
            tuple(task.labels.variables[j] for j in columns.tolist()),
            tuple(task.labels.rows[i] for i in rows.tolist()),
            table.leader_columns,
            table.follower_rows,
        )
        start = None if task.start is None else task.start[columns[: table.leader_columns]]
        if start is not None and np.isnan(start).all():
            start = None
        own = Task(table, labels, replace(task.options, method="branch"), start, share=task.share)
        blank = Outcomes.blank(table, self.thetas, "branch")
        return Group(members, own, columns, rows[: table.follower_rows], blank)

    def invert(self, groups: Sequence[Group]) -> Outcomes:
        """Add up the outcomes of groups that hold each part once."""
        table, parts = self.original.table, [group.found for group in groups]
        total = Outcomes.blank(table, self.thetas, "branch")
        values = np.array([part.verdict.value for part in parts])
        bounds = np.array([part.verdict.bound for part in parts])

        # One part without a plan leaves the whole without one, even beside an unbounded part.
        is_empty = (bounds == -np.inf).any(axis=0)
        total.has_ray = (values == np.inf).any(axis=0) & (values > -np.inf).all(axis=0)
        bound = np.where(is_empty, -np.inf, bounds).sum(axis=0)
        total.bounds = total.sense * bound + self.constants[LEADER_OBJECTIVE]

        total.objectives = sum((p.objectives for p in parts), self.constants[LEADER_OBJECTIVE])
        total.follower_objectives = sum(
            (p.follower_objectives for p in parts), self.constants[FOLLOWER_OBJECTIVE]
        )
        has_point = ~np.isnan(total.objectives)
        for group in groups:
            total.values[np.ix_(has_point, group.columns)] = group.found.values[has_point]
            if not table.has_integer_follower:
                total.duals[np.ix_(has_point, group.rows)] = group.found.duals[has_point]
        # The gap is summed on its own, so that parts without one leave none by rounding.
        gaps = (bounds[:, has_point] - values[:, has_point]).sum(axis=0)
        total.bounds[has_point] = total.objectives[has_point] + total.sense * gaps
        tolerances = sum(part.tolerances[has_point] for part in parts)
        total.tolerances[has_point] = tolerances + CANCELLATION * abs(total.objectives[has_point])

        total.finished = np.all([part.finished for part in parts], axis=0) | ~total.unproven
        total.start_refused = np.asarray(np.any([part.start_refused for part in parts], axis=0))
        for part in parts:  # a part that is unbounded or stuck may say why
            is_stuck = part.unproven & part.finished & ~is_empty
            for point in np.flatnonzero(np.where(total.has_ray, part.has_ray, is_stuck)).tolist():
                if part.runs[point].note or part.runs[point].why:
                    total.runs[point] = part.runs[point]
        return total
