"""Every linear piece of an LP's value, as its cost moves in a few directions.

The value is concave, and each feasible point gives a plane that lies above it. On a cell of those
planes' lower envelope, the value is at least the mixture of its values at the cell's vertices. So
once it meets the envelope at every vertex, the two are equal, and no piece is missing. The work
follows the number of pieces, whatever the LP's size and degeneracy.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from greymilp.arrays import Flags, Floats, Indices
from greymilp.lp import certificates
from greymilp.lp.builder import LPBuilder
from greymilp.lp.highs import LPStatus, WarmLP
from greymilp.tolerances import CLEAR, POSITIVE, ROUNDING, feasibility

FLOOR = -2.0  # closes the region under planes that are scaled to stay within ±1
ROOMY = 0.05  # a z this far from every side is a good enough centre


class NoEnvelopeError(Exception):
    """There are too many pieces, or an answer is in doubt."""


class Envelope:
    """The LP costs `costs @ (z, 1)`, for z in the cube from -1 to 1.

    Each row of `found` is a point, or a ray that cuts off some z at which the LP is unbounded.
    """

    def __init__(self, lp: WarmLP, costs: Floats, most: int) -> None:
        self._lp, self._costs, self._most = lp, costs, most
        self._rank = costs.shape[1] - 1
        self.found = np.zeros((0, len(costs)))
        self.is_point: Flags = np.zeros(0, dtype=np.bool_)
        self._planes = np.zeros((0, self._rank + 1))
        self._inside = np.zeros(self._rank)
        self._meetings: list[frozenset[int]] = []  # the planes and sides that meet at each vertex
        while not self.is_point.any():
            self._is_met(self._centre())
        met: set[frozenset[int]] = set()
        while self._rank and (pending := [v for v in self._vertices() if v[0] not in met]):
            known = len(self.found)
            for meeting, z in pending:
                if not self._is_cut_off(z, known) and self._is_met(z):
                    met.add(meeting)

    def neighbours(self) -> tuple[Indices, Indices]:
        """List each point with the points and rays that may bound its piece."""
        cells = [(k, v) for v, meeting in enumerate(self._meetings) for k in meeting if k >= 0]
        plane, vertex = np.array(cells, dtype=np.intp).reshape(-1, 2).T
        shape = len(self.found), len(self._meetings)
        meets = sparse.csr_array((np.ones(len(plane)), (plane, vertex)), shape)
        own, other = ((meets @ meets.T) >= max(self._rank, 1)).nonzero()
        kept = self.is_point[own] & (own != other)
        return own[kept], other[kept]

    def _is_met(self, z: Floats, careful: bool = False) -> bool:
        """Whether the value is proven to meet the envelope at z. If not, add what shows it."""
        lp, at = self._lp, np.append(z, 1.0)
        lp.set_cost(self._costs @ at)
        answer = lp.solve({}, careful=careful)
        if not answer.has_point:
            raise NoEnvelopeError
        is_point = answer.status is LPStatus.OPTIMAL
        if is_point:
            height = (self._planes[self.is_point] @ at).min(initial=np.inf)
            size = np.abs(answer.v) @ np.abs(self._costs) @ np.abs(at)
            is_new = lp.cost @ answer.v < height - ROUNDING * size
            if not is_new and answer.bound >= height - feasibility(2 * size):
                return True
            point = certificates.with_slacks(lp.numbers, answer.v)
            if not (is_new and certificates.within(*point, lp.lp.lower, lp.lp.upper)):
                if careful:
                    raise NoEnvelopeError
                return self._is_met(z, careful=True)
        if len(self.found) >= self._most:
            raise NoEnvelopeError
        new = answer.v if is_point else answer.ray * (np.abs(answer.ray) > ROUNDING)
        self.found = np.vstack([self.found, new])
        self.is_point = np.append(self.is_point, is_point)
        self._planes = np.vstack([self._planes, new @ self._costs])
        return False

    def _is_cut_off(self, z: Floats, known: int) -> bool:
        """Whether the vertex at z of the first `known` planes has clearly fallen to a later one."""
        heights = self._planes @ np.append(z, 1.0)
        limits = self.is_point[known:] * heights[:known][self.is_point[:known]].min()
        return bool((heights[known:] < limits - POSITIVE * (1 + np.abs(limits))).any())

    def _sides(self) -> tuple[Floats, Floats]:
        """Return the cube's sides and the rays' cuts, as rows over (z, 1) that are not negative."""
        cube = np.vstack([np.eye(self._rank), -np.eye(self._rank)])
        cuts = self._planes[~self.is_point]
        return np.column_stack([cube, np.ones(len(cube))]), cuts / np.abs(cuts).sum(axis=1)[:, None]

    def _centre(self) -> Floats:
        """Return a z well inside all cuts."""
        sides = np.vstack(self._sides())
        if (sides @ np.append(self._inside, 1.0)).min(initial=1.0) < ROOMY:
            builder = LPBuilder()  # over z and its least distance from a side
            builder.columns(np.full(self._rank + 1, -1.0), 1.0, -np.eye(self._rank + 1)[-1])
            rows = np.column_stack([-sides[:, :-1], np.ones(len(sides)), sides[:, -1]])
            builder.dense_rows(np.array([rows, rows]))
            deepest = WarmLP(builder.build(), 0.0, self._lp.budget).solve({})
            if not deepest.has_point or deepest.v[-1] < 100 * CLEAR:
                raise NoEnvelopeError
            self._inside = deepest.v[:-1]
        return self._inside

    def _vertices(self) -> list[tuple[frozenset[int], Floats]]:
        """Return what meets at each vertex, and its z, in an order that suits warm starts."""
        from scipy.spatial import HalfspaceIntersection, QhullError  # slow to import

        (cube, cuts), planes = self._sides(), self._planes.copy()
        tilted = planes[self.is_point] - planes[self.is_point][0]
        planes[self.is_point] = tilted / (np.abs(tilted).sum(axis=1).max() or 1.0)
        planes[~self.is_point] = cuts
        # Qhull takes rows over (z, height, 1) that are not positive.
        rows = np.vstack([FLOOR * -np.eye(self._rank + 1)[-1], cube, planes])
        on_height = np.concatenate([[-1.0], np.zeros(len(cube)), self.is_point])
        inside = np.append(self._centre(), 0.75 * FLOOR)
        try:
            solid = HalfspaceIntersection(np.insert(-rows, self._rank, on_height, axis=1), inside)
        except QhullError as error:
            raise NoEnvelopeError from error
        if not np.isfinite(corners := solid.intersections).all():
            raise NoEnvelopeError
        order = [k for k in np.lexsort(corners.T[::-1]).tolist() if corners[k, -1] > inside[-1]]
        first = 1 + len(cube)
        self._meetings = [frozenset(j - first for j in solid.dual_facets[k]) for k in order]
        return list(zip(self._meetings, corners[order, :-1], strict=True))
