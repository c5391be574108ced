"""The results at many θ, in the user's units and stored by column."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from greymilp.arrays import Flags, Floats, Indices
from greymilp.modeling.terms import LEADER_OBJECTIVE, Table
from greymilp.modeling.values import NamedValues, NoDuals, slacks_at
from greymilp.results.advice import advice
from greymilp.results.labels import Labels
from greymilp.results.solution import BigM, Solution
from greymilp.results.verdict import STATUSES, Status, Verdict
from greymilp.tolerances import widest_gap

POINT_COLUMNS = "objectives", "follower_objectives", "values", "duals"
OUT_OF_TIME = "The time limit was reached before a proof."
INTERRUPTED = "The run was interrupted before a proof."
WITHIN_GAP = "The search stopped within the gap that was asked for."
UNCERTIFIED = "certify=False skips the proof."
UNRESOLVED = (
    "Part of the search could not be proven. Check for coefficients of very different sizes, "
    "and give bounds to integer variables."
)
UNBOUNDED = "The leader's objective improves without limit while the follower stays optimal."


@dataclass(frozen=True)
class Run:
    """How a point was solved."""

    method: str
    repaired: bool = False
    big_ms: tuple[BigM, ...] = ()
    certified: bool = True
    note: str = ""  # more on why it is unbounded or unresolved
    why: str = ""  # the whole reason, where the usual one would mislead
    may_be_approached: bool = False  # the best value may be one that no plan reaches


@dataclass(eq=False)
class Outcomes:
    """Each array has one row per θ or scenario. Numbers are NaN where there is no point.

    No status is stored. `verdict` works it out from the objectives, bounds and tolerances.
    """

    sense: float  # 1 if the leader maximises, and -1 if it minimises
    thetas: Floats  # zeros for scenarios
    objectives: Floats
    follower_objectives: Floats
    bounds: Floats  # always proven
    tolerances: Floats  # how far beyond its objective a bound still proves a point optimal
    has_ray: Flags  # the objective improves without limit along a checked ray
    values: Floats
    duals: Floats
    finished: Flags  # the method ran to its end, with or without a proof
    runs: NDArray[np.object_]
    within_gap: Flags  # proven, or as near as was asked
    start_refused: Flags
    interrupted: bool = False  # by Ctrl-C

    @classmethod
    def blank(cls, table: Table, points: Floats, method: str) -> Outcomes:
        """Return outcomes that know nothing, at θ or at rows of values for the table's terms."""
        count, sense = len(points), float(table.direction[LEADER_OBJECTIVE])
        return cls(
            sense,
            thetas=points if points.ndim == 1 else np.zeros(count),
            objectives=np.full(count, np.nan),
            follower_objectives=np.full(count, np.nan),
            bounds=np.full(count, sense * np.inf),
            tolerances=np.zeros(count),
            has_ray=np.zeros(count, dtype=np.bool_),
            values=np.full((count, table.variable_columns), np.nan),
            duals=np.full((count, table.follower_rows), np.nan),
            finished=np.zeros(count, dtype=np.bool_),
            runs=np.full(count, Run(method), dtype=np.object_),
            within_gap=np.zeros(count, dtype=np.bool_),
            start_refused=np.zeros(count, dtype=np.bool_),
        )

    @property
    def verdict(self) -> Verdict:
        return self._verdict(slice(None))

    def _verdict(self, points: Any) -> Verdict:
        objectives = self.objectives[points]
        values = np.where(np.isnan(objectives), -np.inf, self.sense * objectives)
        return Verdict(
            np.where(self.has_ray[points], np.inf, values),
            self.sense * self.bounds[points],
            np.minimum(self.tolerances[points], widest_gap(objectives)),
        )

    @property
    def codes(self) -> Indices:
        """Each point's place in `STATUSES`."""
        return self.verdict.codes

    def status(self, point: int) -> Status:
        return self._verdict(point).status

    def columns(self, table: Table) -> Floats:
        """Return the value of each of the table's columns at each point, the constant's too."""
        single = np.hstack([self.values, self.duals[:, table.dual_rows]])
        return np.hstack([single, single[:, table.factors].prod(axis=1), np.ones((len(single), 1))])

    def put(self, points: Any, part: Outcomes) -> None:
        """Overwrite all that is known at some points. They keep their θ."""
        for name in _COLUMNS:
            if name != "thetas":
                getattr(self, name)[points] = getattr(part, name)
        self.interrupted |= part.interrupted

    def adopt(self, other: Outcomes) -> None:
        """Add what an earlier search of the same table at the same θ has found and proven."""
        self.start_refused |= other.start_refused
        if not (is_open := self.unproven).any():
            return
        settled = np.flatnonzero(is_open & ~other.unproven)
        self.put(settled, other.take(settled))
        tighter = self.sense * np.minimum(self.sense * self.bounds, self.sense * other.bounds)
        self.adopt_points(other)
        self.bounds = np.where(self.unproven, tighter, self.bounds)
        self._reconcile()

    def adopt_points(self, other: Outcomes) -> None:
        """Take the other's points, at the same θ, where they are better and there is no proof."""
        is_better = self.unproven & ~np.isnan(other.objectives)
        is_better &= other.verdict.value > self.verdict.value
        for name in POINT_COLUMNS:
            getattr(self, name)[is_better] = getattr(other, name)[is_better]
        self.tolerances[is_better] = other.tolerances[is_better]
        self._reconcile()

    def _reconcile(self) -> None:
        """Keep each bound beyond its point, and close the points that the two now prove."""
        self.bounds = self.sense * np.fmax(self.sense * self.bounds, self.sense * self.objectives)
        is_proven = ~self.unproven
        self.finished |= is_proven
        self.within_gap |= is_proven

    def keep_only_bounds(self, points: Flags) -> None:
        """Forget the points of a relaxation that the model itself does not have."""
        for name in POINT_COLUMNS:
            getattr(self, name)[points] = np.nan
        self.has_ray[points] = self.finished[points] = self.within_gap[points] = False

    def take(self, points: Indices) -> Outcomes:
        return dataclasses.replace(self, **{name: getattr(self, name)[points] for name in _COLUMNS})

    def merged(self, other: Outcomes) -> Outcomes:
        """Return both sets of points, sorted by θ."""
        columns: dict[str, Any] = {
            name: np.concatenate([getattr(self, name), getattr(other, name)]) for name in _COLUMNS
        }
        both = Outcomes(self.sense, **columns, interrupted=self.interrupted or other.interrupted)
        return both.take(np.argsort(both.thetas))

    def has(self, *statuses: Status) -> Flags:
        return self.verdict.has(*statuses)

    def payoffs(self, sense: float) -> Floats:
        """Return the objectives as ones to maximise, infinite where unbounded or infeasible."""
        payoffs = sense * self.objectives
        payoffs[self.has(Status.UNBOUNDED)] = math.inf
        payoffs[self.has(Status.INFEASIBLE)] = -math.inf
        return payoffs

    @property
    def unproven(self) -> Flags:
        return self.has(Status.FEASIBLE, Status.UNKNOWN)

    @property
    def stopped(self) -> bool:
        return self.interrupted or not self.finished.all()

    def least_settled(self) -> int:
        """Return the first point without a plan, or else beyond the gap, or else unproven."""
        return int(np.argmax(self.unproven.astype(int) + ~self.within_gap + self.lacks_plan))

    @property
    def is_empty(self) -> bool:
        """Whether no point has a plan, and no search has ended."""
        return bool(np.isnan(self.objectives).all() and not self.finished.any())

    @property
    def lacks_plan(self) -> Flags:
        return self.has(Status.UNKNOWN)

    def describe(self) -> str:
        """Return one line for the log."""
        if len(self.thetas) == 1:
            return f"{self.status(0)}, objective {self.objectives[0]:g}, bound {self.bounds[0]:g}"
        counts = zip(STATUSES, np.bincount(self.codes).tolist(), strict=False)
        return ", ".join(f"{count} {status}" for status, count in counts if count)

    def reason(self, point: int) -> str:
        """Return why a point is unbounded or has no proof."""
        status, run = self.status(point), self.runs[point]
        if run.why:
            return str(run.why)
        if status.proven:
            return f"{UNBOUNDED} {run.note}".strip() if status is Status.UNBOUNDED else ""
        if self.within_gap[point]:
            return f"{WITHIN_GAP} {run.note}".strip()
        if not self.finished[point]:
            return INTERRUPTED if self.interrupted else OUT_OF_TIME
        return (run.note or UNRESOLVED) if run.certified else UNCERTIFIED

    def reason_with_advice(self, point: int, labels: Labels, table: Table) -> str:
        """Return `reason`, and what to try if the point has no plan."""
        is_stopped, points = not self.finished[point], len(self.thetas)
        if self.status(point) is not Status.UNKNOWN or not (
            is_stopped or self.runs[point].certified
        ):
            return self.reason(point)
        tries = advice(table, labels, is_stopped, points, self.start_refused[point])
        return f"{self.reason(point)} {tries}".strip()

    def solution(self, point: int, labels: Labels, table: Table) -> Solution:
        status, run = self.status(point), self.runs[point]
        solution = Solution(
            status,
            theta=float(self.thetas[point]),
            bound=None if status is Status.INFEASIBLE else float(self.bounds[point]),
            method=run.method,
            repaired=run.repaired,
            big_ms=run.big_ms,
            reason=self.reason_with_advice(point, labels, table),
            _may_be_approached=run.may_be_approached,
        )
        if math.isnan(self.objectives[point]):
            return solution
        values = self.values[point]
        if labels.extrema is not None:
            terms = table.values_at(self.thetas[[point]])[0]
            values = labels.extrema.exact(table, terms, values, self.duals[point])
        slacks = slacks_at(table, values, self.duals[point], float(self.thetas[point]))
        # A value may miss its bound or its whole number by rounding, which `fix` would refuse.
        own = slice(table.variable_columns)
        clipped = values.clip(table.lower[own], table.upper[own])
        plan = np.where(table.integer[own], np.round(values), clipped)
        return dataclasses.replace(
            solution,
            objective=float(self.objectives[point]),
            follower_objective=None if labels.players else float(self.follower_objectives[point]),
            values=labels.named_values(values.tolist(), table, float(self.thetas[point])),
            duals=NoDuals(len(labels.duals))
            if table.has_integer_follower
            else NamedValues(zip(labels.duals, self.duals[point].tolist(), strict=False)),
            slacks=labels.named_slacks(slacks.tolist()),
            plan=labels.named_plan(plan),
            _leaders=sum(j < labels.leader_columns for j in labels.shown),
            _players=labels.players,
            _columns=tuple(values.tolist()) if labels.hidden else (),
        )


_COLUMNS = [f.name for f in dataclasses.fields(Outcomes) if f.name not in ("sense", "interrupted")]
