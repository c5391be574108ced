"""The user's names for a problem's rows, columns and pairs."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from greymilp.modeling.model import Model
from greymilp.problem.kkt import KKT


@dataclass(frozen=True)
class Labels:
    model: str
    variables: tuple[str, ...]
    rows: tuple[str, ...]  # the follower's, then the leader's
    leader_columns: int
    follower_rows: int

    @classmethod
    def of(cls, model: Model) -> Labels:
        return cls(
            model.name,
            tuple(variable.name for variable in model.variables),
            (*model.follower.constraints, *model.leader.constraints),
            len(model.leader.variables),
            len(model.follower.constraints),
        )

    @cached_property
    def distinct_rows(self) -> tuple[str, ...]:
        """The rows' names, as `leader:name` and `follower:name` where both levels use one."""
        shared = set(self.rows[: self.follower_rows]) & set(self.rows[self.follower_rows :])
        taken, names = set(self.rows), list(self.rows)
        for row, name in enumerate(self.rows):
            if name in shared:
                while name in taken:
                    name = f"{'follower' if row < self.follower_rows else 'leader'}:{name}"
                taken.add(name)
                names[row] = name
        return tuple(names)

    def multipliers(self, kkt: KKT) -> list[str]:
        """Name each multiplier after its row, or as `y.lower` or `y.upper` after its bound."""
        columns = kkt.primal.columns
        return [
            self.rows[entry - columns]
            if entry >= columns
            else f"{self.variables[entry]}.{'lower' if sign > 0 else 'upper'}"
            for entry, sign in zip(kkt.entry.tolist(), kkt.sign, strict=True)
        ]

    def describe_rows(self, rows: Iterable[int]) -> str:
        by_level: dict[str, list[str]] = {}
        for row in rows:
            level = "follower" if row < self.follower_rows else "leader"
            by_level.setdefault(level, []).append(self.rows[row])
        return " and ".join(f"the {level}'s {listing(names)}" for level, names in by_level.items())


def listing(names: Sequence[str], most: int = 12) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(f"'{name}'" for name in names[:most]) + more
