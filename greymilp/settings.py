"""The switches and efforts of the solver. They change how long an answer takes, never its truth.

They are internal: tests force a technique on with them, and ablations switch one off. As with
`numpy.errstate`, they hold inside a `with` block, so they reach any public call and its workers.
The numbers that a proof rests on are in `tolerances`.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    # The chain.
    presolve: bool = True
    reply_paths: bool = True  # in place of a strictly convex follower who sees few sums of the plan
    aligned_tree_work: float = 100  # before HiGHS gets a table whose follower is aligned

    # Workers.
    seconds_before_workers: float = 1.0  # of work in this process. At 0 they get all of it

    # Independent parts.
    fewest_terms_to_split: float = 60  # a smaller model is searched whole
    terms_to_search_alone: int = 100  # smaller parts share one search, for its fixed cost
    first_part_work: float = 1000  # work units, so that each part has a point before any a proof

    # The MILP of method="auto".
    auto_milp_seconds: float = 2.0  # after which it hands over to the tree

    # The search over plans.
    plan_search: bool = True
    weighs_tails: bool = True  # a search on a mean, where a least value would hold the prices
    fits_to_replies: bool = True  # what the follower cannot see, in all scenarios of a decision
    evaluates_fixed_plans: bool = True  # directly, and not by the tree
    rows_for_first_turn: int = 600  # in a smaller model, the tree goes first

    # The tree.
    plain_tree_work: float = 200  # at one θ, before the structure is looked at
    plain_root_first: bool = True  # before a huge first LP, so that a stopped run has a bound
    only_strategy: str | None = None  # the name of one, which then does the whole search
    first_turn_work: float = 150  # of each strategy that takes turns
    delays_cuts: bool = True  # until the search has shown that their preparation may pay
    local_search: bool = True
    local_search_delay: float = 1500  # work units of the proof, if a point is known
    reduced_cost_fixing: bool = True
    reply_branching: bool = True
    most_unit_moves: int = 2000  # of an integer follower, past which no move is branched on
    fewest_mixed_blocks: float = 3  # to split a range. With fewer, their regions are branched on
    narrowest_range: float = 1e-3  # as a share of the first, below which it is not split
    narrowest_box: float = 1e-5  # the same while shared variables are narrowed
    interdiction_pool: int = 500  # cuts. A new one replaces the one that has been idle longest
    hopeless_nodes: int = 500  # in a row without a better point, once a search can have no bound

    # Branching on the linking variables.
    pairs_for_linking_search: float = 300  # in the largest block
    most_branched_variables: int = 4

    # Relaxations.
    fewest_hull_blocks: float = 2  # with fewer, there is no product of choices for hulls to save
    most_enumerated_rows: int = 5  # in a block. The bases of a larger one are walked
    walks_bases: bool = True  # before LP solves look for a block's critical regions
    highest_linking_rank: int = 4  # for those solves. It counts θ and the leader's weights too
    fewest_sharing_blocks: int = 3  # for which a linking variable's range is worth splitting
    products_per_pair: float = 1.5  # beyond this, strong duality's rows swamp the LP
    dual_objective: bool = True  # in place of a gain that the leader opposes
    blocks_per_narrowed_variable: float = 12  # from which halving their ranges pays
    most_narrowed_variables: int = 5
    most_narrowed_prices: int = 4  # fewer, since the leader's cost jumps wherever a reply does
    gap_to_narrow_prices: float = 0.05  # at the first LP. A smaller one is left to the tree
    convexifies: bool = True  # the leader's products, by adding identities to them
    probing: bool = True
    conflict_cuts: bool = True
    implied_cuts: bool = True
    rounding_cuts: bool = True
    interdiction_cuts: bool = True
    attack_search_work: float = 1_000_000  # work units, after which the tree takes over
    rough_attack_work: float = 2000  # the same, for a plan that is far from the bound
    attack_search: bool = True  # where a whole attack meets an opposed follower
    spare_cut_rows: int = 10  # for a node's own cuts, beyond those that a vertex can rest on

    # `decide`.
    hindsight_work: float = 500  # work units for the part that the summary does not need
    attack_work: float = 10_000  # for the first proof of a plan's guarantee over the box
    second_stages: bool = True  # a follower with the leader's aim gets methods of its own
    ascends: bool = True  # LPs look for a second stage's dear cases before the proof
    fewest_warm_scenarios: float = 30  # from which a plan's second stage is one warm LP
    affine_replies: bool = True
    small_mean_terms: float = 20_000  # such a master of every scenario is tried at once
    most_mean_terms: float = 2_000_000  # a larger master is not tried
    most_search_terms: float = 250_000  # in an extensive form for the search over plans

    # Pessimistic ties.
    optimal_face: bool = True  # a solution's ties are checked by LPs, where they need no search
    holds_recourse_first: bool = True  # to see whether any tie hurts, before it may answer one
    decision_tie_work: float = 30_000  # work units, to check a decision's ties in all its cases


_DEFAULT = Settings()
_current: ContextVar[Settings] = ContextVar("settings", default=_DEFAULT)


def settings() -> Settings:
    """Return the settings in force."""
    return _current.get()


@contextlib.contextmanager
def using(chosen: Settings) -> Iterator[None]:
    token = _current.set(chosen)
    try:
        yield
    finally:
        _current.reset(token)
