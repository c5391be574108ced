"""The values of some parameters in each scenario, and how several such series are joined."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from greymilp.arrays import Floats
from greymilp.errors import FormatError, suggestion
from greymilp.formats.history.keys import listed, spelt
from greymilp.formats.sheets import check_size


@dataclass(frozen=True, eq=False)
class Series:
    owner: str  # what messages call it
    names: Sequence[str]
    values: Floats  # scenarios × names
    labels: Sequence[Hashable] | None = None  # None if its rows have none
    zones: frozenset[str] = field(default_factory=frozenset)  # of its timestamps
    is_counted: bool = False  # its rows have no labels but pandas' own, from 0
    is_constant: bool = False  # one row that holds in every scenario


def joined(
    series: Sequence[Series], names: Sequence[str], unused: Sequence[str] = ()
) -> tuple[Sequence[Hashable], Floats]:
    """Return the labels and the points, in the order of the first series that has labels."""
    _check_names(series, names, unused)
    taken = {spelt(label) for each in series for label in each.labels or ()}
    if any(str(row) in taken for each in series for row in range(len(each.values))):
        # Beside rows that are numbered too, the numbers are labels.
        series = [replace(s, labels=range(len(s.values))) if s.is_counted else s for s in series]
    if not (varying := [each for each in series if not each.is_constant]):
        raise FormatError("Each parameter has one value. Give a list with one for each scenario.")
    first = next((each for each in varying if each.labels is not None), varying[0])
    labels = range(len(first.values)) if first.labels is None else first.labels
    check_size(len(labels), len(names))
    orders = {each: _order(each, first, labels) for each in varying}
    _check_pairing(varying, first, orders)
    points, columns = np.empty((len(labels), len(names))), {n: k for k, n in enumerate(names)}
    for each in series:
        points[:, [columns[name] for name in each.names]] = each.values[orders.get(each, [0])]
    return labels, points


def _check_names(series: Sequence[Series], names: Sequence[str], unused: Sequence[str]) -> None:
    owners: dict[str, str] = {}
    for each in series:
        for name in each.names:
            if name in owners:
                raise FormatError(
                    f"{name!r} is given by {owners[name]} and by {each.owner}. Keep one."
                )
            owners[name] = each.owner
    if missing := [name for name in names if name not in owners]:
        more = f" and {len(missing) - 1:,} more" * (len(missing) > 1)
        raise FormatError(
            f"The scenarios have no values for the parameter {missing[0]!r}{more}. Add them, or "
            "give the parameter one value with model.at or --at."
            + suggestion(missing[0].partition("[")[0], unused)
        )


def _order(each: Series, first: Series, labels: Sequence[Hashable]) -> list[int]:
    """Return the row of a series for each label."""
    if each.labels is None:
        if len(each.values) != len(labels):
            raise FormatError(
                f"There are {len(labels):,} scenarios for {first.owner}, but {len(each.values):,} "
                f"for {each.owner}, which has no labels. Give both the same rows."
            )
        return [*range(len(labels))]
    rows, wanted = {spelt(label): k for k, label in enumerate(each.labels)}, [*map(spelt, labels)]
    if len(rows) < len(each.labels):
        ((twice, _),) = Counter(map(spelt, each.labels)).most_common(1)
        raise FormatError(f"The scenario {twice!r} stands twice for {each.owner}. Keep one.")
    faults = [
        f"{lacking.owner} lacks {listed(absent)}"
        for lacking, absent in (
            (each, [label for label in wanted if label not in rows]),
            (first, sorted(rows.keys() - wanted, key=rows.__getitem__)),
        )
        if absent
    ]
    if faults:
        raise FormatError(
            f"Scenarios are paired by label, but {', and '.join(faults)}. Give both the same "
            "scenarios, spelt alike."
        )
    return [rows[label] for label in wanted]


def _check_pairing(series: list[Series], first: Series, orders: dict[Series, list[int]]) -> None:
    bare = next((each for each in series if each.labels is None), None)
    for each, order in orders.items():
        if bare and order != sorted(order):
            raise FormatError(
                f"The rows for {bare.owner} have no labels, and may follow the order of "
                f"{first.owner} or that of {each.owner}. Label them, or sort the others alike."
            )
    timed = [each for each in series if each.zones]
    for each in timed:
        if each.zones != timed[0].zones:
            raise FormatError(
                f"The times for {timed[0].owner} are at UTC{min(timed[0].zones)}, and those for "
                f"{each.owner} at UTC{min(each.zones)}. Convert them to one time zone."
            )
