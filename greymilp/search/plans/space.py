"""The plans that a search moves among: their variables, ranges and the leader's own rows."""

import numpy as np

from greymilp.arrays import Floats, Indices
from greymilp.budget import Budget
from greymilp.lp import highs_mip
from greymilp.lp.builder import LPBuilder
from greymilp.lp.highs import WarmLP
from greymilp.lp.propagation import Equations
from greymilp.reductions.kkt import KKT
from greymilp.reductions.problem import PRODUCT_UNIT
from greymilp.tolerances import CLEAR, OFF_GRID

REACH = 8.0  # times a plan's size: how far a variable without a bound is taken to range
LOOSE = 1e4  # times that size: a bound further out says nothing of the range
KEEP = 1e3  # how much dearer it is for a repair to undo the move than to shift another variable
SHIFTS = 6  # of single integers, before a repair needs a MILP


class PlanSpace:
    """`variables` are the linking variables and the leader's integers. An LP sets the others."""

    def __init__(self, kkt: KKT, linking: Indices, theta: float, budget: Budget) -> None:
        assert kkt.follower is not None
        lp, self.width = kkt.primal, kkt.follower.own.start
        self.steps = kkt.step_of[: self.width]
        is_own = np.bincount(lp.row, lp.column >= self.width, lp.rows) == 0
        is_own &= kkt.leader_rows

        rows = Equations.of(lp, np.array([theta]), is_own)
        low, high = (side[: self.width] for side in rows.implied_bounds(lp.lower, lp.upper, 3))
        self.lower, self.upper = lp.lower[: self.width], lp.upper[: self.width]
        self._low, self._high = (
            side.clip(self.lower, np.maximum(self.lower, self.upper)) for side in (low, high)
        )
        variables = np.union1d(linking, np.flatnonzero(self.steps))
        self.variables = variables[(self.lower < self.upper)[variables]]

        # A repair is the LP: least Σ weight × (up + down), where plan = target + up − down.
        cells = is_own[lp.row]
        builder = LPBuilder()
        plan = builder.columns(self.lower, self.upper)
        room = lp.upper[lp.columns :][is_own]
        own = builder.rows(len(room), lp.rhs[:, is_own], equality=room == 0)
        row = (np.cumsum(is_own) - 1)[lp.row[cells]]
        builder.cells(own[row], plan[lp.column[cells]], lp.entries[:, cells])
        self._rows, self._is_equality = len(room), room == 0
        distances = builder.rows(len(self.variables), equality=True)
        builder.cells(distances, self.variables, 1.0)
        for sign in (1.0, -1.0):
            builder.cells(distances, builder.columns(np.zeros(len(distances)), np.inf), sign)
        self._lp = WarmLP(builder.build(), theta, budget)
        self._cells = np.flatnonzero(self._lp.lp.row < self._rows)
        self._is_continuous = (self.steps == 0) & (self.lower < self.upper)
        self._extra_work = 0.0

    @property
    def work(self) -> float:
        return self._extra_work + self._lp.work

    def move_to(self, theta: float) -> None:
        if theta != self._lp.theta:
            self._lp.move_to(theta)

    def box(self, plan: Floats) -> tuple[Floats, Floats]:
        """Return finite ranges for the variables, where a missing bound lies near this plan."""
        own = self.variables
        size = np.abs(plan[own]) + np.maximum(PRODUCT_UNIT, self.steps[own])
        low, high, plan = self._low[own], self._high[own], plan[own]
        return (
            np.where(plan - low > LOOSE * size, plan - REACH * size, low),
            np.where(high - plan > LOOSE * size, plan + REACH * size, high),
        )

    def rounded(self, plan: Floats) -> Floats:
        """Return the nearest plan within the bounds that has whole integers."""
        plan, is_integer = plan[: self.width].copy(), self.steps > 0
        steps = self.steps[is_integer]
        plan[is_integer] = np.round(plan[is_integer] / steps) * steps
        return np.asarray(plan.clip(self.lower, self.upper))

    def repaired(self, plan: Floats, moved: Indices, random: np.random.Generator) -> Floats | None:
        """Return a near plan that meets the leader's own rows, with the moved values if it can."""
        plan = self._with_integer_rows_met(self.rounded(plan), moved, random)
        if not self.is_broken(plan):
            return plan
        weights = np.zeros(self.width)
        weights[self.variables] = random.uniform(0.1, 1, len(self.variables))
        weights[moved] *= KEEP
        lp = self._lp
        cost = np.concatenate([np.zeros(self.width), *[weights[self.variables]] * 2])
        lower, upper = lp.lp.bounds({})
        distances = slice(lp.lp.columns + self._rows, None)
        lower[distances] = upper[distances] = -plan[self.variables]

        lp.set_cost(cost)
        found, integers = None, np.flatnonzero(self.steps)
        if self._is_continuous.any():  # first with the integers as they are
            low, high = lower.copy(), upper.copy()
            low[integers] = high[integers] = plan[integers]
            found = lp.unchecked_optimum(low, high)
        if found is None and len(integers):
            found = highs_mip.whole_optimum(lp, (lower, upper), self.steps, highs_mip.ANY_POINT)
        return None if found is None else self.rounded(found[0])

    def is_broken(self, plan: Floats) -> bool:
        """Whether a plan breaks one of the leader's own rows."""
        return bool(self._breaches(plan).any())

    def _breaches(self, plan: Floats) -> Floats:
        """Return how far each of the leader's own rows lies above its side, or 0 if it holds."""
        lp, numbers, cells = self._lp.lp, self._lp.numbers, self._cells
        self._extra_work += 0.2 + len(cells) / 10_000
        terms = numbers.entries[cells] * plan[lp.column[cells]]
        excess = np.bincount(lp.row[cells], terms, self._rows) - numbers.rhs[: self._rows]
        is_broken = np.where(self._is_equality, np.abs(excess), excess) > CLEAR / 100
        return np.asarray(excess * is_broken)

    def _with_integer_rows_met(
        self, plan: Floats, moved: Indices, random: np.random.Generator
    ) -> Floats:
        """Mend rows such as a budget by shifting other integers, which is quicker than a MILP."""
        lp, entries = self._lp.lp, self._lp.numbers.entries[self._cells]
        row, column = lp.row[self._cells], lp.column[self._cells]
        is_integer_row = np.bincount(row, self._is_continuous[column], self._rows) == 0
        may_shift = self.steps > 0
        may_shift[moved] = False
        for _ in range(SHIFTS + len(moved) if is_integer_row.any() else 0):
            excess = self._breaches(plan) * is_integer_row
            direction = -np.sign(excess[row] * entries)
            room = np.where(direction > 0, (self.upper - plan)[column], (plan - self.lower)[column])
            if not len(
                options := np.flatnonzero((direction != 0) & (room > 0) & may_shift[column])
            ):
                break
            cell = options[random.integers(len(options))]
            step = self.steps[j := column[cell]]
            needed = np.ceil(abs(excess[row[cell]] / entries[cell]) / step - OFF_GRID) * step
            plan[j] += direction[cell] * min(needed, room[cell])
            may_shift[j] = False
        return plan
