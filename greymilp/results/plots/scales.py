"""Which variables may share a scale. A model has no units, so names and sizes have to tell."""

import re
from collections.abc import Sequence

from greymilp.arrays import Floats

MAX_PANELS = 4
ALIKE = 8  # sizes within this factor of each other


def by_scale(
    names: Sequence[str], sizes: Floats, columns: list[int], leaders: int
) -> list[list[int]]:
    """Group columns by level and family, with the groups in the order of their first columns.

    An indexed family stays whole. Other variables come together if they are alike in size and
    named alike up to a number, or whatever their names if there would be too many panels.
    """
    for by_name in (True, False):
        kin: dict[tuple[bool, str], list[list[int]]] = {}
        for j in sorted(columns, key=lambda j: -sizes[j]):
            family, is_indexed, _ = names[j].partition("[")
            if not is_indexed:
                family = re.split(r"\d", family)[0] if by_name else ""
            own = kin.setdefault((j < leaders, family + is_indexed), [])
            if not own or (not is_indexed and 0 < ALIKE * sizes[j] < sizes[own[-1][0]]):
                own.append([])
            own[-1].append(j)
        groups = [sorted(group) for own in kin.values() for group in own]
        if len(groups) <= MAX_PANELS:
            break
    rank = {j: place for place, j in enumerate(columns)}
    return sorted(groups, key=lambda group: min(map(rank.__getitem__, group)))


def left_out(groups: list[list[int]]) -> str:
    hidden = sum(map(len, groups[MAX_PANELS:]))
    return f"Not drawn: {hidden} of {sum(map(len, groups))} variables." if hidden else ""
