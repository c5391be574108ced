"""What every step of the chain looks like, and the task that it rewrites."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from greymilp.arrays import Floats
from greymilp.budget import Budget
from greymilp.modeling.terms import Table
from greymilp.modeling.uncertainty import Uncertainty
from greymilp.options import Options
from greymilp.results.labels import Labels
from greymilp.results.outcomes import Outcomes


@dataclass(frozen=True)
class Task:
    """A table to solve, with its names and the options. It is all that a worker needs."""

    table: Table
    labels: Labels
    options: Options
    start: Floats | None = None  # a value for each of the leader's variables, or NaN
    # How much of the objective a proof's tolerance is measured against. It is below 1 for a part
    # of a model whose other parts cancel it.
    share: float = field(default=1.0, kw_only=True)
    # Set if θ moves whole parameters in steps. No solver reads it: `driver.prepare.around` gives
    # the task that holds at a θ.
    stairs: Uncertainty | None = field(default=None, kw_only=True)

    def at(self, point: Floats) -> Task:
        """Return the crisp task at a θ, or at a row of values for the table's terms."""
        values = self.table.values_at(np.asarray(point)[None])[0]
        return replace(self, table=self.table.with_values(values))


@dataclass(frozen=True, eq=False)
class Reduction(ABC):
    """A task rewritten as an easier one whose bounds hold for it too, with the way back."""

    original: Task
    reduced: Task

    @classmethod
    @abstractmethod
    def apply(cls, task: Task, thetas: Floats, budget: Budget) -> Self | None:
        """Return the rewriting of a task at these θ, or None if there is nothing to rewrite."""

    @abstractmethod
    def invert(self, found: Outcomes) -> Outcomes:
        """Return the reduced task's outcomes as those of the original.

        A point that does not carry over is dropped with `Outcomes.keep_only_bounds`. The chain
        then solves there again, without this reduction.
        """

    @property
    def drops_start(self) -> bool:
        """Whether the reduced task lacks some of the start's values."""
        before, after = (
            0 if task.start is None else np.count_nonzero(~np.isnan(task.start))
            for task in (self.original, self.reduced)
        )
        return bool(after < before)

    @property
    def time_share(self) -> float:
        """How much of the time the reduced task gets, so that some is left to solve again."""
        return 1.0
