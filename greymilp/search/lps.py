"""The leader's LP and the multipliers' LP at one θ."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from greymilp.arrays import Floats
from greymilp.budget import Budget
from greymilp.lp.highs import LPResult, LPStatus, WarmLP
from greymilp.lp.linear import Fixes, Whitened
from greymilp.relaxation.conflicts import ZERO, open_slacks
from greymilp.relaxation.relaxation import Cuts, Relaxation
from greymilp.search import newton
from greymilp.search.incumbents import Incumbents
from greymilp.search.node import Node

NEWTON_WORK = 40.0
IDENTITY_SLACK = 1e-2  # in scaled units, where an identity's terms are about 16


class NodeLPs:
    def __init__(
        self,
        incumbents: Incumbents,
        point: int,
        budget: Budget,
        relaxation: Relaxation,
    ) -> None:
        self.incumbents, self.budget = incumbents, budget
        self.relaxation = relaxation
        self.kkt = self.relaxation.kkt
        self.point = point
        self.theta = float(incumbents.thetas[point])
        self.primal = WarmLP(self.kkt.primal, self.theta, budget)
        self.dual = WarmLP(self.kkt.dual, self.theta, budget)
        self.best: tuple[LPResult, LPResult] | None = None  # the last better point found at this θ
        self._shape: Fixes = {}
        self._cuts: tuple[Cuts, Cuts] = (), ()
        self._all = [self.primal, self.dual]
        self._extra_work = 0.0

    @cached_property
    def plain(self) -> NodeLPs:
        """The LPs in which points are found: the model's own, unless prices need the added rows."""
        if (own := self.relaxation.for_points) is None:
            if self.kkt.prices or self.kkt.primal.rows == self.incumbents.kkt.primal.rows:
                return self
            own = Relaxation.plain(self.incumbents.kkt)
        plain = NodeLPs(self.incumbents, self.point, self.budget, own)
        self._all += plain._all
        return plain

    @cached_property
    def checked(self) -> tuple[Whitened, Whitened]:
        """The model's own numbers, against which a point is checked."""
        if self.kkt.prices:
            return Whitened(self.incumbents.kkt.primal, self.theta), self.dual.numbers
        return self.plain.primal.numbers, self.plain.dual.numbers

    @property
    def cutoff(self) -> float:
        """A node with this bound needs no search."""
        return float(self.incumbents.goal[self.point])

    @property
    def has_point(self) -> bool:
        """Whether a bilevel point is known here, and no ray."""
        return bool(np.isfinite(self.incumbents.cutoff[self.point]))

    @property
    def work(self) -> float:
        return self._extra_work + sum(lp.work for lp in self._all)

    def charge(self, work: float) -> None:
        """Count work that is done outside these LPs."""
        self._extra_work += work

    def move_to(self, point: int) -> None:
        if point != self.point:
            self.point, self.theta = point, float(self.incumbents.thetas[point])
            self.best, self._shape, self._cuts = None, {}, ((), ())
            self.primal.move_to(self.theta, self.kkt.primal)
            self.dual.move_to(self.theta)
            vars(self).pop("checked", None)
            self.plain.move_to(point)

    def fixes_of(self, node: Node) -> Fixes:
        """Return the node's bounds on the leader's LP, with its zeros on any multipliers there."""
        if (columns := self.relaxation.multipliers) is None or not node.zeros:
            return node.fixes
        return node.fixes | {j: ZERO for j in columns[list(node.zeros)].tolist() if j >= 0}

    def solve(self, node: Node, careful: bool = False, like: LPResult | None = None) -> Node:
        """`like` is a similar node's answer, whose duals may close this one without an LP."""
        fixes = self.fixes_of(node)
        self._reshape(fixes, node.cuts, node.tangents)
        fixes = (
            fixes | {j: (float(low[self.point]), np.inf) for j, low in node.least_gains.items()}
            if node.least_gains
            else fixes
        )
        if like is not None and like.status is LPStatus.OPTIMAL:
            if (bound := self.primal.bound_by(like, fixes)) >= self.cutoff:
                node.answer, node.bound = like, max(node.bound, bound)
                return node
            node.basis = like.basis
        node.answer = self._answer(fixes, node.basis, careful)
        node.basis = node.answer.basis
        node.bound = max(node.bound, node.answer.bound)
        return node

    def solve_with(self, fixes: Fixes) -> LPResult:
        self._reshape(fixes)
        return self._answer(fixes)

    def _answer(self, fixes: Fixes, basis: Any = None, careful: bool = False) -> LPResult:
        """Solve the leader's LP, and again with its identities loosened if it fails its check.

        Beside a tie, an identity picks the reply by a pivot as small as the price's distance from
        the tie. The loosened LP is still a relaxation, and a branch on the pair decides instead.
        """
        answer = self.primal.solve(fixes, basis, careful)
        if answer.status is LPStatus.FAILED and len(rows := self.relaxation.identities):
            loosened = dict.fromkeys(
                (self.kkt.primal.columns + rows).tolist(), (-IDENTITY_SLACK, IDENTITY_SLACK)
            )
            return self.primal.solve(fixes | loosened)
        return answer

    def _reshape(self, fixes: Fixes, cuts: Cuts = (), tangents: Cuts = ()) -> None:
        is_same = cuts is self._cuts[0] and tangents is self._cuts[1]
        if (shape := self.relaxation.shape_of(fixes)) != self._shape or not is_same:
            self._shape, self._cuts = shape, (cuts, tangents)
            self.primal.move_to(self.theta, self.relaxation.lp_in(shape, cuts, tangents))

    def open_slacks(self, answer: LPResult) -> Floats:
        return open_slacks(self.kkt, self.primal.numbers, answer)

    def offer(self, answer: LPResult, multipliers: LPResult | None, source: str) -> None:
        """With prices, the multipliers are among the answer's own columns."""
        plain, before, own = self.plain, self.cutoff, slice(self.incumbents.kkt.primal.columns)
        ray = answer.ray[own] if answer.status is LPStatus.UNBOUNDED else None
        values = answer.v[:0] if multipliers is None else multipliers.v
        passed = self.incumbents.offer(self.point, self.checked, answer.v[own], values, ray, source)
        is_promising = self.cutoff < before or (not passed and answer.bound < before)
        if self.relaxation.squares.size and ray is None and is_promising:
            v = newton.polished(self.incumbents.kkt, self.checked[0], answer.v[own])
            self.incumbents.offer(self.point, self.checked, v, values, None, source)
            self.charge(NEWTON_WORK)
        if self.cutoff < before:
            plain.best = (answer, multipliers) if plain is self and multipliers else None
