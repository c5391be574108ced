"""The follower's optimality, as two LPs tied only by complementarity."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from greymilp.arrays import Flags, Floats, Indices
from greymilp.lp import certificates
from greymilp.lp.builder import LPBuilder
from greymilp.lp.linear import DriftingLP, Fixes, Whitened
from greymilp.modeling.terms import LEADER_OBJECTIVE
from greymilp.reductions.follower_lp import FollowerProblem
from greymilp.reductions.prices import Prices, joined
from greymilp.reductions.problem import Problem
from greymilp.tolerances import FEASIBILITY, NOISE, RAY, REGRET, ROUNDING


@dataclass(frozen=True, eq=False)
class KKT:
    """Minimise `primal`'s cost, given a point of `dual` that is zero on every slack pair.

    Column i of `dual` is the multiplier of pair i, whose slack is
    `sign[i] * (w[entry[i]] - limit[i])`. Later columns have no pair. `entry`, `sign` and `limit`
    cover those too where they are the free multipliers of equalities.
    """

    primal: DriftingLP
    dual: DriftingLP
    pairs: int
    entry: Indices
    sign: Floats
    limit: Floats
    integers: Indices
    steps: Floats  # the scaled size of 1, for each of `integers`
    offset: Floats  # the constant of the cost at θ = 0 and 1
    followers: slice  # the follower's continuous columns
    cost_sizes: Floats  # the largest size of each one's cost
    # The other columns in the pairs' rows. None if fixing them does not settle the reply.
    linking: Indices | None
    prices: Prices | None = None  # with them, `primal` holds the multipliers too
    follower: FollowerProblem | None = None
    objective_unit: float = math.inf  # the scaled size of 1 in the user's objective, if it has one

    @classmethod
    def from_problem(cls, problem: Problem) -> KKT:
        follower = FollowerProblem.of(problem)
        # Given its integers, the rest of a reply is the optimum of an LP. The pairs say just that.
        lp, first = problem.lp, problem.leader_columns + len(follower.integers)
        in_follower_row = lp.row < problem.follower_rows
        in_b = in_follower_row & (lp.column >= first)
        rows = np.union1d(lp.row[in_b], problem.dual_rows)
        last = problem.variable_columns
        followers = np.arange(first, last)
        entry = np.concatenate([lp.columns + rows, followers, followers])
        is_upper = np.arange(len(entry)) >= len(rows) + len(followers)
        limit = np.where(is_upper, lp.upper[entry], lp.lower[entry])
        is_free = lp.lower[entry] == lp.upper[entry]
        paired = np.flatnonzero(np.isfinite(limit) & ~is_free)
        order = np.append(paired, np.flatnonzero(is_free & ~is_upper))
        entry, limit, sign = entry[order], limit[order], np.where(is_upper[order], -1.0, 1.0)

        on_row = entry >= lp.columns
        multiplier_of_row = np.zeros(lp.rows, dtype=np.intp)
        multiplier_of_row[entry[on_row] - lp.columns] = np.flatnonzero(on_row)
        stationarity = LPBuilder()
        stationarity.columns(np.where(np.arange(len(entry)) < len(paired), 0.0, -np.inf), np.inf)
        stationarity.rows(last - first, problem.follower_gain[:, first:last], equality=True)
        stationarity.cells(
            lp.column[in_b] - first, multiplier_of_row[lp.row[in_b]], lp.entries[:, in_b]
        )
        stationarity.cells(entry[~on_row] - first, np.flatnonzero(~on_row), -sign[~on_row])
        dual = stationarity.build()
        integers = np.flatnonzero(problem.integer)
        linking = np.unique(lp.column[np.isin(lp.row, rows) & (lp.column < first)])
        steps = 1 / problem.scale.column[integers]
        prices, cost_sizes = None, np.abs(dual.rhs).max(axis=0)
        if last < lp.columns:
            lp, dual, prices = joined(problem, dual, multiplier_of_row[problem.dual_rows])
            entry = entry + on_row * (lp.columns - problem.lp.columns)
            np.add.at(
                cost_sizes, prices.terms[2], np.abs(prices.gains[:, prices.terms[0]]).max(axis=0)
            )
        return cls(
            lp,
            dual,
            len(paired),
            entry,
            sign,
            limit,
            integers,
            steps,
            problem.offset,
            slice(first, last),
            cost_sizes,
            linking,
            prices,
            follower,
            abs(float(problem.scale.row[LEADER_OBJECTIVE])),
        )

    @classmethod
    def single_level(cls, lp: DriftingLP, integers: Indices, steps: Floats) -> KKT:
        """Return the system of a MILP with no follower."""
        none, nothing = np.zeros(0, dtype=np.intp), np.zeros(0)
        return cls(
            lp,
            LPBuilder().build(),
            pairs=0,
            entry=none,
            sign=nothing,
            limit=nothing,
            integers=integers,
            steps=steps,
            offset=np.zeros(2),
            followers=slice(lp.columns, lp.columns),
            cost_sizes=nothing,
            linking=None,
        )

    @property
    def has_integer_follower(self) -> bool:
        return self.follower is not None and len(self.follower.integers) > 0

    @cached_property
    def step_of(self) -> Floats:
        """The scaled size of 1 in each column that is integer, and 0 in the others."""
        steps = np.zeros(self.primal.columns)
        steps[self.integers] = self.steps
        return steps

    @cached_property
    def leader_rows(self) -> Flags:
        """Mark the rows of `primal` that have no multiplier, and are no stationarity."""
        rows = np.ones(self.primal.rows, dtype=np.bool_)
        rows[self.entry[self.entry >= self.primal.columns] - self.primal.columns] = False
        if self.prices is not None:
            rows[self.prices.stationarity] = False
        return rows

    @cached_property
    def has_discrete_linking(self) -> bool:
        """Whether each linking column is fixed, or integer."""
        return self.linking is not None and not self.prices and not len(self.loose(self.linking))

    def loose(self, columns: Indices) -> Indices:
        """Return those of some columns that are neither fixed nor integer."""
        moves = self.primal.lower[columns] < self.primal.upper[columns]
        return np.asarray(columns[moves & (self.step_of[columns] == 0)])

    def slacks(self, w: Floats, tolerance: Floats, ray: bool = False) -> Floats:
        """Return each multiplier's slack at a point or along a ray. Rounding error becomes 0."""
        slack = self.sign * (w[..., self.entry] - (0.0 if ray else self.limit))
        return np.where(slack > tolerance[..., self.entry], slack, 0.0)

    def tightened(self, fixes: Fixes, pairs: Iterable[int]) -> Fixes | None:
        """Return `fixes` with these pairs' slacks at zero, or None if a range rules that out."""
        tighter, lp = dict(fixes), self.primal
        for pair in pairs:
            entry, limit = int(self.entry[pair]), float(self.limit[pair])
            low, high = tighter.get(entry) or (lp.lower[entry], lp.upper[entry])
            if not low <= limit <= high:
                return None
            tighter[entry] = limit, limit
        return tighter

    def narrowed(self, fixes: Fixes, entry: int, low: float, high: float) -> Fixes | None:
        """Return `fixes` with an entry of w also kept within a range, or None if that is empty."""
        old = fixes.get(entry) or (self.primal.lower[entry], self.primal.upper[entry])
        low, high = max(low, float(old[0])), min(high, float(old[1]))
        return fixes | {entry: (low, high)} if low <= high else None

    def fractions(self, v: Floats) -> Floats:
        """Return how far each integer variable lies from a whole number."""
        counts = v[..., self.integers] / self.steps
        return np.abs(counts - np.round(counts))

    def check(
        self,
        numbers: tuple[Whitened, Whitened],
        v: Floats,
        multipliers: Floats,
        ray: Floats | None = None,
    ) -> tuple[Flags, Floats, Floats]:
        """Return whether v is bilevel feasible, along all of `ray` too, and tidied copies.

        Every point that any method reports has passed here.
        """
        primal, dual = numbers
        v = v.copy()
        v[..., self.integers] = np.round(v[..., self.integers] / self.steps) * self.steps
        if self.prices is not None:
            return self._check_priced(self.prices, primal, v, ray)
        w, tolerance = certificates.with_slacks(primal, v)
        feasible: Any = certificates.within(w, tolerance, self.primal.lower, self.primal.upper)
        slack = self.slacks(w, tolerance)
        if ray is not None:
            ray = ray / np.abs(ray).max(axis=-1, keepdims=True)
            feasible &= certificates.is_improving_ray(
                primal, ray, primal.cost, self.primal.lower, self.primal.upper
            )
            slack += self.slacks(*certificates.with_slacks(primal, ray, ray=True), ray=True)
        multipliers = multipliers.copy()
        multipliers[..., : self.pairs] *= slack[..., : self.pairs] == 0
        feasible &= self.is_stationary(dual, multipliers, v)
        return feasible, _tidied(v, self.primal), _tidied(multipliers, self.dual)

    def _check_priced(
        self, prices: Prices, numbers: Whitened, v: Floats, ray: Floats | None
    ) -> tuple[Flags, Floats, Floats]:
        lp, paired = self.primal, prices.multipliers[: self.pairs]
        slack = self.slacks(*certificates.with_slacks(numbers, v))
        if ray is not None:
            ray = ray / np.maximum(np.abs(ray).max(axis=-1, keepdims=True), 1e-300)
            ray = ray * (np.abs(ray) > RAY)
            slack += self.slacks(*certificates.with_slacks(numbers, ray, ray=True), ray=True)
            ray[..., paired] *= slack[..., : self.pairs] == 0
        v[..., paired] *= slack[..., : self.pairs] == 0
        tidy = prices.exact(_tidied(v, lp))
        feasible: Any = certificates.within(
            v,
            np.full(1, FEASIBILITY) + ROUNDING * np.abs(v),
            lp.lower[: lp.columns],
            lp.upper[: lp.columns],
        )
        w, tolerance = certificates.with_slacks(numbers, tidy)
        rows = lp.columns + prices.stationarity
        tolerance[..., rows] = self._strict(
            tolerance[..., rows], tidy[..., prices.multipliers], tidy
        )
        feasible &= certificates.within(w, tolerance, lp.lower, lp.upper)
        if ray is not None:
            ray = prices.along(tidy, ray)
            feasible &= certificates.is_improving_ray(
                numbers, ray, numbers.cost, lp.lower, lp.upper
            )
        return feasible, tidy, tidy[..., prices.multipliers]

    def is_stationary(self, dual: Whitened, multipliers: Floats, v: Floats) -> Any:
        """Whether the multipliers balance the follower's costs.

        A residual within tolerance must also be rounding error, or too small to matter beside the
        follower's objective at v. At the end of a long chain of small factors it is neither.
        """
        w, tolerance = certificates.with_slacks(dual, multipliers)
        rows = slice(self.dual.columns, None)
        tolerance[..., rows] = self._strict(tolerance[..., rows], multipliers, v)
        return certificates.within(w, tolerance, self.dual.lower, self.dual.upper)

    def _strict(self, tolerance: Floats, multipliers: Floats, v: Floats) -> Floats:
        y = np.abs(v[..., self.followers])
        reach = np.maximum(y.max(axis=-1, initial=0.0), 1.0)
        harmless = REGRET * (y @ self.cost_sizes) / reach
        noise = 10 * NOISE * np.abs(multipliers).max(axis=-1, initial=0.0)
        strict = tolerance - FEASIBILITY + (harmless + noise)[..., None]
        return np.asarray(np.minimum(tolerance, strict))

    def row_multipliers(self, multipliers: Floats, rows: int) -> Floats:
        """Return the multipliers of the first `rows` rows, which are 0 where a row has none."""
        on_row = self.entry >= self.primal.columns
        result = np.zeros((len(multipliers), rows))
        result[:, self.entry[on_row] - self.primal.columns] = multipliers[:, on_row]
        return result


def _tidied(v: Floats, lp: DriftingLP) -> Floats:
    zeroed = np.where(np.abs(v) < ROUNDING, 0.0, v)
    return np.clip(zeroed, lp.lower[: lp.columns], lp.upper[: lp.columns])
