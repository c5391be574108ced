"""What one call may spend: time and work, until the user presses Ctrl-C.

Inside `stops_on_ctrl_c`, a first Ctrl-C raises nothing. It spends every budget of the call, so the
work winds down as it does at a time limit, and keeps what it has found. A second one raises.
"""

from __future__ import annotations

import contextlib
import copy
import itertools
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from types import FrameType

_ctrl_c: ContextVar[threading.Event | None] = ContextVar("ctrl_c", default=None)


class BudgetSpentError(Exception):
    """Unwinds a method to the place that keeps its partial result. Users never see it."""


class Budget:
    """An allowance of seconds, which Ctrl-C or `cancelled` may end early.

    One that is made after a Ctrl-C runs in full. That is how a stopped call gets a moment to check
    the plan that it returns.
    """

    def __init__(
        self, seconds: float | None = None, cancelled: Callable[[], bool] | None = None
    ) -> None:
        self._end = math.inf if seconds is None else time.monotonic() + seconds
        self._cancelled = cancelled
        self._ctrl_c = _ctrl_c.get() or threading.Event()
        self._outlives_ctrl_c = self._ctrl_c.is_set()

    def remaining(self) -> float:
        """Return the seconds that are left. Each call counts as one work unit."""
        if self.ended_by_ctrl_c:
            return 0.0
        if self._cancelled is not None and self._cancelled():
            return 0.0
        return max(self._end - time.monotonic(), 0.0)

    @property
    def is_spent(self) -> bool:
        return self.remaining() == 0

    @property
    def is_interrupted(self) -> bool:
        """Whether the user has pressed Ctrl-C during this call."""
        return self._ctrl_c.is_set()

    @property
    def ended_by_ctrl_c(self) -> bool:
        """Whether Ctrl-C has spent this budget, which it cannot if that was made later."""
        return self.is_interrupted and not self._outlives_ctrl_c

    def interrupt(self) -> None:
        """Stop as Ctrl-C does, for one that an outside solver or a worker has received."""
        self._ctrl_c.set()

    def check(self) -> None:
        if self.is_spent:
            raise BudgetSpentError

    def part(self, share: float = 1.0, at_most: float = math.inf) -> Budget:
        """Return a share of the time left, for a step that must leave some for the next."""
        part = copy.copy(self)
        part._end = time.monotonic() + min(share * self.remaining(), at_most)
        return part

    @contextlib.contextmanager
    def shortened(self, share: float) -> Iterator[None]:
        """Inside, this budget itself has only a share of its time, for all who hold it."""
        end, self._end = self._end, self.part(share)._end
        try:
            yield
        finally:
            self._end = end

    def with_work(self, units: float) -> Budget:
        """Return a budget that also ends after so many work units, of which an LP takes about one.

        Unlike a share of the time, that stops a search at the same place on every run.
        """
        if units == math.inf:
            return self
        limited, used = self.part(), itertools.count()
        limited._cancelled = lambda: next(used) > units or self.is_spent
        return limited


@contextlib.contextmanager
def stops_on_ctrl_c() -> Iterator[None]:
    """Turn a first Ctrl-C into the end of the budgets that are made inside. Also a decorator."""
    if _ctrl_c.get() is not None:  # a public call inside another
        yield
        return
    pressed, previous = threading.Event(), signal.getsignal(signal.SIGINT)

    def on_signal(number: int, frame: FrameType | None) -> None:
        assert callable(previous)
        try:
            previous(number, frame)  # a handler of the user's decides whether the signal stops us
        except KeyboardInterrupt:
            if pressed.is_set():
                raise
            pressed.set()

    with contextlib.ExitStack() as stack:
        stack.callback(_ctrl_c.reset, _ctrl_c.set(pressed))
        if callable(previous) and threading.current_thread() is threading.main_thread():
            stack.callback(signal.signal, signal.SIGINT, previous)
            signal.signal(signal.SIGINT, on_signal)
        yield
