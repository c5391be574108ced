"""What an independent check of one point found."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from greymilp.modeling.text.views import Section
from greymilp.modeling.values import NamedValues
from greymilp.results.result import Result

_SHOWN_VIOLATIONS = 5


@dataclass(frozen=True)
class Verification(Result):
    """Whether a point is bilevel feasible. It does not say that the leader can do no better.

    Attributes:
        ok: No constraint is violated and the reply is optimal. Also the result's truth value.
        violations: The amount, in the model's units, at each place that is beyond the tolerance.
            For duals that are not optimal, it is in the units of the follower's objective.
        regret: What the follower gains by its best reply; infinite if it has no optimum.
        follower_objective: The follower's objective at the point.
        follower_optimum: The follower's best at the leader's values. It is infinite if the
            follower is unbounded, and None if it has no feasible reply.
        objective: The leader's objective at the point.
        theta: The whitening, or None if a crisp model was checked without one.
        regrets: If followers have names, what each gains by moving alone. The three figures of
            the follower are then those of the one that gains most.
    """

    ok: bool
    violations: dict[str, float]
    regret: float
    follower_objective: float
    follower_optimum: float | None
    objective: float
    theta: float | None
    regrets: Mapping[str, float] = field(default=NamedValues())

    @property
    def max_violation(self) -> float:
        """The largest of `violations`, or 0."""
        return max(self.violations.values(), default=0.0)

    def __bool__(self) -> bool:
        return self.ok

    def _data(self) -> dict[str, Any]:
        return {
            "ok": self.ok,
            "theta": self.theta,
            "objective": self.objective,
            "follower_status": self._follower_status(),
            "follower_objective": self.follower_objective,
            "follower_optimum": self.follower_optimum,
            "regret": self.regret,
            "max_violation": self.max_violation,
            "violations": self.violations,
        } | ({"regrets": self.regrets} if self.regrets else {})

    def _sections(self) -> list[Section]:
        where = "" if self.theta is None else f" at theta = {self.theta:.10g}"
        verdict = "passed" if self.ok else "failed"
        if (status := self._follower_status()) == "optimal":
            follower = f"optimum {self.follower_optimum:.10g}, regret {self.regret:.3g}"
        else:
            follower = f"but its problem is {status}"
        lines = [("leader", f"{self.objective:.10g}")]
        lines += [
            (name, f"regret {regret:.3g}" if regret < math.inf else "has no best reply")
            for name, regret in self.regrets.items()
        ] or [("follower", f"{self.follower_objective:.10g}, {follower}")]
        for place, amount in islice(self.violations.items(), _SHOWN_VIOLATIONS):
            lines.append(("violated", f"{place}, by {amount:.3g}"))
        hidden = len(self.violations) - _SHOWN_VIOLATIONS
        note = f"and {hidden} more" if hidden > 0 else ""
        return [Section(f"Verification {verdict}{where}", lines, note)]

    def _follower_status(self) -> str:
        if self.follower_optimum is None:
            return "infeasible"
        return "unbounded" if math.isinf(self.follower_optimum) else "optimal"
