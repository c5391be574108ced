"""What a branching rule sees of a node, and what it must return."""

from __future__ import annotations

from functools import cached_property
from typing import Protocol

import numpy as np

from greymilp.arrays import Floats
from greymilp.lp import certificates
from greymilp.lp.highs import LPResult
from greymilp.search.heuristics import Heuristic
from greymilp.search.lps import NodeLPs
from greymilp.search.node import Node
from greymilp.tolerances import POSITIVE


class Visit:
    """A node and its LP's optimum. The rest is worked out when a rule first asks for it."""

    def __init__(
        self,
        lps: NodeLPs,
        heuristic: Heuristic,
        node: Node,
        answer: LPResult,
        careful: bool,
        source: str,
    ) -> None:
        self.lps, self.kkt, self.node, self.answer = lps, lps.kkt, node, answer
        self.heuristic = heuristic
        self.careful = careful  # the second look at a node that no rule took
        self.source = source  # what to call the finder of a point

    @cached_property
    def fractions(self) -> Floats:
        return self.kkt.fractions(self.answer.v)

    @cached_property
    def w(self) -> Floats:
        """The point, and then each row's slack."""
        return certificates.with_slacks(self.lps.primal.numbers, self.answer.v)[0]

    @cached_property
    def slack(self) -> Floats:
        """Positive for each pair that is slack, and whose multiplier the node leaves free."""
        slack = self.lps.open_slacks(self.answer)
        slack[list(self.node.zeros)] = 0.0
        return slack

    @cached_property
    def multipliers(self) -> LPResult:
        """The node's multipliers that come nearest to being complementary."""
        self.lps.dual.set_cost(self.slack)
        return self.lps.dual.solve(self.node.zeros, careful=self.careful, prove_optimal=False)

    @cached_property
    def violated(self) -> int:
        """How many pairs have both sides positive."""
        if not self.multipliers.has_point:
            return 0
        return int(np.count_nonzero(self.slack[self.multipliers.v > POSITIVE]))


class Rule(Protocol):
    def branch(self, visit: Visit) -> list[Node] | None:
        """Return children that hold all the node's bilevel points, or None to pass it on.

        That must be so at each θ of `node.points`. A child may come solved or not.
        """
