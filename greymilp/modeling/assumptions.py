"""Linear limits on a model's parameters, and the checks that they leave room."""

from __future__ import annotations

import reprlib
from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import islice

import numpy as np
from scipy import sparse

from greymilp.arrays import Flags, Floats
from greymilp.errors import LimitError, ModelError
from greymilp.limits import MAX_ROWS
from greymilp.modeling.checks import valid_name
from greymilp.modeling.registry import Registry
from greymilp.modeling.terms import CONSTANT, Row
from greymilp.notices import warn
from greymilp.tolerances import RESIDUE


@dataclass(frozen=True, eq=False)
class Assumptions:
    """lower <= matrix @ u <= upper, where a missing side is infinite."""

    names: tuple[str, ...]
    matrix: sparse.csr_array
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, registry: Registry, rows: Mapping[str, Row], width: int) -> Assumptions:
        matrix, sides = sparse.dok_array((len(rows), width)), np.zeros(len(rows))
        for place, row in enumerate(rows.values()):
            for index, value, _ in row.terms.each():
                if index == CONSTANT:
                    sides[place] = -value
                else:
                    matrix[place, registry.scaled[index][0].index] = value
        lower = np.where([row.relation == "<=" for row in rows.values()], -np.inf, sides)
        upper = np.where([row.relation == ">=" for row in rows.values()], np.inf, sides)
        return cls(tuple(rows), matrix.tocsr(), lower, upper)

    def broken(self, u: Floats) -> Flags:
        """Mark the assumptions that a point misses by more than rounding."""
        sums = self.matrix @ u
        excess = np.maximum(self.lower - sums, sums - self.upper)
        return np.asarray(excess > RESIDUE * (abs(self.matrix) @ np.abs(u)))


def assume(registry: Registry, given: list[tuple[str | None, Row]]) -> list[str]:
    """Add all of these rows or none, and return their names."""
    known, new, number = registry.assumptions, dict[str, Row](), len(registry.assumptions)
    if len(known) + len(given) > MAX_ROWS:
        raise LimitError(f"A model may have {MAX_ROWS:,} assumptions at most.")
    for name, row in given:
        number += 1
        if name is None:
            while (name := f"assumption_{number}") in known or name in new:
                number += 1
        name = valid_name(name, "an assumption")
        if name in known or name in new:
            raise ModelError(f"Two assumptions are named {name!r}. Rename one of them.")
        place = f"The assumption {name!r}"
        registry.require_constant(row.terms, place, "Make it a constraint of a level.")
        if (row.terms.start != row.terms.end).any():
            raise ModelError(f"{place} holds a Grey. Make that a parameter, or a plain number.")
        new[name] = row
    # A point that met the earlier rows often meets the new ones, which saves an LP.
    if not all(_holds(registry, row) for row in new.values()):
        rows = known | new
        if (point := _point(registry, rows, at_nominal=True)) is None:
            _require_room(registry, rows)
            name = _first_without_room(registry, rows, at_nominal=True)
            stated = {p.name: p.stated for p in registry.parameters_in(rows[name].terms)}
            values = {key: value for key, value in stated.items() if value is not None}
            raise ModelError(
                f"The assumption {name!r} rules out the nominal values"
                f"{f' {reprlib.repr(values)}' if values else ''}. Change nominal=, or loosen it."
            )
        registry.inside = point
    known.update(new)
    return list(new)


def carry_over(registry: Registry, rows: Mapping[str, Row]) -> None:
    """Give a copy its assumptions, after some of their parameters have become numbers."""
    rows = {name: row for name, row in rows.items() if (row.terms.variable != CONSTANT).any()}
    registry.assumptions = rows
    if all(_holds(registry, row) for row in rows.values()):
        return
    if (point := _point(registry, rows, at_nominal=True)) is None:
        point = _require_room(registry, rows)
        limited = {p.name: p for row in rows.values() for p in registry.parameters_in(row.terms)}
        reset = [name for name, parameter in limited.items() if parameter.stated is not None]
        for name in reset:  # no one has seen the copy's parameters yet
            object.__setattr__(limited[name], "stated", None)
        warn(
            f"With these values, the assumptions rule out the nominal values of "
            f"{reprlib.repr(reset)[1:-1]}, so the new model takes the middles of their intervals."
        )
    registry.inside = point


def _holds(registry: Registry, row: Row) -> bool:
    parts = []
    for index, value, _ in row.terms.each():
        parameter, _ = registry.scaled.get(index, (None, CONSTANT))
        factor = registry.inside.get(parameter.name, parameter.nominal) if parameter else 1.0
        parts.append(value * factor)
    excess = {"<=": sum(parts), ">=": -sum(parts), "=": abs(sum(parts))}[row.relation]
    return excess <= RESIDUE * sum(map(abs, parts))


def _require_room(registry: Registry, rows: Mapping[str, Row]) -> dict[str, float]:
    if (point := _point(registry, rows, at_nominal=False)) is None:
        name = _first_without_room(registry, rows, at_nominal=False)
        earlier = "" if name == next(iter(rows)) else " and the assumptions before it"
        raise ModelError(
            f"The set of parameter values is empty: none meets the assumption {name!r} within "
            f"the intervals{earlier}. Loosen it, or widen the intervals."
        )
    return point


def _first_without_room(registry: Registry, rows: Mapping[str, Row], at_nominal: bool) -> str:
    def is_empty(last: int) -> bool:
        return _point(registry, dict(islice(rows.items(), last + 1)), at_nominal) is None

    return list(rows)[bisect_left(range(len(rows) - 1), True, key=is_empty)]


def _point(
    registry: Registry, rows: Mapping[str, Row], at_nominal: bool
) -> dict[str, float] | None:
    """Return values that meet the rows, or None. `at_nominal` holds the stated nominal values."""
    from scipy.optimize import milp  # slow to import, and seldom needed

    ends = [
        (p.stated,) * 2 if at_nominal and p.stated is not None else (p.low, p.high)
        for p in registry.parameters.values()
    ]
    low, high = np.array([*ends, (0, 0)], dtype=np.float64).T  # an LP needs a column
    limits = Assumptions.of(registry, rows, len(low))
    # In shares of each interval and of each row's reach, so that units do not matter.
    matrix, at_low = limits.matrix * (high - low), limits.matrix @ low
    margin = RESIDUE * (abs(limits.matrix) @ np.abs(low))
    reach = np.asarray(abs(matrix).sum(axis=1))
    if (limits.broken(low) & (reach == 0)).any():
        return None
    weights = np.divide(1, reach, out=np.zeros_like(reach), where=reach > 0)
    sides = limits.lower - at_low - margin, limits.upper - at_low + margin
    lower, upper = (weights * side.clip(-2 * reach, 2 * reach) for side in sides)
    # A whole parameter counts its steps instead.
    is_whole = np.array([*(p.integer for p in registry.parameters.values()), False]) & (low < high)
    counts = np.where(is_whole, high - low, 1.0)
    scaled = sparse.csc_matrix(matrix * weights[:, None] / counts), lower, upper
    found = milp(0 * counts, constraints=scaled, bounds=(0, counts), integrality=is_whole).x
    if found is None:
        return None
    point = low + np.where(is_whole, found.round(), found * (high - low))
    return dict(zip(registry.parameters, point.tolist(), strict=False))
