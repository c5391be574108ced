"""A plan's dearest vertex, by a MILP over the duals of its second stage. No big-M is guessed."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from greymilp.arrays import Floats
from greymilp.budget import Budget
from greymilp.lp.ordinary import Program, Solver
from greymilp.robust.box.stages.model import Stage
from greymilp.robust.box.stages.shares import Vertices

# The ascent has done the work of these heuristics.
_OPTIONS = {
    "mip_allow_restart": False,
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_pscost_minreliable": 1,
}


class Dual:
    """The dual of a stage, to minimise. Its columns are the rows' duals, and then the bounds'."""

    def __init__(self, stage: Stage) -> None:
        own, self._slopes = stage.program, stage.slopes
        eye = sparse.eye_array(len(own.cost), format="csc")
        has_lower, has_upper = np.isfinite(own.lower), np.isfinite(own.upper)
        gains = np.concatenate([own.sides, own.lower[has_lower], -own.upper[has_upper]])
        bounds = len(gains) - len(own.sides)
        self._program = Program(
            -gains,
            sparse.hstack([own.matrix.T, eye[:, has_lower], -eye[:, has_upper]]),
            own.cost,
            np.ones(len(own.cost), dtype=np.bool_),
            np.append(np.where(own.is_equality, -np.inf, 0.0), np.zeros(bounds)),
            np.full(len(gains), np.inf),
            offset=-own.offset,
        )
        padding = sparse.csr_array((len(stage.slopes), bounds))
        self._prices = sparse.hstack([stage.shifts.T, padding], format="csr")

    @property
    def key(self) -> bytes:
        """All that the ranges of the prices depend on."""
        own, matrices = self._program, (sparse.csr_array(self._program.matrix), self._prices)
        cells = [part for each in matrices for part in (each.indptr, each.indices, each.data)]
        return b"|".join(part.tobytes() for part in (own.sides, own.lower, *cells))

    def price_ranges(self, budget: Budget) -> Floats:
        """Return the least and the most that any duals make each share cost through the rows."""
        solver, ranges = Solver(self._program, presolve="off"), np.zeros((2, len(self._slopes)))
        for end, side in enumerate((1.0, -1.0)):
            for share in np.flatnonzero(np.diff(self._prices.indptr)):
                solver.set_cost(side * self._prices[[share]].toarray()[0])
                bound = solver.solve(budget).bound - self._program.offset
                ranges[end, share] = side * (bound if bound < math.inf else -math.inf)
        return ranges

    def dearest(
        self,
        vertices: Vertices,
        ranges: Floats,
        start: Floats,
        slack: float,
        budget: Budget,
        nodes: int | None = None,
    ) -> tuple[float, Floats | None]:
        """Return a bound within `slack` of the largest cost, and the dearest vertex found.

        The product w of a binary z and its price p has w <= high z and w <= p − low (1 − z).
        """
        own, lift = self._program, vertices.lift
        low, high = ranges @ lift
        count, eye = len(low), sparse.eye_array(len(low))
        matrix = sparse.block_array(
            [
                [None, None, own.matrix],
                [sparse.diags_array(high), -eye, None],
                [sparse.diags_array(low), -eye, lift.T @ self._prices],
                [-vertices.rows, None, None],
            ]
        )
        zeros = np.zeros(count)
        program = Program(
            np.concatenate([-self._slopes @ lift, zeros - 1, own.cost]),
            matrix,
            np.concatenate([own.sides, zeros, low, -vertices.sides]),
            np.arange(matrix.shape[0]) < len(own.sides),
            np.concatenate([zeros, zeros - np.inf, own.lower]),
            np.concatenate([zeros + 1, zeros + np.inf, own.upper]),
            np.arange(matrix.shape[1]) < count,
            own.offset,
        )
        solver = Solver(program, **_OPTIONS, **({} if nodes is None else {"mip_max_nodes": nodes}))
        solver.suggest(np.isclose(start @ lift, (lift * lift).sum(axis=0)).astype(float))
        answer = solver.solve(budget, absolute_gap=slack)
        vertex = None if answer.point is None else lift @ np.round(answer.point[:count])
        return -answer.bound if answer.bound < math.inf else math.inf, vertex


def distance_to(stage: Stage, cost: float) -> Stage:
    """Return the stage that moves the shares as little as it can to have a reply at this cost.

    Its value is zero just where there is one, and its prices lie within ±1 (Ayoub and Poss 2016).
    """
    own, count = stage.program, len(stage.slopes)
    shifts = sparse.vstack([stage.shifts, sparse.csr_array(stage.slopes[None])], format="csr")
    rows = sparse.vstack([own.matrix, sparse.csr_array(-own.cost[None])])
    program = Program(
        np.append(0 * own.cost, np.ones(2 * count)),
        sparse.hstack([rows, shifts, -shifts], format="csr"),
        np.append(own.sides, own.offset - cost),
        np.append(own.is_equality, False),
        np.append(own.lower, np.zeros(2 * count)),
        np.append(own.upper, np.full(2 * count, np.inf)),
    )
    return replace(stage, program=program, shifts=shifts, slopes=np.zeros(count))
