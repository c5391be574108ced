"""A model's equations for reading, cut short when they are many or long."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import islice

import numpy as np

from greymilp.display.terms import number_text, sum_text
from greymilp.display.views import Section
from greymilp.modeling.checks import Flags
from greymilp.modeling.expression import Variable
from greymilp.modeling.level import Level
from greymilp.modeling.terms import CONSTANT, Row, Terms

SHOWN_TERMS, SHOWN_ROWS, SHOWN_VARIABLES = 10, 20, 10


def level_section(level: Level, names: Sequence[str]) -> Section:
    """Return one level's objective, rows and variables. `Terms.variable` indexes `names`."""
    lines = [("objective", "not set")]
    if level.sense is not None and level._objective is not None:
        everything = np.ones(len(level._objective.variable), dtype=np.bool_)
        lines = [(level.sense, _part_text(level._objective, everything, names))]
    rows, variables = level.constraints, level.variables
    lines += [(f"{name}:", _row_text(row, names)) for name, row in islice(rows.items(), SHOWN_ROWS)]
    lines += [
        ("" if place else "variables", _range_text(variable))
        for place, variable in enumerate(variables[:SHOWN_VARIABLES])
    ]
    hidden = {
        "constraint": len(rows) - SHOWN_ROWS,
        "variable": len(variables) - SHOWN_VARIABLES,
    }
    note = " and ".join(_more(count, kind) for kind, count in hidden.items() if count > 0)
    return Section(level.role, lines, note and f"... and {note} (all are in .to_dict())")


def _row_text(row: Row, names: Sequence[str]) -> str:
    constant = row.terms.variable == CONSTANT
    left = _part_text(row.terms, ~constant, names)
    right = _part_text(row.terms, constant, names, sign=-1.0)
    return f"{left} {row.relation} {right}"


def _part_text(terms: Terms, chosen: Flags, names: Sequence[str], sign: float = 1.0) -> str:
    places = np.flatnonzero(chosen)
    shown = places[:SHOWN_TERMS]
    labels = [names[index] for index in terms.variable[shown]]
    text = sum_text(zip(labels, sign * terms.start[shown], sign * terms.end[shown], strict=True))
    hidden = len(places) - len(shown)
    return f"{text} + ... ({_more(hidden, 'term')})" if hidden else text


def _range_text(variable: Variable) -> str:
    name, lower, upper = variable.name, number_text(variable.lower), number_text(variable.upper)
    if variable.lower == variable.upper:
        text = f"{name} = {lower}"
    elif math.isinf(variable.upper):
        text = f"{name} free" if math.isinf(variable.lower) else f"{name} >= {lower}"
    elif math.isinf(variable.lower):
        text = f"{name} <= {upper}"
    else:
        text = f"{lower} <= {name} <= {upper}"
    return f"{text}, integer" if variable.integer else text


def _more(count: int, kind: str) -> str:
    return f"{count:,} more {kind}{'s' if count > 1 else ''}"
