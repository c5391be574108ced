"""How a plan's merits become one score, and the best plan by that score."""

import math
from dataclasses import dataclass

import numpy as np

from greymilp.arrays import Floats
from greymilp.budget import Budget
from greymilp.robust.scenarios import Evaluation, Scenarios
from greymilp.tolerances import DISPUTE, PRODUCT_GAP, ROUNDING


@dataclass(frozen=True, eq=False)
class Criterion:
    """A score to maximise: the least of merit − shift, or with `weights` a mean of merits."""

    name: str = "worst"
    shifts: Floats | float = 0.0  # for regret, the merits of hindsight
    weights: Floats | None = None
    tail: float | None = None  # the share of the weight, from the worst on, that counts

    def shares(self, merits: Floats) -> Floats:
        """Return the weight of each merit in the score."""
        assert self.weights is not None
        if self.tail is None:
            return self.weights
        order, shares = np.argsort(merits), np.zeros(merits.shape)
        reached = np.minimum(np.cumsum(self.weights[order], axis=-1) / self.tail, 1)
        np.put_along_axis(shares, order, np.diff(reached, prepend=0), -1)
        return np.where(shares > ROUNDING, shares, 0.0)

    def score(self, merits: Floats) -> float:
        if self.weights is None:
            return float((merits - self.shifts).min())
        counted = (shares := self.shares(merits)) > 0
        with np.errstate(invalid="ignore"):  # infeasible beside unknown
            return float(shares[counted] @ merits[counted])

    def scores(self, merits: Floats, softness: float) -> Floats:
        """Score rows of finite merits. In a soft least, those near the worst count too."""
        if self.weights is not None:
            return np.asarray((self.shares(merits) * merits).sum(axis=1))
        least = (merits := merits - self.shifts).min(axis=1)
        excess = (merits - least[:, None]) / (softness or 1.0)
        return np.asarray(least - softness * np.log(np.exp(-excess).sum(axis=1)))


class Incumbent:
    """The best plan that is feasible in every scenario, and the bound on all others."""

    def __init__(
        self,
        scenarios: Scenarios,
        gap: float = 0.0,
        criterion: Criterion | None = None,
        bound: float = math.inf,
    ) -> None:
        self.scenarios, self.gap, self.criterion = scenarios, gap, criterion or Criterion()
        self.shifts = np.broadcast_to(self.criterion.shifts, len(scenarios))
        # Masters and the tree count a score from here, to keep a large constant out of their rows.
        self.level = 0.0 if self.criterion.name == "regret" else float(scenarios.constants.min())
        self.best: Evaluation | None = None
        self.score = -math.inf  # of `best`
        self.bound = bound  # minus infinity once no plan is feasible
        self._cutoff = self._least_bound = -math.inf
        self._last: Evaluation | None = None

    @property
    def plan(self) -> Floats | None:
        return None if self.best is None else self.best.plan

    @property
    def goal(self) -> float:
        """A bound at or below this ends the search."""
        if not math.isfinite(self.score):
            return self.score
        return max(self._cutoff, self.score + self.gap * abs(self.score))

    @property
    def is_over(self) -> bool:
        return self.bound <= self.goal

    @property
    def is_proven(self) -> bool:
        return self.bound <= self._cutoff and not self.is_disputed

    @property
    def is_disputed(self) -> bool:
        """Whether a plan clearly beats the bound, which was then lost to rounding."""
        return self.bound < self._least_bound

    def tighten(self, bound: float) -> None:
        self.bound = min(self.bound, bound)

    def margins(self, evaluation: Evaluation, promised: float) -> Floats:
        """Return by how much a plan beats a least score in each scenario, with the tolerance."""
        margins = evaluation.merits + evaluation.tolerances - self.shifts - promised
        return np.where(np.isnan(margins), -math.inf, margins)

    def try_plan(self, plan: Floats, budget: Budget) -> Evaluation:
        for known in (self.best, self._last):
            if known is not None and np.array_equal(known.plan, plan):
                return known
        self._last = self.scenarios.evaluate(plan, budget)
        self.offer(self._last)
        return self._last

    def offer(self, evaluation: Evaluation | None) -> None:
        if evaluation is None or not evaluation.is_feasible:
            return
        merits, tolerances, score = evaluation.merits, evaluation.tolerances, self.criterion.score
        if score(merits) > self.score:
            self.best, self.score = evaluation, score(merits)
            self._cutoff = score(merits + tolerances)
            error = DISPUTE * tolerances
            if self.scenarios.table.has_prices:  # a bound on a product is less exact
                sizes = np.abs(np.nan_to_num(merits, posinf=0.0)) + self.scenarios.unit
                error += 2 * PRODUCT_GAP * sizes
            self._least_bound = score(merits - error)

    def shorten(self, budget: Budget) -> None:
        """Round the plan further, if that costs its score no more than rounding error."""
        assert self.best is not None
        tried = self.try_plan(self.scenarios.shortened(self.best.plan), budget)
        if tried.is_feasible and self.criterion.score(tried.merits + tried.noise) >= self.score:
            self.best, self.score = tried, self.criterion.score(tried.merits)
