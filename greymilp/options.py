"""The arguments of `solve` and `sweep`, checked once at the entrance."""

import contextlib
import numbers
import reprlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from greymilp.arrays import Floats
from greymilp.budget import Budget
from greymilp.errors import LimitError, OptionError, suggestion
from greymilp.limits import MAX_STEPS, MAX_SWEEP_VALUES
from greymilp.lp import pulp_solvers
from greymilp.modeling.checks import as_float, finite, finite_array, flag, unit_share
from greymilp.modeling.terms import Table
from greymilp.notices import warn

METHODS = ("auto", "milp", "vertex", "branch")
TIES = ("best", "worst")  # for the leader


@dataclass(frozen=True)
class Options:
    method: str = "auto"
    solver: Any = None
    big_m: float | None = None
    certify: bool = True
    gap: float = 0.0
    ties: str = "best"

    def __post_init__(self) -> None:
        check_choice(self.method, "method", METHODS)
        if self.big_m is not None:
            object.__setattr__(self, "big_m", finite(self.big_m, "big_m", OptionError))
            if self.big_m <= 0:
                raise OptionError(f"big_m is {self.big_m:g}. Use a positive number, or None.")
        if self.solver is not None:
            pulp_solvers.check_solver(self.solver)
            # A used solver may hold a model, which could not be sent to a worker.
            object.__setattr__(self, "solver", pulp_solvers.private_copy(self.solver))
        flag(self.certify, "certify")
        object.__setattr__(self, "gap", as_float(self.gap, "gap", OptionError))
        if not 0 <= self.gap < 1:
            raise OptionError(f"gap is {self.gap:g}. Use a share from 0 up to 1: 0.01 is 1%.")
        check_choice(self.ties, "ties", TIES)
        if self.ties == "worst" and (self.is_tuned or self.method in ("milp", "vertex")):
            raise OptionError(
                "ties='worst' is solved by method='branch'. Leave out method, solver, big_m and "
                "certify."
            )

    @property
    def is_tuned(self) -> bool:
        return self.solver is not None or self.big_m is not None or not self.certify

    def warn_if_unused(self, milp_methods: tuple[str, ...]) -> None:
        if self.is_tuned and self.method not in milp_methods:
            warn(
                f"solver, big_m and certify have no effect here, because method={self.method!r} "
                "solves no MILP. Use method='milp'."
            )


def check_choice(given: Any, what: str, choices: tuple[str, ...]) -> None:
    if not isinstance(given, str) or given not in choices:
        raise OptionError(
            f"{what} is {reprlib.repr(given)}. Use one of {', '.join(choices)}."
            + suggestion(given, choices)
        )


def count(value: Any, what: str) -> int:
    if not isinstance(value, numbers.Integral) or isinstance(value, bool) or int(value) < 1:
        raise OptionError(f"{what} is {reprlib.repr(value)}. Use a whole number of 1 or more.")
    return int(value)


def start_clock(time_limit: float | None) -> Budget:
    if time_limit is not None:
        time_limit = as_float(time_limit, "time_limit", OptionError)
        if time_limit < 0:
            raise OptionError(f"time_limit is {time_limit:g}. Give seconds, or None for no limit.")
    return Budget(time_limit)


def step_count(steps: int) -> int:
    if count(steps, "steps") > MAX_STEPS:
        raise LimitError(f"steps may be {MAX_STEPS:,} at most. Use fewer, with refine=True.")
    return int(steps)


def theta_grid(table: Table, steps: int, thetas: Any = None) -> Floats:
    steps = step_count(steps)
    if thetas is None:
        grid = np.arange(steps + 1) / steps
    else:
        is_lazy = hasattr(thetas, "__next__")
        grid = finite_array(list(thetas) if is_lazy else thetas, "thetas", OptionError) + 0.0
        if grid.ndim != 1 or not len(grid):
            raise OptionError("thetas must be a list of one or more numbers, such as [0, 0.5, 1].")
        for place in np.flatnonzero((grid < 0) | (grid > 1))[:1]:
            unit_share(grid[place], f"thetas[{place}]")
    check_results(table, len(grid), "Use fewer steps.")
    return grid


@contextlib.contextmanager
def within_memory(advice: str) -> Iterator[None]:
    """Turn a lack of memory into a `LimitError`. Also a decorator."""
    try:
        yield
    except MemoryError as error:
        raise LimitError(f"This is too large for the memory that is free. {advice}") from error


def check_results(table: Table, points: int, advice: str) -> None:
    size = table.variable_columns + table.follower_rows
    if points > MAX_STEPS + 1 or points * size > MAX_SWEEP_VALUES:
        raise LimitError(
            f"{points:,} points with {size:,} results each is too many: the limits are "
            f"{MAX_STEPS + 1:,} points and {MAX_SWEEP_VALUES:,} results. {advice}"
        )
