"""Collects each benchmark's ratios, and prints their geometric means after the run."""

import statistics
import time

import pytest


class Figures:
    def __init__(self):
        self.ratios, self.notes = {}, []

    def note(self, text):
        self.notes.append(text)

    def add(self, label, ratio):
        self.ratios.setdefault(label, []).append(ratio)


FIGURES = Figures()


@pytest.fixture
def figures():
    return FIGURES


@pytest.fixture
def timed(benchmark):
    """Return a function that runs ours under pytest-benchmark, and gives its result and seconds."""

    def run(function):
        seconds = []

        def once():
            began = time.perf_counter()
            result = function()
            seconds.append(time.perf_counter() - began)
            return result

        return benchmark.pedantic(once, rounds=1), seconds[0]

    return run


def pytest_terminal_summary(terminalreporter):
    if FIGURES.ratios:
        terminalreporter.section("ratios: geometric mean (least to greatest, count)")
    for label, ratios in sorted(FIGURES.ratios.items()):
        spread = f"({min(ratios):.3g} to {max(ratios):.3g}, {len(ratios)})"
        terminalreporter.line(f"{label:72}{statistics.geometric_mean(ratios):10.2f}  {spread}")
    for note in FIGURES.notes:
        terminalreporter.line(note)
