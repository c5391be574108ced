"""How a plan's merits become one score."""

from dataclasses import dataclass

import numpy as np

from greymilp.arrays import Floats
from greymilp.tolerances import ROUNDING


@dataclass(frozen=True, eq=False)
class Criterion:
    """A score to maximise: the least of merit − shift, or with `weights` a mean of merits."""

    name: str = "worst"
    shifts: Floats | float = 0.0  # for regret, the merits of hindsight
    weights: Floats | None = None
    tail: float | None = None  # the share of the weight, from the worst on, that counts

    def shares(self, merits: Floats) -> Floats:
        """Return the weight of each merit in the score."""
        assert self.weights is not None
        if self.tail is None:
            return self.weights
        order, shares = np.argsort(merits), np.zeros(merits.shape)
        reached = np.minimum(np.cumsum(self.weights[order], axis=-1) / self.tail, 1)
        np.put_along_axis(shares, order, np.diff(reached, prepend=0), -1)
        return np.where(shares > ROUNDING, shares, 0.0)

    def score(self, merits: Floats) -> float:
        if self.weights is None:
            return float((merits - self.shifts).min())
        counted = (shares := self.shares(merits)) > 0
        with np.errstate(invalid="ignore"):  # infeasible beside unknown
            return float(shares[counted] @ merits[counted])

    def scores(self, merits: Floats, softness: float) -> Floats:
        """Score rows of finite merits. In a soft least, those near the worst count too."""
        if self.weights is not None:
            return np.asarray((self.shares(merits) * merits).sum(axis=1))
        least = (merits := merits - self.shifts).min(axis=1)
        excess = (merits - least[:, None]) / (softness or 1.0)
        return np.asarray(least - softness * np.log(np.exp(-excess).sum(axis=1)))
