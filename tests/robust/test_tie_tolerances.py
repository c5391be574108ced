"""Ties beside large numbers that have no part in them. Each answer is worked out by hand."""

import itertools

import pytest

import greymilp as gm

near = pytest.approx
FOLLOWERS = "linear", "priced", "quadratic", "integer"


def permits(kind, size, shift=0.0, unit=1.0):
    """The follower is indifferent to smoke, which is at most 100, or 40 behind a fence.

    Its other variable comes out as `size`. Return the model, the fence, the smoke and that one.
    """
    model = gm.Model()
    fence = model.leader.add_variable("fence", upper=1, integer=True)
    stored = model.follower.add_variable("smoke", shift, shift + 100 * unit, kind == "integer")
    smoke, use = (stored - shift) / unit, model.follower.add_variable("use", upper=size)
    model.follower.add_constraint(smoke <= 100 - 60 * fence)
    if kind == "quadratic":
        model.follower.maximize(2 * use - use**2 / size)
    elif kind == "priced":
        model.follower.maximize(model.leader.add_variable("pay", size, size) * use)
    else:
        model.follower.maximize(use)
    return model, fence, smoke, use


SPELLINGS = [(1e5, 0, 1), (1e6, 0, 1), (1e12, 0, 1), (1e6, 1e9, 1), (1e6, 0, 1e4)]


@pytest.mark.parametrize("kind", FOLLOWERS)
@pytest.mark.parametrize(("size", "shift", "unit"), SPELLINGS)
def test_a_row_is_kept(kind, size, shift, unit):
    model, fence, smoke, _ = permits(kind, size, shift, unit)
    model.leader.add_constraint(smoke <= 99.5, "air")
    model.leader.minimize(1000 * fence)
    found = gm.solve(model, ties="worst")
    assert (found.status, found.objective, found.tie_breaks) == ("optimal", near(1000), ())
    assert gm.solve(model).tie_breaks == ("air",)


@pytest.mark.parametrize("kind", FOLLOWERS)
@pytest.mark.parametrize("size", [1e6, 1e10])
def test_a_row_is_kept_with_a_large_term_of_its_own(kind, size):
    model, fence, smoke, use = permits(kind, size)
    model.leader.add_constraint(smoke + use <= 99.5 + size, "air")
    model.leader.minimize(1000 * fence)
    assert gm.solve(model, ties="worst").objective == near(1000)
    assert gm.solve(model).tie_breaks == ("air",)


@pytest.mark.parametrize("kind", FOLLOWERS)
@pytest.mark.parametrize(("size", "constant"), [(1e6, 20_000), (1e9, 0), (10, 1e13)])
def test_an_objective_is_proven(kind, size, constant):
    model, fence, smoke, _ = permits(kind, size)
    model.leader.minimize(3 * fence + smoke / 10 + constant)
    found = gm.solve(model, ties="worst")
    assert (found.status, found["fence"]) == ("optimal", 1)
    assert (found.objective - constant, found.bound - constant) == near((7, 7), abs=0.01)
    assert gm.solve(model).worst_tie - constant == near(10, abs=0.01)


@pytest.mark.parametrize("kind", FOLLOWERS)
def test_a_decision_reports_a_tie_beside_a_large_part(kind):
    model, fence, smoke, use = permits(kind, 1e9)
    model.leader.minimize(fence + gm.Grey(1, 2) * smoke + use)
    assert gm.decide(model, over="theta").worst_tie == near(1e9 + 200, abs=0.01)


def test_a_constant_does_not_widen_the_default_gap():
    """A fence of any share takes 60 of smoke off for 3."""
    model = gm.Model()
    fence = model.leader.add_variable("fence", upper=1)
    smoke, use = model.follower.add_variable("smoke"), model.follower.add_variable("use")
    model.follower.add_constraint(smoke <= 100 - 60 * fence)
    model.follower.minimize((use - 1) ** 2)
    model.leader.minimize(3 * fence + smoke + 1e7)
    found = gm.solve(model, ties="worst")
    assert (found.status, found.objective - 1e7) == ("optimal", near(43))


def test_rounding_breaks_no_row():
    """The waste is 0.3 - 3 × 0.1, which is zero."""
    model = gm.Model()
    count = model.leader.add_variable("count", upper=3, integer=True)
    waste = model.follower.add_variable("waste", lower=-1)
    model.follower.add_constraint(waste == 0.1 * count - 0.3)
    model.follower.minimize(waste)
    model.leader.add_constraint(waste <= 0)
    model.leader.maximize(count)
    found = gm.solve(model, ties="worst")
    assert (found.status, found.objective, found.tie_breaks) == ("optimal", 3, ())


@pytest.mark.parametrize(
    ("beside", "size"),
    list(
        itertools.product(["charge", "penalty", "shared", "square", "price", "shift"], [1e4, 1e7])
    ),
)
def test_a_price_clears_its_tie_whatever_else_the_follower_pays(beside, size):
    """Just below the rival's 7, the leader sells 1000 at a margin of 5."""
    model, shift = gm.Model(), size / 100 * (beside == "shift")
    price = model.leader.add_variable("price", shift, shift + 20)
    own, rival = (model.follower.add_variable(name) for name in ("own", "rival"))
    other = model.follower.add_variable("other", lower=1)
    is_joined = int(beside in ("penalty", "shared"))
    model.follower.add_constraint(own + rival + is_joined * (other - 1) == 1000)
    cost = size * other
    if beside == "square":
        cost = (other - size) ** 2
    elif beside == "price":
        cost = model.leader.add_variable("rent", size, 2 * size) * other
    model.follower.minimize(price * own + (7 + shift) * rival + cost)
    model.leader.maximize((price - shift - 2) * own + int(beside == "shared") * size * (1 - other))
    found = gm.solve(model, ties="worst")
    assert 5000 * (1 - 1e-4) <= found.objective < 5000 <= found.bound + 1e-5


@pytest.mark.parametrize("charge", [1e3, 1e9])
def test_an_offer_clears_a_tie_of_duals_beside_a_fixed_charge(charge):
    """Just below 30, the dear plant sets the price of 50."""
    model = gm.Model()
    offer = model.leader.add_variable("offer", upper=50)
    cheap, dear = (
        model.follower.add_variable("cheap", upper=70),
        model.follower.add_variable("dear"),
    )
    lease = model.follower.add_variable("lease", lower=1)
    model.follower.add_constraint(offer + cheap + dear == 100, "balance")
    model.follower.minimize(10 * cheap + 50 * dear + charge * lease)
    model.leader.maximize(model.follower.dual("balance") * offer)
    assert 1500 * (1 - 1e-4) <= gm.solve(model, ties="worst").objective < 1500
