"""Sums of products that keep their small terms, in plain doubles on any machine."""

import numpy as np

from greymilp.arrays import Floats, Indices

SPLITTER = 2.0**27 + 1  # splits a double into two halves whose products are exact


def exact_products(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """Return each rounded product, and what the rounding took from it (Dekker's product)."""
    (a_high, a_low), (b_high, b_low), product = _halves(a), _halves(b), a * b
    return product, ((a_high * b_high - product) + a_high * b_low + a_low * b_high) + a_low * b_low


def accurate_sums(group: Indices, a: Floats, b: Floats, groups: int) -> Floats:
    """Return each group's Σ a b, as if it were summed in twice the precision and then rounded."""
    products, errors = exact_products(a, b)
    # Rounded to one grid that is coarse enough, a group's terms add up with no error at all.
    grid = np.ldexp(2.0, np.frexp(np.bincount(group, np.abs(products), groups))[1])[group]
    coarse = (products + grid) - grid
    fine = (products - coarse) + errors
    sums = np.bincount(group, coarse, groups) + np.bincount(group, fine, groups)
    return np.asarray(sums, dtype=np.float64)


def _halves(numbers: Floats) -> tuple[Floats, Floats]:
    spread = SPLITTER * numbers
    high = spread - (spread - numbers)
    return high, numbers - high
