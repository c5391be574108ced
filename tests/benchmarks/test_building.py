"""Ten times the entries of an indexed model should take about ten times as long to build."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from greymilp import Grey, Model
from greymilp.modeling.model import data_of
from tests.benchmarks.test_scaling import compare

SMALL, LARGE = 10_000, 100_000


def banded(size):
    """A sparse grey matrix with three terms in a row."""
    model = Model()
    y = model.follower.add_variables("y", size)
    matrix = sparse.diags_array([1.0, 2.0, 3.0], offsets=[0, 1, 2], shape=(size - 2, size))
    model.follower.add_constraints(Grey(matrix, 2 * matrix) @ y <= 0, "band")
    return model, 3 * (size - 2)


def long_rows(size):
    """Ten dense rows, where a quadratic sum would show most."""
    model = Model()
    y = model.follower.add_variables("y", size)
    model.follower.add_constraints(np.ones((10, size)) @ y <= 0, "long")
    return model, 10 * size


def labelled(size):
    """Series in the opposite order to the variables."""
    model = Model()
    data = pd.Series(1.0 + np.arange(size), [f"item {j}" for j in range(size)])
    x = model.leader.add_variables("x", data.index[::-1], upper=data)
    y = model.follower.add_variables("y", data.index)
    model.follower.add_constraints(Grey(data, 2 * data) * y <= x, "link")
    model.follower.maximize(data @ y)
    return model, 3 * size


def network(size):
    """A balance for each node, from the arcs that leave it and those that reach it."""
    model, nodes = Model(), size // 2
    arcs = [(node, (node + step) % nodes) for node in range(nodes) for step in (1, 2)]
    flow = model.follower.add_variables("flow", arcs)
    balances = {node: flow[node, :].sum() == flow[:, node].sum() for node in range(nodes)}
    model.follower.add_constraints(balances, "balance")
    return model, 2 * size


@pytest.mark.parametrize("build", [banded, long_rows, labelled, network])
def test_ten_times_the_entries(benchmark, figures, build):
    label = f"indexed, {build.__name__}, {LARGE:,} / {SMALL:,} entries"
    small, large = (partial(build, size) for size in (SMALL, LARGE))
    _, (model, terms) = compare(benchmark, figures, label, small, large)
    assert data_of(model).registry.term_count == terms
