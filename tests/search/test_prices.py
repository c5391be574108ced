"""Models with products and duals. GREYMILP_SEEDS=200 runs a few thousand."""

import contextlib
import os
from fractions import Fraction

import numpy as np
import pulp
import pytest

import greymilp as gm
from greymilp.lp.pulp_milp import Effort, _cbc
from tests.benchmarks import priced
from tests.benchmarks.baselines import scip_sos1
from tests.support.forcing import forced, tuned
from tests.support.known import METHODS, model_of
from tests.support.priced_models import (
    CANCELLING_KINDS,
    PRICED_KINDS,
    priced_model,
    priced_optimum,
    priced_outcome,
    priced_spec,
)

SEEDS = range(int(os.environ.get("GREYMILP_SEEDS", "2")))
each_seed = pytest.mark.parametrize("seed", SEEDS)
each_kind = pytest.mark.parametrize("kind", PRICED_KINDS)


def assert_near(solution, status, objective):
    """Where a product remains, the stated tolerance is 1e-6."""
    assert solution.status == status, solution.reason
    if status == "optimal":
        assert solution.objective == pytest.approx(float(objective), 2e-6, 1e-6)


@each_seed
@each_kind
def test_integer_prices_match_enumeration(kind, seed):
    spec, theta = priced_spec(seed, kind, True, integer_prices=True), Fraction(seed % 5, 4)
    model, expected = spec.to_model(), priced_optimum(spec, theta)[:2]
    assert_near(solution := gm.solve(model, theta=float(theta)), *expected)
    assert solution.objective is None or gm.verify(model, solution).ok
    for technique in ("duality", "duality_and_cuts", "race"):
        with tuned(**forced(technique)):
            assert_near(gm.sweep(model, steps=4).at(float(theta)), *expected)


@each_seed
@each_kind
@pytest.mark.slow
def test_continuous_prices_match_or_beat_scip(kind, seed):
    """SCIP sometimes misses an optimum here, so its value is only one to reach."""
    model, theta = priced_model(seed, kind, grey=True), seed % 5 / 4
    solution, (status, value) = gm.solve(model, theta=theta), scip_sos1(model, theta, time_limit=2)
    if not solution.status.proven:
        assert "No bound could be derived" in solution.reason
    elif status == "optimal" and solution.status != "unbounded":
        sense = 1 if model.leader.sense == "maximize" else -1
        assert solution.status == "optimal"
        assert sense * (solution.objective - value) >= -1e-4 * (1 + abs(value))
    elif status == "infeasible":
        assert solution.status == "infeasible"
    assert solution.objective is None or gm.verify(model, solution).ok


@each_seed
@each_kind
def test_a_sweep_equals_separate_solves(kind, seed):
    model = priced_model(seed, kind, grey=True)
    for point in gm.sweep(model, steps=12)[::3]:
        alone = gm.solve(model, theta=point.theta, method="branch")
        if point.status.proven and alone.status.proven:
            assert_near(point, alone.status, alone.objective)


@each_seed
@pytest.mark.parametrize("kind", CANCELLING_KINDS)
def test_products_that_cancel_suit_every_method(kind, seed):
    spec = priced_spec(seed, kind, integer_prices=True)
    for method in ("milp", "vertex"):
        assert_near(gm.solve(spec.to_model(), method=method), *priced_optimum(spec)[:2])


@pytest.mark.parametrize("method", METHODS)
def test_the_published_investment(method):
    solution = gm.solve(priced.investment(), method=method)
    assert (solution.status, solution.repaired) == ("optimal", False)
    assert solution.objective == pytest.approx(-190_000)


def shop(price, leader="price * amount - 2 amount", rival="7 other"):
    """A customer needs 10 units, and a rival asks 7. So the shop gets (7 - 2) × 10 at most."""
    follower = {
        "variables": ["amount", "other"],
        "minimize": f"price * amount + {rival}",
        "constraints": {"need": "amount + other = 10"},
    }
    return model_of({"variables": {"price": price}, "maximize": leader}, follower)


def test_to_pulp_exports_a_price_model():
    problem = gm.to_pulp(shop({"upper": 20}))
    problem.solve(_cbc(Effort()))
    values = {variable.name: variable.varValue for variable in problem.variables()}
    assert (pulp.value(problem.objective), values["price"]) == pytest.approx((50, 7))


@pytest.mark.parametrize("kind", [kind for kind in PRICED_KINDS if "dual" in kind])
def test_a_milp_whose_ms_are_all_proven_needs_no_repair(kind):
    for seed in range(8):
        spec = priced_spec(seed, kind, integer_prices=True)
        with contextlib.suppress(gm.OptionError):  # a product remains
            solution = gm.solve(spec.to_model(), method="milp")
            assert_near(solution, *priced_optimum(spec)[:2])
            if solution.status == "optimal" and all(m.proven for m in solution.big_ms):
                assert not solution.repaired, seed


def test_a_price_without_a_bound_is_limited_by_the_rival():
    assert_near(gm.solve(shop({})), "optimal", 50)


@pytest.mark.parametrize("method", [*METHODS, "auto"])
def test_a_price_that_can_rise_for_ever(method):
    follower = {
        "variables": ["amount"],
        "minimize": "price * amount",
        "constraints": ["amount >= 1"],
    }
    solution = gm.solve(
        model_of({"variables": ["price"], "maximize": "price * amount"}, follower), method=method
    )
    assert (solution.status, "'price'" in solution.reason) == ("unbounded", True)


def test_a_product_that_remains_is_named():
    model = priced.contract(4, 0)
    for method in ("milp", "vertex"):
        with pytest.raises(gm.OptionError, match=r"'price \* taken\d'"):
            gm.solve(model, theta=0.5, method=method)
    with pytest.raises(gm.OptionError, match=r"to_pulp cannot take the product 'price \* taken"):
        gm.to_pulp(model, 0.5)
    assert_near(gm.solve(model, theta=0.5), *scip_sos1(model, 0.5))


def test_an_optimum_inside_both_ranges():
    # The follower takes y = 10 - x, so the leader gets x (10 - x), which peaks at x = 5.
    follower = {"variables": ["y"], "maximize": "y", "constraints": ["x + y <= 10"]}
    solution = gm.solve(model_of({"variables": ["x"], "maximize": "x * y"}, follower))
    assert_near(solution, "optimal", 25)


def test_a_fixed_price_gives_the_exact_reply():
    spec = priced_spec(0, "tariff", integer_prices=True)
    x = [column.lower for column in spec.leader_columns]
    plan = {column.name: float(value) for column, value in zip(spec.leader_columns, x, strict=True)}
    assert_near(gm.solve(spec.to_model().fix(plan)), *priced_outcome(spec, x)[:2])


@pytest.mark.parametrize("unit", [1e-4, 1e5])
def test_prices_in_other_units(unit):
    model = shop({}, f"price * amount - {2 * unit} amount", f"{7 * unit} other")
    assert gm.solve(model).objective == pytest.approx(50 * unit)
    curve = gm.sweep(
        shop({}, rival=f"[{5 * unit}, {7 * unit}] other", leader="price * amount"), steps=4
    )
    np.testing.assert_allclose(curve.objectives, np.linspace(50, 70, 5) * unit)


@pytest.mark.parametrize("width", [0, 0.5])
@pytest.mark.parametrize(
    "distance", [side * 10.0**-digits for digits in (5, 8, 9, 10, 11, 12, 16) for side in (1, -1)]
)
def test_a_price_beside_a_tie_is_proven(distance, width):
    # At p = -1/70 the follower is indifferent. Above it y = 0.6 - 0.1 θ, and below it y = -3.
    price, half = -1 / 70 + distance, width * abs(distance)
    leader = {
        "variables": {"p": {"lower": price - half, "upper": price + half}},
        "minimize": "-0.4 p + 1 + 2 p * y",
    }
    rows = ["0.1 y + [-0.1, 0.1] p >= -[0.5, 1.5]", "y <= -[-0.6, -0.5]", "0.2 y >= -0.8"]
    follower = {"variables": {"y": {"lower": -3, "upper": 4}}, "maximize": "0.1 y + 7 p * y"}
    model = model_of(leader, follower | {"constraints": rows})
    for point in (gm.solve(model, theta=0), *gm.sweep(model, steps=4)):
        assert point.status == "optimal"
        high = 0.6 - 0.1 * point.theta
        replies = [high] if distance > 0 else [-3] if distance < -2e-9 else [-3, high]
        assert point["y"] in [pytest.approx(reply) for reply in replies]


@pytest.mark.parametrize(
    ("seed", "kind", "theta", "plan"),
    [
        (6, "toll", 0.75, (2.999999999859592, 4)),
        (0, "price_without_cap", 0.5, (3.375000000628488, 2.875000000191485)),
        (4, "tariff", 0.25, (3.1818182, 3.0909091)),
        (3, "dual_times_leader", 0.25, (0, 1.225641)),
        (15, "price_without_cap", 0.25, (5.727272732137048, 4.909090908724311)),
        (16, "dual_times_follower", 0.5, (0.12500000000456976,)),
    ],
)
def test_a_rounded_optimal_plan_is_proven(seed, kind, theta, plan):
    spec = priced_spec(seed, kind, grey=True)
    model = spec.to_model().fix({f"x{j}": value for j, value in enumerate(plan)})
    solution, exact = gm.solve(model, theta=theta), priced_outcome(spec, plan, Fraction(theta))
    assert solution.status == exact.status == "optimal"
    assert all(status.proven for status in gm.sweep(model, steps=4).statuses)
    assert gm.verify(model, solution).ok
    # Within tolerance of a tie, the leader may get the reply that it prefers.
    sense = 1 if model.leader.sense == "maximize" else -1
    assert sense * (solution.objective - float(exact.objective)) > -1e-6


@pytest.mark.slow
def test_a_search_ends_where_the_objective_is_flat_along_a_dual(tune):
    tune(hopeless_nodes=10)
    # At x1 = 1 both rows are tight. Their duals can then rise together at no cost.
    model = priced_model(39, "dual_times_leader", grey=True)
    solution = gm.solve(model, theta=0, method="branch")
    assert solution.status == "feasible"
    assert "No bound could be derived for 'dual(r0)', 'dual(r1)'" in solution.reason
    assert gm.verify(model, solution).ok
