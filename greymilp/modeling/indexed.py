"""Many variables, expressions or constraints under one index."""

from __future__ import annotations

import operator
import reprlib
from collections.abc import Callable, Iterator, Mapping
from itertools import product
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from greymilp.errors import ModelError
from greymilp.modeling import algebra, foreign
from greymilp.modeling.axes import Axes, Axis, MissingKeyError, is_pandas, is_whole
from greymilp.modeling.expression import Variable, is_many, total

SHOWN_ENTRIES = 6


def _entrywise(function: Callable[[Any, Any], Any], reflected: bool = False) -> Any:
    def method(self: Indexed, other: Any) -> Any:
        return algebra.entrywise(function, *((other, self) if reflected else (self, other)))

    return method


class Indexed:
    """An array of variables, expressions or constraints, which `add_variables` starts.

    Operators work entry by entry, and `@` multiplies by a matrix. Two labelled operands are paired
    by key, and any others by position. Like a pandas Series, it iterates over its entries.

    >>> from greymilp import Model
    >>> x = Model().leader.add_variables("x", ["a", "b"])
    >>> x["b"], x @ {"b": 3, "a": 2}
    (x[b], 2 x[a] + 3 x[b])
    """

    __slots__ = ("_axes", "_entries")
    __pandas_priority__ = foreign.PANDAS_PRIORITY
    __array_ufunc__ = foreign.apply_ufunc

    def __init__(self, entries: NDArray[np.object_], axes: Axes | None = None) -> None:
        self._entries = entries
        self._axes: Axes = (None,) * entries.ndim if axes is None else axes

    @property
    def shape(self) -> tuple[int, ...]:
        return self._entries.shape

    @property
    def ndim(self) -> int:
        return self._entries.ndim

    @property
    def T(self) -> Indexed:
        return Indexed(self._entries.T, self._axes[::-1])

    def keys(self) -> list[Any]:
        """Return each entry's key or position: a tuple, if there are several axes."""
        along = [
            range(length) if axis is None else axis.keys
            for length, axis in zip(self.shape, self._axes, strict=True)
        ]
        return list(along[0] if self.ndim == 1 else product(*along))

    def values(self) -> list[Any]:
        return list(self._entries.flat)

    def items(self) -> list[tuple[Any, Any]]:
        return list(zip(self.keys(), self.values(), strict=True))

    def by_position(self) -> Indexed:
        """Return the same entries without their keys, to be paired by position."""
        return Indexed(self._entries)

    def sum(self, axis: int | None = None) -> Any:
        """Add up all entries, or those along one axis."""
        if axis is None:
            return total(self._entries.flat)
        if not is_whole(axis) or not -self.ndim <= axis < self.ndim:
            raise ModelError(f"axis is {axis!r}. Use a whole number from 0 to {self.ndim - 1}.")
        lines = np.moveaxis(self._entries, axis, -1)
        sums = np.empty(lines.shape[:-1], dtype=np.object_)
        for place in np.ndindex(sums.shape):
            sums[place] = total(lines[place])
        axes = list(self._axes)
        del axes[axis]
        return Indexed(sums, tuple(axes)) if axes else sums.item()

    def _filled(self, numbers: list[float]) -> Any:
        """Return a number for each entry, in the kind of container that the index came from."""
        array = np.array(numbers, dtype=np.float64).reshape(self.shape)
        if not any(self._axes):
            return array
        if all(axis is None or axis.pandas_index is None for axis in self._axes):
            return dict(zip(self.keys(), numbers, strict=True))
        return foreign.pandas_table(array, self._axes)

    def __getitem__(self, key: Any) -> Any:
        first = self._axes[0]
        if self.ndim == 1 and first is not None and isinstance(key, tuple):
            if not any(isinstance(part, slice) for part in key):
                return self._entries[first.place(key)]
            if all(part is not None for part in key):
                places, rest = first.matching(key)
                return Indexed(self._entries[places], (rest,))
        parts = key if isinstance(key, tuple) else (key,)
        entries: Any = self._entries
        axes, done = list(self._axes), 0
        for part in parts:
            before = (slice(None),) * done
            if part is None:
                entries = np.expand_dims(entries, done)
                axes.insert(done, None)
            elif done == len(axes):
                raise MissingKeyError(f"{key!r} has too many parts for the shape {self.shape}.")
            elif isinstance(part, slice | range) or (is_many(part) and not isinstance(part, tuple)):
                chosen, axes[done] = _select(part, axes[done], entries.shape[done])
                entries = entries[(*before, chosen)]
            else:
                entries = entries[(*before, _place(part, axes.pop(done), entries.shape[done]), ...)]
                continue
            done += 1
        return Indexed(entries, tuple(axes)) if axes else entries.item()

    def __len__(self) -> int:
        return len(self._entries)

    def __iter__(self) -> Iterator[Any]:
        if self.ndim == 1:
            return iter(self._entries)
        return (Indexed(row, self._axes[1:]) for row in self._entries)

    def __contains__(self, key: Any) -> bool:
        if isinstance(key, Variable):
            return any(entry is key for entry in self._entries.flat)
        try:
            self[key]
        except MissingKeyError:
            return False
        return True

    __add__, __radd__ = _entrywise(operator.add), _entrywise(operator.add, True)
    __sub__, __rsub__ = _entrywise(operator.sub), _entrywise(operator.sub, True)
    __mul__, __rmul__ = _entrywise(operator.mul), _entrywise(operator.mul, True)
    __truediv__, __rtruediv__ = _entrywise(operator.truediv), _entrywise(operator.truediv, True)
    __le__, __ge__, __eq__ = (_entrywise(f) for f in (operator.le, operator.ge, operator.eq))
    __lt__, __gt__, __pow__ = (_entrywise(f) for f in (operator.lt, operator.gt, operator.pow))
    __hash__ = object.__hash__

    def __ne__(self, other: object) -> NoReturn:
        raise ModelError("'!=' cannot be a constraint. Use <=, >= or ==.")

    def __neg__(self) -> Any:
        return self * -1.0

    def __pos__(self) -> Indexed:
        return self

    def __abs__(self) -> NoReturn:
        foreign.refuse_function("abs", self)

    def __float__(self) -> NoReturn:
        foreign.refuse_number(self)

    def __matmul__(self, other: Any) -> Any:
        return algebra.matrix_product(self, other)

    def __rmatmul__(self, other: Any) -> Any:
        return algebra.matrix_product(other, self)

    def __bool__(self) -> NoReturn:
        raise ModelError(
            f"{self!r} is neither true nor false. A chain such as 0 <= x <= 1 would lose a side: "
            "call add_constraints for each, or use lower= and upper=."
        )

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[np.object_]:
        if dtype is not None and np.dtype(dtype) != np.object_:
            foreign.refuse_number(self)
        return foreign.array_for_caller(self._entries, self._axes)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if function is np.dot and len(args) == 2 and not kwargs:
            return algebra.matrix_product(*args)
        if function is np.sum and args and set(kwargs) <= {"axis"}:
            return self.sum(*args[1:], **kwargs)
        if function in (np.max, np.min, np.amax, np.amin):
            foreign.refuse_function(f"np.{function.__name__}", self)
        # The rest, such as concatenate, cumsum, diff and roll, work by position.
        result = function(*_bare(args), **{name: _bare(value) for name, value in kwargs.items()})
        is_ours = isinstance(result, np.ndarray) and result.dtype == np.object_ and result.ndim
        return Indexed(result) if is_ours else result

    def __repr__(self) -> str:
        shown = [repr(entry) for entry in self._entries.flat[:SHOWN_ENTRIES]]
        more = ["…"] if self._entries.size > SHOWN_ENTRIES else []
        return f"<Indexed {' × '.join(map(str, self.shape))}: {', '.join(shown + more)}>"


def keyed_entries(given: Any, outer: tuple[Any, ...] = ()) -> Iterator[tuple[Any, Any]]:
    """Yield each entry of nested collections, with the keys or positions that lead to it."""
    if isinstance(given, Indexed | Mapping) or is_pandas(given, "Series"):
        pairs = given.items()
    elif hasattr(given, "__iter__") and not isinstance(given, str | bytes):
        pairs = enumerate(given)
    else:
        yield outer, given
        return
    for key, entry in pairs:
        yield from keyed_entries(entry, (*outer, key))


def _bare(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_bare(part) for part in value] if isinstance(value, list) else (*map(_bare, value),)
    return value._entries.copy() if isinstance(value, Indexed) else value


def _place(key: Any, axis: Axis | None, length: int) -> int:
    if axis is not None:
        return axis.place(key)
    if not is_whole(key) or not -length <= key < length:
        raise MissingKeyError(
            f"There is no entry at {reprlib.repr(key)}. Use a position from 0 to {length - 1}."
        )
    return key


def _select(part: Any, axis: Axis | None, length: int) -> tuple[Any, Axis | None]:
    """Return the places that a slice, a mask or a list of keys picks, and their axis."""
    if isinstance(part, slice):
        if part == slice(None):
            return part, axis
        by_position = all(end is None or is_whole(end) for end in (part.start, part.stop))
        if by_position and (axis is None or axis.counts_from_zero):
            return part, None
        if not by_position or (axis is not None and is_whole(axis.keys[0])):
            raise ModelError(
                "A slice counts positions, which could be taken for keys here. "
                "Give a list of keys, or slice x.by_position()."
            )
        places = list(range(length)[part])
    elif len(part) and all(isinstance(entry, bool | np.bool_) for _, entry in keyed_entries(part)):
        mask = algebra.spread(part, (length,), (axis,), "The mask")
        places = [place for place, keep in enumerate(mask) if keep]
    else:
        places = [_place(key, axis, length) for key in part]
    return places, None if axis is None else axis.take(places)
