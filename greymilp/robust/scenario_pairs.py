"""The pairs of one copy in the scenario tree: those that must be tight, and a branch."""

import math
from collections import defaultdict, deque
from dataclasses import replace
from functools import lru_cache

import numpy as np

from greymilp.arrays import Flags
from greymilp.lp.highs import LPStatus
from greymilp.relaxation.conflicts import ZERO, find_conflict
from greymilp.robust.scenario_lps import Copy, ScenarioLPs, ScenarioNode
from greymilp.search.rules.pairs import PairGains
from greymilp.tolerances import POSITIVE

# Tuned on dense models.
FAR = 0.003  # of the bound: a larger rise counts for no more
CONFLICTS = 3  # to try, while several children keep the node's bound
AVOID, PREFER = 1e-4, 100.0  # factors on the weights of those children's pairs, and of the others
KEPT_SUPPORTS, KEPT_ANSWERS = 300, 20_000


class ScenarioPairs:
    def __init__(self, lps: ScenarioLPs) -> None:
        self._lps, self._kkt = lps, lps.kkt
        self._gains = PairGains(lps.kkt.dual.columns)
        self._supports: dict[int, deque[Flags]] = defaultdict(lambda: deque(maxlen=KEPT_SUPPORTS))
        self._forced = lru_cache(KEPT_ANSWERS)(self._find_forced)

    def propagate(self, node: ScenarioNode) -> ScenarioNode | None:
        """Tighten, in place, each pair whose multiplier cannot be zero.

        Return the node solved again if its point breaks one. Most conflicts have a single pair, so
        this saves an LP of all the copies for each of those.
        """
        copies, is_broken = list(node.copies), False
        for number, copy in enumerate(copies):
            if copy.is_propagated:
                continue
            forced = self._forced(copy.place, frozenset(copy.zeros), frozenset(copy.tight))
            if forced is None or (tight := self._kkt.tightened(copy.tight, forced)) is None:
                return replace(node, bound=math.inf)
            copies[number] = replace(copy, tight=tight, is_propagated=True)
            is_broken |= bool(forced and self._lps.slacks(node, number)[forced].any())
        node.copies = tuple(copies)
        return self._lps.solved(node.copies, node, warm=True) if is_broken else None

    def branch(self, node: ScenarioNode, number: int) -> list[ScenarioNode] | None:
        """Branch on a conflict in one copy, as `Pairs` does. Return None if it has none."""
        lps, copy = self._lps, node.copies[number]
        slack = lps.slacks(node, number)
        slack[list(copy.zeros)] = 0.0
        dual = lps.dual(copy.place)
        dual.set_cost(slack)
        multipliers = dual.solve(copy.zeros, prove_optimal=False)
        if multipliers.status is LPStatus.INFEASIBLE:
            return [replace(node, bound=math.inf)]
        if not multipliers.has_point:
            return None
        support = np.flatnonzero(multipliers.v[: self._kkt.pairs] > POSITIVE)
        if not slack[support].any():
            copy.is_complete = self._kkt.tightened(copy.tight, support) == copy.tight
            return None

        solved: dict[int, ScenarioNode] = {}
        weights, options = self._gains.weights(slack), []
        for _ in range(CONFLICTS):
            chosen, last = find_conflict(dual, copy.zeros, weights, multipliers)
            if last.status is not LPStatus.INFEASIBLE and not (last.has_point and chosen):
                break
            new = [pair for pair in chosen if pair not in solved]
            solved |= {pair: self._tightened(node, number, pair, slack[pair]) for pair in new}
            # Each such child keeps the node's x, and would have to refute it anew.
            idle = [pair for pair in chosen if not solved[pair].has_risen_from(node.bound)]
            options.append((len(idle), chosen, last.status is LPStatus.INFEASIBLE))
            if len(idle) < 2 or not new:
                break
            weights[chosen] *= np.where(np.isin(chosen, idle), AVOID, PREFER)
        if not options:
            return None

        _, chosen, is_refuted = min(options, key=lambda option: option[0])
        children, zeros = [], copy.zeros
        for pair in sorted(chosen, key=lambda pair: -solved[pair].bound):
            children.append(child := solved[pair])
            child.copies[number].zeros, zeros = zeros, zeros | {pair: ZERO}
        if not is_refuted:
            rest = Copy(copy.place, copy.tight, zeros)
            children.append(replace(node, copies=node.copies_with(number, rest)))
        return children or [replace(node, bound=math.inf)]

    def _tightened(self, node: ScenarioNode, number: int, pair: int, slack: float) -> ScenarioNode:
        copy = node.copies[number]
        tight = self._kkt.tightened(copy.tight, [pair])
        copies = node.copies_with(number, Copy(copy.place, tight or {}))
        if tight is None:
            return replace(node, copies=copies, bound=math.inf)
        child = self._lps.solved(copies, node, warm=True)
        self._gains.learn(pair, slack, (child.bound - node.bound) / (FAR * abs(node.bound) + 1))
        return child

    def _find_forced(
        self, place: int, zeros: frozenset[int], tight: frozenset[int]
    ) -> list[int] | None:
        """Return the open pairs whose multipliers cannot be zero, or None if no multipliers fit."""
        dual, seen = self._lps.dual(place), self._supports[place]
        doubtful = ~np.isin(self._kkt.entry, list(tight))
        doubtful[self._kkt.pairs :] = False
        if seen:  # multipliers that were met before, and still fit, clear most pairs without an LP
            supports = np.array(seen)
            doubtful &= supports[~supports[:, list(zeros)].any(axis=1)].all(axis=0)
        forced: list[int] = []
        trying: list[int] = []
        while trying or doubtful.any():
            dual.set_cost(doubtful.astype(float))
            answer = dual.solve(dict.fromkeys([*zeros, *trying], ZERO), prove_optimal=False)
            if answer.status is LPStatus.INFEASIBLE:
                if not trying:
                    return None
                forced += trying
            elif answer.has_point:
                seen.append(answer.v > POSITIVE)
                doubtful &= seen[-1]
            trying = np.flatnonzero(doubtful)[:1].tolist()
            doubtful[trying] = False
        return forced
