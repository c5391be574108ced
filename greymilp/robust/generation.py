"""Column-and-constraint generation: the one loop of `decide`.

The *master* finds the best plan for a few cases, which bounds every plan. The *adversary* finds
the cases where that plan does worst, which proves its value. The master takes those in, and so on,
until the best plan's value meets the bound.

| Cases | Criterion | Master | Adversary |
|---|---|---|---|
| θ or scenarios | worst, regret | `finite.maximin` | `finite.adversary` |
| θ or scenarios | mean, cvar | `finite.mean` | `finite.adversary` |
| The box | worst | `box.master` | `box.adversary` |

A second stage over the box first has a loop of its own, `box.stages.master`, with fewer proofs.
"""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol, TypeVar

from greymilp.arrays import Floats
from greymilp.budget import Budget
from greymilp.results.outcomes import Outcomes
from greymilp.robust.incumbent import Bound, Found, Incumbent

log = logging.getLogger(__name__)

FIRST_WORK, GROWTH = 3000.0, 4.0  # a master's work units. If they run out, the next has more
FIRST_CAP = 1000.0  # in scaled units, on the score of a master that is unbounded
Lesson = TypeVar("Lesson", contravariant=True)


@dataclass(frozen=True, eq=False)
class Proposal:
    """A master's answer. One that was stopped may still have a plan and a bound."""

    solved: Outcomes  # with one point
    plan: Floats | None
    bound: Bound = field(default_factory=Bound)  # on the score of every plan

    @property
    def promised(self) -> float:
        """The plan's score in the master's own cases."""
        return math.nan if self.plan is None else float(self.solved.objectives[0])


class Master(Protocol[Lesson]):
    def propose(self, budget: Budget) -> Proposal:
        """Solve the cases that the master holds."""

    def refine(self, proposal: Proposal, found: Lesson | None, budget: Budget) -> bool:
        """Take in what the adversary found of the plan. Return whether another round can help."""


def generate(
    master: Master[Found],
    incumbent: Incumbent[Found],
    budget: Budget,
    share: float = 1.0,
    until: Callable[[], bool] = lambda: False,
) -> None:
    """Go on until the incumbent is settled, or the master has nothing more to try.

    The master and the adversary may each take a `share` of the time that is left.
    """
    while not (incumbent.is_settled or until()):
        budget.check()
        proposal = master.propose(budget.part(share))
        incumbent.tighten(proposal.bound)
        if incumbent.is_settled:
            return
        plan = proposal.plan
        found = None if plan is None else incumbent.try_plan(plan, budget.part(share))
        log.debug("a round ends with score %g, bound %g", incumbent.value, incumbent.bound.proven)
        if not master.refine(proposal, found, budget):
            return
