"""Looks for good points. Whatever they find is checked, so a fault here costs only time.

Any multipliers make the follower optimal wherever their rows are tight. So each look picks some
multipliers, and solves the leader's LP with their rows held. All of it runs in the model's own LPs.
"""

import numpy as np

from greymilp.backends.highs import Answer, Verdict
from greymilp.modeling.checks import Floats
from greymilp.problem import certificates
from greymilp.problem.linear import Fixes
from greymilp.relaxation.conflicts import POSITIVE, ZERO, slack_weights
from greymilp.tree import integers
from greymilp.tree.lps import TwinLPs

DESCENT_STEPS, DIVE_DEPTH = 20, 200


def offer_pattern(lps: TwinLPs, fixes: Fixes | None, source: str) -> None:
    """Offer the leader's optimum under `fixes`, with the reply of any block left open."""
    if fixes is not None and (answer := lps.primal.solve(fixes)).has_point:
        lps.dual.set_cost(slack := lps.open_slacks(answer))
        if not (multipliers := lps.dual.solve({})).has_point:
            return
        if slack[multipliers.v > POSITIVE].any():
            _offer_held(lps, fixes, multipliers, source)
        else:
            lps.offer(answer, multipliers, source)


def offer_reply(lps: TwinLPs, answer: Answer) -> None:
    """Look for a bilevel point near the x of `answer`."""
    if len(lps.kkt.integers):
        offer_choice(lps, answer.v)
    else:
        _follow(lps.plain, {}, lps.open_slacks(answer), "reply")


def offer_choice(lps: TwinLPs, v: Floats, source: str = "reply") -> None:
    """Hold the integers at the whole numbers nearest to v, and let the follower reply."""
    plain = lps.plain
    fixes = integers.rounded(plain.kkt, v)
    if (answer := plain.primal.solve(fixes)).has_point and answer.bound < plain.cutoff:
        _follow(plain, fixes, plain.open_slacks(answer), source)


def offer_reply_to(lps: TwinLPs, v: Floats) -> None:
    """Look for a bilevel point near the x of a point, which may be from another θ."""
    whole, x = integers.rounded(lps.kkt, v), v[: lps.kkt.followers.start].tolist()
    _follow(
        lps,
        whole,
        slack_weights(lps.kkt, *certificates.with_slacks(lps.primal.numbers, v)),
        "reply",
    )
    if lps.cutoff == np.inf:
        answer = lps.primal.solve(dict(enumerate(zip(x, x, strict=True))))
        if answer.has_point:
            _follow(lps, whole, lps.open_slacks(answer), "reply")


def offer_any(lps: TwinLPs, root: Answer) -> None:
    """Look for a first point: near the root's, then by a dive on the integers."""
    offer_reply(lps, root)
    fixes: Fixes = {}
    answer = root
    while lps.cutoff == np.inf and (fractions := lps.kkt.fractions(answer.v)).max(initial=0) > 1e-6:
        parts = integers.split(lps.kkt, fixes, answer.v, (fractions > 1e-6) * (1 - fractions))
        if len(fixes) > DIVE_DEPTH or any(endless for _, endless in parts):
            return
        tried = [(part, lps.primal.solve(part)) for part, _ in parts]
        if not (tried := [entry for entry in tried if entry[1].has_point]):
            return
        fixes, answer = min(tried, key=lambda entry: entry[1].bound)
    if lps.cutoff == np.inf and fixes:
        offer_reply(lps, answer)


def bases_of_best(lps: TwinLPs) -> tuple[Answer, Answer] | None:
    """Return the two LPs' answers with the integers and the tight rows of the best point."""
    kkt, findings = lps.kkt, lps.findings
    positive = findings.multipliers[lps.point, : kkt.pairs] > POSITIVE
    fixes = kkt.tightened(integers.rounded(kkt, findings.v[lps.point]), np.flatnonzero(positive))
    if fixes is None or not (answer := lps.primal.solve(fixes)).has_point:
        return None
    lps.dual.set_cost(lps.open_slacks(answer))
    return (answer, multipliers) if (multipliers := lps.dual.solve({})).has_point else None


def descend(lps: TwinLPs) -> None:
    """Improve the best point by other multipliers that suit it, and that hold cheaper rows."""
    lps, kkt, findings = lps.plain, lps.plain.kkt, lps.findings
    if not lps.has_point:
        return
    whole = integers.rounded(kkt, findings.v[lps.point])
    slack = slack_weights(kkt, *certificates.with_slacks(lps.primal.numbers, findings.v[lps.point]))
    prices, misses = np.zeros(kkt.dual.columns), 0
    for _ in range(DESCENT_STEPS):
        lps.dual.set_cost(prices)
        multipliers = lps.dual.solve(
            dict.fromkeys(np.flatnonzero(slack).tolist(), ZERO), prove_optimal=False
        )
        if not multipliers.has_point:
            return
        support = np.flatnonzero(multipliers.v[: kkt.pairs] > POSITIVE)
        if (fixes := kkt.tightened(whole, support)) is None:
            return
        before, answer = lps.cutoff, lps.primal.solve(fixes)
        if answer.verdict is not Verdict.OPTIMAL:
            return
        lps.offer(answer, multipliers, "descent")
        misses = 0 if lps.cutoff < before - 1e-9 * abs(before) else misses + 1
        reduced = -lps.primal.numbers.combine_rows(answer.y)
        reduced[: len(answer.v)] += lps.primal.numbers.cost
        wanted = np.maximum(-kkt.sign * reduced[kkt.entry], 0.0)  # the gain per unit of slack
        wanted[kkt.pairs :] = 0.0
        if misses > 2 or not (wanted > POSITIVE).any():
            return
        prices, slack = wanted + 0.5 * prices, lps.open_slacks(answer)


def _follow(lps: TwinLPs, fixes: Fixes, slack: Floats, source: str) -> Answer | None:
    """Offer the pattern of the multipliers that are optimal at a point with these slacks.

    That keeps the point's x in play, unless the reply there breaks a leader's row.
    """
    lps.dual.set_cost(slack)
    if not (multipliers := lps.dual.solve({})).has_point:
        return None
    return _offer_held(lps, fixes, multipliers, source)


def offer_support(lps: TwinLPs, v: Floats, multipliers: Answer) -> None:
    """Offer the optimum with v's integers, and with the rows of these multipliers held."""
    _offer_held(lps.plain, integers.rounded(lps.plain.kkt, v), multipliers, "tree")


def _offer_held(lps: TwinLPs, fixes: Fixes, multipliers: Answer, source: str) -> Answer | None:
    support = np.flatnonzero(multipliers.v[: lps.kkt.pairs] > POSITIVE)
    tight = lps.kkt.tightened(fixes, support)
    if tight is None or not (answer := lps.primal.solve(tight)).has_point:
        return None
    lps.offer(answer, multipliers, source)
    return answer
