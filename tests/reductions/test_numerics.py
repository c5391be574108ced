"""Models whose numbers once hid a wrong answer inside a tolerance."""

import pytest

import greymilp as gm
from tests.support.exact import brute_force
from tests.support.forcing import forced
from tests.support.known import METHODS, assert_outcome, model_of
from tests.support.random_models import Spec


def chain(factor, length, more=()):
    """The follower pushes every y to its limit, so y0 = 1 + x and the optimum is 1."""
    names = [f"y{i}" for i in range(length + 1)]
    rows = ["y0 - x <= 1", *(f"y{i + 1} <= {factor} y{i}" for i in range(length))]
    rows += [row.format(total=" + ".join(names)) for row in more]
    follower = {"variables": names, "maximize": names[-1], "constraints": rows}
    return model_of({"variables": ["x"], "minimize": "y0"}, follower)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("x", [{"upper": 1, "integer": True}, {"lower": 1, "upper": 1}])
def test_a_followers_tie_beside_a_large_cost(method, x):
    # y0 and y3 tie exactly: 0.07 / 0.7 = 0.11 / 1.1.
    leader = {"variables": {"x0": x, "x1": x}, "maximize": "-2 y1 - 5 y2 + 2 y3 + 4 x0 - 4 x1"}
    follower = {
        "variables": ["y0", "y1", "y2", "y3"],
        "maximize": "0.07 y0 + 21000.02 y1 + 39000 y2 + 0.11 y3",
        "constraints": [
            "0.7 y0 + 0.2 y1 + 1.1 y3 - 2 x0 <= 8",
            "0.7 y3 - x0 <= 8",
            "0.7 y1 + 1.3 y2 - 3 x1 <= 6",
        ],
    }
    model = model_of(leader, follower)
    assert_outcome(gm.solve(model, method=method), *brute_force(Spec.from_model(model)))


@pytest.mark.parametrize(("factor", "length"), [(0.5, 32), (0.9, 200), (0.01, 5), (2, 30)])
def test_a_long_chain_with_a_total_over_it(factor, length):
    solution = gm.solve(chain(factor, length, ["{total} >= 0.5"]), method="branch")
    assert_outcome(solution, "optimal", 1)


@pytest.mark.parametrize(("low", "length"), [(1e-4, 3), (0.01, 6), (0.1, 12)])
def test_intervals_that_multiply_along_a_chain(low, length):
    model = chain(f"[{low}, 1]", length)
    assert gm.sweep(model, steps=10).objectives == pytest.approx([1] * 11)
    best = gm.value_range(model, steps=10, searches=1).best
    assert best.bound <= best.objective == pytest.approx(1)


def test_an_interval_over_sixteen_decades():
    follower = {"variables": ["y"], "maximize": "y", "constraints": ["[1e-8, 1e8] y + x <= 1"]}
    solution = gm.solve(model_of({"variables": ["x"], "maximize": "x + y"}, follower), steps=10)
    assert (solution.status, solution.theta, solution.objective) == (
        "optimal",
        0,
        pytest.approx(1e8),
    )


@pytest.mark.parametrize("method", METHODS)
def test_a_coefficient_is_zero_at_its_zero_whichever_end_is_larger(method):
    # -2.3 + 0.92 × 2.5 = 0, so the follower is indifferent and the leader gets y = 1.
    follower = {"variables": {"y": {"upper": 1}}, "minimize": "[-2.3, 0.2] y"}
    model = model_of({"variables": [], "maximize": "y"}, follower)
    assert_outcome(gm.solve(model, theta=0.92, method=method), "optimal", 1)


def test_a_coefficient_that_is_zero_after_a_subtraction():
    # At θ = 0.5 the two terms cancel, so the follower is indifferent.
    follower = {"variables": {"y": {"upper": 1}}, "maximize": "[10.1, 10.3] y - 10.2 y"}
    for sense, best in (("maximize", 1), ("minimize", 0)):
        model = model_of({"variables": [], sense: "y"}, follower)
        assert_outcome(gm.solve(model, theta=0.5), "optimal", best)
        assert_outcome(gm.sweep(model, steps=2)[1], "optimal", best)


def test_a_scan_that_a_lone_solve_contradicts_is_not_called_optimal(monkeypatch):
    monkeypatch.setattr("greymilp.reductions.stretches.MAX_DRIFT", 1000)
    monkeypatch.setattr("greymilp.reductions.kkt.NOISE", 1.0)
    solution = gm.solve(chain("[0.01, 1]", 6), steps=10)
    assert (solution.status, "disagree" in solution.reason) == ("feasible", True)


@pytest.mark.parametrize("side", [4e5, 4e7, 4e9])
def test_a_hull_with_a_huge_side(side, tune):
    whole = {"lower": -2, "upper": 0, "integer": True}
    leader = {
        "variables": {"x0": whole | {"upper": 1}, "x1": whole},
        "minimize": "-2 x0 - 4 x1 + 3 y0 + 4 y1 - 3 y2",
    }
    rows = [
        f"-4 x0 + x1 + 2 y0 + y1 + 3 y2 = {side}",
        "x0 + x1 - 3 y0 + 2 y1 + 2 y2 <= 3",
        "-2 x0 - 2 x1 + 3 y0 - y1 - 2 y2 <= 8",
    ]
    variables = {"y0": {"lower": -2}, "y1": {}, "y2": {"lower": -2}}
    model = model_of(leader, {"variables": variables, "minimize": "2 y2", "constraints": rows})
    tune(**forced("hulls"))
    assert_outcome(gm.solve(model, method="branch"), *brute_force(Spec.from_model(model)))


def three_rows(leader_gain, follower_gain="4 y0 - 4 y1 - 4 y2 + 2 y3", row="3 y2 <= 7"):
    leader = {"variables": {"x0": {"upper": 3}, "x1": {"upper": 3}}, "maximize": leader_gain}
    rows = ["-2 x0 - x1 - 4 y0 - 4 y2 - 2 y3 <= 5", row, "-2 x0 + 4 x1 + y0 + 2 y1 + y3 <= 3"]
    variables = {f"y{j}": {"upper": 5} for j in range(4)}
    return model_of(
        leader, {"variables": variables, "maximize": follower_gain, "constraints": rows}
    )


@pytest.mark.parametrize("e", [1e-14, 1e-30, 1e-100, 1e-300])
@pytest.mark.parametrize(
    "gain",
    [
        "{e} x0 + {e} x1 - {e} y0 + 4 y1 + {e} y2 - {e} y3",
        "{e} x0 + {e} x1 - {e} y0 + {e} y1 + {e} y2 + 4 y3",
        "{e} x0 - 3 x1 - 2 y0 + {e} y1 + y2 + 4 y3",
    ],
)
def test_tiny_costs_of_the_leader(gain, e):
    model = three_rows(gain.format(e=e))
    assert_outcome(gm.solve(model, method="branch"), *brute_force(Spec.from_model(model)))


@pytest.mark.parametrize("penalty", [1e15, 1e30, 1e100])
def test_a_huge_penalty_does_not_hide_the_other_costs(penalty):
    model = three_rows(f"x0 + 2 x1 - y0 - {penalty} y1 + 3 y3")
    assert_outcome(gm.solve(model, method="branch"), *brute_force(Spec.from_model(model)))


def switched(row, y=None, room="y + z <= 5"):
    """A binary x switches the row, at a cost."""
    leader = {"variables": {"x": {"upper": 1, "integer": True}}, "maximize": "y - 4 x"}
    variables = {"y": {"upper": 5} if y is None else y, "z": {"upper": 5}, "w": {}}
    rows = {"switch": row, "room": room, "other": "2 z - y + x <= 3"}
    return model_of(
        leader, {"variables": variables, "maximize": "2 y + z - 3 w", "constraints": rows}
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("big", [1e10, 1e20, 1e30, 1e100])
@pytest.mark.parametrize(
    "row",
    [
        "y <= {M} x",
        "{M} x >= y",
        "y + 2 z + {M} x <= {M}",
        "y - [1, 2] z <= 1 + {M} x",
        "y <= [{m}, {M}] x",
        "y + {M} <= {M} x + {M}",
        "y + 100 <= {M} x",
    ],
)
def test_a_big_m_that_stands_for_infinity(row, big, method):
    model = switched(row.format(M=big, m=big / 2))
    expected = brute_force(Spec.from_model(model).at(0.5))
    assert_outcome(gm.solve(model, theta=0.5, method=method), *expected)


def test_a_big_m_on_a_continuous_variable_is_kept():
    # x = 5e-10 lets y be 5.
    leader = {"variables": {"x": {"upper": 1}}, "maximize": "y - 4 x"}
    follower = {"variables": {"y": {"upper": 5}}, "maximize": "y", "constraints": ["y <= 1e10 x"]}
    assert_outcome(gm.solve(model_of(leader, follower)), "optimal", 5 - 2e-9)


def test_a_big_m_that_cannot_be_lowered_is_named():
    model = switched("y <= 1e30 x", y={}, room="y + z - w <= 5")
    with (
        pytest.warns(gm.GreyMilpWarning, match="1 and 1e.30 in the follower's 'switch'"),
        pytest.raises(gm.ModelError, match=r"'switch' are too far apart.*misses it by"),
    ):
        gm.solve(model)


def test_noise_in_a_row_is_taken():
    model = three_rows("x0 + y2", row="1e-30 x0 + 3 y2 + y3 <= 7")
    assert_outcome(gm.solve(model), *brute_force(Spec.from_model(model)))


def test_terms_that_are_apart_only_by_their_units_are_taken():
    # With z = 1e-30 y, the follower takes z = min(5, 1 + x).
    follower = {"variables": {"y": {"upper": 5e30}}, "maximize": "y"}
    leader = {"variables": {"x": {"upper": 9}}, "maximize": "2e-30 y - x"}
    model = model_of(leader, follower | {"constraints": ["1e-30 y - x <= 1"]})
    assert_outcome(gm.solve(model), "optimal", 6)


@pytest.mark.parametrize(("penalty", "unmet"), [(1e6, 11), (200, 1e5), (1e6, 1e4)])
def test_a_knapsack_in_cents_beside_a_penalty(penalty, unmet):
    # With room for 5, a + b earns 7 cents, and with room for 4, 2 a earns 6. So c is never taken.
    items = {name: {"upper": 3, "integer": True} for name in "abc"}
    follower = {
        "variables": items | {"unmet": {"lower": unmet}},
        "minimize": f"{penalty} unmet - 0.03 a - 0.04 b - 0.05 c",
        "constraints": ["2 a + 3 b + 4 c <= 5 - x"],
    }
    leader = {"variables": {"x": {"upper": 1, "integer": True}}, "maximize": "100 c - x"}
    model = model_of(leader, follower)
    assert_outcome(gm.solve(model), "optimal", 0)
    tempting = gm.verify(model, {"x": 1, "a": 0, "b": 0, "c": 1, "unmet": unmet})
    assert (tempting.ok, tempting.regret) == (False, pytest.approx(0.01))


def test_big_ms_of_three_sizes_leave_a_model_feasible():
    # n = 1 would need k >= 2.2, so n = 0. With on = 1, y = (33 - 7 k) / 4, and k = 2 is best.
    on, k = ({"upper": upper, "integer": True} for upper in (1, 2))
    leader = {"variables": {"on": on, "k": k}, "maximize": "7 on + 6 k + 400 (n - y)"}
    follower = {
        "variables": {"n": on, "y": {"upper": 10}},
        "maximize": "1e6 y - n",
        "constraints": [
            "7 k + 4 (y - n) + 1e9 (1 - on) <= 33",
            "4 k + 0.05 y - 5e6 (1 - n) <= 100",
            "5 k + 1e6 (1 - n) >= 11",
        ],
    }
    assert_outcome(gm.solve(model_of(leader, follower)), "optimal", 7 + 12 - 400 * 19 / 4)


def switched_limit(limit, big_m, unused=None):
    """The leader's best is to switch the limit on, and the follower then takes it all."""
    model = gm.Model()
    on = model.leader.add_variable("on", upper=1, integer=True)
    y = model.follower.add_variable("y", upper=10)
    if unused:
        model.leader.add_variable("unused", upper=unused)
    model.follower.add_constraint(y <= limit + big_m * (1 - on), "limit")
    model.follower.maximize(y)
    model.leader.minimize(y)
    return model, y


@pytest.mark.parametrize("big_m", [1e6, 1e8, 1e9])
@pytest.mark.parametrize("limit", [3.3, 0.07, 1 / 3, 22 / 7, 2.7182, 4])
def test_a_short_number_beside_a_big_m_still_meets_itself_elsewhere(big_m, limit):
    model, y = switched_limit(limit, big_m)
    model.leader.add_constraint(y == limit)
    assert_outcome(gm.solve(model), "optimal", limit)


@pytest.mark.parametrize(
    ("limit", "big_m", "unused"),
    [
        (3.25, 1e14, 3.24),
        (3.3, 1e14, 3.29),
        (3.25, 1e15, 3.2),
        (2**0.5, 1e9, 1.4142135),
        (3, 1e16, 3),
    ],
)
def test_digits_that_a_big_m_has_rounded_away_are_named_and_not_guessed(limit, big_m, unused):
    for model, _ in (switched_limit(limit, big_m), switched_limit(limit, big_m, unused)):
        with pytest.warns(
            gm.GreyMilpWarning, match="'limit' leaves the constant.*smaller M"
        ) as told:
            solution = gm.solve(model)
        assert solution.objective == pytest.approx(limit + big_m - big_m, rel=1e-12)
        assert len(told) == 1
