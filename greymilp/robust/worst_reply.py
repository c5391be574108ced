"""With a plan held, which of the follower's best replies is worst for an objective or a row?

`worst_replies` is the one place that answers this, and that tells a tie's harm from rounding.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from greymilp.arrays import Flags, Floats
from greymilp.budget import Budget
from greymilp.driver.scenarios import solve_points, solve_scenarios
from greymilp.modeling.terms import LEADER_OBJECTIVE, Table
from greymilp.options import Options
from greymilp.reductions.reduction import Task
from greymilp.reductions.switches import at_plan
from greymilp.results.labels import Labels
from greymilp.results.outcomes import Outcomes
from greymilp.robust.conditions import column_errors
from greymilp.robust.opposing import Aim, turned
from greymilp.robust.optimal_face import Face, optimal_face
from greymilp.settings import settings
from greymilp.tolerances import CANCELLATION, NOISE, TIE

SEARCH_WORK = 5000  # work units for each aim of a known solution, where the face cannot tell


@dataclass(frozen=True, eq=False)
class WorstReply:
    """What the ties can do to one aim, at each point. Numbers are of side × the aim's row."""

    found: Outcomes  # the replies, as outcomes of the table that is `turned` against the aim
    value: Floats  # minus infinity if it has no limit, and infinity if the follower has no reply
    fall: Floats  # how far below its value at the given reply, or 0 unless `is_hurt`
    error: Floats  # how much of a fall may be rounding
    is_hurt: Flags  # some best reply lowers the objective, or breaks the row
    is_proven: Flags  # for a row only `is_hurt` is, and for the objective `value` too
    is_lowered: Flags  # some best reply lowers it, even if it is a row that still holds
    is_endless: Flags | bool = False  # after every reply, the recourse gains without limit

    @property
    def is_settled(self) -> bool:
        """Whether each point has a proven answer, for plans that are known to have a reply."""
        return bool((self.is_proven & (self.value < math.inf)).all())


def worst_replies(
    table: Table,
    aims: Sequence[Aim],
    points: Floats,
    given: Outcomes,
    budget: Budget,
    is_solution: bool = False,
) -> Iterator[WorstReply]:
    """Yield the worst reply for each aim, at θ or at rows of values for the terms.

    `given` has each point's plan, and beside it a reply that meets the leader's rows, or NaN.
    With `is_solution` there is one point, and its reply is known to be a best one. That reply may
    then stand for the worst where no tie hurts. Recourse is held as it is given.
    """
    if not is_solution:
        for aim in aims:
            found = _search(table, aim, points, given, budget)
            yield Comparison(table, aim, points, given).with_reply(found)
        return
    table = table.with_values(table.values_at(points)[0])
    table, points = at_plan(table, Labels.numbered(table), _held(table, given)[0]), np.zeros(1)
    face = None
    if aims and settings().optimal_face and not table.mirrors:  # equilibria form no face
        face = optimal_face(table, given.columns(table)[0], budget)
    for aim in aims:
        comparison = Comparison(table, aim, points, given)
        on_face = None if face is None else comparison.lowest_on(face)
        if on_face is None:
            # A search's gap is relative to its objective, so that is the change from the solution.
            limited, level = budget.with_work(SEARCH_WORK), float(comparison.level[0])
            yield comparison.with_reply(_search(table, aim, points, given, limited, level))
        else:
            yield comparison.with_reply(on_face)


def _held(table: Table, given: Outcomes) -> Floats:
    """Return the leader's values at each point. Mirrors move with the reply, and so are NaN."""
    plans = given.values[:, : table.leader_columns].copy()
    plans[:, table.mirrors.columns] = np.nan
    return plans


def _search(
    table: Table, aim: Aim, points: Floats, given: Outcomes, budget: Budget, level: float = 0.0
) -> Outcomes:
    """Solve with the plans held, for a leader who only wants the aim small."""
    opposed = turned(table, aim, level)
    task = Task(opposed.table, Labels.numbered(opposed.table), Options("branch"))
    plans, own = _held(table, given), np.setdiff1d(table.recourse, table.mirrors.columns)
    if not table.has_fixed_plan or np.isin(table.factors, own).any():
        return solve_scenarios(task, opposed.at(points), budget, plans=plans)
    # The θ can share one search, in which the recourse only adds a constant to the objective.
    task.table.lower[own] = task.table.upper[own] = np.nan_to_num(plans[0, own])
    found = solve_points(task, opposed.at(points), budget)
    found.values[:, own] = plans[:, own]
    return found


class Comparison:
    """An aim at the given replies, to compare others with.

    A tolerance comes only from the terms that differ between two replies, and none counts for more
    than its change. So a large term that stays hides nothing but the rounding of the sum.
    """

    def __init__(self, table: Table, aim: Aim, points: Floats, given: Outcomes) -> None:
        self._table, self._points, self._given = table, points, given
        row, self._side = aim
        terms = table.terms_of(row)
        self._is_row, self._columns = row != LEADER_OBJECTIVE, table.column[terms]
        self._coefficients = table.values_at(points)
        self._weights = self._side * self._coefficients[:, terms]
        self._start = given.columns(table)[:, self._columns]
        self.level = (self._weights * self._start).sum(axis=1)  # NaN without a given reply
        # The given reply has passed a check of the rows, so what it misses them by is forgiven.
        self._limit = np.fmin(self.level, 0.0) if self._is_row else self.level

    def lowest_on(self, face: Face) -> Outcomes | None:
        """Return the worst reply of a single point, or None if the face cannot tell."""
        table, given = self._table, self._given
        weights = np.bincount(self._columns, self._weights[0], table.constant_column + 1)
        lowest = face.lowest(np.asarray(weights, dtype=np.float64))
        if table.has_integer_follower:  # a relaxation can show only that no tie hurts
            if isinstance(lowest, float):
                return None
            fall = self._weights[0] @ (self._start[0] - lowest[self._columns])
            if fall > (self.level - self._limit)[0]:
                return None
            lowest = given.columns(table)[0]
        found = replace(Outcomes.blank(table, self._points, "branch"), sense=-self._side)
        found.finished[:] = found.within_gap[:] = True
        if isinstance(lowest, float):
            found.has_ray[:], found.bounds[:] = True, -self._side * math.inf
            return None if math.isnan(lowest) else found
        found.values[0], found.duals[0] = lowest[: table.variable_columns], given.duals[0]
        found.duals[0, table.dual_rows] = lowest[table.variable_columns : table.first_product]
        found.objectives[:] = found.bounds[:] = self._side * (weights @ lowest)
        return found

    def with_reply(self, found: Outcomes) -> WorstReply:
        verdict, end = found.verdict, found.columns(self._table)[:, self._columns]
        has_reply, is_proven = np.isfinite(verdict.value), ~found.unproven
        terms = self._weights * np.nan_to_num(end)
        value = np.where(has_reply, terms.sum(axis=1), -verdict.value)
        changes = np.nan_to_num(end - np.nan_to_num(self._start))
        fall = np.where(has_reply, -(self._weights * changes).sum(axis=1), -value)
        is_constant = self._columns == self._table.constant_column
        rounding = np.abs(terms) @ np.where(is_constant, CANCELLATION, NOISE)
        error = self._error_of(changes, found)

        # The objective's fall is a sum of changes alone. A row's value holds all of its terms.
        allowed = error + TIE * np.abs(self._weights * changes).sum(axis=1)
        room = value - self._limit + allowed + rounding if self._is_row else allowed - fall
        is_hurt = room < 0
        # Beside huge terms a search may end short of a proof, and yet near enough to decide.
        gap = np.where(has_reply, verdict.bound - np.where(has_reply, verdict.value, 0.0), np.inf)
        if self._is_row:
            is_proven |= is_hurt | (has_reply & (gap <= room))
        else:
            is_proven |= gap <= rounding
        is_lowered, fall = fall > allowed, np.where(is_hurt, fall, 0.0)
        return WorstReply(found, value, fall, error + rounding, is_hurt, is_proven, is_lowered)

    def _error_of(self, changes: Floats, found: Outcomes) -> Floats:
        if not changes.any():
            return np.zeros(len(changes))
        errors = sum(
            column_errors(self._table, self._coefficients, replies)[:, self._columns]
            for replies in (self._given, found)
        )
        return np.asarray((np.abs(self._weights) * np.minimum(np.abs(changes), errors)).sum(axis=1))
