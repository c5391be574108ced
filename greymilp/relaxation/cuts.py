"""Rounds of cuts at the root, for models where branching would multiply small choices.

Each cut is affine in θ and valid on a whole stretch of the grid, so one tree can still share it.
"""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from typing import Protocol

import numpy as np

from greymilp.arrays import Floats
from greymilp.budget import Budget, BudgetSpentError
from greymilp.lp import certificates
from greymilp.lp.builder import LPBuilder
from greymilp.lp.highs import LPResult, LPStatus, WarmLP
from greymilp.lp.linear import Whitened, over_whole_range
from greymilp.reductions.kkt import KKT
from greymilp.tolerances import ROUNDING

MAX_ROUNDS = 20
MAX_TERMS = 300  # in one cut
MAX_SPREAD = 1e6  # of a cut's coefficients
STALL = 0.005  # a round must add this share of the rise so far

# A cut is `row[:-1]·v <= row[-1]`, with one row for each end of the stretch.
Cut = Floats


@dataclasses.dataclass(frozen=True, eq=False)
class Root:
    """The LP's answer in one round."""

    kkt: KKT
    lp: WarmLP
    answer: LPResult
    w: Floats
    ends: Sequence[Whitened]  # its numbers at the two ends of the stretch

    def written_out(self, weights: Floats, most: Floats | float) -> Cut:
        """Return `weights·w <= most`, given at both ends or once, with slacks as rhs − A v."""
        lp = self.lp.lp
        weights, cut = np.broadcast_to(weights, (2, len(self.w))), np.zeros((2, lp.columns + 1))
        cut[:, :-1] = weights[:, : lp.columns]
        cut[:, -1] = most
        on_slacks = weights[:, lp.columns :]
        if on_slacks.any():
            for end, numbers in enumerate(self.ends):
                cut[end, :-1] -= numbers.combine_rows(on_slacks[end])[: lp.columns]
                cut[end, -1] -= on_slacks[end] @ numbers.rhs
            sizes = lp.row_sizes(np.abs(on_slacks).max(axis=0))[: lp.columns]
            sizes += np.abs(weights[:, : lp.columns]).max(axis=0)
            cut[:, :-1] *= np.abs(cut[:, :-1]) > ROUNDING * sizes
        return cut


class Separator(Protocol):
    def cuts(self, root: Root) -> Iterable[Cut | None]:
        """Return valid rows that the root's point may break."""


def strengthen(kkt: KKT, separators: Sequence[Separator], thetas: Floats, budget: Budget) -> KKT:
    """Return the system with cuts that are valid at sorted `thetas`."""
    with contextlib.suppress(BudgetSpentError):
        for stronger in _rounds(kkt, separators, thetas, budget):
            kkt = stronger
    return kkt


def _rounds(
    kkt: KKT, separators: Sequence[Separator], thetas: Floats, budget: Budget
) -> Iterator[KKT]:
    own_rows = kkt.primal.rows
    bounds: list[float] = []
    was_tight = np.ones(own_rows, dtype=np.bool_)
    for _ in range(MAX_ROUNDS):
        lp = WarmLP(kkt.primal, float(thetas[len(thetas) // 2]), budget)
        answer = lp.solve({})
        if answer.status is LPStatus.FAILED:
            break
        if not answer.has_point or answer.basic is None:
            yield kkt
            break
        w, tolerance = certificates.with_slacks(lp.numbers, answer.v)
        tight = (w <= tolerance)[len(answer.v) :] | (answer.status is LPStatus.UNBOUNDED)
        tight[:own_rows] = True
        kept = tight | was_tight  # a cut that was slack twice running goes
        builder = LPBuilder(kkt.primal, kept)
        yield dataclasses.replace(kkt, primal=builder.build())
        bounds += [answer.bound] if answer.status is LPStatus.OPTIMAL else []
        if len(bounds) > 3 and bounds[-1] - bounds[-3] <= STALL * (bounds[-1] - bounds[0]):
            break
        ends = [Whitened(kkt.primal, float(theta)) for theta in thetas[[0, -1]]]
        root = Root(kkt, lp, answer, w, ends)
        found = (_normalised(cut) for separator in separators for cut in separator.cuts(root))
        if not (cuts := [cut for cut in found if cut is not None]):
            break
        was_tight = np.append(tight[kept], np.ones(len(cuts), dtype=np.bool_))
        builder.dense_rows(over_whole_range(np.stack(cuts, axis=1), thetas))
        kkt = dataclasses.replace(kkt, primal=builder.build())


def _normalised(cut: Cut | None) -> Cut | None:
    """Return the cut with largest coefficient 1, or None if it would trouble the LP."""
    if cut is None:
        return None
    sizes = np.abs(cut[:, :-1]).max(axis=0)
    sizes = sizes[sizes > 0]
    if not 0 < len(sizes) <= MAX_TERMS or sizes.max() > MAX_SPREAD * sizes.min():
        return None
    return np.asarray(cut / sizes.max())
