"""Let the strategies that suit a model take turns at one θ, until one of them finishes.

Which will be quickest is hard to tell beforehand. They share their points, and the one that looks
nearest to its end gets most of the work. Work is counted and not timed, so each run is the same.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from greymilp.relaxation.structure import Structure
from greymilp.tree import strategies
from greymilp.tree.budgets import Budgets
from greymilp.tree.findings import Findings
from greymilp.tree.improving import Improver
from greymilp.tree.shared import SharedTree
from greymilp.tree.strategies import Strategy

FIRST_TURN = 200.0
GROWTH = 1.4  # of a contender's work in one turn
HANDICAPS = (1.0, 4.0, 12.0, 24.0)  # by rank: how many times less work it gets
DELAY_SHARE = 1.0  # of each strategy's delay
CHOICE_WORK = 5.0  # to try one choice of the leader's


@dataclass(eq=False)
class Contender:
    strategy: Strategy
    tree: SharedTree | None = None
    most_work: float = math.inf  # what it needs at the worst, if that is known
    history: list[tuple[float, float]] = field(default_factory=list)  # work and bound, by turn

    @property
    def work(self) -> float:
        return self.history[-1][0] if self.history else 0.0

    def outlook(self, cutoff: float) -> tuple[float, float]:
        """Return the logarithm of the work that it seems to need, and minus its bound.

        A tree's bound tends to rise by the same amount each time that its work doubles.
        """
        work, bound = self.history[-1]
        earlier = [entry for entry in self.history if entry[0] <= work / 3] or self.history[:1]
        rise, needed = bound - earlier[-1][1], math.inf
        if 0 < rise < math.inf:
            needed = math.log(work) + (cutoff - bound) / rise * math.log(work / earlier[-1][0])
        return min(needed, math.log(self.most_work)), -bound


def race(findings: Findings, plain: SharedTree, structure: Structure) -> Contender:
    """Search at the focus of a paused tree, for which `structure` was made. Return the winner."""
    focus, deadline = plain.focus, structure.deadline
    waiting = [Contender(strategy) for strategy in strategies.suited(structure)]
    running = [] if structure.is_all_hulls else [Contender(strategies.PLAIN, plain)]
    for contender in running:
        contender.history.append((max(plain.work, 1.0), plain.bound))
    improver = Improver(findings, focus, deadline)
    spent = plain.work
    while True:
        if waiting and (DELAY_SHARE * waiting[0].strategy.delay <= spent or not running):
            running.append(turn := _entered(waiting.pop(0), findings, focus, structure))
            limit = FIRST_TURN
        else:
            running.sort(key=lambda contender: contender.outlook(float(findings.goal[focus])))
            turn = min(
                zip(running, HANDICAPS, strict=False), key=lambda pair: pair[0].work * pair[1]
            )[0]
            limit = max(turn.work * GROWTH, turn.work + FIRST_TURN)
        assert turn.tree is not None
        before = turn.work
        turn.tree.run(limit, only_at=focus)
        if findings.finished[focus] or findings.bound[focus] >= findings.goal[focus]:
            if findings.bound[focus] >= findings.goal[focus] or (len(running) == 1 and not waiting):
                findings.finished[focus] = True
                return turn
            findings.finished[focus] = False  # its LPs failed their checks, so let the others try
            running.remove(turn)
            continue
        if not turn.history:
            turn.history.append((max(turn.tree.root_work, 1.0), turn.tree.root_bound))
            # Cuts make each node dearer, so they must beat all the branching on pairs so far.
            if (
                turn.strategy is strategies.CUTS
                and running[0].strategy is strategies.PLAIN
                and len(running) == 2
                and turn.tree.root_bound <= plain.bound
            ):
                running.remove(turn)
        turn.history.append((turn.tree.work, turn.tree.bound))
        spent += turn.work - before
        improver.run(spent)


def _entered(
    contender: Contender, findings: Findings, focus: int, structure: Structure
) -> Contender:
    plan = contender.strategy.plan(structure)
    contender.tree = SharedTree(findings, np.array([focus]), plan, structure.deadline)
    if contender.strategy is strategies.REPLIES:
        choices = Budgets(structure.kkt, structure.thetas).choices(structure.presolved.kkt)
        contender.most_work = CHOICE_WORK * choices
    return contender
