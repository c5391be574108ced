"""The whole proof: the plain tree, and a restart with cuts where that pays."""

import math

import numpy as np

from greymilp.deadline import Deadline
from greymilp.modeling.checks import Indices
from greymilp.problem.kkt import KKT
from greymilp.relaxation import cuts
from greymilp.tree.findings import Findings
from greymilp.tree.shared import Advance, SharedTree, no_progress

PATIENCE = 80  # nodes at one θ before cuts are tried
FIRST_STRETCHES = 8
EFFORT_GROWTH = 3  # a stretch is halved if one of its θ needs this many times a lone θ's nodes


def prove(findings: Findings, deadline: Deadline, advance: Advance = no_progress) -> None:
    """Search every point of a sorted grid. If stopped, `findings` still holds valid bounds."""
    tree = SharedTree(findings, deadline, advance)
    if tree.run(PATIENCE):
        return
    focus = np.array([tree.focus])
    stronger, bound = cuts.strengthen(findings.kkt, findings.thetas[focus], deadline.part(0.3))
    # Cuts make each node dearer, so they must beat all the branching so far.
    if not bound > findings.bound[tree.focus]:
        tree.run(math.inf)
        return
    effort = _search_with(stronger, findings, focus, deadline, advance, math.inf)
    width = math.ceil(len(findings.thetas) / FIRST_STRETCHES)
    while len(points := np.flatnonzero(~findings.finished)[:width]):
        stronger, _ = cuts.strengthen(findings.kkt, findings.thetas[points], deadline.part(0.3))
        budget = EFFORT_GROWTH * max(effort, PATIENCE) if len(points) > 1 else math.inf
        _search_with(stronger, findings, points, deadline, advance, budget)
        # The shorter the stretch, the deeper its cuts.
        done = findings.finished[points].all()
        width = math.ceil(1.25 * width) if done else max(len(points) // 2, 1)
    if len(points := np.flatnonzero(~findings.proven)):  # cuts can make an LP too hard to check
        findings.finished[points] = False
        _search_with(findings.kkt, findings, points, deadline, no_progress, math.inf)


def _search_with(
    kkt: KKT,
    findings: Findings,
    points: Indices,
    deadline: Deadline,
    advance: Advance,
    budget: float,
) -> int:
    """Search some points of `findings` in a system with cuts. Return the last θ's node count."""
    part = findings.part(kkt, points)
    tree = SharedTree(part, deadline, advance)
    try:
        tree.run(budget)
    finally:
        findings.absorb(points, part)
    return tree.effort
