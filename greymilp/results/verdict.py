"""The one place where a status is decided."""

from __future__ import annotations

import enum
from dataclasses import dataclass

import numpy as np

from greymilp.arrays import Flags, Floats, Indices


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

    value: Floats | float  # minus infinity without a plan, and infinity along a checked ray
    bound: Floats | float  # minus infinity if no plan exists
    tolerance: Floats | float

    @property
    def codes(self) -> Indices:
        """Each point's place in `STATUSES`."""
        has_plan = np.greater(self.value, -np.inf)
        cases = {  # the first that holds
            Status.UNBOUNDED: np.equal(self.value, np.inf),
            Status.OPTIMAL: has_plan & np.less_equal(self.bound, self.value + self.tolerance),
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
