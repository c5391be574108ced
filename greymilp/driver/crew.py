"""The processes or the executor behind `Workers`: their start, their model, and their failures."""

from __future__ import annotations

import hashlib
import itertools
import multiprocessing
import os
import reprlib
import threading
import time
from collections import Counter
from concurrent import futures
from typing import Any

from greymilp.driver import local_worker
from greymilp.driver.batches import Answer, Batch, report_for_work, solve_batch
from greymilp.driver.requests import Request, Subject
from greymilp.errors import OptionError, SolverError
from greymilp.lp.processes import working_folder_exists
from greymilp.notices import warn
from greymilp.settings import settings

EXECUTOR_WORKERS = 4  # assumed, if neither `workers` nor the executor tells
MOST_FAILURES = 3  # after which the rest is done in this process
GREETING_SECONDS = 0.02  # for an executor to show that it is broken, before any work is done
ROLL_CALL_SECONDS = 2.0  # between two questions to a Dask scheduler


class Crew:
    """The user's executor, or else `workers` processes that start when they are first wanted."""

    def __init__(self, workers: int | None, executor: Any) -> None:
        if hasattr(executor, "get_executor"):  # a Dask client
            executor = executor.get_executor()
        if executor is not None and not isinstance(executor, futures.Executor):
            raise OptionError(
                f"executor must be a concurrent.futures.Executor, not {reprlib.repr(executor)}."
            )
        self._executor: Any = executor
        self._workers, self._is_ours = workers, executor is None
        self._dask_client = getattr(executor, "_client", None)
        self._has_threads = isinstance(executor, futures.ThreadPoolExecutor)
        self.size = workers or getattr(executor, "_max_workers", None) or EXECUTOR_WORKERS
        self.is_usable = executor is not None or (workers or 1) > 1
        # A stop can reach running batches only in our own processes, or in threads.
        self.stop_event: Any = threading.Event() if self._has_threads else None
        self._greeting: futures.Future[None] | None = None
        self._failures, self._serials = 0, itertools.count()
        self._packed: tuple[Subject, str, bytes] | None = None
        self._copies_sent: Counter[str] = Counter()
        self._addresses: set[str] = set()  # of Dask's workers
        self._next_roll_call = 0.0

    def open(self) -> None:
        """Find what is wrong at once, so that it does not depend on the length of the job."""
        if not self._is_ours:
            self._greet_executor()
        elif self.is_usable and (obstacle := _obstacle_to_processes()):
            warn(f"workers={self._workers} has no effect, because {obstacle}")
            self.is_usable = False

    def _greet_executor(self) -> None:
        try:
            self._greeting = greeting = self._executor.submit(report_for_work)
        except Exception as error:  # each kind of executor has errors of its own
            raise SolverError(f"The executor takes no work ({error}). Start a new one.") from error
        if greeting.cancelled():
            raise SolverError("The executor cancelled its work, or was closed. Start a new one.")
        if futures.wait([greeting], GREETING_SECONDS).done and (failure := greeting.exception()):
            raise SolverError(
                f"{_cause(failure)}. Check that it has greymilp installed, or run without workers."
            ) from failure

    def close(self) -> None:
        if self._is_ours and self._executor is not None:
            self._executor.shutdown(kill_workers=True)
            self._executor = None
        self._greeting = None

    def call_up(self) -> bool:
        """Start the processes if need be, without waiting. Return whether a worker has answered."""
        if self._greeting is None and self.is_usable:
            try:
                self._start_processes()
                self._greeting = self._executor.submit(report_for_work)
            except (OSError, RuntimeError) as error:
                self.give_up(f"The workers did not start ({error})")
        return self.is_usable and self._greeting is not None and self._greeting.done()

    def _start_processes(self) -> None:
        if self._executor is None:
            # Unlike multiprocessing, loky neither forks nor runs the user's script again.
            import loky

            self.stop_event = loky.backend.get_context().Event()
            self._executor = loky.ProcessPoolExecutor(
                self.size, initializer=local_worker.join, initargs=(self.stop_event, os.getpid())
            )
            self._copies_sent.clear()

    def submit(
        self,
        subject: Subject,
        requests: list[Request],
        times: tuple[float, float, float],
        with_subject: bool = False,
    ) -> futures.Future[Answer | None]:
        """Send a batch, with the `seconds`, `shortest_turn` and `stop_time` of `Batch`.

        No executor lets us pick the worker. So the first batch for each carries the subject, and
        one that comes back for lack of it is sent again `with_subject`. A failure is the future's.
        """
        try:
            self._start_processes()
            key, sent, event = "", subject, self.stop_event if self._has_threads else None
            if not self._has_threads:
                key, sent = self._parcel(subject, with_subject)  # type: ignore[assignment]
            batch = Batch(key, sent, requests, *times, settings(), event, next(self._serials))
            return self._executor.submit(solve_batch, batch)  # type: ignore[no-any-return]
        except Exception as error:  # each kind of executor has errors of its own
            failed: futures.Future[Answer | None] = futures.Future()
            failed.set_exception(error)
            return failed

    def _parcel(self, subject: Subject, is_asked_for: bool) -> tuple[str, bytes | None]:
        if self._packed is None or self._packed[0] is not subject:
            from loky.backend.reduction import dumps  # which also takes a class of the user's

            data = bytes(dumps(subject))
            self._packed = subject, hashlib.sha256(data).hexdigest(), data
        _, key, data = self._packed
        if self._copies_sent[key] >= self.size and not is_asked_for:
            return key, None
        self._copies_sent[key] += 1
        return key, data

    @property
    def is_broken(self) -> bool:
        """Ask a Dask scheduler who is there, and return whether running batches may never end."""
        if self._dask_client is None:
            return False
        if self._dask_client.status == "closed":
            self.give_up("The Dask client was closed")
        elif time.monotonic() >= self._next_roll_call:
            self._next_roll_call = time.monotonic() + ROLL_CALL_SECONDS
            try:
                threads = self._dask_client.nthreads()
            except Exception:  # the scheduler is gone, in one of many ways
                threads = {}
            if not threads:
                self.give_up("The Dask cluster has no workers left")
            elif self._addresses - set(threads):
                warn("A Dask worker was lost. What it had found is kept, and the others go on.")
            self._addresses = set(threads)
            self.size = self._workers or sum(threads.values()) or self.size
        return not self.is_usable

    def recover(self, error: BaseException | None) -> bool:
        """Deal with a failed batch. Return whether the others that run are lost with it."""
        cause = _cause(error)
        self._failures += 1
        has_died = isinstance(error, futures.BrokenExecutor)  # a death breaks a whole pool
        if has_died and self._is_ours:
            self.close()  # the next batch starts new processes
        if self._failures >= MOST_FAILURES or (has_died and not self._is_ours):
            self.give_up(cause)
        elif self._failures == 1:
            warn(
                f"{cause}. What was found is kept, and the rest is tried again. Check that each "
                "worker has greymilp installed and enough memory."
            )
        return has_died

    def give_up(self, cause: str) -> None:
        if self.is_usable:
            self.is_usable = False
            warn(f"{cause}. What was found is kept, and this process does the rest.")


def _cause(error: BaseException | None) -> str:
    if error is None:
        return "The executor cancelled its work"
    text = str(error).strip().partition("\n")[0].rstrip(".")
    return f"A worker failed ({type(error).__name__}: {text})"


def _obstacle_to_processes() -> str:
    """Return why no process can be started from this one, and the fix, or else ""."""
    if multiprocessing.current_process().daemon:
        return "a daemon process, such as a pool's worker, cannot start others. Leave workers out."
    if not working_folder_exists():
        return "processes cannot start in a deleted working folder. Change to another folder."
    return ""
