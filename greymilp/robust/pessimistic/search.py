"""Close the gap between relaxations of the pessimistic problem and its checked plans.

1. The optimistic problem is the first relaxation. Where its plan has no harmful tie, that is all.
2. Each aim that a tie has hurt gets an opposed copy of the follower, which lowers the bound.
   With recourse the aims are blends of rows, which the plans teach.
3. With prices the copies are not exact, and their plan sits on a tie. A perturbed follower gives
   one that is just clear of it.
4. Integer prices are branched on, since the copies are exact for a fixed one.

Values and bounds are of the objective as one to maximise. A step takes all open points at once.
"""

import heapq
import itertools
import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from greymilp.arrays import Flags, Floats, Indices
from greymilp.budget import Budget
from greymilp.driver.scenarios import solve_points, solve_scenarios
from greymilp.modeling.terms import FIRST_CONSTRAINT, LEADER_OBJECTIVE, Table
from greymilp.options import Options
from greymilp.reductions.builder import Rewriting, TableBuilder
from greymilp.reductions.parts import linking_variables
from greymilp.reductions.recourse import seen_terms
from greymilp.reductions.reduction import Task
from greymilp.results.labels import Labels
from greymilp.results.outcomes import Outcomes
from greymilp.robust.equilibria.search import PolicySearch
from greymilp.robust.opposing import Aim, aims_of
from greymilp.robust.perturbation import LEAST_SHARE, NEAR
from greymilp.robust.pessimistic.plans import CheckedPlans
from greymilp.robust.recourse.opposing import Blend, BlendedOpposition, Vertex
from greymilp.search.progress import Progress, describe_state
from greymilp.tolerances import DEFAULT_GAP, DISPUTE, payoff_gap, widest_gap

log = logging.getLogger(__name__)

PERTURBATIONS = 0.25, 0.01, 4e-4  # shares of the gap, to try in turn


@dataclass(eq=False)
class Node:
    """A box of plans at some of the points. The arrays have an entry for each of those."""

    table: Table  # whose bounds are the box
    places: Indices  # among the search's points
    relaxed: Outcomes  # of the last relaxation, in the table's own columns
    bounds: Floats
    tolerances: Floats  # of the relaxation that gave each bound
    copied: list[Aim | Blend] = field(default_factory=list)  # the aims of the last relaxation

    @classmethod
    def of(cls, table: Table, places: Indices, optimistic: Outcomes) -> "Node":
        relaxed = optimistic.take(np.arange(len(places)))
        return cls(
            table, places, relaxed, relaxed.sense * relaxed.bounds, relaxed.tolerances.copy()
        )

    def lower(self, entries: Indices, bounds: Floats, tolerances: Floats) -> None:
        """Take those of these proven bounds that are tighter."""
        is_tighter = bounds < self.bounds[entries]
        self.bounds[entries[is_tighter]] = bounds[is_tighter]
        self.tolerances[entries[is_tighter]] = tolerances[is_tighter]


class PessimisticSearch:
    """One search, at θ or at rows of values for the terms."""

    def __init__(self, task: Task, points: Floats, budget: Budget) -> None:
        table, self._every = task.table, np.arange(len(points))
        self.task, self._points, self._budget = task, points, budget
        self.plans, self._aims = CheckedPlans(table, points, budget), aims_of(table)
        self.optimistic = Outcomes.blank(table, points, "branch")
        self.root = Node.of(table, self._every, self.optimistic)
        self._has_ray, self._is_cut_short = np.zeros((2, len(points)), dtype=np.bool_)
        self._opposes_all = False  # whether the copies are of every aim that there can be
        self._is_continuous = ((table.lower < table.upper) & ~table.integer)[: table.leader_columns]
        self._is_continuous[table.recourse] = False
        is_linear = table.is_linear and not (table.integer[table.recourse].any() or table.mirrors)
        may_only_approach = self._is_continuous.any() and not is_linear
        self._gap = task.options.gap or (DEFAULT_GAP if may_only_approach else 0.0)

    def describe(self) -> str:
        point, sense = len(self._points) // 2, self.optimistic.sense
        return describe_state(sense * self.plans.values[point], sense * self.root.bounds[point])

    def run(self, watch: Progress) -> Outcomes:
        self._solve_optimistic(watch)
        if self.task.table.mirrors:
            for waiting, place in list(enumerate(self._open(self.root)[::-1], 1))[::-1]:
                self._search_policies(int(place), self._budget.part(1 / waiting))
            return self._outcomes()
        self._tighten(self.root)
        for place in self._open(self.root).tolist():
            self._branch(place)
        return self._outcomes()

    def _search_policies(self, place: int, budget: Budget) -> None:
        """The equilibria of a game are no convex set, so no copy of the follower can oppose."""
        root, own = self.root, np.array([place])

        def is_closed(bound: float, tolerance: float) -> bool:
            node = Node(root.table, own, root.relaxed, np.array([bound]), np.array([tolerance]))
            return not len(self._open(node))

        table = self.task.at(self._points[place]).table
        search = PolicySearch(
            table, partial(self.plans.offer, own), is_closed, self.task.options.gap / 4
        )
        found = search.run(root.bounds[place], root.tolerances[place], budget)
        root.bounds[place], root.tolerances[place] = found
        self._is_cut_short[place] |= budget.is_spent

    def _solve_optimistic(self, watch: Progress) -> None:
        task = replace(self.task, options=Options("branch", gap=self.task.options.gap / 2))
        if task.start is not None:
            plans = np.tile(task.table.plan_in(task.start), (len(self._points), 1))
            budget = self._budget.part(0.1)
            started = solve_scenarios(replace(task, start=None), self._points, budget, plans=plans)
            self.plans.offer(self._every, started)
        self.optimistic = solve_points(task, self._points, self._budget.part(0.5), watch)
        self._is_cut_short |= ~self.optimistic.finished
        self.root = Node.of(task.table, self._every, self.optimistic)
        is_checked = self._offer_optimistic(self.root)
        if task.table.has_fixed_plan:  # there is no other plan, so its value is the bound
            self.root.bounds[is_checked] = self.plans.values[is_checked]
            self.root.tolerances[is_checked] = 0.0

    def _offer_optimistic(self, node: Node) -> Flags:
        """A fixed plan is checked even where its best tie has no limit, and so gave no point."""
        found, plan = node.relaxed, slice(node.table.leader_columns)
        if is_fixed := node.table.has_fixed_plan:
            found = replace(found, values=found.values.copy())
            found.values[found.has_ray, plan] = node.table.plan_in(node.table.lower)
        is_best = is_fixed and not found.unproven.any()
        return self.plans.offer(node.places, found, is_best=is_best)

    def _tolerances(self, node: Node) -> Floats:
        """Return how far a node's bounds may lie above the plans, and still prove them."""
        values = np.nan_to_num(self.plans.values[node.places], neginf=0.0)
        gaps = np.maximum(payoff_gap(values, self.plans.constants[node.places]), node.tolerances)
        return np.asarray(np.minimum(gaps + self.plans.errors[node.places], widest_gap(values)))

    def _open(self, node: Node, is_final: bool = False) -> Indices:
        """Return the node's entries whose plan is not yet within the gap of its bound.

        A gap is a share of the objective. Until the end, its constant does not widen the default.
        """
        values = self.plans.values[node.places]
        sizes = np.abs(finite := np.nan_to_num(values, neginf=0.0))
        if not (is_final or self.task.options.gap):
            sizes = np.minimum(sizes, np.abs(finite - self.plans.constants[node.places]))
        is_open = node.bounds > values + np.maximum(self._gap * sizes, self._tolerances(node))
        return np.flatnonzero(is_open & ~(self._has_ray | self.plans.is_endless)[node.places])

    def _opposed_aims(self, only_latest: bool = False) -> list[Aim | Blend]:
        """Blends of one part may pull apart, so only the latest is fit to perturb by."""
        hurt, lessons = self.plans.hurt_aims, self.plans.lessons
        aims = [aim for aim in self._aims if aim in hurt or aim[0] == LEADER_OBJECTIVE]
        blends = lessons.latest.values() if only_latest else lessons.blends
        return [*(aim for aim in aims if not lessons.stands_for(aim)), *blends]

    def _tighten(self, node: Node) -> None:
        """Oppose more and more aims, until the gap is closed or the plans hurt no new one."""
        is_exact, is_integer = (
            BlendedOpposition(node.table).is_exact,
            node.table.has_integer_follower,
        )
        while len(entries := self._open(node)) and not self._budget.is_spent:
            if not is_exact:
                self._clear_ties(node)
            if node.relaxed.has_ray[entries].any():  # there is no plan to tell which are hurt
                self.plans.hurt_aims.update(self._aims)
                self.plans.lessons.learn_each_row()
                self._opposes_all = not len(seen_terms(node.table))
                self._offer_any_plan(node)
            if self._opposed_aims() == node.copied or not len(self._open(node)):
                break
            if is_integer and not is_exact:
                break  # a copy's rows would hold amounts of the leader's, which rules out prices
            self._relax(node, is_exact)
        if is_exact and is_integer:
            for share in PERTURBATIONS[:2]:
                self._offer_on_lattice(node, share)

    def _offer_any_plan(self, node: Node) -> None:
        """A ray gives no plan, and only a plan can show that the recourse gains without limit."""
        table, entries = node.table, self._open(node)
        if len(table.recourse) and not node.copied:
            builder = TableBuilder.around(table)
            builder.keep_terms(np.flatnonzero(table.row != LEADER_OBJECTIVE))
            places = node.places[entries[node.relaxed.has_ray[entries]]]
            self.plans.offer(places, self._solve(builder.build(), places))

    def _relax(self, node: Node, is_exact: bool) -> None:
        """Solve the relaxation with a copy for each opposed aim, for its bound and its plans."""
        node.copied, entries = self._opposed_aims(), self._open(node)
        places = node.places[entries]
        rewriting = BlendedOpposition(node.table).with_copies(node.copied)
        found = self._solve(rewriting, places, time_share=0.9 if is_exact else 0.7)
        log.debug("Relaxation with %d opposed aims: %s", len(node.copied), found.describe())
        bounds = found.sense * found.bounds
        if node is self.root:  # a bound that a checked plan beats proves nothing
            margins = DISPUTE * np.maximum(self._tolerances(node)[entries], found.tolerances)
            bounds[bounds < self.plans.values[places] - margins] = np.inf
        node.lower(entries, bounds, found.tolerances)
        node.relaxed.put(entries, found)
        self.plans.offer(places, found)
        if is_exact and node is self.root and self._opposes_all:
            # The copies do not show it if the follower itself is unbounded.
            self._has_ray = node.relaxed.has_ray & self.optimistic.has_ray

    def _clear_ties(self, node: Node) -> None:
        """Perturb near the relaxation's plans, ever less while that helps, and then anywhere."""
        for share in PERTURBATIONS if self._is_continuous.any() else ():
            self._offer_perturbed(node, share, is_local=True)
            if not np.isclose(self.plans.values[node.places], node.bounds, NEAR, 0.0).any():
                break
        if self._is_continuous.any() and len(seen_terms(node.table)) and not node.table.mirrors:
            self._offer_perturbed(node, PERTURBATIONS[1], is_local=True, keeps_reply=True)
        self._offer_perturbed(node, PERTURBATIONS[0], is_local=False)

    def _offer_perturbed(
        self, node: Node, share: float, is_local: bool, keeps_reply: bool = False
    ) -> None:
        """Offer the best plans for a follower that is perturbed against the leader.

        A plan may suit its reply so well that any other needs recourse. No sum of rows says that,
        so with `keeps_reply` the only aim is to keep the relaxation's reply.
        """
        table, relaxed, entries = node.table, node.relaxed, self._open(node)
        has_point = ~np.isnan(relaxed.values[entries]).any(axis=1)
        entries = entries[has_point | (relaxed.has_ray[entries] & (not is_local))]
        if not len(entries) or self._budget.is_spent:
            return
        places, columns = node.places[entries], relaxed.take(entries).columns(table)
        # A tie among duals can leave a relaxation without a point. The signs must then do.
        signs = np.where(table.column_signs() < 0, -1.0, 1.0)
        columns = np.where(np.isnan(columns), signs, columns)
        opposition = BlendedOpposition(_near(table, columns) if is_local else table)
        values = table.values_at(self._points[places[:1]])[0]
        aims = self._opposed_aims(only_latest=True)
        for aim in [Vertex.at(table, values, columns[0])] if keeps_reply else aims:
            opposition.perturb(
                aim, share * (self._gap or DEFAULT_GAP), values, columns.mean(axis=0)
            )
        found = self._solve(opposition.with_copies(node.copied), places)
        if keeps_reply:
            places, found = self._refitted(table, places, found)
        self.plans.offer(places, found, is_perturbed=True)

    def _refitted(self, table: Table, places: Indices, found: Outcomes) -> tuple[Indices, Outcomes]:
        """Fit what the follower cannot see of each plan to the reply of the true follower."""
        has_plan = np.flatnonzero(~np.isnan(found.objectives))
        is_seen = np.isin(np.arange(table.leader_columns), linking_variables(table))
        plans = np.where(is_seen, table.plan_in(found.values[has_plan]), np.nan)
        task, places = Task(table, self.task.labels, Options("branch")), places[has_plan]
        budget = self._budget.part(0.3)
        return places, solve_scenarios(task, self._points[places], budget, plans=plans)

    def _offer_on_lattice(self, node: Node, share: float) -> None:
        """Offer the best plans whose continuous linking variables move in small whole steps.

        An integer follower's reply jumps with those, so without steps there may be no best plan.
        """
        table, places = node.table, node.places[self._open(node)]
        plan, end = np.arange(table.leader_columns), FIRST_CONSTRAINT + table.follower_rows
        in_rows = table.column[(table.row >= FIRST_CONSTRAINT) & (table.row < end)]
        is_stepped = self._is_continuous & np.isin(plan, in_rows)
        if not (len(places) and is_stepped.any()) or self._budget.is_spent:
            return
        sizes = np.fmax.reduce(np.abs(self.optimistic.values[places][:, plan]), initial=0.0)
        widths = max(share * self._gap, LEAST_SHARE) * np.where(sizes, sizes, 1.0)
        steps = is_stepped * 10 ** np.floor(np.log10(widths))  # so that a plan prints exactly
        found = self._solve(
            BlendedOpposition(table).with_copies(node.copied).in_steps(steps), places
        )
        found.values[:, plan] *= np.where(is_stepped, steps, 1.0)
        self.plans.offer(places, found, is_perturbed=True)

    def _branch(self, place: int) -> None:
        """Split one point's box of plans, best bound first, and lower the root's bound to suit."""
        root, own, order = self.root, np.array([place]), itertools.count()
        first = Node(
            root.table, own, root.relaxed.take(own), root.bounds[own], root.tolerances[own]
        )
        columns = self._branching_columns()
        waiting, leaves = [(-first.bounds[0], next(order), first)], list[Node]()
        while waiting and len(self._open(waiting[0][2])) and not self._budget.is_spent:
            parent = heapq.heappop(waiting)[2]
            if not (boxes := list(_split(parent, columns))):
                leaves.append(parent)
            for box in boxes:
                if (child := self._visit(box, parent)) is not None:
                    heapq.heappush(waiting, (-child.bounds[0], next(order), child))
        leaves += [node for _, _, node in waiting]
        root.bounds[place], root.tolerances[place] = max(
            ((node.bounds[0], node.tolerances[0]) for node in leaves), default=(-math.inf, 0.0)
        )

    def _branching_columns(self) -> Indices:
        """Return the integer prices, and then all of a whole plan whose copies are not exact."""
        table, plan = self.task.table, self.task.table.plan_columns
        prices = np.intersect1d(table.factors, plan[table.integer[plan]])
        is_exact = BlendedOpposition(table).is_exact and not len(seen_terms(table))
        if self._is_continuous.any() or is_exact:
            return prices
        return np.append(prices, plan)

    def _visit(self, box: Table, parent: Node) -> Node | None:
        """Bound a part of a node's box. Return None if it has one plan, which has been checked."""
        optimistic = self._solve(BlendedOpposition(box).with_copies([]), parent.places)
        node = Node.of(box, parent.places, optimistic)
        node.lower(np.arange(1), parent.bounds, parent.tolerances)
        if self._offer_optimistic(node)[0] and box.has_fixed_plan:
            return None
        self._tighten(node)
        return node

    def _solve(self, rewriting: Rewriting, places: Indices, time_share: float = 0.5) -> Outcomes:
        """Solve a rewriting of the task's table, and return its points in the written columns."""
        table, labels = self.task.table, self.task.labels
        named = Labels.numbered(rewriting.table, labels.variables[: table.leader_columns])
        task = Task(rewriting.table, named, Options("branch", gap=self.task.options.gap / 4))
        found = solve_points(
            task, rewriting.at(self._points[places]), self._budget.part(time_share)
        )
        self._is_cut_short[places] |= ~found.finished
        rows = rewriting.rows[FIRST_CONSTRAINT:][: table.follower_rows] - FIRST_CONSTRAINT
        # A row that has gone to the leader has no dual.
        duals = np.pad(found.duals, ((0, 0), (0, 1)), constant_values=np.nan)
        duals = duals[:, np.minimum(rows, named.follower_rows)]
        return replace(found, values=found.values[:, rewriting.variables], duals=duals)

    def _outcomes(self) -> Outcomes:
        best, root = self.plans.best, self.root
        best.bounds = best.sense * np.maximum(root.bounds, self.plans.values)
        best.bounds[self.plans.is_endless] = best.sense * np.inf
        self._has_ray = self._has_ray | self.plans.is_endless
        best.tolerances, best.has_ray = self._tolerances(root), self._has_ray
        best.objectives[self._has_ray] = best.values[self._has_ray] = np.nan
        best.start_refused = self.optimistic.start_refused
        best.within_gap = ~np.isin(self._every, self._open(root, is_final=True))
        is_cut_short = self._is_cut_short | self.plans.is_cut_short | self._budget.is_spent
        best.finished = best.within_gap | ~is_cut_short
        return best


def _near(table: Table, columns: Floats) -> Table:
    """Return the table with the leader kept near these points' plans, except where those are 0."""
    own, lower, upper = table.plan_columns, table.lower.copy(), table.upper.copy()
    plans = columns[:, own]
    room = NEAR * np.abs(plans).max(axis=0)
    room[room == 0] = math.inf
    lower[own] = np.maximum(lower[own], plans.min(axis=0) - room)
    upper[own] = np.minimum(upper[own], plans.max(axis=0) + room)
    return replace(table, lower=lower, upper=upper)


def _split(node: Node, columns: Indices) -> Iterator[Table]:
    """Yield the boxes at, below and above the relaxation's value of the first free column."""
    table = node.table
    if not len(free := columns[table.lower[columns] < table.upper[columns]]):
        return
    j = free[0]
    lower, upper, value = float(table.lower[j]), float(table.upper[j]), node.relaxed.values[0, j]
    if not np.isfinite(at := np.round((lower + upper) / 2 if np.isnan(value) else value)):
        return
    yield from table.boxes_around(j, at)
