"""Look for good prices by simulated annealing, where a master of enough scenarios is too hard.

A price changes no reply's feasibility, and with a reply in hand both objectives are linear in the
prices. So a few known replies of each block, in each of some scenarios, stand in for the follower.
They are only a guide: a plan counts once the incumbent has tried it.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from greymilp.arrays import Floats, Indices
from greymilp.budget import Budget
from greymilp.modeling.terms import FIRST_CONSTRAINT, LEADER_OBJECTIVE, Table
from greymilp.reductions.parts import follower_blocks
from greymilp.results.labels import Labels
from greymilp.robust.finite.adversary import ScenarioAdversary
from greymilp.robust.incumbent import Incumbent
from greymilp.robust.opposing import turned
from greymilp.robust.scenarios import Evaluation, Scenarios
from greymilp.tolerances import ROUNDING, TIE

SCENARIOS, NUMBERS = 128, 3_000_000  # at most, in the sample and in the pool
FEWEST_REPLIES, MOST_REPLIES = 8, 32  # of a block. A smaller sample has more
FEWEST_LINES, MOST_LINES = 12, 200  # in a round
TURNS = 6  # far points on a line, at which a block turns
HEAT, SOFTNESS = 0.036, 0.02  # at first: shares of the payoff of one price, and of all
TOGETHER, AGAINST = 0.2, 0.4  # shares of the lines that move a block's prices, and others down
CLEARANCE = 1e-7  # of a price's range, by which it stands off a tie
SHARE = 0.45  # of the time that is left
PAYOFF, GAIN = range(2)


def movable_prices(table: Table) -> Indices:
    """Return the columns that the search moves. There are none where it does not apply."""
    (price, amount), leaders = table.factors, table.leader_columns
    is_free = np.append((table.lower < table.upper) & ~table.integer, False)
    is_free[leaders:] = False
    in_rows = (table.row >= FIRST_CONSTRAINT) & (table.row < FIRST_CONSTRAINT + table.follower_rows)
    is_free[table.column[in_rows]] = False
    suits = (price < leaders).all() and (amount >= leaders).all() and not len(table.dual_rows)
    return np.flatnonzero(is_free & (suits and is_free[price].any()))


def anneal(
    adversary: ScenarioAdversary, incumbent: Incumbent[Evaluation], rounds: int, budget: Budget
) -> None:
    """Try to improve the best plan, if it has prices that can move."""
    if incumbent.best is not None and len(movable_prices(adversary.scenarios.table)):
        plan = _Annealing(adversary, incumbent.best).run(rounds, budget.part(SHARE))
        incumbent.try_plan(adversary.scenarios.plan_in(plan), budget)


class _Annealing:
    """The leader's other variables stay as in the best plan."""

    def __init__(self, adversary: ScenarioAdversary, best: Evaluation) -> None:
        scenarios, table = adversary.scenarios, adversary.scenarios.table
        self._level, self._table, self._plan = adversary.level, table, best.plan.copy()
        self._prices, self._random = movable_prices(table), np.random.default_rng(0)
        far = 100 * (np.abs(self._plan[self._prices]).max() or 1.0)
        self._low, self._high = np.clip([table.lower, table.upper], -far, far)[:, self._prices]

        # A cell holds a block's terms of one price, or of none. The last block has no variable.
        blocks, none = follower_blocks(table), len(self._prices)
        keys = np.full((2, table.constant_column + 1), [[len(blocks)], [none]])
        for block, (own, _) in enumerate(blocks):
            keys[0, own] = block
        keys[1, self._prices] = np.arange(none)
        keys[:, table.first_product : -1] = keys[:, table.factors].min(axis=1)
        keys, terms = keys[:, table.column], np.flatnonzero(table.row < FIRST_CONSTRAINT)
        (self._block, self._price), cell = np.unique(keys[:, terms], return_inverse=True, axis=1)
        row, count = table.row[terms], len(self._block)
        cells = table.direction[row], (terms, row * count + cell)
        self._cells = sparse.csr_array(cells, (len(table.row), 2 * count))

        size = min(SCENARIOS, len(scenarios), max(NUMBERS // (2 * FEWEST_REPLIES * count), 1))
        replies = min(
            FEWEST_REPLIES * SCENARIOS // size, NUMBERS // (2 * size * count), MOST_REPLIES
        )
        scores, weights = best.payoffs - adversary.shifts, adversary.criterion.weights
        order = np.argsort(scenarios.points if scenarios.is_line else scores)
        ranks = np.linspace(0, len(order) - 1, size).round().astype(np.intp)
        weights = None if weights is None else np.add.reduceat(weights[order], ranks)
        shifts, points = adversary.shifts[order[ranks]], scenarios.points[order[ranks]]
        self._criterion = replace(adversary.criterion, shifts=shifts, weights=weights)
        alone = turned(table, (LEADER_OBJECTIVE, -scenarios.sense))  # without the leader's rows
        task = replace(scenarios.task, table=alone.table, labels=Labels.numbered(alone.table))
        self._sample, self._values = Scenarios(task, alone.at(points)), table.values_at(points)
        self._pool = np.zeros((0, 2, count, size))  # by reply, objective, cell and scenario
        self._asked = np.zeros((max(replies, 2), len(blocks) + 1, size))  # when each was last given

        # The leader's rows on the prices and no reply, in the first scenario: rows @ (x, 1) >= 0.
        own = np.setdiff1d(table.row[keys[1] < none], [*table.row[table.on_reply], 0, 1])
        terms, rows = np.flatnonzero(np.isin(table.row, own)), np.zeros((len(own), none + 1))
        sizes = self._terms(np.zeros((1, table.variable_columns)))[0, terms]
        np.add.at(rows, (own.searchsorted(table.row[terms]), keys[1, terms]), sizes)
        self._rows = np.vstack([side * rows[side * table.direction[own] >= 0] for side in (1, -1)])

    def run(self, rounds: int, budget: Budget) -> Floats:
        """Cool down in so many rounds, or sooner if time is short. Return the best plan."""
        x, seconds, score = self._plan[self._prices], budget.remaining(), self._criterion.score
        if not all(self._ask(point, budget) for point in (self._low, self._high, x)):
            return self._plan
        best, lines = score(_payoffs(self._totals(x))), FEWEST_LINES
        for done in range(1, rounds + 1):
            left = np.fmin(1 - done / rounds, 1.2 * budget.remaining() / seconds - 0.2)
            payoffs, moved = _payoffs(totals := self._totals(x)), x
            heat = max(left, 0.0) * np.abs(payoffs - self._level).mean()
            before = score(payoffs)
            for _ in range(lines):
                moved = self._step(moved, totals, payoffs, heat)
            if not self._ask(moved, budget):
                break
            # Go further only while the known replies foretell the follower.
            after = score(_payoffs(self._totals(moved)))
            if after >= min(before, score(payoffs)) - SOFTNESS * heat:
                x, lines = moved, min(2 * lines, MOST_LINES)
            else:
                lines = max(lines // 2, FEWEST_LINES)
            if after > best:
                best, self._plan[self._prices] = after, moved
        return self._plan

    def _terms(self, replies: Floats) -> Floats:
        """Return each term's value beside these replies, with every price at 1."""
        values = replies.copy()
        values[:, : len(self._plan)], values[:, self._prices] = self._plan, 1.0
        products, ones = values[:, self._table.factors].prod(axis=1), np.ones((len(values), 1))
        return np.asarray(np.hstack([values, products, ones])[:, self._table.column] * self._values)

    def _ask(self, x: Floats, budget: Budget) -> bool:
        """Learn the replies to these prices, in the place of the oldest. Return whether any."""
        plan = self._plan.copy()
        plan[self._prices] = x
        found = self._sample.solve(budget, plan)
        if np.isnan(found.values).any():
            return False
        new = (self._terms(found.values) @ self._cells).T.reshape(1, *self._pool.shape[1:])
        self._pool = self._pool if len(self._pool) else new.repeat(len(self._asked), axis=0)
        change, size = (self._by_block(np.abs(a).sum(axis=1)) for a in (self._pool - new, new))
        slots = np.where(change <= TIE * size, -1.0, self._asked).argmin(axis=0)[None]
        np.put_along_axis(self._asked, slots, self._asked.max() + 1, 0)
        np.put_along_axis(self._pool, slots[:, None, self._block], new, 0)
        return True

    def _by_block(self, cells: Floats) -> Floats:
        totals = np.zeros((*cells.shape[:-2], *self._asked.shape[1:]))
        blocks, starts = np.unique(self._block, return_index=True)
        totals[..., blocks, :] = np.add.reduceat(cells, starts, axis=-2)
        return totals

    def _totals(self, x: Floats) -> Floats:
        """Return the values by reply, objective, block and scenario."""
        return self._by_block(self._pool * np.append(x, 1.0)[self._price, None])

    def _direction(self, x: Floats) -> Floats:
        """Raise a price or some of a block's, often against others, to keep a row tight."""
        random, direction = self._random, np.zeros(len(x) + 1)
        price = random.integers(len(x))
        if random.random() < TOGETHER and (blocks := self._block[self._price == price]).size:
            own = self._price[self._block == random.choice(blocks)]
            direction[own] = random.random(len(own)) < 2 * random.random()
        direction[price], direction = 1.0, direction[:-1]
        others = random.permutation(np.flatnonzero((direction == 0) & (x > self._low)))
        if len(others) and random.random() < AGAINST:
            others = others[: 1 + random.integers(len(others)) * (random.random() < TOGETHER)]
            row = random.choice(self._rows)[:-1] if len(self._rows) else np.ones(len(x))
            room = (x - self._low)[others]
            direction[others] = -room * (row @ direction) / (row[others] @ room or math.inf)
        return direction

    def _step(self, x: Floats, totals: Floats, payoffs: Floats, heat: float) -> Floats:
        """Move along a random line, and bring `totals` and `payoffs` up to date."""
        random, direction = self._random, self._direction(x)
        cells = np.flatnonzero(speeds := np.append(direction, 0.0)[self._price])
        blocks, starts = np.unique(self._block[cells], return_index=True)
        own = totals[:, :, blocks]
        rates = np.add.reduceat(self._pool[:, :, cells] * speeds[cells, None], starts, axis=2)

        rows = self._rows[:, :-1]
        change = rows @ direction
        change[np.abs(change) < ROUNDING * np.abs(rows) @ np.abs(direction)] = 0.0
        slopes = np.concatenate([direction, -direction, -change])
        room = np.concatenate([self._high - x, x - self._low, rows @ x + self._rows[:, -1]]).clip(0)
        chosen = own[:, GAIN].argmax(axis=0)[None]
        gaps, closing = (
            np.take_along_axis(a[:, GAIN], chosen, 0) - a[:, GAIN] for a in (own, rates)
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            least, most = (room / slopes)[slopes < 0].max(), (room / slopes)[slopes > 0].min()
            turns = -gaps / closing
        turns = np.unique(turns[(turns >= least) & (turns <= most)])
        nearest = turns[max((k := turns.searchsorted(0.0)) - 2, 0) : k + 2]
        turns = np.append(nearest, random.permutation(turns)[:TURNS])
        clearance = CLEARANCE * (self._high - self._low) @ np.abs(direction)
        steps = np.concatenate([[0, least, most], turns - clearance, turns + clearance])
        steps = steps.clip(least, most)

        moved = _payoffs(own[:, :, None] + steps[:, None, None] * rates[:, :, None])
        moved += payoffs - moved[0]
        scores = self._criterion.scores(moved, SOFTNESS * heat)
        best = (scores + HEAT * heat / len(x) * random.gumbel(size=len(steps))).argmax()
        totals[:, :, blocks], payoffs[:] = own + steps[best] * rates, moved[best]
        return np.asarray(x + steps[best] * direction)


def _payoffs(totals: Floats) -> Floats:
    """Return the sum over the blocks of the best replies' payoffs."""
    is_best = totals[:, GAIN] == totals[:, GAIN].max(axis=0)
    return np.asarray(np.where(is_best, totals[:, PAYOFF], -np.inf).max(axis=0).sum(axis=-2))
