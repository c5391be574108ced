"""The dearest whole attack on a follower who minimises what the attacker maximises.

Any feasible reply bounds the attacker's gain, at every attack that it survives. So at each box of
attacks, an LP looks for a reply that costs no more than the best attack so far, and survives as
many further steps as it can. Only the steps that break it are branched on. Integers take the values
of a reply seen earlier, and the follower's MILP is solved only where none of those will do.

The bound rests on replies that are checked here, and needs no limit on any dual.
"""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from greymilp.arrays import Floats
from greymilp.budget import Budget, BudgetSpentError
from greymilp.lp.ordinary import Answer, Program, Solver
from greymilp.tolerances import INTEGRALITY, RELATIVE_GAP, RESIDUE, feasibility

KEPT_REPLIES = 8
Box = tuple[Floats, Floats]


@dataclass(frozen=True, eq=False)
class Target:
    """An attack z is whole, with 0 <= z <= most and limits @ z <= room.

    It gains slopes @ z, and the least cost of `program` with the sides moved by shifts @ z.
    """

    program: Program
    shifts: Any
    slopes: Floats
    most: Floats
    limits: Floats
    room: Floats

    def allows(self, attack: Floats) -> bool:
        return self.narrowed(attack, attack) is not None

    def narrowed(self, lower: Floats, upper: Floats) -> Box | None:
        """Return the part of a box that each limit leaves, or None if one leaves nothing."""
        limits = self.limits
        spare = self.room - limits @ lower - limits.clip(max=0.0) @ (upper - lower)
        spare += RESIDUE * (np.abs(self.room) + np.abs(limits) @ upper.clip(max=lower + 1))
        if (spare < 0).any():
            return None
        reach = np.divide(spare[:, None], limits, np.full(limits.shape, np.inf), where=limits > 0)
        return lower, np.minimum(upper, lower + np.floor(reach.min(axis=0, initial=np.inf)))


class AttackSearch:
    """It holds the dearest attack so far, whenever it stops."""

    def __init__(
        self, target: Target, gap: float, is_fatal: bool, least: float = -math.inf
    ) -> None:
        """An attack that leaves no reply gains without limit if it `is_fatal`, or is ruled out.

        A bound of `least` will do, so no attack that gains less is looked for.
        """
        self._target, self._gap, self._is_fatal = target, min(gap, 1.0), is_fatal
        self._least, self._boxes = least, [(np.zeros(len(target.most)), target.most)]
        self.value, self.answer = -math.inf, Answer()
        self.attack: Floats | None = None
        self.ruled_out: list[Floats] = []  # on HiGHS's word
        self.bound = math.inf  # until the search has ended
        own = target.program
        self._whole = np.flatnonzero([] if own.integer is None else own.integer)
        self._follower, self._survivor = Solver(own), _Survivor(target)
        # The replies' integers, by how often each has served. The plainest replies come first.
        ends = (end[self._whole] for end in (own.lower, own.upper))
        self._replies = Counter({tuple(end): 0 for end in ends if np.isfinite(end).all()})

    @property
    def _level(self) -> float:
        """No attack is of interest unless it gains more."""
        size = min(abs(self.value), abs(self.value - self._target.program.offset))
        margin = max(self._gap * abs(self.value), RELATIVE_GAP / 4 * size)
        return max(self.value + margin, self._least)

    def run(self, starts: list[Floats], budget: Budget) -> None:
        """Search on, depth first. If it is stopped, or a solve fails, the bound stays infinite."""
        boxes = self._boxes
        try:
            for attack in starts:
                self._evaluate(attack, budget)
            while boxes and self.value < math.inf:
                box = self._target.narrowed(*boxes[-1])  # a stop must leave it open
                boxes[-1:] = [] if box is None else _beyond(self._settled(box, budget), *box)[::-1]
        except BudgetSpentError:
            return
        self.bound = self._level if math.isfinite(self.value) else self.value

    def _evaluate(self, attack: Floats, budget: Budget) -> None:
        """Solve the follower's own problem, and keep the attack if it is the dearest."""
        target = self._target
        self._follower.set_sides(target.program.sides + target.shifts @ attack)
        answer = self._follower.solve(budget)
        if answer.bound == math.inf and not self._is_fatal:
            self.ruled_out.append(attack)
            return
        budget.check()  # a MILP that was stopped has no best reply
        if answer.bound < math.inf:
            if answer.point is None or not self._survivor.survives(answer.point, attack):
                raise BudgetSpentError
            self._replies = Counter(dict(self._replies.most_common(KEPT_REPLIES)))
            self._replies[tuple(answer.point[self._whole].round())] += 0
        if (value := answer.value + float(target.slopes @ attack)) > self.value:
            self.value, self.attack, self.answer = value, attack, answer

    def _settled(self, box: Box, budget: Budget) -> Floats:
        """Return an attack of the box, up to which none gains more than the level."""
        lower = box[0]
        if (reach := self._reach(box, budget)) is None and self._target.allows(lower):
            self._evaluate(lower, budget)
            reach = self._reach(box, budget) if (lower < box[1]).any() else None
        return lower if reach is None else reach

    def _reach(self, box: Box, budget: Budget) -> Floats | None:
        for reply, _ in self._replies.most_common() if math.isfinite(self.value) else ():
            budget.check()
            if (reach := self._survivor.reach(box, reply, self._level, budget)) is not None:
                self._replies[reply] += 1
                return reach
        return None


def _beyond(reach: Floats, lower: Floats, upper: Floats) -> list[Box]:
    """Split off the attacks that pass `reach`, by the first step at which they do.

    The steps that the reply relies on most come first, so later boxes may rely on them freely.
    """
    boxes, upper, last = [], upper.copy(), np.floor(reach)
    for step in sorted(np.flatnonzero(last < upper), key=lambda step: reach[step] - last[step]):
        beyond = lower.copy()
        beyond[step] = last[step] + 1
        boxes.append((beyond, upper.copy()))
        upper[step] = last[step]
    return boxes


class _Survivor:
    """An LP for a cheap reply, and for how far each step may go before it breaks that reply.

    Its rows count the harm of a step at that reach, and its help only at the box's lower end.
    """

    def __init__(self, target: Target) -> None:
        own, shifts = target.program, sparse.csr_array(target.shifts)
        matrix, twice = sparse.csr_array(own.matrix), own.is_equality
        # Each equality becomes two inequalities, and the last row limits the cost.
        rows = sparse.vstack([matrix, -matrix[twice], sparse.csr_array(-own.cost[None])], "csr")
        shifts = sparse.vstack([shifts, -shifts[twice], sparse.csr_array(target.slopes[None])])
        harms = shifts.multiply(shifts > 0)
        self._own, self._helps = own, sparse.csr_array(shifts - harms)
        self._matrix = sparse.hstack([rows, -harms], format="csr")
        self._sides = np.concatenate([own.sides, -own.sides[twice], [own.offset]])
        self._sizes = abs(self._matrix)
        self._whole = np.flatnonzero([] if own.integer is None else own.integer)
        zeros, ones = np.zeros(len(own.cost)), np.ones(len(target.most))
        program = Program(
            *(np.append(zeros, -ones), self._matrix, self._sides, np.zeros(len(self._sides), bool)),
            *(np.append(own.lower, 0 * ones), np.append(own.upper, target.most)),
        )
        self._solver = Solver(program, presolve="off")

    def reach(
        self, box: Box, integers: tuple[float, ...], level: float, budget: Budget
    ) -> Floats | None:
        """Return a point of the box. One reply keeps all whole attacks up to it at the level."""
        own, count = self._own, len(self._own.cost)
        lower, upper = np.append(own.lower, box[0]), np.append(own.upper, box[1])
        lower[self._whole] = upper[self._whole] = integers
        sides = self._sides + self._helps @ box[0]
        sides[-1] -= level
        self._solver.set_bounds(lower, upper)
        self._solver.set_sides(sides)
        if (point := self._solver.solve(budget).point) is None:
            return None
        reach = (point[count:] + INTEGRALITY).clip(*box)
        point = np.append(point[:count], np.floor(reach)).clip(lower, upper)
        return reach if self._misses(point, sides).max() <= 0 else None

    def survives(self, reply: Floats, attack: Floats) -> bool:
        point = np.append(reply.clip(self._own.lower, self._own.upper), attack)
        point[self._whole] = point[self._whole].round()
        return bool((self._misses(point, self._sides + self._helps @ attack)[:-1] <= 0).all())

    def _misses(self, point: Floats, sides: Floats) -> Floats:
        return np.asarray(sides - self._matrix @ point - feasibility(self._sizes @ np.abs(point)))
