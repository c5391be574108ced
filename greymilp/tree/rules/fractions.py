"""Split the range of an integer variable that the LP leaves fractional."""

from greymilp.modeling.checks import Floats
from greymilp.tree import integers
from greymilp.tree.node import Node
from greymilp.tree.visit import Visit


class Fractions:
    def branch(self, visit: Visit) -> list[Node] | None:
        return split_integer(visit, visit.fractions)


def split_integer(visit: Visit, priority: Floats) -> list[Node] | None:
    """Return the solved halves of the unfixed integer of highest positive priority."""
    node, children = visit.node, []
    for fixes, infinite in integers.split(visit.kkt, node.fixes, visit.answer.v, priority):
        children.append(child := node.child(fixes, node.zeros))
        child.open_splits += infinite
        visit.lps.solve(child)
    return children or None
