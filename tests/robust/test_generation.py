"""The loop and its verdict, with a scripted master. A plan is its own score."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from greymilp.budget import Budget
from greymilp.robust.generation import Proposal, generate
from greymilp.robust.incumbent import Bound, Incumbent, Score

TOLERANCE = 1e-6


class Adversary:
    is_exact = True

    def attack(self, plan, budget, enough):
        return SimpleNamespace(plan=plan)

    def score(self, found):
        value = float(found.plan[0])
        return None if value < 0 else Score(value, value, value + TOLERANCE, value - 0.01)


class Master:
    def __init__(self, rounds):
        self.left = list(rounds)

    def propose(self, budget):
        value, bound = self.left.pop(0)
        return Proposal(None, None if value is None else np.array([value]), Bound(*bound))

    def refine(self, proposal, found, budget):
        return bool(self.left)


@pytest.mark.parametrize(
    ("rounds", "status", "value", "bound", "unused"),
    [
        ([(1, (9, 9)), (5, (5, 5)), (4, (5, 5))], "optimal", 5, 5, 1),
        ([(3, (9, 9)), (2, (12, 12))], "feasible", 3, 9, 0),
        # What a master's own tolerance left open is reported, and does not cost the proof.
        ([(5, (5.00002, 5))], "optimal", 5, 5.00002, 0),
        ([(5, (5.00002, 5.00002))], "feasible", 5, 5.00002, 0),
        # A bound that a plan beats is no bound.
        ([(5, (4, 4)), (5, (5, 5))], "feasible", 5, math.inf, 1),
        ([(-1, (9, 9))], "unknown", -math.inf, 9, 0),
        ([(-1, (9, 9)), (None, (-math.inf, -math.inf))], "infeasible", -math.inf, -math.inf, 0),
    ],
)
def test_the_verdict_follows_from_the_best_plan_and_bound(rounds, status, value, bound, unused):
    master, incumbent = Master(rounds), Incumbent(Adversary())
    generate(master, incumbent, Budget())
    verdict = incumbent.verdict
    assert (verdict.status, verdict.value, verdict.bound) == (status, value, bound)
    assert len(master.left) == unused


def test_a_gap_ends_the_loop_without_a_proof():
    master, incumbent = (
        Master([(10, (10.5, 10.5)), (10.5, (10.5, 10.5))]),
        Incumbent(Adversary(), 0.1),
    )
    generate(master, incumbent, Budget())
    assert (incumbent.verdict.status, incumbent.value, len(master.left)) == ("feasible", 10, 1)
