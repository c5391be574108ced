"""Random games among followers, and two ways to their equilibria that use nothing of greymilp.

Follower i minimises `(cost + price @ x + Σ_j slope[·, j] y_j) · y` over its own entries of y, with
its own squares halved, so that its gradient is `cost + price @ x + slope @ y`. Its rows are
`rows @ y <= sides + shifts @ x`, and each y lies between 0 and `upper`.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linprog, minimize

import greymilp as gm

TOP = 4  # the upper bound of each of the leader's variables


@dataclass
class Game:
    owner: np.ndarray  # of each y
    cost: np.ndarray
    price: np.ndarray
    slope: np.ndarray
    upper: np.ndarray
    row_owner: np.ndarray
    rows: np.ndarray
    sides: np.ndarray
    shifts: np.ndarray
    scales: np.ndarray  # of each follower's objective. A negative one makes it maximise
    gains: np.ndarray  # the leader earns gains[0] @ x + gains[1] @ y + x @ gains[2] @ y

    def model(self, whole=False, shock=None):
        """`shock` is the range of a parameter, which `shocked` says how to take."""
        model = gm.Model("game")
        x = model.leader.add_variables("x", self.price.shape[1], upper=TOP, integer=whole)
        u = 0 if shock is None else model.add_parameter("u", gm.Grey(*shock))
        players = [model.add_follower(f"p{i}") for i in range(len(self.scales))]
        y = np.array(
            [
                players[i].add_variable(f"y{k}", upper=self.upper[k])
                for k, i in enumerate(self.owner)
            ]
        )
        for i, (player, scale) in enumerate(zip(players, self.scales, strict=True)):
            own = np.flatnonzero(self.owner == i)
            halves = np.where(self.owner == i, 0.5, 1.0)
            costs = sum(
                (self.cost[k] + u * int(k == 0) + x @ self.price[k] + (halves * self.slope[k]) @ y)
                * y[k]
                for k in own
            )
            (player.minimize if scale > 0 else player.maximize)(scale * costs)
        for r, i in enumerate(self.row_owner):
            players[i].add_constraint(
                self.rows[r] @ y - x @ self.shifts[r] <= self.sides[r] + u, f"r{r}"
            )
        on_x, on_y, on_both = self.gains
        model.leader.maximize(
            x @ on_x + on_y @ y + sum(x[j] * (on_both[j] @ y) for j in range(len(x)))
        )
        return model

    def shocked(self, u):
        return replace(
            self, cost=self.cost + u * (np.arange(len(self.cost)) == 0), sides=self.sides + u
        )

    def payoff(self, x, y):
        return self.gains[0] @ x + (self.gains[1] + x @ self.gains[2]) @ y

    def best_reply(self, i, x, y):
        own, mine = self.owner == i, self.row_owner == i
        linear = (self.cost + self.price @ x + self.slope[:, ~own] @ y[~own])[own]
        square, rows = self.slope[np.ix_(own, own)], self.rows[np.ix_(mine, own)]
        room = (self.sides + self.shifts @ x - self.rows[:, ~own] @ y[~own])[mine]
        return minimize(
            lambda v: (linear @ v + v @ square @ v / 2, linear + square @ v),
            y[own],
            jac=True,
            method="SLSQP",
            bounds=[(0, top) for top in self.upper[own]],
            constraints=[{"type": "ineq", "fun": lambda v: room - rows @ v}] * len(room),
            options={"ftol": 1e-14},
        ).x

    def by_best_replies(self, x):
        """Let the followers answer in turn until none moves. Their own squares must dominate."""
        y = np.zeros(len(self.owner))
        for _ in range(200):
            before = y.copy()
            for i in range(len(self.scales)):
                y[self.owner == i] = self.best_reply(i, x, y)
            if np.abs(y - before).max() < 1e-8:
                return y
        raise AssertionError("The best replies did not settle.")

    def payoff_range(self, x):
        """Return the least and the most over all equilibria, by LPs for each tight set."""
        count, width = len(self.owner), len(self.owner) + len(self.sides)
        is_own = self.row_owner[:, None] == self.owner
        gradient = np.hstack([self.slope, (self.rows * is_own).T]), self.cost + self.price @ x
        room = (
            np.hstack([-self.rows, np.zeros((len(self.sides),) * 2)]),
            self.sides + self.shifts @ x,
        )
        gains = np.append(self.gains[1] + x @ self.gains[2], np.zeros(len(self.sides)))
        values = []
        for places in itertools.product((-1, 0, 1), repeat=count):  # at 0, inside, or at the top
            for tight in itertools.product((False, True), repeat=len(self.sides)):
                place, is_tight = np.array(places), np.array(tight, dtype=bool)
                bounds = [
                    (top * (p > 0), top * (p >= 0))
                    for p, top in zip(places, self.upper, strict=True)
                ]
                bounds += [(0, None if t else 0) for t in tight]
                problem = {
                    "A_ub": np.vstack([place[:, None] * gradient[0], -room[0]]).reshape(-1, width),
                    "b_ub": np.append(-place * gradient[1], room[1]),
                    "A_eq": np.vstack([gradient[0][place == 0], room[0][is_tight]]),
                    "b_eq": -np.append(gradient[1][place == 0], room[1][is_tight]),
                    "bounds": bounds,
                }
                if (least := linprog(gains, **problem)).status == 0:
                    values += [least.fun, -linprog(-gains, **problem).fun]
        level = self.gains[0] @ x
        return (level + min(values), level + max(values)) if values else (-np.inf, -np.inf)


def random_game(seed, kind, players=3, each=1, leaders=1, has_products=True):
    """`kind` is "potential", "skewed" (one equilibrium, and no potential) or "shared" (many)."""
    random = np.random.default_rng(seed)
    owner = np.repeat(np.arange(players), each)
    count, is_own = len(owner), owner[:, None] == owner

    def whole(low, high, *shape):
        return random.integers(low, high + 1, shape).astype(float)

    slope = whole(-2, 3, count, count)
    symmetric = np.triu(slope) + np.triu(slope, 1).T
    slope = symmetric if kind == "potential" else np.where(is_own, symmetric, slope)
    np.fill_diagonal(slope, 0.0)
    np.fill_diagonal(slope, np.maximum(abs(slope).sum(0), abs(slope).sum(1)) + whole(1, 2, count))
    row_owner = np.flatnonzero(random.random(players) < 0.7)
    rows = whole(1, 3, len(row_owner), count) * (row_owner[:, None] == owner)
    sides, shifts = whole(1, 6, len(rows)), whole(0, 1, len(rows), leaders)
    if kind == "shared":
        slope *= random.integers(2)
        row_owner, rows = np.arange(2), np.tile(whole(1, 3, count), (2, 1))
        sides, shifts = np.tile(whole(0, 4, 1), 2), np.tile(whole(0, 2, leaders), (2, 1))
    return Game(
        owner,
        whole(-20, -2, count),
        whole(-2, 4, count, leaders),
        slope,
        whole(1, 5, count),
        row_owner,
        rows,
        sides,
        shifts,
        random.choice([-2.0, -1.0, 0.5, 1.0, 3.0], players),
        (whole(-3, 2, leaders), whole(-2, 4, count), whole(-1, 2, leaders, count) * has_products),
    )
