"""The adversary of a region: it proves what a plan guarantees, and finds points that hurt it."""

import contextlib
import math
from dataclasses import dataclass, replace

import numpy as np

from greymilp.arrays import Floats
from greymilp.budget import Budget, BudgetSpentError
from greymilp.modeling.terms import FOLLOWER_OBJECTIVE
from greymilp.reductions.reduction import Task
from greymilp.robust.box.descent import Descent
from greymilp.robust.box.least import OUTER, Least
from greymilp.robust.box.prover import Prover
from greymilp.robust.generation import GROWTH
from greymilp.robust.incumbent import Score
from greymilp.robust.opening import with_grace
from greymilp.robust.scenarios import Evaluation, Scenarios
from greymilp.settings import settings
from greymilp.tolerances import DEFAULT_GAP, DISPUTE, PRODUCT_GAP, widest_gap

PAST_A_TIE = 1e-5  # of a cost's distance from its nominal value: a step that takes it over a tie
NEIGHBOURHOODS = 0.1, 1e-3, PAST_A_TIE  # shares of a range, by which to look past a jump
MOST_NEIGHBOURS = 200  # entries that are moved, one at a time
MOST_LISTED = 1000  # points of a finite region, in each of which an integer follower is solved


@dataclass(frozen=True, eq=False)
class WorstCase:
    """What is known of one plan over the region, as payoffs."""

    proof: Least
    points: Floats  # that were tried: the deepest first, and the master's before the others
    evaluation: Evaluation  # there, if the follower's ties go to the leader
    constant: float  # of the payoff

    @property
    def plan(self) -> Floats:
        return self.evaluation.plan

    @property
    def least_found(self) -> float:
        """The least payoff at the points."""
        return float(np.nanmin(self.evaluation.payoffs, initial=math.inf))

    @property
    def point(self) -> Floats:
        """The first point with that payoff."""
        payoffs, noise = self.evaluation.payoffs, self.evaluation.noise
        return np.asarray(self.points[np.argmax(payoffs <= self.least_found + noise)])

    @property
    def tolerance(self) -> float:
        return self.proof.tolerance + float(self.evaluation.tolerances.min())

    @property
    def guarantee(self) -> float:
        """The proven least payoff. One that a point clearly breaks was lost to rounding."""
        excess = self.least_found - self.proof.value
        if not excess >= -self.tolerance - PRODUCT_GAP * abs(self.proof.value):
            return -math.inf
        return self.least_found if excess <= self.tolerance else self.proof.value

    def is_near(self, value: float, gap: float = DEFAULT_GAP) -> bool:
        """Whether the guarantee all but meets a value. The payoff's constant widens no gap."""
        size = min(abs(self.guarantee), abs(self.guarantee - self.constant))
        return math.isfinite(size) and value - self.guarantee <= self.tolerance + gap * size

    def is_attained(self, gap: float) -> bool:
        """Whether some point all but meets the guarantee, without the help of a tie."""
        return self.least_found == -math.inf or self.is_near(self.least_found, gap)

    @property
    def witness(self) -> Floats:
        """The worst point, if the follower's ties go against the leader."""
        proof = self.proof
        is_met = self.least_found <= self.guarantee or proof.obstacle or not proof.points
        return self.point if is_met else proof.points[0]


class BoxAdversary:
    is_exact = False

    def __init__(self, task: Task, prover: Prover, overall: Budget, is_brief: bool) -> None:
        """A plan is checked in what is left of `overall`, even if its attack has run out.

        If it `is_brief`, the points of the proof are enough.
        """
        region, table = prover.region, task.table
        self._task, self._prover, self._region = task, prover, region
        self._overall, self._is_brief = overall, is_brief
        self._descent, matrix = Descent(region), abs(region.uncertainty.matrix)
        self._can_move = (abs(region.steps).sum(axis=1) > 0) & (matrix.sum(axis=0) > 0)
        self._is_cost = (table.on_reply & (table.row == FOLLOWER_OBJECTIVE)) @ matrix > 0
        self._work = settings().attack_work
        # Nature's search bounds an integer follower only from outside, and sometimes not at all.
        has_integers = table.has_integer_follower or table.integer[table.recourse].any()
        is_outer = has_integers and prover.second_stage is None
        self._listed = region.whole_points(MOST_LISTED) if is_outer else None
        self.master_points = region.centre[None]  # each plan is solved at these too
        self._constant = float(self.at(self.master_points).constants[0])

    def at(self, points: Floats, ties: str = "best") -> Scenarios:
        """Return these points of the region as scenarios."""
        if self._prover.second_stage is not None:  # its ties cost the leader nothing
            ties = "best"
        return Scenarios(self._task, self._region.uncertainty.values(points), ties)

    def evaluate(self, plan: Floats, points: Floats, ties: str = "best") -> Evaluation:
        """Solve a plan at some points. The attack would be lost without it, so it gets a grace."""
        return self.at(points, ties).evaluate(plan, with_grace(self._overall))

    def work_harder(self, budget: Budget) -> bool:
        """Give later proofs more work. Without a time limit, return False the second time."""
        if budget.remaining() == math.inf and self._work > settings().attack_work:
            return False
        self._work *= GROWTH
        return True

    def score(self, found: WorstCase) -> Score:
        value, tolerance = found.guarantee, found.tolerance
        noise = float(found.evaluation.noise.min())
        proves = value + min(tolerance, float(widest_gap(value)))
        return Score(value, value + noise, proves, value - DISPUTE * tolerance)

    def attack(self, plan: Floats, budget: Budget, enough: float) -> WorstCase:
        gap = self._task.options.gap
        if listed := self._at_every_point(plan, budget.part(0.7)):
            return self._tried(plan, listed, np.array([*self.master_points, *listed.points]))
        proof = self._prover.guarantee(plan, budget.part(0.7), gap / 4, enough, self._work)
        worst = self._tried(plan, proof, np.array([*self.master_points, *self._suspects(proof)]))
        if (self._is_brief or proof.is_adequate) and proof.points:
            return worst
        # The rest only finds better points, so a step that runs out of time is left out.
        near, budget = max(gap, DEFAULT_GAP), budget.part(0.5)
        with contextlib.suppress(BudgetSpentError):
            if proof.obstacle == OUTER and proof.points and not worst.is_attained(near):
                worst = self._with_neighbours(worst, budget)
            if proof.obstacle == OUTER and math.isfinite(worst.least_found + worst.guarantee):
                worst = self._attained_by_a_tie(worst, budget)
            # A point that only just turns a reply lets the next price step just past it, so
            # generation would stall at that tie. A linear model has no price.
            is_deep = self._task.table.is_linear and worst.is_attained(near)
            if not (is_deep or _reaches(worst, enough, gap)):
                worst = self._with_deep_points(worst, budget)
        return worst

    def _at_every_point(self, plan: Floats, budget: Budget) -> Least | None:
        """Return the exact worst case of a small finite region, if each point gets a proof."""
        if self._listed is None:
            return None
        try:
            found = self.at(self._listed, "worst").evaluate(plan, budget)
        except BudgetSpentError:
            return None
        worst = int(found.payoffs.argmin())
        if found.curve.unproven.any() or found.payoffs[worst] == math.inf:
            return None
        tolerance = float(found.tolerances[worst])
        return Least(float(found.payoffs[worst]), tolerance, (self._listed[worst],))

    def _tried(self, plan: Floats, proof: Least, points: Floats) -> WorstCase:
        return WorstCase(proof, points, self.evaluate(plan, points), self._constant)

    def _suspects(self, proof: Least) -> list[Floats]:
        """Return the proof's points. They often sit on a tie, so some past it come first."""
        region, known = self._region, self._region.uncertainty
        at_ends: list[Floats] = []
        if self._task.table.has_prices and region.is_box and proof.points:
            first = proof.points[0]
            at_ends = [np.where(self._is_cost, end, first) for end in (known.low, known.high)]
        steps = [PAST_A_TIE * self._is_cost * (u - known.nominal) for u in proof.points]
        past = filter(region.holds, map(region.moved, proof.points, steps))
        return [*at_ends, *past, *proof.points]

    def _with_neighbours(self, worst: WorstCase, budget: Budget) -> WorstCase:
        """An integer reply may jump just beside the proof's point. Add the worst ones near it."""
        region, known, u = self._region, self._region.uncertainty, worst.proof.points[0]
        ranges = np.diag(known.high - known.low)[self._can_move][:MOST_NEIGHBOURS]
        found = []
        for size in NEIGHBOURHOODS:
            moved = (region.moved(u, size * step) for step in (*ranges, *-ranges))
            near = np.array([u, *filter(region.holds, moved)])
            found.append(near[self.at(near).evaluate(worst.plan, budget).payoffs.argmin()])
        return self._tried(worst.plan, worst.proof, np.array([*found, *worst.points]))

    def _attained_by_a_tie(self, worst: WorstCase, budget: Budget) -> WorstCase:
        """An outer bound is exact after all, if a point meets it with ties against the leader."""
        points = np.array([worst.point, *worst.proof.points])
        payoffs = self.at(points, "worst").evaluate(worst.plan, budget).payoffs
        if not worst.is_near(payoffs.min()):
            return worst
        proof = replace(worst.proof, points=(points[payoffs.argmin()],), obstacle="")
        return replace(worst, proof=proof)

    def _with_deep_points(self, worst: WorstCase, budget: Budget) -> WorstCase:
        """Push the worst point on towards the ends of the ranges, as far as does the plan harm."""
        proof, is_box = worst.proof, self._region.is_box

        def payoffs_at(points: Floats) -> Floats:
            return self.at(points).evaluate(worst.plan, budget).payoffs

        # An exact proof over a box has already put all but the costs in their worst place.
        is_exact = is_box and not proof.obstacle
        entries = np.flatnonzero(self._can_move & (self._is_cost | (not is_exact)))
        # If no new point is worse than the master's, the harm is all in a tie.
        is_tie = (self.master_points == worst.point).all(axis=1).any() and proof.points
        deep = self._descent.run(payoffs_at, proof.points[0] if is_tie else worst.point, entries)
        points = [deep] if is_box else [self._with_costs_at_ends(deep), deep]
        return self._tried(worst.plan, proof, np.array([*points, *worst.points]))

    def _with_costs_at_ends(self, u: Floats) -> Floats:
        """Take the costs that have moved to their ends, and the rest as far as is still allowed."""
        known = self._region.uncertainty
        change = (u - known.nominal) / np.where(self._can_move, known.high - known.low, np.inf)
        gains = change + np.sign(change) * self._is_cost
        return self._region.furthest(gains, -gains)


def _reaches(worst: WorstCase, value: float, gap: float) -> bool:
    least = worst.guarantee
    return math.isfinite(least) and value - least <= max(worst.tolerance, gap * abs(least))
