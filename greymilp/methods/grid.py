"""One tree for a whole grid of θ.

Search the middle θ, carry each leaf's certificate to the other points, and drop the points that it
closes. What stays open on the left and on the right is treated in the same way.
"""

from collections.abc import Callable

import numpy as np

from greymilp.backends.highs import Answer, Verdict
from greymilp.deadline import Deadline
from greymilp.methods import batches
from greymilp.methods.branch import Search
from greymilp.methods.findings import Findings
from greymilp.methods.node import Node
from greymilp.methods.reply import TwinLPs
from greymilp.modeling.checks import Floats, Indices
from greymilp.problem import certificates
from greymilp.problem.linear import Whitened


def prove(
    findings: Findings, deadline: Deadline, advance: Callable[[int], object] = lambda count: None
) -> None:
    """Search every point of a sorted grid. If stopped, `findings` still holds valid bounds."""
    points = np.flatnonzero(~findings.proven)
    findings.finished[findings.proven] = True
    advance(len(findings.thetas) - len(points))
    if not len(points):
        return
    lps = TwinLPs(findings, int(points[len(points) // 2]), deadline)
    pending = [(points, [Node({}, {}, points, findings.bound[points])])]
    try:
        while pending:
            points, nodes = pending[-1]
            lps.move_to(int(points[len(points) // 2]))
            sides = _search_and_split(lps, points, nodes)
            closed = np.ones(len(findings.thetas), dtype=np.bool_)
            for still_open, _ in sides:
                closed[still_open] = False
            done = points[closed[points]]
            findings.bound[done[done != lps.point]] = np.inf
            findings.finished[done] = True
            pending[-1:] = sides
            advance(len(done))
    finally:
        for points, nodes in pending:
            least = np.full(len(findings.thetas), np.inf)
            for node in nodes:
                least[node.points] = np.minimum(least[node.points], node.bounds)
            findings.bound[points] = np.maximum(findings.bound[points], least[points])


def _search_and_split(
    lps: TwinLPs, points: Indices, nodes: list[Node]
) -> list[tuple[Indices, list[Node]]]:
    """Finish the LPs' θ. Return the points and nodes still open to its right and its left."""
    findings, focus = lps.findings, lps.point
    here, elsewhere = [], []
    for node in nodes:
        place = node.points.searchsorted(focus)
        if place < len(node.points) and node.points[place] == focus:
            node.bound = float(node.bounds[place])
            here.append(node)
        else:
            elsewhere.append(node)
    search = Search(lps)
    try:
        search.run(here)
    finally:
        findings.bound[focus] = max(findings.bound[focus], search.bound)
    if len(points) == 1:
        return []
    if lps.best is not None:
        _carry_point(lps, *lps.best, points)

    cutoff = findings.cutoff.copy()
    cutoff[focus] = -np.inf
    left: list[Node] = []
    right: list[Node] = []
    for node in search.leaves + elsewhere:
        kept = np.flatnonzero(node.bounds < cutoff[node.points])
        if len(kept) and (node.answer or node.refutation):
            lps.primal.deadline.check()
            carried = _carried_bounds(lps, node, findings.thetas[node.points[kept]])
            node = node.restricted(kept)
            node.bounds = np.fmax(node.bounds, carried)
            kept = np.flatnonzero(node.bounds < cutoff[node.points])
        middle = node.points[kept].searchsorted(focus)
        if middle:
            left.append(node.restricted(kept[:middle]))
        if middle < len(kept):
            right.append(node.restricted(kept[middle:]))
    return [(_open_points(side, len(cutoff)), side) for side in (right, left) if side]


def _open_points(nodes: list[Node], count: int) -> Indices:
    is_open = np.zeros(count, dtype=np.bool_)
    for node in nodes:
        is_open[node.points] = True
    return np.flatnonzero(is_open)


def _carry_point(lps: TwinLPs, primal: Answer, dual: Answer, points: Indices) -> None:
    """Offer the two bases of a bilevel point at the other θ."""
    kkt, thetas = lps.kkt, lps.findings.thetas[points]
    ray = None
    if primal.verdict is Verdict.UNBOUNDED:
        ray = batches.carry_primal(kkt.primal, primal, lps.theta, thetas, ray=True)
    lps.findings.offer(
        points,
        (Whitened(kkt.primal, thetas), Whitened(kkt.dual, thetas)),
        batches.carry_primal(kkt.primal, primal, lps.theta, thetas),
        batches.carry_primal(kkt.dual, dual, lps.theta, thetas),
        ray,
    )


def _carried_bounds(lps: TwinLPs, leaf: Node, thetas: Floats) -> Floats:
    """Return the bound that a leaf's basis proves at each θ: NaN or minus infinity for none."""
    if leaf.refutation is not None:
        lp, answer, fixes = lps.kkt.dual, leaf.refutation, leaf.zeros
    else:
        assert leaf.answer is not None
        lp, answer, fixes = lps.kkt.primal, leaf.answer, leaf.fixes
    numbers, (lower, upper) = Whitened(lp, thetas), lp.bounds(fixes)
    if answer.verdict is Verdict.INFEASIBLE:
        y = batches.carry_dual(lp, answer, lps.theta, thetas, 0.0)
        y /= np.maximum(np.abs(y).max(axis=1, keepdims=True), 1e-300)
        return np.where(certificates.proves_infeasible(numbers, y, lower, upper), np.inf, -np.inf)
    if answer.verdict is not Verdict.OPTIMAL:
        return np.full(len(thetas), -np.inf)
    y = batches.carry_dual(lp, answer, lps.theta, thetas, lp.cost[1] - lp.cost[0])
    near = np.append(answer.v, np.zeros(lp.rows))
    return np.asarray(certificates.dual_bound(numbers, y, numbers.cost, lower, upper, near))
