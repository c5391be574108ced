"""An array with keys along its axes, and how entries are picked from it."""

from __future__ import annotations

import reprlib
from collections.abc import Collection, Iterator, Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from greymilp.arrays import Floats
from greymilp.errors import ModelError
from greymilp.modeling import algebra, foreign
from greymilp.modeling.axes import (
    Axes,
    Axis,
    Entries,
    Keyed,
    MissingKeyError,
    is_many,
    is_pandas,
    is_whole,
    keys_of,
)

SHOWN_ENTRIES = 6


class Labelled(Keyed):
    """All of `Indexed` that does not depend on what its entries are."""

    __slots__ = ("_axes", "_entries")
    _axes: Axes
    _entries: Entries
    __array__ = foreign.as_array
    __class__ = property(foreign.class_unless_dot_asks)
    if not TYPE_CHECKING:  # or a type checker would take any name for an attribute
        __getattr__ = foreign.attribute_if_dot_asks

    def __init__(self, entries: Entries, axes: Axes | None = None) -> None:
        self._entries = entries
        self._axes = (None,) * entries.ndim if axes is None else axes

    @property
    def shape(self) -> tuple[int, ...]:
        return self._entries.shape

    @property
    def ndim(self) -> int:
        return self._entries.ndim

    @property
    def T(self) -> Self:
        return type(self)(self._entries.T, self._axes[::-1])

    def keys(self) -> list[Any]:
        """Return each entry's key or position: a tuple, if there are several axes."""
        return keys_of(self.shape, self._axes)

    def values(self) -> list[Any]:
        return list(self._entries.flat)

    def items(self) -> list[tuple[Any, Any]]:
        return list(zip(self.keys(), self.values(), strict=True))

    def by_position(self) -> Self:
        """Return the same entries without their keys, to be paired by position."""
        return type(self)(self._entries)

    def __getitem__(self, key: Any) -> Any:
        first = self._axes[0]
        if self.ndim == 1 and first is not None and isinstance(key, tuple):
            if not any(isinstance(part, slice) for part in key):
                return self._entries[first.place(key)]
            if all(part is not None for part in key):
                places, rest = first.matching(key)
                return type(self)(self._entries[places], (rest,))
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
        return type(self)(entries, tuple(axes)) if axes else entries.item()

    def __len__(self) -> int:
        return len(self._entries)

    def __iter__(self) -> Iterator[Any]:
        if self.ndim == 1:
            return iter(self._entries)
        return (type(self)(row, self._axes[1:]) for row in self._entries)

    def __contains__(self, key: Any) -> bool:
        try:
            self[key]
        except MissingKeyError:
            return False
        return True

    def __repr__(self) -> str:
        shown = [repr(entry) for entry in self._entries.flat[:SHOWN_ENTRIES]]
        more = ["…"] if self._entries.size > SHOWN_ENTRIES else []
        return f"<Indexed {' × '.join(map(str, self.shape))}: {', '.join(shown + more)}>"


def filled(many: Labelled, numbers: list[float]) -> Any:
    """Return a number for each entry, in the kind of container that the index came from."""
    array = np.array(numbers, dtype=np.float64).reshape(many.shape)
    if not any(many._axes):
        return array
    if all(axis is None or axis.pandas_index is None for axis in many._axes):
        return dict(zip(many.keys(), numbers, strict=True))
    return foreign.pandas_table(array, many._axes)


def filled_by_point(many: Labelled, columns: list[Floats], points: Collection[Any]) -> Any:
    """As `filled`, with a number for each of some points. Those are the rows of a table."""
    table = np.reshape(columns, (len(columns), len(points))).T
    if not any(many._axes):
        return table.reshape(len(points), *many.shape)
    if all(axis is None or axis.pandas_index is None for axis in many._axes):
        return dict(zip(many.keys(), columns, strict=True))
    return foreign.pandas_frame(table, list(points), many.shape, many._axes)


def keyed_entries(given: Any, outer: tuple[Any, ...] = ()) -> Iterator[tuple[Any, Any]]:
    """Yield each entry of nested collections, with the keys or positions that lead to it."""
    if isinstance(given, Labelled | Mapping) or is_pandas(given, "Series"):
        pairs = given.items()
    elif hasattr(given, "__iter__") and not isinstance(given, str | bytes):
        pairs = enumerate(given)
    else:
        yield outer, given
        return
    for key, entry in pairs:
        yield from keyed_entries(entry, (*outer, key))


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
