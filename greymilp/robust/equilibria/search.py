"""Bound the pessimistic optimum of a game at one point, by splitting the space of plans.

Any equilibrium of a plan bounds what its worst one earns. So the worst equilibrium beside a node's
best plan, followed through its critical region, bounds the leader in all that region. One child is
the region, and keeps that policy. Each of the others lies beyond one of its facets. A node without
a policy is bounded by its best equilibrium. Values are of the objective as one to maximise.
"""

from __future__ import annotations

import contextlib
import heapq
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from greymilp.arrays import Flags, Floats, Indices
from greymilp.budget import Budget, BudgetSpentError
from greymilp.driver.tables import solve_table
from greymilp.lp.builder import LPBuilder
from greymilp.lp.highs import WarmLP
from greymilp.modeling.terms import FIRST_CONSTRAINT, LEADER_OBJECTIVE, Table
from greymilp.reductions.builder import LEADER, LEADER_ROW, ONE, TableBuilder
from greymilp.reductions.recourse import term_factors
from greymilp.results.outcomes import Outcomes
from greymilp.robust.equilibria.policy import Policy, policy_through, seen_plan
from greymilp.robust.opposing import aims_of
from greymilp.robust.worst_reply import worst_replies
from greymilp.tolerances import CLEAR, FEASIBILITY

MOST_NODES = 2000  # without a time limit
STEPS_INSIDE = 1e-4, 1e-2, 1.0  # shares of the way from a node's best plan to its centre
MARGINS = 1e-6, 1e-4  # shares of a range, by which a plan keeps clear of a worse equilibrium


@dataclass(frozen=True, eq=False)
class Node:
    table: Table  # whose bounds hold the branches on integers
    facets: Floats  # lines, as in a `Policy`, that are zero or more here
    policies: tuple[Policy, ...] = ()
    bound: float = math.inf
    tolerance: float = 0.0


class PolicySearch:
    def __init__(
        self,
        table: Table,
        offer: Callable[[Outcomes], Flags],
        is_closed: Callable[[float, float], bool],
        gap: float,
    ) -> None:
        """`offer` marks a plan whose value it has proven. `is_closed` judges a bound."""
        self._table, self._offer, self._is_closed, self._gap = table, offer, is_closed, gap
        self._x, self._random = seen_plan(table), np.random.default_rng(0)
        widths = (table.upper - table.lower)[self._x]
        self._units = np.where(np.isfinite(widths), widths, 1.0)

    def run(self, bound: float, tolerance: float, budget: Budget) -> tuple[float, float]:
        """Lower a proven bound. Return the new one, and its tolerance."""
        root = Node(self._table, np.zeros((0, len(self._x) + 1)), (), bound, tolerance)
        order, leaves = itertools.count(), list[Node]()
        waiting = [(-bound, next(order), root)]
        for _ in itertools.count() if budget.remaining() < math.inf else range(MOST_NODES):
            if not waiting or budget.is_spent or self._closes(waiting[0][2]):
                break
            node, children = heapq.heappop(waiting)[2], None
            with contextlib.suppress(BudgetSpentError):
                if node.table.has_fixed_plan and self._is_checked(node):
                    continue
                node, found = self._solved(node, budget)
                children = None if self._closes(node) else self._children(node, found, budget)
            if children is None:
                leaves.append(node)
            for child in children or ():
                heapq.heappush(waiting, (-child.bound, next(order), child))
        leaves += [node for _, _, node in waiting]
        return max(((node.bound, node.tolerance) for node in leaves), default=(-math.inf, 0.0))

    def _closes(self, node: Node) -> bool:
        return self._is_closed(node.bound, node.tolerance)

    def _is_checked(self, node: Node) -> bool:
        """Offer a node's only plan. Once its value is proven, the node has nothing more to give."""
        found = Outcomes.blank(self._table, np.zeros(1), "branch")
        found.values[0, : node.table.leader_columns] = node.table.plan_in(node.table.lower)
        found.has_ray[:] = True  # which stands for a plan that has no value yet
        return bool(self._offer(found)[0])

    def _solved(self, node: Node, budget: Budget) -> tuple[Node, Outcomes]:
        """Return the node with its own bound, and its best plan, which has been offered."""
        solved = solve_table(_relaxation(node, self._x), budget.part(0.5), gap=self._gap)
        if (bound := float(solved.verdict.bound[0])) < node.bound:
            node = replace(node, bound=bound, tolerance=float(solved.tolerances[0]))
        found, plan = Outcomes.blank(self._table, np.zeros(1), "branch"), self._table.plan_columns
        found.values[:, plan], found.objectives = solved.values[:, plan], solved.objectives
        if not self._closes(node):
            self._offer(found)
        return node, found

    def _children(self, node: Node, found: Outcomes, budget: Budget) -> list[Node] | None:
        """Return None if the node cannot be split."""
        if (policy := self._policy_near(node, found, budget)) is not None:
            children, facets = [], node.facets
            for facet in policy.region[policy.region[:, :-1].any(axis=1)]:
                outside = replace(node, facets=np.vstack([facets, -facet]))
                # The closures of the other children cover one that has no inside.
                if self._ball(outside, budget)[1] > FEASIBILITY:
                    children.append(outside)
                    facets = np.vstack([facets, facet])
            if children or not any(
                np.allclose(policy.lines, p.lines, CLEAR, 0) for p in node.policies
            ):
                return [replace(node, facets=facets, policies=(*node.policies, policy)), *children]
        # The plan itself has a worse equilibrium, which those beside it lack.
        table, own = node.table, node.table.plan_columns
        values = np.where(np.isnan(found.values[0, own]), table.lower[own], found.values[0, own])
        is_open = (table.integer & (table.lower < table.upper))[own] & np.isfinite(values)
        for k in np.flatnonzero(is_open)[:1]:
            boxes = table.boxes_around(int(own[k]), round(values[k]))
            return [replace(node, table=box) for box in boxes]
        for margin in MARGINS:
            if not self._closes(node):
                self._solved(self._shrunk(node, margin), budget)
        return None

    def _policy_near(self, node: Node, found: Outcomes, budget: Budget) -> Policy | None:
        """Return the policy of the most harmful equilibrium a little inside the node."""
        centre, radius = self._ball(node, budget)
        if not 0 < radius < math.inf:
            return None
        # An equilibrium is defined between whole plans too.
        table = replace(node.table, integer=node.table.integer.copy())
        table.integer[self._x] = False
        is_free, aims = (table.lower < table.upper)[self._x], aims_of(table)
        aims.sort(key=lambda aim: aim[0] == LEADER_OBJECTIVE)
        start = np.nan_to_num(found.values).clip(
            *(side[: found.values.shape[1]] for side in (table.lower, table.upper))
        )
        for share in STEPS_INSIDE if np.isfinite(found.objectives[0]) else (1.0,):
            jitter = self._random.uniform(-0.5, 0.5, len(self._x)) * radius * self._units * is_free
            near = replace(found, values=np.full_like(start, np.nan))
            near.values[:, table.plan_columns] = start[:, table.plan_columns]
            near.values[0, self._x] += share * (centre + jitter - start[0, self._x])
            replies = worst_replies(table, aims, np.zeros(1), near, budget)
            harmful = (
                w for w, aim in zip(replies, aims, strict=True) if w.is_hurt[0] or aim is aims[-1]
            )
            if np.isfinite((worst := next(harmful).found).objectives[0]):
                policy = policy_through(table, self._x, worst.values[0], worst.duals[0])
                if policy is not None:
                    return policy
        return None

    def _ball(self, node: Node, budget: Budget) -> tuple[Floats, float]:
        """Return the centre of the largest box in a node, and a bound on its radius in `_units`."""
        lower, upper = (
            side[self._x] / self._units for side in (node.table.lower, node.table.upper)
        )
        is_free, width = lower < upper, len(lower)
        lines = node.facets * np.append(self._units, 1.0)
        for side, limit in ((1.0, lower), (-1.0, upper)):
            bounds = side * np.column_stack([np.eye(width), -limit])
            lines = np.vstack([lines, bounds[is_free & np.isfinite(limit)]])
        lines /= np.abs(lines[:, :-1]).sum(axis=1, keepdims=True)
        builder = LPBuilder()
        builder.columns(lower, upper)
        builder.column(0.0, 1.0, cost=-1.0)
        reach = np.abs(lines[:, :-1]) @ is_free
        builder.dense_rows(np.array([np.column_stack([-lines[:, :-1], reach, lines[:, -1]])] * 2))
        answer = WarmLP(builder.build(), 0.0, budget).solve({})
        centre = answer.v[:width] * self._units if answer.has_point else lower
        return centre, -answer.bound

    def _shrunk(self, node: Node, margin: float) -> Node:
        table, x = node.table, self._x
        room = margin * self._units * ((table.lower < table.upper) & ~table.integer)[x]
        lower, upper, facets = table.lower.copy(), table.upper.copy(), node.facets.copy()
        lower[x], upper[x] = lower[x] + room, upper[x] - room
        facets[:, -1] -= np.abs(facets[:, :-1]) @ room
        return replace(node, table=replace(table, lower=lower, upper=upper), facets=facets)


def _relaxation(node: Node, x: Indices) -> Table:
    """Return a table whose optimum bounds the node. It starts with the leader's columns."""
    table = node.table
    if node.policies:
        builder = _against_policies(table, x, node.policies)
    else:
        builder = TableBuilder.around(table)
        builder.keep_terms(np.arange(len(table.row)))
    _add_lines(builder, builder.add_rows(LEADER_ROW, np.ones(len(node.facets))), x, node.facets)
    return builder.build().table


def _add_lines(builder: TableBuilder, rows: Indices, x: Indices, lines: Floats) -> None:
    line, place = np.nonzero(lines)
    builder.add_terms(rows[line], np.append(x, ONE)[place], lines[line, place])


def _against_policies(table: Table, x: Indices, policies: tuple[Policy, ...]) -> TableBuilder:
    """The leader's rows hold under each policy, and it earns the least that they give."""
    sense, own = float(table.direction[LEADER_OBJECTIVE]), slice(table.leader_columns)
    builder, factors = TableBuilder(sense, sense, table), term_factors(table)
    builder.add_columns(LEADER, table.lower[own], table.upper[own], table.integer[own])
    builder.add_terms(LEADER_OBJECTIVE, earned := builder.add_columns(LEADER))
    rows = np.arange(FIRST_CONSTRAINT + table.follower_rows, len(table.direction))
    rows = np.append(LEADER_OBJECTIVE, np.setdiff1d(rows, table.mirrors.rows))
    terms = np.flatnonzero(np.isin(table.row, rows))
    replies = np.setdiff1d(factors[:, terms], [ONE, *table.plan_columns])
    for policy in policies:
        column_of = np.append(np.arange(table.constant_column), ONE)
        column_of[replies] = builder.add_columns(np.full(len(replies), LEADER))
        definitions = builder.add_rows(LEADER_ROW, np.zeros(len(replies)))
        builder.add_terms(definitions, column_of[replies], -1.0)
        _add_lines(builder, definitions, x, policy.lines[replies])
        copies = builder.add_rows(LEADER_ROW, table.direction[rows])
        builder.add_terms(copies[0], earned, -1.0)
        products = builder.add_products(*column_of[factors[:, terms]])
        builder.add_terms(copies[rows.searchsorted(table.row[terms])], products, source=terms)
    return builder
