"""What a model's structure yields on one stretch of θ. Each part is worked out when first used."""

import dataclasses
from functools import cached_property

import numpy as np

from greymilp.arrays import Flags, Floats, Indices
from greymilp.budget import Budget
from greymilp.reductions.kkt import KKT
from greymilp.relaxation import (
    convexifying,
    critical_regions,
    cuts,
    duality,
    hulls,
    multipliers,
    probing,
    products,
    squares,
    tightening,
    vertices,
)
from greymilp.relaxation.block_costs import BlockCosts
from greymilp.relaxation.blocks import Blocks
from greymilp.relaxation.conflict_cuts import ConflictCuts
from greymilp.relaxation.exploring import Explorer
from greymilp.relaxation.implied_cuts import ImpliedCuts
from greymilp.relaxation.interdiction import Interdiction
from greymilp.relaxation.relaxation import Relaxation
from greymilp.relaxation.rounding_cuts import RoundingCuts
from greymilp.relaxation.tangent_regions import tangent_regions
from greymilp.settings import settings

CUT_SHARE = 0.15  # of the time left


class Structure:
    def __init__(self, kkt: KKT, thetas: Floats, budget: Budget) -> None:
        self.kkt, self.thetas, self.budget = kkt, thetas, budget
        # The system of the whole box has pairs, but they are not those of one follower's LP.
        self.has_follower = kkt.linking is not None
        self._is_linear = self.has_follower and kkt.prices is None
        self._implications = probing.Implications.of([], np.zeros((2, 0)))

    @property
    def has_integer_linking(self) -> bool:
        """Whether only fixed and integer x shape the follower's problem, and only by its rows."""
        kkt = self.kkt
        return (
            kkt.follower is not None and not kkt.prices and not len(kkt.loose(kkt.follower.linking))
        )

    @cached_property
    def interdiction(self) -> Interdiction | None:
        is_wanted = self.has_integer_linking and settings().interdiction_cuts
        return Interdiction.of(self.presolved.kkt) if is_wanted else None

    @cached_property
    def blocks(self) -> Blocks:
        return Blocks.of(self.kkt)

    @cached_property
    def limits(self) -> tightening.Limits:
        kkt, thetas, budget = self.kkt, self.thetas, self.budget
        bounds = kkt.dual.lower[: kkt.dual.columns], kkt.dual.upper[: kkt.dual.columns]
        if self.has_follower:
            bounds = multipliers.multiplier_bounds(kkt.dual, self.blocks, thetas, budget)
        if kkt.prices is not None:  # the leader may gain from multipliers that are no vertex
            used = self.blocks.having(kkt.prices.used)[self.blocks.of_multiplier]
            bounds[0][used], bounds[1][used] = kkt.dual.lower[: len(used)][used], np.inf
        return tightening.find_limits(kkt, bounds, thetas, budget)

    @cached_property
    def presolved(self) -> Relaxation:
        return self._linearised(self._tightened)

    @cached_property
    def _tightened(self) -> Relaxation:
        return tightening.presolved(self.kkt, self.limits)

    def _linearised(self, base: Relaxation) -> Relaxation:
        if self.kkt.prices is None:
            return base
        relaxation = products.linearised(base, self.blocks)
        remaining = self._remaining(relaxation, np.zeros(0, dtype=np.intp))
        relaxation = dataclasses.replace(relaxation, remaining=remaining)
        if not (remaining.any() and self.kkt.prices.is_square.any()):
            return relaxation
        relaxation, covered = squares.with_tangents(relaxation, self.kkt, self.thetas)
        left = self._remaining(relaxation, covered)
        return dataclasses.replace(relaxation, is_convex=not left.any())

    @cached_property
    def convex(self) -> Relaxation | None:
        """The relaxation in which identities make the leader's products convex, if they can."""
        prices = self.kkt.prices
        if prices is None or self.kkt.has_integer_follower or not settings().convexifies:
            return None
        if not (prices.is_square.any() and self.presolved.needs_splits):
            return None
        # A multiplier that is surely zero leaves an equality, on which a sum may be convex.
        base = products.linearised(self.probed(deep=False)._tightened, self.blocks, False)
        base = dataclasses.replace(base, remaining=self._remaining(base, np.zeros(0, np.intp)))
        return convexifying.convexified(base, self.kkt, self.thetas)

    def _remaining(self, relaxation: Relaxation, excused: Indices) -> Flags:
        probes = set(self.thetas[[0, len(self.thetas) // 2, -1]].tolist())
        rows = self.kkt.primal.rows
        left = [products.remaining(relaxation, rows, theta, excused) for theta in probes]
        return np.asarray(np.any(left, axis=0))

    @cached_property
    def basic(self) -> Relaxation:
        """The least that a search needs."""
        return (self.convex or self.presolved) if self.kkt.prices else Relaxation.plain(self.kkt)

    @cached_property
    def hulled(self) -> Relaxation | None:
        kkt, blocks, wanted, found = self.kkt, self.blocks, self.paired_blocks.copy(), []
        # Prices count as one more block, since a hull also makes their products linear.
        if not self.has_follower or wanted.sum() + bool(kkt.prices) < settings().fewest_hull_blocks:
            return None
        if kkt.prices is None:
            found = critical_regions.enumerate_regions(kkt, blocks, self.thetas, self.budget)
        for part in found:
            wanted[part.block] = False
        if wanted.any() and not kkt.has_integer_follower:
            # Where identities make all products linear, hulls of only some blocks add little,
            # unless they have one linking variable in common and no other.
            needs_all = kkt.prices is not None and not self.presolved.remaining.any()
            needs_all &= not (explorer := self._explorer()).shares_one_linking_variable
            found.append(vertices.walk_regions(explorer, wanted, needs_all))
            wanted[found[-1].block] = False
            found += tangent_regions(explorer, wanted, needs_all, self.budget)
        every = critical_regions.CriticalRegions.joined(kkt, found)
        hulled = hulls.with_hulls(self._tightened, blocks, every, self.budget)
        if hulled is None or kkt.prices is None:
            return hulled
        return dataclasses.replace(self._linearised(hulled), for_points=self.presolved)

    def _explorer(self) -> Explorer:
        return Explorer(self._tightened, self.blocks, self.thetas, self.budget)

    def block_costs(self) -> BlockCosts | None:
        """Return each block's cost at a lone θ, if many blocks share a few variables."""
        if not self.has_follower or self.kkt.has_integer_follower:
            return None
        most = self.paired_blocks.sum() // settings().blocks_per_narrowed_variable
        most = min(most, settings().most_narrowed_variables)
        return BlockCosts.of(self._explorer(), self._tightened.box, most) if most else None

    @cached_property
    def paired_blocks(self) -> Flags:
        return self.blocks.having(np.arange(self.kkt.pairs))

    @cached_property
    def is_all_hulls(self) -> bool:
        if self.opposed or self.hulled is None or self.hulled.hulls is None:
            return False
        return len(np.unique(self.hulled.hulls.block)) == int(self.paired_blocks.sum())

    @cached_property
    def opposed(self) -> Relaxation | None:
        if not self.has_follower or self.kkt.has_integer_follower or self._is_crowded.any():
            return None
        if not settings().dual_objective:
            return None
        found = duality.opposed(self._tightened, self.blocks, self.limits.dual)
        if found is None or self.kkt.prices is None:
            return found
        return dataclasses.replace(found, for_points=self.presolved)

    @cached_property
    def with_replies(self) -> Relaxation:
        """Hulls where blocks are small, and strong duality in the others that it suits."""
        return self.with_duality(self.hulled or self.presolved)

    @cached_property
    def strongest(self) -> Relaxation:
        return self.opposed or self.with_replies

    @cached_property
    def _is_crowded(self) -> Flags:
        """Mark the blocks whose strong duality has too many products."""
        blocks = self.blocks
        owner, linked = blocks.of_multiplier, blocks.multiplier[blocks.is_linking]
        products, pairs = (np.bincount(b, minlength=blocks.count) for b in (owner[linked], owner))
        return np.asarray(products > settings().products_per_pair * pairs)

    def with_duality(self, base: Relaxation) -> Relaxation:
        if not self._is_linear:
            return base
        blocks, limits = self.blocks, self.limits.dual
        chosen = duality.suited_blocks(base, blocks, limits) & ~self._is_crowded
        chosen &= blocks.having(blocks.multiplier[blocks.is_linking])
        if base.hulls is not None:
            chosen[base.hulls.block] = False
        return duality.with_duality(base, blocks, limits, chosen) if chosen.any() else base

    def probed(self, deep: bool) -> "Structure":
        """Return the same, with the limits and implications that probing gives."""
        if not settings().probing:
            return self
        probed = Structure(self.kkt, self.thetas, self.budget)
        probed.blocks = self.blocks
        if self.opposed is None:
            probed.opposed = None
        probed.limits, probed._implications = probing.probe(
            self.kkt, self.limits, self.thetas, self.budget, deep
        )
        return probed

    def unused(self) -> "Structure":
        """Return one that yields nothing beyond the textbook's system."""
        bare = Structure(self.kkt, self.thetas, self.budget)
        bare.limits = self.limits if self.kkt.prices else tightening.Limits.declared(self.kkt)
        bare.opposed, bare.with_replies = None, self.basic
        return bare

    def with_cuts(self, base: Relaxation, conflicts: bool = True) -> Relaxation:
        columns, implications = self.kkt.primal.columns, self._implications
        budget = self.budget.part(CUT_SHARE)
        separators: list[cuts.Separator] = []
        if settings().implied_cuts:
            separators.append(ImpliedCuts(implications, base.kkt.primal.columns - columns, columns))
        if settings().rounding_cuts:
            separators.append(RoundingCuts())
        if conflicts and settings().conflict_cuts and base.kkt.prices is None:
            separators.append(ConflictCuts(base.kkt, self.thetas, budget))
        return base.with_lp(cuts.strengthen(base.kkt, separators, self.thetas, budget).primal)
