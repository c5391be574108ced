"""The proof of one plan against whole shares, by the search over attacks."""

import math

import numpy as np

from greymilp.budget import Budget
from greymilp.robust.box.stages.ascent import Case
from greymilp.robust.box.stages.model import Stage
from greymilp.robust.box.stages.shares import Shares
from greymilp.search.attacks import AttackSearch, Target

DESCENT = 0.25  # of the open gap, from one level to the next. Each takes a few times more work
MOST_LEVELS = 10


class WholeProof:
    """Each call goes on from where the last was stopped, and returns a bound and a dear case."""

    def __init__(self, stage: Stage, shares: Shares) -> None:
        self._steps = steps = shares.steps
        moves = stage.shifts / steps, stage.slopes / steps
        self._target = Target(
            stage.program, *moves, shares.counts, shares.rows / steps, shares.sides
        )
        self._exact = AttackSearch(self._target, 0.0, is_fatal=True)  # a gap would save little
        self._rough: AttackSearch | None = None  # if it was stopped
        self._bound = math.inf

    def exactly(self, case: Case, budget: Budget) -> tuple[float, Case]:
        return self._run(self._exact, case, budget)

    def by_levels(self, bound: float, case: Case, budget: Budget) -> tuple[float, Case]:
        """Lower a bound in steps. A stopped search has no bound, but one for a high level ends."""
        self._bound = min(self._bound, bound)
        for _ in range(MOST_LEVELS):
            if not case.cost < self._bound < math.inf:
                break
            level = self._bound - DESCENT * (self._bound - case.cost)
            search = self._rough or AttackSearch(self._target, 0.0, is_fatal=True, least=level)
            _, case = self._run(search, case, budget)
            self._rough = search if search.bound == math.inf else None
            if self._rough:
                break
        return self._bound, case

    def _run(self, search: AttackSearch, case: Case, budget: Budget) -> tuple[float, Case]:
        search.run([np.round(case.shares * self._target.most)], budget)
        if search.attack is not None and search.value > case.cost:
            case = Case(search.value, search.attack / self._steps, search.answer)
        self._bound = min(self._bound, search.bound)
        return self._bound, case
