"""Checks of the numbers and names that users hand in."""

import math
import numbers
import re
import reprlib
from decimal import Decimal
from typing import Any

import numpy as np
from scipy import sparse

from greymilp.arrays import Floats
from greymilp.errors import GreyMilpError, ModelError, OptionError
from greymilp.limits import MAX_MAGNITUDE

# What could break a line, steer a terminal or fail to encode.
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\u2028\u2029]")


def is_number(value: object) -> bool:
    if isinstance(value, float):
        return True
    return isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool)


def is_sparse(value: object) -> bool:
    return bool(sparse.issparse(value))


def as_float(value: Any, what: str, error: type[GreyMilpError] = ModelError) -> float:
    """Return a real number as a float, which may be infinite but is not NaN."""
    if not is_number(value):
        raise error(f"{what} must be a number, not {reprlib.repr(value)}.")
    try:
        number = float(value)
    except OverflowError:
        raise error(f"{what} is too large for a float. Use larger units.") from None
    if math.isnan(number):
        raise error(f"{what} is NaN. Fill in the missing value.")
    return number


def finite(value: Any, what: str, error: type[GreyMilpError] = ModelError) -> float:
    number = as_float(value, what, error)
    if abs(number) > MAX_MAGNITUDE:
        raise error(f"{what} is {number:g}. Use a finite number of size {MAX_MAGNITUDE:g} at most.")
    return number


def finite_array(value: Any, what: str, error: type[GreyMilpError] = ModelError) -> Floats:
    """Return a copy of a dense array of finite real numbers."""
    try:
        given = np.asarray(value)
        if given.dtype.kind not in "biufO" or np.ma.is_masked(value):
            raise TypeError
        array = given.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        raise error(
            f"{what} must hold real numbers in rows of equal length, not {reprlib.repr(value)}."
        ) from None
    bad = ~(np.abs(array) <= MAX_MAGNITUDE)
    if bad.any():
        place = [int(i) for i in np.argwhere(bad)[0]]
        finite(float(array[tuple(place)]), f"{what}{place or ''}", error)
    return array


def unit_share(value: Any, what: str = "theta") -> float:
    number = as_float(value, what, OptionError)
    if not 0 <= number <= 1:
        raise OptionError(f"{what} is {number!r}. Use a number from 0 to 1.")
    return number + 0.0


def flag(value: object, what: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise OptionError(f"{what} must be True or False, not {reprlib.repr(value)}.")
    return bool(value)


def valid_name(name: object, what: str) -> str:
    if not isinstance(name, str) or not name.strip():
        raise ModelError(f"The name of {what} must be non-empty text, not {reprlib.repr(name)}.")
    if _CONTROL.search(name):
        raise ModelError(
            f"The name of {what}, {reprlib.repr(name)}, holds a control character. Remove it."
        )
    return str(name)


def numeric(value: Any, what: str) -> Any:
    """Return a checked copy of a dense array or a sparse matrix."""
    if not is_sparse(value):
        return finite_array(value, what)
    if value.ndim == 1:
        return finite_array(value.toarray(), what)
    entries = sparse.coo_array(value, copy=True)
    entries.sum_duplicates()
    for k in np.flatnonzero(~np.isfinite(entries.data))[:1]:
        finite(float(entries.data[k]), f"{what}[{entries.row[k]}, {entries.col[k]}]")
    entries.data = finite_array(entries.data, f"The entries of {what}")
    return entries.tocsr()
