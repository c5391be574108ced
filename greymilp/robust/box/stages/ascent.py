"""Find dear cases by LPs alone: the duals price the shares, and the shares go to a vertex."""

import math
from typing import NamedTuple

import numpy as np

from greymilp.arrays import Floats
from greymilp.budget import Budget
from greymilp.lp.ordinary import Answer, Solver
from greymilp.robust.box.stages.model import Stage
from greymilp.robust.box.stages.shares import Shares
from greymilp.tolerances import RELATIVE_GAP

RANDOM_STARTS = 4
SECANT_ROUNDS = 3


class Case(NamedTuple):
    cost: float  # infinity if there is no reply, and minus infinity if the solve failed
    shares: Floats
    answer: Answer


class Ascent:
    def __init__(self, stage: Stage, shares: Shares, budget: Budget) -> None:
        self._stage, self._shares, self._budget = stage, shares, budget
        self._solver = Solver(stage.program)
        self._prices = stage.shifts.T.tocsr()

    def at(self, shares: Floats) -> Case:
        self._budget.check()
        stage = self._stage
        self._solver.set_sides(stage.program.sides + stage.shifts @ shares)
        answer = self._solver.solve(self._budget)
        return Case(answer.bound + float(stage.slopes @ shares), shares, answer)

    def dearest(self, starts: list[Floats], seed: int = 0) -> Case:
        """Climb from each start, from beyond it, and from some random vertices."""
        cases = [self.at(start) for start in starts]
        # Beyond the region, the duals tell which limit of the plan nature could run into.
        cases += [self._step(self.at(2 * start)) or cases[0] for start in starts[-RANDOM_STARTS:]]
        for gains in np.random.default_rng(seed).normal(size=(RANDOM_STARTS, self._shares.count)):
            cases.append(self._towards(gains) or cases[0])
        best = max(map(self._climb, cases), key=_cost)
        other = self._by_secants(cases[0])
        return self._by_secants(max(best, other, key=_cost))

    def _towards(self, gains: Floats) -> Case | None:
        vertex = self._shares.furthest(gains)
        return None if vertex is None else self.at(vertex)

    def _step(self, case: Case) -> Case | None:
        duals = case.answer.duals
        return None if duals is None else self._towards(self._prices @ duals + self._stage.slopes)

    def _climb(self, case: Case) -> Case:
        while (further := self._step(case)) and _is_dearer(further, case):
            case = further
        return case

    def secants(self, case: Case) -> Floats:
        """Price each share by a move to its other end, which sees a kink that the duals do not."""
        ends = np.where(case.shares < 0.5, 1.0, 0.0)
        own, gains = np.arange(len(ends)), np.zeros(len(ends))
        for share in own:
            gains[share] = self.at(np.where(own == share, ends, case.shares)).cost - case.cost
        most = 10 * np.abs(gains[np.isfinite(gains)]).max(initial=1.0)  # for a move with no reply
        return np.asarray(gains.clip(-most, most) / (ends - case.shares))

    def _by_secants(self, case: Case) -> Case:
        for _ in range(SECANT_ROUNDS if math.isfinite(case.cost) else 0):
            further = self._towards(self.secants(case))
            if further is None or not _is_dearer(further := self._climb(further), case):
                break
            case = further
            if case.cost == math.inf:
                break
        return case


def _cost(case: Case) -> float:
    return case.cost


def _is_dearer(case: Case, other: Case) -> bool:
    return case.cost > other.cost + RELATIVE_GAP * abs(other.cost)
