"""`decide` over 1001 θ, or over scenarios. Each run has a time limit."""

from functools import partial
from pathlib import Path

import numpy as np
import pytest

import greymilp as gm
from tests.benchmarks.applied import expansion, farms, max_flow, quotas
from tests.benchmarks.families import dense
from tests.benchmarks.priced import tariff

LIMIT, SEED = 10, 10
RAIL = Path(__file__).parents[2] / "examples" / "rail.toml"
SIZES = {
    dense: (5, 10, 20),
    quotas: (24, 168),
    expansion: (4, 24),
    farms: (20, 80),
    max_flow: (6, 10),
}


@pytest.mark.parametrize("criterion", ["worst", "regret", "mean"])
@pytest.mark.parametrize(("family", "size"), [(f, n) for f, sizes in SIZES.items() for n in sizes])
def test_each_criterion(timed, figures, family, size, criterion):
    model = family(size, SEED)
    decision, seconds = timed(partial(gm.decide, model, criterion=criterion, time_limit=LIMIT))
    outcome = "proven" if decision.status.proven else f"gap {decision.gap or np.inf:.3%}"
    figures.note(f"{criterion}, {family.__name__}({size}): {seconds:.1f} s, {outcome}")
    committed = model.fix(decision.plan)
    for theta in (0, 0.5, 1):
        assert gm.verify(committed, decision.curve.at(theta)).ok


@pytest.mark.parametrize("criterion", ["worst", "mean", "cvar"])
def test_many_scenarios_of_the_rail_model(timed, figures, criterion):
    model, rng = gm.read(RAIL), np.random.default_rng(SEED)
    scenarios = [
        {own.name: rng.uniform(own.low, own.high) for own in model.parameters} for _ in range(5000)
    ]
    decide = partial(gm.decide, model, scenarios=scenarios, criterion=criterion, time_limit=LIMIT)
    decision, seconds = timed(decide)
    nominal = decision.nominal.objective
    figures.note(f"{criterion}, rail: {seconds:.1f} s, {decision.objective:.0f} for {nominal:.0f}")
    assert decision.objective > 1.05 * nominal


@pytest.mark.parametrize("ties", ["best", "worst"])
@pytest.mark.parametrize("criterion", ["worst", "mean", "cvar"])
def test_a_tariff_beats_its_nominal_plan(timed, figures, criterion, ties):
    options = {"steps": 39, "criterion": criterion, "ties": ties, "time_limit": LIMIT}
    decision, seconds = timed(partial(gm.decide, tariff(24, 12, SEED), **options))
    values = f"{decision.objective:.0f} for {decision.nominal.objective:.0f}"
    figures.note(f"{criterion}, tariff, {ties} ties: {seconds:.1f} s, {values}")
    assert decision.objective > 1.02 * decision.nominal.objective
