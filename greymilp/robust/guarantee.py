"""The best guarantee over a region: the adversary adds each plan's worst cases to the master's."""

import contextlib
import math
from dataclasses import dataclass, replace

import numpy as np

from greymilp.arrays import Floats, Indices
from greymilp.budget import Budget, BudgetSpentError
from greymilp.driver.tables import solve_table
from greymilp.modeling.terms import FOLLOWER_OBJECTIVE
from greymilp.reductions.reduction import Task
from greymilp.results.verdict import Status
from greymilp.robust.box.adversary import Adversary
from greymilp.robust.box.play import OUTER, Attack
from greymilp.robust.box.region import Region
from greymilp.robust.box.search import Descent
from greymilp.robust.criteria import Criterion
from greymilp.robust.extensive_form import least_by_group, least_merit
from greymilp.robust.generation import FIRST_CAP, FIRST_WORK, GROWTH
from greymilp.robust.grouping import regrouped
from greymilp.robust.master import Master
from greymilp.robust.opposing import Opposition, aims_of
from greymilp.robust.perturbation import LEAST_SHARE, NEAR
from greymilp.robust.scenarios import Evaluation, Scenarios
from greymilp.robust.search import DecisionSearch
from greymilp.search.progress import describe_state
from greymilp.tolerances import DEFAULT_GAP, DISPUTE, PRODUCT_GAP

MAX_CASES, ATTACK_WORK = 200, 10_000.0
ROUNDS_WHEN_NEAR = 3  # within the default gap, since a guarantee may only be approached
LOOSEST = 0.01  # the gap of a master, while the guarantee is far from the bound
NUDGE = 1e-5  # of a cost's distance from its nominal value, to take it over a tie
RINGS = 0.1, 1e-3, NUDGE  # shares of a range, by which to look past a jump
DEEP = 0.5  # of the harm: so much may be given up for a point that is well clear of a tie


@dataclass(frozen=True, eq=False)
class WorstCase:
    """What is known of one plan over the region, as merits."""

    proof: Attack
    points: Floats  # that were tried: the deepest first, and the master's before the others
    evaluation: Evaluation  # there, if the follower's ties go to the leader
    constant: float  # of the merit

    @property
    def merit(self) -> float:
        return float(np.nanmin(self.evaluation.merits, initial=math.inf))

    @property
    def point(self) -> Floats:
        merits, noise = self.evaluation.merits, self.evaluation.noise
        return np.asarray(self.points[np.argmax(merits <= self.merit + noise)])

    @property
    def tolerance(self) -> float:
        return self.proof.tolerance + float(self.evaluation.tolerances.min())

    @property
    def floor(self) -> float:
        """The proven least merit. One that a point clearly breaks was lost to rounding."""
        excess = self.merit - self.proof.floor
        if not excess >= -self.tolerance - PRODUCT_GAP * abs(self.proof.floor):
            return -math.inf
        return self.merit if excess <= self.tolerance else self.proof.floor

    def is_near(self, value: float, gap: float = DEFAULT_GAP) -> bool:
        """Whether the floor all but meets a value. The merit's constant does not widen the gap."""
        size = min(abs(self.floor), abs(self.floor - self.constant))
        return math.isfinite(size) and value - self.floor <= self.tolerance + gap * size

    def is_felt(self, gap: float) -> bool:
        """Whether some point all but meets the floor, without the help of a tie."""
        return self.merit == -math.inf or self.is_near(self.merit, gap)

    @property
    def witness(self) -> Floats:
        """The worst point, if the follower's ties go against the leader."""
        is_met = self.merit <= self.floor or self.proof.obstacle or not self.proof.points
        return self.point if is_met else self.proof.points[0]


class RobustSearch(DecisionSearch):
    def __init__(self, task: Task, region: Region, points: tuple[Floats, ...] = ()) -> None:
        """`points` are of the region, and likely to be bad."""
        self.region, self.learnt, self.points = region, [*points], region.centre[None]
        values = region.uncertainty.values(self.points)
        super().__init__(Scenarios(task, values), Criterion(), values[0])
        self.written, self._adversary = task, Adversary(region, task.table)
        self._descent, matrix = Descent(region), abs(region.uncertainty.matrix)
        self._moves = (abs(region.steps).sum(axis=1) > 0) & (matrix.sum(axis=0) > 0)
        self._is_cost = (task.table.on_reply & (task.table.row == FOLLOWER_OBJECTIVE)) @ matrix > 0
        self._ties, self._master_work, self._attack_work = "best", FIRST_WORK, ATTACK_WORK
        self.worst: WorstCase | None = None  # of the best plan
        self.nominal_worst: WorstCase | None = None
        self.is_endless = self._is_glance = False

    @property
    def best(self) -> Evaluation | None:
        return self.worst.evaluation if self.worst else self.incumbent.best

    @property
    def floor(self) -> float:
        return self.worst.floor if self.worst else -math.inf

    @property
    def is_infeasible(self) -> bool:
        return self.incumbent.bound == -math.inf == self.floor

    def is_near(self, gap: float) -> bool:
        return self.is_within(gap) and bool(
            self.worst and self.worst.is_near(self.incumbent.bound, gap)
        )

    def is_within(self, gap: float) -> bool:
        if self.worst is None or self.floor == -math.inf:
            return False
        tolerance, distance = self.worst.tolerance, self.incumbent.bound - self.floor
        return -DISPUTE * tolerance <= distance <= max(tolerance, gap * abs(self.floor))

    def describe(self) -> str:
        state = describe_state(self.sign * self.floor + 0.0, self.sign * self.incumbent.bound + 0.0)
        return f"{state} ({len(self.learnt)} cases)"

    def glance(self, budget: Budget, work: float) -> None:
        """Search for a while, in a way that is the same on every run."""
        self.budget, table = budget, self.written.table
        self._is_glance = table.is_linear and not table.has_fixed_plan
        with contextlib.suppress(BudgetSpentError):
            self._search(budget.with_work(work))

    def _search(self, budget: Budget) -> None:
        budget, gap = budget.part(0.97), self.task.options.gap  # the rest is for the report
        self._begin(budget)
        self.incumbent.tighten(self.nominal_bound)
        if start := self.incumbent.best:
            self._learn(self._attack(start.plan, budget.part(0.2)), float(start.merits[0]))
        if self.nominal:
            self.nominal_worst = self._attack(self.nominal.plan, budget.part(0.2))
            self._learn(self.nominal_worst, float(self.nominal.merits[0]))
        rounds, loosest = ROUNDS_WHEN_NEAR, LOOSEST
        while not self.is_within(gap) and rounds and len(self.learnt) < MAX_CASES:
            budget.check()
            rounds -= self.is_near(DEFAULT_GAP) and not gap
            distance = (self.incumbent.bound - self.floor) / (abs(self.floor) or 1)
            loose = float(np.fmin(distance / 10, loosest))
            loose = max(gap / 4, loose * (loose > DEFAULT_GAP))
            plan, promised, is_stopped = self._propose(loose, budget.part(0.6))
            self._master_work *= GROWTH if is_stopped else 1
            if self.is_within(gap) or (plan is None and not is_stopped):
                return
            if plan is None:
                continue
            worst = self._attack(plan, budget.part(0.6))
            if self._learn(worst, promised):
                continue
            may_tie = self._ties == "best" and bool(aims_of(self.written.table))
            may_tie &= not self._is_glance
            if may_tie and not (worst.is_felt(LOOSEST) or worst.proof.is_stopped):
                self._ties = "worst"
                self._learn(worst, promised)
            elif is_stopped:
                continue
            elif loose > gap / 4:
                loosest = 0.0
            elif worst.proof.is_stopped:
                if budget.remaining() == math.inf and self._attack_work > ATTACK_WORK:
                    return
                self._attack_work *= GROWTH
            elif may_tie:
                self._ties = "worst"
                self._learn(worst, promised)
            else:
                return

    def _propose(self, gap: float, budget: Budget) -> tuple[Floats | None, float, bool]:
        """Return the master's plan, that plan's merit there, and whether the master was stopped."""
        table, points = self.written.table, np.array(self.learnt or [self.region.centre])
        self.points, group, counts = regrouped(self.region, table, points)
        scenarios = self.scenarios = self._at(self.points, self._ties)
        self.master = Master(scenarios, list(range(len(scenarios))))
        form = least_by_group(table, scenarios.points, group, counts)
        own, start = (
            budget.part(0.7).with_work(self._master_work),
            self.best.plan if self.best else None,
        )
        outcome = scenarios.solve_form(form, own, gap, start)
        self.incumbent.tighten(float(outcome.bounds[0]))
        self.is_endless = bool(outcome.has(Status.UNBOUNDED)[0])
        if self.is_endless:  # a cap gives a plan, whose worst case may end that
            cap, shifts = FIRST_CAP * scenarios.unit * 2 ** len(points), np.zeros(len(scenarios))
            form = least_merit(table, scenarios.points, shifts, scenarios.constants.min(), 0, cap)
            outcome = scenarios.solve_form(form, budget, gap)
        if np.isnan(outcome.objectives[0]):
            return None, math.nan, outcome.stopped
        plan = scenarios.plan_in(outcome.values[0])
        if table.has_prices and self._ties == "best" and not self.is_endless:
            plan = self._off_its_ties(plan, group, counts, budget.with_work(self._master_work))
        return plan, float(outcome.objectives[0]), outcome.stopped

    def _off_its_ties(
        self, plan: Floats, group: Indices, counts: Indices, budget: Budget
    ) -> Floats:
        """A best price sits on a tie. Return a near plan for a follower that leans against it."""
        table, scenarios, gap = self.written.table, self.scenarios, self.task.options.gap
        found = scenarios.solve(budget, plan, slice(1))
        opposition, columns = Opposition(table), np.nan_to_num(found.columns(table)[0], nan=1.0)
        share = max((gap or DEFAULT_GAP) / 10, LEAST_SHARE)
        for aim in aims_of(table):
            opposition.perturb(aim, share, scenarios.points[0], columns)
        leaning = opposition.with_copies([])
        form = least_by_group(
            leaning.table, leaning.at(scenarios.points), group[leaning.source], counts
        )
        own, room = slice(len(plan)), NEAR * np.where(plan, np.abs(plan), np.inf)
        form.lower[own] = np.maximum(form.lower[own], plan - room)
        form.upper[own] = np.minimum(form.upper[own], plan + room)
        outcome = solve_table(form, budget, gap=share)
        return plan if np.isnan(outcome.objectives[0]) else scenarios.plan_in(outcome.values[0])

    def _secure_a_plan(self, budget: Budget) -> None:
        if self.is_infeasible:
            return
        grace = Budget(self.seconds_left(budget))
        if self.floor > -math.inf and (worst := self.worst):
            plan = self.scenarios.shortened(worst.evaluation.plan)
            if not np.array_equal(plan, worst.evaluation.plan) and not self.is_out_of_time:
                other, noise = self._attack(plan, grace), worst.evaluation.noise.min()
                self.worst = other if other.floor >= worst.floor - noise else worst
        elif self.is_interrupted or self.is_out_of_time:
            if not self.best:
                self._find_last_resorts(budget)
            if last := self.best or self.nominal or self._fallback:
                self._attack(last.plan, Budget(self.seconds_left(budget)))

    def _finish_hindsight(self, budget: Budget) -> None:
        pass

    def _at(self, points: Floats, ties: str = "best") -> Scenarios:
        return Scenarios(self.written, self.region.uncertainty.values(points), ties)

    def _attack(self, plan: Floats, budget: Budget) -> WorstCase:
        """Prove what a plan guarantees, and find points that hurt it."""

        def offer(points: Floats) -> WorstCase:
            grace = Budget(self.seconds_left(self.budget))
            worst = WorstCase(
                proof, points, self._at(points).evaluate(plan, grace), self.incumbent.level
            )
            # Without any floor, the later plan has met more cases.
            if worst.floor >= self.floor or (self.best and self.best.plan is plan):
                self.worst = worst
            return worst

        def merits_at(points: Floats) -> Floats:
            return self._at(points).evaluate(plan, brief).merits

        gap, own = self.task.options.gap, budget.part(0.7).with_work(self._attack_work)
        proof = self._adversary.guarantee(plan, own, gap / 4)
        nominal = self.region.uncertainty.nominal
        further = (NUDGE * self._is_cost * (u - nominal) for u in proof.points)
        points = [*filter(self.region.holds, map(self._nudged, proof.points, further))]
        points += proof.points
        if self.written.table.has_prices and self.region.is_box:  # the plainest deep points
            ends = self.region.uncertainty.low, self.region.uncertainty.high
            points[:0] = [np.where(self._is_cost, end, u) for u in proof.points[:1] for end in ends]
        worst = offer(np.array([*self.points, *points]))
        if self._is_glance and proof.points:
            return worst  # the rest only sharpens the witnesses
        near, brief = max(gap, DEFAULT_GAP), budget.part(0.5)
        if proof.obstacle == OUTER and proof.points and not worst.is_felt(near):
            with contextlib.suppress(BudgetSpentError):  # an integer reply may jump just there
                rings = (self._around(proof.points[0], size) for size in RINGS)
                worst = offer(np.array([*(r[merits_at(r).argmin()] for r in rings), *worst.points]))
        if proof.obstacle == OUTER and math.isfinite(worst.merit + worst.floor):
            with contextlib.suppress(BudgetSpentError):
                tried = np.array([worst.point, *proof.points])
                merits = self._at(tried, "worst").evaluate(plan, brief).merits
                if worst.is_near(merits.min()):
                    proof = replace(proof, points=(tried[merits.argmin()],), obstacle="")
                    worst = offer(worst.points)
        # A point that only just turns a reply would let a price escape by a hair, for ever.
        is_deep = self.written.table.is_linear and worst.is_felt(near)
        if not (is_deep or self.is_within(gap)):
            is_exact = self.region.is_box and not proof.obstacle
            entries = np.flatnonzero(self._moves & (self._is_cost | (not is_exact)))
            with contextlib.suppress(BudgetSpentError):
                # If no new point is worse than the master's, the harm is all in a tie.
                is_tie = (self.points == worst.point).all(axis=1).any() and proof.points
                deep = [
                    self._descent.run(
                        merits_at, proof.points[0] if is_tie else worst.point, entries
                    )
                ]
                deep = [self._deepened(deep[0])] * (not self.region.is_box) + deep
                worst = offer(np.vstack([*deep, worst.points]))
        return worst

    def _deepened(self, u: Floats) -> Floats:
        """Take the costs that have moved to their ends, and the rest as far as is still allowed."""
        known = self.region.uncertainty
        change = (u - known.nominal) / np.where(self._moves, known.high - known.low, np.inf)
        gains = change + np.sign(change) * self._is_cost
        return self.region.furthest(gains, -gains)

    def _around(self, u: Floats, size: float) -> Floats:
        """Return a point, and those of the region where one entry moves by this share."""
        known = self.region.uncertainty
        steps = size * np.diag(known.high - known.low)[self._moves][:MAX_CASES]
        near = (self._nudged(u, step) for step in (*steps, *-steps))
        return np.array([u, *filter(self.region.holds, near)])

    def _nudged(self, u: Floats, step: Floats) -> Floats:
        """Move some entries a little, and pay for it with the others."""
        known, shares = self.region.uncertainty, self.region.shares
        point = (u + step).clip(known.low, known.high)
        if not self.region.holds(point):
            rest = shares(np.where(step, known.nominal, u)).sum()
            excess = np.clip((shares(point).sum() - shares(u).sum()) / (rest or 1.0), 0, 1)
            point -= (step == 0) * (u - known.nominal) * excess
        return np.asarray(point)

    def _learn(self, worst: WorstCase, promised: float) -> bool:
        """Keep a point at which a master would see the plan fall short. Return whether any."""
        merits, plan = worst.evaluation.merits, worst.evaluation.plan
        if self.written.table.has_prices or self._ties == "worst":
            grace = Budget(self.seconds_left(self.budget))
            merits = self._at(worst.points, "worst").evaluate(plan, grace).merits
        known = np.vstack([*self.learnt, self.points])
        is_new = ~(worst.points[:, None] == known).all(axis=2).any(axis=1)
        harm = np.where(is_new, np.nan_to_num(promised - merits, posinf=np.inf), 0.0)
        if harm.max() <= worst.tolerance:
            return False
        enough = (1 - DEEP * (not self.written.table.is_linear)) * harm.max()
        self.learnt.append(worst.points[np.argmax(harm >= enough)])
        return True
