"""A bound on the best value when each term moves alone, and the whitening that should meet it."""

import contextlib
import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from greymilp.arrays import Floats, Indices
from greymilp.budget import Budget, BudgetSpentError
from greymilp.lp.builder import LPBuilder
from greymilp.lp.graphs import grouped
from greymilp.lp.highs import WarmLP
from greymilp.lp.scheduler import own_scheduler
from greymilp.modeling.grey import whitened
from greymilp.modeling.terms import FIRST_CONSTRAINT, FOLLOWER_OBJECTIVE, LEADER_OBJECTIVE, Table
from greymilp.reductions.kkt import KKT
from greymilp.reductions.problem import Problem, merged_cells
from greymilp.reductions.scaling import find_scale
from greymilp.robust.box import system as box
from greymilp.search.followers import follower_of
from greymilp.search.proof import prove
from greymilp.tolerances import POSITIVE, ROUNDING

MAX_DRIFT = 17  # log2
RAY_WEIGHT = 1e3  # if a point and its ray cannot both fit one whitening, the ray matters more
SNAP = 1e-11  # of an interval's width: nearer than this to an end or to zero is rounding error


@dataclass(frozen=True)
class BestCase:
    bound: float  # in the user's sense; infinitely bad if every whitening is infeasible
    tolerance: float  # the rounding error that the bound may have
    whitening: Floats | None  # a value for each term of the table
    finished: bool


@own_scheduler()
def best_case(table: Table, budget: Budget) -> BestCase:
    if not table.is_linear:  # the system is that of a follower's LP
        return BestCase(float(table.direction[LEADER_OBJECTIVE]) * math.inf, 0.0, None, True)
    low, high = np.minimum(table.start, table.end), np.maximum(table.start, table.end)
    table = dataclasses.replace(table, start=low, end=high)
    problem = Problem.from_table(table)
    kkt = KKT.from_problem(problem)
    system = box.best_case_system(kkt)
    follower = follower_of(system, np.zeros(1), budget.part(0.8))
    incumbents = follower.incumbents
    whitening = None
    with contextlib.suppress(BudgetSpentError):
        prove(follower)
    with contextlib.suppress(BudgetSpentError):
        if incumbents.cost[0] < math.inf:
            columns = kkt.primal.columns
            ray = None if incumbents.ray is None else incumbents.ray[:columns]
            multipliers = box.original_multipliers(kkt, system, incumbents.multipliers[0])
            fit = _Fit(table, problem, incumbents.v[0, :columns], ray)
            whitening = fit.whitening(kkt, multipliers, budget)
    # The bound and not the point's cost: the gap between them is a share of these terms, and the
    # caller may set others against them.
    cost = min(incumbents.bound[0], incumbents.cost[0])
    if incumbents.ray is not None or not one_scale_suits(table, problem):
        cost = -math.inf
    unit = float(1 / problem.scale.row[LEADER_OBJECTIVE])
    # Not an LP's tolerance for feasibility, which a big-M would turn into cents.
    noise = ROUNDING * (1 + np.abs(system.primal.cost[0]) @ np.abs(np.nan_to_num(incumbents.v[0])))
    bound = float(cost + system.offset[0]) * unit + 0.0
    return BestCase(bound, float(noise * abs(unit)), whitening, bool(incumbents.finished[0]))


def one_scale_suits(table: Table, problem: Problem) -> bool:
    """Whether the tolerances, set for each interval's larger end, still resolve its smaller end."""
    row, column, ends = merged_cells(table, None)
    small, large = np.sort(np.abs(ends), axis=0)
    sizes = small + (large - small) * (ends[0] * ends[1] <= 0)  # an interval through 0 has none
    return problem.scale.distance(find_scale(table, row, column, sizes)) <= MAX_DRIFT


class _Fit:
    """An LP over each grey term's share of its interval, that makes one point bilevel feasible."""

    def __init__(self, table: Table, problem: Problem, v: Floats, ray: Floats | None) -> None:
        self._table, self._v, self._ray = table, np.append(v, 1.0), ray
        self._factors = problem.scale.of_cells(table.row, table.column)
        self._builder = LPBuilder()
        self._column_of = np.cumsum(table.grey) - 1
        self._builder.columns(np.zeros(np.count_nonzero(table.grey)), 1.0)

    def whitening(self, kkt: KKT, multipliers: Floats, budget: Budget) -> Floats | None:
        table, rows = self._table, len(self._table.direction)
        on_row = np.zeros(rows)
        on_row[FIRST_CONSTRAINT:] = kkt.row_multipliers(multipliers[None], rows - 2)[0]
        for row in range(FIRST_CONSTRAINT, rows):
            terms = table.terms_of(row)
            tight = table.direction[row] == 0 or on_row[row] > POSITIVE
            self._require(terms, self._v[table.column[terms]], 0.0, tight)
            if self._ray is not None:
                along = np.append(self._ray, 0.0)[table.column[terms]]
                self._require(terms, along, 0.0, tight, RAY_WEIGHT)

        on_row[FOLLOWER_OBJECTIVE] = -1.0  # stationarity is Bᵀλ − d = the bounds' multipliers
        on_bounds = np.bincount(kkt.entry, kkt.sign * multipliers, table.constant_column)
        by_column = grouped(table.column, table.constant_column)
        for column in range(table.leader_columns, table.constant_column):
            terms = by_column[column]
            self._require(terms, on_row[table.row[terms]], on_bounds[column], True)

        answer = WarmLP(self._builder.build(), 0.0, budget).solve({}, careful=True)
        if not answer.has_point:
            return None
        shares = np.zeros(len(table.row))
        shares[table.grey] = answer.v[: np.count_nonzero(table.grey)]
        heading = self._v
        if self._ray is not None:
            heading = np.where(np.append(self._ray, 0.0), np.append(self._ray, 0.0), heading)
        costs = table.row == LEADER_OBJECTIVE
        shares[costs] = (self._factors * heading[table.column] < 0)[costs]
        shares = np.where(shares < SNAP, 0.0, np.where(shares > 1 - SNAP, 1.0, shares))
        values = whitened(table.start, table.end, shares)
        noise = np.abs(values) < SNAP * np.minimum(-table.start, table.end)
        return np.where(noise, 0.0, values)

    def _require(
        self, terms: Indices, weights: Floats, total: float, equality: bool, penalty: float = 1.0
    ) -> None:
        """Ask for Σ weight × scaled value <= or = total. A miss is allowed, at a cost."""
        table, builder = self._table, self._builder
        weights = weights * self._factors[terms]
        grey = table.start[terms] != table.end[terms]
        if weights[grey].any():
            columns = [*self._column_of[terms[grey]], *(builder.column(cost=penalty) for _ in "+-")]
            spans = weights[grey] * (table.end[terms[grey]] - table.start[terms[grey]])
            rest = total - float(weights @ table.start[terms])
            builder.row(columns, [*spans, 1.0, -1.0], rest, equality)
