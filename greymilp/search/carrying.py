"""Give the other θ of a grid the points that were found at one."""

import numpy as np

from greymilp.arrays import Indices
from greymilp.lp import batches
from greymilp.reductions.kkt import KKT
from greymilp.search.heuristics import Heuristic
from greymilp.search.local_search import look_for_any
from greymilp.search.lps import NodeLPs

MAX_POINTS, MAX_NUMBERS = 4096, 600_000  # in one batch
SMALL_BATCH = 4000  # numbers: a batch this small costs little more than its calls
WIDE = 1000  # numbers for each θ, from which batches start small
MISSES = 8  # θ without an easy point, after which the others are left alone


class Stride:
    """How many θ to take as a batch: more while bases carry far, and fewer while they do not."""

    def __init__(self, kkt: KKT) -> None:
        size = kkt.primal.columns + kkt.primal.rows + kkt.dual.columns + 1
        self.most = max(min(MAX_POINTS, MAX_NUMBERS // size), 1)
        self._least = self.most if size < WIDE else max(SMALL_BATCH // size, 1)
        self.width = min(max(self._least, 9), self.most)
        self._rest = 0  # batches of one θ to take before trying more again

    def learn(self, solves: int) -> None:
        """Take note that the last batch needed LPs at this many θ."""
        self._rest -= 1
        if self.width > 1 and solves > 0.6 * self.width:
            self.width, self._rest = self._least, 10
        elif self._rest < 0:
            self.width = int(np.clip(4 * self.width // solves, self._least, self.most))


def carry_point(lps: NodeLPs, heuristic: Heuristic, points: Indices) -> None:
    lps.charge(len(points) * len(lps.incumbents.kkt.primal.lower) / 700)
    heuristic.carry(points)


def seed(lps: NodeLPs, heuristic: Heuristic, work_limit: float) -> None:
    """Give each θ some point, then a bound, so that a run that is stopped has something to show."""
    incumbents, stride, misses = lps.incumbents, Stride(lps.kkt), 0
    later = np.flatnonzero(~incumbents.finished)
    while len(later):
        points, later = np.split(later, [stride.width])
        solves = 0
        while len(points := points[incumbents.cost[points] == np.inf]):
            if misses >= MISSES or lps.work >= work_limit:
                break
            lps.move_to(point := int(points[len(points) // 2]))
            misses += _is_hard_to_seed(lps, heuristic)
            if len(points := points[points != point]):
                carry_point(lps, heuristic, points)
            solves += 1
        stride.learn(max(solves, 1))
    later = np.flatnonzero(~incumbents.finished)
    while len(later) and lps.work < work_limit:
        points, later = np.split(later, [stride.most])
        lps.move_to(int(points[len(points) // 2]))
        root, thetas = lps.solve_with({}), incumbents.thetas[points]
        incumbents.raise_bounds(
            points, batches.carry_bound(lps.kkt.primal, root, {}, lps.theta, thetas)
        )


def _is_hard_to_seed(lps: NodeLPs, heuristic: Heuristic) -> bool:
    """Look for a point at the LPs' θ. Return whether there may be one that was not found."""
    incumbents = lps.incumbents
    if len(known := np.flatnonzero(incumbents.cost < np.inf)):
        heuristic.near(incumbents.v[known[np.abs(known - lps.point).argmin()]])
    if lps.cutoff == np.inf:
        if not (root := lps.solve_with({})).has_point:
            return False
        look_for_any(lps, heuristic, root)
    return lps.cutoff == np.inf
