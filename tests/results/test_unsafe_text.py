"""A label or a name stays plain text, wherever a result shows it and whatever the encoding."""

import os
import re
import subprocess
import sys
from xml.dom import minidom

import pytest

import greymilp as gm
from greymilp.formats.plans import read_plan
from greymilp.notices import warn
from tests.support.known import ROOT

LABEL = "\x1b[31mred\r\n\x00\x9b\ud800\uffff"
NAME = "\u202e\uffff"  # a name may hold no control character, but these


def plant(odd=NAME):
    model = gm.Model(f"plant{odd}")
    load = model.add_parameter(f"load{odd}", gm.Grey(60, 140))
    size = model.leader.add_variable(f"size{odd}", upper=200)
    gas, shed = (model.follower.add_variable(name + odd) for name in ("gas", "shed"))
    model.follower.add_constraint(gas <= size, f"room{odd}")
    model.follower.add_constraint(gas + shed >= load, f"balance{odd}")
    model.follower.minimize(2 * gas + 100 * shed)
    model.leader.minimize(10 * size + 15 * shed + 2 * gas)
    return model


ROWS = [{"label": "a", f"load{NAME}": 80}, {"label": LABEL, f"load{NAME}": 130}]
CALLS = {
    "solution": lambda model: gm.solve(model, theta=0, method="branch"),
    "theta": lambda model: gm.sweep(model, steps=2),
    "along": lambda model: gm.sweep(model, along=f"load{NAME}", steps=2),
    "scenarios": lambda model: gm.sweep(model, scenarios=ROWS),
    "decision": lambda model: gm.decide(model, scenarios=ROWS),
    "box": gm.decide,
    "sensitivity": lambda model: gm.sensitivity(model, steps=2),
    "range": lambda model: gm.value_range(model, steps=2, searches=1),
    "satisfaction": lambda model: gm.satisfaction(model, target=0, steps=2, method="branch"),
    "verification": lambda model: gm.verify(model, {v.name: 1 for v in model.variables}, 0),
    "model": lambda model: model,
}


@pytest.mark.parametrize("kind", CALLS)
def test_no_view_holds_an_unsafe_character(tmp_path, kind):
    result = CALLS[kind](plant())
    texts = [str(result), result._repr_html_()]
    texts += [result.to_csv(tmp_path / "t.csv", kind=own) for own in getattr(result, "_KINDS", ())]
    if kind in ("along", "scenarios", "decision", "sensitivity"):
        result.plot(tmp_path / "plot.svg")
        texts.append(minidom.parse(str(tmp_path / "plot.svg")).toxml())
    assert all(line.isprintable() for text in texts for line in text.split("\n"))


def test_a_warning_is_cleaned_too():
    with pytest.warns(gm.GreyMilpWarning, match=r"^ \[31mred +$"):
        warn(LABEL)


def test_a_plan_with_a_cleaned_name_is_read_back(tmp_path):
    gm.solve(model := plant(), theta=0, method="branch").to_csv(path := tmp_path / "plan.csv")
    assert read_plan(model, path) == pytest.approx({f"size{NAME}": 60})


def on_a_windows_pipe(*words):
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    run = subprocess.run([sys.executable, *words], env=environment, capture_output=True, check=True)
    return run.stdout


def test_the_first_example_runs_on_a_windows_pipe():
    readme = (ROOT / "README.md").read_text("utf-8")
    code = re.findall(r"```python\n(.*?)```", readme, re.DOTALL)[0]
    assert b"-66.625" in on_a_windows_pipe("-c", code + "print(best)")


def test_csv_on_a_windows_pipe_keeps_its_labels(tmp_path):
    gm.write(plant(""), model := tmp_path / "plant.toml")
    (table := tmp_path / "table.csv").write_text("city,load\nŁódź,80\n", "utf-8")
    printed = on_a_windows_pipe(
        "-m", "greymilp", "sweep", model, "--scenarios", table, "--csv", "-"
    )
    assert "Łódź".encode() in printed
