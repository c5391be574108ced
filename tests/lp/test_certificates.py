"""The checks behind "proven" must reject what is false, and a failed check must end in no claim."""

import math

import numpy as np
import pytest

import greymilp as gm
from greymilp.lp import batches, certificates, highs
from greymilp.lp.builder import LPBuilder
from greymilp.lp.linear import Whitened
from tests.support.known import ANSWERS, assert_outcome, case
from tests.support.ordinary_models import check, exact_optimum, ordinary_spec


def program(rhs):
    """Minimise -a - 2 b, with a + b <= rhs and a, b >= 0."""
    builder = LPBuilder()
    builder.row([builder.column(cost=-1), builder.column(cost=-2)], [1.0, 1.0], rhs)
    lp = builder.build()
    return Whitened(lp, 0.0), lp.lower, lp.upper


@pytest.mark.parametrize(("y", "bound"), [(-2, -8), (-3, -12), (-1.999, -math.inf), (1, -math.inf)])
def test_only_feasible_duals_give_a_bound(y, bound):
    numbers, lower, upper = program(4)
    y, near = np.array([y], float), np.zeros(3)
    assert certificates.dual_bound(numbers, y, numbers.cost, lower, upper, near) == bound


@pytest.mark.filterwarnings("error")
def test_a_bound_that_is_not_a_number_proves_nothing():
    numbers, lower, upper = program(4)
    y, near = np.array([-2.0]), np.full(3, math.inf)
    assert certificates.dual_bound(numbers, y, numbers.cost, lower, upper, near) == -math.inf


@pytest.mark.parametrize(("rhs", "y", "proves"), [(-1, -1, True), (-1, 1, False), (0, -1, False)])
def test_only_a_true_combination_proves_infeasibility(rhs, y, proves):
    numbers, lower, upper = program(rhs)
    assert certificates.proves_infeasible(numbers, np.array([y], float), lower, upper) == proves


def test_a_blocked_direction_is_no_ray():
    numbers, lower, upper = program(4)
    ray = np.array([-1.0, 1.0])
    assert not certificates.is_improving_ray(numbers, ray, numbers.cost, lower, upper)
    lower = np.array([-math.inf, 0, 0])
    assert certificates.is_improving_ray(numbers, ray, numbers.cost, lower, upper)
    assert not certificates.is_improving_ray(numbers, ray, -numbers.cost, lower, upper)


@pytest.mark.parametrize("method", ["milp", "vertex", "branch"])
def test_an_lp_solver_that_solves_the_wrong_problem_proves_nothing(method, monkeypatch):
    load = highs.WarmLP._load

    def load_without_cost(self):
        load(self)
        self._highs.changeColsCost(
            self.lp.columns, np.arange(self.lp.columns, dtype=np.int32), np.zeros(self.lp.columns)
        )

    monkeypatch.setattr(highs.WarmLP, "_load", load_without_cost)
    assert not gm.solve(case("basblib_aw_1990_01"), method=method).status.proven


@pytest.mark.parametrize("name", ["zhang_2009", "feasible_in_a_window", "jump_at_one_third"])
def test_badly_carried_bases_cost_time_but_not_correctness(name, monkeypatch):
    monkeypatch.setattr(batches, "_solve_family", lambda k, s, push, shifts: 0.3 * push[None, :])
    curve = gm.sweep(case(name), thetas=[answer["theta"] for answer in ANSWERS[name]])
    for point, answer in zip(curve, ANSWERS[name], strict=True):
        assert_outcome(point, answer["status"], answer["objective"])


def test_a_tiny_entry_on_a_column_without_a_bound_proves_nothing():
    # a = 40 meets -5e-11 a <= -2e-9.
    builder = LPBuilder()
    builder.row([builder.column()], [-5e-11], -2e-9)
    lp = builder.build()
    assert not certificates.proves_infeasible(Whitened(lp, 0.0), -np.ones(1), lp.lower, lp.upper)


def test_a_slight_reduced_cost_counts_on_multipliers_as_large_as_a_penalty():
    spec = ordinary_spec("priced", 50204)
    solution = gm.solve(spec.to_model(), method="branch")
    assert (
        solution.bound is None or solution.bound <= exact_optimum("priced", spec).objective + 1e-7
    )


def test_small_terms_keep_their_digits_beside_a_big_m_that_stays():
    assert check("priced", 3019) == "right"
