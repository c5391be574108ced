"""`decide` over the box, a budget and tables of scenarios. Each run has a time limit."""

import tracemalloc
from functools import partial

import numpy as np
import pytest

import greymilp as gm
from greymilp import Grey
from greymilp.modeling.model import data_of
from tests.benchmarks.applied import battery, expansion, facilities, farms, quotas, reservoir
from tests.benchmarks.by_hand import by_hand_on_scip
from tests.benchmarks.measures import TINY, clock, label_of, sized
from tests.benchmarks.priced import contract, tariff

LIMIT, GAP, SEED = (2 if TINY else 10), 1e-3, 10


def homes(size, seed):
    return tariff(24, size, seed)


# A size that closes in the time limit, and one near where that ends.
SIZES = {
    quotas: (24, 72),
    expansion: (24, 72),
    farms: (6, 40),
    facilities: (6, 16),
    battery: (5, 24),
    reservoir: (10, 52),
    contract: (4, 24),
    homes: (3, 12),
}
CASES = [(family, size, 3) for family, sizes in SIZES.items() for size in sizes[: 1 if TINY else 2]]
CASES += [(family, SIZES[family][not TINY], None) for family in (quotas, farms, contract, homes)]


def outcome(value, bound, seconds):
    gap = np.inf if value is None or not np.isfinite(value) else abs(bound - value) / abs(value)
    return f"{seconds:.1f} s" if gap <= GAP else f"gap {gap:.2%}", gap <= GAP


@pytest.mark.parametrize(("family", "size", "budget"), CASES)
def test_beside_the_same_method_on_scip(timed, figures, family, size, budget):
    model, options = family(sized(size), SEED), {"time_limit": LIMIT, "gap": GAP, "budget": budget}
    ours, seconds = timed(partial(gm.decide, model, over="box", **options))
    (floor, bound), theirs = clock(by_hand_on_scip, model, **options)
    (text, closed), (peer, peer_closed) = (
        outcome(ours.objective, ours.bound, seconds),
        outcome(floor, bound, theirs),
    )
    figures.note(f"{label_of(family, size)}, budget {budget}: {text}; by hand on SCIP {peer}")
    ratio = (theirs if peer_closed else 2 * LIMIT) / (seconds if closed else 2 * LIMIT)
    figures.add("by hand on SCIP / decide, where an open gap costs twice the limit", ratio)
    sense = data_of(model).table().direction[0]
    assert sense * (ours.bound - floor) >= -1e-4 * abs(ours.bound)
    assert ours.objective is None or sense * (bound - ours.objective) >= -1e-4 * abs(ours.objective)


def plants():
    """Two plants are sized once, and a market then runs them in three periods."""
    model = gm.Model()
    load, fuel = model.add_parameters("load", 3, Grey(50, 150)), model.add_parameter("fuel", 40)
    size = model.leader.add_variables("size", 2, upper=200)
    made, shed = (
        model.follower.add_variables("made", (3, 2)),
        model.follower.add_variables("shed", 3),
    )
    model.follower.add_constraints(made <= size)
    model.follower.add_constraints(made.sum(axis=1) + shed == load)
    model.follower.minimize(35 * made[:, 0].sum() + fuel * made[:, 1].sum() + 500 * shed.sum())
    model.leader.minimize(size @ [60, 30] + 15 * made[:, 1].sum() + 80 * shed.sum())
    return model


FEW, MANY = (2, 20) if TINY else (1000, 10_000)


def history(count):
    rng = np.random.default_rng(SEED)
    draws = zip(rng.normal(100, 15, (count, 3)), rng.normal(40, 6, count), strict=True)
    return [{"load": load, "fuel": fuel} for load, fuel in draws]


def a_plan(table):
    assert gm.sweep(plants().fix({"size[0]": 70, "size[1]": 50}), scenarios=table).proven


def the_best_guarantee(table):
    assert gm.decide(plants(), scenarios=table).status == "optimal"


@pytest.mark.parametrize("run", [a_plan, the_best_guarantee])
def test_ten_times_the_scenarios(timed, figures, run):
    (_, short), (_, long) = clock(run, history(FEW)), timed(partial(run, history(MANY)))
    label = f"{run.__name__}, {MANY:,} scenarios / {FEW:,}"
    figures.note(f"{label}: {long:.1f} s / {short:.1f} s")
    figures.add(f"{label}, time", long / short)


def test_the_memory_of_ten_times_the_scenarios(timed, figures):
    def peak(table):
        tracemalloc.start()
        a_plan(table)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size / 2**20

    a_plan(history(2))  # for the imports
    small, (large, _) = peak(history(FEW)), timed(partial(peak, history(MANY)))
    label = f"a_plan, {MANY:,} scenarios / {FEW:,}"
    figures.note(f"{label}: {large:.1f} MiB / {small:.1f} MiB")
    figures.add(f"{label}, Python's and NumPy's peak memory", large / small)
