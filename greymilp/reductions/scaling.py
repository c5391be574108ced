"""The scale of a table: a power of two for each row, each column and each block of the follower.

1. The table's numbers become entries of one least-squares fit. A bound is one more row.
2. Where they lie far apart, loose limits leave the fit, and a part of another size gets
   objectives of its own. Neither may then set the scale of anything else.
3. The fit levels the entries, and one common factor lifts the limits above the tolerances.
4. Duals and products follow from their rows and factors, and each objective is lifted too.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from greymilp.arrays import Flags, Floats, Indices
from greymilp.lp.graphs import components, grouped, medians
from greymilp.modeling.terms import FIRST_CONSTRAINT, FOLLOWER_OBJECTIVE, LEADER_OBJECTIVE, Table
from greymilp.reductions.balancing import LARGEST, SMALLEST, Entries, lift
from greymilp.reductions.parts import linking_variables

PRODUCT_UNIT = 16.0  # a product's column is its scaled factors' product over this
# How much a cost, a right-hand side and a bound count in the fit, beside a matrix entry.
COST_WEIGHT, RHS_WEIGHT, BOUND_WEIGHT = 0.3, 0.2, 0.1
WIDE, MUTED = 32.0, 1e-6  # log2 of a span of the leader's costs, and their weight beyond it
LOOSE = 10.0  # log2 of how far a loose limit lies above 1, and above its part's other limits
NEGLIGIBLE = -20.0  # log2 of a limit that is too small to say what is loose
UNLIKE = 16.0  # log2 of how far a part's or a block's costs must lie from the others' to go alone
COARSEST_UNIT = 7.0  # log2 of a unit of the leader's objective whose tolerance is about 1e-6


@dataclass(frozen=True, eq=False)
class Scale:
    """Signed powers of two. The user's v is `column` × ours; our row is `row` × the user's.

    `row` follows `Table.row`, and its signs make the leader minimise, the follower maximise, and
    every inequality `<=`. The follower's independent blocks have the same replies under any
    positive weights, so the costs of each may have a further factor.
    """

    row: Floats
    column: Floats
    row_weight: Floats  # that factor, for the block of each row
    column_weight: Floats  # and of each column, the constant's included

    def of_cells(self, row: Indices, column: Indices) -> Floats:
        """Return the factor on each of a table's cells, those of its constants included."""
        weight = np.where(row == FOLLOWER_OBJECTIVE, self.column_weight[column], 1.0)
        return np.asarray(self.row[row] * np.append(self.column, 1.0)[column] * weight)

    def distance(self, other: Scale) -> float:
        """Return log2 of the largest ratio between two factors of one row, column or block."""
        ours, theirs = (np.concatenate([s.row, s.column, s.column_weight]) for s in (self, other))
        return float(np.abs(np.log2(ours / theirs)).max())


@dataclass(frozen=True, eq=False)
class _Cells:
    """A table's non-zero cells: their places, and log2 of their sizes."""

    row: Indices
    column: Indices
    logs: Floats

    def at(self, kept: Flags) -> _Cells:
        return _Cells(self.row[kept], self.column[kept], self.logs[kept])


def find_scale(table: Table, row: Indices, column: Indices, sizes: Floats) -> Scale:
    """Scale a table whose cells have these non-zero sizes."""
    cells = _Cells(row, column, np.log2(sizes))
    # Constants of objectives, and the follower's costs of x, change no decision.
    matters = (row >= FIRST_CONSTRAINT) | (column < table.constant_column)
    cells = cells.at(matters & ((row != FOLLOWER_OBJECTIVE) | (column >= table.leader_columns)))
    hints = _price_sizes(table, cells) if table.has_prices else np.zeros(table.constant_column)
    return _completed(table, cells, *_levelled(table, cells, cells, hints))


def _price_sizes(table: Table, cells: _Cells) -> Floats:
    """A price or a dual may stand in no row and have no bound. The costs beside it give a size."""
    hints = np.zeros(table.constant_column)
    row, column = cells.row, cells.column
    is_linear = (column < table.variable_columns) | (column == table.constant_column)
    if not (is_linear & (row == FOLLOWER_OBJECTIVE)).any() or _has_known_prices(table, cells):
        return hints
    linear = cells.at(is_linear)
    first = _completed(table, linear, *_levelled(table, linear, cells, hints))
    duals = slice(table.variable_columns, table.first_product)
    hints[duals] = PRODUCT_UNIT * np.abs(first.column[duals])
    terms = (row == FOLLOWER_OBJECTIVE) & ~is_linear
    x, y = table.factors[:, column[terms] - table.first_product]
    terms[terms] = is_price = (x < table.leader_columns) & (y >= table.leader_columns)
    x, y = x[is_price], y[is_price]
    logs = -cells.logs[terms] - np.log2(np.abs(first.of_cells(row[terms], y)))
    counts = np.bincount(x, minlength=len(hints))
    hints[x] = PRODUCT_UNIT * np.exp2(np.bincount(x, logs, len(hints))[x] / counts[x])
    return hints


def _has_known_prices(table: Table, cells: _Cells) -> bool:
    """Whether a fixed plan gives each price its size, and duals stand only in products."""
    linking = linking_variables(table)
    prices = np.intersect1d(linking, table.factors)
    is_dual = (cells.column >= table.variable_columns) & (cells.column < table.first_product)
    is_fixed = (table.lower == table.upper)[linking].all()
    return bool(is_fixed and table.lower[prices].all() and not is_dual.any())


def _levelled(table: Table, cells: _Cells, every: _Cells, hints: Floats) -> tuple[Floats, Floats]:
    """Return log2 of the factors that level these of `every` cell. A hint counts as a bound."""
    rows, columns = len(table.direction), table.constant_column
    cells = cells.at((cells.column < table.first_product) | (cells.column == columns))
    entries = _matrix_entries(table, cells).plus(_bound_entries(table, hints))
    if _span(np.append(entries.logs, every.logs)) > LOOSE:
        entries = _without_misleading_sizes(table, entries, every)
    row_logs, column_logs = _with_muted_costs(entries).balanced()
    # The matrix stays as it is if all rows grow and all columns shrink by one factor.
    limits, variable, sizes = entries.limit_sizes(column_logs)
    row, is_written = entries.row[limits], entries.row[limits] < rows
    sizes = np.where(is_written, entries.logs[limits] + row_logs[row], sizes)
    is_used = np.bincount(np.append(every.column, table.factors), minlength=columns) > 0
    shift = lift(sizes[is_used[variable]])
    row_logs, column_logs = row_logs[:rows] + shift, column_logs[:columns] - shift
    # A row with no variable is only its constant.
    lone = cells.at(np.bincount(cells.row, cells.column < columns, rows)[cells.row] == 0)
    row_logs[lone.row] = -np.round(lone.logs)
    return row_logs, column_logs.clip(-LARGEST, LARGEST)


def _matrix_entries(table: Table, cells: _Cells) -> Entries:
    row, column, is_rhs = cells.row, cells.column, cells.column == table.constant_column
    weights = np.where(row < FIRST_CONSTRAINT, COST_WEIGHT, np.where(is_rhs, RHS_WEIGHT, 1.0))
    # Each entry of a row or column that is far longer than most says little about its neighbours.
    # At full weight, one total over all periods would stop a chain of periods from being levelled.
    for line in (row, column):
        lengths = np.bincount(line)
        usual = np.median(lengths[lengths > 0]) if len(line) else 1.0
        weights = weights * np.where(is_rhs, 1.0, np.minimum(2 * usual / lengths[line], 1) ** 3)
    # Only an inequality that zero meets can be loose.
    constants = (table.start + table.end) * (table.column == table.constant_column)
    meets_zero = table.direction * np.bincount(table.row, constants, len(table.direction)) > 0
    may_be_loose = is_rhs & meets_zero[row] & (cells.logs > LOOSE)
    shape = len(table.direction), table.constant_column + 1
    return Entries(row, column, cells.logs, weights, may_be_loose, shape)


def _bound_entries(table: Table, hints: Floats) -> Entries:
    """Return a row v <= limit for each bound, each hint, and the unit step of each integer."""
    limits = np.array([-table.lower, table.upper, table.integer, hints])
    kind, column = np.nonzero(np.isfinite(limits) & (limits != 0))
    logs = np.log2(np.abs(limits[kind, column]))
    # Only a bound that zero meets can be loose. A square may keep its variable far below any.
    may_be_loose = (kind < 2) & (limits[kind, column] > 0)
    may_be_loose &= (logs > LOOSE) | np.isin(column, _squared(table))
    return _limit_entries(table, column, logs, may_be_loose)


def _limit_entries(table: Table, column: Indices, logs: Floats, may_be_loose: Flags) -> Entries:
    count, constants = len(column), np.full(len(column), table.constant_column)
    return Entries(
        np.tile(np.arange(count), 2),
        np.append(column, constants),
        np.append(np.zeros(count), logs),
        np.full(2 * count, BOUND_WEIGHT),
        np.append(np.zeros(count, dtype=np.bool_), may_be_loose),
        (count, table.constant_column + 1),
    )


def _squared(table: Table) -> Indices:
    return np.asarray(table.factors[0, table.factors[0] == table.factors[1]])


def _gradient_entries(table: Table, cells: _Cells) -> Entries:
    """Return a row for the derivative of each sum of products by each factor.

    The derivative of q y² − c x y − d y by y is 2 q y − c x − d. So y is about as large as c x / q
    or d / q, however far its bounds are.
    """
    columns, width = table.constant_column, table.constant_column + 1
    products = cells.at((cells.column >= table.first_product) & (cells.column < columns))
    factors = table.factors[:, products.column - table.first_product]
    row, logs = np.tile(products.row, 2), np.tile(products.logs, 2)
    by, other = factors.ravel(), factors[::-1].ravel()
    kept = np.maximum(by, other) < table.variable_columns
    kept &= (row != FOLLOWER_OBJECTIVE) | (by >= table.leader_columns)
    derivatives, place = np.unique((row * width + by)[kept], return_inverse=True)
    linear = cells.at(np.isin(cells.row * width + cells.column, derivatives))
    count = len(place) + len(linear.row)
    return Entries(
        np.append(place, derivatives.searchsorted(linear.row * width + linear.column)),
        np.append(other[kept], np.full(len(linear.row), columns)),
        np.append(logs[kept], linear.logs),
        np.full(count, BOUND_WEIGHT),
        np.zeros(count, dtype=np.bool_),
        (len(derivatives), width),
    )


def _square_entries(
    table: Table, cells: _Cells, part: Indices, relative: Floats, is_firm: Flags
) -> Entries:
    """Return a limit for each squared variable: where its square is as large as its part's costs.

    Those costs may pull on it through the rows, as y does on x in 2 y − x² with y <= x. In a
    part with no costs and no firm limit, a square of 1 is the only size that there is.
    """
    costs = cells.at(cells.row < FIRST_CONSTRAINT)
    linear = costs.at(costs.column < table.variable_columns)
    typical = medians(
        2 * part[linear.column] + linear.row, linear.logs + relative[linear.column], 2 * len(part)
    )
    products = costs.at(costs.column >= table.first_product)
    a, b = table.factors[:, products.column - table.first_product]
    logs = typical[2 * part[a] + products.row] - products.logs - relative[a]
    logs = np.where(np.isnan(logs) & ~is_firm[part[a]], -products.logs / 2, logs)
    kept = (a == b) & ~np.isnan(logs)
    return _limit_entries(table, a[kept], logs[kept], np.zeros(kept.sum(), dtype=np.bool_))


def _without_misleading_sizes(table: Table, entries: Entries, cells: _Cells) -> Entries:
    """Drop the loose limits, and give the costs of each unlike part or block a row of their own."""
    whole = entries.plus(_gradient_entries(table, cells))
    part, relative = whole.at(whole.row >= FIRST_CONSTRAINT).parts()
    limits, variable, _ = whole.limit_sizes(relative)
    is_firm = np.bincount(part[variable], ~whole.may_be_loose[limits], len(part)) > 0
    whole = whole.plus(_square_entries(table, cells, part, relative, is_firm))
    sizes, spans, loose = _part_sizes(table, whole, part, relative)
    natural = relative + sizes[part]
    row, rows = whole.row.copy(), whole.shape[0]
    groups = {LEADER_OBJECTIVE: part, FOLLOWER_OBJECTIVE: _blocks(table)[0]}
    for objective, group_of in groups.items():
        costs = np.flatnonzero((whole.row == objective) & ~np.isnan(natural[whole.column]))
        column = whole.column[costs]
        is_unlike = _unlike(group_of[column], whole.logs[costs] + natural[column])
        apart, place = np.unique(group_of[column[is_unlike]], return_inverse=True)
        row[costs[is_unlike]], rows = rows + place, rows + len(apart)
    kept = ~loose
    # The products size what loose limits leave open, and a square that a big-M would size wrongly.
    kept[len(entries.row) :] = loose.any() or (spans[part[_squared(table)]] > LOOSE).any()
    return replace(whole, row=row, shape=(rows, whole.shape[1])).at(kept)


def _part_sizes(
    table: Table, entries: Entries, part: Indices, relative: Floats
) -> tuple[Floats, Floats, Flags]:
    """Return log2 of each part's size and of the span of its limits, and mark the loose limits.

    The size is that of its middle firm limit, or else of the least of the others.
    """
    limits, variable, sizes = entries.limit_sizes(relative)
    owner, count, is_soft = part[variable], len(part), entries.may_be_loose[limits]
    is_firm = ~is_soft & (entries.logs[limits] > NEGLIGIBLE)
    least, most = np.full((2, count), np.nan)
    np.fmin.at(least, owner[is_soft | is_firm], sizes[is_soft | is_firm])
    np.fmax.at(most, owner, sizes)
    middle = medians(owner[is_firm], sizes[is_firm], count)
    size = np.where(np.isnan(middle), least, middle)
    loose = np.zeros(len(entries.row), dtype=np.bool_)
    loose[limits] = is_soft & (sizes > size[owner] + LOOSE)
    # A part with nothing but large bounds may lie anywhere within them, so it has no size.
    is_side = entries.row[limits] < len(table.direction)
    has_size = np.bincount(owner, is_firm | is_side, count) > 0
    return np.where(has_size, size, np.nan), most - least, loose


def _unlike(group: Indices, logs: Floats) -> Flags:
    """Mark the costs of each group that lies far from the group with the most costs."""
    if not len(group):
        return np.zeros(0, dtype=np.bool_)
    counts = np.bincount(group)
    middles = medians(group, logs, len(counts))
    return np.asarray(np.abs(middles[group] - middles[counts.argmax()]) > UNLIKE)


def _with_muted_costs(entries: Entries) -> Entries:
    """To level leader's costs that are far apart in any units, a fit would bend the rows."""
    costs = entries.row == LEADER_OBJECTIVE
    if _span(entries.logs[costs]) <= WIDE:
        return entries
    muted = entries.reweighted(np.where(costs, MUTED, 1.0))
    scaled = entries.logs[costs] + muted.balanced()[1][entries.column[costs]]
    return muted if _span(scaled) > WIDE else entries


def _span(logs: Floats) -> float:
    return float(np.ptp(logs)) if len(logs) else 0.0


def _completed(table: Table, cells: _Cells, row_logs: Floats, column_logs: Floats) -> Scale:
    """Add what follows from the fit: the factors of products, duals and objectives, and signs."""
    rows, columns = len(table.direction), table.constant_column
    duals = slice(table.variable_columns, table.first_product)
    products, dual_rows = slice(table.first_product, None), FIRST_CONSTRAINT + table.dual_rows

    def scaled_costs(objective: int) -> tuple[Indices, Floats]:
        column_logs[products] = column_logs[table.factors].sum(axis=0) + np.log2(PRODUCT_UNIT)
        costs = cells.at(cells.row == objective)
        return costs.column, costs.logs + column_logs[costs.column]

    row_logs[FOLLOWER_OBJECTIVE], row_weights, column_weights = _follower_lifts(
        table, *scaled_costs(FOLLOWER_OBJECTIVE)
    )
    # A dual's column is its row's multiplier.
    column_logs[duals] = (row_logs - row_weights)[dual_rows] - row_logs[FOLLOWER_OBJECTIVE]
    row_logs[LEADER_OBJECTIVE] = _leader_lift(scaled_costs(LEADER_OBJECTIVE)[1])

    # The fit knew neither of these two kinds of column, so level the leader's rows that hold them.
    cells = cells.at((cells.row >= FIRST_CONSTRAINT) & (cells.column < columns))
    late = cells.at(np.isin(cells.row, cells.row[cells.column >= table.variable_columns]))
    totals = np.bincount(late.row, late.logs + column_logs[late.column], rows)
    row_logs[late.row] = -np.round(totals[late.row] / np.bincount(late.row)[late.row])

    row_signs, column_signs = np.where(table.direction > 0, -1.0, 1.0), np.ones(columns)
    row_signs[FOLLOWER_OBJECTIVE] *= -1
    column_signs[duals] = row_signs[dual_rows] * row_signs[FOLLOWER_OBJECTIVE]
    column_signs[products] = column_signs[table.factors].prod(axis=0)
    return Scale(
        row_signs * np.exp2(row_logs),
        column_signs * np.exp2(column_logs),
        np.exp2(row_weights),
        np.exp2(column_weights),
    )


def _follower_lifts(table: Table, column: Indices, logs: Floats) -> tuple[float, Floats, Floats]:
    """Return log2 of the factor on the follower's costs, and of `Scale`'s two weights."""
    if _span(logs) <= UNLIKE:
        return lift(logs), np.zeros(len(table.direction)), np.zeros(table.constant_column + 1)
    of_column, of_row = _blocks(table)
    block = of_column[column]
    is_unlike = _unlike(block, logs)
    common, weights = lift(logs[~is_unlike]), np.zeros(len(of_column) + len(of_row))
    (apart, place), logs = np.unique(block[is_unlike], return_inverse=True), logs[is_unlike]
    for label, own in zip(apart, grouped(place, len(apart)), strict=True):
        weights[label] = lift(logs[own]) - common
    return common, weights[of_row], weights[of_column]


def _blocks(table: Table) -> tuple[Indices, Indices]:
    """Return the follower's block of each column and row. A product goes with its reply."""
    width, last = table.constant_column + 1, FIRST_CONSTRAINT + table.follower_rows
    terms = (table.row >= FIRST_CONSTRAINT) & (table.row < last) & table.on_follower
    products = np.unique(table.column[(table.row == FOLLOWER_OBJECTIVE) & table.on_product])
    factors = table.factors[:, products - table.first_product].ravel()
    is_reply = factors >= table.leader_columns
    labels = components(
        np.append(table.column[terms], np.tile(products, 2)[is_reply]),
        np.append(width + table.row[terms], factors[is_reply]),
        width + len(table.direction),
    )[1]
    return labels[:width], labels[width:]


def _leader_lift(logs: Floats) -> float:
    """Huge costs may all be idle at the optimum, so they must push none into the tolerance."""
    if not len(logs):
        return 0.0
    return max(lift(logs), float(round(min(SMALLEST - logs.min(), -COARSEST_UNIT))))
