"""Let the strategies that were chosen for a model take turns at one θ, until one finishes.

They share their points, and the one that looks nearest to its end gets most of the work. Work is
counted and not timed, so each run is the same.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from greymilp.budget import BudgetSpentError
from greymilp.relaxation.structure import Structure
from greymilp.search import strategies
from greymilp.search.follower import Follower
from greymilp.search.integer_rows import IntegerRows
from greymilp.search.local_search import LocalSearch
from greymilp.search.plans import turns
from greymilp.search.plans.search import PlanSearch
from greymilp.search.shared import SharedTree
from greymilp.search.strategies import Strategy
from greymilp.settings import settings

GROWTH = 1.3  # of a contender's work in one turn
HANDICAP = 4.0  # how many times less work the second gets than the first
LONG_RACE = 3000.0  # work units, past which the handicap grows
SMALL = 1500  # entries of w. A larger model takes longer to prepare
FAR_AHEAD = 0.3  # of a gap
FAR = 100.0  # times the work so far: an end beyond this is out of sight
IN_SIGHT = 10.0  # times the work so far: for an end within this, the plan can wait
FIRST_LP_SHARE = 0.7  # of the time that is left
CHOICE_WORK = 5.0  # to try one choice of the leader's


class Mark(NamedTuple):
    """Where a tree stood after a turn."""

    work: float
    bound: float


@dataclass(eq=False)
class Contender:
    strategy: Strategy
    tree: SharedTree
    most_work: float = math.inf  # what it needs at the worst, if that is known
    history: list[Mark] = field(default_factory=list)  # at its root, and then after each turn

    def record(self) -> None:
        if not self.history:
            self.history.append(Mark(max(self.tree.root_work, 1.0), self.tree.root_bound))
        self.history.append(Mark(max(self.tree.work, 1.0), self.tree.bound))

    @property
    def has_shown_nothing(self) -> bool:
        """Whether its first LP took the whole of its only turn."""
        return self.tree.bound == -math.inf and len(self.history) == 2

    def trails(self, other: Contender, goal: float) -> bool:
        work, bound = self.history[-1]
        was_ahead_sooner = any(mark.bound > bound and mark.work <= work for mark in other.history)
        is_far_ahead = goal - other.history[-1].bound < FAR_AHEAD * (goal - bound)
        has_end_in_sight = self.most_work <= FAR * work
        return (was_ahead_sooner or is_far_ahead) and not has_end_in_sight

    def log_work_needed(self, goal: float) -> float:
        """Return the logarithm of the work at which its bound seems to reach `goal`.

        A tree's bound tends to rise by the same amount each time that its work doubles. The rate
        is taken since it had done a fifth of its work.
        """
        now = self.history[-1]
        then = ([mark for mark in self.history if mark.work <= now.work / 5] or self.history[:1])[
            -1
        ]
        rise, needed = now.bound - then.bound, math.inf
        if 0 < rise < math.inf:
            needed = math.log(now.work) + (goal - now.bound) / rise * math.log(now.work / then.work)
        return min(needed, math.log(self.most_work))


class Race:
    """The search at the focus of a paused plain tree. `structure` is that of this one θ."""

    def __init__(
        self, follower: Follower, plain: SharedTree, structure: Structure, chosen: list[Strategy]
    ) -> None:
        self._follower, self._incumbents = follower, follower.incumbents
        self._structure, self._focus = structure, plain.focus
        self._waiting = [strategy for strategy in chosen if strategy is not strategies.PLAIN]
        self._running: list[Contender] = []
        self._spent = plain.work
        if strategies.PLAIN in chosen:
            self._running.append(Contender(strategies.PLAIN, plain))
            self._running[0].record()

    @property
    def _goal(self) -> float:
        return float(self._incumbents.goal[self._focus])

    def winner(self) -> Contender:
        finished, focus = self._incumbents.finished, self._focus
        local_search = LocalSearch(self._follower, focus, self._structure)
        while True:
            contender = self._start_next() if self._is_time_to_start() else self._next_in_turn()
            self._take_turn(contender)
            if self._is_over():
                finished[focus] = True
                return contender
            if finished[focus]:  # with no proof, as some LPs failed their checks: let the rest try
                finished[focus] = False
                self._running.remove(contender)
            elif self._starts_behind(contender):
                self._running.remove(contender)
            else:
                contender.record()
                local_search.run(self._spent, self._is_proof_far())

    def _take_turn(self, contender: Contender) -> None:
        tree, before = contender.tree, contender.tree.work
        limit = max(before * GROWTH, before + settings().first_turn_work)
        has_no_bound = all(one.tree.bound == -math.inf for one in self._running)
        if has_no_bound and (plans := self._follower.plans):
            self._run_first_lp(tree, limit, plans)
        else:
            tree.run(limit, only_at=self._focus)
        # A large first LP is no sign that the search is hard.
        self._spent += max(tree.work - max(before, tree.root_work), 0.0)

    def _run_first_lp(self, tree: SharedTree, limit: float, plans: PlanSearch) -> None:
        """If that LP takes most of a time limit, give it up, and spend the rest on the plan."""
        try:
            with self._follower.budget.shortened(FIRST_LP_SHARE):
                tree.run(limit, only_at=self._focus)
        except BudgetSpentError:
            self._follower.budget.check()
            if tree.bound == -math.inf:
                turns.run(plans, self._focus, math.inf)  # which ends with the budget

    def _is_proof_far(self) -> bool:
        soonest = min(contender.log_work_needed(self._goal) for contender in self._running)
        return soonest > math.log(IN_SIGHT * (self._spent + 1))

    def _is_over(self) -> bool:
        """Whether there is a proof, or the last contender has ended without one."""
        is_last = len(self._running) == 1 and not self._waiting
        is_proven = self._incumbents.bound[self._focus] >= self._goal
        return bool(is_proven or (is_last and self._incumbents.finished[self._focus]))

    def _is_time_to_start(self) -> bool:
        """A strategy waits for its delay, and three times as long if another looks about to end."""
        if not self._waiting:
            return False
        size = max(len(self._structure.kkt.primal.lower) / SMALL, 1.0)
        delay = self._waiting[0].delay * size if settings().delays_cuts else 0.0
        if not (self._running and delay):
            return True
        soonest = min(contender.log_work_needed(self._goal) for contender in self._running)
        is_about_to_end = soonest < math.log(self._spent + 2 * delay)
        return self._spent >= (3 * delay if is_about_to_end else delay)

    def _start_next(self) -> Contender:
        strategy, structure = self._waiting.pop(0), self._structure
        plan = strategy.plan(self._follower, structure)
        contender = Contender(strategy, SharedTree(self._follower, np.array([self._focus]), plan))
        if strategy is strategies.REPLIES:
            rows = IntegerRows(structure.kkt, structure.thetas)
            contender.most_work = CHOICE_WORK * rows.choices(structure.presolved.kkt)
        self._running.append(contender)
        return contender

    def _starts_behind(self, contender: Contender) -> bool:
        """Whether cuts, which make each node dearer, start behind a lone plain tree."""
        first = self._running[0]
        is_new_cuts = contender.strategy is strategies.CUTS and not contender.history
        is_duel = len(self._running) == 2 and first.strategy is strategies.PLAIN
        return is_new_cuts and is_duel and contender.tree.root_bound <= first.tree.bound

    def _next_in_turn(self) -> Contender:
        """Return the contender that is furthest below its share of the work."""
        for contender in self._running:
            if contender.has_shown_nothing:
                return contender
        ranked, first_turn = sorted(self._running, key=self._prospects), settings().first_turn_work
        return min(
            ranked, key=lambda one: (one.tree.work + first_turn) * self._handicap(one, ranked)
        )

    def _prospects(self, contender: Contender) -> tuple[bool, float, float]:
        """Return a key by which the most promising sorts first."""
        trails = any(contender.trails(other, self._goal) for other in self._running)
        return trails, contender.log_work_needed(self._goal), -contender.history[-1].bound

    def _handicap(self, contender: Contender, ranked: list[Contender]) -> float:
        """Return how many times less work it gets than the most promising."""
        per_rank = HANDICAP * math.sqrt(max(self._spent / LONG_RACE, 1.0))
        handicap = max(per_rank * ranked.index(contender), 1.0)
        if contender.strategy is not strategies.REPLIES:
            return handicap
        # The bound of a search of replies says little until it ends, so it is never starved.
        if not self._structure.kkt.has_integer_follower:
            return min(handicap, HANDICAP)
        # Its rivals are weak with an integer follower, unless the best has its end in sight.
        has_end_in_sight = ranked[0].log_work_needed(self._goal) < math.log(FAR * (self._spent + 1))
        return min(handicap, 2.0 if has_end_in_sight else 1.0)
