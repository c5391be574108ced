"""Bids as quantities, against enumeration of the bids that can matter."""

import itertools
import math
import random
from dataclasses import replace
from fractions import Fraction

import pytest

import greymilp as gm
from greymilp.search.proof import prove
from tests.reductions.test_reduction import SEEDS, THETAS, check, no_second_try, presolved  # noqa: F401
from tests.support.exact import Outcome
from tests.support.priced_models import priced_outcome, priced_spec
from tests.support.spellings import SPELLINGS, respelled


def bidding(seed):
    """Return a market of one row, whose bids have any range, sign and unit."""
    spec, rng = priced_spec(seed, "bidding", grey=True), random.Random(seed)
    ranges = [(0, 4), (2, 5), (-5, 3), (-6, -1), (1, None), (None, 3), (None, None)]
    bids = [
        replace(c, lower=a, upper=b) for c in spec.leader_columns for a, b in rng.sample(ranges, 1)
    ]
    terms = [
        t._replace(coefficient=t.coefficient * rng.choice((1, -1, 2))) if len(t.columns) == 2 else t
        for t in spec.follower_objective.terms
    ]
    costs = spec.follower_objective._replace(terms=tuple(terms))
    return replace(spec, leader_columns=tuple(bids), follower_objective=costs)


def best_bids(spec, theta):
    """Only the order of the costs matters, so each bid meets another cost or an end of a range."""
    weights = {t.columns[0]: t.coefficient.at(theta) for t in spec.follower_objective.terms}
    ranges = [(c.lower, c.upper) for c in spec.leader_columns]
    levels = {0, -1000, 1000, *(w for j, w in weights.items() if j >= len(ranges))}
    levels |= {weights[j] * end for j, ends in enumerate(ranges) for end in ends if end is not None}
    choices = [
        {
            min(
                max(level / weights[j], -math.inf if a is None else a), math.inf if b is None else b
            )
            for level in levels
        }
        for j, (a, b) in enumerate(ranges)
    ]
    outcomes = [priced_outcome(spec, bids, theta) for bids in itertools.product(*choices)]
    pick = max if spec.leader_objective.relation == "maximize" else min
    best = pick((o for o in outcomes if o.point), key=lambda o: o.objective, default=outcomes[0])
    if any(o.status == "unbounded" for o in outcomes) or abs(best.objective or 0) > 200:
        return Outcome("unbounded")
    return best


@pytest.mark.parametrize("seed", range(7 * len(SEEDS)))
def test_bids_of_any_range_have_the_exact_optimum(seed):
    spec = bidding(seed)
    model, expected = spec.to_model(), [best_bids(spec, Fraction(theta)) for theta in THETAS]
    table = presolved(model)
    assert (table.column[table.row == 1] < table.variable_columns).all()
    check(model, expected, seed)
    check(respelled(model, [SPELLINGS[seed % len(SPELLINGS)]]), expected, seed)


def market(highest=None, rival=None):
    model = gm.Model("market")
    bid = model.leader.add_variable("bid", 0, highest)
    own, other = (
        model.follower.add_variable("own", 0, 60),
        model.follower.add_variable("other", 0, rival),
    )
    model.follower.add_constraint(own + other == 80, "balance")
    model.follower.minimize(bid * own + gm.Grey(40, 50) * other)
    model.leader.maximize((model.follower.dual("balance") - 18) * own)
    return model


def test_a_bid_without_a_limit_is_named():
    solution = gm.solve(market(rival=30), theta=0)
    assert solution.status == "unbounded"
    assert "'bid'" in solution.reason


def test_a_fixed_bid_is_a_plain_cost():
    model = market(100).fix({"bid": 45})
    model.leader.maximize(model.variable("bid") * model.variable("own"))
    assert presolved(model).is_linear
    assert list(gm.sweep(model, thetas=[0, 0.49, 0.5, 1]).objectives) == [0, 0, 2700, 2700]


def test_a_start_gives_bids(monkeypatch):
    """Alone it earns (100 − 18) × 50, since the rival can cover only 30."""

    def only_with_a_fixed_bid(follower):
        if follower.kkt.primal.lower[0] == follower.kkt.primal.upper[0]:
            prove(follower)

    monkeypatch.setattr("greymilp.search.whole.prove", only_with_a_fixed_bid)
    for thetas in ([0.5], THETAS):
        curve = gm.sweep(market(100, rival=30), thetas=thetas, start={"bid": 100})
        assert list(curve.objectives) == pytest.approx([4100] * len(thetas))
