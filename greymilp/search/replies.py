"""The follower's replies to given x, and the lower bounds that they give on its gain."""

from __future__ import annotations

import numpy as np

from greymilp.arrays import Floats
from greymilp.budget import Budget
from greymilp.lp import batches, certificates, highs_mip
from greymilp.lp.highs import LPResult, LPStatus, WarmLP
from greymilp.lp.linear import Whitened, fixes_at
from greymilp.modeling.grey import between
from greymilp.reductions.kkt import KKT
from greymilp.search.lps import NodeLPs
from greymilp.search.node import Node
from greymilp.tolerances import FEASIBILITY, NOISE, OFF_GRID, POSITIVE, ROUNDING

REMEMBERED = 20_000  # replies of an integer follower


class Replies:
    """An integer follower's reply comes from a MIP solver. It is feasible, but not proven best."""

    def __init__(self, kkt: KKT, budget: Budget) -> None:
        assert kkt.follower is not None
        self.follower, self.budget = kkt.follower, budget
        self.steps = kkt.step_of[self.follower.integers]
        self.count, self.block = self.follower.blocks
        # The rounding error of a reply, at the price of the dearest variable.
        dearest = np.abs(np.hstack([self.follower.lp.cost, self.follower.gains])).max(initial=0.0)
        self.noise = min(10 * ROUNDING * dearest, 1e4 * FEASIBILITY)
        self._lp: WarmLP | None = None
        self._known: dict[bytes, LPResult] = {}
        self._work = 0.0

    def take_work(self) -> float:
        """Return the work done since the last call."""
        work, self._work = self._work, 0.0
        return work

    def at(self, theta: float) -> WarmLP:
        if self._lp is None:
            self._lp = WarmLP(self.follower.lp, theta, self.budget)
        elif self._lp.theta != theta:
            self._lp.move_to(theta)
            self._known = {}
        return self._lp

    def to(self, x: Floats, theta: float) -> LPResult:
        """Return the follower's LP at these linking variables, with its integers held."""
        lp, follower = self.at(theta), self.follower
        if (answer := self._known.get(key := (x + 0.0).tobytes())) is not None:
            return answer
        before, fixes = lp.work, fixes_at(follower.linking, x)
        if follower.prices.size:
            lp.move_to(theta, follower.at_prices(x))
        answer = lp.solve(fixes, prove_optimal=False)
        if len(follower.integers) and answer.status is LPStatus.OPTIMAL:
            counts = answer.v[follower.integers] / self.steps
            if np.abs(counts - np.round(counts)).max() > OFF_GRID:
                bounds = follower.lp.bounds(fixes)
                v, work = highs_mip.best_point(
                    lp.numbers, bounds, follower.integers, self.steps, self.budget
                )
                counts = counts if v is None else v[follower.integers] / self.steps
                self._work += work
            whole = fixes_at(
                follower.integers,
                np.clip(
                    np.round(counts) * self.steps,
                    *(side[follower.integers] for side in follower.lp.bounds({})),
                ),
            )
            answer = lp.solve(fixes | whole, prove_optimal=False)
            if len(self._known) < REMEMBERED:
                self._known[key] = answer
        self._work += lp.work - before
        return answer

    def to_point(self, lps: NodeLPs, v: Floats) -> tuple[Floats, LPResult]:
        """Return v in the follower's columns with whole linking variables, and the reply to it."""
        v, linking = v[: self.follower.lp.columns].copy(), self.follower.linking
        whole, steps = linking[lps.kkt.step_of[linking] > 0], lps.kkt.step_of
        v[whole] = np.round(v[whole] / steps[whole]) * steps[whole]
        reply = self.to(v[linking], lps.theta)
        lps.charge(self.take_work())
        return v, reply

    def beats(self, reply: LPResult, v: Floats, theta: float) -> bool:
        """Whether a reply is better than that of v, judged by the terms that differ."""
        cost = between(self.follower.at_prices(reply.v[self.follower.linking]).cost, theta)
        move = reply.v - v
        return bool(cost @ move < -certificates.gap_tolerance(cost, move) - self.noise)

    def slacks(self, reply: LPResult, theta: float) -> Floats:
        return certificates.with_slacks(self.at(theta).numbers, reply.v)[0][len(reply.v) :]

    def raise_least_gains(self, lps: NodeLPs, node: Node, reply: LPResult, strain: Floats) -> bool:
        """Let each block gain what it does in the reply, at the θ where no x there can break it.

        `strain` is the most slack that the node's x can take from each row. Return whether a least
        gain rose at the current θ.
        """
        lp, own, thetas = self.follower.lp, self.follower.own, lps.incumbents.thetas[node.points]
        numbers, v = self.at(lps.theta).numbers, reply.v
        if len(thetas) > 1:
            numbers, v = Whitened(lp, thetas), batches.carry_primal(lp, reply, lps.theta, thetas)
            fixed = np.append(self.follower.linking, self.follower.integers)
            v[:, fixed] = reply.v[fixed]  # a degenerate basis may have moved them
        w, tolerance = certificates.with_slacks(numbers, v)
        w[..., lp.columns :] -= strain
        # A reply that breaks a row by more than rounding error gives no bound.
        rest, tolerance = slice(own.start, None), tolerance - FEASIBILITY + 10 * ROUNDING
        holds = certificates.within(
            w[..., rest], tolerance[..., rest], lp.lower[rest], lp.upper[rest]
        )
        terms = np.atleast_2d(-numbers.cost * v)[:, own]
        gains = np.zeros((self.count, len(thetas)))
        np.add.at(gains, self.block, (terms - 10 * NOISE * np.abs(terms)).T)
        gains = np.where(holds, gains - 10 * ROUNDING, -np.inf)
        least_gains, raised = dict(node.least_gains), False
        for column, gain in zip(lps.relaxation.values.tolist(), gains, strict=True):
            old = least_gains.get(column, np.full(len(lps.incumbents.thetas), -np.inf))
            new = least_gains[column] = old.copy()
            new[node.points] = np.fmax(old[node.points], gain)
            raised |= bool(new[lps.point] - POSITIVE - self.noise > old[lps.point])
        node.least_gains = least_gains
        return raised
