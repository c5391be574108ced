"""Format 2: products, duals and integer followers in files."""

import math
from pathlib import Path

import pytest

import greymilp as gm
from greymilp import FormatError
from greymilp.modeling.model import data_of
from tests.modeling.test_modeling import contents
from tests.support.integer_models import INTEGER_KINDS, integer_model
from tests.support.priced_models import PRICED_KINDS, priced_model

DATA = Path(__file__).parents[1] / "data" / "formats"


def document(objective, leaders=("p",), rows=("cap", "flow[a,3]", "y(2)"), **keys):
    constraints = dict.fromkeys(rows, "y <= 1")
    return keys | {
        "leader": {"variables": list(leaders), "maximize": objective},
        "follower": {"variables": ["y", "z"], "minimize": "y", "constraints": constraints},
    }


def rewritten(objective, **keys):
    return gm.Model.from_dict(document(objective, **keys)).to_dict()["leader"]["maximize"]


def test_a_saved_file_with_duals_opens_whole():
    bounds = (0, math.inf, False)
    assert contents(gm.read(DATA / "format_2.toml")) == {
        "name": "marché",
        "leader": {
            "variables": [("bid", 0, 150, False), ("night shift", 0, 3, True)],
            "maximize": {
                "dual(balance[1]) * 产量": (1, 1),
                "产量": (-18, -20),
                "dual(cap (MW)) * night shift": (-2, -2),
                None: (7, 7),
            },
            "rows": [
                ("ceiling", "<=", {"dual(balance[1])": (1, 1), "bid": (-1, -1), None: (-20, -25)})
            ],
        },
        "follower": {
            "variables": [("产量", *bounds), ("rival", *bounds)],
            "minimize": {
                "bid * 产量": (1, 1),
                "night shift * 产量": (0.5, 1),
                "night shift * rival": (-0.5, -1),
                "rival": (40, 40),
            },
            "rows": [
                ("cap (MW)", "<=", {"产量": (1, 1), "night shift": (-20, -20)}),
                ("balance[1]", "=", {"产量": (1, 1), "rival": (1, 1), None: (-50, -60)}),
            ],
        },
    }


def test_a_saved_file_with_an_integer_follower_opens_whole():
    assert contents(gm.read(DATA / "format_2.json")) == {
        "name": "marché",
        "leader": {
            "variables": [("price", 0, 9, False)],
            "maximize": {"price * crates": (1, 1), "crates": (-1, -2)},
            "rows": [],
        },
        "follower": {
            "variables": [("crates", -1, 4, True), ("loose", 0, math.inf, False)],
            "minimize": {"price * crates": (1, 1), "loose": (2.5, 3)},
            "rows": [("follower_1", ">=", {"crates": (3, 3), "loose": (1, 1), None: (-7, -7)})],
        },
    }
    assert not gm.read(DATA / "format_2.json", relax_follower=True).variable("crates").integer


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("y*p", "p * y"),
        ("-[1, 2] p × y / 2", "-[0.5, 1] p * y"),
        ("2 p * -y", "-2 p * y"),
        ("(p - 3) * (y + [1, 2] z)", "p * y + [1, 2] p * z - 3 y - [3, 6] z"),
        ("2dual(cap) + dual ( cap ) + dual(`cap`)", "4 dual(cap)"),
        ("y * dual（flow[a, 3]）", "dual(flow[a,3]) * y"),
        ("dual(y(2)) * (p + 1)", "dual(`y(2)`) * p + dual(`y(2)`)"),
    ],
)
def test_spellings(text, expected):
    assert rewritten(text) == expected


def test_a_declared_name_wins_and_the_dual_can_still_be_written():
    both = "2 dual(cap) + 3 dual(`cap`)"
    model = gm.Model.from_dict(document(both, leaders=["dual(cap)", "dual"]))
    assert data_of(model).table().column[:2].tolist() == [0, 4]
    assert model.to_dict()["leader"]["maximize"] == both
    assert rewritten("dual (2) + dual * y", leaders=["dual"]) == "2 dual + dual * y"


@pytest.mark.parametrize("row", ["a b", " a", "a)", "`", "1", "a*b", "（a）", "x + y <= 1", "p"])
def test_the_dual_of_any_row_survives_a_round_trip(row):
    model = gm.Model.from_dict(document("p", rows=["a", "(a)", row]))
    model.leader.maximize(model.follower.dual(row) * model.variable("y"))
    assert data_of(gm.Model.from_dict(model.to_dict())).table().dual_rows.tolist() == [2]


def test_listed_rows_have_duals_under_their_default_names():
    data = document("dual(follower_2)")
    data["follower"]["constraints"] = ["y <= 1", "z <= 1"]
    assert data_of(gm.Model.from_dict(data)).table().dual_rows.tolist() == [1]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (document("p y"), r"column 3.*needs a \*"),
        (document("p(y + z)"), r"write p \* \("),
        (document("p + y * z", format=2), r"column 9.*y \* z, write format = 3"),
        (document("p * y * z"), "more than two"),
        (document("([1, 2] p) * ([1, 2] y)"), "two intervals"),
        (document("[1, 2] p * ([1, 2] y)"), "two intervals"),
        (document("1 + dual(cpa)"), "column 5.*no constraint 'cpa'.*mean 'cap'"),
        (document("p * y", format=1), "is not a linear term.*format = 2"),
        (document("dual(cap)", format=1), "is not declared.*format = 2"),
    ],
)
def test_bad_text_is_refused(data, message):
    with pytest.raises(FormatError, match=message):
        gm.Model.from_dict(data)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"minimize": "dual(cap)"}, r"follower's objective holds dual\(cap\)"),
        ({"variables": {"y": {"integer": True}}}, "'y' is integer"),
        ({"constraints": {"cap": "y * p <= 1"}}, r"'cap', at column 5.*p \* y"),
    ],
)
def test_a_bad_follower_is_refused(change, message):
    data = document("dual(cap)")
    data["follower"] |= change
    with pytest.raises(FormatError, match=message):
        gm.Model.from_dict(data)


@pytest.mark.parametrize("suffix", [".toml", ".json"])
def test_random_models_survive_a_round_trip_as_format_2(tmp_path, suffix):
    models = [priced_model(0, kind, grey=True) for kind in PRICED_KINDS]
    for model in models + [integer_model(0, kind, grey=True) for kind in INTEGER_KINDS]:
        gm.write(model, path := tmp_path / f"m{suffix}")
        assert contents(gm.read(path)) == contents(model)
        assert model.to_dict()["format"] == 2


def test_mps_holds_an_integer_follower_but_no_price(tmp_path):
    for kind in INTEGER_KINDS:
        model = integer_model(1, kind)
        gm.write(model, tmp_path / "m.mps")
        assert contents(gm.read(tmp_path / "m.mps")) == contents(model)
    for objective, name in (("p * y", r"p \* y"), ("dual(cap)", r"dual\(cap\)")):
        with pytest.raises(FormatError, match=f"MPS cannot hold .*'{name}' in the leader's"):
            gm.write(gm.Model.from_dict(document(objective)), tmp_path / "m.mps")
