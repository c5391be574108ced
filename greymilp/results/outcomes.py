"""The results at many θ, in the user's units and stored by column."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from greymilp.arrays import Flags, Floats, Indices
from greymilp.lp.linear import Whitened
from greymilp.modeling.terms import LEADER_OBJECTIVE, Table
from greymilp.modeling.values import NamedValues, NoDuals, slacks_at
from greymilp.reductions.problem import Problem
from greymilp.results.labels import Labels
from greymilp.results.solution import BigM, Solution
from greymilp.results.verdict import STATUSES, Status
from greymilp.search.incumbents import Incumbents
from greymilp.tolerances import COARSEST_GAP

POINT_COLUMNS = "objectives", "follower_objectives", "values", "duals"
OUT_OF_TIME = "The time limit was reached before a proof."
INTERRUPTED = "The run was interrupted before a proof."
WITHIN_GAP = "The search stopped within the gap that was asked for."
UNCERTIFIED = "certify=False skips the proof."
UNRESOLVED = (
    "Part of the search could not be proven. Check for coefficients of very different sizes, "
    "and give bounds to integer variables."
)
COARSE = (
    "The objective is a small difference of very large products, too small for a proof. Give each "
    "deviation a variable of its own, as in d == x - 100000, and write the products with those."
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


@dataclass(eq=False)
class Outcomes:
    """Each array has one row per θ. Numbers are NaN where there is no point."""

    thetas: Floats
    codes: NDArray[np.int8]  # places in STATUSES
    objectives: Floats
    follower_objectives: Floats
    bounds: Floats
    values: Floats
    duals: Floats
    finished: NDArray[np.bool_]  # the method ran to its end, with or without a proof
    runs: NDArray[np.object_]
    within_gap: NDArray[np.bool_]  # proven, or as near as was asked
    start_refused: NDArray[np.bool_]
    interrupted: bool = False

    @classmethod
    def blank(cls, table: Table, thetas: Floats, method: str) -> Outcomes:
        count = len(thetas)
        return cls(
            thetas,
            np.full(count, STATUSES.index(Status.UNKNOWN), dtype=np.int8),
            np.full(count, np.nan),
            np.full(count, np.nan),
            np.full(count, table.direction[LEADER_OBJECTIVE] * np.inf),
            np.full((count, table.variable_columns), np.nan),
            np.full((count, table.follower_rows), np.nan),
            np.zeros(count, dtype=np.bool_),
            np.full(count, Run(method), dtype=np.object_),
            np.zeros(count, dtype=np.bool_),
            np.zeros(count, dtype=np.bool_),
        )

    def record(self, points: Indices, problem: Problem, incumbents: Incumbents, run: Run) -> None:
        thetas, kkt = incumbents.thetas, incumbents.kkt
        is_coarse = _is_coarse(problem, incumbents)
        proven = incumbents.proven & run.certified & ~is_coarse
        unbounded = proven & (incumbents.cutoff == -np.inf)
        has_point = (incumbents.cost < np.inf) & ~unbounded
        cost = np.full(len(thetas), np.nan)
        lost = points[~np.isnan(self.objectives[points])]  # of an earlier try at these θ
        self.values[lost] = self.duals[lost] = self.follower_objectives[lost] = np.nan
        found, at = points[has_point], thetas[has_point]
        v = incumbents.v[has_point, : problem.lp.columns]
        cost[has_point] = np.vecdot(v, Whitened(problem.lp, at).cost)
        bound = np.where(proven & has_point, cost, np.fmin(incumbents.bound, cost))
        self.values[found] = (v * problem.scale.column)[:, np.argsort(problem.original)] + 0.0
        if not problem.has_integer_follower:
            multipliers = kkt.row_multipliers(
                incumbents.multipliers[has_point], problem.follower_rows
            )
            self.duals[found] = problem.user_duals(multipliers)
        self.objectives[points] = problem.leader_objective(cost, thetas)
        self.follower_objectives[found] = problem.follower_objective(v, at)
        self.bounds[points] = problem.leader_objective(np.where(unbounded, -np.inf, bound), thetas)
        self.runs[points] = run
        self.runs[points[is_coarse]] = dataclasses.replace(run, why=COARSE)
        self.finished[points] = incumbents.finished
        self.within_gap[points] = (incumbents.bound >= incumbents.goal) & run.certified & ~is_coarse
        cases = {
            Status.UNBOUNDED: unbounded,
            Status.OPTIMAL: proven & has_point,
            Status.INFEASIBLE: proven,
            Status.FEASIBLE: has_point,
        }
        self.set_statuses(points, cases)

    def set_statuses(self, points: Any, cases: dict[Status, Flags]) -> None:
        """Give each point the first status that holds there."""
        codes = [STATUSES.index(status) for status in cases]
        self.codes[points] = np.select(list(cases.values()), codes, STATUSES.index(Status.UNKNOWN))

    def put(self, points: Any, part: Outcomes) -> None:
        for name in _COLUMNS:
            getattr(self, name)[points] = getattr(part, name)
        self.interrupted |= part.interrupted

    def adopt(self, other: Outcomes, sense: float) -> None:
        """Add what an earlier search of the same table at the same θ has found and proven."""
        self.start_refused |= other.start_refused
        settled = np.flatnonzero(self.unproven & ~other.unproven)
        self.put(settled, other.take(settled))
        tighter = sense * np.minimum(sense * self.bounds, sense * other.bounds)
        self.bounds = np.where(self.unproven, tighter, self.bounds)
        self.adopt_points(other, sense)

    def adopt_points(self, other: Outcomes, sense: float) -> None:
        """Take the other's points, at the same θ, where they are better and there is no proof."""
        is_better = self.unproven & ~np.isnan(other.objectives)
        is_better &= ~(sense * self.objectives >= sense * other.objectives)
        for name in POINT_COLUMNS:
            getattr(self, name)[is_better] = getattr(other, name)[is_better]
        self.codes[is_better] = STATUSES.index(Status.FEASIBLE)
        self.bounds = sense * np.fmax(sense * self.bounds, sense * self.objectives)

    def keep_only_bounds(self, points: Flags) -> None:
        """Forget the points of a relaxation that the model itself does not have."""
        for name in POINT_COLUMNS:
            getattr(self, name)[points] = np.nan
        self.codes[points] = STATUSES.index(Status.UNKNOWN)
        self.finished[points] = self.within_gap[points] = False

    def take(self, points: Indices) -> Outcomes:
        return dataclasses.replace(self, **{name: getattr(self, name)[points] for name in _COLUMNS})

    def merged(self, other: Outcomes) -> Outcomes:
        """Return both sets of points, sorted by θ."""
        columns: dict[str, Any] = {
            name: np.concatenate([getattr(self, name), getattr(other, name)]) for name in _COLUMNS
        }
        both = Outcomes(**columns, interrupted=self.interrupted or other.interrupted)
        return both.take(np.argsort(both.thetas))

    def has(self, *statuses: Status) -> NDArray[np.bool_]:
        return np.isin(self.codes, [STATUSES.index(status) for status in statuses])

    def merits(self, sense: float) -> Floats:
        """Return the objectives as ones to maximise, infinite where unbounded or infeasible."""
        merits = sense * self.objectives
        merits[self.has(Status.UNBOUNDED)] = math.inf
        merits[self.has(Status.INFEASIBLE)] = -math.inf
        return merits

    @property
    def unproven(self) -> NDArray[np.bool_]:
        return self.has(Status.FEASIBLE, Status.UNKNOWN)

    @property
    def stopped(self) -> bool:
        return self.interrupted or not self.finished.all()

    def least_settled(self) -> int:
        """Return the first point that is beyond the gap, or else the first without a proof."""
        return int(np.argmax(self.unproven.astype(int) + ~self.within_gap))

    def reason(self, point: int) -> str:
        """Return why a point is unbounded or has no proof."""
        status, run = STATUSES[self.codes[point]], self.runs[point]
        if run.why:
            return str(run.why)
        if status.proven:
            return f"{UNBOUNDED} {run.note}".strip() if status is Status.UNBOUNDED else ""
        if self.within_gap[point]:
            return f"{WITHIN_GAP} {run.note}".strip()
        if not self.finished[point]:
            return INTERRUPTED if self.interrupted else OUT_OF_TIME
        return (run.note or UNRESOLVED) if run.certified else UNCERTIFIED

    def solution(self, point: int, labels: Labels, table: Table) -> Solution:
        status, run = STATUSES[self.codes[point]], self.runs[point]
        solution = Solution(
            status,
            theta=float(self.thetas[point]),
            bound=None if status is Status.INFEASIBLE else float(self.bounds[point]),
            method=run.method,
            repaired=run.repaired,
            big_ms=run.big_ms,
            reason=self.reason(point),
        )
        if math.isnan(self.objectives[point]):
            return solution
        values = self.values[point]
        slacks = slacks_at(table, values, self.duals[point], float(self.thetas[point]))
        # A value may miss its bound or its whole number by rounding, which `fix` would refuse.
        own = slice(table.variable_columns)
        clipped = values.clip(table.lower[own], table.upper[own])
        plan = np.where(table.integer[own], np.round(values), clipped)
        leaders = labels.variables[: labels.leader_columns]
        return dataclasses.replace(
            solution,
            objective=float(self.objectives[point]),
            follower_objective=float(self.follower_objectives[point]),
            values=labels.named_values(values.tolist(), table, float(self.thetas[point])),
            duals=NoDuals(len(labels.duals))
            if table.has_integer_follower
            else NamedValues(zip(labels.duals, self.duals[point].tolist(), strict=False)),
            slacks=labels.named_slacks(slacks.tolist()),
            plan=NamedValues(zip(leaders, (plan + 0.0).tolist(), strict=False)),
        )


def _is_coarse(problem: Problem, incumbents: Incumbents) -> Flags:
    """Mark the proofs whose tolerance, widened by huge products, hides much of the value."""
    is_coarse: Flags = np.isfinite(incumbents.cutoff) & incumbents.proven
    is_coarse &= problem.lp.cost[:, problem.first_product :].any()
    cost, thetas = incumbents.cost[is_coarse], incumbents.thetas[is_coarse]
    value = problem.leader_objective(cost, thetas)
    limit = problem.leader_objective(np.minimum(incumbents.bound[is_coarse], cost), thetas)
    is_coarse[is_coarse] = np.abs(value - limit) > COARSEST_GAP * np.maximum(np.abs(value), 1.0)
    return is_coarse


_COLUMNS = [part.name for part in dataclasses.fields(Outcomes) if part.name != "interrupted"]
