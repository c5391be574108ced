"""Find a reply that agrees with the linking variables that the leader's equalities tie to it.

Followers who play Nash see each other through such variables, the mirrors. With those written in
terms of the reply y, the KKT conditions at a plan are a linear complementarity problem:

    D λ − G y = d,    s = S y + h,    s >= 0, λ >= 0 and λ s = 0 on the pairs,    s = 0 elsewhere.

An interior point method follows λ s = μ down to zero. It is sure to arrive if the game is monotone,
and often does otherwise. Nothing here is trusted: `Incumbents` checks each point.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from greymilp.arrays import Floats, Indices
from greymilp.lp.linear import Whitened
from greymilp.modeling.grey import between
from greymilp.modeling.terms import Mirrors
from greymilp.reductions.kkt import KKT
from greymilp.reductions.problem import PRODUCT_UNIT
from greymilp.tolerances import FEASIBILITY

STEPS = 40
ACCURATE, ROUGH = FEASIBILITY / 100, 1e-4  # errors: the one to stop at, and the most for a pattern
INSIDE = 0.995  # of the way to the edge of s, λ > 0, in one step
DIVERGED = 1e12  # a larger value shows that there is no solution on this path
DAMPING = 1e-11  # keeps the system regular where rows depend on each other


def mirrors_among(kkt: KKT, linking: Indices) -> Mirrors:
    """Return the linking variables that an equality of the leader's gives from the reply."""
    lp, reply = kkt.primal, kkt.followers
    is_open = (lp.column < reply.start) & (lp.lower < lp.upper)[lp.column]
    is_reply = (lp.column >= reply.start) & (lp.column < reply.stop)
    opens, replies, others = (
        np.bincount(lp.row, marks, lp.rows)
        for marks in (is_open, is_reply, lp.column >= reply.stop)
    )
    is_tie = kkt.leader_rows & (lp.upper[lp.columns :] == 0)
    is_tie &= (opens == 1) & (replies > 0) & (others == 0) & (not kkt.has_integer_follower)
    is_steady = (lp.entries[0] == lp.entries[1]) & (lp.entries[0] != 0)
    cells = is_open & is_tie[lp.row] & is_steady & np.isin(lp.column, kkt.loose(linking))
    columns, first = np.unique(lp.column[cells], return_index=True)
    return Mirrors(columns, lp.row[cells][first])


class Equilibrium:
    """The complementarity problem at one θ. A plan changes only its right-hand sides."""

    def __init__(
        self, kkt: KKT, mirrors: Mirrors, numbers: tuple[Whitened, Whitened], theta: float
    ) -> None:
        self._kkt, self._mirrors, self._rhs, self.work = kkt, mirrors, numbers[0].rhs, 0.0
        lp, dual, reply = kkt.primal, kkt.dual, kkt.followers
        rows: Any = sparse.csr_array(
            (numbers[0].entries, (lp.row, lp.column)), (lp.rows, lp.columns)
        )
        self._ties = rows[mirrors.rows]
        self._pivots = self._ties[:, mirrors.columns].diagonal()

        # How all the columns change with the reply.
        identity: Any = sparse.eye_array(lp.columns, format="csr")
        of_mirrors = sparse.diags_array(-1 / self._pivots) @ self._ties[:, reply]
        self._spread = identity[:, reply] + identity[:, mirrors.columns] @ of_mirrors

        # Each multiplier's slack, and each variable's gain, as a function of all the columns.
        self._slacks = (
            sparse.diags_array(kkt.sign) @ sparse.vstack([identity, -rows]).tocsr()[kkt.entry]
        )
        self._offsets = kkt.sign * (
            np.append(np.zeros(lp.columns), self._rhs)[kkt.entry] - kkt.limit
        )
        self._gains: Any = sparse.csr_array((dual.rows, lp.columns))
        if kkt.prices is not None:
            _, other, amount = kkt.prices.terms
            cells = between(kkt.prices.slopes, theta), (amount, other)
            self._gains = sparse.csr_array(cells, (dual.rows, lp.columns))
        self._costs = numbers[1].rhs
        balance = sparse.csr_array(
            (numbers[1].entries, (dual.row, dual.column)), (dual.rows, dual.columns)
        )
        self._system = sparse.block_array(
            [[-self._gains @ self._spread, balance], [self._slacks @ self._spread, None]],
            format="csc",
        )

    def at(self, plan: Floats) -> tuple[Floats, Floats] | None:
        """Return the columns with the reply and its mirrors, and the multipliers, or None."""
        kkt, mirrors, v = self._kkt, self._mirrors, plan.copy()
        v[kkt.followers] = v[mirrors.columns] = 0.0
        v[mirrors.columns] = (self._rhs[mirrors.rows] - self._ties @ v) / self._pivots
        sides = np.append(self._costs + self._gains @ v, -(self._slacks @ v + self._offsets))
        with np.errstate(all="ignore"):  # a step that overflows is found out afterwards
            found = self._solve(sides)
        if found is None:
            return None
        y, multipliers = np.split(found, [kkt.dual.rows])
        return v + self._spread @ y, multipliers

    def _solve(self, sides: Floats) -> Floats | None:
        """Return (y, λ), by Mehrotra's predictor and corrector from an infeasible start."""
        first, count = self._kkt.dual.rows, self._kkt.pairs
        pairs = slice(first, first + count)
        point, slack = np.zeros(len(sides)), np.full(count, max(np.abs(sides).max(), PRODUCT_UNIT))
        point[pairs], error = slack, np.inf
        for _ in range(STEPS):
            residual = sides - self._system @ point
            residual[pairs] += slack
            error = max(np.abs(residual).max(), np.minimum(slack, point[pairs]).max(initial=0.0))
            if (
                error < ACCURATE
                or (step := self._step(pairs, point[pairs], slack, residual)) is None
            ):
                break
            point, slack = point + step[0], slack + step[1]
            if not np.abs(np.append(point, slack)).max() < DIVERGED:
                return None
        if not error < ROUGH:
            return None
        point[pairs] *= point[pairs] > slack
        return point

    def _step(
        self, pairs: slice, multiplier: Floats, slack: Floats, residual: Floats
    ) -> tuple[Floats, Floats] | None:
        """Return the change of (y, λ) and of s."""
        diagonal = np.full(len(residual), DAMPING)
        diagonal[pairs] = slack / multiplier
        self.work += 3 + self._system.nnz / 500
        try:
            solve = splu((self._system + sparse.diags_array(diagonal)).tocsc()).solve
        except RuntimeError:  # singular
            return None

        def towards(products: Floats) -> tuple[Floats, Floats, float]:
            """Return Newton's step to these values of λ s, and the share that stays inside."""
            missing, sides = products / multiplier - slack, residual.copy()
            sides[pairs] += missing
            move = solve(sides)
            slack_move = missing - slack / multiplier * move[pairs]
            shrinks = np.append(-move[pairs] / multiplier, -slack_move / slack)
            return move, slack_move, 1 / shrinks.max(initial=INSIDE)

        move, slack_move, share = towards(0 * slack)
        if len(slack):
            gap, share = multiplier @ slack, min(share, 1.0)
            predicted = (multiplier + share * move[pairs]) @ (slack + share * slack_move)
            centre = (predicted / gap) ** 3 * gap / len(slack)
            move, slack_move, share = towards(centre - move[pairs] * slack_move)
        return (
            (INSIDE * share * move, INSIDE * share * slack_move)
            if np.isfinite(move).all()
            else None
        )
