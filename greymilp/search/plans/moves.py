"""Random changes to a plan, with steps of all sizes.

Each takes the positions of a plan's variables, from 0 at the lower end of a range to 1 at the upper
end, and returns which of them to move, and where to.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from greymilp.arrays import Floats, Indices

TO_AN_END = 0.15  # the share of steps that go all the way
MANY = 0.35  # the share of groups that may be of any size, up to all the variables
ACTIVE = 0.6  # the share of moves that start from an active variable


@dataclass(frozen=True)
class Situation:
    positions: Floats
    other: Floats  # the positions in another plan that was good
    active: Indices  # the variables that the reply presses against, or pays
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


MOVES: tuple[Move, ...] = (one, exchange, together, apart, level, along, crossover)
