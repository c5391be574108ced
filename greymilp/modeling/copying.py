"""The copy of a model with new numbers, fixed variables, or values for its parameters."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from greymilp.arrays import Indices
from greymilp.modeling.assumptions import carry_over
from greymilp.modeling.grey import Grey
from greymilp.modeling.level_data import LevelData, Side, sums_of
from greymilp.modeling.parameters import declare
from greymilp.modeling.pieces.shapes import piece_value
from greymilp.modeling.registry import PRODUCT, Definition, Registry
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

    `parts` has new terms for the objectives, for `_rows` and then for the arguments of the pieces,
    as a written `Table` has them.
    `fixed` has values of variables, and `values` those of the parameters that become numbers.
    """
    old, new = levels[0].registry, twins[0].registry
    twin = dict(zip(levels, twins, strict=True))
    twin_of = {variable.name: twin[level] for level in levels for variable in level.variables}
    rows, is_as_written = _rows(levels), parts is None
    pieces = old.pieces_in(sums_of(levels))
    if parts is None:
        parts = [level.goal()[1] for level in levels] + [row.terms for _, _, row in rows]
    else:
        parts, rest = parts[: len(levels) + len(rows)], iter(parts[len(levels) + len(rows) :])
        for own, piece in pieces.items():
            pieces[own] = piece._replace(arguments=tuple(next(rest) for _ in piece.arguments))
    new.token, new.settled = old.token, old.settled | dict(values)
    for name, p in old.parameters.items():
        if name not in values:
            declare(new, name, Grey(p.low, p.high), p.stated, p.integer)
    index = np.arange(old.size)
    index[CONSTANT], factor = CONSTANT, np.ones(len(index))

    def translate(own: int) -> None:
        if own in old.scaled:
            parameter, subject = old.scaled[own]
            index[own] = index[subject]
            factor[own] = factor[subject] * values.get(parameter.name, 1.0)
            if parameter.name not in values:
                index[own] = new.scaled_index(new.parameters[parameter.name], int(index[subject]))
        elif own in pieces:
            arguments = tuple(map(copied, pieces[own].arguments))
            index[own], factor[own] = _folded(new, pieces[own]._replace(arguments=arguments))
        else:  # a piece that is no longer in use
            index[own] = CONSTANT

    def copied(terms: Terms) -> Terms:
        if is_unchanged:
            return terms
        own = terms.variable
        return Terms.collect(index[own], terms.start * factor[own], terms.end * factor[own], place)

    is_unchanged = False
    constants = old.constants() - {CONSTANT}
    for own in sorted(constants, reverse=True):  # which are all that a bound needs
        translate(own)
    bounds = {
        key: copied(Row(terms, row.relation).bound())
        for (_, key, row), terms in zip(rows, parts[len(levels) :], strict=True)
        if not isinstance(key, str)
    }
    _add_variables(twin_of, old, bounds, fixed)
    variables = list(new.variables.values())
    for own, price in old.prices.items():
        index[own] = new.copy_price(price, variables)
    for own in sorted({*old.scaled, *old.pieces} - constants, reverse=True):  # inner ones first
        translate(own)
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


def _folded(registry: Registry, piece: Definition) -> tuple[int, float]:
    """Register a piece whose arguments may have become numbers. Return its index and a factor."""
    numbers = [terms.number() for terms in piece.arguments]
    if piece.kind == PRODUCT and numbers != [None, None]:
        left, right = (terms.each() or [(CONSTANT, 0.0, 0.0)] for terms in piece.arguments)
        return right[0][0] if numbers[1] is None else left[0][0], left[0][1] * right[0][1]
    if None not in numbers:
        return CONSTANT, float(piece_value(piece.kind, numbers, piece.points))
    return registry.define(piece), 1.0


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
