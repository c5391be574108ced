"""Named parameters. Expected values are worked out on paper, or come from plain numbers."""

import copy
import pickle
import random
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import greymilp as gm
from greymilp import Grey, GreyMilpWarning, Model, ModelError
from greymilp.budget import Budget
from greymilp.driver.tables import solve_table
from greymilp.modeling.model import data_of
from tests.modeling.test_modeling import contents, texts

near = pytest.approx


def plant():
    """The follower burns min(load, size, cap), and sheds the rest at 100."""
    model = Model("plant")
    load = model.add_parameter("load", Grey(60, 140))
    fuel = model.add_parameter("fuel", Grey(1, 3), nominal=1.5)
    cap = model.add_parameter("cap", Grey(80, 100))
    size = model.leader.add_variable("size", upper=2 * cap)
    burn, shed = model.follower.add_variable("burn", upper=cap), model.follower.add_variable("shed")
    model.follower.add_constraint(burn <= size, "built")
    model.follower.add_constraint(load == burn + shed, "balance")
    model.leader.add_constraint(size <= 500, "site")
    model.follower.minimize((2 * fuel + 1) * burn + 100 * shed)
    model.leader.minimize(10 * size + 30 * shed)
    return model


def test_under_theta_a_parameter_is_its_interval():
    model = plant()
    curve = gm.sweep(model, steps=2)
    assert list(curve.objectives) == near([600, 900 + 300, 1000 + 1200])
    assert [point.follower_objective for point in curve] == near([180, 450 + 1000, 700 + 4000])
    assert gm.solve(model.whiten(0.5)).objective == near(1200)
    assert model.whiten(0.5).parameters == ()
    assert not model.is_crisp


@pytest.mark.parametrize("method", ["auto", "branch", "milp", "vertex"])
def test_the_row_of_a_bound_stays_hidden(method):
    model = plant()
    solution = gm.solve(model, theta=1, method=method)
    assert dict(solution.values) == near({"size": 100, "burn": 100, "shed": 40})
    assert (list(solution.duals), solution.duals["balance"]) == (["built", "balance"], near(100))
    assert dict(solution.slacks) == near({"built": 0, "balance": 0, "site": 400})
    assert list(solution.to_frame("constraints")["level"]) == ["follower", "follower", "leader"]
    assert gm.verify(model, solution).ok
    curve = gm.sweep(model, steps=2, method=method)
    assert "upper" not in str(solution) + solution.to_csv() + curve.to_csv()
    assert list(curve.to_dict()["duals"]) == ["built", "balance"]
    broken = gm.verify(model, {"size": 140, "burn": 140, "shed": 0}, theta=1)
    assert broken.violations == near({"upper bound of 'burn'": 40})


def test_a_solution_knows_its_parameters():
    model = plant()
    fuel, burn = model.parameter("fuel"), model.variable("burn")
    solution = pickle.loads(pickle.dumps(gm.solve(model, theta=1)))
    assert (solution[fuel * burn], solution[fuel], solution["load"]) == near((300, 3, 140))
    assert gm.solve(model.at({fuel: 10}).fix({"size": 50}), theta=1)[fuel * burn] == near(500)
    assert gm.solve(model.whiten(0))[fuel * burn] == near(60)
    with pytest.raises(ModelError, match="no value for the parameter 'fuel'"):
        gm.decide(model, steps=2)[fuel * model.variable("size")]


def test_bounds_that_cannot_hold_make_a_model_infeasible():
    model = plant()
    committed = model.fix({"size": 170})
    assert [point.status for point in gm.sweep(committed, steps=1)] == ["infeasible", "optimal"]
    assert gm.solve(committed.at({"cap": 80}), theta=0).conflict == ("size.upper",)
    assert gm.solve(model.at({"cap": -1}), theta=0).status == "infeasible"


def test_a_price_and_an_integer_with_uncertain_bounds():
    model = Model()
    cap = model.add_parameter("cap", Grey(2.5, 4.5))
    price = model.leader.add_variable("price", lower=cap - 2, upper=2 * cap)
    bought = model.follower.add_variable("bought", upper=cap)
    model.follower.maximize((8 - price) * bought)
    model.leader.maximize(price * bought)
    curve = gm.sweep(model, steps=2)
    assert (curve.proven, list(curve.objectives)) == (True, near([5 * 2.5, 7 * 3.5, 8 * 4.5]))
    whole = Model()
    cap = whole.add_parameter("cap", Grey(2.5, 4.5))
    x = whole.leader.add_variable("x", upper=cap, integer=True)
    y = whole.follower.add_variable("y", upper=2 * cap + Grey(0, 1), integer=True)
    whole.follower.maximize(y)
    whole.leader.maximize(x - 10 * y)
    curve = gm.sweep(whole, steps=2)
    assert (curve.proven, list(curve.objectives)) == (True, near([2 - 50, 3 - 70, 4 - 100]))


def days():
    model = Model()
    low = pd.Series({"mon": 1.0, "tue": 2.0})
    load = model.add_parameters("load", ["tue", "mon"], Grey(low, 10 * low), {"mon": 3, "tue": 4})
    toll = model.add_parameters("toll", (2, 3), Grey(0, 9))
    y = model.follower.add_variables("y", low.index, upper=load)
    model.follower.add_constraints(sparse.csr_array([[1.0, 2.0]]) @ load >= y.sum(), "all")
    model.follower.maximize(load @ y)
    model.leader.minimize((toll @ np.array([1, 10, 100])) @ y)
    return model, load, toll


def test_indexed_parameters():
    model, _, _ = days()
    assert [(p.name, p.low, p.high, p.nominal) for p in model.parameters[:3]] == [
        ("load[tue]", 2, 20, 4),
        ("load[mon]", 1, 10, 3),
        ("toll[0,0]", 0, 9, 4.5),
    ]
    assert texts(model)[1:3] == [
        "load[tue] * y[tue] + load[mon] * y[mon]",
        "y[mon] + y[tue] <= load[tue] + 2 load[mon]",
    ]


TOLLS = np.array([[1, 2, 3], [4, 5, 6]])


@pytest.mark.parametrize("by_name", [False, True])
@pytest.mark.parametrize(
    ("loads", "tolls"),
    [
        ({"mon": 50, "tue": 7}, TOLLS),
        (pd.Series({"mon": 50, "tue": 7}), pd.DataFrame(TOLLS)),
        ([7, 50], TOLLS.tolist()),
        (np.array([7, 50]), {(i, j): TOLLS[i, j] for i in (1, 0) for j in range(3)}),
        ((7, 50), {1: [4, 5, 6], 0: {0: 1, 1: 2, 2: 3}}),
    ],
)
def test_values_by_label_or_position(by_name, loads, tolls):
    model, load, toll = days()
    if by_name:  # which must work after a file too
        model, load, toll = Model.from_dict(model.to_dict()), "load", "toll"
    crisp = model.at({load: loads, toll: tolls})
    assert texts(crisp)[:2] == ["321 y[mon] + 654 y[tue]", "7 y[tue] + 50 y[mon]"]
    assert [v.upper for v in crisp.variables] == [50, 7]
    assert crisp.to_dict()["format"] == 1


def test_some_parameters_stay():
    model, load, toll = days()
    for values in ({load: {"mon": 5}, toll: 0}, pd.Series({"load[mon]": 5, "toll": 0})):
        assert [p.name for p in model.at(values).parameters] == ["load[tue]"]
    assert len(model.parameters) == 8
    with pytest.raises(ModelError, match=r"has shape \(3, 2\)"):
        model.at({"toll": TOLLS.T})


def test_assumptions_carry_over():
    model = plant()
    load, fuel, cap = model.parameters
    assert model.assume([load + 20 * fuel <= 150, load >= cap - 30]) == [
        "assumption_1",
        "assumption_2",
    ]
    assert model.at({load: 100}).to_dict()["assumptions"] == {
        "assumption_1": "20 fuel <= 50",
        "assumption_2": "-cap >= -130",
    }
    assert "assumptions" not in model.at({load: 999, fuel: 9, cap: 0}).to_dict()
    with pytest.raises(ModelError, match="is empty: none meets the assumption 'assumption_1'"):
        model.at({load: 131})
    with pytest.warns(GreyMilpWarning, match="rule out the nominal values of 'fuel'"):
        tight = model.at({load: 125})
    assert Model.from_dict(tight.to_dict()).parameter("fuel").nominal == 2


def test_a_default_nominal_value_is_checked_when_it_is_used():
    model = plant()
    model.assume(model.parameter("load") <= 120)
    assert list(data_of(model).uncertainty().checked_nominal()) == [100, 1.5, 90]
    model.assume(model.parameter("load") <= 70, "calm")
    with pytest.raises(ModelError, match="nominal values break the assumption 'calm'"):
        data_of(model).uncertainty().checked_nominal()


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_the_check_for_room_ignores_units(unit):
    model = Model()
    shares = model.add_parameters("share", 3, Grey(0, unit))
    model.assume(shares.sum() == 0.3 * unit)
    model.assume(shares >= 0.1 * unit)
    with pytest.raises(ModelError, match=r"none meets the assumption 'more\[1\]'"):
        model.assume([shares[0] <= unit, shares[1] >= 0.1001 * unit, shares[2] >= 0], "more")
    assert "more" not in str(model)


def test_theta_says_when_it_leaves_the_assumptions():
    model = plant()
    model.assume(model.parameter("load") <= 100, "calm")
    with warnings.catch_warnings(action="error"):
        gm.solve(model, theta=0.5)
        gm.sweep(model, thetas=[0, 0.5])
    for run in (gm.solve, gm.sweep, gm.decide):
        with pytest.warns(GreyMilpWarning, match="At theta = 1 they break 'calm'"):
            run(model, steps=2)
    for run in (gm.to_pulp, Model.whiten):
        with pytest.warns(GreyMilpWarning, match="'calm'"):
            run(model, 0.6)


def test_nothing_splits_a_parameter():
    model = Model()
    gas = model.add_parameter("gas", Grey(20, 60))
    ours, other = model.follower.add_variable("ours"), model.follower.add_variable("other")
    model.follower.add_constraint(ours + other == 1)
    model.follower.minimize(40 * ours + gas * other)
    model.leader.maximize((gas - 40) * ours)
    assert gm.value_range(model).worst.objective == gm.decide(model).objective == near(0)
    for split in (Model.ideal, lambda m: m.whiten(0, beta=1)):
        with pytest.raises(ModelError, match="the parameter 'gas'"):
            split(model)
    model.follower.minimize(40 * ours + 50 * other)
    ends = gm.value_range(model)
    assert (ends.worst.objective, ends.best.objective) == near((-20, 20))
    assert texts(model.critical())[0] == "-20 ours"


def test_editing_keeps_parameters():
    model = plant()
    load, fuel, _ = model.parameters
    edited = model.with_coefficients(
        leader={"shed": 3 * fuel + Grey(1, 2)}, follower={"burn": 7}, rhs={"built": load - 1}
    )
    assert texts(edited)[:3] == [
        "10 size + 3 fuel * shed + [1, 2] shed",
        "7 burn + 100 shed",
        "burn - size <= load - 1",
    ]
    wide = model.widen(0.5, ["costs", "rhs"])
    assert texts(wide)[1] == "2 fuel * burn + burn + [50, 150] shed"
    assert wide.widen(0.5).to_dict()["leader"]["variables"] == {"size": {"upper": "2 cap"}}
    for twin in (copy.deepcopy(model), pickle.loads(pickle.dumps(model)), model.fix({})):
        assert twin.to_dict() == model.to_dict()
        twin.leader.minimize(twin.parameter("cap") * twin.variable("size"))
        assert texts(twin)[0] == "cap * size"


def test_printing():
    model = plant()
    model.add_parameter("<b>", 4)
    model.assume(model.parameter("load") <= 120, "calm")
    lines = {" ".join(line.split()) for line in str(model).splitlines()}
    assert lines >= {
        "fuel [1, 3], nominal 1.5",
        "<b> 4",
        "calm: load <= 120",
        "minimize 2 fuel * burn + burn + 100 shed",
        "balance: burn + shed = load",
        "variables 0 <= size <= 2 cap",
    }
    assert "4 parameters" in repr(model)
    assert "&lt;b&gt;" in model._repr_html_()


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda m, p, x: p * (m.parameter("cap") * x), "'fuel' and the parameter 'cap'"),
        (lambda m, p, x: Grey(1, 2) * x * p, "'fuel' and a Grey"),
        (lambda m, p, x: (p + 1) * Grey(1, 2), "'fuel' and a Grey"),
        (lambda m, p, x: x / (p + 1), "Division by fuel . 1 is not linear in the parameters"),
        (lambda m, p, x: 1 / p, "Division by fuel is not linear in the parameters"),
        (lambda m, p, x: m.follower.add_constraint(p * m.variable("burn") ** 2 <= 1), "product"),
        (lambda m, p, x: m.follower.minimize(p * m.follower.dual("built")), "its duals follow"),
        (lambda m, p, x: m.assume(p >= 4), "is empty: none meets the assumption"),
        (lambda m, p, x: m.assume(p >= 2), "rules out the nominal values {'fuel': 1.5}"),
        (lambda m, p, x: m.assume(p * x <= 2), "holds 'size'.*Make it a constraint"),
        (lambda m, p, x: m.assume(p <= Grey(2, 3)), "holds a Grey"),
        (lambda m, p, x: m.assume(True), "is not a constraint"),
        (lambda m, p, x: m.add_parameter("new", Grey(1, 2), 3), "'new', 3.0, lies outside"),
        (lambda m, p, x: m.add_parameters("new", 2, Grey(1, 2), [1, 3]), r"'new\[1\]', 3.0"),
        (lambda m, p, x: m.add_parameter("new", (1, 2)), "a number or one Grey"),
        (lambda m, p, x: m.add_parameter("size", 1), "has the name of a variable"),
        (lambda m, p, x: m.add_parameter("fuel", 1), "has the name of another parameter"),
        (lambda m, p, x: m.leader.add_variable("fuel"), "has the name of a parameter"),
        (lambda m, p, x: m.leader.add_variables("z", 2, upper=[p, x]), "holds 'size'"),
        (lambda m, p, x: plant().parameter("fuel") * x, "parameters of different models"),
        (lambda m, p, x: plant().leader.add_variable("z", p), "'fuel' in the lower.*another"),
        (lambda m, p, x: plant().assume(p <= 2), "'fuel' in .* belongs to another model"),
        (lambda m, p, x: m.at({"fule": 1}), "no parameter 'fule'. Did you mean 'fuel'"),
        (lambda m, p, x: m.at({x: 1}), "That is a variable"),
        (lambda m, p, x: m.at({p: 1, "fuel": 2}), "two values"),
        (lambda m, p, x: m.at({p: np.nan}), "The value of 'fuel' is NaN"),
        (lambda m, p, x: m.with_coefficients(rhs={"site": x}), "must be a number"),
    ],
)
def test_a_fault_is_named_and_changes_nothing(fault, message):
    model = plant()
    with pytest.raises(ModelError, match=message):
        fault(model, model.parameter("fuel"), model.variable("size"))
    assert model.to_dict() == plant().to_dict()


INTERVALS = {"a": (1, 3), "b": (-2, 2), "c": (0.5, 0.5), "d": (0, 4)}


def random_model(seed, values=None, grey=False):
    """The same model with parameters, or with plain numbers for those in `values`."""
    rng, model, values = random.Random(seed), Model(), values or {}
    numbers = [
        values[name] if name in values else model.add_parameter(name, Grey(*ends))
        for name, ends in INTERVALS.items()
    ]

    def number(shift=0):
        parts = [rng.choice([-1, 0.5, 1]) * rng.choice(numbers) for _ in range(rng.randint(0, 2))]
        bare = rng.choice([1, -1]) * Grey(0, 1) if grey and rng.random() < 0.3 else 0
        return sum(parts) + rng.randint(-3, 3) + shift + bare

    x = model.leader.add_variable("x", upper=number(8))
    ys = [model.follower.add_variable(f"y{j}", number(-8), number(8)) for j in range(2)]
    for level in (model.follower, model.follower, model.leader):
        left, right = sum(number() * v for v in (x, *ys)), number(6)
        level.add_constraint(rng.choice([left <= right, right >= left, -right <= -left]))
    prices = [x * ys[0], model.follower.dual("follower_1")] * (seed % 3 == 0)
    model.follower.maximize(sum(number() * v for v in ys + prices[:1]) + number())
    model.leader.maximize(sum(number() * v for v in [x, *ys, *prices]) + number())
    return model


def dense(table):
    shape = len(table.direction), table.constant_column + 1
    return [
        sparse.coo_array((end, (table.row, table.column)), shape).toarray()
        for end in (table.start, table.end)
    ]


@pytest.mark.parametrize("grey", [False, True])
def test_at_equals_the_model_of_plain_numbers(grey):
    for seed in range(100):
        rng, model = random.Random(seed), random_model(seed, grey=grey)
        values = {
            name: rng.randint(-4, 8) / 4 for name in rng.sample(list(INTERVALS), 2 + seed % 3)
        }
        ours, plain = model.at(values), random_model(seed, values, grey)
        assert contents(ours) == contents(plain), seed
        assert np.array_equal(dense(data_of(ours).table()), dense(data_of(plain).table())), seed
        own, described = data_of(ours).table(), data_of(ours).uncertainty().table
        for part in ("row", "column", "start", "end"):
            assert np.array_equal(getattr(own, part), getattr(described, part)), seed


@pytest.mark.parametrize("seed", range(18))
def test_solving_with_parameters_equals_solving_with_their_values(seed):
    model, rng = random_model(seed), random.Random(seed)
    uncertainty = data_of(model).uncertainty()
    outside = np.array([rng.randint(-4, 8) / 4 for _ in INTERVALS])
    middle = (uncertainty.low + uncertainty.high) / 2
    line = solve_table(uncertainty.table_between(middle, outside), Budget(), np.array([0.0, 1]))
    found = gm.solve(model, theta=0.5, method="branch")
    for place, u in enumerate((middle, outside)):
        plain = gm.solve(random_model(seed, dict(zip(INTERVALS, u.tolist(), strict=True))))
        value = np.nan if plain.objective is None else plain.objective
        assert plain.status.proven
        assert line.objectives[place] == near(value, rel=1e-5, abs=1e-6, nan_ok=True)
        if place == 0:
            assert (found.status, found.objective or 0) == (
                plain.status,
                near(plain.objective or 0, 1e-5),
            )


def test_the_arrays_of_the_uncertainty():
    model = Model()
    gas, oil = model.add_parameter("gas", Grey(20, 40), 25), model.add_parameter("oil", Grey(0, 2))
    y = model.follower.add_variable("y")
    model.assume(gas - oil >= 21)
    model.leader.maximize((0.1 * gas - 3 - oil) * y)
    model.follower.maximize((gas + Grey(1, 2)) * y)
    model.follower.add_constraint(y <= Grey(4, 6), "room")
    found = data_of(model).uncertainty()
    assert found.names == ("gas", "oil")
    assert [data_of(model).describe_term(found.table, term) for term in found.bare_terms] == [
        "the coefficient of 'y' in the follower's objective",
        "the right-hand side of the follower's constraint 'room'",
    ]
    ends = [found.low, found.nominal, found.high]
    assert np.array(ends).tolist() == [[20, 0, 1, 4], [25, 1, 1.5, 5], [40, 2, 2, 6]]
    # What rises and what falls with θ stay apart, and 0.1 × 30 − 3 leaves no residue.
    points = np.array([[30.0, 1, 1, 4], [50, 0, 2, 9]])
    assert found.values(points).tolist() == [[0, -1, 31, 1, -4], [2, 0, 52, 1, -9]]
    assert found.table_at(points[1]).end.tolist() == [2, 0, 52, 1, -9]
    assert found.table.start.tolist() == [-1, 0, 21, 1, -4]
    limits = found.assumptions
    assert limits.matrix.toarray().tolist() == [[1, -1, 0, 0]]
    assert (limits.lower[0], limits.upper[0]) == (21, np.inf)
