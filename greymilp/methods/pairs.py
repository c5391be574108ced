"""Choose the pairs to branch on: slack ones whose multipliers cannot all be zero."""

import math

import numpy as np

from greymilp.backends.highs import Answer, Verdict, WarmLP
from greymilp.methods.reply import POSITIVE
from greymilp.modeling.checks import Floats
from greymilp.problem import certificates
from greymilp.problem.linear import Fixes

ZERO = (0.0, 0.0)
# Both were tuned on the benchmark families.
GAIN_POWER = 1.5  # the weight of a pair's expected gain beside its violation
PRIOR = 0.3  # how many observations the average over all pairs counts for


class PairChooser:
    """Prefers violated pairs that raised the bound when they were made tight before."""

    def __init__(self, multipliers: int) -> None:
        self._gains = np.zeros(multipliers)  # shares of the gap closed, per unit of slack
        self._trials = np.zeros(multipliers)

    def learn(self, pair: int, slack: float, parent: float, child: float, cutoff: float) -> None:
        if parent > -math.inf:
            gap = cutoff - parent if cutoff < math.inf else abs(parent) + 1
            self._gains[pair] += min((child - parent) / gap, 1.0) / slack
            self._trials[pair] += 1

    def conflict(
        self, dual: WarmLP, zeros: Fixes, slack: Floats, multipliers: Answer
    ) -> tuple[list[int], Answer]:
        """Zero violated multipliers in turn until none fit. Return them and the last answer."""
        average = (self._gains.sum() + 1e-3) / (self._trials.sum() + 1e-3)
        expected = slack * (self._gains + PRIOR * average) / (self._trials + PRIOR)
        weights = slack * expected**GAIN_POWER
        chosen: list[int] = []
        while multipliers.has_point:
            scores = weights * multipliers.v * (multipliers.v > POSITIVE)
            scores[chosen] = 0.0
            # A long chain takes bigger strides. The refutation then drops needless pairs.
            largest = np.argsort(-scores)[: 1 + len(chosen) // 6].tolist()
            if not (new := [pair for pair in largest if scores[pair] > 0]):
                break
            chosen += new
            zeros = zeros | dict.fromkeys(new, ZERO)
            multipliers = dual.solve(zeros, prove_optimal=False)
        if multipliers.verdict is Verdict.INFEASIBLE:
            needed = dual.numbers.combine_rows(multipliers.y) > certificates.RAY
            chosen = [pair for pair in chosen if needed[pair]]
        return chosen, multipliers
