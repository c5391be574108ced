"""The big-M MILP of a crisp problem, on top of a relaxation.

A pair gets a binary z, which is 1 where it is tight: s <= M (1 − z) and λ <= M z. It needs none if
presolve settles it, or if its block has a hull with binary weights, or an exact row of duality.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from greymilp.arrays import Flags, Floats, Indices
from greymilp.lp.graphs import members
from greymilp.lp.pulp_milp import Milp
from greymilp.relaxation.blocks import Blocks
from greymilp.relaxation.duality import add_multipliers
from greymilp.relaxation.relaxation import Relaxation, RelaxationBuilder
from greymilp.relaxation.tightening import Limits
from greymilp.search.methods.big_m import BigMs

SLACK, MULTIPLIER = 0, 1


class Switches:
    """Which pairs get a z and which Ms. A `complete` MILP has a z and a λ for every pair."""

    def __init__(self, base: Relaxation, blocks: Blocks, limits: Limits, complete: bool) -> None:
        self.base, self.blocks, self.limits, self.complete = base, blocks, limits, complete
        self.of_pair = blocks.of_multiplier[: base.kkt.pairs]
        hulled = np.zeros(blocks.count, dtype=np.bool_)
        if base.hulls is not None:
            hulled[base.hulls.exact] = True
        self.kept_blocks = ~hulled | complete
        self.kept_blocks[base.dual_blocks] = complete
        self.settled = limits.tight | limits.idle
        self.by_hull = hulled[self.of_pair] & ~self.settled
        self.present = self.kept_blocks[self.of_pair] & (complete | ~self.settled)
        # Two rows, as in `BigMs`.
        self.needed = self.present & np.array([~limits.idle & ~self.by_hull, ~limits.tight])
        self.needed[SLACK] |= self.present & limits.tight


@dataclass(frozen=True, eq=False)
class Formulation:
    """The scaled MILP, whose first columns and rows are the model's. -1 marks what it lacks."""

    milp: Milp
    switches: Switches
    multipliers: Indices  # columns
    binaries: Indices  # columns, by pair
    stationarity: Indices  # rows, by follower's variable
    covers: Indices  # the same
    big_m_rows: Indices  # by side and pair

    def tight(self, values: Floats) -> Indices:
        """Return the pairs that a point of the MILP holds tight."""
        tight = (self.binaries >= 0) & (values[self.binaries] > 0.5) | self.switches.limits.tight
        if (hulls := self.switches.base.hulls) is not None:
            tight |= ((values[hulls.weight] > 0.5) @ hulls.tight)[: len(tight)] > 0
        return np.flatnonzero(tight)


def formulate(switches: Switches, big_ms: BigMs) -> Formulation:
    base, blocks, limits = switches.base, switches.blocks, switches.limits
    builder, pairs, present = RelaxationBuilder(base), base.kkt.pairs, switches.present
    multipliers, stationarity = add_multipliers(
        builder, base, blocks, limits.dual, switches.kept_blocks, switches.complete
    )
    binaries, big_m_rows = np.full(pairs, -1), np.full((2, pairs), -1)
    binaries[present] = builder.columns(
        limits.tight[present], (limits.tight | ~limits.idle)[present]
    )

    own = np.flatnonzero(switches.needed[SLACK])
    sizes = big_ms.values[SLACK, own]
    rows = big_m_rows[SLACK, own] = builder.rows(len(own), sizes - blocks.sides[:, own])
    place, cell = members(blocks.multiplier, own)
    builder.cells(rows[place], blocks.column[cell], -blocks.entries[:, cell])
    builder.cells(rows, binaries[own], sizes)
    own = np.flatnonzero(switches.needed[MULTIPLIER])
    rows = big_m_rows[MULTIPLIER, own] = builder.rows(len(own))
    builder.cells(rows, multipliers[own], 1.0)
    builder.cells(rows, binaries[own], -big_ms.values[MULTIPLIER, own])

    whole = [base.kkt.integers, binaries[present & ~switches.settled & ~switches.by_hull]]
    if base.hulls is not None:
        whole.append(base.hulls.weight[np.isin(base.hulls.block, base.hulls.exact)])
        own = np.flatnonzero(present & switches.by_hull)
        rows = builder.rows(len(own), equality=True)
        region, place = base.hulls.tight[:, own].nonzero()
        builder.cells(rows, binaries[own], -1.0)
        builder.cells(rows[place], base.hulls.weight[region], 1.0)
    covers = _add_covers(builder, switches, binaries)

    lp = builder.relaxation().kkt.primal
    matrix = sparse.csr_array((lp.entries[0], (lp.row, lp.column)), (lp.rows, lp.columns))
    matrix.eliminate_zeros()
    (lower, _), (upper, room) = (np.split(side, [lp.columns]) for side in (lp.lower, lp.upper))
    integer: Flags = np.isin(np.arange(lp.columns), np.concatenate(whole))
    milp = Milp(
        matrix, np.where(room == 0, 0.0, -1.0), lp.rhs[0], lp.cost[0], lower, upper, integer
    )
    return Formulation(milp, switches, multipliers, binaries, stationarity, covers, big_m_rows)


def _add_covers(builder: RelaxationBuilder, switches: Switches, binaries: Indices) -> Indices:
    """Add the rows "some pair that blocks this variable's improving direction is tight"."""
    dual, limits = switches.base.kkt.dual, switches.limits
    gain, free = dual.rhs[0], dual.columns - len(binaries)
    blocks = dual.entries[0] * gain[dual.row] > 0
    covered = (gain != 0) & switches.kept_blocks[switches.blocks.of_variable]
    covered &= dual.lower[dual.columns :] == dual.upper[dual.columns :]
    covered[dual.row[dual.column >= len(binaries)]] = False  # an equality blocks it for free
    covered[dual.row[blocks & np.pad(limits.tight, (0, free))[dual.column]]] = False
    kept = blocks & covered[dual.row] & ~np.pad(limits.idle, (0, free))[dual.column]
    rows = np.full(dual.rows, -1)
    rows[covered] = builder.rows(int(covered.sum()), -1.0)
    builder.cells(rows[dual.row[kept]], binaries[dual.column[kept]], -1.0)
    return rows
