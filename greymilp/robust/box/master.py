"""The master of a region: the best least payoff over the points that the adversary has found."""

import math

import numpy as np

from greymilp.arrays import Floats, Indices
from greymilp.budget import Budget
from greymilp.driver.tables import solve_table
from greymilp.reductions.reduction import Task
from greymilp.results.verdict import Status
from greymilp.robust.box.adversary import BoxAdversary, WorstCase
from greymilp.robust.box.grouping import regrouped
from greymilp.robust.box.region import Region
from greymilp.robust.extensive_form import least_by_group, least_payoff
from greymilp.robust.generation import FIRST_CAP, FIRST_WORK, GROWTH, Proposal
from greymilp.robust.incumbent import Bound, Incumbent
from greymilp.robust.opposing import aims_of
from greymilp.robust.perturbation import LEAST_SHARE, NEAR
from greymilp.robust.recourse.lessons import perturbed_at
from greymilp.robust.scenarios import Scenarios
from greymilp.tolerances import DEFAULT_GAP

MOST_CASES = 200
ROUNDS_WHEN_NEAR = 3  # within the default gap, since a guarantee may only be approached
LOOSEST = 0.01  # the gap of a master, while the guarantee is far from the bound
DEEP = 0.5  # of the harm: so much may be given up for a point that is well clear of a tie


class BoxMaster:
    """It starts cheap: with a loose gap, and with the follower's ties going to the leader."""

    def __init__(
        self,
        task: Task,
        region: Region,
        adversary: BoxAdversary,
        incumbent: Incumbent[WorstCase],
        may_oppose_ties: bool,
    ) -> None:
        self._table, self._region = task.table, region
        self._adversary, self._incumbent = adversary, incumbent
        self.cases: list[Floats] = []  # the points that it has taken in
        self.ties, self._may_oppose_ties = "best", may_oppose_ties and bool(aims_of(task.table))
        self.is_unbounded = False  # in its last round
        self._work, self._rounds_when_near = FIRST_WORK, ROUNDS_WHEN_NEAR
        self._loosest, self._gap = LOOSEST, 0.0

    def is_near(self, gap: float) -> bool:
        """Whether the best guarantee is within this gap of the bound."""
        best = self._incumbent.best
        return best is not None and best.is_near(self._incumbent.bound.optimum, gap)

    def propose(self, budget: Budget) -> Proposal:
        if not self._incumbent.gap and self.is_near(DEFAULT_GAP):
            self._rounds_when_near -= 1
        table, cases = self._table, np.array(self.cases or [self._region.centre])
        points, group, counts = regrouped(self._region, table, cases)
        self._adversary.master_points, self._gap = points, self._next_gap()
        scenarios = self._adversary.at(points, self.ties)
        form = least_by_group(table, scenarios.points, group, counts)
        own = budget.part(0.7).with_work(self._work)
        solved = scenarios.solve_form(form, own, self._gap, self._incumbent.plan)
        self.is_unbounded = bool(solved.has(Status.UNBOUNDED)[0])
        if self.is_unbounded:
            return self._capped(scenarios, FIRST_CAP * 2 ** len(cases), budget)
        plan = scenarios.plan_of(solved)
        if plan is not None and table.has_prices and self.ties == "best":
            plan = self._off_its_ties(plan, scenarios, group, counts, budget.with_work(self._work))
        return Proposal(solved, plan, Bound.of(solved))

    def refine(self, proposal: Proposal, found: WorstCase | None, budget: Budget) -> bool:
        if proposal.solved.stopped:
            self._work *= GROWTH
        if found is None:
            can_help = proposal.solved.stopped
        else:
            can_help = self.add(found, proposal.promised) or self._escalate(proposal, found, budget)
        return can_help and self._rounds_when_near > 0 and len(self.cases) < MOST_CASES

    def add(self, worst: WorstCase, promised: float) -> bool:
        """Take in a point at which the master would see the plan fall short. Return whether any."""
        payoffs = worst.evaluation.payoffs
        if self._table.has_prices or self.ties == "worst":
            payoffs = self._adversary.evaluate(worst.plan, worst.points, "worst").payoffs
        known = np.vstack([*self.cases, self._adversary.master_points])
        is_new = ~(worst.points[:, None] == known).all(axis=2).any(axis=1)
        harm = np.where(is_new, np.nan_to_num(promised - payoffs, posinf=np.inf), 0.0)
        if harm.max() <= worst.tolerance:
            return False
        enough = harm.max() if self._table.is_linear else (1 - DEEP) * harm.max()
        self.cases.append(worst.points[np.argmax(harm >= enough)])  # the deepest come first
        return True

    def _escalate(self, proposal: Proposal, worst: WorstCase, budget: Budget) -> bool:
        """No new point hurts the plan, so mend the likeliest other cause of the gap, if any."""
        may_oppose_ties = self._may_oppose_ties and self.ties == "best"
        is_harm_in_ties = not (worst.is_attained(LOOSEST) or worst.proof.is_stopped)
        if may_oppose_ties and is_harm_in_ties:
            return self._oppose_ties(proposal, worst)
        if proposal.solved.stopped:  # the next one has more work
            return True
        if self._gap > self._incumbent.gap / 4:
            self._loosest = 0.0
            return True
        if worst.proof.is_stopped:
            return self._adversary.work_harder(budget)
        return may_oppose_ties and self._oppose_ties(proposal, worst)

    def _oppose_ties(self, proposal: Proposal, worst: WorstCase) -> bool:
        self.ties = "worst"
        self.add(worst, proposal.promised)
        return True

    def _next_gap(self) -> float:
        """Return a tenth of the gap that is open, and in the end a quarter of the one asked for."""
        incumbent = self._incumbent
        open_gap = (incumbent.bound.optimum - incumbent.value) / (abs(incumbent.value) or 1)
        loose = min(open_gap / 10, self._loosest) if math.isfinite(open_gap) else self._loosest
        return max(incumbent.gap / 4, loose if loose > DEFAULT_GAP else 0.0)

    def _capped(self, scenarios: Scenarios, cap: float, budget: Budget) -> Proposal:
        """A cap gives an unbounded master a plan, whose worst case may bound the next."""
        shifts, level = np.zeros(len(scenarios)), scenarios.constants.min()
        form = least_payoff(self._table, scenarios.points, shifts, level, 0, cap * scenarios.unit)
        solved = scenarios.solve_form(form, budget, self._gap)
        return Proposal(solved, scenarios.plan_of(solved))

    def _off_its_ties(
        self, plan: Floats, scenarios: Scenarios, group: Indices, counts: Indices, budget: Budget
    ) -> Floats:
        """A best price sits on a tie. Return a near plan that suits the perturbed follower."""
        table, found = self._table, scenarios.solve(budget, plan, slice(1))
        share = max((self._incumbent.gap or DEFAULT_GAP) / 10, LEAST_SHARE)
        perturbed = perturbed_at(table, share, scenarios.points[0], found.columns(table)[0], budget)
        values = perturbed.at(scenarios.points)
        form = least_by_group(perturbed.table, values, group[perturbed.source], counts)
        own, room = table.plan_columns, NEAR * np.where(plan, np.abs(plan), np.inf)
        form.lower[own] = np.maximum(form.lower[own], (plan - room)[own])
        form.upper[own] = np.minimum(form.upper[own], (plan + room)[own])
        near = scenarios.plan_of(solve_table(form, budget, gap=share))
        return plan if near is None else near
