"""One tree over all θ, in which each node holds only the scenarios that it has needed.

A master starts afresh in each round, and branches on the pairs of every copy, whether that copy
limits the plan or not. On a dense follower each further copy then multiplies the work. Here a node
branches only in a scenario where its x truly falls short, and takes that scenario in when it does.

Costs are scaled and minimised: τ >= cost − shift in each copy. A bound is that of a checked LP, a
branch covers a conflict of one copy's pairs, and a plan counts only after `Contest.try_plan`.
"""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from greymilp.analysis.deciding.contest import Contest, Scenarios
from greymilp.analysis.deciding.shortfalls import hardest
from greymilp.analysis.deciding.spread_lps import SpreadLPs
from greymilp.backends.highs import Verdict
from greymilp.backends.scheduler import own_scheduler
from greymilp.deadline import Deadline
from greymilp.modeling.checks import Floats
from greymilp.problem.linear import Fixes
from greymilp.problem.parts import follower_blocks
from greymilp.problem.stretches import stretches_of_one_scale
from greymilp.relaxation.conflicts import POSITIVE, ZERO, find_conflict
from greymilp.tree.rules.pairs import GAIN_POWER, PRIOR

# Tuned on dense models.
CANDIDATES = 3  # copies whose branches are solved, before the most promising is kept
SHRINKING = 0.01  # of the bound: a rise that seems to make a subtree e times smaller
FAR = 0.03  # of the bound: a larger rise counts for no more
FIRST_DIVE = 100  # LPs. Each dive for a better plan waits until the work has doubled
RECENT, COARSE = 4, 9  # scenarios to probe: those last taken in, and evenly spaced ones
MAX_WAITING = 200_000  # nodes


@dataclass(frozen=True)
class Copy:
    place: int
    tight: Fixes  # as `KKT.tightened` gives them
    zeros: Fixes


@dataclass(eq=False)
class Node:
    copies: tuple[Copy, ...]
    bound: float
    v: Floats
    weights: Floats  # how much each copy's rows hold the bound up: through τ, and at all
    basis: Any
    pruned_at: float  # the bound when idle copies were last dropped


class SpreadTree:
    def __init__(self, contest: Contest) -> None:
        self._contest, self._scenarios = contest, contest.scenarios
        self._lps: SpreadLPs
        self._heap: list[tuple[float, int, Node]] = []
        self._diving: Node | None = None
        self._next_dive = FIRST_DIVE
        self._order = itertools.count()
        self._left = math.inf  # the least bound of the nodes that are no longer searched
        self._recent: list[int] = []
        self.used: set[int] = set()
        self.bound = math.inf  # as a merit

    @staticmethod
    def suits(scenarios: Scenarios) -> bool:
        """Whether the model is continuous and linear, and has no small blocks to give hulls."""
        table, thetas = scenarios.table, scenarios.thetas
        if table.has_prices or table.integer.any() or scenarios.whitenings or len(thetas) < 2:
            return False
        sizes = [len(own) for own, _ in follower_blocks(table)]
        if 2 * max(sizes, default=0) <= sum(sizes):
            return False
        first = next(stretches_of_one_scale(table, thetas, Deadline()), None)
        return first is not None and len(first[0]) == len(thetas)

    @own_scheduler()
    def run(self, solves: float, deadline: Deadline, is_enough: Callable[[], bool]) -> None:
        """Search on for about so many LPs."""
        if not self.used:
            self._begin(deadline)
        lps, heap = self._lps, self._heap
        lps.keep_to(deadline)
        stop = lps.solves + solves
        while True:
            waiting = [node.bound for node in (self._diving, heap[0][2] if heap else None) if node]
            self.bound = lps.merit(min([self._left, *waiting]))
            self._contest.lower_bound_to(self.bound)
            if is_enough() or not waiting or len(heap) > MAX_WAITING or lps.solves > stop:
                return
            node = self._diving or heapq.heappop(heap)[2]
            dives = self._diving is not None or lps.solves >= self._next_dive
            self._diving = node  # so that it is not lost if time runs out
            children = self._children(node, deadline) if self._is_open(node) else None
            self._diving = None
            if children is None:
                self._left = min(self._left, node.bound)
            for child in sorted(children or (), key=lambda child: child.bound):
                if dives and self._diving is None and self._is_open(child):
                    self._diving = child
                else:
                    self._push(child)
            if dives:
                self._next_dive = 2 * lps.solves

    def _begin(self, deadline: Deadline) -> None:
        self._lps = SpreadLPs(self._scenarios, self._contest.shifts, deadline)
        self._gains, self._trials = np.zeros((2, self._lps.kkt.dual.columns))
        ends = [0, len(self._scenarios) - 1]
        self._push(self._solved(tuple(Copy(place, {}, {}) for place in ends), None))
        self.used.update(ends)

    def _is_open(self, node: Node) -> bool:
        return len(node.v) > 0 and self._lps.merit(node.bound) > self._contest.goal

    def _push(self, node: Node) -> None:
        if self._is_open(node):
            heapq.heappush(self._heap, (node.bound, -next(self._order), node))
        else:
            self._left = min(self._left, node.bound)

    def _solved(self, copies: tuple[Copy, ...], parent: Node | None, warm: bool = False) -> Node:
        basis = parent.basis if parent and warm else None
        answer = self._lps.solve([(copy.place, copy.tight) for copy in copies], basis)
        bound = max(answer.bound, parent.bound if parent else -math.inf)
        pruned_at = parent.pruned_at if parent else -math.inf
        if answer.verdict is not Verdict.OPTIMAL:
            return Node(copies, bound, np.zeros(0), np.zeros(0), None, pruned_at)
        weights = self._lps.weights(answer, len(copies))
        return Node(copies, bound, answer.v, weights, answer.basis, pruned_at)

    def _children(self, node: Node, deadline: Deadline) -> list[Node] | None:
        """Return nodes that cover this one, or None if its plan is as good as its bound."""
        lps, places = self._lps, [copy.place for copy in node.copies]
        settled: set[int] = set()  # copies whose reply is optimal, and so cannot fall short

        def branch_or_add(place: int) -> list[Node] | None:
            if place not in places:
                return [self._with_scenario(node, place)]
            children = self._branch(node, places.index(place))
            settled.add(place)
            return children

        margins: dict[int, float] = {}

        def margin(place: int) -> float:
            if place not in margins:
                margins[place] = lps.margin(place, node.v)
            return margins[place]

        candidates: list[list[Node]] = []
        for number in np.argsort(-node.weights[0]).tolist():
            limits = node.weights[0, number] > POSITIVE or margin(places[number]) < 0
            if limits and (found := branch_or_add(places[number])):
                candidates.append(found)
            if len(candidates) == CANDIDATES:
                break
        if candidates:
            scale = SHRINKING * (abs(node.bound) + 1)
            sizes = [sum(math.exp((node.bound - c.bound) / scale) for c in f) for f in candidates]
            return candidates[int(np.argmin(sizes))]

        last = len(self._scenarios) - 1
        between = [(a + b) // 2 for a, b in itertools.pairwise(sorted({0, last, *places}))]
        coarse = np.linspace(0, last, COARSE).astype(int).tolist()
        for probes in (self._recent[-RECENT:], between + coarse):
            worst = min((k for k in probes if k not in places), key=margin, default=None)
            if worst is not None and margin(worst) < 0:
                return [self._with_scenario(node, self._climb(worst, margin, places))]
        trial = self._contest.try_plan(self._scenarios.plan_in(lps.plan(node.v)), deadline)
        short = trial.merits + trial.tolerances - self._contest.shifts - lps.merit(node.bound)
        short[np.isnan(short)] = -math.inf
        while True:
            short[list(settled)] = 0.0
            if not (needed := hardest(short, last + 1, places)):
                return None
            if found := branch_or_add(needed[0]):
                return found

    def _climb(self, place: int, margin: Callable[[int], float], taken: list[int]) -> int:
        """Move to a nearby θ that falls shorter, which saves taking in one after the other."""
        count, first = len(self._scenarios), place
        step = count // 16
        while step and margin(place) > -math.inf:
            near = (k for k in (place, place - step, place + step) if 0 <= k < count)
            place, step = min((k for k in near if k not in taken), key=margin), step // 2
        return first if place - 1 in taken or place + 1 in taken else place  # see `hardest`

    def _with_scenario(self, node: Node, place: int) -> Node:
        self.used.add(place)
        self._recent = [*(k for k in self._recent if k != place), place]
        kept = node.copies
        # Only after the bound has risen, or the same copies could come and go for ever.
        if drops := node.bound > node.pruned_at + POSITIVE * (1 + abs(node.bound)):
            kept = tuple(
                copy
                for copy, weight in zip(kept, node.weights[1], strict=True)
                if copy.tight or copy.zeros or weight > POSITIVE
            )
        child = self._solved((*kept, Copy(place, {}, {})), node)
        child.pruned_at = node.bound if drops else node.pruned_at
        return child

    def _branch(self, node: Node, number: int) -> list[Node] | None:
        """Branch on a conflict in one copy, as `Pairs` does. Return None if it has none."""
        lps, copy = self._lps, node.copies[number]
        slack = lps.slacks(copy.place, number, node.v)
        slack[list(copy.zeros)] = 0.0
        dual = lps.dual(copy.place)
        dual.set_cost(slack)
        multipliers = dual.solve(copy.zeros, prove_optimal=False)
        if multipliers.verdict is Verdict.INFEASIBLE:
            return [replace(node, bound=math.inf)]
        if not (multipliers.has_point and slack[multipliers.v > POSITIVE].any()):
            return None
        average = (self._gains.sum() + 1e-3) / (self._trials.sum() + 1e-3)
        expected = slack * (self._gains + PRIOR * average) / (self._trials + PRIOR)
        chosen, last = find_conflict(dual, copy.zeros, slack * expected**GAIN_POWER, multipliers)
        if last.verdict is not Verdict.INFEASIBLE and not (last.has_point and chosen):
            return None

        def changed(tight: Fixes = copy.tight, zeros: Fixes = copy.zeros) -> tuple[Copy, ...]:
            own = Copy(copy.place, tight, zeros)
            return (*node.copies[:number], own, *node.copies[number + 1 :])

        children, tights = {}, {}
        for pair in chosen:
            if (tight := lps.kkt.tightened(copy.tight, [pair])) is not None:
                children[pair], tights[pair] = self._solved(changed(tight=tight), node, True), tight
                gap = FAR * abs(node.bound) + 1
                self._gains[pair] += min((children[pair].bound - node.bound) / gap, 1) / slack[pair]
                self._trials[pair] += 1
        zeros = copy.zeros | dict.fromkeys(set(chosen) - set(children), ZERO)
        for pair in sorted(children, key=lambda pair: -children[pair].bound):
            children[pair].copies = changed(tight=tights[pair], zeros=zeros)
            zeros = zeros | {pair: ZERO}
        refuted = last.verdict is Verdict.INFEASIBLE
        rest = replace(node, copies=changed(zeros=zeros), bound=math.inf if refuted else node.bound)
        return [*children.values(), rest]
