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
from greymilp.search.plans import moves
from greymilp.search.plans.evaluator import ROUNDS, Evaluator, Point
from greymilp.search.plans.space import PlanSpace
from greymilp.tolerances import CLEAR

SOURCE = "search over plans"
OTHERS = 8  # earlier plans to move along, and to cross with
MEMORY = 0.98  # how much of a kind of move's record is kept at each use
GAIN = 1e-5  # of the objective: a smaller one is no success
# As in annealing, a search that is stuck accepts some losses. Both counts are of moves without a
# better plan, for each variable: after the first it starts to, and at the second it goes back.
PATIENCE, RETURN = 3, 15
LOSSES, SMALL_LOSS = 100, 0.05  # the typical one is this quantile of so many recent ones
# The smallest step, as a share of a range, shrinks from one to the other as the moves add up.
FIRST_STEP, FINEST_STEP = 0.5, 2e-3
POLISH_REACH = 3.0  # times the most that a polish has gained
STALL = 1e-3  # of the objective: a smaller gain is no reason to keep the proof waiting
STALL_STEPS = 12  # times the square root of the number of variables


class PlanSearch:
    """It works at one of the incumbents' θ at a time, and offers them each best point."""

    def __init__(self, incumbents: Incumbents, evaluator: Evaluator, budget: Budget) -> None:
        self._incumbents, self._evaluator, self._budget = incumbents, evaluator, budget
        self._space = PlanSpace(evaluator.kkt, evaluator.linking, evaluator.theta, budget)
        self._random = np.random.default_rng(0)
        self._starts = self._first_plans()
        # A round of the polish moves every variable, so with few of them a random move is as good.
        self._rounds = min(1 + len(self._space.variables) // 3, ROUNDS)
        self._polish_gain = 0.0  # the most that one has gained
        self._point = -1
        self._current: Point | None = None
        self._best: Point | None = None
        self._active = self._space.variables[:0]
        self._others: deque[Floats] = deque(maxlen=OTHERS)
        self._losses: deque[float] = deque(maxlen=LOSSES)
        self._beyond: Floats | None = None  # a cheaper plan that breaks a leader's row
        self._seen: set[int] = set()
        self._failures = 0  # moves since the best plan last improved
        # For each move, without and with a polish: its successes, and its work.
        self._successes = np.zeros((len(moves.MOVES), 2))
        self._efforts = np.zeros((len(moves.MOVES), 2))
        self._extra_work = 0.0
        self.steps = 0
        self._last_gain: tuple[int, Point | None] = 0, None  # the step, and the point it reached

    @property
    def work(self) -> float:
        return self._extra_work + self._evaluator.work + self._space.work

    @property
    def has_stalled(self) -> bool:
        """Whether it has gone without a clear gain for as long as it took to make the last one."""
        if not (count := len(self._space.variables)):
            return self.steps > 0
        return self.steps > 2 * self._last_gain[0] + STALL_STEPS * math.sqrt(count)

    def move_to(self, point: int) -> None:
        """Go on at this θ, from the best point that anyone has found there."""
        incumbents, theta = self._incumbents, float(self._incumbents.thetas[point])
        self._evaluator.move_to(theta)
        if point != self._point:
            self._space.move_to(theta)
            self._point, self._current, self._best = point, None, None
            self._beyond = None
            self._seen.clear()
        if incumbents.cost[point] < np.inf:
            known = self._evaluator.point(
                incumbents.v[point].copy(), incumbents.multipliers[point].copy()
            )
            known = replace(known, violation=0.0)
            if known.beats(self._best, self._margin(GAIN, known)):
                self._keep(known)
                self._keep(self._polished(known, known))

    def step(self) -> None:
        """Try the next start, or else one move."""
        self._budget.check()
        self._extra_work += 1
        self.steps += 1
        if self._beyond is not None and self._current is not None:
            self._bisect(self._current, self._beyond)
        elif (plan := next(self._starts, None)) is not None:
            self.try_plan(plan)
        elif self._current is None or not len(self._space.variables):
            self.try_plan(self._at(self._random.random(len(self._space.variables))))
        else:
            self._move(self._current)

    def try_plan(self, plan: Floats) -> None:
        """Repair, evaluate and polish a plan. `plan` starts with the leader's values."""
        repaired = self._space.repaired(plan, self._space.variables[:0], self._random)
        if repaired is None or not self._is_new(repaired):
            return
        if (point := self._evaluator.reply(repaired)) is not None:
            self._keep(point)  # in case that time runs out during the polish
            point = self._polished(point, self._best)
            self._others.append(point.v[: self._space.width])
            self._keep(point)

    def _first_plans(self) -> Iterator[Floats]:
        """Yield no action, the middle, and both ends of the ranges."""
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
        return is_new

    def _move(self, current: Point) -> None:
        # A kind of move gets work in proportion to its successes, and each gets some.
        shares = self._successes + 0.1 + self._successes.mean() / 4
        kind = np.unravel_index((self._efforts / shares).argmin(), shares.shape)
        before, loss = self.work, self._allowed_loss()
        plan, moved = self._moved(current, moves.MOVES[kind[0]])
        point = self._tried(current, plan, moved, loss, is_polished=bool(kind[1]))
        self._failures += 1
        if point is not None:
            self._successes[kind] += point.beats(current, self._margin(GAIN, current))
            self._keep(point, loss)
        self._efforts[kind] += self.work - before + 1
        self._efforts *= MEMORY
        self._successes *= MEMORY
        if self._failures and not self._failures % (RETURN * len(self._space.variables)):
            self._current = self._best

    def _bisect(self, current: Point, beyond: Floats) -> None:
        """Try the plan halfway to a cheaper one that a leader's row on the reply rules out."""
        self._beyond, space = None, self._space
        plan = space.rounded((current.v[: space.width] + beyond) / 2)
        point = self._tried(current, plan, space.variables, 0.0, is_polished=False)
        if point is not None and point.beats(current, self._margin(STALL, current)):
            self._beyond = beyond
        if point is not None:
            self._keep(point)

    def _moved(self, current: Point, move: moves.Move) -> tuple[Floats, Indices]:
        """Return a plan near the current one, and which of its variables were moved."""
        space, random = self._space, self._random
        own, plan = space.variables, current.v[: space.width].copy()
        low, high = space.box(plan)
        width = np.maximum(high - low, CLEAR)
        other = self._others[random.integers(len(self._others))] if self._others else plan
        positions = ((each[own] - low) / width for each in (plan, other))
        smallest = max(FIRST_STEP / (1 + self.steps / len(own)) ** 1.5, FINEST_STEP)
        places, targets = move(
            moves.Situation(*positions, self._active, smallest, random, self._neighbours)
        )
        moved = own[places]
        change = low[places] + targets.clip(0, 1) * width[places] - plan[moved]
        # An integer moves by at least one step.
        steps = space.steps[moved]
        plan[moved] += np.sign(change) * np.maximum(
            np.abs(change), steps * (np.abs(change) > CLEAR)
        )
        return space.rounded(plan), moved

    def _neighbours(self, place: int) -> Indices:
        solver, own = self._evaluator.solver, self._space.variables
        if not len(blocks := solver.linked_blocks[solver.links == own[place]]):
            return np.array([place])
        near = solver.links[solver.linked_blocks == blocks[self._random.integers(len(blocks))]]
        return np.flatnonzero(np.isin(own, near))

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
        if rival is not None and not (point.violation or rival.violation) and self._polish_gain:
            if point.cost - rival.cost > POLISH_REACH * self._polish_gain:
                return point
        polished = self._evaluator.polish(point, rival, self._rounds)
        if not point.violation:
            self._polish_gain = max(self._polish_gain, point.cost - polished.cost)
        return polished

    def _note_loss(self, point: Point, current: Point) -> None:
        loss = point.cost - current.cost
        is_cheaper = loss < -self._margin(STALL, current)
        if (
            is_cheaper
            and point.violation
            and not self._space.is_broken(point.v)
            and not current.violation
        ):
            self._beyond = point.v[: self._space.width]
        if not (point.violation or current.violation) and loss > self._margin(GAIN, current):
            self._losses.append(loss)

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
                self._others.append(self._current.v[: self._space.width])
            self._current = point
            active = self._evaluator.active(point)
            self._active = np.flatnonzero(np.isin(self._space.variables, active))
