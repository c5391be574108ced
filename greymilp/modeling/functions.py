"""The piecewise linear functions that a model may hold, beside Python's own `abs`."""

from __future__ import annotations

import reprlib
from collections.abc import Iterable
from functools import partial
from typing import Any

from greymilp.errors import ModelError
from greymilp.modeling.algebra import entries_of
from greymilp.modeling.axes import is_many
from greymilp.modeling.checks import finite, is_number
from greymilp.modeling.expression import (
    Expression,
    Indexed,
    Linear,
    along_axis,
    entry_by_entry,
    piece_of,
    to_expression,
    total,
)
from greymilp.modeling.labelled import filled, keyed_entries
from greymilp.modeling.pieces.shapes import fault_in_points


def maximum(*terms: Any, axis: int | None = None) -> Any:
    """Return the largest of some numbers, variables or expressions.

    Several collections are compared entry by entry, as by `np.maximum`. One collection alone gives
    the largest of all its entries, or of those along `axis`.

    >>> from greymilp import Model
    >>> x = Model().leader.add_variables("x", 2)
    >>> maximum(x), maximum(x - 1, 0)[1]
    (maximum(x[0], x[1]), maximum(x[1] - 1, 0))
    """
    return _extremum("maximum", terms, axis)


def minimum(*terms: Any, axis: int | None = None) -> Any:
    """Return the smallest of some terms, which are as for `maximum`."""
    return _extremum("minimum", terms, axis)


def piecewise(x: Any, breakpoints: Any, values: Any) -> Any:
    """Return the function of `x` that joins the `values` at the `breakpoints` by straight lines.

    Beyond the first and the last breakpoint, the outer segments go on with their slopes, so `x`
    is not limited. The breakpoints are rising numbers, and the values may hold parameters and
    Greys. A collection `x` is taken entry by entry.

    >>> piecewise(20, [0, 10, 15], [0, 0, 10])
    20.0
    """
    places = [_breakpoint(point) for point in _listed(breakpoints, "breakpoints")]
    heights = [to_expression(value) for value in _listed(values, "values")]
    if fault := fault_in_points(places, len(heights)):
        raise ModelError(fault)
    shapes = _shapes(heights)

    def at(entry: Any) -> Any:
        parts = [
            factor * piece_of("piecewise", [entry], tuple(zip(places, shape, strict=True)))
            for factor, shape in shapes
        ]
        return parts[0] if len(parts) == 1 else total(parts)

    return _plain(entry_by_entry(lambda entries: at(*entries), [x]))


def _extremum(kind: str, terms: tuple[Any, ...], axis: int | None) -> Any:
    extremum = partial(piece_of, kind)
    if len(terms) != 1:
        if axis is not None:
            raise ModelError(f"{kind} takes axis= only with one collection. Leave it out.")
        return _plain(entry_by_entry(extremum, terms))
    if axis is None:
        return extremum([entry for _, entry in keyed_entries(terms[0])])
    return _plain(along_axis(extremum, Indexed(*entries_of(terms[0])), axis))


def _plain(result: Any) -> Any:
    """Return a collection of nothing but numbers as an array, a dict or a pandas object."""
    is_plain = isinstance(result, Indexed) and all(map(is_number, result.values()))
    return filled(result, result.values()) if is_plain else result


def _listed(given: Any, what: str) -> list[Any]:
    if isinstance(given, Iterable) and not (is_many(given) or isinstance(given, str | set)):
        given = list(given)
    if not is_many(given) or (entries := entries_of(given)[0]).ndim != 1:
        raise ModelError(
            f"The {what} of piecewise are {reprlib.repr(given)}. Give a list such as [0, 18, 50]."
        )
    return list(entries)


def _breakpoint(point: Any) -> float:
    if isinstance(point, Linear):
        raise ModelError(
            f"The breakpoint {point!r} is no plain number. Write a kink that moves as "
            f"slope * gm.maximum(x - {point!r}, 0)."
        )
    return finite(point, "A breakpoint of piecewise")


def _shapes(heights: list[Expression]) -> list[tuple[Expression | float, list[float]]]:
    """Split the values into lists of plain numbers, each with what multiplies it."""
    shapes: dict[object, tuple[Expression | float, list[float]]] = {}

    def add(key: object, factor: Expression | float, place: int, height: float) -> None:
        shapes.setdefault(key, (factor, [0.0] * len(heights)))[1][place] += height

    for place, height in enumerate(heights):
        for subject, start, end in height.terms():
            if start != end:  # each Grey is a number of its own
                add(object(), Expression([subject, start, end], height.owner), place, 1.0)
            elif subject is None:
                add(None, 1.0, place, start)
            else:
                add(repr(subject), Expression([subject, 1.0, 1.0], height.owner), place, start)
    return list(shapes.values()) or [(1.0, [0.0] * len(heights))]
