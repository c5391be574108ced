"""Cuts from probing. One of two cases holds, and each narrows some bounds.

Let t be how far an entry lies beyond its bound in a case, as a share of the most that it can.
Then t <= 1 always, and t <= 0 in that case. So a t of one case plus a t of the other is at most 1.
"""

from collections.abc import Iterator

import numpy as np

from greymilp.lp.highs import LPStatus
from greymilp.relaxation.cuts import Cut, Root
from greymilp.relaxation.probing import Implications

MAX_CUTS = 200  # in one round
VIOLATION = 0.02


class ImpliedCuts:
    def __init__(self, implications: Implications, added_columns: int, columns: int) -> None:
        self._known = implications
        self._entry = implications.entry + added_columns * (implications.entry >= columns)

    def cuts(self, root: Root) -> Iterator[Cut]:
        known, entry = self._known, self._entry
        if root.answer.status is not LPStatus.OPTIMAL or not len(entry):
            return
        span = known.widest - known.bound
        beyond = (root.w[entry] - known.bound) / span
        order = np.lexsort((beyond, known.case))
        furthest = np.full(known.case.max() + 2, -1)
        furthest[known.case[order]] = order  # the last of each case wins
        other = furthest[known.case ^ 1]
        excess = np.where((other >= 0) & (entry != entry[other]), beyond + beyond[other] - 1, 0.0)
        seen: set[frozenset[int]] = set()
        for k in np.argsort(-excess)[: 3 * MAX_CUTS].tolist():
            both = [k, other[k]]
            key = frozenset(entry[both].tolist())
            if excess[k] > VIOLATION and key not in seen and len(seen) < MAX_CUTS:
                seen.add(key)
                weights = np.zeros(len(root.w))
                weights[entry[both]] = 1 / span[both]
                yield root.written_out(weights, 1 + (known.bound / span)[both].sum())
