"""All that a search must know about its kind of follower. The kinds are in `followers/`."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from greymilp.arrays import Flags, Floats
from greymilp.budget import Budget
from greymilp.reductions.kkt import KKT
from greymilp.reductions.problem import Problem
from greymilp.relaxation.relaxation import Relaxation
from greymilp.relaxation.structure import Structure
from greymilp.results.labels import Labels
from greymilp.search.heuristics import Heuristic
from greymilp.search.incumbents import Incumbents
from greymilp.search.lps import NodeLPs
from greymilp.search.plans.evaluator import Evaluator
from greymilp.search.plans.search import PlanSearch
from greymilp.search.replies import Replies
from greymilp.search.visit import Rule
from greymilp.settings import settings

Plan = tuple[Relaxation, list[Rule]]  # the rules are asked in turn at each node


class Follower(ABC):
    """One follower at some θ, with the best points and bounds that are known there."""

    def __init__(self, kkt: KKT, thetas: Floats, budget: Budget, gap: float = 0.0) -> None:
        self.kkt, self.thetas, self.budget = kkt, thetas, budget
        self.structure = Structure(kkt, thetas, budget)
        self.incumbents = Incumbents(kkt, thetas, gap, self.confirms, self.further_gap)

    @cached_property
    def replies(self) -> Replies:
        return Replies(self.kkt, self.budget)

    @cached_property
    def evaluator(self) -> Evaluator:
        return Evaluator(self.kkt, float(self.thetas[len(self.thetas) // 2]), self.budget)

    @cached_property
    def plans(self) -> PlanSearch | None:
        """The search over plans, unless this is the follower's own problem, which has no leader."""
        if self.kkt.follower is None or not settings().plan_search:
            return None
        return PlanSearch(self.incumbents, self.evaluator, self.budget)

    def confirms(self, thetas: Floats, v: Floats, ray: Floats | None) -> Flags:
        """Mark the points, one for each θ, whose reply is best. They meet the KKT conditions."""
        return np.ones(len(thetas), dtype=np.bool_)

    def further_gap(self) -> float:
        """Return the share of the objective that a proof may leave open, beyond an LP's."""
        return 0.0

    @abstractmethod
    def heuristic(self, lps: NodeLPs) -> Heuristic:
        """Return what looks for points, at the θ of these LPs."""

    @abstractmethod
    def closing_rules(self, relaxation: Relaxation) -> list[Rule]:
        """Return the rules that end every list. They alone finish any node."""

    def plain_plan(self, structure: Structure) -> Plan:
        """Return the search that needs the least preparation."""
        return structure.basic, self.closing_rules(structure.basic)

    @abstractmethod
    def plan(self, structure: Structure, relaxation: Relaxation) -> Plan:
        """Return the search that suits a stronger relaxation."""

    def why_not_a_milp(self, problem: Problem, labels: Labels, big_m: float | None) -> str:
        """Say what keeps the KKT conditions from being one MILP, as a predicate. "" if nothing."""
        return ""

    @property
    def may_be_approached(self) -> bool:
        """Whether a search that has ended lacks a proof because the reply jumps."""
        return False

    def note(self, problem: Problem, labels: Labels) -> str:
        """Say why a search that has ended is unbounded or has no proof, if this kind can tell."""
        return ""
