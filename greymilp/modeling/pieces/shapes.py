"""The functions behind pieces, on plain numbers."""

from collections.abc import Sequence
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from greymilp.tolerances import cancels

Points = tuple[tuple[float, float], ...]  # each breakpoint, and the value there


def piece_value(kind: str, arguments: Sequence[Any], points: Points = ()) -> Any:
    """Return a piece's value, where its arguments are numbers or arrays of them."""
    if kind in ("maximum", "minimum"):
        return reduce(getattr(np, kind), arguments)
    (x,) = arguments
    if kind == "abs":
        return abs(x)
    slopes, (breakpoints, values) = slopes_of(points), zip(*points, strict=True)
    below, above = np.minimum(x - breakpoints[0], 0), np.maximum(x - breakpoints[-1], 0)
    return np.interp(x, breakpoints, values) + slopes[0] * below + slopes[-1] * above


def slopes_of(points: Points) -> list[float]:
    return [(high - low) / (right - left) for (left, low), (right, high) in pairwise(points)]


def fault_in_points(breakpoints: Sequence[float], values: int) -> str | None:
    """Say why these breakpoints, with so many values, give no function."""
    if len(breakpoints) != values or values < 2:
        return (
            f"piecewise has {len(breakpoints)} breakpoints and {values} values. Give two or more "
            "breakpoints, and the function's value at each."
        )
    for left, right in pairwise(breakpoints):
        if left >= right:
            return (
                f"The breakpoints of piecewise must rise, but {right:.10g} follows {left:.10g}. "
                "Sort them, and write a jump as a cost on a binary variable."
            )
    return None


def kinks_of(points: Points) -> list[tuple[float, float]]:
    """Return each breakpoint at which the slope changes by more than rounding, and the change."""
    slopes = slopes_of(points)
    # What a slope's rounding error is measured against.
    sizes = [
        (abs(low) + abs(high) + abs(slope) * (abs(left) + abs(right))) / (right - left)
        for slope, ((left, low), (right, high)) in zip(slopes, pairwise(points), strict=True)
    ]
    return [
        (points[k + 1][0], change)
        for k, change in enumerate(np.diff(slopes).tolist())
        if not cancels(change, sizes[k] + sizes[k + 1])
    ]
