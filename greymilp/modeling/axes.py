"""The keys along each direction of an indexed collection, and how two sets of keys pair up."""

from __future__ import annotations

import math
import numbers
import reprlib
import sys
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import islice, product
from typing import TYPE_CHECKING, Any, TypeGuard

import numpy as np
from numpy.typing import NDArray

from greymilp.errors import LimitError, ModelError, suggestion
from greymilp.limits import MAX_VARIABLES


class MissingKeyError(ModelError, KeyError, IndexError):
    """Nothing has this key, name or position. Code written for a dict or a list catches it."""

    __str__ = Exception.__str__  # KeyError would put the message in quotes


class Axis:
    """Labelled entries. An axis that only counts has no `Axis`: None stands for it."""

    def __init__(self, keys: Iterable[Any], pandas_index: Any = None) -> None:
        self.keys = tuple(keys)
        self.pandas_index = pandas_index  # so that answers go back into the same kind of table
        self._groups: dict[tuple[int, ...], dict[tuple[Any, ...], list[int]]] = {}

    @cached_property
    def places(self) -> dict[Any, int]:
        try:
            places = {key: place for place, key in enumerate(self.keys)}
        except TypeError:
            raise ModelError(
                f"{reprlib.repr(self.keys)} cannot serve as keys. Use numbers, text or tuples."
            ) from None
        if len(places) < len(self.keys):
            ((twice, _),) = Counter(self.keys).most_common(1)
            raise ModelError(f"The key {twice!r} stands twice in an index. Make the keys unique.")
        return places

    @cached_property
    def counts_from_zero(self) -> bool:
        return self.keys == tuple(range(len(self.keys)))

    def place(self, key: Any) -> int:
        places = self.places
        try:
            return places[key]
        except (KeyError, TypeError):
            hint = suggestion(key, (known for known in self.keys if isinstance(known, str)))
            raise MissingKeyError(
                f"There is no entry for the key {reprlib.repr(key)}."
                + (hint or f" The keys are {reprlib.repr(list(self.keys[:7]))}.")
            ) from None

    def take(self, places: Sequence[int]) -> Axis:
        index = self.pandas_index
        return Axis([self.keys[p] for p in places], None if index is None else index.take(places))

    def matching(self, pattern: tuple[Any, ...]) -> tuple[list[int], Axis]:
        """Return where the tuple keys fit a pattern such as `"a", :`, and their other parts."""
        free = [i for i, part in enumerate(pattern) if isinstance(part, slice)]
        given = tuple(i for i in range(len(pattern)) if i not in free)
        if any(pattern[i] != slice(None) for i in free):
            raise ModelError("A part of a tuple key takes a plain ':' only, as in x['a', :].")
        if given not in self._groups:  # grouped once, so that a loop over patterns stays linear
            groups: dict[tuple[Any, ...], list[int]] = {}
            for place, key in enumerate(self.keys):
                if not isinstance(key, tuple) or len(key) != len(pattern):
                    raise MissingKeyError(f"The key {key!r} does not have {len(pattern)} parts.")
                groups.setdefault(tuple(key[i] for i in given), []).append(place)
            self._groups[given] = groups
        places = self._groups[given].get(tuple(pattern[i] for i in given), [])
        # In a network, a node may have no arc out. A part that no key has anywhere is a slip.
        for i in () if places else given:
            self._parts.place(pattern[i])
        rest = [tuple(self.keys[place][i] for i in free) for place in places]
        keys = [key[0] for key in rest] if len(free) == 1 else rest
        index = self.pandas_index
        if given and getattr(index, "nlevels", 1) == len(pattern):
            return places, Axis(keys, index.take(places).droplevel(list(given)))
        return places, Axis(keys)

    @cached_property
    def _parts(self) -> Axis:
        return Axis(dict.fromkeys(part for key in self.keys for part in key))

    def order_in(self, other: Axis, what: str) -> list[int] | None:
        """Return where `other` holds each of our keys, or None if it has them in our order."""
        if self is other or self.keys == other.keys:
            return None
        for mine, theirs, verb in ((self, other, "lacks"), (other, self, "has the extra")):
            for key in islice((key for key in mine.places if key not in theirs.places), 1):
                raise ModelError(
                    f"{what} {verb} key {key!r}: it has {reprlib.repr(list(other.keys))}, against "
                    f"{reprlib.repr(list(self.keys))}. Entries are paired by key. Give both the "
                    "same keys, or pair them by position with x.by_position()."
                )
        return [other.places[key] for key in self.keys]


Axes = tuple[Axis | None, ...]
Entries = NDArray[np.object_]  # single numbers, grey numbers, expressions or constraints


class Keyed:
    """What a collection and a Grey share. Other modules ask the functions below for it."""

    __slots__ = ()
    if TYPE_CHECKING:  # each is a slot or a property of the subclass

        @property
        def _axes(self) -> Axes | None: ...
        @property
        def _entries(self) -> Entries: ...
        @property
        def _is_array(self) -> bool: ...
        @classmethod
        def _between(cls, start: float, end: float) -> Any: ...


def is_keyed(value: object) -> TypeGuard[Keyed]:
    return issubclass(type(value), Keyed)  # isinstance would ask `__class__`, which is slow here


def bare_entries(value: Keyed) -> Entries:
    """Return the entries of a collection or a Grey, without their keys."""
    return value._entries


def single_entries(grey: Keyed, start: Iterable[float], end: Iterable[float]) -> list[Any]:
    """Return the entries of a sparse Grey that have these values at θ = 0 and 1."""
    return list(map(grey._between, start, end))


def keys_of(shape: tuple[int, ...], axes: Axes) -> list[Any]:
    along = [axis.keys if axis else range(length) for length, axis in zip(shape, axes, strict=True)]
    return list(along[0] if len(shape) == 1 else product(*along))


def is_many(value: object) -> bool:
    """Whether an operand holds many entries, as an array, a list, a dict or a Series does."""
    is_array = getattr(value, "ndim", False) or getattr(value, "_is_array", False)  # of a Grey
    return bool(is_array) or issubclass(type(value), (list, tuple, dict))


def is_pandas(value: object, *classes: str) -> bool:
    """Test for pandas classes by name, without importing pandas."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, tuple(getattr(pandas, c) for c in classes))


def is_whole(value: object) -> TypeGuard[int]:
    return isinstance(value, int | numbers.Integral) and not isinstance(value, bool)


def axes_of(value: Any) -> Axes:
    """Return the axes of a collection, a Grey or a pandas object, and of anything else ()."""
    if is_pandas(value, "Series", "DataFrame"):
        return tuple(Axis(index, index) for index in value.axes)
    return (value._axes or ()) if is_keyed(value) else ()


def parse_index(index: Any, name: str) -> tuple[tuple[int, ...], Axes]:
    """Return the shape and the axes that the index of `add_variables` stands for."""
    several = isinstance(index, tuple) and len(index) > 0
    several = several and all(is_whole(part) or _is_collection(part) for part in index)
    parts = [_parse_axis(part, name) for part in (index if several else [index])]
    shape, axes = zip(*parts, strict=True)
    if max(math.prod(shape), *shape) > MAX_VARIABLES:
        raise LimitError(f"{name!r} is too large: a model may have {MAX_VARIABLES:,} variables.")
    return shape, axes


def _is_collection(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | tuple)


def _parse_axis(index: Any, name: str) -> tuple[int, Axis | None]:
    if is_whole(index) and index >= 0:
        return int(index), None
    if not (_is_collection(index) or isinstance(index, tuple)) or getattr(index, "ndim", 1) != 1:
        raise ModelError(
            f"The index of {name!r} cannot be {reprlib.repr(index)}. Give a count, a shape, a list "
            "of keys, a pandas index, or a tuple of those such as (frame.index, frame.columns)."
        )
    keys = list(islice(index, MAX_VARIABLES + 1))
    if isinstance(index, set | frozenset):  # whose order may change from run to run
        keys.sort(key=None if all(map(is_whole, keys)) else repr)
    plain = (key.item() if isinstance(key, np.str_ | np.integer) else key for key in keys)
    axis = Axis(plain, index if is_pandas(index, "Index") else None)
    return len(axis.places), axis


def entry_name(name: str, key: Any) -> str:
    """Name an entry as `x[0]` or `x[a,b]`."""
    return f"{name}[{_key_text(key)}]"


def _key_text(key: Any) -> str:
    return ",".join(map(_key_text, key)) if isinstance(key, tuple) else str(key)
