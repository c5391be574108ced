"""Split the range of a link that many blocks share, so that all their hulls shrink at once."""

import numpy as np

from greymilp.relaxation.relaxation import LOWER, UPPER, Hulls
from greymilp.search import integers
from greymilp.search.node import Node
from greymilp.search.visit import Visit

MIXED_BLOCKS = 3  # with fewer, branching on their pieces is quicker, and it ends
NARROWEST = 1e-3  # of the first range


class Ranges:
    def __init__(self, hulls: Hulls) -> None:
        self._hulls = hulls

    def branch(self, visit: Visit) -> list[Node] | None:
        hulls, node, v = self._hulls, visit.node, visit.answer.v
        piece, copy, link = hulls.copies
        first, box = visit.lps.relaxation.box, visit.lps.relaxation.node_box(node.fixes)
        whole = (first[UPPER] - first[LOWER])[link]
        # How far each piece takes the link from its value, times the piece's weight.
        spread = np.abs(v[copy] - v[hulls.weight[piece]] * v[link]) / whole
        spread *= (spread > 1e-9) & ((box[UPPER] - box[LOWER])[link] > NARROWEST * whole)
        if not spread.any():
            return None
        j = int(np.bincount(link, spread).argmax())
        if len(set(hulls.block[piece[(link == j) & (spread > 0)]].tolist())) < MIXED_BLOCKS:
            return None
        low, high = box[:, j].tolist()
        cut = float(np.clip(v[j], low + 0.25 * (high - low), high - 0.25 * (high - low)))
        parts = integers.halves(visit.kkt, j, low, cut, high)
        return [visit.lps.solve(node.child(node.fixes | {j: part}, node.zeros)) for part in parts]
