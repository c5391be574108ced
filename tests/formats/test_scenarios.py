"""Tables of scenarios, as frames, as dicts and as people save them."""

import numpy as np
import pandas as pd
import pytest

import greymilp as gm
from greymilp import Grey
from greymilp.formats import sheets
from greymilp.formats.scenarios import read_scenarios
from greymilp.formats.sums import row_of_sums

POINTS = [[1234.5, 1, -2], [30, 0.25, 4000]]


def market():
    model = gm.Model()
    gas = model.add_parameter("gas_price", Grey(25, 45))
    load = model.add_parameters("load", ["day", "night"], Grey(0, 9))
    burn = model.follower.add_variable("burn")
    model.follower.add_constraint(burn >= load.sum())
    model.follower.minimize(gas * burn)
    model.leader.minimize(burn)
    return model, gas, load


def read(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "history.csv").write_bytes(text.encode(encoding))
    return read_scenarios(market()[0], path)


def test_frames_and_dicts_in_every_spelling():
    model, gas, load = market()
    flat = pd.DataFrame(POINTS, ["a", "b"], ["gas_price", "load[day]", "load[night]"])
    levels = pd.MultiIndex.from_tuples([("gas_price", ""), ("load", "day"), ("load", "night")])
    for frame in (flat.assign(note="x").iloc[:, ::-1], flat.set_axis(levels, axis=1)):
        table = read_scenarios(model, frame)
        assert (table.labels, table.points.tolist()) == (("a", "b"), POINTS)
    for records in (
        flat.to_dict("records"),
        [{"gas_price": g, "load": rest, "note": None} for g, *rest in POINTS],
        [{gas: g, load: {"night": n, "day": d}} for g, d, n in POINTS],
        ({"gas_price": g, "load": pd.Series({"night": n, "day": d})} for g, d, n in POINTS),
    ):
        table = read_scenarios(model, records)
        assert (table.labels, table.points.tolist()) == ((0, 1), POINTS)


@pytest.mark.parametrize(
    "text",
    [
        "year,gas_price,load[day],load[night]\na,1234.5,1,-2\nb,30,.25,4e3",
        "\ufeffGas_price by year\r\n\r\nYear; Gas Price ;LOAD[day];load[night];\r\n"
        "a;1.234,5;1;−2;\r\n;;;;\r\nb;30;0,25;4.000;\r\n",
        'load[night],note,gas_price,load[day],label\n(2),x,"$1,234.50",1,a\n"4,000",y,30,0.25,b\n',
        "\tgas_price\tload[day]\tload[night]\na\t1\u00a0234,5\t1\t-2\nb\t30\t0,25\t4 000\n",
        "year  gas_price load[day] load[night]\na     1234.5    1    -2\nb  30  0.25  4'000\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_files_as_people_save_them(tmp_path, text, encoding):
    table = read(tmp_path, text, encoding)
    assert (table.labels, table.points.tolist()) == (("a", "b"), POINTS)


def test_a_guess_is_never_silent(tmp_path):
    header = "year\tgas_price\tload[day]\tload[night]\n"
    with pytest.warns(gm.GreyMilpWarning, match="Windows-1252"):
        assert read(tmp_path, header + "été\t1\t2\t3", "cp1252").labels == ("été",)
    with pytest.warns(gm.GreyMilpWarning, match="point is taken as the decimal mark"):
        assert read(tmp_path, header + "a\t1.234\t2\t3").points[0, 0] == 1.234
    with pytest.warns(gm.GreyMilpWarning, match="'Mean', counts as a scenario"):
        read(tmp_path, header + "a\t1\t2\t3\nMean\t1\t2\t3")
    with pytest.raises(gm.FormatError, match="Row 3, 'Total', is no scenario"):
        read(tmp_path, header + "a\t1\t2\t3\nTotal\t1\t2\t3")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1;2;3\n1;;3", r"history.csv: Row 3, column 'load\[day\]' is blank"),
        ("1;2", r"Row 2, column 'load\[night\]' is blank"),
        ("n/a;2;3", "Row 2, column 'gas_price' holds 'n/a', which is no number"),
        ("nan;2;3", "no number"),
        ("5%;2;3", "no number"),
        ("1,234;2;3", "'1,234', which can be read in two ways. Write 1234 .* or 1,2340"),
        ("1.234;2;3", "two ways"),
        ("1,5;2;3\n1.5;2;3", "Row 3, column 'gas_price' holds '1.5', but row 2 holds '1,5'"),
        ("1;2;3;4", "Row 2 has 4 cells"),
        ("1e999;2;3", "Row 2, column 'gas_price' is inf"),
        ("", "no rows"),
    ],
)
def test_a_bad_cell_is_named(tmp_path, rows, message):
    with pytest.raises(gm.FormatError, match=message):
        read(tmp_path, f"gas_price;load[day];load[night]\n{rows}")


HEADER = "year,gas_price,load[day],load[night],note\n"


@pytest.mark.parametrize(
    "rows",
    [
        'a,30,1,2,"dry\nb,31,2,3,\nc,32,1,5,\n',
        'a,30,1,2,"dry\nb,31,2,3',
        'a,30,1,2,"dry\nb,31,2,3,"wet"\nc,32,1,5,\n',
        'a,30,1,2,"\nb,31,2,3,"\nc,32,1,5,\n',
        '"a,30,1,2\nb",31,2,3\nc,32,1,5,\n',
    ],
)
def test_a_stray_quote_never_drops_rows(tmp_path, rows):
    with pytest.raises(gm.FormatError, match="Row 4 opens a quote"):
        read(tmp_path, f"{HEADER}z,40,1,1\n\n{rows}")


def test_quotes_that_drop_no_row_are_read(tmp_path):
    rows = '"a\n2021",30,1,2,"dry,\nhot, and windy"\nb,31,2,3,12" of snow\nc,32,1,5,"wet\n'
    assert read(tmp_path, HEADER + rows).points[:, 0].tolist() == [30, 31, 32]


def in_every_form(tmp_path, rows):
    frame = pd.DataFrame(rows, columns=["gas_price", "load[day]", "load[night]"])
    frame.to_csv(path := tmp_path / "table.csv", index=False)
    return path, frame, frame.to_dict("records")


YEARS = [[30, 1.5, 2], [41, 4, 2], [27, 2, 2]]


@pytest.mark.parametrize(
    ("rows", "row"),
    [
        ([*YEARS, [98, 7.5, 6]], 4),
        ([[98, 7.5, 6], *YEARS], 1),
        ([*YEARS[:2], [71, 5.5, 4]], 3),
        ([*YEARS, [98, 2.5, 2]], 4),  # a sum beside means
        ([*YEARS, [98, 7.5, 6], [32.7, 2.5, 2]], 4),
        ([*YEARS, [98, 7.5, 6], *YEARS[1:], [68, 6, 4]], 4),  # subtotals
        ([[30.3, 1.33, 0], [41.3, 4.33, 0], [27.3, 2.33, 0], [99, 8, 0]], 4),  # rounded cells
        ([[30, -1.5, 2], [41, 4, -7], [27, -2, 2], [98, 0.5, -3]], 4),
    ],
)
def test_a_row_of_sums_is_told_by_its_numbers(tmp_path, rows, row):
    for table in in_every_form(tmp_path, rows):
        with pytest.warns(gm.GreyMilpWarning, match=f"Row {row} of the .* holds the sums"):
            assert read_scenarios(market()[0], table).points.tolist() == rows


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "rows",
    [
        [[50, 1, 2], [100, 2, 4], [150, 3, 6]],
        [[30, 1, 1], [30, 1, 1]],
        [[1, 1, 1], [1000, 1, 1], [1000, 1, 1]],
        [[30, 1, 1], [0, 0, 0], [30, 1, 1]],
        [[30, 1, 5], [30, 2, 5], [30, 3, 5], [30, 6, 5]],
        [[30, 3, 1], [35, 4, 1], [40, 7, 2]],
    ],
)
def test_round_numbers_may_add_up_by_chance(tmp_path, rows):
    for table in in_every_form(tmp_path, rows):
        assert read_scenarios(market()[0], table).points.tolist() == rows


def test_random_tables_seldom_raise_an_alarm_and_their_sums_do():
    rng, false, missed = np.random.default_rng(0), 0, 0
    for _ in range(500):
        rows = rng.integers(1, rng.choice([5, 20, 200]), (rng.integers(3, 9), rng.integers(1, 4)))
        summed = np.vstack([rows, rows.sum(axis=0)]) * 1.0
        false += row_of_sums(rows * 1.0, np.zeros(len(rows), bool)) is not None
        missed += row_of_sums(summed, np.arange(len(summed)) == len(rows)) != len(rows)
    assert max(false, missed) <= 10


def test_a_scenario_may_be_named_total(tmp_path):
    assert read(tmp_path, HEADER + "Shell,40,2,3\nTotal,30,1,2").labels == ("Shell", "Total")
    with pytest.warns(gm.GreyMilpWarning, match="'Total:', counts as a scenario"):
        read(tmp_path, HEADER + "a,40,2,3\nTotal:,130,9,9")


def test_what_is_missing_is_named(tmp_path):
    model = market()[0]
    with pytest.raises(gm.FormatError, match=r"'gas_price'\. Add one.*Did you mean 'gas_prize'"):
        read(tmp_path, "gas_prize,load[day],load[night]\n1,2,3")
    with pytest.raises(gm.FormatError, match="'gas_price' stands 2 times"):
        read(tmp_path, "gas_price,gas_price,load[day],load[night]\n1,1,2,3")
    frame = pd.DataFrame({"gas_price": [1, np.nan], "load[day]": 1, "load[night]": 1}, [2020, 2021])
    for given in (frame, frame.astype(object), frame.astype("Float64")):
        with pytest.raises(gm.FormatError, match="Row 2021, column 'gas_price' is blank"):
            read_scenarios(model, given)
    with pytest.raises(gm.FormatError, match=r"Row 1 has no column for the parameter 'load\[day"):
        read_scenarios(model, [{"gas_price": 1, "load": [1, 2]}, {"gas_price": 1}])
    with pytest.raises(gm.ModelError, match="is a Grey without one"):
        read_scenarios(model.widen(0.1), frame)
    with pytest.raises(gm.OptionError, match="list of dicts"):
        read_scenarios(model, {"gas_price": 1})


def test_a_table_past_the_limit_is_refused_before_its_cells_are_read(tmp_path, monkeypatch):
    monkeypatch.setattr(sheets, "MAX_TABLE_ROWS", 2)
    assert len(read(tmp_path, "gas_price,load[day],load[night]\n" + "1,2,3\n" * 2).labels) == 2
    with pytest.raises(gm.LimitError, match="3 rows and 3 columns"):
        read(tmp_path, "gas_price,load[day],load[night]\n" + "x,x,x\n" * 3)
    with pytest.raises(gm.LimitError):
        read_scenarios(market()[0], [{}] * 3)
