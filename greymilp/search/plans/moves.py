"""Random changes to a plan, with steps of all sizes, and the choice among them.

Each move takes the positions of a plan's variables, from 0 at the lower end of a range to 1 at the
upper end, and returns which of them to move, and where to.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from greymilp.arrays import Floats, Indices
from greymilp.search.plans.follower_solver import FollowerSolver
from greymilp.search.plans.space import PlanSpace
from greymilp.tolerances import CLEAR

OTHERS = 8  # earlier plans to move along, and to cross with
MEMORY = 0.98  # how much of the record of successes is kept at each move
# The smallest step, as a share of a range, shrinks from one to the other as the moves add up.
FIRST_STEP, FINEST_STEP = 0.5, 2e-3
ONE_STEP = 1e-6  # of a range: so little that an integer moves by just its least, one whole step
TO_AN_END = 0.15  # the share of steps that go all the way
MANY = 0.35  # the share of groups that may be of any size, up to all the variables
ACTIVE = 0.6  # the share of moves that start from an active variable


@dataclass(frozen=True)
class Situation:
    positions: Floats
    other: Floats  # the positions in another plan that was good
    active: Indices  # the variables that the reply presses against, or pays
    rates: Floats  # the reduced cost of a step up in the relaxation, or NaN if there is none
    smallest_step: float  # as a share of a range
    random: np.random.Generator
    neighbours: Callable[[int], Indices]  # the variables that share a block with one

    def step(self) -> float:
        """Return a step of either sign, whose logarithm is uniform."""
        size = (
            1.0 if self.random.random() < TO_AN_END else self.smallest_step ** self.random.random()
        )
        return size if self.random.random() < 0.5 else -size

    def any_variable(self) -> int:
        if len(self.active) and self.random.random() < ACTIVE:
            return int(self.active[self.random.integers(len(self.active))])
        return int(self.random.integers(len(self.positions)))

    def some_variables(self) -> Indices:
        """Return a few that belong together: by their blocks, or by the order of their columns."""
        first, count = self.any_variable(), len(self.positions)
        size = 1 + int(self.random.geometric(0.5))
        if self.random.random() < MANY:
            size = int((2 * count) ** self.random.random()) + 1
        if self.random.random() < 0.5 and 1 < len(near := self.neighbours(first)) < count:
            return np.unique(np.append(self.random.permutation(near)[: size - 1], first))
        return np.unique((first + np.arange(size)) % count)


Move = Callable[[Situation], tuple[Indices, Floats]]


def one(now: Situation) -> tuple[Indices, Floats]:
    moved, step = np.array([now.any_variable()]), now.step()
    is_blocked = now.positions[moved[0]] == (step > 0)
    return moved, now.positions[moved] + (-step if is_blocked else step)


def exchange(now: Situation) -> tuple[Indices, Floats]:
    """Raise one and lower another, which keeps a sum that binds."""
    (first,), (target,) = one(now)
    step = target - now.positions[first]
    if not len(others := np.flatnonzero(now.positions > 0 if step > 0 else now.positions < 1)):
        return one(now)
    moved = np.array([first, others[now.random.integers(len(others))]])
    return moved, now.positions[moved] + np.array([step, -step])


def together(now: Situation) -> tuple[Indices, Floats]:
    moved = now.some_variables()
    return moved, now.positions[moved] + now.step()


def apart(now: Situation) -> tuple[Indices, Floats]:
    moved = now.some_variables()
    return moved, now.positions[moved] + now.step() * now.random.standard_normal(len(moved))


def level(now: Situation) -> tuple[Indices, Floats]:
    """Give some the position of one of them, as equal prices and even schedules have."""
    moved = now.some_variables()
    return moved, np.full(len(moved), now.positions[moved[now.random.integers(len(moved))]])


def along(now: Situation) -> tuple[Indices, Floats]:
    """Move all on the line through another plan, which follows a narrow valley."""
    share = now.random.uniform(-1.5, 1)
    return np.arange(len(now.other)), now.positions + share * (now.other - now.positions)


def crossover(now: Situation) -> tuple[Indices, Floats]:
    moved = now.some_variables()
    return moved, now.other[moved]


def cheapest_steps(now: Situation) -> tuple[Indices, Floats]:
    """Raise an integer, lower one, or both, and mostly those that cost the relaxation least."""
    moved, steps = [], []
    for direction in ((1,), (-1,), (1, -1), (1, -1))[now.random.integers(4)]:
        can_move = ~np.isnan(now.rates) & (now.positions != (direction > 0))
        if len(options := np.flatnonzero(can_move)):
            rank = int((len(options) + 1) ** now.random.random()) - 1
            moved.append(options[np.argsort(direction * now.rates[options], kind="stable")[rank]])
            steps.append(direction * ONE_STEP)
    return (np.array(moved), now.positions[moved] + steps) if moved else one(now)


MOVES: tuple[Move, ...] = (one, exchange, together, apart, level, along, crossover, cheapest_steps)


class Mover:
    """Picks each move, and whether to polish its plan however it looks, by what has paid so far."""

    def __init__(
        self, space: PlanSpace, solver: FollowerSolver, random: np.random.Generator
    ) -> None:
        self._space, self._solver, self._random = space, solver, random
        self.others: deque[Floats] = deque(maxlen=OTHERS)
        self.active = space.variables[:0]  # the columns that the current reply depends on
        self.rates = np.full(space.width, np.nan)  # by column, as in `Situation`
        self._count = 0
        # For each move, without and with a polish.
        self._successes, self._work = np.zeros((2, len(MOVES), 2))
        self._last = 0, 0

    def propose(self, plan: Floats) -> tuple[Floats, Indices, bool]:
        """Return a plan near this one, the variables that were moved, and whether to polish it."""
        # A kind of move gets work in proportion to its successes, and each gets some.
        shares = self._successes + 0.1 + self._successes.mean() / 4
        move, is_polished = self._last = divmod(int((self._work / shares).argmin()), 2)
        self._count += 1

        space, own, plan = self._space, self._space.variables, plan[: self._space.width].copy()
        low, high = space.box(plan)
        width = np.maximum(high - low, CLEAR)
        other = self.earlier_plan(plan)
        situation = Situation(
            positions=(plan[own] - low) / width,
            other=(other[own] - low) / width,
            active=np.flatnonzero(np.isin(own, self.active)),
            rates=self.rates[own],
            smallest_step=max(FIRST_STEP / (2 + self._count / len(own)) ** 1.5, FINEST_STEP),
            random=self._random,
            neighbours=self._neighbours,
        )
        places, targets = MOVES[move](situation)
        moved = own[places]
        change = low[places] + targets.clip(0, 1) * width[places] - plan[moved]
        least = space.steps[moved] * (np.abs(change) > CLEAR)  # an integer moves by a whole step
        plan[moved] += np.sign(change) * np.maximum(np.abs(change), least)
        return space.rounded(plan), moved, bool(is_polished)

    def earlier_plan(self, default: Floats) -> Floats:
        return self.others[self._random.integers(len(self.others))] if self.others else default

    def record(self, is_success: bool, work: float) -> None:
        """Take note of how the last proposal went."""
        self._successes[self._last] += is_success
        self._work[self._last] += work
        self._successes *= MEMORY
        self._work *= MEMORY

    def _neighbours(self, place: int) -> Indices:
        solver, own = self._solver, self._space.variables
        if not len(blocks := solver.linked_blocks[solver.links == own[place]]):
            return np.array([place])
        near = solver.links[solver.linked_blocks == blocks[self._random.integers(len(blocks))]]
        return np.flatnonzero(np.isin(own, near))
