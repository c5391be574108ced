"""Split a grid, or scenarios, among local processes or an executor."""

from __future__ import annotations

import contextlib
import math
import multiprocessing
import os
import reprlib
import threading
import time
from collections.abc import Callable, Iterator
from concurrent import futures
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NoReturn

import numpy as np

from greymilp.arrays import Floats, Indices
from greymilp.budget import Budget, stops_on_ctrl_c
from greymilp.driver import local_worker
from greymilp.errors import GreyMilpError, OptionError, SolverError
from greymilp.lp.processes import working_folder_exists
from greymilp.modeling.checks import flag
from greymilp.notices import warn
from greymilp.options import count
from greymilp.reductions.reduction import Task
from greymilp.results.outcomes import Outcomes
from greymilp.search.progress import Progress
from greymilp.settings import Settings, settings, using

PARTS_PER_WORKER = 3  # more would balance better, but each part grows a tree of its own
EXECUTOR_WORKERS = 4  # assumed, unless `workers` says otherwise
GRACE_SECONDS = 1.0  # for running parts to hand in their points after a stop
WAIT_SECONDS = 0.1  # on Windows, Ctrl-C is seen only between two waits

Running = dict[futures.Future[Outcomes], tuple[Outcomes, Indices]]  # where each part belongs
Solver = Callable[[Task, Floats, Budget, Progress], Outcomes]


class Workers:
    """Whoever solves the points of one call. `solver` must be a function that pickles."""

    def __init__(self, solver: Solver, workers: int | None, executor: Any, progress: bool) -> None:
        self._solver = solver
        self._workers = None if workers is None else count(workers, "workers")
        self.progress = flag(progress, "progress")
        if hasattr(executor, "get_executor"):  # a Dask client
            executor = executor.get_executor()
        if executor is not None and not isinstance(executor, futures.Executor):
            raise OptionError(
                f"executor must be a concurrent.futures.Executor, not {reprlib.repr(executor)}."
            )
        self._executor: Any = executor
        self._dask_client = getattr(executor, "_client", None)
        # Ctrl-C can reach running parts only in our own processes, or in threads.
        self._shared_stop = threading.Event() if isinstance(executor, ThreadPoolExecutor) else None
        self._stop: Any = self._shared_stop
        self.watch = Progress()

    @contextlib.contextmanager
    def assembled(self) -> Iterator[None]:
        with contextlib.ExitStack() as stack:
            stack.enter_context(self.watch.shown(self.progress, as_bar=True))
            if self._executor is None and (self._workers or 1) > 1:
                self._start_processes(stack)
            yield

    def _start_processes(self, stack: contextlib.ExitStack) -> None:
        if obstacle := _obstacle_to_processes():
            warn(f"workers={self._workers} has no effect, because {obstacle}")
            return
        # Unlike multiprocessing, loky neither forks nor runs the user's script again.
        import loky

        self._stop = loky.backend.get_context().Event()
        self._executor = loky.ProcessPoolExecutor(
            self._workers, initializer=local_worker.join, initargs=(self._stop, os.getpid())
        )
        stack.callback(self._executor.shutdown, kill_workers=True)

    def solve(self, task: Task, points: Floats, budget: Budget) -> Outcomes:
        """`points` are sorted, distinct θ, or a row of the terms' values for each scenario."""
        return self.solve_each([(task, points)], budget)[0]

    def solve_each(self, tasks: list[tuple[Task, Floats]], budget: Budget) -> list[Outcomes]:
        self.watch.total += sum(len(points) for _, points in tasks)
        results = [
            Outcomes.blank(task.table, points, task.options.method) for task, points in tasks
        ]
        if self._executor is None:
            for place, (task, points) in enumerate(tasks):
                left = len(tasks) - place
                own = budget if left == 1 else budget.part(2 / (left + 1))
                if not budget.ended_by_ctrl_c:
                    results[place] = self._solver(task, points, own, self.watch)
        else:
            self._solve_elsewhere(tasks, results, budget)
        for outcomes in results:
            outcomes.interrupted = budget.ended_by_ctrl_c
        return results

    def _solve_elsewhere(
        self, tasks: list[tuple[Task, Floats]], results: list[Outcomes], budget: Budget
    ) -> None:
        # Under a time limit, a part that waited for its turn would end without even a point.
        each = PARTS_PER_WORKER if budget.remaining() == np.inf else 1
        parts = math.ceil(each * (self._workers or EXECUTOR_WORKERS) / len(tasks))
        stop_time = time.time() + budget.remaining()  # the wall clock, which machines share
        running: Running = {}
        try:
            for (task, points), outcomes in zip(tasks, results, strict=True):
                for part in np.array_split(np.arange(len(points)), min(parts, len(points))):
                    running[self._submit(task, points[part], stop_time)] = outcomes, part
            self._collect(running, budget)
        finally:
            if running and self._stop is not None:
                self._stop.set()  # each part then returns at once, with what it has
            else:
                running = {future: part for future, part in running.items() if not future.cancel()}
            # A terminal's Ctrl-C may have killed a worker that was still starting.
            with contextlib.suppress(*[SolverError] * budget.is_interrupted):
                self._collect(running, Budget(GRACE_SECONDS))

    def _submit(self, task: Task, points: Floats, stop_time: float) -> Any:
        try:
            return self._executor.submit(
                _solve_part, self._solver, task, points, settings(), stop_time, self._shared_stop
            )
        except Exception as error:  # each kind of executor has errors of its own
            raise SolverError(f"The executor takes no work ({error}). Start a new one.") from error

    def _collect(self, running: Running, budget: Budget) -> None:
        while running and not budget.is_spent:
            with contextlib.suppress(TimeoutError):
                next(futures.as_completed(list(running), min(budget.remaining(), WAIT_SECONDS)))
            # A part that its executor cancelled is done, but wakes nobody.
            for future in [future for future in running if future.done()]:
                if future.cancelled() or future.exception() is not None:
                    del running[future]
                    if future.cancelled() or not isinstance(future.exception(), KeyboardInterrupt):
                        _raise_failure(future)
                    budget.interrupt()  # a terminal's Ctrl-C reaches the user's own processes too
                    continue
                outcomes, part = running[future]
                outcomes.put(part, future.result())
                if outcomes.interrupted:
                    budget.interrupt()
                self.watch.done += len(running.pop(future)[1])
            if running and getattr(self._dask_client, "status", None) == "closed":
                running.clear()  # these would never end
                raise SolverError("The Dask client was closed during the run. Start a new one.")


def _raise_failure(future: futures.Future[Outcomes]) -> NoReturn:
    if future.cancelled():
        raise SolverError("The executor cancelled its work, or was closed. Start a new one.")
    error = future.exception()
    if isinstance(error, GreyMilpError):
        raise error
    raise SolverError(
        f"A worker failed ({type(error).__name__}: {error}). Check that it has "
        "greymilp installed and enough memory, or run without workers."
    ) from error


def _obstacle_to_processes() -> str:
    """Return why no process can be started from this one, and the fix, or else ""."""
    if multiprocessing.current_process().daemon:
        return "a daemon process, such as a pool's worker, cannot start others. Leave workers out."
    if not working_folder_exists():
        return "processes cannot start in a deleted working folder. Change to another folder."
    return ""


def _solve_part(
    solver: Solver, task: Task, points: Floats, chosen: Settings, stop_time: float, stop_event: Any
) -> Outcomes:
    with using(chosen), stops_on_ctrl_c(), local_worker.at_work() as is_dismissed:
        cancelled = is_dismissed if stop_event is None else stop_event.is_set
        return solver(task, points, Budget(stop_time - time.time(), cancelled), Progress())
