"""The nodes and LPs of the scenario tree. A node's LP has the columns x, τ, then each copy's y."""

import math
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from greymilp.arrays import Floats
from greymilp.budget import Budget
from greymilp.lp import certificates
from greymilp.lp.builder import LPBuilder
from greymilp.lp.highs import LPStatus, WarmLP
from greymilp.lp.linear import Fixes
from greymilp.modeling.grey import between
from greymilp.reductions.kkt import KKT
from greymilp.reductions.problem import Problem
from greymilp.relaxation.conflicts import slack_weights
from greymilp.robust.criteria import Incumbent
from greymilp.search.node import Node
from greymilp.tolerances import FEASIBILITY, POSITIVE, RELATIVE_GAP

KEPT = 200  # LPs of each kind that stay loaded
SAME = 1e-10  # in scaled units


@dataclass(eq=False)
class Copy:
    """The follower in one scenario. Nodes share those that their branches did not touch."""

    place: int
    tight: Fixes = field(default_factory=dict)  # as `KKT.tightened` gives them
    zeros: Fixes = field(default_factory=dict)
    is_propagated: bool = False
    is_complete: bool = False  # its tight pairs alone make a reply optimal


@dataclass(eq=False)
class ScenarioNode(Node):
    """Its `fixes` are the ranges of the leader's integers. Each copy holds its own pairs."""

    copies: tuple[Copy, ...] = ()
    v: Floats = field(default_factory=lambda: np.zeros(0))  # empty without an optimum
    weights: Floats = field(default_factory=lambda: np.zeros(0))  # of each copy in the bound on τ
    margins: dict[int, float] = field(default_factory=dict)  # shared while x and τ stay the same

    def has_risen_from(self, bound: float) -> bool:
        return self.bound > bound + POSITIVE * (1 + abs(bound)) or bound == -math.inf < self.bound

    def copies_with(self, number: int, *others: Copy) -> tuple[Copy, ...]:
        """Return the copies, with `others` in the place of one."""
        return (*self.copies[:number], *others, *self.copies[number + 1 :])


class ScenarioLPs:
    def __init__(self, incumbent: Incumbent) -> None:
        scenarios = incumbent.scenarios
        self._problem = Problem.from_table(scenarios.table)
        self.kkt = KKT.from_problem(self._problem)
        self.solves = 0
        self._thetas, self._unit, self.budget = scenarios.points, scenarios.unit, Budget()
        self._level = incumbent.level
        self._constants = (incumbent.shifts + self._level - scenarios.constants) / self._unit
        self._leaders = self._problem.leader_columns
        self._width = self.kkt.primal.columns - self._leaders
        self.dual = lru_cache(KEPT)(self._dual)
        self._reply = lru_cache(KEPT)(self._reply_lp)
        self._joint = lru_cache(KEPT)(self._joint_lp)

    def keep_to(self, budget: Budget) -> None:
        if budget is not self.budget:
            self.budget = budget
            for loaded in (self.dual, self._reply, self._joint):
                loaded.cache_clear()

    def merit(self, cost: float) -> float:
        return self._level - cost * self._unit

    def cost(self, merit: float) -> float:
        return (self._level - merit) / self._unit

    def plan(self, v: Floats) -> Floats:
        return (v[: self._leaders] * self._problem.scale.column[: self._leaders]).astype(float)

    def solved(
        self,
        copies: tuple[Copy, ...],
        parent: ScenarioNode,
        warm: bool = False,
        box: Fixes | None = None,
    ) -> ScenarioNode:
        """Return a node below `parent`. It can start `warm` if it has the same scenarios."""
        lp, own = self._joint(tuple(copy.place for copy in copies)), self.kkt.primal
        box = parent.fixes if box is None else box
        fixes = dict(box)
        for number, copy in enumerate(copies):
            column_shift = 1 + number * self._width
            row_shift = lp.lp.columns - own.columns + number * (own.rows + 1)
            for entry, limits in copy.tight.items():
                fixes[entry + (column_shift if entry < own.columns else row_shift)] = limits
        self.solves += 1
        answer = lp.solve(fixes, parent.basis if warm else None)
        bound = max(answer.bound, parent.bound)
        node = replace(parent, fixes=box, copies=copies, bound=bound, v=np.zeros(0), margins={})
        if answer.status is LPStatus.OPTIMAL:
            node.v, node.basis = answer.v, answer.basis
            node.weights = np.abs(answer.y).reshape(len(copies), -1)[:, -1]
            shared = slice(self._leaders + 1)
            if len(parent.v) and np.abs(parent.v[shared] - node.v[shared]).max() < SAME:
                node.margins = parent.margins
        return node

    def slacks(self, node: ScenarioNode, number: int) -> Floats:
        """Return a weight for each multiplier of a copy: positive where its pair is slack."""
        first, lp = self._leaders + 1 + number * self._width, self._reply(node.copies[number].place)
        own = np.append(node.v[: self._leaders], node.v[first : first + self._width])
        return slack_weights(self.kkt, *certificates.with_slacks(lp.numbers, own))

    def margin(self, node: ScenarioNode, place: int) -> float:
        """Return how far one best reply to the node's x beats τ. It is only a guide."""
        if place not in node.margins:
            node.margins[place] = self._margin(place, node.v)
        return node.margins[place]

    def _margin(self, place: int, v: Floats) -> float:
        lp, own, x = self._reply(place), self.kkt.primal, v[: self._leaders].tolist()
        fixes: Fixes = dict(enumerate(zip(x, x, strict=True)))
        leader_rows = range(own.columns + self._problem.follower_rows, own.columns + own.rows)
        self.solves += 1
        fixes |= dict.fromkeys(leader_rows, (-math.inf, math.inf))
        answer = lp.solve(fixes, prove_optimal=False)
        if answer.status is not LPStatus.OPTIMAL:
            return -math.inf
        point = certificates.with_slacks(lp.numbers, answer.v)
        if leader_rows and not certificates.within(*point, own.lower, own.upper):
            return -math.inf
        cost = float(lp.numbers.cost @ answer.v)
        tolerance = FEASIBILITY + RELATIVE_GAP * abs(cost)
        return float(v[self._leaders] - self._constants[place]) - cost + tolerance

    def _dual(self, place: int) -> WarmLP:
        return WarmLP(self.kkt.dual, float(self._thetas[place]), self.budget)

    def _reply_lp(self, place: int) -> WarmLP:
        theta = float(self._thetas[place])
        lp = WarmLP(self.kkt.primal, theta, self.budget)
        gain = between(self._problem.follower_gain[:, :-1], theta)
        lp.set_cost(-gain * (np.arange(len(gain)) >= self._leaders))
        return lp

    def _joint_lp(self, places: tuple[int, ...]) -> WarmLP:
        own, leaders, builder = self.kkt.primal, self._leaders, LPBuilder()
        x = builder.columns(own.lower[:leaders], own.upper[:leaders])
        tau = builder.column(-math.inf, cost=1.0)
        for place in places:
            numbers = self._reply(place).numbers
            y = builder.columns(own.lower[leaders : own.columns], own.upper[leaders : own.columns])
            columns, kept = np.append(x, y), numbers.entries != 0
            rows = builder.rows(own.rows, numbers.rhs, own.upper[own.columns :] == 0)
            builder.cells(rows[own.row[kept]], columns[own.column[kept]], numbers.entries[kept])
            builder.row([*columns, tau], [*numbers.cost, -1.0], -self._constants[place])
        return WarmLP(builder.build(), 0.0, self.budget)
