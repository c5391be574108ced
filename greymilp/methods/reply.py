"""The leader's LP and the multipliers' LP at one θ, and the follower's reply that they give."""

import numpy as np

from greymilp.backends.highs import Answer, Verdict, WarmLP
from greymilp.deadline import Deadline
from greymilp.methods import batches, integers
from greymilp.methods.findings import Findings
from greymilp.modeling.checks import Flags, Floats, Indices
from greymilp.problem import certificates
from greymilp.problem.kkt import KKT
from greymilp.problem.linear import Fixes, Whitened

POSITIVE = 1e-9  # a smaller multiplier counts as zero
# Slacks serve as costs only to pick multipliers, so their range may be cut to suit the LP.
SMALLEST_COST, LARGEST_COST = 1e-4, 1e7


def open_slacks(kkt: KKT, numbers: Whitened, answer: Answer) -> Floats:
    """Return a weight for each multiplier: positive where its pair is slack in `answer`."""
    slack = kkt.slacks(*certificates.with_slacks(numbers, answer.v))
    if answer.verdict is Verdict.UNBOUNDED:
        along = certificates.with_slacks(numbers, answer.ray, ray=True)
        slack += kkt.slacks(*along, ray=True) * (1 + 10 * slack.max(initial=0.0))
    slack[kkt.pairs :] = 0.0
    return np.minimum(np.maximum(slack, SMALLEST_COST), LARGEST_COST) * (slack > 0)


class TwinLPs:
    def __init__(self, findings: Findings, point: int, deadline: Deadline) -> None:
        self.findings = findings
        self.kkt = findings.kkt
        self.point = point
        self.theta = float(findings.thetas[point])
        self.primal = WarmLP(self.kkt.primal, self.theta, deadline)
        self.dual = WarmLP(self.kkt.dual, self.theta, deadline)
        self.best: tuple[Answer, Answer] | None = None  # the last better point found at this θ

    def move_to(self, point: int) -> None:
        if point != self.point:
            self.point, self.theta = point, float(self.findings.thetas[point])
            self.best = None
            self.primal.move_to(self.theta)
            self.dual.move_to(self.theta)

    def open_slacks(self, answer: Answer) -> Floats:
        return open_slacks(self.kkt, self.primal.numbers, answer)

    def offer(self, answer: Answer, multipliers: Answer) -> None:
        ray = answer.ray if answer.verdict is Verdict.UNBOUNDED else None
        numbers = self.primal.numbers, self.dual.numbers
        before = self.findings.cutoff[self.point]
        self.findings.offer(self.point, numbers, answer.v, multipliers.v, ray)
        if self.findings.cutoff[self.point] < before:
            self.best = answer, multipliers

    def offer_pattern(self, fixes: Fixes | None) -> None:
        """Offer the leader's optimum under `fixes`."""
        if fixes is None or not (answer := self.primal.solve(fixes)).has_point:
            return
        if (multipliers := self._nearest_multipliers(answer)).has_point:
            self.offer(answer, multipliers)

    def offer_reply(self, answer: Answer) -> None:
        """Look for a bilevel point near the x of `answer`.

        Any multipliers make the follower optimal wherever their rows are tight. Those that are
        optimal at x keep x itself in play, unless the reply there breaks a leader's row.
        """
        fixes = integers.rounded(self.kkt, answer.v)
        if fixes and not (answer := self.primal.solve(fixes)).has_point:
            return
        if (multipliers := self._nearest_multipliers(answer)).has_point:
            support = np.flatnonzero(multipliers.v[: self.kkt.pairs] > POSITIVE)
            self.offer_pattern(self.kkt.tightened(fixes, support))

    def _nearest_multipliers(self, answer: Answer) -> Answer:
        self.dual.set_cost(self.open_slacks(answer))
        return self.dual.solve({})

    def settled_pairs(self, v: Floats, points: Indices) -> tuple[Indices, Flags]:
        """Return pairs that are tight in every best reply to v's x, and the points where so.

        They are the support of the follower's optimal multipliers. The proof at each θ is a reply
        that is feasible for the follower and complementary to them.
        """
        kkt, thetas = self.kkt, self.findings.thetas[points]
        w, _ = certificates.with_slacks(self.primal.numbers, v)
        self.dual.set_cost(kkt.sign * (w[kkt.entry] - kkt.limit))
        answer = self.dual.solve({})
        if answer.verdict is not Verdict.OPTIMAL:
            return points[:0], np.zeros(len(points), dtype=np.bool_)
        support = np.flatnonzero(_surely_positive(answer.v)[: kkt.pairs])
        drift = np.zeros_like(w)
        drift[len(v) :] = batches.slack_drift(kkt.primal, v)
        multipliers = batches.carry_primal(kkt.dual, answer, self.theta, thetas)
        replies = np.tile(v, (len(points), 1))
        # The duals of the multipliers' LP are the move from v's y to the follower's optimum.
        replies[:, kkt.followers] += batches.carry_dual(
            kkt.dual, answer, self.theta, thetas, kkt.sign * drift[kkt.entry]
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
    return np.asarray(multipliers > 1e-7 + 1e-9 * largest)
