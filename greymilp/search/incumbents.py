"""What a method has established so far at each θ."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from greymilp.arrays import Flags, Floats, Indices
from greymilp.lp import certificates
from greymilp.lp.linear import Whitened
from greymilp.modeling.grey import between
from greymilp.reductions.kkt import KKT
from greymilp.reductions.single_level import Findings
from greymilp.relaxation.lattice import cost_step
from greymilp.tolerances import STEP_MARGIN, feasibility, widest_gap

CARRIED = "another theta"  # the source of a point that was found there


class Incumbents:
    """The best checked point and the best proven bound at each θ, as scaled costs to minimise."""

    def __init__(
        self,
        kkt: KKT,
        thetas: Floats,
        gap: float,
        confirms: Callable[[Floats, Floats, Floats | None], Flags],
        further_gap: Callable[[], float],
    ) -> None:
        """The two functions are those of `Follower`."""
        count = len(thetas)
        self.kkt, self.thetas = kkt, thetas
        self._confirms, self._further_gap = confirms, further_gap
        self.focus = 0  # the point being searched
        self.gap = gap  # the relative gap at which to stop
        self.share = 1.0  # of the objective, against which a proof's tolerance is measured
        self.cost = np.full(count, np.inf)
        self.v = np.zeros((count, kkt.primal.columns))
        self.multipliers = np.zeros((count, kkt.dual.columns))
        self.ray: Floats | None = None  # the last ray found
        # A bound at or above the cutoff ends the search. It is minus infinity once a ray is found.
        self.cutoff = np.full(count, np.inf)
        self.tolerance = np.zeros(count)  # of a proof, without the help of `_step`
        self.goal = np.full(count, np.inf)  # the same, less the gap
        self.source = np.full(count, "", dtype=np.object_)  # who found each point
        self.bound = np.full(count, -np.inf)
        self.finished = np.zeros(count, dtype=np.bool_)  # searched to the end, proven or not
        if (kkt.primal.lower > kkt.primal.upper).any():  # no whole number between two bounds
            self.bound[:] = np.inf

    @property
    def proven(self) -> Flags:
        return self.bound >= self.cutoff

    @cached_property
    def _step(self) -> float:
        return cost_step(self.kkt.primal, self.kkt.step_of, self.thetas)

    def allow_gap(self, share: float) -> None:
        """Let the proofs of later points leave this much open, as a search that splits must."""
        self._further_gap = lambda: share

    def raise_bounds(self, points: Indices | int, bounds: Floats | float) -> None:
        """Record that no bilevel point beats the best one so far, or else these bounds."""
        self.bound[points] = np.fmax(self.bound[points], bounds)

    def adopt(self, other: Incumbents) -> None:
        """Take the better points of a search in the same system, or in a part of it."""
        better = np.flatnonzero(other.cutoff < self.cutoff)
        for name in ("v", "multipliers", "cost", "cutoff", "tolerance", "source"):
            getattr(self, name)[better] = getattr(other, name)[better]
        self._set_goals(better)
        self.ray = self.ray if other.ray is None else other.ray

    def findings(self) -> Findings:
        # Where a better point is better by a whole step, a bound within that step rises to it.
        is_stepped = self.proven & (self.cutoff < self.cost - self.tolerance)
        return Findings(
            self.thetas,
            has_point=self.cost < np.inf,
            has_ray=self.cutoff == -np.inf,
            v=self.v,
            multipliers=self.multipliers,
            bound=np.where(is_stepped, self.cost, self.bound),
            tolerance=self.tolerance,
            within_gap=self.bound >= self.goal,
            finished=self.finished,
        )

    def _tolerance(self, costs: Floats, v: Floats, offset: Floats, further: float) -> Floats:
        """Return how far below each point's cost a bound may lie, and still prove it optimal."""
        tolerance = certificates.gap_tolerance(costs, v, offset, further, self.share)
        if (unit := self.kkt.objective_unit) < np.inf:
            # Aim well inside what may be called a proof, as far as an LP can tell the difference.
            widest = unit * widest_gap((np.vecdot(costs, v) + offset) / unit) / 2
            finest = feasibility(np.abs(costs * v).sum(axis=-1))
            tolerance = np.minimum(tolerance, np.maximum(widest, finest))
        return np.asarray(tolerance)

    def _set_goals(self, points: Indices) -> None:
        cost, cutoff = self.cost[points], self.cutoff[points]
        objective = cost + between(self.kkt.offset, self.thetas[points])
        self.goal[points] = np.minimum(cutoff, cost - (1 - 1e-6) * self.gap * np.abs(objective))

    def offer(
        self,
        points: Indices | int,
        numbers: tuple[Whitened, Whitened],
        v: Floats,
        multipliers: Floats,
        ray: Floats | None = None,
        source: str = "",
        is_exact: bool = False,
    ) -> bool:
        """Keep the points that pass the check and improve. Return whether any passed.

        With `is_exact` their bound will come from an exact LP, so their proof needs no further gap.
        """
        passed, v, multipliers = self.kkt.check(numbers, v, multipliers, ray)
        if not passed.any():
            return False
        points, v, multipliers = np.atleast_1d(points), *np.atleast_2d(v, multipliers)
        costs, (start, end) = numbers[0].cost, self.kkt.offset
        cost = np.vecdot(costs, v)
        offset = start + self.thetas[points] * (end - start)
        gap = tolerance = self._tolerance(
            costs, v, offset, 0.0 if is_exact else self._further_gap()
        )
        if self._step:  # a better point is better by a whole step
            gap = np.maximum(gap, self._step - STEP_MARGIN * (self._step + 1) - gap)
        cutoff = cost - gap if ray is None else np.full(len(points), -np.inf)
        better = passed & (cutoff < self.cutoff[points])
        if better.any():
            rays = None if ray is None else np.atleast_2d(ray)[better]
            better[better] = self._confirms(self.thetas[points[better]], v[better], rays)
        improved = points[better]
        self.v[improved], self.multipliers[improved] = v[better], multipliers[better]
        self.cost[improved] = cost[better]
        self.cutoff[improved], self.tolerance[improved] = cutoff[better], tolerance[better]
        self._set_goals(improved)
        self.source[improved] = source
        if ray is not None and better.any():
            self.ray = np.atleast_2d(ray)[np.argmax(better)]
        return True
