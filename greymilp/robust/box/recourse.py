"""A plan's guarantee over a region, for a leader who answers the point and the reply with recourse.

Nature picks a point and a best reply, and the recourse is a second follower. Nature first looks for
a point that leaves no feasible recourse, and then for the least payoff. Where the recourse does not
depend on an uncertain or tied reply, it is a second stage, which has faster methods.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from greymilp.arrays import Floats, Indices
from greymilp.budget import Budget
from greymilp.driver.tables import solve_table
from greymilp.modeling.terms import FIRST_CONSTRAINT, FOLLOWER_OBJECTIVE, LEADER_OBJECTIVE, Table
from greymilp.options import Options
from greymilp.reductions.builder import Rewriting
from greymilp.reductions.recourse import (
    SecondFollower,
    after_reply,
    holds_reply,
    recourse_rows,
    seen_terms,
)
from greymilp.results.verdict import Status
from greymilp.robust.box.equilibria import EquilibriumProver
from greymilp.robust.box.game import ONE, PLAN, ROW, Game
from greymilp.robust.box.least import OUTER, Least, least_value
from greymilp.robust.box.prover import NO_LIMIT, NOT_CONVEX, ROUGH, Prover
from greymilp.robust.box.region import Region
from greymilp.robust.opposing import aims_of
from greymilp.robust.pessimistic.solve import solve_with_ties
from greymilp.robust.recourse.answers import free_recourse, task_for, violation_costs
from greymilp.robust.recourse.replies import HELD_ANSWERS
from greymilp.robust.worst_reply import worst_replies
from greymilp.search.progress import Progress
from greymilp.tolerances import FEASIBILITY

NO_RECOURSE = "It could not be shown that some recourse is feasible in every case, at every tie."
HELD = (
    "Recourse that is integer or not convex had to keep one value in every case, and no such value "
    "was found. Use scenarios=, where it adapts."
)


def prover_for(region: Region, table: Table) -> Prover:
    if table.mirrors:
        return EquilibriumProver(region, table)
    return (RecourseProver if len(table.recourse) else Prover)(region, table)


class RecourseProver(Prover):
    def __init__(self, region: Region, table: Table) -> None:
        super().__init__(region, table)
        self._rows, self._seen = recourse_rows(table), seen_terms(table)
        self._joined: Prover | None = None
        if not len(self._seen):
            self._joined = _as_second_stage(region, table)
        self.second_stage = self._joined.second_stage if self._joined else None

    def guarantee(
        self,
        plan: Floats,
        budget: Budget,
        gap: float = 0.0,
        enough: float = math.inf,
        work: float = math.inf,
    ) -> Least:
        if not self.is_convex:
            return Least(-math.inf, obstacle=NOT_CONVEX)
        first, zeros = Least(-math.inf), np.nan_to_num(plan)
        if self._joined is not None:
            first = self._joined.guarantee(zeros, budget, gap, enough, work)
        else:
            own = budget.with_work(work)
            rest = self._game.take(~np.isin(self._game.keys[ROW], self._rows))
            rest = rest.substituted(PLAN, zeros)
            if failure := self._no_optimum(rest, own) or self._broken(rest, zeros, own):
                return failure
            if (stage := self._after_certain_reply(plan, own)) is not None:
                first = stage.guarantee(zeros[self._table.recourse], budget, gap, enough, work)
        # A second stage keeps one choice of its integers, which nature's search need not.
        is_whole = self._table.integer[self._table.recourse].any()
        if first.points and (first.is_adequate or budget.is_spent or not is_whole):
            return first
        return _better(self._by_second_follower(plan, budget.with_work(work), gap), first)

    def _after_certain_reply(self, plan: Floats, budget: Budget) -> Prover | None:
        """Return the second stage that is left, if no parameter or tie moves what it sees."""
        table, region, seen = self._table, self.region, self._seen
        in_follower = (table.row > LEADER_OBJECTIVE) & (
            table.row < FIRST_CONSTRAINT + table.follower_rows
        )
        if table.grey[in_follower | holds_reply(table)].any() or table.on_recourse[seen].any():
            return None
        nominal = table.with_values(region.uncertainty.values(region.centre)).with_plan(plan)
        best = solve_table(nominal, budget)
        if not best.has(Status.OPTIMAL)[0]:
            return None
        aims = [aim for aim in aims_of(table) if aim[0] in (LEADER_OBJECTIVE, *self._rows)]
        by_face = not table.has_integer_follower  # or else the face only tells whether a row breaks
        for worst in worst_replies(nominal, aims, np.zeros(1), best, budget, by_face):
            if worst.found.unproven[0] or not worst.is_settled or worst.is_lowered[0]:
                return None
        alone, (factors,) = after_reply(table, best.columns(table))
        own = replace(alone.table, start=alone.table.start * factors, end=alone.table.end * factors)
        alone = replace(alone, table=own, factor=alone.factor * factors)
        return _as_second_stage(_rewritten(region, alone), own)

    @cached_property
    def _free(self) -> Indices:
        """The recourse that adapts. Nature needs duals to move a follower's matrix."""
        table, none = self._table, np.zeros(0, dtype=np.intp)
        free = free_recourse(table, np.array([0.0, 1.0]))
        game = self._game_of(SecondFollower.of(table, free, is_opposed=True))
        if not game.is_convex:
            return none
        if (game.is_product & game.in_follower_rows).any():
            return none if table.has_integer_follower else free[~table.integer[free]]
        return free

    @cached_property
    def _costs(self) -> Floats:
        return violation_costs(self._table, self._rows)

    def _game_of(self, second: SecondFollower) -> Game:
        return Game.of(_rewritten(self.region, second.rewriting), second.table)

    def _by_second_follower(self, plan: Floats, budget: Budget, gap: float) -> Least:
        """Integers are held first: that search is over LPs, and is often enough."""
        table, free = self._table, self._free
        if len(continuous := free[~table.integer[free]]) == len(table.recourse):
            return self._least_payoff(plan, free, budget, gap)
        first = self._with_held_answers(plan, continuous, budget, gap)
        if not first.obstacle or len(free) < len(table.recourse) or budget.is_spent:
            return first
        return _better(self._least_payoff(plan, free, budget, gap), first)

    def _with_held_answers(self, plan: Floats, free: Indices, budget: Budget, gap: float) -> Least:
        """Hold the rest of the recourse at its best answer to the worst point so far."""
        table, point = self._table, self.region.centre
        best, held, tried = Least(-math.inf), np.setdiff1d(table.recourse, free), set[bytes]()
        for _ in range(HELD_ANSWERS):
            crisp = table.with_values(self.region.uncertainty.values(point)).with_plan(plan)
            task = replace(task_for(crisp), options=Options("branch", ties="worst"))
            solved = solve_with_ties(task, np.zeros(1), budget, Progress())
            if solved.verdict.bound[0] <= best.value + best.tolerance:  # or the plan fails there
                obstacle = NO_RECOURSE * (best.value == -math.inf)
                return replace(best, points=(point, *best.points), obstacle=obstacle)
            answer = solved.values[0, : len(plan)]
            answer = np.where(table.integer[: len(plan)], answer.round(), answer)
            if np.isnan(answer).any() or answer[held].tobytes() in tried:
                break
            tried.add(answer[held].tobytes())
            best = _better(found := self._least_payoff(answer, free, budget, gap), best)
            if not found.points:
                break
            point = found.points[0]
        obstacle = OUTER if best.value > -math.inf else HELD
        return replace(best, obstacle=obstacle, is_stopped=budget.is_spent)

    def _least_payoff(self, plan: Floats, free: Indices, budget: Budget, gap: float) -> Least:
        """Bound the payoff if only the `free` recourse adapts. The plan has the rest."""
        table = self._table
        if not len(free):
            return self._by_nature(self._game.substituted(PLAN, plan), plan, budget, gap)

        def least(elastic: Floats | None, gap: float) -> Least:
            second = SecondFollower.of(table, free, is_opposed=True, elastic=elastic)
            game = self._game_of(second)
            known = np.full(len(game.lower), np.nan)
            known[: second.table.leader_columns] = second.plans(plan[None])[0]
            game = _against_payoff(game.substituted(PLAN, known), table.direction[LEADER_OBJECTIVE])
            return least_value(game, self.region, budget, gap, has_prices=True)

        if len(self._rows):
            found = least(self._costs, ROUGH)
            if not -FEASIBILITY <= found.value < math.inf:
                return replace(found, value=-math.inf, obstacle=NO_RECOURSE)
        found = least(None, gap)
        if math.isfinite(found.value):
            return found
        return replace(found, value=-math.inf, obstacle=NO_LIMIT)


def _better(found: Least, earlier: Least) -> Least:
    """Return the higher of two bounds, with the points of both."""
    best = found if found.value >= earlier.value - earlier.tolerance else earlier
    return replace(best, points=found.points + earlier.points)


def _against_payoff(game: Game, sense: float) -> Game:
    """Let nature minimise the payoff. Only the blocks that it or the recourse holds take part."""
    row, blocks = game.keys[ROW], game.blocks
    is_natures = row >= FIRST_CONSTRAINT + game.follower_rows
    wanted = np.setdiff1d(blocks[:, is_natures | (row == LEADER_OBJECTIVE)], ONE)
    is_kept = np.isin(blocks, wanted).any(axis=0)
    is_kept &= game.in_follower_rows | (row == FOLLOWER_OBJECTIVE)
    return game.against(LEADER_OBJECTIVE, sense, is_kept | is_natures)


def _as_second_stage(region: Region, table: Table) -> Prover | None:
    """Return the prover of the recourse joined to the follower, if that is a second stage."""
    if (table.on_recourse & table.on_product).any():
        return None
    joined = SecondFollower.of(table, table.recourse)
    prover = Prover(_rewritten(region, joined.rewriting), joined.table)
    return None if prover.second_stage is None else prover


def _rewritten(region: Region, rewriting: Rewriting) -> Region:
    """Return the same points, with what they make of the rewritten table's terms."""
    known, source, factor = region.uncertainty, rewriting.source, rewriting.factor
    slopes = sparse.vstack([known.matrix, sparse.csr_array((1, len(known.low)))], format="csr")
    matrix = sparse.csr_array(sparse.diags_array(factor) @ slopes[source])
    base = np.append(known.base, 1.0)[source] * factor
    known = replace(known, table=rewriting.table, base=base, matrix=matrix)
    return replace(region, uncertainty=known)
