"""Expression text and the schema."""

import json
import math
from pathlib import Path

import pytest

from greymilp import FormatError, LimitError, Model
from greymilp.modeling.model import data_of
from tests.modeling.test_modeling import contents, ends

CASES = sorted(Path(__file__).parents[1].glob("data/cases/*.json"))


def parsed(text, names=("x", "y")):
    model = Model.from_dict(
        {"leader": {"variables": list(names), "maximize": text}, "follower": {"minimize": 0}}
    )
    found = ends(model, data_of(model).leader.objective)
    return {name: pair[0] if pair == pair[:1] * 2 else pair for name, pair in found.items()}


def document(**follower):
    return {
        "leader": {"variables": ["x"], "maximize": "x"},
        "follower": {"variables": ["y"], "minimize": "y"} | follower,
    }


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2x + 3*y - 4", {"x": 2, "y": 3, None: -4}),
        ("1e-3 x + -3 y", {"x": 0.001, "y": -3}),
        ("x*2 - - y/4", {"x": 2, "y": 0.25}),
        ("1/2 x + (-3) y", {"x": 0.5, "y": -3}),
        (".5x + 2. * -y", {"x": 0.5, "y": -2}),
        ("- [1, 3] x + [-3, -1] y", {"x": (-1, -3), "y": (-3, -1)}),
        ("[1,2](x - 2(y + 1))", {"x": (1, 2), "y": (-2, -4), None: (-2, -4)}),
        ("[1, 2] x - [1, 2] x", {"x": (1, 2, -1, -2)}),
        ("−2\xa0×\xa0x\n ＋ ［−１，２］·y", {"x": -2, "y": (-1, 2)}),
        ("【1，2】 x – y\u200b", {"x": (1, 2), "y": -1}),
        ("x - x", {}),
    ],
)
def test_spellings(text, expected):
    assert parsed(text) == expected


@pytest.mark.parametrize(
    ("text", "names", "expected"),
    [
        ("2 e1 + 3*e1", ["e1"], {"e1": 5}),
        ("2e1", ["x"], {None: 20}),
        ("2e1 x", ["x", "e1"], {"x": 20}),
        ("3e1x", ["x"], {"x": 30}),
        ("3e1x", ["e1x"], {"e1x": 3}),
        ("2e + 1", ["e"], {"e": 2, None: 1}),
        ("2flow[a, 3] + flow［a，3］", ["flow[a,3]"], {"flow[a,3]": 3}),
        ("2产量 + cafe\u0301", ["产量", "café"], {"产量": 2, "café": 1}),
        ("inf + 2 nan", ["inf", "nan"], {"inf": 1, "nan": 2}),
        ("`2x` + 3 x + 12x", ["2x", "x"], {"2x": 1, "x": 15}),
        ("2 `a b` - `c``d`", ["a b", "c`d"], {"a b": 2, "c`d": -1}),
    ],
)
def test_names(text, names, expected):
    assert parsed(text, names) == expected


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("2e1", ["e1"]),
        ("3e1x", ["x", "e1x"]),
        ("1e-3 x", ["x", "e"]),
        ("2x", ["x", "2x"]),
        ("a-b", ["a", "b", "a-b"]),
        ("x + 1", ["x", "1"]),
    ],
)
def test_text_with_two_readings_is_refused(text, names):
    with pytest.raises(FormatError, match="ambiguous"):
        parsed(text, names)


def test_a_name_that_needs_backticks_says_so():
    with pytest.raises(FormatError, match="backticks: `unit cost`"):
        parsed("2 unit cost", ["unit cost"])


@pytest.mark.parametrize(
    ("signs", "relation"), [("<= =< ≤ ⩽ ＜＝", "<="), (">= => ≥ ≧", ">="), ("= == ＝", "=")]
)
def test_relations(signs, relation):
    rows = [f"y{sign}[1, 2] x - [4, 8]" for sign in signs.split()]
    for _, read_as, terms in contents(Model.from_dict(document(constraints=rows)))["follower"][
        "rows"
    ]:
        assert (read_as, terms) == (relation, {"y": (1, 1), "x": (-1, -2), None: (4, 8)})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x + yy <= 1", "column 5 .*'yy' is not declared. Did you mean 'y'"),
        ("x\n + [3, 1] y <= 1", "line 2, column 4 .*low above high"),
        ("1,5 x <= 1", "column 2 .*decimal comma"),
        ("[1,5, 2,5] x <= 1", "decimal comma"),
        ("x <= 1 000", "Expected"),
        ("1e999 x <= 1", "larger than"),
        ("1e-999 x <= 1", "round to 0"),
        ("x * y <= 1", "product of variables"),
        ("2 x 3 y <= 1", "Expected"),
        ("x y <= 1", "product of variables"),
        ("x² <= 1", "not declared"),
        ("x^3 <= 1", "power"),
        ("x[1,2] <= 1", "write that first"),
        ("[1, 2] * [1, 2] x <= 1", "two intervals"),
        ("[1, 2] ([1, 2] x + y) <= 1", "two intervals"),
        ("x / y <= 1", "divisor"),
        ("x / 0 <= 1", "divisor"),
        ("0 <= x <= 1", "second relation"),
        ("x < 1", "strict"),
        ("x + y", "no relation"),
        ("x <=", "text ends"),
        ("", "text ends"),
        ("(x <= 1", "not closed"),
        ("[1, 2 x <= 1", "not closed"),
        ("`x <= 1", "not closed"),
    ],
)
def test_bad_text_is_refused_with_its_place(text, message):
    with pytest.raises(FormatError, match=f"(?s)follower's constraint 'c1', at .*{message}"):
        Model.from_dict(document(constraints={"c1": text}))


def test_deep_brackets_are_refused():
    assert parsed("(" * 32 + "x" + ")" * 32) == {"x": 1}
    with pytest.raises(LimitError, match="nest"):
        parsed("(" * 5000 + "x" + ")" * 5000)


def test_keys_take_any_letter_case_and_british_spelling():
    model = Model.from_dict(
        {
            "Leader": {"Variables": {"x": {"LOWER": "-inf", "Upper": "2"}}, "Maximise": "x"},
            "FOLLOWER": {"variables": ["y"], "minimise": "y"},
        }
    )
    assert (model.leader.sense, model.follower.sense) == ("maximize", "minimize")
    assert (model.variable("x").lower, model.variable("x").upper) == (-math.inf, 2)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([], "Expected a table"),
        ({"leader": {}}, "no 'follower' section"),
        (document() | {"format": 5, "novelty": 1}, "Upgrade greymilp"),
        (document() | {"format": True}, "format = 1"),
        (document(constrains=[]), "Did you mean 'constraints'"),
        (document(Minimise="y"), "stands twice"),
        (document(maximize="y"), "two objectives"),
        (document() | {"leader": {}}, "no objective"),
        (document(minimize="y <= 1"), "cannot hold a relation"),
        (document(variables="y"), "must be a list"),
        (document(variables=["y", "x"]), "declared twice"),
        (document(variables={"y": {"uper": 1}}), "Did you mean 'upper'"),
        (document(variables={"y": {"upper": "1,5"}}), "must be a number"),
        (document(variables={"y": {"integer": True}}) | {"format": 1}, "must solve an LP"),
        (document(constraints="y <= 1"), "must be a list"),
        (document(constraints=["y <= 1", 3]), "constraint 2"),
    ],
)
def test_bad_data_are_refused(data, message):
    with pytest.raises(FormatError, match=message):
        Model.from_dict(data)


def test_every_case_survives_a_round_trip():
    assert CASES
    for case in CASES:
        model = Model.from_dict(json.loads(case.read_text()))
        assert contents(Model.from_dict(model.to_dict())) == contents(model), case.name
