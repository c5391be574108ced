"""Try both sides of each pair, and follow what each implies from row to row, without an LP.

A side that leads to a contradiction settles the pair. What both sides imply holds anyway.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from greymilp.arrays import Floats, Indices
from greymilp.budget import Budget
from greymilp.lp.propagation import RUNAWAY
from greymilp.modeling.grey import between
from greymilp.reductions.kkt import KKT
from greymilp.relaxation.tightening import Limits
from greymilp.tolerances import CLEAR, OFF_GRID, ROUNDING

STEP = 0.02  # of a range: a smaller gain is not followed further
MAX_ROW = 100  # entries; a longer row seldom gives a bound
PASSES = 6
# In entries visited: at first, in a deep look, for each case that is settled, and in one case.
FIRST_WORK, DEEP_WORK, EARNED_WORK, CASE_WORK = 8000, 300_000, 1500, 4000
LARGEST = 1e6  # of a bound in a cut
Bounds = dict[int, tuple[float, float]]


@dataclass(frozen=True, eq=False)
class Implications:
    """Bounds on entries of w that hold in a case. Of the cases 2k and 2k + 1, one always holds."""

    case: Indices
    entry: Indices
    bound: Floats
    widest: Floats  # the bound on the same side that holds anyway

    @classmethod
    def of(cls, cases: list[Bounds], bounds: Floats) -> Implications:
        listed = [
            (k, j, *ends)
            for k, case in enumerate(cases)
            for j, ends in case.items()
            if j < bounds.shape[1]
        ]
        table = np.reshape(listed, (-1, 4)).T
        case, entry = table[:2].astype(np.intp)
        narrow, wide = table[2:], bounds[:, entry]
        with np.errstate(invalid="ignore"):
            gain = (narrow - wide) * [[1], [-1]]
            side, kept = np.nonzero(
                (gain > 1e-3 + STEP * np.abs(wide))
                & (np.maximum(np.abs(wide), np.abs(narrow)) < LARGEST)
            )
        return cls(case[kept], entry[kept], narrow[side, kept], wide[side, kept])


class Prober:
    """The rows of both LPs over one list of entries: w, and then the multipliers."""

    def __init__(self, kkt: KKT, limits: Limits, thetas: Floats) -> None:
        first = limits.primal.shape[1]
        bounds = np.hstack([limits.primal, limits.dual])
        self.lower: list[float] = bounds[0].tolist()
        self.upper: list[float] = bounds[1].tolist()
        self.work = 0  # entries visited
        self._rows: list[tuple[float, float, list[tuple[int, float, float]]]] = []
        ends = thetas[[0, -1], None]
        for lp, offset in ((kkt.primal, 0), (kkt.dual, first))[: 1 + (kkt.prices is None)]:
            terms: list[list[tuple[int, float, float]]] = [[] for _ in range(lp.rows)]
            low, high = np.sort(between(lp.entries, ends), axis=0).tolist()
            for i, j, a, b in zip(lp.row.tolist(), lp.column.tolist(), low, high, strict=True):
                terms[i].append((offset + j, a, b))
            for i, sides in enumerate(np.sort(between(lp.rhs, ends), axis=0).T.tolist()):
                if len(terms[i]) <= MAX_ROW:
                    slack = [(lp.columns + i, 1.0, 1.0)] * (lp is kkt.primal)
                    self._rows.append((sides[0], sides[1], terms[i] + slack))
        self._rows_of: list[list[int]] = [[] for _ in self.lower]
        for i, (_, _, row) in enumerate(self._rows):
            for j, _, _ in row:
                self._rows_of[j].append(i)
        pairs = slice(kkt.pairs)
        self.pairs = list(zip(kkt.entry[pairs].tolist(), kkt.limit[pairs].tolist(), strict=True))
        self._pairs_of: list[list[int]] = [[] for _ in self.lower]
        for pair, (entry, _) in enumerate(self.pairs):
            self._pairs_of[entry].append(pair)
        self.multipliers = (
            first + np.arange(kkt.dual.columns) if kkt.prices is None else kkt.prices.multipliers
        )
        self._multipliers: list[int] = self.multipliers[pairs].tolist()
        self._pair_at = {j: pair for pair, j in enumerate(self._multipliers)}
        self._steps = dict(zip(kkt.integers.tolist(), kkt.steps.tolist(), strict=True))
        self._positive = CLEAR * (1 + kkt.cost_sizes.max(initial=0))

    def open_cases(self) -> Iterator[tuple[Bounds, Bounds]]:
        """Yield the two cases of each pair and each two-valued integer, if it is still open."""
        lower, upper = self.lower, self.upper
        for j, step in self._steps.items():
            if upper[j] - lower[j] == step:
                yield {j: (lower[j], lower[j])}, {j: (upper[j], upper[j])}
        for j, (entry, limit) in zip(self._multipliers, self.pairs, strict=True):
            if upper[j] > 0 and not lower[entry] == limit == upper[entry]:
                yield {entry: (limit, limit)}, {j: (0.0, 0.0)}

    def implied(self, assumed: Bounds) -> Bounds | None:
        """Return the bounds that follow from some others, or None for a contradiction."""
        old: Bounds = {}
        try:
            if not self._follow(assumed, old):
                return None
            return {j: (self.lower[j], self.upper[j]) for j in old}
        finally:
            self.impose(old)

    def impose(self, bounds: Bounds) -> None:
        for j, (low, high) in bounds.items():
            self.lower[j], self.upper[j] = low, high

    def _follow(self, assumed: Bounds, old: Bounds) -> bool:
        lower, upper = self.lower, self.upper
        changes = [(j, low, high) for j, (low, high) in assumed.items()]
        waiting: deque[int] = deque()
        queued: set[int] = set()
        limit, source = self.work + CASE_WORK, -1
        while changes or (waiting and self.work < limit):
            if not changes:
                queued.remove(source := waiting.popleft())
                changes = self._narrowed(source)
                continue
            j, low, high = changes.pop()
            if step := self._steps.get(j):
                low = low if math.isinf(low) else math.ceil(low / step - OFF_GRID) * step
                high = high if math.isinf(high) else math.floor(high / step + OFF_GRID) * step
            low, high = max(min(low, RUNAWAY), lower[j]), min(max(high, -RUNAWAY), upper[j])
            if low > high:
                if low - high > CLEAR * (1 + min(abs(low), abs(high))):
                    return False
                continue
            if low == lower[j] and high == upper[j]:
                continue
            old.setdefault(j, (lower[j], upper[j]))
            lower[j], upper[j] = low, high
            # A row learns nothing from its own bounds, unless rounding or a pair has moved them.
            for row in self._rows_of[j]:
                if row not in queued and (row != source or step or low == high):
                    queued.add(row)
                    waiting.append(row)
            for pair in self._pairs_of[j]:
                edge = self.pairs[pair][1]
                if max(low - edge, edge - high) > CLEAR * (1 + abs(edge)):
                    changes.append((self._multipliers[pair], 0.0, 0.0))
            if j in self._pair_at and low > self._positive:
                entry, edge = self.pairs[self._pair_at[j]]
                changes.append((entry, edge, edge))
        return True

    def _narrowed(self, row: int) -> list[tuple[int, float, float]]:
        """Return the clearly narrower bounds that one row gives."""
        lower, upper, inf = self.lower, self.upper, math.inf
        rest_low, rest_high, terms = self._rows[row]
        self.work += len(terms)
        size = abs(rest_low) + abs(rest_high)
        spans, no_least, no_most = [], 0, 0
        for j, a, b in terms:
            low, high = lower[j], upper[j]
            if a > 0:
                least, most = low * (a if low > 0 else b), high * (b if high > 0 else a)
            elif b < 0:
                least, most = high * (a if high > 0 else b), low * (b if low > 0 else a)
            else:
                most = max(-a, b) * max(-low, high) if a or b else 0.0
                least = -most
            if least == -inf:
                no_least += 1
            else:
                rest_high -= least
                size += abs(least)
            if most == inf:
                no_most += 1
            else:
                rest_low -= most
                size += abs(most)
            spans.append((least, most))
        rest_low, rest_high = rest_low - ROUNDING * size, rest_high + ROUNDING * size
        # A term whose whole span fits into the room on both sides gains nothing.
        room = min(inf if no_least > 1 else rest_high, inf if no_most > 1 else -rest_low)
        changes = []
        for (j, a, b), (least, most) in zip(terms, spans, strict=True):
            if most - least <= room:
                continue
            top = (
                inf if no_least > (least == -inf) else rest_high + (least if least > -inf else 0.0)
            )
            bottom = -inf if no_most > (most == inf) else rest_low + (most if most < inf else 0.0)
            if (top >= most and bottom <= least) or a * b <= 0:
                continue
            if a < 0:
                top, bottom, a, b = -bottom, -top, -b, -a
            low, high = bottom / (b if bottom > 0 else a), top / (a if top > 0 else b)
            width = upper[j] - lower[j]
            step = CLEAR + (STEP * width if width < inf else 0.0)
            if (
                low > lower[j] + step
                or high < upper[j] - step
                or (lower[j] <= 0 < low - self._positive)
            ):
                changes.append((j, low, high))
        return changes


def probe(
    kkt: KKT, limits: Limits, thetas: Floats, budget: Budget, deep: bool
) -> tuple[Limits, Implications]:
    """Return narrower limits and what each case implies. It goes on while that pays."""
    prober = Prober(kkt, limits, thetas)
    allowance = DEEP_WORK if deep else FIRST_WORK
    cases: dict[tuple[int, ...], list[Bounds]] = {}
    for _ in range(PASSES):
        settled = tried = 0
        for both in prober.open_cases():
            budget.check()
            if prober.work > allowance:
                break
            one, other = map(prober.implied, both)
            tried += 1
            if one is None or other is None:  # if both fail there is no point: the tree proves it
                prober.impose(one or other or {})
                settled += 1
                allowance += EARNED_WORK
                continue
            shared = one.keys() & other.keys()
            prober.impose(
                {j: (min(one[j][0], other[j][0]), max(one[j][1], other[j][1])) for j in shared}
            )
            cases[*both[0], *both[1]] = [one, other]
        if settled <= 0.03 * tried:
            break
    bounds, width = np.array([prober.lower, prober.upper]), limits.primal.shape[1]
    primal, dual = bounds[:, :width], bounds[:, prober.multipliers]
    tight = (primal[:, kkt.entry] == kkt.limit).all(axis=0)[: kkt.pairs]
    limits = Limits(primal, dual, tight, dual[1, : kkt.pairs] == 0).without_dust(kkt)
    return limits, Implications.of(
        [case for both in cases.values() for case in both], limits.primal
    )
