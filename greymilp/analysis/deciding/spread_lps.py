"""The LPs of the spread tree. A node's has the columns x, τ, and then each copy's y."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from greymilp.analysis.deciding.contest import ABSOLUTE, RELATIVE, Scenarios
from greymilp.backends.highs import Answer, Verdict, WarmLP
from greymilp.deadline import Deadline
from greymilp.modeling.checks import Floats
from greymilp.modeling.grey import between
from greymilp.problem import certificates
from greymilp.problem.kkt import KKT
from greymilp.problem.linear import DriftingLP, Fixes
from greymilp.problem.problem import Problem
from greymilp.relaxation.conflicts import slack_weights

KEPT = 200  # LPs of each kind that stay loaded


class SpreadLPs:
    def __init__(self, scenarios: Scenarios, shifts: Floats, deadline: Deadline) -> None:
        self._problem = Problem.from_table(scenarios.table)
        self.kkt = KKT.from_problem(self._problem)
        self.solves = 0
        self._thetas, self._unit, self._deadline = scenarios.thetas, scenarios.unit, deadline
        self._constants = between(self.kkt.offset, self._thetas) + shifts / self._unit
        self._leaders = self._problem.leader_columns
        self._width = self.kkt.primal.columns - self._leaders
        self.dual = lru_cache(KEPT)(self._dual)
        self._reply = lru_cache(KEPT)(self._reply_lp)
        self._joint = lru_cache(KEPT)(self._joint_lp)

    def keep_to(self, deadline: Deadline) -> None:
        if deadline is not self._deadline:
            self._deadline = deadline
            for loaded in (self.dual, self._reply, self._joint):
                loaded.cache_clear()

    def merit(self, cost: float) -> float:
        return -cost * self._unit

    def plan(self, v: Floats) -> Floats:
        return (v[: self._leaders] * self._problem.scale.column[: self._leaders]).astype(float)

    def solve(self, copies: list[tuple[int, Fixes]], basis: Any) -> Answer:
        """Solve the LP of these scenarios, each with bounds on its own y and slacks."""
        lp, own = self._joint(tuple(place for place, _ in copies)), self.kkt.primal
        fixes: Fixes = {}
        for number, (_, tight) in enumerate(copies):
            column_shift = 1 + number * self._width
            row_shift = lp.lp.columns - own.columns + number * (own.rows + 1)
            for entry, limits in tight.items():
                fixes[entry + (column_shift if entry < own.columns else row_shift)] = limits
        self.solves += 1
        return lp.solve(fixes, basis)

    def weights(self, answer: Answer, copies: int) -> Floats:
        """Return the size of each copy's dual on its row of τ, and its largest on any row."""
        duals = np.abs(answer.y).reshape(copies, -1)
        return np.array([duals[:, -1], duals.max(axis=1)])

    def slacks(self, place: int, number: int, v: Floats) -> Floats:
        """Return a weight for each multiplier of a copy: positive where its pair is slack."""
        first = self._leaders + 1 + number * self._width
        own = np.append(v[: self._leaders], v[first : first + self._width])
        return slack_weights(self.kkt, *certificates.with_slacks(self._reply(place).numbers, own))

    def margin(self, place: int, v: Floats) -> float:
        """Return how far one best reply to v's x beats τ. It is only a guide."""
        lp, x = self._reply(place), v[: self._leaders].tolist()
        own = self.kkt.primal
        fixes: Fixes = dict(enumerate(zip(x, x, strict=True)))
        leader_rows = range(own.columns + self._problem.follower_rows, own.columns + own.rows)
        self.solves += 1
        answer = lp.solve(
            fixes | dict.fromkeys(leader_rows, (-math.inf, math.inf)), None, False, False
        )
        if answer.verdict is not Verdict.OPTIMAL or (
            leader_rows
            and not certificates.within(
                *certificates.with_slacks(lp.numbers, answer.v), own.lower, own.upper
            )
        ):
            return -math.inf
        cost = float(lp.numbers.cost @ answer.v)
        tolerance = ABSOLUTE + RELATIVE * abs(cost)
        return float(v[self._leaders] - self._constants[place]) - cost + tolerance

    def _dual(self, place: int) -> WarmLP:
        return WarmLP(self.kkt.dual, float(self._thetas[place]), self._deadline)

    def _reply_lp(self, place: int) -> WarmLP:
        theta = float(self._thetas[place])
        lp = WarmLP(self.kkt.primal, theta, self._deadline)
        start, end = self._problem.follower_gain[:, :-1]
        lp.set_cost(-(start + theta * (end - start)) * (np.arange(len(start)) >= self._leaders))
        return lp

    def _joint_lp(self, places: tuple[int, ...]) -> WarmLP:
        own, leaders, width = self.kkt.primal, self._leaders, self._width
        rows, columns, entries, rhs = [], [], [], []
        everything = np.arange(own.columns)
        for number, place in enumerate(places):
            numbers = self._reply(place).numbers
            moved = everything + (everything >= leaders) * (1 + number * width)
            row = np.append(own.row, np.full(own.columns + 1, own.rows))
            rows.append(row + number * (own.rows + 1))
            columns += [moved[own.column], moved, np.array([leaders])]
            entries += [numbers.entries, numbers.cost, -np.ones(1)]
            rhs += [numbers.rhs, -self._constants[[place]]]
        values, cost = np.concatenate(entries), np.zeros((2, leaders + 1 + len(places) * width))
        cost[:, leaders] = 1.0
        lower, upper = (
            np.concatenate([side[:leaders], [free], *[side[leaders : own.columns]] * len(places)])
            for side, free in ((own.lower, -math.inf), (own.upper, math.inf))
        )
        kept = values != 0
        cells = (
            np.concatenate(rows)[kept],
            np.concatenate(columns)[kept],
            np.tile(values[kept], (2, 1)),
        )
        equality = np.tile(np.append(own.upper[own.columns :] == 0, False), len(places))
        lp = DriftingLP.build(
            cells, np.tile(np.concatenate(rhs), (2, 1)), cost, (lower, upper), equality
        )
        return WarmLP(lp, 0.0, self._deadline)
