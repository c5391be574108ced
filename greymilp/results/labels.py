"""The user's names for a problem's rows, columns and pairs."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from greymilp.arrays import Floats
from greymilp.modeling.followers import Player
from greymilp.modeling.grey import whitened
from greymilp.modeling.model import Model, data_of
from greymilp.modeling.pieces.hidden import Extrema, term_of
from greymilp.modeling.terms import FIRST_CONSTRAINT, Table
from greymilp.modeling.values import NamedValues, WithParameters


@dataclass(frozen=True)
class Labels:
    model: str
    variables: tuple[str, ...]
    rows: tuple[str, ...]  # the follower's, then the leader's
    leader_columns: int
    follower_rows: int
    bound_rows: frozenset[int] = frozenset()  # each level's last rows, of bounds and rewritings
    parameters: tuple[tuple[str, float, float], ...] = ()  # each with its value at θ = 0 and 1
    hidden: frozenset[int] = frozenset()  # the columns of rewritings, which no result shows
    recourse: frozenset[int] = frozenset()  # the leader's columns that are no part of a plan
    players: tuple[Player, ...] = field(default=(), compare=False)  # if followers have names
    row_factors: tuple[float, ...] = ()  # what then multiplies each of their constraints
    extrema: Extrema | None = field(default=None, compare=False)  # the columns of pieces

    @classmethod
    def of(cls, model: Model) -> Labels:
        data = data_of(model)
        game, hidden = data.game, data.leader.hidden | data.follower.hidden
        short = game.short_names if game else {}
        follower = [short.get(name, name) for name in data.follower.row_names()]
        players, factors = (game.players, game.factors) if game else ((), ())
        return cls(
            model.name,
            tuple(variable.name for variable in data.variables),
            (*follower, *data.leader.row_names()),
            len(data.leader.variables),
            len(follower),
            frozenset(data.bound_rows()),
            tuple((name, value, value) for name, value in data.registry.settled.items())
            + tuple((p.name, p.low, p.high) for p in model.parameters),
            frozenset(j for j, variable in enumerate(data.variables) if variable.name in hidden),
            frozenset(j for j, variable in enumerate(data.leader.variables) if variable.recourse),
            players,
            tuple(np.repeat(factors, [player.rows for player in players] or 0).tolist()),
            data.extrema(),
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

    @cached_property
    def shown(self) -> list[int]:
        """The columns of the user's own variables."""
        return [j for j in range(len(self.variables)) if j not in self.hidden]

    @cached_property
    def plan_columns(self) -> list[int]:
        """Those of `shown` that the leader commits to."""
        return [j for j in self.shown if j < self.leader_columns and j not in self.recourse]

    def named_plan(self, values: Floats) -> NamedValues:
        """Name the plan, given the values of the leader's columns or of all."""
        return NamedValues((self.variables[j], float(values[j]) + 0.0) for j in self.plan_columns)

    def exact_plan(self, table: Table, plan: Floats) -> Floats:
        """Return the plan with no slack in the hidden columns of its pieces."""
        return plan if self.extrema is None else self.extrema.exact_plan(table, plan)

    def owner_of(self, column: int) -> str:
        """Return the name of the follower that has this variable, if followers have names."""
        own = [j for j in self.shown if j >= self.leader_columns]
        names = [player.name for player in self.players for _ in range(player.variables)]
        return dict(zip(own, names, strict=False)).get(column, "")

    def row_factor(self, row: int) -> float:
        """Return what multiplies a row as it was written."""
        return self.row_factors[row] if row < len(self.row_factors) else 1.0

    def between(self, names: Sequence[str], start: Floats, end: Floats) -> Labels:
        """Return the labels for a θ that takes the open parameters from one point to another."""
        settled = self.parameters[: len(self.parameters) - len(names)]
        own = zip(names, start.tolist(), end.tolist(), strict=False)
        return replace(self, parameters=(*settled, *own))

    def named_slacks(self, slacks: Iterable[float]) -> NamedValues:
        pairs = enumerate(zip(self.distinct_rows, slacks, strict=True))
        return NamedValues(
            (name, slack / abs(self.row_factor(row)))
            for row, (name, slack) in pairs
            if row not in self.bound_rows
        )

    def named_values(self, values: Sequence[float], table: Table, theta: float) -> NamedValues:
        pairs = [(self.variables[j], values[j]) for j in self.shown]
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
    names = list(dict.fromkeys(map(term_of, names)))
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(f"'{name}'" for name in names[:most]) + more
