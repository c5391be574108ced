"""Solve a sweep so that a time limit leaves every point with the best plan that is held.

In a round, the unfinished points share the time. Then each plan that some point holds is tried at
every point that is still open, which is far cheaper than a search. What time is left goes to
another round. A sweep that its first round proves does nothing else.
"""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from greymilp.arrays import Flags, Floats, Indices
from greymilp.budget import Budget
from greymilp.driver.requests import Request, Subject, Turns, merge
from greymilp.driver.trials import MOST_THETAS, trial_seconds, try_warm
from greymilp.driver.workers import Job, Workers
from greymilp.results.outcomes import Outcomes
from greymilp.results.verdict import Status
from greymilp.search.progress import Progress

log = logging.getLogger(__name__)

LEAST_KEPT_BACK, KEPT_BACK, MOST_KEPT_BACK = 0.04, 0.1, 1 / 3  # of the time, to try plans
GRACE_SECONDS = 0.25  # to try plans, if a search has overrun its time
TRIAL_WORK = 20_000  # work units to try plans, without a time limit
TRIALS_AT_ONCE = 64  # curves times plans, in one job
MOST_ROUNDS = 8
# A first round is cut short after this share of the time, if it is far from reaching every point.
LATE, FAR_BEHIND = 0.3, 0.6


def solve_sweep(
    pool: Workers,
    subject: Subject,
    requests: Sequence[Request],
    budget: Budget,
    earlier: Outcomes | None = None,
) -> list[Outcomes]:
    """Return each request's outcomes. `earlier` holds more plans to try, from other points."""
    pool.watch.total += sum(len(request.points) for request in requests)
    (rounds := _Rounds(pool, subject, requests, budget, earlier)).run()
    return rounds.results()


class _Rounds:
    def __init__(
        self,
        pool: Workers,
        subject: Subject,
        requests: Sequence[Request],
        budget: Budget,
        earlier: Outcomes | None,
    ) -> None:
        self._pool, self._subject, self._requests, self._budget = pool, subject, requests, budget
        self._table, self._options = subject.task.table, subject.task.options
        self._earlier = [] if earlier is None else [earlier]
        self._limit, self._turns = budget.remaining(), Turns()
        self._is_limited = self._limit < math.inf
        self._found: dict[int, Outcomes] = {}  # only of the requests of which something is known
        self._tried: set[bytes] = set()  # plans, each at all the open points
        points = sum(len(request.points) for request in requests)
        self._shares_plans = not self._table.has_fixed_plan and (points > 1 or earlier is not None)
        self._is_coarse_line = (
            self._shares_plans
            and (len(requests), requests[0].is_line, requests[0].entry) == (1, True, None)
            and points <= MOST_THETAS
            and self._options.ties == "best"
        )

    def run(self) -> None:
        if not self._is_limited:
            self._search(self._budget, is_first=True)
            self._try_plans(self._budget.with_work(TRIAL_WORK))
            return
        kept_back = self._time_to_try_plans()
        for number in range(MOST_ROUNDS):
            searching = self._budget.part(at_most=self._budget.remaining() - kept_back)
            if not self._search(searching, is_first=number == 0):
                break
            if searching.is_spent:
                began = time.monotonic()
                self._try_plans(self._last_moments())
                seconds, left = time.monotonic() - began, self._budget.remaining()
                # Another round is worth it only if its plans can be tried too.
                if left <= min(3 * seconds, 1.5 * KEPT_BACK * self._limit) + self._limit / 50:
                    return
                kept_back = min(2 * seconds + KEPT_BACK * left, left / 2) * self._shares_plans
            elif self._lacks_plans():
                self._try_plans(self._budget, until_all_have_one=True)
        self._try_plans(self._last_moments())

    def _time_to_try_plans(self) -> float:
        """On a coarse grid each plan can be tried at each θ, so keep back what that needs."""
        if self._is_coarse_line:
            points = len(self._requests[0].points)
            needed = (points + 1) * points * trial_seconds(self._table)
            if needed <= MOST_KEPT_BACK * self._limit:
                return max(needed, LEAST_KEPT_BACK * self._limit)
        return KEPT_BACK * self._limit * self._shares_plans

    def _last_moments(self) -> Budget:
        grace = min(GRACE_SECONDS, KEPT_BACK * self._limit)
        return self._budget if self._budget.remaining() >= grace else Budget(grace)

    def results(self) -> list[Outcomes]:
        """Requests of which nothing is known share their arrays, which may be most of them."""
        results, blanks, is_interrupted = [], {}, self._budget.ended_by_ctrl_c
        for number, request in enumerate(self._requests):
            if (found := self._found.get(number)) is None:
                if (count := len(request.points)) not in blanks:
                    blanks[count] = self._blank(number)
                found = blanks[count]
                found = replace(found, thetas=request.points) if request.is_line else found
            found.interrupted = is_interrupted
            results.append(found)
        return results

    def _blank(self, number: int) -> Outcomes:
        return Outcomes.blank(self._table, self._requests[number].points, self._options.method)

    def _known(self, number: int) -> Outcomes:
        if number not in self._found:
            self._found[number] = self._blank(number)
        return self._found[number]

    # Searching.

    def _search(self, budget: Budget, is_first: bool) -> bool:
        """Give each unfinished point a turn. Return whether some are still unfinished."""
        owners = list(self._unfinished())
        requests = [self._resumed(number, places) for number, places in owners]

        def receive(place: int, among: Indices, found: Outcomes) -> None:
            number, places = owners[place]
            if number in self._found:
                merge(self._found[number], places[among], found)
            elif not found.is_empty or np.isfinite(found.bounds).any():
                if len(among) == len(self._requests[number].points):
                    self._found[number] = found
                else:
                    self._known(number).put(places[among], found)
            if is_first and self._is_far_behind(job) and not np.isnan(found.objectives).all():
                job.close()

        # A fixed plan's scenarios have no plan to find first, so they are best done in order.
        in_order = self._table.has_fixed_plan and not self._requests[0].is_line
        turns = None if in_order else self._turns
        job = Job(self._pool, self._subject, requests, budget, receive, self._pool.watch, turns)
        # A worker that overruns its turn may still hand in its points, within the whole limit.
        job.run(grace=self._budget.remaining() - budget.remaining() if self._is_limited else 0.0)
        return next(self._unfinished(), None) is not None and not self._budget.ended_by_ctrl_c

    def _is_far_behind(self, job: Job) -> bool:
        if not (self._is_limited and self._shares_plans):
            return False
        used = 1 - self._budget.remaining() / self._limit
        return used > LATE and 1 - job.share_waiting < FAR_BEHIND * used

    def _unfinished(self) -> Iterator[tuple[int, Indices]]:
        """Yield the requests' unfinished places, with first those that no search has reached."""
        later = []
        for number, request in enumerate(self._requests):
            if (found := self._found.get(number)) is None:
                yield number, np.arange(len(request.points))
            elif len(places := np.flatnonzero(~found.finished)):
                is_reached = np.isfinite(found.bounds[places])
                if not request.is_line:
                    yield number, places[np.argsort(is_reached, kind="stable")]
                elif is_reached.any():
                    later.append((number, places))
                else:
                    yield number, places
        yield from later

    def _resumed(self, number: int, places: Indices) -> Request:
        """Return the request for some points, each of which starts from its best plan."""
        request, found = self._requests[number], self._found.get(number)
        if found is None:
            return request
        starts = self._plans_at(found, places) if self._shares_plans else None
        return replace(request.take(places), starts=starts)

    def _plans_at(self, found: Outcomes, places: Indices) -> Floats:
        """A value may miss its bound or its whole number by rounding."""
        table, own = self._table, slice(self._table.leader_columns)
        plans = found.values[places, own].clip(table.lower[own], table.upper[own])
        return table.plan_in(np.where(table.integer[own], np.round(plans), plans) + 0.0)

    # Trying plans.

    def _open(self, number: int) -> Flags:
        """Mark the points that a better plan could help."""
        if (found := self._found.get(number)) is None:
            return np.ones(len(self._requests[number].points), dtype=np.bool_)
        if found.within_gap.all():
            return ~found.within_gap
        is_asked = ~found.finished | self._options.certify
        return found.unproven & ~found.within_gap & is_asked

    def _lacks_plans(self) -> bool:
        return len(self._found) < len(self._requests) or any(
            (found.lacks_plan & ~found.finished).any() for found in self._found.values()
        )

    def _try_plans(self, budget: Budget, until_all_have_one: bool = False) -> None:
        if not self._shares_plans or self._budget.ended_by_ctrl_c or budget.is_spent:
            return
        owners = [(k, np.flatnonzero(self._open(k))) for k in range(len(self._requests))]
        if not (owners := [(number, places) for number, places in owners if len(places)]):
            return
        if self._is_coarse_line:
            self._try_warm(owners[0][1], budget)
        at_once = 1 if until_all_have_one else max(TRIALS_AT_ONCE // len(owners), 1)
        plans = self._untried_plans()
        while not budget.is_spent and (some := list(islice(plans, at_once))):
            log.info("Trying %d plans at the open points of %d curves", len(some), len(owners))
            self._try(some, owners, budget)
            if until_all_have_one and not self._lacks_plans():
                return

    def _try_warm(self, places: Indices, budget: Budget) -> None:
        if plans := list(self._untried_plans()):
            thetas = self._requests[0].points[places]
            held, is_judged = try_warm(self._subject.task, thetas, np.array(plans), budget)
            self._keep_points(0, places, held)
            self._tried |= {plans[k].tobytes() for k in np.flatnonzero(is_judged)}

    def _keep_points(self, number: int, places: Indices, held: Outcomes) -> None:
        """Only the points of a fixed plan carry over, and none of its proofs."""
        known = self._known(number).take(places)
        held.has_ray[:] = False
        known.adopt_points(held)
        self._found[number].put(places, known)

    def _try(self, plans: list[Floats], owners: list[tuple[int, Indices]], budget: Budget) -> None:
        start, unheld = self._subject.task.start, [self._requests[k].take(own) for k, own in owners]
        requests = [replace(request, plan=plan) for plan in plans for request in unheld]
        unfinished = [sum(len(places) for _, places in owners)] * len(plans)

        def receive(place: int, among: Indices, held: Outcomes) -> None:
            trial, owner = divmod(place, len(owners))
            number, places = owners[owner][0], owners[owner][1][among]
            unfinished[trial] -= int(held.finished.sum())
            if held.is_empty:
                return
            if plans[trial] is start:
                self._known(number).start_refused[places] |= held.has(Status.INFEASIBLE)
            self._keep_points(number, places, held)

        Job(self._pool, self._subject, requests, budget, receive, Progress()).run()
        self._tried |= {p.tobytes() for p, left in zip(plans, unfinished, strict=True) if left <= 0}

    def _untried_plans(self) -> Iterator[Floats]:
        seen = set(self._tried)
        for plan in self._plans():
            if not np.isnan(plan[self._table.plan_columns]).any() and plan.tobytes() not in seen:
                seen.add(plan.tobytes())
                yield plan

    def _plans(self) -> Iterator[Floats]:
        """Yield the start, and the plans that are held. Doing nothing comes after the first."""
        table, own = self._table, slice(self._table.leader_columns)
        if (start := self._subject.task.start) is not None:
            yield start
        held = np.vstack(
            [np.empty((0, table.leader_columns))]
            + [
                self._plans_at(found, np.flatnonzero(~np.isnan(found.objectives)))
                for found in (*self._found.values(), *self._earlier)
            ]
        )
        held = held[_far_apart_first(len(held))]
        yield from held[:1]
        lower, upper = table.rounded_bounds()
        yield table.plan_in(np.zeros(table.leader_columns).clip(lower[own], upper[own]) + 0.0)
        yield from held[1:]


def _far_apart_first(count: int) -> Indices:
    """Order places as the middle, the quarters, the eighths…, since neighbours' plans are alike."""
    numbers = np.arange(1, count + 1)
    return np.argsort(-(numbers & -numbers), kind="stable")
