"""Checks of an LP's points, rays and bounds that trust nothing about where they came from.

Each takes one vector with a `Whitened` at one θ, or one row per θ with a `Whitened` at many.
Tolerances are in scaled units. docs/methods.md explains them.
"""

from typing import Any

import numpy as np

from greymilp.modeling.checks import Floats
from greymilp.problem.linear import FAR, Whitened

FEASIBILITY = 1e-8  # rows, bounds and reduced costs
RAY = 1e-10  # the same for a ray whose largest entry is 1
ROUNDING = 1e-12  # added to both, times the sum of the sizes of the terms
INTEGRALITY = 1e-9
RELATIVE_GAP = 1e-9
ENDLESS_REACH = 1e4, 1e9  # the least and the most that a column without a bound is taken to go


def with_slacks(numbers: Whitened, v: Floats, ray: bool = False) -> tuple[Floats, Floats]:
    """Return w = (v, s) for a point or a ray, and the tolerance of each entry."""
    lp = numbers.lp
    w = np.zeros((*v.shape[:-1], lp.columns + lp.rows))
    w[..., : lp.columns] = v
    sizes = np.abs(w)
    sizes[..., lp.columns :] = (lp.magnitude @ sizes.T).T
    w[..., lp.columns :] = (0.0 if ray else numbers.rhs) - numbers.activities(w)
    return w, (RAY if ray else FEASIBILITY) + ROUNDING * sizes


def within(w: Floats, tolerance: Floats, lower: Floats, upper: Floats) -> Any:
    return (np.maximum(lower - w, w - upper) <= tolerance).all(axis=-1)


def is_improving_ray(
    numbers: Whitened, ray: Floats, cost: Floats, lower: Floats, upper: Floats
) -> Any:
    """Whether the cost falls for ever along a direction whose largest entry is about 1."""
    w, tolerance = with_slacks(numbers, ray, ray=True)
    floor, ceiling = (np.where(np.isfinite(side), 0.0, side) for side in (lower, upper))
    terms = cost * ray
    falls = terms.sum(axis=-1) < -RAY - ROUNDING * np.abs(terms).sum(axis=-1)
    return falls & within(w, tolerance, floor, ceiling)


def dual_bound(
    numbers: Whitened, y: Floats, cost: Floats, lower: Floats, upper: Floats, near: Floats
) -> Any:
    """Return the lower bound on the optimum that any y proves, which may be minus infinity.

    For every feasible w the cost is y·rhs + reduced·w, so each entry of w may take its cheaper
    bound. An entry whose reduced cost is within tolerance of zero takes its value in `near`.
    """
    reduced = -numbers.combine_rows(y)
    reduced[..., : cost.shape[-1]] += cost
    tolerance = FEASIBILITY + ROUNDING * numbers.lp.row_sizes(np.abs(y))
    cheapest = np.where(reduced > tolerance, lower, np.where(reduced < -tolerance, upper, near))
    return np.vecdot(y, numbers.rhs) + np.vecdot(reduced, cheapest)


def proves_infeasible(numbers: Whitened, y: Floats, lower: Floats, upper: Floats) -> Any:
    """Whether y, of largest entry about 1, combines the rows into one that no point meets."""
    combined = numbers.combine_rows(y)
    sizes = np.abs(y)
    noise = ROUNDING * numbers.lp.row_sizes(sizes)
    tolerance = RAY + noise
    largest = np.where(combined > tolerance, upper, np.where(combined < -tolerance, lower, 0.0))
    terms = combined * largest
    margin = RAY + ROUNDING * (np.vecdot(sizes, np.abs(numbers.rhs)) + np.abs(terms).sum(axis=-1))
    # Large entries that cancel, as a hull's sides do, leave an error wherever the column can go.
    ignored = np.abs(combined) * (np.abs(combined) <= tolerance)
    margin += (ignored + 0.01 * noise) @ numbers.lp.reach
    # A tiny entry may be real, as beside a tie, and a column without a bound can make it count.
    endless = np.where(combined > 0, upper, -lower) > FAR
    reach = np.clip(100 * np.abs(numbers.rhs).max(axis=-1, initial=0.0), *ENDLESS_REACH)
    margin += reach * (ignored * (endless & (ignored > 0.01 * noise))).sum(axis=-1)
    return np.vecdot(y, numbers.rhs) - terms.sum(axis=-1) > margin


def gap_tolerance(cost: Floats, v: Floats, offset: Any = 0.0) -> Any:
    """Return how far a bound may lie below the cost of v, and still prove v optimal."""
    terms = cost * v
    total = terms.sum(axis=-1)
    size = np.minimum(np.abs(total), np.abs(total + offset))
    return FEASIBILITY + RELATIVE_GAP * size + ROUNDING * np.abs(terms).sum(axis=-1)
