"""Collects each benchmark's ratios, and prints their geometric means after the run."""

import statistics

import pytest

import greymilp as gm
from tests.benchmarks.baselines import highs_big_m, scip_sos1, textbook_cbc
from tests.benchmarks.families import dense
from tests.benchmarks.measures import clock


class Figures:
    def __init__(self):
        self.ratios, self.notes = {}, []

    def note(self, text):
        self.notes.append(text)

    def add(self, label, ratio):
        self.ratios.setdefault(label, []).append(ratio)


FIGURES = Figures()


@pytest.fixture(scope="session", autouse=True)
def warm_imports():
    gm.solve(dense(5, 0), theta=0.5)
    for baseline in (textbook_cbc, scip_sos1, highs_big_m):
        baseline(dense(5, 0), 0.5)


@pytest.fixture(scope="session")
def figures():
    return FIGURES


@pytest.fixture
def timed(benchmark):
    """Return a function that runs ours under pytest-benchmark, and gives its result and seconds."""
    return lambda function: benchmark.pedantic(clock, (function,), rounds=1)


def pytest_terminal_summary(terminalreporter):
    if FIGURES.ratios:
        terminalreporter.section("ratios: geometric mean (least to greatest, count)")
    for label, ratios in sorted(FIGURES.ratios.items()):
        spread = f"({min(ratios):.3g} to {max(ratios):.3g}, {len(ratios)})"
        terminalreporter.line(f"{label:72}{statistics.geometric_mean(ratios):10.2f}  {spread}")
    for note in FIGURES.notes:
        terminalreporter.line(note)
