"""The numbers that a proof, a tie or `verify` rests on. docs/methods.md says what they promise.

Each is measured against the size that its line names. An absolute one is in scaled units, where
typical numbers are near 16. Numbers that only steer effort stay with their code.
"""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

# The user's own arithmetic.
CANCELLATION = 4 * float(np.finfo(np.float64).eps)  # of the sum of the terms' sizes
RESIDUE = 1e-9  # of the numbers beside it: a smaller one may be what such a sum left behind

# Our own arithmetic, as shares of the sum of the sizes of the terms that gave a number.
NOISE = 1e-14  # the error of one sum
ROUNDING = 1e-12  # the error after a linear solve, and the margin of a derived bound or row
LOST_DIGITS = 1e-6  # presolve forms no sum that is smaller, unless it is zero

# Checks.
FEASIBILITY = 1e-8  # absolute: rows, bounds and reduced costs
RAY = 1e-10  # the same for a ray, or a proof of infeasibility, whose largest entry is 1
INTEGRALITY = 1e-9  # of one step
RELATIVE_GAP = 1e-9  # of the leader's objective, with or without its constant, whichever is less
PRODUCT_GAP = 1e-6  # the same, where the ranges of two continuous factors have to be split
WIDEST_GAP = 1e-5  # of the objective, or of 1, in the user's units: no proof leaves more open
DEFAULT_GAP = 1e-4  # the default gap where the best value is never reached
CANCELLING_PARTS = 0.1  # of the sizes of parts' objectives: a smaller sum needs a stricter proof
REGRET = 1e-7  # of the follower's terms: what a residual of stationarity may cost it

# Decisions that must survive an error as large as a check allows.
POSITIVE = 1e-9  # absolute: a smaller multiplier is zero
CLEAR = 1e-7  # absolute: a smaller distance decides nothing
OFF_GRID = 1e-6  # of one step: a derived bound this near a whole number allows it
STEP_MARGIN = 1e-3  # absolute, and of the objective's step: a bound this far past one rules it out
SINGULAR, REGULAR = 1e-15, 1e-6  # of a determinant's terms. One in between decides nothing
STRICT = 1e-6  # of each square: a sum that stays convex without so much is strictly convex
DISPUTE = 100  # tolerances: a plan that beats a bound by more shows that the bound is wrong

# `verify` and the ties, in the model's own units.
VERIFICATION = 1e-6  # of a continuous value: so far off may a given point be
TIE = 1e-9  # of the terms that differ between two replies: a smaller difference is none


def cancels(total: Any, size: Any) -> Any:
    """Whether a sum of the user's numbers is zero but for rounding, given the sum of its sizes."""
    return np.abs(total) <= CANCELLATION * size


def net_sum(terms: Sequence[float]) -> float:
    """Add the user's numbers, so that 0.1 + 0.2 - 0.3 is zero and 1e9 + 1e-12 - 1e9 is not."""
    total = math.fsum(terms)
    if 0 < abs(total) < math.inf and cancels(total, sum(map(abs, terms))):
        # A term and its exact opposite leave no residue, so they excuse none.
        unmatched = Counter(terms) - Counter(-term for term in terms)
        if cancels(total, sum(map(abs, unmatched.elements()))):
            return 0.0
    return total


def feasibility(size: Any) -> Any:
    """Return by how much a row or bound may be missed, given the sum of its terms' sizes."""
    return FEASIBILITY + ROUNDING * size


def widest_gap(objective: Any) -> Any:
    """Return the most that a proof may leave open, however large the terms behind the objective."""
    return WIDEST_GAP * np.fmax(np.abs(objective), 1.0)


def payoff_gap(payoff: Any, constant: Any) -> Any:
    """Return how much better a value must be to count. The objective's constant widens nothing."""
    finite = np.nan_to_num(payoff, posinf=0.0, neginf=0.0)
    size = np.minimum(np.abs(finite), np.abs(finite - constant))
    return RELATIVE_GAP * size + CANCELLATION * np.abs(finite)
