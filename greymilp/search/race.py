"""Let the strategies that suit a model take turns at one θ, until one of them finishes.

Which will be quickest is hard to tell beforehand. They share their points, and the one that looks
nearest to its end gets most of the work. Work is counted and not timed, so each run is the same.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from greymilp.relaxation.structure import Structure
from greymilp.search import strategies
from greymilp.search.follower import Follower
from greymilp.search.integer_rows import IntegerRows
from greymilp.search.local_search import LocalSearch
from greymilp.search.shared import SharedTree
from greymilp.search.strategies import Strategy
from greymilp.settings import settings

GROWTH = 1.3  # of a contender's work in one turn
HANDICAP = 4.0  # how many times less work each rank gets. It grows in a race of more than:
LONG_RACE = 3000.0
SMALL = 1500  # entries of w. A larger model takes longer to prepare
FAR_AHEAD = 0.3  # of a gap
FAR = 100.0  # times the work so far
CHOICE_WORK = 5.0  # to try one choice of the leader's


@dataclass(eq=False)
class Contender:
    strategy: Strategy
    tree: SharedTree
    most_work: float = math.inf  # what it needs at the worst, if that is known
    history: list[tuple[float, float]] = field(default_factory=list)  # work and bound, by turn

    def record(self) -> None:
        self.history = self.history or [(max(self.tree.root_work, 1.0), self.tree.root_bound)]
        self.history.append((max(self.tree.work, 1.0), self.tree.bound))

    def trails(self, other: Contender, goal: float) -> bool:
        """Whether the other is far ahead, or ahead with no more work, and no end is in sight."""
        work, bound = self.history[-1]
        ahead = any(theirs > bound and spent <= work for spent, theirs in other.history)
        ahead |= goal - other.history[-1][1] < FAR_AHEAD * (goal - bound)
        return ahead and self.most_work > FAR * work

    def outlook(self, goal: float) -> tuple[float, float]:
        """Return the logarithm of the work that it seems to need, and minus its bound.

        A tree's bound tends to rise by the same amount each time that its work doubles.
        """
        work, bound = self.history[-1]
        earlier = [entry for entry in self.history if entry[0] <= work / 5] or self.history[:1]
        rise, needed = bound - earlier[-1][1], math.inf
        if 0 < rise < math.inf:
            needed = math.log(work) + (goal - bound) / rise * math.log(work / earlier[-1][0])
        return min(needed, math.log(self.most_work)), -bound


class Race:
    """The search at the focus of a paused plain tree. `structure` is that of this one θ."""

    def __init__(self, follower: Follower, plain: SharedTree, structure: Structure) -> None:
        self._follower, self._incumbents = follower, follower.incumbents
        self._structure, self._focus = structure, plain.focus
        self._waiting = strategies.suited(structure)
        self._running: list[Contender] = []
        self._spent = plain.work
        is_outdone = structure.is_all_hulls or structure.opposed
        if not is_outdone and self._waiting != [strategies.INTERDICTION]:
            self._running.append(Contender(strategies.PLAIN, plain))
            self._running[0].record()

    def winner(self) -> Contender:
        incumbents, focus = self._incumbents, self._focus
        local_search = LocalSearch(self._follower, focus, self._structure)
        while True:
            turn = self._newcomer() or self._next_in_turn()
            before = turn.tree.work
            turn.tree.run(max(before * GROWTH, before + settings().first_turn_work), only_at=focus)
            # A large first LP is no sign that the search is hard.
            self._spent += max(turn.tree.work - max(before, turn.tree.root_work), 0.0)
            is_last = len(self._running) == 1 and not self._waiting
            if incumbents.bound[focus] >= incumbents.goal[focus] or (
                incumbents.finished[focus] and is_last
            ):
                incumbents.finished[focus] = True
                return turn
            if incumbents.finished[focus]:
                # Some of its LPs failed their checks, so let the others try.
                incumbents.finished[focus] = False
                self._running.remove(turn)
            elif not turn.history and self._is_hopeless(turn):
                self._running.remove(turn)
            else:
                turn.record()
                local_search.run(self._spent)

    def _newcomer(self) -> Contender | None:
        """Prepare the next strategy, unless the race is young or looks about to end."""
        if not self._waiting:
            return None
        size = max(len(self._structure.kkt.primal.lower) / SMALL, 1.0)
        delay = self._waiting[0].delay * size * settings().delays_cuts
        goal = float(self._incumbents.goal[self._focus])
        if self._running and delay:
            soonest = min(contender.outlook(goal)[0] for contender in self._running)
            if self._spent < delay * (3 if soonest < math.log(self._spent + 2 * delay) else 1):
                return None
        strategy, structure = self._waiting.pop(0), self._structure
        plan = strategy.plan(self._follower, structure)
        tree = SharedTree(self._follower, np.array([self._focus]), plan)
        self._running.append(contender := Contender(strategy, tree))
        if strategy is strategies.REPLIES:
            choices = IntegerRows(structure.kkt, structure.thetas).choices(structure.presolved.kkt)
            contender.most_work = CHOICE_WORK * choices
        return contender

    def _next_in_turn(self) -> Contender:
        for one in self._running:
            if one.tree.bound == -math.inf and len(one.history) == 2:
                return one  # its first LP took the whole turn, so it has shown nothing yet
        goal = float(self._incumbents.goal[self._focus])
        ranked = sorted(
            self._running,
            key=lambda one: (
                any(one.trails(other, goal) for other in self._running),
                one.outlook(goal),
            ),
        )
        handicap = HANDICAP * math.sqrt(max(self._spent / LONG_RACE, 1.0))
        handicaps = [max(handicap * rank, 1.0) for rank in range(len(ranked))]
        most = HANDICAP  # for a search of replies, whose bound says little until it ends
        if self._structure.kkt.has_integer_follower:  # its rivals are weak then
            most = 2.0 if ranked[0].outlook(goal)[0] < math.log(FAR * (self._spent + 1)) else 1.0
        weighed = [
            (one.tree.work + settings().first_turn_work)
            * (min(own, most) if one.strategy is strategies.REPLIES else own)
            for one, own in zip(ranked, handicaps, strict=True)
        ]
        return ranked[int(np.argmin(weighed))]

    def _is_hopeless(self, newcomer: Contender) -> bool:
        """Whether cuts, which make each node dearer, start behind the plain tree that is alone."""
        first = self._running[0]
        is_duel = len(self._running) == 2 and first.strategy is strategies.PLAIN
        return (
            is_duel
            and newcomer.strategy is strategies.CUTS
            and newcomer.tree.root_bound <= first.tree.bound
        )
