"""An iterated local search over the continuous prices, on a pool of replies.

Shake a few prices, search along lines for the best price at which a block turns, and let a small
LP settle the prices of the replies that result. The follower is asked only when they look best.
"""

import numpy as np

from greymilp.arrays import Floats, Indices
from greymilp.lp.builder import LPBuilder
from greymilp.lp.highs import LPStatus, WarmLP
from greymilp.reductions.problem import PRODUCT_UNIT
from greymilp.relaxation.conflicts import ZERO
from greymilp.search.heuristics.pool import Pool
from greymilp.search.lps import NodeLPs

MAX_NUMBERS = 400_000  # replies times prices
SHAKEN, LINES = 4, 14  # in one step, at most
OPEN = 0.7  # the share of steps that start by making one reply attractive
HEAT = 0.005  # a step that loses this share of the objective is often kept
TIE_BREAK = 1e-6  # of the leader's cost, which breaks the follower's ties


def movable_prices(lps: NodeLPs) -> Indices:
    """Return the columns that the search moves. There are none where it does not apply."""
    kkt = lps.incumbents.kkt
    if kkt.prices is None or kkt.follower is None or len(kkt.prices.used):
        return np.zeros(0, dtype=np.intp)
    _, price, amount = kkt.prices.products
    if (price >= kkt.followers.start).any() or (amount < kkt.followers.start).any():
        return np.zeros(0, dtype=np.intp)
    return kkt.loose(np.setdiff1d(price, kkt.follower.links))


class PriceSearch:
    def __init__(self, lps: NodeLPs) -> None:
        lp, numbers, prices = lps.incumbents.kkt.primal, lps.checked[0], movable_prices(lps)
        self._lps, self._random = lps, np.random.default_rng(0)
        self._pool = pool = Pool(lps, prices)
        leaders = lps.incumbents.kkt.followers.start
        fixed = np.setdiff1d(np.arange(leaders), prices)
        self._own_cost = np.append(numbers.cost[prices], numbers.cost[fixed] @ pool.v[fixed])
        # The leader's own rows, as `rows @ x <= sides` or with equality.
        pure = np.bincount(lp.row, lp.column >= leaders, lp.rows) == 0
        moves = np.isin(lp.column, prices)
        pure &= np.bincount(lp.row, moves, lp.rows) > 0
        self._sides = (
            numbers.rhs - np.bincount(lp.row, numbers.entries * pool.v[lp.column] * ~moves, lp.rows)
        )[pure]
        self._rows, cells = np.zeros((len(self._sides), len(prices))), pure[lp.row] & moves
        self._rows[
            (np.cumsum(pure) - 1)[lp.row[cells]], np.searchsorted(prices, lp.column[cells])
        ] = numbers.entries[cells]
        self._equality = lp.upper[lp.columns :][pure] == 0
        self._now, self._value = pool.v[prices], np.inf
        far = 100 * (np.abs(self._now).max() + PRODUCT_UNIT)
        self._low, self._high = np.clip([lp.lower[prices], lp.upper[prices]], -far, far)
        for share in np.arange(9) / 8:
            pool.ask(np.where(self._random.random(len(prices)) < share, self._high, self._low))
        self._lp = self._build()

    def step(self) -> None:
        pool, random = self._pool, self._random
        goal = float(self._lps.incumbents.cost[self._lps.point])
        goal -= 1e-6 * abs(goal)
        x, shaken = self._now, random.integers(len(self._now), size=random.integers(1, SHAKEN + 1))
        if random.random() < OPEN:
            reply = random.integers(len(pool.owner))
            shaken = np.append(shaken[:1], np.flatnonzero(pool.gains[reply, :-1]))
            x = np.select(
                [pool.gains[reply, :-1] < 0, pool.gains[reply, :-1] > 0], [self._low, self._high], x
            )
            for price in random.permutation(shaken).tolist():
                x = self._along(x, np.eye(len(x))[price])
        else:
            for price in shaken.tolist():
                x = self._along(x, self._direction(price), at_random=True)
        # The prices that share a block with a shaken one are the ones to adjust.
        touched = np.isin(pool.owner, pool.owner[pool.gains[:, shaken].any(axis=1)])
        weights = (pool.gains[touched, :-1] != 0).sum(axis=0) + 1e-3
        for price in random.choice(len(x), LINES, p=weights / weights.sum()).tolist():
            x = self._along(x, self._direction(price))
        value, x, choice = self._settled(x)
        while value < goal and pool.gains.size < MAX_NUMBERS and pool.ask(x):
            self._lp = self._build()
            self._value = max(self._value, self._settled(self._now)[0])
            value, x, choice = self._settled(x)
        if value < goal:
            pool.offer(x, choice)
        if value < self._value + HEAT * abs(goal) * random.exponential():
            self._now, self._value = x, value

    def _direction(self, price: int) -> Floats:
        """Move one price, often against another, which keeps a sum that binds."""
        direction = np.zeros(len(self._now))
        if self._random.random() < (0.8 if len(self._sides) else 0.4):
            together = self._pool.gains[self._pool.gains[:, price] != 0, :-1].any(axis=0)
            others = np.flatnonzero(
                together | (self._random.random() < 0.5 * bool(len(self._sides)))
            )
            direction[others[self._random.integers(len(others))] if len(others) else price] = -1.0
        direction[price] = 1.0
        return direction

    def _along(self, x: Floats, direction: Floats, at_random: bool = False) -> Floats:
        """Return the best point on a line, or any, among those where a block turns."""
        pool, point = self._pool, np.append(x, 1.0)
        self._lps.charge(1 + len(pool.owner) * pool.count / 20_000)
        utilities, rates = self._utilities @ point, self._utilities[:, :-1] @ direction
        chosen = self._choice(x)[pool.owner]
        slopes = np.concatenate([direction, -direction, self._rows @ direction])
        room = np.maximum(
            np.concatenate([self._high - x, x - self._low, self._sides - self._rows @ x]), 0.0
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            least, most = (room / slopes)[slopes < 0].max(), (room / slopes)[slopes > 0].min()
            gains, gain_rates = pool.gains @ point, pool.gains[:, :-1] @ direction
            turns = (gains[chosen] - gains) / (gain_rates - gain_rates[chosen])
        ahead = np.minimum.reduceat(
            np.where(gain_rates > gain_rates[chosen], turns, np.inf), pool.starts
        )
        behind = np.maximum.reduceat(
            np.where(gain_rates < gain_rates[chosen], turns, -np.inf), pool.starts
        )
        steps = np.unique(np.clip(np.concatenate([ahead, behind, [0.0, least, most]]), least, most))
        if at_random:
            return np.asarray(x + direction * steps[self._random.integers(len(steps))])
        utilities = utilities[:, None] + rates[:, None] * steps
        costs = (pool.costs @ point)[:, None] + (pool.costs[:, :-1] @ direction)[:, None] * steps
        costs[utilities < np.maximum.reduceat(utilities, pool.starts)[pool.owner]] = np.inf
        totals = (
            np.minimum.reduceat(costs, pool.starts).sum(axis=0)
            + self._own_cost[:-1] @ direction * steps
        )
        return np.asarray(x + direction * steps[(totals + 1e-9 * np.abs(steps)).argmin()])

    def _choice(self, x: Floats) -> Indices:
        """Return each block's best reply, with ties to the leader."""
        order = np.lexsort((-self._utilities @ np.append(x, 1.0), self._pool.owner))
        return order[self._pool.starts]

    def _settled(self, x: Floats) -> tuple[float, Floats, Indices]:
        """Return the least cost with the replies to these prices, its prices, and the replies."""
        lp, choice = self._lp, self._choice(x)
        cost, before = self._pool.costs[choice].sum(axis=0) + self._own_cost, lp.work
        lp.set_cost(np.append(cost[:-1], np.zeros(self._pool.count)))
        answer = lp.solve(
            dict.fromkeys((lp.lp.columns + choice).tolist(), ZERO), prove_optimal=False
        )
        self._lps.charge(1 + lp.work - before)
        if answer.status is not LPStatus.OPTIMAL:
            return np.inf, self._now, choice
        return float(cost @ np.append(answer.v[: len(x)], 1.0)), answer.v[: len(x)], choice

    def _build(self) -> WarmLP:
        """Return the LP over the prices and each block's gain, which no reply exceeds."""
        pool, endless = self._pool, np.full(self._pool.count, np.inf)
        self._utilities = pool.gains - TIE_BREAK * pool.costs
        builder = LPBuilder()
        prices, gains = builder.columns(self._low, self._high), builder.columns(-endless, endless)
        replies = builder.rows(len(pool.owner), -pool.gains[:, -1])
        builder.rows(len(self._sides), self._sides, self._equality)
        on_prices = np.vstack([pool.gains[:, :-1], self._rows])
        row, place = np.nonzero(on_prices)
        builder.cells(row, prices[place], on_prices[row, place])
        builder.cells(replies, gains[pool.owner], -1.0)
        self._lps.charge(10.0)
        return WarmLP(builder.build(), 0.0, self._lps.budget)
