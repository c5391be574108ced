"""Keep a solver's process and files from outliving the call, or its budget.

PuLP starts the process and keeps no handle. Its command line names the folder, which finds it.
"""

from __future__ import annotations

import contextlib
import os
import shlex
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path

from greymilp.budget import Budget
from greymilp.errors import SolverError

POLL_SECONDS = 0.05


@contextlib.contextmanager
def supervised_folder(budget: Budget) -> Iterator[str]:
    """Yield a temporary folder. Kill the processes that use it at the budget, or on an error."""
    finished = threading.Event()

    def watch() -> None:
        while not finished.wait(POLL_SECONDS):
            if budget.is_spent:
                _kill_users(folder, reap=False)  # PuLP is still waiting for them

    with _temporary_folder() as folder:
        try:
            threading.Thread(target=watch, daemon=True).start()
            yield folder
        except BaseException:
            _kill_users(folder, reap=True)
            raise
        finally:
            finished.set()


def working_folder_exists() -> bool:
    try:
        os.getcwd()
    except FileNotFoundError:
        return False
    return True


def launcher(program: str, folder: str) -> str:
    """Return a script that runs the program inside the folder, which PuLP has no way to ask for."""
    script = Path(folder, "launch")
    lines = f'#!/bin/sh\ncd {shlex.quote(folder)} && exec {shlex.quote(program)} "$@"\n'
    script.write_bytes(os.fsencode(lines))
    script.chmod(0o700)
    return str(script)


def _temporary_folder() -> tempfile.TemporaryDirectory[str]:
    # PuLP splits CBC's command line at spaces, so the path may hold none.
    for candidate in (None, "/tmp", "/var/tmp", os.curdir):
        with contextlib.suppress(OSError):  # even the working folder may be gone
            parent = os.path.abspath(candidate or tempfile.gettempdir())
            if parent.split() == [parent]:
                return tempfile.TemporaryDirectory(prefix="greymilp-", dir=parent)
    raise SolverError(
        "CBC needs a writable temporary folder without spaces in its path. Set TMPDIR to one."
    )


def _kill_users(folder: str, reap: bool) -> None:
    import psutil

    for child in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.Error):
            if any(folder in word for word in child.cmdline()):
                child.kill()
                if reap:
                    child.wait(timeout=2)
