"""The search over attacks, against a MILP for every attack. It has no heuristic to hide a fault."""

import itertools
import logging
import math

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import milp

import greymilp as gm
from greymilp.budget import Budget
from greymilp.lp.ordinary import Program
from greymilp.search.attacks import AttackSearch, Target


def random_target(seed, has_integers=True):
    """Steps both harm and help, some attacks leave no reply, and a limit may ask for steps."""
    rng = np.random.default_rng(seed)
    rows, columns, steps = 4, 6, 4

    def some(low, high, shape, share):
        return rng.integers(low, high + 1, shape) * (rng.random(shape) < share) * 1.0

    integer = (np.arange(columns) < 2) & has_integers
    matrix, upper = some(-3, 4, (rows, columns), 0.7), np.where(integer, 2.0, 6.0)
    is_equality = np.arange(rows) < seed % 2
    sides = matrix @ (upper / 2) - 2 * ~is_equality
    program = Program(
        *(some(-2, 6, columns, 1), sparse.csr_array(matrix), sides, is_equality),
        *(np.zeros(columns), upper, integer if has_integers else None, 3.0),
    )
    limits = np.array([rng.integers(1, 3, steps), some(-1, 1, steps, 0.8)])
    return Target(
        *(program, sparse.csr_array(some(-3, 7, (rows, steps), 0.5)), some(-2, 2, steps, 0.5)),
        *(rng.integers(1, 3, steps) * 1.0, limits, np.array([4.0, rng.integers(-1, 3)])),
    )


def gains(target):
    """Return each allowed attack's gain, which is infinite where it leaves no reply."""
    own, found = target.program, {}
    for attack in itertools.product(*(range(int(most) + 1) for most in target.most)):
        if (target.limits @ attack <= target.room).all():
            sides = own.sides + target.shifts @ np.array(attack)
            rows = own.matrix.toarray(), sides, np.where(own.is_equality, sides, np.inf)
            reply = milp(
                own.cost,
                constraints=rows,
                bounds=(own.lower, own.upper),
                integrality=own.integer,
                options={"mip_rel_gap": 0, "presolve": False},
            )
            cost = reply.fun if reply.success else math.inf
            found[attack] = cost + own.offset + target.slopes @ attack
    return found


@pytest.mark.parametrize("has_integers", [False, True])
@pytest.mark.parametrize("case", range(12))
def test_the_dearest_attack_is_found_and_bounded(case, has_integers):
    known = gains(target := random_target(case, has_integers))
    for is_fatal in (False, True):
        best = max((g for g in known.values() if is_fatal or g < math.inf), default=-math.inf)
        (search := AttackSearch(target, 0.0, is_fatal)).run([], Budget())
        assert (search.value, search.bound) == pytest.approx((best, best), abs=1e-5)
        assert all(known[tuple(attack)] == math.inf for attack in search.ruled_out)
        (rough := AttackSearch(target, 0.3, is_fatal)).run([], Budget())
        assert rough.value - 1e-5 <= best <= rough.bound + 1e-5


def test_a_stopped_search_has_no_bound():
    (search := AttackSearch(random_target(0), 0.0, False)).run([], Budget().with_work(4))
    assert search.bound == math.inf


def test_a_search_goes_on_after_each_stop_and_may_settle_for_a_level():
    for case in (0, 3):
        known = gains(target := random_target(case))
        best = max(gain for gain in known.values() if gain < math.inf)
        search, stops = AttackSearch(target, 0.0, False), 0
        while search.bound == math.inf:
            search.run([], Budget().with_work(12 + stops))
            stops += 1
        assert (stops > 1, search.bound) == (True, pytest.approx(best))
        for level in (best - 3, best + 3):
            (rough := AttackSearch(target, 0.0, False, least=level)).run([], Budget())
            assert rough.bound == pytest.approx(max(best, level))


def test_an_integer_never_takes_a_bound_that_is_not_whole():
    """Two trucks leave one load of 3 behind, which costs 10. With 2.5 it would cost less than 7."""
    rows = sparse.csr_array([[1.0, 1.0]]), np.ones(1), np.zeros(1, dtype=bool)
    columns = np.zeros(2), np.array([2.5, np.inf]), np.array([True, False])
    target = Target(
        Program(np.array([0.0, 10.0]), *rows, *columns),
        *(sparse.csr_array([[1.0, 2.0]]), np.array([7.0, 0.0])),
        *(np.ones(2), np.ones((1, 2)), np.ones(1)),
    )
    (search := AttackSearch(target, 0.0, True)).run([np.array([1.0, 0.0])], Budget())
    assert (search.value, search.bound) == pytest.approx((10, 10))


def blockade(seed):
    """Roads are cut, and a haulier may rent depots. Some cuts leave a depot's plan no reply."""
    rng, model = np.random.default_rng(seed), gm.Model()
    cut = model.leader.add_variables("cut", 5, upper=1, integer=True)
    extra = model.leader.add_variable("extra", lower=1, upper=2, integer=True)
    rented = model.follower.add_variables("rented", 5, upper=1, integer=True)
    sent = model.follower.add_variables("sent", 5)
    short = model.follower.add_variable("short", upper=3 if seed % 2 else None)
    sizes = rng.integers(3, 9, 5)
    model.leader.add_constraint(cut.sum() + extra == 3)
    model.follower.add_constraints(sent <= sizes * rented)
    model.follower.add_constraints(sent <= sizes * (1 - cut))
    model.follower.add_constraint(sent.sum() + short >= gm.Grey(11, 16) + extra)
    cost = rng.integers(2, 9, 5) @ rented + rng.integers(1, 5, 5) @ sent + 9 * short
    model.follower.minimize(cost)
    model.leader.minimize(7 + rng.integers(0, 4, 5) @ cut - 2 * cost)
    return model


@pytest.mark.parametrize("seed", range(6))
def test_an_opposed_integer_follower_is_proven_without_the_tree(seed, tune, caplog):
    model, thetas = blockade(seed), [0, 0.5, 1]
    tune(attack_search=False)
    expected = gm.sweep(model, thetas=thetas)
    tune(attack_search=True, aligned_tree_work=0, interdiction_cuts=False)
    with caplog.at_level(logging.INFO, "greymilp"):
        found = gm.sweep(model, thetas=thetas)
    assert found.statuses == expected.statuses
    assert found.objectives == pytest.approx(expected.objectives, nan_ok=True)
    assert caplog.text.count("attacks: gain") == len(thetas)
    assert "Searching by" not in caplog.text


def test_the_tree_takes_over_from_a_search_that_runs_out_of_work(tune):
    expected = gm.solve(model := blockade(0), theta=0.5)
    tune(aligned_tree_work=0, interdiction_cuts=False, attack_search_work=8)
    found = gm.solve(model, theta=0.5)
    assert (found.status, found.objective) == ("optimal", pytest.approx(expected.objective))


def test_items_that_are_only_shut_are_left_to_the_tree(tune, caplog):
    model = gm.Model()
    shut = model.leader.add_variables("shut", 4, upper=1, integer=True)
    taken = model.follower.add_variables("taken", 4, upper=1, integer=[True, True, False, False])
    model.leader.add_constraint(shut.sum() <= 1)
    model.follower.add_constraints([*(shut + taken <= 1), [3, 4, 5, 6] @ taken <= 9])
    model.follower.maximize(gain := [9, 8, 5, 3] @ taken)
    model.leader.minimize(gain)
    tune(aligned_tree_work=0)
    with caplog.at_level(logging.INFO, "greymilp"):
        assert gm.solve(model).objective == pytest.approx(8 + 5)
    assert "attacks: gain" not in caplog.text
