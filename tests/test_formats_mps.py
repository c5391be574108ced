"""MPS and LP files with AUX."""

import gzip
import math
import re

import highspy
import pytest

from greymilp import FormatError, GreyMilpWarning, Model
from greymilp.formats.files import read, write
from tests.test_formats_files import DATA, saved
from tests.test_modeling import blank, contents, paper, texts

MPS, LP, AUX = ((DATA / f"small.{suffix}").read_text() for suffix in ("mps", "lp", "aux"))
INDEXED = "N 2\nM 2\nLC 1\nLC 2\nLR 1\nLR 2\nLO 1\nLO -2.5\nOS 1\n"
SMALL = contents(
    Model.from_dict(
        {
            "name": "small",
            "leader": {
                "variables": {"x": {"upper": 5, "integer": True}},
                "minimize": "-x - 10 y + 4",
                "constraints": {"budget": "2 x + y <= 12"},
            },
            "follower": {
                "variables": {"y": {"upper": 8}, "z": {"lower": None}},
                "minimize": "y - 2.5 z",
                "constraints": {"demand": "1.5 y + z >= 3", "link": "x = z"},
            },
        }
    )
)


@pytest.fixture
def load(tmp_path, capfd):
    def read_pair(text=MPS, aux=AUX, suffix=".mps", **options):
        saved(tmp_path, "small.aux", aux)
        return read(saved(tmp_path, "small" + suffix, text), **options)

    yield read_pair
    assert capfd.readouterr() == ("", "")


def edited(text, old, new):
    assert old in text
    return text.replace(old, new, 1)


@pytest.mark.parametrize(
    "aux",
    [
        AUX,
        re.sub("CONSTRS", "CONSTR", AUX),
        INDEXED,
        "N 2 M 2 LC z LC y LR link LR demand LO -2.5 LO 1 OS 1",
        "N 2\nM 2\nOS 1\n@VARSBEGIN\ny 1\nz -2.5\n@CONSTSBEGIN\ndemand\nlink\n",
    ],
    ids=["current", "documented", "index", "names", "old sections"],
)
@pytest.mark.parametrize(("text", "suffix"), [(MPS, ".mps"), (LP, ".lp")], ids=["mps", "lp"])
def test_every_dialect_gives_the_same_model(load, text, suffix, aux):
    assert contents(load(text, aux, suffix)) == SMALL


def test_the_aux_file_is_found_or_named(tmp_path):
    path = saved(tmp_path, "a.mps.gz", gzip.compress(MPS.encode("utf-16")))
    with pytest.raises(FormatError, match=r"a\.aux nor a\.txt"):
        read(path)
    assert contents(read(path, aux=DATA / "small.aux")) == SMALL
    saved(tmp_path, "a.txt", INDEXED)
    assert contents(read(path)) == SMALL


@pytest.mark.parametrize("aux", [edited(INDEXED, "OS 1", "OS -1"), AUX + "@OBJSENSE\nMAX\n"])
def test_the_follower_may_maximise(load, aux):
    model = load(aux=aux)
    assert (model.follower.sense, texts(model)[1]) == ("maximize", "y - 2.5 z")


@pytest.mark.parametrize("lines", ["OBJSENSE\n    MAX", "OBJSENSE MAXIMIZE"])
def test_the_leader_may_maximise(load, lines):
    assert load(edited(MPS, "ROWS", lines + "\nROWS")).leader.sense == "maximize"


def test_an_integer_follower_needs_the_relaxation(load):
    text = edited(MPS, "UP BND       y", "UI BND       y")
    with pytest.raises(FormatError, match=r"'y' is integer.*relax_follower=True"):
        load(text)
    assert contents(load(text, relax_follower=True)) == SMALL


def test_a_range_becomes_two_constraints(load):
    model = load(edited(MPS, "BOUNDS", "RANGES\n R budget 2 demand -4\n R link -1\nBOUNDS"))
    assert texts(model)[2:] == [
        *("1.5 y + z >= 3", "1.5 y + z <= 7", "x - z >= -1", "x - z <= 0"),
        *("2 x + y >= 10", "2 x + y <= 12"),
    ]
    assert list(model.leader.constraints) == ["budget_lower", "budget_upper"]


@pytest.mark.parametrize(
    ("cards", "bounds"),
    [
        ("", (0, 1)),
        (" BV BND x 1.", (0, 1)),
        (" LO BND x 2", (2, math.inf)),
        (" UI BND x 1e+30", (0, math.inf)),
        (" MI BND x\n UP BND x -1D1", (-math.inf, -10)),
        (" LO x -Infinity", (-math.inf, math.inf)),
        (" FX BND x 3", (3, 3)),
    ],
)
def test_bounds_of_an_integer_column(load, cards, bounds):
    x = load(edited(MPS, " UP BND       x         5", cards)).variable("x")
    assert (x.lower, x.upper, x.integer) == (*bounds, True)


def test_a_tiny_coefficient_and_a_keyword_as_a_name_are_kept(load):
    model = load(edited(MPS, "RHS\n", "    NAME demand 1e-30\nRHS\n"))
    assert texts(model)[2] == "1.5 y + z + 1e-30 NAME >= 3"


def test_what_is_left_out_or_assumed_is_a_warning(load):
    with pytest.warns(GreyMilpWarning, match="'spare'"):
        assert contents(load(edited(MPS, " G ", " N  spare\n G "), INDEXED)) == SMALL
    with pytest.warns(GreyMilpWarning, match="leader maximises"):
        assert load("*SENSE:Maximize\n" + MPS).leader.sense == "maximize"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("ENDATA", "", "cut off"),
        ("ENDATA", "QUADOBJ\n x x 1\nENDATA", "quadratic"),
        ("ENDATA", "ENDATA\nQMATRIX\n x x 1", "quadratic"),
        ("ENDATA", "SOS\n S1 SOS s\nENDATA", "SOS"),
        ("UP BND       y", "SC BND       y", "semi-continuous"),
        ("UP BND       y", "UP BND       yy", "line 20 .*Did you mean 'y'"),
        ("UP BND       y", "UP BND       x", "two upper bounds"),
        ("y         8", "y         -8", "lower bound 0 above"),
        ("demand    1.5", "demnd 1.5", "line 13 .*Did you mean 'demand'"),
        ("demand    1.5", "demand", "with a number"),
        ("demand    1.5", "demand 1,5", "decimal comma"),
        ("demand    1.5", "demand 1e999", "larger than"),
        ("demand    1.5", "budget 1.5", "two entries"),
        ("RHS       demand", "OTHER demand", "two sets"),
        ("demand    3", "demand 1e30", "must reach infinity"),
        (" E  link", " E  demand", "declared twice"),
        (" E  link", " E  my link", "spaces"),
        ("BOUNDS", "BOUND", "Did you mean 'BOUNDS'"),
        ("ROWS", '* greymilp: {"follower_constant":\nROWS', "damaged"),
        ("ROWS", '* greymilp: {"follower_costs_on_leader":{"y":1.0}}\nROWS', "no longer fit"),
    ],
)
def test_bad_mps_is_refused(load, old, new, message):
    with pytest.raises(FormatError, match=rf"small\.mps: .*{message}"):
        load(edited(MPS, old, new))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("End", "", "LP format"),
        ("1.5 y", "1e-14 y", "would drop"),
        ("1.5 y", "7 + 1.5 y", "would drop"),
        ("+ 4", "+ [ x^2 ] / 2", "quadratic"),
        ("End", "SOS\n s: S1:: x:1 y:2\nEnd", "SOS"),
        ("End", "Semi-continuous\n y\nEnd", "semi-continuous"),
        ("budget:", "link:", "one name"),
    ],
)
def test_bad_lp_is_refused(load, old, new, message):
    with pytest.raises(FormatError, match=rf"small\.lp: .*{message}"):
        load(edited(LP, old, new), suffix=".lp")


@pytest.mark.parametrize(
    ("aux", "message"),
    [
        (INDEXED + "IC 1\nIB 2\n", "line 10: IC .* interdiction"),
        (edited(INDEXED, "LC 2", "LC 3"), "no column 3"),
        (edited(INDEXED, "LC 2", "LC 1"), "listed twice"),
        (edited(INDEXED, "N 2", "N 3"), "2 are listed"),
        (edited(INDEXED, "LO 1\n", ""), "2 variables but 1 costs"),
        (edited(INDEXED, "OS 1", "OS 0"), "1 to minimise"),
        (edited(INDEXED, "OS 1", ""), "cut off"),
        (edited(AUX, "demand", "demnd"), "Did you mean 'demand'"),
        (edited(AUX, "@NUMVARS", "@NUMVAR"), "Did you mean '@NUMVARS'"),
        (AUX[: AUX.index("link")], "cut off"),
    ],
    ids=lambda value: value if "\n" not in value else "",
)
def test_bad_aux_is_refused(load, aux, message):
    with pytest.raises(FormatError, match=rf"small\.aux: .*{message}"):
        load(aux=aux)


def test_a_number_that_is_also_a_name_is_refused(load):
    text = re.sub(r"\bz\b", "1", re.sub(r"\by\b", "2", MPS))
    with pytest.raises(FormatError, match="name or the number"):
        load(text, INDEXED)


def test_another_reader_sees_the_same_problem_minimised(tmp_path):
    model = Model("plan")
    x = model.leader.add_variable("night shift", integer=True)
    y = model.follower.add_variable("y", lower=None, upper=-1)
    model.leader.maximize(2 * x - y + 5)
    model.follower.maximize(7 * x + 0.1 * y)
    model.leader.add_constraint(x <= 9, "c")
    model.follower.add_constraint(x - 3 * y >= 4, "c")
    write(model, tmp_path / "plan.mps")
    highs = highspy.Highs()
    highs.silent()
    assert highs.readModel(str(tmp_path / "plan.mps")) == highspy.HighsStatus.kOk
    lp = highs.getLp()
    assert (list(lp.col_cost_), lp.offset_, lp.sense_.name) == ([-2, 1], -5, "kMinimize")
    assert (lp.col_lower_, lp.col_upper_) == ([0, -math.inf], [math.inf, -1])
    assert (lp.row_lower_, lp.row_upper_) == ([4, -math.inf], [math.inf, 9])
    assert lp.a_matrix_.value_ == [1, 1, -3]
    assert [kind.name for kind in lp.integrality_] == ["kInteger", "kContinuous"]
    assert " ".join((tmp_path / "plan.aux").read_text().split()) == (
        "@NUMVARS 1 @NUMCONSTRS 1 @VARSBEGIN y -0.1 @VARSEND @CONSTRSBEGIN c @CONSTRSEND "
        "@NAME plan @MPS plan.mps"
    )


def test_what_mps_cannot_hold_is_not_written(tmp_path):
    with pytest.raises(FormatError, match="grey numbers, and the coefficient of 'x'"):
        write(paper(), tmp_path / "m.mps")
    with pytest.raises(FormatError, match="a bound of 'x'"):
        write(blank(upper=1e25)[0], tmp_path / "m.mps")
    assert not list(tmp_path.iterdir())


def test_the_mps_file_stays_when_its_aux_file_cannot_be_written(tmp_path):
    path = saved(tmp_path, "m.mps", "old")
    (tmp_path / "m.aux").mkdir()
    with pytest.raises(FormatError, match=r"m\.aux"):
        write(blank()[0], path)
    assert path.read_text() == "old"
