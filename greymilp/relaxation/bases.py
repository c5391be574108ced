"""Every basis of a parametric LP that may be optimal, found by pivoting from one that is.

Each LP maximises g·y subject to N y <= h, where g and h are affine in the linking variables and in
θ. The linking variables for which it has an optimum form a convex set, and along a line in that set
the optimal basis changes by single pivots. So a walk finds them all, even if it tests each slack
and each multiplier only by its own range. That test may keep too much, but never too little.

A tiny perturbation breaks ties, so that many bases of one vertex count as few. LPs of one size
are walked together.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from greymilp.arrays import Flags, Floats, Indices
from greymilp.budget import Budget
from greymilp.tolerances import NOISE, POSITIVE, ROUNDING

BATCH = 1_000_000  # numbers
MAX_BASES = 150  # that are kept, in one LP
MAX_TRIED = 2500
MAX_DEGENERATE = 8  # more zero slacks than a basis needs. A path in a network has countless bases
ENDLESS = 1e30  # stands for an infinite end of a range, since it can be multiplied by zero


@dataclass(frozen=True, eq=False)
class ParametricLPs:
    """The first axis counts the LPs. A *form* has two ends of θ, and is a row over (x, 1)."""

    normals: Floats  # N
    sides: Floats  # a form for each entry of h
    gains: Floats  # and for each entry of g
    box: Floats  # the lower and the upper ends of (linking variables, 1)
    is_equality: Flags
    # Whether to break ties by perturbing h, and g. All vertices on the other side are found.
    perturbs: Flags


@dataclass(frozen=True, eq=False)
class Range:
    """Of some forms over the box, at both ends of θ."""

    low: Floats
    high: Floats
    low_size: Floats  # the sum of the sizes of the terms that give it
    high_size: Floats

    @classmethod
    def of(cls, forms: Floats, box: Floats) -> Range:
        rising, falling = np.maximum(forms, 0.0), np.minimum(forms, 0.0)
        ends = np.concatenate([box, np.abs(box)], axis=1).swapaxes(1, 2)[:, None]
        up, down = rising @ ends, falling @ ends[..., [1, 0, 3, 2]]
        return cls(*np.moveaxis(up + down * [1, 1, -1, -1], -1, 0))

    def shares(self, counted: Flags) -> tuple[Floats, Floats]:
        """Return the first and last share of the stretch at which all can be non-negative."""
        start, end = np.moveaxis(self.high + POSITIVE * self.high_size, 1, 0)
        crosses = counted & ((start < 0) != (end < 0))
        root = np.divide(start, start - end, out=np.ones_like(start), where=crosses)
        first = np.where(counted & (start < 0), np.where(crosses, root, np.inf), 0.0)
        return first.max(axis=1), np.where(counted & (end < 0), root, 1.0).min(axis=1)


class Bases:
    """One basis, as its tight constraints in order, for each of some LPs."""

    def __init__(self, lps: ParametricLPs, lp: Indices, tight: Indices) -> None:
        self.lp, self.tight = lp, tight
        self.doubtful = np.zeros(len(lp), dtype=np.bool_)  # a number may or may not be zero
        normals, box, sides = lps.normals[lp], lps.box[lp], lps.sides[lp]
        inverse: Any = np.linalg.inv(lps.normals[lp[:, None], tight])
        largest = np.abs(inverse).max(axis=(1, 2), keepdims=True)
        self.inverse = self._cleaned(inverse, largest, 10 * NOISE)
        # Each normal as a sum of the tight ones.
        self.tableau = self._product(normals, self.inverse)
        own = np.take_along_axis(sides, tight[:, None, :, None], axis=2)
        self.slack_forms = self._product(-self.tableau[:, None], own, sides)
        self.slacks = Range.of(self.slack_forms, box)
        gains, transposed = lps.gains[lp], self.inverse.swapaxes(1, 2)
        self.multiplier_forms = self._product(transposed[:, None], gains)
        self.multipliers = Range.of(self.multiplier_forms, box)
        self._sides, self.box = own, box
        self.is_open = np.ones(normals.shape[:2], dtype=np.bool_)  # not in the basis
        np.put_along_axis(self.is_open, tight, False, axis=1)
        self.is_equality = lps.is_equality[lp]
        self.can_leave = ~np.take_along_axis(self.is_equality, tight, axis=1)
        firsts, lasts = zip(
            self.slacks.shares(self.is_open), self.multipliers.shares(self.can_leave), strict=True
        )
        self.shares = np.array([np.maximum(*firsts), np.minimum(*lasts)])

    def reply(self) -> Floats:
        """Return a form for each y."""
        return self._product(self.inverse[:, None], self._sides)

    def _product(self, left: Floats, right: Floats, plus: Floats | float = 0.0) -> Floats:
        return self._cleaned(left @ right + plus, np.abs(left) @ np.abs(right) + np.abs(plus))

    def _cleaned(self, values: Floats, sizes: Floats, noise: float = ROUNDING) -> Floats:
        is_real = np.abs(values) > noise * sizes
        is_slight = is_real & (np.abs(values) <= POSITIVE * sizes)
        self.doubtful |= is_slight.reshape(len(values), -1).any(axis=1)
        return np.asarray(values * is_real)

    def walk_on(self, perturbations: tuple[Floats, Floats]) -> tuple[Flags, Indices, Indices]:
        """Mark the bases that may be optimal, and list their pivots and their rays.

        `perturbations` perturb h and g. A pivot is a basis, a place in it, and the constraint for
        that place. A ray is a pivot that nothing blocks, with -1 for the part that is missing.
        """
        on_sides, on_gains = (perturbation[self.lp] for perturbation in perturbations)
        own = np.take_along_axis(on_sides, self.tight, axis=1)
        by_slack = on_sides - np.vecdot(self.tableau, own[:, None])
        by_multiplier = (on_gains[:, None] @ self.inverse)[:, 0]
        holds, enters = self._signs(self.slacks, by_slack, self.is_open & ~self.is_equality)
        balances, leaves = self._signs(self.multipliers, by_multiplier, self.can_leave)
        is_kept = holds & balances & (self.shares[0] <= self.shares[1])

        basis, entering = np.nonzero(enters & is_kept[:, None])
        rates = self.tableau[basis, entering] * self.can_leave[basis]
        move, place = _ratio_test(self.multipliers, basis, rates)
        dual = np.array([basis[move], place, entering[move]])
        basis, leaving = np.nonzero(leaves & is_kept[:, None])
        move, blocker = _ratio_test(self.slacks, basis, -self.tableau[basis, :, leaving])
        moves = np.hstack([dual, [basis[move], leaving[move], blocker]])
        is_ray = (moves < 0).any(axis=0)
        return is_kept, moves[:, ~is_ray], moves[:, is_ray]

    def _signs(self, forms: Range, perturbation: Floats, counted: Flags) -> tuple[Any, Any]:
        """Return whether all the perturbed forms can hold, and mark those that can reach zero."""
        rises, falls = perturbation > POSITIVE, counted & (perturbation < -POSITIVE)
        high = self._cleaned(forms.high, forms.high_size * falls[:, None])
        fails = falls & (high <= 0).all(axis=1)
        touches = (forms.low <= POSITIVE * forms.low_size).any(axis=1)
        crosses = (forms.low < -ROUNDING * forms.low_size).any(axis=1)
        return ~fails.any(axis=1), counted & np.where(rises, crosses, touches)


def _ratio_test(forms: Range, basis: Indices, rates: Floats) -> tuple[Indices, Indices]:
    """List each move's forms that may be the first to fall to zero, or -1 if none falls."""
    least = np.maximum(forms.low - POSITIVE * forms.low_size, 0.0).min(axis=1)[basis]
    most = np.maximum(forms.high + POSITIVE * forms.high_size, 0.0).max(axis=1)[basis]
    falls = rates > 0
    least, most = (
        np.divide(v, rates, out=np.full_like(v, np.inf), where=falls) for v in (least, most)
    )
    is_first = falls & (least <= most.min(axis=1, keepdims=True))
    move, place = np.nonzero(np.column_stack([~falls.any(axis=1), is_first]))
    return move, place - 1


def walk(
    lps: ParametricLPs, lp: Indices, tight: Indices, failed: Flags, budget: Budget
) -> Iterator[tuple[Bases, Flags, Indices]]:
    """From optimal bases that hold all equalities they can, yield bases, those kept, and rays.

    LPs that are in doubt, or that have too many bases, are marked in `failed`.
    """
    count, constraints, width = lps.normals.shape
    random = np.random.default_rng(0)
    on_sides, on_gains = np.zeros((count, constraints)), np.zeros((count, width))
    # The first bases stay optimal: their slacks and their multipliers only grow.
    on_sides[lp] = random.uniform(1, 2, constraints) * ~lps.is_equality[lp]
    on_sides[lp[:, None], tight] = 0.0
    on_gains[lp] = random.uniform(1, 2, width) @ lps.normals[lp[:, None], tight]
    perturbations = on_sides * lps.perturbs[:, :1], on_gains * lps.perturbs[:, 1:]
    step = max(BATCH // (constraints * (width + 6 * lps.box.shape[2])), 1)
    kept, tried = np.zeros((2, count), dtype=np.intp)
    waiting, seen = np.column_stack([lp, tight]), set[bytes]()
    while len(waiting := waiting[~failed[waiting[:, 0]]]):
        budget.check()
        batch, waiting = np.split(waiting, [step])
        batch[:, 1:].sort(axis=1)
        places = {row.tobytes(): k for k, row in enumerate(batch)}
        batch = batch[[k for key, k in places.items() if key not in seen]]
        seen.update(places)
        if not len(batch):
            continue
        bases = Bases(lps, batch[:, 0], batch[:, 1:])
        is_kept, (basis, place, entering), rays = bases.walk_on(perturbations)
        yield bases, is_kept, rays
        kept += np.bincount(bases.lp[is_kept], minlength=count)
        tried += np.bincount(bases.lp[basis], minlength=count)
        failed |= (kept > MAX_BASES) | (tried > MAX_TRIED)
        is_idle = bases.is_open & ~bases.is_equality & ~bases.slack_forms.any(axis=(1, 3))
        failed[bases.lp[bases.doubtful | (is_idle.sum(axis=1) > MAX_DEGENERATE)]] = True
        neighbours = batch[basis]
        neighbours[np.arange(len(basis)), 1 + place] = entering
        waiting = np.vstack([waiting, neighbours])


def with_equalities(lps: ParametricLPs, lp: Indices, tight: Indices, linking: Floats) -> Indices:
    """Pivot into bases that are optimal at this x and the stretch's middle each equality
    that is independent of those there. An equality is tight, so the reply stays.
    """
    tight, pending = tight.copy(), np.arange(len(lp))
    gains = np.vecdot(lps.gains[lp].mean(axis=1), linking[:, None])
    while len(pending):
        bases = Bases(lps, lp[pending], tight[pending])
        rates = np.abs(bases.tableau) * bases.can_leave[:, None]
        fits = bases.is_equality & bases.is_open & rates.any(axis=2)
        left = np.flatnonzero(fits.any(axis=1))
        pending, entering = pending[left], fits[left].argmax(axis=1)
        multipliers = (gains[pending, None] @ bases.inverse[left])[:, 0]
        rates = rates[left, entering]
        ratios = np.divide(multipliers, rates, out=np.full_like(rates, np.inf), where=rates > 0)
        tight[pending] = bases.tight[left]
        tight[pending, ratios.argmin(axis=1)] = entering
    return tight
