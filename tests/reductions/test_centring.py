"""Variables that are measured from near their values."""

import pytest

import greymilp as gm


@pytest.mark.parametrize(("miss", "status"), [(3e-12, "optimal"), (1e-3, "infeasible")])
@pytest.mark.parametrize("has_spare", [False, True])
def test_a_fixed_plan_may_miss_a_row_by_its_last_digit(miss, status, has_spare, tune):
    tune(evaluates_fixed_plans=False)
    model = gm.Model()
    price, use = model.leader.add_variables("price", 2), model.follower.add_variables("use", 2)
    model.follower.maximize(((200 - price) * use - use**2).sum())
    spare = model.leader.add_variable("spare") if has_spare else 0
    model.leader.add_constraint(price.sum() + spare <= 220)
    model.leader.maximize(price @ use)
    found = gm.solve(model.fix({price: [107.3, 112.7 + miss]}))
    assert found.status == status
    assert not found.values or found.objective == pytest.approx((107.3 * 92.7 + 112.7 * 87.3) / 2)
