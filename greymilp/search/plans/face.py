"""Prove the best point of a fixed plan, with no tree.

Given one best reply and its multipliers, all best replies are those that keep tight each pair with
a positive multiplier. All their multipliers are those that are zero on each slack pair. So they
form one LP, the optimal face, whose certificate is the proof.
"""

from dataclasses import replace

import numpy as np

from greymilp.arrays import Flags, Floats, Indices
from greymilp.budget import Budget
from greymilp.lp import certificates
from greymilp.lp.highs import LPResult, LPStatus
from greymilp.reductions.kkt import KKT
from greymilp.search.incumbents import Incumbents
from greymilp.search.plans.evaluator import Evaluator, Point
from greymilp.search.plans.partial_lp import PartialLP
from greymilp.tolerances import CLEAR, FEASIBILITY, POSITIVE, ROUNDING

SOURCE = "evaluation"


def applies(kkt: KKT) -> bool:
    """Whether the follower is continuous, and sees only fixed values."""
    if kkt.follower is None or kkt.has_integer_follower:
        return False
    linking = kkt.follower.linking
    if kkt.prices is not None:
        factors = kkt.prices.terms[1]
        linking = np.append(linking, factors[factors < kkt.followers.start])
    return bool((kkt.primal.lower[linking] == kkt.primal.upper[linking]).all())


def prove(evaluator: Evaluator, incumbents: Incumbents, point: int, budget: Budget) -> None:
    """Offer the best point and its bound, as far as one LP can find them."""
    kkt = evaluator.kkt
    evaluator.move_to(float(incumbents.thetas[point]))
    plan = np.zeros(kkt.primal.columns).clip(*_column_bounds(kkt))
    if (reply := _checked_reply(evaluator, plan)) is None:
        return
    face = _Face(evaluator, reply, budget)
    if not face.is_linear():
        return
    answer, v, bound = face.minimise(evaluator.gradient(reply.v))
    if answer.status is LPStatus.OPTIMAL:
        best = evaluator.point(
            v, reply.multipliers if kkt.prices is None else v[kkt.prices.multipliers]
        )
        incumbents.offer(
            point, evaluator.numbers, best.v, best.multipliers, None, SOURCE, is_exact=True
        )
        incumbents.raise_bounds(point, reply.cost + bound)
    elif answer.status is LPStatus.INFEASIBLE and face.is_clearly_empty():
        incumbents.raise_bounds(point, np.inf)
    incumbents.finished[point] = incumbents.bound[point] >= incumbents.goal[point]


def _column_bounds(kkt: KKT) -> tuple[Floats, Floats]:
    lp = kkt.primal
    return lp.lower[: lp.columns], lp.upper[: lp.columns]


def _checked_reply(evaluator: Evaluator, plan: Floats) -> Point | None:
    """Return a reply that meets the follower's KKT conditions, whatever the leader's rows say."""
    kkt = evaluator.kkt
    rows = (kkt.primal.columns + np.flatnonzero(kkt.leader_rows)).tolist()
    alone = replace(kkt, primal=kkt.primal.within(dict.fromkeys(rows, (-np.inf, np.inf))))
    reply = evaluator.reply(plan)
    for is_last in (False, True):
        if reply is None:
            break
        passed, v, multipliers = alone.check(evaluator.numbers, reply.v, reply.multipliers)
        if passed:
            return evaluator.point(v, multipliers)
        reply = None if is_last else evaluator.refined(reply)
    return None


class _Face:
    def __init__(self, evaluator: Evaluator, reply: Point, budget: Budget) -> None:
        kkt, self._numbers, self._v = evaluator.kkt, evaluator.numbers[0], reply.v
        self._kkt, lp = kkt, kkt.primal
        self._w, self._tolerance = certificates.with_slacks(self._numbers, reply.v)
        lower, upper = self._bounds = lp.lower.copy(), lp.upper.copy()

        # A multiplier that may be rounding error holds no pair tight, which only adds replies.
        multipliers = reply.multipliers[: kkt.pairs]
        noise = FEASIBILITY + ROUNDING * np.abs(reply.multipliers).max(initial=0.0)
        tight = np.flatnonzero(multipliers > noise)
        lower[kkt.entry[tight]] = upper[kkt.entry[tight]] = kkt.limit[tight]

        is_free = np.arange(lp.columns) < kkt.followers.stop
        if kkt.prices is not None and len(kkt.prices.used):  # or else any multipliers will do
            is_free[kkt.prices.multipliers] = True
            is_slack = kkt.slacks(self._w, self._tolerance)[: kkt.pairs] > 0
            upper[kkt.prices.multipliers[: kkt.pairs][is_slack]] = 0.0
        self._is_constant: Flags = ~is_free | (lower == upper)[: lp.columns]
        self._lp = PartialLP(kkt, ~self._is_constant, budget)

    def is_linear(self) -> bool:
        """Whether each product that matters to the leader has a factor that is constant here."""
        if (prices := self._kkt.prices) is None:
            return True
        product, factors = prices.products[0], prices.products[1:]
        matters = (self._numbers.cost[product] != 0) | (
            np.diff(self._kkt.primal.starts)[product] > 0
        )
        for side in (1, 0, None):
            is_curved = matters & ~self._is_constant[factors].any(axis=0)
            if side is None or not is_curved.any():
                break
            self._is_constant[factors[side, is_curved]] = self._stay(factors[side, is_curved])
        return not is_curved.any()

    def _stay(self, columns: Indices) -> bool:
        """If any of these columns can move, so can their sum with random weights."""
        weights = np.zeros(len(self._v))
        weights[columns] = np.random.default_rng(0).uniform(1, 2, len(columns))
        for cost in (weights, -weights):
            answer, v, _ = self.minimise(cost, room=np.inf)
            if answer.status is not LPStatus.OPTIMAL:
                return False
            if (np.abs(v - self._v) > POSITIVE + ROUNDING * np.abs(self._v))[columns].any():
                return False
        return True

    def is_clearly_empty(self) -> bool:
        """Whether the leader's rows fail by more than the reply's own error could explain."""
        room = self._tolerance[self._leader_rows] * CLEAR / FEASIBILITY
        if self.minimise(0 * self._v, np.inf)[0].status is not LPStatus.OPTIMAL:
            return False
        return self.minimise(0 * self._v, room)[0].status is LPStatus.INFEASIBLE

    @property
    def _leader_rows(self) -> Indices:
        return len(self._v) + np.flatnonzero(self._kkt.leader_rows)

    def minimise(self, cost: Floats, room: Floats | float = 0.0) -> tuple[LPResult, Floats, float]:
        """Return the LP's answer, its point, and a bound on the change of this cost from the reply.

        The leader's rows may be broken by `room`.
        """
        lower, upper = (side.copy() for side in self._bounds)
        lower[self._leader_rows] -= room
        upper[self._leader_rows] += room
        lp, *bounds = self._lp.around(self._numbers, self._w, cost, (lower, upper))
        lp.set_bounds(*bounds)
        answer, v, own = lp.solve({}), self._v.copy(), self._lp.columns
        if answer.has_point:
            v[own] = answer.v[: len(own)]
        return answer, v, answer.bound - float(cost[own] @ self._v[own])
