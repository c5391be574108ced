"""A live line on standard error. A thread draws it, so that it moves while a solver is busy."""

from __future__ import annotations

import contextlib
import math
import os
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from greymilp.reductions.problem import Problem
from greymilp.results.solution import relative_gap
from greymilp.search.incumbents import Incumbents

TICK_SECONDS = 0.2
# Both leave room for the best value, the bound and the gap in 80 columns.
LINE = "{elapsed_s:.1f} s{postfix}"
BAR = "{n_fmt}/{total_fmt} |{bar:8}| {elapsed}<{remaining}{postfix}"


class Progress:
    """What a run tells of itself. Nothing is drawn outside `shown`."""

    def __init__(self) -> None:
        self.total = self.done = 0  # θ of a grid
        self.describe: Callable[[], str] = self._describe_search
        self._followed: tuple[Problem, Incumbents, Incumbents] | None = None
        self._bar: Any = None
        self._last = ""  # stays between two searches
        self._names_source = True

    @contextlib.contextmanager
    def following(
        self, problem: Problem, incumbents: Incumbents, sample: Incumbents | None
    ) -> Iterator[None]:
        """`sample` may hold a heuristic's point, to show while the MILP solver is busy."""
        self._followed = problem, incumbents, sample or incumbents
        try:
            yield
        finally:
            self._last = self.describe() if self._bar is not None else ""
            self._followed = None

    @contextlib.contextmanager
    def telling(self, describe: Callable[[], str]) -> Iterator[None]:
        before, self.describe = self.describe, describe
        try:
            yield
        finally:
            self._last = describe() if self._bar is not None else ""
            self.describe = before

    @contextlib.contextmanager
    def shown(self, wanted: bool, as_bar: bool) -> Iterator[None]:
        if not wanted or self._bar is not None:
            yield
            return
        from tqdm import tqdm

        stop = threading.Event()

        def tick() -> None:
            while not stop.wait(TICK_SECONDS):
                self._draw()

        layout, self._names_source = BAR if as_bar else LINE, not as_bar
        drawer = threading.Thread(target=tick, daemon=True)
        with tqdm(total=self.total, leave=False, bar_format=layout, **_size()) as self._bar:
            try:
                drawer.start()
                yield
            finally:
                stop.set()
                drawer.join()
                self._draw()
                self._bar = None

    def _draw(self) -> None:
        if (bar := self._bar) is None:
            return
        followed = self._followed
        in_hand = int(followed[1].finished.sum()) if followed else 0
        bar.total, bar.n = self.total, min(self.done + in_hand, self.total)
        bar.set_postfix_str(self.describe() or self._last)

    def _describe_search(self) -> str:
        if (followed := self._followed) is None:
            return ""
        problem, incumbents, sample = followed
        point = [incumbents.focus]
        least = np.fmax(incumbents.bound, sample.bound)[point]
        incumbents = min(incumbents, sample, key=lambda found: found.cost[point[0]])
        costs = np.array([incumbents.cost[point], np.fmin(least, incumbents.cost[point])])
        best, bound = problem.leader_objective(costs, incumbents.thetas[point])[:, 0].tolist()
        source = incumbents.source[point[0]] if self._names_source else ""
        return describe_state(best, bound) + (f" (found by {source})" if source else "")


def _size() -> dict[str, Any]:
    """Return a size for a terminal that tells none, as in a container. tqdm would draw nothing."""
    with contextlib.suppress(OSError, ValueError, AttributeError):
        if not all(os.get_terminal_size(sys.stderr.fileno())):
            return {"ncols": 79, "nrows": 24}
    return {}


def describe_state(best: float, bound: float) -> str:
    gap = relative_gap(best, bound) if math.isfinite(best) else math.inf
    parts = ("best", best, ".8g"), ("bound", bound, ".8g"), ("gap", gap, ".2%")
    return ", ".join(
        f"{label} {format(number, form) if math.isfinite(number) else '-'}"
        for label, number, form in parts
    )
