"""A search over plans, for every kind of follower. It proves nothing, and needs no KKT tree.

It evaluates some starts, and then moves a few variables of the current plan at a time. A move
that looks better is polished. Some are polished whatever they look like, since a good plan lies
on the edge of a critical region, where a random move seldom lands.
"""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from greymilp.arrays import Floats, Indices
from greymilp.budget import Budget
from greymilp.modeling.grey import between
from greymilp.search.incumbents import Incumbents
from greymilp.search.plans.evaluator import ROUNDS, Evaluator, Point
from greymilp.search.plans.moves import Mover
from greymilp.search.plans.space import PlanSpace
from greymilp.tolerances import CLEAR

SOURCE = "search over plans"
GAIN = 1e-5  # of the objective: a smaller one is no success
# As in annealing, a search that is stuck accepts some losses. Both counts are of moves without a
# better plan, for each variable: after the first it starts to, and at the second it goes back.
PATIENCE, RETURN = 3, 15
LOSSES, SMALL_LOSS = 100, 0.05  # the typical one is this quantile of so many recent ones
FAR_OUT = 1e10  # in scaled units. A plan that runs off so far is left to the tree, which has rays
REPEAT = 0.05  # how much of a step it is to meet a plan again, so that a small space stalls too
HALVINGS, SLIDES = 4, 0.7  # of a bisection, and the share of those that end at an earlier plan
POLISH_REACH = 3.0  # times the most that a polish has gained
STALL = 1e-3  # of the objective: a smaller gain is no reason to keep the proof waiting
# A stall takes this many steps times the square root of the number of variables, which counts as
# no less than few and no more than many.
STALL_STEPS, FEW, MANY = 12, 16, 150


class PlanSearch:
    """It works at one of the incumbents' θ at a time, and offers them each best point."""

    def __init__(self, incumbents: Incumbents, evaluator: Evaluator, budget: Budget) -> None:
        self._incumbents, self._evaluator, self._budget = incumbents, evaluator, budget
        self._space = PlanSpace(evaluator.kkt, evaluator.linking, evaluator.theta, budget)
        self._random = np.random.default_rng(0)
        self._mover = Mover(self._space, evaluator.solver, self._random)
        self._starts = self._first_plans()
        # A round of the polish moves every variable, so with few of them a random move is as good.
        self._rounds = min(1 + len(self._space.variables) // 3, ROUNDS)
        self._polish_gain = 0.0  # the most that one has gained
        self._unpolished: list[Point] = []  # starts, with the best last
        self._point = -1
        self._current: Point | None = None
        self._best: Point | None = None
        self._losses: deque[float] = deque(maxlen=LOSSES)
        self._beyond: Floats | None = None  # a cheaper plan that breaks a leader's row
        self._seen: set[int] = set()
        self._failures = 0  # moves since the best plan last improved
        self._extra_work = 0.0
        self.steps = 0.0
        self._last_gain: tuple[float, Point | None] = 0, None  # the step, and the point it reached

    @property
    def work(self) -> float:
        return self._extra_work + self._evaluator.work + self._space.work

    @property
    def has_stalled(self) -> bool:
        """Whether it has gone without a clear gain for as long as it took to make the last one."""
        if not (count := len(self._space.variables)):
            return self.steps > 0 and not self._unpolished
        patience = STALL_STEPS * math.sqrt(min(max(count, FEW), MANY))
        return self.steps > 2 * self._last_gain[0] + patience

    def move_to(self, point: int) -> None:
        """Go on at this θ, from the best point that anyone has found there."""
        incumbents, theta = self._incumbents, float(self._incumbents.thetas[point])
        self._evaluator.move_to(theta)
        if point != self._point:
            self._space.move_to(theta)
            self._point, self._current, self._best = point, None, None
            self._beyond, self._unpolished = None, []
            self._seen.clear()
        if incumbents.cost[point] < np.inf:
            known = self._evaluator.point(
                incumbents.v[point].copy(), incumbents.multipliers[point].copy()
            )
            known = replace(known, violation=0.0)
            if known.beats(self._best, self._margin(GAIN, known)):
                self._keep(known)
                self._keep(self._polished(known, known))

    def guide(self, reduced_costs: Floats) -> None:
        """Let a relaxation's reduced costs say which of the leader's integers to move first."""
        steps = self._space.steps
        self._mover.rates = np.where(steps > 0, reduced_costs[: len(steps)] * steps, np.nan)

    def step(self) -> None:
        """Try the next start, or else one move."""
        self._budget.check()
        self._extra_work += 1
        self.steps += 1
        if self._beyond is not None and self._current is not None:
            self._bisect(self._current, self._beyond)
        elif (plan := next(self._starts, None)) is not None:
            # All the starts come before any polish, which takes many times as long.
            if (point := self._evaluated(plan)) is not None:
                self._unpolished.append(point)
                self._unpolished.sort(key=lambda start: (-start.violation, -start.cost))
        elif self._unpolished:
            self._polish_start(self._unpolished.pop())
        elif self._current is None or not len(self._space.variables):
            self.try_plan(self._at(self._random.random(len(self._space.variables))))
        else:
            self._move(self._current)

    def try_plan(self, plan: Floats) -> None:
        """Repair, evaluate and polish a plan. `plan` starts with the leader's values."""
        if (point := self._evaluated(plan)) is not None:
            self._polish_start(point)

    def _evaluated(self, plan: Floats) -> Point | None:
        repaired = self._space.repaired(plan, self._space.variables[:0], self._random)
        if repaired is None or not self._is_new(repaired):
            return None
        if (point := self._evaluator.reply(repaired)) is not None:
            self._keep(point := self._evaluator.completed(point))
        return point

    def _polish_start(self, point: Point) -> None:
        point = self._polished(point, self._best)
        self._mover.others.append(point.v[: self._space.width])
        self._keep(point)

    def _first_plans(self) -> Iterator[Floats]:
        """Yield no action, the middle of the ranges, their ends, and the plans between."""
        yield np.zeros(self._space.width)
        for position in (0.5, 1.0, 0.0, 0.75, 0.25):
            yield self._at(np.full(len(self._space.variables), position))

    def _at(self, positions: Floats) -> Floats:
        plan = self._space.rounded(np.zeros(self._space.width))
        low, high = self._space.box(plan)
        plan[self._space.variables] = low + positions * (high - low)
        return plan

    def _is_new(self, plan: Floats) -> bool:
        key = (plan[self._space.variables] + 0.0).tobytes()
        is_new = hash(key) not in self._seen
        self._seen.add(hash(key))
        self.steps -= 0 if is_new else 1 - REPEAT
        return is_new

    def _move(self, current: Point) -> None:
        before, loss = self.work, self._allowed_loss()
        plan, moved, is_polished = self._mover.propose(current.v)
        point = self._tried(current, plan, moved, loss, is_polished)
        self._failures += 1
        if point is not None:
            self._keep(point, loss)
        is_success = point is not None and point.beats(current, self._margin(GAIN, current))
        self._mover.record(is_success, self.work - before + 1)
        if self._failures and not self._failures % (RETURN * len(self._space.variables)):
            self._current = self._best

    def _bisect(self, current: Point, outside: Floats) -> None:
        """Look for the edge of a leader's row, between a cheaper plan that breaks it and another.

        With an earlier plan as the other end, that slides the current one along the edge.
        """
        self._beyond, space = None, self._space
        inside = current.v[: space.width]
        if self._random.random() < SLIDES:
            inside = self._mover.earlier_plan(inside)
        for _ in range(HALVINGS):
            middle = space.rounded((inside + outside) / 2)
            if not self._is_new(middle) or not (seen := self._evaluator.estimate(middle, current)):
                return
            if seen.violation and seen.cost >= current.cost:
                return
            inside, outside = (inside, middle) if seen.violation else (middle, outside)
            if seen.beats(current) and (point := self._evaluator.reply(seen.v, current)):
                self._keep(current := self._polished(point, current))

    def _tried(
        self, current: Point, plan: Floats, moved: Indices, loss: float, is_polished: bool
    ) -> Point | None:
        """Return the polished point of a moved plan, or None if that is not worth a polish."""
        evaluator, space = self._evaluator, self._space
        # A polish mends the leader's rows by itself, and better, but it holds the integers.
        if not is_polished or space.steps.any() or self._random.random() < 0.5:
            if (repaired := space.repaired(plan, moved, self._random)) is None:
                return None
            plan = repaired
        if not self._is_new(plan):
            return None
        if not is_polished:
            if (estimate := evaluator.estimate(plan, current)) is None:
                return None
            if not estimate.beats(current, -loss or self._margin(GAIN, current)):
                self._note_loss(estimate, current)
                return None
            plan = estimate.v
        if (point := evaluator.reply(plan, current)) is None:
            return None
        point = self._polished(point, current)
        self._note_loss(point, current)
        return point

    def _polished(self, point: Point, rival: Point | None) -> Point:
        """Polish a point, unless it lags its rival by more than any polish so far could make up."""
        lag = (
            0.0 if rival is None or point.violation or rival.violation else point.cost - rival.cost
        )
        if 0 < POLISH_REACH * self._polish_gain < lag:
            return point
        polished = self._evaluator.polish(point, rival, self._rounds)
        if not point.violation:
            self._polish_gain = max(self._polish_gain, point.cost - polished.cost)
        return polished

    def _note_loss(self, point: Point, current: Point) -> None:
        """Learn from a move that may have failed."""
        loss = point.cost - current.cost
        if current.violation:
            return
        if not point.violation and loss > self._margin(GAIN, current):
            self._losses.append(loss)
        is_cheaper = loss < -self._margin(STALL, current)
        if point.violation and is_cheaper and not self._space.is_broken(point.v):
            self._beyond = point.v[: self._space.width]

    def _margin(self, share: float, point: Point) -> float:
        offset = float(between(self._incumbents.kkt.offset, self._evaluator.theta))
        return share * min(abs(point.cost), abs(point.cost + offset)) + CLEAR

    def _allowed_loss(self) -> float:
        if self._failures < PATIENCE * len(self._space.variables) or not self._losses:
            return 0.0
        typical = sorted(self._losses)[int(SMALL_LOSS * len(self._losses))]
        return typical * self._random.exponential()

    def _is_accepted(self, point: Point) -> bool:
        """Offer a point, and return whether the incumbents now have one as good."""
        incumbents, place = self._incumbents, self._point
        if point.cost < incumbents.cost[place]:
            numbers = self._evaluator.numbers
            incumbents.offer(place, numbers, point.v, point.multipliers, None, SOURCE)
            self._extra_work += 3 + len(point.v) / 1000
        return bool(incumbents.cost[place] <= point.cost + self._margin(GAIN, point))

    def _keep(self, point: Point, allowed_loss: float = 0.0) -> None:
        """Move to a point that is good enough, and offer one that is the best so far."""
        if np.abs(point.v[: self._space.width]).max(initial=0.0) > FAR_OUT:
            return
        if point.beats(self._best, CLEAR):
            if not (point.violation or self._is_accepted(point)):
                return
            if point.beats(self._best, self._margin(GAIN, point)):
                self._failures = 0
            if point.beats(self._last_gain[1], self._margin(STALL, point)):
                self._last_gain = self.steps, point
            self._best = point
        if point.beats(self._current, -CLEAR - allowed_loss):
            if self._current is not None and point.cost != self._current.cost:
                self._mover.others.append(self._current.v[: self._space.width])
            self._current = point
            self._mover.active = self._evaluator.active(point)
