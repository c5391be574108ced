"""The user's names for a problem's rows, columns and pairs."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from greymilp.arrays import Floats
from greymilp.modeling.grey import whitened
from greymilp.modeling.model import Model, data_of
from greymilp.modeling.terms import FIRST_CONSTRAINT, Table
from greymilp.modeling.values import NamedValues, WithParameters


@dataclass(frozen=True)
class Labels:
    model: str
    variables: tuple[str, ...]
    rows: tuple[str, ...]  # the follower's, then the leader's
    leader_columns: int
    follower_rows: int
    bound_rows: frozenset[int] = frozenset()  # each level's last rows may stand for bounds
    parameters: tuple[tuple[str, float, float], ...] = ()  # each with its value at θ = 0 and 1

    @classmethod
    def of(cls, model: Model) -> Labels:
        follower, settled = data_of(model).follower.row_names(), data_of(model).registry.settled
        return cls(
            model.name,
            tuple(variable.name for variable in model.variables),
            (*follower, *data_of(model).leader.row_names()),
            len(model.leader.variables),
            len(follower),
            frozenset(data_of(model).bound_rows()),
            tuple((name, value, value) for name, value in settled.items())
            + tuple((p.name, p.low, p.high) for p in model.parameters),
        )

    @classmethod
    def numbered(cls, table: Table, names: tuple[str, ...] = ()) -> Labels:
        """Return labels for a derived table, whose first columns may have the user's names."""
        variables = (*names, *(f"column {j}" for j in range(len(names), table.variable_columns)))
        rows = tuple(f"row {i}" for i in range(len(table.direction) - FIRST_CONSTRAINT))
        return cls("", variables, rows, table.leader_columns, table.follower_rows)

    @cached_property
    def duals(self) -> tuple[str, ...]:
        """The follower's rows that a result shows, which come first among its rows."""
        return self.rows[: min((self.follower_rows, *self.bound_rows))]

    def between(self, names: Sequence[str], start: Floats, end: Floats) -> Labels:
        """Return the labels for a θ that takes the open parameters from one point to another."""
        settled = self.parameters[: len(self.parameters) - len(names)]
        own = zip(names, start.tolist(), end.tolist(), strict=False)
        return replace(self, parameters=(*settled, *own))

    def named_slacks(self, slacks: Iterable[float]) -> NamedValues:
        pairs = enumerate(zip(self.distinct_rows, slacks, strict=True))
        return NamedValues(pair for row, pair in pairs if row not in self.bound_rows)

    def named_values(self, values: Iterable[float], table: Table, theta: float) -> NamedValues:
        pairs = zip(self.variables, values, strict=True)
        # A table that was made crisp, as a witness is, no longer tells where the parameters are.
        drifts = bool(self.parameters) and table.grey.any()
        if not (known := [each for each in self.parameters if drifts or each[1] == each[2]]):
            return NamedValues(pairs)
        names, start, end = zip(*known, strict=True)
        point = whitened(np.array(start), np.array(end), theta).tolist()
        return WithParameters(pairs, dict(zip(names, point, strict=True)))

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

    def describe_rows(self, rows: Iterable[int]) -> str:
        by_level: dict[str, list[str]] = {}
        for row in rows:
            level = "follower" if row < self.follower_rows else "leader"
            by_level.setdefault(level, []).append(self.rows[row])
        return " and ".join(f"the {level}'s {listing(names)}" for level, names in by_level.items())


def listing(names: Sequence[str], most: int = 12) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(f"'{name}'" for name in names[:most]) + more
