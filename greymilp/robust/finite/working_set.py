"""The scenarios that a master holds, which of them to add, and the master problems over them."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from greymilp.arrays import Flags, Floats, Indices
from greymilp.budget import Budget
from greymilp.results.features import stretches
from greymilp.results.outcomes import Outcomes
from greymilp.results.verdict import Status
from greymilp.robust.extensive_form import least_payoff, tail_payoff, weighted_payoff
from greymilp.robust.finite.adversary import ScenarioAdversary
from greymilp.robust.scenarios import Scenarios

CONFLICT_WORK = 5000
MOST_STRETCHES = 3  # of infeasible θ, that each add a scenario in one round


@dataclass(eq=False)
class WorkingSet:
    scenarios: Scenarios
    exact: list[int]  # the follower is optimal in these
    relaxed: list[int] = field(default_factory=list)  # and only feasible in these

    def add(self, place: int, is_infeasible: bool = False) -> bool:
        """Add a scenario, or make a relaxed one exact. Return False if it already is."""
        if place in self.exact:
            return False
        if place in self.relaxed:
            self.relaxed.remove(place)
        elif is_infeasible and not self.scenarios.table.has_prices:
            self.relaxed.append(place)
            return True
        self.exact.append(place)
        return True

    def best_least(
        self,
        adversary: ScenarioAdversary,
        budget: Budget,
        gap: float,
        plan: Floats | None,
        cap: float = math.inf,
    ) -> Outcomes:
        """Maximise the least score, up to `cap` above the objective's constant."""
        table, places = self.scenarios.table, self.relaxed + self.exact
        values, shifts = self.scenarios.values(places), adversary.shifts[places]
        if len(places) == 1 and cap == math.inf and not shifts[0]:
            # As an objective, products can cancel, and an opposed follower is recognised.
            form = weighted_payoff(table, values, np.ones(1))
        else:
            form = least_payoff(table, values, shifts, adversary.level, len(self.relaxed), cap)
        return self.scenarios.solve_form(form, budget, gap, plan)

    def best_mean(
        self,
        places: Indices,
        weights: Floats,
        budget: Budget,
        gap: float,
        plan: Floats | None,
        tail: float | None = None,
    ) -> Outcomes:
        """Maximise the mean over `places`, or over their worst `tail` of the weight.

        The master's own scenarios must only be feasible.
        """
        relaxed, scenarios = [k for k in self.relaxed if k not in places], self.scenarios
        unweighted = relaxed + [k for k in self.exact if k not in places]
        values = scenarios.values(unweighted + places.tolist())
        weights = np.append(np.zeros(len(unweighted)), weights)
        if tail is None:
            form = weighted_payoff(scenarios.table, values, weights, len(relaxed))
        else:
            level = float(scenarios.constants.min())
            form = tail_payoff(scenarios.table, values, weights / tail, level, len(relaxed))
        return scenarios.solve_form(form, budget, gap, plan)

    def reduce_to_conflict(self, budget: Budget) -> None:
        """Drop from an infeasible master each scenario that can be shown needless."""
        self.exact, self.relaxed = sorted({*self.exact, *self.relaxed}), []
        for place in list(self.exact):
            if rest := [other for other in self.exact if other != place]:
                values = self.scenarios.values(rest)
                form = weighted_payoff(self.scenarios.table, values, np.zeros(len(rest)))
                outcome = self.scenarios.solve_form(form, budget.with_work(CONFLICT_WORK))
                if outcome.has(Status.INFEASIBLE)[0]:
                    self.exact = rest


def separate(margins: Floats, is_line: bool, taken: Collection[int] = ()) -> list[int]:
    """Return the place of the most negative margin, or one in each stretch that is infeasible.

    A plan that sits on the tie of a `taken` θ often does worst at the very next one. Adding that
    would creep along the grid, one θ a round, so its stretch is halved instead.
    """
    if not (margins < 0).any():
        return []
    worst = int(margins.argmin())
    if not is_line:  # the middle one of equals, since the first would creep through a sorted table
        equals = np.flatnonzero(margins == margins[worst])
        return [int(equals[len(equals) // 2])]
    if margins[worst] == -math.inf:
        runs = sorted(_runs(margins == -math.inf), key=lambda run: run[0] - run[1])
    elif worst - 1 in taken or worst + 1 in taken:
        runs = [run for run in _runs(margins < 0) if run[0] <= worst <= run[1]]
    else:
        runs = []
    return [
        last if last == len(margins) - 1 else first if first == 0 else (first + last) // 2
        for first, last in runs[:MOST_STRETCHES]
    ] or [worst]


def _runs(marked: Flags) -> list[tuple[int, int]]:
    return [(int(a), int(b)) for a, b in stretches(np.arange(float(len(marked))), marked)]
