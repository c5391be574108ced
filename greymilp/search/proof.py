"""The whole proof: the plain tree while that is quick, and then what the structure calls for."""

import contextlib
import dataclasses
import logging
import math

import numpy as np

from greymilp.arrays import Indices
from greymilp.budget import BudgetSpentError
from greymilp.lp.linear import fixes_at
from greymilp.reductions.kkt import KKT
from greymilp.relaxation.structure import Structure
from greymilp.search import carrying, linking, strategies
from greymilp.search.follower import Follower
from greymilp.search.lps import NodeLPs
from greymilp.search.narrowing import Narrowing
from greymilp.search.plans import face, turns
from greymilp.search.race import Contender, Race
from greymilp.search.shared import SharedTree
from greymilp.search.strategies import Strategy
from greymilp.settings import settings

log = logging.getLogger(__name__)

LARGE = 600  # rows, from which the structure is looked at first
DENSE, DENSE_PATIENCE = 12, 25  # entries in a row on average, and the factor on the patience
MANY_PAIRS, BRIEF_PATIENCE = 40, 0.15  # pairs, and the factor on the patience beyond them
HUGE_LP, DWARFING = 10_000, 5  # rows, and times those of the plain LP
ROWS_SQUARED_PER_WORK = 1000  # which sets the most work for the first search over plans
BESIDE_HULLS = 0.1  # the share of that work, if the first LP is one of hulls and so nearly exact
FIRST_TURN_SHARE = 0.7  # the most that it may take of a time limit
MAX_POINTS = 4096  # in one stretch
EFFORT_GROWTH = 3  # a stretch is halved if one of its θ needs this many times a lone θ's work
LEAST_EFFORT = 600.0
SPLIT_WORK = 3000.0  # after tangents have stalled, without a time limit
NARROWING_SHARE = 0.6  # of a time limit
SEED_WORK, SEED_SHARE = 3000.0, 0.7  # without a time limit, and of one


def prove(follower: Follower) -> None:
    """Search every point of a sorted grid. If stopped, the incumbents still hold valid bounds."""
    _prove(follower)
    incumbents = follower.incumbents
    # Tangents alone may stall short of a proof, where split ranges still make progress.
    if (
        len(points := np.flatnonzero(incumbents.bound < incumbents.goal))
        and follower.structure.convex
    ):
        incumbents.finished[points] = False
        is_timed = follower.budget.remaining() < math.inf
        _tree(strategies.STRONGEST, follower, points).run(math.inf if is_timed else SPLIT_WORK)
        incumbents.finished[points] = True


def _prove(follower: Follower) -> None:
    incumbents = follower.incumbents
    incumbents.finished |= incumbents.proven
    if not len(points := np.flatnonzero(~incumbents.finished)):
        return
    if (name := settings().only_strategy) is not None:
        _tree(strategies.BY_NAME[name], follower, points).run(math.inf)
        return
    if len(points) == 1 and _evaluate(follower):
        return
    linking.prove(follower, points)
    if not len(points := np.flatnonzero(~incumbents.finished)):
        return
    plain = _tree(strategies.PLAIN, follower, points)
    if plain.run(_patience(follower.kkt, len(points))):
        return
    # Without prices, the tree evaluates a fixed plan just as directly, and for many θ at once.
    if len(points) > 1 and follower.kkt.prices and _evaluate(follower):
        return
    structure = _with_first_plans(follower, plain.focus, points)
    winner = _race(follower, plain, structure)
    if winner.strategy is strategies.PLAIN:
        plain.run(math.inf)
    else:
        _search_stretches(winner.strategy, max(winner.tree.work, LEAST_EFFORT), follower)
        _retry_unproven(follower)


def _evaluate(follower: Follower) -> bool:
    """Prove a fixed plan on the follower's optimal face. Return whether that ends the search."""
    incumbents = follower.incumbents
    if settings().evaluates_fixed_plans and face.applies(follower.kkt):
        for point in np.flatnonzero(~incumbents.finished).tolist():
            face.prove(follower.evaluator, incumbents, point, follower.budget)
    return bool(incumbents.finished.all())


def _with_first_plans(follower: Follower, focus: int, points: Indices) -> Structure:
    """Give each θ a plan before any gets a proof. Return the structure at the focus."""
    incumbents, budget, rows = follower.incumbents, follower.budget, _rows(follower.kkt)
    plans = follower.plans if rows >= settings().rows_for_first_turn else None
    is_timed = budget.remaining() < math.inf
    if plans is not None and is_timed:
        turns.find_any(plans, incumbents, focus)

    whole = structure = _structure(follower, np.array([focus]))
    if len(points) == 1:
        structure = _narrowed(follower, whole, focus)
    if plans is not None and structure is whole:  # a narrowed box has its best plan already
        # The first LP cannot be paused, and its time grows about as the square of its rows.
        work = rows**2 / ROWS_SQUARED_PER_WORK
        is_shared = is_timed and len(points) > 1
        share = FIRST_TURN_SHARE / (3 if is_shared else 1)
        own = budget.part(share)
        turns.run_until_stalled(plans, focus, BESIDE_HULLS * work, own)
        if is_shared:
            turns.spread(plans, incumbents, points, budget.part(FIRST_TURN_SHARE), work)
        if not (plans.has_stalled or own.is_spent or structure.is_all_hulls):
            turns.run_until_stalled(plans, focus, work, own)
    if len(points) > 1:
        _seed(follower, focus)
    return structure


def _race(follower: Follower, plain: SharedTree, structure: Structure) -> Contender:
    chosen = strategies.choose(structure)
    # An integer follower's every check is a search too, of a problem with no follower.
    level = logging.INFO if structure.kkt.follower is not None else logging.DEBUG
    log.log(level, "Searching by %s", " and ".join(strategy.name for strategy in chosen))
    if chosen == [strategies.STRONGEST] and settings().plain_root_first:
        _bound_cheaply(follower, structure, plain.focus)
    winner = Race(follower, plain, structure, chosen).winner()
    log.debug("%s ended after %.0f work units", winner.strategy.name, winner.tree.work)
    return winner


def _rows(kkt: KKT) -> int:
    """Return the rows of the tree's LP, with McCormick's where products far outnumber replies."""
    products = 0 if kkt.prices is None else kkt.prices.products.shape[1]
    return kkt.primal.rows + 4 * max(products - 2 * kkt.dual.rows, 0)


def _bound_cheaply(follower: Follower, structure: Structure, point: int) -> None:
    """A huge first LP may outlast a time limit. If the plain one is far smaller, it goes first."""
    rows, plain_rows = (one.kkt.primal.rows for one in (structure.strongest, structure.basic))
    if rows >= max(HUGE_LP, DWARFING * plain_rows):
        lps = NodeLPs(follower.incumbents, point, follower.budget, structure.basic)
        follower.incumbents.raise_bounds(point, lps.solve_with({}).bound)


def _patience(kkt: KKT, points: int) -> float:
    """Return the plain tree's work at one θ, before the structure is looked at."""
    lp, work = kkt.primal, settings().plain_tree_work
    if _rows(kkt) >= LARGE:
        return 0.0
    if len(lp.row) > DENSE * lp.rows and not len(kkt.integers):  # long rows hide no structure
        return DENSE_PATIENCE * work
    # With many pairs it ends within its first nodes, or not for long. It may as well go on where
    # many θ share it, or with prices, whose critical regions are dear to find.
    is_brief = kkt.pairs > MANY_PAIRS and kkt.prices is None and points == 1
    return BRIEF_PATIENCE * work if is_brief else work


def _narrowed(follower: Follower, structure: Structure, point: int) -> Structure:
    """Return the structure of a box that holds every point better than the best one."""
    if (costs := structure.block_costs()) is None:
        return structure
    kkt, columns, budget = follower.kkt, costs.columns, follower.budget
    lps = NodeLPs(follower.incumbents, point, budget, structure.basic)
    if costs.has_prices and _is_root_close(follower, lps):
        return structure
    narrowing = Narrowing(costs, kkt.step_of[columns])
    narrowing.run(budget.part(NARROWING_SHARE))
    follower.incumbents.raise_bounds(point, narrowing.bound)
    if (answer := lps.solve_with(fixes_at(columns, narrowing.best))).has_point:
        follower.heuristic(lps).near(answer.v, answer=answer)
    if (box := narrowing.box_below(follower.incumbents.cost[point])) is None:
        return structure
    fixes = dict(zip(columns.tolist(), zip(*box.tolist(), strict=True), strict=True))
    return Structure(
        dataclasses.replace(kkt, primal=kkt.primal.within(fixes)), structure.thetas, budget
    )


def _is_root_close(follower: Follower, lps: NodeLPs) -> bool:
    """Whether the first LP's bound is close to a point, as where the blocks all tie at once.

    Boxes are slow to close around such a tie, and the tree is quick.
    """
    incumbents, root = follower.incumbents, lps.solve_with({})
    incumbents.raise_bounds(lps.point, root.bound)
    if root.has_point:
        follower.heuristic(lps).near(root.v, answer=root)
    cost = incumbents.cost[lps.point]
    return bool(cost < np.inf and cost - root.bound <= settings().gap_to_narrow_prices * abs(cost))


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
