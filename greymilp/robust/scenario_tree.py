"""One tree over all θ, in which each node holds only the scenarios that it has needed.

A master starts afresh in each round, and branches on the pairs of every copy, whether that copy
limits the plan or not. On a dense follower each further copy then multiplies the work. Here a node
branches only in a scenario where its x truly falls short, and takes that scenario in when it does.

Costs are scaled and minimised: τ >= cost − shift in each copy. A bound is that of a checked LP, a
branch covers a conflict of one copy's pairs, and a plan counts only after `Incumbent.try_plan`.
"""

import itertools
import math
from collections.abc import Callable
from functools import partial

import numpy as np

from greymilp.budget import Budget
from greymilp.lp.scheduler import own_scheduler
from greymilp.reductions.parts import follower_blocks
from greymilp.reductions.stretches import stretches_of_one_scale
from greymilp.robust.criteria import Incumbent
from greymilp.robust.scenario_lps import Copy, ScenarioLPs, ScenarioNode
from greymilp.robust.scenario_pairs import ScenarioPairs
from greymilp.robust.scenarios import Scenarios, separate
from greymilp.search import integers
from greymilp.search.best_first import BestFirst
from greymilp.search.node import Node
from greymilp.tolerances import INTEGRALITY, POSITIVE

# Tuned on dense models.
CANDIDATES = 2  # copies whose branches are solved, before the most promising is kept
SHRINKING = 0.001  # of the bound: a rise that seems to make a subtree e times smaller
FIRST_DIVE = 100  # LPs. Each dive for a better plan waits until the work has doubled
RECENT, COARSE = 4, 9  # scenarios to probe: those last taken in, and evenly spaced ones
MAX_WAITING = 200_000  # nodes


class ScenarioTree(BestFirst):
    def __init__(self, incumbent: Incumbent, is_enough: Callable[[], bool]) -> None:
        super().__init__(MAX_WAITING)
        self._incumbent, self._scenarios = incumbent, incumbent.scenarios
        self._is_enough = is_enough
        self._lps = ScenarioLPs(incumbent)
        self._pairs = ScenarioPairs(self._lps)
        self._diving: Node | None = None  # the next node of a dive
        self._next_dive = FIRST_DIVE
        self._recent: list[int] = []
        self.used: set[int] = set()

    @staticmethod
    def suits(scenarios: Scenarios) -> bool:
        """Whether a master would have only pairs to branch on: no hulls, and no whole links."""
        table, thetas = scenarios.table, scenarios.points
        if (
            not table.is_linear
            or not scenarios.is_line
            or len(thetas) < 2
            or scenarios.ties == "worst"
        ):
            return False
        blocks = follower_blocks(table)
        if not blocks:
            return False
        own, terms = max(blocks, key=lambda block: len(block[0]))
        links = table.column[terms][table.column[terms] < table.leader_columns]
        if 2 * len(own) <= table.variable_columns - table.leader_columns:
            return False
        is_endless = np.isinf(table.upper - table.lower)[table.integer].any()
        if table.integer.any() and (is_endless or table.integer[links].all()):
            return False
        first = next(stretches_of_one_scale(table, thetas, Budget()), None)
        return first is not None and len(first[0]) == len(thetas)

    @own_scheduler()
    def search(self, solves: float, budget: Budget) -> float:
        """Go on for about so many LPs. Return the bound, as a merit."""
        lps = self._lps
        lps.keep_to(budget)
        if not self.used:
            ends = [0, len(self._scenarios) - 1]
            root = ScenarioNode({}, {}, np.zeros(1, dtype=np.intp), np.full(1, -math.inf))
            self.push(lps.solved(tuple(map(Copy, ends)), root))
            self.used.update(ends)
        self.run(lps.solves + solves)
        self._incumbent.tighten(lps.merit(self.bound))
        return lps.merit(self.bound)

    @property
    def cutoff(self) -> float:
        return self._lps.cost(self._incumbent.goal)

    @property
    def work(self) -> float:
        return math.inf if self._is_enough() else self._lps.solves

    def dives(self) -> bool:
        return self._diving is not None

    def expand(self, node: Node) -> list[Node] | None:
        assert isinstance(node, ScenarioNode)
        self._incumbent.tighten(self._lps.merit(self.bound))
        dives = node is self._diving or self._lps.solves >= self._next_dive
        children = sorted(self._children(node) or (), key=lambda child: child.bound)
        self._diving = children[0] if dives and children else None
        if dives:
            self._next_dive = 2 * self._lps.solves
            children.reverse()  # among equals, the last is taken first
        return [*children] or None

    def _children(self, node: ScenarioNode) -> list[ScenarioNode] | None:
        if not len(node.v):
            return self._with_fewer_copies(node)
        if (tightened := self._pairs.propagate(node)) is not None:
            return [tightened]
        return (
            self._split_integer(node)
            or self._best_branch(node)
            or self._take_in_probe(node)
            or self._after_evaluation(node)
        )

    def _with_fewer_copies(self, node: ScenarioNode) -> list[ScenarioNode] | None:
        """Copies at neighbouring θ are nearly parallel, and can make an LP fail its check."""
        for number in range(len(node.copies) if len(node.copies) > 1 else 0):
            relaxed = self._lps.solved(node.copies_with(number), node)
            if relaxed.has_risen_from(node.bound):
                return [relaxed]
        return None

    def _split_integer(self, node: ScenarioNode) -> list[ScenarioNode]:
        kkt = self._lps.kkt
        fractions = kkt.fractions(node.v)
        halves = integers.split(kkt, node.fixes, node.v, fractions * (fractions > INTEGRALITY))
        return [self._lps.solved(node.copies, node, warm=True, box=box) for box, _ in halves]

    def _best_branch(self, node: ScenarioNode) -> list[ScenarioNode] | None:
        """Try branching in the copies that limit the node's x, or in which it falls short."""
        candidates: list[list[ScenarioNode]] = []
        for number in np.argsort(-node.weights).tolist():
            if (copy := node.copies[number]).is_complete:
                continue
            matters = node.weights[number] > POSITIVE or self._lps.margin(node, copy.place) < 0
            if matters and (children := self._pairs.branch(node, number)):
                candidates.append(children)
            if len(candidates) == CANDIDATES:
                break
        scale = SHRINKING * (abs(node.bound) + 1)

        def size(children: list[ScenarioNode]) -> float:
            return sum(math.exp((node.bound - child.bound) / scale) for child in children)

        return min(candidates, key=size, default=None)

    def _take_in_probe(self, node: ScenarioNode) -> list[ScenarioNode] | None:
        last = len(self._scenarios) - 1
        ends = sorted({0, last, *_places(node)})
        between = [(a + b) // 2 for a, b in itertools.pairwise(ends)]
        coarse = np.linspace(0, last, COARSE).astype(int).tolist()
        return self._take_in(node, self._recent[-RECENT:]) or self._take_in(node, between + coarse)

    def _after_evaluation(self, node: ScenarioNode) -> list[ScenarioNode] | None:
        """Try the node's plan in every scenario, and go on where it falls short."""
        lps, places = self._lps, _places(node)
        tried = self._incumbent.try_plan(self._scenarios.plan_in(lps.plan(node.v)), lps.budget)
        margins = self._incumbent.margins(tried, lps.merit(node.bound))
        while needed := separate(margins, True, places):
            if (place := needed[0]) not in places:
                return [self._with_scenario(node, place)]
            if children := self._pairs.branch(node, places.index(place)):
                return children
            margins[place] = 0.0  # the copy's reply is optimal, so this is rounding error
        return None

    def _take_in(self, node: ScenarioNode, probes: list[int]) -> list[ScenarioNode] | None:
        """Take in the probe in which the node's x falls shortest, or a worse θ near it."""
        taken, margin = _places(node), partial(self._lps.margin, node)
        first = place = min((k for k in probes if k not in taken), key=margin, default=-1)
        if first < 0 or margin(first) >= 0:
            return None
        count = len(self._scenarios)
        step = count // 16
        while step and margin(place) > -math.inf:
            near = (k for k in (place, place - step, place + step) if 0 <= k < count)
            place, step = min((k for k in near if k not in taken), key=margin), step // 2
        creeps = place - 1 in taken or place + 1 in taken  # see `separate`
        return [self._with_scenario(node, first if creeps else place)]

    def _with_scenario(self, node: ScenarioNode, place: int) -> ScenarioNode:
        self.used.add(place)
        self._recent = [*(k for k in self._recent if k != place), place]
        return self._lps.solved((*node.copies, Copy(place)), node)


def _places(node: ScenarioNode) -> list[int]:
    return [copy.place for copy in node.copies]
