"""Several followers side by side, with their rows under names that tell them apart."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from greymilp.errors import ModelError
from greymilp.modeling.expression import Expression
from greymilp.modeling.level_data import LevelData
from greymilp.modeling.terms import Row, Terms


class Player(NamedTuple):
    """What a result shows of one follower. Variables and rows come one follower after another."""

    name: str
    variables: int
    rows: int
    objective: Expression

    @classmethod
    def of(cls, level: LevelData) -> Player:
        objective = level.registry.expression_of(level.goal()[1])
        return cls(level.label, len(level.variables), len(level.rows), objective)


def joined(followers: Sequence[LevelData]) -> LevelData:
    """Return one level with the variables and rows of all, and as yet no objective."""
    level = LevelData("follower", followers[0].registry)
    for follower in followers:
        level.variables += follower.variables
        level.bounds |= follower.bounds
        level.hidden |= follower.hidden
        level.internal |= follower.internal
        for name, row in follower.rows.items():
            if (full_name := follower.full_name(name)) in level.rows:
                raise ModelError(
                    f"Two followers have a constraint that is known as {full_name!r}. Rename one."
                )
            level.rows[full_name] = row
    return level


def short_names(followers: Sequence[LevelData]) -> dict[str, str]:
    """Map the full name of each row to its own, unless another follower's row has that too."""
    names = {each.full_name(name): name for each in followers for name in each.rows}
    uses = dict.fromkeys(names.values(), 0)
    for name in names.values():
        uses[name] += 1
    return {full: name for full, name in names.items() if uses[name] == 1 and name not in names}


def stacked(followers: Sequence[LevelData]) -> LevelData:
    """Return one level that holds every term as it is written, for edits of their numbers.

    It is not for solving: the objectives of all but the first follower stand as its first rows.
    """
    level = joined(followers)
    rows = dict(level.rows)
    level.sense, level.objective = followers[0].sense, followers[0].objective
    # No constraint can have an empty name, or one of blanks.
    level.rows = {
        " " * place: Row(follower.objective or Terms.of([], ""), ">=")
        for place, follower in enumerate(followers[1:])
    }
    level.rows |= rows
    return level
