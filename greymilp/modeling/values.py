"""Numbers by name, and what expressions and rows come to at a point."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NoReturn, TypeVar

import numpy as np

from greymilp.arrays import Floats
from greymilp.errors import OptionError, suggestion
from greymilp.modeling.algebra import entries_of
from greymilp.modeling.axes import MissingKeyError, is_many
from greymilp.modeling.checks import is_number
from greymilp.modeling.expression import (
    SHOWN_TERMS,
    Indexed,
    Linear,
    Parameter,
    name_of,
    to_expression,
)
from greymilp.modeling.grey import whitened
from greymilp.modeling.labelled import filled
from greymilp.modeling.pieces.shapes import piece_value
from greymilp.modeling.prices import Piece, Price, Scaled, Subject, Summand, row_in, short_text
from greymilp.modeling.terms import FIRST_CONSTRAINT, Table

Value = TypeVar("Value")
TIGHT = 1e-12  # a slack below this share of its row's terms is rounding


class ByName(dict[str, Value]):
    """A dict in which a variable stands for its name."""

    __slots__ = ()

    def __missing__(self, key: Any) -> Value:
        if not isinstance(name := name_of(key), str) or name is key:
            raise KeyError(key)
        return self[name]

    def __contains__(self, key: object) -> bool:
        return super().__contains__(name_of(key))

    def get(self, key: Any, default: Any = None) -> Any:
        return super().get(name_of(key), default)


class NamedValues(ByName[float]):
    """A dict that cannot be changed."""

    __slots__ = ()

    def _refuse(self, *args: object, **kwargs: object) -> NoReturn:
        raise TypeError("A Solution cannot be changed. Copy its values with dict(...) first.")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[type[NamedValues], tuple[dict[str, float]]]:
        return NamedValues, (dict(self),)

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


class WithParameters(NamedValues):
    """The variables' values, which also remember those of the parameters, for expressions."""

    __slots__ = ("parameters",)

    def __init__(self, values: Any, parameters: Mapping[str, float]) -> None:
        super().__init__(values)
        self.parameters = parameters

    def __reduce__(self) -> Any:
        return WithParameters, (dict(self), self.parameters)


class NoDuals(NamedValues):
    """The duals of an integer follower with this many rows: there are none."""

    __slots__ = ("rows",)

    def __init__(self, rows: int) -> None:
        self.rows = rows

    def __missing__(self, key: Any) -> NoReturn:
        raise MissingKeyError(
            "A follower with integer variables has no duals, since its optimum jumps with a "
            "right-hand side. Use solution.slacks, or solve again with the other side."
        )

    def __reduce__(self) -> Any:
        return NoDuals, (self.rows,)


def evaluate(
    key: Any, values: Mapping[str, float], duals: Mapping[str, float], theta: float | None
) -> Any:
    """Return the value of a name, a variable or an expression, or of each in a collection."""
    return for_each(key, partial(value_of, values=values, duals=duals, theta=theta), filled)


def for_each(
    key: Any, value: Callable[[Any], Any], fill: Callable[[Indexed, list[Any]], Any]
) -> Any:
    """Return a key's `value`, or a like collection of them. `fill` makes an indexed one."""
    each = partial(for_each, value=value, fill=fill)
    if isinstance(key, Mapping):
        return {label: each(entry) for label, entry in key.items()}
    if isinstance(key, list | tuple):
        return list(map(each, key))
    if is_many(key):
        many = Indexed(*entries_of(key))
        return fill(many, [each(to_expression(e) if is_number(e) else e) for e in many.values()])
    return value(key)


def value_of(
    key: Any, values: Mapping[str, Any], duals: Mapping[str, Any], theta: float | Floats | None
) -> Any:
    """Return one value. For a sweep, θ and all values are arrays with an entry for each point."""
    if isinstance(name := name_of(key), str):
        known = getattr(values, "parameters", {})
        if isinstance(key, Parameter) or (name not in values and name in known):
            return _look_up("value for the parameter", name, known)
        row = None if name in values else row_in(name)
        return _look_up("dual of", row, duals) if row else _look_up("variable", name, values)
    if not isinstance(key, Linear):
        raise OptionError(
            f"A solution has no value for {reprlib.repr(key)}. Give a name, a variable, an "
            "expression or a collection of those. The rows are in solution.slacks and "
            "solution.duals."
        )
    return _sum_value(list(key.as_expression().terms()), values, duals, theta)


def _sum_value(
    terms: Sequence[Summand], values: Mapping[str, Any], duals: Mapping[str, Any], theta: Any
) -> Any:
    factors, end = [term[1] for term in terms], [term[2] for term in terms]
    if factors != end:
        if theta is None:
            raise OptionError(
                f"{short_text(terms, SHOWN_TERMS)} is grey, but this solution has no theta. "
                "Solve with theta=, or use plain coefficients."
            )
        ends = np.array([factors, end])
        low, high = ends[..., None] if np.ndim(theta) else ends
        factors = list(whitened(low, high, theta))
    return _exact_sum(
        [
            factor * _subject_value(subject, values, duals, theta)
            for (subject, _, _), factor in zip(terms, factors, strict=True)
        ]
    )


def _exact_sum(terms: list[Any]) -> Any:
    """Add up numbers, or at each point if some are arrays."""
    if not any(isinstance(term, np.ndarray) for term in terms):
        return math.fsum(terms)
    by_point = np.transpose(np.broadcast_arrays(*terms))
    return np.array([math.fsum(own.tolist()) for own in by_point])


def _look_up(kind: str, name: str, known: Mapping[str, float]) -> float:
    if name not in known and kind == "dual of":  # a row names its follower only where it must
        name = short if (short := name.partition(":")[2]) in known else name
    if name not in known:
        raise MissingKeyError(f"The solution has no {kind} {name!r}.{suggestion(name, known)}")
    return known[name]


def _subject_value(
    subject: Subject | None, values: Mapping[str, Any], duals: Mapping[str, Any], theta: Any
) -> Any:
    if isinstance(subject, Piece):
        arguments = [_sum_value(terms, values, duals, theta) for terms in subject.arguments]
        return piece_value(subject.kind, arguments, subject.points)
    if isinstance(subject, Scaled):
        known = getattr(values, "parameters", {})
        factor = _look_up("value for the parameter", subject.parameter.name, known)
        return factor * _subject_value(subject.subject, values, duals, theta)
    if not isinstance(subject, Price):
        return 1.0 if subject is None else _look_up("variable", subject.name, values)
    dual = 1.0 if subject.row is None else _look_up("dual of", subject.row, duals)
    return dual * math.prod(_subject_value(f, values, duals, theta) for f in subject.variables)


def slacks_at(table: Table, values: Floats, duals: Floats, theta: float) -> Floats:
    """Return how far each row is from binding. It is negative only where a row is broken."""
    terms = (
        whitened(table.start, table.end, theta) * table.column_values(values, duals)[table.column]
    )
    sums, sizes = (np.bincount(table.row, t, len(table.direction)) for t in (terms, np.abs(terms)))
    slacks = np.where(table.direction == 0, -np.abs(sums), table.direction * sums)
    return np.where(np.abs(sums) <= TIGHT * sizes, 0.0, slacks)[FIRST_CONSTRAINT:]
