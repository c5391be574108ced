"""The whole proof: the plain tree while that is quick, and then what the structure calls for."""

import contextlib
import dataclasses
import logging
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
from greymilp.search.race import Contender, Race
from greymilp.search.shared import SharedTree
from greymilp.search.strategies import Strategy
from greymilp.settings import settings

log = logging.getLogger(__name__)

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
    incumbents = follower.incumbents
    incumbents.finished |= incumbents.proven
    if not len(points := np.flatnonzero(~incumbents.finished)):
        return
    if (name := settings().only_strategy) is not None:
        _tree(strategies.BY_NAME[name], follower, points).run(math.inf)
        return
    plain = _tree(strategies.PLAIN, follower, points)
    if plain.run(_patience(follower.kkt)):
        return
    _find_first_points(follower, plain.focus, is_lone=len(points) == 1)
    structure = _structure(follower, np.array([plain.focus]))
    if len(points) == 1:
        structure = _narrowed(follower, structure, plain.focus)
    winner = _race(follower, plain, structure)
    if winner.strategy is strategies.PLAIN:
        plain.run(math.inf)
    else:
        _search_stretches(winner.strategy, max(winner.tree.work, LEAST_EFFORT), follower)
        _retry_unproven(follower)


def _find_first_points(follower: Follower, focus: int, is_lone: bool) -> None:
    """See that a search which is stopped has something to show."""
    rows, budget = follower.kkt.primal.rows, follower.budget
    if rows >= LARGE and budget.remaining() < math.inf:
        follower.look_early(focus)
    is_short_of_time = rows >= HUGE and budget.remaining() < rows / ROWS_PER_SECOND
    if not is_lone or (is_short_of_time and follower.incumbents.cost[focus] == math.inf):
        _seed(follower, focus)


def _race(follower: Follower, plain: SharedTree, structure: Structure) -> Contender:
    chosen = strategies.choose(structure)
    # An integer follower's every check is a search too, of a problem with no follower.
    level = logging.INFO if structure.kkt.follower is not None else logging.DEBUG
    log.log(level, "Searching by %s", " and ".join(strategy.name for strategy in chosen))
    winner = Race(follower, plain, structure, chosen).winner()
    log.debug("%s ended after %.0f work units", winner.strategy.name, winner.tree.work)
    return winner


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


def _retry_unproven(follower: Follower) -> None:
    """Added rows can make an LP too hard to check, where the model's own would pass."""
    incumbents = follower.incumbents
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
