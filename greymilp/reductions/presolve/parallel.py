"""Rows or columns that are multiples of each other at every θ."""

import numpy as np

from greymilp.arrays import Flags, Floats, Indices
from greymilp.modeling.terms import FOLLOWER_OBJECTIVE
from greymilp.reductions.presolve.draft import Draft, Point, firsts
from greymilp.tolerances import NOISE, ROUNDING


def parallel_rows(draft: Draft) -> bool:
    """Keep the tightest of a level's parallel rows, and make an equality of two that meet.

    A row whose dual is used takes no part, since its twin could share that dual.
    """
    cells = draft.cells
    own = cells.at(draft.is_plain[cells.row] & (cells.column != draft.one))
    keys = 2 * (own.price * len(draft.kind) + own.column) + draft.follows[own.row]
    rows, group, unit = _multiples(own.row, keys, own.ends)
    if not len(rows):
        return False
    sense, constants = draft.direction[rows] * np.sign(unit), draft.constants()[:, rows] / unit
    is_needed, tightest = np.zeros(len(rows), dtype=np.bool_), np.full((2, len(rows)), -1)
    for best, side in zip(tightest, (-1, 1), strict=True):
        own_side, room = np.flatnonzero(sense != -side), side * constants
        chosen = own_side[firsts(group[own_side], room.sum(axis=0)[own_side], sense[own_side] != 0)]
        best[group[chosen]] = chosen
        least = room[:, best[group[own_side]]]
        is_needed[own_side] |= (room[:, own_side] < least - NOISE * np.abs(least)).any(axis=0)
        is_needed[chosen] = True
    a, b = tightest[:, (tightest >= 0).all(axis=0)]
    meet = (sense[a] * sense[b] != 0) & _same(constants[:, a], constants[:, b])
    kept, twin, ratio = rows[a[meet]], rows[b[meet]], (unit[a] / unit[b])[meet]
    is_needed[b[meet]] = False
    if is_needed.all():
        return False
    signs = -draft.direction[FOLLOWER_OBJECTIVE] * draft.direction[kept]  # of the duals as written

    def inverse(point: Point) -> None:
        other = np.where(signs * point.duals[:, kept] < 0, point.duals[:, kept], 0.0)
        point.duals[:, kept] -= other
        point.duals[:, twin] = ratio * other

    draft.inverses.append(inverse)
    draft.direction[kept] = 0.0
    draft.keep(cells.at(~np.isin(cells.row, rows[~is_needed])))
    return True


def split_variables(draft: Draft) -> bool:
    """Join two variables that start at zero, and only ever stand as their difference."""
    cells, sign = draft.cells, 1.0 * (draft.lower == 0) - (draft.upper == 0)
    both = cells.plus(cells._replace(price=cells.column, column=cells.price))
    both = both.at(((sign != 0) & ~draft.integer)[both.column])
    keys = 2 * (both.row * len(draft.kind) + both.price) + draft.kind[both.column]
    order = np.lexsort((keys, both.column))
    columns, group, unit = _multiples(both.column[order], keys[order], both.ends[:, order])
    if not len(columns):
        return False
    unit = unit * sign[columns]
    a, b = firsts(group, -unit), firsts(group, unit)
    a, b = (side[(unit[a] > 0) & (unit[b] < 0)] for side in (a, b))
    if not len(a):
        return False
    kept, gone, ratio = columns[a], columns[b], -unit[b] / unit[a]

    def inverse(point: Point) -> None:
        beyond = np.minimum(sign[kept] * point.values[:, kept], 0.0)
        point.values[:, kept] -= sign[kept] * beyond
        point.values[:, gone] = -sign[gone] * beyond / ratio

    draft.inverses.append(inverse)
    reach = ratio * (draft.upper - draft.lower)[gone]
    draft.lower[kept] -= np.where(sign[kept] > 0, reach, 0.0)
    draft.upper[kept] += np.where(sign[kept] < 0, reach, 0.0)
    draft.same_as[kept], names, sides = -1, draft.column_names, {1: "upper", -1: "lower"}
    for j, k, size in zip(kept.tolist(), gone.tolist(), ratio.tolist(), strict=True):
        draft.rename(f"{names[j]}.{sides[-sign[j]]}", f"{names[k]}.{sides[sign[k]]}", 1 / size)
    draft.remove(gone, cells.at(~np.isin(cells.column, gone) & ~np.isin(cells.price, gone)))
    return True


def _same(first: Floats, second: Floats) -> Flags:
    return np.asarray((np.abs(first - second) <= NOISE * np.abs(first)).all(axis=0))


def _multiples(line: Indices, key: Indices, ends: Floats) -> tuple[Indices, Indices, Floats]:
    """Return the lines that may have a multiple, a label that multiples share, and each one's unit.

    The entries are sorted by line, and in one order of their keys within each.
    """
    is_first = np.diff(line, prepend=-1) != 0
    starts, place = np.flatnonzero(is_first), np.cumsum(is_first) - 1
    heads = ends[:, starts]
    unit = np.where(np.abs(heads[0]) >= 0.3 * np.abs(heads[1]), heads[0], heads[1])
    shapes = ends / unit[place]
    prints = np.bincount(place, np.sin(key) * (shapes[0] + np.e * shapes[1]))
    order = np.argsort(prints)
    is_like = np.diff(prints[order]) <= ROUNDING * (1 + np.abs(prints[order[1:]]))
    if not is_like.any():
        return starts[:0], starts[:0], unit[:0]
    # Equal fingerprints only suggest it, so compare each line with the first of its run.
    model = np.empty_like(order)
    model[order] = order[np.maximum.accumulate(np.append(0, ~is_like) * np.arange(len(order)))]
    lengths = np.bincount(place)
    other = np.minimum(np.arange(len(line)) + (starts[model] - starts)[place], len(line) - 1)
    differs = (key != key[other]) | ~_same(shapes, shapes[:, other])
    fits = (np.bincount(place, differs) == 0) & (lengths == lengths[model])
    found = np.flatnonzero(fits & (np.bincount(model, fits)[model] > 1))
    return line[starts[found]], np.unique(model[found], return_inverse=True)[1], unit[found]
