"""A node of the complementarity tree."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

from greymilp.arrays import Floats, Indices
from greymilp.lp.highs import LPResult
from greymilp.lp.linear import Fixes
from greymilp.relaxation.relaxation import Cuts


@dataclass(eq=False, slots=True)
class Node:
    """The points with some slacks and some multipliers at zero, at the θ where it is still open."""

    fixes: Fixes  # tight pairs and integer ranges
    zeros: Fixes  # multipliers at zero
    points: Indices  # sorted places in the grid
    bounds: Floats  # a proven bound at each of them
    basis: Any = None
    open_splits: int = 0  # splits above it that left an integer variable's range infinite
    # Lower bounds on the follower's gain in some blocks, by column, at each θ of the whole grid.
    least_gains: dict[int, Floats] = field(default_factory=dict)
    cuts: Cuts = ()  # they hold at all its points
    tangents: Cuts = ()  # under the squares, once it has moved them
    # These hold at the θ being searched.
    bound: float = -math.inf
    answer: LPResult | None = None  # of the leader's LP
    refutation: LPResult | None = None  # the proof that no multipliers fit `zeros`
    stuck: bool = False  # an LP failed its check, so the node can be neither closed nor split

    def child(self, fixes: Fixes, zeros: Fixes) -> Node:
        return Node(
            fixes,
            zeros,
            self.points,
            self.bounds,
            self.basis,
            self.open_splits,
            self.least_gains,
            self.cuts,
            self.tangents,
            self.bound,
        )

    def restricted(self, kept: Any) -> Node:
        """Return this node at some of its points, without what holds only at the current θ."""
        node = self.child(self.fixes, self.zeros)
        node.points, node.bounds, node.bound = self.points[kept], self.bounds[kept], -math.inf
        return node
