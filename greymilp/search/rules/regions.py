"""Branch where a block mixes critical regions: those that hold some pair tight, or the others."""

import numpy as np

from greymilp.relaxation.conflicts import ZERO
from greymilp.relaxation.relaxation import Hulls
from greymilp.search.node import Node
from greymilp.search.pseudocosts import PseudoCosts
from greymilp.search.visit import Visit

MIXED = 1e-7  # the least weight on each side


class RegionChoice:
    def __init__(self, hulls: Hulls) -> None:
        self._hulls, self._regions_of = hulls, hulls.tight.T.tocsr()
        self._pseudocosts = PseudoCosts(hulls.tight.shape[1])

    def branch(self, visit: Visit) -> list[Node] | None:
        hulls, node, regions_of = self._hulls, visit.node, self._regions_of
        share = regions_of @ visit.answer.v[hulls.weight]

        def split(pair: int) -> list[Node]:
            tight = regions_of.indices[regions_of.indptr[pair] : regions_of.indptr[pair + 1]]
            others = np.setdiff1d(np.flatnonzero(hulls.block == hulls.block[tight[0]]), tight)
            dropped = (dict.fromkeys(hulls.weight[part].tolist(), ZERO) for part in (tight, others))
            return [visit.lps.solve(node.child(node.fixes | part, node.zeros)) for part in dropped]

        distance = np.array([share, 1 - share])
        return self._pseudocosts.best_split(visit, distance.min(axis=0) > MIXED, distance, split)
