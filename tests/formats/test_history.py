"""Long and transposed histories, one for each parameter, workbooks, Parquet and DictReader."""

import csv
import io
import json
import sys

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import greymilp as gm
from greymilp.cli.common import commands
from greymilp.formats.scenarios import read_scenarios

DAYS, POINTS = ("mon", "tue"), [[30, 10, 20.5, 1], [31, 40, 50, 2]]
LOAD = pd.DataFrame([row[1:] for row in POINTS], DAYS)
GAS = pd.Series({"tue": 31, "mon": 30})
LONG = (
    "day,hour,load,gas\nmon,0,10,30\nmon,1,20.5,30\nmon,2,1,30\ntue,2,2,31\ntue,0,40,\ntue,1,50,\n"
)
WIDE = "day,gas,load[0],load[1],load[2]\nmon,30,10,20.5,1\ntue,31,40,50,2\n"
TABLES = {
    "wide": WIDE,
    "long": LONG,
    "turned": "parameter,unit,mon,tue\nload[2],MW,1,2\ngas,$,30,31\nload[0],MW,10,40\n"
    "load[1],MW,20.5,50\nother,,x,\n",
    "turned by key": "name,hour,mon,tue\ngas,,30,31\nload,0,10,40\nload,1,20.5,50\nload,2,1,2\n",
    "names": "day,name,value\nmon,gas,30\ntue,gas,31\nmon,load[0],10\nmon,load[1],20.5\n"
    "mon,load[2],1\ntue,load[0],40\ntue,load[1],50\ntue,load[2],2\n",
    "names and keys": "series,when,t,amount\ngas,mon,,30\ngas,tue,,31\nload,mon,0,10\n"
    "load,mon,1,20.5\nload,mon,2,1\nload,tue,0,40\nload,tue,1,50\nload,tue,2,2\n",
    "names and hours across": "day,name,h0,h1,h2\nmon,load,10,20.5,1\ntue,load,40,50,2\n"
    "mon,gas,30,30,30\ntue,gas,31,,\n",
}


def model_with(**keys):
    """A model whose value is the sum of its parameters. None makes a single one."""
    model, total = gm.Model(), 0
    for name, index in keys.items():
        if index is None:
            total += model.add_parameter(name, gm.Grey(0, 99))
        else:
            total += model.add_parameters(name, index, gm.Grey(0, 99)).sum()
    use = model.follower.add_variable("use")
    model.follower.add_constraint(use >= total)
    model.follower.minimize(use)
    model.leader.minimize(use + model.leader.add_variable("x"))
    return model


MODEL = model_with(gas=None, load=3)


def read(given, model=MODEL):
    table = read_scenarios(model, given)
    return table.labels, table.points.tolist()


@pytest.fixture
def saved(tmp_path):
    def save(text, name="table.csv"):
        (path := tmp_path / name).write_text(text, "utf-8")
        return path

    return save


@pytest.mark.parametrize("layout", TABLES)
def test_each_layout_in_each_container(layout, saved, tmp_path):
    text = TABLES[layout]
    frame = pd.read_csv(io.StringIO(text), index_col=0 if layout == "wide" else None)
    frame.to_excel(book := tmp_path / "a.xlsx", index=layout == "wide", startrow=2, startcol=1)
    german = "Load by day, in MW\n\n" + text.replace(",", ";").replace(".", ",")
    rows = csv.DictReader(io.StringIO("\ufeff" + text))
    for given in (saved(text), saved(german, "de.csv"), frame, book, list(rows)):
        assert read(given) == (DAYS, POINTS)
    assert read(csv.DictReader(german.splitlines()[2:], delimiter=";")) == (DAYS, POINTS)


def test_each_form_of_one_parameter(saved):
    stacked = LOAD.stack()
    for load in (
        LOAD,
        LOAD.iloc[:, ::-1].assign(total=0),
        LOAD.T,
        LOAD.reset_index(names="day"),
        LOAD.rename(columns="Hour {}".format),
        LOAD.rename(columns="load[{}]".format),
        LOAD.rename(columns="{:02}:00".format),
        LOAD.to_dict("index"),
        LOAD.to_dict(),
        dict(zip(DAYS, LOAD.to_numpy(), strict=True)),
        stacked,
        stacked.swaplevel(),
        stacked.rename_axis(["d", "h"]).reset_index(name="MW"),
        saved(LOAD.to_csv()),
        saved(LOAD.T.to_csv(), "turned.csv"),
        csv.DictReader(io.StringIO(LOAD.to_csv())),
    ):
        assert read({"load": load, "gas": GAS, "remark": "x"}) == (DAYS, POINTS)
    assert read({"load": LOAD.to_numpy(), "gas": [30, 31]}) == ((0, 1), POINTS)
    assert read({"load": LOAD, "day": ["tue", "mon"], "gas": [31, 30]}) == (DAYS, POINTS)
    assert read({"gas": 7, "load": LOAD})[1] == [[7, *row[1:]] for row in POINTS]
    assert read({f"load[{k}]": LOAD[k] for k in LOAD} | {"gas": GAS}) == (DAYS, POINTS)
    by_day = {day: {"gas": row[0], "load": row[1:]} for day, row in zip(DAYS, POINTS, strict=True)}
    assert read(by_day) == (DAYS, POINTS)


def test_a_collection_may_be_the_key_and_a_settled_entry_may_stay():
    load = (model := gm.Model()).add_parameters("load", 3, gm.Grey(0, 99))
    model.leader.minimize(load.sum() + model.leader.add_variable("x"))
    model.follower.minimize(model.follower.add_variable("y"))
    assert read({load: LOAD}, model) == (DAYS, [row[1:] for row in POINTS])
    assert read({"load": LOAD, "gas": GAS}, MODEL.at({"load[2]": 0}))[1] == [r[:3] for r in POINTS]


def test_numbered_rows_are_paired_by_their_numbers():
    load = LOAD.reset_index(drop=True)
    assert read({"load": load, "gas": pd.Series([31, 30], [1, 0])}) == ((0, 1), POINTS)
    with pytest.raises(gm.FormatError, match="'gas' lacks 0, and 'load' lacks 2"):
        read({"load": load, "gas": pd.Series([30, 31], [1, 2])})


@pytest.mark.parametrize("seed", range(12))
def test_shuffled_tables_with_two_axes(seed):
    rng, zones = np.random.default_rng(seed), ["north", "south"]
    hours, days = range(seed % 2, 3 + seed % 2), range(rng.integers(2, 5))
    index = pd.MultiIndex.from_product([days, zones, hours], names=["day", "zone", "hour"])
    values = rng.integers(0, 4 + 90 * (seed % 3), len(index))  # small ones look like keys
    long = pd.Series(values, index, name="load").sample(frac=1, random_state=seed)
    model, points = model_with(load=(zones, hours)), values.reshape(len(days), -1).tolist()
    tables = [long.reset_index(), long.to_frame(), {"load": long}]
    tables += [
        {"load": long.unstack(across)} for across in ("hour", "zone", ["zone", "hour"], "day")
    ]
    for table in tables:
        assert sorted(zip(*read(table, model), strict=True)) == [*enumerate(points)]
    assert read({"load": values.reshape(-1, 2, 3)}, model)[1] == points


@pytest.mark.parametrize("steps", [24, 48])
def test_timestamps_give_the_day_and_the_key(steps, saved):
    times = pd.date_range("2024-03-01", periods=2 * steps, freq=f"{1440 // steps}min")
    load, model = pd.Series(range(2 * steps), times, name="load"), model_with(load=steps)
    points = [[*range(steps)], [*range(steps, 2 * steps)]]
    assert read({"load": load}, model) == (("2024-03-01", "2024-03-02"), points)
    american = saved(load.to_csv(date_format="%m/%d/%Y %I:%M %p"))
    assert read(american, model) == (("03/01/2024", "03/02/2024"), points)


def test_clocks_that_change_or_differ_are_refused():
    def day(date, hours, zone):
        return pd.Series(1, pd.date_range(date, periods=hours, freq="h", tz=zone))

    model = model_with(load=24)
    with pytest.raises(gm.FormatError, match=r"'2024-03-31' has no value for 'load\[2\]'"):
        read({"load": day("2024-03-30", 47, "Europe/Berlin")}, model)
    with pytest.raises(gm.FormatError, match=r"'load\[2\]' a second value"):
        read({"load": day("2024-10-27", 25, "Europe/Berlin")}, model)
    given = {"load": day("2024-01-01", 24, "Europe/Berlin"), "spot": day("2024-01-01", 24, "UTC")}
    with pytest.raises(gm.FormatError, match="one time zone"):
        read(given, model_with(load=24, spot=24))


def test_dates_pair_with_their_text_and_with_weights(saved):
    dates = pd.to_datetime(["2024-01-01", "2024-01-02"])
    gas = saved("date,price\n02.01.2024,31\n1 Jan 2024,30\n")
    assert read({"load": LOAD.set_axis(dates), "gas": gas}) == (tuple(dates), POINTS)
    given, weights = {"gas": gas, "load": LOAD.set_axis(dates)}, pd.Series([3, 1], dates)
    decision = gm.decide(MODEL, scenarios=given, criterion="mean", weights=weights)
    assert decision.objective == pytest.approx(0.75 * 61.5 + 0.25 * 123)


def test_a_column_of_weights_is_not_passed_over_in_silence():
    frame = pd.read_csv(io.StringIO(LONG)).assign(Probability=0.5)
    with pytest.warns(gm.GreyMilpWarning, match="count equally, and 'Probability' is not read"):
        gm.decide(MODEL, scenarios=frame, criterion="mean")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("tue,0,40,\n", "", r"The scenario 'tue' has no value for 'load\[0\]'"),
        ("tue,0,40", "tue,1,40", r"Row 7, .* 'load\[1\]' a second value in .*'tue', after row 6"),
        ("tue,0,40", "tue,0,", "Row 6, column 'load' is blank"),
        ("tue,0,40", ",0,40", "Row 6, column 'day' is blank"),
        ("tue,0,40", "tue,,40", "Row 6, column 'hour' is blank"),
        ("40,", "40,32", "'gas' a second value"),
        ("2,31", "2,", "column 'gas' is blank"),
        (",0,", ",3,", "keys of 'load' are 0, 1, 2, but the column 'hour' holds 3, 1, 2"),
        ("gas", "gaz", "no values for the parameter 'gas'.*Did you mean 'gaz'"),
    ],
)
def test_a_fault_in_a_long_table_is_named(old, new, message, saved):
    with pytest.raises(gm.FormatError, match=message):
        read(saved(LONG.replace(old, new)))


SQUARE = pd.DataFrame(np.arange(9).reshape(3, 3))


def long_square(first, second, start=0):
    return SQUARE.rename(columns=start.__add__).stack().rename_axis([first, second])


@pytest.mark.parametrize(
    ("load", "message"),
    [
        (SQUARE, "two ways: with the keys in the header .* or with the keys in the index"),
        (long_square("a", "b"), "two ways: .* column 'a' .* column 'b'"),
        (long_square("a", "b", 1), "two ways: .* column 'a' .* column 'b' .1, 2, 3"),
        (np.ma.masked_equal(LOAD.to_numpy(), 50), r"Row 1, column 'load\[1\]' is blank"),
        (SQUARE.set_axis([1, 2, 3], axis=1), "two ways: .* 1, 2, 3 in the header would have to"),
        (SQUARE.set_axis([*"abc"], axis=1), "two ways"),
        (SQUARE.set_axis(pd.Index([1, 2, 3], name="hour")), "column 'hour' holds 1, 2, 3"),
        (long_square("day", "hour", 1), "the column 'hour' holds 1, 2, 3, and 3 is no key"),
        (LOAD.set_axis([1, 2, 3], axis=1), "the header holds 1, 2, 3, and 3 is no key"),
        (LOAD.assign(**{"3": 0}), "3 is no key"),
        (LOAD[[0, 1]], "the header holds 0, 1, and 2 is missing"),
        (
            LOAD.add(9).set_axis([*"abc"], axis=1),
            "Neither the header .* nor a column holds the keys",
        ),
        (LOAD.iloc[[0, 1, 1]], "a second value in the scenario 'tue'"),
        (LOAD.T.assign(wed=None), "column 'wed' is blank"),
        (LOAD.iloc[:1], "paired by label, but 'load' lacks tue"),
        (LOAD.replace(50, np.nan), r"scenarios\['load'\]: Row 'tue', column '1' is blank"),
        (LOAD.to_numpy().T, r"shape \(2,\), but 'load' has the shape \(3,\).*transposing"),
        (SQUARE.to_numpy(), "2 scenarios for 'gas', but 3 for 'load'"),
        ([1, 2, 3], "one number, but 'load' has the shape"),
        ([[1, 2, 3], [1, np.nan, 3]], r"Row 1, column 'load\[1\]' is blank"),
        (None, "is no history"),
    ],
)
def test_what_could_be_misread_is_refused(load, message):
    with pytest.raises(gm.FormatError, match=message):
        read({"gas": GAS, "load": load})


def test_a_heading_settles_a_square_table():
    model, rows = model_with(load=3), SQUARE.to_numpy().tolist()
    turned = SQUARE.T.rename_axis("hour")
    for load in (SQUARE.rename_axis("day"), turned, turned.T, long_square("day", "t").swaplevel()):
        assert read({"load": load}, model)[1] == rows


def test_a_reading_that_is_only_likely_is_told():
    flows = pd.Series([1, 2, 3, 4], pd.MultiIndex.from_product([["mon"], [*"ab"], [*"ab"]]))
    with pytest.warns(gm.GreyMilpWarning, match="'from' and then the column 'to', but .* fit too"):
        _, points = read(
            {"f": flows.rename_axis(["day", "from", "to"])}, model_with(f=([*"ab"],) * 2)
        )
    assert points == [[1, 2, 3, 4]]
    rows = pd.read_csv(io.StringIO(LONG)).ffill().to_dict("records")
    with pytest.warns(gm.GreyMilpWarning, match="also fit a long table of 2 scenarios"):
        assert read(rows)[1][0] == [30, 10, 10, 10]


def test_a_table_that_names_no_parameter_is_not_guessed():
    with pytest.raises(gm.FormatError, match=r"give it as \{'load': table\}"):
        read(LOAD, model_with(load=3))


def test_rows_without_labels_need_one_order():
    with pytest.raises(gm.FormatError, match="may follow the order of 'load' or that of 'gas'"):
        read({"load": LOAD, "gas": GAS, "oil": [1, 2]}, model_with(gas=None, oil=None, load=3))


def test_no_row_is_taken_for_a_header(saved):
    with pytest.raises(gm.FormatError, match="begins with the number 30"):
        read({"load": LOAD, "gas": saved("mon,30\ntue,31\n")})
    assert read({"load": saved("0,1,2\n0,1,2\n5,6,9\n")}, model_with(load=3))[1][0] == [0, 1, 2]
    assert read(saved(",mon,tue\ngas,30,31\n"), model_with(gas=None)) == (DAYS, [[30], [31]])


def test_what_a_dict_reader_would_lose():
    for text, message in [
        (WIDE.replace("20.5", "20,5"), "Row 0 has more cells than the header"),
        (WIDE.replace("day", "gas"), "'gas' stands 2 times"),
        (WIDE.replace(",", ";"), "delimiter=';'"),
        (WIDE.replace(",1\n", "\n"), r"Row 0, column 'load\[2\]' is blank"),
        ("", "A reader gives its rows only once"),
    ]:
        with pytest.raises(gm.FormatError, match=message):
            read(csv.DictReader(io.StringIO(text)))


def test_a_workbook_with_a_sheet_for_each_parameter(tmp_path):
    dates = pd.to_datetime(["2024-01-01", "2024-01-02"])
    gas = pd.DataFrame({"date": dates, "gas": [30, 31]})

    def book(**sheets):
        with pd.ExcelWriter(path := tmp_path / "book.xlsx") as writer:
            pd.DataFrame({"about": ["load", "gas"]}).to_excel(writer, index=False)
            for name, frame in sheets.items():
                frame.to_excel(writer, sheet_name=name)
        return path

    path = book(Load=LOAD.set_axis(dates), prices=gas)
    assert read(path) == (("2024-01-01", "2024-01-02"), POINTS)
    assert read({"load": path, "gas": gas})[1] == POINTS
    with pytest.raises(gm.FormatError, match="'gas' is given by sheet 'old' and by sheet 'new'"):
        read(book(load=LOAD, old=gas, new=gas))


def test_parquet(tmp_path):
    pytest.importorskip("pyarrow")
    for text in (WIDE, LONG):
        pd.read_csv(io.StringIO(text)).to_parquet(path := tmp_path / "history.parquet")
        assert read(path) == (DAYS, POINTS)


def test_a_missing_library_or_a_broken_file_is_named(tmp_path, monkeypatch):
    LOAD.to_excel(book := tmp_path / "book.xlsx")
    (cut := tmp_path / "cut.xlsx").write_bytes(book.read_bytes()[:900])
    with pytest.raises(gm.FormatError, match=r"cut\.xlsx: It cannot be read as a workbook"):
        read(cut)
    (parquet := tmp_path / "a.parquet").write_bytes(b"PAR1\0PAR1")
    for missing, path, engine in [("openpyxl", book, "openpyxl"), ("pandas", parquet, "pyarrow")]:
        monkeypatch.setitem(sys.modules, missing, None)
        with pytest.raises(gm.FormatError, match=f"pip install pandas {engine}"):
            read(path)


def test_the_command_takes_a_file_for_each_parameter(saved, tmp_path):
    gm.write(MODEL, path := tmp_path / "model.toml")
    load, gas = saved(LOAD.to_csv(), "a=b.csv"), saved(GAS.rename("gas").to_csv())
    given = ["decide", str(path), "--scenarios", f"load={load}", "--scenarios", f"gas={gas}"]
    run = CliRunner().invoke(commands, [*given, "--json"])
    assert json.loads(run.stdout)["objective"] == pytest.approx(123)
    assert "is the input" in CliRunner().invoke(commands, [*given, "--csv", str(gas)]).output
    assert "once for each" in CliRunner().invoke(commands, [*given[:-1], str(gas)]).output
