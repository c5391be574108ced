"""Parameters in format 3, in MPS and from Pyomo."""

import math
import random

import pyomo.environ as pyo
import pytest

import greymilp as gm
from greymilp import FormatError, Grey, GreyMilpError, GreyMilpWarning, Model, ModelError
from tests.formats.test_files import DATA
from tests.formats.test_properties import NAMES
from tests.modeling.test_modeling import contents, texts
from tests.modeling.test_parameters import plant, random_model


def test_the_saved_file():
    assert gm.read(DATA / "format_3.toml").to_dict() == {
        "format": 3,
        "name": "plant",
        "parameters": {
            "gas": {"interval": "[25, 45]", "nominal": 32},
            "load[day]": "[60, 140]",
            "load[night]": "[20, 60]",
            "CO₂ tax": 4,
        },
        "assumptions": {"energy": "load[day] + load[night] <= 180"},
        "leader": {
            "variables": {"size": {"upper": "2 load[day] - 10"}, "fee": {"upper": 200}},
            "minimize": "[11, 12] size + 0.5 gas * dual(day) - fee * burn + `CO₂ tax`",
        },
        "follower": {
            "variables": {"burn": {"lower": "0.1 load[night]"}, "shed": {"upper": "[150, 160]"}},
            "minimize": "2.1 gas * burn + `CO₂ tax` * burn + 4 burn + fee * burn + 300 shed",
            "constraints": {"day": "burn + shed = load[day]", "capacity": "burn - size <= 0"},
        },
    }


def oddly_named(seed):
    rng, model = random.Random(seed), Model()
    names = rng.sample(NAMES, 6)

    def number():
        return rng.choice([1, -1, 0.1, rng.uniform(-1, 1) * 10.0 ** rng.randint(-40, 40)])

    for name in names[:3]:
        low, high = sorted([number(), number()])
        model.add_parameter(name, rng.choice([low, Grey(low, high)]), rng.choice([None, low]))

    def constant():
        return number() * rng.choice(model.parameters) + rng.choice([0, number(), -Grey(1, 2)])

    for name, level in zip(names[3:], (model.leader, model.follower, model.follower), strict=True):
        level.add_variable(name, *(rng.choice([None, constant()]) for _ in range(2)))
    for level in (model.leader, model.follower):
        x, y, z = model.variables
        level.minimize(constant() * x * y + constant() * z + constant())
        level.add_constraint(constant() == constant() * y + x, rng.choice(NAMES))
    model.assume(sum(model.parameters) <= 1e50, rng.choice(NAMES))
    return model


@pytest.mark.parametrize("suffix", [".toml", ".json"])
def test_a_round_trip_is_exact(tmp_path, suffix):
    path = tmp_path / f"model{suffix}"
    for seed in range(60):
        model = oddly_named(seed) if seed % 5 else random_model(seed, grey=True).fix({"x": 1})
        gm.write(model, path)
        again = gm.read(path)
        assert (contents(again), again.to_dict()) == (contents(model), model.to_dict()), seed


def document(cost="y", upper=None, **more):
    return {
        "parameters": {"p": "[1, 3]", "q": 2},
        "leader": {"variables": {"x": {"upper": upper}}, "minimize": cost},
        "follower": {"variables": {"y": {"upper": 1}}, "minimize": "y"},
    } | more


def test_random_text_means_what_python_makes_of_it():
    def text(depth):
        if depth == 0 or rng.random() < 0.3:
            return rng.choice(["p", "q", "x", "y", "2", "0.5", "3", "[1, 2]"])
        left, sign, right = text(depth - 1), rng.choice("++-***/"), text(depth - 1)
        forms = ["({} {} {})", "{} {} {}", "{}{}{}"] * 2
        forms += ["({} {} {})^2", "{} {} {} ^ 2", "-{}^2{}{}"]
        return rng.choice(forms).format(left, sign, right)

    rng, accepted, point = random.Random(0), 0, {"p": 7, "q": -5, "x": 11, "y": 13}
    squares = 0
    for _ in range(2000):
        cost = text(rng.choice([2, 3]))
        try:
            model = Model.from_dict(document(cost))
        except GreyMilpError:
            continue
        accepted += "p" in cost and "*" in cost
        squares += "^" in cost
        found = ends_at(model.at({"p": 7, "q": -5}), point)
        expected = [eval(cost.replace("[1, 2]", end).replace("^", "**"), {}, point) for end in "12"]
        assert found == pytest.approx(expected), cost
    assert min(accepted, squares) > 50


def ends_at(model, point):
    terms = contents(model)["leader"]["minimize"]
    return [
        sum(
            eval((name or "1").replace("^", "**"), {}, point) * sum(ends[side::2])
            for name, ends in terms.items()
        )
        for side in (0, 1)
    ]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (document("p * q * x"), "column 5.*'p' and the parameter 'q' is not linear"),
        (document("[1, 2] (p * x + y)"), "'p' and an interval"),
        (document("x / p"), "Division by a parameter"),
        (document("(2 p + 1) x"), r"with a parameter needs a \*"),
        (document("zz * x"), "or to the parameters"),
        (document(upper="y"), "upper bound of 'x'.*cannot hold the variable 'y'"),
        (document(upper="p <= 3"), "upper bound of 'x'.*Expected"),
        (document(format=2), "Format 2 has no 'parameters'. Write format = 3"),
        (document(parameters=["p"]), "must be a table"),
        (document(parameters={"p": "[3, 1]"}), "parameter 'p'.*low above high"),
        (document(parameters={"p": [1, 2, 3]}), "parameter 'p'.*two plain numbers"),
        (document(parameters={"p": "1 to 3"}), "for the parameter 'p', not '1 to 3'"),
        (document(parameters={"p": {"nominal": 1}}), "for the parameter 'p'"),
        (document(parameters={"p": {"interval": [1, 2], "nominal": 3}}), "lies outside"),
        (document(parameters={"x": 1}), "has the name of a parameter"),
        (document(assumptions=["p + x <= 2"]), "holds 'x'"),
        (document(assumptions={"tight": "p + q <= 2"}), "none meets the assumption 'tight'"),
    ],
)
def test_bad_data_are_refused(data, message):
    with pytest.raises(FormatError, match=message):
        Model.from_dict(data)


def test_an_older_format_has_no_uncertain_bound():
    data = document(upper="[1, 2]")
    del data["parameters"]
    assert Model.from_dict(data).to_dict()["format"] == 3
    with pytest.raises(FormatError, match="upper bound of 'x' must be a number in format 2"):
        Model.from_dict(data | {"format": 2})


def test_other_tools_get_a_whitening_or_a_refusal(tmp_path):
    model, path = plant(), tmp_path / "plant.mps"
    with pytest.raises(FormatError, match="MPS cannot hold parameters, and 'load' is one"):
        gm.write(model, path)
    gm.write(model.whiten(1), path)
    assert [v.upper for v in gm.read(path).variables[:2]] == [200, 100]
    milp = gm.to_pulp(model, 1)  # PuLP 4's rows live only as long as their problem
    rows = {row.name: -row.constant for row in milp.constraints()}
    assert [rows[name] for name in ("balance", "burn_upper", "size_upper")] == [140, 100, 200]


@pytest.fixture
def m():
    m = pyo.ConcreteModel()
    m.gas = pyo.Param(initialize=30, mutable=True)
    m.need = pyo.Param(["a", "b"], initialize={"a": 2, "b": 5}, mutable=True)
    m.other = pyo.Param(initialize=3, mutable=True)
    m.firm = pyo.Param(initialize=4)
    m.x = pyo.Var(domain=pyo.NonNegativeReals, bounds=(m.need["a"] - 2, 2 * m.gas))
    m.reply = pyo.Block()
    m.reply.y = y = pyo.Var()
    m.cost = pyo.Objective(expr=(2 * m.gas + m.firm) * (y + 1) / m.firm + m.other * m.gas * m.x * y)
    m.reply.cost = pyo.Objective(expr=m.other * y)
    m.reply.band = pyo.Constraint(expr=(m.need["a"], y - m.x, m.need["b"] + 1))
    m.same = pyo.Constraint(expr=m.gas * m.x == m.need["b"])
    return m


def test_mutable_params_become_parameters(m):
    needs = {"b": Grey(4, 6), "a": Grey(1, 3)}
    for given in (
        {"gas": Grey(25, 45), m.need: needs},
        pyo.ComponentMap([(m.gas, Grey(25, 45)), (m.need, Grey([1, 4], [3, 6]))]),
        [(m.gas, Grey(25, 45)), ("need[a]", needs["a"]), (m.need["b"], needs["b"])],
    ):
        model = gm.from_pyomo(m, m.reply, parameters=given)
        assert [(p.name, p.low, p.nominal, p.high) for p in model.parameters] == [
            ("gas", 25, 30, 45),
            ("need[a]", 1, 2, 3),
            ("need[b]", 4, 5, 6),
        ]
        assert model.to_dict()["leader"]["variables"] == {"x": {"upper": "2 gas"}}
        assert texts(model) == [
            "0.5 gas * reply.y + reply.y + 3 gas * x * reply.y + 0.5 gas + 1",
            "3 reply.y",
            "reply.y - x >= need[a]",
            "reply.y - x <= need[b] + 1",
            "gas * x = need[b]",
            "x >= need[a] - 2",
        ]
    with pytest.warns(GreyMilpWarning, match="'gas', 30, lies outside"):
        assert gm.from_pyomo(m, m.reply, parameters={"gas": Grey(1, 3)}).parameters[0].nominal == 2


@pytest.mark.parametrize(
    "use",
    [
        lambda m: m.gas * m.need["a"] * m.x,
        lambda m: (m.gas + 1) * (m.x + m.need["a"]),
        lambda m: m.x / m.gas,
        lambda m: m.gas**2 * m.x,
        lambda m: 2**m.gas + m.x,
        lambda m: pyo.log(m.gas) * m.x,
        lambda m: pyo.Expr_if(m.gas >= 30, m.x, 2 * m.x),
    ],
)
def test_a_use_that_is_not_affine(m, use):
    m.odd = pyo.Constraint(expr=use(m) <= 1)
    with pytest.raises(ModelError, match=r"constraint 'odd' is not linear in .*'gas'"):
        gm.from_pyomo(m, m.reply, parameters={"gas": Grey(25, 45), "need": Grey(0, 9)})


@pytest.mark.filterwarnings("ignore:The value of")
@pytest.mark.parametrize("now", [math.inf, -math.inf, 0, None])
@pytest.mark.parametrize("place", ["row", "range", "equality", "bound", "factor"])
def test_an_uncertain_limit_holds_whatever_its_present_value(now, place):
    m = pyo.ConcreteModel()
    m.x, m.cap, m.f = pyo.Var(bounds=(0, 4)), pyo.Param(mutable=True), pyo.Block()
    m.f.y = y = pyo.Var(domain=pyo.NonNegativeReals, bounds=(0, m.cap if place == "bound" else 50))
    m.aim, m.f.aim = pyo.Objective(expr=-m.x - y), pyo.Objective(expr=-y)
    rows = {"row": -y >= -m.cap, "range": (1, y, m.cap), "equality": y == m.cap}
    m.f.limit = pyo.Constraint(expr=(rows | {"factor": m.cap * y / 7 <= 7}).get(place, y <= 60))
    if now is not None:
        m.cap = now
    model = gm.from_pyomo(m, m.f, parameters={"cap": Grey(5, 7)})
    assert gm.solve(model.at({"cap": 7}), method="branch").objective == pytest.approx(-4 - 7)


def test_an_uncertain_param_that_reaches_no_term(m):
    m.toll = pyo.Param(initialize=2, mutable=True)
    m.baked = pyo.Constraint(expr=m.x <= pyo.value(m.toll))
    m.off = pyo.Constraint(expr=m.x <= m.toll)
    m.off.deactivate()
    with pytest.warns(GreyMilpWarning, match="No term holds the uncertain 'toll', so"):
        gm.from_pyomo(m, m.reply, parameters={"gas": Grey(25, 45), "toll": Grey(1, 3)})


@pytest.mark.parametrize("name", ["firm", "x", "missing"])
def test_only_a_mutable_param_can_be_uncertain(m, name):
    with pytest.raises(ModelError, match=f"'{name}' in parameters is no mutable Param"):
        gm.from_pyomo(m, m.reply, parameters={name: Grey(1, 5)})
