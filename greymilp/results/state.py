"""How a result is pickled: as its attributes, with the version of their layout."""

from collections.abc import Callable
from typing import Any

from greymilp.errors import FormatError

State = dict[str, Any]
Migration = Callable[[type, State], State]

VERSION = 4  # raise it, and add a migration, whenever what a result holds changes
UNVERSIONED = 3  # releases 1 to 3 wrote no version
# From each earlier version to the next. They may need the solver, so `greymilp.pickles` adds them.
MIGRATIONS: dict[int, Migration] = {}


class Versioned:
    def __getstate__(self) -> State:
        return {"version": VERSION} | vars(self)

    def __setstate__(self, state: State) -> None:
        state = dict(state)
        if (version := state.pop("version", UNVERSIONED)) > VERSION:
            raise FormatError(
                f"This {type(self).__name__} was pickled by a newer greymilp, in version {version} "
                f"of the layout. This one reads up to {VERSION}. Upgrade greymilp."
            )
        for step in range(version, VERSION):
            state = MIGRATIONS[step](type(self), state)
        vars(self).update(state)
