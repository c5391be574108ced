"""The whole proof: the plain tree while that is quick, and then the strategy that wins a race."""

import contextlib
import dataclasses
import math

import numpy as np

from greymilp.arrays import Indices
from greymilp.budget import BudgetSpentError
from greymilp.lp.linear import held
from greymilp.reductions.kkt import KKT
from greymilp.relaxation.structure import Structure
from greymilp.search import carrying, strategies
from greymilp.search.follower import Follower
from greymilp.search.lps import NodeLPs
from greymilp.search.narrowing import Narrowing
from greymilp.search.race import Race
from greymilp.search.shared import SharedTree
from greymilp.search.strategies import Strategy
from greymilp.settings import settings

LARGE = 600  # rows, from which the structure is looked at first
DENSE, DENSE_PATIENCE = 12, 25  # entries in a row on average, and the factor on the patience
# With this many rows and this little time for them, even one θ gets a point before a strong LP.
HUGE, ROWS_PER_SECOND = 5000, 300
MAX_POINTS = 4096  # in one stretch
EFFORT_GROWTH = 3  # a stretch is halved if one of its θ needs this many times a lone θ's work
LEAST_EFFORT = 600.0
NARROWING_SHARE = 0.6  # of a time limit
SEED_WORK, SEED_SHARE = 3000.0, 0.7  # without a time limit, and of one


def prove(follower: Follower) -> None:
    """Search every point of a sorted grid. If stopped, the incumbents still hold valid bounds."""
    incumbents, budget = follower.incumbents, follower.budget
    incumbents.finished |= incumbents.proven
    if not len(points := np.flatnonzero(~incumbents.finished)):
        return
    if (name := settings().only_strategy) is not None:
        _tree(strategies.BY_NAME[name], follower, points).run(math.inf)
        return
    plain = _tree(strategies.PLAIN, follower, points)
    if plain.run(_patience(follower.kkt)):
        return
    if (rows := follower.kkt.primal.rows) >= LARGE and budget.remaining() < math.inf:
        follower.look_early(plain.focus)
    is_at_risk = rows >= HUGE and budget.remaining() < rows / ROWS_PER_SECOND
    if len(points) > 1 or (is_at_risk and incumbents.cost[plain.focus] == math.inf):
        _seed(follower, plain.focus)
    structure = _structure(follower, np.array([plain.focus]))
    if len(points) == 1:
        structure = _narrowed(follower, structure, plain.focus)
    winner = Race(follower, plain, structure).winner()
    if winner.strategy is strategies.PLAIN:
        plain.run(math.inf)
    else:
        _search_stretches(winner.strategy, max(winner.tree.work, LEAST_EFFORT), follower)


def _patience(kkt: KKT) -> float:
    """Long rows hide no structure, so the plain tree gets much more time there."""
    lp = kkt.primal
    if lp.rows >= LARGE:
        return 0.0
    is_dense = len(lp.row) > DENSE * lp.rows and not len(kkt.integers)
    return settings().plain_tree_work * (DENSE_PATIENCE if is_dense else 1)


def _narrowed(follower: Follower, structure: Structure, point: int) -> Structure:
    """Return the structure of a box that holds every point better than the best one."""
    if (costs := structure.block_costs()) is None:
        return structure
    kkt, columns, budget = follower.kkt, costs.columns, follower.budget
    narrowing = Narrowing(costs, kkt.step_of[columns])
    narrowing.run(budget.part(NARROWING_SHARE))
    follower.incumbents.raise_bounds(point, narrowing.bound)
    lps = NodeLPs(follower.incumbents, point, budget, structure.basic)
    if (answer := lps.solve_with(held(columns, narrowing.best))).has_point:
        follower.heuristic(lps).near(answer.v, answer=answer)
    if (box := narrowing.box_below(follower.incumbents.cost[point])) is None:
        return structure
    fixes = dict(zip(columns.tolist(), zip(*box.tolist(), strict=True), strict=True))
    return Structure(
        dataclasses.replace(kkt, primal=kkt.primal.within(fixes)), structure.thetas, budget
    )


def _search_stretches(strategy: Strategy, effort: float, follower: Follower) -> None:
    """Search the rest of the grid, in stretches that are short enough for a tight relaxation."""
    incumbents = follower.incumbents
    width = math.ceil(len(incumbents.thetas) / strategy.stretches)
    while len(points := np.flatnonzero(~incumbents.finished)[: min(width, MAX_POINTS)]):
        work_limit = EFFORT_GROWTH * effort if len(points) > 1 else math.inf
        tree = _tree(strategy, follower, points)
        if tree.run(work_limit):
            width = math.ceil(1.25 * width)
        else:  # either the stretch is too long, or this θ is harder
            width, effort = max(len(points) // 2, 1), 1.5 * effort
    # Added rows can make an LP too hard to check.
    if len(points := np.flatnonzero(incumbents.bound < incumbents.goal)):
        incumbents.finished[points] = False
        _tree(strategies.PLAIN, follower, points).run(math.inf)


def _structure(follower: Follower, points: Indices) -> Structure:
    if len(points) == len(follower.thetas):
        return follower.structure
    return Structure(follower.kkt, follower.thetas[points], follower.budget)


def _tree(strategy: Strategy, follower: Follower, points: Indices) -> SharedTree:
    return SharedTree(follower, points, strategy.plan(follower, _structure(follower, points)))


def _seed(follower: Follower, point: int) -> None:
    budget = follower.budget.part(SEED_SHARE)
    work_limit = SEED_WORK if budget.remaining() == math.inf else math.inf
    with contextlib.suppress(BudgetSpentError):
        lps = NodeLPs(follower.incumbents, point, budget, follower.structure.basic)
        carrying.seed(lps, follower.heuristic(lps), work_limit)
