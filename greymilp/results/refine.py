"""Where a curve deserves a closer look: its peaks, troughs, jumps and edges of feasibility."""

import numpy as np

from greymilp.arrays import Flags, Floats
from greymilp.results.outcomes import Outcomes

RESOLUTION = 1e-9  # of θ
SUBDIVISIONS = 8
MAX_INTERVALS = 60  # in one round
MAX_ROUNDS = 16
NOISE = 1e-8  # differences below this share of a value are not features


def next_thetas(outcomes: Outcomes) -> Floats:
    """Return new θ inside the intervals of a sorted grid that hold a feature."""
    thetas, values = outcomes.thetas, outcomes.objectives
    widths = np.diff(thetas)
    rise = np.diff(values)
    rise[np.abs(rise) <= NOISE * np.abs(values[1:])] = 0.0
    # The slope's sign on each side of a point, NaN at an end of the curve.
    signs = np.concatenate([[np.nan], np.sign(rise), [np.nan]])
    turns = (signs[:-1] != signs[1:]) & (np.fmax(np.abs(signs[:-1]), np.abs(signs[1:])) > 0)
    wanted = turns[:-1] | turns[1:] | jumps(thetas, values, sharpness=0.1)
    edges = np.diff(outcomes.codes) != 0
    intervals = np.flatnonzero((wanted | edges) & (widths > RESOLUTION))
    if len(intervals) > MAX_INTERVALS:  # edges first, then those nearest to either extreme
        distance = np.fmin(values - np.fmin.reduce(values), np.fmax.reduce(values) - values)
        rank = np.where(edges, -1.0, np.fmin(distance[:-1], distance[1:]))
        intervals = intervals[np.argsort(rank[intervals], kind="stable")[:MAX_INTERVALS]]
    shares = np.arange(1, SUBDIVISIONS) / SUBDIVISIONS
    return np.unique(thetas[intervals, None] + widths[intervals, None] * shares)


def jumps(thetas: Floats, values: Floats, sharpness: float) -> Flags:
    """Mark the intervals whose slope stands out from both neighbours' by `sharpness` times theirs.

    A kink is not marked: the slope across it lies between its neighbours' slopes.
    """
    widths = np.diff(thetas)
    slopes = np.diff(values) / widths
    padded = np.concatenate([[np.nan], slopes, [np.nan]])
    low, high = np.fmin(padded[:-2], padded[2:]), np.fmax(padded[:-2], padded[2:])
    excess = np.maximum(slopes - high, low - slopes)
    size = np.fmax.reduce(np.abs(values))
    stands_out = excess > sharpness * np.maximum(np.abs(low), np.abs(high))
    return np.asarray(stands_out & (excess * widths > 10 * NOISE * size))
