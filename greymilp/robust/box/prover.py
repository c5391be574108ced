"""A value that a plan earns at every point of a region, with the follower's ties against it.

1. The follower has a feasible reply at every point, and no endless one. So it has an optimum.
2. No best reply, at any point, breaks a row of the leader's.
3. Over the same, the leader's objective has a least value.

Each step is a model that nature leads. Its bound is the proof, and its point is a witness.
"""

import math
from dataclasses import replace

import numpy as np

from greymilp.arrays import Floats
from greymilp.budget import Budget
from greymilp.driver.tables import solve_table
from greymilp.modeling.terms import FIRST_CONSTRAINT, FOLLOWER_OBJECTIVE, LEADER_OBJECTIVE, Table
from greymilp.reductions.problem import Problem
from greymilp.robust.box.best_case import best_case
from greymilp.robust.box.game import DUAL, ONE, PLAN, REPLY, ROW, SHARE, TWIN, Game
from greymilp.robust.box.least import OUTER, Least, best_reply, least_value
from greymilp.robust.box.region import Region
from greymilp.robust.box.stages.model import TwoStages
from greymilp.robust.box.stages.proof import StageAdversary
from greymilp.robust.opposing import Aim, turned
from greymilp.settings import settings
from greymilp.tolerances import FEASIBILITY, ROUNDING

MAX_WITNESSES = 5  # of rows that break
ROUGH = 0.5  # the gap of a search for any value below zero
OUTER_WORK = 6000
MOST_PRODUCTS = 30  # in one block's rows. With more, splitting ranges does not pass the outer bound
TRIES = 3  # for whole values that leave a feasible reply at every point
NO_REPLY = "It could not be shown that the follower has an optimum in every case."
BROKEN_ROW = "It could not be shown that every constraint holds in every case, at every tie."
NOT_CONVEX = "It could not be shown that the follower's objective is convex in every case."
NO_LIMIT = "No limit was found to the leader's loss, when the follower's ties go against it."


class Prover:
    def __init__(self, region: Region, table: Table) -> None:
        self.region, self._table, self._game = region, table, Game.of(region, table)
        problem = Problem.from_table(table)
        self._row_scale = np.abs(problem.scale.row)
        self._units = np.abs(problem.scale.column[np.argsort(problem.original)])
        self.is_convex = self._game.is_convex
        self._passed: set[bytes] = set()  # checks of step 1, which many plans share
        self.second_stage: StageAdversary | None = None
        if settings().second_stages and (
            stages := TwoStages.of(self._game, region, table.leader_columns)
        ):
            self.second_stage = StageAdversary(stages)

    def guarantee(
        self,
        plan: Floats,
        budget: Budget,
        gap: float = 0.0,
        enough: float = math.inf,
        work: float = math.inf,
    ) -> Least:
        """Bound a plan's payoff from below. One that is far from `enough` may get a rough bound.

        `work` limits the searches that nature leads.
        """
        if not self.is_convex:
            return Least(-math.inf, obstacle=NOT_CONVEX)
        game = self._game.substituted(PLAN, plan)
        if self.second_stage is None:
            return self._by_nature(game, plan, budget.with_work(work), gap)
        if failure := self._broken(game, plan, budget):
            return failure
        first = self.second_stage.guarantee(plan, budget, gap, enough)
        if first.value == -math.inf:
            first = replace(first, obstacle=NO_REPLY)
        if first.is_adequate or budget.is_spent:
            return first
        found = self._by_nature(game, plan, budget.with_work(work), gap)
        best = found if found.value >= first.value - first.tolerance else first
        return replace(best, points=found.points + first.points, is_stopped=found.is_stopped)

    def _by_nature(self, game: Game, plan: Floats, budget: Budget, gap: float) -> Least:
        if failure := self._no_optimum(game, budget) or self._broken(game, plan, budget):
            return failure
        found = self._least(
            game, plan, (LEADER_OBJECTIVE, game.direction[LEADER_OBJECTIVE]), budget, gap
        )
        # Without any reply there is no ground for a promise.
        if not math.isfinite(found.value):
            return replace(found, value=-math.inf, obstacle=NO_LIMIT)
        return found

    def best_case(self, budget: Budget) -> Least:
        """Bound minus the payoff from below, where nature and the leader work together."""
        table, own = self._table, slice(self._table.leader_columns)
        plan = np.where(table.lower[own] == table.upper[own], table.lower[own], np.nan)
        game = self._game.substituted(PLAN, plan)
        is_free = game.keys[PLAN] != ONE
        is_hard = is_free & ((game.keys[TWIN] != ONE) | table.has_integer_follower)
        if not self.is_convex or is_hard.any():
            return Least(-math.inf)
        side, rest = -game.direction[LEADER_OBJECTIVE], game.keys[ROW] != LEADER_OBJECTIVE
        return least_value(game.against(LEADER_OBJECTIVE, side, rest), self.region, budget)

    def _no_optimum(self, game: Game, budget: Budget) -> Least | None:
        ray = game.ray(self._units, self._row_scale[FOLLOWER_OBJECTIVE])
        if failure := self._below_zero(ray, budget):
            return failure
        if not self._table.has_integer_follower:
            # Products are slow, and often even the tightest end of each term leaves a reply.
            is_slow = (game.is_product & game.in_follower_rows).any()
            if is_slow and not self._below_zero(game.farkas_of_ends(self._row_scale), budget):
                return None
            return self._below_zero(game.farkas(self._row_scale), budget)
        # It is enough that one reply's whole values can be kept at every point.
        points = [self.region.centre]
        for _ in range(TRIES):
            reply = best_reply(game, self.region, self.region.shares(points[-1]), budget)
            if reply is None:
                break
            rest = game.substituted(REPLY, np.where(game.integer, reply, np.nan))
            if (failure := self._below_zero(rest.farkas(self._row_scale), budget)) is None:
                return None
            points += failure.points
        return Least(-math.inf, 0.0, (points[-1],), NO_REPLY, budget.is_spent)

    def _below_zero(self, game: Game, budget: Budget) -> Least | None:
        is_plain = (game.signs > 0)[game.keys[ROW] == LEADER_OBJECTIVE].all()
        if is_plain or (key := game.keys.tobytes() + game.value.tobytes()) in self._passed:
            return None
        found = least_value(game, self.region, budget, ROUGH, is_willing=not game.integer.any())
        if not -FEASIBILITY <= found.value < math.inf:
            return replace(found, value=-math.inf, obstacle=NO_REPLY)
        self._passed.add(key)
        return None

    def _broken(self, game: Game, plan: Floats, budget: Budget) -> Least | None:
        table, failures, rows = self._table, list[Least](), len(game.direction)
        # A constant or a whole value is exact, so a big-M on it excuses nothing.
        sizes = np.pad(np.abs(plan) * (plan % 1 != 0), (0, len(table.lower) + 1 - len(plan)))
        errors = ROUNDING * np.bincount(table.row, table.sizes * sizes[table.column], rows)
        tolerances = errors + FEASIBILITY / self._row_scale
        is_known = (game.keys[[REPLY, DUAL]] == ONE).all(axis=0)
        for side in (1.0, -1.0):
            # Most rows hold by the signs of their terms.
            least = np.where(is_known, -np.abs(game.value), -np.inf)
            least = np.where(side * game.signs > 0, 0.0, least)
            least = np.where(is_known & (game.keys[SHARE] == ONE), side * game.value, least)
            may_break = np.bincount(game.keys[ROW], least, rows) < -tolerances
            may_break[: FIRST_CONSTRAINT + game.follower_rows] = False
            for row in np.flatnonzero(may_break & (side * game.direction >= 0)).tolist():
                if len(failures) == MAX_WITNESSES or (failures and budget.is_spent):
                    break
                found = self._least(game, plan, (row, side), budget, 0.0)
                if found.value < -tolerances[row]:
                    failures.append(found)
        points = tuple(point for found in failures for point in found.points)
        return Least(-math.inf, 0.0, points, BROKEN_ROW, budget.is_spent) if failures else None

    def _least(self, game: Game, plan: Floats, aim: Aim, budget: Budget, gap: float) -> Least:
        """Minimise side × a row. Only the follower's blocks that it holds take part."""
        (row, side), blocks = aim, game.blocks
        is_wanted = np.isin(blocks, np.setdiff1d(blocks[:, game.keys[ROW] == row], ONE)).any(axis=0)
        is_wanted &= game.in_follower_rows | (game.keys[ROW] == FOLLOWER_OBJECTIVE)
        outer = Least(-math.inf, obstacle=OUTER)
        products = is_wanted & game.is_product & game.in_follower_rows
        if self._table.is_linear and products.any():
            outer = self._outer(plan, aim, budget.part(0.6).with_work(OUTER_WORK))
        is_hopeless = np.bincount(blocks[1, products]).max(initial=0) > MOST_PRODUCTS
        if not outer.obstacle or (is_hopeless and outer.value > -math.inf):
            return outer
        found = least_value(game.against(row, side, is_wanted), self.region, budget, gap)
        best = max(found, outer, key=lambda least: least.value)
        points = found.points + outer.points
        return replace(best, points=points, obstacle=found.obstacle, is_stopped=found.is_stopped)

    def _outer(self, plan: Floats, aim: Aim, budget: Budget) -> Least:
        """Let each term move alone. That needs no products, and a witness often meets it."""
        opposed, side = turned(self._table.with_plan(plan), aim), aim[1]
        found, values = best_case(opposed.table, budget), self._table.start.copy()
        outer = Least(side * found.bound, found.tolerance, (), OUTER)
        if found.whitening is not None:
            values[opposed.source] = found.whitening
        if found.whitening is None or (point := self.region.near(values)) is None:
            return outer if outer.value < math.inf else Least(-math.inf, obstacle=OUTER)
        values = self.region.uncertainty.values(point)[opposed.source]
        reached = side * solve_table(opposed.table.with_values(values), budget).objectives[0]
        is_met = reached <= outer.value + outer.tolerance
        return replace(outer, points=(point,), obstacle=OUTER * (not is_met))
