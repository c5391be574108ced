"""How a plan's payoffs become one score."""

from dataclasses import dataclass

import numpy as np

from greymilp.arrays import Floats
from greymilp.tolerances import ROUNDING


@dataclass(frozen=True, eq=False)
class Criterion:
    """A score to maximise: the least of payoff − shift, or with `weights` a mean of payoffs."""

    name: str = "worst"
    shifts: Floats | float = 0.0  # for regret, the payoffs of hindsight
    weights: Floats | None = None
    tail: float | None = None  # the share of the weight, from the worst on, that counts

    def shares(self, payoffs: Floats) -> Floats:
        """Return the weight of each payoff in the score."""
        if self.weights is None:
            return np.eye(1, len(payoffs), int((payoffs - self.shifts).argmin())).ravel()
        if self.tail is None:
            return self.weights
        order, shares = np.argsort(payoffs), np.zeros(payoffs.shape)
        reached = np.minimum(np.cumsum(self.weights[order], axis=-1) / self.tail, 1)
        np.put_along_axis(shares, order, np.diff(reached, prepend=0), -1)
        return np.where(shares > ROUNDING, shares, 0.0)

    def score(self, payoffs: Floats) -> float:
        if self.weights is None:
            return float((payoffs - self.shifts).min())
        counted = (shares := self.shares(payoffs)) > 0
        with np.errstate(invalid="ignore"):  # infeasible beside unknown
            return float(shares[counted] @ payoffs[counted])
