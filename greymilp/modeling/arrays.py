"""A model from the paper's arrays."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse

from greymilp.errors import LimitError, ModelError
from greymilp.limits import MAX_ROWS, MAX_VARIABLES
from greymilp.modeling.axes import Axis, axes_of
from greymilp.modeling.checks import is_sparse, numeric
from greymilp.modeling.expression import Indexed
from greymilp.modeling.grey import Grey
from greymilp.modeling.level_data import LevelData
from greymilp.modeling.terms import CONSTANT, Row, Terms
from greymilp.notices import warn

# The arguments that run along the same thing, with the axis of each matrix that does.
_SHARED_AXES = (
    (("a", None), ("c", None), ("A", 1)),
    (("b", None), ("d", None), ("B", 1)),
    (("r", None), ("A", 0), ("B", 0)),
)


def fill(leader: LevelData, follower: LevelData, given: Mapping[str, Any]) -> None:
    """Add the variables, objectives and rows of `Model.from_arrays` to two empty levels."""
    a, b, d, r = (_vector(given[name], name) for name in "abdr")
    c = np.zeros_like(a) if given["c"] is None else _vector(given["c"], "c")
    for name, vector, like, other in (("c", c, "a", a), ("d", d, "b", b)):
        if len(vector) != len(other):
            raise ModelError(
                f"{name} has {len(vector)} entries but {like} has {len(other)}. "
                "Give each one entry per variable."
            )
    if len(a) + len(b) > MAX_VARIABLES or len(r) > MAX_ROWS:
        raise LimitError(f"A model may have {MAX_VARIABLES:,} variables and {MAX_ROWS:,} rows.")
    blocks = [
        _matrix(given["A"], "A", (len(r), len(a)), "a"),
        _matrix(given["B"], "B", (len(r), len(b)), "b"),
        sparse.csr_array(-r[:, None]),
    ]
    _warn_of_orders(given)
    for level, letter, count in ((leader, "x", len(a)), (follower, "y", len(b))):
        for number in range(1, count + 1):
            level.add_variable(f"{letter}{number}")
    columns = np.append(np.arange(len(a) + len(b)), CONSTANT)
    for level, costs in ((leader, np.append(a, b)), (follower, np.append(c, d))):
        terms = Terms.collect(columns[:-1], costs.real, costs.imag, "an objective")
        level.set_objective("maximize", terms)
    rows = sparse.hstack(blocks, format="csr")
    for i in range(len(r)):
        span = slice(rows.indptr[i], rows.indptr[i + 1])
        values, name = rows.data[span], f"c{i + 1}"
        terms = Terms.collect(columns[rows.indices[span]], values.real, values.imag, name)
        follower.add_row(Row(terms, "<="), name)


def _warn_of_orders(given: Mapping[str, Any]) -> None:
    for group in _SHARED_AXES:
        labelled = [
            (name + {None: "", 0: "'s rows", 1: "'s columns"}[direction], axis.keys)
            for name, direction in group
            if (axis := _labels(given[name], direction))
        ]
        for (first, keys), (second, others) in combinations(labelled, 2):
            shared = set(keys) & set(others)
            if [key for key in keys if key in shared] != [key for key in others if key in shared]:
                message = (
                    f"{first} and {second} have their labels in different orders, but from_arrays "
                    "pairs entries by position. Reindex one of them, or pass .to_numpy()."
                )
                warn(message)
                break


def _labels(value: Any, direction: int | None) -> Axis | None:
    """Return a matrix's labels in one direction, or those along a vector."""
    axes = axes_of(value)
    if direction is None:  # a vector may come as a table of one row or one column
        return max(filter(None, axes), key=lambda axis: len(axis.keys), default=None)
    return axes[direction] if len(axes) == 2 else None


def _packed(value: Any, name: str) -> Any:
    """Return the values at θ = 0 and 1 as real and imaginary parts, to share one sparsity."""
    start, end = (numeric(_at_end(value, end), name) for end in (0, 1))
    return start + 1j * end


def _at_end(value: Any, end: int) -> Any:
    """Replace each Grey, in nested lists too, by its value at θ = 0 or 1."""
    if isinstance(value, Grey):
        return value.ends()[end]
    if isinstance(value, Indexed):  # such as Grey(0.9, 1.1) * array
        return _at_end(np.asarray(value), end)
    if isinstance(value, list | tuple) or (getattr(value, "dtype", None) == "O" and value.ndim):
        return [_at_end(entry, end) for entry in value]
    return value


def _vector(value: Any, name: str) -> Any:
    packed = _packed(value, name)
    if sum(length > 1 for length in np.shape(packed)) > 1:
        raise ModelError(f"{name} has shape {packed.shape}. Give a vector.")
    return np.ravel(packed.toarray() if is_sparse(packed) else packed)


def _matrix(value: Any, name: str, shape: tuple[int, int], costs: str) -> Any:
    packed = _packed(value, name)
    if 0 in shape and 0 in np.shape(packed):
        return sparse.csr_array(shape, dtype=np.complex128)
    if np.shape(packed) != shape:
        raise ModelError(
            f"{name} has shape {np.shape(packed)}. It needs {shape}: "
            f"a row for each entry of r, and a column for each entry of {costs}."
        )
    return sparse.csr_array(packed)
