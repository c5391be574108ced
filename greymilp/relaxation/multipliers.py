"""Bounds on the follower's multipliers.

Their set is unbounded, but a reply that has multipliers has some whose normals are independent
(Carathéodory). All these bounds hold for any such choice.

A constraint on one follower variable is a *bound*, whatever x it holds. The others are *main*,
with multipliers μ. Stationarity for variable j reads Σ B_ij μ_i + ρ_j = d_j, where ρ_j is the part
of its bounds. Independence gives three facts:

1. At most one bound of j has a multiplier, so the range of ρ_j bounds each of them.
2. If μ_i is not zero, some variable of row i has ρ_j = 0.
3. In a network, those variables join each such row to a known value by a path.
"""

import dataclasses

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from greymilp.arrays import Flags, Floats, Indices
from greymilp.budget import Budget
from greymilp.lp.graphs import components
from greymilp.lp.linear import DriftingLP
from greymilp.lp.propagation import Equations, crossed, gained
from greymilp.modeling.grey import between
from greymilp.relaxation.blocks import Blocks
from greymilp.tolerances import NOISE, ROUNDING

ROUNDS = 12
PATH_WORK = 3e6  # entries times rounds


def bound_cells(dual: DriftingLP) -> Flags:
    """Mark the entries of stationarity that belong to a bound, at every θ."""
    alone = np.bincount(dual.column, minlength=dual.columns)[dual.column] == 1
    return np.asarray(alone & (dual.entries[0] * dual.entries[1] > 0))


def multiplier_bounds(
    dual: DriftingLP, blocks: Blocks, thetas: Floats, budget: Budget
) -> tuple[Floats, Floats]:
    """Return a lower and an upper bound on each multiplier, valid at all of `thetas`.

    Of parallel main rows, such as the two halves of an equality, only one has a multiplier. So
    the first stands for them all.
    """
    first, factor = _parallel(dual)
    count, copies = dual.columns, np.flatnonzero(first != np.arange(dual.columns))
    if not len(copies):
        return _bounds(dual, blocks, thetas, budget)
    kept, lower = first[dual.column] == dual.column, dual.lower.copy()
    lower[first[copies[(factor[copies] < 0) | (dual.lower[copies] < 0)]]] = -np.inf
    merged = dataclasses.replace(
        dual,
        row=dual.row[kept],
        column=dual.column[kept],
        entries=dual.entries[:, kept],
        lower=lower,
    )
    lower, upper = _bounds(merged, blocks, thetas, budget)
    shared = np.isin(first, first[copies])
    ends = np.array([lower, upper])[:, first[shared]] / factor[shared]
    lower[shared] = np.maximum(np.minimum(ends.min(axis=0), 0.0), dual.lower[:count][shared])
    upper[shared] = np.maximum(ends.max(axis=0), 0.0)
    return lower, upper


def _parallel(dual: DriftingLP) -> tuple[Indices, Floats]:
    """Return, for each multiplier, the first whose crisp normal is parallel, and their ratio."""
    first, factor = np.arange(dual.columns), np.ones(dual.columns)
    is_crisp = np.bincount(dual.column, dual.entries[0] != dual.entries[1], dual.columns) == 0
    seen: dict[tuple[bytes, bytes], int] = {}
    for k in np.flatnonzero(is_crisp & (np.diff(dual.starts) > 1)).tolist():
        own = slice(dual.starts[k], dual.starts[k + 1])
        normal = dual.entries[0, own]
        first[k] = seen.setdefault((dual.row[own].tobytes(), (normal / normal[0]).tobytes()), k)
        factor[k] = normal[0] / dual.entries[0, dual.starts[first[k]]]
    return first, factor


def _bounds(
    dual: DriftingLP, blocks: Blocks, thetas: Floats, budget: Budget
) -> tuple[Floats, Floats]:
    count, single, ends = dual.columns, bound_cells(dual), thetas[[0, -1], None]
    entries, gains = between(dual.entries, ends), between(dual.rhs, ends)
    is_main = np.ones(count, dtype=np.bool_)
    is_main[dual.column[single]] = False
    main = dual.row[~single], dual.column[~single], entries[:, ~single]
    variables = np.arange(dual.rows)
    priced = np.flatnonzero((dual.lower[count:] != 0) | (dual.upper[count:] != 0))
    terms = (  # a price is one more term, of a known range
        np.append(main[0], priced),
        np.append(main[1], count + dual.rows + priced),
        np.hstack([main[2], np.ones((2, len(priced)))]),
    )
    without_bounds = Equations(*terms, gains)
    with_bounds = Equations(
        np.append(terms[0], variables),
        np.append(terms[1], count + variables),
        np.hstack([terms[2], np.ones((2, dual.rows))]),
        gains,
    )
    lower, upper = (
        np.concatenate([side[:count], np.zeros(dual.rows), side[count:]])
        for side in (dual.lower, dual.upper)
    )
    free, rising = dual.lower[dual.column] < 0, entries[0] > 0
    upper[count + dual.row[single & (free | rising)]] = np.inf
    lower[count + dual.row[single & (free | ~rising)]] = -np.inf

    def narrow() -> None:
        for _ in range(ROUNDS):
            budget.check()
            before = np.array([lower, upper])
            with_bounds.narrow(lower, upper)
            low, high = _balancing(without_bounds, lower, upper)
            lower[:count][is_main] = np.maximum(lower, low)[:count][is_main]
            upper[:count][is_main] = np.minimum(upper, high)[:count][is_main]
            if crossed(lower, upper).any():  # there are no multipliers, which the tree will prove
                lower[:], upper[:] = before
            if not gained(before, lower, upper):
                break

    narrow()
    endless = is_main & np.isinf(upper - lower)[:count]
    if endless.any():
        networks = blocks.having(endless) & _are_networks(
            main, gains.any(axis=0) | np.isin(variables, priced), blocks
        )
        on_paths = np.flatnonzero(is_main & networks[blocks.of_multiplier])
        longest = int(np.bincount(blocks.of_multiplier[on_paths]).max(initial=0))
        if longest and _follow_paths(without_bounds, lower, upper, on_paths, longest, budget):
            narrow()

    own, rho = dual.column[single], count + dual.row[single]
    ratios = np.vstack([lower[rho] / entries[:, single], upper[rho] / entries[:, single]])
    lower[own] = np.maximum(lower[own], np.minimum(ratios.min(axis=0), 0.0))
    upper[own] = np.maximum(ratios.max(axis=0), 0.0)
    return lower[:count], upper[:count]


def _balancing(stationarity: Equations, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Return the range of each μ that is zero or balances one of its variables (fact 2)."""
    low, high = stationarity.ranges(lower, upper)
    least, most = np.zeros(len(lower)), np.zeros(len(lower))
    np.minimum.at(least, stationarity.column, low)
    np.maximum.at(most, stationarity.column, high)
    return least, most


def _follow_paths(
    stationarity: Equations,
    lower: Floats,
    upper: Floats,
    rows: Indices,
    longest: int,
    budget: Budget,
) -> bool:
    """Grow ranges from zero, one step of a path a round (fact 3). Return False if too dear."""
    limits = np.array([np.minimum(lower[rows], 0.0), np.maximum(upper[rows], 0.0)])
    low, high = lower.copy(), upper.copy()
    low[rows] = high[rows] = 0.0
    for steps in range(longest):
        budget.check()
        if steps * len(stationarity.column) > PATH_WORK:
            return False
        reach = np.clip(np.array(_balancing(stationarity, low, high))[:, rows], *limits)
        settled = np.allclose(reach, [low[rows], high[rows]], rtol=10 * ROUNDING, atol=0.0)
        low[rows], high[rows] = reach
        if settled:  # the steps left would add only their margins
            low[rows], high[rows] = reach * (1 + 10 * ROUNDING * (longest - steps))
            break
    lower[rows], upper[rows] = np.maximum(lower, low)[rows], np.minimum(upper, high)[rows]
    return True


def _are_networks(main: tuple[Indices, Indices, Floats], has_cost: Flags, blocks: Blocks) -> Flags:
    """Mark blocks where each variable is in two main rows at most, and no cycle sets a value.

    A cycle sets none if its arcs cost nothing, or if it neither gains nor loses flow.
    """
    variable, row, entries = main
    degree = np.bincount(variable, minlength=len(blocks.of_variable))
    ordered = np.argsort(variable, kind="stable")
    first, second = ordered[degree[variable[ordered]] == 2].reshape(-1, 2).T
    with np.errstate(all="ignore"):
        factors = -entries[:, first] / entries[:, second]
    grey = (entries[0] != entries[1])[[first, second]].any(axis=0)
    unbalanced = grey | _unbalanced(row[first], row[second], factors[0], len(blocks.of_multiplier))
    costly = has_cost[variable[first]]
    networks = ~(blocks.having(row[first[unbalanced]]) & blocks.having(row[first[costly]]))
    networks[blocks.of_variable[degree > 2]] = False
    return networks


def _unbalanced(tail: Indices, head: Indices, factors: Floats, nodes: int) -> Flags:
    """Mark the arcs that break μ_head = factor × μ_tail, when it holds along a spanning forest."""
    roots = np.unique(components(tail, head, nodes)[1], return_index=True)[1]
    arcs = np.append(tail, np.full(len(roots), nodes)), np.append(head, roots)
    graph = sparse.csr_array((np.ones(len(arcs[0])), arcs), (nodes + 1, nodes + 1))
    order, parents = breadth_first_order(graph, nodes, directed=False)
    with np.errstate(all="ignore"):
        steps = dict(zip(zip(head.tolist(), tail.tolist(), strict=True), 1 / factors, strict=True))
        steps |= zip(zip(tail.tolist(), head.tolist(), strict=True), factors, strict=True)
        level = np.ones(nodes + 1)
        for node, parent in zip(order[1:].tolist(), parents[order[1:]].tolist(), strict=True):
            level[node] = level[parent] * steps.get((parent, node), 1.0)
        return ~(np.abs(level[tail] * factors / level[head] - 1) <= NOISE)
