"""The entrance to the search: independent parts take turns, and share the time."""

import logging
import math
from dataclasses import replace

import numpy as np

from greymilp.arrays import Flags, Floats, Indices
from greymilp.budget import Budget
from greymilp.modeling.terms import LEADER_OBJECTIVE
from greymilp.reductions.independent_parts import Group, IndependentParts
from greymilp.reductions.reduction import Task
from greymilp.results.outcomes import Outcomes
from greymilp.search.progress import Progress, describe_state
from greymilp.search.whole import search_whole
from greymilp.settings import settings
from greymilp.tolerances import CANCELLING_PARTS

log = logging.getLogger(__name__)

# Each search has a fixed cost, so small parts share one. If that proves hard, it is split.
MOST_ALONE, GROUP_TERMS, SUBGROUPS = 200, 10_000, 8
LONG_SWEEP = 100  # θ, from which no parts share: each one's kinks would cost them all a new basis
ROWS_PER_CURVED_COST = 4  # McCormick's, for a product of two of the follower's variables
WORK_PER_THETA = 4  # work units that each θ adds to a group's first turn


def search(task: Task, thetas: Floats, budget: Budget, watch: Progress) -> Outcomes:
    """Search a table that the chain has reduced."""
    if (split := IndependentParts.apply(task, thetas)) is None:
        return search_whole(task, thetas, budget, watch)
    turns = _Turns(split)
    log.info("%d independent parts, in %d groups", len(split.parts.sizes), len(turns.groups))
    with watch.telling(turns.describe):
        turns.run(budget)
    watch.done += int(turns.total.finished.sum())
    return turns.total


def _first_groups(split: IndependentParts) -> list[Indices]:
    """Return the parts of each group. The largest comes last, and gets the time that is left."""
    parts, terms = split.parts, len(split.original.table.row)
    sizes = parts.sizes + ROWS_PER_CURVED_COST * parts.curved
    is_large = sizes >= max(settings().terms_to_search_alone, terms / MOST_ALONE)
    is_alone = parts.has_choice & (is_large | (len(split.thetas) >= LONG_SWEEP))
    small, large = np.flatnonzero(~is_alone), np.flatnonzero(is_alone)
    cuts = np.flatnonzero(np.diff(np.cumsum(parts.sizes[small]) // GROUP_TERMS)) + 1
    return [*np.split(small, cuts), *large[np.argsort(parts.sizes[large]), None]]


class _Turns:
    def __init__(self, split: IndependentParts) -> None:
        self._split = split
        self.groups = [split.group(members) for members in _first_groups(split) if len(members)]
        self.total = Outcomes.blank(split.original.table, split.thetas, "branch")
        self._searched: set[Group] = set()  # those that have had a first turn
        self._share = split.original.share  # of their objectives, which their proofs measure
        self._sizes = np.zeros(len(split.thetas))  # the sum of the sizes of their objectives

    def run(self, budget: Budget) -> None:
        self._search_in_rounds(budget)
        # A part's gap and tolerance are shares of its own objective. If the objectives cancel,
        # those shares must shrink: first as far as they cancel, and then to nothing.
        for factor in (0.5, 0.0):
            groups_are_done = np.all([group.found.within_gap for group in self.groups], axis=0)
            is_short = groups_are_done & ~self.total.within_gap & ~np.isnan(self.total.objectives)
            if not is_short.any():
                return
            self._reopen(is_short, factor * float(self._uncancelled()[is_short].min()))
            self._search_in_rounds(budget)

    def _search_in_rounds(self, budget: Budget) -> None:
        """In each round, the groups that are still open share the time that is left."""
        while not budget.is_spent:
            is_open = self.total.unproven
            waiting = [group for group in self.groups if (is_open & ~group.found.finished).any()]
            is_last = budget.remaining() == math.inf and self._searched.issuperset(waiting)
            for place, group in enumerate(waiting):
                points = np.flatnonzero(is_open & ~group.found.finished)
                if len(points) and not budget.is_spent:
                    self._take_turn(group, points, budget, len(waiting) - place)
                    is_open &= group.found.verdict.bound > -np.inf
            self._add_up()
            if is_last or not waiting or budget.is_spent:
                return
            self.groups = [new for group in self.groups for new in self._divided(group)]

    def _take_turn(self, group: Group, points: Indices, budget: Budget, waiting: int) -> None:
        if group in self._searched:
            own = budget.part(1 / waiting)
        else:  # a short turn, so that every part has a point before any takes long
            work = settings().first_part_work + WORK_PER_THETA * len(points)
            own = budget.part(2 / (waiting + 1)).with_work(work)
        found = search_whole(group.task, self._split.thetas[points], own, Progress())
        found.adopt(group.found.take(points))
        group.found.put(points, found)
        self._searched.add(group)

    def _divided(self, group: Group) -> list[Group]:
        """Return smaller groups in place of one that has proved hard."""
        is_open = self.total.unproven & ~group.found.finished
        if self._split.parts.has_choice[group.members].sum() < 2 or not is_open.any():
            return [group]
        members = np.array_split(group.members, SUBGROUPS)
        groups = [self._split.group(own) for own in members if len(own)]
        for new in groups:
            new.task = replace(new.task, options=group.task.options, share=self._share)
        return groups

    def _add_up(self) -> None:
        total = self._split.invert(self.groups)
        sizes = np.abs([group.found.objectives for group in self.groups]).sum(axis=0)
        self._sizes = np.where(np.isnan(sizes), self._sizes, sizes)
        earlier, self.total = self.total, total
        if self._share:  # the parts' tolerances are too wide for a sum in which they cancel
            total.tolerances *= np.fmin(self._uncancelled() / (CANCELLING_PARTS * self._share), 1)
        total.adopt(earlier)  # a group that was divided knew more than its parts do yet
        allowed = self._split.original.options.gap * np.abs(total.objectives)
        total.within_gap = ~total.unproven | (np.abs(total.bounds - total.objectives) < allowed)

    def _uncancelled(self) -> Floats:
        """Return the share of the groups' objectives that is left in their sum, at each θ."""
        objectives, constants = self.total.objectives, self._split.constants[LEADER_OBJECTIVE]
        left = np.minimum(np.abs(objectives), np.abs(objectives - constants))
        return np.asarray(np.divide(left, self._sizes, np.ones_like(left), where=self._sizes > 0))

    def _reopen(self, points: Flags, share: float) -> None:
        """Ask each group for a stricter proof at these θ."""
        self._share, gap = share, share * self._split.original.options.gap
        for group in self.groups:
            options = replace(group.task.options, gap=gap)
            group.task = replace(group.task, options=options, start=None, share=share)
            group.found.tolerances[points] = 0.0
            is_open = points & group.found.unproven
            group.found.finished[is_open] = group.found.within_gap[is_open] = False
        self.total.finished[points] = False

    def describe(self) -> str:
        groups, point = self.groups, len(self._split.thetas) // 2
        best, bound = self._split.constants[LEADER_OBJECTIVE, point] + np.sum(
            [(group.found.objectives[point], group.found.bounds[point]) for group in groups], axis=0
        )
        done = sum(len(group.members) for group in groups if group.found.finished.all())
        return f"{describe_state(best, bound)} ({done}/{len(self._split.parts.sizes)} parts)"
