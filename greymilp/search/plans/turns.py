"""When the search over plans runs, and at which θ."""

import logging
from collections.abc import Iterator

import numpy as np

from greymilp.arrays import Indices
from greymilp.budget import Budget
from greymilp.search.incumbents import Incumbents
from greymilp.search.plans.search import PlanSearch

log = logging.getLogger(__name__)

FEW_POINTS = 9  # that get a plan whatever the work
FIRST_TRIES = 12  # steps in which to find any point, before the tree has a go


def find_any(plans: PlanSearch, incumbents: Incumbents, point: int) -> None:
    plans.move_to(point)
    while incumbents.cost[point] == np.inf and plans.steps < FIRST_TRIES:
        plans.step()


def run_until_stalled(plans: PlanSearch, point: int, work: float, budget: Budget) -> None:
    """Search at one θ until it stalls, or has done this much work, or has spent a budget."""
    limit = plans.work + work
    plans.move_to(point)
    while plans.work < limit and not (plans.has_stalled or budget.is_spent):
        plans.step()
    log.info("The search over plans has tried %d", plans.steps)


def run(plans: PlanSearch, point: int, work: float) -> None:
    limit = plans.work + work
    plans.move_to(point)
    while plans.work < limit:
        plans.step()


def spread(
    plans: PlanSearch, incumbents: Incumbents, points: Indices, budget: Budget, work: float
) -> None:
    """Carry plans to a few θ, and then to those between them while the work and a budget last."""
    limit = plans.work + work
    for count, point in enumerate(coarse_to_fine(points)):
        if budget.is_spent or (count >= FEW_POINTS and plans.work >= limit):
            return
        try_nearest_plans(plans, incumbents, point)


def try_nearest_plans(plans: PlanSearch, incumbents: Incumbents, point: int) -> None:
    """Go to a θ, and try the plans of the nearest θ on each side that have one."""
    plans.move_to(point)
    known = np.flatnonzero(incumbents.cost < np.inf)
    for other in (*known[known < point][-1:], *known[known > point][:1]):
        plans.try_plan(incumbents.v[other])


def coarse_to_fine(points: Indices) -> Iterator[int]:
    """Yield each of these points once, so that those so far are always spread over them all."""
    stride = 1 << max(len(points) - 1, 1).bit_length()
    yield from points[:1].tolist()
    while stride > 1:
        yield from points[stride // 2 :: stride].tolist()
        stride //= 2
