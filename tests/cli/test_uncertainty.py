"""The command on a model with parameters. Values are by hand: see `plant`."""

import re
from pathlib import Path

import pytest

import greymilp as gm
from tests.cli.test_cli import as_json, run
from tests.results.test_cases import plant
from tests.robust.test_pessimistic import shop
from tests.search.test_integer_followers import moore_and_bard

near = pytest.approx
PLANT = "plant.toml"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gm.write(plant(), PLANT)
    Path("years.csv").write_text("Demand\n\nYear;Load;Fuel\n2021;80;1,5\n2022;120,5;2\n")


def test_a_saved_plan_against_history():
    run("solve --at load=100 --at fuel=2 --csv plan.csv", PLANT)
    data = as_json("sweep --fix plan.csv --scenarios years.csv --plot years.png", PLANT)
    assert (data["labels"], data["objectives"]) == (["2021", "2022"], near([1000, 1615]))
    data = as_json("sweep --fix plan.csv --fix size=130 --along load --steps 2", PLANT)
    assert (data["labels"], data["objectives"]) == ([60, 100, 140], near([1300, 1300, 1600]))
    rows = run("sensitivity --fix plan.csv --csv - --plot bars.svg", PLANT).stdout.splitlines()
    assert [float(cell) for cell in rows[1].split(",")[1:5]] == near([2200, 1000, 1200, 140])
    assert "is the input" in run("sweep --scenarios years.csv --csv years.csv", PLANT, 2).stderr


def test_a_decision_is_read_back_as_a_plan_and_as_a_start():
    run("decide --over theta --steps 2 --csv plan.csv", PLANT)
    assert as_json("solve --theta 0 --fix plan.csv", PLANT)["objective"] == near(1400)
    assert as_json("solve --theta 0 --start plan.csv", PLANT)["objective"] == near(600)


def test_deciding_over_scenarios_and_a_budget():
    Path("loads.csv").write_text("load\n60\n80\n100\n120\n140\n")
    line = "decide --at fuel=2 --scenarios loads.csv --criterion cvar --tail 0.8 --ties worst"
    gm.write(plant(None), PLANT)
    assert as_json(line, PLANT)["objective"] == near(1350)
    assert as_json("decide --budget 0.5 --workers 1 --csv plan.csv", PLANT)["objective"] == near(
        1200
    )
    assert as_json("solve --theta 0 --fix plan.csv", PLANT)["objective"] == near(1200)


def test_a_price_keeps_its_value_as_saved():
    gm.write(shop(), "shop.toml")
    found = as_json("solve --ties worst --csv plan.csv", "shop.toml")
    again = as_json("solve --ties worst --fix plan.csv", "shop.toml")
    assert 49.99 < found["objective"] == near(again["objective"], rel=1e-12)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,value\nsise,1", "Row 2 names 'sise', which is no variable.*Did you mean 'size'"),
        ("name,value\nsize,", "Row 2, column 'value' is blank"),
        ("name,value\nsize,1\nsize,2", "'size' stands 2 times"),
        ("name,value\ngas,1", "no variable of the leader's"),
        ("theta,size\n0,1", "needs the columns 'name' and 'value'"),
    ],
)
def test_a_bad_plan_is_refused(text, message):
    Path("plan.csv").write_text(text)
    assert re.search(message, run("solve --fix plan.csv", PLANT, 2).stderr)


def test_an_optimum_that_is_only_approached_counts_as_done():
    gm.write(moore_and_bard(x={}), "jump.toml")
    assert "never reached" in run("solve", "jump.toml").stdout
    run("decide", "jump.toml")
    gm.write(moore_and_bard(x={}).widen(0.01, only="costs"), "grey.toml")
    run("solve --steps 1", "grey.toml")
    run("solve --method branch --time-limit 1e-9", "jump.toml", status=3)
