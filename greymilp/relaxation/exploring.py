"""Walk the optimal bases of the blocks that have linking variables on one side only.

With linking variables only in the right-hand sides, the multipliers' vertices stay where they are.
With linking variables only in the costs, the replies do. Either way, one factor of each product is
a number at a basis.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from greymilp.arrays import Flags, Floats, Indices
from greymilp.budget import Budget
from greymilp.lp.graphs import members, places_in_groups
from greymilp.lp.highs import LPStatus, WarmLP
from greymilp.lp.linear import Fixes, fixes_at
from greymilp.modeling.grey import between
from greymilp.reductions.kkt import KKT
from greymilp.reductions.problem import PRODUCT_UNIT
from greymilp.relaxation import bases
from greymilp.relaxation.bases import ENDLESS, Bases, ParametricLPs
from greymilp.relaxation.blocks import Blocks
from greymilp.relaxation.multipliers import bound_cells
from greymilp.relaxation.relaxation import LOWER, UPPER, Relaxation
from greymilp.settings import settings

MAX_CELLS = 12_000  # constraints times variables and linking variables, in one block
SPREAD = 1e4  # of a normal's entries from 1, within which a zero can be told from a number


class Group(NamedTuple):
    """Blocks of one size, with a row of each array for each."""

    blocks: Indices
    constraints: Indices
    variables: Indices
    linking: Indices
    has_replies: np.bool_  # as its vertices, and not multipliers
    with_ties: bool  # every vertex among tied replies is wanted too


class Explorer:
    def __init__(self, base: Relaxation, blocks: Blocks, thetas: Floats, budget: Budget) -> None:
        kkt = self.kkt = base.kkt
        self._base, self.blocks, self.thetas, self._budget = base, blocks, thetas, budget
        self._ends, width = thetas[[0, -1], None], kkt.primal.columns
        self.box = base.box.clip(-ENDLESS, ENDLESS)
        self.uses = _Uses(kkt, self.box, self._ends)
        self._used = np.zeros(kkt.dual.columns, dtype=np.bool_)
        self._price, self._amount = np.zeros((2, 0), dtype=np.intp)
        self._gains = np.zeros((2, 0))
        if (prices := kkt.prices) is not None:
            self._used[prices.used] = True
            is_price = prices.terms[1] < kkt.followers.start
            _, self._price, self._amount = prices.terms[:, is_price]
            self._gains = between(prices.slopes[:, is_price], self._ends)

        in_rows = blocks.of_multiplier[blocks.multiplier[blocks.is_linking]]
        in_costs, linked = blocks.of_variable[self._amount], blocks.column[blocks.is_linking]
        moves = base.box[LOWER] < base.box[UPPER]
        self._moves_sides = np.bincount(in_rows, moves[linked], blocks.count) > 0
        self.moves_costs = np.bincount(in_costs, moves[self._price], blocks.count) > 0
        keys = np.append(in_rows * width + linked, in_costs * width + self._price)
        keys, linking_of = np.unique(keys, return_inverse=True)
        self._linking_block, self._linking_column = np.divmod(keys, width)
        self._row_linking, self._cost_linking = np.split(linking_of, [len(linked)])
        groups = blocks.of_multiplier, blocks.of_variable, self._linking_block
        self.sizes = np.transpose([np.bincount(group, minlength=blocks.count) for group in groups])
        self.is_walked = np.zeros(blocks.count, dtype=np.bool_)

    @property
    def shares_one_linking_variable(self) -> bool:
        """Whether several blocks have the same one linking variable."""
        linking = self._linking_column[self.sizes[self._linking_block, 2] == 1]
        return len(np.unique(linking)) < len(linking)

    def walks(
        self, wanted: Flags, needs_all: bool, with_ties: bool = False
    ) -> Iterator[tuple[Bases, Flags, Group]]:
        """Yield bases, and mark those that may be optimal. In the end, `is_walked` marks the
        blocks that have yielded all of those. With `needs_all`, that is all `wanted` or none.
        """
        chosen = np.flatnonzero(wanted & self._suited())
        if len(chosen) < max(needs_all * wanted.sum(), 1) or (start := self._start()) is None:
            return
        traits = np.column_stack([self.sizes, self.moves_costs])[chosen]
        kinds, kind = np.unique(traits, axis=0, return_inverse=True)
        owners = self.blocks.of_multiplier, self.blocks.of_variable, self._linking_block
        for k in range(len(kinds))[::-1]:
            # Blocks of one size tend to be alike, so the first shows whether the walk is too long.
            for alike in filter(len, np.split(chosen[kind == k], [1])):
                constraints, variables, linking = (
                    members(owner, alike)[1].reshape(len(alike), -1) for owner in owners
                )
                has_replies = self.moves_costs[alike[0]]
                group = Group(
                    alike,
                    constraints,
                    variables,
                    self._linking_column[linking],
                    has_replies,
                    with_ties,
                )
                with contextlib.suppress(np.linalg.LinAlgError):
                    yield from self._walk(group, *start)
                if needs_all and not self.is_walked[alike].all():
                    self.is_walked[:] = False
                    return
                if not self.is_walked[alike].any():
                    break

    def _suited(self) -> Flags:
        blocks, (constraints, variables, linking) = self.blocks, self.sizes.T
        start, end = between(blocks.entries, self._ends)
        is_odd = (start != end) | (np.abs(start) > SPREAD) | (np.abs(start) < 1 / SPREAD)
        suited = ~blocks.having(blocks.multiplier[is_odd & ~blocks.is_linking])
        suited &= constraints * (variables + linking) <= MAX_CELLS
        return np.asarray(suited & self.keeps_to_vertices & settings().walks_bases)

    @cached_property
    def keeps_to_vertices(self) -> Flags:
        """Mark the blocks with a side that x leaves alone, whose vertices serve the leader."""
        blocks, kkt, suited = self.blocks, self.kkt, self.sizes[:, 1] > 0
        if kkt.prices is not None:  # a square, or two aims, may need a mixture of regions
            in_square, (_, a, b) = np.zeros_like(self.uses.in_rows), kkt.prices.products
            is_dual = np.isin([a, b], kkt.prices.multipliers)
            in_square[kkt.prices.products[1:, (a >= kkt.followers.start) & np.equal(*is_dual)]] = 1

            def mixes(columns: Indices, owners: Indices) -> Flags:
                cells = np.ones(len(owners)), (columns, owners)
                aims = self.uses.aims @ sparse.csr_array(cells, (len(in_square), blocks.count))
                squares = np.bincount(owners, in_square[columns], blocks.count)
                return np.asarray(((aims > 0).sum(axis=0) > 1) | (squares > 0))

            on_replies = mixes(np.arange(len(in_square))[kkt.followers], blocks.of_variable)
            on_duals = mixes(kkt.prices.multipliers, blocks.of_multiplier)
            suited &= ~np.where(self.moves_costs, on_replies | self._moves_sides, on_duals)
            _, other, amount = kkt.prices.terms
            suited[blocks.of_variable[amount[other >= kkt.followers.start]]] = False  # no LP
        return np.asarray(suited)

    def _start(self) -> tuple[Floats, Flags, Flags] | None:
        """Return some x, the constraints of an optimal basis there, and the needless ones."""
        kkt, theta = self.kkt, float(self._ends.mean())
        assert kkt.follower is not None
        linking, lp = np.unique(self._linking_column), kkt.follower.lp
        anywhere = WarmLP(kkt.primal, theta, self._budget)
        anywhere.set_cost(np.zeros(kkt.primal.columns))
        ranges = zip(*self._base.box[:, linking].tolist(), strict=True)
        point = anywhere.solve(
            dict(zip(linking.tolist(), ranges, strict=True)), prove_optimal=False
        )
        if not point.has_point:
            return None
        v = point.v.clip(*self.box)
        entry = kkt.entry.copy()  # in the follower's own LP
        on_row = entry >= kkt.primal.columns
        entry[on_row] = lp.columns + kkt.follower.rows.searchsorted(
            entry[on_row] - kkt.primal.columns
        )
        fixes: Fixes = fixes_at(linking, v[linking])
        for k in np.flatnonzero(needless := self._needless()).tolist():
            low, high = fixes.get(j := int(entry[k])) or (lp.lower[j], lp.upper[j])
            fixes[j] = (-np.inf, high) if kkt.sign[k] > 0 else (low, np.inf)
        own = WarmLP(lp, theta, self._budget)
        gains = self._gains.mean(axis=0) * v[self._price]
        own.set_cost(
            own.numbers.cost - np.bincount(kkt.followers.start + self._amount, gains, lp.columns)
        )
        if (reply := own.solve(fixes)).status is not LPStatus.OPTIMAL or reply.basic is None:
            return None
        rows, columns = reply.kernel(lp)
        rests = np.append(np.ones(lp.columns, dtype=np.bool_), np.isin(np.arange(lp.rows), rows))
        rests[columns] = False
        at_limit = np.append(reply.v, np.zeros(lp.rows))[entry] == kkt.limit
        return v, rests[entry] & at_limit & ~needless, needless

    def _needless(self) -> Flags:
        """Mark the bounds that a row with x implies, such as y <= 9 beside y <= x <= 9.

        Their multipliers can move to that row. With them, each would double the bases.
        """
        kkt, blocks, dual = self.kkt, self.blocks, self.kkt.dual
        terms = -between(blocks.entries, self._ends) * blocks.is_linking
        most = np.maximum(*(terms * side[blocks.column] for side in self.box))
        most = between(blocks.sides, self._ends) + [
            np.bincount(blocks.multiplier, end, dual.columns) for end in most
        ]
        single = bound_cells(dual) & (dual.entries[0] == dual.entries[1]) & ~self._used[dual.column]
        k, size = dual.column[single], dual.entries[0, single]
        side, limit = 2 * dual.row[single] + (size > 0), most[:, k].max(axis=0) / np.abs(size)
        on_row = kkt.entry[k] >= kkt.primal.columns
        implied = np.full(2 * dual.rows, np.inf)
        np.minimum.at(implied, side[on_row], limit[on_row])
        needless = np.zeros(dual.columns, dtype=np.bool_)
        needless[k] = ~on_row & (k < kkt.pairs) & (limit >= implied[side])
        return needless

    def _walk(
        self, group: Group, v: Floats, is_basic: Flags, needless: Flags
    ) -> Iterator[tuple[Bases, Flags, Group]]:
        lps, is_tight = self._dense(group, needless), is_basic[group.constraints]
        width = group.variables.shape[1]
        failed = is_tight.sum(axis=1) != width
        lp = np.flatnonzero(~failed)
        linking = np.column_stack([v[group.linking[lp]], np.ones(len(lp))])
        tight = bases.with_equalities(
            lps, lp, is_tight[lp].nonzero()[1].reshape(-1, width), linking
        )
        has_basis = np.zeros_like(failed)
        for some, is_kept, rays in bases.walk(lps, lp, tight, failed, self._budget):
            failed[some.lp[self._tempting(some, rays, group)]] = True
            has_basis[some.lp[is_kept]] = True
            yield some, is_kept, group
        self.is_walked[group.blocks] = has_basis & ~failed

    def _dense(self, group: Group, needless: Flags) -> ParametricLPs:
        kkt, blocks, ends = self.kkt, self.blocks, self._ends
        constraints, variables = group.constraints.ravel(), group.variables.ravel()
        count, one = group.linking.shape  # the place of the 1 in a form
        variable_at, linking_at = map(places_in_groups, (blocks.of_variable, self._linking_block))
        column_at, own = np.zeros(len(blocks.column), dtype=np.intp), ~blocks.is_linking
        column_at[blocks.is_linking] = linking_at[self._row_linking]
        column_at[own] = one + 1 + variable_at[blocks.column[own] - kkt.followers.start]
        # Each constraint's slack, as a row over (linking variables, 1, y). A needless one's is just
        # 1.
        slacks = np.zeros((2, len(constraints), one + 1 + group.variables.shape[1]))
        place, cell = members(blocks.multiplier, constraints)
        slacks[:, place, column_at[cell]] = -between(blocks.entries[:, cell], ends)
        slacks[:, :, one] = between(blocks.sides[:, constraints], ends)
        slacks[:, needless[constraints]] = np.eye(1, slacks.shape[2], one)
        slacks = slacks.reshape(2, *group.constraints.shape, -1).swapaxes(0, 1)
        gains = np.zeros((2, len(variables), one + 1))
        place, term = members(self._amount, variables)
        gains[:, place, linking_at[self._cost_linking[term]]] = self._gains[:, term]
        gains[:, :, one] = between(kkt.dual.rhs[:, variables], ends)
        box = np.ones((count, 2, one + 1))
        box[..., :one] = self.box[:, group.linking].swapaxes(0, 1)
        needs_all_duals = self._used[group.constraints].any(axis=1) & ~group.has_replies
        return ParametricLPs(
            -slacks[:, 0, :, one + 1 :],
            np.ascontiguousarray(slacks[..., : one + 1]),
            gains.reshape(2, count, -1, one + 1).swapaxes(0, 1),
            box,
            group.constraints >= kkt.pairs,
            np.column_stack(
                [~needs_all_duals, np.full(count, not (group.has_replies or group.with_ties))]
            ),
        )

    def _tempting(self, some: Bases, rays: Indices, group: Group) -> Indices:
        """Return the bases with a ray, on the side of the vertices, that may serve the leader."""
        kkt, (basis, place, entering) = self.kkt, rays
        if group.with_ties and (entering < 0).any():  # the tied replies may have no end
            return np.arange(len(some.lp))
        if kkt.prices is None:
            return np.zeros(0, dtype=np.intp)
        if group.has_replies:
            basis, place = basis[entering < 0], place[entering < 0]
            columns = kkt.followers.start + group.variables[some.lp[basis]]
            return np.asarray(basis[self.uses.may_gain(columns, -some.inverse[basis, :, place])])
        # An equality that depends on the basis gives the multipliers a ray both ways.
        lines = np.array(np.nonzero(some.is_equality & some.is_open))
        basis, entering = np.hstack([[basis[place < 0], entering[place < 0]], lines, lines])
        steps = np.column_stack([-some.tableau[basis, entering], np.ones(len(basis))])
        steps[len(steps) - lines.shape[1] :] *= -1
        moved = np.column_stack([some.tight[basis], entering])
        columns = kkt.prices.multipliers[group.constraints[some.lp[basis, None], moved]]
        return np.asarray(basis[self.uses.may_gain(columns, steps)])


def sparse_rows(values: Floats | Flags, columns: Indices, width: int) -> sparse.csr_array:
    row, place = np.nonzero(values)
    return sparse.csr_array(
        (1.0 * values[row, place], (row, columns[row, place])), (len(values), width)
    )


class _Uses:
    """What the leader has of each column, alone or as the factor of a product."""

    def __init__(self, kkt: KKT, box: Floats, ends: Floats) -> None:
        lp = kkt.primal
        none = np.zeros((3, 0), dtype=np.intp)
        product, a, b = none if kkt.prices is None else kkt.prices.products
        # Aims by columns. The objective is one aim, and so is each side of a leader's row.
        marks = 1.0 * kkt.leader_rows[lp.row], (lp.row, lp.column)
        rows = sparse.csr_array(marks, (lp.rows, lp.columns))
        sides = [1.0 * lp.cost.any(axis=0, keepdims=True), rows, rows[lp.upper[lp.columns :] == 0]]
        aims: Any = sparse.vstack([*map(sparse.csr_array, sides)], format="csr")
        factors = np.ones(2 * len(a)), (np.tile(product, 2), np.append(a, b))
        self.aims = aims + aims @ sparse.csr_array(factors, (lp.columns, lp.columns))
        self.in_rows = self.aims[1:].sum(axis=0) > 0
        # At each end of θ: the cost of a column, as a row over (all columns, 1).
        own, every = np.arange(lp.columns), np.full(lp.columns, lp.columns)
        cells = np.concatenate([a, b, own]), np.concatenate([b, a, every])
        self.costs = [
            sparse.csr_array((np.append(np.tile(cost[product], 2) / PRODUCT_UNIT, cost), cells))
            for cost in between(lp.cost, ends)
        ]
        self._box = np.pad(box, ((0, 0), (0, 1)), constant_values=1)

    def may_gain(self, columns: Indices, steps: Floats) -> Flags:
        """Mark the rays along which the leader's cost may fall, or one of its rows may change."""
        rays, (lower, upper) = sparse_rows(steps, columns, len(self.in_rows)), self._box
        slopes = [rays @ cost for cost in self.costs]
        least = [slope.maximum(0) @ lower + slope.minimum(0) @ upper for slope in slopes]
        return np.asarray((np.minimum(*least) < 0) | (abs(rays) @ self.in_rows > 0))
