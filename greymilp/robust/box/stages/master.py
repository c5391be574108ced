"""The master of a second stage: an ordinary MILP, with a copy of the stage for each case."""

import logging
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from greymilp.arrays import Floats
from greymilp.budget import Budget
from greymilp.lp.ordinary import Answer, Program, Solver
from greymilp.robust.box.adversary import WorstCase
from greymilp.robust.box.stages.ascent import Case
from greymilp.robust.box.stages.proof import StageAdversary
from greymilp.robust.incumbent import Bound, Incumbent
from greymilp.robust.scenarios import Scenarios
from greymilp.tolerances import RELATIVE_GAP

log = logging.getLogger(__name__)

LOOSEST = 0.01  # the gap of a master, while the guarantee is far from the bound
MOST_CASES = 200
POLISH_ROUNDS = 20
MASTER_SHARE, PROOF_SHARE = 0.75, 0.8  # of the time that is left
PATIENCE = 0.5  # the same, before the likeliest plan gets a close proof
# Shares of the gap that a plan's rough proof leaves open: from the first a close proof is worth its
# time, and from the second no more rough ones are.
WORTH_A_PROOF, TOO_ROUGH = 0.1, 0.25


class _Candidate(NamedTuple):
    plan: Floats
    cost: float  # in the dearest case that is known


class StageMaster:
    """Generation in which LPs answer most plans. Only one that may be the best gets a proof.

    Where rough proofs say little, plans wait, and only the likeliest gets a close one.
    """

    def __init__(
        self, adversary: StageAdversary, incumbent: Incumbent[WorstCase], centre: Scenarios
    ) -> None:
        self._adversary, self._stages = adversary, adversary.stages
        self._incumbent, self._centre = incumbent, centre
        self.cases: list[Floats] = []  # of shares
        self._loosest = LOOSEST
        self._likeliest: _Candidate | None = None  # of the plans that have had no close proof
        self._defers_proofs = False

    def run(self, points: list[Floats], budget: Budget) -> None:
        """Start from these points. Return once settled, or with nothing more to try."""
        incumbent, region = self._incumbent, self._stages.region
        for point in points or [region.centre]:
            self._add(region.shares(point))
        patience = budget.part(PATIENCE)
        if incumbent.best is not None:
            self._note(incumbent.best)
        if self._stages.integer.any() and not incumbent.is_settled:
            self._try_hedged_plan(budget)
        while not incumbent.is_settled and len(self.cases) < MOST_CASES:
            budget.check()
            waiting = self._waiting()
            if waiting and (patience.is_spent or self._is_near(waiting.cost)):
                self._prove(waiting, budget, closely=True)
                patience = budget.part(PATIENCE)
                continue
            gap, count = self._next_gap(), len(self.cases)
            own = patience if waiting else budget.part(MASTER_SHARE)
            answer = self._solve(self._stages.master(self.cases), gap, own)
            is_stopped, before = own.is_spent, incumbent.value
            if math.isfinite(answer.bound):  # that no plan is feasible needs a certificate
                incumbent.tighten(Bound(*[-answer.bound * self._stages.unit] * 2))
            if answer.point is not None and not incumbent.is_settled:
                self._try(answer.point, answer.value, budget)
            log.debug("%d cases: %g, bound %g", count, incumbent.value, incumbent.bound.proven)
            if len(self.cases) == count and incumbent.value == before and not is_stopped:
                if gap <= incumbent.gap / 2 or answer.point is None:
                    if not (waiting := self._waiting()):
                        return
                    self._prove(waiting, budget, closely=True)
                self._loosest = gap / 4 if gap > LOOSEST / 100 else 0.0

    def _waiting(self) -> _Candidate | None:
        """Return the likeliest plan, if its proof could close a good share of the gap."""
        if (likeliest := self._likeliest) is None:
            return None
        guarantee = self._cost_of(self._incumbent.value)
        is_open = self._falls_short(guarantee, likeliest.cost, self._incumbent.gap / 2)
        is_worth_it = self._open_share(guarantee, likeliest.cost) > WORTH_A_PROOF
        return likeliest if is_open and is_worth_it else None

    def _open_share(self, guarantee: float, cost: float) -> float:
        """Return the share of the way from a guarantee to the bound that lies above a cost."""
        if guarantee == math.inf:
            return 1.0
        gap = guarantee - self._cost_of(self._incumbent.bound.proven)
        return (guarantee - cost) / gap if gap > 0 else 0.0

    def _is_near(self, cost: float) -> bool:
        bound = self._cost_of(self._incumbent.bound.proven)
        return math.isfinite(bound) and not self._falls_short(cost, bound, self._incumbent.gap)

    def _cost_of(self, payoff: float) -> float:
        return -payoff / self._stages.unit

    def _next_gap(self) -> float:
        value, bound = self._incumbent.value, self._incumbent.bound.proven
        open_gap = (bound - value) / (abs(value) or 1.0) if math.isfinite(value) else math.inf
        return max(self._incumbent.gap / 2, min(open_gap / 4, self._loosest))

    def _solve(self, program: Program, gap: float, budget: Budget) -> Answer:
        solver, incumbent = Solver(program, mip_allow_restart=False), self._incumbent
        if incumbent.plan is None or not math.isfinite(incumbent.value):
            return solver.solve(budget, gap)
        if self._stages.integer.any():
            solver.suggest(np.nan_to_num(incumbent.plan))
        enough = -(incumbent.value + incumbent.gap * abs(incumbent.value)) / self._stages.unit
        return solver.solve(budget, gap, enough=enough)

    def _try_hedged_plan(self, budget: Budget) -> None:
        """Each case guards only a few values, and a master of many is slow. So guard all at once.

        One copy has every share at its dearer end, and is weighted by how many nature can move.
        """
        if (plan := self._incumbent.plan) is None:
            return
        worst = self.cases[-1]
        beyond = self._adversary.dear_ends(plan, budget)
        if (weight := worst.sum() / max(beyond.sum(), 1.0)) >= 1:
            return
        program = self._stages.mean([worst, beyond], np.array([1 - weight, weight]))
        answer = Solver(program, mip_allow_restart=False).solve(budget.part(0.3), LOOSEST)
        if answer.point is not None:
            self._try(answer.point, math.inf, budget)

    def _try(self, values: Floats, promised: float, budget: Budget) -> None:
        """Learn from a master's plan, and have it proven if it may be the best."""
        incumbent, plan = self._incumbent, self._centre.plan_in(values)
        case = self._adversary.dearest(plan, budget)
        if self._falls_short(case.cost, promised):
            self._add(case.shares)
        if self._stages.has_continuous_link and not self._stages.has_integer_reply:
            plan, case = self._polished(plan, case, budget)
        if not self._falls_short(self._cost_of(incumbent.value), case.cost):
            return
        if not self._defers_proofs:
            self._prove(_Candidate(plan, case.cost), budget, closely=self._is_near(case.cost))
            return
        if (rival := self._likeliest) and rival.cost <= case.cost:  # new cases may hurt it too
            cost = max(rival.cost, self._adversary.dearest(rival.plan, budget).cost)
            self._likeliest = _Candidate(rival.plan, cost)
        self._consider(_Candidate(plan, case.cost))

    def _prove(self, tried: _Candidate, budget: Budget, closely: bool) -> None:
        found = self._incumbent.try_plan(tried.plan, budget.part(PROOF_SHARE), closely)
        if self._falls_short(self._cost_of(found.least_found), tried.cost):
            self._add(self._stages.region.shares(found.point))
        if closely:
            self._likeliest = None
        # A search over attacks that ran out of time goes on from where it stopped.
        may_go_on = found.proof.is_stopped and self._stages.region.is_whole
        if not closely or (may_go_on and budget.remaining() < math.inf):
            self._note(found)

    def _note(self, found: WorstCase) -> None:
        """Keep a plan whose proof was only rough, and judge what such proofs are worth."""
        guarantee, cost = self._cost_of(found.guarantee), self._cost_of(found.least_found)
        self._consider(_Candidate(found.plan, cost))
        if guarantee < math.inf and self._open_share(guarantee, cost) > TOO_ROUGH:
            self._defers_proofs = True

    def _consider(self, candidate: _Candidate) -> None:
        if candidate.cost < (self._likeliest.cost if self._likeliest else math.inf):
            self._likeliest = candidate

    def _polished(self, plan: Floats, case: Case, budget: Budget) -> tuple[Floats, Case]:
        """Hold the plan's integers, and generate by LPs. The cases that bind join the master."""
        cases, binding, whole = [*self.cases, case.shares], [], self._stages.integer
        for _ in range(POLISH_ROUNDS):
            program = self._stages.master(cases)
            held = np.flatnonzero(whole)
            program.lower[held] = program.upper[held] = plan[held]
            answer = Solver(replace(program, integer=None)).solve(budget)
            if answer.point is None or answer.duals is None:
                break
            weights = answer.duals[program.matrix.tocsc()[:, [len(plan)]].indices]
            binding = [shares for shares, weight in zip(cases, weights, strict=True) if weight > 0]
            other = self._centre.plan_in(answer.point)
            found = self._adversary.dearest(other, budget)
            if found.cost < case.cost:
                plan, case = other, found
            if not self._falls_short(case.cost, answer.value, self._next_gap() / 2):
                break
            cases.append(found.shares)
        for shares in binding:
            self._add(shares)
        return plan, case

    def _falls_short(self, cost: float, promised: float, gap: float = 0.0) -> bool:
        return cost > promised + max(gap, RELATIVE_GAP) * abs(promised)

    def _add(self, shares: Floats) -> None:
        if not any(np.allclose(shares, known, 0, RELATIVE_GAP) for known in self.cases):
            self.cases.append(shares)
