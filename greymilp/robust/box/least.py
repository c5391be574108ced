"""The least value that nature can reach in a game."""

import math
from dataclasses import dataclass, replace

import numpy as np

from greymilp.arrays import Floats
from greymilp.budget import Budget
from greymilp.driver.tables import payoff_constant, solve_table
from greymilp.modeling.terms import FOLLOWER_OBJECTIVE
from greymilp.robust.box.game import ONE, REPLY, ROW, SHARE, Game
from greymilp.robust.box.nature import plain_shares, tabulated
from greymilp.robust.box.region import Region
from greymilp.robust.incumbent import Bound
from greymilp.tolerances import TIE, payoff_gap

ROOM = 1e-3  # of a row's range, which a rival reply keeps to spare
OUTER = (
    "The guarantee is an outer bound: the search for the plan's worst case ended without a proof, "
    "so the plan may do better."
)


@dataclass(frozen=True)
class Least:
    value: float  # proven, to the tolerance. Minus infinity if there is none
    tolerance: float = 0.0
    points: tuple[Floats, ...] = ()  # likely to meet the value, or to be infeasible
    obstacle: str = ""  # why there is no value, or why no point meets it
    is_stopped: bool = False
    slack: float = 0.0  # by which the bound of nature's search is below its optimum, `value`
    is_adequate: bool = False  # it is as near to a point as the search needs for now


def least_value(
    game: Game,
    region: Region,
    budget: Budget,
    gap: float = 0.0,
    is_willing: bool = False,
    has_prices: bool = False,
) -> Least:
    """`is_willing` lets a follower without costs share nature's aim.

    With `has_prices`, no share multiplies a variable in the rows of an integer follower, so nature
    can set its costs as prices.
    """
    if not has_prices and game.integer[np.setdiff1d(game.keys[REPLY], ONE)].any():
        plain = game.substituted(SHARE, plain_shares(game, region))
        if plain.is_product.any():
            return _by_better_replies(game, region, budget, gap)
    return _solve(game, region, budget, gap, is_willing)[0]


def best_reply(game: Game, region: Region, shares: Floats, budget: Budget) -> Floats | None:
    """Return the follower's reply at a point. It is NaN for a variable without terms."""
    game = game.substituted(SHARE, shares)
    side = -game.direction[FOLLOWER_OBJECTIVE]
    alone = replace(game.against(FOLLOWER_OBJECTIVE, side, game.in_follower_rows), follower_rows=0)
    found, _, reply = _solve(alone, region, budget)
    return reply if found.points else None


def _solve(
    game: Game, region: Region, budget: Budget, gap: float = 0.0, is_willing: bool = False
) -> tuple[Least, Floats, Floats]:
    """Also return the shares and the variables of the best point."""
    plain = plain_shares(game, region)
    game = game.substituted(SHARE, plain)
    table, columns = tabulated(game.willing() if is_willing else game, region, plain)
    outcome = solve_table(table, budget, gap=gap)
    shares, values = np.split(np.append(outcome.values[0], np.nan)[columns], [len(plain)])
    shares, bound = np.where(np.isnan(plain), shares, plain), Bound.of(outcome)
    value = -bound.optimum
    tolerance = float(payoff_gap(value, -payoff_constant(table, table.start)))
    points = () if np.isnan(outcome.objectives[0]) else (region.point(shares),)
    obstacle = OUTER * (not outcome.within_gap[0])
    least = Least(value, tolerance, points, obstacle, outcome.stopped, bound.slack)
    return least, shares, np.where(game.integer, values.round(), values)


def _by_better_replies(game: Game, region: Region, budget: Budget, gap: float) -> Least:
    """A table has no price of an integer, so here nature picks the reply too.

    It learns that in each block the follower gains at least what another reply would, wherever
    that one is feasible with room to spare. So the value may be loose if the rows are uncertain.
    """
    relaxed = replace(game.take(game.keys[ROW] != FOLLOWER_OBJECTIVE), follower_rows=0)
    moving = game.take(game.in_follower_rows & (game.keys[SHARE] != ONE))
    rows, rivals = moving.keys[ROW], [game.tightest()]
    if len(rows) and game.integer[np.setdiff1d(game.keys[REPLY], ONE)].all():  # so they are few
        rivals.append(game.plus(-ROOM * game.direction[rows] * np.abs(moving.value), rows))
    value, points, tried = -math.inf, tuple[Floats, ...](), set[bytes]()
    slack = 0.0
    while True:
        found, shares, chosen = _solve(relaxed, region, budget, gap)
        value, points, before = max(value, found.value), (*found.points, *points[:1]), relaxed
        reply, slack = None, max(slack, found.slack)
        for rival in rivals if found.points else ():
            reply = best_reply(rival, region, shares, budget)
            if reply is not None and reply.tobytes() not in tried:
                relaxed = _no_worse(relaxed, game, reply, shares, chosen[: len(reply)])
                if relaxed is not before:
                    tried.add(reply.tobytes())
        if relaxed is before:
            break
    is_exact = not (len(rows) or found.obstacle or reply is None or budget.is_spent)
    obstacle = OUTER * (not is_exact)
    return Least(value, found.tolerance, points, obstacle, budget.is_spent, slack)


def _no_worse(relaxed: Game, game: Game, reply: Floats, shares: Floats, chosen: Floats) -> Game:
    """Add a row for each block in which a reply beats the chosen one at these shares.

    A binary lifts it, for each constraint that nature may leave without room for that reply.
    """
    is_cost, blocks, count = game.keys[ROW] == FOLLOWER_OBJECTIVE, game.blocks, len(game.direction)
    reply = np.where(np.isnan(reply), chosen, reply)  # at these shares it has no terms
    (variable, share), block = game.keys[[REPLY, SHARE]][:, is_cost], blocks[0, is_cost]
    gains = game.direction[FOLLOWER_OBJECTIVE] * game.value[is_cost]
    changes = gains * np.append(shares, 1.0)[share] * (reply - chosen)[variable]
    better = np.flatnonzero(np.bincount(block, changes - TIE * np.abs(changes)) > 0)

    block_of = np.full(count, ONE)
    block_of[game.keys[ROW]] = blocks[1]
    slacks = game.take(game.in_follower_rows & np.isin(blocks[1], better)).substituted(REPLY, reply)
    row, moves = slacks.keys[ROW], slacks.keys[SHARE] != ONE
    room = game.direction[row] * slacks.value
    ends = np.where(moves, [room.clip(max=0), room.clip(min=0)], room)
    least, most = (np.bincount(row, end, count) for end in ends)
    size = np.bincount(row, moves * np.abs(slacks.value), count)
    unsure = np.flatnonzero((size > 0) & ((least < -TIE * size) | (game.direction == 0)))
    far = np.where(gains > 0, game.lower[variable], game.upper[variable])
    lifts = np.bincount(block, np.abs(gains * (reply[variable] - far)), len(game.lower) + count)
    is_lost = (game.direction[unsure] == 0) | ~np.isfinite(lifts[block_of[unsure]])
    if not len(better := np.setdiff1d(better, block_of[unsure[is_lost]])):
        return relaxed

    kept, unsure = np.isin(block, better), unsure[np.isin(block_of[unsure], better)]
    first, places = len(relaxed.direction), np.arange(len(unsure))
    rows = first + better.searchsorted(block[kept])
    relaxed = relaxed.plus(gains[kept], rows, variable[kept], share[kept])
    relaxed = relaxed.plus(-(gains * reply[variable])[kept], rows, ONE, share[kept])
    switches, rows, kept = (
        len(relaxed.lower) + places,
        first + len(better) + places,
        np.isin(row, unsure),
    )
    own = block_of[unsure]
    relaxed = relaxed.plus(lifts[own], first + better.searchsorted(own), switches)
    relaxed = relaxed.plus(
        -room[kept], rows[unsure.searchsorted(row[kept])], ONE, slacks.keys[SHARE, kept]
    )
    return replace(
        relaxed.plus(most[unsure], rows).plus(-most[unsure], rows, switches),
        direction=np.append(relaxed.direction, np.ones(len(better) + len(unsure))),
        lower=np.append(relaxed.lower, 0.0 * places),
        upper=np.append(relaxed.upper, np.ones(len(places))),
        integer=np.append(relaxed.integer, places >= 0),
    )
