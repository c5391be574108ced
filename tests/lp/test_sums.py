"""Accurate sums against fractions."""

from fractions import Fraction

import numpy as np
import pytest

from greymilp.lp.sums import accurate_sums
from tests.support.known import ROOT


@pytest.mark.parametrize("seed", range(5))
def test_small_terms_survive_huge_ones_that_cancel(seed):
    random = np.random.default_rng(seed)
    a, b = random.normal(size=(2, 20, 6)) * 10.0 ** random.integers(-3, 7, (2, 20, 6))
    a[:, -1], b[:, -1] = -(a * b)[:, :-1].sum(axis=1), 1.0  # leaves only the rounding errors
    terms = [
        zip(map(Fraction, x), map(Fraction, y), strict=True) for x, y in zip(a, b, strict=True)
    ]
    exact = [float(sum(x * y for x, y in pairs)) for pairs in terms]
    found = accurate_sums(np.repeat(np.arange(20), 6), a.ravel(), b.ravel(), 20)
    assert found == pytest.approx(exact, rel=1e-9, abs=0)


def test_no_proof_needs_a_type_that_some_machines_lack():
    """On Windows and Apple silicon, these are a plain double or are missing."""
    for path in (ROOT / "greymilp").rglob("*.py"):
        source = path.read_text("utf-8")
        assert not any(name in source for name in ("longdouble", "float128", "float96")), path
