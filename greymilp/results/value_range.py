"""The two ends of the range of optimal values, each with its witness."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from greymilp.modeling.model import Model
from greymilp.modeling.text.views import Section
from greymilp.results.result import Result
from greymilp.results.solution import Solution
from greymilp.results.verdict import Status


@dataclass(frozen=True, repr=False)
class RangeEnd(Result):
    """One end of the range. `status` and `objective` are those of the witness, `model`."""

    solution: Solution  #: The witness's outcome, which may be infeasible or unbounded.
    model: Model | None  #: The witness: crisp and inside the box. None if time ran out first.
    bound: float | None  #: No whitening goes beyond it; None for a proven "infeasible".
    proven: bool  #: No whitening goes beyond the witness.

    @property
    def status(self) -> Status:
        return self.solution.status

    @property
    def objective(self) -> float | None:
        return self.solution.objective

    def _data(self) -> dict[str, Any]:
        names = "status", "objective", "bound", "proven", "solution", "model"
        return {name: getattr(self, name) for name in names}

    def _sections(self) -> list[Section]:
        value = self.status.value if self.objective is None else f"{self.objective:.10g}"
        has_limit = self.bound is not None and math.isfinite(self.bound)
        limit = f"; none goes beyond {self.bound:.10g}" if has_limit else ""
        proof = "proven" if self.proven else f"found by search, not proven{limit}"
        return [Section("", [], f"{value} ({proof})")]


@dataclass(frozen=True, repr=False)
class ValueRange(Result):
    """The best and the worst optimum over the box."""

    best: RangeEnd  #: The `RangeEnd` that suits the leader.
    worst: RangeEnd  #: The other. Without a proof, the truth can be as bad as its `bound`.
    finished: bool  #: False if the time limit or Ctrl-C cut the work short.

    def _data(self) -> dict[str, Any]:
        return vars(self)

    def _sections(self) -> list[Section]:
        lines = []
        for label, end in (("best", self.best), ("worst", self.worst)):
            lines.append((label, str(end)))
            if end.status is Status.INFEASIBLE:
                lines.append(("", f"In that whitening: {end.solution.reason}"))
        if not self.finished:
            lines.append(("note", "The search was cut short."))
        return [Section("", lines)]
