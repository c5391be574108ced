"""The adversary of a second stage: LPs find a plan's dear cases, and the proof comes last."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from greymilp.arrays import Floats
from greymilp.budget import Budget, BudgetSpentError
from greymilp.lp.ordinary import LARGEST, TOLERANCE, Solver
from greymilp.lp.scheduler import own_scheduler
from greymilp.robust.box.least import OUTER, Least
from greymilp.robust.box.stages.affine import affine_bound, fixed_bound
from greymilp.robust.box.stages.ascent import Ascent, Case
from greymilp.robust.box.stages.duals import Dual, distance_to
from greymilp.robust.box.stages.model import Stage, TwoStages
from greymilp.robust.box.stages.shares import Shares, Vertices
from greymilp.robust.box.stages.whole import WholeProof
from greymilp.robust.opening import GRACE_SECONDS
from greymilp.settings import settings
from greymilp.tolerances import DISPUTE, FEASIBILITY, RELATIVE_GAP

KEPT_STARTS = 8  # of the dear cases of earlier plans
BRIEF_NODES = 300  # of the MILP, before the affine rule is tried
FIXED_REPLIES = 3  # of an integer second stage
# Of the time that is left, for whole shares: the duals' MILP if it is strong, the exact search over
# attacks, and that MILP if it is weak. The rest is for a guarantee that holds if none of them ends.
STRONG_SHARE, EXACT_SHARE, WEAK_SHARE = 0.7, 0.5, 0.25
FAR = 0.25  # of a plan's distance from the bound: its own gap need be no smaller yet


class _Goal(NamedTuple):
    """How far a bound may lie above the dearest case: to be exact, and to serve for now."""

    slack: float
    adequate: float

    @property
    def is_rough(self) -> bool:
        """Whether the plan is far from the bound, and so worth only brief searches."""
        return self.adequate > self.slack


class StageAdversary:
    def __init__(self, stages: TwoStages) -> None:
        self.stages, self.shares = stages, Shares.of(stages.region)
        self.centre = stages.region.shares(stages.region.centre)
        self._starts: list[Floats] = []
        self._searches = 0
        self._ranges: dict[bytes, Floats] = {}  # of the prices, which most plans share
        self._whole: dict[tuple[bytes, bool], WholeProof] = {}  # of the latest plan

    def dearest(self, plan: Floats, budget: Budget) -> Case:
        """Return the dearest case that LPs find. Its cost is true, but another may be dearer."""
        stage = self.stages.after(plan)
        if not settings().ascends:
            return Ascent(stage, self.shares, budget).at(self.centre)
        relaxed = replace(stage, program=replace(stage.program, integer=None))
        starts, self._searches = [self.centre, *self._starts], self._searches + 1
        case = Ascent(relaxed, self.shares, budget).dearest(starts, self._searches)
        if self.stages.has_integer_reply:
            whole = Ascent(stage, self.shares, budget)
            case = max(map(whole.at, [case.shares, *starts]), key=lambda case: case.cost)
        self._remember(case)
        return case

    def dear_ends(self, plan: Floats, budget: Budget) -> Floats:
        """Return the corner, mostly outside the region, where each share does most harm alone."""
        stage = self.stages.after(plan)
        relaxed = replace(stage, program=replace(stage.program, integer=None))
        ascent = Ascent(relaxed, self.shares, budget)
        if not math.isfinite((case := ascent.at(self.centre)).cost):
            return self.centre
        return (ascent.secants(case) > 0).astype(float)

    def _remember(self, case: Case) -> None:
        others = [start for start in self._starts if not np.array_equal(start, case.shares)]
        self._starts = [*others, case.shares][-KEPT_STARTS:]

    @own_scheduler()
    def guarantee(self, plan: Floats, budget: Budget, gap: float, enough: float) -> Least:
        """Bound a plan's payoff. The bound is rough while the plan is far from `enough`."""
        stage, unit = self.stages.after(plan), self.stages.unit
        try:
            case = self.dearest(plan, budget)
        except BudgetSpentError:
            return Least(-math.inf, obstacle=OUTER, is_stopped=True)
        bound, tolerance, is_met, is_adequate = math.inf, 0.0, False, case.cost == math.inf
        if case.answer.point is not None:
            size = np.abs(stage.program.cost) @ np.abs(case.answer.point)
            tolerance = FEASIBILITY + RELATIVE_GAP * float(size)
            slack = max(gap * abs(case.cost), tolerance / 2)
            distance = case.cost + enough / unit if math.isfinite(enough) else 0.0
            goal = _Goal(slack, max(slack, FAR * distance))
            bound, case = self._prove(plan, stage, case, goal, budget)
            self._remember(case)
            if bound < case.cost - DISPUTE * tolerance and case.cost < math.inf:
                bound = math.inf  # a case breaks it, so it was lost to rounding
            is_met = bound <= case.cost + slack + tolerance / 2
            is_adequate = bound <= case.cost + goal.adequate + tolerance / 2
            # The general search is slower than one that was just found not to be worth its time.
            is_adequate |= goal.is_rough and bound < math.inf and self.stages.region.is_whole
        return Least(
            -max(bound, case.cost) * unit,
            tolerance * unit,
            (self.stages.region.point(case.shares),),
            OUTER * (not is_met),
            is_stopped=budget.is_spent,
            is_adequate=is_adequate,
        )

    def _prove(
        self, plan: Floats, stage: Stage, case: Case, goal: _Goal, budget: Budget
    ) -> tuple[float, Case]:
        """Whole shares can also be searched. That comes first, unless the duals' MILP is strong."""
        by_lps = self._with_integers if self.stages.has_integer_reply else self._convex
        if not (self.stages.region.is_whole and settings().attack_search):
            bound, case = by_lps(stage, case, goal, budget)
            return _or_fixed(bound, stage), case
        is_resumed = (key := (plan.tobytes(), goal.is_rough)) in self._whole
        whole = self._whole[key] if is_resumed else WholeProof(stage, self.shares)
        self._whole, bound = {key: whole}, math.inf
        work = settings().rough_attack_work if goal.is_rough else settings().attack_search_work
        is_strong = np.abs(self._price_ranges(stage, budget)).max() <= LARGEST
        is_strong &= self.shares.vertices() is not None
        if is_strong:
            bound, case = by_lps(stage, case, goal, budget.part(STRONG_SHARE))
        if bound > case.cost + goal.adequate:
            found, case = whole.exactly(case, budget.part(EXACT_SHARE).with_work(work))
            bound = min(bound, found)
        if bound <= case.cost + goal.adequate:
            return bound, case
        bound = _or_fixed(bound, stage)
        if not is_strong and (bound == math.inf or not (goal.is_rough or is_resumed)):
            found, case = by_lps(stage, case, goal, budget.part(WEAK_SHARE))
            bound = min(bound, found)
        if bound > case.cost + goal.adequate:
            return whole.by_levels(bound, case, budget.with_work(work))
        return bound, case

    def _price_ranges(self, stage: Stage, budget: Budget) -> Floats:
        dual = Dual(stage)
        if (ranges := self._ranges.get(dual.key)) is None:
            ranges = dual.price_ranges(budget)
            self._ranges = {} if budget.is_spent else {dual.key: ranges}
        return ranges

    def _convex(self, stage: Stage, case: Case, goal: _Goal, budget: Budget) -> tuple[float, Case]:
        ranges = self._price_ranges(stage, budget)
        proof = _ConvexProof(stage, self.shares, ranges, case, budget)
        proof.run(goal)
        return proof.bound, proof.case

    def _with_integers(
        self, stage: Stage, case: Case, goal: _Goal, budget: Budget
    ) -> tuple[float, Case]:
        """Keep one reply's whole values in every case. Where they do worst, take the next reply."""
        bound, latest = math.inf, case
        for _ in range(FIXED_REPLIES):
            if latest.answer.point is None or bound <= case.cost + goal.slack:
                break
            fixed = stage.with_integers_of(latest.answer.point)
            try:
                own = Ascent(fixed, self.shares, budget).dearest([latest.shares])
                own_bound, own = self._convex(fixed, own, goal, budget)
                bound = min(bound, own_bound)
                latest = Ascent(stage, self.shares, budget).at(own.shares)
            except BudgetSpentError:
                break
            case = max(case, latest, key=lambda case: case.cost)
        return bound, case


def _or_fixed(bound: float, stage: Stage) -> float:
    """A plan without any guarantee is of no use, so a fixed reply is sought even after a stop."""
    return bound if bound < math.inf else fixed_bound(stage, Budget(GRACE_SECONDS))


class _ConvexProof:
    """A bound on the cost of an LP stage, and its dearest case so far, whenever it stops."""

    def __init__(
        self, stage: Stage, shares: Shares, ranges: Floats, case: Case, budget: Budget
    ) -> None:
        self.bound, self.case = math.inf, case
        self._whole, self._budget = stage, budget
        # A share that no duals make dearer may as well stay at zero.
        self._kept = (ranges[1] + stage.slopes > 0) | ~shares.may_vanish
        self._stage, self._shares = stage.with_shares(self._kept), shares.take(self._kept)
        self._ranges = ranges[:, self._kept]

    def run(self, goal: _Goal) -> None:
        slack, adequate = goal
        if not math.isfinite(self.case.cost):
            return
        vertices, budget = self._shares.vertices(), self._budget
        if not self._kept.any():
            self.bound = self._try(np.zeros(0))
        elif vertices is not None:
            self._by_duals(vertices, slack, budget.part(0.3), BRIEF_NODES)
        if settings().affine_replies and self._is_open(adequate):
            share = 1.0 if vertices is None else 0.8
            self.bound = min(
                self.bound, affine_bound(self._stage, self._shares, budget.part(share))
            )
        is_worth_it = not goal.is_rough or self.bound == math.inf
        if vertices is not None and self._is_open(adequate) and is_worth_it:
            self._by_duals(vertices, adequate, budget)

    def _is_open(self, slack: float) -> bool:
        return self.bound > self.case.cost + slack * (1 + RELATIVE_GAP)

    def _by_duals(
        self, vertices: Vertices, slack: float, budget: Budget, nodes: int | None = None
    ) -> None:
        if np.abs(self._ranges).max(initial=0.0) <= LARGEST:
            start = self.case.shares[self._kept]
            dual = Dual(self._stage)
            bound, vertex = dual.dearest(vertices, self._ranges, start, slack, budget, nodes)
            self.bound = min(self.bound, bound)
            if vertex is not None:
                self._try(vertex)
            return
        # The prices have no limit, so ask instead whether any vertex costs more than a level.
        # The prices of that distance lie within ±1, and hold each share's own cost. So one has a
        # known sign only if the rows' price and that cost have one together.
        least, most = self._ranges + self._stage.slopes
        ranges = np.array([np.where(least >= 0, 0.0, -1.0), np.where(most <= 0, 0.0, 1.0)])
        while self._is_open(slack):
            level, start = self.case.cost + slack, self.case.shares[self._kept]
            dual = Dual(distance_to(self._stage, level))
            bound, vertex = dual.dearest(vertices, ranges, start, TOLERANCE / 2, budget, nodes)
            if bound <= TOLERANCE:
                self.bound = level
            elif vertex is None or self._try(vertex) <= level:
                return

    def _try(self, vertex: Floats) -> float:
        """Return the cost at these values of the kept shares. One LP is solved even at a stop."""
        shares, stage = np.zeros(len(self._kept)), self._whole
        shares[self._kept] = vertex
        sides = stage.program.sides + stage.shifts @ shares
        answer = Solver(replace(stage.program, sides=sides)).solve(Budget())
        cost = answer.bound + float(stage.slopes @ shares)
        if cost > self.case.cost:
            self.case = Case(cost, shares, answer)
        return cost
