"""Disjunctive cuts, for models such as hourly ones where branching multiplies small choices.

A conflict says that one of a few pairs is tight. A cut is a row that holds whichever it is. Each
is affine in θ and valid on a whole stretch of the grid, so one tree can still share the stretch.
"""

import contextlib
import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from greymilp.backends import batches
from greymilp.backends.highs import Answer, Verdict, WarmLP
from greymilp.deadline import Deadline, OutOfTimeError
from greymilp.modeling.checks import Floats
from greymilp.problem import certificates
from greymilp.problem.kkt import KKT
from greymilp.problem.linear import Fixes, Whitened
from greymilp.relaxation.conflicts import ZERO, find_conflict, open_slacks

MAX_ROUNDS = 20
MAX_CONFLICTS = 400  # in one round
MAX_TERMS = 300  # in one cut
MAX_SPREAD = 1e6  # of a cut's coefficients
STALL = 0.005  # a round must add this share of the rise so far

# A cut is `row[:-1]·v <= row[-1]`, with one row for each end of the stretch.
Cut = Floats


def strengthen(kkt: KKT, thetas: Floats, deadline: Deadline) -> tuple[KKT, float]:
    """Return the system with cuts valid at sorted `thetas`, and its bound at the middle one."""
    best = kkt, -math.inf
    with contextlib.suppress(OutOfTimeError):
        for best in _rounds(kkt, thetas, deadline):  # noqa: B007
            pass
    return best


def _rounds(kkt: KKT, thetas: Floats, deadline: Deadline) -> Iterator[tuple[KKT, float]]:
    conflicts = _Conflicts(kkt, thetas, deadline)
    own_rows = kkt.primal.rows
    bounds: list[float] = []
    was_tight = np.ones(own_rows, dtype=np.bool_)
    for _ in range(MAX_ROUNDS):
        lp = WarmLP(kkt.primal, conflicts.theta, deadline)
        answer = lp.solve({})
        if answer.verdict is Verdict.FAILED:
            break
        yield kkt, answer.bound
        bounds += [answer.bound] if answer.verdict is Verdict.OPTIMAL else []
        stalled = len(bounds) > 3 and bounds[-1] - bounds[-3] <= STALL * (bounds[-1] - bounds[0])
        if not answer.has_point or answer.basic is None or stalled:
            break
        w, tolerance = certificates.with_slacks(lp.numbers, answer.v)
        tight = (w <= tolerance)[len(answer.v) :] | (answer.verdict is Verdict.UNBOUNDED)
        if answer.verdict is Verdict.UNBOUNDED:
            found: list[Cut | None] = list(_ray_cuts(kkt, lp, answer, conflicts))
        else:
            ends = [Whitened(kkt.primal, float(theta)) for theta in thetas[[0, -1]]]
            violated = conflicts.violated(open_slacks(kkt, lp.numbers, answer))
            found = [_basis_cut(kkt, lp, answer, w, pairs, ends) for pairs in violated]
        cuts = [cut for cut in map(_normalised, found) if cut is not None]
        if not cuts:
            break
        kept = tight | was_tight  # a cut that was slack twice running goes
        kept[:own_rows] = True
        was_tight = np.append(tight[kept], np.ones(len(cuts), dtype=np.bool_))
        primal = kkt.primal.with_rows(_over_whole_range(np.stack(cuts, axis=1), thetas), kept)
        kkt = dataclasses.replace(kkt, primal=primal)


class _Conflicts:
    """The conflicts found so far, each proven at every θ of the stretch."""

    def __init__(self, kkt: KKT, thetas: Floats, deadline: Deadline) -> None:
        self.thetas = thetas
        self.theta = float(thetas[len(thetas) // 2])
        self._dual = WarmLP(kkt.dual, self.theta, deadline)
        self._holds: dict[tuple[int, ...], bool] = {}

    def violated(self, slack: Floats) -> Iterator[tuple[int, ...]]:
        """Yield conflicts whose pairs are all slack: the known ones, then new and disjoint ones."""
        unused, dual = slack.copy(), self._dual
        known = [pairs for pairs in self._holds if slack[list(pairs)].all()][-MAX_CONFLICTS:]
        for pairs in known:
            unused[list(pairs)] = 0.0
        yield from filter(self._holds.get, known)
        for _ in range(MAX_CONFLICTS - len(known)):
            dual.set_cost(unused)
            chosen, last = find_conflict(dual, {}, unused**2.5, dual.solve({}, prove_optimal=False))
            if last.verdict is not Verdict.INFEASIBLE or not chosen:
                return
            for pair in chosen[::-1]:  # the fewer the cases, the deeper the cut
                rest = [other for other in chosen if other != pair]
                answer = dual.solve(dict.fromkeys(rest, ZERO), prove_optimal=False)
                if rest and answer.verdict is Verdict.INFEASIBLE:
                    chosen, last = rest, answer
            unused[chosen] = 0.0
            zeros, pairs = dict.fromkeys(chosen, ZERO), tuple(sorted(chosen))
            carried = batches.carry_bound(dual.lp, last, zeros, self.theta, self.thetas)
            self._holds[pairs] = bool((carried == np.inf).all())
            if self._holds[pairs]:
                yield pairs


def _basis_cut(
    kkt: KKT, lp: WarmLP, answer: Answer, w: Floats, pairs: tuple[int, ...], ends: list[Whitened]
) -> Cut | None:
    """Return the intersection cut of a conflict at a basis.

    Let t >= 0 be each entry's distance from its nearer bound. With pair i tight, its row of the
    tableau reads a_i·t = g_i, so max(a)·t >= min(g) holds in every case. The maximum is convex in
    θ and the minimum concave, so the line between the cuts at the two ends is valid too.
    """
    lower, upper, columns = kkt.primal.lower, kkt.primal.upper, kkt.primal.columns
    from_upper = upper - w < w - lower
    origin = np.where(from_upper, upper, lower)
    free = np.isinf(origin)
    origin[free] = 0.0
    direction = np.where(from_upper, -1.0, 1.0) * (lower < upper)
    rates, needs = np.zeros((len(pairs), 2, len(w))), np.zeros((len(pairs), 2))
    for case, pair in enumerate(pairs):
        entry, limit = kkt.entry[pair], kkt.limit[pair]
        y = lp.tableau_row(answer, entry)
        if y is None:  # it rests on its other bound
            rates[case, :, entry], needs[case] = 1.0, limit
        else:
            rates[case] = [numbers.combine_rows(y) for numbers in ends]
            needs[case] = [y @ numbers.rhs for numbers in ends] - rates[case, :, entry] * limit
            rates[case, :, entry] = 0.0
    rates[np.abs(rates) < certificates.ROUNDING] = 0.0
    needs -= rates @ origin
    scales = needs.mean(axis=1, keepdims=True)
    if rates[:, :, free].any() or np.abs(scales).min() < 1e3 * certificates.FEASIBILITY:
        return None
    weights = (rates * direction / scales[:, :, None]).max(axis=0) * direction
    least = (needs / scales).min(axis=0) + weights @ origin
    # The cut is weights·w >= least. Write the slacks out as rhs − A v.
    cut = np.zeros((2, columns + 1))
    for end, numbers in enumerate(ends):
        on_slacks = weights[end, columns:]
        cut[end, :-1] = numbers.combine_rows(on_slacks)[:columns] - weights[end, :columns]
        cut[end, -1] = on_slacks @ numbers.rhs - least[end]
    sizes = np.abs(weights).max(axis=0)
    noise = certificates.ROUNDING * (
        (sizes[columns:] @ lp.lp.magnitude)[:columns] + sizes[:columns]
    )
    cut[:, :-1] *= np.abs(cut[:, :-1]) > noise
    return cut


def _ray_cuts(kkt: KKT, lp: WarmLP, answer: Answer, conflicts: _Conflicts) -> Iterator[Cut]:
    """Block rays one after another, by bounding each in every case of a conflict that it opens."""
    thetas = conflicts.thetas
    frozen: Fixes = {}
    while answer.verdict is Verdict.UNBOUNDED and len(frozen) < MAX_CONFLICTS:
        ray = answer.ray * (np.abs(answer.ray) > 1 / MAX_SPREAD)
        along = kkt.slacks(*certificates.with_slacks(lp.numbers, answer.ray, ray=True), ray=True)
        slack = open_slacks(kkt, lp.numbers, answer)
        pairs = next((p for p in conflicts.violated(slack) if along[list(p)].any()), None)
        if pairs is None:
            return
        reach = np.full(len(thetas), -np.inf)
        towards = dataclasses.replace(lp.lp, cost=np.array([-ray, -ray]))
        lp.set_cost(-ray)
        for pair in pairs:
            fixes = kkt.tightened({}, [pair]) or {}
            bound = batches.carry_bound(towards, lp.solve(fixes), fixes, lp.theta, thetas)
            reach = np.maximum(reach, -bound)
        if np.isfinite(reach).all():
            chord = np.interp(thetas, thetas[[0, -1]], reach[[0, -1]])
            yield np.column_stack([[ray, ray], reach[[0, -1]] + (reach - chord).max()])
        # Hold this ray still, so that the LP shows the next one.
        column = int(np.abs(ray).argmax())
        frozen = frozen | {column: (float(answer.v[column]),) * 2}
        lp.set_cost(lp.numbers.cost)
        answer = lp.solve(frozen)


def _normalised(cut: Cut | None) -> Cut | None:
    """Return the cut with largest coefficient 1, or None if it would trouble the LP."""
    if cut is None:
        return None
    sizes = np.abs(cut[:, :-1]).max(axis=0)
    sizes = sizes[sizes > 0]
    if not 0 < len(sizes) <= MAX_TERMS or sizes.max() > MAX_SPREAD * sizes.min():
        return None
    return np.asarray(cut / sizes.max())


def _over_whole_range(ends: Floats, thetas: Floats) -> Floats:
    """Turn values at the two ends of a stretch into the same line's values at θ = 0 and 1."""
    slope = (ends[1] - ends[0]) / (thetas[-1] - thetas[0] or 1.0)
    return np.array([ends[0] - thetas[0] * slope, ends[0] + (1 - thetas[0]) * slope])
