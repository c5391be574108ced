"""The model's structure picks the strategies, and the log names them."""

import logging

import pytest

import greymilp as gm
from greymilp.search.rules.opposed import AnyReply
from tests.benchmarks import applied, priced
from tests.support.forcing import assert_no_optimum_is_removed, forced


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


def test_a_node_with_the_dual_objective_stays_until_a_reply_closes_it(tune, monkeypatch):
    """Cutting the widest of three pipes leaves 4 + 3."""
    model = gm.Model()
    cut = model.leader.add_variables("cut", 3, upper=1, integer=True)
    flow = model.follower.add_variables("flow", 3)
    model.leader.add_constraint(cut.sum() <= 1)
    model.follower.add_constraints([*(flow <= [5, 4, 3] * (1 - cut)), flow.sum() <= 11])
    model.follower.maximize(flow.sum())
    model.leader.minimize(flow.sum())
    tune(**forced("duality"), plain_tree_work=0)
    visits, branch = [], AnyReply.branch
    monkeypatch.setattr(AnyReply, "branch", lambda *given: visits.append(1) or branch(*given))
    assert_no_optimum_is_removed(model, [0], [7])
    assert visits
