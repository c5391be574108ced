"""Skip the pairs where the leader's choice is fixed, or has few values left.

A fixed choice needs one LP for the follower, where branching on pairs is exponential.
"""

import numpy as np

from greymilp.arrays import Flags, Floats, Indices
from greymilp.lp import batches, certificates
from greymilp.lp.highs import LPStatus
from greymilp.lp.linear import Whitened
from greymilp.search.lps import NodeLPs
from greymilp.search.node import Node
from greymilp.search.rules.fractions import split_integer
from greymilp.search.visit import Visit
from greymilp.tolerances import CLEAR, POSITIVE


class FixedLeader:
    def branch(self, visit: Visit) -> list[Node] | None:
        kkt, lps, node = visit.kkt, visit.lps, visit.node
        if not kkt.has_discrete_linking or not visit.violated:
            return None
        lower, upper = kkt.primal.bounds(node.fixes)
        widths = np.zeros_like(lower)
        widths[kkt.linking] = (upper - lower)[kkt.linking]
        if widths.any():
            choices = widths[kkt.integers] / kkt.steps + 1
            if np.log2(choices).sum() > visit.violated:
                return None
            return split_integer(visit, (choices > 1) * (visit.fractions + 1e-6))
        pairs, holds = _settled_pairs(lps, visit.answer.v, node.points)
        fixes = kkt.tightened(node.fixes, pairs)
        if fixes is None or fixes == node.fixes or not holds[node.points == lps.point].all():
            lps.dual.set_cost(visit.slack)
            return None
        child = node.restricted(holds).child(fixes, {})
        child.bound = node.bound
        return [lps.solve(child)] + ([] if holds.all() else [node.restricted(~holds)])


def _settled_pairs(lps: NodeLPs, v: Floats, points: Indices) -> tuple[Indices, Flags]:
    """Return pairs that are tight in every best reply to v's x, and the points where so.

    They are the support of the follower's optimal multipliers. The proof at each θ is a reply
    that is feasible for the follower and complementary to them.
    """
    kkt, thetas = lps.kkt, lps.incumbents.thetas[points]
    w, _ = certificates.with_slacks(lps.primal.numbers, v)
    lps.dual.set_cost(kkt.sign * (w[kkt.entry] - kkt.limit))
    answer = lps.dual.solve({})
    if answer.status is not LPStatus.OPTIMAL:
        return points[:0], np.zeros(len(points), dtype=np.bool_)
    support = np.flatnonzero(_surely_positive(answer.v)[: kkt.pairs])
    drift = np.zeros_like(w)
    drift[len(v) :] = batches.slack_drift(kkt.primal, v)
    multipliers = batches.carry_primal(kkt.dual, answer, lps.theta, thetas)
    replies = np.tile(v, (len(points), 1))
    # The duals of the multipliers' LP are the move from v's y to the follower's optimum.
    replies[:, kkt.followers] += batches.carry_dual(
        kkt.dual, answer, lps.theta, thetas, kkt.sign * drift[kkt.entry]
    )
    w, tolerance = certificates.with_slacks(Whitened(kkt.primal, thetas), replies)
    own = kkt.entry  # the leader's rows do not bind the reply
    lower, upper = kkt.primal.lower[own], kkt.primal.upper[own]
    holds = certificates.within(w[:, own], tolerance[:, own], lower, upper)
    multipliers[:, : kkt.pairs] *= kkt.slacks(w, tolerance)[:, : kkt.pairs] == 0
    holds &= _surely_positive(multipliers)[:, support].all(axis=1)
    holds &= kkt.is_stationary(Whitened(kkt.dual, thetas), multipliers, replies)
    return support, holds


def _surely_positive(multipliers: Floats) -> Flags:
    """Mark those far above rounding error, which would turn a tie into a tight pair."""
    largest = np.abs(multipliers).max(axis=-1, initial=0.0, keepdims=True)
    return np.asarray(multipliers > CLEAR + POSITIVE * largest)
