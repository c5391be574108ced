"""Keep NumPy's BLAS to one thread while a solve runs.

OpenBLAS shares any product of over 10,000 numbers among threads. If another process has a core, as
with `workers=`, each then waits milliseconds for work that takes microseconds.
"""

import contextlib
import functools
import threading

from threadpoolctl import ThreadpoolController

_libraries = functools.cache(ThreadpoolController)


def one_blas_thread() -> contextlib.AbstractContextManager[object]:
    # The setting is the whole process's, so threads would restore it in the wrong order.
    if threading.current_thread() is not threading.main_thread():
        return contextlib.nullcontext()
    limit: contextlib.AbstractContextManager[object] = _libraries().limit(limits=1, user_api="blas")
    return limit
