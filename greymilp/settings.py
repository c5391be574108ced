"""The switches and efforts of the solver. They change how long an answer takes, never its truth.

They are internal: tests force a technique on with them, and ablations switch one off. As with
`numpy.errstate`, they hold inside a `with` block, so they reach any public call and its workers.
The numbers that a proof rests on are in `tolerances`.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    # The chain.
    presolve: bool = True

    # Independent parts.
    fewest_terms_to_split: float = 60  # a smaller model is searched whole
    terms_to_search_alone: int = 100  # smaller parts share one search, for its fixed cost
    first_part_work: float = 1000  # work units, so that each part has a point before any a proof

    # The MILP of method="auto".
    auto_milp_seconds: float = 2.0  # after which it hands over to the tree

    # The tree.

    # Relaxations.

    # `decide`.

    # Pessimistic ties.


_DEFAULT = Settings()
_current: ContextVar[Settings] = ContextVar("settings", default=_DEFAULT)


def settings() -> Settings:
    """Return the settings in force."""
    return _current.get()


@contextlib.contextmanager
def using(chosen: Settings) -> Iterator[None]:
    token = _current.set(chosen)
    try:
        yield
    finally:
        _current.reset(token)
