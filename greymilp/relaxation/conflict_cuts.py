"""Disjunctive cuts. One pair of a conflict is tight, and the cut holds whichever it is."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from greymilp.arrays import Floats, Indices
from greymilp.budget import Budget
from greymilp.lp import batches, certificates
from greymilp.lp.highs import LPResult, LPStatus, WarmLP
from greymilp.lp.linear import Fixes
from greymilp.reductions.kkt import KKT
from greymilp.relaxation.conflicts import ZERO, find_conflict, open_slacks
from greymilp.relaxation.cuts import MAX_SPREAD, Cut, Root
from greymilp.tolerances import FEASIBILITY, ROUNDING

MAX_CONFLICTS = 400  # in one round


class ConflictCuts:
    """Keeps the conflicts found so far, each proven at every θ of the stretch."""

    def __init__(self, kkt: KKT, thetas: Floats, budget: Budget) -> None:
        self.thetas = thetas
        self.theta = float(thetas[len(thetas) // 2])
        self._dual = WarmLP(kkt.dual, self.theta, budget)
        self._holds: dict[tuple[int, ...], bool] = {}

    def cuts(self, root: Root) -> Iterator[Cut | None]:
        if root.answer.status is LPStatus.UNBOUNDED:
            return _ray_cuts(root.kkt, root.lp, root.answer, self)
        entry, limit = root.kkt.entry, root.kkt.limit
        slack = open_slacks(root.kkt, root.lp.numbers, root.answer)
        return (
            _basis_cut(root, entry[list(pairs)], limit[list(pairs)])
            for pairs in self.violated(slack)
        )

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
            if last.status is not LPStatus.INFEASIBLE or not chosen:
                return
            for pair in chosen[::-1]:  # the fewer the cases, the deeper the cut
                rest = [other for other in chosen if other != pair]
                answer = dual.solve(dict.fromkeys(rest, ZERO), prove_optimal=False)
                if rest and answer.status is LPStatus.INFEASIBLE:
                    chosen, last = rest, answer
            unused[chosen] = 0.0
            zeros, pairs = dict.fromkeys(chosen, ZERO), tuple(sorted(chosen))
            carried = batches.carry_bound(dual.lp, last, zeros, self.theta, self.thetas)
            self._holds[pairs] = bool((carried == np.inf).all())
            if self._holds[pairs]:
                yield pairs


def _basis_cut(root: Root, entries: Indices, limits: Floats) -> Cut | None:
    """Return the intersection cut at a basis, if one of these entries of w is at its limit.

    Let t >= 0 be each entry's distance from its nearer bound. In case i, its row of the
    tableau reads a_i·t = g_i, so max(a)·t >= min(g) holds in every case. The maximum is convex in
    θ and the minimum concave, so the line between the cuts at the two ends is valid too.
    """
    kkt, w, ends = root.kkt, root.w, root.ends
    lower, upper = kkt.primal.lower, kkt.primal.upper
    from_upper = upper - w < w - lower
    origin = np.where(from_upper, upper, lower)
    free = np.isinf(origin)
    origin[free] = 0.0
    direction = np.where(from_upper, -1.0, 1.0) * (lower < upper)
    rates, needs = np.zeros((len(limits), 2, len(w))), np.zeros((len(limits), 2))
    for case, (entry, limit) in enumerate(zip(entries.tolist(), limits, strict=True)):
        y = root.lp.tableau_row(root.answer, entry)
        if y is None:  # it rests on its other bound
            rates[case, :, entry], needs[case] = 1.0, limit
        else:
            rates[case] = [numbers.combine_rows(y) for numbers in ends]
            needs[case] = [y @ numbers.rhs for numbers in ends] - rates[case, :, entry] * limit
            rates[case, :, entry] = 0.0
    rates[np.abs(rates) < ROUNDING] = 0.0
    needs -= rates @ origin
    scales = needs.mean(axis=1, keepdims=True)
    if rates[:, :, free].any() or np.abs(scales).min() < 1e3 * FEASIBILITY:
        return None
    weights = (rates * direction / scales[:, :, None]).max(axis=0) * direction
    least = (needs / scales).min(axis=0) + weights @ origin
    return root.written_out(-weights, -least)


def _ray_cuts(kkt: KKT, lp: WarmLP, answer: LPResult, conflicts: ConflictCuts) -> Iterator[Cut]:
    """Block rays one after another, by bounding each in every case of a conflict that it opens."""
    thetas = conflicts.thetas
    frozen: Fixes = {}
    while answer.status is LPStatus.UNBOUNDED and len(frozen) < MAX_CONFLICTS:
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
