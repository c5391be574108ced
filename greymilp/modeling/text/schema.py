"""The schema of model files: plain data to a model, and back."""

import math
import re
import reprlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from greymilp.errors import FormatError, LimitError, ModelError, suggestion
from greymilp.limits import MAX_ROWS, MAX_VARIABLES
from greymilp.modeling.assumptions import assume
from greymilp.modeling.checks import finite, is_number, valid_name
from greymilp.modeling.expression import Parameter, Variable
from greymilp.modeling.grey import Grey
from greymilp.modeling.level_data import SIDES, LevelData, Sense
from greymilp.modeling.parameters import declare
from greymilp.modeling.registry import Registry
from greymilp.modeling.tabulation import tabulate
from greymilp.modeling.terms import Row, Term
from greymilp.modeling.text.parser import (
    Scope,
    needs_format_3,
    parse_bound,
    parse_constraint,
    parse_objective,
)
from greymilp.modeling.text.spelling import NUMBER, Vocabulary, plain, read_number, shortest
from greymilp.modeling.text.terms import sum_text

# Format 2 adds prices in objectives, duals and integer followers. Format 3 adds parameters,
# uncertain bounds and all other products. Format 4 adds whole parameters.
LINEAR_FORMAT, PRICED_FORMAT, UNCERTAIN_FORMAT, FORMAT = 1, 2, 3, 4

_MODEL_KEYS = ("format", "name", "parameters", "assumptions", "leader", "follower")
_PARAMETER_KEYS = ("interval", "nominal", "integer")
_LEVEL_KEYS = ("variables", "maximize", "minimize", "constraints")
_VARIABLE_KEYS = ("lower", "upper", "integer")
_OTHER_SPELLINGS = {"maximise": "maximize", "minimise": "minimize"}
_SENSES: tuple[Sense, ...] = ("maximize", "minimize")
_INFINITIES = {
    sign + word: float(sign + "inf") for sign in ("", "+", "-") for word in ("inf", "infinity", "∞")
}


def fill(leader: LevelData, follower: LevelData, data: Any, name: str, relax_follower: bool) -> str:
    """Add the data of a TOML or JSON file to two empty levels. Return its name, or else `name`."""
    version = _version(data)
    is_linear, is_early = version == LINEAR_FORMAT, version < UNCERTAIN_FORMAT
    fields, registry = _fields(data, _MODEL_KEYS, "the model"), leader.registry
    try:
        name = valid_name(fields.get("name", name), "a model")
        sections = {level: _section(fields, level) for level in (leader, follower)}
        for key in sorted(fields.keys() & {"parameters", "assumptions"}) * is_early:
            raise FormatError(
                f"Format {version} has no {key!r}. Write format = {UNCERTAIN_FORMAT}."
            )
        _add_parameters(registry, fields.get("parameters", {}))
        for whole in [key for key, p in registry.parameters.items() if p.integer][
            : version < FORMAT
        ]:
            raise FormatError(
                f"The parameter {whole!r} is integer, which format {version} cannot say. "
                f"Write format = {FORMAT}."
            )
        names = dict.fromkeys(registry.parameters)  # all of them, before a bound is read
        for level, section in sections.items():
            if (given := section.get("variables")) is not None:
                _check_collection(
                    given, f"The {level.role}'s variables", '["x", "y"]', MAX_VARIABLES
                )
                names |= {name: None for name in given if isinstance(name, str)}
        rows = _row_names(follower, sections[follower].get("constraints"))
        scope = Scope(registry, Vocabulary(names), None if is_linear else rows, not is_early)
        for level, section in sections.items():
            relax = relax_follower and level is follower and not is_linear
            _add_variables(level, section.get("variables") or (), relax, scope)
            for variable, side in list(level.bounds)[:is_early]:
                raise FormatError(
                    f"The {side} bound of {variable!r} must be a number in format {version}. "
                    f"Write format = {UNCERTAIN_FORMAT}."
                )
        if is_linear:
            _require_continuous(follower)
        for level, section in sections.items():
            _set_objective(level, section, scope)
            kind = f"{level.role}'s constraint"
            own = scope._replace(of_follower=level is follower)
            for label, row in _rows(section.get("constraints"), kind, own):
                level.add_row(row, label)
        assume(registry, list(_rows(fields.get("assumptions"), "assumption", scope)))
        if registry.prices:
            tabulate(leader, follower, name)  # refuses a dual of an integer follower
    except ModelError as error:
        raise FormatError(str(error)) from None
    return name


def as_data(leader: LevelData, follower: LevelData, name: str) -> dict[str, Any]:
    """Return a model as strict JSON data, with None for a missing lower bound."""
    registry = leader.registry
    version = LINEAR_FORMAT if tabulate(leader, follower, name).table.is_linear else PRICED_FORMAT
    if registry.parameters or registry.assumptions or any(map(_is_beyond_2, (leader, follower))):
        version = UNCERTAIN_FORMAT
    if any(parameter.integer for parameter in registry.parameters.values()):
        version = FORMAT
    vocabulary = Vocabulary({**registry.parameters, **registry.variables})
    names, constants = list(map(vocabulary.subject_text, registry.subjects())), registry.constants()

    def spell(terms: list[Term]) -> str:
        """Write a sum that parses back to exactly the same numbers."""
        named = ((names[index], start, end) for index, start, end in terms)
        return sum_text(named, vocabulary.number_text, shortest)

    data: dict[str, Any] = {"format": version, "name": name}
    if registry.parameters:
        data["parameters"] = {key: _declaration(p) for key, p in registry.parameters.items()}
    if registry.assumptions:
        data["assumptions"] = {key: row.text(spell) for key, row in registry.assumptions.items()}
    for level in (leader, follower):
        sense, objective = level.goal(name)
        details = {variable.name: _details(variable) for variable in level.variables}
        for (variable, side), row in level.bounds.items():
            details[variable][side] = spell(row.bound().each())
        section: dict[str, Any] = {
            "variables": details if any(details.values()) else list(details),
            sense: spell(objective.each()),
        }
        if rows := {label: row.text(spell, constants) for label, row in level.rows.items()}:
            section["constraints"] = rows
        data[level.role] = section
    return data


def _is_beyond_2(level: LevelData) -> bool:
    parts = [(level.goal()[1], False), *((row.terms, True) for row in level.rows.values())]
    return bool(level.bounds) or any(
        needs_format_3(price, in_constraint)
        for terms, in_constraint in parts
        for price in level.registry.prices_in(terms)
    )


def _declaration(parameter: Parameter) -> Any:
    low, high = parameter.low, parameter.high
    interval = low if low == high else f"[{shortest(low)}, {shortest(high)}]"
    details: dict[str, Any] = {} if parameter.stated is None else {"nominal": parameter.stated}
    if parameter.integer:
        details["integer"] = True
    return {"interval": interval} | details if details else interval


def _details(variable: Variable) -> dict[str, Any]:
    details: dict[str, Any] = {}
    if variable.lower != 0:
        details["lower"] = None if variable.lower == -math.inf else variable.lower
    if variable.upper != math.inf:
        details["upper"] = variable.upper
    if variable.integer:
        details["integer"] = True
    return details


def _version(data: object) -> int:
    """Read the version before the keys, since a newer format may have keys of its own."""
    for key, version in data.items() if isinstance(data, Mapping) else ():
        if _canonical(key) != "format":
            continue
        if is_number(version) and version > FORMAT:
            raise FormatError(
                f"The model is in format {reprlib.repr(version)}, but this version of greymilp "
                f"reads formats up to {FORMAT}. Upgrade greymilp."
            )
        for known in range(LINEAR_FORMAT, FORMAT + 1):
            if not isinstance(version, bool) and version in (known, str(known)):
                return known
        raise FormatError(f"'format' is {reprlib.repr(version)}. Write format = 1, 2, 3 or 4.")
    return FORMAT


def _require_continuous(follower: LevelData) -> None:
    for variable in follower.variables:
        if variable.integer:
            raise FormatError(
                f"The follower's variable {variable.name!r} is integer, but in format "
                f"{LINEAR_FORMAT} the follower must solve an LP. Write format = {PRICED_FORMAT}."
            )


def _canonical(key: object) -> str:
    folded = plain(str(key)).strip().casefold()
    return _OTHER_SPELLINGS.get(folded, folded)


def _fields(table: object, known: tuple[str, ...], place: str) -> dict[str, Any]:
    """Return a table under its canonical keys."""
    if not isinstance(table, Mapping):
        raise FormatError(
            f"Expected a table for {place}, not {reprlib.repr(table)}. "
            f"Its keys are {', '.join(known)}."
        )
    fields: dict[str, Any] = {}
    for key, value in table.items():
        name = _canonical(key)
        if name not in known:
            advice = suggestion(name, known) or f" The keys are {', '.join(known)}."
            raise FormatError(f"Unknown key {reprlib.repr(key)} in {place}.{advice}")
        if name in fields:
            raise FormatError(f"The key {name!r} stands twice in {place}. Remove one.")
        fields[name] = value
    return fields


def _section(fields: Mapping[str, Any], level: LevelData) -> dict[str, Any]:
    if level.role not in fields:
        raise FormatError(
            f"The model has no {level.role!r} section. Add one, with variables and an objective."
        )
    return _fields(fields[level.role], _LEVEL_KEYS, f"the {level.role}")


def _check_collection(given: object, what: str, example: str, limit: int) -> None:
    if not isinstance(given, Mapping | list | tuple):
        raise FormatError(
            f"{what} must be a list such as {example} or a table, not {reprlib.repr(given)}."
        )
    if len(given) > limit:
        raise LimitError(f"{what} number {len(given):,}. The limit is {limit:,}.")


def _add_parameters(registry: Registry, given: Any) -> None:
    if not isinstance(given, Mapping):
        raise FormatError(
            f"'parameters' must be a table, as in gas = \"[25, 45]\", not {reprlib.repr(given)}."
        )
    numbers = Scope(Registry(), Vocabulary(()), None)
    for name, entry in given.items():
        place = f"the parameter {name!r}"
        is_table = isinstance(entry, Mapping)
        fields = _fields(entry, _PARAMETER_KEYS, place) if is_table else {"interval": entry}
        interval = _number(fields.get("interval"))
        if isinstance(interval, list | tuple) and all(map(is_number, interval)):
            interval = (
                f"[{', '.join(shortest(finite(end, f'An end of {place}')) for end in interval)}]"
            )
        if isinstance(interval, str) and re.fullmatch(r"\s*\[[^\[\]]*\]\s*", plain(interval)):
            terms = parse_bound(interval, numbers, place)
            interval = Grey(terms.start.sum(), terms.end.sum())
        elif not is_number(interval):
            raise FormatError(
                f'Expected a number, an interval such as "[25, 45]" or {{ interval = "[25, 45]", '
                f"nominal = 32 }} for {place}, not {reprlib.repr(entry)}. Limits on parameters go "
                "under 'assumptions'."
            )
        nominal, integer = _number(fields.get("nominal")), fields.get("integer", False)
        declare(registry, name, interval, nominal, integer)


def _add_variables(level: LevelData, given: Any, relax: bool, scope: Scope) -> None:
    entries = given.items() if isinstance(given, Mapping) else ((name, None) for name in given)
    for name, details in entries:
        if details is None:
            level.add_variable(name)
            continue
        fields = _fields(details, _VARIABLE_KEYS, f"the {level.role}'s variable {name!r}")
        lower, upper = (
            _bound(fields.get(side, default), scope, f"the {side} bound of {name!r}")
            for side, default in zip(SIDES, (0, None), strict=True)
        )
        integer = fields.get("integer", False)
        if relax and isinstance(integer, bool | np.bool_):  # `add_variable` refuses the rest
            integer = False
        level.add_variable(name, lower, upper, integer)


def _bound(value: Any, scope: Scope, place: str) -> Any:
    if not isinstance(value, str):
        return value
    is_named = value.strip("+- ") in scope.registry.parameters  # which "inf" may be
    if not is_named and not isinstance(number := _number(value), str):
        return number
    if scope.registry.parameters or "[" in plain(value):
        return parse_bound(value, scope, place)
    return value  # which is refused as no number


def _number(value: Any) -> Any:
    """Also take a number in quotes, as spreadsheets export it."""
    if not isinstance(value, str):
        return value
    text = _canonical(value)
    return read_number(text) if NUMBER.fullmatch(text) else _INFINITIES.get(text, value)


def _set_objective(level: LevelData, section: Mapping[str, Any], scope: Scope) -> None:
    senses = [sense for sense in _SENSES if sense in section]
    if len(senses) != 1:
        raise FormatError(
            f"The {level.role} has {'two objectives' if senses else 'no objective'}. "
            "Give it either 'maximize' or 'minimize'."
        )
    place, text = f"the {level.role}'s objective", section[senses[0]]
    if is_number(text):
        text = shortest(finite(text, place.capitalize()))
    level.set_objective(senses[0], parse_objective(_text(text, place), scope, place))


def _row_names(level: LevelData, given: Any) -> Vocabulary:
    """Return the names that the rows will have, since a dual may stand before its row."""
    if isinstance(given, list | tuple):
        given = {f"{level.role}_{number}": text for number, text in enumerate(given, 1)}
    names = given if isinstance(given, Mapping) else ()
    return Vocabulary({name: None for name in names if isinstance(name, str)})


def _rows(given: Any, kind: str, scope: Scope) -> Iterator[tuple[str | None, Row]]:
    if given is None:
        return
    _check_collection(given, f"The {kind}s", '["x + y <= 4"]', MAX_ROWS)
    entries = given.items() if isinstance(given, Mapping) else ((None, text) for text in given)
    for number, (name, text) in enumerate(entries, 1):
        place = f"the {kind} {number if name is None else name!r}"
        yield name, parse_constraint(_text(text, place), scope, place)


def _text(value: object, place: str) -> str:
    if not isinstance(value, str):
        dotted = " In TOML, put a name with a dot in quotes." if isinstance(value, Mapping) else ""
        raise FormatError(
            f"Expected an expression in quotes for {place}, not {reprlib.repr(value)}.{dotted}"
        )
    return value
