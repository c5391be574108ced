"""A game whose follower shares the leader's aim, as a two-stage program in matrices.

Nature moves only right-hand sides and the plan's coefficients. So a plan's cost is convex in
nature's shares, unless the second stage has integers. Costs are minus payoffs, in `unit`.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from greymilp.arrays import Flags, Floats
from greymilp.lp.ordinary import Program, cost_unit, is_well_scaled
from greymilp.modeling.terms import FIRST_CONSTRAINT, FOLLOWER_OBJECTIVE, LEADER_OBJECTIVE
from greymilp.reductions.aligned import is_multiple
from greymilp.robust.box.game import DUAL, ONE, PLAN, REPLY, ROW, SHARE, TWIN, Game
from greymilp.robust.box.region import Region


@dataclass(frozen=True, eq=False)
class Stage:
    """The second stage of one plan: at shares s, its sides are `program.sides + shifts @ s`."""

    program: Program
    shifts: Any
    slopes: Floats  # the cost of each share itself

    def with_bounds_for_rows(self) -> Stage:
        """Turn each certain row on one variable into its bounds."""
        program, matrix = self.program, self.program.matrix
        is_bound = (np.diff(matrix.indptr) == 1) & (np.diff(self.shifts.indptr) == 0)
        place = matrix.indptr[:-1][is_bound]
        column, entry = matrix.indices[place], matrix.data[place]
        limit, is_equality = program.sides[is_bound] / entry, program.is_equality[is_bound]
        lower, upper = program.lower.copy(), program.upper.copy()
        np.maximum.at(lower, column, np.where((entry > 0) | is_equality, limit, -np.inf))
        np.minimum.at(upper, column, np.where((entry < 0) | is_equality, limit, np.inf))
        return self if (lower > upper).any() else self.within(lower, upper).with_rows(~is_bound)

    def within(self, lower: Floats, upper: Floats) -> Stage:
        return replace(self, program=replace(self.program, lower=lower, upper=upper))

    def with_rows(self, kept: Flags) -> Stage:
        old = self.program
        program = replace(
            old, matrix=old.matrix[kept], sides=old.sides[kept], is_equality=old.is_equality[kept]
        )
        return Stage(program, self.shifts[kept], self.slopes)

    def with_shares(self, kept: Flags) -> Stage:
        """Hold the other shares at zero."""
        return Stage(self.program, self.shifts[:, kept], self.slopes[kept])

    def with_integers_of(self, reply: Floats) -> Stage:
        """Return the LP that these whole values leave. It costs at least as much, everywhere."""
        old, whole = self.program, np.round(reply)
        assert old.integer is not None
        lower, upper = (np.where(old.integer, whole, end) for end in (old.lower, old.upper))
        return replace(self, program=replace(old, lower=lower, upper=upper, integer=None))


class TwoStages:
    def __init__(self, game: Game, region: Region, plan_columns: int) -> None:
        self.region, self.plan_columns, self._game = region, plan_columns, game
        row = game.keys[ROW]
        is_cost = row == LEADER_OBJECTIVE
        on_variable = (game.keys[[PLAN, REPLY]] != ONE).any(axis=0)
        self.unit = cost_unit(game.value[is_cost & on_variable])
        # Each row is turned to read >= 0 or = 0, and the leader's objective to a cost.
        turns = np.where(game.direction == 0, 1.0, game.direction)
        turns[:FIRST_CONSTRAINT] = -turns[LEADER_OBJECTIVE] / self.unit, 0.0
        self._value = game.value * turns[row]
        self._column = game.keys[[PLAN, REPLY]].max(axis=0)  # ONE for a constant
        self.integer = game.integer[:plan_columns]
        links = np.setdiff1d(game.keys[PLAN, game.in_follower_rows], ONE)
        self.has_continuous_link = bool((~game.integer & (game.lower < game.upper))[links].any())
        self.has_integer_reply = bool(game.integer[plan_columns:].any())

    @classmethod
    def of(cls, game: Game, region: Region, plan_columns: int) -> TwoStages | None:
        """Return None unless the game is of this kind, and well scaled."""
        game = game.substituted(SHARE, np.full(region.steps.shape[1], np.nan))  # adds like terms
        row, on_reply = game.keys[ROW], game.keys[REPLY] != ONE
        is_nonlinear = (game.keys[[DUAL, TWIN]] != ONE).any(axis=0)
        is_nonlinear |= on_reply & (game.keys[[PLAN, SHARE]] != ONE).any(axis=0)
        in_leaders_rows = row >= FIRST_CONSTRAINT + game.follower_rows
        if is_nonlinear.any() or (on_reply & in_leaders_rows).any() or not on_reply.any():
            return None
        gains, block = np.zeros((2, len(game.lower))), np.zeros(len(game.lower), dtype=np.intp)
        for aim in (LEADER_OBJECTIVE, FOLLOWER_OBJECTIVE):
            own = on_reply & (row == aim)
            gains[aim, game.keys[REPLY, own]] = game.direction[aim] * game.value[own]
        block[game.keys[REPLY, on_reply]] = game.blocks[0, on_reply]
        if not is_multiple(gains[LEADER_OBJECTIVE], gains[FOLLOWER_OBJECTIVE], block):
            return None
        stages = cls(game, region, plan_columns)
        return stages if stages._is_well_scaled() else None

    def _is_well_scaled(self) -> bool:
        game = self._game
        is_constant = (self._column == ONE) & (game.keys[SHARE] == ONE)
        limits = np.concatenate([self._value[is_constant], game.lower, game.upper])
        return is_well_scaled(self._value[~is_constant], limits)

    def after(self, plan: Floats) -> Stage:
        game, first, shares = self._game, self.plan_columns, self.region.steps.shape[1]
        value = self._value * np.append(plan, 1.0)[game.keys[PLAN]]
        replies = self._matrix(value, game.keys[REPLY], len(game.lower))[:, first:]
        known = np.where(game.keys[REPLY] == ONE, value, 0.0)
        moves = self._matrix(known, game.keys[SHARE], shares)
        constants = np.bincount(
            game.keys[ROW], known * (game.keys[SHARE] == ONE), len(game.direction)
        ).astype(float)
        rows = slice(FIRST_CONSTRAINT, FIRST_CONSTRAINT + game.follower_rows)
        program = Program(
            *(_costs(replies), replies[rows], -constants[rows], game.direction[rows] == 0),
            *(game.lower[first:], game.upper[first:]),
            game.integer[first:] if self.has_integer_reply else None,
            float(constants[LEADER_OBJECTIVE]),
        )
        return Stage(program, -moves[rows], _costs(moves)).with_bounds_for_rows()

    def master(self, cases: list[Floats]) -> Program:
        """Minimise the largest cost at these shares. Its columns are the plan, that, replies."""
        game, first, count = self._game, self.plan_columns, len(cases)
        row, share = game.keys[[ROW, SHARE]]
        # What is the same in every case stands once: the plan's certain costs and rows.
        varies = (share != ONE) | (game.keys[REPLY] != ONE)
        is_copied = np.bincount(row, varies, len(game.direction)) > 0
        is_copied[:FIRST_CONSTRAINT] = True, False
        once = ~is_copied & (np.arange(len(is_copied)) >= FIRST_CONSTRAINT)
        certain, constants = self._linear(self._value * ~varies)
        blocks, sides = [certain[once]], [-constants[once]]
        is_cost = row == LEADER_OBJECTIVE
        for shares in cases:
            value = self._value * np.append(shares, 1.0)[share]
            matrix, own = self._linear(np.where(is_cost, -value * varies, value))
            blocks.append(matrix[is_copied])
            sides.append(-own[is_copied])
        is_epigraph = (np.flatnonzero(is_copied) == LEADER_OBJECTIVE).astype(float)
        epigraph = np.append(np.zeros(once.sum()), np.tile(is_epigraph, count))
        replies = sparse.block_diag([blocks[0][:, :0], *(own[:, first:] for own in blocks[1:])])
        plans = sparse.vstack([own[:, :first] for own in blocks])
        is_equality = game.direction == 0

        def by_column(values: Any, middle: Any) -> Any:
            return np.concatenate([values[:first], [middle], np.tile(values[first:], count)])

        return Program(
            by_column(_costs(certain), 1.0),
            sparse.hstack([plans, sparse.csr_array(epigraph[:, None]), replies]),
            np.concatenate(sides),
            np.append(is_equality[once], np.tile(is_equality[is_copied], count)),
            by_column(game.lower, -np.inf),
            by_column(game.upper, np.inf),
            by_column(game.integer, False),
            float(constants[LEADER_OBJECTIVE]),
        )

    def mean(self, cases: list[Floats], weights: Floats) -> Program:
        """Minimise the weighted mean of the costs in the same columns."""
        program, own = self.master(cases), self.plan_columns
        matrix = sparse.csr_array(program.matrix)
        is_cost = matrix[:, [own]].toarray()[:, 0] != 0
        cost = program.cost - weights @ matrix[is_cost]  # the largest cost's column cancels
        cost[own] = 0.0
        offset = program.offset + float(weights @ program.sides[is_cost])
        rows = matrix[~is_cost], program.sides[~is_cost], program.is_equality[~is_cost]
        return Program(cost, *rows, program.lower, program.upper, program.integer, offset)

    def _linear(self, value: Floats) -> tuple[Any, Floats]:
        """Return the matrix of all variables and each row's constant, given the terms' values."""
        game = self._game
        constants = np.bincount(game.keys[ROW], value * (self._column == ONE), len(game.direction))
        return self._matrix(value, self._column, len(game.lower)), constants.astype(float)

    def _matrix(self, value: Floats, column: Any, width: int) -> Any:
        kept = (column != ONE) & (value != 0)
        cells = value[kept], (self._game.keys[ROW, kept], column[kept])
        return sparse.csr_array(cells, shape=(len(self._game.direction), width))


def _costs(matrix: Any) -> Floats:
    return np.asarray(matrix[[LEADER_OBJECTIVE]].toarray()[0])
