"""Ordinary LPs and MILPs, on which HiGHS's word is taken. No certificate is checked here.

That is sound only for a program without guessed big-Ms whose numbers suit HiGHS's absolute
tolerances, so a caller asks `is_well_scaled` first. docs/methods.md says where this is used.
"""

import math
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from greymilp.arrays import Flags, Floats
from greymilp.budget import Budget
from greymilp.tolerances import INTEGRALITY

SMALLEST, LARGEST = 1e-4, 1e6  # of a coefficient
FURTHEST = 1e7  # of a finite bound or side
TOLERANCE = 1e-9  # of rows and integrality: the largest coefficient then moves a row by 1e-3
TYPICAL_COST = 16.0
_OPTIONS = {
    "output_flag": False,
    "mip_feasibility_tolerance": TOLERANCE,
    "primal_feasibility_tolerance": TOLERANCE,
    "dual_feasibility_tolerance": TOLERANCE,
}
_STATUS = highspy.HighsModelStatus
_STOPS = _STATUS.kOptimal, _STATUS.kTimeLimit, _STATUS.kInterrupt, _STATUS.kSolutionLimit


def is_well_scaled(coefficients: Floats, limits: Floats) -> bool:
    sizes, limits = np.abs(coefficients[coefficients != 0]), np.abs(limits[np.isfinite(limits)])
    return bool(((sizes >= SMALLEST) & (sizes <= LARGEST)).all() and (limits <= FURTHEST).all())


def cost_unit(costs: Floats) -> float:
    """Return the power of two in which these costs are of a typical size."""
    sizes = np.abs(costs[costs != 0])
    return float(2 ** np.round(np.log2(np.median(sizes) / TYPICAL_COST))) if len(sizes) else 1.0


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise cost·v + offset, where matrix v >= sides, with equality in the marked rows."""

    cost: Floats
    matrix: Any
    sides: Floats
    is_equality: Flags
    lower: Floats
    upper: Floats
    integer: Flags | None = None
    offset: float = 0.0

    def __post_init__(self) -> None:
        """Make the bounds of integers whole, so that each is a value that its column may take."""
        if self.integer is not None:
            inner = np.ceil(self.lower - INTEGRALITY), np.floor(self.upper + INTEGRALITY)
            for name, end in zip(("lower", "upper"), inner, strict=True):
                object.__setattr__(self, name, np.where(self.integer, end, getattr(self, name)))


@dataclass(frozen=True, eq=False)
class Answer:
    point: Floats | None = None
    value: float = math.inf
    bound: float = -math.inf  # infinity if there is no point at all
    duals: Floats | None = None  # of an LP's rows


class Solver:
    """One program in HiGHS. After a change, an LP starts from its last basis."""

    def __init__(self, program: Program, **options: Any) -> None:
        self._program, self._highs = program, highspy.Highs()
        matrix = sparse.csc_array(program.matrix)
        height, width = matrix.shape
        integer = np.zeros(width) if program.integer is None else program.integer
        self._is_mip = bool(integer.any())
        self._rows, self._columns = (np.arange(n, dtype=np.int32) for n in (height, width))
        for name, value in (_OPTIONS | options).items():
            self._highs.setOptionValue(name, value)
        column_wise, minimise = 1, 1
        self._highs.passModel(
            *(width, height, matrix.nnz, column_wise, minimise, program.offset),
            *(program.cost, program.lower, program.upper, *self._ranges(program.sides)),
            *(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data),
            integer.astype(np.int32),
        )

    def _ranges(self, sides: Floats) -> tuple[Floats, Floats]:
        return sides, np.where(self._program.is_equality, sides, np.inf)

    def set_sides(self, sides: Floats) -> None:
        self._highs.changeRowsBounds(len(sides), self._rows, *self._ranges(sides))

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        self._highs.changeColsBounds(len(lower), self._columns, lower, upper)

    def set_cost(self, cost: Floats) -> None:
        self._highs.changeColsCost(len(cost), self._columns, cost)

    def suggest(self, values: Floats) -> None:
        """Start from these values of the first columns. HiGHS completes them if it can."""
        self._highs.setSolution(len(values), self._columns[: len(values)], values)

    def solve(
        self, budget: Budget, gap: float = 0.0, absolute_gap: float = 0.0, enough: float = math.inf
    ) -> Answer:
        """Solve until a gap is met, or the bound is `enough`. A stopped MILP keeps what it has."""
        highs = self._highs
        if not (seconds := budget.remaining()):
            return Answer()
        # An LP's clock runs on from one solve to the next.
        highs.setOptionValue("time_limit", seconds + (0 if self._is_mip else highs.getRunTime()))
        if self._is_mip:
            return self._solve_mip(budget, gap, absolute_gap, enough)
        highs.run()
        if (status := highs.getModelStatus()) != _STATUS.kOptimal:
            return Answer(bound=math.inf if status == _STATUS.kInfeasible else -math.inf)
        solution, value = highs.getSolution(), highs.getObjectiveValue()
        return Answer(np.array(solution.col_value), value, value, np.array(solution.row_dual))

    def _solve_mip(self, budget: Budget, gap: float, absolute_gap: float, enough: float) -> Answer:
        highs = self._highs
        highs.setOptionValue("mip_rel_gap", gap)
        highs.setOptionValue("mip_abs_gap", absolute_gap)
        highs.cbMipInterrupt.subscribe(
            lambda event: event.interrupt(event.data_out.mip_dual_bound > enough or budget.is_spent)
        )
        try:
            highs.run()
        finally:
            highs.cbMipInterrupt.clear()
        if (status := highs.getModelStatus()) not in _STOPS:
            return Answer(bound=math.inf if status == _STATUS.kInfeasible else -math.inf)
        info = highs.getInfo()
        if info.primal_solution_status != highspy.kSolutionStatusFeasible:
            return Answer(bound=info.mip_dual_bound if info.mip_node_count > 0 else -math.inf)
        point, value = np.array(highs.getSolution().col_value), info.objective_function_value
        return Answer(point, value, min(info.mip_dual_bound, value))
