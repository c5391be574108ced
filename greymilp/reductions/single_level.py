"""The last reduction: a table as one scaled program with complementarity, and the way back."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from greymilp.arrays import Flags, Floats
from greymilp.lp.linear import Whitened
from greymilp.modeling.terms import Table
from greymilp.reductions.kkt import KKT
from greymilp.reductions.problem import Problem
from greymilp.results.outcomes import Outcomes, Run
from greymilp.tolerances import CANCELLATION, NOISE, ROUNDING, widest_gap

IMPRECISE = (
    "The objective is a small difference of very large terms, too small for a proof. Give each "
    "deviation a variable of its own, as in d == x - 100000, and write the objective with those."
)


class Findings(NamedTuple):
    """What a search has established at each θ, in scaled units and with a cost to minimise."""

    thetas: Floats
    has_point: Flags
    has_ray: Flags  # the cost falls without limit from the point
    v: Floats
    multipliers: Floats
    bound: Floats
    tolerance: Floats  # how far below the point's cost a bound still proves it optimal
    within_gap: Flags
    finished: Flags


@dataclass(frozen=True, eq=False)
class SingleLevel:
    """The table is scaled, and its follower is replaced by the KKT conditions."""

    table: Table
    problem: Problem
    kkt: KKT

    @classmethod
    def apply(cls, table: Table, theta: float | None = None) -> SingleLevel:
        """Scale for one θ, or for the whole range."""
        problem = Problem.from_table(table, theta)
        return cls(table, problem, KKT.from_problem(problem))

    def invert(self, found: Findings, run: Run) -> Outcomes:
        """Return the findings in the table's own units and order."""
        problem, thetas = self.problem, found.thetas
        outcomes = Outcomes.blank(self.table, thetas, run.method)
        outcomes.runs[:], outcomes.finished = run, found.finished.copy()
        if run.certified:
            outcomes.has_ray, outcomes.within_gap = found.has_ray.copy(), found.within_gap.copy()
            bounds = np.where(found.has_ray, -np.inf, found.bound)
            outcomes.bounds = problem.leader_objective(bounds, thetas)

        own = found.has_point & ~outcomes.has_ray
        v = found.v[own, : problem.lp.columns]
        outcomes.values[own] = (v * problem.scale.column)[:, np.argsort(problem.original)] + 0.0
        outcomes.follower_objectives[own] = problem.follower_objective(v, thetas[own])
        if not problem.has_integer_follower:
            multipliers = self.kkt.row_multipliers(found.multipliers[own], problem.follower_rows)
            outcomes.duals[own] = problem.user_duals(multipliers)

        terms = v * Whitened(problem.lp, thetas[own]).cost
        objectives = problem.leader_objective(terms.sum(axis=1), thetas[own])
        outcomes.objectives[own] = objectives
        outcomes.bounds[own] = self._bounds(objectives, outcomes.bounds[own], terms, outcomes.sense)
        # The search may end with its bound exactly at the tolerance, so allow for the rounding
        # of both on the way back.
        tolerances = (1 + 1e-6) * found.tolerance[own] / self.kkt.objective_unit
        rounding = CANCELLATION * np.abs(terms).sum(axis=1) / self.kkt.objective_unit
        outcomes.tolerances[own] = tolerances + rounding + CANCELLATION * np.abs(objectives)

        # The search has reached its own tolerance, but that is too wide to call a proof.
        cost = np.where(own, 0.0, np.nan)
        cost[own] = terms.sum(axis=1)
        is_imprecise = run.certified & outcomes.unproven & (found.bound >= cost - found.tolerance)
        outcomes.runs[is_imprecise] = replace(run, why=IMPRECISE)
        outcomes.within_gap[is_imprecise] = False
        return outcomes

    def _bounds(self, objectives: Floats, bounds: Floats, terms: Floats, sense: float) -> Floats:
        """Return the bounds beside some points, given the scaled terms of their costs."""
        gaps = np.maximum(sense * (bounds - objectives), 0.0)
        bounds = np.where(gaps <= ROUNDING * np.abs(objectives), objectives, bounds)
        if not self.problem.lp.cost[:, self.problem.first_product :].any():
            return bounds
        # Huge products that cancel leave the bound itself uncertain by their rounding error.
        noise = NOISE * np.abs(terms).sum(axis=1) / self.kkt.objective_unit
        return np.asarray(bounds + sense * noise * (noise > widest_gap(objectives)))
