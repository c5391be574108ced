"""What two workers gain on long jobs and cost on short ones, and how large jobs keep a limit."""

import numpy as np
import pandas as pd
import pytest

import greymilp as gm
from greymilp.settings import Settings, using
from tests.benchmarks import applied
from tests.benchmarks.measures import TINY, clock
from tests.driver.test_rounds import customers

pytestmark = pytest.mark.filterwarnings(
    "ignore:::distributed", "ignore:::tornado", "ignore::ResourceWarning"
)


def along_theta(is_long):
    model = applied.grid_attack(20 if is_long else 4, 10)
    return lambda **where: gm.sweep(model, steps=1500 if is_long else 10, **where).objectives


def over_scenarios(is_long):
    model = customers(2)
    needs = np.random.default_rng(0).uniform(2, 5, (2400 if is_long else 10, 2))
    table = pd.DataFrame(needs, columns=[parameter.name for parameter in model.parameters])
    return lambda **where: gm.sweep(model, scenarios=table, **where).objectives


def along_each_parameter(is_long):
    model = applied.grid_attack(17, 10) if is_long else customers(2)

    def run(**where):
        curves = gm.sensitivity(model, steps=100 if is_long else 2, **where).curves
        return np.concatenate([curves[name].objectives for name in sorted(curves)])

    return run


@pytest.fixture(scope="module")
def client():
    from distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    web = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, scheduler_kwargs=web, **local) as cluster,
        Client(cluster) as client,
    ):
        client.run(gm.Model)  # a cluster that is in use has imported the package
        yield client


@pytest.mark.parametrize("length", ["short", "long"])
@pytest.mark.parametrize("job", [along_theta, over_scenarios, along_each_parameter])
def test_two_workers_against_one_process(timed, figures, client, job, length):
    run = job(length == "long" and not TINY)
    expected, alone = timed(run)
    figures.note(f"{job.__name__}, {length}: {alone:.2f} s in one process")
    # A tiny run is too short to reach the workers by itself.
    patience = 0 if TINY and length == "long" else Settings().seconds_before_workers
    for name, where in (("workers=2", {"workers": 2}), ("Dask", {"executor": client})):
        with using(Settings(seconds_before_workers=patience)):
            found, seconds = clock(run, **where)
        assert found == pytest.approx(expected, rel=2e-6, nan_ok=True)
        figures.add(f"one process / {name}: {job.__name__}, {length}", alone / seconds)


@pytest.mark.parametrize("call", ["sensitivity", "along", "scenarios", "satisfaction"])
def test_a_large_job_against_its_time_limit(timed, figures, call):
    count, limit = (4, 0.1) if TINY else (1000, 1.0)
    model = customers(count)
    names = [parameter.name for parameter in model.parameters]
    table = pd.DataFrame(np.random.default_rng(0).uniform(2, 5, (2 * count, count)), columns=names)
    calls = {
        "sensitivity": lambda: gm.sensitivity(model, steps=4, time_limit=limit),
        "along": lambda: gm.sweep(model, along=names[0], time_limit=limit),
        "scenarios": lambda: gm.sweep(model, scenarios=table, time_limit=limit),
        "satisfaction": lambda: gm.satisfaction(model, target=0.5, time_limit=limit),
    }
    seconds = timed(calls[call])[1]
    assert seconds < limit + 3
    figures.add(f"seconds / time limit, {count} parameters: {call}", seconds / limit)
