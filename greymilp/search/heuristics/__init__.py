"""Looks for good points, by kind of follower. All that they find is checked, so a fault here costs
only time.
"""

from typing import Protocol

from greymilp.arrays import Flags, Floats, Indices
from greymilp.lp.highs import LPResult
from greymilp.lp.linear import Fixes


class Heuristic(Protocol):
    """It works at the current θ of its LPs."""

    def near(self, v: Floats, source: str = "reply", answer: LPResult | None = None) -> None:
        """Look for a bilevel point near v, which is the point of `answer` if that is given."""

    def holding(self, v: Floats, tight: Indices, source: str) -> None:
        """Offer the best point with v's integers and with these pairs tight."""

    def fixes_outside(self, free: Flags) -> Fixes | None:
        """Return bounds that keep the best point's choices, but for the `free` entries of w."""

    def carry(self, points: Indices) -> None:
        """Offer what the best point becomes at other θ."""
