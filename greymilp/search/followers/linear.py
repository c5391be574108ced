"""A follower's LP without prices. A MILP with no follower is the case without pairs."""

from greymilp.relaxation.relaxation import Relaxation
from greymilp.relaxation.structure import Structure
from greymilp.search.follower import Follower, Plan
from greymilp.search.heuristics import Heuristic
from greymilp.search.heuristics.linear import LinearHeuristic
from greymilp.search.lps import NodeLPs
from greymilp.search.rules.accept import Accept
from greymilp.search.rules.fixed_leader import FixedLeader
from greymilp.search.rules.fractions import Fractions
from greymilp.search.rules.opposed import AnyReply
from greymilp.search.rules.pairs import Pairs
from greymilp.search.rules.ranges import Ranges
from greymilp.search.rules.regions import RegionChoice
from greymilp.search.visit import Rule
from greymilp.tolerances import OFF_GRID


class LinearFollower(Follower):
    def heuristic(self, lps: NodeLPs) -> Heuristic:
        return LinearHeuristic(lps.plain)

    def closing_rules(self, relaxation: Relaxation) -> list[Rule]:
        kkt = relaxation.kkt
        return [Accept(), FixedLeader(), Pairs(kkt.dual.columns), Fractions(len(kkt.integers))]

    def plan(self, structure: Structure, relaxation: Relaxation) -> Plan:
        first = Fractions(len(self.kkt.integers), OFF_GRID)
        return relaxation, [first, *hull_rules(relaxation), *self.closing_rules(relaxation)]


def hull_rules(relaxation: Relaxation) -> list[Rule]:
    if relaxation.is_opposed:
        return [AnyReply()]
    hulls = relaxation.hulls
    return [] if hulls is None else [Ranges(hulls), RegionChoice(hulls)]
