"""What becomes of a solution if the follower breaks its ties against the leader."""

import dataclasses
import math
from collections.abc import Callable
from functools import partial

import numpy as np

from greymilp.arrays import Floats, Indices
from greymilp.budget import Budget, BudgetSpentError
from greymilp.driver.tables import solve_table
from greymilp.lp import certificates
from greymilp.lp.builder import LPBuilder
from greymilp.lp.highs import LARGE_COST, LPStatus, WarmLP
from greymilp.lp.linear import Fixes, Whitened
from greymilp.lp.linear import held as held_at
from greymilp.lp.scheduler import own_scheduler
from greymilp.modeling.grey import whitened
from greymilp.modeling.terms import FIRST_CONSTRAINT, FOLLOWER_OBJECTIVE, LEADER_OBJECTIVE, Table
from greymilp.reductions.kkt import KKT
from greymilp.reductions.problem import Problem
from greymilp.reductions.reduction import Task
from greymilp.reductions.switches import at_plan
from greymilp.results.labels import Labels
from greymilp.results.solution import Solution, Ties
from greymilp.results.verdict import Status
from greymilp.tolerances import FEASIBILITY, ROUNDING, TIE, feasibility

GRACE_SECONDS = 0.25  # when the search has used up the time limit
SEARCH_LOOKS = 5000  # for each row, where the tied replies are not one LP's

# Given a weight for each column: the columns' values at a tied reply whose weighted sum is least.
# In their place stands minus infinity if the sum has no limit, and NaN if there is no proof.
# If no reply lowers the sum by more than the second argument, any tied reply will do.
WorstReply = Callable[[Floats, float], Floats | float]


def with_ties(task: Task, solution: Solution, budget: Budget | None = None) -> Solution:
    """Attach the check, to run when it is first read, or now if there is a time limit to keep."""
    if solution.objective is None:
        return solution
    find = partial(_find_ties, task.table, task.labels, solution)
    try:
        if budget is None or (seconds := budget.remaining()) == math.inf:
            return solution._with_ties(partial(find, Budget()))
        ties = find(Budget(max(seconds, GRACE_SECONDS)))
    except KeyboardInterrupt:  # the answer must not be lost to its footnote
        ties = Ties()
    return solution._with_ties(ties)


@own_scheduler()
def _find_ties(table: Table, labels: Labels, solution: Solution, budget: Budget) -> Ties:
    assert solution.objective is not None
    table = table.with_values(whitened(table.start, table.end, solution.theta or 0.0))
    values, duals = (np.array([*part.values()]) for part in (solution.values, solution.duals))
    table = at_plan(table, labels, values)
    point = table.column_values(values, duals)
    problem = Problem.from_table(table, 0.0)
    errors = FEASIBILITY * np.append(np.abs(problem.scale.column), 0.0)
    errors[problem.original] = errors[: table.variable_columns].copy()  # in the table's order
    errors += TIE * np.abs(point)
    exposed = np.unique(table.row[table.on_reply])
    broken, sense = [], float(table.direction[LEADER_OBJECTIVE])
    try:
        worst_reply: WorstReply = lambda line, _: _search(table, point, budget, line)  # noqa: E731
        if not (table.has_prices and table.has_integer_follower):
            face = (_JointFace if table.has_prices else _Face)(table, problem, point, budget)
            worst_reply = face.worst_reply
        fall = partial(_fall, worst_reply, point, errors)
        loss = fall(sense * _line(table, LEADER_OBJECTIVE)) if LEADER_OBJECTIVE in exposed else 0.0
        if math.isnan(loss):
            return Ties()
        for row in exposed[exposed >= FIRST_CONSTRAINT + table.follower_rows].tolist():
            sides = (table.direction[row],) if table.direction[row] else (1.0, -1.0)
            lines = np.outer(sides, _line(table, row))
            rooms = np.maximum(lines @ point, 0.0) + ROUNDING * np.abs(lines) @ np.abs(point)
            excess = np.min([fall(*pair) for pair in zip(lines, rooms, strict=True)])
            if math.isnan(excess):
                return Ties()
            if excess < 0:
                broken.append(labels.distinct_rows[row - FIRST_CONSTRAINT])
    except BudgetSpentError:
        return Ties()
    return Ties(solution.objective + sense * loss, tuple(broken))


def _line(table: Table, row: int) -> Floats:
    terms = table.terms_of(row)
    return np.asarray(np.bincount(table.column[terms], table.start[terms], len(table.lower) + 1))


def _fall(
    worst_reply: WorstReply, point: Floats, errors: Floats, line: Floats, room: float = 0.0
) -> float:
    """Return the most that a tied reply lowers `line @ point`, or 0 if that is within `room`."""
    reply = worst_reply(line, room)
    if isinstance(reply, float):
        return reply
    # No term's error counts for more than its change, so a large one that stays hides nothing.
    noise = np.abs(line) @ np.minimum(np.abs(reply - point), errors)
    fall = float(line @ (reply - point))
    return fall if fall < -room - (1 + TIE) * noise else 0.0


class _Face:
    """The optimal replies of a follower's LP: those that keep each priced bound and row tight.

    With integers it is the whole LP, which spares the search for a row that no reply can break.
    """

    def __init__(self, table: Table, problem: Problem, point: Floats, budget: Budget) -> None:
        lp, first, self._units = problem.lp, problem.leader_columns, problem.scale.column
        self._table, self._point, self._order = table, point, problem.original
        fixes = held_at(np.arange(first), (point[:-1] / self._units)[:first])
        binding = np.unique(lp.row[(lp.column >= first) & (lp.row < problem.follower_rows)])
        for row in np.setdiff1d(np.arange(lp.rows), binding).tolist():
            fixes[lp.columns + row] = -math.inf, math.inf
        self._lp = WarmLP(lp, 0.0, budget)
        self._fixes: Fixes | None = fixes
        if table.has_integer_follower:
            return
        cost = self._set_cost(
            -table.direction[FOLLOWER_OBJECTIVE] * _line(table, FOLLOWER_OBJECTIVE)
        )
        answer = self._lp.solve(fixes)
        self._fixes = None
        if answer.status is LPStatus.OPTIMAL:
            reduced = -self._lp.numbers.combine_rows(answer.y)
            reduced[: lp.columns] += cost
            limit = np.where(reduced > 0, lp.lower, lp.upper).tolist()
            priced = np.flatnonzero(np.abs(reduced) > feasibility(lp.row_sizes(abs(answer.y))))
            self._fixes = {j: (limit[j], limit[j]) for j in priced.tolist()} | fixes

    def _set_cost(self, line: Floats) -> Floats:
        cost = line[self._order] * self._units
        cost[: self._table.leader_columns] = 0.0
        self._lp.set_cost(cost := _magnified(cost))
        return cost

    def worst_reply(self, line: Floats, room: float) -> Floats | float:
        table, point = self._table, self._point.copy()
        if self._fixes is None:
            return math.nan
        self._set_cost(line)
        answer = self._lp.solve(self._fixes)
        if is_solved := answer.status is LPStatus.OPTIMAL:
            point[self._order] = answer.v * self._units
        if table.has_integer_follower:
            is_safe = is_solved and line @ (point - self._point) >= -room
            return self._point if is_safe else _search(table, self._point, self._lp.budget, line)
        if is_solved:
            return point
        return -math.inf if answer.status is LPStatus.UNBOUNDED else math.nan


class _JointFace:
    """All optimal replies and duals, in a model with products. They form one LP: a pair with a
    positive side at the point keeps its other side at zero, and the gradient Q y stays as it is.
    """

    def __init__(self, table: Table, problem: Problem, point: Floats, budget: Budget) -> None:
        kkt, self._units = KKT.from_problem(problem), problem.scale.column
        assert kkt.prices is not None
        self._table, self._point, lp = table, point, kkt.primal
        v = np.pad(point[:-1] / self._units, (0, lp.columns - len(self._units)))
        slack = kkt.slacks(*certificates.with_slacks(Whitened(lp, 0.0), v))[: kkt.pairs]
        builder, is_own = LPBuilder(lp), kkt.prices.terms[1] >= kkt.followers.start
        (_, other, amount), slopes = kkt.prices.terms[:, is_own], kkt.prices.slopes[0, is_own]
        curved, row = np.unique(amount, return_inverse=True)
        rows = builder.rows(len(curved), np.bincount(row, slopes * v[other]), equality=True)
        builder.cells(rows[row], other, slopes)
        self._lp = WarmLP(builder.build(), 0.0, budget)
        paired, own = kkt.prices.multipliers[: kkt.pairs], np.arange(problem.variable_columns)
        fixes = held_at(own[: problem.leader_columns], v[: problem.leader_columns])
        fixes |= held_at(paired[slack > 0], 0 * slack[slack > 0])
        fixes |= dict.fromkeys(
            (lp.columns + np.flatnonzero(kkt.leader_rows)).tolist(), (-math.inf, math.inf)
        )
        self._lp.set_cost(0 * v)
        found = self._lp.solve(fixes | held_at(own, v[own]))
        self._fixes = None
        if found.has_point:
            self._fixes = kkt.tightened(fixes, np.flatnonzero(found.v[paired] > FEASIBILITY))
        self._stays = np.arange(len(self._units)) < problem.leader_columns

    def worst_reply(self, line: Floats, room: float) -> Floats | float:
        """The line is linear on the face if each of its products has a factor that stays."""
        table, point, weights = self._table, self._point, line[self._table.first_product : -1]
        for side in (0, 1):
            factors = table.factors[:, (weights != 0) & ~self._stays[table.factors].any(axis=0)]
            self._stays[factors[side]] = len(factors[side]) and self._all_stay(factors[side])
        if (weights * ~self._stays[table.factors].any(axis=0)).any():
            return _search(table, point, self._lp.budget, line)
        slopes = weights * point[table.factors[::-1]]
        cost = line[:-1] + np.bincount(table.factors.ravel(), slopes.ravel(), len(self._units))
        cost[table.first_product :] = cost[self._stays] = 0.0
        return self._least(_magnified(cost * self._units))

    def _all_stay(self, columns: Indices) -> bool:
        """If any can move, so can a sum of them with random weights."""
        cost = np.zeros(len(self._units))
        cost[columns] = np.random.default_rng(0).uniform(1, 2, len(columns))
        moves = (np.abs(self._least(side) - self._point)[columns] for side in (cost, -cost))
        return all((move <= FEASIBILITY * np.abs(self._units[columns])).all() for move in moves)

    def _least(self, cost: Floats) -> Floats | float:
        if self._fixes is None:
            return math.nan
        table, point = self._table, self._point.copy()
        self._lp.set_cost(np.pad(cost, (0, self._lp.lp.columns - len(cost))))
        answer = self._lp.solve(self._fixes)
        if answer.status is not LPStatus.OPTIMAL:
            return -math.inf if answer.status is LPStatus.UNBOUNDED else math.nan
        point[:-1] = answer.v[: len(cost)] * self._units
        point[table.first_product : -1] = point[table.factors].prod(axis=0)
        return point


def _magnified(cost: Floats) -> Floats:
    """Scale a cost so that its smallest entry is 1, if the largest allows."""
    sizes = np.abs(cost[cost != 0])
    return cost / max(sizes.min(), sizes.max() / LARGE_COST) if len(sizes) else cost


def _search(table: Table, point: Floats, budget: Budget, line: Floats) -> Floats | float:
    """Solve the model again, with x fixed and the line as the only concern of the leader's."""
    # The search's gap is relative to its objective, so that is the change from the point.
    line = np.append(line[:-1], -line[:-1] @ point[:-1])
    columns, rows = np.flatnonzero(line), FIRST_CONSTRAINT + table.follower_rows
    kept = (table.row >= FOLLOWER_OBJECTIVE) & (table.row < rows)
    turned = dataclasses.replace(
        table.with_values(np.append(line[columns], table.start[kept])),
        row=np.append(np.full(len(columns), LEADER_OBJECTIVE), table.row[kept]),
        column=np.append(columns, table.column[kept]),
        direction=np.append(-1.0, table.direction[FOLLOWER_OBJECTIVE:rows]),
    )
    plan = point[: table.leader_columns]
    outcome = solve_table(turned.with_plan(plan), budget.with_work(SEARCH_LOOKS))
    if outcome.has(Status.OPTIMAL)[0]:
        return table.column_values(outcome.values[0], outcome.duals[0])
    return -math.inf if outcome.has(Status.UNBOUNDED)[0] else math.nan
