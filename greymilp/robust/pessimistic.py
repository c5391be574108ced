"""The best plan if the follower's ties go against the leader.

Bounds come from relaxations: first the optimistic model, then tables with an opposed follower for
each aim that a tie has hurt. A plan's value never comes from those. It is checked on the written
table, with one solve for the worst reply and one for each row.
"""

import heapq
import itertools
import math
from dataclasses import replace

import numpy as np

from greymilp.arrays import Flags, Floats, Indices
from greymilp.budget import Budget
from greymilp.driver.chain import solve_scenarios, solve_task
from greymilp.modeling.terms import FIRST_CONSTRAINT, LEADER_OBJECTIVE, Table
from greymilp.options import Options
from greymilp.reductions.builder import Rewriting
from greymilp.reductions.linear_rows import LinearRows
from greymilp.reductions.reduction import Task
from greymilp.results.labels import Labels, listing
from greymilp.results.outcomes import POINT_COLUMNS, Outcomes, Run
from greymilp.results.verdict import Status
from greymilp.robust.opposing import Aim, Opposition, aims_of, turned
from greymilp.search.progress import Progress, describe_state
from greymilp.tolerances import DEFAULT_GAP, DISPUTE, ROUNDING, TIE, merit_gap

NUDGES, LEAST_NUDGE = (0.25, 0.01, 4e-4), 3e-8  # shares of the gap. A smaller one is still a tie
NEAR = 0.02  # of each value: how far from a relaxation's plan a nudged one is first sought
BATCH = 500  # scenarios of a fixed plan
CHECK_SECONDS = 0.5  # after a stop, since a plan without its check is worth nothing
APPROACHED = (
    "At the bound, the follower may take a reply that hurts the leader. This plan keeps just clear "
    "of that, and one that is nearer still may earn a little more."
)
OPEN_GAP = (
    "No plan that is clear of the follower's ties was found within the gap. The bound may be out "
    "of reach, as when it needs a price that cannot move off a tie, or a reply that splits one."
)
MIXED = (
    "An integer follower's worst reply jumps with a continuous variable of either level, so no "
    "optimum could be proven. Make such variables integer, in small units if need be."
)
NO_BOUND = "No bound was proven. Give each price and each dual both bounds."


def solve_with_ties(task: Task, points: Floats, budget: Budget, watch: Progress) -> Outcomes:
    """Solve as `solve_task` does, with the follower's ties going the way that the options say."""
    if task.options.ties == "best":
        return solve_task(task, points, budget, watch)
    if (linear := LinearRows.apply(task, points, budget)) is None:
        return solve_against_ties(task, points, budget, watch)
    found = solve_against_ties(linear.reduced, linear.rewriting.at(points), budget, watch)
    return linear.invert(found)


def solve_against_ties(task: Task, points: Floats, budget: Budget, watch: Progress) -> Outcomes:
    """`points` are as for `solve_task`. Each reported reply is the worst one for the leader."""
    if not aims_of(task.table):
        return solve_task(task, points, budget, watch)
    if points.ndim == 2 and len(points) > (width := BATCH if task.table.has_fixed_plan else 1):
        outcomes = Outcomes.blank(
            task.table, points, "branch"
        )  # so that a stop leaves finished ones
        for own in (slice(first, first + width) for first in range(0, len(points), width)):
            if not (outcomes.interrupted or budget.is_spent):
                outcomes.put(own, solve_against_ties(task, points[own], budget, watch))
        return outcomes
    search = _Search(task, points, budget)
    try:
        with watch.telling(search.describe):
            search.run(watch)
    except KeyboardInterrupt:
        return replace(search.outcomes(is_stopped=True), interrupted=True)
    return search.outcomes(is_stopped=budget.is_spent)


def _plans(table: Table, found: Outcomes) -> Floats:
    """A fixed plan is one to check even where its best tie has no limit, and so gave no point."""
    is_endless = found.has(Status.UNBOUNDED) & table.has_fixed_plan
    return np.where(is_endless[:, None], table.lower[: table.variable_columns], found.values)


class _Search:
    """Merits and bounds are to be maximised. Each step takes all the points that are still open."""

    def __init__(self, task: Task, points: Floats, budget: Budget) -> None:
        table, count = task.table, len(points)
        self._job, self._points, self._budget = task, points, budget
        self._sense, self._aims = float(table.direction[LEADER_OBJECTIVE]), aims_of(table)
        self._hurt: set[Aim] = set()
        self._best, self._bounds = Outcomes.blank(table, points, "branch"), np.full(count, np.inf)
        self._merits, self._noise = np.full(count, -np.inf), np.zeros(count)
        self._is_nudged, self._is_endless = np.zeros((2, count), dtype=np.bool_)
        is_free = (table.lower < table.upper) & ~table.integer
        self._is_continuous = bool(is_free[: table.leader_columns].any())
        self._gap = task.options.gap or DEFAULT_GAP * (self._is_continuous and not table.is_linear)
        self._best.finished[:] = True
        self._plain = self._last = Outcomes.blank(
            table, points, "branch"
        )  # the first and last relaxation

    def describe(self) -> str:
        point = len(self._points) // 2
        return describe_state(self._sense * self._merits[point], self._sense * self._bounds[point])

    def run(self, watch: Progress) -> None:
        task, points, every = self._job, self._points, np.arange(len(self._points))
        task = replace(task, options=Options("branch", gap=task.options.gap / 2))
        if task.start is not None:
            plans, budget = np.tile(task.start, (len(points), 1)), self._budget.part(0.1)
            started = solve_scenarios(replace(task, start=None), points, budget, plans=plans)
            self._offer(every, self._note(started, every[:0]).values)
        plain = self._note(solve_task(task, points, self._budget.part(0.5), watch), every)
        self._plain = self._last = plain
        self._best.start_refused, self._bounds = plain.start_refused, self._sense * plain.bounds
        is_sure = self._offer(every, _plans(task.table, plain))
        if task.table.has_fixed_plan:
            self._bounds[is_sure] = self._merits[is_sure]
        self._last = self._tighten(task.table, every, self._bounds, plain)
        for point in self._open(every, self._bounds).tolist():
            self._split(point, self._last.values[point])

    def _open(self, points: Indices, bounds: Floats) -> Indices:
        """Return the places in `points` whose plan is not yet within the gap of its bound."""
        merits = self._merits[points]
        allowed = self._gap * np.abs(np.where(merits > -np.inf, merits, 0.0))
        is_open = bounds > merits + np.maximum(allowed, self._noise[points])
        return np.flatnonzero(is_open & ~self._is_endless[points])

    def _tighten(
        self, table: Table, points: Indices, bounds: Floats, relaxed: Outcomes
    ) -> Outcomes:
        """Lower `bounds` in place, and offer plans. Return each point's last relaxation."""
        copied: list[Aim] = []
        is_exact, last = Opposition(table).is_exact, relaxed.take(np.arange(len(points)))
        while len(left := self._open(points, bounds)) and not self._budget.is_spent:
            if not is_exact:
                self._clear_ties(table, copied, points, bounds, last)
            if last.has(Status.UNBOUNDED)[left].any():
                self._hurt.update(self._aims)
            aims = [aim for aim in self._aims if aim in self._hurt or aim[0] == LEADER_OBJECTIVE]
            if aims == copied or not len(left := self._open(points, bounds)):
                break
            if table.has_integer_follower and not is_exact:
                break  # a copy's rows would hold amounts of the leader's, which rules out prices
            copied = aims
            rewriting = Opposition(table).with_copies(copied)
            found = self._solve(rewriting, points[left], 0.9 if is_exact else 0.7)
            lower, merits = self._sense * found.bounds, self._merits[points[left]]
            if table is self._job.table:  # a bound that a checked plan beats proves nothing
                lower[lower < merits - DISPUTE * self._noise[points[left]]] = np.inf
            bounds[left] = np.minimum(bounds[left], lower)
            self._offer(points[left], found.values)
            for name in ("objectives", "bounds", "tolerances", "has_ray", "runs"):
                getattr(last, name)[left] = getattr(found, name)
            last.values[left] = found.values[:, rewriting.variables]
            if not is_exact:
                last.duals[left] = found.duals[:, : table.follower_rows]
            elif copied == self._aims and table is self._job.table:
                # The copies do not show it if the follower itself is unbounded.
                self._is_endless = last.has(Status.UNBOUNDED) & relaxed.has(Status.UNBOUNDED)
        if is_exact and table.has_integer_follower:
            for share in NUDGES[:2]:
                self._on_lattice(table, copied, points[self._open(points, bounds)], share)
        return last

    def _clear_ties(
        self, table: Table, copied: list[Aim], points: Indices, bounds: Floats, relaxed: Outcomes
    ) -> None:
        """Nudge near the relaxation's plan, ever less while that helps, and then anywhere."""
        for share in NUDGES if self._is_continuous else ():
            self._nudge(table, copied, points, bounds, relaxed, share)
            if not np.isclose(self._merits[points], bounds, rtol=NEAR, atol=0.0).any():
                break
        self._nudge(table, copied, points, bounds, relaxed, NUDGES[0], math.inf)

    def _nudge(
        self,
        table: Table,
        copied: list[Aim],
        points: Indices,
        bounds: Floats,
        relaxed: Outcomes,
        share: float,
        radius: float = NEAR,
    ) -> None:
        """Offer the best plans for a follower that leans against the leader."""
        left, own = self._open(points, bounds), slice(table.leader_columns)
        is_known = ~np.isnan(relaxed.values[left]).any(axis=1)
        left = left[is_known | (relaxed.has(Status.UNBOUNDED)[left] & (radius == math.inf))]
        if not len(left) or self._budget.is_spent:
            return
        columns = relaxed.take(left).columns(table)
        # A tie among duals can leave a relaxation without a point. The signs must then do.
        columns = np.where(
            np.isnan(columns), np.where(table.column_signs() < 0, -1.0, 1.0), columns
        )
        if radius < math.inf:
            plans, lower, upper = columns[:, own], table.lower.copy(), table.upper.copy()
            room = radius * np.abs(plans).max(axis=0)
            room[room == 0] = math.inf
            lower[own] = np.maximum(lower[own], plans.min(axis=0) - room)
            upper[own] = np.minimum(upper[own], plans.max(axis=0) + room)
            table = replace(table, lower=lower, upper=upper)
        opposition, values = Opposition(table), table.values_at(self._points[points[left[:1]]])
        share = max(share * (self._gap or DEFAULT_GAP), LEAST_NUDGE)
        for aim in self._aims:
            if aim in self._hurt or aim[0] == LEADER_OBJECTIVE:
                opposition.nudge(aim, share, values[0], columns.mean(axis=0))
        found = self._solve(opposition.with_copies(copied), points[left], 0.5)
        self._offer(points[left], found.values, is_nudged=True)

    def _on_lattice(self, table: Table, copied: list[Aim], points: Indices, share: float) -> None:
        """Offer the best plans in small whole steps. Unlike a continuous link, these have one."""
        own, rows = slice(table.leader_columns), FIRST_CONSTRAINT + table.follower_rows
        links = table.column[(table.row >= FIRST_CONSTRAINT) & (table.row < rows)]
        is_link = np.isin(np.arange(table.leader_columns), links)
        is_link &= ((table.lower < table.upper) & ~table.integer)[own]
        if not (len(points) and is_link.any()) or self._budget.is_spent:
            return
        sizes = np.fmax.reduce(np.abs(self._plain.values[points, own]), initial=0.0)
        share = max(share * self._gap, LEAST_NUDGE)
        steps = is_link * 10 ** np.floor(np.log10(share * np.where(sizes, sizes, 1.0)))
        found = self._solve(Opposition(table).with_copies(copied).in_steps(steps), points, 0.5)
        self._offer(points, found.values[:, own] * np.where(is_link, steps, 1.0), is_nudged=True)

    def _split(self, point: int, values: Floats) -> None:
        """Branch on integer prices, since a fixed one is no price, or on all of a whole plan."""
        table, own, order = self._job.table, np.array([point]), itertools.count()
        prices = np.intersect1d(
            table.factors, np.flatnonzero(table.integer[: table.leader_columns])
        )
        if not (self._is_continuous or Opposition(table).is_exact):
            prices = np.append(prices, np.arange(table.leader_columns))
        nodes, leaves = [(-self._bounds[point], next(order), table, values)], [-math.inf]
        while (
            nodes and len(self._open(own, np.array([-nodes[0][0]]))) and not self._budget.is_spent
        ):
            negated, _, box, values = heapq.heappop(nodes)
            free = prices[box.lower[prices] < box.upper[prices]]
            j = free[0] if len(free) else 0
            at = np.round(
                (float(box.lower[j]) + float(box.upper[j])) / 2
                if np.isnan(values[j])
                else values[j]
            )
            if not (len(free) and np.isfinite(at)):
                leaves.append(-negated)
                continue
            for low, high in ((at, at), (box.lower[j], at - 1), (at + 1, box.upper[j])):
                if low <= high:
                    part = replace(box, lower=box.lower.copy(), upper=box.upper.copy())
                    part.lower[j], part.upper[j] = low, high
                    plain = self._solve(Opposition(part).with_copies([]), own, 0.5)
                    bounds = np.minimum(-negated, self._sense * plain.bounds)
                    if self._offer(own, _plans(part, plain))[0] and part.has_fixed_plan:
                        continue  # its one plan has been checked
                    last = self._tighten(part, own, bounds, plain)
                    heapq.heappush(nodes, (-bounds[0], next(order), part, last.values[0]))
        self._bounds[point] = max(leaves + [-node[0] for node in nodes])

    def _solve(self, rewriting: Rewriting, points: Indices, share: float) -> Outcomes:
        task, budget = (
            self._task_of(rewriting, self._job.options.gap / 4),
            self._budget.part(share),
        )
        return self._note(solve_task(task, rewriting.at(self._points[points]), budget), points)

    def _task_of(self, rewriting: Rewriting, gap: float = 0.0) -> Task:
        names = self._job.labels.variables[: self._job.table.leader_columns]
        labels = Labels.numbered(rewriting.table, names)
        return Task(rewriting.table, labels, Options("branch", gap=gap))

    def _note(self, found: Outcomes, points: Indices) -> Outcomes:
        self._best.finished[points] &= found.finished
        if found.interrupted:
            self._best.interrupted, self._budget = True, Budget(0.0)
        return found

    def _offer(self, points: Indices, values: Floats, is_nudged: bool = False) -> Flags:
        """Keep each plan that is the best so far. Mark those whose check came to an end."""
        table, is_sure = self._job.table, np.zeros(len(points), dtype=np.bool_)
        own, given = slice(table.leader_columns), np.flatnonzero(~np.isnan(values).any(axis=1))
        plans = values[given, own].clip(table.lower[own], table.upper[own])
        plans, points = np.where(table.integer[own], np.round(plans), plans), points[given]
        worst, merits, noise, is_sure[given] = self._check(points, plans)
        better = np.flatnonzero(merits > self._merits[points])
        points = points[better]
        for name in POINT_COLUMNS:
            getattr(self._best, name)[points] = getattr(worst, name)[better]
        self._merits[points], self._noise[points] = merits[better], noise[better]
        self._is_nudged[points] = is_nudged
        return is_sure

    def _check(self, points: Indices, plans: Floats) -> tuple[Outcomes, Floats, Floats, Flags]:
        """Return the worst replies, their merits, the merits' tolerances, and which are proven."""
        table, at = self._job.table, self._points[points]
        budget = self._budget
        if budget.remaining() < CHECK_SECONDS:
            budget = Budget(CHECK_SECONDS)
        fails, is_sure = np.zeros(len(points), dtype=np.bool_), np.ones(len(points), dtype=np.bool_)
        rows = [aim for aim in self._aims if aim[0] != LEADER_OBJECTIVE]
        for row, side in (*rows, (LEADER_OBJECTIVE, self._sense)):
            opposed, terms = turned(table, (row, side)), table.terms_of(row)
            worst = solve_scenarios(self._task_of(opposed), opposed.at(at), budget, plans=plans)
            least, columns = -self._note(worst, points).merits(-side), worst.columns(table)
            sizes = np.abs(columns)
            # A value that should be zero is off by no more than itself.
            errors = ROUNDING * sizes + np.minimum(
                sizes, ROUNDING * sizes[:, :-1].max(axis=1, keepdims=True)
            )
            if row != LEADER_OBJECTIVE:
                errors[:, :-1] += TIE * sizes[:, :-1] * ~table.integer
            values = opposed.table.values_at(opposed.at(at))[:, : len(terms)]
            noise = np.nan_to_num((np.abs(values) * errors[:, table.column[terms]]).sum(axis=1))
            is_hurt = least < (-noise if row != LEADER_OBJECTIVE else -np.finfo(float).max)
            is_hurt &= ~worst.unproven
            if is_hurt.any():
                self._hurt.add((row, side))
            fails |= is_hurt | worst.has(Status.INFEASIBLE)
            is_sure &= ~worst.unproven
        constants = side * values[:, table.column[terms] == table.constant_column].sum(axis=1)
        merits = np.where(is_sure & ~fails, least, -np.inf)
        return worst, merits, noise + merit_gap(merits, constants), is_sure | fails

    def outcomes(self, is_stopped: bool) -> Outcomes:
        plain, last = self._plain, self._last
        best, merits, every = self._best, self._merits, np.arange(len(self._points))
        has_point, is_met = merits > -np.inf, self._bounds <= merits + self._noise
        best.has_ray, best.tolerances = self._is_endless, self._noise
        best.objectives[self._is_endless] = best.values[self._is_endless] = np.nan
        best.bounds = self._sense * np.maximum(self._bounds, merits)
        best.within_gap = ~np.isin(every, self._open(every, self._bounds))
        best.finished = best.within_gap | (best.finished & (not is_stopped))
        for point in np.flatnonzero(best.finished & ~best.has(Status.OPTIMAL)).tolist():
            why = ""
            if best.within_gap[point] and has_point[point]:
                why = APPROACHED if self._is_nudged[point] else ""
            elif is_met[point] and not plain.has(Status.INFEASIBLE)[point]:
                why = self._no_plan()
            elif not best.within_gap[point] and not last.unproven[point]:
                why = OPEN_GAP if self._bounds[point] < np.inf else NO_BOUND
            elif not best.within_gap[point] and self._job.table.has_integer_follower:
                why = MIXED
            best.runs[point] = Run("branch", note=last.runs[point].note, why=why)
        return best

    def _no_plan(self) -> str:
        rows = sorted({row - FIRST_CONSTRAINT for row, _ in self._hurt if row != LEADER_OBJECTIVE})
        names = [self._job.labels.rows[row] for row in rows]
        harms = [f"breaks the leader's {listing(names)}"] * bool(rows)
        if (LEADER_OBJECTIVE, self._sense) in self._hurt or not rows:
            harms.append("makes the leader's objective worse without limit")
        return f"Whatever the plan, one of the follower's best replies {', or '.join(harms)}."
