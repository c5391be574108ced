"""`decide` over 1001 θ, beside the sweep of the same model. Each run has a time limit."""

import time
from functools import partial

import numpy as np
import pytest

import greymilp as gm
from tests.benchmarks.applied import expansion, farms, max_flow, quotas
from tests.benchmarks.families import dense

LIMIT = 20
SEEDS = (10, 11, 12)
CASES = [(dense, 10), (dense, 20), (quotas, 168), (expansion, 24), (farms, 20), (max_flow, 6)]
SMALLER = [(dense, 5), (dense, 15), (quotas, 6), (quotas, 24), (expansion, 4), (farms, 4)]
LARGER = [(dense, 30), (quotas, 336), (expansion, 72), (farms, 80), (max_flow, 10)]
RUNS = [("worst", 1000), ("regret", 1000), ("mean", 1000), ("mean", 10)]


def run(timed, figures, family, size, seed, criterion, steps):
    model = family(size, seed)
    decision, seconds = timed(
        partial(gm.decide, model, criterion=criterion, steps=steps, time_limit=LIMIT)
    )
    label = f"{criterion} over {steps + 1} θ, {family.__name__}({size})"
    outcome = "proven" if decision.status.proven else f"gap {decision.gap or np.inf:.3%}"
    figures.note(f"{label}, seed {seed}: {seconds:.1f} s, {outcome}")
    if decision.status.proven:
        began = time.perf_counter()
        gm.sweep(model, steps=steps, time_limit=LIMIT)
        figures.add(f"{label} / sweep, where proven", seconds / (time.perf_counter() - began))
    if decision.plan is not None:
        committed = model.fix(decision.plan)
        for theta in (0, 0.5, 1):
            assert gm.verify(committed, decision.curve.at(theta)).ok


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("criterion", "steps"), RUNS)
@pytest.mark.parametrize(("family", "size"), CASES)
def test_each_criterion(timed, figures, family, size, seed, criterion, steps):
    run(timed, figures, family, size, seed, criterion, steps)


@pytest.mark.parametrize("seed", range(10))
def test_more_dense_models(timed, figures, seed):
    """Their times vary a hundredfold, with the number of θ that limit the plan."""
    run(timed, figures, dense, 20, seed, "worst", 1000)


@pytest.mark.parametrize(("criterion", "steps"), RUNS[:3])
@pytest.mark.parametrize(("family", "size"), SMALLER + LARGER)
def test_where_each_stops_being_practical(timed, figures, family, size, criterion, steps):
    run(timed, figures, family, size, SEEDS[0], criterion, steps)
