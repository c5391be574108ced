"""The simplest adversary: it solves a plan in every scenario."""

import numpy as np

from greymilp.arrays import Floats
from greymilp.budget import Budget
from greymilp.robust.criteria import Criterion
from greymilp.robust.incumbent import Score
from greymilp.robust.scenarios import Evaluation, Scenarios
from greymilp.tolerances import DISPUTE, PRODUCT_GAP, widest_gap


class ScenarioAdversary:
    is_exact = True

    def __init__(self, scenarios: Scenarios, criterion: Criterion) -> None:
        self.scenarios, self.criterion = scenarios, criterion
        self.shifts = np.broadcast_to(criterion.shifts, len(scenarios))
        # Masters count a score from here, to keep a large constant out of their rows.
        self.level = 0.0 if criterion.name == "regret" else float(scenarios.constants.min())

    def attack(self, plan: Floats, budget: Budget, enough: float) -> Evaluation:
        return self.scenarios.evaluate(plan, budget)

    def score(self, found: Evaluation) -> Score | None:
        if not found.is_feasible:
            return None
        payoffs, error = found.payoffs, DISPUTE * found.tolerances
        if self.scenarios.table.has_prices:  # a bound on a product is less exact
            sizes = np.abs(np.nan_to_num(payoffs, posinf=0.0)) + self.scenarios.unit
            error += 2 * PRODUCT_GAP * sizes
        tolerances = np.minimum(found.tolerances, widest_gap(payoffs))
        levels = payoffs, payoffs + found.noise, payoffs + tolerances, payoffs - error
        return Score(*map(self.criterion.score, levels))

    def margins(self, found: Evaluation, promised: float) -> Floats:
        """Return by how much a plan beats a least score in each scenario, with the tolerance."""
        margins = found.payoffs + found.tolerances - self.shifts - promised
        return np.where(np.isnan(margins), -np.inf, margins)
