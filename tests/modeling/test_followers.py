"""Several followers in a model, its copies, its files and its results."""

import pickle

import numpy as np
import pytest

import greymilp as gm
from greymilp.modeling.model import data_of
from tests.support.known import ROOT

near = pytest.approx


def cournot(top=90, slope=1):
    """The leader makes half of `top`, and each follower a sixth, all over `slope`."""
    model = gm.Model("cournot")
    top, slope = (
        model.add_parameter(name, value) if isinstance(value, gm.Grey) else value
        for name, value in (("top", top), ("slope", slope))
    )
    own = model.leader.add_variable("own", upper=90)
    firms = [model.add_follower(name) for name in ("north", "south")]
    made = [firm.add_variable(f"made{k}") for k, firm in enumerate(firms)]
    margin = top - slope * (own + sum(made))
    for firm, amount in zip(firms, made, strict=True):
        firm.maximize(margin * amount)
    model.leader.maximize(margin * own)
    return model


def capped():
    """North is held at 10 and maximises. South minimises three times its loss, and makes 20."""
    model = gm.Model("capped")
    own = model.leader.add_variable("own", lower=40, upper=40)
    north, south = model.add_follower("north"), model.add_follower("south")
    a, b = north.add_variable("a"), south.add_variable("b")
    margin = 90 - own - a - b
    north.maximize(margin * a)
    south.minimize(-3 * margin * b)
    north.add_constraint(a <= 10, "capacity")
    south.add_constraint(2 * b <= 46, "capacity")
    south.add_constraint(b >= 1, "contract")
    model.leader.maximize(margin * own + north.dual("capacity"))
    return model


def test_followers_play_nash_and_are_no_cartel():
    found = gm.solve(cournot())
    assert (found.status, found.objective) == ("optimal", near(675))
    assert dict(found.values) == near({"own": 45, "made0": 15, "made1": 15})
    assert dict(found.follower_objectives) == near({"north": 225, "south": 225})
    assert found.follower_objective is None


def test_each_follower_has_its_own_duals_slacks_and_lines():
    model = capped()
    found, (north, south) = gm.solve(model), model.followers.values()
    assert dict(found.duals) == near({"north:capacity": 10, "south:capacity": 0, "contract": 0})
    assert dict(found.slacks) == near({"north:capacity": 0, "south:capacity": 6, "contract": 19})
    assert found[[north.dual("capacity"), south.dual("contract")]] == near([10, 0])
    assert found.objective == near(810)
    words = " ".join(str(found).split())
    assert "north objective 200 south objective -1200" in words
    assert "follower north a = 10 follower south b = 20" in words
    assert "follower_objective,objective,south,-1200" in found.to_csv()

    # At 18 it would gain 3 × (40 − 2 × 18) from each further unit, and the row holds two.
    tight = gm.solve(model.with_coefficients(rhs={("south", "capacity"): 36}))
    assert tight.duals["south:capacity"] == near(-6)


def test_a_conflict_is_told_in_the_followers_own_units():
    model = capped()
    model.followers["south"].add_constraint(model.variable("b") >= 25, "more")
    found = gm.solve(model)
    assert dict(found.rhs_changes) == near({"south:capacity": 4, "more": -2})
    assert "from 46 to 50" in found.reason


def test_a_game_without_an_equilibrium_says_so():
    """One wants to be below the other by 1, and the other below it."""
    model = gm.Model()
    model.leader.minimize(model.leader.add_variable("x"))
    first, second = model.add_follower("first"), model.add_follower("second")
    a, b = first.add_variable("a", lower=None), second.add_variable("b", lower=None)
    first.minimize((a - b + 1) ** 2)
    second.minimize((b - a + 1) ** 2)
    assert "no equilibrium" in gm.solve(model).reason


@pytest.mark.parametrize(
    ("first", "second", "has_mirrors"),
    [
        (1, 1, False),
        (1, 0.25, False),  # by weights
        (1, -1, True),
        (1, 0, True),
        (3, 3, True),  # the potential is not convex
        (gm.Grey(0.5, 1), gm.Grey(0.5, 1), True),  # in the box each moves alone
    ],
)
def test_only_a_convex_potential_needs_no_mirrors(first, second, has_mirrors):
    model = gm.Model()
    x = model.leader.add_variable("x", upper=1)
    one, two = model.follower, model.add_follower("two")
    a, b = one.add_variable("a", upper=9), two.add_variable("b", upper=9)
    one.minimize(a**2 + first * a * b - 6 * a - x * a)
    two.minimize(b**2 + second * a * b - 6 * b)
    model.leader.maximize(a)
    assert bool(data_of(model).table().mirrors) == has_mirrors
    slopes = [getattr(each, "high", each) for each in (first, second)]
    inside = np.linalg.solve([[2, slopes[0]], [slopes[1], 2]], [7, 6])[0]
    assert gm.solve(model, theta=1).objective == near(3.5 if slopes[0] == 3 else inside)


def test_verify_finds_the_follower_who_would_move():
    model = cournot()
    assert gm.verify(model, gm.solve(model)).ok
    cartel = gm.verify(model, {"own": 45, "made0": 15, "made1": 7.5})
    assert not cartel.ok
    assert dict(cartel.regrets) == near({"north": 3.75**2, "south": 7.5**2})
    assert "south" in str(cartel)
    broken = gm.verify(capped(), {"own": 40, "a": 2, "b": 24, "dual(north:capacity)": 0})
    assert broken.violations == near({"follower constraint 'south:capacity'": 2})


def test_parameters_and_copies_keep_the_game():
    model = cournot(gm.Grey(60, 120), gm.Grey(1, 2))
    assert not data_of(model).table().mirrors
    assert gm.sweep(model, steps=2).objectives == near([300, 450, 600])
    assert gm.solve(model.at({"top": 90, "slope": 1})).objective == near(675)
    assert gm.solve(model.whiten(0)).objective == near(300)
    assert gm.solve(model.fix({"own": 30}), theta=0)["made0"] == near(10)
    assert gm.decide(model).objective == near(150, rel=1e-4)
    assert gm.solve(cournot().widen(0.1, "costs"), theta=0.5).objective == near(675)
    with pytest.raises(gm.ModelError, match=r"model\.follower` alone"):
        model.ideal()


def test_a_witness_has_each_followers_grey_numbers():
    model = gm.Model()
    x = model.leader.add_variable("x", upper=1)
    one, two = model.add_follower("one"), model.add_follower("two")
    a, b = one.add_variable("a"), two.add_variable("b")
    one.minimize(a**2 - gm.Grey(2, 4) * a + gm.Grey(1, 2) * b)
    two.maximize(gm.Grey(6, 8) * b - b**2)
    model.leader.maximize(a - b + x)
    worst = gm.value_range(model, steps=2).worst
    assert (worst.solution.objective, gm.solve(worst.model).objective) == near((-2, -2))


@pytest.mark.parametrize("suffix", [".toml", ".json"])
def test_a_game_is_saved_whole(suffix, tmp_path):
    gm.write(capped(), path := tmp_path / f"game{suffix}")
    for model in (gm.read(path), pickle.loads(pickle.dumps(capped()))):
        assert model.to_dict() == capped().to_dict()
        assert model.to_dict()["format"] == 4
    found = pickle.loads(pickle.dumps(gm.solve(capped())))
    assert found.follower_objectives["south"] == near(-1200)
    with pytest.raises(gm.FormatError, match="one follower"):
        gm.write(capped(), tmp_path / "game.mps")


def test_the_saved_game_opens():
    model = gm.read(ROOT / "tests/data/formats/format_4_followers.toml")
    assert list(model.followers) == ["follower", "south"]
    assert model.variable("short").recourse
    assert gm.solve(model).objective == near(810 - 2 * 5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data.update(format=3), "no 'followers'"),
        (lambda data: data.update(followers=["north"]), "by its name"),
        (lambda data: data["followers"].update(leader={}), "named 'leader'"),
        (lambda data: data["followers"]["north"].pop("maximize"), "'north' has no objective"),
    ],
)
def test_a_file_of_a_game_is_checked(change, message):
    change(data := capped().to_dict())
    with pytest.raises(gm.FormatError, match=message):
        gm.Model.from_dict(data)


def test_what_cannot_be_solved_is_refused():
    model = cournot()
    for name, message in (("north", "already"), ("leader", "already"), ("a:b", "colon")):
        with pytest.raises(gm.ModelError, match=message):
            model.add_follower(name)
    west = model.add_follower("west")
    with pytest.raises(gm.ModelError, match="'west' of 'cournot' has no objective"):
        gm.solve(model)
    west.maximize((runs := west.add_variable("runs", upper=1, integer=True)) - 0 * runs)
    west.add_constraint(10 * runs <= model.variable("made0"))
    with pytest.raises(gm.ModelError, match=r"'west' depends on .* 'north', and 'runs' is integer"):
        gm.solve(model)


def test_integer_followers_who_do_not_meet_are_solved():
    model = gm.Model()
    x = model.leader.add_variable("x", upper=7, integer=True)
    one, two = model.add_follower("one"), model.add_follower("two")
    a, b = one.add_variable("a", integer=True), two.add_variable("b", integer=True)
    one.maximize(a + b)
    one.add_constraint(2 * a <= x)
    two.minimize(b)
    two.add_constraint(3 * b >= x)
    model.leader.maximize(3 * a - 2 * b)
    assert gm.solve(model).objective == near(5)


def test_recourse_is_the_leaders_alone():
    model = gm.Model()
    short, y = model.leader.add_variable("short", recourse=True), model.follower.add_variable("y")
    with pytest.raises(gm.ModelError, match="'short', which is recourse"):
        model.follower.minimize(short * y)
    with pytest.raises(gm.ModelError, match="leader's variables only"):
        model.follower.add_variable("late", recourse=True)


def test_an_expression_serves_in_a_copy():
    model = cournot(gm.Grey(60, 120))
    own, top = model.variable("own"), model.parameter("top")
    late = model.leader.add_variable("late")
    copy = model.at({"top": 90})
    mine = copy.leader.add_variable("mine", upper=2)
    later = model.leader.add_variable("later")  # which has the index of `mine`
    copy.leader.maximize(top * mine - (own - 30) ** 2 - late)
    assert gm.solve(copy).objective == near(180)
    with pytest.raises(gm.ModelError, match="no variable 'later'"):
        copy.leader.maximize(later)


def test_a_grey_number_keeps_its_values_and_its_follower():
    model = gm.Model()
    x = model.leader.add_variable("x", upper=1)
    one, two = model.add_follower("one"), model.add_follower("two")
    a, b = one.add_variable("a"), two.add_variable("b")
    one.minimize(a**2 + a * b - 30 * a)
    two.maximize(gm.Grey(9000, 11000) * b - 100 * (b**2 + a * b))  # which is weighted by −0.01
    two.add_constraint(b <= gm.Grey(1, 2), "cap")
    model.leader.maximize(x + b)
    curves = gm.sensitivity(model, steps=1).curves
    assert {name: list(curve.labels) for name, curve in curves.items()} == {
        "the coefficient of 'b' in two's objective": near([9000, 10000, 11000]),
        "the right-hand side of the follower's constraint 'two:cap'": near([1, 1.5, 2]),
    }
