"""What the user's arithmetic leaves of a zero is zero, and a real tiny number is not."""

import pytest

import greymilp as gm
from tests.support.known import model_of

LEFT_OVER = [3300.6 - (1100.2 + 2200.4), 0.3 - 0.1 - 0.2, 1e6 + 0.1 - 1e6 - 0.1]


def plant(row, aim="y + 2 w", w=None):
    """With w = 0, the leader takes x = 40 and gets y = 20."""
    follower = {"variables": {"y": {"upper": 100}, "w": w or {}}, "maximize": aim}
    return model_of(
        {"variables": {"x": {"upper": 40}}, "maximize": "3 x + y"},
        follower | {"constraints": ["x + y + w <= 60", row]},
    )


@pytest.mark.parametrize("factor", [1, -1, 0.3])
@pytest.mark.parametrize("residue", LEFT_OVER)
@pytest.mark.parametrize("row", ["w <= {}", "w = {}"])
def test_in_a_side(row, residue, factor):
    model = plant(row.format(residue * factor))
    assert gm.solve(model).objective == pytest.approx(140)
    assert gm.sweep(model, steps=2).objectives == pytest.approx([140] * 3)


@pytest.mark.parametrize("residue", LEFT_OVER[:2])
def test_in_a_cost_it_breaks_no_tie(residue):
    # The follower is indifferent to y, so the leader has it.
    assert gm.solve(plant("w <= 0", f"w - {abs(residue)} y")).objective == pytest.approx(140)


def test_alone_in_a_row():
    model = plant(f"{abs(LEFT_OVER[1])} x = 0", w={"upper": 0})
    assert gm.solve(model).objective == pytest.approx(140)


def test_a_typed_number_counts():
    assert gm.solve(plant("w <= -1e-12")).status == "infeasible"
    assert gm.solve(plant("1e-12 x + w <= 0")).objective == pytest.approx(60)


def test_a_number_in_doubt_is_named_only_if_the_answer_depends_on_it():
    doubtful = 1e-11 / 3
    with pytest.warns(gm.GreyMilpWarning, match="depends on the coefficient of 'x' in.*as 0"):
        assert gm.solve(plant(f"{doubtful} x + w <= 0")).objective == pytest.approx(140)
    assert gm.solve(plant(f"{doubtful} x + y <= 90", w={"upper": 0})).objective == pytest.approx(
        140
    )


def test_a_number_in_doubt_counts_on_a_variable_that_is_large_enough():
    follower = {"variables": {"y": {"upper": 6e12}}, "maximize": "y"}
    leader = {"variables": {"x": {"upper": 1}}, "maximize": "y + x"}
    model = model_of(leader, follower | {"constraints": [f"{1e-12 / 3} y - x <= 0"]})
    with pytest.warns(gm.GreyMilpWarning, match="as it stands"):
        assert gm.solve(model).objective == pytest.approx(3e12)
