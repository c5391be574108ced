"""An LP kept warm in HiGHS, whose every answer comes with a checked certificate."""

from __future__ import annotations

import enum
import itertools
import math
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np

from greymilp.arrays import Floats, Indices
from greymilp.budget import Budget, BudgetSpentError
from greymilp.lp import certificates
from greymilp.lp.linear import DriftingLP, Fixes, Whitened
from greymilp.lp.sums import accurate_sums
from greymilp.tolerances import FEASIBILITY, ROUNDING

_STATUS = highspy.HighsModelStatus
_DUAL_SIMPLEX, _PRIMAL_SIMPLEX, _CHOOSE_SIMPLEX = 1, 4, 0
_OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "presolve": "off",  # it would discard the basis, and the rays with it
    "simplex_strategy": _CHOOSE_SIMPLEX,
    "simplex_scale_strategy": 0,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-9,  # HiGHS's own proofs of infeasibility often fail below this
    "large_matrix_value": math.inf,
    "infinite_bound": math.inf,
    "infinite_cost": math.inf,
}
# Cold starts to try in turn when an answer fails its check. The check itself never loosens.
_RETRIES: tuple[dict[str, Any], ...] = (
    {"simplex_strategy": _DUAL_SIMPLEX, "primal_feasibility_tolerance": 1e-10},
    {"simplex_strategy": _PRIMAL_SIMPLEX},
    {"simplex_strategy": _DUAL_SIMPLEX, "simplex_scale_strategy": 2},
    {"simplex_scale_strategy": 2, "small_matrix_value": 1e-12},
    {"primal_feasibility_tolerance": 1e-6, "dual_feasibility_tolerance": 1e-7},
    {"primal_feasibility_tolerance": 1e-3, "dual_feasibility_tolerance": 1e-4},
)
LARGE = 300  # rows
PRESOLVED = 5000  # rows, from which a first solve gains by presolve
HUGE_SIDE = 1e6  # beside it, the rounding of a row's sum reaches the tolerances
LARGE_COST = 2.0**20  # beyond it, the retries also run with the costs divided down to this
LARGEST_COST = 1e30  # near overflow, HiGHS can loop past its time and iteration limits
_DEVEX = 1
_EMPTY = np.zeros(0)


class LPStatus(enum.Enum):
    OPTIMAL = enum.auto()
    INFEASIBLE = enum.auto()
    UNBOUNDED = enum.auto()
    FAILED = enum.auto()  # no answer passed its check


@dataclass(eq=False, slots=True)
class LPResult:
    status: LPStatus
    bound: float  # proven: no feasible point costs less
    v: Floats  # the optimum, or where the ray starts
    y: Floats  # the duals, or the combination of rows that proves infeasibility
    ray: Floats
    basic: Any = None  # as HiGHS lists them: column j as j, and row i's slack as -1 - i
    basis: Any = None  # a warm start
    reduced: Floats | None = None  # the reduced costs that prove `bound`

    @property
    def has_point(self) -> bool:
        return self.status is LPStatus.OPTIMAL or self.status is LPStatus.UNBOUNDED

    def kernel(self, lp: DriftingLP) -> tuple[Indices, Indices]:
        """Return the rows with a non-basic slack and the basic columns: a square submatrix."""
        tight = np.ones(lp.rows + 1, dtype=np.bool_)
        tight[-1 - self.basic[self.basic < 0]] = False
        return np.flatnonzero(tight[:-1]), self.basic[(self.basic >= 0) & (self.basic < lp.columns)]


class WarmLP:
    def __init__(self, lp: DriftingLP, theta: float, budget: Budget) -> None:
        self.lp = lp
        self.budget = budget
        self._highs = highspy.Highs()
        self._configure(_OPTIONS)
        self._configure({"simplex_iteration_limit": 10_000 + 100 * (lp.rows + lp.columns)})
        if lp.rows > LARGE:  # steepest edge would work out all its weights for each new basis
            self._configure({"simplex_dual_edge_weight_strategy": _DEVEX})
        self._basis: Any = None
        self._has_start = False  # a point or a basis that HiGHS holds, and we do not
        self._cost_unit, self._loaded_cost = 1.0, _EMPTY
        # A stand-in for time, in tenths of a millisecond, that is the same each run.
        self.work = 0.0
        size = lp.rows + lp.columns + len(lp.row) / 8
        self.call_work, self._step_work = 1 + size / 400, 0.03 + min(size, 8000) / 12_000
        self.move_to(theta)

    def move_to(self, theta: float, lp: DriftingLP | None = None) -> None:
        """Load the numbers at θ, with the LP's own cost and bounds. `lp` has the same entries."""
        lp = self.lp = lp or self.lp
        self.theta = theta
        self.numbers = Whitened(lp, theta)
        self.cost = self.numbers.cost
        self._has_huge_sides = bool(np.abs(self.numbers.rhs).max(initial=0.0) > HUGE_SIDE)
        self._fixes: Fixes = {}
        self._own_bounds = lp.bounds({}, theta)
        self._lower, self._upper = (side.copy() for side in self._own_bounds)
        if self._has_start:
            self._basis = self._highs.getBasis()
        self._load()
        self.work += 2 * self.call_work
        if self._basis is not None:
            self._highs.setBasis(self._basis)

    def set_cost(self, cost: Floats) -> None:
        self.cost, shown = cost, self._loaded_cost
        self._loaded_cost = self._shown_cost()
        if len(changed := np.flatnonzero(self._loaded_cost != shown).astype(np.int32)):
            self._highs.changeColsCost(len(changed), changed, self._loaded_cost[changed])

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        """Replace the LP's own bounds on w, until it next moves."""
        changed = np.flatnonzero((lower != self._lower) | (upper != self._upper)).astype(np.int32)
        self._own_bounds, self._fixes = (lower.copy(), upper.copy()), {}
        self._lower, self._upper = lower.copy(), upper.copy()
        columns, slacks = np.split(changed, [changed.searchsorted(self.lp.columns)])
        if len(columns):
            self._highs.changeColsBounds(len(columns), columns, lower[columns], upper[columns])
        if len(rows := slacks - self.lp.columns):
            rhs = self.numbers.rhs[rows]
            self._highs.changeRowsBounds(len(rows), rows, rhs - upper[slacks], rhs - lower[slacks])

    def start_from(self, v: Floats) -> None:
        """Let the next solve start from a basis that HiGHS guesses from this point."""
        solution = highspy.HighsSolution()
        solution.col_value = np.pad(v, (0, self._highs.getNumCol() - len(v)))
        self._highs.setSolution(solution)
        self._has_start = True

    def unchecked_optimum(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats] | None:
        """Return HiGHS's optimum within these bounds, and its duals, as a guide for a heuristic."""
        self.set_bounds(lower, upper)
        if not self._has_start and self.lp.rows > PRESOLVED:
            self._start_by_presolve()
        self._has_start = True
        if (status := self._call()) != _STATUS.kOptimal:
            if status not in (_STATUS.kInfeasible, _STATUS.kUnbounded):
                self._load()  # a basis that HiGHS has given up on would spoil the next solve too
            return None
        solution, lp = self._highs.getSolution(), self.lp
        return np.array(solution.col_value[: lp.columns]), np.array(solution.row_dual[: lp.rows])

    def solve(
        self, fixes: Fixes, basis: Any = None, careful: bool = False, prove_optimal: bool = True
    ) -> LPResult:
        """Solve under `fixes`, from `basis` or else the last one. `careful` starts afresh.

        Without `prove_optimal`, an optimum comes with no bound: it is only a guide.
        """
        self._restrict(fixes)
        if not careful:
            is_cold = self._basis is None and basis is None and not self._has_start
            if is_cold and self.lp.rows > PRESOLVED:
                self._start_by_presolve()
            if basis is not None and basis is not self._basis:
                self._highs.setBasis(basis)
            if (answer := self._run(prove_optimal)) is not None:
                return answer
        for unit, options in itertools.product(self._cost_units(), _RETRIES):
            self._configure(options)
            self._cost_unit = unit
            try:
                self._load()
                if (answer := self._run(prove_optimal, careful=True)) is not None:
                    return answer
            finally:
                self._configure(_OPTIONS)
                if unit != 1:
                    self._cost_unit = 1.0
                    self.set_cost(self.cost)
        self._load()
        return LPResult(LPStatus.FAILED, -math.inf, _EMPTY, _EMPTY, _EMPTY)

    def bound_by(self, answer: LPResult, fixes: Fixes) -> float:
        """Return the bound that an earlier optimum's duals prove under other `fixes`."""
        lower, upper = self.lp.bounds(fixes, self.theta)
        near = np.clip(np.append(answer.v, np.zeros(self.lp.rows)), lower, upper)
        return float(certificates.dual_bound(self.numbers, answer.y, self.cost, lower, upper, near))

    def tableau_row(self, answer: LPResult, entry: int) -> Floats | None:
        """Return the rows' weights that isolate an entry of w, if basic in the last answer."""
        listed = entry if entry < self.lp.columns else self.lp.columns - 1 - entry
        for position in np.flatnonzero(answer.basic == listed).tolist():
            return np.asarray(self._highs.getBasisInverseRow(position)[1][: self.lp.rows])
        return None

    def _cost_units(self) -> list[float]:
        """Return the units in which to try the costs. HiGHS often gives up on huge ones."""
        largest = float(np.abs(self.cost).max(initial=0.0))
        if largest < LARGE_COST:
            return [1.0]
        return [1.0, 2.0 ** math.ceil(math.log2(largest / LARGE_COST))]

    def _shown_cost(self) -> Floats:
        """Return the costs as HiGHS gets them. Its answers are checked against the true ones."""
        return np.asarray(np.clip(self.cost / self._cost_unit, -LARGEST_COST, LARGEST_COST))

    def _start_by_presolve(self) -> None:
        """Find a basis. The answer comes from a run without presolve, which keeps its rays."""
        self._configure({"presolve": "on"})
        try:
            self._call()
        finally:
            self._configure(_OPTIONS)

    def _call(self) -> Any:
        """Run HiGHS, and return its status."""
        highs = self._highs
        if (seconds := self.budget.remaining()) == 0:
            raise BudgetSpentError
        if seconds < math.inf:
            highs.setOptionValue("time_limit", highs.getRunTime() + seconds)
        highs.run()
        known, steps = highs.getInfoValue("simplex_iteration_count")
        self.work += self.call_work + self._step_work * steps * (known == highspy.HighsStatus.kOk)
        if (status := highs.getModelStatus()) == _STATUS.kTimeLimit:
            raise BudgetSpentError
        return status

    def _configure(self, options: dict[str, Any]) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def _load(self) -> None:
        self._loaded_cost = self._shown_cost()
        load(self._highs, self.numbers, self._loaded_cost, (self._lower, self._upper))

    def _restrict(self, fixes: Fixes) -> None:
        lp, (lower, upper) = self.lp, self._own_bounds
        old, columns = self._fixes, []
        for index in [*(old.keys() - fixes), *(j for j in fixes if fixes[j] != old.get(j))]:
            low, high = fixes.get(index) or (lower[index], upper[index])
            self._lower[index], self._upper[index] = low, high
            if (row := index - lp.columns) < 0:
                columns.append(index)
            else:
                rhs = self.numbers.rhs[row]
                self._highs.changeRowBounds(row, rhs - high, rhs - low)
        if columns:
            at = np.array(columns, dtype=np.int32)
            self._highs.changeColsBounds(len(at), at, self._lower.take(at), self._upper.take(at))
        self._fixes = fixes

    def _run(self, prove_optimal: bool, careful: bool = False) -> LPResult | None:
        """Return HiGHS's answer if its certificate holds."""
        highs, numbers, lower, upper = self._highs, self.numbers, self._lower, self._upper
        status = self._call()
        self._basis = highs.getBasis()
        n, m = self.lp.columns, self.lp.rows
        if status == _STATUS.kInfeasible:
            y = _normalised(highs.getDualRay()[2][:m])
            if not certificates.proves_infeasible(numbers, y, lower, upper):
                return None
            return LPResult(LPStatus.INFEASIBLE, math.inf, _EMPTY, y, _EMPTY, *self._bases())
        solution = highs.getSolution()
        if not solution.value_valid:
            return None
        w = np.zeros(n + m)
        w[:n] = solution.col_value[:n]
        v = w[:n]
        if careful or self._has_huge_sides:
            self._refine_point(v)
        if (careful or status != _STATUS.kOptimal) and not certificates.within(
            *certificates.with_slacks(numbers, v), lower, upper
        ):
            return None
        if status == _STATUS.kUnbounded:
            ray = _normalised(highs.getPrimalRay()[2][:n])
            if not certificates.is_improving_ray(numbers, ray, self.cost, lower, upper):
                return None
            return LPResult(LPStatus.UNBOUNDED, -math.inf, v, _EMPTY, ray, *self._bases())
        if not prove_optimal:
            return LPResult(LPStatus.OPTIMAL, -math.inf, v, _EMPTY, _EMPTY, *self._bases())
        y = np.array(solution.row_dual[:m]) * self._cost_unit
        if careful:
            self._refine_duals(y)
        bound, reduced = certificates.bound_and_reduced_costs(
            numbers, y, self.cost, lower, upper, w
        )
        # This only decides whether to try again. The bound is proven in any case.
        gap = float(self.cost @ v) - bound
        if not gap <= FEASIBILITY:
            sizes = np.abs(numbers.rhs) + (self.lp.magnitude @ np.abs(w))
            rounding = ROUNDING * float(np.abs(y) @ sizes)
            if not gap <= certificates.gap_tolerance(self.cost, v) + rounding:
                return None
        return LPResult(LPStatus.OPTIMAL, float(bound), v, y, _EMPTY, *self._bases(), reduced)

    def _refine_point(self, v: Floats) -> None:
        """Take a step of iterative refinement, which clears huge entries' noise from small ones."""
        basic, n, m = self._bases()[0], self.lp.columns, self.lp.rows
        if basic is not None and len(basic) == m:
            # A plain sum would lose the small terms beside a big-M.
            slack = accurate_sums(
                np.append(self.lp.row, np.arange(m)),
                np.append(self.numbers.entries, self.numbers.rhs),
                np.append(-v[self.lp.column], np.ones(m)),
                m,
            )
            low, high = self._lower[n:], self._upper[n:]
            residual = slack - np.where(slack - low <= high - slack, low, high)
            residual[np.isinf(residual)] = 0.0  # a row without limits
            residual[-1 - basic[basic < 0]] = 0.0
            v[basic[basic >= 0]] += self._highs.getBasisSolve(residual)[1][basic >= 0]

    def _refine_duals(self, y: Floats) -> None:
        basic, n, m = self._bases()[0], self.lp.columns, self.lp.rows
        if basic is not None and len(basic) == m:
            reduced = self.cost - self.numbers.combine_rows(y)[:n]
            residual = np.zeros(m)
            residual[basic >= 0] = reduced[basic[basic >= 0]]
            y += self._highs.getBasisTransposeSolve(residual)[1]

    def _bases(self) -> tuple[Any, Any]:
        if not self._basis.valid:
            return None, None
        return self._highs.getBasicVariables()[1], self._basis


def load(
    highs: Any, numbers: Whitened, cost: Floats, bounds: tuple[Floats, Floats], steps: Any = None
) -> None:
    """Hand an LP to HiGHS. A column with a positive step is an integer, and counts in steps."""
    lp, n, (lower, upper) = numbers.lp, numbers.lp.columns, bounds
    by_column, entries = [cost, lower[:n], upper[:n], np.zeros(n)], numbers.entries
    if steps is not None:
        unit = np.where(steps > 0, steps, 1.0)
        by_column = [cost * unit, lower[:n] / unit, upper[:n] / unit, steps > 0]
        entries = entries * unit[lp.column]
    sides = [numbers.rhs - upper[n:], numbers.rhs - lower[n:]]
    starts, rows = lp.starts, lp.row
    if not np.count_nonzero(np.abs(entries) > _OPTIONS["small_matrix_value"]):
        # HiGHS gives no basis or ray for an empty matrix, so add the row 1 × (a fixed 0) = 0.
        by_column, sides = ([np.append(part, 0) for part in parts] for parts in (by_column, sides))
        starts, rows, entries = np.append(0 * starts, 1), np.array([lp.rows]), np.ones(1)
    *columns, integer = by_column
    sizes, column_wise, minimise, offset = (len(integer), len(sides[0]), len(entries)), 1, 1, 0.0
    matrix = starts.astype(np.int32), rows, entries
    highs.passModel(
        *sizes, column_wise, minimise, offset, *columns, *sides, *matrix, integer.astype(np.int32)
    )


def _normalised(vector: Floats) -> Floats:
    return np.asarray(vector / (np.abs(vector).max(initial=0.0) or 1.0))
