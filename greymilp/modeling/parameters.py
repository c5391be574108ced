"""Declaring parameters, and reading the values that users give them."""

from __future__ import annotations

import reprlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from greymilp.errors import LimitError, ModelError, OptionError
from greymilp.limits import MAX_VARIABLES
from greymilp.modeling.algebra import entries_of, spread
from greymilp.modeling.axes import axes_of, entry_name, is_many, is_pandas, parse_index
from greymilp.modeling.checks import finite, is_number, valid_name
from greymilp.modeling.expression import Indexed, Parameter, WholeParameter, name_of
from greymilp.modeling.grey import Grey
from greymilp.modeling.registry import Registry
from greymilp.tolerances import INTEGRALITY


def declare(registry: Registry, name: str, interval: Any, nominal: Any, integer: Any) -> Parameter:
    name, known = valid_name(name, "a parameter"), registry.parameters
    if name in known or name in registry.variables:
        other = "another parameter" if name in known else "a variable"
        raise ModelError(f"The parameter {name!r} has the name of {other}. Rename one of them.")
    if len(known) >= MAX_VARIABLES:
        raise LimitError(f"A model may have {MAX_VARIABLES:,} parameters at most.")
    if is_number(interval):
        low = high = finite(interval, f"The parameter {name!r}")
    elif isinstance(interval, Grey) and not is_many(interval):
        low, high = interval.low, interval.high
    else:
        raise ModelError(
            f"The parameter {name!r} must be a number or one Grey(low, high), not "
            f"{reprlib.repr(interval)}. For many at once, call add_parameters."
        )
    if not isinstance(integer, bool | np.bool_):
        raise ModelError(f"'integer' of {name!r} is {reprlib.repr(integer)}. Give True or False.")
    if integer:
        low, high = (whole(end, name, "each end of its interval") for end in (low, high))
    if nominal is not None:
        nominal = finite(nominal, f"The nominal value of {name!r}")
        nominal = whole(nominal, name, "its nominal value") if integer else nominal
        if not low <= nominal <= high:
            raise ModelError(
                f"The nominal value of {name!r}, {nominal!r}, lies outside its interval "
                f"[{low!r}, {high!r}]. Change it, or widen the interval."
            )
    kind = WholeParameter if integer else Parameter
    known[name] = kind(name, low, high, nominal, len(known), registry.token)
    return known[name]


def whole(value: float, name: str, what: str) -> float:
    """Return a value of a whole parameter. One such as 0.1 * 30 means the number beside it."""
    if abs(value - round(value)) > INTEGRALITY:
        raise ModelError(
            f"The parameter {name!r} is integer, so {what} must be a whole number, not {value!r}."
        )
    return float(round(value))


def declare_many(
    registry: Registry, name: str, index: Any, interval: Any, nominal: Any, integer: Any
) -> Indexed:
    shape, axes = parse_index(index, valid_name(name, "a parameter"))
    settings = [
        spread(value, shape, axes, f"'{what}' of {name!r}")
        for what, value in (("interval", interval), ("nominal", nominal), ("integer", integer))
    ]
    entries, before = np.empty(shape, dtype=np.object_), len(registry.parameters)
    many = Indexed(entries, axes)
    try:
        for place, (key, *setting) in enumerate(zip(many.keys(), *settings, strict=True)):
            entries.flat[place] = declare(registry, entry_name(name, key), *setting)
    except BaseException:  # so that a notebook can run the call again
        while len(registry.parameters) > before:
            registry.parameters.popitem()
        raise
    return many


def values_by_name(registry: Registry, given: Any) -> dict[str, float]:
    """Read the argument of `Model.at`."""
    if not _is_labelled(given):
        raise OptionError(f"at takes a dict such as {{'gas': 30}}, not {reprlib.repr(given)}.")
    values: dict[str, float] = {}
    for key, entries in given.items():
        for single, value in _singles(registry, key, entries):
            name = (parameter := registry.parameter(name_of(single))).name
            if name in values:
                raise ModelError(f"The parameter {name!r} is given two values. Remove one.")
            values[name] = finite(value, f"The value of {name!r}")
            if parameter.integer:
                values[name] = whole(values[name], name, "its value")
    return values


def _is_labelled(value: Any) -> bool:
    return isinstance(value, Mapping) or is_pandas(value, "Series")


def _singles(
    registry: Registry, key: Any, value: Any, labels: tuple[Any, ...] = ()
) -> Iterator[tuple[Any, Any]]:
    """Yield parameters or their names, with a value each. Labels may pick only some entries."""
    is_name = isinstance(key, str) and key not in registry.parameters
    if is_name and is_pandas(value, "DataFrame"):
        value = dict(Indexed(*entries_of(value)).items())
    if (is_name or isinstance(key, Indexed)) and _is_labelled(value):
        for label, entry in value.items():
            inner = (key, entry, (*labels, label)) if is_name else (key[label], entry)
            yield from _singles(registry, *inner)
    elif isinstance(key, Indexed):
        each = spread(value, key.shape, axes_of(key), f"The value for {key!r}")
        yield from zip(key.values(), each, strict=True)
    elif not is_name:
        yield key, value
    elif (name := entry_name(key, labels) if labels else key) in registry.parameters:
        yield name, value
    else:
        # A model from a file knows a collection only by its entries' names.
        stem = f"{name[:-1]}," if labels else f"{name}["
        names = [own for own in registry.parameters if own.startswith(stem)] or [name]
        shape: tuple[int, ...] = (len(names),)
        if (entries := entries_of(value)[0]).ndim > 1:
            parts = zip(*(own[len(stem) : -1].split(",") for own in names), strict=False)
            grid = tuple(len(set(part)) for part in parts)
            shape = grid if np.prod(grid) == len(names) else shape
        registry.parameter(names[0])
        each = spread(entries, shape, (None,) * len(shape), f"The value for {name!r}")
        yield from zip(names, each, strict=True)
