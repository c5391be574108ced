"""The answer at one θ."""

from __future__ import annotations

import dataclasses
import enum
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NoReturn

SHOWN_VALUES = 12


class Status(enum.StrEnum):
    """`optimal`, `infeasible` and `unbounded` are proven."""

    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    FEASIBLE = "feasible"  # a checked bilevel point, without a proof that it is best
    UNKNOWN = "unknown"

    @property
    def proven(self) -> bool:
        return self not in (Status.FEASIBLE, Status.UNKNOWN)

    def __repr__(self) -> str:
        return repr(self.value)


class NamedValues(dict[str, float]):
    """A dict that cannot be changed."""

    def _refuse(self, *args: object, **kwargs: object) -> NoReturn:
        raise TypeError("A Solution cannot be changed. Copy its values with dict(...) first.")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __missing__(self, key: Any) -> float:
        if not hasattr(key, "name"):
            raise KeyError(key)
        return self[key.name]  # a variable stands for its name

    def __reduce__(self) -> tuple[type[NamedValues], tuple[dict[str, float]]]:
        return NamedValues, (dict(self),)

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


@dataclass(frozen=True)
class BigM:
    """A bound that the MILP put on one pair's slack or multiplier, in the user's units."""

    pair: str  # a follower row's name, or a bound such as "y.lower"
    kind: str  # "slack" or "multiplier"
    value: float
    proven: bool


@dataclass(frozen=True)
class GridSummary:
    """The rest of the grid, for a solution that is the best of many θ."""

    counts: tuple[tuple[Status, int], ...]
    worst_theta: float | None
    worst_objective: float | None


@dataclass(frozen=True, repr=False)
class Solution:
    """An outcome, and its point if the status is `optimal` or `feasible`.

    Objectives are in the user's own sense. Without a point they are None, and the mappings empty.
    """

    status: Status
    objective: float | None = None
    follower_objective: float | None = None
    values: Mapping[str, float] = field(default_factory=NamedValues)
    # Follower row → change of the follower's optimum per unit of right-hand side.
    duals: Mapping[str, float] = field(default_factory=NamedValues)
    theta: float | None = None  # None if none was needed, or no θ of the grid has a point
    bound: float | None = None  # no bilevel point is better; None if infeasible
    method: str = ""
    repaired: bool = False  # the proof found a better outcome than the MILP's
    big_ms: tuple[BigM, ...] = ()
    reason: str = ""  # why there is no optimum, or no proof
    conflict: tuple[str, ...] = ()  # the rows that `reason` blames
    grid: GridSummary | None = None

    def to_dict(self) -> dict[str, Any]:
        """Return every field as strict JSON data, with None for an infinite bound."""
        data = {part.name: getattr(self, part.name) for part in dataclasses.fields(self)}
        data.update(
            status=self.status.value,
            values=dict(self.values),
            duals=dict(self.duals),
            bound=json_number(self.bound),
            big_ms=[dataclasses.asdict(big_m) for big_m in self.big_ms],
            conflict=list(self.conflict),
        )
        if self.grid is not None:
            counts = {status.value: count for status, count in self.grid.counts}
            data["grid"] = dataclasses.asdict(self.grid) | {"counts": counts}
        return data

    def __str__(self) -> str:
        lines = [("status", self.status + (" (proven)" if self.status.proven else " (no proof)"))]
        if self.reason:
            lines.append(("reason", self.reason))
        if self.theta is not None:
            lines.append(("best theta" if self.grid else "theta", f"{self.theta:.10g}"))
        if self.objective is not None:
            lines.append(("leader objective", f"{self.objective:.10g}"))
            lines.append(("follower objective", f"{self.follower_objective:.10g}"))
        if not self.status.proven and json_number(self.bound) is not None:
            lines.append(("bound", f"{self.bound:.10g}"))
        if self.grid is not None:
            if self.grid.worst_theta is not None:
                worst = f"{self.grid.worst_theta:.10g}, where the leader gets "
                lines.append(("worst theta", f"{worst}{self.grid.worst_objective:.10g}"))
            lines.append(("grid", describe_counts(self.grid.counts)))
        lines.append(("method", self.method + (", repaired by branch" if self.repaired else "")))
        return "\n".join([aligned(lines), *self._value_lines()])

    __repr__ = __str__

    def _value_lines(self) -> list[str]:
        shown = list(self.values.items())
        if len(shown) > SHOWN_VALUES:
            shown = [(name, value) for name, value in shown if value][:SHOWN_VALUES]
        lines = [f"  {name} = {value:.10g}" for name, value in shown]
        if hidden := len(self.values) - len(shown):
            lines.append(f"  ... and {hidden} more (all are in .values, and in --json)")
        return lines


def json_number(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def aligned(lines: list[tuple[str, str]]) -> str:
    width = max(len(label) for label, _ in lines)
    return "\n".join(f"{label:<{width}}  {text}" for label, text in lines)


def describe_counts(counts: tuple[tuple[Status, int], ...]) -> str:
    return ", ".join(f"{count} {status}" for status, count in counts)
