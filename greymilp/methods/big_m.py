"""A bound on each slack and each multiplier: derived where one follows, and else estimated."""

import contextlib
from dataclasses import dataclass

import numpy as np

from greymilp.backends.highs import Verdict, WarmLP
from greymilp.deadline import Deadline, OutOfTimeError
from greymilp.modeling.checks import Flags, Floats, Indices
from greymilp.modeling.terms import FIRST_CONSTRAINT, FOLLOWER_OBJECTIVE
from greymilp.problem import certificates
from greymilp.problem.kkt import KKT
from greymilp.problem.problem import Problem
from greymilp.tree import heuristics
from greymilp.tree.findings import Findings
from greymilp.tree.lps import TwinLPs

# An estimate is this many times the largest value seen. It also replaces a larger derived bound,
# because CBC errs with huge Ms.
HEADROOM = 1e3
SMALLEST_SIZE = 16.0  # a typical scaled number
MARGIN = 1e-4  # keeps a derived bound clear of the MILP solver's tolerances


@dataclass(frozen=True, eq=False)
class BigMs:
    """Two rows, for the slacks and for the multipliers, and one column per pair."""

    values: Floats
    proven: Flags


def user_units(problem: Problem, kkt: KKT) -> Floats:
    """Return the user's size of one scaled unit of each slack (row 0) and multiplier (row 1)."""
    scale = problem.scale
    slack = np.append(scale.column, 1 / np.abs(scale.row[FIRST_CONSTRAINT:]))[kkt.entry]
    return np.array([slack, 1 / (slack * abs(scale.row[FOLLOWER_OBJECTIVE]))])


def fixed(problem: Problem, kkt: KKT, big_m: float) -> BigMs:
    values = big_m / user_units(problem, kkt)[:, : kkt.pairs]
    return BigMs(values, np.zeros(values.shape, dtype=np.bool_))


def derive(kkt: KKT, deadline: Deadline, use_cutoff: bool = True) -> BigMs:
    """Maximise each slack and multiplier of a crisp problem by an LP, while time lasts.

    With `use_cutoff`, slacks are bounded only over points as good as one found by a heuristic.
    """
    entries, signs = kkt.entry[: kkt.pairs], kkt.sign[: kkt.pairs]
    limits = np.full((2, kkt.pairs), np.inf)
    limits[0] = (kkt.primal.upper - kkt.primal.lower)[entries]
    seen = np.array([SMALLEST_SIZE, np.abs(kkt.dual.rhs).max(initial=SMALLEST_SIZE)])
    with contextlib.suppress(OutOfTimeError):
        sample = Findings(kkt, np.zeros(1))
        lps = TwinLPs(sample, 0, deadline)
        if (root := lps.primal.solve({})).has_point:
            heuristics.offer_reply(lps, root)
            for v in (root.v, np.nan_to_num(sample.v[0])):
                seen[0] = np.abs(v).max(initial=seen[0])
            seen[1] = np.abs(np.nan_to_num(sample.multipliers)).max(initial=seen[1])
        region = kkt.primal
        if use_cutoff and np.isfinite(sample.cutoff[0]):
            cutoff = sample.cost[0] + MARGIN * (1 + abs(sample.cost[0]))
            region = region.with_rows(np.column_stack([region.cost, [cutoff] * 2])[:, None])
        _maximise(WarmLP(region, 0.0, deadline), entries, signs, kkt.limit, limits[0])
        pairs = np.arange(kkt.pairs)
        _maximise(lps.dual, pairs, np.ones(kkt.pairs), np.zeros(kkt.pairs), limits[1])
    derived = np.maximum(limits, 0) * (1 + MARGIN) + MARGIN
    estimates = np.repeat(HEADROOM * seen[:, None], kkt.pairs, axis=1)
    # A limit far from the origin, such as y <= 1e9, has a huge slack at every ordinary point.
    estimates[0] += np.abs(np.append(np.zeros(kkt.primal.columns), kkt.primal.rhs[0])[entries])
    estimates[0] += np.abs(kkt.limit[: kkt.pairs])
    return BigMs(np.minimum(derived, estimates), derived <= estimates)


def _maximise(lp: WarmLP, entries: Indices, signs: Floats, origins: Floats, limits: Floats) -> None:
    """Lower `limits` in place to the largest sign × (w[entry] − origin) over the LP's region."""
    numbers, columns = lp.numbers, lp.lp.columns
    unbounded = np.zeros(len(entries), dtype=np.bool_)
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
        if answer.verdict is Verdict.UNBOUNDED:  # one ray often settles many
            along, tolerance = certificates.with_slacks(numbers, answer.ray, ray=True)
            unbounded |= signs * along[entries] > tolerance[entries]
