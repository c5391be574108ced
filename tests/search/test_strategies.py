"""The model's structure picks the strategies, and the log names them."""

import logging

import pytest

import greymilp as gm
from tests.benchmarks import applied, priced


@pytest.mark.parametrize(
    ("model", "chosen"),
    [
        (applied.farms(4, 0), "strongest"),
        (applied.item_interdiction(8, 0), "interdiction"),
        (applied.facilities(6, 0), "replies and strongest_with_cuts"),
        (priced.tariff(24, 3, 0), "plain"),
    ],
    ids=["hulls", "interdiction", "integer linking variables", "prices"],
)
def test_the_choice_is_logged_and_agrees_with_the_plain_tree(model, chosen, tune, caplog):
    tune(plain_tree_work=0, fewest_terms_to_split=float("inf"))
    with caplog.at_level(logging.INFO, "greymilp.search.proof"):
        found = gm.solve(model, theta=0.5, method="branch")
    assert f"Searching by {chosen}" in caplog.messages
    tune(only_strategy="plain")
    plain = gm.solve(model, theta=0.5, method="branch")
    assert (found.status, found.objective) == ("optimal", pytest.approx(plain.objective))
