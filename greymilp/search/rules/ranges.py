"""Split the range of a linking variable that many blocks share, so that all their hulls shrink."""

import numpy as np

from greymilp.relaxation.relaxation import LOWER, UPPER, Hulls
from greymilp.search import integers
from greymilp.search.node import Node
from greymilp.search.visit import Visit
from greymilp.settings import settings


class Ranges:
    def __init__(self, hulls: Hulls) -> None:
        self._hulls = hulls

    def branch(self, visit: Visit) -> list[Node] | None:
        hulls, node, v = self._hulls, visit.node, visit.answer.v
        region, copy, linking_column = hulls.copies
        first, box = visit.lps.relaxation.box, visit.lps.relaxation.node_box(node.fixes)
        whole = (first[UPPER] - first[LOWER])[linking_column]
        # How far each region takes the linking variable from its value, times the region's weight.
        spread = np.abs(v[copy] - v[hulls.weight[region]] * v[linking_column]) / whole
        spread *= (spread > 1e-9) & (
            (box[UPPER] - box[LOWER])[linking_column] > settings().narrowest_range * whole
        )
        if not spread.any():
            return None
        j = int(np.bincount(linking_column, spread).argmax())
        if (
            len(set(hulls.block[region[(linking_column == j) & (spread > 0)]].tolist()))
            < settings().fewest_mixed_blocks
        ):
            return None
        low, high = box[:, j].tolist()
        cut = float(np.clip(v[j], low + 0.25 * (high - low), high - 0.25 * (high - low)))
        parts = integers.halves(visit.kkt, j, low, cut, high)
        return [visit.lps.solve(node.child(node.fixes | {j: part}, node.zeros)) for part in parts]
