"""Each way to search: a relaxation, and the rules that are asked in turn at each node."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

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
    relaxation = probed.with_cuts(probed.strongest, not structure.kkt.has_discrete_links)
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
        len(follower.replies.follower.links) // 2
    )  # few linking variables are fractional at once
    base = with_slots(with_values(structure.presolved, with_shares=False), count)
    relaxation, rules = follower.plan(structure, base)
    cuts = InterdictionCuts(items, follower.replies, structure.thetas)
    linking = np.isin(follower.kkt.integers, follower.replies.follower.links)
    return relaxation, [cuts, Fractions(len(linking), OFF_GRID, linking), *rules]


PLAIN = Strategy("plain", _plain)
STRONGEST = Strategy("strongest", _strongest)
REPLIES = Strategy("replies", _replies)
INTERDICTION = Strategy("interdiction", _interdiction)
CUTS = Strategy("cuts", _cuts, stretches=8, delay=500)
STRONGEST_WITH_CUTS = Strategy("strongest_with_cuts", _strongest_with_cuts, stretches=8, delay=2500)
BY_NAME = {
    one.name: one for one in (PLAIN, STRONGEST, REPLIES, INTERDICTION, CUTS, STRONGEST_WITH_CUTS)
}


def suited(structure: Structure) -> list[Strategy]:
    """Return the strategies, beside `PLAIN`, that the model's structure gives a chance."""
    kkt, strategies = structure.kkt, []
    if kkt.has_integer_follower and structure.interdiction is not None:
        return [INTERDICTION]
    if not kkt.has_integer_follower and (structure.is_all_hulls or structure.opposed):
        return [STRONGEST, STRONGEST_WITH_CUTS] if len(kkt.integers) else [STRONGEST]
    if structure.interdiction is not None:
        strategies.append(INTERDICTION)
    extended = structure.strongest is not structure.presolved
    if extended or (len(kkt.integers) and not kkt.prices) or structure.presolved.needs_splits:
        strategies.append(STRONGEST)
    if structure.has_integer_linking and settings().reply_branching:
        strategies.append(REPLIES)
    # With prices, only integers give cuts, and only linking variables in the rows give probing a
    # hold.
    elif len(kkt.integers) or not kkt.prices or structure.blocks.is_linking.any():
        strategies.append(CUTS)
    if STRONGEST in strategies and strategies[-1] is not STRONGEST:
        strategies.append(STRONGEST_WITH_CUTS)
    return strategies
