"""Critical regions from LP solves, forced on. GREYMILP_SEEDS=200 runs many more models."""

import itertools
import tracemalloc

import numpy as np
import pytest

import greymilp as gm
from greymilp.budget import Budget
from greymilp.driver.prepare import task_of
from greymilp.lp.builder import LPBuilder
from greymilp.lp.envelope import Envelope, NoEnvelopeError
from greymilp.lp.highs import WarmLP
from greymilp.options import Options
from greymilp.reductions.single_level import SingleLevel
from greymilp.relaxation.structure import Structure
from tests.benchmarks.studies import prosumers
from tests.relaxation.test_critical_regions import SEEDS, THETAS, structure_of
from tests.support.forcing import assert_no_optimum_is_removed, forced
from tests.support.known import model_of


def assignments(size):
    """Return the LP whose vertices are the permutations. Each has countless bases."""
    builder, cells = LPBuilder(), np.arange(size * size).reshape(size, size)
    builder.columns(np.zeros(size * size), np.inf)
    for line in (*cells, *cells.T):
        builder.row(line, np.ones(size), 1.0, equality=True)
    return WarmLP(builder.build(), 0.0, Budget())


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("rank", range(4))
def test_the_envelope_is_the_value_of_a_degenerate_lp(rank, seed):
    rng = np.random.default_rng(seed)
    costs = rng.integers(-4, 5, (25, rank + 1)) * 1.0
    every = np.array([np.eye(5)[list(p)].ravel() for p in itertools.permutations(range(5))])
    found = Envelope(assignments(5), costs, most=120).found
    at = costs @ np.vstack([rng.uniform(-1, 1, (rank, 2000)), np.ones(2000)])
    assert (found @ at).min(axis=0) == pytest.approx((every @ at).min(axis=0), abs=1e-9)


def test_too_many_pieces_end_the_search_at_once():
    costs, lp = np.random.default_rng(0).normal(size=(64, 5)), assignments(8)
    lp.budget = Budget().with_work(40)
    with pytest.raises(NoEnvelopeError):
        Envelope(lp, costs, most=10)


def trader(seed, plants, buses):
    """Return a model of a store that is paid nodal prices, and its optimum at θ = 0, 1/2 and 1.

    Each bus is a market of its own, and a cap that never binds joins them into one block. All the
    numbers are whole, so the best trades sit on ties, and equal costs make the market degenerate.
    """
    rng, model, hours, size = np.random.default_rng(seed), gm.Model(), 3 - buses, 2
    costs = np.sort(rng.integers(1, plants, (buses, plants)))
    loads = rng.integers(size + 1, plants - size - 2, (hours, buses))
    up, down = (
        model.leader.add_variables(name, (hours, buses), upper=size, integer=True)
        for name in ("up", "down")
    )
    made, paid = model.follower.add_variables("made", (hours, buses, plants), upper=1), 0
    for t, bus in np.ndindex(hours, buses):
        sold, name = down[t, bus] - up[t, bus], f"bus{t}_{bus}"
        need = gm.Grey(loads[t, bus], loads[t, bus] + 2)
        model.follower.add_constraint(made[t, bus].sum() + sold == need, name)
        paid += model.follower.dual(name) * sold
    model.follower.add_constraints(made.sum(axis=2).sum(axis=1) <= buses * plants + 1)
    model.follower.minimize((costs * made).sum())
    model.leader.add_constraints(down.sum(axis=0) <= up.sum(axis=0) + 1)
    model.leader.maximize(paid)

    def best(bus, extra):
        def gain(sold, load):  # a seller gets the next plant's cost, and a buyer pays the last's
            return sold * costs[bus, load + extra - sold - (sold < 0)]

        trades = itertools.product(range(-size, size + 1), repeat=hours)
        return max(sum(map(gain, plan, loads[:, bus])) for plan in trades if sum(plan) <= 1)

    return model, [sum(best(bus, extra) for bus in range(buses)) for extra in range(3)]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("buses", [1, 2])
def test_a_store_that_is_paid_nodal_prices(buses, seed, tune):
    """Its charge and discharge at a bus count as one linking variable, and θ as one more."""
    tune(**forced("tangents") | {"highest_linking_rank": buses})
    model, expected = trader(seed, 14, buses)
    assert structure_of(model, [0.0]).is_all_hulls
    assert_no_optimum_is_removed(model.whiten(0), [0], expected[:1])
    tune(highest_linking_rank=buses + 1)
    assert structure_of(model).is_all_hulls
    assert_no_optimum_is_removed(model, THETAS, expected)
    assert [point.objective for point in gm.sweep(model, steps=2)] == pytest.approx(expected)


def test_a_block_of_any_size_gets_regions():
    model, expected = trader(0, 400, 1)
    assert structure_of(model, [0.0]).is_all_hulls
    for method in ("branch", "milp"):
        solution = gm.solve(model, theta=0, method=method)
        assert (solution.status, solution.objective) == ("optimal", pytest.approx(expected[0]))


def test_a_price_that_holds_only_at_the_edge_of_the_box(tune):
    """With no sale at all the cheap plant is just full, and the dear one may set the price."""
    tune(**forced("tangents"))
    leader = {"variables": {"sold": {"upper": 2, "integer": True}}, "maximize": "dual(load) - sold"}
    follower = {
        "variables": {"cheap": {"upper": 5}, "dear": {}},
        "minimize": "cheap + 7 dear",
        "constraints": {"load": "cheap + dear + sold = 5"},
    }
    model = model_of(leader, follower)
    assert structure_of(model, [0.0]).is_all_hulls
    assert_no_optimum_is_removed(model, [0], [7])


@pytest.mark.parametrize("liked", "ab")
def test_replies_that_tie_at_every_price(liked, tune):
    """They have one plane in the price, and only the leader tells them apart."""
    tune(**forced("tangents"))
    leader = {
        "variables": {"price": {"upper": 9, "integer": True}},
        "maximize": f"price * a + price * b + 2 {liked}",
    }
    follower = {
        "variables": ["a", "b", "other"],
        "minimize": "price * a + price * b + 4 other",
        "constraints": ["a + b + other = 1"],
    }
    model = model_of(leader, follower)
    assert structure_of(model, [0.0]).is_all_hulls
    assert_no_optimum_is_removed(model, [0], [6])


@pytest.mark.parametrize("liked", "ab")
@pytest.mark.parametrize("penalty", [1e3, 1e6, 1e9, 1e11])
def test_a_penalty_hides_no_tie(penalty, liked, tune):
    tune(**forced("tangents"))
    leader = {
        "variables": {"price": {"upper": 9, "integer": True}},
        "maximize": f"price * a + price * b + 2 {liked} - {penalty:.0f} other",
    }
    follower = {
        "variables": ["a", "b", "other"],
        "minimize": "price * a + price * b + 4 other",
        "constraints": ["a + b + other = 1"],
    }
    assert_no_optimum_is_removed(model_of(leader, follower), [0], [6])


def test_a_block_with_thousands_of_prices_is_passed_over_in_little_memory():
    table = task_of(prosumers(1, 0, 1200), Options()).table
    structure = Structure(SingleLevel.apply(table, 0.5).kkt, np.zeros(1), Budget())
    tracemalloc.start()
    try:
        assert not structure.is_all_hulls
        assert tracemalloc.get_traced_memory()[1] < 50e6  # its slopes alone would take that
    finally:
        tracemalloc.stop()
