"""Strong duality for each block: d·y >= λ·(h − A x), with McCormick's rows for each λ x.

The rows are exact where x is at an end of its range, so a block with binary linking variables needs
no pairs. A leader that only ever wants less of each block's gain needs no y either: it minimises
the dual's.
"""

import dataclasses
from typing import Any

import numpy as np

from greymilp.arrays import Flags, Floats, Indices
from greymilp.reductions.problem import PRODUCT_UNIT
from greymilp.relaxation.blocks import Blocks
from greymilp.relaxation.products import add_products
from greymilp.relaxation.relaxation import LOWER, UPPER, Relaxation, RelaxationBuilder
from greymilp.tolerances import NOISE

LARGEST = 1e5  # of a scaled number in these rows


def suited_blocks(base: Relaxation, blocks: Blocks, limits: Floats) -> Flags:
    """Mark the blocks whose products of x and a multiplier all have bounded factors."""
    multiplier, column = blocks.multiplier[blocks.is_linking], blocks.column[blocks.is_linking]
    sizes = np.abs(np.vstack([limits[:, multiplier], base.box[:, column]])).max(axis=0)
    huge = (np.abs(blocks.sides).max(axis=0) > LARGEST) & limits.any(axis=0)
    huge[multiplier[sizes > LARGEST]] = True
    return ~blocks.having(huge)


def exact_blocks(base: Relaxation, blocks: Blocks, limits: Floats) -> Flags:
    """Mark the blocks whose linking variables in rows have two values at most."""
    kkt, width = base.kkt, base.box[UPPER] - base.box[LOWER]
    is_loose = blocks.is_linking & (width[blocks.column] > kkt.step_of[blocks.column])
    return ~blocks.having(blocks.multiplier[is_loose & limits[:, blocks.multiplier].any(axis=0)])


def with_duality(base: Relaxation, blocks: Blocks, limits: Floats, chosen: Flags) -> Relaxation:
    """Add the chosen blocks' multipliers, within `limits`, and their rows."""
    kkt, builder = base.kkt, RelaxationBuilder(base)
    row_of, changes = _add_dual_gains(builder, base, blocks, limits, chosen)
    own = np.flatnonzero(chosen[blocks.of_variable])
    builder.cells(row_of[blocks.of_variable[own]], kkt.followers.start + own, -kkt.dual.rhs[:, own])
    return dataclasses.replace(builder.relaxation(), **changes)


def opposed(base: Relaxation, blocks: Blocks, limits: Floats) -> Relaxation | None:
    """Put each block's dual objective in the place of its gain, if that leaves the leader no y.

    The leader's objective and each of its rows must hold just a multiple of the gain, and be the
    better for less of it. Then the least dual objective, which is the gain, serves them all.
    """
    kkt, lp = base.kkt, base.kkt.primal
    gains, block = np.zeros((2, lp.columns)), np.full(lp.columns, -1)
    gains[:, kkt.followers], block[kkt.followers] = kkt.dual.rhs, blocks.of_variable
    if (prices := kkt.prices) is not None:
        if len(prices.used) or (prices.terms[1] >= kkt.followers.start).any():
            return None
        product, _, amount = prices.products
        gains[:, product], block[product] = prices.gains, block[amount]
    # The leader's uses of the reply. The objective counts as one more row.
    costs = np.flatnonzero(lp.cost.any(axis=0) & (block >= 0))
    cells = np.flatnonzero(kkt.leader_rows[lp.row] & (block[lp.column] >= 0))
    row = np.append(lp.row[cells], np.full(len(costs), lp.rows))
    column, entries = (
        np.append(lp.column[cells], costs),
        np.hstack([lp.entries[:, cells], lp.cost[:, costs]]),
    )
    uses, first, use = np.unique(row * blocks.count + block[column], True, True)
    use_row, use_block = np.divmod(uses, blocks.count)
    gain_sizes = np.abs(gains).sum(axis=0)
    if not len(uses) or not gain_sizes[column].all():
        return None
    shares = (np.abs(entries).sum(axis=0) / gain_sizes[column])[first]
    terms = np.bincount(block[gain_sizes > 0], minlength=blocks.count)
    chosen = np.isin(np.arange(blocks.count), use_block)
    if not (
        np.allclose(entries, shares[use] * gains[:, column], rtol=NOISE, atol=0.0)
        and np.array_equal(np.bincount(use), terms[use_block])
        and lp.upper[lp.columns + lp.row[cells]].all()  # no equality
        and (suited_blocks(base, blocks, limits) & exact_blocks(base, blocks, limits))[chosen].all()
    ):
        return None

    builder, value_of = RelaxationBuilder(base), np.zeros(blocks.count, dtype=np.intp)
    row_of, changes = _add_dual_gains(builder, base, blocks, limits, chosen)
    value_of[chosen] = builder.columns(np.full(chosen.sum(), -np.inf), np.inf)
    builder.cells(row_of[chosen], value_of[chosen], -1.0)
    in_rows = use_row < lp.rows
    builder.cells(lp.row[cells], lp.column[cells], -lp.entries[:, cells])
    builder.cells(use_row[in_rows], value_of[use_block[in_rows]], shares[in_rows])
    relaxation = builder.relaxation()
    cost = relaxation.kkt.primal.cost
    cost[:, costs], cost[:, value_of[use_block[~in_rows]]] = 0.0, shares[~in_rows]
    changes["dual_blocks"] = np.arange(blocks.count)
    return dataclasses.replace(relaxation, is_opposed=True, **changes)


def _add_dual_gains(
    builder: RelaxationBuilder, base: Relaxation, blocks: Blocks, limits: Floats, chosen: Flags
) -> tuple[Indices, dict[str, Any]]:
    """Start a row `λ·(h − A x) + … <= 0` for each chosen block. Return each block's row, and the
    relaxation's new fields.
    """
    column_of, stationarity = add_multipliers(builder, base, blocks, limits, chosen)
    used = chosen[blocks.of_multiplier] & limits.any(axis=0)
    row_of = np.zeros(blocks.count, dtype=np.intp)
    row_of[chosen] = builder.rows(int(chosen.sum()))
    builder.cells(row_of[blocks.of_multiplier[used]], column_of[used], blocks.sides[:, used])
    linking = blocks.is_linking & used[blocks.multiplier]
    multiplier, x, entries = (
        blocks.multiplier[linking],
        blocks.column[linking],
        blocks.entries[:, linking],
    )
    needs = np.array([(entries < 0).any(axis=0), (entries > 0).any(axis=0)])
    products = add_products(builder, column_of[multiplier], x, needs)
    builder.cells(row_of[blocks.of_multiplier[multiplier]], products, -PRODUCT_UNIT * entries)
    exact = chosen & exact_blocks(base, blocks, limits)
    changes: dict[str, Any] = {
        "multipliers": column_of,
        "stationarity": stationarity,
        "dual_blocks": np.flatnonzero(exact),
    }
    if exact[chosen].all():  # no narrower box could make these rows any tighter
        changes |= {"shaped": base.shaped, "factors": base.factors}
    return row_of, changes


def add_multipliers(
    builder: RelaxationBuilder,
    base: Relaxation,
    blocks: Blocks,
    limits: Floats,
    chosen: Flags,
    idle_too: bool = False,
) -> tuple[Indices, Indices]:
    """Add the chosen blocks' multipliers and stationarity, where `base` lacks them.

    Return each multiplier's column and each follower variable's row, or -1.
    """
    dual = base.kkt.dual
    column_of = np.full(dual.columns, -1) if base.multipliers is None else base.multipliers.copy()
    row_of = np.full(dual.rows, -1) if base.stationarity is None else base.stationarity.copy()
    new = chosen[blocks.of_multiplier] & (limits.any(axis=0) | idle_too) & (column_of < 0)
    column_of[new] = builder.columns(limits[LOWER, new], limits[UPPER, new])
    rows = chosen[blocks.of_variable] & (row_of < 0)
    row_of[rows] = builder.rows(int(rows.sum()), dual.rhs[:, rows], equality=True)
    cells = new[dual.column]
    builder.cells(row_of[dual.row[cells]], column_of[dual.column[cells]], dual.entries[:, cells])
    return column_of, row_of
