"""Give a node cuts of its own, in the rows of its idle ones.

A cut is a line over the linking variables and the blocks' gains, and then its side, at θ = 0 and 1.
"""

import numpy as np

from greymilp.arrays import Flags, Floats
from greymilp.search.node import Node
from greymilp.search.visit import Visit


def cut_point(visit: Visit, v: Floats) -> Floats:
    """Return the vector whose product with a cut is the amount by which v breaks it."""
    assert visit.kkt.follower is not None
    return np.append(v[np.append(visit.kkt.follower.linking, visit.lps.relaxation.values)], -1.0)


def child_with(visit: Visit, new: list[Floats], holds: Flags) -> Node:
    """Return the solved child with these cuts, at those of the node's θ where they hold."""
    node, answer, slots = visit.node, visit.answer, visit.lps.relaxation.slots
    # A row whose slack is basic can change, and leave the basis as regular as it was.
    is_idle = np.ones(visit.kkt.primal.rows, dtype=np.bool_)
    if answer.basic is not None:
        is_idle[answer.kernel(visit.kkt.primal)[0]] = False
    cuts, order = list(node.cuts), list(range(len(node.cuts), len(slots)))
    if cuts:
        order += np.argsort(np.array(cuts).mean(axis=1) @ cut_point(visit, answer.v)).tolist()
    idle = [k for k in order if k >= len(cuts) or is_idle[slots[k]]]
    for slot, cut in zip(idle, new, strict=False):
        cuts[slot : slot + 1] = [cut]
    child = node.restricted(holds)
    child.cuts, child.bound = tuple(cuts), node.bound
    return visit.lps.solve(child)
