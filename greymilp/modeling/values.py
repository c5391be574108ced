"""Numbers by name, and what expressions and rows come to at a point."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Mapping
from typing import Any, NoReturn, TypeVar

import numpy as np

from greymilp.errors import OptionError, suggestion
from greymilp.modeling.algebra import as_indexed
from greymilp.modeling.axes import MissingKeyError
from greymilp.modeling.checks import Floats, is_number
from greymilp.modeling.expression import Expression, Linear, is_many, name_of
from greymilp.modeling.grey import whitened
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


def evaluate(key: Any, values: Mapping[str, float], theta: float | None) -> Any:
    """Return the value of a name, a variable or an expression, or of each in a collection."""
    if isinstance(key, Mapping):
        return {label: evaluate(entry, values, theta) for label, entry in key.items()}
    if isinstance(key, list | tuple):
        return [evaluate(entry, values, theta) for entry in key]
    if is_many(key):
        many = as_indexed(key)
        return many._filled(
            [e if is_number(e) else evaluate(e, values, theta) for e in many.values()]
        )
    if isinstance(name := name_of(key), str):
        return _value_of(name, values)
    if isinstance(key, Linear):
        return _expression_value(key.as_expression(), values, theta)
    raise OptionError(
        f"A solution has no value for {reprlib.repr(key)}. Give a name, a variable, an expression "
        "or a collection of those. The rows are in solution.slacks and solution.duals."
    )


def _value_of(name: str, values: Mapping[str, float]) -> float:
    if name not in values:
        raise MissingKeyError(f"The solution has no variable {name!r}.{suggestion(name, values)}")
    return values[name]


def _expression_value(
    expression: Expression, values: Mapping[str, float], theta: float | None
) -> float:
    variables, start, end = expression.parts()
    factors = start
    if start != end:
        if theta is None:
            raise OptionError(
                f"{expression!r} is grey, but this solution has no theta. "
                "Solve with theta=, or use plain coefficients."
            )
        factors = whitened(np.array(start), np.array(end), theta).tolist()
    return math.fsum(
        factor if variable is None else factor * _value_of(variable.name, values)
        for variable, factor in zip(variables, factors, strict=True)
    )


def slacks_at(table: Table, values: Floats, theta: float) -> Floats:
    """Return how far each row is from binding. It is negative only where a row is broken."""
    terms = whitened(table.start, table.end, theta) * np.append(values, 1.0)[table.column]
    sums, sizes = (np.bincount(table.row, t, len(table.direction)) for t in (terms, np.abs(terms)))
    slacks = np.where(table.direction == 0, -np.abs(sums), table.direction * sums)
    return np.where(np.abs(sums) <= TIGHT * sizes, 0.0, slacks)[FIRST_CONSTRAINT:]
