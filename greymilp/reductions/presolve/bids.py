"""A bid that prices one quantity, and stands nowhere else, only picks that quantity.

Let a minimising follower pay p y, with p in [low, high]. Stationarity then only asks that y's
marginal value be at least `low`, unless y is at its lower bound, and at most `high`, unless y is at
its upper one. So does the cost low y + (high − low) max(0, y − q) for a q of the leader's, whose
slopes at q = y are [low, high]. Both give the same replies with the same duals.
"""

import numpy as np

from greymilp.arrays import Flags, Indices
from greymilp.lp.graphs import components
from greymilp.modeling.terms import FIRST_CONSTRAINT, FOLLOWER_OBJECTIVE
from greymilp.reductions.presolve.draft import FOLLOWER, LEADER, Draft, Point
from greymilp.reductions.presolve.substitution import SPREAD


def bids_as_quantities(draft: Draft) -> bool:
    """Rewrite each block that is then left with no price in its costs."""
    cells = draft.cells
    if not len(chosen := _bids(draft)):
        return False
    _, bid, amount, (weight, _) = cells.at(chosen)
    lower, upper, goal = draft.lower[bid], draft.upper[bid], draft.direction[FOLLOWER_OBJECTIVE]
    rest = cells.at(~np.isin(np.arange(len(cells.row)), chosen))
    uses = rest.slopes(amount)

    def inverse(point: Point) -> None:
        point.values[:, bid] = (-point.reduced_costs(uses)[:, amount] / weight).clip(lower, upper)

    draft.inverses.append(inverse)
    draft.open_bids += [draft.column_names[j] for j in bid[np.isinf(upper - lower)]]
    # The end nearer zero is the cost of all of y, and the other that of its part beyond q.
    near, far = np.where(np.abs(lower) <= np.abs(upper), [lower, upper], [upper, lower])
    is_free = np.isinf(near)
    draft.kind[amount[is_free]] = LEADER
    q, y, base, step = (part[~is_free] for part in (bid, amount, weight * near, weight * far))
    step -= base
    is_kinked, sense = np.isfinite(step), goal * np.sign(step)
    # Each new multiplier is the bid's distance from one end of its range, and is named after it.
    stems = np.array([draft.column_names[j] for j in q], dtype=np.object_)
    names = stems + np.where(near == lower, ".lower", ".upper")[~is_free]
    rows = draft.add_rows(names.tolist(), sense, True)
    names = (stems + np.where(near == lower, ".upper", ".lower")[~is_free])[is_kinked]
    beyond = draft.add_columns(names.tolist())
    for name in names:
        draft.rename(f"{name}.lower", name, 1.0)
    for own in (draft.lower, draft.upper, draft.same_as):
        own[q] = own[y]
    objective, ones = np.full(len(q), FOLLOWER_OBJECTIVE), np.ones(len(q))
    rest = rest.plus(
        draft.linear(objective, y, base),
        draft.linear(objective[is_kinked], beyond, -goal * np.abs(step[is_kinked])),
        draft.linear(rows, y, ones),
        draft.linear(rows, q, -ones),
        draft.linear(rows[is_kinked], beyond, sense[is_kinked]),
    )
    draft.remove(bid[is_free], draft.merged(rest)[0])
    return True


def _bids(draft: Draft) -> Indices:
    """Return the cells of the follower's objective that hold such a bid."""
    cells, count = draft.cells, len(draft.kind)
    row, price, column, ends = cells
    is_cost = row == FOLLOWER_OBJECTIVE
    if not len(priced := np.flatnonzero(is_cost & (price != draft.one))):
        return priced
    if draft.integer[draft.kind == FOLLOWER].any():  # which has no stationarity
        return priced[:0]
    bid, amount = price[priced], column[priced]
    near = np.minimum(np.abs(draft.lower[bid]), np.abs(draft.upper[bid]))
    # A free bid makes its quantity the leader's, which no other x may then multiply.
    is_alone = np.bincount(column, draft.kind[price] == LEADER, count)[amount] == 1
    is_modest = np.abs(ends[0, priced]) * near <= SPREAD * np.abs(ends[:, is_cost]).max()
    fits: Flags = np.where(np.isinf(near), is_alone, is_modest) & cells.crisp[priced]
    fits &= (draft.per_column(None)[bid] == 1) & (np.bincount(amount)[amount] == 1)
    fits &= (
        (draft.kind[bid] == LEADER) & ~draft.integer[bid] & (draft.lower[bid] < draft.upper[bid])
    )
    if not fits.any():
        return priced[:0]
    edges = cells.at(
        (row >= FIRST_CONSTRAINT) & draft.follows[row] & (draft.kind[column] == FOLLOWER)
    )
    block = components(edges.column, count + edges.row, count + len(draft.direction))[1]
    return priced[~np.isin(block[amount], block[np.append(amount[~fits], bid[~fits])])]
