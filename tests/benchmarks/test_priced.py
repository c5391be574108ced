"""Prices at θ = 0.5 beside SCIP on the KKT conditions, and integer followers, in 20 s each."""

from functools import partial

import pytest

import greymilp as gm
from tests.benchmarks import applied, priced
from tests.benchmarks.baselines import scip_sos1
from tests.benchmarks.measures import clock, label_of, sized

LIMIT = 20.0


def tariff(homes, seed):
    return priced.tariff(24, homes, seed)


def tolls(trips, seed):
    return priced.tolls(6, trips, seed)


@pytest.mark.parametrize(
    ("family", "size"),
    [
        *((priced.bidding, 24), (priced.nodal_bidding, 24), (priced.contract, 24)),
        *((priced.investor, 100), (priced.path_delays, 8), (priced.security, 10)),
        *((tariff, 10), (tariff, 30), (tolls, 12)),
    ],
)
def test_prices(timed, figures, family, size):
    model = family(sized(size), 10)
    solution, ours = timed(partial(gm.solve, model, theta=0.5, time_limit=LIMIT))
    assert gm.verify(model, solution).ok
    (status, value), theirs = clock(scip_sos1, model, 0.5, LIMIT)
    if status == "optimal":  # SCIP may miss an optimum with products, but it cannot pass a bound
        assert value <= solution.bound + 1e-4 * (1 + abs(value))
    ours, theirs = (ours if solution.status.proven else LIMIT), min(theirs, LIMIT)
    figures.add("prices: SCIP, SOS1 / auto", theirs / ours)
    figures.note(
        f"{label_of(family, size)}: {solution.status} in {ours:.2f} s, gap {solution.gap:.2%}; "
        f"SCIP {status} in {theirs:.2f} s"
    )


@pytest.mark.parametrize("seed", [10, 11, 12])
@pytest.mark.parametrize("size", [20, 30, 40])
def test_an_integer_follower_beside_its_relaxation(timed, figures, size, seed):
    whole, parts = (applied.knapsack_interdiction(sized(size), seed, w) for w in (True, False))
    solution, ours = timed(partial(gm.solve, whole, theta=0.5, time_limit=LIMIT))
    relaxed, base = clock(gm.solve, parts, theta=0.5, time_limit=LIMIT)
    assert solution.bound <= relaxed.objective + 1e-6  # whole items never gain the follower more
    figures.add(f"knapsack_interdiction({size}): whole items / fractions", ours / base)
    figures.note(f"{whole.name}: {solution.status} in {ours:.2f} s")


@pytest.mark.parametrize("seed", [10, 11, 12])
@pytest.mark.parametrize(("firms", "energy"), [(10, None), (10, 300), (30, None)])
def test_a_cournot_market(timed, figures, firms, energy, seed):
    model = priced.cournot(sized(firms), seed, energy=energy)
    solution, seconds = timed(partial(gm.solve, model, time_limit=LIMIT))
    assert gm.verify(model, solution).ok
    figures.note(f"{model.name}, energy {energy}: {solution.status} in {seconds:.2f} s")
