"""Pieces and dual objectives with prices, forced on. GREYMILP_SEEDS=200 runs a few thousand."""

import contextlib
import dataclasses
import itertools
import os
from fractions import Fraction

import numpy as np
import pulp
import pytest

import greymilp as gm
from greymilp.budget import Budget
from greymilp.lp.highs import WarmLP
from greymilp.lp.pulp_milp import Effort, _cbc
from greymilp.modeling.model import data_of
from greymilp.reductions.kkt import KKT
from greymilp.reductions.problem import Problem
from greymilp.relaxation.structure import Structure
from tests.search.test_prices import assert_near
from tests.support.forcing import assert_no_optimum_is_removed, forced
from tests.support.known import METHODS, model_of
from tests.support.priced_models import PRICED_KINDS, Sum, priced_optimum, priced_spec

SEEDS = range(int(os.environ.get("GREYMILP_SEEDS", "2")))
THETAS = [Fraction(step, 2) for step in range(3)]


def structure_of(model, thetas=(0.0, 0.5, 1.0)):
    kkt = KKT.from_problem(Problem.from_table(data_of(model).table()))
    return Structure(kkt, np.array(thetas), Budget())


def one_sided(spec, in_costs):
    """Keep the follower's links on one side, and its rows' own coefficients crisp."""
    leaders = len(spec.leader_columns)

    def row_terms(terms):
        for term in terms:
            if term.columns[0] >= leaders:
                start = term.coefficient.start
                yield term._replace(coefficient=type(term.coefficient)(start, start))
            elif not in_costs:
                yield term

    costs = tuple(t for t in spec.follower_objective.terms if in_costs or len(t.columns) < 2)
    return dataclasses.replace(
        spec,
        follower_rows=tuple(
            r._replace(terms=tuple(row_terms(r.terms))) for r in spec.follower_rows
        ),
        follower_objective=spec.follower_objective._replace(terms=costs),
    )


def check(spec, seed):
    model, expected = spec.to_model(), [priced_optimum(spec, theta)[:2] for theta in THETAS]
    for point, outcome in zip(gm.sweep(model, steps=8)[::4], expected, strict=True):
        assert_near(point, *outcome)
    for method in ("branch", "milp", "vertex"):
        with contextlib.suppress(gm.OptionError):  # a product remains
            assert_near(gm.solve(model, theta=seed % 3 / 2, method=method), *expected[seed % 3])
    assert_no_optimum_is_removed(model, THETAS, [value for _, value in expected])
    assert_no_optimum_is_removed(model.whiten(0), [0], [expected[0][1]])


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    ("kind", "in_costs"),
    [(kind, True) for kind in PRICED_KINDS]
    + [(kind, False) for kind in PRICED_KINDS if "dual" in kind or kind == "mixed"],
)
@pytest.mark.parametrize("by_tangents", [False, True])
@pytest.mark.slow
def test_regions_match_enumeration(kind, in_costs, seed, by_tangents, tune):
    walked = ("walk", "narrowing", "ranges")[seed % 3]
    tune(**forced("tangents" if by_tangents else walked))
    # Blocks without critical regions are left to tests/followers, so take the next model that has
    # some.
    for draw in range(20 * seed, 20 * seed + 20):
        spec = one_sided(priced_spec(draw, kind, True, integer_prices=True), in_costs)
        if structure_of(spec.to_model(), [0.0] if by_tangents else [0, 0.5, 1]).is_all_hulls:
            return check(spec, seed)
    pytest.skip("None of these models has regions.")


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", ["tariff", "toll", "negative_bounds", "unbounded_region", "ties"])
def test_opposed_prices_match_enumeration(kind, seed, tune):
    spec = one_sided(priced_spec(seed, kind, True, integer_prices=True), in_costs=True)
    terms, sense = spec.follower_objective.terms, spec.follower_objective.relation
    own = tuple(
        t for t in spec.leader_objective.terms if t.columns[-1:] < (len(spec.leader_columns),)
    )
    opposite = "minimize" if sense == "maximize" else "maximize"
    spec = dataclasses.replace(spec, leader_objective=Sum(terms + own, opposite), leader_rows=())
    assert structure_of(spec.to_model()).opposed is not None
    tune(**forced("duality"))
    check(spec, seed)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_worst_of_opposed_scenarios(seed):
    """The leader closes one of four pipes. Each scenario's flow is the sum of the open ones."""
    sizes, model = np.random.default_rng(seed).integers(1, 20, (5, 4)), gm.Model()
    closed = model.leader.add_variables("closed", 4, upper=1, integer=True)
    flow, worst = model.follower.add_variables("flow", (5, 4)), model.leader.add_variable("worst")
    model.follower.add_constraints(flow <= sizes * (1 - closed))
    model.follower.maximize(flow.sum())
    model.leader.add_constraints([closed.sum() <= 1, *(worst >= row for row in flow.sum(axis=1))])
    model.leader.minimize(worst)
    assert structure_of(model).opposed is not None
    expected = (sizes.sum(axis=1, keepdims=True) - sizes).max(axis=0).min()
    for method in ("milp", "branch"):
        assert gm.solve(model, method=method).objective == pytest.approx(expected)
    assert_no_optimum_is_removed(model, [0], [expected])


def test_a_matrix_game_has_a_region_for_each_pure_reply():
    """The commitment game of Conitzer and Sandholm: the leader mixes evenly, and gets 3.5."""
    leader = {
        "variables": ["up", "down"],
        "maximize": "2 up * left + 4 up * right + down * left + 3 down * right",
        "constraints": ["up + down = 1"],
    }
    follower = {
        "variables": ["left", "right"],
        "maximize": "up * left + down * right",
        "constraints": ["left + right = 1"],
    }
    model = model_of(leader, follower)
    hulled = structure_of(model, [0.0]).hulled
    assert (len(hulled.hulls.block), hulled.products.size) == (2, 0)
    for method in METHODS:
        solution = gm.solve(model, method=method)
        assert (solution.status, solution.repaired) == ("optimal", False)
        assert solution.objective == pytest.approx(3.5)
    exported = gm.to_pulp(model)
    exported.solve(_cbc(Effort()))
    assert pulp.value(exported.objective) == pytest.approx(3.5)
    with pytest.raises(gm.OptionError, match="big_m rules out critical regions"):
        gm.solve(model, method="milp", big_m=100)


def test_a_tie_at_one_theta_lets_the_reply_mix(tune):
    """At θ = 0.5 alone, both goods cost the same, and the leader's row needs half of each."""
    tune(**forced("walk"))
    leader = {"variables": {"x": {"upper": 4}}, "maximize": "x", "constraints": ["a = b"]}
    follower = {
        "variables": ["a", "b"],
        "minimize": "[1, 3] a + 2 b",
        "constraints": ["a + b - x = 1"],
    }
    statuses = [str(point.status) for point in gm.sweep(model_of(leader, follower), steps=4)]
    assert statuses == ["infeasible", "infeasible", "optimal", "infeasible", "infeasible"]


@pytest.mark.parametrize("technique", ["walk", "tangents"])
def test_a_price_without_a_limit_at_the_edge_of_the_box_gets_no_regions(technique, tune):
    """At size 5 the plant just meets the load, and any price from 1 up clears the market."""
    tune(**forced(technique))
    leader = {"variables": {"size": {"upper": 9}}, "maximize": "dual(load) * made - size"}
    follower = {
        "variables": ["made"],
        "minimize": "made",
        "constraints": {"room": "made <= size", "load": "made = 5"},
    }
    model = model_of(leader, follower)
    assert structure_of(model, [0.0]).hulled is None
    assert gm.solve(model, method="branch").status == "unbounded"


def shops(seed, prices, groups):
    """Return a model whose shops each face one price, and its optimum at θ = 0, 1/2 and 1.

    The leader gets the least of the groups' profits. A shop buys two units where they are cheapest.
    """
    rng, model, shape = np.random.default_rng(seed), gm.Model(), (groups, prices, 3)
    rivals, drift = rng.integers(0, 9, (2, *shape)), 2 * rng.integers(-1, 2, shape)
    costs = rng.integers(0, 7, shape)
    price = model.leader.add_variables("price", prices, upper=8, integer=True)
    least, bill = model.leader.add_variable("least", lower=None), 0
    ours, first, second = (model.follower.add_variables(n, shape, upper=2) for n in "abc")
    model.follower.add_constraints([ours + first + second == 2, first <= 1])
    for group in range(groups):
        paid = sum(price[k] * ours[group, k].sum() for k in range(prices))
        model.leader.add_constraint(least <= paid - (costs[group] * ours[group]).sum())
        bill += paid
    moving = rivals[0] + drift * gm.Grey(0, 1)
    model.follower.minimize(bill + (moving * first).sum() + (rivals[1] * second).sum())
    model.leader.maximize(least)

    def value(plan, theta):
        asked, cheap = np.reshape(plan, (-1, 1)), rivals[0] + drift * theta
        wins = [np.where(asked > costs, asked <= c, asked < c) for c in (cheap, rivals[1])]
        return ((asked - costs) * wins[1] * (1 + wins[0])).sum(axis=(1, 2)).min()

    plans = list(itertools.product(range(9), repeat=prices))
    return model, [max(value(plan, float(theta)) for plan in plans) for theta in THETAS]


@pytest.mark.parametrize("seed", SEEDS)
def test_blocks_that_share_a_price_in_several_rows(seed, tune):
    tune(**forced("walk"))
    model, expected = shops(seed, 2, 3)
    assert structure_of(model).is_all_hulls
    assert_no_optimum_is_removed(model, THETAS, expected)
    assert_no_optimum_is_removed(model.whiten(0), [0], expected[:1])


@pytest.mark.parametrize("seed", range(4))
def test_the_hulls_of_one_link_are_their_joint_hull(seed):
    """So the first LP has the optimum. Each kink is whole, so the price need not be."""
    model, expected = shops(seed, 1, 1)
    problem = Problem.from_table(data_of(model.whiten(0)).table())
    kkt = Structure(KKT.from_problem(problem), np.zeros(1), Budget()).hulled.kkt
    cost = WarmLP(kkt.primal, 0.0, Budget()).solve({}).bound
    assert cost / problem.scale.row[0] == pytest.approx(expected[0], abs=1e-4)
