"""Which variables may share a scale. A model has no units, so names and sizes have to tell."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

from greymilp.arrays import Floats

MAX_PANELS = 4
MAX_LINES = 8  # in a panel. More make a heat map
ALIKE = 8  # sizes within this factor of each other


def by_scale(
    names: Sequence[str], sizes: Floats, columns: list[int], levels: Sequence[str]
) -> list[list[int]]:
    """Group columns by level and family, with the groups in the order of their first columns.

    An indexed family stays whole, as does a long one that is numbered by hand. Other variables
    come together if they are alike in size and named alike up to a number, or whatever their
    names if there would be too many panels.
    """
    families = [name[: name.find("[") + 1] or re.split(r"\d", name)[0] for name in names]
    members = Counter(families)
    for by_name in (True, False):
        kin: dict[tuple[str, str | None], list[list[int]]] = {}
        for j in sorted(columns, key=lambda j: -sizes[j]):
            is_whole = families[j].endswith("[") or members[families[j]] > MAX_LINES
            own = kin.setdefault((levels[j], families[j] if is_whole or by_name else None), [])
            if not own or (not is_whole and 0 < ALIKE * sizes[j] < sizes[own[-1][0]]):
                own.append([])
            own[-1].append(j)
        groups = [sorted(group) for own in kin.values() for group in own]
        if len(groups) <= MAX_PANELS:
            break
    rank = {j: place for place, j in enumerate(columns)}
    return sorted(groups, key=lambda group: min(map(rank.__getitem__, group)))


def left_out(total: int, drawn: int, reasons: Mapping[str, int]) -> str:
    """Say how many variables a plot lacks. Those without one of `reasons` found no room."""
    if drawn == total:
        return ""
    counts = {**reasons, "without room": total - drawn - sum(reasons.values())}
    why = ", ".join(f"{count:,} {reason}" for reason, count in counts.items() if count)
    return f"Not drawn: {total - drawn:,} of {total:,} variables ({why})."
