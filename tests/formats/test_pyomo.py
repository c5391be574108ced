"""Models from Pyomo."""

import io
import math
import sys

import pyomo.environ as pyo
import pytest

import greymilp as gm
from tests.modeling.test_modeling import texts


@pytest.fixture
def m():
    m = pyo.ConcreteModel("toll")
    m.price = pyo.Param(initialize=3, mutable=True)
    m.x = pyo.Var(domain=pyo.NonNegativeIntegers, bounds=(None, 4))
    m.reply = pyo.Block()
    m.reply.y = pyo.Var(["a", "b c"], domain=pyo.NonNegativeReals)
    a, b = m.reply.y.values()
    m.revenue = pyo.Expression(expr=m.price * m.x)
    m.profit = pyo.Objective(expr=m.revenue - a + 5, sense=pyo.maximize)
    m.budget = pyo.Constraint(expr=m.x + a <= 10)
    m.reply.cost = pyo.Objective(expr=2 * a + 3 * b + m.x)
    m.reply.inner = pyo.Block()
    m.reply.inner.need = pyo.Constraint(expr=(1, a + b - m.x + 2, 6))
    return m


def names(level):
    return [variable.name for variable in level.variables]


def printed(m):
    m.pprint(text := io.StringIO())
    return text.getvalue()


def test_a_block_becomes_the_follower(m):
    before = printed(m)
    model = gm.from_pyomo(m, m.reply)
    need = "reply.y[a] + reply.y[b c] - x"
    assert model.to_dict() == {
        "format": 1,
        "name": "toll",
        "leader": {
            "variables": {"x": {"upper": 4, "integer": True}},
            "maximize": "3 x - reply.y[a] + 5",
            "constraints": {"budget": "x + reply.y[a] <= 10"},
        },
        "follower": {
            "variables": ["reply.y[a]", "reply.y[b c]"],
            "minimize": "2 reply.y[a] + 3 reply.y[b c] + x",
            "constraints": {
                "reply.inner.need_lower": f"{need} >= -1",
                "reply.inner.need_upper": f"{need} <= 4",
            },
        },
    }
    assert gm.solve(model).objective == pytest.approx(3 * 4 - 3 + 5)  # y[a] = x - 1
    assert printed(m) == before


@pytest.mark.parametrize(
    "spell",
    [
        lambda m: [m.z, m.reply.y],
        lambda m: ["z", "reply.y"],
        lambda m: {"first": m.z, "rest": m.reply.y[:]},
    ],
)
def test_follower_variables_may_be_declared_anywhere(m, spell):
    m.z, m.reply.w = pyo.Var(), pyo.Var()
    model = gm.from_pyomo(m, m.reply, spell(m))
    assert names(model.leader) == ["x", "reply.w"]
    assert names(model.follower) == ["z", "reply.y[a]", "reply.y[b c]"]
    assert model.variable("z").lower == -math.inf


def test_a_reference_does_not_hand_a_variable_to_the_follower(m):
    m.reply.seen = pyo.Reference(m.x)
    assert names(gm.from_pyomo(m, m.reply).leader) == ["x"]


@pytest.fixture
def p():
    """The follower fills y up to 6 - x, so the leader takes x = 4 and gets 3 × 4 + 2."""
    p = pyo.ConcreteModel()
    p.x, p.f = pyo.Var(bounds=(0, 4)), pyo.Block()
    p.f.y = pyo.Var(bounds=(0, 10))
    p.f.room = pyo.Constraint(expr=p.f.y + p.x <= 6)
    p.f.aim = pyo.Objective(expr=p.f.y, sense=pyo.maximize)
    p.aim = pyo.Objective(expr=3 * p.x + p.f.y, sense=pyo.maximize)
    p.q = pyo.Param(range(1, 4), initialize={1: 0.1, 2: 0.2, 3: 0.3}, mutable=True)
    return p


@pytest.mark.parametrize(
    "held",
    [
        lambda p: p.other.cap,
        lambda p: p.other,
        lambda p: [p.other.cap, p.other.cap],
        lambda p: [p.other.cap, p.f.y],
    ],
    ids=["row", "block", "twice", "mixed"],
)
def test_a_row_held_by_reference_is_the_followers_and_read_once(p, held):
    p.other = pyo.Block()
    p.other.cap = pyo.Constraint(expr=p.f.y <= 1)
    p.f.same, p.back = pyo.Reference(held(p)), pyo.Reference(p.f.room)
    model = gm.from_pyomo(p, p.f)
    assert sorted(model.follower.constraints) == ["f.room", "other.cap"]
    assert not model.leader.constraints
    assert gm.solve(model).objective == pytest.approx(3 * 4 + 1)


def test_a_reference_leaves_the_leader_its_objective_and_may_name_the_block(p):
    p.f.seen, p.alias = pyo.Reference(p.aim), pyo.Reference(p.f)
    assert texts(gm.from_pyomo(p, p.alias)) == ["3 x + f.y", "f.y", "f.y + x <= 6"]


def test_fixed_shares_that_add_up_to_one(p):
    p.share = pyo.Var(range(10))
    p.total = pyo.Constraint(expr=sum(p.share.values()) == 1)
    p.share.fix(0.1)
    assert gm.solve(gm.from_pyomo(p, p.f)).objective == pytest.approx(14)


@pytest.mark.parametrize(
    ("row", "meant"),
    [
        (lambda p, q: sum(0.1 * p.x for _ in range(10)) == p.x, "0 = 0"),
        (lambda p, q: sum([0.1 * p.x] * 300) - sum([0.3 * p.x] * 100) + p.f.y <= 1, "f.y <= 1"),
        (lambda p, q: (q[1] + q[2] - q[3]) * (p.x + 1) + p.f.y <= 0, "f.y <= 0"),
        (lambda p, q: p.x + q[3] <= q[1] + q[2], "x <= 0"),
        (lambda p, q: (q[1] + q[2], p.x, q[3]), "x = 0.3"),
        (lambda p, q: (q[1] + q[2] - q[3]) * pyo.exp(p.x) + p.x / q[2] <= 1, "5 x <= 1"),
        (lambda p, q: pyo.Expr_if(q[1] >= 0, p.x**1, p.x**3) <= pyo.cos(0 * q[1]), "x <= 1"),
        (lambda p, q: 1e-12 * p.x + p.f.y <= 1e-12, "1e-12 x + f.y <= 1e-12"),
        (lambda p, q: 1e9 * p.x + 1e-12 * p.x - 1e9 * p.x <= 1, "1e-12 x <= 1"),
    ],
)
def test_residue_of_like_terms_is_zero_and_a_small_number_is_not(p, row, meant):
    p.row = pyo.Constraint(expr=row(p, p.q))
    assert gm.from_pyomo(p, p.f).to_dict()["leader"]["constraints"] == {"row": meant}


def test_a_product_of_small_differences_keeps_its_digits(p):
    p.works = pyo.Param(range(6), initialize=0.999, mutable=True)
    p.aim.set_value(math.prod(1 - works for works in p.works.values()) * p.x)
    cost = float(texts(gm.from_pyomo(p, p.f))[0].removesuffix(" x"))
    assert cost == pytest.approx(1e-18, rel=1e-10, abs=0)


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.NonNegativeReals])
def test_residue_in_objectives_products_and_bounds(p, domain):
    nothing = p.q[1] + p.q[2] - p.q[3]
    p.aim.set_value(p.x + nothing * (p.f.y + p.x * p.f.y + p.x**2 + 1))
    p.z = pyo.Var(domain=domain, bounds=(nothing, -nothing))
    model = gm.from_pyomo(p, p.f)
    assert (texts(model)[0], model.variable("z").lower, model.variable("z").upper) == ("x", 0, 0)


def test_a_fixed_variable_is_a_number_and_inactive_parts_are_left_out(m):
    m.reply.y["b c"].fix(2)
    m.budget.set_value(m.reply.y["b c"] * m.x + m.reply.y["b c"] <= 10)
    m.reply.inner.deactivate()
    m.reply.inner.unused = pyo.Var()
    m.other, m.curved = pyo.Objective(expr=m.x), pyo.Constraint(expr=m.x**2 <= 1)
    m.other.deactivate()
    m.curved.deactivate()
    model = gm.from_pyomo(m, m.reply)
    assert texts(model)[1:] == ["2 reply.y[a] + x + 6", "2 x <= 8"]
    assert names(model.follower) == ["reply.y[a]"]


def test_objectives_may_hold_products(m):
    a, b = m.reply.y.values()
    m.profit.set_value((m.price * m.x - 1) * a + a * b - b * a)
    m.reply.cost.set_value(b * (m.x + 2))
    expected = ["-reply.y[a] + 3 x * reply.y[a]", f"2 {b.name} + x * {b.name}"]
    assert texts(gm.from_pyomo(m, m.reply))[:2] == expected


def test_an_integer_follower_is_kept_or_relaxed(m):
    m.reply.y["a"].domain = pyo.Binary
    assert gm.from_pyomo(m, m.reply).variable("reply.y[a]").integer
    y = gm.from_pyomo(m, m.reply, relax_follower=True).variable("reply.y[a]")
    assert (y.lower, y.upper, y.integer) == (0, 1, False)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m.profit.set_value(m.x**2 * m.reply.y["a"]), "objective 'profit' is not linear"),
        (lambda m: m.budget.set_value(m.x**3 <= 2), "'budget' is not linear in 'x'"),
        (lambda m: m.budget.set_value(pyo.exp(m.x) <= 2), "'budget' is not linear in 'x'"),
        (lambda m: m.budget.set_value((m.x, m.reply.y["a"], 3)), "limits of the constraint 'bud"),
        (lambda m: m.add_component("s", pyo.SOSConstraint(var=m.reply.y, sos=1)), "'s' is a SOS"),
        (lambda m: m.add_component("o", pyo.Objective(expr=m.x)), "leader has 2 active.*'o'"),
        (lambda m: m.add_component("d", pyo.Var(domain=pyo.RangeSet(0, 6, 3))), "domain of 'd'"),
        (lambda m: m.reply.cost.deactivate(), "follower has 0 active objectives"),
        (lambda m: m.reply.deactivate(), "'reply' is not active"),
        (lambda m: m.reply.y.fix(1), "no variable that is not fixed"),
        (lambda m: m.x.fix(), "objective 'profit'"),
        (lambda m: m.price.set_value(math.nan), "objective 'profit'"),
    ],
)
def test_what_a_bilevel_lp_cannot_hold_is_refused_by_name(m, change, message):
    change(m)
    with pytest.raises(gm.ModelError, match=message):
        gm.from_pyomo(m, m.reply)


def test_bad_arguments_are_refused(m, monkeypatch):
    for follower in (m, [], [m.reply, m.x], m.x, "reply", m.clone().reply):
        with pytest.raises(gm.OptionError, match="one block inside the model"):
            gm.from_pyomo(m, follower)
    with pytest.raises(gm.OptionError, match="create_instance"):
        gm.from_pyomo(pyo.AbstractModel(), m.reply)
    with pytest.raises(gm.OptionError, match="not budget"):
        gm.from_pyomo(m, m.reply, [m.budget])
    with pytest.raises(gm.ModelError, match="no variable 'y'"):
        gm.from_pyomo(m, m.reply, ["y"])
    other = m.clone()
    with pytest.raises(gm.ModelError, match="another model"):
        gm.from_pyomo(m, m.reply, [other.x])
    monkeypatch.setitem(sys.modules, "pyomo.core", None)
    with pytest.raises(gm.OptionError, match=r"greymilp\[pyomo\]"):
        gm.from_pyomo(m, m.reply)


def two_followers():
    """Each takes all that it is allowed, one as a maximiser and one as a minimiser."""
    p = pyo.ConcreteModel()
    p.x, p.f = pyo.Var(bounds=(0, 4)), pyo.Block([1, 2])
    for k, block in p.f.items():
        block.y = pyo.Var(bounds=(0, 10))
        block.room = pyo.Constraint(expr=block.y + k * p.x <= 8)
    p.f[1].aim = pyo.Objective(expr=p.f[1].y, sense=pyo.maximize)
    p.f[2].aim = pyo.Objective(expr=-3 * p.f[2].y)
    p.aim = pyo.Objective(expr=2 * p.x - p.f[1].y + p.f[2].y, sense=pyo.maximize)
    return p


def test_several_followers_each_with_its_own_sense():
    p = two_followers()
    for given, gain in ((p.f, 4), (p.f[:], 4), ([p.f[2], p.f[1], p.f[2]], -4)):
        found = gm.solve(gm.from_pyomo(p, given))
        assert (found.objective, found.follower_objective) == pytest.approx((4, gain))
    p.f[2].deactivate()
    p.f[2].y.fix(0)
    assert list(gm.from_pyomo(p, p.f).follower.constraints) == ["f[1].room"]


def test_blocks_that_see_each_other_play_nash():
    """Cournot with the leader first: the followers make 15 each, and the leader 45 at 15."""
    p = pyo.ConcreteModel()
    p.x, p.f = pyo.Var(bounds=(0, 90)), pyo.Block([1, 2])
    for block in p.f.values():
        block.y = pyo.Var(bounds=(0, None))
    margin = 90 - p.x - p.f[1].y - p.f[2].y
    p.f[1].aim = pyo.Objective(expr=margin * p.f[1].y, sense=pyo.maximize)
    p.f[2].aim = pyo.Objective(expr=-margin * p.f[2].y)
    p.aim = pyo.Objective(expr=margin * p.x, sense=pyo.maximize)
    found = gm.solve(gm.from_pyomo(p, p.f))
    assert found.objective == pytest.approx(675)
    assert dict(found.follower_objectives) == pytest.approx({"f[1]": 225, "f[2]": -225}, rel=1e-2)


def test_a_row_by_reference_binds_each_block_that_has_it():
    p = two_followers()
    p.f[1].room.set_value(p.f[1].y + p.f[2].y + p.x <= 8)
    p.f[2].room.deactivate()
    p.f[2].shared = pyo.Reference(p.f[1].room)
    model = gm.from_pyomo(p, p.f)
    assert [list(each.constraints) for each in model.followers.values()] == [["f[1].room"]] * 2
    assert gm.solve(model).objective == pytest.approx(12)  # x = 4, and the second takes all 4
    p.free = pyo.Var(bounds=(0, 1))
    with pytest.raises(gm.ModelError, match="'free' is in follower_variables but in no"):
        gm.from_pyomo(p, p.f, [p.f[1].y, p.f[2].y, p.free])


def test_each_block_needs_an_objective():
    (p := two_followers()).f[2].aim.deactivate()
    with pytest.raises(gm.ModelError, match=r"0 active objectives.*inside 'f\[2\]'"):
        gm.from_pyomo(p, p.f)


def test_quadratic_terms_stand_where_a_model_takes_them():
    p = two_followers()
    y, p.on, p.rate = p.f[1].y, pyo.Var(domain=pyo.Binary), pyo.Param(initialize=2, mutable=True)
    p.aim.set_value(p.x * y - p.rate * p.x**2)
    p.floor = pyo.Constraint(expr=(1, p.x * y + 1, 9))
    p.f[1].room.set_value(p.rate * p.on * y <= 8)
    p.f[2].aim.set_value((p.f[2].y - p.x) ** 2)
    data = gm.from_pyomo(p, p.f, parameters={"rate": gm.Grey(1, 3)}).to_dict()
    assert data["leader"]["maximize"] == "x * `f[1].y` - rate * x^2"
    assert data["leader"]["constraints"] == {
        "floor_lower": "x * `f[1].y` >= 0",
        "floor_upper": "x * `f[1].y` <= 8",
    }
    assert data["follower"]["maximize"] == "`f[1].y` - `f[2].y`^2 + 2 x * `f[2].y` - x^2"
    assert data["follower"]["constraints"]["f[1].room"] == "rate * on * `f[1].y` <= 8"
