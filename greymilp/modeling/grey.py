"""Grey numbers and their whitening."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from greymilp.arrays import Floats
from greymilp.errors import ModelError
from greymilp.modeling.axes import Axes, Entries, Keyed, axes_of, is_many
from greymilp.modeling.checks import finite, is_number, is_sparse, numeric, unit_share
from greymilp.modeling.expression import Expression, Linear
from greymilp.tolerances import cancels

# Of an end. It is far above CANCELLATION, since an end may be what is left of two larger numbers.
NEAR_ZERO = 1e-12


class Grey(Linear, Keyed):
    """A number known only to lie in [low, high]. Whitening at θ takes low + θ (high − low).

    It is whitened as written, before any arithmetic: `-Grey(1, 3)` is -1 at θ = 0, while
    `Grey(-3, -1)` is -3. The ends may be arrays, pandas objects or sparse matrices.

    >>> Grey(1, 3).whiten(0.25), (-Grey(1, 3)).whiten(0.25)
    (1.5, -1.5)
    """

    __slots__ = ("_falling", "_high", "_labels", "_low")

    def __init__(self, low: Any, high: Any) -> None:
        self._falling = False
        self._labels: Axes | None = None
        if is_number(low) and is_number(high):
            self._low: Any = finite(low, "The low end of a Grey")
            self._high: Any = finite(high, "The high end of a Grey")
            if self._low > self._high:
                raise ModelError(f"Grey({low}, {high}) has low above high. Swap the two ends.")
            return
        if isinstance(low, dict) or isinstance(high, dict):
            raise ModelError(
                "Grey's ends cannot be dicts. Write {key: Grey(low, high), ...}, or give Series."
            )
        for axis in ("index", "columns"):  # pandas objects are paired by position, not by label
            labels: Any = getattr(low, axis, None), getattr(high, axis, None)
            if all(hasattr(side, "equals") for side in labels) and not labels[0].equals(labels[1]):
                raise ModelError(
                    f"Grey's low and high differ in their {axis}. Reindex one of them."
                )
        self._labels = axes_of(low) or axes_of(high)
        low, high = numeric(low, "Grey's low"), numeric(high, "Grey's high")
        if low.shape != high.shape:
            raise ModelError(
                f"Grey's low has shape {low.shape} and its high {high.shape}. Make them the same."
            )
        if is_sparse(low) or is_sparse(high):
            low, high = sparse.csr_array(low), sparse.csr_array(high)
        elif low.ndim == 0:
            low, high = Grey(float(low), float(high)).ends()
        reversed_ends: Any = np.transpose((low > high).nonzero()) if np.ndim(low) else []
        if len(reversed_ends):
            place = tuple(reversed_ends[0].tolist())
            raise ModelError(
                f"Grey has low above high at {list(place)}: {low[place]:g} > {high[place]:g}. "
                "Swap the two ends."
            )
        self._low, self._high = low, high

    @classmethod
    def _between(cls, start: float, end: float) -> Grey | float:
        """Return the number with these checked values at θ = 0 and 1."""
        if start == end:
            return start
        grey = cls.__new__(cls)
        grey._low, grey._high = (start, end) if start < end else (end, start)
        grey._falling, grey._labels = start > end, None
        return grey

    @property
    def _is_array(self) -> bool:  # type: ignore[override]
        return not isinstance(self._low, float)

    @property
    def _axes(self) -> Axes | None:
        return getattr(self, "_labels", None)  # an older release's pickle has none

    @property
    def _entries(self) -> Entries:
        """The single grey numbers, in the shape of the ends."""
        start, end = (part.toarray() if is_sparse(part) else np.array(part) for part in self.ends())
        greys = map(Grey._between, start.ravel().tolist(), end.ravel().tolist())
        return np.fromiter(greys, np.object_).reshape(start.shape)

    @property
    def low(self) -> Any:
        return self._low

    @property
    def high(self) -> Any:
        return self._high

    def ends(self) -> tuple[Any, Any]:
        """Return the values at θ = 0 and at θ = 1."""
        return (self._high, self._low) if self._falling else (self._low, self._high)

    def whiten(self, theta: float) -> Any:
        """Return the value at θ."""
        start, end = self.ends()
        theta = unit_share(theta)
        if is_sparse(start):
            return start + theta * (end - start)
        value = whitened(np.asarray(start), np.asarray(end), theta)
        return value if value.ndim else float(value)

    def as_expression(self) -> Expression:
        if self._is_array:
            raise ModelError(
                "A Grey of arrays cannot stand for one number. Multiply it with the result of "
                "add_variables, as in Grey(low, high) @ x, or pass it to Model.from_arrays."
            )
        return Expression([None, *self.ends()])

    def __add__(self, other: Any) -> Any:
        if not is_number(other) or is_sparse(self._low):
            return super().__add__(other)
        shift = finite(other, "A constant")
        ends = (self._low, self._high)
        total = Grey(
            *(np.where(cancels(e + shift, abs(e) + abs(shift)), 0, e + shift) for e in ends)
        )
        total._falling, total._labels = self._falling, self._axes
        return total

    def __radd__(self, other: Any) -> Any:
        return self + other if is_number(other) else super().__radd__(other)

    def __sub__(self, other: Any) -> Any:
        return self + -other if is_number(other) else super().__sub__(other)

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, Linear) or is_many(other):
            return super().__mul__(other)
        factor = finite(other, "A factor of a Grey")
        low, high = self._low * factor, self._high * factor
        product = Grey(high, low) if factor < 0 else Grey(low, high)
        product._falling = self._falling != (factor < 0)
        product._labels = self._axes
        return product

    def __eq__(self, other: object) -> Any:
        if not isinstance(other, Grey):
            return super().__eq__(other)
        return np.shape(self._low) == np.shape(other._low) and not any(
            np.sum(mine != theirs) for mine, theirs in zip(self.ends(), other.ends(), strict=True)
        )

    def __ne__(self, other: object) -> Any:
        return not self == other if isinstance(other, Grey) else super().__ne__(other)

    def __hash__(self) -> int:
        return hash(self.ends() if isinstance(self._low, float) else self._low.shape)

    def __repr__(self) -> str:
        if self._falling:
            return f"-Grey({-self._high!r}, {-self._low!r})"
        return f"Grey({self._low!r}, {self._high!r})"


def between(ends: Floats, theta: float | Floats) -> Floats:
    """Whiten an array whose first axis holds the two ends."""
    return whitened(ends[0], ends[1], theta)


def whitened(start: Floats, end: Floats, theta: float | Floats) -> Floats:
    """Interpolate, exactly at both ends.

    A result that is only rounding error is zero: [-1, 2] at θ = 1/3 must leave the follower
    indifferent, and not with a preference of 1e-17.
    """
    width = end - start
    if isinstance(theta, float) and theta < 1:  # the same in fewer steps, as each node needs it
        value = start + theta * width
        return np.where(np.abs(value) <= NEAR_ZERO * np.abs(start), 0.0, value)
    value = np.where(np.less(theta, 1), start + theta * width, end)
    noise = NEAR_ZERO * np.abs(start) * np.less(theta, 1)
    return np.where(np.abs(value) <= noise, 0.0, value)
