"""Looks for good points. Whatever they find is checked, so a fault here costs only time."""

import numpy as np

from greymilp.backends.highs import Answer
from greymilp.problem.linear import Fixes
from greymilp.relaxation.conflicts import POSITIVE
from greymilp.tree import integers
from greymilp.tree.lps import TwinLPs


def offer_pattern(lps: TwinLPs, fixes: Fixes | None) -> None:
    """Offer the leader's optimum under `fixes`."""
    if fixes is None or not (answer := lps.primal.solve(fixes)).has_point:
        return
    if (multipliers := _nearest_multipliers(lps, answer)).has_point:
        lps.offer(answer, multipliers)


def offer_reply(lps: TwinLPs, answer: Answer) -> None:
    """Look for a bilevel point near the x of `answer`.

    Any multipliers make the follower optimal wherever their rows are tight. Those that are
    optimal at x keep x itself in play, unless the reply there breaks a leader's row.
    """
    fixes = integers.rounded(lps.kkt, answer.v)
    if fixes and not (answer := lps.primal.solve(fixes)).has_point:
        return
    if (multipliers := _nearest_multipliers(lps, answer)).has_point:
        support = np.flatnonzero(multipliers.v[: lps.kkt.pairs] > POSITIVE)
        offer_pattern(lps, lps.kkt.tightened(fixes, support))


def _nearest_multipliers(lps: TwinLPs, answer: Answer) -> Answer:
    lps.dual.set_cost(lps.open_slacks(answer))
    return lps.dual.solve({})
