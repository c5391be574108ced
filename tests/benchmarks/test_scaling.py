"""Ten times the terms should cost at most about twelve times the time and the memory.

Run with: pytest tests/benchmarks/test_scaling.py -s
"""

import gc
import time
import tracemalloc
from functools import partial

import pytest

from greymilp import Grey, Model
from greymilp.formats.files import read, write

SMALL, LARGE = 100_000, 1_000_000
ROWS = 10  # few long rows, where a quadratic cost would show most
TARGET = 12
NOISE_ALLOWANCE = 1.5  # on time only; a quadratic cost would give a ratio of 100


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
        run()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("kind", ["sum", "toml", "json", "mps"])
def test_cost_is_linear_in_the_terms(benchmark, tmp_path, kind):
    small, large = (task(kind, terms, tmp_path) for terms in (SMALL, LARGE))
    small_time = sorted(seconds(small) for _ in range(3))[1]
    large_time = benchmark.pedantic(seconds, (large,), rounds=1)
    small_peak, large_peak = peak_bytes(small), peak_bytes(large)
    time_ratio, memory_ratio = large_time / small_time, large_peak / small_peak
    benchmark.extra_info.update(time_ratio=time_ratio, memory_ratio=memory_ratio)
    print(
        f"\n{kind}: {small_time:.2f} s → {large_time:.2f} s (×{time_ratio:.1f}), "
        f"peak {small_peak / 1e6:.0f} MB → {large_peak / 1e6:.0f} MB (×{memory_ratio:.1f})"
    )
    assert time_ratio <= TARGET * NOISE_ALLOWANCE
    assert memory_ratio <= TARGET
