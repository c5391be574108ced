"""Ten times the work should cost about ten times the time and the memory, or less."""

import contextlib
import gc
import multiprocessing
import threading
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import psutil
import pytest

import greymilp as gm
from greymilp import Grey, Model, read, write
from greymilp.formats.exchange.lp_writer import dump_lp
from greymilp.formats.exchange.mps_reader import parse_mps
from greymilp.modeling.model import data_of
from tests.benchmarks.applied import expansion, quotas
from tests.benchmarks.families import dense, large_sparse
from tests.benchmarks.measures import clock, sized

SMALL, LARGE = 100_000, 1_000_000
ROWS = 10  # few long rows, where a quadratic cost would show most


def build(terms):
    model = Model("scaling")
    x = model.leader.add_variable("x")
    ys = [model.follower.add_variable(f"y{j}") for j in range(terms // ROWS)]
    model.leader.maximize(x)
    model.follower.maximize(ys[0])
    for i in range(ROWS):
        total = sum(Grey(1 + (i + j) % 7, 8.5) * y for j, y in enumerate(ys))
        model.follower.add_constraint(total <= 100)
    return model


def task(kind, terms, folder):
    if kind == "sum":
        return partial(build, terms)
    path = folder / f"{terms}.{kind}"
    if kind == "lp":  # the same model as in MPS, beside the same AUX file
        write(build(terms).whiten(0.5), mps := path.with_suffix(".mps"))
        path.write_text(dump_lp(parse_mps(mps.read_text())))
    else:
        write(build(terms).whiten(0.5) if kind == "mps" else build(terms), path)
    return partial(read, path)


def seconds(run):
    gc.collect()
    began = time.process_time()
    run()
    return time.process_time() - began


def peak_bytes(run):
    tracemalloc.start()
    try:
        result = run()
        return tracemalloc.get_traced_memory()[1], result
    finally:
        tracemalloc.stop()


@contextlib.contextmanager
def peak_memory():
    """Keep the process's largest size in a list of one. tracemalloc would miss HiGHS's memory."""
    peak, done, process = [0], threading.Event(), psutil.Process()

    def watch():
        while not done.wait(0.005):
            peak[0] = max(peak[0], process.memory_info().rss)

    threading.Thread(target=watch).start()
    try:
        yield peak
    finally:
        done.set()


def compare(benchmark, figures, label, small, large):
    """Record the growth of time and of peak memory. Return the two results."""
    small_time = sorted(seconds(small) for _ in range(3))[1]
    large_time = benchmark.pedantic(seconds, (large,), rounds=1)
    (small_peak, first), (large_peak, second) = peak_bytes(small), peak_bytes(large)
    figures.add(f"{label}: time", large_time / small_time)
    figures.add(f"{label}: peak memory", large_peak / small_peak)
    return first, second


@pytest.mark.parametrize("kind", ["sum", "toml", "json", "mps", "lp"])
def test_ten_times_the_terms(benchmark, figures, tmp_path, kind):
    small, large = (task(kind, terms, tmp_path) for terms in (SMALL, LARGE))
    _, model = compare(benchmark, figures, f"{kind}, 1,000,000 / 100,000 terms", small, large)
    assert np.count_nonzero(data_of(model).table().column < LARGE // ROWS + 1) == LARGE + 2


@pytest.mark.parametrize("seed", [10, 11, 12])
def test_ten_times_the_points(benchmark, figures, seed):
    small, large = (partial(gm.sweep, dense(20, seed), steps=steps) for steps in (1000, 10_000))
    coarse, fine = compare(benchmark, figures, "sweep, 10,001 / 1001 θ, dense 20", small, large)
    np.testing.assert_allclose(fine.objectives[::10], coarse.objectives, rtol=1e-8)


def solve_alone(family, hours, seed):
    """Return a solve's status, its seconds, and the bytes that it adds to the process at most."""
    gm.solve(family(4, seed), theta=0.5)  # the imports
    model, before = family(hours, seed), psutil.Process().memory_info().rss
    with peak_memory() as peak:
        solution, taken = clock(gm.solve, model, theta=0.5)
    return solution.status, taken, max(peak[0] - before, 1)


@pytest.mark.parametrize("seed", [10, 11, 12])
@pytest.mark.parametrize(("family", "hours"), [(quotas, 876), (expansion, 168), (expansion, 876)])
def test_ten_times_the_hours(benchmark, figures, family, hours, seed):
    fresh = multiprocessing.get_context("spawn")  # a used process reuses memory that it has freed
    with ProcessPoolExecutor(1, fresh, max_tasks_per_child=1) as pool:
        runs = pool.map(solve_alone, [family] * 2, [sized(hours), 10 * sized(hours)], [seed] * 2)
        statuses, times, sizes = zip(*benchmark.pedantic(list, (runs,)), strict=True)
    assert statuses == ("optimal", "optimal")
    label = f"{family.__name__}, {10 * hours:,} / {hours} hours"
    figures.add(f"{label}: time", times[1] / times[0])
    figures.add(f"{label}: peak memory", sizes[1] / sizes[0])
    figures.note(f"{label}, seed {seed}: {times[1]:.1f} s / {times[0]:.2f} s")


@pytest.mark.parametrize("theta", [0.5, None])
def test_a_large_sparse_model(benchmark, figures, theta):
    model, limit = large_sparse(2000, 0), 20
    began = time.perf_counter()
    with peak_memory() as peak:
        solution = benchmark.pedantic(partial(gm.solve, model, theta=theta, time_limit=limit))
    label = f"2,000 follower variables, {'1001 θ' if theta is None else 'one θ'}"
    figures.add(f"{label}: time / limit", (time.perf_counter() - began) / limit)
    figures.add(f"{label}: peak GB of the process", peak[0] / 1e9)
    assert gm.verify(model, solution).ok
