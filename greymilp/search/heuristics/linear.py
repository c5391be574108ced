"""Points for a follower's LP without prices.

Any multipliers make the follower optimal wherever their rows are tight. So each look picks some
multipliers, and solves the leader's LP with their rows held.
"""

import numpy as np

from greymilp.arrays import Flags, Floats, Indices
from greymilp.lp import batches, certificates
from greymilp.lp.highs import LPResult, LPStatus
from greymilp.lp.linear import Fixes, Whitened
from greymilp.relaxation.conflicts import slack_weights
from greymilp.search import integers
from greymilp.search.incumbents import CARRIED
from greymilp.search.lps import NodeLPs
from greymilp.tolerances import POSITIVE


class LinearHeuristic:
    def __init__(self, lps: NodeLPs) -> None:
        self._lps, self._kkt, self._incumbents = lps, lps.kkt, lps.incumbents

    def near(self, v: Floats, source: str = "reply", answer: LPResult | None = None) -> None:
        lps, whole = self._lps, integers.rounded(self._kkt, v)
        if whole:
            if (answer := lps.primal.solve(whole)).has_point and answer.bound < lps.cutoff:
                self._follow(whole, lps.open_slacks(answer), source)
        elif answer is not None and len(v) == self._kkt.primal.columns:
            self._follow(whole, lps.open_slacks(answer), source)
        else:
            self._follow(whole, self._slacks(v), source)

    def holding(self, v: Floats, tight: Indices, source: str) -> None:
        lps, fixes = self._lps, self._kkt.tightened(self._fixed_values(v), tight)
        if fixes is None or (found := self._solve_both(fixes)) is None:
            return
        if lps.open_slacks(found[0])[found[1].v > POSITIVE].any():  # a block was left open
            self._offer_fixed(fixes, found[1], source)
        else:
            lps.offer(*found, source)

    def fixes_outside(self, free: Flags) -> Fixes | None:
        kkt, incumbents, point = self._kkt, self._incumbents, self._lps.point
        tight = (incumbents.multipliers[point] > POSITIVE) & ~free[kkt.entry]
        whole = {
            j: value
            for j, value in integers.rounded(kkt, incumbents.v[point]).items()
            if not free[j]
        }
        return kkt.tightened(whole, np.flatnonzero(tight[: kkt.pairs]))

    def carry(self, points: Indices) -> None:
        lps, kkt, incumbents = self._lps, self._kkt, self._incumbents
        bases = lps.best
        if bases is None and lps.has_point and incumbents.source[lps.point] != CARRIED:
            fixes = self.fixes_outside(np.zeros(len(kkt.primal.lower), dtype=np.bool_))
            bases = None if fixes is None else self._solve_both(fixes)
        if bases is None:
            return
        (primal, dual), thetas, ray = bases, incumbents.thetas[points], None
        if primal.status is LPStatus.UNBOUNDED:
            ray = batches.carry_primal(kkt.primal, primal, lps.theta, thetas, ray=True)
        incumbents.offer(
            points,
            (Whitened(kkt.primal, thetas), Whitened(kkt.dual, thetas)),
            batches.carry_primal(kkt.primal, primal, lps.theta, thetas),
            batches.carry_primal(kkt.dual, dual, lps.theta, thetas),
            ray,
            CARRIED,
        )

    def _fixed_values(self, v: Floats) -> Fixes:
        return integers.rounded(self._kkt, v)

    def _slacks(self, v: Floats) -> Floats:
        point = certificates.with_slacks(self._lps.primal.numbers, v[: self._kkt.primal.columns])
        return slack_weights(self._kkt, *point)

    def _solve_both(self, fixes: Fixes) -> tuple[LPResult, LPResult] | None:
        lps = self._lps
        if not (answer := lps.primal.solve(fixes)).has_point:
            return None
        lps.dual.set_cost(lps.open_slacks(answer))
        return (answer, multipliers) if (multipliers := lps.dual.solve({})).has_point else None

    def _follow(self, fixes: Fixes, slack: Floats, source: str) -> None:
        """Hold the rows of the multipliers that are optimal at a point with these slacks.

        That keeps the point's x feasible, unless the reply there breaks a leader's row.
        """
        self._lps.dual.set_cost(slack)
        self._offer_fixed(fixes, self._lps.dual.solve({}), source)

    def _offer_fixed(self, fixes: Fixes, multipliers: LPResult, source: str) -> LPResult | None:
        if not multipliers.has_point:
            return None
        tight = self._kkt.tightened(
            fixes, np.flatnonzero(multipliers.v[: self._kkt.pairs] > POSITIVE)
        )
        if tight is None or not (answer := self._lps.primal.solve(tight)).has_point:
            return None
        self._lps.offer(answer, multipliers, source)
        return answer
