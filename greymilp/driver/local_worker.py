"""Inside a process that `workers=` started: stop when the parent says so, and end if it dies."""

import contextlib
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

POLL_SECONDS = 0.2
CLEAN_UP_SECONDS = 3.0  # for a running part to kill its solver and remove its files

_stop_event: Any = None  # the parent sets it on Ctrl-C; None in any other process
_orphaned = threading.Event()
_busy = threading.Lock()


def join(stop_event: Any, parent_pid: int) -> None:
    global _stop_event
    _stop_event = stop_event
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with, args=(parent_pid,), daemon=True).start()


@contextlib.contextmanager
def at_work() -> Iterator[Callable[[], bool] | None]:
    """Yield the test of whether to stop, or None if this process is not a local worker."""
    if _stop_event is None:
        yield None
        return
    with _busy:
        yield lambda: _orphaned.is_set() or _stop_event.is_set()


def _end_with(parent_pid: int) -> None:
    import psutil

    with contextlib.suppress(psutil.NoSuchProcess):
        parent = psutil.Process(parent_pid)
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(POLL_SECONDS)
    _orphaned.set()
    _busy.acquire(timeout=CLEAN_UP_SECONDS)
    for solver in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.Error):
            solver.kill()
    os._exit(1)  # the main thread may wait for ever on the dead parent's queue
