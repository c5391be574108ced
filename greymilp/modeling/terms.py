"""How a model stores its numbers: one row at a time, or all of them in one table."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from greymilp.errors import ModelError
from greymilp.limits import MAX_MAGNITUDE
from greymilp.modeling.checks import Flags, Floats, Indices
from greymilp.modeling.expression import Relation
from greymilp.modeling.grey import ROUNDING

CONSTANT = -1  # the `Terms.variable` of a constant
LEADER_OBJECTIVE, FOLLOWER_OBJECTIVE, FIRST_CONSTRAINT = 0, 1, 2  # values of `Table.row`


@dataclass(frozen=True, eq=False, slots=True)
class Terms:
    """A linear expression: `Variable.index` and the coefficient at θ = 0 and at θ = 1.

    A variable stands twice only if it has both a rising and a falling grey coefficient. They
    cancel as θ drifts but add up over the box, so they cannot be merged.
    """

    variable: Indices
    start: Floats
    end: Floats

    @classmethod
    def collect(
        cls,
        variable: Sequence[int] | Indices,
        start: Sequence[float] | Floats,
        end: Sequence[float] | Floats,
        place: str,
    ) -> Terms:
        """Merge like terms and drop zeros. `place` names the row in errors."""
        indices = np.asarray(variable, dtype=np.intp)
        values = np.array([start, end], dtype=np.float64)
        if not np.abs(values).max(initial=0) <= MAX_MAGNITUDE:
            raise ModelError(
                f"A coefficient in {place} is larger than {MAX_MAGNITUDE:g}. Use larger units."
            )
        if len(set(indices.tolist())) < len(indices):
            indices, values = _merge(indices, values)
        kept = values.any(axis=0)
        return cls(indices[kept], values[0, kept], values[1, kept])


@dataclass(frozen=True, eq=False, slots=True)
class Row:
    """The constraint `terms relation 0`: its right-hand side is minus the constant term."""

    terms: Terms
    relation: Relation


@dataclass(frozen=True, eq=False)
class Table:
    """Every term of a model, sorted by row.

    Rows: the two objectives, the follower's constraints, the leader's constraints.
    Columns: the leader's variables, the follower's variables, and one for constants.
    """

    row: Indices
    column: Indices
    start: Floats
    end: Floats
    # Per row: +1 where larger is better or looser (max, >=), -1 for min and <=, 0 for =.
    direction: Floats
    lower: Floats
    upper: Floats
    integer: Flags
    leader_columns: int
    follower_rows: int

    @property
    def constant_column(self) -> int:
        return len(self.lower)

    @property
    def grey(self) -> Flags:
        return np.not_equal(self.start, self.end)

    @property
    def on_follower(self) -> Flags:
        """Per term: whether its variable is the follower's."""
        return (self.column >= self.leader_columns) & (self.column < self.constant_column)

    def column_signs(self) -> Floats:
        """Per column: +1 if it is never negative, -1 if never positive, else 0."""
        return np.append(np.where(self.lower >= 0, 1.0, np.where(self.upper <= 0, -1.0, 0.0)), 1.0)


def _merge(indices: Indices, values: Floats) -> tuple[Indices, Floats]:
    groups: dict[int, list[tuple[float, float]]] = {}
    for index, start, end in zip(indices.tolist(), *values.tolist(), strict=True):
        groups.setdefault(index, []).append((start, end))
    merged_indices, merged_values = [], []
    for index, group in groups.items():
        parts = [_sum_of(group)]
        falling = [ends for ends in group if ends[0] > ends[1]]
        if falling and any(start < end for start, end in group):
            up, down = _sum_of([ends for ends in group if ends[0] <= ends[1]]), _sum_of(falling)
            if up[0] < up[1] and down[0] > down[1]:  # rounding can make either one crisp
                parts = [up, down]
        merged_indices += [index] * len(parts)
        merged_values += parts
    return np.array(merged_indices, dtype=np.intp), np.array(merged_values).T


def _sum_of(group: Sequence[tuple[float, float]]) -> list[float]:
    return [_total(values) for values in zip(*group, strict=True)]


def _total(values: Sequence[float]) -> float:
    """Add, so that 0.1 + 0.2 - 0.3 is zero."""
    total = math.fsum(values)
    return 0.0 if abs(total) <= ROUNDING * max(map(abs, values)) else total
