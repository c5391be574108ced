"""Changes that must not alter an answer, each over every kind of follower and both `ties`."""

import os

import pytest

from tests.support.invariance import CASES, CHANGES, check

ROUNDS = int(os.environ.get("GREYMILP_SEEDS", "3"))


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("seed", range(ROUNDS))
def test_no_answer_contradicts_another_and_few_proofs_are_lost(change, seed):
    first = seed * len(CASES)
    verdicts = {own: check(change, own, seconds=3) for own in range(first, first + len(CASES))}
    assert {own: verdict for own, verdict in verdicts.items() if "false" in verdict} == {}
    counts = list(verdicts.values())
    assert counts.count("lost") <= 2
    assert counts.count("same") >= len(CASES) * 2 / 3
