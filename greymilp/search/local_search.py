"""Improve the best point at one θ, with a share of the search's work."""

import itertools
import math
from collections import Counter
from collections.abc import Callable

import numpy as np

from greymilp.arrays import Flags
from greymilp.lp.highs import LPResult
from greymilp.lp.linear import Fixes
from greymilp.modeling.grey import between
from greymilp.relaxation.structure import Structure
from greymilp.search import integers
from greymilp.search.follower import Follower
from greymilp.search.heuristics import Heuristic
from greymilp.search.lps import NodeLPs
from greymilp.search.node import Node
from greymilp.search.plans import turns
from greymilp.search.search import Search
from greymilp.settings import settings
from greymilp.tolerances import OFF_GRID

SHARE, LEAST_SHARE = 0.3, 0.05  # while the best point improves, and once it has stopped
# With a wide gap and no proof in sight, the plan is what counts. The search then gets an equal
# share after the early mark of work, as long as it gains, and more after the long one.
WIDE, EARLY, LONG = 0.02, 3000, 20_000
EQUAL_SHARE, LATE_SHARE = 1.0, 2.0
PLAN_CREDIT = 4  # the successes that the search over plans is taken to start with
PLAN_WORK = 100  # for one turn of the search over plans
PART_WORK = 200  # for one part of the model, in calls of the leader's LP
DIVE_DEPTH = 200


def look_for_any(lps: NodeLPs, heuristic: Heuristic, root: LPResult) -> None:
    """Look for a first point: near the root's, then by a dive on the integers."""
    heuristic.near(root.v, answer=root)
    fixes: Fixes = {}
    answer = root
    while (
        lps.cutoff == np.inf
        and (fractions := lps.kkt.fractions(answer.v)).max(initial=0) > OFF_GRID
    ):
        parts = integers.split(lps.kkt, fixes, answer.v, (fractions > OFF_GRID) * (1 - fractions))
        if len(fixes) > DIVE_DEPTH or any(endless for _, endless in parts):
            return
        tried = [(part, lps.solve_with(part)) for part, _ in parts]
        if not (tried := [entry for entry in tried if entry[1].has_point]):
            return
        fixes, answer = min(tried, key=lambda entry: entry[1].bound)
    if lps.cutoff == np.inf and fixes:
        heuristic.near(answer.v, answer=answer)


class LocalSearch:
    """Several kinds of search take turns, and those that succeed get more of them."""

    def __init__(self, follower: Follower, point: int, structure: Structure) -> None:
        self._follower, self._incumbents, self._point = follower, follower.incumbents, point
        self._structure = structure
        self._random = np.random.default_rng(0)
        self._cutoff = np.nan  # when last looked at
        self._useful = 0.0  # the search's work at the last improvement
        self._spent = self._allowance = 0.0  # the proof's work at the last turn, and ours for it
        self._longest = 0.0  # the work of one step
        others = np.setdiff1d(np.flatnonzero(~self._incumbents.finished), point)
        self._elsewhere, self._work_elsewhere = itertools.cycle(turns.coarse_to_fine(others)), 0.0
        self._debts: dict[Callable[[], None], float] = {}  # work, less for each success
        self._successes: Counter[Callable[[], None]] = Counter({self._search_plans: PLAN_CREDIT})

    def run(self, spent: float, is_proof_far: bool) -> None:
        """Go on until it has had its share, given the work that the proof has done."""
        if not settings().local_search:
            return
        if spent < settings().local_search_delay and self._incumbents.cost[self._point] < np.inf:
            self._spent = spent  # a short proof finds its own points
            return
        if not self._debts:
            self._start()
        lps, self._longest = self._lps, SHARE * spent / 4
        self._allowance += self._share(spent, is_proof_far) * (spent - self._spent)
        self._spent = spent
        while lps.cutoff > -np.inf and lps.work < self._allowance:
            step = min(self._debts, key=self._debts.__getitem__)
            before, cutoff = lps.work, lps.cutoff
            step()
            lps.charge(1.0)
            self._successes[step] += lps.cutoff < cutoff
            self._debts[step] += (lps.work - before) / (1 + self._successes[step])
        if lps.cutoff != self._cutoff:
            self._cutoff, self._useful = lps.cutoff, spent
        self._visit_other_points(spent)

    def _share(self, spent: float, is_proof_far: bool) -> float:
        """Return how much work it gets now for each unit of the proof's."""
        plans = self._follower.plans
        if is_proof_far and self._gap_is_wide():
            if spent > LONG:
                return LATE_SHARE
            if spent > EARLY and plans is not None and not plans.has_stalled:
                return EQUAL_SHARE
        has_gained_lately = self._lps.cutoff != self._cutoff or spent < 1.5 * self._useful
        return SHARE if has_gained_lately else LEAST_SHARE

    def _visit_other_points(self, spent: float) -> None:
        """A hard θ may use up a time limit, so the other θ get as much work for their plans."""
        plans, incumbents = self._follower.plans, self._incumbents
        if plans is None or self._follower.budget.remaining() == math.inf:
            return
        while self._work_elsewhere < EQUAL_SHARE * (spent - EARLY):
            if (point := next(self._elsewhere, None)) is None:
                return
            before = plans.work
            turns.try_nearest_plans(plans, incumbents, point)
            turns.run(plans, point, PLAN_WORK)
            self._work_elsewhere += plans.work - before

    def _gap_is_wide(self) -> bool:
        incumbents, point = self._incumbents, self._point
        cost, offset = incumbents.cost[point], between(incumbents.kkt.offset, self._lps.theta)
        size = min(abs(cost), abs(cost + offset))
        return bool(cost == np.inf or cost - incumbents.bound[point] > WIDE * size)

    def _start(self) -> None:
        follower = self._follower
        relaxation, self._rules = follower.plain_plan(self._structure)
        lps = self._lps = NodeLPs(self._incumbents, self._point, follower.budget, relaxation)
        self._heuristic = follower.heuristic(lps)
        if lps.cutoff == np.inf and (root := lps.solve_with({})).has_point:
            look_for_any(lps, self._heuristic, root)
        if follower.plans and len(lps.kkt.integers):
            reduced_costs = lps.solve_with({}).reduced
            if reduced_costs is not None:
                follower.plans.guide(reduced_costs)
        steps = [self._search_plans] * (follower.plans is not None)
        self._debts = dict.fromkeys([*steps, self._search_part, self._dive], 0.0)

    def _search_plans(self) -> None:
        assert self._follower.plans is not None
        plans, before = self._follower.plans, self._follower.plans.work
        turns.run(plans, self._point, PLAN_WORK)
        self._lps.charge(plans.work - before)

    def _dive(self) -> None:
        self._search({}, "dive", 3 * PART_WORK)

    def _search_part(self) -> None:
        """Hold the best point's tight rows and integers, but for those near one variable."""
        if (fixes := self._heuristic.fixes_outside(self._some_part())) is not None:
            self._search(fixes, "part of the model", PART_WORK)

    def _search(self, fixes: Fixes, source: str, calls: float) -> None:
        root = Node(fixes, {}, np.array([self._point]), np.full(1, -np.inf))
        search = Search(self._lps, self._heuristic, self._rules, [root], source, depth_first=True)
        search.run(min(calls * self._lps.primal.call_work, self._longest))

    def _some_part(self) -> Flags:
        """Mark some entries of w that rows tie to one another."""
        lp = self._incumbents.kkt.primal
        near = np.zeros(lp.columns + lp.rows, dtype=np.bool_)
        columns, rows = near[: lp.columns], near[lp.columns :]
        short = np.bincount(lp.row)[lp.row] <= max(lp.columns // 3, 3)  # a total over all is no tie
        most = 300 if self._incumbents.kkt.prices else 70  # multipliers and products count too
        wanted = min(self._random.integers(most // 5, most), lp.columns // 2)
        while (before := columns.sum()) < wanted:
            rows[lp.row[columns[lp.column] & short]] = True
            reached = np.unique(lp.column[rows[lp.row] & ~columns[lp.column]])
            columns[self._random.permutation(reached)[: wanted - before]] = True
            if columns.sum() == before:
                columns[self._random.integers(lp.columns)] = True
        rows[lp.row[columns[lp.column]]] = True
        return near
