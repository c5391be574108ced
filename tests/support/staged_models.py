"""Random second stages of every shape, and their values from each plan and each vertex."""

import itertools
import math
from functools import cached_property

import highspy
import numpy as np

import greymilp as gm

PLANS = [np.array(plan, dtype=float) for plan in itertools.product((-1, 0, 1), (0, 1))]
PARAMETERS, ROWS, COLUMNS = 3, 4, 4


class Staged:
    """The plan x, values u and reply y have `matrix @ y ~ (1, u) @ sides @ (1, x)` in each row.

    A row's sense is 1 for >=, -1 for <=, or 0. With a `penalty`, most rows may be missed.
    """

    def __init__(self, seed, whole=0, integers=0, penalty=50.0, assumes=False, width=1.0):
        rng = np.random.default_rng(seed)

        def some(most, shape, share=1.0):
            return rng.integers(-most, most + 1, shape) * (rng.random(shape) < share) * 1.0

        self.is_whole = np.arange(PARAMETERS) < whole
        self.is_integer = np.arange(COLUMNS) < integers
        self.nominal = some(2, PARAMETERS)
        self.low = self.nominal - rng.integers(0, 2, PARAMETERS)
        self.high = np.maximum(self.nominal + rng.integers(0, 3, PARAMETERS), self.low + 1)
        self.lower = width * rng.choice([0, -2.5, -4, -np.inf], COLUMNS, p=[0.4, 0.3, 0.2, 0.1])
        self.upper = width * rng.choice([1.5, 2.5, 6, np.inf], COLUMNS, p=[0.3, 0.3, 0.3, 0.1])
        self.lower[self.is_integer] = self.lower[self.is_integer].clip(min=-2.5)
        self.upper[self.is_integer] = self.upper[self.is_integer].clip(max=2.5)
        self.matrix = some(3, (ROWS, COLUMNS), 0.7)
        self.senses = rng.choice([1, 1, -1, -1, 0], ROWS)
        self.sides = width * some(3, (ROWS, 1 + PARAMETERS, 3), [[0.7] * 3, *[[0.4, 0.1, 0.1]] * 3])
        self.sides[:, 0, 0] -= 3 * width * self.senses
        self.costs = some(900, COLUMNS, 0.9) / 100
        self.own_costs = width * some(9, (1 + PARAMETERS, 3), 0.5)
        self.penalties = np.where(rng.random(ROWS) < 0.85, penalty, math.inf)
        self.own_row = some(2, (1 + PARAMETERS, 3), 0.3) * (rng.random() < 0.3)
        self.signs, self.share = rng.choice([1, -1], 2), rng.choice([1, 0.3, 8])
        self.weights = np.zeros((0, PARAMETERS))
        if assumes:
            counts = rng.integers(0, 2, (2, PARAMETERS)) / (self.high - self.low)
            self.weights = counts if rng.random() < 0.5 else some(3, (2, PARAMETERS))
            self.weights = self.weights[self.weights.any(axis=1)]
        self.limits = self.weights @ self.nominal + rng.choice([0, 0.5, 1, 1], len(self.weights))

    def model(self, opposed=False):
        """An `opposed` leader wants the cost to be high."""
        model = gm.Model()
        ranges = gm.Grey(self.low, self.high)
        u = model.add_parameters("u", PARAMETERS, ranges, self.nominal, integer=self.is_whole)
        x = model.leader.add_variables("x", 2, lower=[-1, 0], upper=1, integer=True)
        y = model.follower.add_variables(
            "y", COLUMNS, lower=self.lower, upper=self.upper, integer=self.is_integer
        )

        def form(cells):
            return sum(cells[i, j] * [1, *u][i] * [1, *x][j] for i, j in np.argwhere(cells))

        cost = self.costs @ y
        for k, sense in enumerate(self.senses):
            excess = self.matrix[k] @ y - form(self.sides[k])
            for turn in ([sense] if sense else [1, -1]) * bool(self.penalties[k] < math.inf):
                missed = model.follower.add_variable(f"missed{k}_{turn + 1}")
                excess, cost = excess + turn * missed, cost + self.penalties[k] * missed
            model.follower.add_constraint(sense * excess >= 0 if sense else excess == 0)
        if self.own_row[:, 1:].any():
            model.leader.add_constraint(form(self.own_row) <= 3)
        for weights, limit in zip(self.weights, self.limits, strict=True):
            model.assume(weights @ u <= limit)
        aims = (form(self.own_costs) + cost) * (-1 if opposed else 1), self.share * cost
        for level, sign, aim in zip((model.leader, model.follower), self.signs, aims, strict=True):
            (level.minimize if sign > 0 else level.maximize)(sign * aim)
        return model

    def cost_at(self, plan, u):
        """Return infinity if the plan is infeasible, or the follower has no best reply."""
        x, u = np.append(1, plan), np.append(1, u)
        if self.own_row[:, 1:].any() and u @ self.own_row @ x > 3 + 1e-9:
            return math.inf
        highs, sides = self._stage, u @ self.sides @ x
        ends = np.where(self.senses < 0, -np.inf, sides), np.where(self.senses > 0, np.inf, sides)
        highs.changeRowsBounds(ROWS, np.arange(ROWS), *ends)
        # Each whole value is tried, so that no MILP solver is trusted.
        whole, least = np.flatnonzero(self.is_integer), math.inf
        ranges = (range(math.ceil(self.lower[j]), math.floor(self.upper[j]) + 1) for j in whole)
        for values in itertools.product(*ranges):
            highs.changeColsBounds(len(whole), whole, *np.array([values] * 2, dtype=float))
            highs.run()
            if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                least = min(least, highs.getObjectiveValue())
        return least + u @ self.own_costs @ x

    @cached_property
    def _stage(self):
        highs = highspy.Highs()
        highs.silent()
        highs.setOptionValue("presolve", "off")
        highs.addVars(COLUMNS, self.lower, self.upper)
        highs.changeColsCost(COLUMNS, np.arange(COLUMNS), self.costs)
        for k, row in enumerate(self.matrix):
            highs.addRow(0, 0, np.count_nonzero(row), np.flatnonzero(row), row[row != 0])
            for turn in (1, -1) * bool(self.penalties[k] < math.inf):
                highs.addCol(self.penalties[k], 0, np.inf, 1, [k], [turn])
        return highs

    def points(self, budget):
        """Return, for all whole values, each vertex of what is left to the other parameters."""
        eye = np.eye(PARAMETERS)
        rows = np.vstack([eye, -eye, self.weights])
        sides = np.concatenate([self.high, -self.low, self.limits])
        if budget is not None:
            # A side without room is shut by the bound, so any weight will do for it.
            rooms = np.array([self.high - self.nominal, self.low - self.nominal])
            rooms = np.where(rooms, rooms, [[1], [-1]])
            faces = 1 / np.array([*itertools.product(*rooms.T)])
            rows, sides = np.vstack([rows, faces]), np.append(sides, budget + faces @ self.nominal)
        whole, found = np.flatnonzero(self.is_whole), []
        for values in itertools.product(*(np.arange(self.low[j], self.high[j] + 1) for j in whole)):
            for k in map(list, itertools.combinations(range(len(rows)), PARAMETERS - len(whole))):
                if abs(np.linalg.det(tight := np.vstack([eye[whole], rows[k]]))) > 1e-9:
                    u = np.linalg.solve(tight, np.append(values, sides[k]))
                    found += [u.round(13)] * bool((rows @ u <= sides + 1e-9).all())
        return np.unique(found, axis=0)

    def worst(self, plan, points):
        """With integers in the reply, it is exact only if every parameter is whole."""
        return max(self.cost_at(plan, u) for u in points)
