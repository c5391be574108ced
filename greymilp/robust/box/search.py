"""The steps of `decide` over a region: first plans, generation, and a last look at the plan."""

import contextlib
import logging

from greymilp.arrays import Floats
from greymilp.budget import Budget, BudgetSpentError
from greymilp.lp.scheduler import own_scheduler
from greymilp.reductions.reduction import Task
from greymilp.results.verdict import Status
from greymilp.robust.box.adversary import BoxAdversary, WorstCase
from greymilp.robust.box.master import BoxMaster
from greymilp.robust.box.prover import Prover
from greymilp.robust.box.stages.master import StageMaster
from greymilp.robust.generation import generate
from greymilp.robust.incumbent import Incumbent
from greymilp.robust.opening import Opening, with_grace
from greymilp.search.progress import describe_state

log = logging.getLogger(__name__)

STEP_SHARE = 0.6  # of the time left, for one master or one attack


class BoxSearch:
    """It holds all that was found, whenever it stops."""

    def __init__(self, task: Task, prover: Prover, overall: Budget, is_brief: bool = False) -> None:
        """`overall` is the whole call's. If it `is_brief`, any sound guarantee will do."""
        self.task, self.region = task, prover.region
        self.adversary = BoxAdversary(task, prover, overall, is_brief)
        self.incumbent = Incumbent(self.adversary, task.options.gap)
        self.master = BoxMaster(task, self.region, self.adversary, self.incumbent, not is_brief)
        self._centre = self.adversary.at(self.region.centre[None])
        self.opening = Opening(self._centre, self._centre.points[0])
        self.sign = self._centre.sense  # of a reported payoff
        self.nominal_worst: WorstCase | None = None
        self.is_stopped = False
        self._second_stage = prover.second_stage

    @property
    def plan(self) -> Floats | None:
        """The best plan. If the search stopped early, it may have no guarantee."""
        found = self.incumbent.best or self.opening.start
        return None if found is None else found.plan

    def describe(self) -> str:
        value, bound = self.incumbent.value, self.incumbent.bound.proven
        state = describe_state(self.sign * value + 0.0, self.sign * bound + 0.0)
        return f"{state} ({len(self.master.cases)} cases)"

    def run(self, budget: Budget) -> None:
        log.info("deciding over a region of %d values", len(self.region.origin))
        self.generate(budget)
        with contextlib.suppress(BudgetSpentError):
            self._secure_a_plan(budget)

    def generate(self, budget: Budget) -> None:
        budget = budget.part(0.97)  # the rest is for the report
        try:
            self._open(budget)
            self._generate_second_stage(budget)
            generate(self.master, self.incumbent, budget, STEP_SHARE)
        except BudgetSpentError:
            self.is_stopped = True

    def _generate_second_stage(self, budget: Budget) -> None:
        """What this leaves open, such as a proof that no plan exists, is for the other master."""
        if self._second_stage is None:
            return
        master = StageMaster(self._second_stage, self.incumbent, self._centre)
        try:
            with own_scheduler():
                master.run(self.master.cases, budget)
        finally:
            self.master.cases[:] = map(self.region.point, master.cases)

    def _open(self, budget: Budget) -> None:
        """Attack the first plans, whose worst cases start the master."""
        budget.check()
        opening = self.opening
        opening.find_plans(budget)
        self.incumbent.tighten(opening.nominal_bound)
        if opening.start:
            worst = self.incumbent.try_plan(opening.start.plan, budget.part(0.2))
            self.master.add(worst, float(opening.start.payoffs[0]))
        if opening.nominal:
            self.nominal_worst = self.incumbent.try_plan(opening.nominal.plan, budget.part(0.2))
            self.master.add(self.nominal_worst, float(opening.nominal.payoffs[0]))

    def _secure_a_plan(self, budget: Budget) -> None:
        """Round a plan that has a guarantee. If a stop left none, attack the likeliest plan."""
        incumbent, opening = self.incumbent, self.opening
        status, plan = incumbent.verdict.status, self.plan
        if status is Status.UNKNOWN and self.is_stopped:
            if plan is None:
                opening.find_last_resorts(budget)
            if last := incumbent.best or opening.start or opening.nominal or opening.fallback:
                incumbent.try_plan(last.plan, with_grace(budget))
        elif status in (Status.OPTIMAL, Status.FEASIBLE) and not self.is_stopped:
            assert plan is not None
            incumbent.prefer(self._centre.shortened(plan), with_grace(budget))
