"""Variables that are fixed, or that an equality defines: slacks, totals and copies."""

import numpy as np

from greymilp.arrays import Flags, Floats, Indices
from greymilp.modeling.terms import FIRST_CONSTRAINT, FOLLOWER_OBJECTIVE
from greymilp.reductions.presolve.draft import (
    DUAL,
    FOLLOWER,
    LEADER,
    Draft,
    Point,
    firsts,
    largest,
    sums,
)
from greymilp.reductions.presolve.limits import extreme_terms

FILL = 8  # how many times its own entries a substitution may add, where it can split a block
# How far apart it may bring a row's coefficients. A penalty on a variable that is exactly at its
# bound costs nothing, but as a difference of large terms it would widen the proof's tolerance.
SPREAD, BOUNDED_SPREAD = 1e6, 1e4


def fixed_variables(draft: Draft) -> bool:
    """Put in the value of the follower's fixed variables, and of any fixed factor of a product.

    A fixed x stays in its rows, which a plan may miss within the tolerance.
    """
    is_fixed = (draft.lower == draft.upper) & (draft.kind < DUAL) & ~draft.stuck
    if not is_fixed.any():
        return False
    cells = draft.cells
    where = (cells.price != draft.one) | (draft.kind[cells.column] == FOLLOWER)
    fixed = np.flatnonzero(is_fixed & ((draft.per_column(where) > 0) | (draft.kind == FOLLOWER)))
    if not len(fixed):
        return False
    values = draft.lower[fixed]

    def inverse(point: Point) -> None:
        point.values[:, fixed] = values

    if (rest := draft.substitute(cells, draft.linear(fixed, draft.one, values), where)) is not None:
        draft.inverses.append(inverse)
        draft.remove(fixed[draft.kind[fixed] == FOLLOWER], rest)
    return True


def defined_variables(draft: Draft) -> bool:
    """Solve equalities for one variable each. What is left of such a row is that one's bounds."""
    cells, one = draft.cells, draft.one
    if not len(pivots := _pivots(draft)):
        return False
    row, _, column, (entry, _) = cells.at(pivots)
    place = np.full(len(draft.direction), -1)
    place[row] = np.arange(len(row))
    is_pivot_row = place[cells.row] >= 0
    others = cells.at(is_pivot_row & (cells.column != column[place[cells.row]]))
    values = others._replace(row=column[place[others.row]])
    values = values.plus(draft.linear(column, one, 0 * entry))  # for a row of nothing else
    divisors = -np.append(entry[place[others.row]], entry)

    # The first bound takes over the row, in its units, so that a slack's row keeps its dual.
    side, bounded = np.nonzero(np.isfinite([draft.lower[column], draft.upper[column]]))
    limits = np.array([draft.lower, draft.upper])[side, column[bounded]]
    rows, senses = row[bounded], (2 * side - 1) * np.sign(entry[bounded])
    is_second = (side == 1) & np.isfinite(draft.lower[column[bounded]])
    names = [draft.row_names[i] for i in rows[is_second]]
    rows[is_second] = draft.add_rows(names, senses[is_second], draft.follows[rows[is_second]])
    free = cells.at(~is_pivot_row).plus(
        draft.linear(rows, column[bounded], -entry[bounded]),
        draft.linear(rows, one, entry[bounded] * limits),
    )
    if (rest := draft.substitute(free, values, divisors=divisors)) is None:
        return True
    uses, follows = free.slopes(column), draft.follows[row]
    lower, upper, integer = draft.lower[column], draft.upper[column], draft.integer[column]

    def inverse(point: Point) -> None:
        found = (-point.activities(others)[:, row] / entry).clip(lower, upper)
        point.values[:, column] = np.where(integer, np.round(found), found)
        point.duals[:, row] = follows * point.reduced_costs(uses)[:, column] / entry

    draft.inverses.append(inverse)
    draft.direction[rows] = senses
    draft.remove(column, rest)
    return True


def observed_totals(draft: Draft) -> bool:
    """Hand the leader each total that only it cares about, and that a square keeps from going.

    The row that defines it then joins no blocks of the follower's.
    """
    row, price, column, _ = draft.cells
    may = draft.follows[row] & draft.is_plain[row] & (draft.direction[row] == 0) & draft.is_own
    may &= (draft.per_column(draft.follows[row]) == 1)[column] & ~draft.integer[column]
    may &= (draft.per_column(price == column) > 0)[column] & draft.cells.crisp
    if not len(pivots := np.flatnonzero(may)):
        return False
    if not len(pivots := pivots[_binding_bounds(draft, pivots) == 0]):
        return False
    pivots = pivots[firsts(row[pivots], column[pivots])]
    draft.kind[column[pivots]], draft.follows[row[pivots]] = LEADER, False
    draft.keep(draft.merged(draft.cells)[0])  # which puts the factors in order again
    draft.inverses.append(lambda _: None)  # values keep their places, and such a row's dual is 0
    return True


def _pivots(draft: Draft) -> Indices:
    """Return cells to solve for, of which none has another's variable in its row."""
    row, _, column, _ = draft.cells
    may = (draft.direction[row] == 0) & ((draft.lower < draft.upper) & ~draft.stuck)[column]
    if not len(pivots := np.flatnonzero(may & draft.cells.crisp & draft.is_own)):
        return pivots
    limits = _binding_bounds(draft, pivots)
    if not (pays := np.isfinite(rank := _ranks(draft, pivots, limits))).any():
        return pivots[:0]
    pays &= _is_exact(draft, pivots) & _is_tame(draft, pivots, limits)
    pivots, rank = pivots[pays], rank[pays]
    best = firsts(row[pivots], rank, draft.per_column(None)[column[pivots]], -column[pivots])
    # Ties go by a fixed shuffle, so that a chain shrinks by a share in each round.
    pivots, turn = pivots[best], np.full(len(draft.direction), np.inf)
    turn[row[pivots]] = rank[best] + row[pivots] * np.pi % 1
    pivots = pivots[firsts(column[pivots], turn[row[pivots]])]
    row_of = np.full(len(draft.kind), -1)
    row_of[column[pivots]] = row[pivots]
    meet = np.isin(row, row[pivots]) & (row_of[column] >= 0) & (row_of[column] != row)
    a, b = row[meet], row_of[column[meet]]
    return pivots[~np.isin(row[pivots], np.where(turn[a] > turn[b], a, b))]


def _ranks(draft: Draft, pivots: Indices, limits: Floats) -> Floats:
    """Put slacks first, and give infinity to a pivot that would spoil the model's structure."""
    row, price, column, _ = draft.cells
    r, z = row[pivots], column[pivots]
    follows, is_product, in_rows = draft.follows[r], price != draft.one, row >= FIRST_CONSTRAINT
    length, own_length = draft.per_row(column != draft.one)[r], draft.per_row(draft.is_own)[r]
    terms, costs = draft.per_column(None), draft.per_column(row == FOLLOWER_OBJECTIVE)
    uses, has_cost = draft.per_column(in_rows)[z] - 1, costs[z] > 0
    follower_uses = draft.per_column(in_rows & draft.follows[row])[z] - follows
    is_unseen, is_linear = (follower_uses == 0) & ~has_cost, draft.per_column(is_product)[z] == 0

    # The follower's rows stay as sparse as they are, and it never sees a reply in place of an x.
    is_renaming = (length <= 2) & (own_length == length)
    pays = np.where(follows, (follower_uses <= 1) | (own_length <= 2), is_unseen | is_renaming)
    may_split = follows & ((follower_uses == 0) | (own_length == 1))
    pays &= uses * (length - 1) <= np.where(may_split, FILL, 1) * (uses + length)

    # Bounds that can bind come back as rows, which suits only a copy, a slack or a total.
    is_total = ~has_cost | (draft.per_row(draft.is_own & (costs[column] > 0))[r] == 1)
    is_slack = is_linear & np.where(follows, (follower_uses == 0) & is_total, terms[z] == 1)
    is_copy = (length <= 2) | (own_length == 1)
    pays &= (limits == 0) | is_copy | (is_slack & ((limits == 1) | (own_length <= 2)))

    # A bid keeps its one quantity, and a square stays one term. A dual that is used survives only
    # the loss of a plain slack.
    is_bid = (row == FOLLOWER_OBJECTIVE) & is_product & (terms[price] == 1)
    pays &= (draft.per_column(is_bid)[z] == 0) | (length <= 2)
    pays &= (draft.per_column(is_product & (price == column))[z] == 0) | (length <= 2)
    is_one_sided = np.isinf(draft.lower[z]) != np.isinf(draft.upper[z])
    pays &= ~draft.priced[r] | (is_unseen & is_linear & is_one_sided)
    return np.where(pays, 4.0 * (follower_uses > 0) + 2 * (limits > 0) + has_cost, np.inf)


def _binding_bounds(draft: Draft, pivots: Indices) -> Floats:
    """Count the bounds of each pivot's variable that the rest of its row does not imply."""
    row, _, column, (entry, _) = draft.cells.at(pivots)
    terms, count = extreme_terms(draft), len(draft.direction)
    is_endless = np.isinf(terms)
    terms[is_endless] = 0.0
    rest = sums(terms, draft.cells.row, count)[:, row] - terms[:, pivots]
    rest[sums(is_endless, draft.cells.row, count)[:, row] > is_endless[:, pivots]] = np.inf
    ends = entry * np.array([draft.lower[column], draft.upper[column]])
    return np.asarray(1.0 * (rest[0] > -ends.min(axis=0)) + (rest[1] > ends.max(axis=0)))


def _is_exact(draft: Draft, pivots: Indices) -> Flags:
    """Whether the result is affine in θ, whole where it must be, and has only legal products."""
    cells = draft.cells
    row, price, column, ends = cells
    r, _, z, (entry, _) = cells.at(pivots)
    is_product, count = price != draft.one, len(draft.kind)
    holds_x, holds_y, holds_dual = (draft.per_row(draft.kind[column] == k)[r] > 0 for k in range(3))
    is_price = np.bincount(price, minlength=count)[z] > 0
    is_amount = np.bincount(column, is_product, count)[z] > 0
    is_paid = np.bincount(column, draft.kind[price] == LEADER, count)[z] > 0
    is_grey = draft.per_row(~cells.crisp)[r] > 0
    has_grey_use = draft.per_column(~cells.crisp)[z] > 0
    unit = np.full(len(draft.direction), np.inf)  # a row's least coefficient
    np.minimum.at(unit, row, np.where(column == draft.one, np.inf, np.abs(ends).max(axis=0)))
    is_whole = cells.crisp & draft.integer[column] & (ends[0] / unit[row] % 1 == 0)
    return np.asarray(
        (draft.per_row(is_product)[r] == 0)
        & ~(is_grey & (has_grey_use | is_price))
        & ~((holds_y & is_price) | (holds_dual & is_amount) | (holds_x & is_paid))
        & (~draft.integer[z] | ((draft.per_row(~is_whole)[r] == 0) & (np.abs(entry) == unit[r])))
    )


def _is_tame(draft: Draft, pivots: Indices, limits: Floats) -> Flags:
    """Whether no row would get coefficients that are far apart, or a huge constant."""
    cells, rows, count = draft.cells, len(draft.direction), len(draft.kind)
    own, (r, _, z, (entry, _)) = cells.at(cells.column != draft.one), cells.at(pivots)
    sizes = np.abs(own.ends).max(axis=0)
    most, steep = largest(own.row, sizes, rows), largest(own.row, 1 / sizes, rows)  # 1 / the least
    # How far the new terms would lie above the least and below the largest of a row that gets them.
    factors = np.append(own.column, own.price)
    above = largest(factors, np.tile(sizes * steep[own.row], 2), count)[z] * most[r] / np.abs(entry)
    below = largest(factors, np.tile(most[own.row] / sizes, 2), count)[z] * steep[r] * np.abs(entry)
    shift = np.abs(draft.constants()).max(axis=0)[r] / np.abs(entry)
    is_copy = (draft.per_row(None)[r] <= 2) & (shift == 0) & (most[r] * steep[r] <= BOUNDED_SPREAD)
    is_near = np.maximum(above, below) <= np.where(limits > 0, BOUNDED_SPREAD, SPREAD)
    return np.asarray((draft.per_column(None)[z] == 1) | is_copy | (is_near & (shift <= SPREAD)))
