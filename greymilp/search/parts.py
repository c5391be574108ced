"""Solve apart what nothing joins, and add. In one tree, the parts' nodes would multiply."""

import math
from dataclasses import replace

import numpy as np

from greymilp.arrays import Flags, Floats, Indices
from greymilp.budget import Budget
from greymilp.modeling.grey import whitened
from greymilp.modeling.terms import FIRST_CONSTRAINT, FOLLOWER_OBJECTIVE, LEADER_OBJECTIVE
from greymilp.reductions.parts import Parts
from greymilp.reductions.reduction import Task
from greymilp.results.labels import Labels
from greymilp.results.outcomes import Outcomes
from greymilp.results.verdict import STATUSES, Status
from greymilp.search.progress import Progress, describe_state
from greymilp.search.whole import solve_whole
from greymilp.tolerances import CANCELLING_PARTS, PRODUCT_GAP

FEWEST_TERMS = 60  # of a model that is worth a look
# Each search has a fixed cost, so small parts share one. If that proves hard, it is split.
ALONE_TERMS, MOST_ALONE, GROUP_TERMS, SUBGROUPS = 100, 200, 10_000, 8
LONG_SWEEP = 100  # θ, from which no parts share: each one's kinks would cost them all a new basis
FIRST_WORK, WORK_PER_THETA = 1000, 4  # looks at the clock, in a group's first search


def solve_apart(task: Task, thetas: Floats, budget: Budget, watch: Progress) -> Outcomes:
    """A MILP or an enumeration that the user asked for takes the model whole."""
    options = task.options
    is_own = options.solver is None and options.big_m is None and options.certify
    may_split = options.method == "branch" or (options.method == "auto" and is_own)
    if not may_split or len(task.table.row) < FEWEST_TERMS:
        return solve_whole(task, thetas, budget, watch)
    if (parts := Parts(task.table)).has_choice.sum() < 2:
        return solve_whole(task, thetas, budget, watch)
    search = _Search(task, parts, thetas)
    try:
        with watch.telling(search.describe):
            search.run(budget)
    except KeyboardInterrupt:
        search.add_up()
        search.found.interrupted = True
    watch.done += int(search.found.finished.sum())
    return search.found


class _Group:
    """Some parts as a task of their own, and the best that is known of it."""

    def __init__(self, task: Task, parts: Parts, members: Indices, thetas: Floats) -> None:
        table, self.columns, rows = parts.table_of(members)
        self.members, self.rows, self.is_new = members, rows[: table.follower_rows], True
        variables = tuple(task.labels.variables[j] for j in self.columns.tolist())
        names = tuple(task.labels.rows[i] for i in rows.tolist())
        labels = Labels(task.labels.model, variables, names, table.leader_columns, len(self.rows))
        start = None if task.start is None else task.start[self.columns[: table.leader_columns]]
        start = None if start is None or np.isnan(start).all() else start
        self.task = Task(table, labels, replace(task.options, method="branch"), start)
        self.found = Outcomes.blank(table, thetas, "branch")

    def solve(self, points: Indices, budget: Budget) -> None:
        if self.is_new:  # so that every part has a point before any takes long
            budget = budget.with_work(FIRST_WORK + WORK_PER_THETA * len(points))
        new = solve_whole(self.task, self.found.thetas[points], budget, Progress())
        new.adopt(self.found.take(points), float(self.task.table.direction[LEADER_OBJECTIVE]))
        self.found.put(points, new)
        self.is_new = False
        if new.interrupted:
            raise KeyboardInterrupt


class _Search:
    def __init__(self, task: Task, parts: Parts, thetas: Floats) -> None:
        table = task.table
        self.task, self.parts, self.thetas = task, parts, thetas
        self.sense = float(table.direction[LEADER_OBJECTIVE])
        self.found = Outcomes.blank(table, thetas, "branch")
        self.sizes = np.zeros(len(thetas))  # the sum of the sizes of the groups' objectives
        self.constants = np.zeros((FIRST_CONSTRAINT, len(thetas)))
        for term in np.flatnonzero(
            (table.row < FIRST_CONSTRAINT) & (table.column == table.constant_column)
        ):
            self.constants[table.row[term]] += whitened(table.start[term], table.end[term], thetas)
        is_alone = parts.has_choice & (parts.sizes >= max(ALONE_TERMS, len(table.row) / MOST_ALONE))
        is_alone |= parts.has_choice & (len(thetas) >= LONG_SWEEP)
        small, large = np.flatnonzero(~is_alone), np.flatnonzero(is_alone)
        cuts = np.flatnonzero(np.diff(np.cumsum(parts.sizes[small]) // GROUP_TERMS)) + 1
        # The largest comes last, and so gets the time that the others leave.
        self.groups = self._grouped(
            [*np.split(small, cuts), *large[np.argsort(parts.sizes[large]), None]]
        )

    def _grouped(self, members: list[Indices]) -> list[_Group]:
        return [_Group(self.task, self.parts, own, self.thetas) for own in members if len(own)]

    def run(self, budget: Budget) -> None:
        self._finish(budget)
        # A part's gap and tolerance are shares of its own objective. If the objectives cancel,
        # those shares must shrink: first as far as they cancel, and then to nothing.
        for factor in (0.5, 0.0):
            found, sizes = self.found, self.sizes
            left = np.minimum(
                np.abs(found.objectives), np.abs(found.objectives - self.constants[0])
            )
            share = self.groups[0].task.share
            is_loose = found.has(Status.OPTIMAL) & (left < CANCELLING_PARTS * share * sizes)
            is_loose |= found.has(Status.FEASIBLE) & ~found.within_gap & self._all("within_gap")
            if not is_loose.any():
                return
            share = factor * float((left / np.maximum(sizes, 1e-300))[is_loose].min())
            for group in self.groups:
                options = replace(group.task.options, gap=share * self.task.options.gap)
                group.task = replace(group.task, options=options, start=None, share=share)
                self._reopen(group.found, is_loose, np.abs(group.found.objectives))
            self._reopen(found, is_loose, sizes)
            self._finish(budget)

    def _reopen(self, found: Outcomes, points: Flags, sizes: Floats) -> None:
        points = points & ~np.isnan(found.objectives)
        found.codes[points] = STATUSES.index(Status.FEASIBLE)
        found.finished[points] = found.within_gap[points] = False
        found.bounds[points] += self.sense * PRODUCT_GAP * sizes[points]

    def _finish(self, budget: Budget) -> None:
        """Search in rounds, in which the open groups share the time that is left."""
        while not budget.is_spent:
            is_open = self.found.unproven
            waiting = [group for group in self.groups if (is_open & ~group.found.finished).any()]
            is_last = budget.remaining() == math.inf and not any(g.is_new for g in waiting)
            for place, group in enumerate(waiting):
                points, left = np.flatnonzero(is_open & ~group.found.finished), len(waiting) - place
                if len(points) and not budget.is_spent:
                    group.solve(points, budget.part(2 / (left + 1) if group.is_new else 1 / left))
                    is_open &= ~group.found.has(Status.INFEASIBLE)
            self.add_up()
            if is_last or not waiting or budget.is_spent:
                return
            self.groups = [new for group in self.groups for new in self._split(group)]

    def _split(self, group: _Group) -> list[_Group]:
        is_open = self.found.unproven & ~group.found.finished
        if self.parts.has_choice[group.members].sum() < 2 or not is_open.any():
            return [group]
        groups = self._grouped(np.array_split(group.members, SUBGROUPS))
        for new in groups:
            new.task = replace(new.task, options=group.task.options, share=group.task.share)
        return groups

    def _all(self, name: str) -> Flags:
        return np.asarray(np.all([getattr(group.found, name) for group in self.groups], axis=0))

    def add_up(self) -> None:
        table, parts = self.task.table, [group.found for group in self.groups]
        total = Outcomes.blank(table, self.thetas, "branch")

        codes = np.array([part.codes for part in parts])
        has = {status: codes == code for code, status in enumerate(STATUSES)}
        total.objectives = sum((p.objectives for p in parts), self.constants[LEADER_OBJECTIVE])
        total.follower_objectives = sum(
            (p.follower_objectives for p in parts), self.constants[FOLLOWER_OBJECTIVE]
        )
        sizes = np.abs([part.objectives for part in parts]).sum(axis=0)
        self.sizes = np.where(np.isnan(sizes), self.sizes, sizes)
        has_point, is_empty = ~np.isnan(total.objectives), has[Status.INFEASIBLE].any(axis=0)
        with np.errstate(invalid="ignore"):  # an infeasible part and an unbounded one
            bounds = sum((part.bounds for part in parts), self.constants[LEADER_OBJECTIVE])
        total.bounds = np.where(is_empty, -self.sense * np.inf, bounds)
        for group in self.groups:
            total.values[np.ix_(has_point, group.columns)] = group.found.values[has_point]
            if not table.has_integer_follower:
                total.duals[np.ix_(has_point, group.rows)] = group.found.duals[has_point]
        is_unbounded = (
            has[Status.UNBOUNDED].any(axis=0) & ~has[Status.UNKNOWN].any(axis=0) & ~is_empty
        )
        cases = {
            Status.INFEASIBLE: is_empty,
            Status.UNBOUNDED: is_unbounded,
            Status.OPTIMAL: has[Status.OPTIMAL].all(axis=0),
            Status.FEASIBLE: has_point,
        }
        total.set_statuses(slice(None), cases)
        total.finished = ~total.unproven | self._all("finished")
        total.start_refused = np.asarray(np.any([part.start_refused for part in parts], axis=0))
        is_stuck = (has[Status.FEASIBLE] | has[Status.UNKNOWN]) & [part.finished for part in parts]
        explains = np.where(is_unbounded, has[Status.UNBOUNDED], is_stuck & ~is_empty)
        for k, point in np.argwhere(explains).tolist():
            if parts[k].runs[point].note:
                total.runs[point] = parts[k].runs[point]
        total.adopt(self.found, self.sense)  # a group that was split knew more than its parts yet
        allowed = self.task.options.gap * np.abs(total.objectives)
        total.within_gap = ~total.unproven | (np.abs(total.bounds - total.objectives) < allowed)
        self.found = total

    def describe(self) -> str:
        groups, point = self.groups, len(self.thetas) // 2
        best, bound = self.constants[LEADER_OBJECTIVE, point] + np.sum(
            [(group.found.objectives[point], group.found.bounds[point]) for group in groups], axis=0
        )
        done = sum(len(group.members) for group in groups if group.found.finished.all())
        return f"{describe_state(best, bound)} ({done}/{len(self.parts.sizes)} parts)"
