"""Checks of an LP's points, rays and bounds that trust nothing about where they came from.

Each takes one vector with a `Whitened` at one θ, or one row per θ with a `Whitened` at many.
"""

import math
from typing import Any

import numpy as np

from greymilp.arrays import Floats
from greymilp.lp.linear import Whitened
from greymilp.lp.propagation import Equations
from greymilp.tolerances import FEASIBILITY, NOISE, RAY, RELATIVE_GAP, ROUNDING, feasibility

NEAR = 1e3  # a reduced cost within tolerance is a tie only over a range this short
FAR = 1e8  # few columns go further, so a proof that allows for it needs no implied bounds
IMPLIED_ROUNDS = 3
ENDLESS = 1e15  # a bound beyond this stands for infinity


def with_slacks(numbers: Whitened, v: Floats, ray: bool = False) -> tuple[Floats, Floats]:
    """Return w = (v, s) for a point or a ray, and the tolerance of each entry."""
    lp = numbers.lp
    w = np.zeros((*v.shape[:-1], lp.columns + lp.rows))
    w[..., : lp.columns] = v
    sizes = np.abs(w)
    sizes[..., lp.columns :] = (lp.magnitude @ sizes.T).T
    w[..., lp.columns :] = (0.0 if ray else numbers.rhs) - numbers.activities(w)
    return w, RAY + ROUNDING * sizes if ray else feasibility(sizes)


def within(w: Floats, tolerance: Floats, lower: Floats, upper: Floats) -> Any:
    return (np.maximum(lower - w, w - upper) <= tolerance).all(axis=-1)


def is_improving_ray(
    numbers: Whitened, ray: Floats, cost: Floats, lower: Floats, upper: Floats
) -> Any:
    """Whether the cost falls for ever along a direction whose largest entry is about 1."""
    w, tolerance = with_slacks(numbers, ray, ray=True)
    least, most = (np.where(np.isfinite(side), 0.0, side) for side in (lower, upper))
    terms = cost * ray
    falls = terms.sum(axis=-1) < -RAY - ROUNDING * np.abs(terms).sum(axis=-1)
    return falls & within(w, tolerance, least, most)


def dual_bound(
    numbers: Whitened, y: Floats, cost: Floats, lower: Floats, upper: Floats, near: Floats
) -> Any:
    """Return the lower bound on the optimum that any y proves, which may be minus infinity.

    For every feasible w the cost is y·rhs + reduced·w, so each entry of w may take its cheaper
    bound. An entry whose reduced cost is within tolerance of zero takes its value in `near`,
    unless it can go so far from there that even such a cost adds up.
    """
    return bound_and_reduced_costs(numbers, y, cost, lower, upper, near)[0]


def bound_and_reduced_costs(
    numbers: Whitened, y: Floats, cost: Floats, lower: Floats, upper: Floats, near: Floats
) -> tuple[Any, Floats]:
    reduced = -numbers.combine_rows(y)
    reduced[..., : cost.shape[-1]] += cost
    sizes, cheapest = np.abs(reduced), np.where(reduced > 0, lower, upper)
    # Mostly each is below the least noise or above the most, which saves working out its own.
    is_tie, most_noise = sizes <= ROUNDING, ROUNDING * math.sqrt(np.vdot(y, y)) * numbers.lp.norm
    if (
        np.count_nonzero(sizes > 2 * FEASIBILITY + most_noise) + np.count_nonzero(is_tie)
        < sizes.size
    ):
        noise = ROUNDING * (1 + numbers.lp.row_sizes(np.abs(y)))
        is_tie = sizes <= FEASIBILITY + noise
        if (is_slight := is_tie & (sizes > noise)).any():
            if (is_slight & (np.abs(cheapest - near) > NEAR)).any():
                cheapest = np.where(reduced > 0, *_narrowed(numbers, lower, upper))
            distance = np.abs(cheapest - near)
            # Where the point itself is far out, as multipliers are beside a penalty, so may this
            # entry be, and the lack of a bound excuses nothing.
            is_far = (np.abs(near[..., : cost.shape[-1]]) > FAR).any(axis=-1, keepdims=True)
            is_tie &= ~(is_slight & (distance > NEAR) & ((distance < ENDLESS) | is_far))
    with np.errstate(invalid="ignore"):  # infinities that cancel give NaN, which proves nothing
        bound = np.vecdot(y, numbers.rhs) + np.vecdot(reduced, np.where(is_tie, near, cheapest))
    return np.fmax(bound, -np.inf), reduced


def proves_infeasible(numbers: Whitened, y: Floats, lower: Floats, upper: Floats) -> Any:
    """Whether y, of largest entry about 1, combines the rows into one that no point meets.

    Every entry of that row counts at the bound that makes it largest, however small the entry is.
    Only one that is rounding error may lack such a bound, and it counts at a distance instead.
    """
    # A weight on a row whose slack has no bound on that side can only be rounding error.
    columns = numbers.lp.columns
    y = np.where(np.isinf(np.where(y > 0, upper[..., columns:], lower[..., columns:])), 0.0, y)

    def holds(y: Floats, lower: Floats, upper: Floats, reach: float) -> Any:
        combined, sizes = numbers.combine_rows(y), numbers.lp.row_sizes(weights := np.abs(y))
        is_noise = np.abs(combined) <= NOISE * (1 + 10 * sizes)
        largest = np.where(combined > 0, upper, lower)
        # A column may lie as far out as the sides of the rows that hold it, as a square does.
        far = np.max(np.abs(numbers.rhs) * (y != 0), axis=-1, keepdims=True, initial=reach)
        largest = np.where(is_noise, np.minimum(np.maximum(largest, -far), far), largest)
        # NOISE is for large entries that cancel. An infinite bound here has no weight of zero.
        margin = np.vecdot(ROUNDING * np.abs(combined) + NOISE * sizes, np.abs(largest))
        margin += RAY + ROUNDING * np.vecdot(weights, np.abs(numbers.rhs))
        with np.errstate(invalid="ignore"):  # infinities that cancel give NaN, which is not greater
            return np.vecdot(y, numbers.rhs) - np.vecdot(combined, largest) > margin

    proves = holds(y, lower, upper, FAR)
    if not proves.all():  # any weights may prove it, and the tiny ones are often only noise
        proves |= holds(y * (np.abs(y) > ROUNDING), lower, upper, FAR)
    if not proves.all():
        proves |= holds(y, *_narrowed(numbers, lower, upper), NEAR)
    return proves


def _narrowed(numbers: Whitened, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Return these bounds on w, narrowed by the rows. Each may have a row for each θ."""
    rows = Equations.of(numbers.lp, np.array([np.min(numbers.theta), np.max(numbers.theta)]))
    widest = np.atleast_2d(lower).min(axis=0), np.atleast_2d(upper).max(axis=0)
    low, high = rows.implied_bounds(*widest, IMPLIED_ROUNDS)
    return np.maximum(lower, low), np.minimum(upper, high)


def gap_tolerance(
    cost: Floats, v: Floats, offset: Any = 0.0, further: float = 0.0, share: float = 1.0
) -> Any:
    """Return how far a bound may lie below the cost of v, and still prove v optimal.

    `further` is a share of the objective. The 0.1 beside it serves an objective near zero.
    `share` is how much of the objective counts, if other parts of the model cancel the rest.
    """
    terms = cost * v
    total = terms.sum(axis=-1)
    size = share * np.minimum(np.abs(total), np.abs(total + offset))
    return feasibility(np.abs(terms).sum(axis=-1)) + RELATIVE_GAP * size + further * (size + 0.1)
