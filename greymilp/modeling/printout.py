"""A model's equations for reading, cut short when they are many or long."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import islice

from greymilp.modeling.expression import Parameter, Variable
from greymilp.modeling.level_data import SIDES, LevelData
from greymilp.modeling.terms import Term
from greymilp.modeling.text.terms import number_text, sum_text
from greymilp.modeling.text.views import Section

SHOWN_TERMS, SHOWN_ROWS, SHOWN_VARIABLES = 10, 20, 10


def sections(players: Sequence[LevelData]) -> list[Section]:
    registry = players[0].registry
    names = ["" if subject is None else repr(subject) for subject in registry.subjects()]

    def spell(terms: list[Term]) -> str:
        text = sum_text((names[index], start, end) for index, start, end in terms[:SHOWN_TERMS])
        hidden = len(terms) - SHOWN_TERMS
        return f"{text} + ... ({_more(hidden, 'term')})" if hidden > 0 else text

    levels = [_level_section(level, spell) for level in players]
    parameters, rows = registry.parameters, registry.assumptions
    lines = [(p.name, _interval_text(p)) for p in islice(parameters.values(), SHOWN_VARIABLES)]
    lines += [(f"{name}:", row.text(spell)) for name, row in islice(rows.items(), SHOWN_ROWS)]
    note = _note(parameter=len(parameters) - SHOWN_VARIABLES, assumption=len(rows) - SHOWN_ROWS)
    return [Section("parameters", lines, note), *levels] if lines else levels


def _level_section(level: LevelData, spell: Callable[[list[Term]], str]) -> Section:
    lines = [("objective", "not set")]
    if level.sense is not None and level.objective is not None:
        lines = [(level.sense, spell(level.objective.each()))]
    rows, variables, constants = level.rows, level.variables, level.registry.constants()
    shown = islice(rows.items(), SHOWN_ROWS)
    lines += [(f"{name}:", row.text(spell, constants)) for name, row in shown]
    for place, variable in enumerate(variables[:SHOWN_VARIABLES]):
        lower, upper = (
            spell(row.bound().each())
            if (row := level.bounds.get((variable.name, side)))
            else None
            if math.isinf(number := getattr(variable, side))
            else number_text(number)
            for side in SIDES
        )
        lines.append(("" if place else "variables", _range_text(variable, lower, upper)))
    note = _note(constraint=len(rows) - SHOWN_ROWS, variable=len(variables) - SHOWN_VARIABLES)
    return Section(f"{level.role} {level.name}".strip(), lines, note)


def _note(**hidden: int) -> str:
    note = " and ".join(_more(count, kind) for kind, count in hidden.items() if count > 0)
    return note and f"... and {note} (all are in .to_dict())"


def _interval_text(parameter: Parameter) -> str:
    low, high, nominal = map(number_text, (parameter.low, parameter.high, parameter.nominal))
    text = low if parameter.low == parameter.high else f"[{low}, {high}], nominal {nominal}"
    return text + ", integer" * parameter.integer


def _range_text(variable: Variable, lower: str | None, upper: str | None) -> str:
    name = variable.name
    if variable.lower == variable.upper:
        text = f"{name} = {lower}"
    elif upper is None:
        text = f"{name} free" if lower is None else f"{name} >= {lower}"
    else:
        text = f"{name} <= {upper}" if lower is None else f"{lower} <= {name} <= {upper}"
    return text + ", integer" * variable.integer + ", recourse" * variable.recourse


def _more(count: int, kind: str) -> str:
    return f"{count:,} more {kind}{'s' if count > 1 else ''}"
