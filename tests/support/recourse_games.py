"""Small random models with recourse, and their values by enumeration and SciPy's solvers.

The plan x is whole. The follower splits a demand among three sources y, whose costs often tie. The
leader then meets two rows with its recourse r.
"""

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

import greymilp as gm

PLANS = list(itertools.product(range(3), repeat=2))
SOURCE = 4  # the most that a source gives, and the first one x[0] more
RANGES = {"demand": (3, 7), "noise": (-1, 2)}


@dataclass(frozen=True, eq=False)
class Game:
    """The leader minimises. Row i is (A x + B y + C r)[i] >= side[i], and the first has noise."""

    costs: np.ndarray  # the follower's
    aim: np.ndarray  # the leader's costs of x, y and r
    rows: np.ndarray  # A, B and C
    side: np.ndarray
    most: np.ndarray  # of r
    is_equality: bool  # the first row
    has_whole_recourse: bool  # the last of r
    has_whole_reply: bool
    has_price: bool  # x[1] then adds to the cost of y[0], and the leader earns it
    has_products: bool  # r[0] then costs x[1] + y[1] more, and x[0] r[1] helps the second row
    turns: tuple[int, int]  # -1 for a level that is written to maximise minus its cost

    def model(self):
        model = gm.Model()
        demand, noise = (
            model.add_parameter(name, gm.Grey(*ends), integer=self.has_whole_reply)
            for name, ends in RANGES.items()
        )
        wholes = [False, False, self.has_whole_recourse]
        r = [  # first, so that the plan's columns are not
            model.leader.add_variable(f"r{k}", upper=most, integer=whole, recourse=True)
            for k, (most, whole) in enumerate(zip(self.most.tolist(), wholes, strict=True))
        ]
        x = [model.leader.add_variable(f"x{k}", upper=2, integer=True) for k in range(2)]
        y = [model.follower.add_variable(f"y{k}", integer=self.has_whole_reply) for k in range(3)]
        model.follower.add_constraint(sum(y) == demand)
        for k, source in enumerate(y):
            model.follower.add_constraint(source <= SOURCE + x[0] * int(k == 0))
        paid = x[1] * y[0] if self.has_price else 0
        first, second = (_dot(row, [*x, *y, *r]) for row in self.rows)
        cost = _dot(self.aim, [*x, *y, *r]) - paid
        if self.has_products:
            cost, second = cost + (x[1] + y[1]) * r[0], second + x[0] * r[1]
        side = int(self.side[0]) + noise
        model.leader.add_constraint(first == side if self.is_equality else first >= side)
        model.leader.add_constraint(second >= int(self.side[1]))
        costs = cost, _dot(self.costs, y) + paid
        for level, turn, own in zip((model.leader, model.follower), self.turns, costs, strict=True):
            (level.minimize if turn > 0 else level.maximize)(turn * own)
        return model

    def _leaders_problem(self, x, u, lower, upper, rows):
        """Minimise the leader's cost over y and r."""
        sides = self.side + np.array([u[1], 0]) - self.rows[:, :2] @ x
        highest = [sides[0] if self.is_equality else np.inf, np.inf]
        costs, matrix = self.aim[2:].astype(float), self.rows[:, 2:].copy()
        costs[0] -= x[1] * self.has_price
        if self.has_products:  # y is then held
            costs[3] += x[1] + lower[1]
            matrix[1, 4] += x[0]
        found = milp(
            costs,
            constraints=[LinearConstraint(matrix, sides, highest), *rows],
            bounds=Bounds([*lower, 0, 0, 0], [*upper, *self.most]),
            integrality=[self.has_whole_reply] * 3 + [0, 0, self.has_whole_recourse],
            options={"mip_rel_gap": 0},
        )
        return found.fun + self.aim[:2] @ x if found.success else math.inf

    @functools.cache  # noqa: B019
    def cost(self, x, u, ties):
        """Return a plan's cost at (demand, noise), which is infinite if it fails.

        Against ties it tries the whole best replies. Those hold every vertex, so that is exact
        unless whole recourse or a product meets a continuous reply.
        """
        limits = [SOURCE + x[0], SOURCE, SOURCE]
        costs = self.costs + np.eye(3)[0] * x[1] * self.has_price
        replies = [y for y in itertools.product(*(range(n + 1) for n in limits)) if sum(y) == u[0]]
        least = min(costs @ y for y in replies)
        if ties == "best" and not self.has_products:
            rows = np.pad([np.ones(3), costs], ((0, 0), (0, 3)))
            best = LinearConstraint(rows, [u[0], least], [u[0], least])
            return self._leaders_problem(x, u, [0, 0, 0], limits, [best])
        best = [y for y in replies if costs @ y == least]
        choose = min if ties == "best" else max
        return choose(self._leaders_problem(x, u, y, y, []) for y in best)

    def best_score(self, points, criterion, ties, tail=0.5):
        """Return the best objective, for equal weights and a tail of whole scenarios."""
        costs = np.array([[self.cost(x, u, ties) for u in points] for x in PLANS])
        if not len(feasible := costs[np.isfinite(costs).all(axis=1)]):
            return None
        scores = {
            "worst": feasible.max(axis=1),
            "mean": feasible.mean(axis=1),
            "cvar": np.sort(feasible)[:, -round(tail * len(points)) :].mean(axis=1),
            "regret": (feasible - costs.min(axis=0)).max(axis=1),
        }
        return scores[criterion].min() * (1 if criterion == "regret" else self.turns[0])


def _dot(numbers, variables):
    return sum(int(number) * variable for number, variable in zip(numbers, variables, strict=True))


def random_game(seed, kind="linear"):
    """`kind` has any of the words "price", "products", "recourse" (whole) and "reply" (whole)."""
    random = np.random.default_rng(seed)
    rows = np.hstack([random.integers(0, 4, (2, 2)), random.integers(-2, 2, (2, 3))])
    rows = np.hstack([rows, [[1, -1, random.integers(0, 4)], [0, random.integers(-1, 2), 2]]])
    return Game(
        costs=random.integers(1, 3, 3),
        aim=np.concatenate([random.integers(1, 9, 2), random.integers(-3, 4, 3), [3, 1, 4]]),
        rows=rows,
        side=random.integers(-3, 3, 2),
        most=random.choice([3.0, 6.0, 30.0], 3),
        is_equality=bool(random.integers(2)),
        has_whole_recourse="recourse" in kind,
        has_whole_reply="reply" in kind,
        has_price="price" in kind,
        has_products="products" in kind,
        turns=tuple(random.choice([1, -1], 2).tolist()),
    )
