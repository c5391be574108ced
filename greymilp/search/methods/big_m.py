"""A bound on each slack and each multiplier: derived where one follows, and else estimated."""

import contextlib
from dataclasses import dataclass

import numpy as np

from greymilp.arrays import Flags, Floats, Indices
from greymilp.budget import Budget, BudgetSpentError
from greymilp.lp import certificates
from greymilp.lp.builder import LPBuilder
from greymilp.lp.highs import LPStatus, WarmLP
from greymilp.modeling.terms import FIRST_CONSTRAINT, FOLLOWER_OBJECTIVE
from greymilp.reductions.kkt import KKT
from greymilp.reductions.problem import Problem
from greymilp.relaxation.structure import Structure
from greymilp.search.follower import Follower
from greymilp.search.followers import follower_of
from greymilp.search.lps import NodeLPs

# An estimate is this many times the largest value seen. It also replaces a larger derived bound,
# because CBC errs with huge Ms.
HEADROOM = 1e3
SMALLEST_SIZE = 16.0  # a typical scaled number
MODEST = 1e4
MAX_LPS = {False: 130, True: 600}  # by thoroughness, for bounds that are already modest
MARGIN = 1e-4  # keeps a derived bound clear of the MILP solver's tolerances


@dataclass(frozen=True, eq=False)
class BigMs:
    """Two rows, for the slacks and for the multipliers, and one column per pair."""

    values: Floats
    proven: Flags
    used: Flags

    @property
    def are_modest(self) -> bool:
        """Whether they are all small enough for a MILP solver's own cuts to be safe."""
        return bool((self.proven & (self.values <= MODEST))[self.used].all())


def user_units(problem: Problem, kkt: KKT) -> Floats:
    """Return the user's size of one scaled unit of each slack (row 0) and multiplier (row 1)."""
    scale = problem.scale
    columns = np.pad(scale.column, (0, kkt.primal.columns - len(scale.column)))
    slack = np.append(columns, 1 / np.abs(scale.row[FIRST_CONSTRAINT:]))[kkt.entry]
    weights = np.pad(scale.column_weight[:-1], (0, len(columns) - len(scale.column)))
    weights = np.append(weights, scale.row_weight[FIRST_CONSTRAINT:])[kkt.entry]
    return np.array([slack, 1 / (slack * weights * abs(scale.row[FOLLOWER_OBJECTIVE]))])


def fixed(problem: Problem, kkt: KKT, big_m: float) -> BigMs:
    values = big_m / user_units(problem, kkt)[:, : kkt.pairs]
    return BigMs(values, np.zeros(values.shape, np.bool_), np.ones(values.shape, np.bool_))


def derive(
    structure: Structure, used: Flags, budget: Budget, sample: Follower | None, thorough: bool
) -> BigMs:
    """Bound the slacks and multipliers of a crisp problem: by presolve, then by LPs in turn.

    `sample` gets a point from a heuristic, and slacks are then bounded only over points as good.
    """
    kkt, known = structure.presolved.kkt, structure.limits
    entries, signs = kkt.entry[: kkt.pairs], kkt.sign[: kkt.pairs]
    limits = np.array([known.slacks(structure.kkt)[1], known.dual[1, : kkt.pairs]])
    seen = np.array([SMALLEST_SIZE, np.abs(kkt.dual.rhs).max(initial=SMALLEST_SIZE)])
    wanted = (
        used & (limits > 0) & ((limits > MODEST) & thorough | (used.sum() <= MAX_LPS[thorough]))
    )
    with contextlib.suppress(BudgetSpentError):
        follower = sample or follower_of(structure.kkt, np.zeros(1), budget)
        found = follower.incumbents
        lps = NodeLPs(found, 0, budget, structure.presolved)
        found.raise_bounds(0, (root := lps.solve_with({})).bound)
        if root.has_point:
            follower.heuristic(lps).near(root.v, answer=root)
            for v in (root.v, found.v[0]):
                seen[0] = np.abs(v[: structure.kkt.primal.columns]).max(initial=seen[0])
            seen[1] = np.abs(found.multipliers).max(initial=seen[1])
        region = kkt.primal
        if sample is not None and np.isfinite(found.cutoff[0]):
            cutoff = found.cost[0] + MARGIN * (1 + abs(found.cost[0]))
            builder = LPBuilder(region)
            builder.row(range(region.columns), region.cost[0], cutoff)
            region = builder.build()
        _maximise(WarmLP(region, 0.0, budget), entries, signs, kkt.limit, limits[0], wanted[0])
        boxed = dict(enumerate(zip(*known.dual.tolist(), strict=True)))
        lps.dual.move_to(0.0, kkt.dual.within(boxed))
        pairs = np.arange(kkt.pairs)
        _maximise(lps.dual, pairs, np.ones(kkt.pairs), np.zeros(kkt.pairs), limits[1], wanted[1])
    limits[:, known.tight | known.idle] = 1.0  # their z is fixed, so any M does
    derived = np.maximum(limits, 0) * (1 + MARGIN) + MARGIN
    estimates = np.repeat(HEADROOM * seen[:, None], kkt.pairs, axis=1)
    # A limit far from the origin, such as y <= 1e9, has a huge slack at every ordinary point.
    estimates[0] += np.abs(np.append(np.zeros(kkt.primal.columns), kkt.primal.rhs[0])[entries])
    estimates[0] += np.abs(kkt.limit[: kkt.pairs])
    return BigMs(np.minimum(derived, estimates), derived <= estimates, used)


def _maximise(
    lp: WarmLP, entries: Indices, signs: Floats, origins: Floats, limits: Floats, wanted: Flags
) -> None:
    """Lower `limits` in place to the largest sign × (w[entry] − origin) over the LP's region."""
    numbers, columns = lp.numbers, lp.lp.columns
    unbounded = ~wanted
    for pair, (entry, sign) in enumerate(zip(entries.tolist(), signs, strict=True)):
        if unbounded[pair]:
            continue
        if entry < columns:
            cost, constant = np.zeros(columns), -sign * origins[pair]
            cost[entry] = -sign
        else:
            row = np.zeros(lp.lp.rows)
            row[entry - columns] = 1.0
            cost, constant = numbers.combine_rows(row)[:columns], numbers.rhs[entry - columns]
        lp.set_cost(cost)
        answer = lp.solve({})
        limits[pair] = min(limits[pair], constant - answer.bound)
        if answer.status is LPStatus.UNBOUNDED:  # one ray often settles many
            along, tolerance = certificates.with_slacks(numbers, answer.ray, ray=True)
            unbounded |= signs * along[entries] > tolerance[entries]
