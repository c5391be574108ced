"""Give the other θ of a grid the points that were found at one."""

import numpy as np

from greymilp.backends import batches
from greymilp.backends.highs import Verdict
from greymilp.modeling.checks import Indices
from greymilp.problem.linear import Whitened
from greymilp.tree import heuristics
from greymilp.tree.lps import TwinLPs

CARRIED = "another theta"
BATCH_NUMBERS = 600_000  # a basis is carried to as many of the nearest θ as fit in this
MISSES = 8  # θ without an easy point, after which the others are left alone


def nearest(lps: TwinLPs, points: Indices) -> Indices:
    """Return as many of the points, around the LPs' own, as one batch takes."""
    kkt, place = lps.kkt, int(points.searchsorted(lps.point))
    half = BATCH_NUMBERS // (2 * (kkt.primal.columns + kkt.primal.rows + kkt.dual.columns + 1)) + 1
    return points[max(place - half, 0) : place + half + 1]


def carry_point(lps: TwinLPs, points: Indices) -> None:
    """Offer the two bases of the best point at the other θ."""
    findings, plain = lps.findings, lps.plain
    if plain.best is None and plain.has_point and findings.source[lps.point] != CARRIED:
        plain.best = heuristics.bases_of_best(plain)
    if plain.best is None:
        return
    kkt, (primal, dual), points = plain.kkt, plain.best, nearest(plain, points)
    thetas, ray = findings.thetas[points], None
    if primal.verdict is Verdict.UNBOUNDED:
        ray = batches.carry_primal(kkt.primal, primal, lps.theta, thetas, ray=True)
    plain.charge(len(points) * (kkt.primal.columns + kkt.primal.rows + kkt.dual.columns) / 1000)
    findings.offer(
        points,
        (Whitened(kkt.primal, thetas), Whitened(kkt.dual, thetas)),
        batches.carry_primal(kkt.primal, primal, lps.theta, thetas),
        batches.carry_primal(kkt.dual, dual, lps.theta, thetas),
        ray,
        CARRIED,
    )


def seed(lps: TwinLPs, budget: float) -> None:
    """Give each θ some point, and a bound, so that a run that is stopped has something to show."""
    findings, misses = lps.findings, 0
    wanted = ~findings.finished
    while wanted.any() and misses < MISSES and lps.work < budget:
        points = np.flatnonzero(wanted)
        lps.move_to(point := int(points[len(points) // 2]))
        root, near = lps.primal.solve({}), nearest(lps, points)
        findings.raise_bounds(
            near, batches.carry_bound(lps.kkt.primal, root, {}, lps.theta, findings.thetas[near])
        )
        if lps.cutoff == np.inf and len(known := np.flatnonzero(findings.cost < np.inf)):
            heuristics.offer_plan_of(lps, findings.v[known[np.abs(known - point).argmin()]])
        if lps.cutoff == np.inf and root.has_point:
            heuristics.offer_any(lps, root)
        carry_point(lps, points)
        misses += lps.cutoff == np.inf and not findings.proven[point]
        wanted &= (findings.cost == np.inf) & ~findings.proven
        wanted[point] = False
