"""The best and the worst optimal value over the whole box of coefficients."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from greymilp.analysis.diagnosis import with_cause
from greymilp.arrays import Floats, Indices
from greymilp.budget import Budget, stops_on_ctrl_c
from greymilp.driver.prepare import task_of
from greymilp.driver.scenarios import solve_points
from greymilp.driver.tables import payoff_constant
from greymilp.modeling.checks import flag
from greymilp.modeling.model import Model, at_point, data_of
from greymilp.modeling.terms import FIRST_CONSTRAINT, FOLLOWER_OBJECTIVE, LEADER_OBJECTIVE
from greymilp.modeling.whitening import ends_towards, favourable_side
from greymilp.options import Options, count, start_clock, theta_grid
from greymilp.reductions.reduction import Task
from greymilp.results.outcomes import Outcomes
from greymilp.results.solution import Solution
from greymilp.results.value_range import RangeEnd, ValueRange
from greymilp.results.verdict import Status, Verdict
from greymilp.robust.box.best_case import best_case
from greymilp.robust.box.descent import Descent
from greymilp.robust.box.prover import Prover
from greymilp.robust.box.recourse import prover_for
from greymilp.robust.box.region import Region
from greymilp.robust.box.search import BoxSearch
from greymilp.robust.ties import with_ties
from greymilp.search.progress import Progress, describe_state
from greymilp.tolerances import payoff_gap, widest_gap

BEST, WORST = 1, -1
# For a free leader, any plan's guarantee bounds the worst case, so the search for one is brief.
PLAN_WORK, FIXED_WORK, BEST_WORK = 2500, 100_000, 5000


@stops_on_ctrl_c()
def value_range(
    model: Model,
    *,
    steps: int = 1000,
    searches: int = 80,
    time_limit: float | None = None,
    progress: bool = False,
) -> ValueRange:
    """Find the best and worst optimum when each parameter and bare `Grey` takes any value.

    The assumptions limit the parameters. The best case has a valid bound. The worst is bounded by
    what one plan earns everywhere, and proven if a witness meets that bound, if only the leader's
    data are grey, or if a whitening is infeasible. An end without a proof is the furthest of the
    ideal, critical and drifting models (`steps`), of `searches` corners, and of a search that
    moves as many values. The result is the same on every run.
    """
    budget = start_clock(time_limit)
    task, searches = task_of(model, Options("branch")), count(searches, "searches")
    grid = theta_grid(task.table, steps)
    search = _RangeSearch(task, Region.of(data_of(model).uncertainty()))
    watch = Progress()
    watch.describe = search.describe
    with watch.shown(flag(progress, "progress"), as_bar=False):
        search.run(grid, searches, budget)

    def end(side: int) -> RangeEnd:
        witness, verdict = search.found.get(side), search.verdict(side)
        bound = search.sense * side * float(verdict.bound) + 0.0
        if witness is None:
            return RangeEnd(Solution(Status.UNKNOWN), None, bound, False)
        values = search.known.values(witness.point)
        whitening = at_point(model, witness.point)
        labels = task.labels.between(search.known.names, witness.point, witness.point)
        own = dataclasses.replace(task, table=task.table.with_values(values), labels=labels)
        solved = dataclasses.replace(witness.outcome.solution(0, own.labels, own.table), theta=None)
        solution = with_ties(own, with_cause(own, solved, budget), budget)
        proven = search.is_proven(side)
        is_empty = proven and solution.status is Status.INFEASIBLE
        return RangeEnd(solution, whitening, None if is_empty else bound, proven)

    return ValueRange(end(BEST), end(WORST), not (search.cut_short or budget.is_interrupted))


@dataclass(frozen=True, eq=False)
class _Witness:
    point: Floats
    outcome: Outcomes  # proven, with one point
    payoff: float  # the leader's value if it maximised: infinite if unbounded or infeasible
    tolerance: float


class _RangeSearch:
    def __init__(self, task: Task, region: Region) -> None:
        self._task, self._region, self.known = task, region, region.uncertainty
        self.sense, table = float(task.table.direction[LEADER_OBJECTIVE]), task.table
        self.found: dict[int, _Witness] = {}
        self.limits = {BEST: math.inf, WORST: -math.inf}  # proven, as payoffs
        self._tolerances, self.cut_short = {BEST: 0.0, WORST: 0.0}, False
        # The follower's costs of x, and its constant, change no decision.
        self._movable = table.grey & ((table.row != FOLLOWER_OBJECTIVE) | table.on_reply)

    @cached_property
    def _prover(self) -> Prover:
        return prover_for(self._region, self._task.table)

    def verdict(self, side: int) -> Verdict:
        """Judge one end, as a search for the most of side × payoff."""
        limit = side * self.limits[side]
        if (witness := self.found.get(side)) is None:
            return Verdict(-math.inf, limit, 0.0)
        value = side * witness.payoff
        tolerance = witness.tolerance + self._tolerances[side]
        if limit < value - tolerance:  # a bound that a witness beats was lost to rounding
            limit = math.inf
        return Verdict(value, max(limit, value), min(tolerance, float(widest_gap(value))))

    def is_proven(self, side: int) -> bool:
        return side in self.found and self.verdict(side).status.proven

    def describe(self) -> str:
        values = {side: self.sense * self.found[side].payoff for side in tuple(self.found)}
        worst = f"; worst {values[WORST]:.8g}" if WORST in values else ""
        return describe_state(values.get(BEST, math.nan), self.sense * self.limits[BEST]) + worst

    def run(self, grid: Floats, searches: int, budget: Budget) -> None:
        table, known = self._task.table, self.known
        self._try(budget.part(0.25), BEST, self._extreme(BEST))
        critical = self._try(budget.part(0.25), BEST, point := self._extreme(WORST))[0]
        if not math.isnan(critical) and self._is_worst(point):
            self.limits[WORST] = critical
        self._bound_best(budget.part(0.5))
        if table.has_fixed_plan:
            self._bound_worst(FIXED_WORK, budget.part(0.5))
        line = known.at_theta(grid[:, None])
        if known.whole:  # θ is then no line, and its distinct points are solved as scenarios
            line = np.unique(line, axis=0)
            grid = known.values(line)
        inside = np.array([self._region.is_box or self._region.holds(u) for u in line])
        if inside.any() and not all(map(self.is_proven, self.limits)):
            payoffs = self._payoffs(self._solve(grid[inside], budget.part(0.6)))
            for side in (BEST, WORST) if not np.isnan(payoffs).all() else ():
                self._try(budget, side, line[inside][[np.nanargmax(side * payoffs)]])
        if not table.has_fixed_plan:
            self._bound_worst(PLAN_WORK, budget.part(0.4))
        if not all(map(self.is_proven, self.limits)):
            gains = np.random.default_rng(0).random((searches, 2, len(known.low)))
            corners = np.unique([self._region.furthest(*each) for each in gains], axis=0)
            self._try(budget.part(0.3), BEST, corners)
        for side, share in ((WORST, 0.7 if self.is_proven(BEST) else 0.45), (BEST, 1.0)):
            if side in self.found and not self.is_proven(side):
                values_at = partial(self._try, budget.part(share), -side, are_probes=True)
                entries = self._weightiest(self.found[side])[:searches]
                Descent(self._region).run(values_at, self.found[side].point, entries)

    def _weightiest(self, witness: _Witness) -> Indices:
        """Return the entries that move some term at the witness's optimum, the largest first."""
        table, known = self._task.table, self.known
        sizes = np.nan_to_num(np.abs(witness.outcome.columns(table)[0]), nan=1.0)
        reach = (known.high - known.low) * (self._movable * sizes[table.column] @ abs(known.matrix))
        return np.argsort(-reach, kind="stable")[: np.count_nonzero(reach)]

    def _try(self, budget: Budget, side: int, points: Floats, are_probes: bool = False) -> Floats:
        """Keep the points that go furthest, and return each one's proven payoff times `side`.

        Probes may lie outside the region, and are then no witnesses.
        """
        values = self.known.values(points)
        payoffs = self._payoffs(outcomes := self._solve(values, budget))
        for k in np.flatnonzero(~np.isnan(payoffs)).tolist():
            if are_probes and not self._region.holds(points[k]):
                continue
            tolerance = float(payoff_gap(payoffs[k], payoff_constant(self._task.table, values[k])))
            for end in (BEST, WORST):
                old = self.found.get(end)
                if old is None or end * payoffs[k] > end * old.payoff + old.tolerance:
                    own = outcomes.take(np.array([k]))
                    self.found[end] = _Witness(points[k], own, float(payoffs[k]), tolerance)
        return side * payoffs

    def _solve(self, points: Floats, budget: Budget) -> Outcomes:
        outcomes = solve_points(self._task, points, budget)
        self.cut_short |= outcomes.stopped
        return outcomes

    def _payoffs(self, outcomes: Outcomes) -> Floats:
        return np.where(outcomes.unproven, np.nan, outcomes.payoffs(self.sense))

    def _extreme(self, side: int) -> Floats:
        """Return the ideal or critical point. An equality counts as `>=`, so that they differ."""
        table, known = self._task.table, self.known
        signs = np.where(table.column_signs() < 0, -1.0, 1.0)[table.column]
        favour = side * (np.where(table.direction < 0, -1.0, 1.0)[table.row] * signs) @ known.matrix
        gains = (favour * (end - known.nominal) for end in (known.high, known.low))
        return self._region.furthest(*gains)[None]

    def _is_worst(self, point: Floats) -> bool:
        """Whether each grey term is at its worse end, and leaves the follower's problem alone."""
        table = self._task.table
        # Any row of the follower's may have a dual.
        shapes_reply = np.isin(table.row, table.row[table.on_follower]) | table.has_prices
        shapes_reply &= table.row != LEADER_OBJECTIVE
        shapes_reply &= table.row < FIRST_CONSTRAINT + table.follower_rows
        side = favourable_side(table)
        is_off = (side == 0) | (self.known.values(point)[0] != ends_towards(table, -side))
        return not (self._movable & (shapes_reply | is_off)).any()

    def _bound_best(self, budget: Budget) -> None:
        """Let each term move alone, which needs no products. Then let nature help the leader."""
        table = self._task.table
        if not table.has_fixed_plan:
            top = best_case(table, budget.part(0.6))
            self.limits[BEST], self._tolerances[BEST] = self.sense * top.bound, top.tolerance
            self.cut_short |= not top.finished
            if top.whitening is not None and (u := self._region.near(top.whitening)) is not None:
                self._try(budget, BEST, u[None])
        if not (self.is_proven(BEST) or budget.is_spent):
            work = FIXED_WORK if table.has_fixed_plan else BEST_WORK
            found = self._prover.best_case(budget.part(0.8).with_work(work))
            if (limit := found.slack - found.value) < self.limits[BEST]:
                self.limits[BEST], self._tolerances[BEST] = limit, found.tolerance + found.slack
            for point in found.points:
                self._try(budget, BEST, point[None])
        self.cut_short |= budget.is_spent

    def _bound_worst(self, work: float, budget: Budget) -> None:
        """The optimum is at least what one plan earns."""
        if self.is_proven(WORST) or budget.is_spent:
            return
        table, own = self._task.table, budget.part(0.8)
        is_brief = table.is_linear and not table.has_fixed_plan
        search = BoxSearch(self._task, self._prover, own, is_brief)
        cases = search.master.cases
        if WORST in self.found:
            cases.append(self.found[WORST].point)
        search.generate(own.with_work(work))  # so that it ends in the same place on every run
        if worst := search.incumbent.best:
            self.limits[WORST] = min(worst.guarantee, worst.proof.value - worst.proof.slack)
            self._tolerances[WORST] = worst.tolerance + worst.proof.slack
            cases = [*cases, *worst.points]
        self._try(budget, WORST, np.array([*cases[::-1], *search.adversary.master_points]))
        self.cut_short |= own.is_spent
