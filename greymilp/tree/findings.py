"""What a method has established so far at each θ."""

from __future__ import annotations

import numpy as np

from greymilp.modeling.checks import Flags, Floats, Indices
from greymilp.problem import certificates
from greymilp.problem.kkt import KKT
from greymilp.problem.linear import Whitened

_COLUMNS = ("v", "multipliers", "cost", "cutoff", "bound", "finished")


class Findings:
    """The best checked point and the best proven bound at each θ, as scaled costs to minimise."""

    def __init__(self, kkt: KKT, thetas: Floats) -> None:
        count = len(thetas)
        self.kkt = kkt
        self.thetas = thetas
        self.cost = np.full(count, np.inf)
        self.v = np.full((count, kkt.primal.columns), np.nan)
        self.multipliers = np.full((count, kkt.dual.columns), np.nan)
        self.ray: Floats | None = None  # the last ray found
        # A bound at or above the cutoff ends the search. It is minus infinity once a ray is found.
        self.cutoff = np.full(count, np.inf)
        self.bound = np.full(count, -np.inf)
        self.finished = np.zeros(count, dtype=np.bool_)  # searched to the end, proven or not
        if (kkt.primal.lower > kkt.primal.upper).any():  # no whole number between two bounds
            self.bound[:] = np.inf

    @property
    def proven(self) -> Flags:
        return self.bound >= self.cutoff

    def part(self, kkt: KKT, points: Indices) -> Findings:
        """Return a copy at some points, for a system with the same variables."""
        part = Findings(kkt, self.thetas[points])
        for name in _COLUMNS:
            setattr(part, name, getattr(self, name)[points])
        return part

    def absorb(self, points: Indices, part: Findings) -> None:
        for name in _COLUMNS:
            getattr(self, name)[points] = getattr(part, name)
        self.ray = self.ray if part.ray is None else part.ray

    def offer(
        self,
        points: Indices | int,
        numbers: tuple[Whitened, Whitened],
        v: Floats,
        multipliers: Floats,
        ray: Floats | None = None,
    ) -> bool:
        """Keep the points that pass the check and improve. Return whether any passed."""
        passed, v, multipliers = self.kkt.check(numbers, v, multipliers, ray)
        if not passed.any():
            return False
        points, v, multipliers = np.atleast_1d(points), *np.atleast_2d(v, multipliers)
        costs, (start, end) = numbers[0].cost, self.kkt.offset
        cost = np.vecdot(costs, v)
        gap = certificates.gap_tolerance(costs, v, start + self.thetas[points] * (end - start))
        cutoff = cost - gap if ray is None else np.full(len(points), -np.inf)
        better = passed & (cutoff < self.cutoff[points])
        improved = points[better]
        # The point goes first, so that Ctrl-C cannot leave a cost without one.
        self.v[improved], self.multipliers[improved] = v[better], multipliers[better]
        self.cost[improved] = cost[better]
        self.cutoff[improved] = cutoff[better]
        if ray is not None:
            self.ray = np.atleast_2d(ray)[np.argmax(passed)]
        return True
