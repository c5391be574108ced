"""The one place where a status is decided."""

from __future__ import annotations

import enum
from dataclasses import dataclass
from typing import Any

import numpy as np

from greymilp.arrays import Flags, Indices


class Status(enum.StrEnum):
    """`optimal`, `infeasible` and `unbounded` are proven."""

    OPTIMAL = "optimal"  #: No bilevel point is better.
    INFEASIBLE = "infeasible"  #: There is no bilevel point.
    UNBOUNDED = "unbounded"  #: The leader's objective has no limit.
    FEASIBLE = "feasible"  #: A checked bilevel point, without a proof that it is best.
    UNKNOWN = "unknown"  #: No point and no proof.

    @property
    def proven(self) -> bool:
        """Whether this status rests on a proof."""
        return self not in (Status.FEASIBLE, Status.UNKNOWN)

    def __repr__(self) -> str:
        return repr(self.value)


STATUSES = tuple(Status)


@dataclass(frozen=True, eq=False)
class Verdict:
    """A plan's checked value, a proven bound, and how far apart a proof may leave them.

    Both are of an objective to maximise. Each field is a number, or has one for each point.
    """

    value: Any  # minus infinity without a plan, and infinity along a checked ray
    bound: Any  # minus infinity if no plan exists
    tolerance: Any

    @property
    def codes(self) -> Indices:
        """Each point's place in `STATUSES`."""
        has_plan = np.greater(self.value, -np.inf)
        with np.errstate(invalid="ignore"):  # an infinite value decides without its gap
            is_closed = np.less_equal(self.bound, self.value + self.tolerance)
        cases = {  # the first that holds
            Status.UNBOUNDED: np.equal(self.value, np.inf),
            Status.OPTIMAL: has_plan & is_closed,
            Status.FEASIBLE: has_plan,
            Status.INFEASIBLE: np.equal(self.bound, -np.inf),
        }
        codes = np.asarray(STATUSES.index(Status.UNKNOWN))
        for status, holds in reversed(cases.items()):
            codes = np.where(holds, STATUSES.index(status), codes)
        return codes

    @property
    def status(self) -> Status:
        """The status of a verdict on one point."""
        return STATUSES[self.codes.item()]

    def has(self, *statuses: Status) -> Flags:
        """Mark the points with one of these statuses."""
        return np.asarray(np.array([status in statuses for status in STATUSES])[self.codes])
