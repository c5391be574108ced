"""A continuous follower in a model with products or duals. Its objective may be quadratic."""

import numpy as np

from greymilp.arrays import Indices
from greymilp.modeling.prices import dual_name
from greymilp.reductions.problem import Problem
from greymilp.relaxation.relaxation import HUGE, Relaxation
from greymilp.relaxation.structure import Structure
from greymilp.results.labels import Labels, listing
from greymilp.search.follower import Follower, Plan
from greymilp.search.followers.linear import hull_rules
from greymilp.search.heuristics import Heuristic
from greymilp.search.heuristics.priced import PricedHeuristic
from greymilp.search.lps import NodeLPs
from greymilp.search.rules.complementarity import Complementarity
from greymilp.search.rules.fractions import Fractions
from greymilp.search.rules.products import Products, WholeFactors
from greymilp.search.rules.tangents import Tangents
from greymilp.search.visit import Rule
from greymilp.tolerances import OFF_GRID, POSITIVE, PRODUCT_GAP

CLEARLY_WRONG = 0.3  # of the gap: products that are off by this much are split before pairs


class PricedFollower(Follower):
    def further_gap(self) -> float:
        """Splitting an integer factor ends with an exact LP, but splitting a range never does."""
        basic = self.structure.basic
        is_continuous = basic.kkt.step_of[basic.products[1:, basic.remaining]] == 0
        return PRODUCT_GAP if is_continuous.all(axis=0).any() else 0.0

    def heuristic(self, lps: NodeLPs) -> Heuristic:
        return PricedHeuristic(lps.plain, lambda: self.evaluator)

    def closing_rules(self, relaxation: Relaxation) -> list[Rule]:
        return self._rules(relaxation, [])

    def plan(self, structure: Structure, relaxation: Relaxation) -> Plan:
        early = [Products(relaxation, CLEARLY_WRONG)] if relaxation.needs_splits else []
        return relaxation, self._rules(relaxation, [*hull_rules(relaxation), *early])

    def _rules(self, relaxation: Relaxation, before_pairs: list[Rule]) -> list[Rule]:
        kkt, count = relaxation.kkt, len(self.kkt.integers)
        first: list[Rule] = [Fractions(count, OFF_GRID), WholeFactors(relaxation)]
        # Without McCormick's rows, no split of a range would change the LP.
        has_envelopes = relaxation.shaped.size or not relaxation.is_convex
        last: list[Rule] = [Products(relaxation)] if has_envelopes else []
        if relaxation.squares.size:
            first.insert(0, Tangents(relaxation, CLEARLY_WRONG))
            last.insert(relaxation.needs_splits, Tangents(relaxation, 0.0))
        return [*first, *before_pairs, Complementarity(kkt), Fractions(count), *last]

    def why_not_a_milp(self, problem: Problem, labels: Labels, big_m: float | None) -> str:
        columns = _column_names(problem, labels)
        names = [f"{columns[a]} * {columns[b]}" for a, b in self._remaining(problem).T]
        if not names or (big_m is None and not self.structure.with_replies.remaining.any()):
            return ""
        if self.structure.basic.is_convex:
            return f"cannot take the product {listing(names, 3)}: a MILP has no squares."
        return (
            f"cannot take the product {listing(names, 3)}: it does not cancel against the "
            "follower's optimality, it is not a binary times a bounded variable, and "
            + (
                "its block has no short list of critical regions."
                if big_m is None
                else "big_m rules out critical regions."
            )
        )

    def note(self, problem: Problem, labels: Labels) -> str:
        """Say which price rises for ever, or else which factor lacks a bound."""
        columns, known = _column_names(problem, labels), self.incumbents
        if known.ray is not None:
            priced = np.union1d(problem.factors, np.arange(problem.variable_columns, len(columns)))
            moves = np.abs(known.ray) > POSITIVE * np.abs(known.ray).max()
            if names := listing([columns[j] for j in priced if moves[j]], 3):
                return f"Nothing limits {names}: give a bound, or the follower another choice."
        elif (known.bound < known.goal).any():
            sizes, factors = np.abs(self.structure.basic.box), np.unique(self._remaining(problem))
            if names := listing([columns[j] for j in factors if sizes[:, j].max() >= HUGE], 3):
                return (
                    f"No bound could be derived for {names}. Give each factor of a "
                    "product a lower and an upper bound, by the leader's rows if it is a dual."
                )
        return ""

    def _remaining(self, problem: Problem) -> Indices:
        """Return the factors of the model's products that keep the LP from being exact."""
        return problem.factors[:, self.structure.basic.remaining[: problem.factors.shape[1]]]


def _column_names(problem: Problem, labels: Labels) -> list[str]:
    return [*labels.variables, *(dual_name(labels.rows[row]) for row in problem.dual_rows)]
