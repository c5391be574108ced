"""The reduction that leaves the follower's rows without products. `switches` does the rewriting."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from greymilp.arrays import Floats
from greymilp.budget import Budget
from greymilp.reductions.builder import Rewriting
from greymilp.reductions.lopsided import require_rows_hold
from greymilp.reductions.reduction import Reduction, Task
from greymilp.reductions.switches import switched
from greymilp.results.outcomes import Outcomes


@dataclass(frozen=True, eq=False)
class LinearRows(Reduction):
    rewriting: Rewriting

    @classmethod
    def apply(cls, task: Task, thetas: Floats, budget: Budget) -> LinearRows | None:
        if (found := switched(task.table, task.labels)) is None:
            return None
        (rewriting, labels), start = found, task.start
        if start is not None:
            start = np.append(start, np.full(labels.leader_columns - len(start), np.nan))
        reduced = replace(task, table=rewriting.table, labels=labels, start=start)
        return cls(task, reduced, rewriting)

    def invert(self, found: Outcomes) -> Outcomes:
        require_rows_hold(self.reduced.table, self.reduced.labels, found)  # a bound is a big-M here
        return replace(
            found,
            values=found.values[:, self.rewriting.variables],
            duals=found.duals[:, : self.original.table.follower_rows],
        )
