"""A follower with integer variables. The pairs cover only the rest of its reply."""

import math

import numpy as np

from greymilp.arrays import Flags, Floats, Indices
from greymilp.lp.highs import LPStatus
from greymilp.lp.linear import Whitened, fixes_at
from greymilp.reductions.kkt import KKT
from greymilp.reductions.problem import Problem
from greymilp.relaxation.relaxation import Relaxation
from greymilp.relaxation.structure import Structure
from greymilp.relaxation.values import with_slots, with_values
from greymilp.results.labels import Labels, listing
from greymilp.search.follower import Plan
from greymilp.search.followers.linear import LinearFollower, hull_rules
from greymilp.search.followers.priced import PricedFollower
from greymilp.search.heuristics import Heuristic
from greymilp.search.heuristics.integer import IntegerHeuristic, PricedIntegerHeuristic
from greymilp.search.lps import NodeLPs
from greymilp.search.proof import prove
from greymilp.search.rules.fixed_reply import FixedReply
from greymilp.search.rules.fractions import Fractions
from greymilp.search.rules.moves import ImprovingMoves
from greymilp.search.rules.moving_reply import MovingReply
from greymilp.search.visit import Rule
from greymilp.tolerances import OFF_GRID, RAY

NEVER_REACHED = (
    "The reply then jumps, so the best value may be approached but never reached. For a proven "
    "optimum, use integer variables there, in small units if need be."
)
SLOTS_PER_LINKING_VARIABLE = 4
SHARED_MOVE = 1e3  # in scaled cost, which widens the gap's tolerance by a millionth


class IntegerFollower(LinearFollower):
    def confirms(self, thetas: Floats, v: Floats, ray: Floats | None) -> Flags:
        """Prove each reply best, along any ray too, by a search of the follower's own problem."""
        follower = self.replies.follower
        linking = v[:, follower.linking] + 0.0
        choices, choice_of = np.unique(linking, axis=0, return_inverse=True)
        costs = np.array(Whitened(follower.lp, thetas).cost)
        for k, x in enumerate(choices if follower.prices.size else ()):
            costs[choice_of == k] = Whitened(follower.at_prices(x), thetas[choice_of == k]).cost
        v, ray = v[:, : follower.lp.columns], None if ray is None else ray[:, : follower.lp.columns]
        hopeful = np.ones(len(thetas), dtype=np.bool_)
        if ray is not None:  # the follower's problem must stay as it is, and its gain too
            hopeful &= ~ray[..., follower.linking].any(axis=-1)
            hopeful &= np.abs(np.vecdot(costs, ray)) <= RAY
        if len(thetas) == 1:  # a better reply is quicker to find than to rule out
            reply = self.replies.to(v[0, follower.linking], float(thetas[0]))
            is_beaten = reply.has_point and self.replies.beats(reply, v[0], float(thetas[0]))
            hopeful &= reply.status is not LPStatus.UNBOUNDED and not is_beaten
        passed = np.zeros(len(thetas), dtype=np.bool_)
        for choice in np.unique(choice_of[hopeful]).tolist():
            same = np.flatnonzero(hopeful & (choice_of == choice))
            while len(same):  # replies share an origin only while their moves from it are cheap
                is_near = np.abs(costs[same] * (v[same] - v[same[0]])).sum(axis=1) <= SHARED_MOVE
                group, same = same[is_near], same[~is_near]
                passed[group] = self._is_best(thetas[group], v[group])
        return passed

    def _is_best(self, thetas: Floats, v: Floats) -> Flags:
        """Search the moves away from the first reply. Terms that stay widen no tolerance."""
        follower, moves = self.replies.follower, v - v[0]
        x = v[0, follower.linking]
        lp = follower.at_prices(x).within(fixes_at(follower.linking, x)).seen_from(v[0])
        kkt = KKT.single_level(lp, follower.integers, self.replies.steps)
        alone = LinearFollower(kkt, thetas, self.budget)
        trial, numbers = alone.incumbents, (Whitened(lp, thetas), Whitened(kkt.dual, thetas))
        trial.offer(np.arange(len(thetas)), numbers, moves, moves[:, :0])
        passed, unbeaten = np.isfinite(trial.cutoff), trial.cutoff - self.replies.noise
        trial.goal[:] = unbeaten
        prove(alone)
        return np.asarray(passed & (trial.bound >= unbeaten))

    def heuristic(self, lps: NodeLPs) -> Heuristic:
        return IntegerHeuristic(lps.plain, self.replies)

    def plain_plan(self, structure: Structure) -> Plan:
        return self._plan(structure, structure.presolved, math.inf)

    def plan(self, structure: Structure, relaxation: Relaxation) -> Plan:
        return self._plan(structure, relaxation, 1)

    def _plan(self, structure: Structure, base: Relaxation, most_children: float) -> Plan:
        """A move with at most so many children goes before the integers."""
        (relaxation, better_reply), count = self._reply_rule(base), len(self.kkt.integers)
        moves = ImprovingMoves(relaxation, structure.thetas, most_children)
        *on_pairs, last = self.closing_rules(relaxation)
        rules: list[Rule] = [moves, Fractions(count, OFF_GRID), moves.with_any_children()]
        return relaxation, [*rules, better_reply, *hull_rules(relaxation), *on_pairs, last]

    def _reply_rule(self, base: Relaxation) -> tuple[Relaxation, Rule]:
        follower = self.replies.follower
        if not (follower.prices.size or len(self.kkt.loose(follower.linking))):
            return (relaxation := with_values(base)), FixedReply(relaxation, self.replies)
        # A vertex rests on at most one cut for each linking variable and block. The rest are kept
        # in case.
        slots = SLOTS_PER_LINKING_VARIABLE * (len(follower.linking) + self.replies.count + 2)
        relaxation = with_slots(with_values(base, with_shares=False), slots)
        return relaxation, MovingReply(relaxation, self.replies)

    def why_not_a_milp(self, problem: Problem, labels: Labels, big_m: float | None) -> str:
        names = [labels.variables[j] for j in problem.original[self.replies.follower.integers]]
        return (
            "rests on the follower's KKT conditions, which do not hold for its integer "
            f"variables ({listing(names, 3)})."
        )

    @property
    def may_be_approached(self) -> bool:
        return len(self._continuous_linking()) > 0 and not self.incumbents.proven.all()

    def _continuous_linking(self) -> Indices:
        follower = self.replies.follower
        return self.kkt.loose(np.intersect1d(follower.linking, follower.lp.column))

    def note(self, problem: Problem, labels: Labels) -> str:
        """Name the continuous x that keeps the search from a proof, if any."""
        if not self.may_be_approached:
            return ""
        loose = self._continuous_linking()
        return (
            f"An integer follower's rows hold the leader's continuous "
            f"{listing([labels.variables[j] for j in loose], 3)}. {NEVER_REACHED}"
        )


class PricedIntegerFollower(IntegerFollower, PricedFollower):
    """An integer follower in a model with products."""

    further_gap, closing_rules = PricedFollower.further_gap, PricedFollower.closing_rules

    def heuristic(self, lps: NodeLPs) -> Heuristic:
        return PricedIntegerHeuristic(lps.plain, lambda: self.evaluator, self.replies)

    def _plan(self, structure: Structure, base: Relaxation, most_children: float) -> Plan:
        relaxation, rule = self._reply_rule(base)
        if self.replies.follower.prices.size:  # whether a move gains then depends on x
            return relaxation, self._rules(relaxation, [rule])
        moves = ImprovingMoves(relaxation, structure.thetas, most_children)
        return relaxation, self._rules(relaxation, [moves, rule])

    def note(self, problem: Problem, labels: Labels) -> str:
        return PricedFollower.note(self, problem, labels) or super().note(problem, labels)
