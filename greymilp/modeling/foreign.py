"""How NumPy, pandas, SciPy and PuLP are made to treat our variables and expressions."""

from __future__ import annotations

import importlib
import sys
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from greymilp.errors import ModelError
from greymilp.modeling.axes import Axes, pandas_axes

PANDAS_PRIORITY = 5000  # above a DataFrame's 4000, so pandas leaves its operators to ours
# For each ufunc behind an operator: our method if we stand on the left, and if on the right.
_OPERATORS = {
    "add": ("__add__", "__radd__"),
    "subtract": ("__sub__", "__rsub__"),
    "multiply": ("__mul__", "__rmul__"),
    "divide": ("__truediv__", "__rtruediv__"),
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


def class_unless_pulp_asks(self: object) -> type:
    """Serve as `__class__`. PuLP 4's lpSum only calls isinstance on us, which reads this.

    Its own error would not say what to do. PuLP 3 gets here too, before it reaches `__float__`.
    """
    frame = sys._getframe().f_back
    if frame is not None and str(frame.f_globals.get("__name__")).startswith("pulp."):
        refuse_number(self)
    return type(self)


def array_for_caller(entries: NDArray[np.object_], axes: Axes) -> NDArray[np.object_]:
    """Serve as `__array__`, which is all that we see of `A @ x` when A is SciPy's or pandas's.

    Neither offers a hook for `@`, so we look at who asks. SciPy hands the product over to us only
    if we are no array. pandas keeps it and pairs by position, so it gets the entries in its order.
    """
    frame = sys._getframe(2)  # past this function and __array__
    caller = str(frame.f_globals.get("__name__"))
    if caller.startswith("scipy.sparse."):
        return np.empty((), dtype=np.object_)
    if caller.startswith("pandas.") and frame.f_code.co_name == "dot":
        labels = pandas_axes(frame.f_locals.get("self"))
        theirs, ours = labels[-1] if labels else None, axes[0]
        if theirs and ours and (order := theirs.order_in(ours, "The right side of @")):
            return entries[order]
    return entries.copy()


def pandas_table(numbers: NDArray[np.float64], axes: Axes) -> Any:
    """Return a DataFrame for two axes, and otherwise a Series."""
    pandas = importlib.import_module("pandas")
    indexes = [
        pandas.RangeIndex(length)
        if axis is None
        else pandas.Index(axis.keys)
        if axis.pandas_index is None
        else axis.pandas_index
        for length, axis in zip(numbers.shape, axes, strict=True)
    ]
    if len(indexes) == 2:
        return pandas.DataFrame(numbers, *indexes)
    index = indexes[0] if len(indexes) == 1 else pandas.MultiIndex.from_product(indexes)
    return pandas.Series(numbers.ravel(), index)
