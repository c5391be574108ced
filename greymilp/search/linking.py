"""Branching on the linking variables, and on no pair: for a large follower with few of them.

A node is a box of these variables and of the value function's slopes. Cuts from evaluations narrow
it and bound its cost. See `relaxation.value_function`.
"""

import logging
import math

import numpy as np

from greymilp.arrays import Floats, Indices
from greymilp.lp.builder import LPBuilder
from greymilp.lp.highs import LPResult, LPStatus, WarmLP
from greymilp.lp.linear import DriftingLP, Fixes
from greymilp.lp.propagation import Equations, round_inwards
from greymilp.relaxation.sums import Sums, linking_variables
from greymilp.relaxation.value_function import ValueFunction
from greymilp.search.best_first import BestFirst
from greymilp.search.follower import Follower
from greymilp.search.node import Node
from greymilp.search.plans import turns
from greymilp.settings import settings
from greymilp.tolerances import CLEAR, PRODUCT_GAP

log = logging.getLogger(__name__)

SOURCE = "branching on the linking variables"
WIDEST = 1e6  # of a linking variable's scaled size
FINEST = 1e-9  # of its range: a narrower one is not split
ROUNDS = 2  # of narrowing a box and adding cuts, before it is split
# Shares of the bound's work, for polishing plans that look better than the best, and for others.
PROMISING_SHARE, OTHER_SHARE = 0.5, 0.15
POLISH_ROUNDS = 2
NEAR_TIE = 1e-3  # a scaled multiplier: boxes close in on a tie, but their plans never hit it
FIRST_NODES = 40  # for each linking variable, before progress is judged
STALL = 0.9  # of the gap. If so much is left once the nodes have doubled, the tree takes over
WIDE_GAP = 0.01  # of the cost. If one θ is left with more, the others go to the tree too
SPREAD_SHARE = 0.5  # of a time limit, for giving other θ a plan first


def prove(follower: Follower, points: Indices) -> None:
    """Search these θ one by one, if the structure suits. What stays open is left to the tree."""
    incumbents, kkt, budget = follower.incumbents, follower.kkt, follower.budget
    if (box := _first_box(follower, points)) is None:
        return
    for count, point in enumerate(turns.coarse_to_fine(points)):
        sums = Sums.of(kkt, follower.structure.blocks, float(follower.thetas[point]))
        if sums is None:
            return
        log.log(logging.DEBUG if count else logging.INFO, "Branching on the linking variables")
        incumbents.focus = point
        incumbents.allow_gap(PRODUCT_GAP)
        if (plans := follower.plans) is not None:
            turns.try_nearest_plans(plans, incumbents, point)
            turns.find_any(plans, incumbents, point)
            if not count and budget.remaining() < math.inf:
                turns.spread(plans, incumbents, points, budget.part(SPREAD_SHARE), 0.0)
        _BoxSearch(follower, point, sums, box).run_until_stalled()
        bound, goal = float(incumbents.bound[point]), float(incumbents.goal[point])
        incumbents.finished[point] = bound >= goal
        if bound < goal and not goal - bound <= WIDE_GAP * abs(bound) < math.inf:
            return


def _first_box(follower: Follower, points: Indices) -> Floats | None:
    """Return the linking variables' ranges, if they are few and bounded, and a block is large."""
    kkt, lp, chosen = follower.kkt, follower.kkt.primal, settings()
    if kkt.pairs < chosen.pairs_for_linking_search:
        return None
    blocks = follower.structure.blocks
    linking = linking_variables(kkt, blocks)
    if linking is None or not 0 < len(linking) <= chosen.most_branched_variables:
        return None
    pairs = np.bincount(blocks.of_multiplier[: kkt.pairs]).max(initial=0)
    if pairs < chosen.pairs_for_linking_search or not np.isin(kkt.integers, linking).all():
        return None
    rows = Equations.of(lp, follower.thetas[points], kkt.leader_rows)
    box = np.array(rows.implied_bounds(lp.lower, lp.upper, ROUNDS))[:, linking]
    has_room = (box[0] <= box[1]).all() and (box[0] < box[1]).any()  # the others may be fixed
    return box if (np.abs(box) < WIDEST).all() and has_room else None


class _BoxSearch(BestFirst):
    """A node's `fixes` are the ranges of the linking variables and of their slopes."""

    def __init__(self, follower: Follower, point: int, sums: Sums, box: Floats) -> None:
        super().__init__(math.inf)
        self._incumbents, self._point, self._budget = follower.incumbents, point, follower.budget
        theta, kkt = float(follower.thetas[point]), follower.kkt
        self._function = function = ValueFunction(kkt, sums, theta, box, follower.budget)
        self._box, self._steps = box, kkt.step_of[sums.linking]
        self._columns = np.append(function.x, function.slopes)
        free = LPBuilder()
        free.columns(np.zeros(function.cost + 1), 0.0)
        self._free = free.build()  # the same columns, with no row
        self._lps: dict[DriftingLP, WarmLP] = {}
        self._nodes, self._evaluator, self._plan_work = 0, follower.evaluator, 0.0
        self._evaluator.move_to(theta)
        self._rating, self._least_rated = WarmLP(function.small, 0.0, follower.budget), math.inf
        self._ceiling = math.inf  # boxes have been narrowed to the points that cost less
        self._promising: Floats | None = None
        bounds = np.array([function.small.lower, function.small.upper])
        bounds[:, function.x] = box
        self._anywhere = bounds
        self.push(self._node(Node({}, {}, np.array([point]), np.zeros(1)), bounds))

    @property
    def cutoff(self) -> float:
        return float(self._incumbents.goal[self._point])

    @property
    def work(self) -> float:
        return self._nodes

    def run_until_stalled(self) -> None:
        nodes, gap = FIRST_NODES * len(self._steps), math.inf
        try:
            while not self.run(nodes) and self.cutoff - self.bound < STALL * gap:
                nodes, gap = 2 * nodes, self.cutoff - self.bound
        finally:
            self._report()
            log.debug("%d boxes were searched", self._nodes)

    def _report(self) -> None:
        self._incumbents.raise_bounds(self._point, min(self.bound, self._ceiling))

    def expand(self, node: Node) -> list[Node] | None:
        self._report()
        self._nodes += 1
        function = self._function
        bounds = np.array(function.small.bounds(node.fixes))
        self._ceiling = min(self._ceiling, self.cutoff)
        bounds[1, function.cost], before = self.cutoff / function.cost_unit, node.bound
        if (is_endless := np.isinf(bounds[:, function.slopes])).any():
            # Only the cut from a face holds the products where a slope has no end on that side.
            shares = (1 + is_endless[1].astype(float) - is_endless[0]) / 2
            self._evaluate((bounds[:, function.x] * [1 - shares, shares]).sum(axis=0))
        for turn in range(ROUNDS):
            if not self._narrow(bounds):
                return []
            is_last = turn == ROUNDS - 1
            lp = (function.large if is_last else None) or function.small
            answer = _least(self._loaded(lp, bounds), function.cost, 1.0)
            node.bound = max(node.bound, answer.bound * function.cost_unit)
            if node.bound >= self.cutoff:
                return None
            if answer.has_point:
                self._separate(answer.v, bounds)
        if answer.has_point:
            self._try_plan(answer.v)
        if (halves := self._halves(bounds)) is None:  # x is fixed, and only cuts can help
            return [self._node(node, bounds)] if node.bound > before else None
        return [self._node(node, half) for half in halves if self._rounded(half)]

    def _separate(self, v: Floats, bounds: Floats) -> None:
        """Evaluate the LP's plan, and the plan that is likeliest to refute its slopes.

        That one maximises g + x·s less the value, as far as the cuts know the value. It may lie
        outside the box, since only a plan beyond a face bounds the slope there.
        """
        function = self._function
        self._evaluate(v[function.x])
        near, box = np.full_like(bounds, np.inf) * [[-1], [1]], bounds[:, function.x]
        near[:, function.x] = box + self._box - self._box[::-1]
        lp, cost = self._loaded(self._free, near, v[function.slopes]), np.zeros(function.cost + 1)
        cost[function.x], cost[function.value] = -v[function.slopes], 1.0
        lp.set_cost(cost)
        if (answer := lp.solve({}, prove_optimal=False)).has_point:
            self._evaluate(answer.v[function.x])

    def _loaded(self, base: DriftingLP, bounds: Floats, slopes: Floats | None = None) -> WarmLP:
        function, builder = self._function, LPBuilder(base)
        lines = function.lines(bounds, slopes)
        builder.dense_rows(np.array([lines, lines]))
        lp, own = builder.build(), slice(function.cost + 1)
        lp.lower[own], lp.upper[own] = bounds[:, own]
        if base in self._lps:
            self._lps[base].move_to(0.0, lp)
        else:
            self._lps[base] = WarmLP(lp, 0.0, self._budget)
        return self._lps[base]

    def _narrow(self, bounds: Floats) -> bool:
        """Narrow each range to what the small LP allows, in place. Return whether any is left."""
        lp = self._loaded(self._function.small, bounds)
        for side, sign in enumerate((1.0, -1.0)):
            for column in self._columns.tolist():
                answer = _least(lp, column, sign)
                if answer.status is LPStatus.INFEASIBLE:
                    return False
                least = answer.bound - CLEAR * (1 + abs(answer.bound))
                bounds[side, column] = sign * max(sign * bounds[side, column], least)
        return self._rounded(bounds)

    def _rounded(self, bounds: Floats) -> bool:
        is_whole = self._steps > 0
        round_inwards(bounds[0], bounds[1], self._function.x[is_whole], self._steps[is_whole])
        return bool((bounds[0] <= bounds[1])[self._columns].all())

    def _evaluate(self, x: Floats) -> None:
        """Add a plan's cuts. Keep it for a polish if its summary makes it look the best so far."""
        fixes = self._function.evaluate(x)
        if fixes is not None and ((self._box[0] <= x) & (x <= self._box[1])).all():
            answer = _least(self._rating, self._function.cost, 1.0, fixes)
            cost = answer.bound * self._function.cost_unit
            if answer.status is LPStatus.OPTIMAL and cost < self._least_rated:
                self._least_rated, self._promising = cost, answer.v

    def _try_plan(self, v: Floats) -> None:
        """Try the most promising evaluated plan, or else this one of a box's LP."""
        spent = self._function.work + sum(lp.work for lp in self._lps.values())
        share = OTHER_SHARE if self._promising is None else PROMISING_SHARE
        if not settings().plan_search or self._plan_work > share * spent:
            return
        evaluator, before = self._evaluator, self._evaluator.work
        plan, self._promising = (v if self._promising is None else self._promising).copy(), None
        whole, steps = self._function.x[self._steps > 0], self._steps[self._steps > 0]
        plan[whole] = np.round(plan[whole] / steps) * steps
        if (point := evaluator.reply(plan)) is not None:
            if len(evaluator.solver.prices) and point.violation:
                point = evaluator.across_ties(point, NEAR_TIE) or point
            # With no rival, since a plan beside a tie may look far worse than the tie itself.
            point = evaluator.polish(point, None, POLISH_ROUNDS)
            self._incumbents.offer(
                self._point, evaluator.numbers, point.v, point.multipliers, None, SOURCE
            )
        self._plan_work += evaluator.work - before

    def _halves(self, bounds: Floats) -> Floats | None:
        """Split the wider factor of the product that McCormick's rows hold least tightly."""
        function = self._function
        ranges = np.array([bounds[:, function.x], function.seen_within(bounds)])
        first = np.array([self._box, function.seen_within(self._anywhere)])
        widths = ranges[:, 1] - ranges[:, 0]
        shares = widths / np.maximum(first[:, 1] - first[:, 0], CLEAR)
        if not (is_open := shares[0] > FINEST).any():
            return None
        j = np.argmax(is_open * widths[0] * (widths[1] + CLEAR))
        factor = int(shares[1, j] > shares[0, j])
        column, halves = (function.x, function.slopes)[factor][j], np.array([bounds, bounds])
        halves[0, 1, column] = halves[1, 0, column] = ranges[factor, :, j].mean()
        return halves

    def _node(self, parent: Node, bounds: Floats) -> Node:
        return parent.child({j: (bounds[0, j], bounds[1, j]) for j in self._columns.tolist()}, {})


def _least(lp: WarmLP, column: int, sign: float, fixes: Fixes | None = None) -> LPResult:
    lp.set_cost(sign * (np.arange(lp.lp.columns) == column))
    return lp.solve(fixes or {})
