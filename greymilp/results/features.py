"""What a summary and a plot point out on a curve: its extremes, and its runs of θ."""

import numpy as np

from greymilp.arrays import Flags, Floats
from greymilp.results.outcomes import Outcomes
from greymilp.results.verdict import Status

TIE = 1e-10  # objectives this close, relatively, are equal: the first such θ is named
TIE_OF_HEIGHT = 1e-5


def optima(outcomes: Outcomes) -> Floats:
    """Return the leader's value at each θ, or NaN where it is not a proven optimum."""
    return np.where(outcomes.has(Status.OPTIMAL), outcomes.objectives, np.nan)


def extreme_point(outcomes: Outcomes, sense: float, side: int) -> int | None:
    """Return the leader's best point if `side` is 1, and its worst if -1. A maximum has sense 1."""
    payoff = side * sense * outcomes.objectives
    if side < 0 and (optimal := outcomes.has(Status.OPTIMAL)).any():
        payoff = np.where(optimal, payoff, np.nan)  # a poor point without a proof says nothing
    top = np.fmax.reduce(payoff)
    if np.isnan(top):
        return None
    tie, height = TIE * abs(top), top - np.fmin.reduce(payoff)
    if height > tie:  # a large constant must not make much of the curve a tie
        tie = min(tie, TIE_OF_HEIGHT * height)
    return int((payoff >= top - tie).argmax())


def worst_between(outcomes: Outcomes, sense: float) -> tuple[float, float] | None:
    """Return the range of the worst optimum, if a θ without a proof may be the worst one."""
    found = np.where(np.isnan(outcomes.objectives), -np.inf, sense * outcomes.objectives)
    floor = found[outcomes.unproven].min(initial=np.inf)
    if floor >= found[outcomes.has(Status.OPTIMAL)].min(initial=np.inf):
        return None
    # A θ without a point may be infeasible, so its bound limits no optimum.
    ceiling = (sense * outcomes.bounds)[found > -np.inf].min(initial=np.inf)
    low, high = sorted([float(sense * floor), float(sense * ceiling)])
    return low, high


def stretches(thetas: Floats, marked: Flags) -> tuple[tuple[float, float], ...]:
    """Return the first and last θ of each unbroken run of marked points."""
    order = np.argsort(thetas)
    changes = np.flatnonzero(np.diff(marked[order], prepend=False, append=False))
    firsts, lasts = thetas[order[changes[::2]]], thetas[order[changes[1::2] - 1]]
    return tuple(zip(firsts.tolist(), lasts.tolist(), strict=True))
