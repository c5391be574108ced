"""The copy of a model with new numbers, fixed variables, or values for its parameters."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from greymilp.arrays import Indices
from greymilp.modeling.assumptions import carry_over
from greymilp.modeling.grey import Grey
from greymilp.modeling.level_data import LevelData, Side
from greymilp.modeling.parameters import declare
from greymilp.modeling.registry import Registry
from greymilp.modeling.terms import CONSTANT, Row, Table, Terms


def split_rows(table: Table, subjects: Indices) -> list[Terms]:
    """Return the rows of a table, given each term's `Registry` index."""
    starts = np.searchsorted(table.row, np.arange(len(table.direction) + 1)).tolist()
    spans = map(slice, starts[:-1], starts[1:])
    return [Terms(subjects[span], table.start[span], table.end[span]) for span in spans]


def fill(
    twins: Sequence[LevelData],
    levels: Sequence[LevelData],
    parts: Sequence[Terms] | None,
    fixed: Mapping[str, float],
    values: Mapping[str, float],
    place: str,
) -> None:
    """Copy a leader and its followers into as many empty levels.

    `parts` has new terms for the objectives and then for `_rows`, as a written `Table` has them.
    `fixed` has values of variables, and `values` those of the parameters that become numbers.
    """
    old, new = levels[0].registry, twins[0].registry
    twin = dict(zip(levels, twins, strict=True))
    twin_of = {variable.name: twin[level] for level in levels for variable in level.variables}
    rows, is_as_written = _rows(levels), parts is None
    if parts is None:
        parts = [level.goal()[1] for level in levels] + [row.terms for _, _, row in rows]
    new.token, new.settled = old.token, old.settled | dict(values)
    for name, p in old.parameters.items():
        if name not in values:
            declare(new, name, Grey(p.low, p.high), p.stated, p.integer)
    index = np.arange(len(old.variables) + len(old.prices) + len(old.scaled) + 1)
    index[CONSTANT], factor = CONSTANT, np.ones(len(index))

    def translate(constant: bool) -> None:
        for own, (parameter, subject) in old.scaled.items():
            if (subject == CONSTANT) != constant:
                continue
            index[own], factor[own] = index[subject], values.get(parameter.name, 1.0)
            if parameter.name not in values:
                index[own] = new.scaled_index(new.parameters[parameter.name], int(index[subject]))

    def copied(terms: Terms) -> Terms:
        if is_unchanged:
            return terms
        own = terms.variable
        return Terms.collect(index[own], terms.start * factor[own], terms.end * factor[own], place)

    is_unchanged = False
    translate(constant=True)  # which is all that a bound needs
    bounds = {
        key: copied(Row(terms, row.relation).bound())
        for (_, key, row), terms in zip(rows, parts[len(levels) :], strict=True)
        if not isinstance(key, str)
    }
    _add_variables(twin_of, old, bounds, fixed)
    variables = list(new.variables.values())
    for own, price in old.prices.items():
        index[own] = new.copy_price(price, variables)
    translate(constant=False)
    # With no value to put in, and every index in its old place, the copy can share the terms.
    places = np.arange(len(index))
    is_unchanged = is_as_written and not values and not ((index - places) % len(index)).any()
    for level, terms in zip(levels, parts, strict=False):
        twin[level].set_objective(level.goal()[0], copied(terms))
    for (level, key, row), terms in zip(rows, parts[len(levels) :], strict=True):
        if isinstance(key, str):
            twin[level].add_row(Row(copied(terms), row.relation), key)
    for (name, side), bound in bounds.items():
        twin_of[name].add_bound_as_row(new.variables[name], side, bound)
    new.inside = old.inside
    carry_over(new, {name: Row(copied(r.terms), r.relation) for name, r in old.assumptions.items()})


def _rows(levels: Sequence[LevelData]) -> list[tuple[LevelData, str | tuple[str, Side], Row]]:
    """List the followers' constraints, then their bounds, and then the leader's rows."""
    leader, *followers = levels
    return [
        *((level, *entry) for level in followers for entry in level.rows.items()),
        *((level, *entry) for level in followers for entry in level.bounds.items()),
        *((leader, *entry) for entry in leader.all_rows()),
    ]


def _add_variables(
    twin_of: Mapping[str, LevelData],
    old: Registry,
    bounds: dict[tuple[str, Side], Terms],
    fixed: Mapping[str, float],
) -> None:
    """Leave in `bounds` those that must become constraints, so that the model can be infeasible."""
    for name, v in old.variables.items():
        if not bounds and name not in fixed:
            twin_of[name].add_checked_variable(name, v.lower, v.upper, v.integer, v.recourse)
            continue
        lower: float | Terms = fixed.get(name, v.lower)
        upper: float | Terms = fixed.get(name, v.upper)
        if bounds and name not in fixed:
            lower = bounds.pop((name, "lower"), v.lower)
            upper = bounds.pop((name, "upper"), v.upper)
            low, high = (end.number() if isinstance(end, Terms) else end for end in (lower, upper))
            if low is not None and high is not None and low > high:
                bounds[name, "upper"], upper = Terms.crisp({}, high, name), math.inf
        twin_of[name].add_variable(name, lower, upper, v.integer, v.recourse)
