"""Points for a model with prices.

With one side of each pair at zero, and one factor of each remaining product held, the LP is exact.
So take turns: the best reply that suits the prices, then the best prices that suit the reply.
"""

from collections.abc import Callable

import numpy as np

from greymilp.arrays import Flags, Floats, Indices
from greymilp.lp import batches, certificates
from greymilp.lp.highs import LPResult, LPStatus
from greymilp.lp.linear import Fixes, Whitened
from greymilp.modeling.grey import between
from greymilp.relaxation.conflicts import ZERO, slack_weights
from greymilp.search import integers
from greymilp.search.incumbents import CARRIED
from greymilp.search.lps import NodeLPs
from greymilp.search.plans.equilibrium import mirrors_among
from greymilp.search.plans.evaluator import Evaluator
from greymilp.tolerances import INTEGRALITY, POSITIVE

TURNS = 12
NEARLY_TIGHT = 1e-4  # the least weight of a slack, which stands for any that a QP may leave
PRICES, REPLY = 1, 2  # which factors to hold: their rows in `Prices.products`


class PricedHeuristic:
    def __init__(self, lps: NodeLPs, evaluator: Callable[[], Evaluator]) -> None:
        """`evaluator` is asked for only if the follower is quadratic, or a game."""
        self._evaluator = evaluator
        self._lps, self._kkt, self._incumbents = lps, lps.kkt, lps.incumbents
        assert lps.kkt.prices is not None
        self._prices = lps.kkt.prices
        self._mirrors = mirrors_among(lps.incumbents.kkt, self._prices.terms[1]).columns
        # The integers are held, so only continuous prices and duals can answer a reply.
        self._turns = TURNS if len(lps.kkt.loose(self._prices.products[1])) else 1

    def near(self, v: Floats, source: str = "reply", answer: LPResult | None = None) -> None:
        lps, kkt, prices = self._lps, self._kkt, self._prices
        whole = integers.rounded(kkt, v)
        if (kkt.fractions(v) > INTEGRALITY).any() or len(v) < self._incumbents.kkt.primal.columns:
            if not (answer := lps.solve_with(whole)).has_point:
                return
            v = answer.v if whole else np.append(v, answer.v[len(v) :])
        _, other, amount = prices.terms
        slopes = between(prices.slopes, lps.theta)
        if (other >= kkt.followers.start).any() or len(self._mirrors):
            if (reply := self._quadratic_reply(v)) is not None:
                self._take_turns(
                    reply, self._slacks(reply)[: kkt.pairs] <= NEARLY_TIGHT, PRICES, source
                )
            return
        room = np.bincount(amount, -slopes * v[other], kkt.dual.rows)
        lps.dual.set_cost(self._slacks(v))
        fixes = {kkt.dual.columns + j: (room[j], room[j]) for j in np.unique(amount).tolist()}
        if (multipliers := lps.dual.solve(fixes, prove_optimal=False)).has_point:
            v = v.copy()
            v[prices.multipliers] = multipliers.v
            self._take_turns(v, multipliers.v[: kkt.pairs] > POSITIVE, PRICES, source)

    def _quadratic_reply(self, v: Floats) -> Floats | None:
        """Return v with the follower's optimum in place of its y."""
        evaluator, own = self._evaluator(), self._kkt.followers
        evaluator.move_to(self._lps.theta)
        before, point = evaluator.work, evaluator.reply(v)
        self._lps.charge(evaluator.work - before)
        return None if point is None else np.append(point.v[: own.stop], v[own.stop :])

    def holding(self, v: Floats, tight: Indices, source: str) -> None:
        marked = np.isin(np.arange(self._kkt.pairs), tight)
        if (found := self._solve(v, marked, PRICES)) is not None:
            self._lps.offer(found, None, source)

    def fixes_outside(self, free: Flags) -> Fixes | None:
        kkt, v = self._kkt, self._incumbents.v[self._lps.point]
        whole = {j: value for j, value in integers.rounded(kkt, v).items() if not free[j]}
        entry, width = kkt.entry[: kkt.pairs], len(v)
        own = np.where(entry < width, entry, entry - kkt.primal.columns + width)
        return self._pattern(whole, self._slacks(v)[: kkt.pairs] == 0, ~free[own])

    def carry(self, points: Indices) -> None:
        lps, incumbents, own = self._lps, self._incumbents, self._incumbents.kkt
        if not lps.has_point or incumbents.source[lps.point] == CARRIED:
            return
        v, thetas = incumbents.v[lps.point].copy(), incumbents.thetas[points]
        for tight in (
            v[self._prices.multipliers[: own.pairs]] > POSITIVE,
            self._slacks(v)[: own.pairs] == 0,
        ):
            if (
                answer := self._solve(v, tight, PRICES)
            ) is not None and answer.status is LPStatus.OPTIMAL:
                moved = batches.carry_primal(lps.primal.lp, answer, lps.theta, thetas)[:, : len(v)]
                numbers = Whitened(own.primal, thetas), Whitened(own.dual, thetas)
                incumbents.offer(
                    points, numbers, moved, moved[:, self._prices.multipliers], None, CARRIED
                )

    def _take_turns(self, v: Floats, tight: Flags, side: int, source: str) -> None:
        lps, pairs, last, misses = self._lps, self._kkt.pairs, np.inf, 0
        for _ in range(self._turns):
            if (answer := self._solve(v, tight, side)) is None:
                return
            lps.offer(answer, None, source)
            misses = 0 if answer.bound < last - 1e-7 * (1 + abs(answer.bound)) else misses + 1
            if answer.status is LPStatus.UNBOUNDED or misses > 1:
                return
            v, last, side = answer.v, answer.bound, PRICES + REPLY - side
            tight = (
                v[self._prices.multipliers[:pairs]] > POSITIVE
                if side == PRICES
                else self._slacks(v)[:pairs] == 0
            )

    def _solve(self, v: Floats, tight: Flags, side: int) -> LPResult | None:
        factors = self._prices.products[side]
        if not self._lps.relaxation.needs_splits:
            factors = factors[:0]
        elif side == PRICES:  # the pattern settles the reply
            own = self._kkt.followers
            factors = factors[(factors < own.start) | (factors >= own.stop)]
            factors = np.setdiff1d(factors, self._mirrors)
        values = {int(j): (float(v[j]), float(v[j])) for j in factors}
        fixes = self._pattern(values | self._fixed_values(v), tight, np.ones_like(tight))
        if fixes is None or not (answer := self._lps.solve_with(fixes)).has_point:
            return None
        return answer

    def _fixed_values(self, v: Floats) -> Fixes:
        return integers.rounded(self._kkt, v)

    def _pattern(self, fixes: Fixes, tight: Flags, settled: Flags) -> Fixes | None:
        rows = self._kkt.tightened({}, np.flatnonzero(tight & settled))
        zeros = self._prices.multipliers[: len(tight)][~tight & settled]
        return None if rows is None else fixes | rows | dict.fromkeys(zeros.tolist(), ZERO)

    def _slacks(self, v: Floats) -> Floats:
        own = self._incumbents.kkt
        return slack_weights(
            own, *certificates.with_slacks(self._lps.checked[0], v[: own.primal.columns])
        )
