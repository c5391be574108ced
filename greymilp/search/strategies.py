"""The ways to search, each a relaxation and its branching rules, and which suit a model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from greymilp.relaxation.structure import Structure
from greymilp.relaxation.values import with_slots, with_values
from greymilp.search.follower import Follower, Plan
from greymilp.search.rules.fractions import Fractions
from greymilp.search.rules.interdiction import InterdictionCuts
from greymilp.search.rules.reply import ReplyChoice
from greymilp.settings import settings
from greymilp.tolerances import OFF_GRID


@dataclass(frozen=True)
class Strategy:
    name: str
    plan: Callable[[Follower, Structure], Plan]
    stretches: int = 1  # how many parts of a grid to start with
    delay: float = 0.0  # the work that others must have done before its preparation pays


def _plain(follower: Follower, structure: Structure) -> Plan:
    return follower.plain_plan(structure)


def _strongest(follower: Follower, structure: Structure) -> Plan:
    return follower.plan(structure, structure.strongest)


def _cuts(follower: Follower, structure: Structure) -> Plan:
    probed = structure.probed(deep=False)
    return follower.plan(structure, probed.with_cuts(probed.presolved))


def _strongest_with_cuts(follower: Follower, structure: Structure) -> Plan:
    probed = structure.probed(deep=True)
    relaxation = probed.with_cuts(probed.strongest, not structure.kkt.has_discrete_linking)
    return follower.plan(structure, relaxation)


def _replies(follower: Follower, structure: Structure) -> Plan:
    if not structure.has_integer_linking:
        return follower.plain_plan(structure)
    relaxation, rules = follower.plan(structure, structure.presolved)
    return with_values(relaxation), [ReplyChoice(structure, follower.replies), *rules]


def _interdiction(follower: Follower, structure: Structure) -> Plan:
    if (items := structure.interdiction) is None:  # it was found on another stretch
        return follower.plan(structure, structure.presolved)
    count = (
        len(follower.replies.follower.linking) // 2
    )  # few linking variables are fractional at once
    base = with_slots(with_values(structure.presolved, with_shares=False), count)
    relaxation, rules = follower.plan(structure, base)
    cuts = InterdictionCuts(items, follower.replies, structure.thetas)
    linking = np.isin(follower.kkt.integers, follower.replies.follower.linking)
    return relaxation, [cuts, Fractions(len(linking), OFF_GRID, linking), *rules]


PLAIN = Strategy("plain", _plain)
STRONGEST = Strategy("strongest", _strongest)
REPLIES = Strategy("replies", _replies)
INTERDICTION = Strategy("interdiction", _interdiction)
CUTS = Strategy("cuts", _cuts, stretches=8, delay=500)
STRONGEST_WITH_CUTS = Strategy("strongest_with_cuts", _strongest_with_cuts, stretches=8, delay=500)
LATE_CUTS = replace(STRONGEST_WITH_CUTS, delay=2500)  # where cheaper rivals mostly win
BY_NAME = {
    one.name: one for one in (PLAIN, STRONGEST, REPLIES, INTERDICTION, CUTS, STRONGEST_WITH_CUTS)
}


def choose(structure: Structure) -> list[Strategy]:
    """Return the strategies for a model's structure, in the order in which they start."""
    kkt = structure.kkt
    if kkt.has_integer_follower:
        return _for_integer_follower(structure)
    if structure.is_all_hulls or structure.opposed:  # the relaxation leaves no pair to branch on
        return [STRONGEST]
    if kkt.prices:
        return [PLAIN] if structure.convex else _beside_plain(structure)
    if structure.interdiction is not None:
        return [INTERDICTION, STRONGEST_WITH_CUTS]
    if _can_branch_on_replies(structure):  # they win where x has few choices, and else cuts do
        return [REPLIES, STRONGEST_WITH_CUTS]
    if _has_hulls_or_duality(structure):
        # Whether they repay their larger LP, and whether cuts do, shows only in the search.
        return [PLAIN, STRONGEST, CUTS, LATE_CUTS]
    return [STRONGEST if len(kkt.integers) else PLAIN, CUTS]


def _for_integer_follower(structure: Structure) -> list[Strategy]:
    if structure.interdiction is not None:
        return [INTERDICTION]
    if not _can_branch_on_replies(structure):
        return _beside_plain(structure)
    # Each of these proves models that the other two do not, and their structure looks alike.
    return [PLAIN, REPLIES, LATE_CUTS]


def _beside_plain(structure: Structure) -> list[Strategy]:
    """Return the plain tree, and a rival if one has anything to add to it."""
    kkt = structure.kkt
    if not kkt.prices or _has_hulls_or_duality(structure) or structure.presolved.needs_splits:
        return [PLAIN, STRONGEST]
    # With prices, only integers give cuts, and only x in the follower's rows lets probing work.
    if len(kkt.integers) or structure.blocks.is_linking.any():
        return [PLAIN, CUTS]
    return [PLAIN]


def _can_branch_on_replies(structure: Structure) -> bool:
    return structure.has_integer_linking and settings().reply_branching


def _has_hulls_or_duality(structure: Structure) -> bool:
    return structure.strongest is not structure.presolved
