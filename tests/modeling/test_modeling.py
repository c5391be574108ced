"""Grey numbers, expressions and models, against values worked out on paper."""

import copy
import math
import pickle
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse

from greymilp import Grey, LimitError, Model, ModelError, OptionError
from greymilp.modeling.level import level_data
from greymilp.modeling.model import data_of


def ends(model, terms):
    """Return name → (value at θ = 0, value at θ = 1), with None for the constant."""
    subjects, found = data_of(model).registry.subjects(), {}
    for index, start, end in zip(terms.variable, terms.start, terms.end, strict=True):
        key = subjects[index] and repr(subjects[index])
        found[key] = (*found.get(key, ()), float(start), float(end))
    return found


def contents(model):
    """Return everything that a model says, whatever the order of the terms in a row."""
    return {"name": model.name} | {
        level.role: {
            "variables": [(v.name, v.lower, v.upper, v.integer) for v in level.variables],
            level.sense: ends(model, level_data(level).objective),
            "rows": [
                (name, row.relation, ends(model, row.terms))
                for name, row in level.constraints.items()
            ],
        }
        for level in (model.leader, model.follower)
    }


def texts(model):
    """Return both objectives, the follower's rows and the leader's rows as text."""
    data = model.to_dict()
    objectives = [data[level.role][level.sense] for level in (model.leader, model.follower)]
    rows = [data[role].get("constraints", {}).values() for role in ("follower", "leader")]
    return [*objectives, *rows[0], *rows[1]]


def blank(**x_bounds):
    model = Model()
    x, y = model.leader.add_variable("x", **x_bounds), model.follower.add_variable("y")
    model.leader.maximize(x)
    model.follower.maximize(y)
    return model, x, y


def paper():
    model, x, y = blank()
    model.leader.maximize(Grey(-5, -2) * x + Grey(-2, -1) * y)
    model.follower.maximize(Grey(-6, -2) * x + Grey(-3, -1) * y)
    model.follower.add_constraint(Grey(2, 10) * x + Grey(-5, -2) * y <= Grey(300, 320), "c1")
    model.follower.add_constraint(Grey(-9, -6) * x + Grey(-5, -2) * y <= -198, "c2")
    return model


@pytest.mark.parametrize(
    ("build", "expected"),
    [
        (lambda x, y: 2 * x - y / 4 + 3, {"x": (2, 2), "y": (-0.25, -0.25), None: (3, 3)}),
        (lambda x, y: 1 - 3 * (x - 2 * y), {"x": (-3, -3), "y": (6, 6), None: (1, 1)}),
        (lambda x, y: sum([x, y, x, -y]), {"x": (2, 2)}),
        (lambda x, y: 0.1 * x + 0.2 * x - 0.3 * x, {}),
        (lambda x, y: np.float32(2) * x + y * np.int64(3), {"x": (2, 2), "y": (3, 3)}),
        (lambda x, y: np.float64(2) * Grey(1, 2) * x, {"x": (2, 4)}),
        (lambda x, y: Fraction(1, 2) * x + Decimal(2) * y, {"x": (0.5, 0.5), "y": (2, 2)}),
        (lambda x, y: np.array([2, 3]) @ np.array([x, y]), {"x": (2, 2), "y": (3, 3)}),
        (lambda x, y: -Grey(1, 3) * x + Grey(-3, -1) * y, {"x": (-1, -3), "y": (-3, -1)}),
        (lambda x, y: 5 - x * Grey(1, 3), {"x": (-1, -3), None: (5, 5)}),
        (lambda x, y: Grey(1, 2) * (x - y), {"x": (1, 2), "y": (-1, -2)}),
        (lambda x, y: Grey(1, 2) * x + Grey(3, 5) * x, {"x": (4, 7)}),
        (lambda x, y: Grey(1, 2) * x - Grey(1, 2) * x, {"x": (1, 2, -1, -2)}),
        (lambda x, y: Grey(1, 2), {None: (1, 2)}),
        (lambda x, y: sum([]), {}),
    ],
)
def test_expressions_read_as_algebra(build, expected):
    model, x, y = blank()
    model.leader.minimize(build(x, y))
    assert ends(model, data_of(model).leader.objective) == expected


def test_a_sum_leaves_its_operands_unchanged():
    model, x, y = blank()
    shared = x + 1
    first, second = shared + y, shared - 2 * y
    for expression in (shared, first, second):
        model.follower.add_constraint(expression <= 0)
    assert texts(model)[2:] == ["x <= -1", "x + y <= -1", "x - 2 y <= -1"]


def test_relations_take_terms_on_both_sides():
    model, x, y = blank()
    for constraint in (np.float64(3) <= x, Grey(1, 2) >= y, x == y, x + 1 >= Grey(1, 2) * y):
        model.leader.add_constraint(constraint)
    assert texts(model)[2:] == ["x >= 3", "y <= [1, 2]", "x - y = 0", "x - [1, 2] y >= -1"]
    assert list(model.leader.constraints)[:2] == ["leader_1", "leader_2"]


def test_variables_work_in_lists_and_dicts():
    _, x, y = blank()
    assert [y, x].index(x) == 1
    assert {x: 1, y: 2}[y] == 2


def test_whitening_is_as_written():
    model, x, y = blank()
    model.follower.add_constraint(y - Grey(1, 3) * x >= Grey(4, 8))
    assert [texts(model.whiten(theta))[2] for theta in (0, 0.25, 1)] == [
        "y - x >= 4",
        "y - 1.5 x >= 5",
        "y - 3 x >= 8",
    ]
    assert model.whiten(0).is_crisp
    assert not model.is_crisp


def test_rounding_noise_whitens_to_zero():
    assert Grey(-0.1, 0.2).whiten(1 / 3) == 0


def test_each_group_takes_its_own_theta():
    model = paper().whiten(0.5, alpha=0, beta=1, delta=0.25, rho=[[0], [1]], zeta=[0.25, 0])
    assert texts(model) == ["-5 x - y", "-5 x - 2 y", "2 x - 3.5 y <= 305", "-6 x - 3.5 y <= -198"]
    model = paper().whiten(0, gamma=[1], sigma=sparse.csr_array([[0.0], [1.0]]))
    assert texts(model)[1:] == ["-6 x - y", "2 x - 5 y <= 300", "-9 x - 2 y <= -198"]


def test_the_papers_ideal_and_critical_models():
    ideal = ["-2 x - y", "-2 x - y", "2 x - 5 y <= 320", "-9 x - 5 y <= -198"]
    critical = ["-5 x - 2 y", "-6 x - 3 y", "10 x - 2 y <= 300", "-6 x - 2 y <= -198"]
    assert (texts(paper().ideal()), texts(paper().critical())) == (ideal, critical)


def test_ideal_and_critical_follow_senses_relations_and_signs():
    model, x, y = blank(lower=None, upper=0)
    model.leader.minimize(Grey(2, 3) * x + Grey(4, 5) * y + Grey(6, 7))
    model.follower.add_constraint(Grey(2, 3) * x - Grey(4, 5) * y >= Grey(6, 7))
    assert texts(model.ideal())[::2] == ["3 x + 4 y + 6", "2 x - 4 y >= 6"]
    assert texts(model.critical())[::2] == ["2 x + 5 y + 7", "3 x - 5 y >= 7"]


def test_opposed_grey_terms_cancel_when_drifting_but_not_over_the_box():
    model, x, _ = blank()
    model.leader.maximize(Grey(1, 3) * x - Grey(1, 3) * x)
    shown = [texts(m)[0] for m in (model.whiten(0.3), model.ideal(), model.critical())]
    assert shown == ["0", "2 x", "-2 x"]


def test_an_undefined_end_names_its_coefficient():
    model, x, y = blank(lower=-1)
    model.follower.add_constraint(y == Grey(1, 2), "balance")
    with pytest.raises(ModelError, match=r"right-hand side of .* 'balance' is grey, and an equal"):
        model.ideal()
    model.leader.maximize(Grey(1, 2) * x)
    with pytest.raises(ModelError, match=r"'x' in the leader's objective .* change sign"):
        model.critical()


def test_fix_sets_both_bounds_in_a_new_model():
    model = paper()
    fixed = model.fix({"x": 32.375})
    assert (fixed.variable("x").lower, fixed.variable("x").upper) == (32.375, 32.375)
    assert texts(fixed) == texts(model)
    assert model.variable("x").upper == math.inf


def test_widen_spreads_only_crisp_numbers():
    model, x, y = blank(upper=4)
    model.follower.add_constraint(Grey(1, 2) * x - 4 * y <= -8)
    widened = model.widen(0.25)
    assert texts(widened)[1:] == ["[0.75, 1.25] y", "[1, 2] x + [-5, -3] y <= [-10, -6]"]
    assert widened.variable("x").upper == 4


def test_coefficients_are_replaced_by_name_in_a_new_model():
    model = paper()
    changed = model.with_coefficients(
        leader={"x": 0},
        follower={model.variable("y"): -Grey(1, 2)},
        constraints={"c1": {"x": 7}},
        rhs={"c1": 0, ("follower", "c2"): Grey(-200, -190)},
    )
    assert texts(changed) == [
        "[-2, -1] y",
        "[-6, -2] x - [1, 2] y",
        "7 x + [-5, -2] y <= 0",
        "[-9, -6] x + [-5, -2] y <= [-200, -190]",
    ]
    assert texts(changed.with_coefficients(leader={"x": 3}))[0] == "[-2, -1] y + 3 x"
    assert texts(model) == texts(paper())


def test_a_row_name_used_by_both_levels_needs_its_level():
    model = paper()
    model.leader.add_constraint(model.variable("x") <= 1, "c1")
    with pytest.raises(ModelError, match="Both levels"):
        model.with_coefficients(rhs={"c1": 2})
    assert texts(model.with_coefficients(rhs={("leader", "c1"): 2}))[-1] == "x <= 2"


ARRAYS = {"a": [1], "b": [2, 3], "d": [4, 0], "A": [[5], [0]], "B": [[0, 6], [7, 0]], "r": [8, 9]}


@pytest.mark.parametrize("matrix", [np.array, list, sparse.csr_matrix, sparse.coo_array])
def test_from_arrays(matrix):
    grey = {
        "a": Grey([0], [1]),
        "c": -Grey([1], [2]),
        "A": matrix(ARRAYS["A"]),
        "B": Grey(matrix([[0, 6], [-1, 0]]), matrix([[2, 6], [0, 0]])),
        "r": Grey([8, 9], [8, 10]),
    }
    assert texts(Model.from_arrays(**ARRAYS | grey)) == [
        "[0, 1] x1 + 2 y1 + 3 y2",
        "-[1, 2] x1 + 4 y1",
        "5 x1 + [0, 2] y1 + 6 y2 <= 8",
        "[-1, 0] y1 <= [9, 10]",
    ]


def test_from_arrays_takes_empty_parts():
    assert texts(Model.from_arrays(a=[], b=[1], d=[-1], A=[], B=[], r=[])) == ["y1", "-y1"]


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))])
def test_a_copy_is_equal_and_independent(clone):
    model = paper()
    twin = clone(model)
    assert contents(twin) == contents(model)
    twin.leader.add_constraint(twin.variable("x") <= 1)
    assert not model.leader.constraints


def arrays(**changes):
    return Model.from_arrays(**ARRAYS | changes)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda m, x, y: Grey(2, 1), "low above high"),
        (lambda m, x, y: Grey([1, 5], [2, 3]), r"low above high at \[1\]"),
        (lambda m, x, y: Grey(sparse.eye(2), sparse.eye(2) * 0), r"low above high at \[0, 0\]"),
        (lambda m, x, y: Grey(math.nan, 1), "NaN"),
        (lambda m, x, y: Grey(0, math.inf), "finite"),
        (lambda m, x, y: Grey("1", "2"), "real numbers"),
        (lambda m, x, y: Grey(None, 2), "NaN|real numbers"),
        (lambda m, x, y: Grey([1], [1, 2]), "shape"),
        (lambda m, x, y: Grey({"a": 1}, {"a": 2}), "cannot be dicts"),
        (lambda m, x, y: m.leader.maximize(Grey([1], [2])), "from_arrays"),
        (lambda m, x, y: Grey(1, 2) * Grey(1, 2) * x, "two grey numbers"),
        (lambda m, x, y: math.nan * x, "NaN"),
        (lambda m, x, y: x <= math.inf, "finite"),
        (lambda m, x, y: y * y * y, "product of variables"),
        (lambda m, x, y: x / y, "Division"),
        (lambda m, x, y: x / 0, "zero"),
        (lambda m, x, y: x**3, "power"),
        (lambda m, x, y: x + "y", "cannot stand"),
        (lambda m, x, y: 0 <= x <= 1, "chain"),
        (lambda m, x, y: x < 1, "strict"),
        (lambda m, x, y: x != 1, "!="),
        (lambda m, x, y: x + blank()[1], "different models"),
        (lambda m, x, y: m.leader.maximize(blank()[1]), "another model"),
        (lambda m, x, y: m.leader.maximize(x <= 1), "cannot stand"),
        (lambda m, x, y: m.leader.maximize(1e99 * x * 1e99), "larger than"),
        (lambda m, x, y: m.leader.add_constraint(True), "not a constraint"),
        (lambda m, x, y: [m.leader.add_constraint(x <= 1, "c") for _ in "12"], "two constraints"),
        (lambda m, x, y: m.follower.add_variable("x"), "declared twice"),
        (lambda m, x, y: m.leader.add_variable("n", upper=-1), "lower bound 0 above"),
        (lambda m, x, y: m.leader.add_variable("n", upper=math.nan), "NaN"),
        (lambda m, x, y: m.leader.add_variable("n", upper=x + 1), "holds 'x'"),
        (lambda m, x, y: m.leader.add_variable("a\nb"), "control character"),
        (lambda m, x, y: m.leader.add_variable(""), "non-empty"),
        (lambda m, x, y: m.variable("xx"), "Did you mean 'x'"),
        (lambda m, x, y: Model().whiten(0), "no objective"),
        (lambda m, x, y: m.fix({"y": 1}), "follower's variable"),
        (lambda m, x, y: m.fix({"z": 1}), "no variable 'z'"),
        (lambda m, x, y: m.fix({"x": -1}), "within its bounds"),
        (lambda m, x, y: blank(integer=True)[0].fix({"x": 0.5}), "whole number"),
        (lambda m, x, y: paper().with_coefficients(rhs={"c11": 1}), "Did you mean 'c1'"),
        (lambda m, x, y: m.with_coefficients(leader={"x": (1, 2)}), "'x' in the leader's"),
        (lambda m, x, y: arrays(A=[[1, 2]]), r"needs \(2, 1\)"),
        (lambda m, x, y: arrays(d=[1]), "d has 1 entries but b has 2"),
        (lambda m, x, y: arrays(r=[1, math.nan]), r"r\[1\] is NaN"),
        (lambda m, x, y: arrays(B=[[1, 2], [3]]), "equal length"),
        (lambda m, x, y: arrays(A=sparse.csr_array([[0], [math.inf]])), r"A\[1, 0\]"),
    ],
)
def test_a_bad_model_is_refused_where_it_is_made(mistake, message):
    with pytest.raises(ModelError, match=message):
        mistake(*blank())


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda m: m.whiten(1.5), "from 0 to 1"),
        (lambda m: m.whiten(math.nan), "NaN"),
        (lambda m: m.whiten("0.5"), "must be a number"),
        (lambda m: m.whiten(alpha=0), "needs theta, or beta"),
        (lambda m: m.whiten(0, alpha=2), "alpha is 2"),
        (lambda m: m.whiten(0, rho=[0, 1]), r"shape \(2, 1\)"),
        (lambda m: m.whiten(0, zeta=[0, -1]), r"zeta\[1\]"),
        (lambda m: m.widen(-0.1), "0 or more"),
        (lambda m: m.fix([1]), "takes a dict"),
        (lambda m: m.with_coefficients(constraints={"c1": 3}), "Give a dict"),
    ],
)
def test_a_bad_option_is_refused(mistake, message):
    with pytest.raises(OptionError, match=message):
        mistake(paper())


@pytest.mark.parametrize("limit", ["MAX_VARIABLES", "MAX_ROWS", "MAX_TERMS"])
def test_a_model_past_a_limit_is_refused(monkeypatch, limit):
    monkeypatch.setattr(f"greymilp.modeling.level_data.{limit}", 1)
    with pytest.raises(LimitError, match="at most"):
        paper()
