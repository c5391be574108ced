"""Keep our HiGHS runs and the user's from sharing a scheduler.

HiGHS starts one at a thread's first run, and keeps it. A later run that asks for another number
of threads solves nothing, and a forked child waits for ever on threads that it did not inherit.
"""

import contextlib
import inspect
import os
import threading
from collections.abc import Iterator

import highspy

from greymilp.backends.blas import one_blas_thread

CALLBACK_ARGUMENTS = 5  # HiGHS passes this many, and leaves no other trace on the stack


class _Ownership(threading.local):
    is_ours = False


_scheduler = _Ownership()


@contextlib.contextmanager
def own_scheduler() -> Iterator[None]:
    """Run HiGHS and BLAS on the calling thread alone, and leave no trace. Also a decorator.

    Inside, a `Highs` object must leave its `threads` option at 0, or set it to 1.
    """
    if _scheduler.is_ours or _in_a_callback():
        yield
        return
    try:
        _take()
        with one_blas_thread():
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


def _in_a_callback() -> bool:
    """Whether a running HiGHS called us. It would crash if its scheduler were taken away."""
    frame = inspect.currentframe()
    while frame is not None:
        code = frame.f_code
        if code.co_argcount >= CALLBACK_ARGUMENTS or code.co_flags & inspect.CO_VARARGS:
            for value in frame.f_locals.values():
                members = value if type(value) is tuple else (value,)
                if highspy.cb.HighsCallbackOutput in map(type, members):
                    return True
        frame = frame.f_back
    return False


def _drop_before_a_fork() -> None:
    """An idle thread of the user's HiGHS may hold a lock, which a child could then never take."""
    if not (_scheduler.is_ours or _in_a_callback()):
        highspy.Highs.resetGlobalScheduler(False)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_drop_before_a_fork)
