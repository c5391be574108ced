"""From a plan to a bilevel point: the follower's reply, then the leader's best among its ties.

Once one side of each complementary pair is held at zero, the KKT conditions are linear, and each
of their points is a best reply. With the plan held too, those points are the follower's optimal
face. With the plan free they are its critical region, over which the same LP polishes the plan.
"""

from __future__ import annotations

import enum
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from greymilp.arrays import Flags, Floats, Indices
from greymilp.budget import Budget
from greymilp.lp import certificates, highs_mip
from greymilp.lp.linear import Whitened
from greymilp.reductions.kkt import KKT
from greymilp.reductions.problem import PRODUCT_UNIT
from greymilp.search.plans.equilibrium import Equilibrium, mirrors_among
from greymilp.search.plans.follower_solver import FollowerSolver, Reply
from greymilp.search.plans.partial_lp import PartialLP
from greymilp.tolerances import CLEAR, POSITIVE

ROUNDS = 12  # of a polish, at most
PROGRESS = 1e-6  # of the cost: a round that gains less is the last
CATCH_UP = 4  # rounds, at the last one's gain, within which a polish must reach its rival
TRUST = 10.0  # times its size: how far a factor without a bound may move in one linearised step
ALMOST_FEASIBLE = 1e-4  # in scaled units: the breach that a perturbed follower may cause


class Side(enum.Enum):
    """The columns that one LP moves. The first three keep one factor of most products fixed."""

    LEADER = enum.auto()  # the leader's variables that the follower does not see
    PRIMAL = enum.auto()  # those, the reply, and the variables in the follower's rows
    DUAL = enum.auto()  # those, the multipliers, and the prices
    BOTH = enum.auto()
    # For an integer follower: the whole plan but its prices, by a MILP. The reply stays the best
    # as long as it stays feasible, and no row of the follower's gains room.
    TIGHTER = enum.auto()


@dataclass(frozen=True, eq=False)
class Point:
    """A plan with a best reply, in the columns of the leader's LP. It has not been checked."""

    v: Floats
    multipliers: Floats
    cost: float
    violation: float  # by how much it breaks the leader's rows, in all

    def beats(self, other: Point | None, margin: float = 0.0) -> bool:
        if other is None:
            return True
        if self.violation or other.violation:
            return self.violation < other.violation * (1 - PROGRESS)
        return self.cost < other.cost - margin


class Evaluator:
    def __init__(self, kkt: KKT, theta: float, budget: Budget) -> None:
        assert kkt.follower is not None
        self.kkt, self._budget, self._own = kkt, budget, kkt.follower.own
        self.solver = FollowerSolver(kkt, budget)
        lp = kkt.primal
        self._leader_rows = lp.columns + np.flatnonzero(kkt.leader_rows)
        linking = np.union1d(self.solver.prices, self.solver.sides)
        self.mirrors = mirrors_among(kkt, linking)  # which follow from the reply, and are no plan
        self.linking = np.setdiff1d(linking, self.mirrors.columns)
        self._uses_duals = kkt.prices is not None and len(kkt.prices.used) > 0
        self._lps: dict[Side, PartialLP] = {}
        self._work, self.theta = 0.0, np.nan
        self.move_to(theta)

    def move_to(self, theta: float) -> None:
        if theta != self.theta:
            self.theta = theta
            self.numbers = Whitened(self.kkt.primal, theta), Whitened(self.kkt.dual, theta)
            self.solver.move_to(theta)
            vars(self).pop("_equilibrium", None)

    @property
    def work(self) -> float:
        return self._work + self.solver.work

    def reply(self, plan: Floats, known: Point | None = None) -> Point | None:
        """Return the plan with some best reply. `plan` starts with the leader's values.

        The blocks that see the same plan as in `known` keep the reply that they gave there.
        """
        return self._with_reply(plan, known, is_perturbed=False)

    def estimate(self, plan: Floats, known: Point) -> Point | None:
        """Return about the best point of a plan, with a perturbed follower to settle its ties."""
        point = self._with_reply(plan, known, is_perturbed=not self.kkt.has_integer_follower)
        return point and self.completed(point, is_elastic=known.violation > 0)

    def completed(self, point: Point, is_elastic: bool = True) -> Point:
        """Return a point with the best values for the variables that the follower does not see."""
        if not self._free(Side.LEADER).any():
            return point
        return self._step(Side.LEADER, point, is_elastic) or point

    def evaluate(self, plan: Floats) -> Point | None:
        """Return a plan with the reply and the duals that suit the leader best, by an LP each."""
        point = self.reply(plan)
        for side in (Side.PRIMAL, Side.DUAL)[: 1 + self._uses_duals]:
            point = point and (self._step(side, point, True, holds_plan=True) or point)
        return point

    def polish(self, point: Point, rival: Point | None = None, rounds: int = ROUNDS) -> Point:
        """Settle the ties and move the plan, within the critical regions that meet at the point.

        The sides take turns until none gains, or they gain too slowly to catch up with `rival`.
        """
        sides, is_elastic = self._sides, rival is None or rival.violation > 0
        # An exact LP that has just gained cannot gain again before another has.
        is_exact = sides[0] is not Side.BOTH and not self._has_squares
        idle, costs = 0, [np.inf] * len(sides)  # the cost after each step
        for turn in range(rounds * len(sides)):
            found = self._step(sides[turn % len(sides)], point, is_elastic, turn)
            gains = found is not None and found.beats(point, PROGRESS * abs(point.cost) + CLEAR)
            if found is not None and not point.beats(found, CLEAR):
                point = found
            idle = int(is_exact) if gains else idle + 1
            costs.append(np.inf if point.violation else point.cost)
            lag = 0.0 if rival is None or is_elastic else point.cost - rival.cost
            if idle >= len(sides) or lag > CATCH_UP * (costs[-1 - len(sides)] - point.cost):
                break
        return point

    def across_ties(self, point: Point, width: float) -> Point | None:
        """Take each multiplier below `width` for a tie, and move the prices to where it is one."""
        multipliers = np.where(point.multipliers < width, 0.0, point.multipliers)
        moved = self._step(Side.PRIMAL, replace(point, multipliers=multipliers), True)
        return moved and self._step(Side.DUAL, moved, True)

    def refined(self, point: Point) -> Point | None:
        """Return the exact reply to a plan, given a rough one with the same tight pairs."""
        rough = replace(point, violation=np.inf)
        return (
            self._step(Side.BOTH, rough, True, turn=1, holds_plan=True)
            if self.solver.is_quadratic
            else None
        )

    def point(self, v: Floats, multipliers: Floats, allowed: float = 0.0) -> Point:
        """Return v with its products, cost and violation worked out."""
        if (prices := self.kkt.prices) is not None:
            v[prices.multipliers] = multipliers
            v = prices.exact(v)
        lp, rows = self.kkt.primal, self._leader_rows
        w, tolerance = certificates.with_slacks(self.numbers[0], v)
        breach = np.maximum(lp.lower[rows] - w[rows], w[rows] - lp.upper[rows])
        violation = breach[breach > tolerance[rows] + allowed].sum()
        self._work += 0.5 + len(w) / 4000
        return Point(v, multipliers, float(self.numbers[0].cost @ v), float(violation))

    def gradient(self, v: Floats) -> Floats:
        """Return the slope of the leader's cost in each column that is no product."""
        cost = self.numbers[0].cost
        if (prices := self.kkt.prices) is None:
            return np.asarray(cost)
        product, factors = prices.products[0], prices.products[1:]
        slopes = cost[product] * v[factors[::-1]] / PRODUCT_UNIT
        return np.asarray(cost + np.bincount(factors.ravel(), slopes.ravel(), len(cost)))

    def active(self, point: Point) -> Indices:
        """Return the linking variables that are in a tight row, or price something that is used."""
        kkt, lp = self.kkt, self.kkt.primal
        w, tolerance = certificates.with_slacks(self.numbers[0], point.v)
        is_tight = (w <= tolerance)[lp.columns :] & ~kkt.leader_rows
        sides = np.intersect1d(lp.column[is_tight[lp.row]], self.solver.sides)
        active = np.union1d(sides, self.solver.paid_prices(point.v[self._own]))
        return np.setdiff1d(active, self.mirrors.columns)

    def _with_reply(self, plan: Floats, known: Point | None, is_perturbed: bool) -> Point | None:
        v = np.zeros(self.kkt.primal.columns) if known is None else known.v.copy()
        v[: self._own.start] = plan[: self._own.start]
        if self.mirrors:
            return self._at_equilibrium(v)
        before = None if known is None else (known.v, Reply(known.v[self._own], known.multipliers))
        preference = self.gradient(v) if is_perturbed else None
        if self.kkt.has_integer_follower:  # no LP finds its ties, and its integers have no duals
            preference = self.gradient(v) * (self.kkt.step_of > 0)
        reply = self.solver.reply(v, before, preference)
        if reply is None:
            return None
        v[self._own] = reply.y
        return self.point(v, reply.multipliers, ALMOST_FEASIBLE * is_perturbed)

    @cached_property
    def _equilibrium(self) -> Equilibrium:
        return Equilibrium(self.kkt, self.mirrors, self.numbers, self.theta)

    def _at_equilibrium(self, v: Floats) -> Point | None:
        solver = self._equilibrium
        found = solver.at(v)
        self._work, solver.work = self._work + solver.work, 0.0
        return found and self.point(*found)

    @cached_property
    def _sides(self) -> list[Side]:
        prices = self.kkt.loose(self.solver.prices)
        if self.kkt.has_integer_follower:
            return [Side.PRIMAL, Side.TIGHTER]
        if not len(prices) + self.solver.is_quadratic:
            return [Side.PRIMAL, Side.DUAL] if self._uses_duals else [Side.PRIMAL]
        # A square ties the reply to the multipliers, and so does a price that is in a row too.
        in_rows = np.append(self.solver.sides, self.mirrors.columns)
        if self.solver.is_quadratic or np.isin(prices, in_rows).any():
            return [Side.BOTH, Side.BOTH]  # for the two ways to settle a degenerate pair
        return [Side.DUAL, Side.PRIMAL]

    def _free(self, side: Side) -> Flags:
        kkt, solver = self.kkt, self.solver
        is_free: Flags = np.arange(kkt.primal.columns) < self._own.start
        is_free[kkt.followers] = side in (Side.PRIMAL, Side.BOTH)
        if kkt.prices is not None:
            is_free[kkt.prices.multipliers] = side in (Side.DUAL, Side.BOTH)
        # No pair keeps an integer follower's reply the best while the plan moves.
        if side in (Side.LEADER, Side.PRIMAL) or kkt.has_integer_follower:
            is_free[solver.prices] = False
        if side is not Side.TIGHTER:
            is_free[kkt.integers] = False
            if side in (Side.LEADER, Side.DUAL) or kkt.has_integer_follower:
                is_free[solver.sides] = False
        is_free &= (kkt.primal.lower < kkt.primal.upper)[: len(is_free)]
        return is_free

    @cached_property
    def _has_squares(self) -> bool:
        return self.kkt.prices is not None and bool(self.kkt.prices.is_square.any())

    def _step(
        self, side: Side, point: Point, is_elastic: bool, turn: int = 0, holds_plan: bool = False
    ) -> Point | None:
        """Solve a side's LP, linearised at the point, and go towards its optimum while it pays."""
        if side not in self._lps:
            self._lps[side] = PartialLP(self.kkt, self._free(side), self._budget)
        partial, v = self._lps[side], point.v
        w, tolerance = certificates.with_slacks(self.numbers[0], v)
        lower, upper = self._bounds(side, point, self.kkt.slacks(w, tolerance) > 0, turn)
        if holds_plan:
            lower[self.linking] = upper[self.linking] = v[self.linking]
        gradient, is_elastic = self.gradient(v), is_elastic and point.violation > 0
        if side is Side.TIGHTER:
            rows = len(v) + np.flatnonzero(~self.kkt.leader_rows)
            upper[rows] = np.minimum(upper[rows], np.maximum(w[rows], lower[rows]))
        lp, low, high = partial.around(self.numbers[0], w, gradient, (lower, upper), is_elastic)
        steps = self.kkt.step_of[partial.columns]
        optimum = highs_mip.whole_optimum(lp, (low, high), steps, highs_mip.BRIEF)
        self._work += 1 + len(w) / 2000 + partial.take_work()
        if optimum is None:
            return None
        target = v.copy()
        target[partial.columns] = optimum[0][: len(partial.columns)]
        is_divisible = not (point.violation or steps.any())
        if is_divisible and (share := self._best_share(gradient, target - v)) < 1:
            target = v + share * (target - v)
        prices = self.kkt.prices
        multipliers = point.multipliers if prices is None else target[prices.multipliers]
        return self.point(target, multipliers)

    def _bounds(
        self, side: Side, point: Point, is_slack: Flags, turn: int
    ) -> tuple[Floats, Floats]:
        """Return bounds on w that keep each pair complementary, whatever this side does."""
        kkt, v = self.kkt, point.v
        lower, upper = kkt.primal.lower.copy(), kkt.primal.upper.copy()
        is_slack, is_positive = is_slack[: kkt.pairs], point.multipliers[: kkt.pairs] > POSITIVE
        # A degenerate pair, with both sides at zero, may open either one. If both can move, the
        # turns alternate.
        opens_multiplier = side is Side.DUAL or (side is Side.BOTH and turn % 2 == 0)
        is_tight = ~is_slack if opens_multiplier else is_positive
        tight = np.flatnonzero(is_tight)
        lower[kkt.entry[tight]] = upper[kkt.entry[tight]] = kkt.limit[tight]
        if (prices := kkt.prices) is None:
            return lower, upper
        upper[prices.multipliers[: kkt.pairs][~is_tight]] = 0.0

        # A product in a row stays exact if one of two free factors is held. In the cost it is
        # linearised, so a factor must not run off to infinity.
        is_free = np.zeros(len(v), dtype=np.bool_)
        is_free[self._lps[side].columns] = True
        product, *factors = prices.products[:, is_free[prices.products[1:]].all(axis=0)]
        curved = np.ravel(factors)
        reach = TRUST * (np.abs(v[curved]) + PRODUCT_UNIT)
        lower[curved] = np.maximum(lower[curved], v[curved] - reach)
        upper[curved] = np.minimum(upper[curved], v[curved] + reach)
        held = factors[turn // 2 % 2][np.diff(kkt.primal.starts)[product] > 0]
        lower[held] = upper[held] = v[held]
        return lower, upper

    def _best_share(self, gradient: Floats, move: Floats) -> float:
        """Return the share of a move with the least cost, which is quadratic along it."""
        if (prices := self.kkt.prices) is None:
            return 1.0
        product, first, second = prices.products
        curvature = self.numbers[0].cost[product] @ (move[first] * move[second]) / PRODUCT_UNIT
        if curvature <= CLEAR:
            return 1.0
        return float(np.clip(-(gradient @ move) / (2 * curvature), 0.0, 1.0))
