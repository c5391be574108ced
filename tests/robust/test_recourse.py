"""The leader acts again once the parameters and the reply are known."""

import pytest

import greymilp as gm
from tests.support.recourse_games import RANGES, random_game

POINTS = [(3, 2), (4, -1), (6, 0), (7, 1)]
CASES = [dict(zip(RANGES, point, strict=True)) for point in POINTS]


@pytest.mark.parametrize(
    ("seed", "kind", "criterion"),
    [(0, "linear", "mean"), (1, "price", "cvar"), (2, "recourse", "worst"), (3, "reply", "regret")],
)
def test_a_decision_agrees_with_enumeration(seed, kind, criterion):
    game, tail = random_game(seed, kind), 0.5 if criterion == "cvar" else None
    decision = gm.decide(game.model(), scenarios=CASES, criterion=criterion, tail=tail)
    assert (decision.status, list(decision.plan)) == ("optimal", ["x0", "x1"])
    assert decision.objective == pytest.approx(game.best_score(POINTS, criterion, "best"))
