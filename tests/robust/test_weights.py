"""Weights with labels. A size costs 10, and each unit of load beyond it 30."""

import pandas as pd
import pytest

import greymilp as gm
from tests.robust.test_uncertain import plant

TABLE = pd.DataFrame({"load": [60, 100, 140], "fuel": 2}, index=["low", "mid", "high"])
TWICE = TABLE.set_axis(["Jan", "Feb", "Jan"])
BY_NAME = {"high": 0.1, "low": 0.8, "mid": 0.1}
# Beyond 60 a unit saves 30 × 0.2, which is less than it costs. The wrong way round, it saves 27.
MOSTLY_LOW = pytest.approx((60, 10 * 60 + 30 * (0.1 * 40 + 0.1 * 80)))


def decided(weights, **cases):
    decision = gm.decide(plant(), criterion="mean", weights=weights, **cases)
    return decision["size"], decision.objective


@pytest.mark.parametrize(
    ("scenarios", "weights"),
    [
        (TABLE, BY_NAME),
        (TABLE, pd.Series(BY_NAME)),
        (TABLE, pd.Series([8, 1, 1])),  # no labels of its own
        (TABLE.reset_index(drop=True)[::-1], pd.Series([8, 1, 1])),  # the labels are 2, 1, 0
        (TWICE, pd.Series([8, 1, 1], TWICE.index)),  # a column of the table
        (TABLE.to_dict("records"), {2: 1, 0: 8, 1: 1}),
    ],
)
def test_they_are_paired_with_scenarios_by_label(scenarios, weights):
    assert decided(weights, scenarios=scenarios) == MOSTLY_LOW


def test_a_number_names_the_label_of_a_file(tmp_path):
    (path := tmp_path / "years.csv").write_text("year,load,fuel\n2021,60,2\n2022,100,2\n2023,140,2")
    assert decided({2023: 1, 2022: 1, 2021: 8}, scenarios=path) == MOSTLY_LOW


@pytest.mark.parametrize(
    "weights", [{1: 1, 0.7 - 0.2: 1, 0: 8}, pd.Series({1: 1, 0: 8, 0.5: 1}), pd.Series([8, 1, 1])]
)
def test_they_are_paired_with_theta(weights):
    assert decided(weights, steps=2) == MOSTLY_LOW


@pytest.mark.parametrize(
    ("cases", "weights", "message"),
    [
        ({"scenarios": TABLE}, {"low": 1, "mid": 1}, "has none for the scenario 'high'"),
        ({"scenarios": TABLE}, BY_NAME | {"peak": 1}, "names 'peak', which is no scenario"),
        ({"scenarios": TABLE}, BY_NAME | {"mid": -1}, r"weights\['mid'\] is -1"),
        ({"scenarios": TWICE}, {"Jan": 1, "Feb": 1}, "'Jan' stands more than once"),
        ({"scenarios": TABLE[:2]}, pd.Series(1, ["low", "mid", "low"]), "'low' stands more than"),
        ({"scenarios": TABLE.set_axis([0, 2, 5])}, pd.Series([8, 1, 1]), "none for the scenario 5"),
        ({"steps": 2}, {0: 1, 0.4: 1, 1: 1}, "none for the theta 0.5, and names 0.4"),
    ],
)
def test_labels_that_do_not_pair_are_refused(cases, weights, message):
    with pytest.raises(gm.OptionError, match=message):
        decided(weights, **cases)


def test_only_the_binding_one_of_two_equal_labels_binds():
    decision = gm.decide(plant().fix({"size": 100}), scenarios=TWICE)
    assert decision.to_frame("curve").binds.tolist() == [False, False, True]
