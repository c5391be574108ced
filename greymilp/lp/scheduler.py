"""Keep our HiGHS runs and the user's from sharing a scheduler.

HiGHS starts one at a thread's first run, and keeps it. A later run that asks for another number
of threads solves nothing, and a forked child waits for ever on threads that it did not inherit.
"""

import contextlib
import functools
import os
import sys
import threading
from collections.abc import Iterator

import highspy
from threadpoolctl import ThreadpoolController

IDLE_REFERENCES = 3  # to a class of highspy: its module's, its own __mro__'s and getrefcount's


class _Ownership(threading.local):
    is_ours = False


_scheduler = _Ownership()
_libraries = functools.cache(ThreadpoolController)


@contextlib.contextmanager
def own_scheduler() -> Iterator[None]:
    """Run HiGHS and BLAS on the calling thread alone, and leave no trace. Also a decorator.

    Inside, a `Highs` object must leave its `threads` option at 0, or set it to 1.
    """
    if _scheduler.is_ours or _in_a_callback():
        yield
        return
    # OpenBLAS shares any product of over 10,000 numbers among threads, which wait milliseconds
    # if another process has a core. The limit is the whole process's, so only one thread sets it.
    is_main = threading.current_thread() is threading.main_thread()
    try:
        _take()
        with _libraries().limit(limits=1, user_api="blas") if is_main else contextlib.nullcontext():
            yield
    finally:
        _release()


@contextlib.contextmanager
def lent_scheduler() -> Iterator[None]:
    """Let the user's solver choose its own number of threads, inside `own_scheduler`."""
    if not _scheduler.is_ours:
        yield
        return
    try:
        _release()
        yield
    finally:
        _take()


def _take() -> None:
    # Without waiting for its threads: in a forked child they are gone, and waiting would crash.
    highspy.Highs.resetGlobalScheduler(False)
    # By default HiGHS would start a thread for every second core, which costs milliseconds.
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", 1)
    highs.run()
    _scheduler.is_ours = True


def _release() -> None:
    _scheduler.is_ours = False
    highspy.Highs.resetGlobalScheduler(True)


def _threads() -> int:
    """Return how many threads the calling thread's scheduler has, or 0 if it has none."""
    return int(highspy.Highs().getThreadSchedulerNumThreads())


def _in_a_callback() -> bool:
    """Whether a running HiGHS may have called us. It would crash if its scheduler were taken away.

    `run` is C++ and leaves no frame. But it hands each callback a `HighsCallbackOutput`, which
    holds a reference to its class. Any other holder only makes us share the user's scheduler.
    """
    return sys.getrefcount(highspy.cb.HighsCallbackOutput) > IDLE_REFERENCES and _threads() > 0


def _drop_before_a_fork() -> None:
    """An idle thread of the user's HiGHS may hold a lock, which a child could then never take."""
    if not (_scheduler.is_ours or _in_a_callback()):
        highspy.Highs.resetGlobalScheduler(False)


def _drop_in_a_child() -> None:
    """A scheduler that had to be kept would wait for threads that the child does not have."""
    if _threads() > 1:
        highspy.Highs.resetGlobalScheduler(False)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_drop_before_a_fork, after_in_child=_drop_in_a_child)
