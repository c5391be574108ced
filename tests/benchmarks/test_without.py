"""What each technique is worth: the time without it over the time with it, where it is needed.

A run that is stopped makes its ratio too low, never too high.
"""

import functools
import math

import pytest

import greymilp as gm
from greymilp.relaxation import structure
from greymilp.relaxation.conflict_cuts import ConflictCuts
from greymilp.relaxation.implied_cuts import ImpliedCuts
from greymilp.relaxation.interdiction import Interdiction
from greymilp.relaxation.rounding_cuts import RoundingCuts
from greymilp.search import integers
from greymilp.search.local_search import LocalSearch
from greymilp.search.rules.ranges import Ranges
from greymilp.search.rules.reply import ReplyChoice
from tests.benchmarks import applied, priced
from tests.benchmarks.measures import clock, label_of, sized

LIMIT = 10.0


def nothing(*_):
    return None


def no_cuts(*_):
    return ()


# What to replace and by what, then the family and its size.
SWITCHES = {
    "hulls": ((structure, "MIN_BLOCKS", math.inf), applied.expansion, 48),
    "pieces with prices": ((structure, "MIN_BLOCKS", math.inf), priced.security, 10),
    "narrowing": ((structure, "MAX_SHARED", 0), applied.expansion, 336),
    "the dual's objective": ((structure.Structure, "opposed", None), priced.path_delays, 8),
    "range splitting": ((Ranges, "branch", nothing), applied.farms, 20),
    "duality": ((structure, "PRODUCTS_PER_PAIR", 0), applied.max_flow, 8),
    "replies": ((ReplyChoice, "branch", nothing), applied.grid_attack, 24),
    "probing": ((structure.Structure, "probed", lambda same, deep: same), applied.reservoir, 26),
    "conflict cuts": ((ConflictCuts, "cuts", no_cuts), applied.reservoir, 26),
    "implied cuts": ((ImpliedCuts, "cuts", no_cuts), applied.reservoir, 26),
    "rounding cuts": ((RoundingCuts, "cuts", no_cuts), applied.knapsack_interdiction, 50),
    "interdiction cuts": ((Interdiction, "of", nothing), applied.item_interdiction, 30),
    "reduced costs": ((integers, "by_reduced_costs", lambda *_: {}), applied.facilities, 15),
    "local search": ((LocalSearch, "run", nothing), applied.facilities, 15),
}


@pytest.mark.parametrize("seed", [10, 11, 12])
@pytest.mark.parametrize("technique", SWITCHES)
def test_without(timed, figures, monkeypatch, technique, seed):
    switch, family, size = SWITCHES[technique]
    model = family(size := sized(size), seed)
    solve = functools.partial(gm.solve, model, theta=0.5, method="branch", time_limit=LIMIT)
    full, seconds = timed(solve)
    monkeypatch.setattr(*switch)
    reduced, longer = clock(solve)
    sense = 1 if model.leader.sense == "maximize" else -1
    for one, other in ((full, reduced), (reduced, full)):
        if one.objective is not None:
            assert sense * (one.objective - other.bound) <= 1e-6 * max(abs(one.objective), 1)
    figures.add(f"without / with {technique}: {label_of(family, size)}", longer / seconds)
    for run, word in ((full, "with"), (reduced, "without")):
        if not run.status.proven:
            figures.note(f"{model.name} had no proof in {LIMIT:g} s {word} {technique}")
