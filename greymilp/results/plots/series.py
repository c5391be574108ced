"""What a sweep's plot draws below the leader's value, and what it leaves out."""

from __future__ import annotations

import reprlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from greymilp.arrays import Floats
from greymilp.errors import OptionError
from greymilp.modeling.algebra import entries_of
from greymilp.modeling.axes import MissingKeyError, entry_name, is_pandas
from greymilp.modeling.expression import Indexed, Linear, name_of
from greymilp.modeling.labelled import keyed_entries
from greymilp.results.labels import Labels
from greymilp.results.plots.scales import MAX_LINES, MAX_PANELS, by_scale, left_out
from greymilp.tolerances import ROUNDING

MAX_LETTERS = 30  # of a name
LEAST_CHANGE = 1e-9  # of a series' size. Less is rounding


@dataclass(frozen=True, eq=False)
class Series:
    """A variable's or an expression's value at each point."""

    name: str
    level: str  # "leader" or "follower", and empty for an expression
    values: Floats
    family: str = ""  # in place of a name that does not tell which others share its scale

    @property
    def size(self) -> float:
        return float(np.fmax.reduce(np.abs(self.values), initial=0.0))

    @property
    def varies(self) -> bool:
        spread = np.fmax.reduce(self.values) - np.fmin.reduce(self.values)
        return bool(spread > LEAST_CHANGE * self.size)


@dataclass(frozen=True)
class Panels:
    groups: list[list[Series]]
    note: str  # on what is left out


def default_panels(values: Floats, labels: Labels, held: int | None) -> Panels:
    """Draw a small model whole, and of a large one the leader's decisions that vary."""
    series = [own for column, own in _variables(values, labels).items() if column != held]
    if len(series) <= MAX_PANELS * MAX_LINES:
        whole = _panels(series)
        if all(len(group) <= MAX_LINES for group in whole.groups):
            return whole
    leaders = [own for own in series if own.level == "leader"]
    noise = ROUNDING * max((own.size for own in leaders), default=0.0)  # as a zero may have
    varying = [own for own in leaders if own.varies and own.size > noise]
    reasons = {
        "of the follower": len(series) - len(leaders),
        "constant": len(leaders) - len(varying),
    }
    return _panels(varying, reasons)


def chosen_panels(
    variables: Any, values: Floats, labels: Labels, read: Callable[[Any], Floats]
) -> Panels:
    """`variables` is as the user gave it, and `read` evaluates an expression."""
    known = {own.name: own for own in _variables(values, labels).values()}
    picked: set[str] = set()
    others: list[Series] = []
    for number, (label, part) in enumerate(_parts(variables)):
        for key, entry in _entries(part, known):
            name = name_of(entry)
            if not isinstance(name, str | Linear):
                raise OptionError(
                    f"variables holds {reprlib.repr(entry)}. Give variables, their names or "
                    "expressions."
                )
            variable = known.get(name) if isinstance(name, str) else None
            if label is None and variable is not None:
                picked.add(variable.name)
                continue
            try:
                found = read(entry)
            except MissingKeyError as error:
                raise OptionError(error.args[0].replace("The solution", "The sweep", 1)) from None
            if label is not None:
                others.append(Series(entry_name(label, key) if key else label, "", found))
            elif key:  # long expressions of one collection look alike once they are cut short
                text = str(name) if len(str(name)) <= MAX_LETTERS else entry_name("value", key)
                others.append(Series(text, "", found, family=f"{number}["))
            else:
                others.append(Series(str(name), "", found, family=str(number)))
    return _panels([*(own for name, own in known.items() if name in picked), *others])


def _variables(values: Floats, labels: Labels) -> dict[int, Series]:
    """Return the user's own variables by their columns."""
    return {
        j: Series(labels.variables[j], "leader" if j < labels.leader_columns else "follower", own)
        for j, own in zip(labels.shown, values.T[labels.shown], strict=True)
    }


def _parts(variables: Any) -> Iterator[tuple[str | None, Any]]:
    """Yield each thing that was asked for, with its label if it is under a dict's text key."""
    if isinstance(variables, Mapping):
        yield from ((key if isinstance(key, str) else None, own) for key, own in variables.items())
    elif isinstance(variables, list | tuple):
        for part in variables:
            yield from _parts(part)
    else:
        yield None, variables


def _entries(part: Any, known: Mapping[str, Series]) -> Iterator[tuple[Any, Any]]:
    """Yield each entry with its keys. The name "x" stands for every `x[...]`."""
    if is_pandas(part, "DataFrame"):
        part = Indexed(*entries_of(part))
    for keys, entry in keyed_entries(part):
        may_be_family = isinstance(entry, str) and entry not in known
        if may_be_family and (family := [n for n in known if n.startswith(f"{entry}[")]):
            yield from (((*keys, name[len(entry) + 1 : -1]), name) for name in family)
        else:
            yield keys, entry


def _panels(series: list[Series], dropped: Mapping[str, int] = {}) -> Panels:
    """Arrange series by scale. `dropped` counts the others, by why they are not among them."""
    # If not all fit, the follower's come last, and before them what does not vary.
    order = sorted(
        range(len(series)), key=lambda j: (series[j].level == "follower", not series[j].varies)
    )
    names, levels = [own.family or own.name for own in series], [own.level for own in series]
    groups = by_scale(names, np.array([own.size for own in series]), order, levels)
    shown = [[series[j] for j in group] for group in sorted(groups[:MAX_PANELS])]
    total = len(series) + sum(dropped.values())
    return Panels(shown, left_out(total, sum(map(len, shown)), dropped))
