"""How NumPy, pandas, SciPy and PuLP are made to treat our variables and expressions."""

from __future__ import annotations

import importlib
import sys
from collections.abc import Sequence
from functools import cache, partial
from itertools import combinations
from typing import Any, NoReturn, cast

import numpy as np
from numpy.typing import NDArray

from greymilp.errors import ModelError
from greymilp.modeling.axes import Axes, Axis, axes_of, bare_entries
from greymilp.notices import warn

PANDAS_PRIORITY = 5000  # above a DataFrame's 4000, so pandas leaves its operators to ours
_FRAME_DOT = "pandas.core.frame:dot"
_PANDAS_DOT = ("pandas.core.series:dot", _FRAME_DOT)
_PAIR_NO_VECTORS = (np.concatenate, np.hstack, np.append, np.block, np.outer, np.kron, np.meshgrid)
# For each ufunc behind an operator: our method if we stand on the left, and if on the right.
_OPERATORS = {
    "add": ("__add__", "__radd__"),
    "subtract": ("__sub__", "__rsub__"),
    "multiply": ("__mul__", "__rmul__"),
    "divide": ("__truediv__", "__rtruediv__"),
    "power": ("__pow__", "__rpow__"),
    "matmul": ("__matmul__", "__rmatmul__"),
    "less_equal": ("__le__", "__ge__"),
    "greater_equal": ("__ge__", "__le__"),
    "less": ("__lt__", "__gt__"),
    "greater": ("__gt__", "__lt__"),
    "equal": ("__eq__", "__eq__"),
    "not_equal": ("__ne__", "__ne__"),
    "negative": ("__neg__",),
    "positive": ("__pos__",),
}


def apply_ufunc(self: Any, ufunc: np.ufunc, method: str, *inputs: Any, **kwargs: Any) -> Any:
    """Serve as `__array_ufunc__`: `array * x` becomes our operator, and `np.exp(x)` an error."""
    if ufunc is np.add and method == "reduce" and not hasattr(self, "ndim"):
        return self.as_expression()  # np.sum of a single term
    if ufunc is np.square and method == "__call__" and not kwargs:
        return self**2
    if method != "__call__" or ufunc.__name__ not in _OPERATORS:
        refuse_function(f"np.{ufunc.__name__}", self)
    if kwargs:
        raise ModelError(f"An array cannot be changed in place by {self!r}. Write a = a + x.")
    side = int(inputs[0] is not self)
    others = [
        other.item() if isinstance(other, np.ndarray) and not other.ndim else other
        for other in inputs[:side] + inputs[side + 1 :]
    ]
    return getattr(self, _OPERATORS[ufunc.__name__][side])(*others)


def refuse_function(name: str, argument: object) -> NoReturn:
    raise ModelError(
        f"{name} of {argument!r} is not linear. Apply it to plain numbers before they enter the "
        "model, or to the values of a solution."
    )


def refuse_number(value: object) -> NoReturn:
    raise ModelError(
        f"{value!r} is not a plain number, so pulp.lpSum, math.exp, float and the like cannot take "
        "it. Add with Python's sum, keep the model linear, and read a value with solution[...]."
    )


def _asker() -> str:
    """Return the module and function that called our caller, as "pandas.core.frame:dot".

    These libraries offer no hook where it is needed, so we go by who asks. Only names are read.
    """
    frame = sys._getframe(1).f_back
    return "" if frame is None else f"{frame.f_globals.get('__name__')}:{frame.f_code.co_name}"


def class_unless_pulp_asks(self: object) -> type:
    """Serve as `__class__`. PuLP 4's lpSum only calls isinstance on us, which reads this.

    Its own error would not say what to do. PuLP 3 gets here too, before it reaches `__float__`.
    """
    if (asker := _asker()).startswith("pulp."):
        refuse_number(self)
    if asker in _PANDAS_DOT:
        raise ModelError(f"pandas cannot take {self!r} on the right of @. Put it on the left.")
    return type(self)


def class_unless_dot_asks(self: Any) -> type:
    """Serve as `__class__`. pandas keeps `A @ x` to itself, and aligns x only if it is pandas's."""
    asker = _asker()
    if asker in _PANDAS_DOT and axes_of(self)[0] and self.ndim <= 2:
        pandas = sys.modules["pandas"]
        # Series.dot tells a DataFrame by other means, but aligns any shape that passes as a Series.
        is_frame = self.ndim == 2 and asker == _FRAME_DOT
        return cast(type, pandas.DataFrame if is_frame else pandas.Series)
    return type(self)


def attribute_if_dot_asks(self: Any, name: str) -> Any:
    """Serve as `__getattr__`, so that `dot` finds the Series or DataFrame that we posed as."""
    if _asker() not in _PANDAS_DOT or name.startswith("_"):
        return object.__getattribute__(self, name)
    # `dot` would refuse other keys without naming one. So it is shown an index that fits any, and
    # the keys are compared when it asks for the entries in its own order.
    if name == "index":
        return _index_that_fits_any()
    if name == "reindex":
        return partial(_in_order, bare_entries(self), axes_of(self))
    return getattr(pandas_table(bare_entries(self), axes_of(self)), name)


@cache
def _index_that_fits_any() -> Any:
    """Return an index that adds no key to a union, and that `dot` never finds too short."""
    pandas = sys.modules["pandas"]

    def length(self: object) -> int:
        return sys.maxsize if _asker() in _PANDAS_DOT else 0

    index = pandas.Index([], dtype=object)
    index.__class__ = type("Index", (pandas.Index,), {"__len__": length})
    return index


def _in_order(entries: NDArray[Any], axes: Axes, index: Any, copy: bool = False) -> Any:
    """Serve as `reindex`, which pandas 2 calls with `copy`."""
    wanted = Axis(index, index)
    order = wanted.order_in(cast(Axis, axes[0]), "The sides of @ are not aligned. The right one")
    return pandas_table(entries if order is None else entries[order], (wanted, *axes[1:]))


def as_array(self: Any, dtype: Any = None, copy: bool | None = None) -> Any:
    """Serve as `__array__`, which leaves the keys behind."""
    if dtype is not None and np.dtype(dtype) != np.object_:
        refuse_number(self)
    asker = _asker()
    if asker.startswith("scipy.sparse."):  # which hands `A @ x` over only if we are no array
        return np.empty((), dtype=np.object_)
    paired_axes = axes_of(self)[:1] if asker in _PANDAS_DOT else axes_of(self)
    if asker.startswith(("pandas.", "xarray.")) and any(paired_axes):
        warn(
            f"{asker.partition('.')[0]} takes {self!r} by position, and ignores its keys. To pair "
            "by key, use an operator, as in frame * x, or pd.Series(dict(x)). If position is "
            "meant, pass x.by_position()."
        )
    return bare_entries(self).copy()


def call_by_position(function: Any, args: Any, kwargs: Any) -> Any:
    """Call a NumPy function on bare entries, and warn if its operands' keys do not line up."""
    labelled: list[Axes] = []

    def bare(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [*map(bare, value)] if isinstance(value, list) else (*map(bare, value),)
        if any(axes := axes_of(value)) and (len(axes) > 1 or function not in _PAIR_NO_VECTORS):
            labelled.append(axes)
        return bare_entries(value).copy() if hasattr(type(value), "by_position") else value

    result = function(*bare(args), **{name: bare(value) for name, value in kwargs.items()})
    distinct = dict.fromkeys(tuple(axis.keys for axis in axes if axis) for axes in labelled)
    if not all(_line_up(first, second) for first, second in combinations(distinct, 2)):
        warn(
            f"np.{function.__name__} pairs entries by position, but its operands differ in their "
            "keys or in the order of those. To pair by key, use an operator such as @ or *. If "
            "position is meant, pass x.by_position() and series.to_numpy()."
        )
    return result


def _line_up(first: Sequence[Any], second: Sequence[Any]) -> bool:
    """Whether two operands agree in their keys, along whichever axes of one length may meet."""
    pairs = [(a, b) for a in first for b in second if len(a) == len(b)]
    if any(a != b and set(a) == set(b) for a, b in pairs):
        return False
    # An axis that has its like in the other operand is taken to meet that one.
    return all(a in second or b in first for a, b in pairs)


def pandas_table(entries: NDArray[Any], axes: Axes) -> Any:
    """Return a DataFrame for two axes, and otherwise a Series."""
    pandas, indexes = importlib.import_module("pandas"), _indexes(entries.shape, axes)
    if len(indexes) == 2:
        return pandas.DataFrame(entries, *indexes)
    return pandas.Series(entries.ravel(), _product(indexes))


def pandas_frame(table: NDArray[Any], rows: Any, shape: tuple[int, ...], axes: Axes) -> Any:
    """Return a DataFrame with a column for each entry along the axes."""
    pandas = importlib.import_module("pandas")
    return pandas.DataFrame(table, rows, _product(_indexes(shape, axes)))


def _indexes(shape: tuple[int, ...], axes: Axes) -> list[Any]:
    pandas = sys.modules["pandas"]
    return [
        pandas.RangeIndex(length)
        if axis is None
        else pandas.Index(axis.keys)
        if axis.pandas_index is None
        else axis.pandas_index
        for length, axis in zip(shape, axes, strict=True)
    ]


def _product(indexes: list[Any]) -> Any:
    pandas = sys.modules["pandas"]
    return indexes[0] if len(indexes) == 1 else pandas.MultiIndex.from_product(indexes)
