"""Each cell of the table in docs/limits.md holds, on a small model of each kind."""

import math
import re

import pytest

import greymilp as gm
from tests.support.known import ROOT

# The leader's objective to maximise, the follower's to minimise, its rows, and the integers.
SUPPLY = ["y <= x", "y + z >= u"]
MODELS = {
    "Linear": [("-x - 2 z", "y + 3 z", SUPPLY, "")],
    "Prices, duals": [
        ("x * y - y", "x * y + u * z", ["y + z = 10"], ""),
        ("dual(follower_1) * y - y", "x * y + u * z", ["y + z = 10", "y <= 6"], ""),
    ],
    "Squares": [
        ("-0.3 x^2 - 2 z", "y + 3 z", SUPPLY, ""),
        ("3 y - x", "y^2 - 2 u * y + z", ["y <= x"], ""),
    ],
    "Integer follower": [
        ("-x - 2 z", "y + 3 z", ["2 y <= x", "y + z >= u"], "xy"),
        ("x * y - y", "x * y + u * z", ["2 y + 3 z >= 7", "y <= x"], "xyz"),
    ],
    "Recourse": [("-x - 2 r", "y + z", SUPPLY, "")],
    "Rival followers": [("2 y + z - x", "-y", ["y + z <= x + u"], "")],
}
CASES = [{"u": 4}, {"u": 5.5}]
CALLS = {
    "`solve`, `sweep`, `sensitivity`": lambda m: [
        gm.solve(m, theta=0.25),
        *gm.sweep(m, steps=2),
        *gm.sweep(m, scenarios=CASES),
        *gm.sensitivity(m, steps=2).curves["u"],
    ],
    '`solve` with `ties="worst"`': lambda m: [gm.solve(m, theta=0.25, ties="worst")],
    "`decide` over scenarios or θ": lambda m: [
        gm.decide(m, steps=2),
        gm.decide(m, scenarios=CASES, criterion="mean"),
    ],
    "`decide` over the box or a budget": lambda m: [gm.decide(m), gm.decide(m, budget=0.5)],
    "`value_range`": lambda m: [gm.value_range(m, steps=2, searches=2)],
    "`verify`": lambda m: [gm.verify(m, gm.solve(m, theta=0.25))],
    "`to_pulp`, `milp`, `vertex`": lambda m: [
        attempt(gm.to_pulp, m, 0.25),
        *(attempt(gm.solve, m, theta=0.25, method=name) for name in ("milp", "vertex")),
    ],
    "`write` as MPS with AUX": lambda m: [attempt(gm.write, m.whiten(0.25), "model.mps")],
}
CLAIMS = {
    "proves": lambda found: all(one.status == "optimal" for one in found),
    "comes near": lambda found: all(one.gap <= 1e-4 for one in found),
    "bounds": lambda found: all(math.isfinite(bound) for one in found for bound in bounds(one)),
    "bounds the worst": lambda found: all(math.isfinite(one.worst.bound) for one in found),
    "checks": all,
    "takes": all,
    "takes some": lambda found: set(found) == {True, False},
    "refuses": lambda found: not any(found),
}


def attempt(function, *arguments, **keywords):
    try:
        function(*arguments, **keywords)
    except (gm.OptionError, gm.FormatError):
        return False
    return True


def bounds(result):
    if isinstance(result, gm.ValueRange):
        return result.best.bound, result.worst.bound
    return result.objective, result.bound


def model_of(leader, follower, rows, integers):
    x, y, z = ({"upper": 12, "integer": name in integers} for name in "xyz")
    late = {"variables": {"x": x, "r": {"recourse": True}}, "constraints": ["x + r >= 2 z"]}
    own = late if " r" in leader else {"variables": {"x": x}}
    reply = {"variables": {"y": y, "z": z}, "minimize": follower, "constraints": rows}
    data = {"parameters": {"u": "[4, 6]"}, "leader": own | {"maximize": leader}, "follower": reply}
    if follower == "-y":  # z is a rival's, who shares the rows
        rival = {"variables": {"z": reply["variables"].pop("z")}, "maximize": "z"}
        data["followers"] = {"rival": rival | {"constraints": rows}}
    return gm.Model.from_dict(data)


def cells():
    table = re.search(r"(^\|.*\n)+", (ROOT / "docs" / "limits.md").read_text("utf-8"), re.M)[0]
    (_, *kinds), _, *rows = (line.strip("| ").split(" | ") for line in table.splitlines())
    return [
        (call, kind, claim.rstrip("¹²³⁴⁵⁶⁷"))
        for call, *claims in rows
        for kind, claim in zip(kinds, claims, strict=True)
    ]


@pytest.mark.slow
@pytest.mark.parametrize(("call", "kind", "claim"), cells())
def test_the_cell_holds(call, kind, claim, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # The second integer follower has a price, which MPS refuses as it does any other.
    specs = MODELS[kind][: 1 if (claim, kind) == ("takes", "Integer follower") else None]
    found = [one for spec in specs for one in CALLS[call](model_of(*spec))]
    assert CLAIMS[claim](found), found
