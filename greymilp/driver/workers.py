"""Solve many points: in this process at first, and on workers once the job shows itself long."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent import futures
from typing import Any

import numpy as np

from greymilp.arrays import Floats, Indices
from greymilp.budget import Budget
from greymilp.driver.batches import SHORT_SECONDS, Answer, Backlog, Piece
from greymilp.driver.crew import Crew
from greymilp.driver.requests import Request, Solver, Subject, Turns, merge
from greymilp.errors import GreyMilpError
from greymilp.modeling.checks import flag
from greymilp.modeling.uncertainty import Uncertainty
from greymilp.options import count
from greymilp.reductions.reduction import Task
from greymilp.results.outcomes import Outcomes
from greymilp.search.progress import Progress
from greymilp.settings import settings

GRACE_SECONDS = 1.0  # for running batches to hand in their points after a stop
WAIT_SECONDS = 0.1  # on Windows, Ctrl-C is seen only between two waits
MILP_SECONDS = 0.02  # the least that a point takes if an outside solver must start for it

# Is handed a request's number, some places among its points, and what was found there.
Receiver = Callable[[int, Indices, Outcomes], None]


class Workers:
    """Whoever solves the points of one call. `solver` must be a function that pickles.

    Use it inside `assembled`. Each worker is sent a task once, however often it is passed, and
    then only points and plans. Short work stays in this process, so no caller need judge that.
    """

    def __init__(self, solver: Solver, workers: int | None, executor: Any, progress: bool) -> None:
        self.solver = solver
        self.crew = Crew(None if workers is None else count(workers, "workers"), executor)
        self.progress = flag(progress, "progress")
        self.watch = Progress()
        self.seconds_here = 0.0  # of work that workers could have shared
        self.paces: dict[bool, float] = {}  # seconds a point, of late, with a plan held and without

    @contextlib.contextmanager
    def assembled(self) -> Iterator[None]:
        with self.watch.shown(self.progress, as_bar=True), contextlib.closing(self.crew):
            self.crew.open()
            yield

    def solve(
        self,
        task: Task,
        points: Floats,
        budget: Budget,
        plan: Floats | None = None,
        uncertainty: Uncertainty | None = None,
    ) -> Outcomes:
        """Solve at each point, with the leader held at `plan` if that is given.

        `points` are sorted, distinct θ, or a row for each scenario. That row holds the terms'
        values, or with `uncertainty` the parameters', which is far less to keep and to send.
        Pass a plan here, and not inside the task's table, or else each plan is a new task to send.
        The points take their time in order, so a budget that runs out leaves some unfinished.
        """
        return self.solve_plans(task, points, [plan], budget, uncertainty)[0]

    def solve_plans(
        self,
        task: Task,
        points: Floats,
        plans: Iterable[Floats | None],
        budget: Budget,
        uncertainty: Uncertainty | None = None,
    ) -> list[Outcomes]:
        """Return what `solve` would for each plan, as one job, which workers share better."""
        requests = [Request(points, plan=plan) for plan in plans]
        results = [Outcomes.blank(task.table, points, task.options.method) for _ in requests]
        self.watch.total += len(points) * len(requests)

        def receive(number: int, places: Indices, found: Outcomes) -> None:
            merge(results[number], places, found)

        subject = Subject(self.solver, task, uncertainty)
        Job(self, subject, requests, budget, receive, self.watch).run()
        for outcomes in results:
            outcomes.interrupted = budget.ended_by_ctrl_c
        return results


class Job:
    """One pass over some requests. A place may be received twice, the first time unfinished.

    With `turns`, the points share the time. Without, each takes what it needs.
    """

    def __init__(
        self,
        pool: Workers,
        subject: Subject,
        requests: Sequence[Request],
        budget: Budget,
        receive: Receiver,
        watch: Progress,
        turns: Turns | None = None,
    ) -> None:
        self._pool, self._crew, self._subject = pool, pool.crew, subject
        self._budget, self._receive, self._watch = budget, receive, watch
        self._shares_time = turns is not None and budget.remaining() < math.inf
        self._turns = turns or Turns()
        self._backlog = Backlog(subject, requests, self._shares_time)
        self._running: dict[futures.Future[Answer | None], list[Piece]] = {}
        self._holds_plan = subject.task.table.has_fixed_plan or any(
            request.plan is not None for request in requests
        )
        self._began, self._is_handed_over, self._is_closed = time.monotonic(), False, False
        self._seconds, self._points = 0.0, 0  # of the solver's calls so far

    @property
    def share_waiting(self) -> float:
        """The share of the points that have not had their turn."""
        return self._backlog.waiting / max(self._backlog.total, 1)

    def close(self) -> None:
        """Let the turns that have begun end, and begin no more."""
        self._is_closed = True

    def run(self, grace: float = 0.0) -> None:
        """`grace` is how long to wait for workers that overrun the budget, if over a second."""
        self._work_here()
        if self._is_handed_over:
            try:
                self._work_elsewhere()
            finally:
                self._call_back(GRACE_SECONDS if self._budget.is_interrupted else grace)
            self._is_handed_over = False
            self._work_here()  # what the workers have left, if they failed
        elif (seconds := time.monotonic() - self._began) > SHORT_SECONDS:
            self._pool.seconds_here += seconds
        if self._points:
            self._pool.paces[self._holds_plan] = self._seconds / self._points

    @property
    def _has_more(self) -> bool:
        return bool(self._backlog.waiting) and not (self._is_closed or self._budget.is_spent)

    # In this process.

    def _work_here(self) -> None:
        backlog, budget = self._backlog, self._budget
        if self._crew.is_usable and backlog.total > 1:
            # The solver sees no earlier limit, so it runs just as it would without workers.
            budget = Budget(budget.remaining(), lambda: self._budget.is_spent or self._hands_over())
        while self._has_more and not self._hands_over():
            waiting, began = backlog.waiting, time.monotonic()
            number, places = piece = backlog.pop()
            seconds = self._seconds_for(len(places) / waiting)
            found = self._turns.take(
                self._subject, backlog.request(piece), seconds, budget, self._watch
            )
            if self._is_handed_over:
                backlog.put_back([(number, places[~found.finished])])
            else:
                self._count(len(places), time.monotonic() - began)
            self._receive(number, places, found)

    def _seconds_for(self, share: float) -> float:
        if not self._shares_time:
            return math.inf
        return self._turns.seconds(share, self._budget.remaining())

    def _count(self, points: int, seconds: float) -> None:
        self._points, self._seconds = self._points + points, self._seconds + seconds

    def _hands_over(self) -> bool:
        """Whether workers take the rest. While they start, the work goes on here."""
        if not self._is_handed_over and self._crew.is_usable and self._backlog.total > 1:
            patience, total = settings().seconds_before_workers, self._backlog.total
            is_milp = self._subject.task.options.method == "milp" and not self._holds_plan
            if is_milp * total * MILP_SECONDS >= patience:
                self._is_handed_over = True  # it is known to be long
            elif self._is_long(patience):
                # Near the limit, the work in hand is worth more than a fresh start elsewhere.
                needed = SHORT_SECONDS if self._pool.seconds_here == math.inf else patience
                self._is_handed_over = self._budget.remaining() > needed and self._crew.call_up()
        return self._is_handed_over

    def _is_long(self, patience: float) -> bool:
        """Whether the call has lasted long enough for workers, and this job will pay their trip."""
        elapsed = time.monotonic() - self._began
        if self._pool.seconds_here + elapsed < patience:
            return False
        expected = self._pool.paces.get(self._holds_plan, 0.0) * self._backlog.total
        return expected > 2 * SHORT_SECONDS or elapsed > 4 * SHORT_SECONDS

    # On workers.

    def _work_elsewhere(self) -> None:
        crew, backlog = self._crew, self._backlog
        self._pool.seconds_here = math.inf
        if crew.stop_event is not None:
            crew.stop_event.clear()
        while (self._has_more or self._running) and not (self._budget.is_spent or crew.is_broken):
            while self._has_more and crew.is_usable and len(self._running) < crew.size:
                pace = self._pool.paces.get(self._holds_plan)
                pace = self._seconds / self._points if self._points else pace
                self._submit(backlog.pop_batch(crew.size, pace and max(pace, 1e-9)))
            if not crew.is_usable:
                return
            self._collect(self._budget)

    def _submit(self, pieces: list[Piece], with_subject: bool = False) -> None:
        points, waiting = _size(pieces), self._backlog.waiting
        running = sum(map(_size, self._running.values()))  # which are half done, on average
        share = self._crew.size * points / (points + waiting + running / 2) if waiting else 1.0
        left = self._budget.remaining()
        seconds = min(self._seconds_for(share), left) if self._shares_time else math.inf
        times = seconds, self._turns.shortest, time.time() + left
        requests = [self._backlog.request(piece) for piece in pieces]
        self._running[self._crew.submit(self._subject, requests, times, with_subject)] = pieces

    def _collect(self, budget: Budget, may_resend: bool = True) -> None:
        """Wait a moment, and take in the batches that have ended."""
        with contextlib.suppress(TimeoutError, StopIteration):
            next(futures.as_completed(list(self._running), min(budget.remaining(), WAIT_SECONDS)))
        # A batch that its executor cancelled is done, but wakes nobody.
        done = [future for future in self._running if future.done()]
        failed = [future for future in done if future.cancelled() or future.exception()]
        for future in done:
            if future in failed:
                continue
            pieces = self._running.pop(future)
            if (answer := future.result()) is not None:
                self._take_in(pieces, answer)
            elif may_resend:
                self._submit(pieces, with_subject=True)
            else:
                self._backlog.put_back(pieces)
        for future in failed:
            if future in self._running:
                self._recover(future, may_resend)

    def _take_in(self, pieces: list[Piece], answer: Answer) -> None:
        solved = pieces[: len(answer.found)]
        self._backlog.put_back(pieces[len(solved) :])
        self._count(_size(solved), answer.seconds)
        self._turns.shortest = max(self._turns.shortest, answer.shortest_turn)
        for (number, places), found in zip(solved, answer.found, strict=True):
            if found.interrupted:  # a terminal's Ctrl-C reaches the user's own processes too
                self._budget.interrupt()
            if not self._crew.is_usable:  # it was called back, and not out of time
                self._backlog.put_back([(number, places[~found.finished])])
            self._watch.done += int(found.finished.sum())
            self._receive(number, places, found)

    def _recover(self, future: futures.Future[Answer | None], may_resend: bool) -> None:
        self._backlog.put_back(self._running.pop(future))
        error = None if future.cancelled() else future.exception()
        if isinstance(error, GreyMilpError):  # the model's fault, and not the worker's
            raise error
        if isinstance(error, KeyboardInterrupt):
            self._budget.interrupt()
        # Ctrl-C may have killed a worker that was still starting, which needs no warning.
        if may_resend and not self._budget.is_interrupted and self._crew.recover(error):
            self._drop_running()

    def _drop_running(self) -> None:
        while self._running:
            self._backlog.put_back(self._running.popitem()[1])

    def _call_back(self, grace: float) -> None:
        """Stop the batches that still run, and take in what they have."""
        if self._running and self._crew.stop_event is not None:
            self._crew.stop_event.set()
        elif self._budget.is_interrupted:  # under a time limit they stop by themselves
            for future in self._running:
                future.cancel()
        waited = Budget(max(grace, GRACE_SECONDS))
        while self._running and not waited.is_spent:
            self._collect(waited, may_resend=False)
        for future in self._running:
            future.cancel()
        self._drop_running()


def _size(pieces: list[Piece]) -> int:
    return int(np.sum([len(places) for _, places in pieces]))
