"""The best plan so far and the bound on all others. Every plan is offered and evaluated here.

A *score* is a plan's value by the criterion, as one to maximise.
"""

from __future__ import annotations

import math
import sys
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from greymilp.arrays import Floats
from greymilp.budget import Budget
from greymilp.results.outcomes import Outcomes
from greymilp.results.verdict import Status, Verdict


class Bound(NamedTuple):
    """A proven limit on scores, and the optimum of the relaxation that gave it.

    The two differ by what that solve's tolerance left open, which no further round can close.
    """

    proven: float = math.inf
    optimum: float = math.inf  # `proven`, if the relaxation was not solved to its end

    @classmethod
    def of(cls, solved: Outcomes) -> Bound:
        """Return the bound of a solve at one point."""
        return cls(solved.sense * float(solved.bounds[0]), float(optima_or_bounds(solved)[0]))

    @property
    def slack(self) -> float:
        return self.proven - self.optimum if math.isfinite(self.proven) else 0.0

    def tightened(self, other: Bound) -> Bound:
        return Bound(min(self.proven, other.proven), min(self.optimum, other.optimum))


def optima_or_bounds(solved: Outcomes) -> Floats:
    """Return each point's optimum as one to maximise, or its bound where that is not proven."""
    return solved.sense * np.where(solved.has(Status.OPTIMAL), solved.objectives, solved.bounds)


class Score(NamedTuple):
    """What a plan is proven to achieve, and the levels at which a bound or a rival differs."""

    value: float = -math.inf
    with_noise: float = -math.inf  # a rival must beat this to be better
    with_tolerance: float = -math.inf  # a bound at or below this proves the plan best
    least_bound: float = -math.inf  # a bound below this is wrong, by rounding


class Finding(Protocol):
    """What an adversary has found of one plan."""

    @property
    def plan(self) -> Floats: ...


Found = TypeVar("Found", bound=Finding)


class Adversary(Protocol[Found]):
    """Knows every case that a plan must meet."""

    is_exact: bool  # or else a later attack on the same plan may find more

    def attack(self, plan: Floats, budget: Budget, enough: float) -> Found:
        """Find where a plan does worst. One that scores `enough` ends the search."""

    def score(self, found: Found) -> Score | None:
        """Return None for a plan that is not worth keeping."""


class Incumbent(Generic[Found]):
    def __init__(self, adversary: Adversary[Found], gap: float = 0.0) -> None:
        self._adversary, self.gap = adversary, gap
        self.best: Found | None = None
        self._score = Score()
        self._bound = Bound()
        self._last: Found | None = None
        self.has_ray = False  # a master has shown that the score has no limit

    @property
    def plan(self) -> Floats | None:
        return None if self.best is None else self.best.plan

    @property
    def value(self) -> float:
        """The best plan's score. Minus infinity if none is proven."""
        return self._score.value

    @property
    def is_disputed(self) -> bool:
        """Whether a plan clearly beats the masters' bound, which was then lost to rounding."""
        return self._bound.optimum < self._score.least_bound

    @property
    def bound(self) -> Bound:
        """Minus infinity once no plan is feasible."""
        return Bound() if self.is_disputed else self._bound

    @property
    def verdict(self) -> Verdict:
        if self.has_ray:
            return Verdict(math.inf, math.inf, 0.0)
        value, bound = self.value, self.bound
        tolerance = self._score.with_tolerance - value if math.isfinite(value) else 0.0
        if self.best is not None and self._adversary.is_exact:
            value = max(value, -sys.float_info.max)  # feasible, though its regret has no limit yet
        return Verdict(value, max(bound.proven, value), tolerance + bound.slack)

    @property
    def is_within_gap(self) -> bool:
        """Whether the best plan is proven, or as near the bound as was asked."""
        if not math.isfinite(value := self.value):
            return False
        is_near = self.bound.proven <= value + self.gap * abs(value)
        return is_near or self.verdict.status is Status.OPTIMAL

    @property
    def is_settled(self) -> bool:
        """Whether the search can end."""
        return self.is_disputed or self.is_within_gap or self.verdict.status.proven

    def tighten(self, bound: Bound) -> None:
        self._bound = self._bound.tightened(bound)

    def try_plan(self, plan: Floats, budget: Budget, closely: bool = False) -> Found:
        """Let the adversary attack a plan, and keep it if it is the best.

        A plan that is far from the bound may get a rough proof, unless it is tried `closely`.
        """
        for known in (self.best, self._last) if self._adversary.is_exact else ():
            if known is not None and np.array_equal(known.plan, plan, equal_nan=True):
                return known
        enough = math.inf if closely else self.bound.optimum
        self._last = self._adversary.attack(plan, budget, enough)
        self.offer(self._last)
        return self._last

    def offer(self, found: Found | None) -> None:
        """Keep a plan that was attacked before, if it is the best."""
        if found is None or (score := self._adversary.score(found)) is None:
            return
        # Of equals, an adversary that learns has attacked the later one with more cases.
        wins_a_draw = self.best is None or not self._adversary.is_exact
        if score.value > self.value or (wins_a_draw and score.value == self.value):
            self.best, self._score = found, score

    def prefer(self, plan: Floats, budget: Budget) -> None:
        """Take a plainer plan in place of the best, if that costs no more than rounding error."""
        if self.best is not None and not np.array_equal(plan, self.best.plan, equal_nan=True):
            found = self.try_plan(plan, budget)
            score = self._adversary.score(found)
            if score is not None and score.with_noise >= self.value:
                # A bound that proved the other plan proves this one.
                proves = max(score.with_tolerance, self._score.with_tolerance)
                self.best, self._score = found, score._replace(with_tolerance=proves)
