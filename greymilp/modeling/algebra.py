"""Arithmetic on operands with many entries, paired by key: entry by entry, and with a matrix.

It uses only the entries' own operators, and returns bare entries with their axes.
"""

from __future__ import annotations

import reprlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from greymilp.errors import ModelError
from greymilp.modeling.axes import (
    Axes,
    Axis,
    Entries,
    axes_of,
    bare_entries,
    entry_name,
    is_keyed,
    is_whole,
    keys_of,
    single_entries,
)
from greymilp.modeling.checks import is_sparse, numeric

_Line = Iterable[tuple[int, Any]]  # the places and entries of one row


def entrywise(function: Callable[[Any, Any], Any], left: Any, right: Any) -> tuple[Entries, Axes]:
    """Apply an operator to each pair of entries. One operand may be repeated to fit the other."""
    if any(_is_sparse(side) or isinstance(side, np.matrix) for side in (left, right)):
        raise ModelError("A sparse matrix or np.matrix works only with @. Write A @ x.")
    (first, first_axes), (second, second_axes) = _operand(left), _operand(right)
    first, first_axes = _folded(first, first_axes, second.shape, second_axes)
    second, second_axes = _folded(second, second_axes, first.shape, first_axes)
    # Stretching both, as for a column against a vector, would quietly give n × n constraints.
    shape = next(
        (a.shape for a, b in ((first, second), (second, first)) if _fits(b, a.shape)), None
    )
    if shape is None:
        raise ModelError(
            f"The shapes {first.shape} and {second.shape} do not match. Give both the same shape, "
            "or let one be a single entry, a row, or a column such as x[:, None]."
        )
    axes = _stretched_axes(first, first_axes, shape)
    firsts = np.broadcast_to(first, shape)
    seconds, axes = _paired(second, second_axes, shape, axes, "The second operand")
    result = np.empty(shape, dtype=np.object_)
    flat = result.reshape(-1)
    for place, pair in enumerate(zip(firsts.flat, seconds.flat, strict=True)):
        try:
            flat[place] = function(*pair)
        except (ModelError, TypeError) as error:
            where = entry_name("At the entry ", keys_of(shape, axes)[place])
            raise ModelError(f"{where}: {error}") from None
    return result, axes


def gathered(function: Callable[[list[Any]], Any], operands: Sequence[Any]) -> tuple[Entries, Axes]:
    """As `entrywise` for any number of operands. The function takes the list of their entries."""
    widest = max(operands, key=lambda operand: (e := entries_of(operand)[0]).ndim + e.size)
    entries, axes = entries_of(widest)
    for operand in operands:  # any of them may bring the keys of an axis
        own, own_axes = _folded(*entries_of(operand), entries.shape, axes)
        if _fits(own, entries.shape):
            axes = _paired(own, own_axes, entries.shape, axes, "An argument")[1]
    columns = [spread(operand, entries.shape, axes, "An argument") for operand in operands]
    result = np.empty(entries.shape, dtype=np.object_)
    for place, own_entries in enumerate(zip(*columns, strict=True)):
        try:
            result.flat[place] = function(list(own_entries))
        except ModelError as error:
            where = entry_name("At the entry ", keys_of(entries.shape, axes)[place])
            raise ModelError(f"{where}: {error}") from None
    return result, axes


def along_axis(
    function: Callable[[list[Any]], Any], many: Any, axis: int | None
) -> tuple[Entries, Axes]:
    """Apply a function to the list of all entries, or to each line along one axis."""
    entries, axes = entries_of(many)
    if axis is None:
        entries, axes, axis = entries.ravel(), (None,), 0
    if not is_whole(axis) or not -entries.ndim <= axis < entries.ndim:
        raise ModelError(f"axis is {axis!r}. Use a whole number from 0 to {entries.ndim - 1}.")
    lines = np.moveaxis(entries, axis, -1)
    result = np.empty(lines.shape[:-1], dtype=np.object_)
    for place in np.ndindex(result.shape):
        result[place] = function(list(lines[place]))
    kept = list(axes)
    del kept[axis]
    return result, tuple(kept)


def spread(value: Any, shape: tuple[int, ...], axes: Axes, what: str) -> list[Any]:
    """Return a value for each entry of an index, from one value or from one for each."""
    entries, own = _folded(*entries_of(value), shape, axes)
    if not _fits(entries, shape):
        raise ModelError(
            f"{what} has shape {entries.shape}. Give one value, or one for each entry: {shape}."
        )
    return list(_paired(entries, own, shape, axes, what)[0].flat)


def matrix_product(left: Any, right: Any, total: Callable[[Any], Any]) -> tuple[Entries, Axes]:
    """Return `left @ right` for vectors and matrices, in time linear in the terms that it makes."""
    turned = _is_sparse(right)  # a sparse matrix is read by rows, so it goes first
    second, second_axes = _operand(left if turned else right)
    if turned:
        second, second_axes = second.T, second_axes[::-1]
    if turned or _is_sparse(left):
        shape, lines = _sparse_lines(right if turned else left, turned)
        first_axes: Axes = (None, None)
    else:
        first, first_axes = _operand(left)
        shape, lines = first.shape, _dense_lines(first)
    if not {len(shape), second.ndim} <= {1, 2} or shape[-1] != len(second):
        raise ModelError(
            f"@ cannot multiply the shapes {shape} and {second.shape}. It takes vectors and "
            "matrices, and the last length on its left must be the first on its right."
        )
    inner, other = first_axes[-1], second_axes[0]
    if inner and other and (order := inner.order_in(other, "The right side of @")):
        second = second[order]
    columns = second.T.tolist() if second.ndim == 2 else [second.tolist()]
    result = np.empty((shape[0] if len(shape) == 2 else 1, len(columns)), dtype=np.object_)
    for i, line in enumerate(lines):
        pairs = list(line)
        for j, column in enumerate(columns):
            result[i, j] = total(_products(pairs, column, i))
    axes = (*first_axes[:-1], *second_axes[1:])
    result = result.reshape((*shape[:-1], *second.shape[1:]))
    return (result.T, axes[::-1]) if turned else (result, axes)


def _products(line: _Line, column: list[Any], row: int) -> list[Any]:
    products = []
    for place, entry in line:
        try:
            if not _is_zero(column[place]):
                products.append(entry * column[place])
        except (ModelError, TypeError) as error:
            raise ModelError(f"In row {row} of @, at position {place}: {error}") from None
    return products


def _dense_lines(entries: Entries) -> Iterator[_Line]:
    for row in np.atleast_2d(entries):
        yield ((place, entry) for place, entry in enumerate(row) if not _is_zero(entry))


def _sparse_lines(matrix: Any, turned: bool) -> tuple[tuple[int, ...], Iterator[_Line]]:
    is_grey = not is_sparse(matrix)
    start, end = matrix.ends() if is_grey else (numeric(matrix, "The matrix"),) * 2
    both = start + 1j * end  # so that the ends share one sparsity
    rows = sparse.csr_array(both.T if turned else both)
    places, starts = rows.indices.tolist(), rows.indptr.tolist()
    entries = rows.data.real.tolist()
    if is_grey:
        entries = single_entries(matrix, entries, rows.data.imag.tolist())
    spans = map(slice, starts[:-1], starts[1:])
    return rows.shape, (zip(places[span], entries[span], strict=True) for span in spans)


def entries_of(value: Any) -> tuple[Entries, Axes]:
    """Return any operand as an array of single numbers, grey numbers or expressions."""
    if isinstance(value, Mapping):
        return np.fromiter(value.values(), np.object_, len(value)), (Axis(value),)
    if isinstance(value, list | tuple) and value and all(any(axes_of(row)) for row in value):
        first, axes = entries_of(value[0])
        rows = [spread(row, first.shape, axes, "A later row of the list") for row in value]
        return np.array(rows, dtype=np.object_).reshape(len(rows), *first.shape), (None, *axes)
    if is_keyed(value):
        entries = bare_entries(value)
    elif np.ma.is_masked(value):
        raise ModelError("An array has masked entries. Fill in the missing values.")
    else:
        entries = np.array(value.toarray() if is_sparse(value) else value, dtype=np.object_)
        if any(isinstance(entry, list | tuple | np.ndarray) for entry in entries.flat[:1]):
            raise ModelError(f"{reprlib.repr(value)} has rows of different lengths. Even them out.")
    return entries, axes_of(value) or (None,) * entries.ndim


def _operand(value: Any) -> tuple[Entries, Axes]:
    """Return `entries_of`, with an array of True and False as 1 and 0."""
    entries, axes = entries_of(value)
    if all(isinstance(entry, bool | np.bool_) for entry in entries.flat) and entries.ndim:
        entries = entries.astype(np.float64).astype(np.object_)
    return entries, axes


def _folded(
    entries: Entries, own: Axes, shape: tuple[int, ...], axes: Axes
) -> tuple[Entries, Axes]:
    """Lay a dict or a Series whose keys are tuples out over several axes, if it has such keys."""
    axis = own[0] if entries.ndim == 1 and len(shape) > 1 else None
    if axis is None or not all(isinstance(k, tuple) and len(k) == len(shape) for k in axis.keys):
        return entries, own
    if (last := axes[-1]) and last.keys and isinstance(last.keys[0], tuple):
        return entries, own  # they are that axis's own keys
    wanted = Axis(keys_of(shape, axes))
    order = wanted.order_in(axis, "The operand whose keys are tuples")
    return (entries if order is None else entries[order]).reshape(shape), axes


def _fits(entries: Entries, shape: tuple[int, ...]) -> bool:
    lengths = zip(entries.shape[::-1], shape[::-1], strict=False)
    return entries.ndim <= len(shape) and all(own in (1, wanted) for own, wanted in lengths)


def _stretched_axes(entries: Entries, axes: Axes, shape: tuple[int, ...]) -> Axes:
    lead = len(shape) - entries.ndim
    for axis, own, wanted in zip(axes, entries.shape, shape[lead:], strict=True):
        if axis is not None and own != wanted:
            raise ModelError(
                f"An operand has only the key {axis.keys[0]!r}, against {wanted} entries. "
                "Give it a value for each, or give a single value."
            )
    return (None,) * lead + axes


def _paired(
    entries: Entries, own: Axes, shape: tuple[int, ...], axes: Axes, what: str
) -> tuple[Entries, Axes]:
    """Return entries in the shape and the order of `axes`, and the keys that both then have."""
    own = _stretched_axes(entries, own, shape)
    entries = np.broadcast_to(entries, shape)
    for direction, (axis, other) in enumerate(zip(axes, own, strict=True)):
        if axis and other and (order := axis.order_in(other, what)):
            entries = entries.take(order, axis=direction)
    return entries, tuple(axis or other for axis, other in zip(axes, own, strict=True))


def _is_sparse(value: Any) -> bool:
    matrix = getattr(value, "low", value)  # of a Grey
    return is_sparse(matrix) and matrix.ndim == 2


def _is_zero(entry: Any) -> bool:
    return isinstance(entry, float | int) and entry == 0
