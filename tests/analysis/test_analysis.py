import json
import math
import os

import numpy as np
import pytest

import greymilp as gm
from greymilp.modeling.model import data_of, with_numbers
from tests.benchmarks.families import dense
from tests.support.exact import brute_force
from tests.support.known import assert_outcome, case, model_of
from tests.support.random_models import KINDS, Spec, random_spec

SEEDS = range(int(os.environ.get("GREYMILP_SEEDS", "12")) // 2)


def test_the_papers_credibility_figures():
    report = gm.satisfaction(case("zhang_2009"), target=0.6, theta=0.5)
    assert (report.ideal.objective, report.critical.objective) == pytest.approx((-39.6, -165.625))
    assert report.degree == pytest.approx((165.625 - 594 / 7) / (165.625 - 39.6))
    assert (report.met, report.note, "0.64089" in str(report)) == (True, "", True)
    assert not gm.satisfaction(case("zhang_2009"), target=0.65, theta=0.5).met


def test_every_range_that_meets_the_target():
    # A degree of 0.66 needs -82.4485, which the known answers reach at θ <= 0.3 and θ >= 0.8.
    report = gm.satisfaction(case("zhang_2009"), target=0.66, steps=10)
    assert (report.solution.theta, report.ranges) == (0, [(0, 0.3), (0.8, 1)])
    assert json.loads(json.dumps(report.to_dict(), allow_nan=False))["ranges"][1] == [0.8, 1]


def test_no_theta_meets_the_target():
    report = gm.satisfaction(case("zhang_2009"), target=0.9, steps=10)
    assert (report.met, report.ranges, report.solution.theta) == (False, [], 1)
    assert "No theta of the grid meets" in report.note


def test_a_minimising_leader():
    leader = {"variables": [], "minimize": "y"}
    follower = {"variables": ["y"], "minimize": "y", "constraints": ["y >= [2, 6]"]}
    report = gm.satisfaction(model_of(leader, follower), target=0.5, theta=0.25)
    assert (report.ideal.objective, report.critical.objective, report.degree) == (2, 6, 0.75)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("ideal_below_critical", "no better than"),
        ("best_inside_the_box", "no better than"),
        ("follower_unbounded", "it is infeasible"),
    ],
)
def test_an_undefined_degree_is_explained(name, cause):
    report = gm.satisfaction(case(name), target=0.5, theta=0.5)
    assert (report.degree, report.met) == (None, False)
    assert cause in report.note
    assert "value_range" in report.note


def test_a_degree_is_never_clamped():
    # The follower's reply is worth 3 at both ends and 4 between, and x adds 1 + θ / 2.
    model = case("best_inside_the_box").with_coefficients(leader={"x": gm.Grey(1, 1.5)})
    report = gm.satisfaction(model, target=1, theta=0.5)
    assert report.degree == pytest.approx((5.25 - 4) / (4.5 - 4))
    assert "outside [0, 1]" in report.note
    assert "value_range" in report.note


@pytest.mark.parametrize(
    ("name", "worst", "best"),
    [
        ("zhang_2009", -165.625, -39.6),
        ("ideal_below_critical", -2, 0),
        ("best_inside_the_box", 4, 5),
    ],
)
def test_known_ranges(name, worst, best, tmp_path):
    span = gm.value_range(case(name))
    assert (span.worst.objective, span.best.objective) == pytest.approx((worst, best))
    assert (span.best.proven, span.worst.proven, span.finished) == (True, True, True)
    gm.write(span.best.model, tmp_path / "best.toml")
    assert_outcome(gm.solve(gm.read(tmp_path / "best.toml")), "optimal", best)


def test_the_worst_case_is_proven_when_only_the_leaders_data_are_grey():
    leader = {"variables": ["x"], "maximize": "[2, 3] x - y", "constraints": ["x <= [1, 4]"]}
    follower = {"variables": ["y"], "minimize": "[1, 2] x + y", "constraints": ["y >= x"]}
    span = gm.value_range(model_of(leader, follower))
    assert (span.worst.objective, span.best.objective) == pytest.approx((1, 8))
    assert (span.worst.proven, span.worst.bound) == (True, pytest.approx(1))


def test_terms_that_cancel_along_theta_add_up_over_the_box():
    leader = {"variables": {"x": {"upper": 1}}, "maximize": "[1, 3] x - [1, 3] x + y"}
    follower = {"variables": {"y": {"upper": 1}}, "maximize": "y"}
    assert gm.value_range(model_of(leader, follower)).best.objective == pytest.approx(3)


def test_a_variable_that_changes_sign_in_a_grey_equality():
    # x = [-6, 2] / [2, 4] runs from -3 to 1, so [-2, 1] x runs from -3 to 6.
    leader = {"variables": {"x": {"lower": None}}, "maximize": "[-2, 1] x"}
    leader["constraints"] = ["[2, 4] x = [-6, 2]"]
    span = gm.value_range(model_of(leader, {"variables": ["y"], "minimize": "y"}))
    assert (span.worst.objective, span.best.objective) == pytest.approx((-3, 6))
    assert (span.worst.proven, span.best.proven) == (False, True)


def test_infeasible_and_unbounded_whitenings_are_reported():
    worst = gm.value_range(case("feasible_in_a_window")).worst
    assert (worst.status, worst.objective, worst.proven) == ("infeasible", None, True)
    assert gm.solve(worst.model).status == "infeasible"
    span = gm.value_range(case("unbounded"))
    assert (span.best.status, span.best.proven) == ("unbounded", True)
    assert json.loads(json.dumps(span.to_dict(), allow_nan=False))["best"]["bound"] is None


def test_the_search_is_deterministic_and_beats_its_starting_points():
    model = dense(6, 0)
    span = gm.value_range(model, searches=20)
    assert span.to_dict() == gm.value_range(model, searches=20).to_dict()
    starts = [gm.solve(m).objective for m in (model.ideal(), model.critical())]
    starts += gm.sweep(model).objectives.tolist()
    assert (
        span.worst.objective <= min(starts) < max(starts) <= span.best.objective <= span.best.bound
    )


def test_no_time_for_a_range():
    span = gm.value_range(case("zhang_2009"), time_limit=0)
    assert (span.finished, span.best.status, span.best.proven) == (False, "unknown", False)
    assert (span.best.bound, span.best.model) == (math.inf, None)


def with_crisp_follower_columns(model):
    table = data_of(model).table()
    in_b = (table.row >= 2) & (table.row < 2 + table.follower_rows)
    in_b &= (table.column >= table.leader_columns) & (table.column < table.constant_column)
    return with_numbers(model, table.start, np.where(in_b, table.start, table.end))


def cells(model):
    """Return each cell's lowest and highest value."""
    table = data_of(model).table()
    ends = np.zeros((2, len(table.direction), table.constant_column + 1))
    for end, values in zip(ends, np.sort([table.start, table.end], axis=0), strict=True):
        np.add.at(end, (table.row, table.column), values)
    return ends


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_witnesses_are_true_and_no_sample_beats_a_bound(kind):
    for seed in SEEDS:
        model = random_spec(seed, kind, grey=True).to_model()
        model = with_crisp_follower_columns(model) if seed % 2 else model
        table, (low, high) = data_of(model).table(), cells(model)
        span = gm.value_range(model, steps=20, searches=6)
        assert span.best.proven or not seed % 2
        for end in (span.best, span.worst):
            assert end.model.is_crisp
            assert np.all((low - 1e-12 <= cells(end.model)) & (cells(end.model) <= high + 1e-12))
            assert_outcome(gm.solve(end.model, method="vertex"), end.status, end.objective)

        sense = table.direction[0]
        ceiling, floor = (
            -math.inf if end.bound is None else sense * end.bound for end in (span.best, span.worst)
        )
        for sample in np.random.default_rng(seed).integers(0, 9, (6, len(table.row))) / 8:
            shares = sample.round() if sample.sum() % 0.25 else sample  # a corner, or inside
            values = table.start + shares * (table.end - table.start)
            status, value = brute_force(Spec.from_model(with_numbers(model, values, values)))
            merit = {"unbounded": math.inf, "infeasible": -math.inf}.get(status) or sense * value
            assert floor - 1e-7 <= merit <= ceiling + 1e-7
