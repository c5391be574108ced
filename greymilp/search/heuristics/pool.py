"""The replies that each block has given so far to some prices.

With a reply in hand, both levels' objectives are linear in the prices. So the pool stands in for
the follower at a thousandth of the cost, and the follower's own LP adds to it when asked.
"""

import numpy as np

from greymilp.arrays import Floats, Indices
from greymilp.lp.highs import LPResult, LPStatus, WarmLP
from greymilp.modeling.grey import between
from greymilp.reductions.problem import PRODUCT_UNIT
from greymilp.search.heuristics.priced import PricedHeuristic
from greymilp.search.lps import NodeLPs

SOURCE = "price search"
TIE = 1e-7


class Pool:
    """The columns `prices` move. The leader's other variables stay as in the best point."""

    def __init__(self, lps: NodeLPs, prices: Indices) -> None:
        kkt = lps.incumbents.kkt
        assert kkt.prices is not None
        assert kkt.follower is not None
        self._lps, self._kkt, self._follower, self._products = lps, kkt, kkt.follower, kkt.prices
        self.prices, self.v = prices, lps.incumbents.v[lps.point].copy()
        self.count, self._block = kkt.follower.blocks
        self._oracle = WarmLP(kkt.follower.lp, lps.theta, lps.budget)
        # For each reply, by block: the follower's gain and the leader's cost, as rows over (x, 1).
        self.owner = np.zeros(0, dtype=np.intp)
        self.gains, self.costs = np.zeros((2, 0, len(prices) + 1))
        self._replies: list[Floats] = []
        self._add(self.v, np.arange(self.count))

    def ask(self, x: Floats) -> bool:
        """Add the follower's replies to these prices that beat the pool. Return whether any do."""
        v, own = self.v.copy(), self._follower.own
        v[self.prices] = x
        cost, answer = self._solve(v)
        if answer.status is not LPStatus.OPTIMAL:
            return False
        v[own] = answer.v[own]
        gains = np.bincount(self._block, -(cost * answer.v)[own], self.count)
        known = np.maximum.reduceat(self.gains @ np.append(x, 1.0), self.starts)
        better = np.flatnonzero(gains > known + TIE * (1 + np.abs(gains)))
        self._add(v, better)
        return len(better) > 0

    def offer(self, x: Floats, choice: Indices) -> None:
        """Offer these prices and replies, with the multipliers of the follower's own LP."""
        kkt, lps, follower, v = self._kkt, self._lps, self._follower, self.v.copy()
        v[self.prices] = x
        cost, answer = self._solve(v)
        if answer.status is not LPStatus.OPTIMAL:
            return
        for reply in choice.tolist():
            v[follower.own][self._block == self.owner[reply]] = self._replies[reply]
        pull = -self._oracle.numbers.combine_rows(answer.y)
        reduced = np.zeros(len(kkt.primal.lower))
        reduced[: len(cost)] = cost + pull[: len(cost)]
        reduced[len(v) + follower.rows] = pull[len(cost) :]
        multipliers = kkt.sign * reduced[kkt.entry]
        multipliers[: kkt.pairs] = np.maximum(multipliers[: kkt.pairs], 0.0)
        v[self._products.multipliers] = multipliers
        v = self._products.exact(v)
        if not lps.incumbents.offer(lps.point, lps.checked, v, multipliers, None, SOURCE):
            PricedHeuristic(lps).near(v, SOURCE)  # a leader's row is broken, or a tie by rounding

    def _solve(self, v: Floats) -> tuple[Floats, LPResult]:
        oracle, (_, price, amount) = self._oracle, self._products.products
        gain = between(self._products.gains, oracle.theta) * v[price] / PRODUCT_UNIT
        cost = oracle.numbers.cost - np.bincount(amount, gain, oracle.lp.columns)
        before = oracle.work
        oracle.set_cost(cost)
        answer = oracle.solve({j: (v[j], v[j]) for j in self._follower.links.tolist()})
        self._lps.charge(2 + oracle.work - before)
        return cost, answer

    def _add(self, v: Floats, blocks: Indices) -> None:
        own, (product, price, amount) = self._follower.own, self._products.products
        leader, width = self._lps.checked[0].cost, len(self.prices)
        moves, block = np.isin(price, self.prices), self._block[amount - own.start]
        place = np.where(moves, np.searchsorted(self.prices, price), width)
        sizes = v[amount] * np.where(moves, 1.0, v[price]) / PRODUCT_UNIT
        rows = np.zeros((2, self.count, width + 1))
        follower = -self._oracle.numbers.cost, between(self._products.gains, self._oracle.theta)
        for table, (linear, on_products) in zip(
            rows, (follower, (leader, leader[product])), strict=True
        ):
            table[:, width] = np.bincount(self._block, linear[own] * v[own], self.count)
            np.add.at(table, (block, place), on_products * sizes)
        replies = self._replies + [v[own][self._block == b] for b in blocks.tolist()]
        order = np.argsort(owner := np.append(self.owner, blocks), kind="stable")
        self.gains, self.costs = np.concatenate(
            [[self.gains, self.costs], rows[:, blocks]], axis=1
        )[:, order]
        self.owner, self._replies = owner[order], [replies[k] for k in order]
        self.starts = np.searchsorted(self.owner, np.arange(self.count))
