"""The whole proof: the plain tree while that is quick, and then the strategy that wins a race."""

import contextlib
import math

import numpy as np

from greymilp.deadline import Deadline, OutOfTimeError
from greymilp.modeling.checks import Indices
from greymilp.problem.kkt import KKT
from greymilp.relaxation.structure import Structure
from greymilp.tree import carrying, strategies
from greymilp.tree.findings import Findings
from greymilp.tree.judge import Judge
from greymilp.tree.lps import TwinLPs
from greymilp.tree.race import Race
from greymilp.tree.shared import SharedTree
from greymilp.tree.strategies import Strategy

PATIENCE = 200.0  # work at one θ before the structure is looked at
LARGE = 600  # rows, from which it is looked at first
DENSE, DENSE_PATIENCE = 12, 25  # entries in a row on average, and the factor on the patience
# With this many rows and this little time for them, even one θ gets a point before a strong LP.
HUGE, ROWS_PER_SECOND = 5000, 300
MAX_POINTS = 4096  # in one stretch
EFFORT_GROWTH = 3  # a stretch is halved if one of its θ needs this many times a lone θ's work
PRODUCT_TOLERANCE = 1e-6  # of the objective, where ranges are split for a product
LEAST_EFFORT = 600.0
SEED_WORK, SEED_SHARE = 3000.0, 0.7  # without a time limit, and of one


def prove(findings: Findings, deadline: Deadline, structure: Structure | None = None) -> None:
    """Search every point of a sorted grid. If stopped, `findings` still holds valid bounds.

    `structure` is that of the whole grid, if it is already known.
    """
    findings.finished |= findings.proven
    if not len(points := np.flatnonzero(~findings.finished)):
        return
    if findings.kkt.has_integer_follower:
        findings.judge = Judge(findings, deadline, prove)
    whole = structure or Structure(findings.kkt, findings.thetas[points], deadline)
    if whole.basic.remaining.any():
        findings.tolerance = PRODUCT_TOLERANCE
    plain = SharedTree(findings, points, strategies.PLAIN.plan(whole), deadline)
    if plain.run(_patience(findings.kkt)):
        return
    rows = findings.kkt.primal.rows
    is_at_risk = rows >= HUGE and deadline.remaining() < rows / ROWS_PER_SECOND
    if len(points) > 1 or (is_at_risk and findings.cost[plain.focus] == math.inf):
        _seed(findings, plain.focus, deadline)
    alone = (
        whole
        if len(whole.thetas) == 1
        else Structure(findings.kkt, findings.thetas[[plain.focus]], deadline)
    )
    winner = Race(findings, plain, alone).winner()
    if winner.strategy is strategies.PLAIN:
        plain.run(math.inf)
    else:
        _search_stretches(winner.strategy, max(winner.tree.work, LEAST_EFFORT), findings, deadline)


def _patience(kkt: KKT) -> float:
    """Long rows hide no structure, so the plain tree gets much more time there."""
    lp = kkt.primal
    if lp.rows >= LARGE and math.inf > PATIENCE:
        return 0.0
    is_dense = len(lp.row) > DENSE * lp.rows and not len(kkt.integers)
    return PATIENCE * (DENSE_PATIENCE if is_dense else 1)


def _search_stretches(
    strategy: Strategy, effort: float, findings: Findings, deadline: Deadline
) -> None:
    """Search the rest of the grid, in stretches that are short enough for a tight relaxation."""
    width = math.ceil(len(findings.thetas) / strategy.stretches)
    while len(points := np.flatnonzero(~findings.finished)[: min(width, MAX_POINTS)]):
        budget = EFFORT_GROWTH * effort if len(points) > 1 else math.inf
        tree = _tree(strategy, findings, points, deadline)
        if tree.run(budget):
            width = math.ceil(1.25 * width)
        else:  # either the stretch is too long, or this θ is harder
            width, effort = max(len(points) // 2, 1), 1.5 * effort
    # Added rows can make an LP too hard to check.
    if len(points := np.flatnonzero(findings.bound < findings.goal)):
        findings.finished[points] = False
        _tree(strategies.PLAIN, findings, points, deadline).run(math.inf)


def _tree(
    strategy: Strategy, findings: Findings, points: Indices, deadline: Deadline
) -> SharedTree:
    structure = Structure(findings.kkt, findings.thetas[points], deadline)
    return SharedTree(findings, points, strategy.plan(structure), deadline)


def _seed(findings: Findings, point: int, deadline: Deadline) -> None:
    budget = SEED_WORK if deadline.remaining() == math.inf else math.inf
    with contextlib.suppress(OutOfTimeError):
        carrying.seed(TwinLPs(findings, point, deadline.part(SEED_SHARE)), budget)
