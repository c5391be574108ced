"""The leader's cost in each block as an explicit function of a few shared variables, at one θ."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from greymilp.arrays import Flags, Floats, Indices
from greymilp.lp.linear import Whitened
from greymilp.reductions.kkt import KKT
from greymilp.relaxation.bases import Bases
from greymilp.relaxation.exploring import Explorer, Group, sparse_rows
from greymilp.relaxation.relaxation import HUGE
from greymilp.settings import settings
from greymilp.tolerances import POSITIVE

# The block, the cost and the count of limits of each of some bases, and then all their limits.
_Regions = tuple[Indices, Floats, Indices, Floats]


@dataclass(frozen=True, eq=False)
class BlockCosts:
    """A basis is optimal in its critical region, where its limits are not negative. The cost of a
    block is the least of those whose regions hold x. Costs and limits are rows over (x, 1).

    The last block stands for the leader's own cost and rows.
    """

    columns: Indices  # of x
    box: Floats
    block: Indices  # of each region, sorted
    costs: Floats
    region: Indices  # of each limit, sorted
    limits: Floats  # with a margin for rounding error
    has_prices: bool  # in some block's costs, so that its reply jumps from region to region

    @classmethod
    def of(cls, explorer: Explorer, box: Floats, most_columns: int) -> BlockCosts | None:
        """Return None unless the leader has few variables, and its rows hold nothing else."""
        kkt, lp, first = explorer.kkt, explorer.kkt.primal, explorer.kkt.followers.start
        columns = np.flatnonzero(box[0, :first] < box[1, :first])
        has_prices = bool(explorer.moves_costs.any())
        if (
            not 0 < len(columns) <= most_columns
            or np.abs(box[:, columns]).max() > HUGE
            or explorer.uses.in_rows[first:].any()
            or (has_prices and not _are_few_prices(kkt, len(columns)))
        ):
            return None
        # Each of the leader's columns, and then the constant, as a row over (x, 1).
        leader = np.zeros((first + 1, len(columns) + 1))
        leader[:, -1] = np.append(box[0, :first], 1.0)
        leader[columns] = np.eye(len(columns), len(columns) + 1)
        parts, everything = [], np.ones(len(explorer.is_walked), dtype=np.bool_)
        for some, is_kept, group in explorer.walks(everything, needs_all=True, with_ties=True):
            of_bases = _of_replies if group.has_replies else _of_multipliers
            if (part := of_bases(explorer, leader, some, is_kept, group)) is None:
                return None
            parts.append(part)
        if not explorer.is_walked.all():
            return None

        numbers, cells = Whitened(lp, float(explorer.thetas[0])), kkt.leader_rows[lp.row]
        slacks = np.outer(numbers.rhs, leader[-1])
        np.add.at(slacks, lp.row[cells], -numbers.entries[cells, None] * leader[lp.column[cells]])
        is_equality = kkt.leader_rows & (lp.upper[lp.columns :] == 0)
        slacks = np.vstack([slacks[kkt.leader_rows], -slacks[is_equality]])
        own_cost = numbers.cost[None, :first] @ leader[:-1]
        parts.append((np.array([len(everything)]), own_cost, np.array([len(slacks)]), slacks))
        block, costs, counts, limits = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(block, kind="stable")
        region = np.repeat(np.argsort(order), counts)
        limits[:, -1] += POSITIVE * (
            np.abs(limits) @ np.append(np.abs(box[:, columns]).max(axis=0), 1)
        )
        by_region = np.argsort(region, kind="stable")
        return cls(
            columns,
            box[:, columns],
            block[order],
            costs[order],
            region[by_region],
            limits[by_region],
            has_prices,
        )


def _are_few_prices(kkt: KKT, count: int) -> bool:
    """Whether x has few variables, and each product is one of them times an amount."""
    assert kkt.prices is not None
    is_leaders = kkt.prices.products[1:] < kkt.followers.start
    is_linear_in_x = not len(kkt.prices.used) and (is_leaders.sum(axis=0) == 1).all()
    return bool(is_linear_in_x and count <= settings().most_narrowed_prices)


def _of_replies(
    explorer: Explorer, leader: Floats, some: Bases, is_kept: Flags, group: Group
) -> _Regions:
    """With x in its costs, a basis is one reply, optimal while no multiplier is negative."""
    kkt, lp, first = explorer.kkt, some.lp[is_kept], explorer.kkt.followers.start
    linking = leader[np.column_stack([group.linking[lp], np.full(len(lp), first)])]
    amounts = (some.reply()[is_kept, 0] @ linking)[..., -1]
    replies = sparse_rows(amounts, first + group.variables[lp], kkt.primal.columns)
    on_leader = (replies @ explorer.uses.costs[0])[:, [*range(first), -1]].toarray()
    multipliers = some.multiplier_forms[is_kept, 0] @ linking
    binds = some.can_leave[is_kept] & (some.multipliers.low[is_kept, 0] < 0)
    return group.blocks[lp], on_leader @ leader, binds.sum(axis=1), multipliers[binds]


def _of_multipliers(
    explorer: Explorer, leader: Floats, some: Bases, is_kept: Flags, group: Group
) -> _Regions | None:
    """With x in its sides, a basis is optimal while no slack is negative. None if not linear."""
    kkt, lp, first = explorer.kkt, some.lp[is_kept], explorer.kkt.followers.start
    linking = leader[np.column_stack([group.linking[lp], np.full(len(lp), first)])]
    replies, amounts = some.reply()[is_kept, 0] @ linking, first + group.variables[lp]
    by_column = explorer.uses.costs[0]
    on_reply, on_leader = by_column[:, [-1]].toarray()[amounts, 0], np.zeros((len(lp), first + 1))
    if (prices := kkt.prices) is not None and len(lp):
        # With the multipliers as numbers, their products are linear in the other factor.
        tight = np.take_along_axis(group.constraints[lp], some.tight[is_kept], axis=1)
        multipliers = some.multipliers.low[is_kept, 0]
        paid = sparse_rows(multipliers, prices.multipliers[tight], kkt.primal.columns) @ by_column
        on_own = paid[np.arange(len(lp))[:, None], amounts].toarray()
        on_leader = paid[:, [*range(first), -1]].toarray()
        others = paid.count_nonzero() - np.count_nonzero(on_own) - np.count_nonzero(on_leader)
        is_dual = np.isin(prices.products[1:], prices.multipliers)
        if others or not is_dual[0].all() or is_dual[1].any():
            return None
        on_reply = on_reply + on_own
    costs = (on_reply[:, None] @ replies)[:, 0] + on_leader @ leader
    slacks = some.slack_forms[is_kept, 0] @ linking
    binds = some.is_open[is_kept] & (some.slacks.low[is_kept, 0] < 0)
    return group.blocks[lp], costs, binds.sum(axis=1), slacks[binds]
