"""Improve the best point at one θ, with a share of the search's work."""

from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np

from greymilp.arrays import Flags
from greymilp.lp.highs import LPResult
from greymilp.lp.linear import Fixes
from greymilp.relaxation.structure import Structure
from greymilp.search import integers
from greymilp.search.follower import Follower
from greymilp.search.heuristics import Heuristic
from greymilp.search.lps import NodeLPs
from greymilp.search.node import Node
from greymilp.search.search import Search
from greymilp.settings import settings
from greymilp.tolerances import OFF_GRID

SHARE, LEAST_SHARE = 0.3, 0.05  # it falls from one to the other while nothing improves
# After this much work with this wide a gap, a proof is unlikely and the point is what counts.
LONG, WIDE, LATE_SHARE = 20_000, 0.1, 1.0
PART_WORK = 200  # for one part of the model, in calls of the leader's LP
DIVE_DEPTH = 200
NEIGHBOURS = 300  # integers to raise, and as many to lower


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
        self._longest = 0.0  # the work of one step
        self._neighbours: Iterator[None] = iter(())
        self._debts: dict[Callable[[], None], float] = {}  # work, less for each success
        self._successes: Counter[Callable[[], None]] = Counter()

    def run(self, spent: float) -> None:
        """Go on until it has had its share of this much work."""
        if not settings().local_search:
            return
        if not self._debts:
            self._start()
        lps, self._longest = self._lps, SHARE * spent / 4
        is_late = spent > LONG and self._gap_is_wide()
        share, least = (LATE_SHARE, LATE_SHARE) if is_late else (SHARE, LEAST_SHARE)
        while lps.cutoff > -np.inf and lps.work < share * spent:
            if lps.cutoff != self._cutoff:
                if lps.has_point:
                    self._heuristic.descend()
                self._cutoff, self._useful = lps.cutoff, spent
                self._neighbours = self._moves_of_integers()
            if lps.work >= max(1.5 * SHARE * self._useful, least * spent):
                return
            step = min(self._debts, key=self._debts.__getitem__) if lps.has_point else self._dive
            before = lps.work
            step()
            lps.charge(1.0)
            self._successes[step] += lps.cutoff < self._cutoff
            self._debts[step] += (lps.work - before) / (1 + self._successes[step])

    def _gap_is_wide(self) -> bool:
        cost, bound = self._incumbents.cost[self._point], self._incumbents.bound[self._point]
        return bool(cost < np.inf and cost - bound > WIDE * abs(cost))

    def _start(self) -> None:
        follower = self._follower
        relaxation, self._rules = follower.plain_plan(self._structure)
        lps = self._lps = NodeLPs(self._incumbents, self._point, follower.budget, relaxation)
        self._heuristic = follower.heuristic(lps)
        if lps.cutoff == np.inf and (root := lps.solve_with({})).has_point:
            look_for_any(lps, self._heuristic, root)
        steps = follower.local_searches(lps)
        steps += [self._try_neighbour] if len(lps.kkt.integers) else []
        self._debts = dict.fromkeys([*steps, self._search_part, self._dive], 0.0)

    def _try_neighbour(self) -> None:
        if next(self._neighbours, True):
            self._debts[self._try_neighbour] += 20 * self._lps.primal.call_work

    def _moves_of_integers(self) -> Iterator[None]:
        """Move one of the leader's integers by a step, or two in opposite ways, cheapest first."""
        kkt, v = self._lps.kkt, self._incumbents.v[self._point].copy()
        own = kkt.integers[kkt.integers < (kkt.follower.own.start if kkt.follower else len(v))]
        reduced = self._lps.solve_with({}).reduced
        rates = np.append(kkt.step_of * (0 if reduced is None else reduced[: len(kkt.step_of)]), 0)
        own = self._random.permutation(own)
        up, down = own[v[own] < kkt.primal.upper[own]], own[v[own] > kkt.primal.lower[own]]
        # -1 stands for none.
        up = np.append(-1, up[np.argsort(rates[up], kind="stable")][:NEIGHBOURS])
        down = np.append(-1, down[np.argsort(-rates[down], kind="stable")][:NEIGHBOURS])
        for place in np.argsort(rates[up, None] - rates[down], axis=None, kind="stable"):
            raised, lowered = up[place // len(down)], down[place % len(down)]
            if raised != lowered:
                moved = v.copy()
                moved[raised] += kkt.step_of[raised] * (raised >= 0)
                moved[lowered] -= kkt.step_of[lowered] * (lowered >= 0)
                self._heuristic.near(moved, "neighbour")
                yield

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
