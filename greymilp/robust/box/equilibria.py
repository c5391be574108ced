"""A plan's guarantee over a region, at every equilibrium of followers who have mirrors.

Nature picks the mirrors too, and so the worst equilibrium. But first there must be one at every
point. A quasi-variational inequality has a solution (Chan and Pang 1982) if:

1. Some reply meets all the followers' rows. A row that binds all whose variables it holds is taken
   as it is (Rosen 1965). Any other must hold even at the worst bounds of the others' variables.
2. The replies cannot run off: those that no row or bound stops have costs that grow as squares.
"""

import math
from dataclasses import replace

import numpy as np

from greymilp.arrays import Flags, Floats, Indices
from greymilp.budget import Budget
from greymilp.modeling.terms import FOLLOWER_OBJECTIVE, Table
from greymilp.robust.box.game import ONE, PLAN, REPLY, ROW, SHARE, TWIN, Game
from greymilp.robust.box.least import Least, least_value
from greymilp.robust.box.prover import NOT_CONVEX, Prover
from greymilp.robust.box.region import Region
from greymilp.robust.opposing import Aim
from greymilp.tolerances import STRICT

NO_EQUILIBRIUM = (
    "It could not be shown that the followers have an equilibrium in every case. Bound their "
    "variables by plain numbers, give a shared row to each follower whose variables it holds, or "
    "use scenarios=."
)
WITH_RECOURSE = (
    "The box cannot be searched for a leader with recourse, or with abs, maximum or minimum of a "
    "reply, whose followers share rows or have no potential."
)


class EquilibriumProver(Prover):
    def __init__(self, region: Region, table: Table) -> None:
        super().__init__(region, table)
        self.has_recourse = len(table.recourse) > len(table.mirrors.columns)
        # Each mirror's row holds it and the variable that it stands for, in that order.
        columns = table.column[np.isin(table.row, table.mirrors.rows)]
        mirrors, originals = np.sort(columns.reshape(-1, 2), axis=1).T
        self._original = np.full(table.variable_columns + 1, ONE)
        self._original[mirrors] = originals
        self._ties = self._game.take(np.isin(self._game.keys[ROW], table.mirrors.rows))
        self.second_stage = None

    def guarantee(
        self,
        plan: Floats,
        budget: Budget,
        gap: float = 0.0,
        enough: float = math.inf,
        work: float = math.inf,
    ) -> Least:
        if self.has_recourse:
            return Least(-math.inf, obstacle=WITH_RECOURSE)
        if not self.is_convex:
            return Least(-math.inf, obstacle=NOT_CONVEX)
        game = self._game.take(~np.isin(self._game.keys[ROW], self._table.mirrors.rows))
        game = game.substituted(PLAN, self._table.plan_in(plan))
        return self._by_nature(game, np.nan_to_num(plan), budget.with_work(work), gap)

    def _least(self, game: Game, plan: Floats, aim: Aim, budget: Budget, gap: float) -> Least:
        is_followers = game.in_follower_rows | (game.keys[ROW] == FOLLOWER_OBJECTIVE)
        own, ties = game.against(*aim, is_followers), self._ties
        both = replace(
            own, keys=np.hstack([own.keys, ties.keys]), value=np.append(own.value, ties.value)
        )
        return least_value(both, self.region, budget, gap)

    def _no_optimum(self, game: Game, budget: Budget) -> Least | None:
        joint = self._joint(game)
        mirrors = np.setdiff1d(game.keys[PLAN], ONE)
        blocks = game.blocks
        # The blocks that see a mirror or have one play. The others are ordinary followers.
        meets = (game.keys[PLAN] != ONE) | np.isin(game.keys[REPLY], self._original[mirrors])
        plays = np.asarray(np.isin(blocks, np.setdiff1d(blocks[:2, meets], ONE)).any(axis=0))
        if failure := super()._no_optimum(game.take(~plays), budget):
            return failure
        failure = Least(-math.inf)
        if (strict := self._at_worst_bounds(game, joint, plays)) is not None:
            failure = self._below_zero(strict.farkas(self._row_scale), budget)
            failure = failure or self._runs_off(joint.take(plays), strict, budget)
        return failure and replace(failure, obstacle=NO_EQUILIBRIUM)

    def _joint(self, game: Game) -> Game:
        """Put each variable in its mirror's place. The costs become d × the gradient along d."""
        keys, original = game.keys.copy(), self._original[game.keys[PLAN]]
        is_rivals = original != ONE
        keys[TWIN, is_rivals] = keys[REPLY, is_rivals]
        keys[REPLY, is_rivals], keys[PLAN] = original[is_rivals], ONE
        return replace(game, keys=keys, value=game.value * np.where(game.is_curved, 2.0, 1.0))

    def _at_worst_bounds(self, game: Game, joint: Game, plays: Flags) -> Game | None:
        """Return the rows of condition 1, or None if one needs a bound that is missing."""
        row, mirror = game.keys[[ROW, PLAN]]
        is_row = game.in_follower_rows & plays
        is_one_sided = is_row & (mirror != ONE) & ~np.isin(row, self._joint_rows(game, joint))
        loosens = (game.direction[row] * game.value)[is_one_sided]
        limits = np.where(
            loosens > 0, game.lower[mirror[is_one_sided]], game.upper[mirror[is_one_sided]]
        )
        if not (np.isfinite(limits).all() and loosens.all()):
            return None
        strict = replace(joint, keys=joint.keys.copy(), value=joint.value.copy())
        strict.keys[REPLY, is_one_sided] = ONE
        strict.value[is_one_sided] *= limits
        return strict.take(is_row)

    def _joint_rows(self, game: Game, joint: Game) -> Indices:
        """Return the rows that each variable in them also meets in a row of its own follower's."""
        rows, by_form = np.unique(game.keys[ROW, game.in_follower_rows]), dict[bytes, list[int]]()
        for row in rows.tolist():
            own = joint.take(joint.keys[ROW] == row)
            order = np.lexsort(own.keys[[REPLY, SHARE]])
            values = own.value[order] * (joint.direction[row] or np.sign(own.value[order[0]]))
            # Each follower's copy has its own scale, which division may leave off by a last digit.
            form = (
                (values / np.abs(values).max()).round(12) + 0.0,
                own.keys[[REPLY, SHARE]][:, order],
            )
            key = form[0].tobytes() + form[1].tobytes() + abs(joint.direction[row]).tobytes()
            by_form.setdefault(key, []).append(row)
        found = []
        for same in by_form.values():
            holds = np.isin(game.keys[ROW], same)
            if np.isin(joint.keys[REPLY, holds], [ONE, *game.keys[REPLY, holds]]).all():
                found += same
        return np.array(found, dtype=np.intp)

    def _runs_off(self, joint: Game, rows: Game, budget: Budget) -> Least | None:
        """Check condition 2: first as if no variable had a square, and then with the squares."""
        variables = np.setdiff1d(joint.keys[REPLY], ONE)
        endless = variables[np.isinf(joint.upper - joint.lower)[variables]]
        failure = self._recedes(rows, endless, budget)
        if failure and len(squared := _strictly_convex(joint, endless)):
            return self._recedes(rows, np.setdiff1d(endless, squared), budget)
        return failure

    def _recedes(self, rows: Game, variables: Indices, budget: Budget) -> Least | None:
        """Look for a ray of the rows along which one of these variables leaves its bound."""
        if not len(variables):
            return None
        rises, falls = np.isinf([rows.upper[variables], rows.lower[variables]])
        if (rises & falls).any():  # a sum cannot show that a free variable stays
            return Least(-math.inf)
        gains = rows.direction[FOLLOWER_OBJECTIVE] * np.where(rises, 1, -1) / self._units[variables]
        outwards = rows.plus(gains, FOLLOWER_OBJECTIVE, variables)
        return self._below_zero(outwards.ray(self._units, 1.0), budget)


def _strictly_convex(joint: Game, variables: Indices) -> Indices:
    """Return those with a square, or none unless the costs among them are strictly convex."""
    curved = joint.take(joint.is_curved)
    is_square = (curved.keys[REPLY] == curved.keys[TWIN]) & (curved.keys[SHARE] == ONE)
    squared = np.intersect1d(variables, curved.keys[REPLY, is_square])
    among = np.asarray(np.isin(curved.keys[[REPLY, TWIN]], squared).all(axis=0))
    lessened = replace(curved, value=curved.value * (1 - STRICT * is_square))
    return squared if lessened.take(among).is_convex else squared[:0]
