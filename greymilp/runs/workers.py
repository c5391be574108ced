"""Split a grid among local processes or an executor, and show the progress."""

from __future__ import annotations

import contextlib
import math
import reprlib
import signal
import threading
import time
from collections.abc import Iterator
from concurrent import futures
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from greymilp.deadline import Deadline
from greymilp.errors import GreyMilpError, OptionError, SolverError
from greymilp.modeling.checks import Floats, Indices, flag
from greymilp.runs.options import count
from greymilp.runs.outcomes import Outcomes
from greymilp.runs.points import Advance, Job, no_progress, solve_points

PARTS_PER_WORKER = 3  # more would balance better, but each part grows a tree of its own
EXECUTOR_WORKERS = 4  # assumed, unless `workers` says otherwise
GRACE_SECONDS = 1.0  # for running parts to hand in their points after a stop

_stop_event: Any = None  # in a local worker: set by the parent on Ctrl-C


class Crew:
    """Whoever solves the points of one call."""

    def __init__(self, workers: int | None, executor: Any, progress: bool) -> None:
        self._workers = None if workers is None else count(workers, "workers")
        self._progress = flag(progress, "progress")
        if hasattr(executor, "get_executor"):  # a Dask client
            executor = executor.get_executor()
        if executor is not None and not isinstance(executor, futures.Executor):
            raise OptionError(
                f"executor must be a concurrent.futures.Executor, not {reprlib.repr(executor)}."
            )
        self._executor: Any = executor
        # Ctrl-C can reach running parts only in our own processes, or in threads.
        self._shared_stop = threading.Event() if isinstance(executor, ThreadPoolExecutor) else None
        self._stop: Any = self._shared_stop
        self._bar: Any = None

    @contextlib.contextmanager
    def assembled(self) -> Iterator[None]:
        with contextlib.ExitStack() as stack:
            if self._progress:
                from tqdm import tqdm

                self._bar = stack.enter_context(tqdm(total=0, unit="theta", leave=False))
            if self._executor is None and (self._workers or 1) > 1:
                # Unlike multiprocessing, loky neither forks nor runs the user's script again.
                import loky

                self._stop = loky.backend.get_context().Event()
                self._executor = loky.ProcessPoolExecutor(
                    self._workers, initializer=_join_crew, initargs=(self._stop,)
                )
                stack.callback(self._executor.shutdown, kill_workers=True)
            yield

    def solve(self, job: Job, thetas: Floats, deadline: Deadline) -> Outcomes:
        advance: Advance = no_progress
        if self._bar is not None:
            self._bar.total += len(thetas)
            self._bar.refresh()
            advance = self._bar.update
        if self._executor is None:
            return solve_points(job, thetas, deadline, advance)
        outcomes = Outcomes.blank(job.table, thetas, job.options.method)
        parts = min(len(thetas), PARTS_PER_WORKER * (self._workers or EXECUTOR_WORKERS))
        stop_time = time.time() + deadline.remaining()  # the wall clock, which machines share
        running: dict[futures.Future[Outcomes], Indices] = {}
        try:
            for points in np.array_split(np.arange(len(thetas)), parts):
                running[self._submit(job, thetas[points], stop_time)] = points
            _collect(running, outcomes, deadline.remaining(), advance)
        except KeyboardInterrupt:
            outcomes.interrupted = True
        finally:
            if running and self._stop is not None:
                self._stop.set()  # each part then returns at once, with what it has
            else:
                running = {future: part for future, part in running.items() if not future.cancel()}
            # A terminal's Ctrl-C may have killed a worker that was still starting.
            with contextlib.suppress(*[SolverError] * outcomes.interrupted):
                _collect(running, outcomes, GRACE_SECONDS, advance)
        return outcomes

    def _submit(self, job: Job, thetas: Floats, stop_time: float) -> Any:
        try:
            return self._executor.submit(_solve_part, job, thetas, stop_time, self._shared_stop)
        except RuntimeError as error:
            raise SolverError(f"The executor takes no work ({error}). Start a new one.") from error


def _collect(
    running: dict[futures.Future[Outcomes], Indices],
    outcomes: Outcomes,
    seconds: float,
    advance: Advance,
) -> None:
    with contextlib.suppress(TimeoutError):
        for future in futures.as_completed(list(running), seconds if seconds < math.inf else None):
            try:
                part = future.result()
            except Exception as error:
                del running[future]
                if isinstance(error, GreyMilpError):
                    raise
                raise SolverError(
                    f"A worker failed ({type(error).__name__}: {error}). Check that it has "
                    "greymilp installed and enough memory, or run without workers."
                ) from error
            outcomes.put(running[future], part)
            advance(len(running.pop(future)))


def _join_crew(stop_event: Any) -> None:
    global _stop_event
    _stop_event = stop_event
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _solve_part(job: Job, thetas: Floats, stop_time: float, stop_event: Any) -> Outcomes:
    stop_event = stop_event or _stop_event
    cancelled = None if stop_event is None else stop_event.is_set
    return solve_points(job, thetas, Deadline(stop_time - time.time(), cancelled))
