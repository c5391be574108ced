"""Rows that only bound one variable, and rows that the bounds already keep."""

import numpy as np

from greymilp.arrays import Floats
from greymilp.modeling.terms import FOLLOWER_OBJECTIVE
from greymilp.reductions.presolve.draft import Draft, Point, firsts, sums
from greymilp.tolerances import CANCELLATION, INTEGRALITY, RESIDUE, VERIFICATION, cancels


def singleton_rows(draft: Draft) -> bool:
    """Make a bound of each crisp row that holds one variable of its own level."""
    cells = draft.cells
    is_variable = cells.column != draft.one
    is_single = draft.is_plain & (draft.per_row(is_variable + 2.0 * ~cells.crisp) == 1)
    if not is_single.any():
        return False
    is_single = is_single[cells.row] & draft.is_own & (cells.price == draft.one)
    row, _, column, (entry, _) = cells.at(is_single)
    limit = -draft.constants()[0, row] / entry + 0.0
    tidy = limit.round(6)  # so that 0.1 y <= 0.3 allows 3
    limit = np.where(cancels(limit - tidy, np.abs(limit)), tidy, limit)
    sense, bounds = draft.direction[row] * np.sign(entry), np.array([draft.lower, -draft.upper])
    # Beside a big-M, a sliver of a step is a real amount: 0.5 <= 1e9 x rules out x = 0.
    sliver = np.minimum(INTEGRALITY, VERIFICATION / np.abs(entry)) + CANCELLATION * np.abs(limit)
    sources = []  # per side, the places of the rows that are its new bounds
    for bound, side in zip(bounds, (1, -1), strict=True):
        value = np.where(draft.integer[column], np.ceil(side * limit - sliver), side * limit)
        own = np.flatnonzero((sense != -side) & (value >= bound[column]))
        sources.append(best := own[firsts(column[own], -value[own])])
        bound[column[best]] = value[best]
    # Where rows cross, the search decides whether that is by more than its tolerance.
    fits = (bounds.sum(axis=0) <= 0)[column] & np.isfinite(limit)
    if not fits.any():
        return False
    draft.lower[column[fits]], draft.upper[column[fits]] = (
        bounds[:, column[fits]] * [[1], [-1]] + 0.0
    )
    sources = [best[fits[best] & draft.follows[row[best]]] for best in sources]
    for best, word in zip(sources, ("lower", "upper"), strict=True):
        for i, j, size in zip(row[best], column[best], np.abs(entry[best]).tolist(), strict=True):
            draft.rename(f"{draft.column_names[j]}.{word}", draft.row_names[i], size)
    rest = cells.at(~np.isin(cells.row, row[fits]))
    others, goal = rest.slopes(column), draft.direction[FOLLOWER_OBJECTIVE]

    def inverse(point: Point) -> None:
        costs = point.reduced_costs(others)
        for best, side in zip(sources, (1, -1), strict=True):
            cost, value = costs[:, column[best]], point.values[:, column[best]]
            binds = (goal * side * cost < 0) & np.isclose(value, limit[best], VERIFICATION)
            point.duals[:, row[best]] += binds * cost / entry[best]

    draft.inverses.append(inverse)
    draft.keep(rest)
    return True


def idle_rows(draft: Draft) -> bool:
    """Drop each row that no point within the bounds breaks. Its dual is zero."""
    cells, count = draft.cells, len(draft.direction)
    is_idle = draft.is_plain & (draft.per_row(None) > 0)
    terms = extreme_terms(draft)
    sizes = np.abs(terms)
    # A term that the sum may have lost counts again.
    is_lost = sizes < RESIDUE * sums(sizes, cells.row, count)[:, cells.row]
    excess = sums(terms, cells.row, count) + sums(np.where(is_lost, sizes, 0.0), cells.row, count)
    is_idle &= ((excess[0] <= 0) | (draft.direction > 0)) & (
        (excess[1] <= 0) | (draft.direction < 0)
    )
    if not is_idle.any():
        return False
    draft.inverses.append(lambda point: None)
    draft.keep(cells.at(~is_idle[cells.row]))
    return True


def extreme_terms(draft: Draft) -> Floats:
    """Return the most that each cell's term can be, and the most that minus the term can be."""
    _, price, column, ends = draft.cells
    with np.errstate(invalid="ignore"):
        corners = np.vstack([ends * draft.lower[column], ends * draft.upper[column]])
    corners[np.isnan(corners)] = 0.0  # zero times infinity
    return np.where(price == draft.one, [corners.max(axis=0), -corners.min(axis=0)], np.inf)
