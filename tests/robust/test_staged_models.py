"""Second stages of every shape, and the effort that their proofs get, against a brute force."""

import itertools
import math

import numpy as np
import pytest

import greymilp as gm
from greymilp.budget import Budget
from greymilp.driver import scenarios
from greymilp.modeling.model import data_of
from greymilp.robust.box.master import BoxMaster
from greymilp.robust.box.region import Region
from greymilp.robust.box.stages.affine import fixed_bound
from greymilp.robust.box.stages.duals import Dual
from greymilp.robust.box.stages.whole import WholeProof
from tests.robust.test_second_stages import adversary_of, guarantee
from tests.support.staged_models import PLANS, Staged

near = pytest.approx
SHAPES = [
    ({}, None),
    ({"penalty": 1e5}, 1.5),
    ({"penalty": math.inf}, 0.5),
    ({"assumes": True}, None),
    ({"assumes": True, "whole": 1}, 2.3),
    ({"assumes": True, "whole": 3}, 1.5),
    ({"whole": 3, "integers": 2}, 1),
]


def assert_sound(staged, budget):
    staged.own_row[:] = 0  # which the adversary leaves to its caller
    adversary, points = adversary_of(staged.model(), budget), staged.points(budget)
    for plan in PLANS[::2]:
        found, worst = guarantee(adversary, plan), staged.worst(plan, points)
        assert -found.value == near(worst, 1e-7) or (found.obstacle and -found.value > worst)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("shape", range(len(SHAPES)))
def test_a_guarantee_is_true_with_no_case_to_start_from(shape, seed, tune):
    tune(ascends=False, affine_replies=(seed + shape) % 2 == 0)
    options, budget = SHAPES[shape]
    assert_sound(Staged(10 * seed + shape, **options), budget)


def test_an_integer_reply_with_bounds_that_are_not_whole(tune):
    tune(ascends=False)
    assert_sound(Staged(360, whole=3, integers=2, assumes=True), 1)


def shortage(demand, own_cost=lambda a, b, c: 0, assumed=lambda a, b, c: [], tolls=()):
    """Return the guarantee of a demand that must be met at a cost of 1, as three values move."""
    model = gm.Model()
    u = model.add_parameters("u", 3, gm.Grey(0, 1), nominal=0)
    model.leader.add_variable("idle", upper=1)
    cost = model.follower.add_variable("sent")
    model.follower.add_constraint(cost >= demand(*u))
    for k, (entry, price) in enumerate(tolls):
        used = model.follower.add_variable(f"used{k}", upper=9)
        model.follower.add_constraint(entry * used == entry * 3)
        cost = cost + price * used
    for limit in assumed(*u):
        model.assume(limit)
    model.follower.minimize(cost)
    model.leader.minimize(cost + own_cost(*u))
    return -guarantee(adversary_of(model, None), np.zeros(1)).value


def test_shares_and_rows_that_a_proof_must_not_drop(tune):
    tune(ascends=False)
    # A value that eases the rows may cost more itself, or be the price of one that hurts.
    assert shortage(lambda a, b, c: 5 - a, own_cost=lambda a, b, c: 3 * a) == near(7)
    assert shortage(lambda a, b, c: 5 + 3 * a - b, assumed=lambda a, b, c: [a <= b]) == near(7)
    # Counts that cross have a vertex of halves.
    crossing = {"assumed": lambda a, b, c: [a + b <= 1, b + c <= 1, a + c <= 1]}
    assert shortage(lambda a, b, c: a + b + c, **crossing) == near(1.5)
    # An equality on one variable bounds it on both sides, whatever its sign.
    tolls = [(1, 1), (1, -2), (-1, 4), (-1, -8)]
    assert shortage(lambda a, b, c: a, tolls=tolls) == near(1 + 3 * (1 - 2 + 4 - 8))


@pytest.mark.parametrize("budget", [None, 1.5])
def test_every_whole_point_is_listed(budget):
    for seed in range(8):
        staged = Staged(seed, whole=3, assumes=True)
        region, points = (
            Region.of(data_of(staged.model()).uncertainty(), budget),
            staged.points(budget),
        )
        assert np.array_equal(region.whole_points(1000), points)
        assert region.whole_points(len(points) - 1) is None


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("shape", range(len(SHAPES)))
def test_a_decision_is_the_best_plan(shape, seed):
    options, budget = SHAPES[shape]
    staged = Staged(100 + 10 * seed + shape, **options)
    points = staged.points(budget)
    best = min(staged.worst(plan, points) for plan in PLANS)
    decision = gm.decide(staged.model(), budget=budget)
    assert decision.status == ("infeasible" if best == math.inf else "optimal")
    assert best == math.inf or staged.signs[0] * decision.objective == near(best, 1e-7)


SIZES = np.array([9, 8, 7, 6, 5, 4, 4, 3, 3, 2])


def supply(lost=3):
    """Each source is needed. Guard two, and the worst attack takes the largest of the others."""
    model, count = gm.Model(), len(SIZES)
    hit = model.add_parameters("hit", count, gm.Grey(0, 1), nominal=0, integer=True)
    guard = model.leader.add_variables("guard", count, upper=1, integer=True)
    sent, short = model.follower.add_variables("sent", count), model.follower.add_variable("short")
    model.assume(2 * hit.sum() <= 2 * lost + 1)  # a count with a fraction has no MILP of duals
    model.leader.add_constraint(guard.sum() <= 2)
    model.follower.add_constraints(sent <= SIZES * (1 - hit + hit * guard))
    model.follower.add_constraint(sent.sum() + short >= SIZES.sum())
    model.follower.minimize(short)
    model.leader.minimize(short)
    return model


def test_only_the_likeliest_plan_gets_a_long_search(tune, monkeypatch):
    tune(rough_attack_work=5)
    monkeypatch.delattr(BoxMaster, "propose")
    bounds, exactly = [], WholeProof.exactly

    def noted(*arguments):
        bounds.append((found := exactly(*arguments))[0])
        return found

    monkeypatch.setattr(WholeProof, "exactly", noted)
    decision = gm.decide(supply())
    assert (decision.status, decision.objective) == ("optimal", near(7 + 6 + 5))
    assert [bound < math.inf for bound in bounds] == [False, True]  # the nominal plan and the best


def test_a_search_that_cannot_end_still_beats_the_fixed_reply(tune, monkeypatch):
    tune(affine_replies=False, attack_search_work=60)
    monkeypatch.setattr(Dual, "dearest", lambda *_: (math.inf, None))
    adversary, plan = adversary_of(supply(), None), np.zeros(len(SIZES))
    assert fixed_bound(adversary.stages.after(plan), Budget()) * adversary.stages.unit == near(51)
    bounds = [-guarantee(adversary, plan).value for _ in range(12)]
    assert 9 + 8 + 7 + 1 < bounds[0] < 51 - 1
    assert bounds == sorted(bounds, reverse=True)
    assert bounds[-1] == near(9 + 8 + 7)


@pytest.mark.slow
def test_one_scenarios_best_plan_spares_others_their_search(tune, monkeypatch):
    tune(hindsight_work=0)
    searches, solve_task = [], scenarios.solve_task
    monkeypatch.setattr(scenarios, "solve_task", lambda *a: searches.append(1) or solve_task(*a))
    attacks = [*itertools.combinations(range(len(SIZES)), 3)]
    table = [{"hit": [int(k in attack) for k in range(len(SIZES))]} for attack in attacks]
    decision = gm.decide(supply(), scenarios=table)
    # With hindsight, the two largest of the three are guarded.
    assert (decision.objective, decision.cost_of_uncertainty) == near((7 + 6 + 5, 6 + 5))
    assert len(searches) < len(attacks) / 2
